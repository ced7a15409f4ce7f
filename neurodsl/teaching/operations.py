"""Counts the operations of a step as a reader of the plain C would."""

from neurodsl.ir.expressions import Arithmetic, Call, Compare, Expr, Negate
from neurodsl.ir.graph import fold
from neurodsl.ir.kernels import AxialCurrent
from neurodsl.ir.plan import Action, Plan

_COUNTED = (Arithmetic, Negate, Compare, Call, AxialCurrent)


def _written_in(value: Expr) -> int:
    return fold([value], lambda node, inside: isinstance(node, _COUNTED) + sum(inside))[value]


def operations_of_a_step(plan: Plan) -> int:
    """Each + − × ÷, comparison and call in the loops over neurons is one. The plan must have been made as written."""
    kernels = (task.kernel for task in plan.schedule if task.kernel and task.action is not Action.FIRST_STEP_ONLY)
    return sum(_written_in(value) for kernel in kernels for value in kernel.values)
