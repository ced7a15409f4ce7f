"""A population's kernels: its update, its reset and its initial values."""

from neurodsl.ir.expressions import (
    Expr,
    substitute,
)
from neurodsl.ir.linearity import IMPLICIT_METHODS
from neurodsl.ir.model import (
    Kind,
    Population,
)
from neurodsl.ir.plan import Loop, Task
from neurodsl.lowering.builder import Draft
from neurodsl.lowering.simplify import with_reciprocals
from neurodsl.lowering.statements import at_step_end, execute
from neurodsl.methods.implicit import implicit_step


def plan_update(draft: Draft, population: Population) -> None:
    if population.fires:
        draft.tasks.append(Task("ND_RELEASE", population.name))
    stages: list[Expr] = []
    ahead: dict[Expr, Expr] = {}
    if population.method in IMPLICIT_METHODS:
        values, ahead = _implicit(draft, population)
    else:
        rule = draft.step(population.integrated, population.method, draft.dt, population.held)
        values, stages = {state.at(): value for state, value in rule.next_values.items()}, rule.stages
    values = execute(draft.statements(population, "on step"), values, population.held)
    threshold = population.threshold
    condition, note = ({0: at_step_end(threshold.value)}, threshold.span) if threshold else ({}, None)
    results = {} if population.morphology else {key: substitute(value, values) for key, value in condition.items()}
    values |= {leaf: substitute(value, values) for leaf, value in ahead.items()}
    if values or results:
        purpose = f"One step, by the method {population.method}." if population.integrated else "One step."
        draft.tasks.append(draft.add(population, "update", Loop.NEURONS, purpose, values, results, stages, note))
    if population.morphology and condition:
        draft.tasks.append(
            draft.add(population, "threshold", Loop.CELLS, "Which cells spike.", results=condition, note=note)
        )
    if population.spikes:
        draft.tasks.append(Task("ND_EMIT", population.name))


def _implicit(draft: Draft, population: Population) -> tuple[dict[Expr, Expr], dict[Expr, Expr]]:
    """Schedules all up to the tree solver. Gives the values to store after it, and those for the next step."""
    step = implicit_step(population.integrated, population.method, draft.dt, population.held)

    draft.note(population.name, "before solve", [], step.before)
    if step.cables:
        draft.note(population.name, "solve", [part for c in step.cables for part in (c.diagonal, c.right_side)], {})
    draft.note(population.name, "after solve", [], step.after)

    def tuned(values: dict[Expr, Expr]) -> dict[Expr, Expr]:
        bundle = draft.with_noise_drawn(Expr("bundle", *values.values()))
        return dict(zip(values, with_reciprocals(list(bundle.args)), strict=True))

    if not step.cables:
        return tuned(step.before | {leaf: substitute(value, step.before) for leaf, value in step.after.items()}), {}
    kept = {value: draft.scratch(population, f"{leaf.data[0].name}_ahead").at() for leaf, value in step.ahead.items()}
    ahead = tuned({leaf: value for value, leaf in kept.items()})
    if ahead:
        purpose = "The gates half a step on. Within a run, the end of each step computes this for the next."
        draft.tasks.append(
            draft.add(population, "look_ahead", Loop.NEURONS, purpose, ahead)._replace(action="ND_PRIME")
        )
    stores, solves = {leaf: value for leaf, value in step.before.items() if value not in kept}, []
    for cable in step.cables:
        name, (_, near, far) = cable.state.name, cable.axial.args
        conductance = draft.conductances[cable.axial] = draft.scratch(population, f"{name}_conductance", near)
        draft.scratch(population, f"{name}_far_resistance", far)
        stores[draft.scratch(population, f"{name}_diagonal").at()] = cable.diagonal
        stores[draft.scratch(population, f"{name}_right_side").at()] = cable.right_side
        solves.append(Task("ND_SOLVE", population.name, variable=conductance, state=cable.state))
    stores = tuned({leaf: substitute(value, kept) for leaf, value in stores.items()})
    draft.tasks += [
        draft.add(population, "assemble", Loop.NEURONS, "The equations for the tree solver.", stores),
        *solves,
    ]
    halves = {leaf: kept[value] for leaf, value in step.ahead.items()}
    return tuned({leaf: substitute(value, halves) for leaf, value in step.after.items()}), ahead


def plan_reset(draft: Draft, population: Population) -> None:
    if statements := draft.statements(population, "reset"):
        draft.tasks.append(draft.add(population, "reset", Loop.FIRED, "After a spike.", execute(statements, {})))
    if period := population.refractory:
        results = {0: at_step_end(period.value)}
        draft.add(
            population,
            "refractory",
            Loop.FORMULA,
            "The refractory period.",
            results=results,
            note=period.span,
        )


def plan_initial_values(draft: Draft, population: Population) -> None:
    plan = draft.blocks[population.name]
    stored = [variable for variable in population.variables if variable.kind in (Kind.STATE, Kind.STORED)]
    if stored:
        draft.add(
            population,
            "initialise",
            Loop.FORMULA,
            "Initial values.",
            draft.initial_stores(population, stored),
        )
    if whole := [variable for variable in stored if variable in draft.everywhere]:
        purpose = "The initial values that synapses need, of every neuron on every rank."
        draft.add(
            population,
            "initialise_everywhere",
            Loop.FORMULA,
            purpose,
            draft.initial_stores(population, whole),
        )
    if plan.derived:
        stores = {variable.at(): value for value, variable in plan.derived.items()}
        draft.add(population, "derive", Loop.FORMULA, "What is fixed for each neuron during a run.", stores)
