"""Rewrites 0/0 out of expressions such as 0.1 (v + 40)/(1 - exp(-(v + 40)/10)).

A factor that vanishes with some u is written as c · u · g(u), where g is smooth and g(0) = 1. If a factor
on the other side of the fraction vanishes with u too, SymPy cancels the two. That is exact, and costs nothing in a run.
What has no such form is left to series.py.
"""

import functools
import math
from collections.abc import Container
from typing import NamedTuple

from neurodsl.algebra.series import LARGEST_FACTOR, with_limit
from neurodsl.algebra.symbolic import Algebra
from neurodsl.ir import functions
from neurodsl.ir.expressions import (
    ONE,
    ZERO,
    Add,
    Call,
    Compare,
    Divide,
    Expr,
    If,
    Multiply,
    Named,
    Negate,
    Number,
    Relation,
    Subtract,
    call,
    calls,
    number,
    unnamed,
)
from neurodsl.ir.graph import rewrite_all, substitute, substitute_all, walk
from neurodsl.ir.linearity import factors_of
from neurodsl.ir.variables import changes_in_time, is_constant

_LINEAR_AT_ZERO = (functions.SIN, functions.SINH, functions.TAN, functions.TANH)  # f(u)/u tends to 1
_TINY, _HUGE = number(1e-30), number(1e30)  # they stand for 0 and ∞, also in single precision
_DEEPEST_NESTING = 3  # of limits within limits


class _Root(NamedTuple):
    """A factor equal to scale · u · g(u)."""

    scale: Expr
    u: Expr
    g: Expr
    inverse_of_g: Expr


def without_singularities(expr: Expr) -> Expr:
    return all_without_singularities([expr])[0]


def all_without_singularities(roots: list[Expr], smooth: Container[Expr] = ()) -> list[Expr]:
    """The parts in `smooth` are known to have none."""
    roots = rewrite_all(roots, lambda node: _at_extreme_constants(_cancel_singularity(node)), smooth)
    for _ in range(_DEEPEST_NESTING):
        # The largest 0/0 comes first, since its parts may have no limit.
        find_limit = functools.cache(lambda node: None if node in smooth else with_limit(node))
        nodes = walk(*roots, stop=lambda node: node in smooth or find_limit(node) is not None)  # noqa: B023
        limits = {node: limit for node in nodes if (limit := find_limit(node))}
        if not limits:
            break
        roots = substitute_all(roots, limits)
    return roots


def _unless(constant: Expr, extreme: float, stand_in: Expr) -> Expr:
    return If(Compare(Relation.EQUAL, constant, number(extreme)), stand_in, constant)


def _at_extreme_constants(node: Expr) -> Expr:
    """Δ exp(u/Δ) at Δ = 0, and t % T at T = ∞, are 0 · ∞. A stand-in for the constant gives their limits, and it is
    chosen before the run."""
    match node:
        case Call(functions.SNAP_TO_ZERO, (Subtract(_, Multiply(period, _)), _)) if _may_be_extreme(period):
            return substitute(node, {period: _unless(period, math.inf, _HUGE)})
        case Multiply():
            factors = [factor for factor, power in factors_of(node, 1) if power > 0]
            for exponential in (inner for inner in map(unnamed, factors) if calls(inner, functions.EXP)):
                for scale, power in factors_of(exponential.operands[0], 1):
                    if power < 0 and scale in factors and _may_be_extreme(scale):
                        return substitute(node, {scale: _unless(scale, 0, _TINY)})
    return node


def _may_be_extreme(constant: Expr) -> bool:
    value = unnamed(constant)
    return value is ZERO or not (isinstance(value, Number | If) or changes_in_time(value))


def _cancel_singularity(node: Expr) -> Expr:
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
                factors = [
                    *_times(factors, ratio, -power),
                    (root.scale, power),
                    (root.g if power > 0 else root.inverse_of_g, 1),
                ]
                return _cancel_singularity(_product(factors))
    return node


def _times(factors: list[tuple[Expr, int]], ratio: Expr, power: int) -> list[tuple[Expr, int]]:
    """In a b / (exp(a b) - 1), taking a as the root's partner leaves b · (1/b), which must cancel too."""
    left, added = list(factors), []
    for factor, own_power in factors_of(ratio, power):
        opposite = [f for f in left if unnamed(f[0]) is unnamed(factor) and f[1] == -own_power]
        if opposite and not isinstance(unnamed(factor), Number):
            left.remove(opposite[0])
        else:
            added.append((factor, own_power))
    return left + added if len(left) < len(factors) else [*factors, (ratio, power)]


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
    if calls(factor, *_LINEAR_AT_ZERO):
        (u,) = factor.operands
        at_zero = Compare(Relation.EQUAL, u, ZERO)
        return _Root(
            ONE, u, If(at_zero, ONE, factor / If(at_zero, ONE, u)), If(at_zero, ONE, u / If(at_zero, ONE, factor))
        )
    if not isinstance(factor, Add | Subtract) or factor.size > LARGEST_FACTOR:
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
    if max(factor.size, u.size) > LARGEST_FACTOR:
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
