"""Splits a convolution into passes, as far as its kernel is a product of factors on different axes.

A kernel of 25 × 20 taps that separates takes 45 products for a cell, not 500. A factor that all cells share
commutes with the others, and is stored once. A cell's own spatial factors must act together, at that cell,
and its own factor in time comes after them.
"""

import math
from dataclasses import dataclass

from neurodsl.algebra.singularities import without_singularities
from neurodsl.algebra.symbolic import Algebra
from neurodsl.ir import functions
from neurodsl.ir.builtins import Axis, Offset
from neurodsl.ir.expressions import ONE, ZERO, Expr, If, call, calls, total, unnamed
from neurodsl.ir.graph import containing, find, substitute
from neurodsl.ir.linearity import factors_of
from neurodsl.ir.variables import Convolution, is_constant

_LARGEST_EXPONENT = 200  # operations; a larger one is not multiplied out


@dataclass(frozen=True)
class Pass:
    """A weighted sum over `axes`. If there is an `outer_weight`, it is a factor that depends on y alone."""

    axes: frozenset[Axis]
    weight: Expr
    outer_weight: Expr | None = None

    @property
    def per_cell(self) -> bool:
        return not is_constant(substitute(self.weight, {Offset(axis): ZERO for axis in self.axes}))


def _axes_of(expr: Expr) -> frozenset[Axis]:
    return frozenset(offset.axis for offset in find(Offset, expr))


def _exponent_terms(exponent: Expr) -> list[Expr]:
    """exp(-(ξ² + η²)/2σ²) is a product too, once its exponent is multiplied out."""
    if len(_axes_of(exponent)) < 2 or exponent.size > _LARGEST_EXPONENT:
        return [exponent]
    running = containing([exponent], lambda node: isinstance(node, Offset))
    algebra = Algebra(lambda node: isinstance(node, If) or node not in running or len(_axes_of(node)) == 1)
    expanded = algebra.sympy.expand_mul(algebra.to_sympy(exponent))
    terms = list(map(algebra.from_sympy, algebra.sympy.Add.make_args(expanded)))
    groups = {axes: total(term for term in terms if _axes_of(term) == axes) for axes in map(_axes_of, terms)}
    return list(groups.values()) if all(len(axes) == 1 for axes in groups) else [exponent]


def _factors(kernel: Expr) -> list[Expr]:
    found = []
    for factor, power in factors_of(without_singularities(kernel), 1):
        inner = unnamed(factor)
        parts = [factor]
        if calls(inner, functions.EXP):
            parts = [call(functions.EXP, term) for term in _exponent_terms(*inner.operands)]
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
    in_space = sorted((g for g in groups if g.per_cell and g.axes != {Axis.LAG}), key=lambda group: sorted(group.axes))
    if [group.axes for group in in_space] == [{Axis.X}, {Axis.Y}]:
        in_space = [Pass(frozenset([Axis.Y, Axis.X]), in_space[0].weight, in_space[1].weight)]
    elif in_space:
        in_space = [_merged(in_space)]
    passes = [*shared, *in_space, *(group for group in groups if group.per_cell and group.axes == {Axis.LAG})]
    if not passes or not (is_constant(scale) or passes[-1].per_cell):
        return [*passes, Pass(frozenset(), scale)]
    return [*passes[:-1], Pass(passes[-1].axes, scale * passes[-1].weight, passes[-1].outer_weight)]
