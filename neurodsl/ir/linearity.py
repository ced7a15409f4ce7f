"""The structure of a system of equations: what is linear in what, and which states are coupled."""

from collections.abc import Collection, Mapping, Sequence

from neurodsl.ir import functions
from neurodsl.ir.expressions import ONE, Add, Call, Divide, Expr, If, Multiply, Named, Negate, Number, Subtract, unnamed
from neurodsl.ir.graph import containing, walk
from neurodsl.ir.variables import Variable, variables_in


def factors_of(expr: Expr, power: int) -> list[tuple[Expr, int]]:
    """The factors of a product or a quotient, each with its power: 1 or -1."""
    match unnamed(expr):
        case Negate(value):
            return [(-ONE, 1), *factors_of(value, power)]
        case Multiply(left, right):
            return factors_of(left, power) + factors_of(right, power)
        case Divide(dividend, divisor):
            return factors_of(dividend, power) + factors_of(divisor, -power)
        case Call(functions.POWER, (base, Number(-1))):
            return factors_of(base, -power)
    return [(expr, power)]


def coefficients(expr: Expr, unknowns: Collection[Expr]) -> list[Expr] | None:
    """The factors, divisors and conditions that act on the unknowns. None if `expr` is not linear in them."""
    dependent = containing([expr], unknowns.__contains__)
    factors = []
    for node in walk(expr, stop=lambda node: node not in dependent or node in unknowns):
        if node not in dependent or node in unknowns:
            continue
        match node:
            case Named() | Negate() | Add() | Subtract():
                pass
            case Multiply(left=factor) | Divide(right=factor) | If(condition=factor) if factor not in dependent:
                factors.append(factor)
            case Multiply(right=factor) if factor not in dependent:
                factors.append(factor)
            case _:
                return None
    return factors


def is_linear(expr: Expr, unknowns: Collection[Expr]) -> bool:
    return coefficients(expr, unknowns) is not None


def coupled_groups(states: Sequence[Variable], rates: Mapping[Variable, Expr] | None = None) -> list[list[Variable]]:
    """The states, split into groups whose equations, or else the given `rates`, do not mention one another."""
    group_of = {state: [state] for state in states}
    for state in states:
        for other in variables_in(rates[state] if rates else state.rate):
            if other in group_of and group_of[other] is not group_of[state]:
                merged = group_of[state] + group_of[other]
                group_of.update(dict.fromkeys(merged, merged))
    rank = {state: position for position, state in enumerate(states)}
    return [sorted(group, key=rank.__getitem__) for group in {id(g): g for g in group_of.values()}.values()]
