"""Runs the microcircuit in NEST, from the figures of our model: `nest_microcircuit.py FIGURES_AS_JSON`."""

import json
import resource
import sys
import time
from typing import Any

import nest


def main(figures: dict[str, Any]) -> None:
    started = time.perf_counter()
    nest.local_num_threads = figures["threads"]
    neuron = {"E_L": -65.0, "V_reset": -65.0, "V_th": -50.0, "tau_syn_ex": 0.5, "tau_syn_in": 0.5}
    groups, recorders = {}, {}
    for name, (size, drive, mean, sd) in figures["populations"].items():
        groups[name] = nest.Create("iaf_psc_exp", size, neuron | {"I_e": drive})
        groups[name].V_m = nest.random.normal(mean, sd)
        recorders[name] = nest.Create("spike_recorder", {"start": figures["warm_up"]})
        nest.Connect(groups[name], recorders[name])
    for pre, post, count, weight, delay in figures["projections"]:
        bound = {"min": 0.0, "max": 1e9} if weight > 0 else {"min": -1e9, "max": 0.0}
        synapse = {
            "weight": nest.math.redraw(nest.random.normal(weight, abs(weight) / 10), **bound),
            "delay": nest.math.redraw(nest.random.normal(delay, delay / 2), min=0.05, max=1e9),
        }
        nest.Connect(groups[pre], groups[post], {"rule": "fixed_total_number", "N": count}, synapse)
    nest.Prepare()
    build_seconds = time.perf_counter() - started
    nest.Run(figures["warm_up"])
    started = time.perf_counter()
    nest.Run(figures["duration"])
    report = {
        "seconds": time.perf_counter() - started,
        "build_seconds": build_seconds,
        "rates": {name: recorders[name].n_events / len(groups[name]) / figures["duration"] * 1000 for name in groups},
        "bytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024,
    }
    print("\n" + json.dumps(report))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
