"""`crank_nicolson` and `backward_euler`.

The membrane equation is split as dv/dt = a v + b + k·axial(v). With h = dt for backward Euler, and dt/2 for
Crank–Nicolson, the change δ of v over h solves

    (1/h − a)/k · δ − axial(δ) = (a v + b)/k + axial(v),

and Crank–Nicolson then goes twice as far. The other states are gates, which take exponential steps with v
frozen. Crank–Nicolson gives them half a step before the membrane and half a step after it, in reverse order.
That symmetric splitting is of second order, and leaves every state at the same time.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from neurodsl.algebra.symbolic import linear_parts
from neurodsl.ir.expressions import NEXT_TIME, ONE, TIME, ZERO, Expr, named, number, substitute, walk
from neurodsl.ir.linearity import axial_currents, coefficients, membranes
from neurodsl.ir.model import Variable, variables_in
from neurodsl.methods.exact import exponential_step, rates_of, unless_held

_IMMOVABLE = number(1e30)  # a diagonal that holds its compartment still


@dataclass(frozen=True)
class Cable:
    state: Variable
    axial: Expr
    diagonal: Expr
    right_side: Expr


@dataclass(frozen=True)
class ImplicitStep:
    """`before` and the cables come from the values at t. `after` reads `before` and the solved cables."""

    before: dict[Expr, Expr]
    cables: list[Cable]
    after: dict[Expr, Expr]
    ahead: dict[Expr, Expr]  # the entries of `before` that depend on nothing but their gate and the cables


def _gate_step(gate: Variable, rate: Expr, h: Expr) -> Expr:
    if coefficients(rate, {gate.at()}) is not None:
        return exponential_step(gate, rate, h)
    return gate.at() + h * substitute(rate, {gate.at(): gate.at() + number(0.5) * h * rate})


def _slope(rate: Expr, v: Expr) -> Expr:
    """The a of a v + b. A rate that is not linear, as with a magnesium block, gives a difference quotient."""
    if coefficients(rate, {v}) is not None:
        return linear_parts(rate, [v])[0][0]
    nudge = named("nudge", number(1e-4) * (Expr("abs", v) + number(0.01)))
    return (substitute(rate, {v: v + nudge}) - rate) / nudge


def _sweep(steps: Mapping[Variable, Expr], time: Expr, label: str, held: Collection[Variable]) -> dict[Expr, Expr]:
    """Each state in turn, seeing those before it as already advanced."""
    values: dict[Expr, Expr] = {}
    for state, step in steps.items():
        value = substitute(step, values | {TIME: time})
        values[state.at()] = named(
            f"{state.name}_{label}", unless_held(value, state.at()) if state in held else value, state.equation
        )
    return values


def implicit_step(states: list[Variable], method: str, dt: Expr, held: Collection[Variable]) -> ImplicitStep:
    rates, centred = rates_of(states), method == "crank_nicolson"
    voltages, h = membranes(states), named("half_dt", number(0.5) * dt) if centred else dt
    steps = {gate: _gate_step(gate, rates[gate], h) for gate in states if gate not in voltages}
    quarter = number(0.25) * dt
    before = _sweep(steps, TIME + quarter, "half", held) if centred else {}
    after = _sweep(dict(reversed(steps.items())), NEXT_TIME - quarter if centred else NEXT_TIME, "next", held)
    middle = before | {TIME: named("t_middle", TIME + h) if centred else NEXT_TIME}

    cables = []
    for state in voltages:
        v, (axial, *_) = state.at(), [*axial_currents(rates[state]), None]
        local = named(f"d{state.name}_dt", substitute(rates[state], {axial: ZERO} if axial else {}), state.equation)
        a = _slope(local, v)
        if axial is None:
            value = substitute(v + dt * local / (ONE - h * a), middle)
            before[v] = named(f"{state.name}_next", unless_held(value, v) if state in held else value, state.equation)
            continue
        (k,), _ = linear_parts(rates[state], [axial])
        diagonal, right_side = (substitute(part / k, middle) for part in (ONE / h - a, local))
        if state in held:
            diagonal, right_side = unless_held(diagonal, _IMMOVABLE), unless_held(right_side, ZERO)
        cables.append(
            Cable(
                state, axial, named(f"{state.name}_diagonal", diagonal), named(f"{state.name}_right_side", right_side)
            )
        )
    return ImplicitStep(before, cables, after, _known_ahead(before, [cable.state for cable in cables]))


def _known_ahead(before: dict[Expr, Expr], cables: list[Variable]) -> dict[Expr, Expr]:
    """A gate's first half step has the rates of the last step's second half, unless something came between."""

    def qualifies(gate: Variable, value: Expr) -> bool:
        moving = [variable for variable in variables_in(value) if variable.changes]
        timeless = not any(
            node.op == "unless_held" or (node.op == "builtin" and node.data[0] != "i") for node in walk(value)
        )
        own = all((variable is gate or variable in cables) and not variable.assigned for variable in moving)
        return timeless and own and not set(cables).isdisjoint(moving)

    return {leaf: value for leaf, value in before.items() if qualifies(leaf.data[0], value)}
