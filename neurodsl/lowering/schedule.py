"""The order of a step, and the formulas by which values are recorded and read.

The schedule keeps two invariants. Before RECORD, no state changes, so everything there reads the values at t. And a
task that reads another worker's values stands after the SHARE or EXCHANGE that makes them whole.
"""

import dataclasses

from neurodsl.algebra.singularities import without_singularities
from neurodsl.ir.builtins import Side
from neurodsl.ir.expressions import ZERO, Expr, If, named
from neurodsl.ir.faults import index_faults, unchecked
from neurodsl.ir.graph import find, substitute_all
from neurodsl.ir.kernels import AxialCurrent, Field, KernelKind, Output
from neurodsl.ir.model import Block, CheckedModel, Population, Projection
from neurodsl.ir.options import Precision
from neurodsl.ir.plan import Action, Plan, Task
from neurodsl.ir.updates import Axial
from neurodsl.ir.variables import Delayed, Kind, Variable, variables_in
from neurodsl.lowering.builder import PlanBuilder
from neurodsl.lowering.bundles import bundled
from neurodsl.lowering.checks import plan_checks
from neurodsl.lowering.convolutions import plan_convolution
from neurodsl.lowering.index_tests import plan_index_tests
from neurodsl.lowering.lookahead import look_ahead
from neurodsl.lowering.populations import (
    plan_events,
    plan_initial_values,
    plan_intervals,
    plan_note,
    plan_own_handlers,
    plan_update,
)
from neurodsl.lowering.projections import (
    advanced_states,
    plan_construction,
    plan_handler,
    plan_synaptic_equations,
)
from neurodsl.lowering.reductions import plan_reduction
from neurodsl.lowering.sources import reading_sources
from neurodsl.lowering.statements import at_step_end
from neurodsl.lowering.sums import plan_sum


def make_plan(model: CheckedModel, precision: Precision = Precision.DOUBLE, as_written: bool = False) -> Plan:
    """`as_written` leaves out what only serves speed, and would hide the model from a reader of plain C."""
    builder = PlanBuilder(model, precision, as_written)
    _plan_preparation(builder)
    _plan_integration(builder)
    published_at_start = builder.published
    _plan_periodic_statements(builder)
    _plan_events(builder)
    if any(task.action in (Action.SHARE, Action.TAKE_IN, Action.CONVOLVE) for task in builder.tasks):
        builder.tasks.append(Task(Action.WAIT))

    schedule, builder.tasks, builder.published = builder.tasks, [], published_at_start
    checks = plan_checks(builder, schedule)
    _plan_reading(builder)
    _plan_building(builder)
    parameters = {parameter: without_singularities(parameter.value) for parameter in model.parameters}
    parameters = dict(zip(parameters, unchecked(list(parameters.values())), strict=True))
    plan = Plan(
        *(model, parameters, builder.blocks, schedule, builder.tasks, builder.passes, builder.everywhere, checks),
        taps=list(builder.taps),
        reductions=builder.reductions,
        sampled=builder.sampled,
    )
    return dataclasses.replace(plan, lookahead=look_ahead(plan), schedule=schedule if as_written else bundled(plan))


def _plan_preparation(builder: PlanBuilder) -> None:
    """Inputs, `per step` values, delay lines, convolutions, sums and reductions. Among them, the run may stop."""
    model, order = builder.model, builder.model.step_order
    readers = [
        value for block in model.blocks for value in (*model.running(block), *(v.value for v in block.variables))
    ]
    taps, read_by_stop = find(Delayed, *readers), variables_in(model.stop.value) if model.stop else []
    needed = max((number for number, variable in enumerate(order, 1) if variable in read_by_stop), default=0)
    for variable in order[:needed]:
        _prepare(builder, variable, taps)
    if model.stop:
        builder.add_formula(model.blocks[0], KernelKind.STOP, "Whether the run ends.", model.stop)
        builder.tasks.append(Task(Action.STOP))
    for variable in order[needed:]:
        _prepare(builder, variable, taps)
    builder.tasks += builder.into_delayed_convolutions


def _prepare(builder: PlanBuilder, variable: Variable, taps: list[Delayed]) -> None:
    if variable.reduction:
        plan_reduction(builder, variable, variable.reduction)
    if not variable.block:
        return
    block = builder.blocks[variable.block].block
    if variable.kind is Kind.INPUT:
        builder.tasks.append(Task(Action.READ_INPUT, block.name, variable=variable))
    elif variable.kind is Kind.PER_STEP:
        stores, name = {variable.at(): named(variable.name, variable.value, variable.equation)}, f"draw_{variable.name}"
        builder.schedule(builder.add_kernel(block, KernelKind.PER_STEP, "A value for this step.", stores, name=name))
        if sides := {tap.side for tap in taps if tap.variable is variable}:
            actions = [Action.REMEMBER, *[Action.SHARE_LINE] * (Side.PRE in sides)]
            builder.tasks += [Task(action, block.name, variable=variable) for action in actions]
    elif variable.convolution:
        plan_convolution(builder, variable, variable.convolution)
    else:
        plan_sum(builder, variable)


def _plan_integration(builder: PlanBuilder) -> None:
    """Synapses go first, since they read their neurons' values at t."""
    model = builder.model
    for projection in model.projections:
        _plan_recording(builder, projection)
    clocked = [task for projection in model.projections for task in plan_synaptic_equations(builder, projection)]
    tests = [task for block in model.blocks for task in plan_index_tests(builder, block, block.faults)]
    builder.tasks += [Task(Action.RECORD), *tests, *clocked]
    for population in model.populations:
        plan_update(builder, population)
        _plan_recording(builder, population)


def _plan_periodic_statements(builder: PlanBuilder) -> None:
    """A synapse reads its source as that is at the time, so each stage needs copies of its own."""

    def plan_synapses(has_interval: bool) -> None:
        builder.forget_copies()
        handlers = [(p, h) for p in builder.model.projections for h in p.handlers if h.event is None]
        handlers = [(p, h) for p, h in handlers if h not in builder.blocks[p.name].joined]
        tasks = [t for p, h in handlers if bool(h.interval) is has_interval for t in plan_handler(builder, p, h)]
        builder.tasks += tasks

    plan_synapses(has_interval=False)
    for population in builder.model.populations:
        plan_intervals(builder, population)
    plan_synapses(has_interval=True)


def _plan_samples_at_events(builder: PlanBuilder) -> None:
    for recorder in builder.model.recorders:
        block, variable = recorder.block, recorder.variable
        if recorder.on and variable and isinstance(block, Population):
            builder.sampled[recorder] = variable
            if variable.kind is Kind.EXPRESSION:
                array = builder.sampled[recorder] = builder.add_array(block, f"sampled_{variable.name}")
                plan_note(builder, block, recorder.on, array, at_step_end(*_present_values(builder, block, [variable])))
    builder.tasks += [Task(Action.SAMPLE_EVENTS)] if builder.sampled else []


def _plan_events(builder: PlanBuilder) -> None:
    model = builder.model
    builder.forget_copies()
    for population in model.populations:
        plan_events(builder, population)
    _plan_samples_at_events(builder)
    handlers = [
        task
        for side in (Side.PRE, Side.POST)
        for projection in model.projections
        for handler in projection.handlers
        if handler.side is side
        for task in plan_handler(builder, projection, handler)
    ]
    builder.tasks += [Task(Action.SAVE_HELD, state.block, variable=state) for state in builder.put_back]
    builder.tasks += [Task(Action.EXCHANGE), *handlers]
    builder.tasks += [Task(Action.RESTORE_HELD, block) for block in dict.fromkeys(s.block for s in builder.put_back)]
    for population in model.populations:
        plan_own_handlers(builder, population)


def _plan_building(builder: PlanBuilder) -> None:
    """These come last, since the other kernels add to the arrays and constants that they fill."""
    for projection in builder.model.projections:
        plan_construction(builder, projection)
    for population in builder.model.populations:
        plan_initial_values(builder, population)
    builder.requirements |= dict.fromkeys(index_faults(*(parameter.value for parameter in builder.model.parameters)))
    if faults := list(builder.requirements):
        builder.add_kernel(
            builder.model.blocks[0], KernelKind.VALIDATE, "What the parameters must satisfy.", faults=faults
        )
    for plan in builder.blocks.values():
        if stores := {Field(name): value for value, name in plan.constants.items()}:
            builder.add_kernel(plan.block, KernelKind.SET_CONSTANTS, "What depends on parameters alone.", stores)


def _computed_values(builder: PlanBuilder, block: Block, recorded: bool) -> list[Variable]:
    """What no array holds up to date, and so needs a formula: either the recorded ones, or the others."""
    variables = builder.blocks[block.name].evaluated + (block.event_driven if isinstance(block, Projection) else [])
    subjects = {recorder.subject for recorder in builder.model.recorders if not recorder.on}
    return [variable for variable in variables if (variable in subjects) == recorded]


def _plan_recording(builder: PlanBuilder, block: Block) -> None:
    for variable in _computed_values(builder, block, recorded=True):
        _add_evaluator(builder, block, [variable], f"value_of_{variable.name}")


def _plan_reading(builder: PlanBuilder) -> None:
    for block in builder.model.blocks:
        variables = _computed_values(builder, block, recorded=False)
        apart = [variable for variable in variables if index_faults(variable.value)]  # so that the others can be read
        for some in filter(None, [[v for v in variables if v not in apart], *([variable] for variable in apart)]):
            _add_evaluator(builder, block, some)


def _present_values(builder: PlanBuilder, block: Block, variables: list[Variable]) -> list[Expr]:
    values = [v.at() if v.kind is Kind.STATE else named(v.name, v.value, v.equation) for v in variables]
    values = [If(v.presence.at(), x, ZERO) if v.presence else x for v, x in zip(variables, values, strict=True)]
    values = builder.with_noise_drawn(values)
    cables = {axial: builder.cables[axial] for axial in find(Axial, *values)}
    currents = {
        axial: AxialCurrent(axial.state, c.conductance.at(), c.far_resistance.at()) for axial, c in cables.items()
    }
    values = substitute_all(values, currents)
    if isinstance(block, Projection):
        values = substitute_all(reading_sources(builder, block, values), advanced_states(builder, block))
    return values


def _add_evaluator(builder: PlanBuilder, block: Block, variables: list[Variable], name: str = "") -> None:
    values = _present_values(builder, block, variables)
    outputs = [Output(value, of=variable) for variable, value in zip(variables, values, strict=True)]
    builder.add_kernel(block, KernelKind.VALUE_OF, "For recording and reading.", outputs=outputs, name=name)
