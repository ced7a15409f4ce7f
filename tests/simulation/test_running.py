"""Short runs go without signal handlers. They must still behave as long ones do."""

import os
import signal
import threading

import numpy as np
import pytest
from helpers import build, recordings

import neurodsl as nd

GROWTH = "dt = 1\nk = 0\ndx/dt = k * x + 1\nmethod: euler"


def test_many_short_runs_join_into_one():
    pieces, whole = build(GROWTH), build(GROWTH)
    joined = recordings(*(pieces.run(steps) for steps in (3, 3, 3, 0, 3, "5", 3.0)))
    assert all(np.array_equal(joined[key], array) for key, array in recordings(whole.run(20)).items())
    with pytest.raises(nd.SimulationError, match="whole number of steps"):
        pieces.run(3.5)


def test_a_short_run_that_fails_keeps_its_recording():
    sim = build(GROWTH)
    for _ in range(5):
        sim.run(4)
    sim["k"] = 1e200
    with pytest.raises(nd.SimulationError, match="infinite"):
        sim.run(4)
    assert sim.partial_result["x"].values[0, 0] == 20 and sim.partial_result.stop == sim.t < 24
    sim["k"], sim["x"] = 0, 0
    assert sim.run(4).stop == sim.t and sim.partial_result is None


def test_a_long_run_after_short_ones_hears_sigterm():
    sim = build("dt = 1\npopulation p[100]:\n dx/dt = sin(x)\n x(0) = 1")
    for _ in range(5):
        sim.run(1)
    before = signal.getsignal(signal.SIGTERM)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGTERM)).start()
    with pytest.raises(KeyboardInterrupt):
        sim.run(2**39)
    assert sim.partial_result.stop == sim.t > 5 and signal.getsignal(signal.SIGTERM) is before
