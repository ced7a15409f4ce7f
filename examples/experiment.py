"""A Python experiment that sweeps an f–I curve, and then holds a network's rate with a controller."""

import numpy as np

import neurodsl as nd

# The neuron is compiled once, and the runs share the cores.
currents = range(500, 1001, 100)
curve = nd.sweep(nd.parse("use AdEx"), {"I_e": currents}, duration="1 s", measure=lambda r: r["spikes"].rates()[0])
print("current (pA)  rate (Hz)")
for current in currents:
    print(f"{current:12} {curve.sel(I_e=current):10.0f}")

# A closed loop: every 5 ms, read the rate and correct the drive.
network = nd.parse("""
population cells[1000]:
    use LIF(I_e = 300 pA)
    I_syn = 300 pA * sqrt(1 ms) * noise()
    method: euler
""").build()
wanted, rates = 20, []
for _ in range(400):
    rates.append(network.run("5 ms")["cells.spikes"].rates().mean())
    network["cells.I_e"] += 0.2 * (wanted - rates[-1])
print(f"held at {np.mean(rates[200:]):.1f} Hz by {network['cells.I_e']:.0f} pA")
