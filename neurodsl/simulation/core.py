"""A simulation's C side, with NumPy arrays and exceptions in place of pointers and status codes."""

import functools
import math
import types
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurodsl.errors import BuildError, Error, ModelError, SimulationError
from neurodsl.importers.given import Given, Numbers
from neurodsl.ir.manifest import Entry, EntryKind, Flag, Manifest
from neurodsl.simulation.forks import Forks
from neurodsl.simulation.shapes import Extent
from neurodsl.toolchain.binding import interface, open_library

_VALUES_IN_PIECE = 2**20


class Core:
    def __init__(self, library: Path, manifest: Manifest) -> None:
        self.ffi, self.lib, self.manifest = interface(), open_library(library), manifest
        self.sim = self.lib.nd_create()
        if not self.sim:
            raise BuildError("out of memory")
        weakref.finalize(self, self.lib.nd_destroy, self.sim).atexit = False
        self._doubles = self.ffi.typeof("double[]")
        self._lent: dict[int, Numbers] = {}
        self.tables: dict[int, Given] = {}  # where each variable's data came from
        # The populations in which the host has given a value that is one for each neuron to each compartment.
        self.uneven_cells: set[str] = set()
        # The constant tables that are not the model's. Results keep this dict, so it is replaced and never changed.
        self.set_tables: dict[Entry, Numbers] = {}
        self._parameter_bytes = 8 * sum(entry.kind is EntryKind.PARAMETER for entry in manifest.variables)

    def call(self, function: Any, *arguments: object, otherwise: type[Error] = SimulationError) -> None:
        if Forks.may_lack_threads:
            self.lib.nd_avoid_threads(self.sim)
        if function(self.sim, *arguments):
            raise self.failure(otherwise)

    def failure(self, otherwise: type[Error] = SimulationError) -> Error:
        failure = self.lib.nd_last_failure(self.sim)
        message = self.ffi.string(failure.message).decode(errors="replace")
        if otherwise is SimulationError and failure.variable >= 0:
            return SimulationError(str(self.tables.get(failure.variable, Given(None)).error(message, failure.row)))
        if failure.variable in self.tables:
            return self.tables[failure.variable].error(message, failure.row)
        if failure.kind == self.lib.ND_WRONG_MODEL and failure.line:
            return ModelError(f"{next(iter(self.manifest.texts))}:{failure.line}:1: error: {message}", failure.line, 1)
        return ModelError(message) if failure.kind == self.lib.ND_WRONG_MODEL else otherwise(message)

    def take_warnings(self) -> list[str]:
        """What the guards have found since the last call."""
        found = []
        while text := self.lib.nd_take_warning(self.sim):
            found.append(self.ffi.string(text).decode(errors="replace"))
        return found

    def build(self, threads: int) -> None:
        try:
            self.call(self.lib.nd_build, threads, otherwise=BuildError)
        finally:
            Forks.threads_were_started |= self.lib.nd_threads(self.sim) > 1

    def reseed(self, seed: int) -> None:
        """All draws but those of the network itself."""
        for number, block in enumerate(self.manifest.blocks):
            for stream in block.trial_streams:
                self.lib.nd_reseed(self.sim, number, stream, seed)
            if block.starts_at_random:
                self.lib.nd_redraw_at_reset(self.sim, number)

    def pointer(self, array: Numbers) -> Any:
        return self.ffi.from_buffer(self._doubles, array)

    def lend(self, variable: int, values: Numbers, first_step: int = 0) -> None:
        self.lib.nd_give(self.sim, variable, self.pointer(values), *values.shape, first_step)
        self._lent[variable] = values

    def lent(self, variable: int) -> Numbers:
        return self._lent[variable]

    def run_without_recording(self, steps: int) -> None:
        """For a few steps, or a model that records nothing: the samples go to scratch arrays."""
        numbers = [n for n, recorder in enumerate(self.manifest.recorders) if recorder.event is None]
        scratch = {n: np.zeros(steps * self.lib.nd_recorded_columns(self.sim, n)) for n in numbers}
        places = [
            self.pointer(scratch[n]) if n in scratch else self.ffi.NULL for n in range(len(self.manifest.recorders))
        ]
        self.call(self.lib.nd_run, steps, math.inf, self.ffi.new("double *[]", [*places, self.ffi.NULL]))

    def give(self, variable: int, table: Given) -> None:
        values = table.read()
        may_change = table.origin and isinstance(table.source, np.memmap)
        self.lend(variable, values.copy() if may_change else values)
        self.tables[variable] = table

    def constant_table(self, entry: Entry) -> Numbers:
        values = self.lent(entry.number)
        return values if entry.shape[1:] else values.ravel()

    def set_table(self, entry: Entry, table: Numbers) -> None:
        self.give(entry.number, Given(table))
        self.set_tables = self.set_tables | {entry: self.constant_table(entry)}

    @property
    def step(self) -> int:
        step: int = self.lib.nd_step(self.sim)
        return step

    @functools.cached_property
    def clock(self) -> tuple[float, float]:
        """dt as a ratio, once the network is built."""
        return self.lib.nd_clock_ratio(self.sim, 0), self.lib.nd_clock_ratio(self.sim, 1)

    def time_of(self, step: int) -> float:
        scale, divisor = self.clock
        return step * scale / divisor

    def parameter(self, number: int) -> float:
        value: float = self.lib.nd_parameters(self.sim)[number]
        return value

    def parameters(self) -> bytes:
        """All of them, as doubles."""
        values: bytes = self.ffi.buffer(self.lib.nd_parameters(self.sim), self._parameter_bytes)[:]
        return values

    def block_size(self, name: str) -> int:
        size: int = self.lib.nd_block_size(self.sim, self.manifest.block_numbers[name])
        return size

    def neuron_shape(self, name: str) -> tuple[int, ...]:
        if not self.manifest.block(name).is_grid:
            return (self.block_size(name),)
        width = self.lib.nd_width(self.sim, self.manifest.block_numbers[name])
        return (self.block_size(name) // width, width)

    def _compartments(self, name: str) -> int | None:
        tree = self.manifest.block(name).tree
        return None if tree is None else self.tables[tree].rows

    def extent(self, name: str) -> Extent:
        return Extent(self.neuron_shape(name), self._compartments(name))

    def planned_extent(self, population: str) -> Extent | None:
        """Before the build. None for a size that the build will refuse."""
        found = np.empty(2)
        self.lib.nd_planned_size(self.sim, self.manifest.block_numbers[population], self.pointer(found))
        if not (np.isfinite(found).all() and (found > 0.5).all()):
            return None
        size, width = map(round, found)
        members = (size // width, width) if self.manifest.block(population).is_grid else (size,)
        return None if size % width else Extent(members, self._compartments(population))

    def shares(self) -> list[Any]:
        """An nd_share for each worker."""
        shares = self.ffi.new("nd_share[]", self.lib.nd_ranks(self.sim) * self.lib.nd_threads(self.sim))
        self.lib.nd_shares(self.sim, shares)
        fields = [name for name, _ in self.ffi.typeof("nd_share").fields]
        return [types.SimpleNamespace(**{name: getattr(share, name) for name in fields}) for share in shares]

    def count(self, entry: Entry) -> int:
        count: int = self.lib.nd_count(self.sim, entry.number)
        return count

    def read(self, entry: Entry) -> Numbers:
        values = np.empty(self.count(entry))
        self.call(self.lib.nd_read, entry.number, self.pointer(values))
        return values

    def read_listed(self, entry: Entry, neurons: NDArray[np.int64]) -> Numbers:
        """As `read`, with zeros for all other neurons."""
        values = np.zeros(self.count(entry)).reshape(self.block_size(entry.block), -1)
        some, listed = np.empty((len(neurons), values.shape[1])), self.ffi.from_buffer("int64_t[]", neurons)
        self.call(self.lib.nd_read_listed, entry.number, listed, len(neurons), self.pointer(some))
        values[neurons] = some
        return values.ravel()

    def read_raw(self, entry: Entry) -> Iterator[Numbers]:
        """The stored values in pieces, so that no rank needs room for a whole projection."""
        size, count = self.block_size(entry.block), self.count(entry)
        at_once = size if entry.kind is EntryKind.PAST else max(1, _VALUES_IN_PIECE * size // max(1, count))
        for first in range(0, size, at_once):
            members = min(at_once, size - first)
            values = np.empty(members * count // size)
            self.call(self.lib.nd_read_raw, entry.number, first, members, self.pointer(values))
            yield values

    def write(self, entry: Entry, values: Numbers, raw: bool = False) -> None:
        assert values.size == self.count(entry)
        values = np.ascontiguousarray(values, dtype=np.float64)
        self.call(self.lib.nd_write_raw if raw else self.lib.nd_write, entry.number, self.pointer(values))

    def note_table(self, entry: Entry, table: Numbers) -> None:
        if Flag.PER_CELL in entry.flags and self.manifest.block(entry.block).has_compartments and table.shape[1] > 1:
            self.uneven_cells.add(entry.block)

    def may_vary_in_cell(self, entry: Entry) -> bool:
        """Whether its compartments may differ, although the model gives them all the same value."""
        return entry.block in self.uneven_cells and entry.kind is EntryKind.VALUE and Flag.PER_CELL in entry.flags

    def read_cells(self, entry: Entry) -> Numbers:
        """As `read`, but with a row for each neuron if its compartments have come to differ."""
        if not self.may_vary_in_cell(entry):
            return self.read(entry)
        values = np.empty((self.block_size(entry.block), self._compartments(entry.block) or 1))
        self.call(self.lib.nd_read_compartments, entry.number, self.pointer(values))
        return values if (values != values[:, :1]).any() else values[:, 0].copy()

    def write_table(self, entry: Entry, table: Numbers) -> None:
        """`table` is as shapes.as_table gives it."""
        self.note_table(entry, table)
        values = np.empty((self.block_size(entry.block), self._compartments(entry.block) or 1))
        values[:] = table
        self.call(self.lib.nd_write_compartments, entry.number, self.pointer(values))
