"""`crank_nicolson` and `backward_euler`.

The membrane equation is split as dv/dt = a v + b + k·axial(v). With h = dt for backward Euler, and dt/2 for
Crank–Nicolson, the change δ of v over h solves

    (1/h − a)/k · δ − axial(δ) = (a v + b)/k + axial(v),

and Crank–Nicolson then goes twice as far. The other states take their steps with v frozen: a gate its exponential
step, and coupled states one step together. Crank–Nicolson gives them half a step before the membrane and half a step
after it, in reverse order. That symmetric splitting is of second order, and leaves every state at the same time.

Where a·dt < −2, Crank–Nicolson overshoots the membrane's equilibrium, and rings about it. So 1/h − a is raised to
−2a, with which the step ends on the equilibrium. That is needed after a jump, as a synapse or a clamp makes. A gated
conductance moves the equilibrium smoothly, and the plain step follows that better, so it counts only from a·dt < −10.
"""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

from neurodsl.algebra.derivatives import chord_slope, finite_derivative
from neurodsl.algebra.linear import linear_parts
from neurodsl.ir.builtins import NEXT_TIME, TIME, Refractory, Time
from neurodsl.ir.conditions import larger, less, smaller
from neurodsl.ir.expressions import ONE, ZERO, Expr, If, Multiply, named, number
from neurodsl.ir.graph import containing, find, substitute, substitute_all, walk
from neurodsl.ir.linearity import is_linear
from neurodsl.ir.updates import Axial, Cable, Guard, Method, SplitUpdate, System, UnlessHeld
from neurodsl.ir.variables import Reference, Variable, variables_in
from neurodsl.methods.common import drifts_of, rates_of, require_added_noise, without_axial_current
from neurodsl.methods.coupling import exchanging, feedback_groups, is_voltage, tight_groups
from neurodsl.methods.rosenbrock import advance_together
from neurodsl.methods.splitting import junction_guards, junction_slope, split_guards
from neurodsl.methods.substeps import linearised_step
from neurodsl.support import units
from neurodsl.support.source import Span

_IMMOVABLE = number(1e30)  # a diagonal that holds its compartment still
_STEEPEST = 0.5  # h · a, up to which a step follows the membrane's tangent


class Implicit(Method):
    is_for_stiff_equations = True
    takes_noise = True
    solves_cables = True
    joins_sums = True
    is_centred: ClassVar[bool]  # whether it takes the membrane's slope in the middle of the step, or at its end

    def check(self, system: System, span: Span) -> None:
        for state in system.states:
            require_added_noise(self, system, state, span)

    def step(self, system: System, h: Expr) -> SplitUpdate:
        return _split_step(system, h, self.is_centred)

    def guards(self, system: System, h: Expr) -> list[Guard]:
        membranes, groups = _partition(system)
        apart = [*groups, *([state] for state in membranes)]
        return [*junction_guards(system, h), *split_guards(self, system, apart, h)]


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


class _Partition(NamedTuple):
    """A substance that both diffuses and reacts is no membrane: its reactions are in its group, and its cable has the
    diffusion alone. Each of the two conserves it."""

    membranes: list[Variable]
    groups: list[list[Variable]]  # the other states


def _partition(system: System) -> _Partition:
    rates = drifts_of(system)
    bound = exchanging(rates)
    if cables := [state for state in system.states if find(Axial, state.rate)]:
        pumped = {s for s in cables if s.dimension == units.CONCENTRATION and not is_linear(rates[s], {s.at()})}
        membranes = [state for state in cables if is_voltage(state) or state not in bound | pumped]
    else:
        ranked = _by_links(system.states)
        membranes = [state for state in ranked if state not in bound and (state is ranked[0] or is_voltage(state))][:1]
    return _Partition(membranes, tight_groups({state: rate for state, rate in rates.items() if state not in membranes}))


def _by_links(states: Sequence[Variable]) -> list[Variable]:
    """The one that is most linked to the others comes first."""
    readers = [other for state in states for other in variables_in(state.rate) if other is not state]
    links = {state: readers.count(state) + len(set(variables_in(state.rate)) & set(states)) for state in states}
    return sorted(states, key=lambda state: (-links[state], state.equation.start if state.equation else 0))


def _sweep(system: System, steps: Sequence[Mapping[Variable, Expr]], time: Expr, label: str) -> dict[Reference, Expr]:
    """Each group in turn, seeing those before it as already advanced."""
    values: dict[Reference, Expr] = {}
    for group in steps:
        advanced = substitute_all(list(group.values()), values | {TIME: time})
        values |= {x.at(): system.advanced(x, value, label) for x, value in zip(group, advanced, strict=True)}
    return values


def _without_gated_currents(system: System, state: Variable, rate: Expr) -> Expr:
    feedback = next(group for group in feedback_groups(drifts_of(system)) if state in group)
    gated = containing([rate], {gate.at() for gate in feedback if gate is not state}.__contains__)
    driven = containing([rate], lambda node: node is state.at())
    products = [node for node in find(Multiply, rate) if node in driven]
    return substitute(rate, {node: ZERO for node in products if (gated - driven).intersection(node.operands)})


def _ringing_bound(system: System, state: Variable, rate: Expr, a: Expr, h: Expr) -> Expr:
    """The least 1/h − a at which Crank–Nicolson does not ring. A junction's source moves too, and so counts more."""
    ungated = _without_gated_currents(system, state, rate)
    sudden = a if ungated is rate else finite_derivative(ungated, state.at())
    bound = number(-2) * sudden - junction_slope(system, state, sudden)
    return bound if ungated is rate else larger(bound, number(-2) * a - number(4) / h)


def _point_step(system: System, state: Variable, rate: Expr, dt: Expr, is_centred: bool) -> Expr:
    def change(length: Expr, f: Expr, a: Expr) -> Expr:
        if not is_centred:
            return length * f / (ONE - length * a)
        half = named("half_dt", number(0.5) * length)
        return length * f / larger(ONE - half * a, half * _ringing_bound(system, state, rate, a, half))

    v = state.at()
    if is_linear(rate, {v}):
        return v + change(dt, rate, finite_derivative(rate, v))
    return linearised_step(system, state, rate, dt, change)


def _diagonal(system: System, state: Variable, local: Expr, h: Expr, is_centred: bool) -> Expr:
    v = state.at()
    if (a := finite_derivative(local, v)) is ZERO:
        return ONE / h
    bounded = a
    if not is_linear(local, {v}):  # where a current unblocks within a step, its tangent leads beyond its reversal
        chord = chord_slope(local, v)
        bounded = a = If(less(_STEEPEST, h * (a - chord)), chord, a)
    if system.responses or not is_linear(local, {v}):  # a rising slope could make the diagonal vanish
        bounded = smaller(a, number(_STEEPEST) / h)
    return larger(ONE / h - bounded, _ringing_bound(system, state, local, a, h)) if is_centred else ONE / h - bounded


def _split_step(system: System, dt: Expr, is_centred: bool) -> SplitUpdate:
    rates, (membranes, groups) = rates_of(system), _partition(system)
    h = named("half_dt", number(0.5) * dt) if is_centred else dt
    steps = [advance_together(system, {x: without_axial_current(rates[x]) for x in group}, h) for group in groups]
    quarter = number(0.25) * dt
    before = _sweep(system, steps, TIME + quarter, "half") if is_centred else {}
    after = _sweep(system, steps[::-1], NEXT_TIME - quarter if is_centred else NEXT_TIME, "next")
    middle = before | {TIME: named("t_middle", TIME + h) if is_centred else NEXT_TIME}

    cables = []
    for state, rate in rates.items():
        local = named(f"d{state.name}_dt", without_axial_current(rate), state.equation) if state in membranes else ZERO
        if (axial := next(iter(find(Axial, rate)), None)) is None:
            if state in membranes:
                step = _point_step(system, state, local, dt, is_centred)
                before[state.at()] = system.advanced(state, substitute(step, middle))
            continue
        (k,), _ = linear_parts(rate, [axial])
        parts = (_diagonal(system, state, local, h, is_centred), local)
        diagonal, right_side = (substitute(part / k, middle) for part in parts)
        if state in system.held:
            diagonal, right_side = UnlessHeld(diagonal, _IMMOVABLE), UnlessHeld(right_side, ZERO)
        diagonal, right_side = named(f"{state.name}_diagonal", diagonal), named(f"{state.name}_right_side", right_side)
        cables.append(Cable(state, axial, diagonal, right_side, is_centred))
    ahead = _known_ahead(before, groups, [cable.state for cable in cables]) if is_centred else {}
    return SplitUpdate(before, cables, after, ahead)


def _known_ahead(
    before: dict[Reference, Expr], groups: list[list[Variable]], cables: list[Variable]
) -> dict[Reference, Expr]:
    """A group's first half step has the rates of the last step's second half, unless something came between."""

    def qualifies(group: list[Variable]) -> bool:
        values = [before[state.at()] for state in group]
        moving = [variable for variable in variables_in(*values) if variable.changes]
        timeless = not any(isinstance(node, UnlessHeld | Time | Refractory) for node in walk(*values))
        own = all((variable in group or variable in cables) and not variable.assigned for variable in moving)
        return timeless and own and not set(cables).isdisjoint(moving) and set(cables).isdisjoint(group)

    return {state.at(): before[state.at()] for group in groups if qualifies(group) for state in group}
