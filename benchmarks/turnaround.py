"""From an edit to a result: a new model, a cached one, and a loop that is closed through Python."""

import argparse
import functools
import itertools
import sys
import tempfile
from pathlib import Path

from common import EXAMPLES, HERE, Measurement, best_of, output_of, peer_python, print_table, timed

import neurodsl as nd

NEURODSL = (sys.executable, "-m", "neurodsl")


def commands(repeats: int, scratch: Path) -> list[list[object]]:
    numbers, python = itertools.count(), peer_python("brian2")
    settled = {"NEURODSL_CACHE": str(scratch / "cache"), "PYTHONDONTWRITEBYTECODE": ""}

    def edited(name: str, *words: object) -> Measurement:
        """A copy under a new name has to be generated and compiled."""
        copy = scratch / f"{name}{next(numbers)}.nd"
        copy.write_bytes((EXAMPLES / f"{name}.nd").read_bytes())
        return timed(output_of, *NEURODSL, words[0], copy, *words[1:], env=settled)

    def first_ever() -> Measurement:
        empty = settled | {"NEURODSL_CACHE": str(scratch / f"empty{next(numbers)}")}
        return timed(output_of, *NEURODSL, "run", EXAMPLES / "cuba.nd", env=empty)

    def brian2() -> None:
        folder = scratch / f"brian{next(numbers)}"
        output_of(python, HERE / "peers" / "brian2_networks.py", "cuba", 10, 1, folder)
        output_of(folder / "main", cwd=folder)

    cached = functools.partial(timed, output_of, *NEURODSL, "run", EXAMPLES / "lif.nd", env=settled)
    cached(), edited("cuba", "compile", "--out", scratch / "first")
    contenders = {
        "new": lambda: edited("cuba", "run"),
        "first": first_ever,
        "Brian2": lambda: timed(brian2),
        **{n: lambda n=n: edited(n, "compile", "--out", scratch / n) for n in ("cuba", "microcircuit")},
    }
    numpy = functools.partial(timed, output_of, sys.executable, "-c", "import numpy", env=settled)
    best = best_of(repeats, contenders) | best_of(5 * repeats, {"cached": cached, "numpy": numpy})
    pairs = [
        ("A new cuba.nd, 10 s", "new", "Brian2's script", "Brian2"),
        ("The same with an empty cache, so that the runtime compiles too", "first", "Brian2's script", "Brian2"),
        ("Compiling the microcircuit", "microcircuit", "Compiling cuba.nd", "cuba"),
        ("A cached lif.nd", "cached", "Importing NumPy", "numpy"),
    ]
    return [row(title, best[key], other, best[against]) for title, key, other, against in pairs]


def row(title: str, measured: Measurement, other: str, against: Measurement) -> list[object]:
    ratio = measured["seconds"] / against["seconds"]
    return [title, f"{measured['seconds']:.2f} s", f"{other}, {against['seconds']:.2f} s", f"{ratio:.2f}"]


def closed_loop(repeats: int) -> list[list[object]]:
    sim = nd.load(EXAMPLES / "cuba.nd").build()

    def loop(name: str) -> None:
        for turn in range(10000):
            sim.run("1 ms")
            sim[name] = sim[name] + (-1e-6 if turn % 2 else 1e-6)

    contenders = {name: functools.partial(timed, loop, name) for name in ("cells.tau", "cells.v")}
    best = best_of(3 * repeats, contenders | {"whole": functools.partial(timed, sim.run, "10 s")})
    return [row(f"10,000 runs of 1 ms, reading and setting {n}", best[n], "One run", best["whole"]) for n in contenders]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2)
    count = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as folder:
        print_table(["Job", "Time", "Against", "Ratio"], commands(count, Path(folder)) + closed_loop(count))
