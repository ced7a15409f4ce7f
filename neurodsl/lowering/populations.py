"""A population's kernels: its update, its events and its initial values."""

import dataclasses

from neurodsl.ir.builtins import NEXT_TIME, Refractory, Side
from neurodsl.ir.conditions import all_of, any_of
from neurodsl.ir.expressions import ONE, ZERO, Expr, Not
from neurodsl.ir.graph import find, substitute
from neurodsl.ir.kernels import KernelKind, Output
from neurodsl.ir.model import Event, Formula, Handler, Population
from neurodsl.ir.plan import Action, CableArrays, PhaseKind, Task
from neurodsl.ir.updates import Cable, SplitUpdate, Update
from neurodsl.ir.variables import Reference, Variable
from neurodsl.lowering.builder import PlanBuilder
from neurodsl.lowering.statements import at_step_end, execute
from neurodsl.lowering.systems import system_of


def plan_update(builder: PlanBuilder, population: Population) -> None:
    """Integration and `on step`. Point neurons are tested in the same loop, unless something comes between."""
    if population.events:
        builder.tasks.append(Task(Action.RELEASE, population.name))
    derived = population.method.step(system_of(builder, population), builder.dt)
    for_next_step: dict[Reference, Expr] = {}
    if isinstance(derived, SplitUpdate):
        update, for_next_step = _plan_up_to_the_solver(builder, population, derived)
    else:
        builder.keep_phase(population, PhaseKind.STEP, derived.stages, derived.values)
        update = builder.tuned(derived.values, derived.stages)
    is_late = _is_tested_late(builder, population)
    sides = [] if is_late is ONE else population.sides
    values = execute([*population.statements_on(None), *sides], update.values, population.held)
    is_now = ONE if is_late is ZERO else Not(is_late)
    tests = [] if population.morphology or is_late is ONE else _tests(population)
    in_the_loop = [dataclasses.replace(test, value=all_of([substitute(test.value, values), is_now])) for test in tests]
    values |= {target: substitute(value, values) for target, value in for_next_step.items()}
    if values or in_the_loop:
        purpose = f"One step, by the method {population.method.name}." if population.integrated else "One step."
        builder.schedule(
            builder.add_kernel(population, KernelKind.UPDATE, purpose, values, in_the_loop, first=update.stages)
        )


def _tests(population: Population) -> list[Output]:
    return [Output(at_step_end(e.condition.value), e.condition.span, e) for e in population.events if e.condition]


def _is_tested_late(builder: PlanBuilder, population: Population) -> Expr:
    """Whether, in this step, something stands between the update and the tests for events."""
    handlers = [handler for handler in population.handlers if handler.interval]
    for projection in builder.model.projections:
        for handler in (handler for handler in projection.handlers if handler.event is None):
            writes = projection.post is population and any(s.target.side is Side.POST for s in handler.statements)
            reads = population in (projection.pre, projection.post) and find(
                Refractory, *(s.value for s in handler.statements)
            )
            handlers += [handler] if writes or reads else []
    conditions = dict.fromkeys(map(builder.is_due, handlers))
    return ONE if population.refractory_while or ONE in conditions else any_of(conditions)


def plan_intervals(builder: PlanBuilder, population: Population) -> None:
    for handler in (handler for handler in population.handlers if handler.interval):
        stores, purpose = execute(handler.statements, {}, population.held), f"The statements of `{handler.heading}`."
        builder.schedule(
            builder.add_kernel(population, KernelKind.EVERY, purpose, stores, when=builder.is_due(handler))
        )


def plan_events(builder: PlanBuilder, population: Population) -> None:
    """Finds out which events happen, where the update has not."""
    if lasting := population.refractory_while:
        ending = Output(Not(at_step_end(lasting.value)), lasting.span)
        builder.schedule(builder.add_kernel(population, KernelKind.RECOVER, "Which neurons recover.", outputs=[ending]))
    is_late, tests = _is_tested_late(builder, population), [] if population.morphology else _tests(population)
    if is_late is not ZERO and (tests or population.sides):
        kind, purpose, stores = KernelKind.LATE_THRESHOLD, "Which events happen.", execute(population.sides, {})
        builder.schedule(builder.add_kernel(population, kind, purpose, stores, tests, when=is_late))
    for test in _tests(population) if population.morphology else ():
        builder.schedule(builder.add_kernel(population, KernelKind.THRESHOLD, "Which cells spike.", outputs=[test]))
    if (spike := population.spike) and (spike.given or spike.rate):
        builder.tasks.append(Task(Action.EMIT, population.name, event=spike))
    if spike and spike.rate:
        builder.add_formula(population, KernelKind.SPIKE_RATE, "The rate of the Poisson source.", spike.rate)
    if spike and population.last_spike:
        plan_note(builder, population, spike, population.last_spike, NEXT_TIME)


def plan_note(builder: PlanBuilder, population: Population, event: Event, array: Variable, value: Expr) -> None:
    """Stores a value in every compartment of the neurons to which the event has just happened."""
    kind, name, handler = KernelKind.NOTE_EVENT, f"note_{array.name}", Handler(event, Side.OWN)
    builder.schedule(
        builder.add_kernel(population, kind, "A value at the event.", {array.at(): value}, name=name, handler=handler)
    )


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
    for gate, value in step.ahead.items():
        kept[value].variable.presence = gate.variable.presence
    halves = {gate: kept[value] for gate, value in step.ahead.items()}
    after = {target: substitute(value, halves) for target, value in step.after.items()}
    both = builder.tuned(after | {array: value for value, array in kept.items()}).values  # they share their rates
    ahead = {array: both[array] for array in kept.values()}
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
    return Update({target: both[target] for target in after}, []), ahead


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
    if recovering := builder.blocks[population.name].kernel(KernelKind.RECOVER):  # a handler may have ended the period
        builder.schedule(recovering)
    if period := population.refractory:
        formula = Formula(at_step_end(period.value), period.span)
        builder.add_formula(population, KernelKind.REFRACTORY, "The refractory period.", formula)


def plan_initial_values(builder: PlanBuilder, population: Population) -> None:
    stored = [variable for variable in population.variables if variable.kind.persists]
    if stored:
        counts = [] if builder.as_written else builder.blocks[population.name].check_arrays
        values = builder.initial_values(stored) | {count.at(): ZERO for count in counts}
        builder.add_kernel(population, KernelKind.INITIALISE, "Initial values.", values)
    if whole := [variable for variable in stored if variable in builder.everywhere]:
        purpose = "The initial values that synapses need, of every neuron on every rank."
        builder.add_kernel(population, KernelKind.INITIALISE_EVERYWHERE, purpose, builder.initial_values(whole))
    builder.add_derivation(population, "What is fixed for each neuron during a run.")
