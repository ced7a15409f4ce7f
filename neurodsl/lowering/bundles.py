"""Finds the projections whose rows the runtime may join in a bundle, and puts their handlers side by side.

They have a delay for each synapse, one source population and one handler, which only changes their targets.
connectivity/nd_bundle.h says what that gains.
"""

from collections.abc import Hashable
from dataclasses import dataclass

from neurodsl.ir.builtins import Builtin, Index, Side
from neurodsl.ir.draws import Draw
from neurodsl.ir.graph import find, walk
from neurodsl.ir.kernels import Constant, Failure, Kernel, Load, Loop, Recalled
from neurodsl.ir.model import Projection
from neurodsl.ir.plan import Plan, Task
from neurodsl.ir.updates import UnlessHeld
from neurodsl.ir.variables import Variable


@dataclass
class _Turn:
    """Tasks that run one after the other."""

    form: Hashable | None
    tasks: list[Task]
    touched: set[Variable]  # of neurons
    targets: set[str]


def _form(plan: Plan, kernel: Kernel) -> Hashable | None:
    """Equal for the handlers of a bundle. None for one that needs its own rows."""
    own = plan.blocks[kernel.block]
    projection = own.block
    if not isinstance(projection, Projection) or kernel.loop is not Loop.ARRIVALS or kernel.has_pathway:
        return None
    is_static = not any(variable.changes for variable in own.arrays) and not own.derived and not projection.sums
    is_alone = len(projection.handlers) == 1 and not any(r.block is projection for r in plan.model.recorders)
    needs_more = (
        kernel.setup or projection.source_site or projection.faults or any(map(_needs_the_part, walk(*kernel.values)))
    )
    if not (is_static and is_alone) or needs_more or (projection.common_delay and not projection.rule.edges):
        return None
    layout = (
        tuple((type(value).__name__, name) for value, name in own.constants.items())
        if find(Constant, *kernel.values)
        else ()
    )
    return kernel.event, kernel.code, len(own.arrays), layout


def _needs_the_part(node: object) -> bool:
    """A bundle knows only the arrays and constants of each projection."""
    return isinstance(node, Builtin | Draw | UnlessHeld | Recalled | Failure) and node is not Index(Side.PRE)


def _touched(plan: Plan, kernel: Kernel) -> set[Variable]:
    loads = find(Load, *kernel.values, *(store.target for store in kernel.stores))
    return {plan.variable_of(kernel, load) for load in loads if load.side is Side.POST}


def _turn_to_join(turns: list[_Turn], form: Hashable, touched: set[Variable], target: str) -> _Turn | None:
    for turn in reversed(turns):
        if turn.form == form and target not in turn.targets:
            return turn
        if turn.touched & touched:
            break
    return None


def bundled(plan: Plan) -> list[Task]:
    """The schedule in its new order. A handler never passes one that has to do with the same variable, so every sum
    keeps its order. Notes each bundle in its blocks."""
    turns: list[_Turn] = []
    first_open = 0  # no handler passes any other kind of task
    for task in plan.schedule:
        kernel = task.kernel
        if (
            kernel is None
            or kernel.loop is not Loop.ARRIVALS
            or not isinstance(p := plan.blocks[task.block].block, Projection)
        ):
            turns.append(_Turn(None, [task], set(), set()))
            first_open = len(turns)
            continue
        form, touched = _form(plan, kernel), _touched(plan, kernel)
        turn = _turn_to_join(turns[first_open:], form, touched, p.post.name) if form else None
        if turn is None:
            turns.append(turn := _Turn(form, [], set(), set()))
        turn.tasks.append(task)
        turn.touched |= touched
        turn.targets.add(p.post.name)
    for turn in (turn for turn in turns if turn.form):
        for task in turn.tasks:
            plan.blocks[task.block].bundle = tuple(member.block for member in turn.tasks)
    return [task for turn in turns for task in turn.tasks]
