"""Fits a neuron's parameters to a recorded trace with SciPy.

Another neuron stands in for the experiment here, so the right answer is known. A real recording would come from a file.
"""

import numpy as np
from scipy.optimize import least_squares

import neurodsl as nd

model = nd.parse("""
duration = 600 ms
C = 150 pF
g_L = 8 nS
E_L = -65 mV
a = 2 nS
τ_w = 60 ms
I = 100 pA * (100 ms <= t < 250 ms) - 150 pA * (350 ms <= t < 450 ms)

C dv/dt = g_L * (E_L - v) - w + I
τ_w dw/dt = a * (v - E_L) - w
v(0) = E_L
""")

truth = {"C": 220, "g_L": 12, "E_L": -71, "a": 9, "tau_w": 110}
recorded = model.build(params=truth, record=["v every 0.5 ms"]).run()["v"].values[:, 0]
recorded += np.random.default_rng(1).normal(0, 0.2, len(recorded))

# One simulation serves every trial. Setting a parameter starts no compiler.
sim = model.build(record=["v every 0.5 ms"])


def residuals(values):
    for name, value in zip(truth, values, strict=True):
        sim[name] = value
    sim.reset()
    return sim.run()["v"].values[:, 0] - recorded


guess = np.array([model.parameters[name].value for name in truth])
fit = least_squares(residuals, guess, x_scale=abs(guess), bounds=([10, 1, -100, 0, 5], [1000, 100, -40, 100, 1000]))

print("        guess  fitted    true")
for name, start, found in zip(truth, guess, fit.x, strict=True):
    print(f"{name:6}{start:7.1f} {found:7.1f} {truth[name]:7.1f} {model.parameters[name].unit}")
