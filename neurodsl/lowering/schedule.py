"""The order of a step, and the formulas by which values are recorded and read."""

from neurodsl.ir.expressions import (
    Expr,
    named,
    substitute,
)
from neurodsl.ir.linearity import axial_currents
from neurodsl.ir.model import (
    Block,
    CheckedModel,
    Kind,
    Projection,
    Variable,
)
from neurodsl.ir.plan import Loop, Plan, Task
from neurodsl.lowering.builder import Draft
from neurodsl.lowering.convolutions import plan_convolution
from neurodsl.lowering.populations import plan_initial_values, plan_reset, plan_update
from neurodsl.lowering.projections import (
    advanced_states,
    plan_construction,
    plan_handler,
    plan_sum,
    plan_synaptic_equations,
    reading_sources,
)


def make_plan(model: CheckedModel) -> Plan:
    draft = Draft(model)
    recorded = {recorder.variable for recorder in model.recorders}
    for variable in model.step_order:
        _prepare(draft, variable)
    draft.tasks += draft.late
    for projection in model.projections:
        _recorded_values(draft, projection, recorded)
    clocked = [task for projection in model.projections for task in plan_synaptic_equations(draft, projection)]
    draft.tasks += [Task("ND_RECORD"), *clocked]
    for population in model.populations:
        plan_update(draft, population)
        _recorded_values(draft, population, recorded)
    published_at_start, draft.published = draft.published, {}
    handlers = [
        task for event in ("on pre", "on post") for p in model.projections for task in plan_handler(draft, p, event)
    ]
    draft.tasks += [Task("ND_KEEP", state.block, variable=state) for state in draft.put_back]
    draft.tasks += [Task("ND_EXCHANGE"), *handlers]
    draft.tasks += [Task("ND_PUT_BACK", block) for block in dict.fromkeys(state.block for state in draft.put_back)]
    for population in model.populations:
        plan_reset(draft, population)
    if any(task.action in ("ND_SHARE", "ND_TAKE_IN", "ND_CONVOLVE") for task in draft.tasks):
        draft.tasks.append(Task("ND_WAIT"))

    schedule, draft.tasks, draft.published = draft.tasks, [], published_at_start
    for block in model.blocks:
        if others := [variable for variable in _evaluated(draft, block) if variable not in recorded]:
            _evaluator(draft, block, "value_of", others)
    for projection in model.projections:
        plan_construction(draft, projection)
    for population in model.populations:
        plan_initial_values(draft, population)
    for plan in draft.blocks.values():
        stores = {Expr("field", data=name): value for value, name in plan.constants.items()}
        if stores:
            draft.add(plan.block, "set_constants", Loop.CONSTANTS, "What depends on parameters alone.", stores)
    return Plan(model, draft.blocks, schedule, draft.tasks, draft.passes, draft.everywhere)


def _prepare(draft: Draft, variable: Variable) -> None:
    if not variable.block:
        return
    block = draft.blocks[variable.block].block
    if variable.kind == Kind.INPUT:
        draft.tasks.append(Task("ND_READ_INPUT", block.name, variable=variable))
    elif variable.kind == Kind.PER_STEP:
        stores = {variable.at(): named(variable.name, variable.value, variable.equation)}
        draft.tasks.append(draft.add(block, f"draw_{variable.name}", Loop.NEURONS, "A value for this step.", stores))
    elif variable.convolution:
        plan_convolution(draft, variable, variable.convolution)
    else:
        plan_sum(draft, variable)


def _evaluated(draft: Draft, block: Block) -> list[Variable]:
    return draft.blocks[block.name].evaluated + (block.event_driven if isinstance(block, Projection) else [])


def _recorded_values(draft: Draft, block: Block, recorded: set[Variable | None]) -> None:
    for variable in _evaluated(draft, block):
        if variable in recorded:
            _evaluator(draft, block, f"value_of_{variable.name}", [variable])


def _evaluator(draft: Draft, block: Block, role: str, variables: list[Variable]) -> None:
    values = [v.at() if v.kind == Kind.STATE else named(v.name, v.value, v.equation) for v in variables]
    bundle = draft.with_noise_drawn(Expr("bundle", *values))
    for axial in axial_currents(bundle):
        bundle = substitute(bundle, {axial: Expr("axial_current", axial.args[0], draft.conductances[axial].at())})
    if isinstance(block, Projection):
        bundle = substitute(reading_sources(draft, bundle, block), advanced_states(draft, block))
    task = draft.add(block, role, Loop.FORMULA, "For recording and reading.", results=dict(enumerate(bundle.args)))
    draft.blocks[block.name].evaluators[task.role] = variables
