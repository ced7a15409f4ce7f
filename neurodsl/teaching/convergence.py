"""Measures each method's error against its step and its cost.

A spike falls on the grid, which would limit every method to the first order. So the equations run alone: no
threshold, no statements and no synapses, and with their random inputs frozen.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from neurodsl.driver import compile_library, generate
from neurodsl.errors import Error, SimulationError, with_hint
from neurodsl.frontend.checker import check, room_for_deep_expressions
from neurodsl.importers.given import Numbers
from neurodsl.importers.model_data import gather_inputs
from neurodsl.ir.expressions import ZERO, Expr, number, rewrite
from neurodsl.ir.linearity import IMPLICIT_METHODS, METHODS, choose_method
from neurodsl.ir.manifest import Manifest
from neurodsl.ir.model import CheckedModel, Kind, Population
from neurodsl.lowering.schedule import make_plan
from neurodsl.simulation.building import Request, prepare_core, read_settings
from neurodsl.simulation.core import Core
from neurodsl.simulation.quantities import to_number
from neurodsl.simulation.ranks import Team
from neurodsl.support.diagnostics import Mistake, Source
from neurodsl.toolchain.targets import check_choice, find_toolchain

_SPAN = 128  # of the model's own steps
_SAMPLES = 8  # times at which the error is taken
_HALVINGS = 10  # from one step between samples
_ROUNDING = 1e-11  # a smaller error says little about the method
_MOST_NEURONS = 16
_STABILITY_STEPS = 50_000
_STABILITY_WORK = 4e7  # values that one trial may compute
_LONGEST_TRIAL = 4096  # times the model's step


@dataclass(frozen=True)
class Measurement:
    """An error is the largest of any state, as a share of that state's range. It is infinite if the run blew up."""

    method: str
    steps: list[float]
    errors: list[float]
    operations: list[float]
    unstable_from: float | None

    @property
    def order(self) -> float | None:
        """The slope through the three smallest steps whose error is above rounding. None if there are none."""
        points = [(h, error) for h, error in zip(self.steps, self.errors, strict=True) if _ROUNDING < error < math.inf]
        if len(points) < 2:
            return None
        steps, errors = np.log(points[-3:]).T
        return float(np.polyfit(steps, errors, 1)[0])


@dataclass(frozen=True)
class Study:
    name: str
    unit: str
    dt: float
    span: float
    reference: str
    longest_trial: float
    left_out: list[str]
    measurements: list[Measurement]


def _calm(population: Population) -> list[str]:
    """Takes from a population all but its equations, and says what that was."""
    taken = ["thresholds and resets"] * population.fires + ["`on step`"] * ("on step" in population.handlers)
    population.threshold = population.refractory = population.spikes = None
    population.handlers, population.held = {}, []
    for variable in population.variables:
        variable.assigned = False
        if variable.kind in (Kind.SUM, Kind.PER_STEP):
            taken += ["new `per step` draws"] * (variable.kind == Kind.PER_STEP)
            variable.kind = Kind.STORED
        if variable.derivative:
            calm = rewrite(variable.derivative, lambda node: ZERO if node.op == "noise" else node)
            taken += ["noise"] * (calm is not variable.derivative)
            variable.derivative = calm
    return taken


def equations_alone(source: Source, method: str | None) -> tuple[CheckedModel, list[str]]:
    """The model for one method, and what was left out of it. Raises Mistake if the method does not suit it."""
    model = check(source)
    for variable in model.variables:
        if variable.kind in (Kind.INPUT, Kind.CONVOLUTION):
            hint = "measure a model in which a formula of t stands for it"
            raise Mistake(variable.span, "this has a value for each step, so dt cannot vary", hint).as_error()
    if not any(population.integrated for population in model.populations):
        raise Error(f"{source.name} has no differential equation in a population")
    left_out = ["synapses"] * bool(model.projections)
    for population in model.populations:
        left_out += _calm(population)
        if method:
            population.method, _ = choose_method(
                population.integrated, method, population.span, bool(population.morphology)
            )
        if not population.width and not any(
            variable.data and not variable.is_geometry for variable in population.variables
        ):
            population.size.value = Expr("min", population.size.value, number(_MOST_NEURONS))
    kept = ("", *(population.name for population in model.populations))
    parameters = [parameter for parameter in model.parameters if parameter.block in kept]
    changes: dict[str, Any] = {"projections": [], "recorders": [], "step_order": [], "parameters": parameters}
    return dataclasses.replace(model, variant=f"equations alone, by {method}", **changes), list(dict.fromkeys(left_out))


class _Trial:
    """One method, compiled, to be run at any step."""

    def __init__(self, model: CheckedModel, compiled: tuple[Path, Manifest], params: Mapping[str, Any]) -> None:
        self._library, self.manifest = compiled
        self._tables, self._settings = gather_inputs(model, self.manifest, set()), read_settings(self.manifest, params)
        self._dt = self.manifest.find("dt").number
        paths = {state.path for population in model.populations for state in population.integrated}
        self._states = [entry for entry in self.manifest.variables if entry.path in paths]
        plan = make_plan(model)
        self.operations = sum(
            plan.kernel_of(task).cost for task in plan.schedule if task.role and task.action != "ND_PRIME"
        )
        core = self.start(None)
        self.dt, self._values = core.parameter(self._dt), sum(map(core.count, self._states))

    def start(self, h: float | None) -> Core:
        parameters = self._settings.parameters | ({} if h is None else {self._dt: h})
        settings = dataclasses.replace(self._settings, parameters=parameters)
        core = prepare_core(self._library, self.manifest, self._tables, settings, Request(Team(), 1, None, {}))
        core.build(1)
        return core

    def trajectory(self, span: float, halvings: int) -> list[Numbers] | None:
        """Each state at the start and at the samples. None if it blew up."""
        core = self.start(span / _SAMPLES / 2**halvings)
        samples = [[core.read(entry) for entry in self._states]]
        try:
            for _ in range(_SAMPLES):
                core.run_without_recording(2**halvings)
                samples.append([core.read(entry) for entry in self._states])
        except SimulationError:
            return None
        return [np.array(series) for series in zip(*samples, strict=True)]

    def blows_up(self, h: float) -> bool:
        try:
            self.start(h).run_without_recording(min(_STABILITY_STEPS, max(1000, int(_STABILITY_WORK / self._values))))
        except SimulationError:
            return True
        return False


def _first_unstable(blows_up: Callable[[float], bool], dt: float) -> float | None:
    """To half a percent, or 0 if even the smallest step is unstable."""
    ladder = [dt * 4.0**k for k in range(-4, round(math.log(_LONGEST_TRIAL, 4)) + 1)]
    high = next((h for h in ladder if blows_up(h)), None)
    if high is None or high == ladder[0]:
        return high and 0.0
    low = high / 4
    while high > 1.005 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if blows_up(middle) else (middle, high)
    return high


def _error(found: list[Numbers] | None, expected: list[Numbers]) -> float:
    if found is None:
        return math.inf
    scales = [max(float(np.ptp(x)), 1e-3 * float(np.abs(x).max())) or 1.0 for x in expected]
    return max(float(np.abs(a - b).max()) / scale for a, b, scale in zip(found, expected, scales, strict=True))


def _suitable(source: Source, asked: Sequence[str], has_cells: bool) -> dict[str, CheckedModel]:
    models = {}
    for method in METHODS:
        if (
            method in (*asked, "rk4", "exact")
            or (method in IMPLICIT_METHODS and has_cells)
            or (not asked and method not in IMPLICIT_METHODS)
        ):
            try:
                models[method] = equations_alone(source, method)[0]
            except Mistake as mistake:
                if method in asked:
                    raise Error(
                        with_hint(f"{method} does not suit the equations of {source.name}", mistake.hint)
                    ) from None
    return models


@room_for_deep_expressions()
def study(source: Source, methods: Sequence[str], duration: object, params: Mapping[str, Any]) -> Study:
    """With no `methods`, all that suit the equations."""
    for method in methods:
        check_choice("method", method, METHODS)
    own, left_out = equations_alone(source, None)
    models, toolchain = _suitable(source, methods, any(p.morphology for p in own.populations)), find_toolchain("c")
    with ThreadPoolExecutor() as pool:
        libraries = list(
            pool.map(
                lambda model: compile_library(lambda: generate(model, "double"), toolchain, "double"), models.values()
            )
        )
    trials = {
        method: _Trial(models[method], library, params) for method, library in zip(models, libraries, strict=True)
    }
    best = next(method for method in ("exact", "rk4", "crank_nicolson") if method in trials)
    dt = trials[best].dt
    span = _SPAN * dt if duration is None else to_number(duration, own.dt.dimension, "the duration")
    if not span > 0:
        raise Error("the duration must be positive")
    halvings = 0 if best == "exact" else _HALVINGS + 2
    expected = trials[best].trajectory(span, halvings)
    if expected is None:
        hint = "the equations may grow without bound once their reset is left out; try a shorter --duration"
        raise Error(with_hint(f"{best} blows up even at a step of {span / _SAMPLES / 2**halvings:g}", hint))
    steps = [span / _SAMPLES / 2**k for k in range(_HALVINGS)]

    def measure(method: str) -> Measurement:
        trial = trials[method]
        errors = [_error(trial.trajectory(span, k), expected) for k in range(_HALVINGS)]
        return Measurement(
            method, steps, errors, [trial.operations * span / h for h in steps], _first_unstable(trial.blows_up, dt)
        )

    with ThreadPoolExecutor() as pool:
        measurements = list(pool.map(measure, methods or trials))
    reference = best if best == "exact" else f"{best} at a step of {span / _SAMPLES / 2**halvings:.3g}"
    return Study(
        trials[best].manifest.name,
        own.dt.dimension.symbol,
        dt,
        span,
        reference,
        _LONGEST_TRIAL * dt,
        left_out,
        measurements,
    )
