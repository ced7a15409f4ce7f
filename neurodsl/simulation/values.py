"""Reading and writing the values of neurons and synapses, where a plain copy will not do."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from neurodsl.errors import SimulationError
from neurodsl.importers.given import Given, Numbers
from neurodsl.importers.quantities import InUsualUnits, usual_size, values_for
from neurodsl.ir.manifest import Entry, EntryKind, Flag
from neurodsl.simulation.core import Core
from neurodsl.simulation.labelled import in_order_of_names
from neurodsl.simulation.shapes import as_constant_table, as_table
from neurodsl.support.warning import warn

Finish = Callable[[Numbers], Any]  # from what C read to what the user gets
_INDICES = (EntryKind.PRE, EntryKind.POST, EntryKind.SITE)


class Values:
    def __init__(self, core: Core) -> None:
        self._core, self._manifest = core, core.manifest
        self.assigned: set[Entry] = set()  # since time 0
        self._with_own_unit = {
            (entry.block, entry.input_name)
            for entry in self._manifest.variables
            if entry.input_size not in (None, usual_size(entry.dimension))
        }
        self._last_read: dict[tuple[str, str], float] = {}  # the largest magnitude of each of those

    def finish_for(self, entry: Entry) -> Finish | None:
        if entry.kind in _INDICES:
            return lambda values: values.astype(np.int64)
        if (entry.block, entry.name) in self._with_own_unit or self._core.may_vary_in_cell(entry):
            return functools.partial(self._finish, entry)
        factor = entry.dimension.plain_factor
        return None if factor == 1 else functools.partial(operator.mul, factor)

    def _finish(self, entry: Entry, values: Numbers) -> Numbers:
        if self._core.may_vary_in_cell(entry):
            values = self._core.read_cells(entry)
        if (entry.block, entry.name) not in self._with_own_unit:
            return values * entry.dimension.plain_factor
        self._last_read[entry.block, entry.name] = float(np.abs(values).max(initial=0))
        return (values * entry.dimension.plain_factor).view(InUsualUnits)

    def read_table(self, entry: Entry) -> Numbers:
        if Flag.CONSTANT_TABLE in entry.flags:
            return self._core.constant_table(entry) * entry.dimension.plain_factor
        if entry.number not in self._core.tables:
            raise SimulationError(f"nothing was given for {entry.path}")
        table = self._core.tables[entry.number]
        return self._finish(entry, table.read().reshape(table.source.shape))

    def convert(self, entry: Entry, value: object, name: str) -> Numbers:
        values = values_for(entry, in_order_of_names(value, entry, self._manifest), name)
        if read := self._last_read.pop((entry.block, entry.input_name), 0):
            self._warn_of_round_trip(entry, float(np.abs(values).max(initial=0)) / read, name)
        return values

    @staticmethod
    def _warn_of_round_trip(entry: Entry, growth: float, name: str) -> None:
        """A list or a single number that was made from InUsualUnits has lost its mark."""
        assert entry.input_size is not None
        factor = abs(math.log(entry.input_size / usual_size(entry.dimension)))
        if 0 < growth < math.inf and abs(abs(math.log(growth)) - factor) < factor / 3:
            symbol = entry.dimension.symbol
            warn(
                f"{name} is given values {growth:.3g} times those that were just read from it",
                f"it is read in {symbol}, but plain numbers for it are in the `unit` of its input(); "
                f'give them with their unit, as in "1 {symbol}"',
            )

    def table_for(self, entry: Entry, value: object, name: str) -> Numbers:
        if Flag.CONSTANT_TABLE in entry.flags:
            return as_constant_table(self.convert(entry, value, name), entry, self._core.constant_table(entry).shape)
        return as_table(self.convert(entry, value, name), entry, self._core.extent(entry.block))

    def write(self, entry: Entry, table: Numbers) -> None:
        core = self._core
        if Flag.CONSTANT_TABLE in entry.flags:
            core.set_table(entry, table)
            return
        before = core.tables.get(entry.number)
        core.write_table(entry, table)
        self.assigned.add(entry)
        if Flag.REQUIRED not in entry.flags:
            return
        core.give(entry.number, Given(table))  # it has no initial value other than the one given
        if entry.initialises and (before is None or not np.array_equal(before.read(), table)):
            self._follow_input(entry)

    def _follow_input(self, entry: Entry) -> None:
        """The initial values that read an input were computed without what it is now."""
        core = self._core
        followers = [self._manifest.variables[number] for number in entry.initialises]
        for follower in followers:  # a reset leaves a projection alone unless one of its values was written
            if self._manifest.block(follower.block).is_projection:
                core.write(follower, np.concatenate([np.empty(0), *core.read_raw(follower)]), raw=True)
        followers = [follower for follower in followers if follower not in self.assigned]
        if core.step == 0:
            self.reset(
                [e for e in self._manifest.variables if e.saved_as and e.kind is EntryKind.VALUE and e not in followers]
            )
        elif stale := [f.path for f in followers if Flag.CHANGES not in f.flags or Flag.INTERNAL in entry.flags]:
            warn(
                f"{', '.join(stale)} took the input {entry.input_name} at time 0, and will not follow it now",
                "the new values reach it at the next reset",
            )

    def warn_of_undone_assignments(self, kept: list[Entry]) -> None:
        """Of constants, such as the weights of a lesion, which a new trial is expected to have too."""
        constants = (e for e in self.assigned if e.kind is EntryKind.VALUE and Flag.CHANGES not in e.flags)
        if undone := sorted(e.path for e in constants if e not in kept and Flag.REQUIRED not in e.flags):
            warn(f"reset undoes what was assigned to {', '.join(undone)}", f"to keep that, pass keep={undone}")

    def reset(self, keep: list[Entry]) -> None:
        core = self._core
        kept = [(entry, core.read_cells(entry)) for entry in keep]
        core.call(core.lib.nd_reset)
        for entry, values in kept:
            if values.size:
                core.write_table(entry, values.reshape(core.block_size(entry.block), -1))
