"""Linear combinations: taking one apart, and putting one together."""

from collections.abc import Sequence
from fractions import Fraction

from neurodsl.algebra.symbolic import Algebra
from neurodsl.ir.expressions import ZERO, Expr
from neurodsl.ir.graph import containing


def linear_parts(expr: Expr, unknowns: Sequence[Expr]) -> tuple[list[Expr], Expr]:
    """The a_j and b of expr = Σ a_j unknown_j + b. The caller must know that it has this form."""
    dependent = containing([expr], set(unknowns).__contains__)
    if expr not in dependent:
        return [ZERO] * len(unknowns), expr
    algebra = Algebra(lambda node: node not in dependent or node in unknowns)
    symbolic, symbols = algebra.to_sympy(expr), [algebra.symbol(unknown) for unknown in unknowns]
    slopes = [algebra.from_sympy(symbolic.diff(symbol)) for symbol in symbols]
    return slopes, algebra.from_sympy(symbolic.xreplace(dict.fromkeys(symbols, algebra.sympy.S.Zero)))


def weighted_sum(weights: Sequence[Fraction], terms: Sequence[Expr]) -> tuple[Fraction, Expr]:
    """Σ weight · term, as the weights' common factor and a sum with whole coefficients."""
    algebra = Algebra(lambda node: True)
    pairs = zip(weights, terms, strict=True)
    combination = algebra.sympy.Add(*(algebra.sympy.Rational(weight) * algebra.symbol(term) for weight, term in pairs))
    factor, whole = combination.as_content_primitive()
    return Fraction(factor.p, factor.q), algebra.from_sympy(whole)
