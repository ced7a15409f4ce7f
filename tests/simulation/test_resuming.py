"""Runs that are killed, and go on from their checkpoints."""

import fcntl
import importlib.util
import os
import random
import signal
import subprocess
import threading
import time
from pathlib import Path

import pytest
import xarray as xr
from helpers import CONSTRUCTS, EVERYTHING, NEURODSL, build, digests, neurodsl, recordings, state, wait_for

import neurodsl as nd

MODEL = """
duration = 12 s
population cells[300]:
    dv/dt = (22 mV - v) / 10 ms + noise() * 1 mV / sqrt(ms)
    threshold: v > 20 mV
    reset: v = 0 mV
    refractory: 2 ms
projection p from cells to cells:
    connect: probability(0.1)
    delay: uniform(0.5 ms, 3 ms)
    w = -0.1 mV per synapse
    on pre: post.v += w; w *= 0.9999
record cells.spikes
record cells[:20].v every 1 ms
record p[:5].w every 7 ms
"""
needs_mpi = pytest.mark.skipif(not importlib.util.find_spec("mpi4py"), reason="MPI is not installed")


def processes_in(folder):
    found = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        try:
            found += [link] * (link.readlink() == folder and int(link.parent.name) != os.getpid())
        except OSError:
            continue
    return found


def same(first, second):
    return (first.start, first.stop, digests(recordings(first))) == (
        second.start,
        second.stop,
        digests(recordings(second)),
    )


@pytest.mark.parametrize(
    ("ranks", "kills"),
    [(1, 4), pytest.param(1, 20, marks=pytest.mark.slow), pytest.param(3, 20, marks=[pytest.mark.slow, needs_mpi])],
)
def test_a_run_that_is_killed_again_and_again_has_the_bits_of_an_unbroken_one(here, ranks, kills):
    """Three ranks on fewer cores are slow, so they get less to do."""
    (here / "m.nd").write_text(MODEL)
    unbroken, duration = nd.load("m.nd").build(params={"p.w": "-0.2 mV"}), f"{kills * (3 if ranks == 1 else 0.1):g}s"
    expected, moments = unbroken.run(duration), random.Random(ranks)
    job = ["run", "m.nd", "--out", "r.nc", "--save", "state.nc", "--save-every", "200ms" if ranks == 1 else "5ms"]
    job += ["--duration", duration, "--set", "p.w=-0.2mV", *["--ranks", str(ranks)] * (ranks > 1)]
    saved = Path("state.nc")
    for kill in range(kills):
        before = saved.stat().st_mtime_ns if kill else None
        with subprocess.Popen([*NEURODSL, *job, *["--restore", "state.nc"] * (kill > 0)]) as process:
            wait_for(lambda: saved.exists() and saved.stat().st_mtime_ns != before)  # noqa: B023
            time.sleep(moments.uniform(0, 0.1))
            process.kill()
        wait_for(lambda: not processes_in(here))
        assert process.returncode == -signal.SIGKILL and not Path("r.nc").exists()

        partial, sim = nd.read("r.partial.nc"), nd.load("m.nd").build()
        sim.restore("state.nc")
        assert partial.start == 0 < sim.t <= partial.stop < expected.stop
        with xr.open_dataset("r.partial.nc") as dataset:
            assert len(dataset["cells.spikes.t"]) >= len(partial["cells.spikes"])
        joined = nd.concatenate([partial, sim.run("50 ms")])
        for name, values in recordings(joined).items():
            assert (values == recordings(expected)[name][: len(values)]).all()
        assert len(joined["cells.spikes"]) == (expected["cells.spikes"].t <= joined.stop).sum()
        del partial, joined
    assert neurodsl(*job, "--restore", "state.nc").returncode == 0
    assert same(nd.read("r.nc"), expected)
    sim.restore("state.nc")
    assert digests(state(sim)) == digests(state(unbroken))
    assert sorted(path.name for path in here.iterdir()) == ["m.nd", "r.nc", "state.nc"]


def test_a_killed_run_without_checkpoints_leaves_its_recording(here):
    (here / "m.nd").write_text(MODEL)
    (here / "r.partial.nc").write_text("an earlier one")
    with subprocess.Popen([*NEURODSL, "run", "m.nd", "--out", "r.nc", "--duration", "10000s"]) as process:
        try:
            wait_for(Path("r.partial2.nc").exists)
            time.sleep(2.5)
        finally:
            process.kill()
    partial = nd.read("r.partial2.nc")
    assert partial.stop > 0 and same(partial, nd.run("m.nd", partial.stop))
    assert sorted(path.name for path in here.iterdir()) == ["m.nd", "r.partial.nc", "r.partial2.nc"]


def test_a_file_that_is_being_written_is_not_called_damaged(here):
    build(MODEL).run(1, out="r.nc")
    with Path("r.nc").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(nd.Error, match="still writing"):
            nd.read("r.nc")


@pytest.mark.conformance
@pytest.mark.parametrize("out", [None, "r.nc"])
@pytest.mark.parametrize("path", [EVERYTHING, CONSTRUCTS], ids=lambda path: path.stem)
def test_checkpoints_on_the_way_change_nothing(here, path, out):
    plain, saving, resumed = (nd.load(path).build() for _ in range(3))
    assert same(saving.run(10, out=out, checkpoint="state.nc", checkpoint_every="1.3 ms"), plain.run(10))
    resumed.restore("state.nc")
    assert digests(state(resumed)) == digests(state(plain))


def test_an_interrupted_run_is_finished_in_the_same_file(here):
    sim, expected = build(MODEL), build(MODEL).run()
    interrupt(sim, checkpoint="s.nc", checkpoint_every="100 ms")
    first = sim.partial_result
    sim.restore("s.nc")
    assert 0 < sim.t == first.stop < expected.stop
    assert same(nd.concatenate([first, sim.run(out="rest.nc")]), expected)
    sim.restore("s.nc")
    assert same(sim.run(out="r.nc"), expected)


def test_rows_of_another_history_are_not_joined(here):
    sim = build(MODEL)
    sim.run(20, out="r.nc", checkpoint="early.nc", checkpoint_every=10)
    for name, v in (("first.nc", 1), ("second.nc", 2)):
        sim.restore("early.nc")
        sim["v"] = v
        assert sim.run(20, out="r.nc", checkpoint=name).start == 0
    sim.restore("first.nc")
    with pytest.warns(nd.ModelWarning) as heard:
        assert sim.run(20, out="r.nc").start == 40
    assert "no readable file beside r.nc" in str(heard[0].message) and "kept as r.partial2.nc" in str(heard[1].message)
    assert nd.read("r.partial2.nc").stop == 40


def interrupt(sim, **options):
    """Once the run is under way."""
    threading.Thread(target=lambda: (wait_for(lambda: sim.t > 0), os.kill(os.getpid(), signal.SIGTERM))).start()
    with pytest.raises(KeyboardInterrupt):
        sim.run(out="r.nc", **options)
    return sim.t


def test_the_rest_of_a_run_never_replaces_its_start(here):
    sim = build(MODEL)
    stopped = interrupt(sim)
    with pytest.warns(nd.ModelWarning, match=r"kept as r\.partial2\.nc"):
        assert sim.run(5, out="r.nc").start == stopped == nd.read("r.partial2.nc").stop


def test_a_simulation_that_goes_on_after_an_interrupt_finishes_its_file(here):
    sim, options = build(MODEL), {"checkpoint": "s.nc", "checkpoint_every": "100 ms"}
    stopped = interrupt(sim, **options)
    assert 0 < stopped < 12000 and same(sim.run(out="r.nc", **options), build(MODEL).run())
    sim.restore("s.nc")
    with pytest.warns(nd.ModelWarning, match="has finished"):
        assert sim.run(out="r.nc").stop == 12000


def test_results_that_do_not_follow_one_another_are_not_joined():
    sim = build(MODEL)
    first, _, third = (sim.run(5) for _ in range(3))
    for results, words in (
        ([first, third], "starts at 10, but .* stops at 5"),
        ([first, first], "starts at 0"),
        (first, "a list"),
    ):
        with pytest.raises(nd.Error, match=words):
            nd.concatenate(results)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"checkpoint_every": 1}, "needs a file"),
        ({"checkpoint": "s.nc", "checkpoint_every": 0}, "at least one step"),
        ({"checkpoint": "s.nc", "checkpoint_every": 0.25}, "whole number of steps"),
        ({"checkpoint": "s.nc", "out": "./s.nc"}, "the same file"),
        ({"checkpoint": "r.partial.nc", "out": "r.nc"}, "the same file"),
        ({"checkpoint": "."}, "it is a folder"),
    ],
)
def test_wrong_options_are_refused_before_the_run(here, options, words):
    sim = build(MODEL)
    with pytest.raises(nd.Error, match=words):
        sim.run(1, **options)
    assert sim.t == 0


@pytest.mark.filterwarnings("ignore:the projection p has no synapses")
@pytest.mark.parametrize(
    "rule", ["all where pre.x > 2", "total(N - 10) where pre.x < 1e-5", "probability(1e-9 * separation) within 9"]
)
def test_a_signal_ends_a_long_build(rule):
    """Each would take hours."""
    population = "N = 10\npopulation a[N]:\n x = uniform() per neuron\n position: x\n"
    model = nd.parse(f"{population}projection p from a to a:\n connect: {rule}")
    model.build()
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGTERM)).start()
    with pytest.raises(KeyboardInterrupt):
        model.build(params={"N": 10**6})


def test_a_fresh_start_warns_before_it_replaces_the_checkpoint_of_an_unfinished_run(here):
    failing = "population a[1]:\n dx/dt = 1 / ms\n dy/dt = sqrt(2.5 - x) / ms"
    with pytest.raises(nd.SimulationError):
        build(failing).run(1000, checkpoint="state.nc", checkpoint_every=1)
    with pytest.warns(nd.ModelWarning, match="cut off at t = 2 ms"):
        build(failing).run(1, checkpoint="state.nc", checkpoint_every=1)
