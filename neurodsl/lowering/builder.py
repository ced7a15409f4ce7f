"""A plan in the making, and the steps that all its parts share."""

import dataclasses
from collections.abc import Mapping, Sequence

from neurodsl.ir.expressions import (
    ELAPSED,
    Expr,
    named,
    rewrite,
    substitute,
)
from neurodsl.ir.model import (
    FIRST_STAGE,
    Assignment,
    Block,
    CheckedModel,
    Kind,
    Projection,
    Variable,
    variables_in,
)
from neurodsl.ir.plan import BlockPlan, Kernel, Loop, Note, PassPlan, Phase, Task
from neurodsl.lowering.kernels import build_kernel
from neurodsl.lowering.simplify import with_reciprocals
from neurodsl.lowering.statements import at_step_end
from neurodsl.methods.exact import UpdateRule, update_rule

_HAS_ARRAY = (Kind.STATE, Kind.STORED, *FIRST_STAGE)


def _held_states_to_put_back(model: CheckedModel) -> list[Variable]:
    """Handlers may write these freely, since nothing else reads them before the held values are put back."""
    statements = [s for p in model.projections for handler in p.handlers.values() for s in handler]
    written = {s.target.data[0] for s in statements}
    read = {variable for s in statements for variable in variables_in(s.value) if variable is not s.target.data[0]}
    return [state for population in model.populations for state in population.held if state in written - read]


class Draft:
    def __init__(self, model: CheckedModel) -> None:
        self.model = model
        self.dt = model.dt.at()
        self.blocks = {
            b.name: BlockPlan(b, self.dt, [v for v in b.variables if v.kind in _HAS_ARRAY]) for b in model.blocks
        }
        self.tasks: list[Task] = []
        self.published: dict[Expr, Variable] = {}
        self.everywhere: set[Variable] = set()
        self.conductances: dict[Expr, Variable] = {}  # of each axial current
        self.passes: list[PassPlan] = []
        self.convolved: dict[tuple[str, Expr, bool], Variable] = {}  # the arrays that hold sources
        self.late: list[Task] = []  # what feeds the delayed convolutions
        self.put_back = _held_states_to_put_back(model)

    def add(
        self,
        block: Block,
        role: str,
        loop: Loop,
        purpose: str,
        stores: Mapping[Expr, Expr] | None = None,
        results: Mapping[int, Expr] | None = None,
        order: Sequence[Expr] = (),
        note: Note = None,
        marks_event: bool = False,
    ) -> Task:
        plan = self.blocks[block.name]
        while role in plan.kernels:
            role += "_"
        template = Kernel(role, loop, purpose, result_note=note, marks_event=marks_event)
        plan.kernels[role] = build_kernel(plan, self.blocks, template, stores, results, order)
        return Task("ND_DELIVER" if isinstance(block, Projection) else "ND_UPDATE", block.name, role)

    def with_noise_drawn(self, expr: Expr) -> Expr:
        """Within a step, white noise is a constant with variance 1/dt."""
        scale = named("noise_scale", Expr("^", self.dt, Expr("number", data=-0.5)))
        return rewrite(expr, lambda n: named("noise", Expr("normal", data=n.data) * scale) if n.op == "noise" else n)

    def step(self, states: list[Variable], method: str, h: Expr, held: Sequence[Variable] = ()) -> UpdateRule:
        rule = update_rule(states, method, h, held)
        if states:
            values_by_leaf = {state.at(): value for state, value in rule.next_values.items()}
            self.note(states[0].block, "between events" if h is ELAPSED else "step", rule.stages, values_by_leaf)
        bundle = self.with_noise_drawn(Expr("bundle", *rule.next_values.values(), *rule.stages))
        values = with_reciprocals(list(bundle.args))
        return UpdateRule(dict(zip(rule.next_values, values, strict=False)), values[len(states) :])

    def note(self, block: str, kind: str, stages: list[Expr], values: dict[Expr, Expr]) -> None:
        self.blocks[block].phases[kind] = Phase(kind, stages, values)

    def scratch(self, population: Block, name: str, value: Expr | None = None) -> Variable:
        """An array of the compiler's own. With a `value`, it is computed ahead of a run."""
        plan = self.blocks[population.name]
        kind = Kind.PER_STEP if value is None else Kind.STORED
        plan.arrays.append(Variable(name, population.name, kind, population.span, public=False))
        if value is not None:
            plan.derived[named(name, value)] = plan.arrays[-1]
        return plan.arrays[-1]

    def statements(self, block: Block, event: str) -> list[Assignment]:
        return [dataclasses.replace(s, value=at_step_end(s.value)) for s in block.handlers.get(event, [])]

    def initial_stores(self, block: Block, variables: list[Variable]) -> dict[Expr, Expr]:
        values: dict[Expr, Expr] = {}
        for variable in variables:
            position = self.blocks[block.name].arrays.index(variable)
            value = Expr("initial", substitute(variable.value, values), data=position)
            values[variable.at()] = named(variable.name, value, variable.initial)
        return values
