"""The full cortical microcircuit beside a hand-written one, and a smaller one beside NEST."""

import argparse
import functools
import json
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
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
    require_agreement,
)

import neurodsl as nd

MODEL = EXAMPLES / "microcircuit.nd"
BASELINE = HERE.parents[1] / "shared" / "baseline" / "microcircuit.c"
BASELINE_FLAGS = ["-O3", "-march=native", "-ffp-contract=fast", "-fno-tree-slp-vectorize", "-fopenmp"]
BYTES_OF_A_SYNAPSE = 10  # a weight and a target
# From one run of NEST's own example, in Hz.
RATES = {
    "L23E": 0.903,
    "L23I": 2.965,
    "L4E": 4.414,
    "L4I": 5.876,
    "L5E": 7.569,
    "L5I": 8.633,
    "L6E": 1.105,
    "L6I": 7.829,
}


def bandwidth() -> float:
    """Bytes a second that each core reads while all do."""
    arrays = [np.ones(2**26) for _ in range(CORES)]

    def read_all() -> Measurement:
        started = time.perf_counter()
        with ThreadPoolExecutor(CORES) as pool:
            list(pool.map(np.max, arrays))
        return {"seconds": time.perf_counter() - started}

    return float(arrays[0].nbytes / best_of(5, {"read": read_all})["read"]["seconds"])


def hand_written() -> Measurement:
    """It warms up for 0.2 s, and gives the time of the next second."""
    report = report_of(PEERS / "microcircuit", CORES)
    rates = dict(zip(RATES, report["rates_hz"], strict=True))
    return {"seconds": report["sim_s"], "build_seconds": report["build_s"], "events": report["events"], "rates": rates}


def full(repeats: int) -> None:
    contenders: dict[str, Callable[[], Measurement]] = {
        f"neurodsl, {precision}": functools.partial(
            ours, MODEL, "1 s", threads=CORES, warm_up="500 ms", precision=precision
        )
        for precision in ("double", "single")
    }
    if BASELINE.exists():
        PEERS.mkdir(exist_ok=True)
        output_of("cc", *BASELINE_FLAGS, BASELINE, "-o", PEERS / "microcircuit", "-lm")
        contenders["Hand-written C"] = hand_written
    best = best_of(repeats, contenders)
    rows: list[list[object]] = [
        [
            name,
            f"{m['build_seconds']:.0f} s",
            f"{m['bytes'] / 1e9:.2f} GB" if "bytes" in m else "",
            f"{m['seconds']:.2f} s",
            f"{1e9 * m['seconds'] * CORES / m['events']:.1f} ns",
        ]
        for name, m in best.items()
    ]
    print_table(["", "Build", "Peak memory", "A model second", "An event, on one core"], rows)
    print(f"At memory bandwidth, an event's bytes take {1e9 * BYTES_OF_A_SYNAPSE / bandwidth():.1f} ns.\n")
    print_table(
        ["Rate against NEST's", *RATES],
        [
            [program, *(f"{m['rates'][name] / rate - 1:+.0%}" for name, rate in RATES.items())]
            for program, m in best.items()
        ],
    )
    require_agreement({name: (rate, *(m["rates"][name] for m in best.values())) for name, rate in RATES.items()}, 0.1)


def figures_for_nest(scale: float) -> dict[str, Any]:
    sim = nd.load(MODEL).build(params={"scale": scale})
    populations = {
        name: [len(sim[f"{name}.v"]), *(sim[f"{name}.{key}"] for key in ("drive", "v_mean", "v_sd"))] for name in RATES
    }
    projections = []
    for block in (block for block in sim._manifest.blocks if block.is_projection):
        weight, delay = (sim[f"{block.name}.gain"], 1.5) if block.pre.endswith("E") else (-4, 0.75)
        projections.append([block.pre, block.post, int(sim[f"{block.name}.n"]), weight * sim["w_mean"], delay])
    return {
        "populations": populations,
        "projections": projections,
        "threads": CORES,
        "warm_up": 200.0,
        "duration": 1000.0,
    }


def beside_nest(scale: float, repeats: int) -> None:
    python, figures = peer_python("nest-simulator"), figures_for_nest(scale)
    options = {"threads": CORES, "params": {"scale": scale}, "warm_up": figures["warm_up"]}
    best = best_of(
        repeats,
        {
            "neurodsl": lambda: ours(MODEL, f"{figures['duration']} ms", **options),
            "NEST": lambda: report_of(python, HERE / "peers" / "nest_microcircuit.py", json.dumps(figures)),
        },
    )
    rows: list[list[object]] = [
        [
            name,
            f"{m['build_seconds']:.1f} s",
            f"{m['seconds']:.2f} s",
            f"{m['bytes'] / 1e9:.2f} GB",
            " ".join(f"{r:.1f}" for r in m["rates"].values()),
        ]
        for name, m in best.items()
    ]
    ratios = [f"{best['NEST'][key] / best['neurodsl'][key]:.1f}×" for key in ("build_seconds", "seconds", "bytes")]
    print_table(
        [f"scale = {scale}", "Build", f"{figures['duration']:.0f} ms", "Peak memory", "Rates, Hz"],
        [*rows, ["Ratio", *ratios, ""]],
    )
    # In a shrunken network, one population's rate can double from seed to seed. The mean over all neurons varies less.
    sizes = [size for size, *_ in figures["populations"].values()]
    means = [float(np.average(list(m["rates"].values()), weights=sizes)) for m in best.values()]
    require_agreement({"the mean over all neurons": means}, 0.25)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["full", "nest"], help="full, nest or both")
    parser.add_argument("--scale", type=float, default=0.1)
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    if "nest" in arguments.parts:  # first, since NEST's peak memory includes this process's
        beside_nest(arguments.scale, arguments.repeats)
    if "full" in arguments.parts:
        full(arguments.repeats)
