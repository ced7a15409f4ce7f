"""Runs a benchmark network in ANNarchy: `annarchy_networks.py NAME SECONDS THREADS FOLDER`."""

import json
import os
import sys
import time
from pathlib import Path
from typing import Any

os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # its build looks for cmake

import ANNarchy as ann


def connect(net: Any, cells: Any, p: float, weights: tuple[float, float], delay: float = 0.0) -> Any:
    split = cells.size * 4 // 5
    for sources, target, weight in zip((cells[:split], cells[split:]), ("exc", "inh"), weights, strict=True):
        net.connect(sources, cells, target).fixed_probability(p, weights=weight, delays=delay)
    return cells


def integrate_and_fire(net: Any, n: int, slope: str, method: str) -> Any:
    equations = f"""20.0 * dv/dt = {slope} : {method}
                    5.0 * dg_exc/dt = -g_exc : {method}
                    10.0 * dg_inh/dt = -g_inh : {method}"""
    cells = net.create(n, ann.Neuron(equations=equations, spike="v > -50.0", reset="v = -60.0", refractory=5.0))
    cells.v = ann.Uniform(-60.0, -50.0)
    return cells


def cuba(net: Any, n: int = 4000) -> Any:
    """ANNarchy has no exact method for coupled equations, so this is exponential Euler."""
    return connect(net, integrate_and_fire(net, n, "-49.0 - v + g_exc - g_inh", "exponential"), 80 / n, (1.62, 9.0))


def cuba100k(net: Any) -> Any:
    return cuba(net, 100000)


def coba(net: Any) -> Any:
    cells = integrate_and_fire(net, 4000, "-40.0 - v - g_exc * v + g_inh * (-80.0 - v)", "explicit")
    return connect(net, cells, 0.02, (0.4, 5.1), 0.8)


def cobahh(net: Any) -> Any:
    equations = """
        was = v
        u = v + 63.0
        am = 0.32 * (13.0 - u) / (exp((13.0 - u) / 4.0) - 1.0)
        bm = 0.28 * (u - 40.0) / (exp((u - 40.0) / 5.0) - 1.0)
        ah = 0.128 * exp((17.0 - u) / 18.0)
        bh = 4.0 / (1.0 + exp((40.0 - u) / 5.0))
        an = 0.032 * (15.0 - u) / (exp((15.0 - u) / 5.0) - 1.0)
        bn = 0.5 * exp((10.0 - u) / 40.0)
        gna = 20000.0 * m * m * m * h
        gk = 6000.0 * n * n * n * n
        pull = -600.0 + 50.0 * gna - 90.0 * gk - 80.0 * g_inh
        200.0 * dv/dt = pull - (10.0 + gna + gk + g_exc + g_inh) * v : exponential
        dm/dt = am * (1.0 - m) - bm * m : exponential
        dh/dt = ah * (1.0 - h) - bh * h : exponential
        dn/dt = an * (1.0 - n) - bn * n : exponential
        5.0 * dg_exc/dt = -g_exc : exponential
        10.0 * dg_inh/dt = -g_inh : exponential"""
    cells = net.create(4000, ann.Neuron(equations=equations, spike="(v > -20.0) and (was <= -20.0)", reset=""))
    cells.v, cells.g_exc, cells.g_inh = ann.Normal(-65.0, 5.0), ann.Normal(40.0, 15.0), ann.Normal(200.0, 120.0)
    return connect(net, cells, 0.02, (6.0, 67.0))


def brunel(net: Any) -> Any:
    """The drive is a binomial count of 1000 inputs, as in Brian2."""
    equations = "v = v * 0.9950124791926823 + g_exc - g_inh + 0.1 * Binomial(1000, 0.002)"
    cells = net.create(12500, ann.Neuron(equations=equations, spike="v > 20.0", reset="v = 10.0", refractory=2.0))
    return connect(net, cells, 0.1, (0.1, 0.5), 1.5)


def main(name: str, seconds: float, threads: int, folder: str) -> None:
    net = ann.Network(dt=0.1, seed=1)
    net.config(num_threads=threads)
    cells = globals()[name](net)
    monitor = net.monitor(cells, "spike")
    net.compile(directory=folder, silent=True)
    started = time.perf_counter()
    net.simulate(1000 * seconds)
    elapsed = time.perf_counter() - started
    spikes = sum(map(len, monitor.get("spike").values()))
    print("\n" + json.dumps({"seconds": elapsed, "rates": {"cells": spikes / cells.size / seconds}}))


if __name__ == "__main__":
    words, sys.argv[1:] = sys.argv[1:], []  # ANNarchy reads the command line too
    main(words[0], float(words[1]), int(words[2]), words[3])
