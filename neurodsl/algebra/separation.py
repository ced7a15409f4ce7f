"""Splits a convolution into passes, as far as its kernel is a product of factors on different axes.

A kernel of 25 × 20 taps that separates takes 45 products for a cell, not 500. A factor that all cells share
commutes with the others, and is stored once. A cell's own spatial factors must act together, at that cell,
and its own factor in time comes after them.
"""

import math
from dataclasses import dataclass

import sympy

from neurodsl.algebra.singularities import factors_of, without_singularities
from neurodsl.algebra.symbolic import Algebra
from neurodsl.frontend.convolutions import offset
from neurodsl.ir.expressions import ONE, ZERO, Expr, containing, substitute, total, unnamed, walk
from neurodsl.ir.model import Convolution, is_constant

_LARGEST_EXPONENT = 200  # operations; a larger one is not multiplied out


@dataclass(frozen=True)
class Pass:
    """A weighted sum over `axes`. If there is an `outer_weight`, it is a factor that depends on y alone."""

    axes: frozenset[str]
    weight: Expr
    outer_weight: Expr | None = None

    @property
    def per_cell(self) -> bool:
        return not is_constant(substitute(self.weight, {offset(axis): ZERO for axis in self.axes}))


def _axes_of(expr: Expr) -> frozenset[str]:
    nodes = set(walk(expr))
    return frozenset(axis for axis in ("lag", "y", "x") if offset(axis) in nodes)


def _exponent_terms(exponent: Expr) -> list[Expr]:
    """exp(-(ξ² + η²)/2σ²) is a product too, once its exponent is multiplied out."""
    if len(_axes_of(exponent)) < len("yx") or exponent.size > _LARGEST_EXPONENT:
        return [exponent]
    running = containing([exponent], lambda node: node.op == "builtin" and node.data[0].startswith("offset_"))
    algebra = Algebra(lambda node: node.op == "if" or node not in running or len(_axes_of(node)) == 1)
    terms = list(map(algebra.from_sympy, sympy.Add.make_args(sympy.expand_mul(algebra.to_sympy(exponent)))))
    groups = {axes: total(term for term in terms if _axes_of(term) == axes) for axes in map(_axes_of, terms)}
    return list(groups.values()) if all(len(axes) == 1 for axes in groups) else [exponent]


def _factors(kernel: Expr) -> list[Expr]:
    found = []
    for factor, power in factors_of(without_singularities(kernel), 1):
        inner = unnamed(factor)
        parts = [Expr("exp", term) for term in _exponent_terms(inner.args[0])] if inner.op == "exp" else [factor]
        found += [part if power > 0 else ONE / part for part in parts]
    return found


def _merged(passes: list[Pass]) -> Pass:
    return Pass(frozenset().union(*(p.axes for p in passes)), math.prod((p.weight for p in passes), start=ONE))


def separate(convolution: Convolution) -> list[Pass]:
    """The passes, in the order in which they run."""
    if convolution.table:
        return [Pass(frozenset(convolution.ranges), convolution.kernel)]
    groups = [Pass(frozenset([axis]), ONE) for axis in convolution.ranges]
    scale = ONE
    for factor in _factors(convolution.kernel):
        axes = _axes_of(factor)
        if axes:
            joined = _merged([*(group for group in groups if group.axes & axes), Pass(axes, factor)])
            groups = [*(group for group in groups if not group.axes & axes), joined]
        else:
            scale *= factor

    shared = sorted((group for group in groups if not group.per_cell), key=lambda group: sorted(group.axes))
    in_space = sorted((g for g in groups if g.per_cell and g.axes != {"lag"}), key=lambda group: sorted(group.axes))
    if [group.axes for group in in_space] == [{"x"}, {"y"}]:
        in_space = [Pass(frozenset("yx"), in_space[0].weight, in_space[1].weight)]
    elif in_space:
        in_space = [_merged(in_space)]
    passes = [*shared, *in_space, *(group for group in groups if group.per_cell and group.axes == {"lag"})]
    if not passes or not (is_constant(scale) or passes[-1].per_cell):
        return [*passes, Pass(frozenset(), scale)]
    return [*passes[:-1], Pass(passes[-1].axes, scale * passes[-1].weight, passes[-1].outer_weight)]
