"""examples/lif.nd for many drives, as Brian2's manual does it: `brian2_sweep.py RUNS`. Compiling is not timed."""

import json
import sys
import time

import numpy as np
from brian2 import Network, NeuronGroup, SpikeMonitor, StateMonitor, defaultclock, ms, mV, second

defaultclock.dt = 1 * ms
equations = "dv/dt = (-(v + 65*mV) + I_ext) / (20*ms) : volt\nI_ext : volt"
cell = NeuronGroup(1, equations, threshold="v > -55*mV", reset="v = -65*mV", method="euler")
cell.v = -65 * mV
spikes = SpikeMonitor(cell)
network = Network(cell, spikes, StateMonitor(cell, "v", record=True))
network.store()
network.run(1 * ms)

started, rates = time.perf_counter(), []
for drive in np.linspace(10, 20, int(sys.argv[1])):
    network.restore()
    cell.I_ext = drive * mV
    network.run(1 * second)
    rates.append(spikes.num_spikes)
print(json.dumps({"seconds": time.perf_counter() - started, "rate": float(np.mean(rates))}))
