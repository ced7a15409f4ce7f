"""Every command, option, exit status and environment variable that the manual shows, in use."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from helpers import NEURODSL, command, folder_contents, neurodsl
from released_cases import DATA, assert_close, expected, recorded

import neurodsl as nd

EXAMPLES = """
    brunel bursting car coba cobahh cuba experiment gap_junctions granular_layer lif lif_pair lif_step microcircuit
    optical_flow power_law pyramidal rallpack1 rallpack2 rallpack3 random_network rate_network six_compartments stdp
    visual_cascade
""".split()  # noqa: SIM905
# `python -m neurodsl examples NAME` for each name, without starting Python each time.
COPY_EACH = """
import runpy, sys
for name in sys.argv[1:]:
    sys.argv = ["neurodsl", "examples", name]
    try:
        runpy.run_module("neurodsl", run_name="__main__")
    except SystemExit as stop:
        assert not stop.code, name
"""
SETTINGS = ("--set", "I_ext=15mV", "--duration", "50ms")
SPIKES = [[22, 0], [44, 0]]  # of lif.nd, with those settings


def succeeds(*words, **options):
    done = neurodsl(*words, **options)
    assert done.returncode == 0, done.output
    return done.stdout


@pytest.fixture(scope="module")
def copied(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    succeeds("examples", "lif", cwd=folder)
    return folder / "lif.nd"


@pytest.fixture
def lif(copied, here):
    shutil.copy(copied, here)
    return "lif.nd"


@pytest.fixture
def mpi(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if not shutil.which("mpiexec"):
        pytest.skip("there is no mpiexec")


def test_every_example_can_be_copied(here):
    assert set(EXAMPLES) <= {line.split()[0] for line in succeeds("examples").splitlines()}
    done = command(sys.executable, "-c", COPY_EACH, *EXAMPLES)
    assert done.returncode == 0, done.output
    for name in EXAMPLES:
        assert (here / f"{name}.{'py' if name == 'experiment' else 'nd'}").stat().st_size
    assert "no errors" in succeeds("check", "pyramidal.nd")  # its morphology came with it


def test_run_and_plot(lif, here):
    options = ("--target", "openmp", "--threads", 2, "--precision", "single", "--seed", 5, "--profile")
    printed = succeeds("run", lif, *SETTINGS, *options, "--out", "r.nc", "--plot", "r.png")
    assert all(word in printed.lower() for word in ("update", "delivery", "exchange"))
    assert nd.read("r.nc")["cell.spikes"].t.tolist() == [22, 44]
    with netCDF4.Dataset("r.nc") as file:
        assert (file.target, file.precision, file.seed, file.stop, file.complete) == ("openmp", "single", 5, 50, 1)
    succeeds("plot", DATA / "plastic.result.nc", "--out", "r.pdf")
    assert ((here / "r.png").read_bytes()[1:4], (here / "r.pdf").read_bytes()[1:4]) == (b"PNG", b"PDF")


def test_restore_brings_the_seed_precision_and_parameters(here):
    state = DATA / "plastic-single.checkpoint.nc"
    succeeds("run", DATA / "plastic.nd", "--restore", state, "--duration", "15ms", "--out", "r.nc", "--save", "s.nc")
    assert_close(recorded(nd.read("r.nc")), expected("plastic-single"), 2e-5)
    succeeds(
        "run", DATA / "plastic.nd", "--restore", "s.nc", "--set", "drive=-1V", "--duration", "5ms", "--out", "r.nc"
    )
    result = nd.read("r.nc")
    assert (result.start, len(result["cells.spikes"])) == (45, 0)


def test_a_compiled_folder(lif, here):
    succeeds("compile", lif, "--target", "openmp")
    assert "dv/dt" in (here / "build/lif/lif.c").read_text(encoding="utf-8")
    done = command("build/lif/lif", "--out", "own", "--seed", 1, "--threads", 2, *SETTINGS)
    assert done.returncode == 0, done.output
    succeeds("run", "build/lif", "--out", "python", *SETTINGS)
    assert folder_contents("own") == folder_contents("python")
    assert np.loadtxt("own/cell.spikes.dat").tolist() == SPIKES
    sim = nd.load("build/lif").build(params={"I_ext": 15})
    assert sim.run("50 ms")["cell.spikes"].t.tolist() == [22, 44]


@pytest.mark.skipif(not shutil.which("make"), reason="there is no make")
def test_an_emitted_folder_builds_with_make(lif, here):
    options = ("--emit-only", "--out", "made", "--target", "c", "--precision", "single", "--set", "I_ext=15mV")
    succeeds("compile", lif, *options)
    assert not (here / "made/lif").exists()
    done = command("make", "-C", "made", "CFLAGS=-O0")  # which is quick
    assert done.returncode == 0, done.output
    assert command("made/lif", "--out", "results", "--duration", "50ms").returncode == 0
    assert np.loadtxt("results/cell.spikes.dat").tolist() == SPIKES


def test_a_folder_for_a_gpu_with_data_and_a_cache_of_its_own(here):
    shutil.copy(DATA / "parts" / "spikes.csv", here)
    (here / "data.nd").write_text('population given[3]:\n    spikes: "spikes.csv"\n')
    options = ("--target", "cuda", "--arch", "sm_86", "--emit-only", "--out", "gpu")
    succeeds("compile", "data.nd", *options, env={"NEURODSL_CACHE": str(here / "cache")})
    assert any((here / "cache").iterdir())
    assert "sm_86" in (here / "gpu/Makefile").read_text() and (here / "gpu/inputs.bin").stat().st_size


def test_plain_c(lif, here):
    succeeds("compile", lif, "--plain", "--out", "plain", "--set", "I_ext=15mV")
    assert command("cc", "plain/lif.c", "-lm", "-o", "lif").returncode == 0
    columns = np.loadtxt(command("./lif").stdout.splitlines())
    assert columns[:2].tolist() == [[0, -65], [1, -64.25]]
    assert np.loadtxt("cell.spikes.dat")[:2].tolist() == SPIKES


def test_explain_and_converge(lif, here):
    printed = succeeds("explain", lif, "--target", "openmp", "--set", "I_ext=15mV")
    assert "#pragma omp" in printed and "-64.25" in printed.replace("−", "-")
    succeeds("explain", lif, "--plain", "--html", "lif.html")
    assert "main" in (here / "lif.html").read_text(encoding="utf-8")
    printed = succeeds(
        "converge", lif, "--method", "euler", "--duration", "64ms", "--set", "tau=10ms", "--plot", "o.svg"
    )
    (row,) = (line.split() for line in printed.splitlines() if line.split()[:1] == ["euler"])
    assert (float(row[1]), float(row[2])) == pytest.approx((1, 20), rel=0.1)  # its order, and twice tau
    assert "<svg" in (here / "o.svg").read_text(encoding="utf-8")


def test_ranks(lif, here, mpi):
    succeeds("run", lif, "--ranks", 2, "--threads", 1, "--out", "ranks", *SETTINGS)
    assert np.loadtxt("ranks/cell.spikes.dat").tolist() == SPIKES
    (here / "script.py").write_text(
        "from mpi4py import MPI\n"
        "import neurodsl as nd\n"
        "rank = MPI.COMM_WORLD.rank\n"
        "sim = nd.load('lif.nd').build(target='mpi', comm=MPI.COMM_SELF, params={'I_ext': 15 * rank})\n"
        "sim.run('50 ms', out=f'rank{rank}.nc')\n"
    )
    done = command("mpiexec", "-n", 2, sys.executable, "script.py")
    assert done.returncode == 0, done.output
    assert [nd.read(f"rank{rank}.nc")["cell.spikes"].t.tolist() for rank in (0, 1)] == [[], [22, 44]]


def test_exit_statuses(lif, here):
    (here / "wrong.nd").write_text("dv/dt = -v / tau\nthreshold: u > 1\n")
    wrong = neurodsl("check", "wrong.nd")
    assert wrong.returncode == 1 and "wrong.nd:1:14" in wrong.stderr and "wrong.nd:2:12" in wrong.stderr
    assert neurodsl("run", lif, "--duration", "0.5ms").returncode == 1
    assert neurodsl("run", lif, "--no-such-option").returncode == 2


def test_an_interrupted_run_saves_and_exits_with_130(here):
    (here / "long.nd").write_text("population cells[1000]:\n    use Poisson(rate = 0.01 Hz)\n")
    shutil.copy(DATA / "plastic.result.nc", "r.nc")
    words = [*NEURODSL, "run", "long.nd", "--duration", "100000s", "--out", "r.nc", "--save", "state.nc"]
    with subprocess.Popen(words) as job:
        try:
            deadline = time.monotonic() + 120
            while len(list(here.iterdir())) == 2 and job.poll() is None and time.monotonic() < deadline:
                time.sleep(0.05)  # until the draft of the result appears
            time.sleep(0.3)
            job.send_signal(signal.SIGTERM)
            assert job.wait(60) == 130
        finally:
            job.kill()
    sim = nd.load("long.nd").build()
    sim.restore("state.nc")
    assert sim.t == nd.read("r.partial.nc").stop > 0
    assert (here / "r.nc").read_bytes() == (DATA / "plastic.result.nc").read_bytes()


def test_the_environment_chooses_the_compilers(lif, here, mpi):
    for variable, target in (("CC", "c"), ("MPICC", "mpi"), ("NVCC", "cuda --arch sm_86")):
        done = neurodsl("run", lif, "--target", *target.split(), env={variable: "absent-compiler"})
        assert done.returncode == 1 and "absent-compiler" in done.stderr, variable
    printed = succeeds("doctor", env={"CC": "cc -DCHOSEN"})
    assert "-DCHOSEN" in printed and os.environ["NEURODSL_CACHE"] in printed
