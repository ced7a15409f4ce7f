"""Rewrites 0/0 out of expressions such as 0.1 (v + 40)/(1 - exp(-(v + 40)/10)).

A factor that vanishes with some u is written as c · u · g(u), where g is smooth and g(0) = 1. If a factor
on the other side of the fraction vanishes with u too, SymPy cancels the two.
"""

from typing import NamedTuple

from neurodsl.algebra.symbolic import Algebra
from neurodsl.ir import functions
from neurodsl.ir.expressions import (
    ONE,
    ZERO,
    Add,
    Compare,
    Divide,
    Expr,
    If,
    Multiply,
    Named,
    Negate,
    Relation,
    Subtract,
    call,
    calls,
    unnamed,
)
from neurodsl.ir.graph import rewrite
from neurodsl.ir.variables import is_constant

LINEAR_AT_ZERO = (functions.SIN, functions.SINH, functions.TAN, functions.TANH)  # f(u)/u tends to 1
_LARGEST_FACTOR = 80  # operations; polynomial algebra on more could take long


class _Root(NamedTuple):
    """A factor equal to scale · u · g(u)."""

    scale: Expr
    u: Expr
    g: Expr
    inverse_of_g: Expr


def without_singularities(expr: Expr) -> Expr:
    return rewrite(expr, cancel_singularity)


def cancel_singularity(node: Expr) -> Expr:
    """Rewrites one product, whose factors have been rewritten already."""
    if not isinstance(node, Multiply | Divide):
        return node
    factors = factors_of(node, 1)
    for position, (factor, power) in enumerate(factors):
        root = _as_root(factor)
        for other, (partner, partner_power) in enumerate(factors if root else ()):
            ratio = _ratio(partner, root.u) if root and partner_power == -power else None
            if root and ratio is not None:
                del factors[max(position, other)], factors[min(position, other)]
                factors += [
                    (ratio, -power),
                    (root.scale, power),
                    (root.g if power > 0 else root.inverse_of_g, 1),
                ]
                return cancel_singularity(_product(factors))
    return node


def factors_of(expr: Expr, power: int) -> list[tuple[Expr, int]]:
    """The factors of a product or a quotient, each with its power: 1 or -1."""
    match unnamed(expr):
        case Negate(value):
            return [(-ONE, 1), *factors_of(value, power)]
        case Multiply(left, right):
            return factors_of(left, power) + factors_of(right, power)
        case Divide(dividend, divisor):
            return factors_of(dividend, power) + factors_of(divisor, -power)
    return [(expr, power)]


def _product(factors: list[tuple[Expr, int]]) -> Expr:
    """Small factors go first, so that constants meet and are computed once."""
    result, negative = ONE, False
    for factor, power in sorted(factors, key=lambda item: item[0].size):
        if factor is -ONE:
            negative = not negative
        else:
            result = result * factor if power > 0 else result / factor
    return -result if negative else result


def _as_root(factor: Expr) -> _Root | None:
    factor = unnamed(factor)
    if calls(factor, *LINEAR_AT_ZERO):
        (u,) = factor.operands
        at_zero = Compare(Relation.EQUAL, u, ZERO)
        return _Root(ONE, u, If(at_zero, ONE, factor / u), If(at_zero, ONE, u / factor))
    if not isinstance(factor, Add | Subtract) or factor.size > _LARGEST_FACTOR:
        return None
    for exponential in _exponentials(factor):
        algebra = Algebra()
        whole, e = algebra.to_sympy(factor), algebra.symbol(exponential)
        scale = whole.diff(e)
        if scale != 0 and not scale.has(e) and algebra.sympy.expand(whole - scale * (e - 1)) == 0:
            (u,) = exponential.operands
            return _Root(algebra.from_sympy(scale), u, call(functions.EXPREL, u), call(functions.INVERSE_EXPREL, u))
    return None


def _exponentials(expr: Expr) -> list[Expr]:
    if isinstance(expr, Add | Subtract | Multiply | Negate | Named):
        return [found for operand in expr.operands for found in _exponentials(operand)]
    return [expr] if calls(expr, functions.EXP) else []


def _ratio(factor: Expr, u: Expr) -> Expr | None:
    """factor/u, if they have a root in common."""
    if max(factor.size, u.size) > _LARGEST_FACTOR:
        return None
    # A function's argument stays a symbol at first, so that α(-40 mV) is not 0/0 before it is looked at.
    for algebra in (
        Algebra(lambda node: isinstance(node, If) or (isinstance(node, Named) and node.size <= 3)),
        Algebra(lambda node: isinstance(node, If)),
    ):
        sympy, a, b = algebra.sympy, algebra.to_sympy(factor), algebra.to_sympy(u)
        if not a.free_symbols & b.free_symbols:
            continue
        common = sympy.gcd(sympy.numer(sympy.together(a)), sympy.numer(sympy.together(b)))
        changing = {symbol for symbol in b.free_symbols if not is_constant(algebra.from_sympy(symbol))}
        if common.free_symbols & (changing or b.free_symbols):
            return algebra.from_sympy(sympy.factor_terms(sympy.cancel(a / b)))
    return None
