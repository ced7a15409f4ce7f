"""Partial derivatives, for Jacobians.

SymPy differentiates each function, and the chain rule joins the results along the graph. So a derivative shares the
exponentials of its expression, which SymPy would have rearranged. A condition counts as a constant.
"""

from collections.abc import Callable

from neurodsl.algebra.linear import linear_parts
from neurodsl.algebra.symbolic import Algebra, NotExpressible, is_analytic
from neurodsl.ir import functions
from neurodsl.ir.conditions import is_finite, less, size
from neurodsl.ir.expressions import (
    ONE,
    ZERO,
    Add,
    Call,
    Compare,
    Divide,
    Expr,
    If,
    Multiply,
    Named,
    Negate,
    Number,
    Relation,
    Subtract,
    call,
    calls,
    number,
    total,
)
from neurodsl.ir.graph import containing, substitute, walk
from neurodsl.ir.linearity import is_linear
from neurodsl.ir.substeps import Carried

_SERIES_WITHIN = number(0.01)  # nearer to 0, the closed forms of exprel's derivatives cancel
_NUDGE = number(1e-3)


def derivative(expr: Expr, x: Expr) -> Expr:
    """∂ expr/∂ x, for a leaf x. It is ZERO itself if there is none."""
    return _differentiated(expr, x, _chained)


def chord_slope(expr: Expr, x: Expr) -> Expr:
    """The derivative with every function and divisor frozen: −g B(v) for the current g B(v) (E − v)."""

    def chained(node: Expr, slopes: list[Expr]) -> Expr:
        if isinstance(node, Divide):
            return _chained(node, [slopes[0], ZERO])
        return ZERO if isinstance(node, Call) else _chained(node, slopes)

    return _differentiated(expr, x, chained)


def _differentiated(expr: Expr, x: Expr, chained: Callable[[Expr, list[Expr]], Expr]) -> Expr:
    if is_linear(expr, {x}):
        return linear_parts(expr, [x])[0][0]
    dependent, slopes = containing([expr], lambda node: node is x), {x: ONE}
    for node in walk(expr, stop=lambda node: node not in dependent):
        if node in dependent and node is not x:
            slopes[node] = chained(node, [slopes.get(operand, ZERO) for operand in node.operands])
            match node:
                case Call(functions.LOG, (Divide(above, below),)) if (
                    above not in dependent and slopes[node] is not ZERO
                ):
                    slopes[node] = -slopes[below] / below  # Nernst's potential, with one division for three
    return slopes[expr]


def finite_derivative(expr: Expr, x: Expr) -> Expr:
    """With 0 in place of a vertical tangent, such as a root has at 0."""
    slope = derivative(expr, x)
    dependent = containing([expr], lambda node: node is x)
    return If(is_finite(slope), slope, ZERO) if any(map(_may_be_root, dependent)) else slope


def _may_be_root(node: Expr) -> bool:
    match node:
        case Call(functions.POWER, (_, Number(exponent))):
            return 0 < exponent < 1
    return calls(node, functions.SQRT, functions.POWER)


def product(a: Expr, b: Expr) -> Expr:
    """For factors that are known to be finite."""
    return ZERO if ZERO in (a, b) else a * b


def difference(a: Expr, b: Expr) -> Expr:
    return -b if a is ZERO else a - b


def _either(condition: Expr, chosen: Expr, otherwise: Expr) -> Expr:
    return chosen if chosen is otherwise else If(condition, chosen, otherwise)


def _chained(node: Expr, slopes: list[Expr]) -> Expr:
    first, last = slopes[0], slopes[-1]
    match node:
        case Named():
            return first
        case Negate():
            return -first
        case Add():
            return first + last
        case Subtract():
            return difference(first, last)
        case Multiply(left, right):
            return product(first, right) + product(left, last)
        case Divide(_, divisor):
            above = difference(first, product(node, last))
            return above if above is ZERO else above / divisor
        case If(condition):
            return _either(condition, slopes[1], last)
        case Call(functions.MIN, (a, b)):
            return _either(less(a, b), first, last)
        case Call(functions.MAX, (a, b)):
            return _either(Compare(Relation.GREATER, a, b), first, last)
        case Call():
            return total(product(_partial(node, k), slope) for k, slope in enumerate(slopes) if slope is not ZERO)
    return ZERO


def _polynomial(x: Expr, *coefficients: float) -> Expr:
    lowest, *others = coefficients
    return number(lowest) + x * _polynomial(x, *others) if others else number(lowest)


def _partial(node: Call, position: int) -> Expr:
    """A function's derivative in one of its arguments."""
    x = node.arguments[position]
    is_small = less(size(x), _SERIES_WITHIN)
    match node.function:
        case functions.EXP:
            return node
        case functions.ABS:
            return call(functions.SIGN, x)
        case functions.EXPREL:
            closed = (ONE + (x - ONE) * node) / If(is_small, ONE, x)
            return If(is_small, _polynomial(x, 1 / 2, 1 / 3, 1 / 8, 1 / 30, 1 / 144), closed)
        case functions.INVERSE_EXPREL:
            closed = node * (ONE - node - x) / If(is_small, ONE, x)
            return If(is_small, x * _polynomial(x * x, 1 / 6, -1 / 180) - number(1 / 2), closed)
        case functions.POWER if position == 0:  # SymPy's own form divides by the base
            exponent = node.arguments[1]
            return exponent * call(functions.POWER, x, exponent - ONE)
        case functions.REMAINDER if position == 1:
            return -call(functions.FLOOR_DIVIDE, *node.arguments)
        case functions.REMAINDER | functions.SNAP_TO_ZERO if position == 0:
            return ONE
    return ZERO if node.function.jumps else _by_sympy(node, position) or _difference_quotient(node, position)


def _by_sympy(node: Call, position: int) -> Expr | None:
    if not is_analytic(node):
        return None
    algebra, stand_ins = Algebra(with_functions=True), [Carried("argument", k) for k in range(len(node.arguments))]
    symbolic = algebra.to_sympy(node.with_operands(stand_ins)).diff(algebra.symbol(stand_ins[position]))
    try:
        return substitute(algebra.from_sympy(symbolic), dict(zip(stand_ins, node.arguments, strict=True)))
    except NotExpressible:
        return None


def _difference_quotient(node: Call, position: int) -> Expr:
    above, below = (
        node.with_operands(x + nudge if k == position else x for k, x in enumerate(node.arguments))
        for nudge in (_NUDGE, -_NUDGE)
    )
    return (above - below) / (number(2) * _NUDGE)
