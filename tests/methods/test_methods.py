"""Integration against closed forms and SciPy."""

import numpy as np
import pytest
from helpers import build
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import neurodsl as nd


@pytest.mark.parametrize(
    ("method", "order"),
    [("euler", 1), ("midpoint", 2), ("heun", 2), ("rk4", 4), ("exponential_euler", 1), ("exponential_midpoint", 2)],
)
def test_order_of_convergence(method, order):
    model = nd.parse(f"dt = 0.1\ndx/dt = -x*y + cos(t)\ndy/dt = x^2 - y\nx(0) = 1\ny(0) = 0.5\nmethod: {method}")
    truth = solve_ivp(
        lambda t, s: [-s[0] * s[1] + np.cos(t), s[0] ** 2 - s[1]], (0, 2), [1, 0.5], rtol=1e-13, atol=1e-14
    )
    errors = []
    for dt in (0.02, 0.01):
        sim = model.build(params={"dt": dt})
        sim.run(2)
        errors.append(np.hypot(sim["x"][0] - truth.y[0, -1], sim["y"][0] - truth.y[1, -1]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


def test_exact_with_equal_time_constants_written_so_or_set_later():
    sim = build("τ = 10 ms\nτ_g = 10 ms\nτ dv/dt = -v + g\nτ_g dg/dt = -g\ng(0) = 1\nmethod: exact")
    for tau in (10, 4):
        sim["τ"] = sim["τ_g"] = tau
        sim.reset()
        v = sim.run("50 ms")["v"]
        np.testing.assert_allclose(v.values[:, 0], v.t / tau * np.exp(-v.t / tau), atol=1e-13)


def test_exact_on_a_damped_oscillator():
    x = build("dt = 0.5\ndx/dt = y\ndy/dt = -4*x - 0.2*y\nx(0) = 1").run(50)["x"]
    omega = np.sqrt(3.99)
    expected = np.exp(-0.1 * x.t) * (np.cos(omega * x.t) + 0.1 / omega * np.sin(omega * x.t))
    np.testing.assert_allclose(x.values[:, 0], expected, atol=1e-12)


@pytest.mark.parametrize("method", ["exact", "exponential_euler", "exponential_midpoint"])
def test_a_constant_rate(method):
    sim = build(f"dx/dt = 10 Hz\nx(0) = 0\nk = 0 Hz\ndy/dt = 10 Hz - k*y\nmethod: {method}")
    sim.run("100 ms")
    assert sim["x"][0] == pytest.approx(1, abs=1e-12) and sim["y"][0] == pytest.approx(1, abs=1e-12)


def test_exact_with_coefficients_for_each_neuron_and_step():
    sim = build("""
        dt = 0.25
        population fixed[70]:
            a = uniform(0.1, 30) per neuron
            dx/dt = -a*x + y + 1
            dy/dt = -2*y + x/a
            y(0) = 1
        population fed[1]:
            g = input()
            dx/dt = -g*x + y + 1
            dy/dt = -2*y + x/g
            y(0) = 1
            method: exact
    """)

    def after(a, state, time):
        return expm(np.array([[-a, 1, 1], [1 / a, -2, 0], [0, 0, 0]]) * time) @ state

    first = sim["a"]
    sim.run(1, inputs={"g": [1, 1, 3, 3]})
    np.testing.assert_allclose(sim["fed.x"], after(3, after(1, [0, 1, 1], 0.5), 0.5)[0], rtol=1e-12)
    sim["a"] = second = first[::-1]
    sim.run(1, inputs={"g": 1})
    expected = [after(b, after(a, [0, 1, 1], 1), 1)[0] for a, b in zip(first, second, strict=True)]
    np.testing.assert_allclose(sim["fixed.x"], expected, rtol=1e-11)


@pytest.mark.parametrize("method", ["exact", "rk4"])
def test_a_held_state_is_a_constant_in_the_other_equations(method):
    text = "dt = 0.01\ndv/dt = 100 - w\ndw/dt = v - w\nthreshold: t == 1\nreset: v = 2\n"
    text += f"refractory: 3, hold v\nmethod: {method}"
    result = build(text).run(5)
    v, w = result["v"].values[:, 0], result["w"].values[:, 0]
    assert (v[100:401] == 2).all() and v[401] != 2
    assert w[400] == pytest.approx(2 + (w[100] - 2) * np.exp(-3), rel=1e-8)


def test_a_neuron_that_only_approaches_its_threshold_never_fires():
    sim = build("""
        population cells[500]:
            τ = uniform(2 ms, 30 ms) per neuron
            τ dv/dt = -(v + 65 mV) + 10 mV
            v(0) = -65 mV
            threshold: v > -55 mV
    """)
    assert len(sim.run("2 s")["spikes"]) == 0


def test_removable_singularities_give_their_limits():
    sim = build(
        """
        α(u) = 0.1*(u + 40)/(1 - exp(-(u + 40)/10))
        at_the_pole = α(-40)
        population cells[7]:
            v = 0 per neuron
            V0 = -40
            textbook = 0.1*(v + 40)/(1 - exp(-(v + 40)/10))
            expanded = (0.1*v + 4)/(1 - exp(-0.1*v - 4))
            inverted = (exp((v - V0)/10) - 1)*10/(v - V0)
            sinc = sin(v - V0)/(v - V0)
            dx/dt = textbook + expanded + α(v) - 0*x^2
            dy/dt = inverted + sinc - 0*y^2
    """,
        params={"dt": 1},
    )
    offsets = np.array([0, 1e-13, -1e-9, 1e-5, -0.3, 5, 60])
    sim["v"] = -40 + offsets
    u = (sim["v"] + 40) / 10
    with np.errstate(invalid="ignore"):
        expected, inverted = np.where(u == 0, 1, -u / np.expm1(-u)), np.where(u == 0, 1, np.expm1(u) / u)
    sim.run(1)
    assert sim["at_the_pole"] == 1
    for name in ("textbook", "expanded"):
        np.testing.assert_allclose(sim[name], expected, rtol=1e-13)
    np.testing.assert_allclose(sim["x"], 3 * expected, rtol=1e-13)
    np.testing.assert_allclose(sim["y"], inverted + np.sinc(10 * u / np.pi), rtol=1e-13)


def test_noise_has_its_variance_at_any_step():
    model = nd.parse("population cells[20000]:\n σ = 2 mV/ms^0.5\n dx/dt = σ * noise()\n dy/dt = σ * noise()")
    for dt in (1, 0.05):
        sim = model.build(params={"dt": dt})
        sim.run("10 ms")
        assert sim["x"].var() == pytest.approx(40, rel=0.04)
        assert abs(np.corrcoef(sim["x"], sim["y"])[0, 1]) < 0.03


@pytest.mark.parametrize(("method", "mean"), [("euler", 1), ("heun", np.exp(0.125))])
def test_ito_and_stratonovich(method, mean):
    sim = build(f"dt = 0.005\npopulation cells[40000]:\n dx/dt = 0.5*x*noise()\n x(0) = 1\n method: {method}")
    sim.run(1)
    assert sim["x"].mean() == pytest.approx(mean, abs=0.012)


def test_an_unstable_method_names_the_variable_the_neuron_and_the_time():
    sim = build(
        "dt = 1 ms\npopulation cells[100]:\n τ = 0.01 ms if i == 77 else 5 ms\n dv/dt = -v/τ\n v(0) = 1\n method: euler"
    )
    words = r"cells\.v became infinite in neuron 77 at t = 155 ms\n.*smaller dt"
    with pytest.warns(nd.ModelWarning, match="unstable"), pytest.raises(nd.SimulationError, match=words):
        sim.run("1 s")


def test_an_infinite_parameter_does_not_spread_silently():
    sim = build("dt = 1\nk = 1\ndx/dt = k\nmethod: euler")
    sim["k"] = np.inf
    with pytest.raises(nd.SimulationError, match="became infinite"):
        sim.run(3)
