"""What each method of the registry derives, evaluated in Python. A new method is tested here without a new line."""

import math

import numpy as np
import pytest
from helpers import ROOT
from scipy.integrate import solve_ivp
from stages import checked

import neurodsl as nd
from neurodsl.ir.builtins import NEXT_TIME, TIME
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import number
from neurodsl.ir.graph import substitute
from neurodsl.ir.updates import SplitUpdate
from neurodsl.methods.registry import METHODS

# Each equation is linear in its own state, as gates and membranes are, and the system is not.
SYSTEM = "dt = 1\ndx/dt = -x * y + cos(t)\ndy/dt = x^2 - y\n"
APPROXIMATE = [name for name, method in METHODS.items() if math.isfinite(method.order)]


def advance(method, text, start, h, steps):
    system = checked(text).populations[0].system
    update = method.step(system, number(h))
    parts = [update.before, update.after] if isinstance(update, SplitUpdate) else [update.values]
    values = dict(zip(system.states, map(float, start), strict=True))
    for step in range(steps):
        clock = {TIME: number(step * h), NEXT_TIME: number((step + 1) * h)}
        for part in parts:
            values |= {target.variable: evaluate(substitute(value, clock), values) for target, value in part.items()}
    return np.array(list(values.values()))


@pytest.mark.parametrize("name", APPROXIMATE)
def test_a_method_has_the_order_that_it_declares(name):
    def slope(t, s):
        return [-s[0] * s[1] + np.cos(t), s[0] ** 2 - s[1]]

    truth = solve_ivp(slope, (0, 1), [1, 0.5], method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    coarse, fine = (np.linalg.norm(advance(METHODS[name], SYSTEM, [1, 0.5], 1 / n, n) - truth) for n in (40, 80))
    assert np.log2(coarse / fine) == pytest.approx(METHODS[name].order, abs=0.1)


@pytest.mark.parametrize("name", METHODS)
def test_just_the_methods_for_stiff_equations_survive_a_fast_decay(name):
    (x,) = advance(METHODS[name], "dt = 1\ndx/dt = 1000 * (1 - x)", [0], 1, 10)
    assert (abs(x - 1) <= 1) == METHODS[name].is_for_stiff_equations


@pytest.mark.parametrize("name", METHODS)
def test_a_model_can_ask_for_it_and_the_manual_lists_it(name):
    text = f"dt = 1\ndx/dt = -x\nmethod: {name}"
    assert checked(text).populations[0].method is METHODS[name]
    assert f"`{name}`" in (ROOT / "docs" / "language.md").read_text()
    if not METHODS[name].takes_noise:
        with pytest.raises(nd.ModelError, match=f"{name} cannot integrate noise"):
            checked(text.replace("-x", "-x + noise()"))
