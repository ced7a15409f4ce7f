"""A projection's kernels: its sums, equations and handlers, and the formulas that build it."""

import dataclasses
import itertools
from typing import Any

from neurodsl.ir import functions
from neurodsl.ir.builtins import ELAPSED, Builtin, Elapsed, Index, Side, Time
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import Call, Expr, Multiply
from neurodsl.ir.faults import index_faults
from neurodsl.ir.graph import rewrite, substitute, walk
from neurodsl.ir.kernels import KernelKind, Output
from neurodsl.ir.model import Formula, Handler, Projection
from neurodsl.ir.plan import BlockPlan, PhaseKind, Task
from neurodsl.ir.updates import Method, Propagator, PropagatorEntry, System, Update
from neurodsl.ir.variables import Kind, Reference, is_constant, variables_in
from neurodsl.lowering.builder import PlanBuilder
from neurodsl.lowering.collecting import collected
from neurodsl.lowering.sources import need_everywhere, reading_sources, source_values
from neurodsl.lowering.statements import at_step_end, execute
from neurodsl.lowering.targets import reading_targets
from neurodsl.methods.exact import Exact

_FOR_OWNER = {
    Side.OWN: "",
    Side.PRE: " These values are the same in all synapses of a source.",
    Side.POST: " These values are the same in all synapses of a target.",
}


def _as_propagator(node: Expr) -> Expr:
    """h · exprel(a h) is the F of a single state's propagator, for which there is a table."""
    match node:
        case Multiply(Multiply(Elapsed(), rate), Call(functions.EXPREL, (Multiply(a, Elapsed()),))) if is_constant(a):
            return rate * PropagatorEntry(Propagator(ELAPSED, (a,)), 1)
    return node


def _step(builder: PlanBuilder, projection: Projection, method: Method, system: System, h: Expr) -> Update:
    derived = method.step(system, h)
    assert isinstance(derived, Update)  # the front end allows a projection no other method
    builder.keep_phase(
        projection, PhaseKind.BETWEEN_EVENTS if h is ELAPSED else PhaseKind.STEP, derived.stages, derived.values
    )
    values = derived.values
    if h is ELAPSED and not builder.as_written:
        values = {x: rewrite(value, _as_propagator) for x, value in values.items()}
    elif not builder.as_written and (shorter := collected(values)):
        values, builder.blocks[projection.name].is_collected = shorter, True
    update = builder.tuned(values, derived.stages, fuses=h is not ELAPSED)  # which has its tables
    roots = reading_sources(builder, projection, [*update.values.values(), *update.stages])
    roots = roots if h is ELAPSED else reading_targets(builder, projection, roots)
    return Update(dict(zip(update.values, roots, strict=False)), roots[len(update.values) :])


def advanced_states(builder: PlanBuilder, projection: Projection) -> dict[Reference, Expr]:
    """The event-driven states, brought from their last event to the present."""
    values, plan = (
        _step(builder, projection, Exact(), System(projection.event_driven), ELAPSED).values,
        builder.blocks[projection.name],
    )
    return {x: substitute(value, {ELAPSED: Elapsed(plan.owner_of(x.variable))}) for x, value in values.items()}


def _by_owner(
    builder: PlanBuilder, projection: Projection, stores: dict[Reference, Expr]
) -> dict[Side, dict[Reference, Expr]]:
    """Each part gets a kernel. The synapses' own goes first, since it reads the old values of the others."""
    plan = builder.blocks[projection.name]
    parts = {side: {x: value for x, value in stores.items() if plan.owner_of(x.variable) is side} for side in Side}
    return {side: part for side, part in parts.items() if part}


def plan_synaptic_equations(builder: PlanBuilder, projection: Projection) -> list[Task]:
    for owner, stores in _by_owner(builder, projection, advanced_states(builder, projection)).items():
        purpose = "Brings the event-driven states to the present." + _FOR_OWNER[owner]
        builder.add_kernel(projection, KernelKind.CATCH_UP, purpose, stores, marks_event=True, owner=owner)
    if not projection.system.states:
        return []
    update = _step(builder, projection, projection.method, projection.system, builder.dt)
    kind, purpose = KernelKind.UPDATE_SYNAPSES, f"One step, by the method {projection.method.name}."
    parts, plan = _by_owner(builder, projection, update.values), builder.blocks[projection.name]
    purposes = {owner: purpose + _FOR_OWNER[owner] for owner in parts}
    if Side.OWN in parts and not builder.as_written:
        stepwise = (handler for handler in projection.handlers if handler.event is None and not handler.interval)
        advanced = advanced_states(builder, projection)
        plan.joined = list(itertools.takewhile(lambda h: _keeps_to_its_synapse(plan, h, advanced), stepwise))
        parts[Side.OWN] = execute([s for handler in plan.joined for s in handler.statements], parts[Side.OWN])
        purposes[Side.OWN] += " Then the statements of `on step`." if plan.joined else ""
    return [
        builder.task_for(
            builder.add_kernel(projection, kind, purposes[owner], stores, first=update.stages, owner=owner)
        )
        for owner, stores in parts.items()
    ]


def _keeps_to_its_synapse(plan: BlockPlan, handler: Handler, between_events: dict[Reference, Expr]) -> bool:
    """Whether an `on step` may run before the neurons' step, and so in the same pass as the synapse's equations."""
    targets, values = [s.target for s in handler.statements], [s.value for s in handler.statements]

    def is_private(node: Expr) -> bool:
        if not isinstance(node, Reference):
            return isinstance(node, Time | Index) or not isinstance(node, Builtin | Draw)
        variable = node.variable
        is_own = variable.block == plan.block.name and plan.owner_of(variable) is Side.OWN
        return variable.kind is Kind.PARAMETER or (is_own and node not in between_events)

    disturbs = not set(targets).isdisjoint(walk(*between_events.values()))
    return all(map(is_private, walk(*targets, *values))) and not disturbs and not index_faults(*values)


def _describe(handler: Handler) -> tuple[KernelKind, str]:
    if handler.event is None:
        return KernelKind.ON_STEP, f"The statements of `{handler.heading or handler.keyword}`."
    kind = KernelKind.ON_PRE if handler.is_routed else KernelKind.ON_POST
    if not handler.event.is_spike:
        return kind, f"At the event {handler.side.qualify(handler.event.name)}."
    if handler.delay:
        return kind, f"The statements of `{handler.heading}`."
    return kind, "When a spike arrives." if handler.is_routed else "When the target spikes."


def plan_handler(builder: PlanBuilder, projection: Projection, handler: Handler) -> list[Task]:
    """An owner's event-driven states are stored only if the handler changes one of them, or what they depend on."""
    values = reading_sources(builder, projection, [at_step_end(s.value) for s in handler.statements])
    statements = [dataclasses.replace(s, value=value) for s, value in zip(handler.statements, values, strict=True)]
    advanced, written = advanced_states(builder, projection), {s.target.variable for s in statements}
    parts = _by_owner(builder, projection, advanced)
    disturbed = [owner for owner, part in parts.items() if not written.isdisjoint(variables_in(*part.values()))]
    only_read = {x for owner, part in parts.items() if owner not in disturbed for x in part}
    guarded = [state for state in projection.post.held if state not in builder.put_back or not handler.event]
    changed = {x: value for x, value in execute(statements, advanced, guarded).items() if x not in only_read}
    if handler.event is None and not handler.interval:
        by_synapses = {s.target.variable for p in builder.model.projections for s in p.statements_on(None)}
        values = reading_targets(builder, projection, list(changed.values()), by_synapses)
        changed = dict(zip(changed, values, strict=True))
    (kind, purpose), name = _describe(handler), handler.keyword.split(".")[0].replace(" ", "_")
    options: dict[str, Any] = {"name": name, "handler": handler, "when": builder.is_due(handler)}
    return [
        builder.task_for(
            builder.add_kernel(
                projection,
                kind,
                purpose + _FOR_OWNER[owner],
                stores,
                marks_event=owner in disturbed,
                owner=owner,
                **options,
            )
        )
        for owner, stores in (_by_owner(builder, projection, changed) or {Side.OWN: {}}).items()
    ]


def plan_construction(builder: PlanBuilder, projection: Projection) -> None:
    rule, delay = projection.rule, projection.delay
    for kind, purpose, site in (
        (KernelKind.SITE, "A new synapse's compartment.", projection.site),
        (KernelKind.SOURCE_SITE, "The compartment from which a new synapse reads its source.", projection.source_site),
    ):
        if site:
            own = [v for v in variables_in(site.value) if v.block == projection.name and v.kind.persists]
            place = substitute(site.value, builder.initial_values(own))
            builder.add_formula(projection, kind, purpose, Formula(place, site.span))
            need_everywhere(builder, source_values([site.value]))
    if rule.reach:
        purpose = "The coordinates of the source and of the target, their periods, and the radius."
        builder.add_kernel(projection, KernelKind.RULE_REACH, purpose, outputs=list(map(Output, rule.reach)))
        need_everywhere(builder, rule.reach)
    for kind, purpose, value in (
        (KernelKind.RULE_AMOUNT, "The rule's number.", rule.amount),
        (KernelKind.RULE_CONDITION, "Whether a pair may connect.", rule.where),
        (KernelKind.RULE_GROUP, "Sources for which this is equal have equal probabilities.", rule.group),
    ):
        if value is not None:
            builder.add_formula(projection, kind, purpose, Formula(value, rule.span))
            need_everywhere(builder, [value])
    stores = builder.initial_values([variable for variable in projection.variables if variable.kind.persists])
    outputs = [] if is_constant(delay.value) else [Output(substitute(delay.value, stores), delay.span)]
    if stores or outputs:
        purpose = "A new synapse's values" + (" and delay." if outputs else ".")
        builder.add_kernel(projection, KernelKind.INITIALISE, purpose, stores, outputs)
    need_everywhere(builder, source_values([*stores.values(), *(output.value for output in outputs)]))
    builder.add_derivation(projection, "What is fixed for each synapse during a run.")
