"""The first steps of a population's first neuron, worked in numbers from the update rule.

The built network supplies what the rule does not: the values at the start of each step, the inputs from synapses,
and the random draws.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from neurodsl.frontend.clauses import count_selected
from neurodsl.ir.expressions import DRAWS, Expr, fold
from neurodsl.ir.functions import evaluate
from neurodsl.ir.model import CheckedModel, Kind, Population, Projection, Variable
from neurodsl.ir.plan import BlockPlan, Plan
from neurodsl.lowering.statements import at_step_end
from neurodsl.simulation.building import Compiled, Request, prepare_core
from neurodsl.simulation.core import Core
from neurodsl.simulation.ranks import Team

STEPS = 3
_MOST_SYNAPSES = 2e7


@dataclass
class WorkedStep:
    """`values` has every node of the rule, by the kind of its phase."""

    time: float
    before: dict[Variable, float]
    values: dict[str, dict[Expr, float]] = field(default_factory=dict)
    after: dict[Variable, float] = field(default_factory=dict)
    crosses: bool | None = None
    disturbed: dict[Variable, float] = field(default_factory=dict)  # what spikes and the reset then made of `after`


def _expected_synapses(projection: Projection, model: CheckedModel) -> float:
    sources = count_selected(projection.sources, projection.pre, model.values)
    targets = count_selected(projection.targets, projection.post, model.values)
    amount = evaluate(projection.rule.amount, model.values) if projection.rule.amount else 1.0
    counts = {"all": sources * targets, "indegree": targets, "outdegree": sources, "total": 1}
    count = (counts | {"probability": counts["all"]}).get(projection.rule.name, 0)
    return count * amount if math.isfinite(amount) else sources * targets / 100


def is_too_large(model: CheckedModel) -> bool:
    """Whether its synapses would take too long to make, so that the steps are worked without them."""
    return sum(_expected_synapses(projection, model) for projection in model.projections) > _MOST_SYNAPSES


class _Neuron:
    def __init__(self, core: Core, model: CheckedModel, plan: BlockPlan) -> None:
        assert isinstance(plan.block, Population)
        self._core, self._model, self._plan, self._population = core, model, plan, plan.block
        self._entries = {(entry.block, entry.name): entry for entry in reversed(core.manifest.variables)}
        self._step, self._dt = core.step, core.parameter(self._entries["", "dt"].number)
        self._known = {variable: self.read(variable.name) for variable in plan.arrays}
        self._ready_at = self.read("refractory_until") if plan.block.refractory else 0.0

    def read(self, name: str) -> float:
        return float(self._core.read(self._entries[self._population.name, name]).flat[0])

    def _leaf(self, node: Expr) -> float:
        core = self._core
        if node.op == "builtin":
            now = self._step + node.data[0].endswith("_next")
            return core.time_of(now) if node.data[0][0] == "t" else float(node.data[0] != "i" and now < self._ready_at)
        variable: Variable = node.data[0]
        if variable.kind == Kind.PARAMETER:
            return self._model.values[variable.at()]
        if not variable.block:
            return float(core.lent(self._entries["", variable.name].number)[self._step, 0])
        return self._known[variable]

    def _compute(self, node: Expr, args: list[float]) -> float:
        core = self._core
        if node.op in ("variable", "builtin"):
            return self._leaf(node)
        if node.op in DRAWS:
            block, kind = core.manifest.block_numbers[self._population.name], node.op.replace("noise", "normal")
            distribution = getattr(core.lib, f"ND_{kind.upper()}")
            draw: float = core.lib.nd_draw(core.sim, block, node.data, self._step, distribution, args)
            return draw / math.sqrt(self._dt) if node.op == "noise" else draw
        if node.op == "unless_held":
            trigger = self._population.trigger
            return args[self._step < self._ready_at and not (trigger and self._model.values[trigger.at()])]
        if node.op == "entry":
            h, *matrix = (self._values_of([part])[part] for part in node.args[0].args)
            propagator = np.zeros(3 * len(matrix))
            core.lib.nd_propagator(node.args[0].data, h, matrix, core.pointer(propagator))
            return float(propagator[node.data])
        return evaluate(node.with_args(Expr("number", data=float(arg)) for arg in args), {})

    def _values_of(self, roots: list[Expr]) -> dict[Expr, float]:
        return fold(roots, self._compute)

    def begin(self) -> WorkedStep:
        states = {v: value for v, value in self._known.items() if v.kind in (Kind.STATE, Kind.STORED) and v.changes}
        return WorkedStep(self._core.time_of(self._step), states)

    def advance(self, worked: WorkedStep, kinds: tuple[str, ...]) -> None:
        for phase in (self._plan.phases[kind] for kind in kinds if kind in self._plan.phases):
            values = worked.values[phase.kind] = self._values_of([*phase.stages, *phase.values.values()])
            self._known |= {leaf.data[0]: values[value] for leaf, value in phase.values.items()}

    def take_solution(self, cables: list[Variable]) -> None:
        self._known |= {state: self.read(state.name) for state in cables}

    def finish(self, worked: WorkedStep) -> None:
        for number, statement in enumerate(self._population.handlers.get("on step", [])):
            value, variable = at_step_end(statement.value), statement.target.data[0]
            worked.values[f"on step {number}"] = self._values_of([value])
            if not (variable in self._population.held and self._step < self._ready_at):
                self._known[variable] = worked.values[f"on step {number}"][value]
        if (threshold := self._population.threshold) and not self._population.morphology:
            condition = at_step_end(threshold.value)
            worked.values["threshold"] = self._values_of([condition])
            worked.crosses = bool(worked.values["threshold"][condition])
        worked.after = {state: self._known[state] for state in worked.before}
        found = {state: self.read(state.name) for state in worked.after if state.assigned}
        worked.disturbed = {v: x for v, x in found.items() if not math.isclose(x, worked.after[v], rel_tol=1e-9)}


def _start(model: CheckedModel, compiled: Compiled) -> Core:
    """Inputs that Python would give are zero."""
    library, manifest, tables, settings = compiled
    core = prepare_core(library, manifest, tables, settings, Request(Team(), 1, None, {}))
    for entry in (entry for entry in manifest.variables if "ND_SERIES" in entry.flags):
        core.lend(entry.number, tables[entry.number].read(0, STEPS) if entry.number in tables else np.zeros((STEPS, 1)))
    if is_too_large(model):
        core.lib.nd_leave_unconnected(core.sim)
    core.build(1)
    return core


def first_steps(plan: Plan, compiled: Compiled) -> dict[str, list[WorkedStep]]:
    """By population."""
    core = _start(plan.model, compiled)
    steps: dict[str, list[WorkedStep]] = {p.name: [] for p in plan.model.populations if plan.blocks[p.name].phases}
    for _ in range(STEPS):
        neurons = {name: _Neuron(core, plan.model, plan.blocks[name]) for name in steps}
        solved = {task.state for task in plan.schedule if task.action == "ND_SOLVE"}
        for name, neuron in neurons.items():
            steps[name].append(neuron.begin())
            neuron.advance(steps[name][-1], ("step", "before solve", "solve"))
        core.run_without_recording(1)
        for name, neuron in neurons.items():
            neuron.take_solution([state for state in solved if state and state.block == name])
            neuron.advance(steps[name][-1], ("after solve",))
            neuron.finish(steps[name][-1])
    return steps
