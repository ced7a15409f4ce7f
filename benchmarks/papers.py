"""Models from papers and examples of many kinds, beside Brian2's standalone mode, and a dense sum beside NumPy.

Each program runs at its better thread count.
"""

import argparse
import functools
import json
import sys
import time

import numpy as np
from common import (
    CORES,
    EXAMPLES,
    HERE,
    Measurement,
    best_of,
    brian2_program,
    ours,
    peer_python,
    print_table,
    report_of,
    require_agreement,
)

MODELS = HERE / "models"
# The seconds for which each runs.
DURATIONS = {
    **{"vogels": 3, "vogels_delays": 3, "song": 5, "song_poisson": 5, "song_delays": 5, "tsodyks": 0.5},
    **{"adex": 1, "noisy": 1, "kuramoto": 0.2, "nmda": 0.5, "facilitation": 3, "triplet": 3, "dopamine": 0.2},
    **{"alpha_traces": 3, "polychronisation": 20, "decision": 1, "ring_attractor": 1, "gap_junctions": 1},
    **{"rate_network": 0.5, "power_law": 0.5, "bursting": 4, "power_law_stdp": 3, "oja": 0.5},
}
THREADS = sorted({1, CORES})
TOLERANCE = 0.25  # each program draws its own network
DENSE_STEPS = {400: 5000, 2000: 1500}


def activity(measured: Measurement) -> float:
    """The last recorded population's rate, or else the root mean square of a trace."""
    return float([*measured["rates"].values()][-1] if measured["rates"] else measured["level"])


def fastest(measured: dict[tuple[str, int], Measurement], program: str) -> Measurement:
    return min((measured[program, threads] for threads in THREADS), key=lambda m: m["seconds"])


def beside_brian2(names: list[str], repeats: int) -> None:
    python, activities = peer_python("brian2"), {}
    rows: list[list[object]] = []
    for name in names:
        file, seconds = (
            next(f for folder in (MODELS, EXAMPLES) if (f := folder / f"{name}.nd").exists()),
            DURATIONS[name],
        )
        contenders = {("Brian2", threads): brian2_program(python, name, seconds, threads) for threads in THREADS}
        contenders |= {("ours", t): functools.partial(ours, file, str(1000 * seconds), threads=t) for t in THREADS}
        measured = best_of(repeats, contenders)
        own, peer = fastest(measured, "ours"), fastest(measured, "Brian2")
        activities[name] = [activity(own), activity(peer)]
        ratio, both = peer["seconds"] / own["seconds"], ", ".join(f"{x:.3g}" for x in activities[name])
        rows.append([name, f"{seconds} s", f"{own['seconds']:.3f} s", f"{ratio:.1f}×", both])
    print_table(["Model", "Duration", "neurodsl", "Brian2", "Rates in Hz, or levels"], rows)
    require_agreement(activities, TOLERANCE)


def dense_in_numpy(units: int) -> None:
    random = np.random.default_rng(1)
    x, weights = random.normal(size=units), random.normal(0, 1.5 / np.sqrt(units), (units, units))
    started = time.perf_counter()
    for _ in range(DENSE_STEPS[units]):
        x += 0.01 * (weights @ np.tanh(x) - x)
    print(json.dumps({"seconds": time.perf_counter() - started}))


def beside_numpy(repeats: int) -> None:
    rows: list[list[object]] = []
    for units, steps in DENSE_STEPS.items():
        own = functools.partial(ours, MODELS / "dense.nd", str(steps / 10), params={"N": units})
        peer = functools.partial(report_of, sys.executable, __file__, "--numpy", units)
        contenders = {("ours", threads): functools.partial(own, threads=threads) for threads in THREADS}
        contenders |= {("NumPy", t): functools.partial(peer, env={"OPENBLAS_NUM_THREADS": str(t)}) for t in THREADS}
        measured = best_of(repeats, contenders)
        seconds, others = (fastest(measured, program)["seconds"] for program in ("ours", "NumPy"))
        rows.append([units, f"{1e6 * seconds / steps:.0f} µs", f"{others / seconds:.2f}×"])
    print_table(["Units of dense.nd", "A step", "NumPy"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*DURATIONS, "dense"], help=f"of {', '.join(DURATIONS)}, dense")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--numpy", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.numpy:
        dense_in_numpy(options.numpy)
    else:
        if "dense" in options.names:
            beside_numpy(options.repeats)
        if others := [name for name in options.names if name != "dense"]:
            beside_brian2(others, options.repeats)
