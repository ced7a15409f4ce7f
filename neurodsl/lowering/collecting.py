"""Collects the stages of a step whose equations are linear, so that each synapse takes one product for each state.

Every stage is then a linear combination of the states. Its coefficients are the same for all synapses, and so are
computed once, before the loop.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from neurodsl.ir.expressions import ONE, ZERO, Add, Divide, Expr, Multiply, Named, Negate, Subtract, named
from neurodsl.ir.graph import containing, walk
from neurodsl.ir.variables import Reference
from neurodsl.lowering.hoisting import differing_by_neuron


class _Term(NamedTuple):
    """A state, if any, times values that differ among the synapses and depend on no state."""

    state: Reference | None = None
    factors: tuple[Expr, ...] = ()


_Combination = dict[_Term, Expr]  # each term's coefficient


def collected(values: Mapping[Reference, Expr]) -> dict[Reference, Expr] | None:
    """The states' next values in that form, or None unless it saves a third of the work in the loop."""
    steps: dict[Reference, tuple[Named, Expr]] = {}
    for x, value in values.items():
        if not (isinstance(value, Named) and isinstance(value.value, Add) and value.value.left is x):
            return None
        steps[x] = value, value.value.right  # the change stays apart from x, which would round it away
    if not (combinations := _combinations([change for _, change in steps.values()], list(values))):
        return None
    result = {
        x: named(value.name, x + _summed(x, combinations[change]), value.note) for x, (value, change) in steps.items()
    }
    return result if 3 * _operations(result) <= 2 * _operations(values) else None


def _operations(values: Mapping[Reference, Expr]) -> int:
    return sum(bool(node.operands) and not isinstance(node, Named) for node in differing_by_neuron(*values.values()))


def _combinations(roots: list[Expr], states: list[Reference]) -> dict[Expr, _Combination] | None:
    """None if a root is not linear in the states."""
    dependent, differing = containing(roots, set(states).__contains__), differing_by_neuron(*roots)
    known: dict[Expr, _Combination] = {state: {_Term(state): ONE} for state in states}

    def factor(value: Expr, differs: bool) -> _Combination:
        return {_Term(None, (value,)): ONE} if differs else {_Term(): value}

    for node in walk(*roots, stop=lambda node: node not in dependent):
        match node:
            case _ if node in known:
                pass
            case _ if node not in dependent:
                known[node] = factor(node, node in differing)
            case Named(name, value):
                known[node] = {term: named(_name(name, term), c, node.note) for term, c in known[value].items()}
            case Add(left, right):
                known[node] = _sum(known[left], known[right])
            case Subtract(left, right):
                known[node] = _sum(known[left], _product(known[right], {_Term(): -ONE}))
            case Negate(value):
                known[node] = _product(known[value], {_Term(): -ONE})
            case Multiply(left, right) if left not in dependent or right not in dependent:
                known[node] = _product(known[left], known[right])
            case Divide(left, right) if right not in dependent:
                known[node] = _product(known[left], factor(ONE / right, right in differing))
            case _:
                return None
    return known


def _name(whole: str, term: _Term) -> str:
    return f"{whole}_per_{term.state.variable.name}" if term.state else f"{whole}_rest"


def _sum(a: _Combination, b: _Combination) -> _Combination:
    return {term: a.get(term, ZERO) + b.get(term, ZERO) for term in a | b}


def _product(a: _Combination, b: _Combination) -> _Combination:
    """One of them has a single term, without a state."""
    return {
        _Term(one.state or other.state, one.factors + other.factors): first * second
        for one, first in a.items()
        for other, second in b.items()
    }


def _summed(x: Reference, combination: _Combination) -> Expr:
    by_state: dict[Reference | None, Expr] = {}
    for term, coefficient in combination.items():
        coefficient = named(_name(f"{x.variable.name}_change", term), coefficient)
        by_state[term.state] = by_state.get(term.state, ZERO) + math.prod(term.factors, start=coefficient)
    return sum((weight * (state or ONE) for state, weight in by_state.items()), ZERO)
