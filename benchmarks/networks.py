"""neurodsl beside Brian2's C++ standalone mode and hand-vectorised C, each at its better thread count."""

import argparse
import functools
from collections.abc import Callable
from pathlib import Path

from common import (
    CORES,
    EXAMPLES,
    HERE,
    PEERS,
    Measurement,
    best_of,
    ours,
    output_of,
    peer_python,
    print_table,
    report_of,
)

BASELINE = HERE.parents[1] / "shared" / "baseline" / "handwritten.c"
# The example, its parameters and its duration in seconds.
NETWORKS: dict[str, tuple[str, dict[str, int], int]] = {
    "cuba": ("cuba", {}, 10),
    "cuba100k": ("cuba", {"N": 100000}, 1),
    "coba": ("coba", {}, 10),
    "cobahh": ("cobahh", {}, 1),
    "brunel": ("brunel", {}, 1),
    "plastic": ("stdp", {"N": 100}, 2),
}
RATE_TOLERANCE = 0.25  # each program draws its own network


def build_baseline() -> Path | None:
    if not BASELINE.exists():
        print(f"Skipping the hand-written C, since there is no {BASELINE}.")
        return None
    flags = ["-O3", "-march=native", "-ffp-contract=fast", "-fno-strict-aliasing", "-fopenmp"]
    output_of("cc", *flags, BASELINE, "-o", PEERS / "handwritten", "-lm")
    return PEERS / "handwritten"


def run_baseline(program: Path, name: str, threads: int) -> Measurement:
    report = report_of(program, name, threads)
    return {"seconds": report["sim_s"], "rates": {"cells": report["rate_hz"]}}


def run_brian2(folder: Path) -> Measurement:
    output_of(folder / "main", cwd=folder)
    (indices,) = folder.glob("results/_dynamic_array_spikemonitor_i_*")
    neuron_seconds = float((folder / "neuron_seconds").read_text())
    seconds = float((folder / "results" / "last_run_info.txt").read_text().split()[0])
    return {"seconds": seconds, "rates": {"cells": indices.stat().st_size / 4 / neuron_seconds}}


def compare(name: str, repeats: int, python: Path, baseline: Path | None) -> list[object]:
    example, params, seconds = NETWORKS[name]
    contenders: dict[tuple[str, int], Callable[[], Measurement]] = {}
    for threads in sorted({1, CORES}):
        folder = PEERS / "brian2" / f"{name}-{threads}"
        if not (folder / "neuron_seconds").exists():
            output_of(python, HERE / "peers" / "brian2_networks.py", name, seconds, threads, folder)
        contenders["neurodsl", threads] = functools.partial(
            ours, EXAMPLES / f"{example}.nd", f"{seconds} s", threads=threads, params=params
        )
        contenders["Brian2", threads] = functools.partial(run_brian2, folder)
        if baseline and name != "plastic":
            contenders["C", threads] = functools.partial(run_baseline, baseline, name, threads)
    measured = best_of(repeats, contenders)
    best = {
        program: min((m for (p, _), m in measured.items() if p == program), key=lambda m: m["seconds"])
        for program, _ in measured
    }
    own, rates = best["neurodsl"]["seconds"], [m["rates"]["cells"] for m in best.values()]
    agree = all(abs(rate / rates[0] - 1) < RATE_TOLERANCE for rate in rates)
    peers = [
        f"{best[p]['seconds']:.2f} s, {best[p]['seconds'] / own:.2f}×" if p in best else "" for p in ("Brian2", "C")
    ]
    speed_up = measured["neurodsl", 1]["seconds"] / measured["neurodsl", CORES]["seconds"]
    return [
        name,
        f"{own:.2f} s",
        *peers,
        f"{speed_up:.2f}×",
        ", ".join(f"{rate:.1f}" for rate in rates) + " DISAGREE" * (not agree),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(NETWORKS), help=f"of {', '.join(NETWORKS)}")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    python, baseline = peer_python("brian2"), build_baseline()
    heading = ["Network", "neurodsl", "Brian2", "Hand-written C", f"Our gain from {CORES} threads", "Rates, Hz"]
    print_table(heading, [compare(name, options.repeats, python, baseline) for name in options.names])


if __name__ == "__main__":
    main()
