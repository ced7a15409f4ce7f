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

from neurodsl import driver
from neurodsl.errors import Error, SimulationError, with_hint
from neurodsl.frontend.method_choice import check_suits
from neurodsl.importers.given import Numbers
from neurodsl.importers.quantities import to_number
from neurodsl.ir import functions
from neurodsl.ir.builtins import Time
from neurodsl.ir.draws import Noise
from neurodsl.ir.expressions import ZERO, call, number
from neurodsl.ir.graph import find, rewrite
from neurodsl.ir.manifest import Manifest
from neurodsl.ir.model import CheckedModel, Population
from neurodsl.ir.options import Precision, Target, check_choice
from neurodsl.ir.updates import Method
from neurodsl.ir.variables import Delayed, Kind, closure
from neurodsl.methods.exact import Exact
from neurodsl.methods.implicit import CrankNicolson
from neurodsl.methods.registry import METHODS
from neurodsl.methods.runge_kutta import ClassicalRungeKutta
from neurodsl.simulation.building import BuildOptions, Compiled, prepare_core, read_settings
from neurodsl.simulation.core import Core
from neurodsl.support import limits
from neurodsl.support.diagnostics import Mistake
from neurodsl.support.source import Source
from neurodsl.teaching.operations import operations_of_a_step
from neurodsl.toolchain.targets import find_toolchain

_SPAN = 128  # of the model's own steps
_REFERENCES = (Exact, ClassicalRungeKutta, CrankNicolson)  # the first that suits the equations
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
    solution_grows: bool  # so an overflow tells nothing of the method
    floor: float  # a smaller error may be that of rounding, or of the reference

    @property
    def order(self) -> float | None:
        """The slope through the three smallest steps whose error is above the floor. None if there are none."""
        points = [(h, error) for h, error in zip(self.steps, self.errors, strict=True) if self.floor < error < math.inf]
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
    is_at_rest: bool  # no state changes, so there is no error to measure
    measurements: list[Measurement]


def _calm(population: Population) -> list[str]:
    """Takes from a population all but its equations, and says what that was."""
    taken = ["thresholds and resets"] if population.events else []
    taken += ["`on step`"] if population.statements_on(None) else []
    taken += ["`every`"] if any(handler.interval for handler in population.handlers) else []
    population.refractory_while, population.last_spike, population.sides = None, None, []
    population.events, population.handlers, population.held, population.refractory = [], [], [], None
    for variable in population.variables:
        variable.assigned = False
        if variable.kind in (Kind.SUM, Kind.PER_STEP):
            taken += ["new `per step` draws"] * (variable.kind == Kind.PER_STEP and not variable.is_implied)
            variable.kind, variable.value = Kind.STORED, ZERO if variable.is_implied else variable.value
        if variable.derivative:
            calm = rewrite(variable.derivative, lambda node: ZERO if isinstance(node, Noise) else node)
            taken += ["noise"] * (calm is not variable.derivative)
            variable.derivative = calm
    return taken


def equations_alone(source: Source, method: Method | None) -> tuple[CheckedModel, list[str]]:
    """The model for one method, and what was left out of it. Raises Mistake if the method does not suit it."""
    model = driver.check(source)
    for variable in model.variables:
        if variable.kind in (Kind.INPUT, Kind.CONVOLUTION):
            hint = "measure a model in which a formula of t stands for it"
            raise Mistake(variable.span, "this has a value for each step, so dt cannot vary", hint).as_error()
    for variable in closure(state.rate for population in model.populations for state in population.integrated):
        if variable.reduction or isinstance(variable.value, Delayed):
            hint = "it limits every method to the first order; measure a model in which a constant stands for it"
            raise Mistake(variable.span, "this is constant within a step", hint).as_error()
    if not any(population.integrated for population in model.populations):
        raise Error(f"{source.name} has no differential equation in a population")
    left_out = ["synapses"] * bool(model.projections)
    for population in model.populations:
        left_out += _calm(population)
        if method:
            check_suits(method, population.system, population.span)
            population.method = method
        if not population.width and not any(
            variable.data and not variable.is_geometry for variable in population.variables
        ):
            population.size.value = call(functions.MIN, population.size.value, number(_MOST_NEURONS))
    kept = ("", *(population.name for population in model.populations))
    parameters = [parameter for parameter in model.parameters if parameter.block in kept]
    changes: dict[str, Any] = {
        "projections": [],
        "recorders": [],
        "step_order": [],
        "parameters": parameters,
        "stop": None,
    }
    return dataclasses.replace(
        model, variant=f"equations alone, by {method.name if method else None}", **changes
    ), list(dict.fromkeys(left_out))


class _Trial:
    """One method, compiled, to be run at any step."""

    def __init__(self, model: CheckedModel, compiled: tuple[Path, Manifest], params: Mapping[str, Any]) -> None:
        library, self.manifest = compiled
        tables, settings = driver.read_data(model, self.manifest), read_settings(self.manifest, params)
        self._compiled, self._dt = Compiled(library, self.manifest, tables, settings), self.manifest.dt
        numbered = driver.lower(model)
        states = [state for population in model.populations for state in population.integrated]
        self._states = [self.manifest.variables[numbered.numbers[state]] for state in states]
        self.operations = operations_of_a_step(driver.lower(model, as_written=True).plan)
        core = self.start(None)
        self.dt, self._values = core.parameter(self._dt), sum(map(core.count, self._states))

    def start(self, h: float | None) -> Core:
        settings = self._compiled.settings
        settings = dataclasses.replace(settings, parameters=settings.parameters | ({} if h is None else {self._dt: h}))
        core = prepare_core(dataclasses.replace(self._compiled, settings=settings), BuildOptions())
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

    def blows_up(self, h: float, cuts: int = 1) -> bool:
        """With `cuts`, it goes through the same time in that many times as many steps."""
        steps = min(_STABILITY_STEPS, max(1000, int(_STABILITY_WORK / self._values)))
        try:
            self.start(h / cuts).run_without_recording(steps * cuts)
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
    for name, method in METHODS.items():
        is_usual = has_cells if method.solves_cables else not asked
        if name in asked or is_usual or (isinstance(method, _REFERENCES) and not method.solves_cables):
            try:
                models[name] = equations_alone(source, method)[0]
            except Mistake as mistake:
                if name in asked:
                    raise Error(
                        with_hint(f"{name} does not suit the equations of {source.name}", mistake.hint)
                    ) from None
    return models


@limits.room_for_deep_expressions()
def study(source: Source, methods: Sequence[str], duration: object, params: Mapping[str, Any]) -> Study:
    """With no `methods`, all that suit the equations."""
    for method in methods:
        check_choice("method", method, METHODS)
    own, left_out = equations_alone(source, None)
    models, toolchain = _suitable(source, methods, any(p.morphology for p in own.populations)), find_toolchain(Target.C)
    with ThreadPoolExecutor() as pool:
        libraries = list(
            pool.map(
                lambda model: driver.compile_library(lambda: driver.generate(model), toolchain, Precision.DOUBLE),
                models.values(),
            )
        )
    trials = {
        method: _Trial(models[method], library, params) for method, library in zip(models, libraries, strict=True)
    }
    rates = (state.rate for population in own.populations for state in population.integrated)
    references = _REFERENCES[1:] if find(Time, *rates) else _REFERENCES  # `exact` holds t still within a step
    best = next(method.name for method in references if method.name in trials)
    is_exact = math.isinf(METHODS[best].order)
    dt = trials[best].dt
    span = _SPAN * dt if duration is None else to_number(duration, own.dt.dimension, "the duration")
    if not span > 0:
        raise Error("the duration must be positive")
    halvings = 0 if is_exact else _HALVINGS + 2
    expected = trials[best].trajectory(span, halvings)
    if expected is None:
        hint = "the equations may grow without bound once their reset is left out; try a shorter --duration"
        raise Error(with_hint(f"{best} blows up even at a step of {span / _SAMPLES / 2**halvings:g}", hint))
    coarser = None if is_exact else trials[best].trajectory(span, halvings - 1)
    floor = max(_ROUNDING, 4 * _error(coarser, expected) if coarser else 0)
    steps = [span / _SAMPLES / 2**k for k in range(_HALVINGS)]

    def measure(method: str) -> Measurement:
        trial = trials[method]
        errors = [_error(trial.trajectory(span, k), expected) for k in range(_HALVINGS)]
        limit = _first_unstable(trial.blows_up, dt)
        grows = limit is not None and limit > 0 and trial.blows_up(limit, cuts=4)
        costs = [trial.operations * span / h for h in steps]
        return Measurement(method, steps, errors, costs, None if grows else limit, grows, floor)

    with ThreadPoolExecutor() as pool:
        measurements = list(pool.map(measure, methods or trials))
    reference = best if is_exact else f"{best} at a step of {span / _SAMPLES / 2**halvings:.3g}"
    return Study(
        trials[best].manifest.name,
        own.dt.dimension.symbol,
        dt,
        span,
        reference,
        _LONGEST_TRIAL * dt,
        left_out,
        not any(np.ptp(samples, axis=0).any() for samples in expected),
        measurements,
    )
