"""Equations that must be solved for their highest derivative, against closed forms."""

import numpy as np
import pytest
from stages import checked

import neurodsl as nd
from neurodsl.ir.evaluation import evaluate

SYSTEM = """
dt = 0.01 ms
τ = 2 ms
ω = 1.5/ms
ζ = 0.2

τ dv/dt + v = 12 mV

d²x/dt² + 2*ζ*ω dx/dt + ω^2 * x = 0
x(0) = 1 um

d^2y/dt^2 = -ω^2 * y
dy/dt(0) = 3 um/ms

d^3z/dt^3 = 6/ms^3

(1 + u) * τ du/dt - 1 = 0

dswept/dt = y * dy/dt
"""


def test_against_closed_forms():
    result = nd.parse(SYSTEM).build().run(10)
    t = result["cell.v"].t
    damped = 1.5 * np.sqrt(1 - 0.2**2)
    expected = {
        "v": 12 * (1 - np.exp(-t / 2)),
        "x": np.exp(-0.3 * t) * (np.cos(damped * t) + 0.3 / damped * np.sin(damped * t)),
        "y": 2 * np.sin(1.5 * t),
        "dy_dt": 3 * np.cos(1.5 * t),
        "z": t**3,
        "u": np.sqrt(1 + t) - 1,
        "swept": 2 * np.sin(1.5 * t) ** 2,
    }
    for name, values in expected.items():
        assert result[f"cell.{name}"].values[:, 0] == pytest.approx(values, abs=1e-7), name


def test_a_bouncing_ball_changes_its_slope_in_a_reset():
    text = "dt = 0.001\nduration = 6\nd^2h/dt^2 = -2\nh(0) = 1\nthreshold: h < 0 and dh/dt < 0\nreset: dh_dt = -dh/dt"
    model = nd.parse(text)
    assert model.build().run(6)["cell.spikes"].t == pytest.approx([1, 3, 5], abs=0.01)
    assert "dh_dt" in str(model.explain(plain=True))


@pytest.mark.parametrize(
    "line",
    [
        "2 dv/dt + v = 7",
        "v + 2*dv/dt = 7",
        "2*(dv/dt) = 7 - v",
        "dv/dt * 2 = 7 - v",
        "dv/dt / 0.5 + v - 7 = 0",
        "-2 dv/dt - v = -7",
        "3 dv/dt + v = 7 + dv/dt",
        "2 * (dv/dt + v/2) = 7",
    ],
)
def test_each_arrangement_gives_the_same_slope(line):
    model = checked(line)
    (v,) = model.populations[0].integrated
    assert evaluate(v.rate, model.values | {v: 3.0}) == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("(dv/dt)^2 = v", "cannot be solved for dv/dt"),
        ("sin(dv/dt) + v = 0", "cannot be solved for dv/dt"),
        ("dv/dt + v = dv/dt", "the factor of dv/dt is 0"),
        ("d^2x/dt = -x", "write d^2x/dt^2"),
        ("d^2x/dt^2 = -x\ndx/dt = 1", "x is defined twice"),
        ("dv/dt + v = uniform()", "noise()"),
        ("τ = 1 ms\nτ dv/dt + v = 1 pA\nv(0) = 1 mV", "the left side is a voltage, but the right side is a current"),
        ("d^2x/dt^2 = -x/ms^2\nx(0) = 1 mV\ndx/dt(0) = 1 mV", "give it in mV/ms"),
    ],
)
def test_what_cannot_be_solved_is_refused(text, words):
    with pytest.raises(nd.ModelError) as caught:
        checked(text)
    assert words in str(caught.value)


def test_a_quotient_of_defined_names_is_still_a_quotient():
    model = checked("dt = 0.5\ndx = 3\ndv/dt = dx/dt")
    assert evaluate(model.populations[0].integrated[0].rate, model.values) == 6
