"""Keeps the front end's tolerant tests on `t` right in single precision.

A test that is the same for all neurons is made before the loop, in double precision. One that reads a neuron's own
value meets the rounding error of a `float`, which grows with t. So its tolerance must grow too.
"""

from neurodsl.ir import functions
from neurodsl.ir.builtins import TIME, Index, Time
from neurodsl.ir.conditions import time_tolerance
from neurodsl.ir.expressions import Compare, Expr, Subtract, calls, named, number, unnamed
from neurodsl.ir.graph import rewrite_all, substitute, walk
from neurodsl.ir.variables import Kind, Reference

SINGLE_EPSILON = 2.0**-23
LAST_SHARP_STEP = 2**21  # in single precision; the tolerance is then half a step


def _differs_by_neuron(node: Expr) -> bool:
    if isinstance(node, Reference):
        return bool(node.variable.block) and node.variable.kind is not Kind.PARAMETER
    return isinstance(node, Index)


def measures_intervals(roots: list[Expr]) -> bool:
    """Whether they have a difference like `t - last_spike`, whose two times a `float` rounds."""
    differences = ([unnamed(part) for part in node.operands] for node in walk(*roots) if isinstance(node, Subtract))
    return any(
        any(isinstance(part, Time) for part in parts) and any(map(_differs_by_neuron, walk(*parts)))
        for parts in differences
    )


def widened_for_single(roots: list[Expr], dt: Expr) -> list[Expr]:
    tolerance = time_tolerance(dt)
    wider = named("wide_tolerance", unnamed(tolerance) + number(2 * SINGLE_EPSILON) * TIME)

    def widen(node: Expr) -> Expr:
        if isinstance(node, Compare) or calls(node, functions.FLOOR, functions.CEIL, functions.SNAP_TO_ZERO):
            own = walk(node, stop=lambda part: part is not node and isinstance(part, Compare))
            if tolerance in own and any(map(_differs_by_neuron, walk(node))):
                return substitute(node, {tolerance: wider})
        return node

    return rewrite_all(roots, widen)
