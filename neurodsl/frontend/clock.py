"""Makes tests on `t` immune to rounding: `t >= 0.1 ms + 0.2 ms` holds from step 3 of 0.1 ms.

Where an operand is a linear function of time, a value within a millionth of a step of the boundary counts
as on it.
"""

from neurodsl.ir.expressions import COMPARISONS, ONE, TIME, Expr, named, number, unnamed

_TOLERANCE = 1e-6


def on_the_grid(node: Expr, dt: Expr) -> Expr:
    """`node`, with its own operation made tolerant if it compares, floors or wraps a time."""
    if node.op in COMPARISONS:
        slope = _slope(node.args[0]) or _slope(node.args[1])
    else:
        slope = _slope(node.args[0]) if node.op in ("floor", "ceil", "//", "%") else None
    if slope is None:
        return node
    margin = named("tolerance", number(_TOLERANCE) * dt) * (slope if slope is ONE else Expr("abs", slope))
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "<" | ">=":
            return Expr(node.op, a, b - margin)
        case ">" | "<=":
            return Expr(node.op, a, b + margin)
        case "==" | "!=":
            return Expr("<=" if node.op == "==" else ">", Expr("abs", a - b), margin)
        case "floor":
            return Expr("floor", a + margin)
        case "ceil":
            return Expr("ceil", a - margin)
    turns = Expr("floor", (a + margin) / b)
    return turns if node.op == "//" else Expr("snap", a - b * turns, margin)


def _slope(expr: Expr) -> Expr | None:
    """How fast `expr` grows with time, up to its sign. None if it is not a linear function of time."""
    expr = unnamed(expr)
    if expr is TIME:
        return ONE
    if expr.op in ("neg", "snap", "abs"):
        return _slope(expr.args[0])
    if expr.op not in ("+", "-", "*", "/"):
        return None
    left, right = map(_slope, expr.args)
    if expr.op in ("+", "-"):
        return left or right
    if left and not right:
        return left * expr.args[1] if expr.op == "*" else left / expr.args[1]
    return expr.args[0] * right if right and not left and expr.op == "*" else None
