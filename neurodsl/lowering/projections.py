"""A projection's kernels: its sums, equations and handlers, and the formulas that build it."""

import dataclasses
from collections.abc import Sequence

from neurodsl.frontend.translation import on_side
from neurodsl.ir.expressions import (
    DRAWS,
    ELAPSED,
    Expr,
    containing,
    named,
    substitute,
    walk,
)
from neurodsl.ir.linearity import changes_in_time
from neurodsl.ir.model import (
    Kind,
    Population,
    Projection,
    Variable,
    closure,
    is_constant,
    variables_in,
)
from neurodsl.ir.plan import Array, Loop, Task
from neurodsl.lowering.builder import Draft
from neurodsl.lowering.statements import execute


def reading_sources(draft: Draft, expr: Expr, projection: Projection) -> Expr:
    """A source belongs to another worker, so what changes there is read from a published copy.

    The largest parts that depend on the source alone are published, and so computed once for a neuron.
    """

    def is_of_source(leaf: Expr) -> bool:
        return leaf.op in ("variable", "builtin") and leaf.data[1] == "pre"

    def is_of_synapse(node: Expr) -> bool:
        if node.op == "variable":
            return not is_of_source(node) and node.data[0].block != "" and not is_constant(node)
        return node.op in (*DRAWS, "unless_held", "bundle") or (node.op == "builtin" and node.data[1] == "post")

    changing = containing([expr], lambda node: is_of_source(node) and changes_in_time([node]))
    own = containing([expr], lambda node: is_of_synapse(node) or node is ELAPSED)
    parts = [node for node in walk(expr, stop=lambda node: node not in own) if node in changing and node not in own]
    expr = substitute(expr, {part: _publish(draft, on_side(part, ""), projection.pre).at("pre") for part in parts})
    _need_everywhere(draft, [node for node in walk(expr) if is_of_source(node) and not changes_in_time([node])])
    return expr


def _publish(draft: Draft, value: Expr, population: Population) -> Variable:
    key = Expr("published", value, data=population.name)
    if key not in draft.published:
        name = value.data[0].name if value.op == "variable" else value.data.name if value.op == "named" else "output"
        copy = Variable(f"published_{name}", population.name, Kind.PER_STEP, population.span, public=False)
        draft.blocks[population.name].arrays.append(copy)
        draft.published[key] = copy
        task = draft.add(
            population,
            f"publish_{name}",
            Loop.NEURONS,
            "A copy for synapses to read.",
            {copy.at(): value},
        )
        draft.tasks += [task, Task("ND_SHARE", population.name, variable=copy)]
    return draft.published[key]


def _need_everywhere(draft: Draft, exprs: Sequence[Expr]) -> None:
    draft.everywhere |= {variable for variable in closure(exprs) if variable.kind in (Kind.STATE, Kind.STORED)}


def advanced_states(draft: Draft, projection: Projection) -> dict[Expr, Expr]:
    """The event-driven states, brought from their last event to the present."""
    rule = draft.step(projection.event_driven, "exact", ELAPSED)
    return {state.at(): reading_sources(draft, value, projection) for state, value in rule.next_values.items()}


def plan_sum(draft: Draft, total: Variable) -> None:
    projection, term = next(
        (p, term) for p in draft.model.projections for term in p.sums if term.target.data[0] is total
    )
    value = named("sum", term.target + reading_sources(draft, term.value, projection), term.span)
    task = draft.add(projection, "sum", Loop.SYNAPSES, "A sum over the incoming synapses.", {term.target: value})
    kernels = draft.blocks[projection.name].kernels
    cleared: Array = kernels[task.role].body[-1].target.data  # type: ignore[union-attr]
    kernels[task.role] = dataclasses.replace(kernels[task.role], cleared=cleared)
    draft.tasks.append(task)


def plan_synaptic_equations(draft: Draft, projection: Projection) -> list[Task]:
    if projection.event_driven:
        purpose = "Brings the event-driven states to the present."
        draft.add(projection, "catch_up", Loop.SYNAPSES, purpose, advanced_states(draft, projection), marks_event=True)
    clocked = [state for state in projection.integrated if state not in projection.event_driven]
    if not clocked:
        return []
    rule = draft.step(clocked, projection.method, draft.dt)
    bundle = reading_sources(draft, Expr("bundle", *rule.next_values.values(), *rule.stages), projection)
    stores = {state.at(): value for state, value in zip(clocked, bundle.args, strict=False)}
    purpose = f"One step, by the method {projection.method}."
    return [draft.add(projection, "update", Loop.SYNAPSES, purpose, stores, order=bundle.args[len(clocked) :])]


def plan_handler(draft: Draft, projection: Projection, event: str) -> list[Task]:
    statements = [
        dataclasses.replace(statement, value=reading_sources(draft, statement.value, projection))
        for statement in draft.statements(projection, event)
    ]
    if not statements:
        return []
    advanced = advanced_states(draft, projection)
    touched = {s.target.data[0] for s in statements} | set(variables_in(*(s.value for s in statements))).intersection(
        projection.event_driven
    )
    marks_event = not touched.isdisjoint(variables_in(*advanced.values()))
    guarded = [state for state in projection.post.held if state not in draft.put_back]
    stores = execute(statements, advanced if marks_event else {}, guarded)
    loop, purpose = (
        (Loop.ARRIVALS, "When a spike arrives.") if event == "on pre" else (Loop.COLUMNS, "When the target spikes.")
    )
    return [draft.add(projection, event.replace(" ", "_"), loop, purpose, stores, marks_event=marks_event)]


def plan_construction(draft: Draft, projection: Projection) -> None:
    rule = projection.rule
    if site := projection.site:
        draft.add(
            projection,
            "site",
            Loop.FORMULA,
            "A new synapse's compartment.",
            results={0: site.value},
            note=site.span,
        )
        _need_everywhere(draft, [leaf for leaf in walk(site.value) if leaf.op == "variable" and leaf.data[1] == "pre"])
    for role, value in (("amount", rule.amount), ("where", rule.where)):
        if value is not None:
            purpose = "The rule's number." if role == "amount" else "Whether a pair may connect."
            draft.add(projection, role, Loop.FORMULA, purpose, results={0: value}, note=rule.span)
            _need_everywhere(draft, [value])
    stored = [variable for variable in projection.variables if variable.kind in (Kind.STATE, Kind.STORED)]
    stores = draft.initial_stores(projection, stored)
    delay = projection.delay
    results = {} if is_constant(delay.value) else {0: substitute(delay.value, stores)}
    if stores or results:
        purpose = "A new synapse's values" + (" and delay." if results else ".")
        draft.add(
            projection,
            "initialise",
            Loop.FORMULA,
            purpose,
            stores,
            results,
            note=delay.span if results else None,
        )
    leaves = walk(*stores.values(), *results.values())
    _need_everywhere(draft, [leaf for leaf in leaves if leaf.op == "variable" and leaf.data[1] == "pre"])
