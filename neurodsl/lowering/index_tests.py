"""Kernels that only test the indices of tables, for the equations and sums that then look them up unchecked."""

import dataclasses

from neurodsl.ir.faults import Fault
from neurodsl.ir.kernels import KernelKind
from neurodsl.ir.model import Population, Projection
from neurodsl.ir.plan import Action, Task
from neurodsl.ir.variables import changes_in_time, is_constant
from neurodsl.lowering.builder import PlanBuilder
from neurodsl.lowering.sources import reading_sources
from neurodsl.lowering.targets import reading_targets


def plan_index_tests(builder: PlanBuilder, block: Population | Projection, faults: list[Fault]) -> list[Task]:
    """A fault that cannot come or go during a run is tested in its first step alone."""
    builder.requirements |= {fault: None for fault in faults if is_constant(fault.condition)}
    faults, tasks = [fault for fault in faults if fault not in builder.requirements], []
    if fixed := [fault for fault in faults if not changes_in_time(fault.condition)]:
        tasks.append(dataclasses.replace(_test(builder, block, fixed), action=Action.FIRST_STEP_ONLY))
    if changing := [fault for fault in faults if fault not in fixed]:
        tasks.append(_test(builder, block, changing))
    return tasks


def _test(builder: PlanBuilder, block: Population | Projection, faults: list[Fault]) -> Task:
    kind = KernelKind.TEST_NEURONS
    if isinstance(block, Projection):
        parts = [reading_sources(builder, block, [fault.condition, *fault.shown]) for fault in faults]
        parts = [reading_targets(builder, block, roots) for roots in parts]
        faults = [dataclasses.replace(f, condition=c, shown=tuple(x)) for f, (c, *x) in zip(faults, parts, strict=True)]
        kind = KernelKind.TEST_SYNAPSES
    return builder.task_for(builder.add_kernel(block, kind, "Ends the run if an index is out of range.", faults=faults))
