"""A method applied to equations: each state's next value, as an expression in the present ones."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import sympy

from neurodsl.algebra.singularities import without_singularities
from neurodsl.algebra.symbolic import Algebra, linear_parts
from neurodsl.ir.expressions import NEXT_TIME, ONE, TIME, ZERO, Expr, named, number, substitute, total
from neurodsl.ir.linearity import changes_in_time, coefficients, coupled_groups, derivative_of
from neurodsl.ir.model import Variable, is_constant, variables_in
from neurodsl.methods.runge_kutta import TABLEAUX, Tableau

Rates = Mapping[Variable, Expr]


@dataclass(frozen=True)
class UpdateRule:
    next_values: dict[Variable, Expr]
    stages: list[Expr] = field(default_factory=list)  # named values on the way, in the order to show them


def unless_held(after: Expr, before: Expr) -> Expr:
    return Expr("unless_held", after, before)


def rates_of(states: list[Variable]) -> dict[Variable, Expr]:
    return {state: without_singularities(derivative_of(state)) for state in states}


def update_rule(states: list[Variable], method: str, h: Expr, held: Collection[Variable] = ()) -> UpdateRule:
    """One step of length h. A held state stands still, and the others see it as a constant."""
    rates = rates_of(states)
    if method == "exact":
        groups = coupled_groups(states)
        rule = UpdateRule({s: value for group in groups for s, value in _exact(group, rates, h, held).items()})
    elif method == "exponential_euler":
        rule = UpdateRule({state: exponential_step(state, rate, h) for state, rate in rates.items()})
    else:
        rule = _runge_kutta(rates, TABLEAUX[method], h, held)
    return UpdateRule(
        {
            state: named(
                f"{state.name}_next",
                unless_held(value, state.at()) if state in held else value,
                state.equation,
            )
            for state in states
            for value in [rule.next_values[state]]
        },
        rule.stages,
    )


def _runge_kutta(rates: Rates, tableau: Tableau, h: Expr, held: Collection[Variable]) -> UpdateRule:
    # Euler's step of dx/dt = a x with a constant a is one product.
    decays = {state: _pure_decay(state, rate) for state, rate in rates.items()} if len(tableau.rows) == 1 else {}
    read_by_others = {other for state, rate in rates.items() for other in variables_in(rate) if other is not state}
    slopes: dict[Variable, list[Expr]] = {state: [] for state in rates}
    stages = []
    for stage, row in enumerate(tableau.rows, 1):
        point = {}
        if stage > 1:
            fraction = sum(row, Fraction())
            point = {
                s.at(): named(f"{s.name}_{stage}", _advance(s.at(), h, row, slopes[s]), f"stage {stage}") for s in rates
            }
            point[TIME] = NEXT_TIME if fraction == 1 else named("t_middle", TIME + number(float(fraction)) * h)
        for state, rate in rates.items():
            slope = substitute(rate, point)
            if state in held and state in read_by_others and len(tableau.rows) > 1:
                slope = unless_held(slope, ZERO)
            slopes[state].append(named(f"k{stage}_{state.name}", slope, state.equation))
        stages += [*point.values(), *(slopes[state][-1] for state in rates)]
    next_values = {state: _advance(state.at(), h, tableau.weights, slopes[state]) for state in rates}
    for state, decay in decays.items():
        if decay is not None:
            next_values[state] = state.at() * named(f"decay_{state.name}", ONE + h * decay)
    return UpdateRule(next_values, stages)


def _pure_decay(state: Variable, rate: Expr) -> Expr | None:
    if coefficients(rate, {state.at()}) is None or any(v is not state and v.changes for v in variables_in(rate)):
        return None
    (slope,), rest = linear_parts(rate, [state.at()])
    return slope if rest is ZERO and is_constant(slope) else None


def _advance(x: Expr, h: Expr, weights: tuple[Fraction, ...], slopes: list[Expr]) -> Expr:
    """x + h Σ weight · slope, with the weights' common factor drawn out."""
    algebra = Algebra(lambda node: True)
    combination = sympy.Add(
        *(sympy.Rational(weight) * algebra.symbol(slope) for weight, slope in zip(weights, slopes, strict=True))
    )
    factor, whole = combination.as_content_primitive()
    step = h if factor == 1 else named(f"dt_over_{factor.q}", h * number(factor.p) / number(factor.q))
    return x + step * algebra.from_sympy(whole)


def exponential_step(state: Variable, rate: Expr, h: Expr) -> Expr:
    """The solution of dx/dt = a x + b after h, with a and b frozen: x + h f exprel(a h).

    Adding an increment keeps a resting state at rest to the last bit, and exprel(0) = 1 covers a = 0.
    """
    x = state.at()
    (a,), b = linear_parts(rate, [x])
    if a is ZERO:
        return x + h * rate
    if b is ZERO:
        return x * named(f"decay_{state.name}", Expr("exp", a * h))
    if changes_in_time([a, h]):
        exponent = named(f"a_{state.name}", a) * h
        return x + h * named(f"d{state.name}_dt", rate, state.equation) * Expr("exprel", exponent)
    growth = named(f"G_{state.name}", Expr("expm1", a * h))
    return x + (growth * x + named(f"F_{state.name}", h * Expr("exprel", a * h)) * b)


def _exact(group: list[Variable], rates: Rates, h: Expr, held: Collection[Variable]) -> dict[Variable, Expr]:
    """For dx/dt = A x + b: x + G x + F b, with G and F from nd_propagator."""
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
            next_values[state] = unless_held(next_values[state], _propagate(state, still, h, "_held"))
    return next_values


_Parts = Mapping[Variable, tuple[list[Expr], Expr]]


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
    propagator = Expr("propagator", h, *(a for row, _ in parts.values() for a in row), data=n)

    def entry(matrix: str, other: Variable) -> Expr:
        position = ("GF".index(matrix) * n + group.index(state)) * n + group.index(other)
        return named(f"{matrix}_{state.name}_{other.name}{suffix}", Expr("entry", propagator, data=position))

    sources = _sources_of(state, parts)
    drive = [entry("F", other) * parts[other][1] for other in sources if parts[other][1] is not ZERO]
    steady = total(term for term in drive if not changes_in_time([term]))
    terms = [entry("G", other) * other.at() for other in sources] + [term for term in drive if changes_in_time([term])]
    return state.at() + total([*terms, steady if steady is ZERO else named(f"drive_{state.name}{suffix}", steady)])
