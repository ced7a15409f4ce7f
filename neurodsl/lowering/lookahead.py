"""Finds the convolutions and the sources of spikes that no state feeds, so that the CPU can take several steps at once.

A pass that reads its frames and weights once for eight steps is no longer bound by memory. Spikes that are known ahead
spare the threads a meeting in every step.
"""

import itertools

from neurodsl.ir.builtins import Refractory
from neurodsl.ir.graph import find, walk
from neurodsl.ir.kernels import Failure, Kernel, Load, Recalled, Total
from neurodsl.ir.plan import Action, Lookahead, Plan, Task
from neurodsl.ir.variables import Variable, changes_in_time

_MOST_ROUNDS = 30  # a bit for each


_OF_A_SOURCE = (Action.UPDATE, Action.RELEASE, Action.EMIT, Action.READ_INPUT, Action.FIRST_STEP_ONLY)


def _reads(plan: Plan, kernel: Kernel) -> set[Variable]:
    return {plan.variable_of(kernel, load) for load in find(Load, *kernel.values)}


def _flow(plan: Plan, task: Task) -> tuple[set[Variable], Variable] | None:
    """What a task that prepares a step reads and writes, if it can run ahead once the former is known."""
    if task.action is Action.READ_INPUT and task.variable:
        return set(), task.variable
    if task.action is Action.CONVOLVE and task.convolution_pass:
        return {task.convolution_pass.source}, task.convolution_pass.result
    if task.action is not Action.UPDATE or task.kernel is None:
        return None
    values = [*task.kernel.values, *(line.value for line in task.kernel.setup)]
    if any(isinstance(node, Refractory | Recalled | Total) for node in walk(*values)):
        return None
    faults = plan.blocks[task.kernel.block].faults
    if changes_in_time(*(faults[failure.fault].condition for failure in find(Failure, *values))):
        return None  # the run may end before the step in which it would fail
    (store,) = task.kernel.stores
    assert isinstance(store.target, Load)
    return _reads(plan, task.kernel), plan.variable_of(task.kernel, store.target)


def _sources(plan: Plan) -> set[str]:
    """The populations without a state, of which nothing but the events is read."""
    model = plan.model
    entangled = {task.block for task in plan.schedule if task.action not in _OF_A_SOURCE}
    entangled |= {projection.post.name for projection in model.projections}
    entangled |= {recorder.variable.block for recorder in model.recorders if recorder.variable}
    entangled |= {variable.block for variable in model.variables if variable.kind.persists and variable.changes}
    return {population.name for population in model.populations if population.events} - entangled


def look_ahead(plan: Plan) -> Lookahead:
    found = Lookahead(sources=_sources(plan))
    if not plan.passes:
        return found
    makers: dict[Variable, tuple[Task, set[Variable]]] = {}  # each array's task, and what that reads
    known_after: dict[Variable, int] = {}  # how many rounds must have run

    def makers_of(wanted: set[Variable]) -> set[Task]:
        """The tasks to run for these arrays. A pass has its result ready."""
        direct = [makers[variable] for variable in wanted if variable in makers]
        indirect = (makers_of(reads) for task, reads in direct if not task.convolution_pass)
        return {task for task, _ in direct}.union(*indirect)

    for task in itertools.takewhile(lambda task: task.action is not Action.RECORD, plan.schedule):
        reads, result = _flow(plan, task) or (set(), None)
        rounds = max((known_after.get(variable, 0) for variable in reads), default=0)
        if result is None or any(v.changes and v not in makers for v in reads) or rounds >= _MOST_ROUNDS:
            continue
        makers[result], known_after[result] = (task, reads), rounds
        if task.convolution_pass:
            found.round_of[task.convolution_pass] = rounds
            known_after[result] += 1
            for maker in makers_of(reads):
                found.needed_in[maker] = found.needed_in.get(maker, 0) | 1 << rounds

    ahead = {task for task, _ in makers.values()}
    in_the_step = {kernel for block in plan.blocks.values() for kernel in block.kernels} - {t.kernel for t in ahead}
    needed = {recorder.variable for recorder in plan.model.recorders if recorder.variable}
    needed |= {step.source for step in plan.passes if step not in found.round_of}
    needed |= {tap.variable for tap in plan.taps} | {reduction.source for reduction in plan.reductions.values()}
    needed = needed.union(*(_reads(plan, kernel) for kernel in in_the_step))
    found.only_ahead = ahead - makers_of(needed)
    return found
