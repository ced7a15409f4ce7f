"""Which states must be advanced together.

A state *flows* into another if both equations have a like term that holds it, as k·A does in dA/dt = −k·A and
dB/dt = k·A. Advancing the two apart makes or loses some of what flows.
"""

import itertools
import math
import random
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from neurodsl.algebra.derivatives import derivative
from neurodsl.ir.expressions import Add, Divide, Expr, If, Multiply, Named, Negate, Subtract
from neurodsl.ir.graph import fold
from neurodsl.ir.linearity import is_linear
from neurodsl.ir.probes import Probe
from neurodsl.ir.variables import Reference, Variable, variables_in
from neurodsl.support import units

Rates = Mapping[Variable, Expr]
Pair = tuple[Variable, Variable]
_Term = frozenset[tuple[Variable, float]]  # each state's power in it, which is infinite if it is no polynomial
_CONSTANT: set[_Term] = {frozenset()}
_MOST_TERMS = 400


def is_voltage(state: Variable) -> bool:
    return state.dimension == units.VOLTAGE


def _opaque(*operands: set[_Term]) -> set[_Term]:
    return {frozenset((state, math.inf) for terms in operands for term in terms for state, _ in term)}


def _product(left: set[_Term], right: set[_Term]) -> set[_Term]:
    if len(left) * len(right) > _MOST_TERMS:
        return _opaque(left, right)
    pairs = itertools.product(map(dict, left), list(map(dict, right)))
    return {frozenset((state, a.get(state, 0) + b.get(state, 0)) for state in a | b) for a, b in pairs}


def _terms(rates: Rates) -> dict[Variable, set[_Term]]:
    """Of each equation when it is multiplied out, without their coefficients."""

    def combine(node: Expr, operands: list[set[_Term]]) -> set[_Term]:
        match node:
            case Reference(state) if state in rates and node is state.at():
                return {frozenset([(state, 1)])}
            case Named() | Negate() | Add() | Subtract():
                return set().union(*operands)
            case If():
                return operands[1] | operands[2]
            case Multiply():
                return _product(*operands)
            case Divide():
                return _product(operands[0], _opaque(operands[1]))
        return _opaque(*operands) if operands else _CONSTANT

    found = fold(rates.values(), combine)
    return {state: found[rate] for state, rate in rates.items()}


def flows(rates: Rates) -> list[Pair]:
    """From the first of each pair into the second."""
    terms = _terms(rates)
    return [(x, y) for x, y in itertools.permutations(rates, 2) if any(x in dict(t) for t in terms[x] & terms[y])]


def _readings(rates: Rates) -> list[Pair]:
    return [(x, y) for x, rate in rates.items() for y in variables_in(rate) if y in rates]


def _components(states: Collection[Variable], links: Iterable[Pair]) -> list[list[Variable]]:
    """The groups within which links lead from each state to every other."""
    reached = {state: {state} for state in states}
    for x, y in links:
        reached[x].add(y)
    for middle, state in itertools.product(states, states):  # Warshall's closure
        if middle in reached[state]:
            reached[state] |= reached[middle]
    groups = (tuple(y for y in states if y in reached[x] and x in reached[y]) for x in states)
    return list(map(list, dict.fromkeys(groups)))


def feedback_groups(rates: Rates) -> list[list[Variable]]:
    """The blocks on the Jacobian's diagonal, which have all its eigenvalues."""
    return _components(rates, _readings(rates))


def tight_groups(rates: Rates) -> list[list[Variable]]:
    """The states that feed back on each other, or between which something flows."""
    return _components(rates, [*_readings(rates), *flows(rates)])


def _joined(states: Collection[Variable], links: Collection[Pair]) -> list[list[Variable]]:
    return [group for group in _components(states, [*links, *((y, x) for x, y in links)]) if len(group) > 1]


def _conserving_groups(rates: Rates) -> list[list[Variable]]:
    """The reactions that keep a weighted sum of their states, apart from what is put in from outside."""
    chemical = {state: rate for state, rate in rates.items() if not is_voltage(state)}
    groups = _joined(chemical, flows(chemical))
    return [group for group in groups if _are_dependent({state: rates[state] for state in group})]


def _are_dependent(rates: Rates) -> bool:
    """Whether a weighted sum of them is the same for all the values of their states that are tried."""
    probe, draws = Probe(), random.Random(0)
    trials = [{state.at(): draws.uniform(0.5, 1.5) for state in rates} for _ in range(2 * len(rates))]
    found = (probe.values(rates.values(), dict(trial.items())) for trial in trials)
    samples = np.array([[values[rate] for rate in rates.values()] for values in found])
    if not np.isfinite(samples).all():
        return False
    scaled = (samples - samples[0]) / np.maximum(np.abs(samples).max(axis=0), np.finfo(float).tiny)
    return bool(np.linalg.matrix_rank(scaled, tol=1e-11) < len(rates))


def _exchanges(rates: Rates) -> list[Pair]:
    """The states that hand something to and fro, so that more of one makes more of the other."""
    links = flows(rates)
    gains = {(x, y): derivative(rates[x], y.at()) * derivative(rates[y], x.at()) for x, y in links if (y, x) in links}
    nearly_empty: dict[Expr, float] = {state.at(): 1e-9 for state in rates}  # where no buffer is more than full
    trials = [Probe().values(gains.values(), given) for given in ({}, nearly_empty)]
    return [pair for pair, gain in gains.items() if any(values[gain] > 0 for values in trials)]


def exchanging(rates: Rates) -> set[Variable]:
    return {state for group in (*_conserving_groups(rates), *_exchanges(rates)) for state in group}


def reactions(rates: Rates) -> list[list[Variable]]:
    """The groups of states that are surely amounts of something, such as a kinetic scheme or a buffer."""
    terms = _terms(rates)

    def is_chemical(x: Variable, y: Variable) -> bool:
        has_mass_action = any(len(term) > 1 and not any(is_voltage(z) for z, _ in term) for term in terms[x] & terms[y])
        return has_mass_action or x.dimension == y.dimension == units.CONCENTRATION

    links = [pair for group in _conserving_groups(rates) for pair in itertools.pairwise(group)]
    return _joined(rates, [*links, *(pair for pair in _exchanges(rates) if is_chemical(*pair))])


def is_kinetic_scheme(rates: Rates) -> bool:
    """Whether the states are shares that move among each other at rates of 0 or more."""
    if len(rates) < 2 or not all(is_linear(rate, {state.at() for state in rates}) for rate in rates.values()):
        return False
    slopes = [[derivative(rate, state.at()) for state in rates] for rate in rates.values()]
    values = Probe().values(itertools.chain(*slopes))
    matrix = np.array([[values[slope] for slope in row] for row in slopes])
    leaving = -matrix.diagonal()
    moving = matrix + np.diag(leaving)
    return bool((moving >= 0).all() and np.allclose(moving.sum(axis=0), leaving, rtol=1e-9, atol=0))
