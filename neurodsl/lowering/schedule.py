"""The order of a step, and the formulas by which values are recorded and read.

The schedule keeps two invariants. Before RECORD, no state changes, so everything there reads the values at t. And a
task that reads another worker's values stands after the SHARE or EXCHANGE that makes them whole.
"""

import dataclasses

from neurodsl.algebra.singularities import without_singularities
from neurodsl.ir.builtins import Side
from neurodsl.ir.expressions import named
from neurodsl.ir.graph import find, substitute_all
from neurodsl.ir.kernels import AxialCurrent, Field, KernelKind, Output
from neurodsl.ir.model import Block, CheckedModel, Projection
from neurodsl.ir.options import Precision
from neurodsl.ir.plan import Action, Plan, Task
from neurodsl.ir.updates import Axial
from neurodsl.ir.variables import Kind, Variable
from neurodsl.lowering.builder import PlanBuilder
from neurodsl.lowering.checks import plan_checks
from neurodsl.lowering.convolutions import plan_convolution
from neurodsl.lowering.lookahead import look_ahead
from neurodsl.lowering.populations import plan_initial_values, plan_own_handlers, plan_update
from neurodsl.lowering.projections import (
    advanced_states,
    plan_construction,
    plan_handler,
    plan_synaptic_equations,
)
from neurodsl.lowering.sources import reading_sources
from neurodsl.lowering.sums import plan_sum


def make_plan(model: CheckedModel, precision: Precision = Precision.DOUBLE) -> Plan:
    builder = PlanBuilder(model, precision)
    _plan_preparation(builder)
    _plan_integration(builder)
    # Handlers read their sources as they are now, after the update, so they need copies of their own.
    published_at_start, builder.published = builder.published, {}
    _plan_events(builder)
    if any(task.action in (Action.SHARE, Action.TAKE_IN, Action.CONVOLVE) for task in builder.tasks):
        builder.tasks.append(Task(Action.WAIT))

    schedule, builder.tasks, builder.published = builder.tasks, [], published_at_start
    checks = plan_checks(builder, schedule)
    _plan_reading(builder)
    _plan_building(builder)
    parameters = {parameter: without_singularities(parameter.value) for parameter in model.parameters}
    plan = Plan(model, parameters, builder.blocks, schedule, builder.tasks, builder.passes, builder.everywhere, checks)
    return dataclasses.replace(plan, lookahead=look_ahead(plan))


def _plan_preparation(builder: PlanBuilder) -> None:
    """Inputs, `per step` values, convolutions and sums."""
    for variable in (variable for variable in builder.model.step_order if variable.block):
        block = builder.blocks[variable.block].block
        if variable.kind is Kind.INPUT:
            builder.tasks.append(Task(Action.READ_INPUT, block.name, variable=variable))
        elif variable.kind is Kind.PER_STEP:
            stores, name = (
                {variable.at(): named(variable.name, variable.value, variable.equation)},
                f"draw_{variable.name}",
            )
            builder.schedule(
                builder.add_kernel(block, KernelKind.PER_STEP, "A value for this step.", stores, name=name)
            )
        elif variable.convolution:
            plan_convolution(builder, variable, variable.convolution)
        else:
            plan_sum(builder, variable)
    builder.tasks += builder.into_delayed_convolutions


def _plan_integration(builder: PlanBuilder) -> None:
    """Synapses go first, since they read their neurons' values at t."""
    model = builder.model
    for projection in model.projections:
        _plan_recording(builder, projection)
    clocked = [task for projection in model.projections for task in plan_synaptic_equations(builder, projection)]
    builder.tasks += [Task(Action.RECORD), *clocked]
    for population in model.populations:
        plan_update(builder, population)
        _plan_recording(builder, population)


def _plan_events(builder: PlanBuilder) -> None:
    model = builder.model
    handlers = [
        plan_handler(builder, projection, handler)
        for side in (Side.PRE, Side.POST)
        for projection in model.projections
        for handler in projection.handlers
        if handler.side is side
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
    for plan in builder.blocks.values():
        if stores := {Field(name): value for value, name in plan.constants.items()}:
            builder.add_kernel(plan.block, KernelKind.SET_CONSTANTS, "What depends on parameters alone.", stores)


def _computed_values(builder: PlanBuilder, block: Block, recorded: bool) -> list[Variable]:
    """What no array holds up to date, and so needs a formula: either the recorded ones, or the others."""
    variables = builder.blocks[block.name].evaluated + (block.event_driven if isinstance(block, Projection) else [])
    subjects = {recorder.subject for recorder in builder.model.recorders}
    return [variable for variable in variables if (variable in subjects) == recorded]


def _plan_recording(builder: PlanBuilder, block: Block) -> None:
    for variable in _computed_values(builder, block, recorded=True):
        _add_evaluator(builder, block, [variable], f"value_of_{variable.name}")


def _plan_reading(builder: PlanBuilder) -> None:
    for block in builder.model.blocks:
        if variables := _computed_values(builder, block, recorded=False):
            _add_evaluator(builder, block, variables)


def _add_evaluator(builder: PlanBuilder, block: Block, variables: list[Variable], name: str = "") -> None:
    values = builder.with_noise_drawn(
        [v.at() if v.kind is Kind.STATE else named(v.name, v.value, v.equation) for v in variables]
    )
    cables = {axial: builder.cables[axial] for axial in find(Axial, *values)}
    currents = {
        axial: AxialCurrent(axial.state, c.conductance.at(), c.far_resistance.at()) for axial, c in cables.items()
    }
    values = substitute_all(values, currents)
    if isinstance(block, Projection):
        values = substitute_all(reading_sources(builder, block, values), advanced_states(builder, block))
    outputs = [Output(value, of=variable) for variable, value in zip(variables, values, strict=True)]
    builder.add_kernel(block, KernelKind.VALUE_OF, "For recording and reading.", outputs=outputs, name=name)
