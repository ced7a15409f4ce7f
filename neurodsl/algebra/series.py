"""The limit of any 0/0, from the Taylor series of its two sides.

The zeros of an expression's linear parts are tried in numbers, as places where a dividend and a divisor both vanish.
At such a place SymPy expands the two, and the common power cancels. The result uses the series where their last
terms are negligible, and the expression as typed elsewhere.
"""

import functools
import math
import weakref
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from neurodsl.algebra.symbolic import Algebra, NotExpressible, is_analytic
from neurodsl.ir import functions
from neurodsl.ir.conditions import size
from neurodsl.ir.expressions import (
    ONE,
    ZERO,
    Add,
    And,
    Call,
    Compare,
    Divide,
    Expr,
    If,
    Multiply,
    Number,
    Relation,
    Subtract,
    call,
    named,
    number,
    total,
    unnamed,
)
from neurodsl.ir.graph import containing, substitute, walk
from neurodsl.ir.linearity import factors_of
from neurodsl.ir.probes import Probe
from neurodsl.ir.variables import changes_in_time

LARGEST_FACTOR = 80  # operations; algebra on more could take long
_TERMS = 5  # after the common power
_HIGHEST_COMMON_POWER = 4
_MOST_TERMS = 12  # of a series with gaps, such as that of cos(x^3)
_NEGLIGIBLE = 1e-9
_regular: "weakref.WeakSet[Expr]" = weakref.WeakSet()  # every kernel asks again


class _Quotient(NamedTuple):
    """rest · Π dividends / Π divisors"""

    rest: list[tuple[Expr, int]]
    dividends: list[Expr]
    divisors: list[Expr]


class _Place(NamedTuple):
    """The value of the leaf `x` at which `line`, which is linear in it, vanishes."""

    x: Expr
    line: Expr
    value: float

    @property
    def step(self) -> float:
        return 1e-3 * (abs(self.value) or 1)


def with_limit(node: Expr) -> Expr | None:
    """A product or a sum, rewritten to give its limit. None if it is 0/0 nowhere."""
    if not isinstance(node, Multiply | Divide | Add | Subtract) or node in _regular:
        return None
    whole = _as_quotient(node)
    probe = Probe()
    for place in _places(whole, probe):
        vanishing = _vanishing(whole, place, probe)
        if vanishing and (found := _expanded(node, vanishing, place, probe)):
            return found
    _regular.add(node)
    return None


def _as_quotient(node: Expr) -> _Quotient:
    if isinstance(node, Add | Subtract):  # as in 1/x − 1/(exp(x) − 1)
        if node.size > LARGEST_FACTOR:
            return _Quotient([], [], [])
        a, b = (_as_quotient(unnamed(operand)) for operand in node.operands)
        if not (a.divisors and b.divisors) or a.rest or b.rest:
            return _Quotient([], [node], [])
        left, right = (math.prod([*p.dividends, *q.divisors], start=ONE) for p, q in ((a, b), (b, a)))
        return _Quotient([], [node.with_operands([left, right])], [*a.divisors, *b.divisors])
    quotient = _Quotient([], [], [])
    for factor, power in factors_of(node, 1):
        match unnamed(factor):
            case Call(functions.POWER, (base, Number(exponent))) if exponent < 0:
                factor, power = call(functions.POWER, base, number(-exponent)), -power
        if factor.size > LARGEST_FACTOR:
            quotient.rest.append((factor, power))
        elif power < 0 and isinstance(factor, Number):
            quotient.dividends.append(ONE / factor)
        else:
            (quotient.dividends if power > 0 else quotient.divisors).append(factor)
    return quotient


def _leaves(roots: Sequence[Expr]) -> list[Expr]:
    return [node for node in walk(*roots) if not node.operands and not isinstance(node, Number)]


def _places(quotient: _Quotient, probe: Probe) -> Iterator[_Place]:
    factors, above = [*quotient.dividends, *quotient.divisors], set(_leaves(quotient.dividends))
    shared = [leaf for leaf in _leaves(quotient.divisors) if leaf in above]
    for x in sorted(shared, key=lambda leaf: not changes_in_time(leaf)):
        at_0, at_1, at_3 = (probe.values(factors, {x: value}) for value in (0.0, 1.0, 3.0))
        seen: list[float] = []
        for node, start in at_0.items():
            slope = at_1[node] - start
            if slope and math.isfinite(slope) and math.isclose(at_3[node] - start, 3 * slope, rel_tol=1e-9):
                root = -start / slope
                if not any(math.isclose(root, other, rel_tol=1e-9) for other in seen):
                    seen.append(root)
                    yield _Place(x, node, root)


def _vanishing(whole: _Quotient, place: _Place, probe: Probe) -> _Quotient | None:
    """The quotient with only the factors that vanish there, if both sides have some."""
    found = _Quotient(list(whole.rest), [], [])
    for factors, vanishing, power in ((whole.divisors, found.divisors, -1), (whole.dividends, found.dividends, 1)):
        there, beside = (probe.values(factors, {place.x: place.value + step}) for step in (0, place.step))
        for factor in factors:
            if abs(there[factor]) < 1e-6 * abs(beside[factor]):
                vanishing.append(factor)
            else:
                found.rest.append((factor, power))
        if not vanishing:
            return None
    dependent = containing([place.line, *found.dividends, *found.divisors], lambda node: node is place.x)
    cancels_outright = not changes_in_time(place.x) and set(found.divisors) <= set(found.dividends)
    return found if all(map(is_analytic, dependent - {place.x})) and not cancels_outright else None


def _power_of(coefficients: list[Expr], place: _Place, probe: Probe) -> int:
    """With which a series starts."""
    values = probe.values(coefficients)
    terms = [abs(values[coefficient]) * place.step**power for power, coefficient in enumerate(coefficients)]
    return next((power for power, term in enumerate(terms) if term > 1e-6 * max(terms)), len(terms))


def _at_most(a: Expr, b: Expr) -> Expr:
    return Compare(Relation.AT_MOST, a, number(_NEGLIGIBLE) * b)


def _size(terms: Sequence[Expr]) -> Expr:
    return total(size(term) for term in terms if term is not ZERO)


def _is_gap(terms: Sequence[Expr]) -> bool:
    return all(term is ZERO for term in terms)


def _expanded(node: Expr, quotient: _Quotient, place: _Place, probe: Probe) -> Expr | None:
    algebra = Algebra(lambda part: isinstance(part, If), with_functions=True)
    x, line = algebra.symbol(place.x), algebra.to_sympy(place.line)
    if line.diff(x).has(x):
        return None
    symbolic_root = algebra.sympy.cancel(x - line / line.diff(x))

    def series(factors: list[Expr], count: int, most: int = 0) -> tuple[list[Expr], bool]:
        """With whether that is all of it. Up to `most`, it goes on while its last two terms say nothing of the rest."""
        slope, coefficients = algebra.to_sympy(math.prod(factors, start=ONE)), list[Expr]()
        while len(coefficients) < count or (len(coefficients) < most and slope != 0 and _is_gap(coefficients[-2:])):
            coefficients.append(algebra.from_sympy(slope.subs(x, symbolic_root) / math.factorial(len(coefficients))))
            slope = slope.diff(x)
        return coefficients, slope == 0

    try:
        common = _power_of(series(quotient.divisors, _HIGHEST_COMMON_POWER + 1)[0], place, probe)
        sides = [
            series(factors, common + _TERMS, common + _MOST_TERMS)
            for factors in (quotient.dividends, quotient.divisors)
        ]
        root = algebra.from_sympy(symbolic_root)
    except NotExpressible:
        return None
    if not 0 < common <= min(_HIGHEST_COMMON_POWER, _power_of(sides[0][0], place, probe)):
        return None
    offset, conditions, sums = place.x - root, [], []
    for side, is_whole in sides:
        terms = [c if c is ZERO else math.prod([offset] * k, start=ONE) * c for k, c in enumerate(side[common:])]
        if not _is_gap(terms[-2:]):
            conditions.append(_at_most(_size(terms[-2:]), _size(terms[:2])))
        elif not is_whole:
            conditions.append(Compare(Relation.EQUAL, offset, ZERO))
        # These vanished on the probe's numbers, which is no proof: they are tested in the run.
        for power, dropped in ((k, c) for k, c in enumerate(side[:common]) if c is not ZERO):
            scale = math.prod([side[common], *[root] * (common - power)], start=ONE)
            conditions.append(_at_most(_size([dropped]), _size([scale])))
        sums.append(total(terms))
    limit = sums[0] / sums[1]
    for factor, power in quotient.rest:
        limit = limit * factor if power > 0 else limit / factor
    if not conditions:
        return limit
    is_near = named("near_limit", functools.reduce(And, conditions))
    parts = set(walk(node))
    bases = [d if d in parts else d.operands[0] for d in quotient.divisors]  # the latter had a negative exponent
    return If(is_near, limit, substitute(node, {base: If(is_near, ONE, base) for base in bases}))
