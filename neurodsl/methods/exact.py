"""`exact`."""

import math
from collections.abc import Collection, Mapping

from neurodsl.algebra.linear import linear_parts
from neurodsl.ir.expressions import ZERO, Expr, named, total
from neurodsl.ir.linearity import coupled_groups
from neurodsl.ir.updates import Guard, Method, Propagator, PropagatorEntry, System, UnlessHeld, Update
from neurodsl.ir.variables import Variable, changes_in_time
from neurodsl.methods.common import exponential_step, rates_of, require_linear
from neurodsl.methods.splitting import frozen_sum_guards
from neurodsl.support import limits
from neurodsl.support.diagnostics import Mistake
from neurodsl.support.source import Span

_Parts = Mapping[Variable, tuple[list[Expr], Expr]]  # each state's row of A and its b


class Exact(Method):
    """For linear systems dx/dt = A x + b, which it advances by their propagator (Rotter and Diesmann 1999)."""

    name = "exact"
    order = math.inf
    description = "Linear equations dx/dt = A x + b have a known solution, so a step makes no error."
    is_for_stiff_equations = True

    def check(self, system: System, span: Span) -> None:
        if has_too_many_coupled_states(system):
            raise Mistake(span, f"exact takes at most {limits.COUPLED_LINEAR_STATES} coupled states", "use rk4")
        unknowns = {state.at() for state in system.states}
        for state in system.states:
            require_linear(self, state, unknowns, "linear equations", span)

    def step(self, system: System, h: Expr) -> Update:
        rates = rates_of(system)
        values: dict[Variable, Expr] = {}
        for group in coupled_groups(system.states):
            values |= advance_linear_group(group, rates, h, system.held)
        return Update.of(system, values)

    def guards(self, system: System, h: Expr) -> list[Guard]:
        return frozen_sum_guards(self, system, h)


def has_too_many_coupled_states(system: System) -> bool:
    return any(len(group) > limits.COUPLED_LINEAR_STATES for group in coupled_groups(system.states))


def advance_linear_group(
    group: list[Variable], rates: Mapping[Variable, Expr], h: Expr, held: Collection[Variable]
) -> dict[Variable, Expr]:
    """x + G x + F b, with G and F from the propagator. While a state is held, its row of A and its b are 0."""
    unknowns = [state.at() for state in group]
    parts = {state: linear_parts(rates[state], unknowns) for state in group}
    still = {state: ([ZERO] * len(group), ZERO) if state in held else parts[state] for state in group}
    next_values = {}
    for state in group:
        sources = _sources_of(state, parts)
        if sources == [state]:
            next_values[state] = exponential_step(state, rates[state], h)
            continue
        next_values[state] = _propagate(state, parts, h, "")
        if state not in held and not set(sources).isdisjoint(held):
            next_values[state] = UnlessHeld(next_values[state], _propagate(state, still, h, "_held"))
    return next_values


def _sources_of(state: Variable, parts: _Parts) -> list[Variable]:
    """The states whose values reach `state`, and itself."""
    reached = [state]
    for current in reached:
        reached += [
            other for other, a in zip(parts, parts[current][0], strict=True) if a is not ZERO and other not in reached
        ]
    return [other for other in parts if other in reached]


def _propagate(state: Variable, parts: _Parts, h: Expr, suffix: str) -> Expr:
    group, n = list(parts), len(parts)
    propagator = Propagator(h, tuple(a for row, _ in parts.values() for a in row))

    def entry(matrix: str, other: Variable) -> Expr:
        position = ("GF".index(matrix) * n + group.index(state)) * n + group.index(other)
        return named(f"{matrix}_{state.name}_{other.name}{suffix}", PropagatorEntry(propagator, position))

    sources = _sources_of(state, parts)
    drive = [entry("F", other) * parts[other][1] for other in sources if parts[other][1] is not ZERO]
    steady = total(term for term in drive if not changes_in_time(term))
    terms = [entry("G", other) * other.at() for other in sources] + [term for term in drive if changes_in_time(term)]
    return state.at() + total([*terms, steady if steady is ZERO else named(f"drive_{state.name}{suffix}", steady)])
