"""Rough costs, by which work is moved out of loops and shared among workers."""

from collections.abc import Iterable, Sequence

from neurodsl.ir.builtins import Side
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import Add, Call, Condition, Divide, Expr, If, Multiply, Named, Negate, Subtract
from neurodsl.ir.graph import walk
from neurodsl.ir.kernels import Initial, Kernel, KernelKind, Loop, Recalled, TabulatedDecay, TabulatedPropagator
from neurodsl.ir.model import Projection
from neurodsl.ir.plan import BlockPlan
from neurodsl.ir.substeps import Repeat, Repeated
from neurodsl.ir.updates import Propagator, PropagatorEntry, UnlessHeld

DRAW_COST = 60  # instructions
_ONE_INSTRUCTION = (Condition, Add, Subtract, Multiply, Negate, If, UnlessHeld, Initial)
_INSTRUCTIONS: dict[type[Expr], int] = {
    Named: 0,
    PropagatorEntry: 0,
    TabulatedDecay: 5,
    TabulatedPropagator: 30,
    Recalled: 4,
    Divide: 12,
    Propagator: 5000,
    Repeat: 0,
    Repeated: 0,
}
_OTHER_COST = 24

# Nanoseconds, from timing the examples: for each element, and for each of its instructions.
_VECTOR_COST = (0.2, 0.04)
_SCALAR_COST = (0.5, 0.2)
_PASS_COST = 8.0
_STREAMED_VALUE_COST = 7.0  # a row that a spike reaches comes from main memory


def is_cheap(node: Expr) -> bool:
    """Whether its own operation takes no longer than loading a value."""
    return isinstance(node, (*_ONE_INSTRUCTION, Named)) or (isinstance(node, Call) and node.function.cost == 1)


def _own_cost(node: Expr) -> int:
    if isinstance(node, Draw):
        return DRAW_COST
    if isinstance(node, Call):
        return node.function.cost
    if isinstance(node, _ONE_INSTRUCTION) or not node.operands:
        return 1
    return _INSTRUCTIONS.get(type(node), _OTHER_COST)


def instructions(roots: Sequence[Expr]) -> float:
    return sum(map(_own_cost, walk(*roots)))


def _nanoseconds(kernels: Iterable[Kernel], base: float, each: float) -> float:
    return sum((base + each * kernel.cost for kernel in kernels), 0.0)


def step_cost(plan: BlockPlan) -> float:
    """Nanoseconds that a step takes for one compartment of a neuron, or for one synapse."""
    if isinstance(plan.block, Projection):
        kinds = (KernelKind.SUM, KernelKind.UPDATE_SYNAPSES, KernelKind.ON_STEP)
        clocked = [
            kernel for kernel in plan.kernels if kernel.kind in kinds and not kernel.when and kernel.owner is Side.OWN
        ]
        return round(_nanoseconds(clocked, *_SCALAR_COST), 2)
    passes = sum(kernel.kind is KernelKind.CONVOLUTION_WEIGHT for kernel in plan.kernels)
    vectorised = [kernel for kernel in plan.kernels if kernel.loop is Loop.NEURONS and not kernel.when]
    return round(_nanoseconds(vectorised, *_VECTOR_COST) + _PASS_COST * passes, 2)


def check_cost(plan: BlockPlan) -> float:
    """The same for a spot check."""
    spot_checks = [kernel for kernel in plan.checks if kernel.kind is not KernelKind.CHECK_SPIKES]
    return round(_nanoseconds(spot_checks, *_SCALAR_COST if isinstance(plan.block, Projection) else _VECTOR_COST), 2)


def event_cost(plan: BlockPlan) -> float:
    """Nanoseconds that a projection's handlers take for one synapse."""
    base, each = _SCALAR_COST
    handlers = [kernel for kernel in plan.kernels if kernel.event and kernel.owner is Side.OWN]
    return round(_nanoseconds(handlers, base + _STREAMED_VALUE_COST * (len(plan.arrays) - len(plan.owners)), each), 2)
