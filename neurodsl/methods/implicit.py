"""`crank_nicolson` and `backward_euler`.

The membrane equation is split as dv/dt = a v + b + k·axial(v). With h = dt for backward Euler, and dt/2 for
Crank–Nicolson, the change δ of v over h solves

    (1/h − a)/k · δ − axial(δ) = (a v + b)/k + axial(v),

and Crank–Nicolson then goes twice as far. The other states are gates, which take exponential steps with v
frozen. Crank–Nicolson gives them half a step before the membrane and half a step after it, in reverse order.
That symmetric splitting is of second order, and leaves every state at the same time.
"""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from neurodsl.algebra.linear import linear_parts
from neurodsl.ir import functions
from neurodsl.ir.builtins import NEXT_TIME, TIME, Refractory, Time
from neurodsl.ir.expressions import ONE, ZERO, Expr, call, named, number
from neurodsl.ir.graph import find, substitute, walk
from neurodsl.ir.linearity import is_linear
from neurodsl.ir.updates import Axial, Cable, Method, SplitUpdate, System, UnlessHeld
from neurodsl.ir.variables import Reference, Variable, variables_in
from neurodsl.methods.common import exponential_step, rates_of, require_added_noise, without_axial_current
from neurodsl.support.source import Span

_IMMOVABLE = number(1e30)  # a diagonal that holds its compartment still


class Implicit(Method):
    is_for_stiff_equations = True
    takes_noise = True
    solves_cables = True
    is_centred: ClassVar[bool]  # whether it takes the membrane's slope in the middle of the step, or at its end

    def check(self, system: System, span: Span) -> None:
        for state in system.states:
            require_added_noise(self, system, state, span)

    def step(self, system: System, h: Expr) -> SplitUpdate:
        return _split_step(system, h, self.is_centred)


class BackwardEuler(Implicit):
    """Of first order, for compartmental cells. It damps the fastest modes, so it never rings."""

    name = "backward_euler"
    order = 1
    description = "Backward Euler takes the membrane's slope at the step's end."
    is_centred = False


class CrankNicolson(Implicit):
    """Of second order, for compartmental cells (Crank and Nicolson 1947; Hines 1984)."""

    name = "crank_nicolson"
    order = 2
    description = (
        "Crank–Nicolson takes the membrane's slope in the middle of the step, with half a step of the gates before "
        "and after."
    )
    is_centred = True


def _membranes(states: Sequence[Variable]) -> list[Variable]:
    """The states to solve for: those with an axial current, or else the one most linked to the others."""
    if cables := [state for state in states if find(Axial, state.rate)]:
        return cables
    readers = [other for state in states for other in variables_in(state.rate) if other is not state]
    links = {state: readers.count(state) + len(set(variables_in(state.rate)) & set(states)) for state in states}
    return sorted(states, key=lambda state: (-links[state], state.equation.start if state.equation else 0))[:1]


def _gate_step(gate: Variable, rate: Expr, h: Expr) -> Expr:
    if is_linear(rate, {gate.at()}):
        return exponential_step(gate, rate, h)
    return gate.at() + h * substitute(rate, {gate.at(): gate.at() + number(0.5) * h * rate})


def _slope(rate: Expr, v: Expr) -> Expr:
    """The a of a v + b. A rate that is not linear, as with a magnesium block, gives a difference quotient."""
    if is_linear(rate, {v}):
        return linear_parts(rate, [v])[0][0]
    nudge = named("nudge", number(1e-4) * (call(functions.ABS, v) + number(0.01)))
    return (substitute(rate, {v: v + nudge}) - rate) / nudge


def _sweep(system: System, steps: Mapping[Variable, Expr], time: Expr, label: str) -> dict[Reference, Expr]:
    """Each state in turn, seeing those before it as already advanced."""
    values: dict[Reference, Expr] = {}
    for state, step in steps.items():
        values[state.at()] = system.advanced(state, substitute(step, values | {TIME: time}), label)
    return values


def _split_step(system: System, dt: Expr, is_centred: bool) -> SplitUpdate:
    rates, voltages = rates_of(system), _membranes(system.states)
    h = named("half_dt", number(0.5) * dt) if is_centred else dt
    steps = {gate: _gate_step(gate, rates[gate], h) for gate in system.states if gate not in voltages}
    quarter = number(0.25) * dt
    before = _sweep(system, steps, TIME + quarter, "half") if is_centred else {}
    after = _sweep(system, dict(reversed(steps.items())), NEXT_TIME - quarter if is_centred else NEXT_TIME, "next")
    middle = before | {TIME: named("t_middle", TIME + h) if is_centred else NEXT_TIME}

    cables = []
    for state in voltages:
        v, axial = state.at(), next(iter(find(Axial, rates[state])), None)
        local = named(f"d{state.name}_dt", without_axial_current(rates[state]), state.equation)
        a = _slope(local, v)
        if axial is None:
            before[v] = system.advanced(state, substitute(v + dt * local / (ONE - h * a), middle))
            continue
        (k,), _ = linear_parts(rates[state], [axial])
        diagonal, right_side = (substitute(part / k, middle) for part in (ONE / h - a, local))
        if state in system.held:
            diagonal, right_side = UnlessHeld(diagonal, _IMMOVABLE), UnlessHeld(right_side, ZERO)
        diagonal, right_side = named(f"{state.name}_diagonal", diagonal), named(f"{state.name}_right_side", right_side)
        cables.append(Cable(state, axial, diagonal, right_side, is_centred))
    return SplitUpdate(before, cables, after, _known_ahead(before, [cable.state for cable in cables]))


def _known_ahead(before: dict[Reference, Expr], cables: list[Variable]) -> dict[Reference, Expr]:
    """A gate's first half step has the rates of the last step's second half, unless something came between."""

    def qualifies(gate: Variable, value: Expr) -> bool:
        moving = [variable for variable in variables_in(value) if variable.changes]
        timeless = not any(isinstance(node, UnlessHeld | Time | Refractory) for node in walk(value))
        own = all((variable is gate or variable in cables) and not variable.assigned for variable in moving)
        return timeless and own and not set(cables).isdisjoint(moving)

    return {leaf: value for leaf, value in before.items() if qualifies(leaf.variable, value)}
