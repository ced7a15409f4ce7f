"""Seeded stiff systems against SciPy's Radau. A run is right within its method's error, or it warns or fails.

A seed draws a system's form, which is compiled once, and then several sets of numbers for it. The error that a method
may have is a share of each state's scale, from a few steps after each jump of the input.
"""

import os

import numpy as np
import pytest
from helpers import circuit, run_and_listen
from scipy.integrate import solve_ivp
from scipy.linalg import null_space

import neurodsl as nd

ROUNDS = int(os.environ.get("NEURODSL_TEST_ROUNDS", "1"))  # more forms of each kind
DT = 0.025
EXPLICIT = ["euler", "heun", "rk4"]
STIFF = ["rosenbrock", "crank_nicolson", "backward_euler", "exponential_euler", "exponential_midpoint"]
FIRST_ORDER = ["euler", "backward_euler", "exponential_euler"]


def seeds(methods):
    return list(enumerate(methods * ROUNDS))


def log_uniform(random, low, high, size=None):
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def radau(slopes, start, times, scale):
    solution = solve_ivp(slopes, times[[0, -1]], start, "Radau", times, rtol=1e-6, atol=1e-8 * scale)
    assert solution.success
    return solution.y.T


def trusted_run(model, params, duration):
    """None if the user was told not to trust it."""
    try:
        result, heard = run_and_listen(model.build(params=params), duration)
    except nd.SimulationError:
        return None
    return None if heard else result


@pytest.mark.parametrize(("seed", "method"), seeds(STIFF + EXPLICIT))
def test_a_kinetic_scheme_with_rates_that_follow_the_voltage(seed, method):
    random = np.random.default_rng([1, seed])
    n = [15, 2][seed] if seed < 2 else int(random.integers(2, 16))
    pairs = {(k, int(random.integers(k))) for k in range(1, n)} | {tuple(random.choice(n, 2, False)) for _ in range(3)}
    moves = sorted(pairs | {(b, a) for a, b in pairs})
    charges = random.uniform(-1, 1, len(moves)).round(2)
    lines = [f"dt = {DT} ms", "dv/dt = (0 mV - v) / 4 ms", "v(0) = -70 mV", f"method: {method}"]
    for m, charge in enumerate(charges):
        lines += [f"k{m} = 1/ms", f"r{m} = k{m} * exp({charge} * (v + 35 mV) / 35 mV)"]
    for k in range(n):
        flows = [f"{'-' if a == k else '+'} r{m} * p{a}" for m, (a, b) in enumerate(moves) if k in (a, b)]
        lines += [f"dp{k}/dt = 0/ms {' '.join(flows)}", f"start{k} = 0", f"p{k}(0) = start{k}"]
    model = nd.parse("\n".join(lines))

    trusted = 0
    for fastest in (3, 30, 100, 1000, 1000):
        rates = log_uniform(random, 1e-3, fastest, len(moves))

        def matrix(t, rates=rates):
            generator = np.zeros((n, n))
            generator[tuple(np.transpose(moves))] = rates * np.exp(charges * (1 - 2 * np.exp(-t / 4)))
            return generator.T - np.diag(generator.sum(axis=1))

        # Near its limit an explicit method is stable, but takes long to forget a start that is far from rest.
        start = np.abs(null_space(matrix(0), 1e-14)[:, 0]) if method in EXPLICIT else np.eye(n)[0]
        start /= start.sum()
        params = {f"k{m}": f"{k}/ms" for m, k in enumerate(rates)} | {f"start{k}": p for k, p in enumerate(start)}
        if result := trusted_run(model, params, 10):
            found = np.column_stack([result[f"p{k}"].values[:, 0] for k in range(n)])
            expected = radau(lambda t, p, matrix=matrix: matrix(t) @ p, start, result["p0"].t, 1)
            assert np.abs(found.sum(axis=1) - 1).max() < 1e-11
            assert np.abs(found - expected)[3:].max() < (0.03 if method in FIRST_ORDER else 0.01)
            trusted += 1
    assert trusted >= (1 if method in EXPLICIT else 5)


@pytest.mark.parametrize(("seed", "method"), seeds(STIFF + EXPLICIT[-1:]))
def test_calcium_with_buffers_and_a_pump(seed, method):
    random = np.random.default_rng([2, seed])
    buffers, hill, names_the_free = int(random.integers(0, 4)), int(random.integers(1, 3)), seed % 2
    lines = [
        f"dt = {DT} ms\nmethod: {method}\ninflux = 1 uM/ms\nV_max = 1 uM/ms\nK = 1 uM\nca(0) = 0.05 uM",
        f"pump = V_max * (ca/K)^{hill} / (1 + (ca/K)^{hill})\ndout/dt = pump",
        "dca/dt = influx * (t < 2 ms) - pump" + "".join(f" - binding{b}" for b in range(buffers)),
    ]
    for b in range(buffers):
        lines += [f"on{b} = 1/uM/ms\noff{b} = 1/ms\ntotal{b} = 1 uM\ndbound{b}/dt = binding{b}"]
        lines += [f"binding{b} = on{b} * ca * free{b} - off{b} * bound{b}"]
        free = (
            f"dfree{b}/dt = -binding{b}\nfree{b}(0) = total{b}" if names_the_free else f"free{b} = total{b} - bound{b}"
        )
        lines.append(free)
    model, trusted = nd.parse("\n".join(lines)), 0

    for speed in (0.01, 0.1, 1, 1, 1, 1):
        on, off = speed * log_uniform(random, 0.01, 1, buffers), speed * log_uniform(random, 1e-3, 1000, buffers)
        totals, influx = log_uniform(random, 1, 1000, buffers), log_uniform(random, 0.1, 30)
        v_max, half = speed * log_uniform(random, 0.1, 100), log_uniform(random, 0.1, 3)

        def slopes(t, s, on=on, off=off, totals=totals, influx=influx, v_max=v_max, half=half):
            binding, pump = on * s[0] * (totals - s[2:]) - off * s[2:], v_max * (1 - 1 / (1 + (s[0] / half) ** hill))
            return [influx * (t < 2) - pump - binding.sum(), pump, *binding]

        params = {"influx": f"{influx} uM/ms", "V_max": f"{v_max} uM/ms", "K": f"{half} uM"}
        for b in range(buffers):
            params |= {f"on{b}": f"{on[b]}/uM/ms", f"off{b}": f"{off[b]}/ms", f"total{b}": f"{totals[b]} uM"}
        if result := trusted_run(model, params, 6):
            names = ["ca", "out", *(f"bound{b}" for b in range(buffers))]
            found, t = 1000 * np.column_stack([result[name].values[:, 0] for name in names]), result["ca"].t
            expected = radau(slopes, [0.05, *np.zeros(buffers + 1)], t, 1)
            scales = np.maximum(expected.max(axis=0), [0, *np.full(buffers + 1, 0.01 * influx)])
            errors = (np.abs(found - expected) / scales)[(t % 2 > 0.3) | (t > 3)]
            assert errors.max() < (0.05 if method in FIRST_ORDER else 0.02)
            if method != "rk4":  # whose last stage takes the influx as it is in the next step
                np.testing.assert_allclose(found.sum(axis=1), 0.05 + influx * np.minimum(t, 2), rtol=0.02)
            trusted += 1
    assert trusted >= (1 if method in EXPLICIT else 6)


TREE = """
dt = {dt} ms
weight = 1 nS
population source[1]:
    spikes: [1 ms]
population cell[1]:
    morphology: tree(parent = {parents}, length = [{lengths}], diameter = [{diameters}])
    I = 0 pA
    1 uF/cm^2 * area dv/dt = (-65 mV - v) * area / (20000 ohm*cm^2) + axial(v, 100 ohm*cm) + I - own * v
    down/dt = -own / 5 ms
    own(0) = 0 nS
    v(0) = -65 mV
    method: {method}
projection direct from source to cell:
    connect: all
    at: {sites[0]}
    on pre: post.own += weight
projection summed from source to cell:
    connect: all
    at: {sites[1]}
    dg/dt = -g / 5 ms
    on pre: g += weight
    post.I += g * (-80 mV - post.v)
record cell.v at {everywhere}
"""


@pytest.mark.parametrize(("seed", "method"), seeds(["crank_nicolson", "backward_euler"] * 2))
def test_a_tree_of_any_degree_with_synapses(seed, method):
    random = np.random.default_rng([3, seed])
    n = int(random.integers(2, 25))
    parents = [-1, *(int(random.integers(min(k, random.choice([2, 5, n])))) for k in range(1, n))]
    length, diameter = log_uniform(random, 5, 200, n).round(1), log_uniform(random, 0.3, 8, n).round(2)
    sites, lists = random.integers(n, size=2), [", ".join(f"{x} um" for x in sizes) for sizes in (length, diameter)]
    shape = {"parents": parents, "lengths": lists[0], "diameters": lists[1], "everywhere": list(range(n))}
    model, trusted = nd.parse(TREE.format(dt=DT, method=method, sites=sites, **shape)), 0
    area, axial = np.pi * length * diameter, circuit(parents, 1e-3 * length / 2 / (np.pi * diameter**2 / 4))

    for weight in (0.1, 1, 10, 100, 1000):

        def slopes(t, v, weight=weight):
            g = weight * np.exp(-(t - 1) / 5) * np.eye(n)[sites]
            return (5e-4 * area * (-65 - v) + axial @ v - g[0] * v + g[1] * (-80 - v)) / (0.01 * area)

        if result := trusted_run(model, {"weight": weight}, 6):
            trace = result["cell.v"]
            found, expected = trace.values[40:, 0], radau(slopes, np.full(n, -65.0), trace.t[40:], 100)
            assert -85 < found.min() <= found.max() < 5
            assert np.abs(found - expected)[12:].max() < 0.05 * np.abs(expected + 65).max() + 0.1
            trusted += 1
    assert trusted >= (5 if method == "backward_euler" else 1)
