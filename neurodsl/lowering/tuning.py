"""Rewrites that make a method's step faster, and move its result by a rounding error.

They are written out, and not left to the C compiler, so that every target and every split rounds alike. None is made
under floor, a comparison and their like, where a rounding error can matter: 98 · (1/98) is less than 1.
"""

import collections
from collections.abc import Callable
from typing import TypeGuard

from neurodsl.ir import functions
from neurodsl.ir.builtins import Time
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import (
    ONE,
    Add,
    Call,
    Condition,
    Divide,
    Expr,
    If,
    Multiply,
    Named,
    Negate,
    Subtract,
    call,
    named,
    unnamed,
)
from neurodsl.ir.graph import find, walk
from neurodsl.ir.substeps import Repeat
from neurodsl.ir.updates import UnlessHeld
from neurodsl.ir.variables import Lookup, Reference, changes_in_time
from neurodsl.lowering.simplify import simplified

_INVERSE = "inverse_"


TIMES = "_times_"  # in the name of a rate whose divisor was folded away


def with_reciprocals(roots: list[Expr]) -> list[Expr]:
    """Turns division into multiplication, which is many times faster, where the divisor's reciprocal costs nothing."""
    changes = _Spreading(changes_in_time)
    inverted = {quotient.right for quotient in find(Divide, *roots) if quotient.left is ONE}

    def reciprocal(divisor: Expr, is_there: bool) -> Expr | None:
        if not changes(divisor):
            name = divisor.variable.name if isinstance(divisor, Reference) else None
            return named(_INVERSE + name, ONE / divisor) if name else ONE / divisor
        factor, rest = _factors(unnamed(divisor), changes) or (ONE, unnamed(divisor))
        if isinstance(rest, Divide) and not changes(rest.left):  # as a gate's tau = 1/(α + β) is
            inverse = rest.right * (ONE / (factor * rest.left))
            return named(_INVERSE + divisor.name, inverse, divisor.note) if isinstance(divisor, Named) else inverse
        return ONE / divisor if is_there else None

    def change(node: Expr, original: Expr) -> Expr:
        if isinstance(node, Divide) and (inverse := reciprocal(node.right, original.operands[1] in inverted)):
            return node.left * inverse
        return node

    return _where_smooth(roots, change, changes)


def folded_and_fused(roots: list[Expr]) -> list[Expr]:
    """Multiplies the constant factors of a product ahead of the run, and makes a · b + c one operation."""
    roots = simplified(roots)
    changes = _Spreading(changes_in_time)
    is_own = _Spreading(lambda leaf: changes(leaf) and not _is_common(leaf))
    uses = collections.Counter(part for node in walk(*roots) for part in node.operands)

    def is_fusible(node: Expr) -> bool:
        return isinstance(node, Multiply) and is_own(node)

    def change(node: Expr, original: Expr) -> Expr:
        match node:
            case Multiply(left, right) if changes(left) != changes(right):
                constant, position = (right, 0) if changes(left) else (left, 1)
                varying = node.operands[position]
                if isinstance(varying, Named) and uses[original.operands[position]] == 1:
                    return _through_name(constant, varying, changes) or node
                if parts := _factors(varying, changes):
                    return _product(constant, parts[0]) * parts[1]
            case Call(functions.POWER, (_, exponent)) if not changes(exponent):
                return call(functions.ROUGH_POWER, *node.operands)
            case Add(left, right) if is_fusible(left) or is_fusible(right):
                product, addend = (right, left) if is_fusible(right) else (left, right)
                return call(functions.MULTIPLY_ADD, *product.operands, addend)
            # The difference of two equal products must stay 0, so it is left as it is.
            case Subtract(left, Multiply(a, b) as right) if is_own(right) and not isinstance(left, Multiply):
                return call(functions.MULTIPLY_ADD, *((-a, b) if changes(a) else (a, -b)), left)
            case Subtract(Multiply(a, b) as left, right) if is_own(left) and not isinstance(right, Multiply):
                return call(functions.MULTIPLY_ADD, a, b, -right)
        return node

    return _where_smooth(roots, change, changes)


class _Spreading:
    """A property that a node has if one of its leaves has it."""

    def __init__(self, of_leaf: Callable[[Expr], bool]) -> None:
        self._of_leaf, self._known = of_leaf, dict[Expr, bool]()

    def __call__(self, root: Expr) -> bool:
        known = self._known
        for node in walk(root, stop=known.__contains__) if root not in known else ():
            if node not in known:
                inherited = any(known[operand] for operand in node.operands)
                is_source = isinstance(node, UnlessHeld | Draw) if node.operands else self._of_leaf(node)
                known[node] = inherited or is_source
        return known[root]


def _is_common(leaf: Expr) -> bool:
    """The same for all neurons."""
    return isinstance(leaf, Time) or (isinstance(leaf, Reference) and not leaf.variable.block)


def _factors(node: Expr, changes: _Spreading) -> tuple[Expr, Expr] | None:
    """Of a constant times something that changes, those two."""
    match node:
        case Negate(value):
            return -ONE, value
        case Multiply(left, right) if changes(left) != changes(right):
            return (right, left) if changes(left) else (left, right)
    return None


def _name_of(node: Expr) -> str:
    return node.name if isinstance(node, Named) else node.variable.name if isinstance(node, Reference) else ""


def _is_reciprocal(node: Expr) -> TypeGuard[Divide]:
    return isinstance(node, Divide) and node.left is ONE


def _product(a: Expr, b: Expr) -> Expr:
    if b is -ONE:
        return named(f"minus_{_name_of(a)}", -a) if _name_of(a) else -a
    if _name_of(a) and _name_of(b).startswith(_INVERSE) and _is_reciprocal(inverse := unnamed(b)):
        return named(f"{_name_of(a)}_over_{_name_of(b).removeprefix(_INVERSE)}", a / inverse.right)
    return a * b


def _through_name(constant: Expr, rate: Named, changes: _Spreading) -> Expr | None:
    """For τ dv/dt = f, the step dt · dv_dt becomes dt_over_tau · dv_dt_times_tau, which keeps the equation's line."""
    factor, rest = _factors(rate.value, changes) or (ONE, rate.value)
    if not _name_of(factor).startswith(_INVERSE) or not rest.operands:
        return None
    return _product(constant, factor) * named(
        rate.name + TIMES + _name_of(factor).removeprefix(_INVERSE), rest, rate.note
    )


def _where_smooth(roots: list[Expr], change: Callable[[Expr, Expr], Expr], changes: _Spreading) -> list[Expr]:
    """Applies `change` from the leaves up, to a node with its new operands and to the node as it was.

    What a method has derived, a root or a loop, is the same wherever it is read: a jump's argument does not get a
    second copy of it.
    """
    derived = {root for root in roots if isinstance(root, Named)}
    estimates = {test for loop in find(Repeat, *roots) for test in _tests_of(loop)}
    tuned: dict[Expr, Expr] = {}
    exact: dict[Expr, Expr] = {}
    for node in walk(*roots):
        kept = node.with_operands(exact[operand] for operand in node.operands)
        jumps = isinstance(node, Condition | Lookup) or (isinstance(node, Call) and node.function.jumps)
        if not changes(node) or (jumps and node not in estimates):
            tuned[node] = kept
        else:
            tuned[node] = change(node.with_operands(tuned[operand] for operand in node.operands), node)
        exact[node] = tuned[node] if node in derived or isinstance(node, Repeat) else kept
    return [tuned[root] for root in roots]


def _tests_of(loop: Repeat) -> list[Expr]:
    """Those by which it chooses its substeps. The model's own tests stand deeper, inside the arithmetic."""
    nodes = walk(loop.condition, *loop.following, stop=lambda node: not isinstance(node, If | Named | Condition))
    return [node for node in nodes if isinstance(node, Condition)]
