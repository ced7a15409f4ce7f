"""Many small runs beside Brian2's loop with store and restore, and a network's seeds on one core and on two."""

import argparse
import functools
from typing import Any

import numpy as np
from common import EXAMPLES, HERE, best_of, peer_python, print_table, report_of, require_agreement, timed

import neurodsl as nd

RUNS = 1000


def rate(result: nd.Result) -> float:
    return float(result["spikes"].rates().mean())


def swept(name: str, *arguments: Any, **options: Any) -> dict[str, Any]:
    found = []
    seconds = timed(lambda: found.append(nd.sweep(EXAMPLES / name, *arguments, measure=rate, **options)))["seconds"]
    return {"seconds": seconds, "rate": float(found[0].mean())}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=6)
    repeats = parser.parse_args().repeats
    own = functools.partial(swept, "lif.nd", {"I_ext": np.linspace(10, 20, RUNS)})
    peer = functools.partial(report_of, peer_python("brian2"), HERE / "peers" / "brian2_sweep.py", RUNS)
    small = best_of(2, {"ours": own, "Brian2": peer})
    large = best_of(repeats, {n: functools.partial(swept, "cuba.nd", seeds=range(20), threads=n) for n in (1, 2)})
    rows: list[list[object]] = [
        [job, f"{a['seconds']:.2f} s", f"{against}, {b['seconds']:.1f} s", f"{b['seconds'] / a['seconds']:.2f}×"]
        for job, a, against, b in [
            (f"{RUNS} runs of `lif.nd`", small["ours"], "Brian2", small["Brian2"]),
            ("20 seeds of `cuba.nd`, on two cores", large[2], "One core", large[1]),
        ]
    ]
    print_table(["Sweep", "Time", "Against", "Its time, as a multiple of ours"], rows)
    require_agreement({"lif": [each["rate"] for each in small.values()]}, 0.01)
    require_agreement({"cuba": [each["rate"] for each in large.values()]}, 0)
