"""What may be done with each variable from outside, and what the runtime must then see to."""

from collections.abc import Iterable

from neurodsl.ir.builtins import Side
from neurodsl.ir.expressions import Expr
from neurodsl.ir.graph import find, walk
from neurodsl.ir.kernels import Load
from neurodsl.ir.manifest import Flag
from neurodsl.ir.model import CheckedModel, Population
from neurodsl.ir.plan import Action, Plan
from neurodsl.ir.variables import Kind, Variable, closure, side_of, variables_in

SHAPED_THE_NETWORK = "the network was built from it"
OWNER_FLAGS = {Side.PRE: Flag.BY_SOURCE, Side.POST: Flag.BY_TARGET}


def _through_parameters(roots: Iterable[Expr]) -> set[Variable]:
    """What the expressions read, and the parameters from which those that are parameters follow."""
    direct = variables_in(*roots)
    return {*direct, *closure(variable.at() for variable in direct if variable.kind is Kind.PARAMETER)}


def _is_same_in_all_compartments(variable: Variable) -> bool:
    return variable.kind is not Kind.PARAMETER and all(
        other.kind not in (Kind.STATE, Kind.SUM, Kind.EXPRESSION)
        and not (other.is_geometry or other.assigned or other.per_compartment)
        for other in closure([variable.at()])
    )


def flagged_variables(plan: Plan) -> dict[Flag, set[Variable]]:
    model = plan.model
    arrays = {variable for block in plan.blocks.values() for variable in block.arrays}
    everything = {*arrays, *model.variables}
    named = {variable.base or variable for variable in model.variables if variable.public}
    derived = [value for block in plan.blocks.values() for value in block.derived]
    event_driven = [state for projection in model.projections for state in projection.event_driven]
    prepared = {variable for variable in everything if variable.kind.is_prepared}
    reads_prepared = {v for v in everything if not prepared.isdisjoint(variables_in(v.value))}
    reads_source = {
        variable
        for projection in model.projections
        for variable in plan.blocks[projection.name].evaluated
        if Side.PRE in map(side_of, walk(variable.value))
    }
    derived += [event.rate.value for population in model.populations for event in population.events if event.rate]
    tables = {variable for variable in everything if variable.table}
    return {
        Flag.STORED: arrays,
        Flag.CHANGES: {v for v in arrays if v.kind.persists and v.changes},
        Flag.EVERYWHERE: plan.everywhere,
        Flag.DERIVES: _through_parameters([*derived, *(convolution.kernel for convolution in model.convolutions)]),
        Flag.NEEDS_CATCH_UP: {*event_driven, *_through_parameters(state.rate for state in event_driven)},
        Flag.SERIES: {v for v in everything if v.kind is Kind.INPUT},
        Flag.PREPARED: prepared | reads_prepared | reads_source,
        Flag.BUILT_IN: model.built_in,
        Flag.INTERNAL: {v for v in everything if not v.public},
        Flag.REQUIRED: {v for v in everything if v.data},
        Flag.SETTABLE: {
            v for v in named if (v.kind is Kind.PARAMETER or v.kind.persists or v.table) and not v.is_geometry
        },
        Flag.PER_CELL: {v for v in everything if _is_same_in_all_compartments(v)}
        | {p.last_spike for p in model.populations if p.last_spike},
        Flag.PER_COMPARTMENT: {v for v in everything if v.per_compartment},
        Flag.UNBOUNDED: {v for v in model.unbounded if v in arrays or v.kind in (Kind.EXPRESSION, Kind.REDUCTION)},
        Flag.CONSTANT_TABLE: tables,
        Flag.DELAYS: {v for v in _delays(plan) if v.kind is Kind.STORED},
        Flag.IN_SYNAPSES: closure(v.at() for p in model.projections for v in p.variables if v.kind.persists),
        Flag.REMEMBERED: {tap.variable for tap in plan.taps},
        Flag.PRIVATE: _private_arrays(plan),
        Flag.ASSIGNED: {v for v in arrays if v.assigned},
        Flag.INTEGRATED: {v for v in arrays if v.derivative is not None},
        **{
            flag: {v for block in plan.blocks.values() for v, owner in block.owners.items() if owner is side}
            for side, flag in OWNER_FLAGS.items()
        },
    }


def _private_arrays(plan: Plan) -> set[Variable]:
    stepping = [task.kernel for task in plan.schedule if task.kernel]
    written = {plan.variable_of(k, s.target) for k in stepping for s in k.stores if isinstance(s.target, Load)}
    kernels = [kernel for block in plan.blocks.values() for kernel in (*block.kernels, *block.checks)]
    shared = {plan.variable_of(k, load) for k in kernels for load in find(Load, *k.values) if load.side is Side.PRE}
    shared |= {array for each in plan.passes for array in (each.source, each.result)}
    shared |= {
        task.variable for task in (*plan.schedule, *plan.reading_tasks) if task.action is Action.SHARE and task.variable
    }
    return {variable for variable in written - shared if isinstance(plan.blocks[variable.block].block, Population)}


def _delays(plan: Plan) -> list[Variable]:
    """In steps, of delayed values and of handlers."""
    handlers = (handler for projection in plan.model.projections for handler in projection.handlers)
    return [*(tap.steps for tap in plan.taps), *(handler.delay for handler in handlers if handler.delay)]


def _running_expressions(model: CheckedModel) -> list[Expr]:
    """All that is evaluated during a run."""
    found = [value for block in model.blocks for value in model.running(block)] + (
        [model.stop.value] if model.stop else []
    )
    found += [part for convolution in model.convolutions for part in (convolution.value, convolution.kernel)]
    return found + [r.variable.value for r in model.recorders if r.variable and r.variable.kind is Kind.EXPRESSION]


def reasons_to_be_fixed(plan: Plan) -> dict[Variable, str]:
    """Why each of these can be set only in `build`."""
    model = plan.model
    running = _through_parameters(_running_expressions(model))
    reasons = {}
    for block in model.blocks:
        for stored in (variable for variable in block.variables if variable.kind is Kind.STORED):
            for variable in closure([stored.value]) - running:
                if variable.kind in (Kind.PARAMETER, Kind.TABLE) or variable.block != block.name:
                    reasons[variable] = f"it went into {stored.path}, which is set once"
    bases = {variable.base for variable in model.variables}
    shaping: list[Expr] = [v.at() for v in model.parameters if not v.public and v not in bases]
    for p in model.projections:
        shaping += filter(None, (p.rule.amount, p.rule.where, *p.rule.reach))
        shaping += [formula.value for formula in (p.delay, p.site, p.source_site) if formula]
    shaping += [v.at() for v in (*_delays(plan), *(v for v in model.variables if v.is_presence))]
    reasons |= dict.fromkeys(closure([*shaping, model.dt.at(), model.seed.at()]), SHAPED_THE_NETWORK)
    reasons |= {variable: "it comes from the morphology" for variable in model.variables if variable.is_geometry}
    reasons |= {variable: SHAPED_THE_NETWORK for variable in model.variables if variable.kind is Kind.KERNEL}
    reasons |= dict.fromkeys(model.built_in, "the network or a unit was built from it")
    return {variable: reason for variable, reason in reasons.items() if not variable.changes}
