"""Rewrites 0/0 out of expressions such as 0.1 (v + 40)/(1 - exp(-(v + 40)/10)).

A factor that vanishes with some u is written as c · u · g(u), where g is smooth and g(0) = 1. If a factor
on the other side of the fraction vanishes with u too, SymPy cancels the two.
"""

from typing import NamedTuple

import sympy

from neurodsl.algebra.symbolic import Algebra
from neurodsl.ir.expressions import ONE, ZERO, Expr, rewrite, unnamed
from neurodsl.ir.model import is_constant

_LARGEST_FACTOR = 80  # operations; polynomial algebra on more could take long


class _Root(NamedTuple):
    """A factor equal to scale · u · g(u)."""

    scale: Expr
    u: Expr
    g: Expr
    inverse_of_g: Expr


def without_singularities(expr: Expr) -> Expr:
    return rewrite(expr, _cancel)


def _cancel(node: Expr) -> Expr:
    if node.op not in ("*", "/"):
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
                return _cancel(_product(factors))
    return node


def factors_of(expr: Expr, power: int) -> list[tuple[Expr, int]]:
    inner = unnamed(expr)
    if inner.op == "neg":
        return [(-ONE, 1), *factors_of(inner.args[0], power)]
    if inner.op not in ("*", "/"):
        return [(expr, power)]
    return factors_of(inner.args[0], power) + factors_of(inner.args[1], power if inner.op == "*" else -power)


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
    if factor.op in ("sin", "sinh", "tanh", "tan"):
        u = factor.args[0]
        at_zero = Expr("==", u, ZERO)
        return _Root(ONE, u, Expr("if", at_zero, ONE, factor / u), Expr("if", at_zero, ONE, u / factor))
    if factor.op not in ("+", "-") or factor.size > _LARGEST_FACTOR:
        return None
    for exponential in _exponentials(factor):
        algebra = Algebra()
        whole, e = algebra.to_sympy(factor), algebra.symbol(exponential)
        scale = whole.diff(e)
        if scale != 0 and not scale.has(e) and sympy.expand(whole - scale * (e - 1)) == 0:
            u = exponential.args[0]
            return _Root(algebra.from_sympy(scale), u, Expr("exprel", u), Expr("inverse_exprel", u))
    return None


def _exponentials(expr: Expr) -> list[Expr]:
    if expr.op in ("+", "-", "*", "neg", "named"):
        return [found for arg in expr.args for found in _exponentials(arg)]
    return [expr] if expr.op == "exp" else []


def _ratio(factor: Expr, u: Expr) -> Expr | None:
    """factor/u, if they have a root in common."""
    if max(factor.size, u.size) > _LARGEST_FACTOR:
        return None
    # A function's argument stays a symbol at first, so that α(-40 mV) is not 0/0 before it is looked at.
    for algebra in (
        Algebra(lambda node: node.op == "if" or (node.op == "named" and node.size <= 3)),
        Algebra(lambda node: node.op == "if"),
    ):
        a, b = algebra.to_sympy(factor), algebra.to_sympy(u)
        if not a.free_symbols & b.free_symbols:
            continue
        common = sympy.gcd(sympy.numer(sympy.together(a)), sympy.numer(sympy.together(b)))
        changing = {symbol for symbol in b.free_symbols if not is_constant(algebra.from_sympy(symbol))}
        if common.free_symbols & (changing or b.free_symbols):
            return algebra.from_sympy(sympy.factor_terms(sympy.cancel(a / b)))
    return None
