"""Plain C is short, compiles alone, and gives the results of the fast program."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import CONSTRUCTS, EXAMPLES, command, neurodsl, write_every_feature

import neurodsl as nd

LIF = EXAMPLES / "lif.nd"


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
