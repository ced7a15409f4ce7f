"""Coupled, nonlinear and clamped equations under the stiff methods, against closed forms and SciPy."""

import numpy as np
import pytest
from helpers import DATA, build, neurodsl, outcome, run_and_listen
from scipy.integrate import solve_ivp

import neurodsl as nd

STIFF = ["rosenbrock", "crank_nicolson", "backward_euler", "exponential_euler", "exponential_midpoint"]
SQUID = """
population cell[1]:
    morphology: cable(length = 100 um, diameter = 31.8 um, compartments = 1)
    u = v/mV
    am = 0.1/ms * (u + 40) / (1 - exp(-(u + 40)/10))
    bm = 4/ms * exp(-(u + 65)/18)
    I = 12000 nS * m3 * h * (50 mV - v) + 3600 nS * n^4 * (-77 mV - v) + 30 nS * (-54.4 mV - v)
    100 pF dv/dt = I + 1 nA + axial(v, 100 ohm*cm)
    dn/dt = 0.01/ms * (u + 55) / (1 - exp(-(u + 55)/10)) * (1 - n) - 0.125/ms * exp(-(u + 65)/80) * n
    dh/dt = 0.07/ms * exp(-(u + 65)/20) * (1 - h) - h/ms / (1 + exp(-(u + 35)/10))
    dm0/dt = bm*m1 - 3*am*m0
    dm1/dt = 3*am*m0 + 2*bm*m2 - (2*am + bm)*m1
    dm2/dt = 2*am*m1 + 3*bm*m3 - (am + 2*bm)*m2
    dm3/dt = am*m2 - 3*bm*m3
    m0(0) = 1
    n(0) = 0.32
    h(0) = 0.6
    v(0) = -65 mV
    threshold: v > 0 mV
    refractory: 3 ms
"""
DENDRITE = """
dt = {dt} ms
weight = 20 nS
population source[1]:
    spikes: [1 ms]
population cell[1]:
    morphology: cable(length = 200 um, diameter = 1 um, compartments = 20)
    I = 0 pA
    1 uF/cm^2 * area dv/dt = (-65 mV - v) * area / (20000 ohm*cm^2) + axial(v, 100 ohm*cm) + I
    v(0) = -65 mV
    method: {method}
projection synapse from source to cell:
    connect: all
    at: 10
    dg/dt = -g / 10 ms
    on pre: g += weight
    post.I += g * (0 mV - post.v) {block}
record cell.v at [10]
"""


@pytest.mark.conformance
def test_a_sodium_channel_as_a_kinetic_scheme_keeps_its_sum():
    sim = build(SQUID)
    assert len(sim.run(2000)["spikes"]) == pytest.approx(137, abs=1)
    assert sum(sim[f"m{k}"] for k in range(4)).item() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(("method", "order"), [("rosenbrock", 3), ("crank_nicolson", 2), ("backward_euler", 1)])
def test_coupled_states_have_their_methods_order(method, order):
    model = nd.parse(f"""
        dv/dt = (o * (50 mV - v) - 70 mV - v) / ms
        opening = 2/ms * exp(v / 40 mV)
        dc/dt = o/ms - opening * c
        do/dt = opening * c - o/ms - o^2/ms + x/ms
        dx/dt = o^2/ms - x/ms
        c(0) = 1
        method: {method}
    """)

    def slopes(t, s):
        v, c, o, x = s
        flow = 2 * np.exp(v / 40) * c - o
        return [o * (50 - v) - 70 - v, -flow, flow - o**2 + x, o**2 - x]

    expected, errors = solve_ivp(slopes, (0, 2), [0, 1, 0, 0], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1], []
    for dt in (0.004, 0.002):
        sim = model.build(params={"dt": dt})
        sim.run(2)
        errors.append(np.abs(([sim[name][0] for name in "vcox"] - expected) / [50, 1, 1, 1]).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("method", STIFF)
def test_a_saturating_pump_settles_on_its_steady_state(method):
    sim = build(f"dca/dt = 1 uM/ms - 10 uM/ms * ca / (ca + 0.1 uM)\nca(0) = 5 uM\nmethod: {method}")
    assert sim.run(50)["ca"].values.min() > 0 and sim["ca"][0] * 1000 == pytest.approx(0.1 / 9, rel=1e-9)


@pytest.mark.conformance
def test_rosenbrock_on_robertsons_reactions_in_long_steps():
    sim = build("""
        dt = 0.5
        dx/dt = -0.04*x + 1e4*y*z
        dy/dt = 0.04*x - 1e4*y*z - 3e7*y^2
        dz/dt = 3e7*y^2
        x(0) = 1
        method: rosenbrock
    """)
    sim.run(40)
    found = [sim[name][0] for name in "xyz"]
    np.testing.assert_allclose(found, [0.7158271, 9.185535e-6, 0.2841637], rtol=1e-3)
    assert sum(found) == pytest.approx(1, abs=1e-12)


def test_rosenbrock_on_a_relaxation_oscillator():
    x = build("dt = 0.01\ndx/dt = y\ndy/dt = 1000 * ((1 - x^2)*y - x)\nx(0) = 2\nmethod: rosenbrock").run(6)["x"]
    slopes, zero = lambda t, s: [s[1], 1000 * ((1 - s[0] ** 2) * s[1] - s[0])], lambda t, s: s[0]
    (expected,) = solve_ivp(slopes, (0, 6), [2, 0], "Radau", events=zero, rtol=1e-8).t_events
    np.testing.assert_allclose(x.t[1:][np.diff(x.values[:, 0] > 0)], expected, atol=0.03)


@pytest.mark.parametrize("block", ["", "/ (1 + 0.28 * exp(-post.v / 16 mV))"], ids=["ampa", "nmda"])
@pytest.mark.parametrize("method", ["crank_nicolson", "backward_euler"])
def test_a_summed_conductance_stays_below_its_reversal_potential(method, block):
    model = nd.parse(DENDRITE.format(dt=0.1, method=method, block=block))
    for weight in (10, 20, 100, 10_000):
        result, heard = run_and_listen(model.build(params={"weight": weight}), 30)
        v = result["v"].values
        assert all("crank_nicolson makes cell.v ring" in message for message in heard)
        assert v.min() >= -65 and -45 < v.max() <= 0


@pytest.mark.parametrize("method", ["rosenbrock", "crank_nicolson", "backward_euler"])
def test_a_junction_stronger_than_a_step_can_follow_is_stable_and_says_so(method):
    model = nd.parse(f"""
        g = 10 nS
        population cells[2]:
            I = 0 pA
            10 pF dv/dt = -1 nS * v + I + 30 pA * i
            method: {method}
        projection gap from cells to cells:
            connect: all
            post.I += g * (pre.v - post.v)
    """)
    sim = model.build()
    sim.run(300)
    np.testing.assert_allclose(sim["v"], 15 + np.array([-15, 15]) / 21, rtol=1e-9)
    sim = model.build(params={"g": 500})
    with pytest.warns(nd.ModelWarning, match="a junction is too strong for cells.v"):
        sim.run(5000)
    np.testing.assert_allclose(sim["v"], 15 + np.array([-15, 15]) / 1001, rtol=1e-6)


@pytest.mark.parametrize("cell", ["", "morphology: cable(length = 300 um, diameter = 2 um, compartments = 3)"])
def test_a_voltage_clamp_does_not_ring(cell):
    v = build(f"""
        dt = 0.025 ms
        population cell[1]:
            {cell}
            I = ((-20 mV if t >= 5 ms else -65 mV) - v) / 0.001 Mohm * {"(comp == 0)" if cell else 1}
            6 pF dv/dt = 0.6 nS * (-65 mV - v) + I {"+ axial(v, 100 ohm*cm)" if cell else ""}
            v(0) = -65 mV
            method: crank_nicolson
        record cell.v
    """).run(8)["v"]
    np.testing.assert_allclose(v.values.reshape(len(v.t), -1)[201:, 0], -20, atol=0.01)


def test_izhikevich_at_the_papers_step_is_no_worse_than_euler():
    model = nd.parse("dt = 1 ms\nuse Izhikevich(I_e = 10)")
    fast, chattering = (model.build(params=p).run(1000) for p in ({"a": 0.1, "d": 2}, {"c": -50, "d": 2}))
    assert fast["u"].values.max() < 1 and len(fast["spikes"]) >= 110 and len(chattering["spikes"]) >= 75


def test_a_slope_factor_of_0_and_an_infinite_period_give_their_limits():
    times = build("use AdEx(I_e = 1000 pA, Δ_T = 0 mV)").run(40)["spikes"].t
    np.testing.assert_allclose(times, [8.8, 18.9, 30.8], atol=0.25)  # NEST's aeif_psc_delta
    sim = build("T = 1 ms\npopulation cell[1]:\n threshold: t % T < 0.25 ms", params={"T": np.inf})
    assert sim.run(1)["spikes"].t.tolist() == [0.1, 0.2]


def test_the_same_bits_across_threads_and_checkpoints(here):
    model = nd.load(DATA / "stiff.nd")
    sim = model.build("c")
    sim.run(7.3)
    sim.save("state.nc")
    other = model.build(threads=3)
    other.restore("state.nc")
    assert outcome(other, 0.1, 9.9) == outcome(sim, 10)


@pytest.mark.conformance
@pytest.mark.parametrize("precision", ["double", "single"])
def test_every_stiff_feature_agrees_with_a_fine_step(precision):
    model = nd.load(DATA / "stiff.nd")
    coarse, fine = model.build(precision=precision).run(6), model.build("c", params={"dt": 0.005}).run(6)
    assert len(coarse["spikes"]) == pytest.approx(len(fine["spikes"]), abs=3) and len(fine["spikes"]) > 50
    for name in ("forked.v", "ca", "open"):
        expected = fine[name].values[::10]
        assert np.abs(coarse[name].values - expected)[2:].max() < 0.05 * np.ptp(expected)


def test_explain_shows_the_loop_and_its_numbers(here):
    (here / "pump.nd").write_text("dt = 1\nduration = 9\ndx/dt = 1 - 10*x / (x + 0.1)\nx(0) = 1\nmethod: rosenbrock")
    text = neurodsl("explain", "pump.nd").stdout
    assert "A loop cuts the step into substeps" in text and "while (" in text and "0.0111" in text


@pytest.mark.parametrize("method", ["backward_euler", "crank_nicolson", "rosenbrock"])
def test_a_junction_keeps_the_charge_and_does_not_slow_cells_that_move_together(method):
    sim = build(f"""
        population cells[2]:
            I = 0 pA
            C = 10 pF + 90 pF * i
            C dv/dt = I + C * 1 mV/ms
            v(0) = 110 mV * (i == 0)
            method: {method}
        projection gap from cells to cells:
            connect: all where pre.i != post.i
            post.I += 45 nS * (pre.v - post.v)
    """)
    sim.run(20)
    np.testing.assert_allclose(sim["v"], 10 + 20, rtol=1e-12)


@pytest.mark.parametrize("method", ["backward_euler", "exponential_midpoint"])
def test_the_overshoot_of_a_spike_does_not_reach_the_other_states(method):
    w = build(f"""
        281 pF dv/dt = -30 nS * (v + 70.6 mV) + 60 pA * exp((v + 50.4 mV) / 2 mV) - w + 1 nA
        144 ms dw/dt = 4 nS * (v + 70.6 mV) - w
        v(0) = -70.6 mV
        threshold: v > 20 mV
        reset: v = -70.6 mV; w += 80.5 pA
        method: {method}
    """).run(1000)["cell.w"]
    assert np.diff(w.values[:, 0]).max() == pytest.approx(80.5, abs=0.5)
