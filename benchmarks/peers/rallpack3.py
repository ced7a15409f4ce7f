"""Runs Rallpack 3 at 50 µs, recording both ends: `rallpack3.py arbor|neuron AXONS`."""

import json
import sys
import time
from typing import Any

import numpy as np

CHANNELS = {"gnabar": 0.12, "gkbar": 0.036, "gl": 2.5e-5, "el": -65.0}


def in_arbor(axons: int) -> tuple[float, Any]:
    import arbor as a
    from arbor import units as u

    tree = a.segment_tree()
    tree.append(a.mnpos, a.mpoint(0, 0, 0, 0.5), a.mpoint(1000, 0, 0, 0.5), tag=1)
    decor = a.decor().set_property(Vm=-65 * u.mV, cm=0.01 * u.F / u.m2, rL=100 * u.Ohm * u.cm, tempK=279.45 * u.Kelvin)
    decor.paint("(all)", a.density("hh", CHANNELS))
    decor.place("(location 0 0)", a.i_clamp(0 * u.ms, 1 * u.s, 0.1 * u.nA))
    cell = a.cable_cell(tree, decor, discretization=a.cv_policy_fixed_per_branch(1000))

    class Axons(a.recipe):
        def num_cells(self) -> int:
            return axons

        def cell_kind(self, gid: int) -> Any:
            return a.cell_kind.cable

        def cell_description(self, gid: int) -> Any:
            return cell

        def probes(self, gid: int) -> list[Any]:
            return [a.cable_probe_membrane_voltage(f"(location 0 {end})", str(end)) for end in (0, 1)]

        def global_properties(self, kind: Any) -> Any:
            return a.neuron_cable_properties()

    sim = a.simulation(Axons(), a.context(threads=1))
    handles = [sim.sample((gid, end), a.regular_schedule(0.05 * u.ms)) for gid in range(axons) for end in "01"]
    started = time.perf_counter()
    sim.run(250 * u.ms, 0.05 * u.ms)
    return time.perf_counter() - started, sim.samples(handles[0])[0][0][:, 1]


def in_neuron(axons: int) -> tuple[float, Any]:
    from neuron import h

    kept = []
    for _ in range(axons):
        axon = h.Section()
        axon.L, axon.diam, axon.nseg, axon.Ra = 1000, 1, 1000, 100
        axon.insert("hh")
        axon.gl_hh, axon.el_hh = CHANNELS["gl"], CHANNELS["el"]
        clamp = h.IClamp(axon(0))
        clamp.amp, clamp.dur = 0.1, 1e9
        kept.append((axon, clamp, [h.Vector().record(axon(end)._ref_v) for end in (0, 1)]))
    h.dt, h.secondorder = 0.05, 2
    context = h.ParallelContext()
    context.set_maxstep(10)
    h.finitialize(-65)
    started = time.perf_counter()
    context.psolve(250)
    return time.perf_counter() - started, np.array(kept[0][2][0])


if __name__ == "__main__":
    seconds, v = globals()[f"in_{sys.argv[1]}"](int(sys.argv[2]))
    print(json.dumps({"seconds": seconds, "spikes": int(((v[:-1] < 0) & (v[1:] >= 0)).sum())}))
