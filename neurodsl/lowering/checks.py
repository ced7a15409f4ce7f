"""The kernels that test guards, and their places in a step. They change no result."""

import collections
from collections.abc import Sequence

from neurodsl.ir.builtins import Side
from neurodsl.ir.expressions import Expr
from neurodsl.ir.kernels import Kernel, KernelKind, Output
from neurodsl.ir.model import Block, Handler, Population, Projection
from neurodsl.ir.options import Precision
from neurodsl.ir.plan import Action, Task
from neurodsl.ir.updates import Guard, System
from neurodsl.ir.variables import changes_in_time
from neurodsl.lowering.builder import PlanBuilder
from neurodsl.lowering.guards import late_time_guards, rate_guards, ringing_guard, standstill_guards
from neurodsl.lowering.simplify import simplified
from neurodsl.lowering.sources import reading_published
from neurodsl.lowering.systems import system_of
from neurodsl.lowering.tuning import with_reciprocals
from neurodsl.methods.common import drifts_of
from neurodsl.methods.splitting import recurrence_guards

_PURPOSE = "Notes where a step is not to be trusted."


def plan_checks(builder: PlanBuilder, schedule: list[Task]) -> dict[Task, list[Task]]:
    """By the task that they follow."""
    planner = _Planner(builder, schedule)
    for projection in builder.model.projections:
        planner.check_synapses(projection)
    for population in builder.model.populations:
        planner.check_neurons(population)
        planner.check_cables(population)
    return dict(planner.checks)


class _Planner:
    def __init__(self, builder: PlanBuilder, schedule: list[Task]) -> None:
        self._builder, self._schedule = builder, schedule
        self._recording = next(task for task in schedule if task.action is Action.RECORD)
        self.checks: dict[Task, list[Task]] = collections.defaultdict(list)

    def _follow(self, task: Task, action: Action, kernel: Kernel) -> None:
        self.checks[task].append(Task(action, kernel.block, kernel))

    def _guards(self, block: Population | Projection, system: System) -> list[Guard]:
        dt = self._builder.dt
        guards = block.method.guards(system, dt) if system.states else []
        guards += recurrence_guards(block.method, system, dt)
        if self._builder.precision is Precision.SINGLE:
            guards += [*standstill_guards(system, dt), *late_time_guards(block, dt)]
        return guards

    def _numbered(self, block: Block, guard: Guard, condition: Expr) -> Output:
        guards = self._builder.blocks[block.name].guards
        if guard not in guards:
            guards.append(guard)
        return Output(condition, guard.trouble.removesuffix(","), guard=guards.index(guard))

    def _spot_check(self, after: Task, block: Block, kind: KernelKind, guards: Sequence[Guard]) -> None:
        conditions = simplified([guard.condition for guard in guards])
        if outputs := [self._numbered(block, *pair) for pair in zip(guards, conditions, strict=True)]:
            action = Action.SPOT_CHECK if changes_in_time(*conditions) else Action.FIRST_STEP_ONLY
            self._follow(after, action, self._builder.add_kernel(block, kind, _PURPOSE, outputs=outputs))

    def check_synapses(self, projection: Projection) -> None:
        """A check cannot ask for copies of its own from the source, since all workers would have to meet for them."""
        drifts = drifts_of(projection.system)
        rates = reading_published(self._builder, projection, with_reciprocals(list(drifts.values())))
        system = System([]) if rates is None else System(list(drifts), rewritten=dict(zip(drifts, rates, strict=True)))
        self._spot_check(self._recording, projection, KernelKind.CHECK_SYNAPSES, self._guards(projection, system))

    def check_neurons(self, population: Population) -> None:
        builder, own = self._builder, [task for task in self._schedule if task.block == population.name]
        guards = [*self._guards(population, system_of(builder, population)), *rate_guards(builder.model, population)]
        for projection, stores in builder.slopes_to_check:
            if projection.post is population:
                kernel = builder.add_kernel(projection, KernelKind.CHECK_SUM, "How a sum follows its target.", stores)
                self._follow(self._recording, Action.SPOT_CHECK, kernel)
        start = next((task for task in own if task.action is Action.RELEASE), self._recording)
        self._spot_check(start, population, KernelKind.CHECK, guards)

        # A reset would hide from a spot check that an unstable step has made a spike.
        testing = next((task for task in own if task.kernel and population.spike in task.kernel.events), None)
        if testing and (outputs := [self._numbered(population, g, g.at_spike) for g in guards if g.at_spike]):
            handler = Handler(population.spike, Side.OWN)
            kernel = builder.add_kernel(population, KernelKind.CHECK_SPIKES, _PURPOSE, outputs=outputs, handler=handler)
            self._follow(testing, Action.UPDATE, kernel)

    def check_cables(self, population: Population) -> None:
        if population.system.noises:  # noise turns as often as ringing does
            return
        for task in self._schedule:
            if task.block == population.name and task.cable and task.cable.is_centred:
                turns = self._builder.add_check_array(population, f"{task.cable.state.name}_turns")
                guard, count = ringing_guard(task.cable, turns)
                outputs, stores = [self._numbered(population, guard, guard.condition)], {turns.at(): count}
                kernel = self._builder.add_kernel(population, KernelKind.CHECK_RINGING, _PURPOSE, stores, outputs)
                self._follow(task, Action.RINGING_CHECK, kernel)
