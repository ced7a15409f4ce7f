"""Computes expressions in Python, for the values of parameters and for folding constants."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence

from neurodsl.ir.expressions import (
    Add,
    And,
    Call,
    Compare,
    Divide,
    Expr,
    If,
    Multiply,
    Named,
    Negate,
    Not,
    Number,
    Or,
    Relation,
    Subtract,
)
from neurodsl.ir.graph import fold
from neurodsl.ir.variables import Reference, Variable

_RELATIONS: dict[Relation, Callable[[float, float], bool]] = {
    Relation.LESS: operator.lt,
    Relation.AT_MOST: operator.le,
    Relation.GREATER: operator.gt,
    Relation.AT_LEAST: operator.ge,
    Relation.EQUAL: operator.eq,
    Relation.UNEQUAL: operator.ne,
}
_OPERATIONS: dict[type[Expr], Callable[..., float]] = {
    Named: operator.pos,
    Negate: operator.neg,
    Add: operator.add,
    Subtract: operator.sub,
    Multiply: operator.mul,
    Divide: lambda a, b: a / b if b else a * math.inf,
    And: lambda a, b: bool(a and b),
    Or: lambda a, b: bool(a or b),
    Not: operator.not_,
    If: lambda condition, chosen, otherwise: chosen if condition else otherwise,
}


def apply(node: Expr, operands: Sequence[float]) -> float:
    """What one node makes of the values of its operands: NaN where that is undefined, or known only in a run."""
    try:
        match node:
            case Number(value):
                return value
            case Call(function):
                return float(function.compute(*operands))
            case Compare(relation):
                return float(_RELATIONS[relation](*operands))
        operation = _OPERATIONS.get(type(node))
        return float(operation(*operands)) if operation else math.nan
    except OverflowError:
        return math.inf
    except (ValueError, ZeroDivisionError):
        return math.nan


def evaluate(root: Expr, values: Mapping[Variable, float]) -> float:
    """The value in double precision. A variable that is not among `values` counts as NaN."""

    def compute(node: Expr, operands: list[float]) -> float:
        return values.get(node.variable, math.nan) if isinstance(node, Reference) else apply(node, operands)

    return fold([root], compute)[root]
