"""What the checks on stability cost: each model's time on one thread, as a multiple of its time without them.

The two compute the same bits, and take turns stretch by stretch. Each stretch counts with its fastest time.
"""

import argparse
import os
import tempfile
from unittest import mock

import numpy as np
from common import EXAMPLES, REPEATS, print_table

import neurodsl as nd

MILLISECONDS = {"cuba": 2000, "coba": 2000, "cobahh": 500, "brunel": 200, "stdp": 2000, "rallpack3": 250}
STRETCHES = 25


def built(name: str) -> nd.Simulation:
    return nd.load(EXAMPLES / f"{name}.nd").build("c")


def without_checks() -> dict[str, nd.Simulation]:
    """In a cache of their own, which the user's runs never see."""
    with (
        tempfile.TemporaryDirectory() as cache,
        mock.patch.dict(os.environ, NEURODSL_CACHE=cache),
        mock.patch("neurodsl.lowering.schedule.plan_checks", return_value={}),
    ):
        return {name: built(name) for name in MILLISECONDS}


def cost(sims: tuple[nd.Simulation, nd.Simulation], duration: float, repeats: int) -> float:
    rounds = []
    for turn in (1, -1) * (repeats // 2):  # each goes first as often as the other
        rounds.append(
            [[sim.run(duration / STRETCHES).elapsed for sim in sims[::turn]][::turn] for _ in range(STRETCHES)]
        )
        for sim in sims:
            sim.reset()
    checked, unchecked = np.min(rounds, axis=0).sum(axis=0)
    return float(checked / unchecked)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2 * REPEATS)
    repeats, bare = parser.parse_args().repeats, without_checks()
    costs = [cost((built(name), bare[name]), duration, repeats) for name, duration in MILLISECONDS.items()]
    print_table(list(MILLISECONDS), [[f"{ratio:.3f}" for ratio in costs]])
