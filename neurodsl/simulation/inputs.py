"""The inputs that have a row for each step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from neurodsl.errors import Error, SimulationError, with_hint
from neurodsl.importers import timing
from neurodsl.importers.given import Given
from neurodsl.ir.manifest import Entry, Flag
from neurodsl.simulation import series
from neurodsl.simulation.core import Core
from neurodsl.simulation.shapes import Extent
from neurodsl.simulation.values import Values

_COPIED_BYTES = 2**20


def as_mapping(value: object, name: str, example: str) -> Mapping[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise SimulationError(f"{name} is a dictionary by name, such as {example}")
    return value


class Inputs:
    """The time series of a simulation. A file's rows count from time 0, and Python's from their run's start."""

    def __init__(self, core: Core, values: Values, files: dict[int, Given]) -> None:
        self._core, self._values, self._dt = core, values, core.parameter(core.manifest.dt)
        self._files = {number: timing.for_each_step(given, self._dt) for number, given in files.items()}
        self._borrowed: list[int] = []
        self._current: dict[int, tuple[Given, int]] = {}
        self._numbers = [entry.number for entry in core.manifest.variables if Flag.SERIES in entry.flags]
        self.are_required = any(Flag.REQUIRED in entry.flags for entry in core.manifest.variables)

    def rewind(self) -> None:
        self._current = {number: (given, 0) for number, given in self._files.items()}
        for number in self._numbers:
            self._core.lend(number, np.empty((0, 1)))
        self.supply(self._core.step, 1)

    def convert(self, entry: Entry, value: object, steps: int) -> Given:
        core, name = self._core, f"the input {entry.input_name}"
        value, times = (value, None) if type(value) is np.ndarray else series.split_off_times(value)
        values = self._values.convert(entry, value, name)
        if not values.ndim:
            return Given(np.broadcast_to(values, (steps,)))
        extent = Extent(core.neuron_shape(entry.block) if entry.block else (1,))
        return series.for_each_step(
            values, times, entry, extent, series.Stretch(core.time_of(core.step), steps, self._dt)
        )

    def borrow(self, entry: Entry, rows: Given) -> None:
        """A large stimulus is not copied, so `give_back` must follow the run."""
        if isinstance(rows.source, np.ndarray) and rows.source.nbytes > _COPIED_BYTES:
            self._borrowed.append(entry.number)
        elif isinstance(rows.source, np.ndarray):
            rows = Given(rows.source.copy())
        self._current[entry.number] = (rows, self._core.step)

    def give_back(self) -> None:
        """Copies the rows that can still be needed: those that an early end left, or else the last."""
        if not self._borrowed:
            return
        step = self._core.step
        while self._borrowed:
            given, first_step = self._current[number := self._borrowed.pop()]
            first = max(0, min(step - first_step, given.rows - 1))
            rest = given.source[first:]
            is_constant = not rest.strides[0] and len(rest)
            kept = Given(np.broadcast_to(rest[0].copy(), rest.shape) if is_constant else rest.copy())
            self._current[number], self._core.tables[number] = (kept, first_step + first), kept
        self.supply(step, 1)

    def check(self, steps: int) -> None:
        """Refuses a run that would outlast an input, before it starts."""
        core, step = self._core, self._core.step
        for number in self._numbers:
            if steps and number not in self._current:
                name = core.manifest.variables[number].label
                hint = f'pass inputs={{"{name}": …}} to run, or name a file, as in input("stimulus.csv")'
                raise SimulationError(with_hint(f"{name} is an input, and nothing was given for it", hint))
        for number, (given, first_step) in list(self._current.items()):
            if number in self._files and step >= first_step + given.rows:
                given, first_step = self._current[number] = (self._files[number], 0)
            core.tables[number] = given
            core.lib.nd_give(core.sim, number, core.ffi.NULL, given.rows, given.columns, first_step)
        try:
            core.call(core.lib.nd_check_inputs, steps)
        except Error:
            self.supply(step, 1)
            raise

    @property
    def steps_at_a_time(self) -> int:
        return min((given.rows_at_a_time for given, _ in self._current.values()), default=2**62)

    def supply(self, step: int, steps: int) -> None:
        """Lends C the rows for these steps."""
        for number, (given, first_step) in self._current.items():
            first = max(0, min(step - first_step, given.rows - 1))
            self._core.lend(number, np.empty((0, 1)))
            self._core.lend(number, given.read(first, first + steps), first_step + first)
