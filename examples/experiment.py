"""A Python experiment that sweeps an f–I curve, and then holds a network's rate with a controller."""

import numpy as np

import neurodsl as nd

# The neuron is compiled once. Setting a parameter starts no compiler.
neuron = nd.parse("use AdEx").build()
print("current (pA)  rate (Hz)")
for current in range(500, 1001, 100):
    neuron.reset()
    neuron["I_e"] = current
    print(f"{current:12} {len(neuron.run('1 s')['spikes']):10}")

# A closed loop: every 5 ms, read the rate and correct the drive.
network = nd.parse("""
population cells[1000]:
    use LIF(I_e = 300 pA)
    I_syn = 300 pA * sqrt(1 ms) * noise()
    method: euler
""").build()
wanted, rates = 20, []
for _ in range(400):
    rates.append(len(network.run("5 ms")["cells.spikes"]) / 1000 / 0.005)
    network["cells.I_e"] += 0.2 * (wanted - rates[-1])
print(f"held at {np.mean(rates[200:]):.1f} Hz by {network['cells.I_e']:.0f} pA")
