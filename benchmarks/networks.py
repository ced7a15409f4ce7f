"""neurodsl beside Brian2's C++ standalone mode and hand-vectorised C, each at its better thread count.

With --slow-peers, ANNarchy and NEST join in. They run once, for 0.2 s of model time, and their times are scaled.
"""

import argparse
import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from common import (
    CORES,
    EXAMPLES,
    HERE,
    PEERS,
    REPEATS,
    Measurement,
    best_of,
    brian2_program,
    ours,
    output_of,
    peer_python,
    print_table,
    report_of,
    require_agreement,
)

from neurodsl.results.figures import new_figure, save_figure

BASELINE = HERE.parents[1] / "shared" / "baseline" / "handwritten.c"
# The example, its parameters and its duration in seconds.
NETWORKS: dict[str, tuple[str, dict[str, int], int]] = {
    "cuba": ("cuba", {}, 10),
    "cuba100k": ("cuba", {"N": 100000}, 1),
    "coba": ("coba", {}, 10),
    "cobahh": ("cobahh", {}, 1),
    "brunel": ("brunel", {}, 1),
}
SLOW_SECONDS = 0.2
THREADS = sorted({1, CORES})
RATE_TOLERANCE = 0.25  # each program draws its own network


def build_baseline(processor: str = "native") -> Path | None:
    if not BASELINE.exists():
        print(f"Skipping the hand-written C, since there is no {BASELINE}.")
        return None
    PEERS.mkdir(exist_ok=True)
    flags = ["-O3", f"-march={processor}", "-ffp-contract=fast", "-fno-strict-aliasing", "-fopenmp"]
    output_of("cc", *flags, BASELINE, "-o", PEERS / f"handwritten-{processor}", "-lm")
    return PEERS / f"handwritten-{processor}"


def run_baseline(program: Path, name: str, threads: int) -> Measurement:
    report = report_of(program, name, threads)
    return {"seconds": report["sim_s"], "rates": {"cells": report["rate_hz"]}}


def run_ours(name: str, **options: Any) -> Measurement:
    example, params, seconds = NETWORKS[name]
    return ours(EXAMPLES / f"{example}.nd", f"{seconds} s", params=params, **options)


def run_slow_peer(python: Path, peer: str, name: str, threads: int) -> Measurement:
    script, folder = HERE / "peers" / f"{peer.lower()}_networks.py", PEERS / peer.lower() / f"{name}-{threads}"
    report = report_of(python, script, name, SLOW_SECONDS, threads, folder)
    return report | {"seconds": report["seconds"] * NETWORKS[name][2] / SLOW_SECONDS}


def at_better_count(measured: Mapping[tuple[str, int], Measurement]) -> dict[str, Measurement]:
    return {
        program: min((measured[program, t] for t in THREADS), key=lambda m: m["seconds"]) for program, _ in measured
    }


def compare(
    name: str, repeats: int, python: Path, baseline: Path | None, slow: list[str]
) -> dict[tuple[str, int], Measurement]:
    contenders: dict[tuple[str, int], Callable[[], Measurement]] = {}
    for threads in THREADS:
        contenders["neurodsl", threads] = functools.partial(run_ours, name, threads=threads)
        if baseline:
            contenders["Hand-written C", threads] = functools.partial(run_baseline, baseline, name, threads)
        contenders["Brian2", threads] = brian2_program(python, name, NETWORKS[name][2], threads)
    others = [(peer, threads) for peer in slow for threads in THREADS]
    return best_of(repeats, contenders) | {key: run_slow_peer(python, key[0], name, key[1]) for key in others}


def draw(results: dict[str, dict[str, Measurement]], programs: list[str], path: Path) -> None:
    figure = new_figure(8, 3.4)
    axes, width = figure.subplots(), 0.85 / len(programs)
    for k, program in enumerate(programs):
        ran = [(n, best) for n, best in enumerate(results.values()) if program in best]
        ratios = [best[program]["seconds"] / best["neurodsl"]["seconds"] for _, best in ran]
        bars = axes.bar([n + (k + 0.5) * width - 0.425 for n, _ in ran], ratios, width, label=program)
        axes.bar_label(bars, [f"{ratio:.{1 if ratio < 10 else 0}f}" for ratio in ratios], fontsize=7)
    axes.set(yscale="log", ylabel="time, with ours as 1", xticks=range(len(results)), xticklabels=list(results))
    axes.margins(y=0.08)
    figure.legend(loc="outside upper center", ncols=len(programs), frameon=False)
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(NETWORKS), help=f"of {', '.join(NETWORKS)}")
    parser.add_argument("--repeats", type=int, default=REPEATS)
    parser.add_argument("--slow-peers", action="store_true")
    parser.add_argument("--plot", type=Path, default=HERE.parent / "build" / "speed.png")
    options = parser.parse_args()
    slow = ["ANNarchy", "NEST"] * options.slow_peers
    python = peer_python("brian2", *["ANNarchy", "cmake", "nanobind", "nest-simulator"] * options.slow_peers)
    baseline, programs = build_baseline(), ["neurodsl", "Hand-written C", "Brian2", *slow]
    results, rows, rates = {}, [], {}
    for name in options.names:
        measured = compare(name, options.repeats, python, baseline, slow)
        best = results[name] = at_better_count(measured)
        own, rates[name] = best["neurodsl"]["seconds"], [best[p]["rates"]["cells"] for p in programs if p in best]
        peers = [f"{best[p]['seconds'] / own:.2f}×" if p in best else "" for p in programs[1:]]
        gain = measured["neurodsl", 1]["seconds"] / measured["neurodsl", CORES]["seconds"]
        rows.append([name, f"{own:.2f} s", *peers, f"{gain:.2f}×", ", ".join(f"{rate:.1f}" for rate in rates[name])])
    print_table(["Network", *programs, f"Our gain from {CORES} threads", "Rates, Hz"], rows)
    draw(results, programs, options.plot)
    require_agreement(rates, RATE_TOLERANCE)


if __name__ == "__main__":
    main()
