"""What Python gives a model: edges, spike times and inputs."""

import warnings
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from neurodsl.errors import Error, SimulationError, suggestion, with_hint
from neurodsl.importers.given import Given, Numbers
from neurodsl.ir.manifest import Entry, Flag, Manifest
from neurodsl.results.recordings import Spikes
from neurodsl.simulation.core import Core
from neurodsl.simulation.quantities import to_internal
from neurodsl.support.spelling import canonical_name


def as_mapping(value: object, name: str, example: str) -> Mapping[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise SimulationError(f"{name} is a dictionary by name, such as {example}")
    return value


def table_from_python(manifest: Manifest, block: str, table: Any) -> dict[int, Given]:
    """A projection's edges or a source's spikes, from columns by name."""
    wanted = manifest.table_columns(block)
    required = ("pre", "post") if manifest.block(block).is_projection else ("t",)
    names = getattr(getattr(table, "dtype", None), "names", None) or (
        list(table.keys()) if hasattr(table, "keys") else None
    )
    if names is None or any(name not in names for name in required):
        example = ", ".join(f'"{name}": …' for name in wanted)
        raise SimulationError(with_hint(f"{block} needs the columns {' and '.join(required)}", f"give {{{example}}}"))
    columns = {}
    for name in names:
        entry = wanted.get(canonical_name(str(name)))
        if entry is None:
            hint = suggestion(str(name), wanted) or f"it has {', '.join(wanted)}"
            raise SimulationError(with_hint(f"{block} has no column called {name}", hint))
        columns[entry] = to_internal(table[name], entry.dimension, entry.path)
    length = max((len(values) for values in columns.values() if values.ndim), default=1)
    for entry, values in columns.items():
        if values.shape not in ((), (length,)):
            raise SimulationError(f"{entry.path} has shape {values.shape}, but the table has {length} rows")
    return {entry.number: Given(np.full(length, values)) for entry, values in columns.items()}


def edges_from_python(manifest: Manifest, edges: Mapping[str, Any]) -> dict[int, Given]:
    takers = [block.name for block in manifest.blocks if block.is_projection and block.takes_table]
    given = {canonical_name(name): table for name, table in edges.items()}
    tables: dict[int, Given] = {}
    for name, table in given.items():
        if name not in takers:
            raise SimulationError(
                with_hint(f"no projection called {name} has `connect: edges()`", suggestion(name, takers))
            )
        tables |= table_from_python(
            manifest, name, _matrix_columns(manifest, name, table) if hasattr(table, "tocoo") else table
        )
    for name in takers:
        if manifest.block(name).from_python and name not in given:
            hint = f'pass edges={{"{name}": {{"pre": …, "post": …}}}} to build, or name a file in the model'
            raise SimulationError(with_hint(f"{name} takes its edges from Python, and none were given", hint))
    return tables


def _matrix_columns(manifest: Manifest, name: str, matrix: Any) -> dict[str, Any]:
    """A row is a source and a column a target. The entries fill `w`, or else the one `per synapse` value."""
    entries = matrix.tocoo()
    values = [key for key in manifest.table_columns(name) if key not in ("pre", "post", "delay")]
    filled = ["w"] if "w" in values else values
    if len(filled) != 1 and (entries.data != 1).any():
        warnings.warn(f"only the pattern of the matrix is used, since {name} has no `w` per synapse", stacklevel=2)
    return {"pre": entries.row, "post": entries.col} | ({filled[0]: entries.data} if len(filled) == 1 else {})


def check_matrix_shapes(core: Core, edges: Mapping[str, Any]) -> None:
    for name, table in edges.items():
        block = core.manifest.block(canonical_name(name))
        shape = (core.block_size(block.pre), core.block_size(block.post))
        if hasattr(table, "tocoo") and table.shape != shape:
            hint = "a row is a source and a column a target, in the whole populations"
            raise SimulationError(with_hint(f"the matrix for {name} has shape {table.shape}, not {shape}", hint))


class Inputs:
    """The time series of a simulation. A file's rows count from time 0, and Python's from their run's start."""

    def __init__(self, core: Core, files: dict[int, Given]) -> None:
        self._core, self._files = core, files
        self._current: dict[int, tuple[Given, int]] = {}
        self._numbers = [entry.number for entry in core.manifest.variables if Flag.SERIES in entry.flags]
        self.are_required = any(Flag.REQUIRED in entry.flags for entry in core.manifest.variables)

    def rewind(self) -> None:
        self._current = {number: (given, 0) for number, given in self._files.items()}
        for number in self._numbers:
            self._core.lend(number, np.empty((0, 1)))
        self.supply(self._core.step, 1)

    def take_series(self, entry: Entry, value: object, steps: int) -> None:
        values = self.convert(entry, value)
        if not values.ndim:
            values = np.broadcast_to(values, (steps,))
        if len(values) != steps:
            raise SimulationError(f"the input {entry.input_name} has {len(values)} rows, but the run has {steps} steps")
        shape = self._core.neuron_shape(entry.block) if entry.block else (1,)
        if values.shape[1:] not in ((), (1,), shape, (np.prod(shape),)):
            raise SimulationError(
                f"the input {entry.input_name} has shape {values.shape}, not {(steps,)} or {(steps, *shape)}"
            )
        self._current[entry.number] = (Given(values), self._core.step)

    @staticmethod
    def convert(entry: Entry, value: object) -> Numbers:
        return to_internal(value, entry.dimension, f"the input {entry.input_name}", Fraction(entry.input_unit))

    def take_spikes(self, block: str, value: Any) -> None:
        table = (
            {"t": value.t, "i": value.i}
            if isinstance(value, Spikes)
            else value
            if hasattr(value, "keys")
            else {"t": value}
        )
        tables = table_from_python(self._core.manifest, block, table)
        for entry in self._core.manifest.table_columns(block).values():
            self._core.give(entry.number, tables.get(entry.number, Given(np.empty(0))))

    def check(self, steps: int) -> None:
        """Refuses a run that would outlast an input, before it starts."""
        core, step = self._core, self._core.step
        for number in self._numbers:
            if steps and number not in self._current:
                entry = core.manifest.variables[number]
                name = f"{entry.block}.{entry.input_name}".lstrip(".")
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
