"""Faults: conditions under which a model cannot go on, such as an index that is out of range."""

from collections.abc import Sequence
from dataclasses import dataclass

from neurodsl.ir import functions
from neurodsl.ir.conditions import all_of, any_of, less, size
from neurodsl.ir.expressions import ONE, And, Expr, If, Not, Or, call, number
from neurodsl.ir.graph import containing, rewrite_all, walk
from neurodsl.ir.variables import Lookup, TableLength
from neurodsl.support.source import Span


@dataclass(frozen=True)
class Fault:
    condition: Expr
    span: Span
    message: str  # with {} in place of each number that is `shown`
    shown: tuple[Expr, ...]  # one or two


def is_nearly_whole(value: Expr, tolerance: float) -> Expr:
    return less(size(value - call(functions.ROUND, value)), number(tolerance))


def is_index_below(index: Expr, length: Expr) -> Expr:
    return all_of([less(-0.5, index), less(index, length - number(0.5)), is_nearly_whole(index, 1e-4)])


def is_checked(node: Expr) -> bool:
    return isinstance(node, Lookup) and node.place is not None


def unchecked(roots: Sequence[Expr]) -> list[Expr]:
    if not any(map(is_checked, walk(*roots))):
        return list(roots)
    return rewrite_all(list(roots), lambda n: Lookup(n.table, n.indices, None) if isinstance(n, Lookup) else n)


def _when_needed(node: Expr) -> list[Expr]:
    """For each operand, the condition under which the node's value depends on it."""
    match node:
        case If(condition):
            return [ONE, condition, Not(condition)]
        case And(left):
            return [ONE, left]
        case Or(left):
            return [ONE, Not(left)]
    return [ONE] * len(node.operands)


def index_faults(*roots: Expr) -> list[Fault]:
    """A branch that is not taken has none, as in `amps[i] if i < 3 else 0`."""
    leading = containing(roots, is_checked)
    ways: dict[Expr, dict[Expr, None]] = {root: {ONE: None} for root in roots}
    faults = []
    for node in reversed([node for node in walk(*roots) if node in leading] if leading else []):
        needed = ONE if ONE in ways[node] else any_of(ways[node])
        for operand, condition in zip(node.operands, _when_needed(node), strict=True):
            ways.setdefault(operand, {})[all_of([needed, condition])] = None
        if isinstance(node, Lookup) and node.place:
            faults += [_outside(node, node.place, axis, needed) for axis in range(len(node.indices))]
    return faults


def _outside(lookup: Lookup, place: Span, axis: int, needed: Expr) -> Fault:
    index, length = lookup.indices[axis], TableLength(lookup.table, axis, len(lookup.indices))
    what = ("row", "column")[axis] if lookup.indices[1:] else "entry"
    condition, *shown = unchecked([all_of([needed, Not(is_index_below(index, length))]), index, length - ONE])
    message = f"{lookup.table.name} has no {what} {{}}: that index is a whole number from 0 to {{}}"
    return Fault(condition, place, message, tuple(shown))
