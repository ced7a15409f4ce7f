"""Plain C is short, compiles alone, and gives the results of the fast program."""

import difflib
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from backends.random_networks import random_network
from helpers import CONSTRUCTS, EXAMPLES, command, neurodsl, write_every_feature

import neurodsl as nd
from neurodsl.toolchain.compilers import mpi_programs

LIF = EXAMPLES / "lif.nd"


MPICC, MPIEXEC = (next(iter(mpi_programs(name)), None) for name in ("mpicc", "mpiexec"))
BUILDS = {"c": ["cc"], "openmp": ["cc", "-fopenmp"], "mpi": [MPICC], "both": [MPICC, "-fopenmp"]}


def built(path, way, *settings):
    """Writes and builds the listing in a folder of that name, and gives its lines."""
    if way in ("mpi", "both") and not MPICC:
        pytest.skip("there is no mpicc")
    target = "mpi" if way == "both" else way
    done = neurodsl("compile", path, "--plain", "--target", target, "--emit-only", "--out", way, *settings)
    assert done.returncode == 0, done.output
    (source,) = Path(way).glob("*.c")
    lenient = ["-Wno-unused-but-set-variable"] * (Path(path).parent != EXAMPLES)  # some compute what nothing reads
    done = command(*BUILDS[way], "-O1", "-Wall", "-Wextra", *lenient, source, "-lm", "-o", f"{way}/run")
    assert done.returncode == 0 and not done.output, done.output
    return source.read_text().splitlines()


def printed(way, threads=1, ranks=1):
    """All that the listing writes."""
    launcher = [MPIEXEC, "-n", ranks] * (way in ("mpi", "both"))
    done = command(*launcher, "./run", cwd=way, env={"OMP_NUM_THREADS": str(threads), "OMP_WAIT_POLICY": "passive"})
    assert done.returncode == 0 and not done.stderr, done.stderr
    return {"screen": done.stdout} | {path.name: path.read_text() for path in Path(way).glob("*.dat")}


def test_plain_lif_is_short_and_gnuplot_draws_it(here):
    assert neurodsl("compile", LIF, "--plain", "--emit-only", "--out", ".").returncode == 0
    assert [path.name for path in here.iterdir()] == ["lif.c"] and len(Path("lif.c").read_text().splitlines()) <= 50
    assert not command("cc", "-Wall", "-Wextra", "lif.c", "-lm").output
    Path("lif.dat").write_text(command("./a.out").stdout)
    result = nd.run(LIF)
    np.testing.assert_allclose(np.loadtxt("lif.dat").T, [result["v"].t, result["v"].values[:, 0]], rtol=1e-13)
    assert np.array_equal(np.loadtxt("cell.spikes.dat")[:, 0], result["spikes"].t)
    if shutil.which("gnuplot"):
        drawn = command("gnuplot", "-e", 'set terminal dumb; plot "lif.dat" with lines')
        assert "-55" in drawn.stdout and not drawn.stderr
    Path("lif.c").write_text("/* mine */")
    assert "neurodsl did not write it" in neurodsl("compile", LIF, "--plain", "--out", ".").stderr


@pytest.mark.parametrize("name", ["every feature", "constructs", "cuba"])
def test_plain_c_gives_the_same_results_up_to_rounding(here, name):
    path, params = {
        "every feature": (write_every_feature(here), {"duration": 12}),
        "constructs": (CONSTRUCTS, {"duration": 20, "amps": "[390 pA, 0.46 nA, 510 pA]"}),
        "cuba": (EXAMPLES / "cuba.nd", {"N": 500, "duration": 200}),
    }[name]
    settings = [f"--set={key}={value}" for key, value in params.items()]
    assert neurodsl("compile", path, "--plain", "--emit-only", "--out", "c", *settings).returncode == 0
    done = command("cc", *here.glob("c/*.c"), "-lm")
    assert done.returncode == 0, done.output
    done = command("./a.out")
    assert done.returncode == 0 and not done.stderr, done.stderr
    screen = np.loadtxt(done.stdout.splitlines())
    for recording, expected in nd.run(path, params=params).items():
        own = Path(f"{recording}.dat")
        if isinstance(expected, nd.Spikes):
            rows = [line.split() for line in own.read_text().splitlines()[1:]] if own.exists() else screen
            columns = [getattr(expected, column) for column in ("t", "i", "values") if hasattr(expected, column)]
            np.testing.assert_allclose(np.array(rows, float).reshape(-1, len(columns)).T, columns, rtol=1e-10)
            continue
        values = expected.values.reshape(len(expected.t), -1)
        found = np.loadtxt(own)[:, 1:] if own.exists() else screen[:, 1 : 1 + values.shape[1]]
        screen = screen if own.exists() else screen[:, values.shape[1] :]
        np.testing.assert_allclose(found, values, rtol=0, atol=1e-9 * np.abs(values).max(), err_msg=recording)


@pytest.mark.parametrize("handler", ["on pre: post.v += w", ""])
def test_synapses_between_one_pair_are_recorded_in_the_same_order(here, handler):
    Path("m.nd").write_text(
        "dt = 1\nduration = 1\npopulation p[3]:\n v(0) = 0\n threshold: v > 1\nprojection e from p to p:\n"
        f" connect: total(40)\n delay: uniform(0, 4)\n w = uniform() per synapse\n {handler}\nrecord e.w"
    )
    assert neurodsl("compile", "m.nd", "--plain", "--out", "c").returncode == 0
    found = np.loadtxt(command("c/m").stdout.splitlines())[1:]
    np.testing.assert_allclose(found, nd.run("m.nd")["e.w"].values[0], rtol=1e-13)


def test_recordings_under_keys_of_their_own(here):
    Path("m.nd").write_text(
        "dt = 1\nduration = 2\npopulation p[2]:\n dv/dt = 1 + i\n"
        'record p[0].v as "p[0]/v"\nrecord p[1].v as "p/1/a:b/v"'
    )
    assert neurodsl("compile", "m.nd", "--plain", "--out", "c").returncode == 0
    assert np.loadtxt(command("c/m").stdout.splitlines()).tolist() == [[0, 0, 0], [1, 1, 2]]


@pytest.mark.parametrize("name", ["random_network", "cuba"])
def test_the_parallel_listings_are_short_and_give_the_serial_spikes(here, name):
    listings = {way: built(EXAMPLES / f"{name}.nd", way, "--set=duration=40ms") for way in BUILDS}
    for way, lines in listings.items():
        (library,) = Path(way).glob("*.h")
        assert len(lines) <= 150 and len(library.read_text().splitlines()) <= 120
        assert not re.search(r"\b([cx]\d+|G_and_F|\w+_\d)\b", "\n".join(lines))
    changed = {way: sum(line[0] == "+" for line in difflib.ndiff(listings["c"], listings[way])) for way in BUILDS}
    assert changed["openmp"] <= 4 and changed["mpi"] <= 28
    assert sum("MPI_Allgather(" in line for line in listings["mpi"]) == 1
    serial = printed("c")
    spikes = nd.run(EXAMPLES / f"{name}.nd", "40 ms")["spikes"]
    np.testing.assert_allclose(np.loadtxt(serial["screen"].splitlines()).T, [spikes.t, spikes.i], rtol=1e-13)
    for count in (1, 2, 3):
        assert printed("openmp", threads=count) == printed("mpi", ranks=count) == serial
    assert printed("both", threads=2, ranks=2) == serial


@pytest.mark.parametrize(
    "name", ["every feature", "constructs", *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8))]
)
def test_every_construct_gives_the_serial_output_on_threads_and_ranks(here, name):
    path = {"every feature": write_every_feature(here), "constructs": CONSTRUCTS}.get(name, here / "random.nd")
    (here / "random.nd").write_text("duration = 1\n" + random_network(name))
    for way in ("c", "both"):
        built(path, way, "--set=duration=12")
    assert printed("both", threads=2, ranks=3) == printed("c")


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.nd")), ids=lambda path: path.stem)
def test_every_example_as_plain_c(here, path):
    model = nd.load(path)
    smaller = {"microcircuit": ["--set=scale=0.003"], "brunel": ["--set=N=500"]}.get(path.stem, [])
    for way in ("c", "both"):
        built(path, way, f"--set=duration={30 * model.parameters['dt'].value}", *smaller)
    assert printed("both", threads=2, ranks=2) == printed("c")


def test_a_model_may_be_named_library_and_use_the_listings_own_names(here):
    Path("library.nd").write_text(
        "dt = 1\nduration = 3\nfmin = 2\nround = 1\nrank = fmin * round\nshare = 3\n"
        "population start[5]:\n dend/dt = rank * share * ranks\n"
        " ranks = uniform() per neuron\n threshold: end > 4\nrecord start.end"
    )
    for way in ("c", "mpi"):
        built("library.nd", way)
    assert printed("mpi", ranks=7) == printed("c")
    assert neurodsl("compile", "library.nd", "--plain", "--target", "openmp", "--out", "made").returncode == 0
    assert command("made/library").stdout == printed("c")["screen"]
    assert neurodsl("compile", "library.nd", "--plain", "--target", "cuda").returncode == 2


def test_names_are_the_models_and_none_hides_another(here):
    Path("m.nd").write_text(
        "dt = 1\nduration = 4\nc = 3\nrate(u) = exp(-u / c)\npopulation p[4]:\n n(0) = i\n x(0) = 1\n"
        " y = rate(x) + rate(c) + rate(n)\n dx/dt = y + t\n dn/dt = -n / c\n method: euler\n threshold: x > 2\n"
        "projection q from p to p:\n connect: probability(0.7) where post.n != 2\n on pre: post.x += post.n\n"
        "record p[[3, 2]].x"
    )
    listing = "\n".join(built("m.nd", "c"))
    assert all(part in listing for part in ("x[i]", "n[i]", "double y =", "double t =", "double c = 3"))
    found = np.loadtxt(printed("c")["screen"].splitlines())[:, 1:]
    np.testing.assert_allclose(found, nd.run("m.nd")["x"].values, rtol=1e-13)


@pytest.mark.parametrize("bound", ["N * 4 / 5", "N / 4 * 2", "0.3 * N", "N - (N - 4) / 2", "(N + 2) / (N / 5)", "M"])
def test_the_bounds_of_a_slice_are_integers(here, bound):
    Path("m.nd").write_text(
        f"dt = 1\nduration = 2\nN = 10\nM = N - 3\npopulation p[N]:\n v(0) = 0\n threshold: t < 1.5\n"
        f"projection q from p[:{bound}] to p[M - 3:]:\n connect: all\n on pre: post.v += pre.i + M\nrecord p.v"
    )
    source = "\n".join(built("m.nd", "openmp"))
    Path("openmp/m.c").write_text(re.sub(r"(?m)^(?=.*for \(int source = 0;.*\n.*fired)", "#pragma omp for\n", source))
    assert not command("cc", "-fopenmp", "openmp/m.c", "-lm").output  # OpenMP takes only loops with integer bounds
    found = np.loadtxt(command("./a.out").stdout.splitlines())[:, 1:]
    assert np.array_equal(found, nd.run("m.nd")["v"].values) and found[-1, -1] > 0


CELLS = (
    " morphology: cable(length = 9 um, diameter = 1 um, compartments = 2)\n dv/dt = 1/ms\n I = 0\n threshold: v > 9\n"
)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (f"{CELLS}projection q from p to p:\n connect: all\n at: pre.i\n on pre: post.v += 1", "none is number 2"),
        (f"{CELLS}projection q from p to p:\n connect: all\n from at: 2 - pre.i\n post.I += pre.v", "none is number 2"),
        (" dv/dt = 20/ms\n threshold: v > 1\n reset: v = 0\n refractory: (i - 1) * 1 ms", "refractory period"),
        (" spikes: poisson((i - 1) * 20 kHz)", "-2 spikes in a step"),
    ],
)
def test_plain_c_refuses_the_values_that_a_run_refuses(here, lines, words):
    Path("m.nd").write_text(f"duration = 1 ms\npopulation p[3]:\n{lines}")
    with pytest.raises(nd.Error, match=words):
        nd.run("m.nd")
    assert neurodsl("compile", "m.nd", "--plain", "--out", "c").returncode == 0
    done = command("c/m")
    assert done.returncode == 1 and words in done.stderr


def test_an_array_is_gathered_once_for_all_its_sums(here):
    Path("m.nd").write_text(
        "dt = 1\nduration = 3\npopulation p[5]:\n dv/dt = i - mean(p.v) + sum(p[::2].v) + p[3].v\n method: euler\n"
        "population q[2]:\n dv/dt = 1\nrecord p.v, q.v"
    )
    assert sum("MPI_Allgather" in line for line in built("m.nd", "mpi")) == 3  # and twice to record
    screen, result = printed("mpi", ranks=3)["screen"], nd.run("m.nd")
    assert screen.startswith("# t p.v q.v\n")
    expected = np.hstack([result["p.v"].values, result["q.v"].values])
    np.testing.assert_allclose(np.loadtxt(screen.splitlines())[:, 1:], expected, rtol=1e-13)


def test_the_library_has_only_what_the_model_needs(here):
    built(EXAMPLES / "random_network.nd", "c")
    library = Path("c/random_network_library.h").read_text()
    assert not re.search(r"delay|last_event|edge|element|nd_normal|nd_rule", library)
