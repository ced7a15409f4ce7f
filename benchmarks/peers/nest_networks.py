"""Runs a benchmark network in NEST, with its own neuron models: `nest_networks.py NAME SECONDS THREADS`."""

import json
import sys
import time
from typing import Any

import nest

INTEGRATE_AND_FIRE = {
    "C_m": 200.0,
    "V_th": -50.0,
    "V_reset": -60.0,
    "t_ref": 5.0,
    "tau_syn_ex": 5.0,
    "tau_syn_in": 10.0,
}


def connect(cells: Any, rules: list[dict[str, Any]], weights: tuple[float, float], delay: float) -> Any:
    split = len(cells) * 4 // 5
    for sources, rule, weight in zip((cells[:split], cells[split:]), rules, weights, strict=True):
        nest.Connect(sources, cells, rule, {"weight": weight, "delay": delay})
    return cells


def at_random(n: int) -> list[dict[str, Any]]:
    return [{"rule": "pairwise_bernoulli", "p": 80 / n}] * 2


def cuba() -> Any:
    cells = nest.Create("iaf_psc_exp", 4000, INTEGRATE_AND_FIRE | {"tau_m": 20.0, "E_L": -49.0})
    cells.V_m = nest.random.uniform(-60, -50)
    return connect(cells, at_random(4000), (16.2, -90.0), 0.1)


def coba() -> Any:
    conductances = {"g_L": 10.0, "E_L": -60.0, "E_ex": 0.0, "E_in": -80.0, "I_e": 200.0}
    cells = nest.Create("iaf_cond_exp", 4000, INTEGRATE_AND_FIRE | conductances)
    cells.V_m = nest.random.uniform(-60, -50)
    return connect(cells, at_random(4000), (4.0, -51.0), 0.8)


def brunel() -> Any:
    neuron = {"tau_m": 20.0, "E_L": 0.0, "V_m": 0.0, "V_th": 20.0, "V_reset": 10.0, "t_ref": 2.0}
    cells = nest.Create("iaf_psc_delta", 12500, neuron)
    nest.Connect(nest.Create("poisson_generator", {"rate": 20000.0}), cells, syn_spec={"weight": 0.1, "delay": 1.5})
    return connect(cells, [{"rule": "fixed_indegree", "indegree": k} for k in (1000, 250)], (0.1, -0.5), 1.5)


def cuba100k() -> Any:
    """NEST's pairwise rule tries all 10^10 pairs, so it gets the expected number of synapses."""
    cells = nest.Create("iaf_psc_exp", 100000, INTEGRATE_AND_FIRE | {"tau_m": 20.0, "E_L": -49.0})
    cells.V_m = nest.random.uniform(-60, -50)
    return connect(cells, [{"rule": "fixed_total_number", "N": n} for n in (6400000, 1600000)], (16.2, -90.0), 0.1)


def cobahh() -> Any:
    cells = nest.Create("hh_cond_exp_traub", 4000, {"t_ref": 3.0})
    cells.V_m = nest.random.normal(-65, 5)
    return connect(cells, at_random(4000), (6.0, -67.0), 0.1)


def main(name: str, seconds: float, threads: int) -> None:
    nest.local_num_threads = threads
    cells, recorder = globals()[name](), nest.Create("spike_recorder")
    nest.Connect(cells, recorder)
    nest.Prepare()
    started = time.perf_counter()
    nest.Run(1000 * seconds)
    elapsed = time.perf_counter() - started
    print("\n" + json.dumps({"seconds": elapsed, "rates": {"cells": recorder.n_events / len(cells) / seconds}}))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]))
