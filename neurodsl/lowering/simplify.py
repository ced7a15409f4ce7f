"""Arithmetic that the compiler can do itself, or spell more cheaply."""

import math

from neurodsl.ir import functions
from neurodsl.ir.evaluation import apply
from neurodsl.ir.expressions import (
    ONE,
    ZERO,
    Add,
    Call,
    Divide,
    Expr,
    Multiply,
    Named,
    Negate,
    Number,
    call,
    number,
    unnamed,
)
from neurodsl.ir.graph import rewrite_all
from neurodsl.ir.variables import Kind, Lookup, Reference

_LARGEST_WRITTEN_OUT_POWER = 8


def simplified(roots: list[Expr]) -> list[Expr]:
    """Computes what is made of numbers alone, and writes small whole powers as products."""
    return rewrite_all(roots, _simplify)


def _simplify(node: Expr) -> Expr:
    numbers = [operand.value for operand in map(unnamed, node.operands) if isinstance(operand, Number)]
    if numbers and len(numbers) == len(node.operands) and not isinstance(node, Named | Lookup):
        value = apply(node, numbers)
        if math.isfinite(value):
            return number(value)
    match node:
        case Add(left, right) if ZERO in node.operands:
            return left + right
        case Negate(Multiply(Number() as factor, rest)):
            return -factor * rest
        case Multiply(left, right):
            return left * right
        case Divide(left, right):
            return left / right
        case Call(functions.POWER, (base, exponent)) if isinstance(known := unnamed(exponent), Number):
            return _power(base, known.value) or node
    return node


def _power(base: Expr, exponent: float) -> Expr | None:
    if exponent == 1 / 2:
        return call(functions.SQRT, base)
    if not exponent.is_integer() or abs(exponent) > _LARGEST_WRITTEN_OUT_POWER:
        return None
    power = math.prod([base] * int(abs(exponent)), start=ONE)
    return power if exponent >= 0 else ONE / power


def with_plain_bounds(roots: list[Expr]) -> list[Expr]:
    """min and max need not look out for NaN in a number or a parameter."""
    return rewrite_all(roots, _bounded)


def _bounded(node: Expr) -> Expr:
    if isinstance(node, Call) and node.function in (functions.MIN, functions.MAX):
        for x, bound in (node.arguments, node.arguments[::-1]):
            known = unnamed(bound)
            if isinstance(known, Number) or (isinstance(known, Reference) and known.variable.kind is Kind.PARAMETER):
                return call(functions.NOT_ABOVE if node.function is functions.MIN else functions.NOT_BELOW, x, bound)
    return node
