"""A population's kernels: its update, its events and its initial values."""

import dataclasses

from neurodsl.ir.expressions import Expr
from neurodsl.ir.graph import substitute
from neurodsl.ir.kernels import KernelKind, Output
from neurodsl.ir.model import Formula, Population
from neurodsl.ir.plan import Action, CableArrays, PhaseKind, Task
from neurodsl.ir.updates import Cable, SplitUpdate, Update
from neurodsl.ir.variables import Reference
from neurodsl.lowering.builder import PlanBuilder
from neurodsl.lowering.statements import at_step_end, execute
from neurodsl.lowering.systems import system_of


def plan_update(builder: PlanBuilder, population: Population) -> None:
    """Integration, `on step`, and finding out which events happen."""
    if population.events:
        builder.tasks.append(Task(Action.RELEASE, population.name))
    derived = population.method.step(system_of(builder, population), builder.dt)
    for_next_step: dict[Reference, Expr] = {}
    if isinstance(derived, SplitUpdate):
        update, for_next_step = _plan_up_to_the_solver(builder, population, derived)
    else:
        builder.keep_phase(population, PhaseKind.STEP, derived.stages, derived.values)
        update = builder.tuned(derived.values, derived.stages)
    values = execute(population.statements_on(None), update.values, population.held)
    tests = [Output(at_step_end(e.condition.value), e.condition.span, e) for e in population.events if e.condition]
    # Point neurons are tested in the same loop, on the new values. A cell is tested afterwards, in one compartment.
    in_the_loop = (
        [] if population.morphology else [dataclasses.replace(t, value=substitute(t.value, values)) for t in tests]
    )
    values |= {target: substitute(value, values) for target, value in for_next_step.items()}
    if values or in_the_loop:
        purpose = f"One step, by the method {population.method.name}." if population.integrated else "One step."
        builder.schedule(
            builder.add_kernel(population, KernelKind.UPDATE, purpose, values, in_the_loop, first=update.stages)
        )
    for test in tests if population.morphology else ():
        builder.schedule(builder.add_kernel(population, KernelKind.THRESHOLD, "Which cells spike.", outputs=[test]))
    builder.tasks += [Task(Action.EMIT, population.name, event=event) for event in population.events if event.given]


def _plan_up_to_the_solver(
    builder: PlanBuilder, population: Population, step: SplitUpdate
) -> tuple[Update, dict[Reference, Expr]]:
    """Gives what is left to do after the solver, and what to compute then for the next step."""
    equations = [part for cable in step.cables for part in (cable.diagonal, cable.right_side)]
    builder.keep_phase(population, PhaseKind.BEFORE_SOLVE, [], step.before)
    builder.keep_phase(population, PhaseKind.SOLVE, equations, {})
    builder.keep_phase(population, PhaseKind.AFTER_SOLVE, [], step.after)
    if not step.cables:
        after = {target: substitute(value, step.before) for target, value in step.after.items()}
        return builder.tuned(step.before | after), {}

    kept = {
        value: builder.add_array(population, f"{gate.variable.name}_ahead").at() for gate, value in step.ahead.items()
    }
    ahead = builder.tuned({array: value for value, array in kept.items()}).values
    if ahead:
        purpose = "The gates half a step on. Within a run, the end of each step computes this for the next."
        kernel = builder.add_kernel(population, KernelKind.LOOK_AHEAD, purpose, ahead)
        builder.tasks.append(Task(Action.FIRST_STEP_ONLY, population.name, kernel))
    stores, solves = {target: value for target, value in step.before.items() if value not in kept}, []
    for cable in step.cables:
        arrays = _add_cable_arrays(builder, population, cable)
        stores |= {arrays.diagonal.at(): cable.diagonal, arrays.right_side.at(): cable.right_side}
        solves.append(Task(Action.SOLVE, population.name, cable=arrays))
    stores = builder.tuned({target: substitute(value, kept) for target, value in stores.items()}).values
    builder.schedule(builder.add_kernel(population, KernelKind.ASSEMBLE, "The equations for the tree solver.", stores))
    builder.tasks += solves
    halves = {gate: kept[value] for gate, value in step.ahead.items()}
    return builder.tuned({target: substitute(value, halves) for target, value in step.after.items()}), ahead


def _add_cable_arrays(builder: PlanBuilder, population: Population, cable: Cable) -> CableArrays:
    """The runtime turns the two resistances into the conductance of each link, in the first one's array."""
    name = cable.state.name
    arrays = CableArrays(
        state=cable.state,
        conductance=builder.add_array(population, f"{name}_conductance", cable.axial.near),
        far_resistance=builder.add_array(population, f"{name}_far_resistance", cable.axial.far),
        diagonal=builder.add_array(population, f"{name}_diagonal"),
        right_side=builder.add_array(population, f"{name}_right_side"),
        is_centred=cable.is_centred,
    )
    builder.cables[cable.axial] = arrays
    return arrays


def plan_own_handlers(builder: PlanBuilder, population: Population) -> None:
    """What a neuron does after each of its events. Only the reset can change a held state."""
    for event in population.events:
        for handler in (handler for handler in population.handlers if handler.event is event):
            stores = execute(handler.statements, {}, () if event.is_spike else population.held)
            name, purpose = ("reset", "After a spike.") if event.is_spike else (f"on_{event.name}", "After the event.")
            builder.schedule(
                builder.add_kernel(population, KernelKind.ON_EVENT, purpose, stores, name=name, handler=handler)
            )
    if period := population.refractory:
        formula = Formula(at_step_end(period.value), period.span)
        builder.add_formula(population, KernelKind.REFRACTORY, "The refractory period.", formula)


def plan_initial_values(builder: PlanBuilder, population: Population) -> None:
    plan = builder.blocks[population.name]
    stored = [variable for variable in population.variables if variable.kind.persists]
    if stored:
        builder.add_kernel(population, KernelKind.INITIALISE, "Initial values.", builder.initial_values(stored))
    if whole := [variable for variable in stored if variable in builder.everywhere]:
        purpose = "The initial values that synapses need, of every neuron on every rank."
        builder.add_kernel(population, KernelKind.INITIALISE_EVERYWHERE, purpose, builder.initial_values(whole))
    if plan.derived:
        stores = {variable.at(): value for value, variable in plan.derived.items()}
        builder.add_kernel(population, KernelKind.DERIVE, "What is fixed for each neuron during a run.", stores)
