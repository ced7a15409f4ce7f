"""Makes tests on `t` immune to rounding: `t >= 0.1 ms + 0.2 ms` holds from step 3 of 0.1 ms.

Where an operand is a linear function of time, a value within a millionth of a step of the boundary counts
as on it.
"""

from neurodsl.ir import functions
from neurodsl.ir.builtins import TIME
from neurodsl.ir.conditions import time_tolerance
from neurodsl.ir.expressions import (
    ONE,
    Add,
    Arithmetic,
    Call,
    Compare,
    Expr,
    Multiply,
    Negate,
    Relation,
    Subtract,
    call,
    calls,
    unnamed,
)

_ROUNDING = (functions.FLOOR, functions.CEIL, functions.FLOOR_DIVIDE, functions.REMAINDER)


def on_the_grid(node: Expr, dt: Expr) -> Expr:
    """`node`, with its own operation made tolerant if it compares, floors or wraps a time."""
    if isinstance(node, Compare):
        slope = _slope(node.left) or _slope(node.right)
    else:
        slope = _slope(node.operands[0]) if calls(node, *_ROUNDING) else None
    if slope is None:
        return node
    margin = time_tolerance(dt) * (slope if slope is ONE else call(functions.ABS, slope))
    a, b = node.operands[0], node.operands[-1]
    match node:
        case Compare(Relation.LESS | Relation.AT_LEAST):
            return Compare(node.relation, a, b - margin)
        case Compare(Relation.GREATER | Relation.AT_MOST):
            return Compare(node.relation, a, b + margin)
        case Compare(Relation.EQUAL):
            return Compare(Relation.AT_MOST, call(functions.ABS, a - b), margin)
        case Compare(Relation.UNEQUAL):
            return Compare(Relation.GREATER, call(functions.ABS, a - b), margin)
        case Call(functions.FLOOR):
            return call(functions.FLOOR, a + margin)
        case Call(functions.CEIL):
            return call(functions.CEIL, a - margin)
    turns = call(functions.FLOOR, (a + margin) / b)
    return turns if calls(node, functions.FLOOR_DIVIDE) else call(functions.SNAP_TO_ZERO, a - b * turns, margin)


def _slope(expr: Expr) -> Expr | None:
    """How fast `expr` grows with time, up to its sign. None if it is not a linear function of time."""
    expr = unnamed(expr)
    if expr is TIME:
        return ONE
    if isinstance(expr, Negate) or calls(expr, functions.SNAP_TO_ZERO, functions.ABS):
        return _slope(expr.operands[0])
    if not isinstance(expr, Arithmetic):
        return None
    left, right = _slope(expr.left), _slope(expr.right)
    if isinstance(expr, Add | Subtract):
        return left or right
    if left and not right:
        return left * expr.right if isinstance(expr, Multiply) else left / expr.right
    return expr.left * right if right and not left and isinstance(expr, Multiply) else None
