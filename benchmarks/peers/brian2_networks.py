"""Compiles a benchmark network as a Brian2 standalone program: `brian2_networks.py NAME SECONDS THREADS FOLDER`."""

import sys
from pathlib import Path
from typing import Any

import brian2 as b
import brian2_models
from brian2 import Hz, ms, mV, nS, pF, uS
from brian2_models import Built, integrate_and_fire


def random_projections(cells: Any, p: float, jumps: tuple[str, str], delay: Any = None) -> list[Any]:
    split = len(cells) * 4 // 5
    projections = [
        b.Synapses(part, cells, on_pre=jump, delay=delay)
        for part, jump in zip((cells[:split], cells[split:]), jumps, strict=True)
    ]
    for projection in projections:
        projection.connect(p=p)
    return projections


def cuba(n: int = 4000) -> Built:
    equations = """dv/dt = (ge + gi - (v + 49*mV)) / (20*ms) : volt (unless refractory)
                   dge/dt = -ge / (5*ms) : volt
                   dgi/dt = -gi / (10*ms) : volt"""
    cells = integrate_and_fire(n, equations, "exact")
    return cells, random_projections(cells, 80 / n, ("ge += 1.62*mV", "gi += -9*mV"))


def cuba100k() -> Built:
    return cuba(100000)


def coba() -> Built:
    equations = """dv/dt = (-40*mV - v - ge*v + gi*(-80*mV - v)) / (20*ms) : volt (unless refractory)
                   dge/dt = -ge / (5*ms) : 1
                   dgi/dt = -gi / (10*ms) : 1"""
    cells = integrate_and_fire(4000, equations, "euler")
    return cells, random_projections(cells, 0.02, ("ge += 0.4", "gi += 5.1"), 0.8 * ms)


def cobahh() -> Built:
    equations = """
        I_ion = g_leak*(-60*mV - v) + g_Na*m**3*h*(50*mV - v) + g_K*n**4*(-90*mV - v) : amp
        dv/dt = (I_ion - ge*v + gi*(-80*mV - v)) / C : volt
        u = v/mV + 63 : 1
        dm/dt = (1.28/exprel((13 - u)/4)*(1 - m) - 1.4/exprel((u - 40)/5)*m) / ms : 1
        dh/dt = (0.128*exp((17 - u)/18)*(1 - h) - 4/(1 + exp((40 - u)/5))*h) / ms : 1
        dn/dt = (0.16/exprel((15 - u)/5)*(1 - n) - 0.5*exp((10 - u)/40)*n) / ms : 1
        dge/dt = -ge / (5*ms) : siemens
        dgi/dt = -gi / (10*ms) : siemens"""
    constants = {"g_leak": 10 * nS, "g_Na": 20 * uS, "g_K": 6 * uS, "C": 200 * pF}
    cells = b.NeuronGroup(
        4000, equations, threshold="v > -20*mV", refractory=3 * ms, method="exponential_euler", namespace=constants
    )
    cells.v, cells.ge, cells.gi = "(-65 + 5*randn())*mV", "(40 + 15*randn())*nS", "(200 + 120*randn())*nS"
    return cells, random_projections(cells, 0.02, ("ge += 6*nS", "gi += 67*nS"))


def brunel() -> Built:
    equations = "dv/dt = -v / (20*ms) : volt (unless refractory)"
    cells = b.NeuronGroup(
        12500, equations, threshold="v > 20*mV", reset="v = 10*mV", refractory=2.1 * ms, method="exact"
    )
    drive = b.PoissonInput(cells, "v", 1000, 20 * Hz, 0.1 * mV)
    return cells, [drive, *random_projections(cells, 0.1, ("v += 0.1*mV", "v -= 0.5*mV"), 1.5 * ms)]


def main(name: str, seconds: float, threads: int, folder: Path) -> None:
    b.set_device("cpp_standalone", build_on_run=False)
    b.prefs.devices.cpp_standalone.openmp_threads = threads if threads > 1 else 0
    b.seed(1)
    recorded, others = (globals() | vars(brian2_models))[name]()
    spikes = [] if isinstance(recorded, b.StateMonitor) else [b.SpikeMonitor(recorded)]
    b.Network(recorded, *others, *spikes).run(seconds * b.second, namespace={})
    b.device.build(directory=str(folder), run=False)
    first = brian2_models.FIRST_COUNTED.get(name, 0)
    (folder / "neuron_seconds").write_text(f"{first} {(len(recorded) - first) * seconds if spikes else 0}")


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]), Path(sys.argv[4]))
