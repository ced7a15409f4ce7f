"""Finds the convolutions that no state feeds, so that the CPU can sum them for several steps at once.

A pass that reads its frames and weights once for eight steps is no longer bound by memory. The passes go in stages:
those of stage 0 read stimuli, and those of a later stage read the results of earlier ones.
"""

from dataclasses import dataclass, field

from neurodsl.ir.expressions import Expr, walk
from neurodsl.ir.model import Variable
from neurodsl.ir.plan import BlockPlan, Kernel, Plan, Store, Task

_MOST_STAGES = 30  # a bit for each


@dataclass
class Lookahead:
    stage_of: dict[int, int] = field(default_factory=dict)  # by the number of a pass
    feeds: dict[Task, int] = field(default_factory=dict)  # a bit for each stage that needs the task's result
    idle: set[Task] = field(default_factory=set)  # those whose result nothing needs in the step itself

    @property
    def stages(self) -> int:
        return 1 + max(self.stage_of.values(), default=-1)


def _array(plan: Plan, home: BlockPlan, load: Expr) -> Variable:
    _, side, position = load.data
    return (home if side == "own" else plan.blocks[getattr(home.block, side).name]).arrays[int(position)]


def _nodes(kernel: Kernel) -> list[Expr]:
    return list(walk(*(line.value for line in kernel.body), *(value for _, value in kernel.results)))


def _reads(plan: Plan, home: BlockPlan, kernel: Kernel) -> set[Variable]:
    return {_array(plan, home, node) for node in _nodes(kernel) if node.op == "load"}


def _flow(plan: Plan, task: Task) -> tuple[set[Variable], Variable] | None:
    """What a task of the first stage reads and writes, if it can run ahead once that is known."""
    if task.action == "ND_READ_INPUT" and task.variable:
        return set(), task.variable
    if task.action == "ND_CONVOLVE" and task.number is not None:
        return {plan.passes[task.number].source}, plan.passes[task.number].result
    if task.action != "ND_UPDATE":
        return None
    home, kernel = plan.blocks[task.block], plan.kernel_of(task)
    if any(node.op == "builtin" and node.data[0].startswith("refractory") for node in _nodes(kernel)):
        return None
    (store,) = (line for line in kernel.body if isinstance(line, Store))
    return _reads(plan, home, kernel), _array(plan, home, store.target)


def look_ahead(plan: Plan) -> Lookahead:
    found = Lookahead()
    makers: dict[Variable, tuple[Task, set[Variable]]] = {}
    known_after: dict[Variable, int] = {}  # how many stages must have run

    def makers_of(wanted: set[Variable]) -> set[Task]:
        """The tasks to run for these arrays. A pass has its result ready."""
        direct = [makers[variable] for variable in wanted if variable in makers]
        return {task for task, _ in direct}.union(*(makers_of(reads) for task, reads in direct if task.number is None))

    for task in plan.schedule[: plan.schedule.index(Task("ND_RECORD"))] if plan.passes else ():
        reads, result = _flow(plan, task) or (set(), None)
        stage = max((known_after.get(variable, 0) for variable in reads), default=0)
        if result is None or any(v.changes and v not in makers for v in reads) or stage >= _MOST_STAGES:
            continue
        makers[result], known_after[result] = (task, reads), stage + (task.number is not None)
        if task.number is not None:
            found.stage_of[task.number] = stage
            for maker in makers_of(reads):
                found.feeds[maker] = found.feeds.get(maker, 0) | 1 << stage

    ahead = {task for task, _ in makers.values()}
    roles = {(task.block, task.role) for task in ahead}
    needed = {recorder.variable for recorder in plan.model.recorders if recorder.variable}
    needed |= {step.source for number, step in enumerate(plan.passes) if number not in found.stage_of}
    for name, home in plan.blocks.items():
        needed = needed.union(*(_reads(plan, home, k) for role, k in home.kernels.items() if (name, role) not in roles))
    found.idle = ahead - makers_of(needed)
    return found
