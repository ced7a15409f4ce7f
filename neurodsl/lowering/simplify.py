"""Rewrites that make a kernel faster."""

import math

from neurodsl.ir.expressions import (
    CONDITIONS,
    ONE,
    ZERO,
    Expr,
    containing,
    named,
    number,
    rewrite,
    unnamed,
    walk,
)
from neurodsl.ir.functions import evaluate
from neurodsl.ir.linearity import changes_in_time

_LARGEST_WRITTEN_OUT_POWER = 8
_DISCONTINUOUS = (*CONDITIONS, "floor", "ceil", "round", "sign", "%", "//", "snap")


def simplified(expr: Expr) -> Expr:
    """Computes what is made of numbers alone, and writes small whole powers as products."""
    return rewrite(expr, _simplify)


def _simplify(node: Expr) -> Expr:
    if (
        node.args
        and all(unnamed(arg).op == "number" for arg in node.args)
        and node.op not in ("named", "bundle", "table_entry")
    ):
        value = evaluate(node, {})
        if math.isfinite(value):
            return number(value)
    if node.op == "+" and ZERO in node.args:
        return node.args[0] + node.args[1]
    if node.op == "neg" and node.args[0].op == "*" and node.args[0].args[0].op == "number":
        return -node.args[0].args[0] * node.args[0].args[1]
    if node.op in ("*", "/"):
        return node.args[0] * node.args[1] if node.op == "*" else node.args[0] / node.args[1]
    if node.op == "^" and unnamed(node.args[1]).op == "number":
        base, exponent = node.args[0], unnamed(node.args[1]).data
        if exponent == 1 / 2:
            return Expr("sqrt", base)
        if exponent.is_integer() and abs(exponent) <= _LARGEST_WRITTEN_OUT_POWER:
            power = ONE
            for _ in range(int(abs(exponent))):
                power *= base
            return power if exponent >= 0 else ONE / power
    return node


def with_reciprocals(roots: list[Expr]) -> list[Expr]:
    """Turns division by what never changes into multiplication, which is many times faster.

    That moves a result by a rounding error, so it is not done under floor, a comparison and their like:
    98 · (1/98) is less than 1.
    """
    changing = containing(roots, lambda node: changes_in_time([node]) if not node.args else node.op == "unless_held")

    def is_left_alone(node: Expr) -> bool:
        return node.op in _DISCONTINUOUS or node not in changing

    done: dict[Expr, Expr] = {}
    for node in walk(*roots, stop=is_left_alone):
        if is_left_alone(node):
            done[node] = node
        elif node.op == "/" and node.args[1] not in changing:
            divisor = node.args[1]
            is_plain = divisor.op == "variable"
            reciprocal = named(f"inverse_{divisor.data[0].name}", ONE / divisor) if is_plain else ONE / divisor
            done[node] = done[node.args[0]] * reciprocal
        else:
            done[node] = node.with_args(done[arg] for arg in node.args)
    return [done[root] for root in roots]
