"""The first steps of a population's first neuron, worked in numbers from the update rule.

The built network supplies what the rule does not: the values at the start of each step, the inputs from synapses,
and the random draws.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from neurodsl.backends.c.printer import distribution_of
from neurodsl.importers.given import Given
from neurodsl.importers.timing import for_each_step
from neurodsl.ir.builtins import Index, Refractory, Time
from neurodsl.ir.draws import Draw, Noise, Normal
from neurodsl.ir.evaluation import apply, evaluate, values_of
from neurodsl.ir.expressions import Expr
from neurodsl.ir.manifest import EntryKind, Flag
from neurodsl.ir.model import Assignment, CheckedModel, Event, Projection
from neurodsl.ir.plan import NumberedPlan, PhaseKind
from neurodsl.ir.updates import Propagator, PropagatorEntry, UnlessHeld
from neurodsl.ir.variables import Kind, Reference, Variable
from neurodsl.lowering.statements import at_step_end
from neurodsl.simulation.building import BuildOptions, Compiled, prepare_core
from neurodsl.simulation.core import Core

STEPS = 3
_MOST_SYNAPSES = 2e7


@dataclass
class WorkedStep:
    """`values` has every node of each phase, of each `on step` statement and of each event's condition."""

    time: float
    before: dict[Variable, float]
    values: dict[PhaseKind | Assignment | Event, dict[Expr, float]] = field(default_factory=dict)
    after: dict[Variable, float] = field(default_factory=dict)
    happens: dict[Event, bool] = field(default_factory=dict)
    disturbed: dict[Variable, float] = field(default_factory=dict)  # what spikes and the reset then made of `after`


def _expected_synapses(projection: Projection, model: CheckedModel) -> float:
    sources = len(projection.pre.selected(projection.sources, model.values))
    targets = len(projection.post.selected(projection.targets, model.values))
    amount = evaluate(projection.rule.amount, model.values) if projection.rule.amount else 1.0
    return (
        projection.rule.kind.estimate_synapses(sources, targets, amount)
        if math.isfinite(amount)
        else sources * targets / 100
    )


def is_too_large(model: CheckedModel) -> bool:
    """Whether its synapses would take too long to make, so that the steps are worked without them."""
    return sum(_expected_synapses(projection, model) for projection in model.projections) > _MOST_SYNAPSES


class _Neuron:
    """A population's first neuron, from the start of a step."""

    def __init__(self, core: Core, numbered: NumberedPlan, name: str) -> None:
        self._core, self._model, self._numbers = core, numbered.plan.model, numbered.numbers
        self._plan, self._population = numbered.plan.blocks[name], numbered.plan.population(name)
        self._step = core.step
        self._known = {
            variable: self._read(self._numbers[variable]) for variable in (*self._plan.arrays, *self._model.reductions)
        }
        timers = [e for e in core.manifest.variables if e.block == name and e.kind is EntryKind.REFRACTORY_UNTIL]
        self._ready_at = self._read(timers[0].number) if timers else 0.0

    def _read(self, number: int) -> float:
        return float(self._core.read(self._core.manifest.variables[number]).flat[0])

    def _compute(self, node: Expr, operands: list[float]) -> float:
        core, model = self._core, self._model
        match node:
            case Reference(variable) if variable.kind is Kind.PARAMETER:
                return model.values[variable]
            case Reference(variable) if variable.kind is Kind.INPUT and not variable.block:
                return float(core.lent(self._numbers[variable])[self._step, 0])
            case Reference(variable):
                return self._known[variable]
            case Time(moment):
                return core.time_of(self._step + moment)
            case Refractory(moment=moment):
                return float(self._step + moment < self._ready_at)
            case Index():
                return 0.0
            case Noise(stream):
                return self._compute(Normal(stream), []) / math.sqrt(model.values[model.dt])
            case Draw(stream):
                block, kind = core.manifest.block_numbers[self._population.name], f"ND_{distribution_of(node).upper()}"
                return float(core.lib.nd_draw(core.sim, block, stream, self._step, getattr(core.lib, kind), operands))
            case UnlessHeld():
                after, before = operands
                return before if self._is_held() else after
            case PropagatorEntry(Propagator() as propagator, position):
                h, *matrix = (self._values_of([part])[part] for part in propagator.operands)
                entries = np.zeros(3 * len(matrix))
                core.lib.nd_propagator(propagator.states, h, matrix, core.pointer(entries))
                return float(entries[position])
        return apply(node, operands)

    def _is_held(self) -> bool:
        compartment = self._population.held_compartment
        return self._step < self._ready_at and not (compartment and self._model.values[compartment])

    def _values_of(self, roots: list[Expr]) -> dict[Expr, float]:
        return values_of(roots, self._compute)

    def begin(self) -> WorkedStep:
        states = {v: value for v, value in self._known.items() if v.kind.persists and v.changes and v.public}
        return WorkedStep(self._core.time_of(self._step), states)

    def advance(self, worked: WorkedStep, *kinds: PhaseKind) -> None:
        for kind in kinds:
            if phase := self._plan.phases.get(kind):
                values = worked.values[kind] = self._values_of(phase.roots)
                self._known |= {target.variable: values[value] for target, value in phase.values.items()}

    def take_solution(self, states: list[Variable]) -> None:
        self._known |= {state: self._read(self._numbers[state]) for state in states}

    def finish(self, worked: WorkedStep) -> None:
        population = self._population
        for statement in population.statements_on(None):
            value, variable = at_step_end(statement.value), statement.target.variable
            worked.values[statement] = self._values_of([value])
            if not (variable in population.held and self._is_held()):
                self._known[variable] = worked.values[statement][value]
        for event in population.events:
            if event.condition and not population.morphology:
                condition = at_step_end(event.condition.value)
                worked.values[event] = self._values_of([condition])
                worked.happens[event] = bool(worked.values[event][condition])
        worked.after = {state: self._known[state] for state in worked.before}
        found = {state: self._read(self._numbers[state]) for state in worked.after if state.assigned}
        worked.disturbed = {v: x for v, x in found.items() if not math.isclose(x, worked.after[v], rel_tol=1e-9)}


def _start(model: CheckedModel, compiled: Compiled) -> Core:
    """Inputs that Python would give are zero."""
    core, tables = prepare_core(compiled, BuildOptions()), compiled.tables
    for entry in (entry for entry in compiled.manifest.variables if Flag.SERIES in entry.flags):
        series = tables.get(entry.number, Given(np.zeros(STEPS)))
        core.lend(entry.number, for_each_step(series, core.parameter(compiled.manifest.dt)).read(0, STEPS))
    if is_too_large(model):
        core.lib.nd_leave_unconnected(core.sim)
    core.build(1)
    return core


def first_steps(numbered: NumberedPlan, compiled: Compiled) -> dict[str, list[WorkedStep]]:
    """By population."""
    plan = numbered.plan
    core = _start(plan.model, compiled)
    steps: dict[str, list[WorkedStep]] = {p.name: [] for p in plan.model.populations if plan.blocks[p.name].phases}
    for _ in range(STEPS):
        neurons = {name: _Neuron(core, numbered, name) for name in steps}
        for name, neuron in neurons.items():
            steps[name].append(neuron.begin())
            neuron.advance(steps[name][-1], PhaseKind.STEP, PhaseKind.BEFORE_SOLVE, PhaseKind.SOLVE)
        core.run_without_recording(1)
        for name, neuron in neurons.items():
            neuron.take_solution([task.cable.state for task in plan.schedule if task.cable and task.block == name])
            neuron.advance(steps[name][-1], PhaseKind.AFTER_SOLVE)
            neuron.finish(steps[name][-1])
    return steps
