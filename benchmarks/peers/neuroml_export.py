"""Times the loop of a script that jNeuroML wrote for NEURON, and counts the spikes of its root section."""

import json
import os
import re
import runpy
import sys
import time
from pathlib import Path

import numpy as np

script = Path(sys.argv[1])
os.chdir(script.parent)  # NEURON loads the mechanisms that it finds here
module = runpy.run_path(str(script))
length, step = re.search(r"NeuronSimulation\(tstop=([\d.]+), dt=([\d.]+)", script.read_text()).groups()
simulation, h = module["NeuronSimulation"](tstop=float(length), dt=float(step)), module["h"]
v = h.Vector().record(next(section for section in h.allsec() if section.parentseg() is None)(0.5)._ref_v)
started = time.perf_counter()
h.run()
seconds, v = time.perf_counter() - started, np.array(v)
print(json.dumps({"seconds": seconds, "spikes": int(np.count_nonzero((v[:-1] < 0) & (v[1:] >= 0)))}))
