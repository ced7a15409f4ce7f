"""From a compiled library and the arguments of `build` to a simulation."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from neurodsl.errors import BuildError, Error, SimulationError, with_hint
from neurodsl.importers.given import Given, Numbers
from neurodsl.importers.quantities import to_number, values_for
from neurodsl.ir.manifest import Entry, EntryKind, Flag, Manifest
from neurodsl.results.recordings import Digest
from neurodsl.simulation.core import Core
from neurodsl.simulation.labelled import in_order_of_names
from neurodsl.simulation.ranks import Communicator, mpi_vendor
from neurodsl.simulation.shapes import as_constant_table, as_table
from neurodsl.simulation.signals import StopSignals
from neurodsl.simulation.simulation import Simulation
from neurodsl.simulation.tables import check_matrix_shapes, edges_from_python
from neurodsl.support.warning import warn


@dataclass
class Settings:
    """The `params` of a build, by variable and in internal units."""

    parameters: dict[int, float] = field(default_factory=dict)
    values: list[tuple[Entry, Numbers]] = field(default_factory=list)

    def initial_tables(self, manifest: Manifest) -> dict[int, Given]:
        """For C that is written out, when no size is known yet. Arrays for synapses need a build."""
        return {
            entry.number: Given(values.reshape(values.shape or (1,)))
            for entry, values in self.values
            if values.size == 1 or entry.kind is EntryKind.TABLE or not manifest.block(entry.block).is_projection
        }


@dataclass(frozen=True)
class Compiled:
    """All that the compiler makes for a simulation."""

    library: Path
    manifest: Manifest
    tables: dict[int, Given]  # the model's data, by variable
    settings: Settings


def params_built_in(manifest: Manifest, params: Mapping[str, Any]) -> dict[str, Any]:
    """Those that went into a unit or a table, and so take effect only by compiling again."""
    return {name: value for name, value in params.items() if Flag.BUILT_IN in manifest.settable(name).flags}


def read_settings(manifest: Manifest, params: Mapping[str, Any]) -> Settings:
    settings = Settings()
    for name, value in params.items():
        entry = manifest.settable(name)
        if entry.kind is EntryKind.PARAMETER:
            settings.parameters[entry.number] = to_number(value, entry.dimension, name, finite=False)
        elif Flag.CONSTANT_TABLE in entry.flags:
            settings.values.append((entry, as_constant_table(values_for(entry, value, name), entry)))
        elif entry.kind in (EntryKind.VALUE, EntryKind.TABLE):
            settings.values.append(
                (entry, np.array(values_for(entry, in_order_of_names(value, entry, manifest), name)))
            )
        else:
            raise SimulationError(
                with_hint(f"{name} comes from the projection's clauses", "name a parameter there, and set that")
            )
    return settings


@dataclass(frozen=True)
class BuildOptions:
    ranks: Communicator = field(default_factory=Communicator)
    threads: int | None = None
    seed: int | None = None
    edges: Mapping[str, Any] = field(default_factory=dict)


def _initial_table(core: Core, entry: Entry, values: Numbers) -> Numbers:
    if entry.kind is EntryKind.TABLE:
        return values.reshape(values.shape or (1,))
    if core.manifest.block(entry.block).is_projection:  # the build checks their number; nd_give says why it is a row
        return values.reshape(1, -1)
    extent = core.planned_extent(entry.block)
    table = as_table(values, entry, extent) if extent else np.zeros((1, 1))
    core.note_table(entry, table)
    return table


def _check_synaptic_arrays(core: Core, arrays: list[tuple[Entry, Numbers]]) -> None:
    """Once the synapses are counted."""
    for entry, values in arrays:
        if entry.kind is EntryKind.VALUE and core.manifest.block(entry.block).is_projection:
            as_table(values, entry, core.extent(entry.block))


def prepare_core(compiled: Compiled, options: BuildOptions) -> Core:
    """All that a rank does alone, before the ranks build together."""
    manifest, settings = compiled.manifest, compiled.settings
    core = Core(compiled.library, manifest)
    built_with = core.ffi.string(core.lib.nd_mpi_library()).decode()
    if built_with and built_with.startswith("Open MPI") != (mpi_vendor() == "Open MPI"):
        hint = f"compile it again with the mpicc of {mpi_vendor()}"
        raise BuildError(with_hint(f"the model was compiled with {built_with}, but mpi4py uses {mpi_vendor()}", hint))
    for number, value in settings.parameters.items():
        core.lib.nd_set_parameter(core.sim, number, value)
    if options.seed is not None:
        core.lib.nd_set_seed(core.sim, options.seed)
    tables = compiled.tables | edges_from_python(manifest, options.edges)
    for number, table in tables.items():
        if Flag.SERIES not in manifest.variables[number].flags:
            core.give(number, table)
    constant = {entry: values for entry, values in settings.values if Flag.CONSTANT_TABLE in entry.flags}
    for entry, values in constant.items():  # first, since sizes may follow from them
        core.set_table(entry, values)
    for entry, values in settings.values:
        if entry not in constant:
            core.give(entry.number, Given(_initial_table(core, entry, values)))
    return core


def _build_unless_interrupted(core: Core, threads: int) -> None:
    with contextlib.closing(StopSignals(core)) as signals:
        try:
            can_take_long = any(block.is_projection for block in core.manifest.blocks)
            with signals.reaching_c() if can_take_long else contextlib.nullcontext():
                core.build(threads)
            is_interrupted = core.lib.nd_take_interrupt(core.sim)
        except BuildError:
            if not (is_interrupted := core.lib.nd_last_failure(core.sim).kind == core.lib.ND_INTERRUPTED):
                raise
    if is_interrupted:
        signals.pass_on()


def build_simulation(compiled: Compiled, options: BuildOptions, digest: Digest) -> Simulation:
    ranks, manifest = options.ranks, compiled.manifest
    core = ranks.together(lambda: prepare_core(compiled, options))
    if ranks.comm is not None:
        if len(set(ranks.comm.allgather((manifest.fingerprint, core.parameters(), options.threads, options.seed)))) > 1:
            raise BuildError("every rank must build the same model, with the same seed, parameters and threads")
        ranks.compare({manifest.variables[number].label: core.lent(number) for number in core.tables})
        core.call(core.lib.nd_join, ranks.comm.py2f(), otherwise=BuildError)
    try:
        _build_unless_interrupted(core, options.threads or 0)
    except Error:
        at_fault = core.lib.nd_last_failure(core.sim).variable
        _check_synaptic_arrays(core, [given for given in compiled.settings.values if given[0].number == at_fault])
        raise
    _check_synaptic_arrays(core, compiled.settings.values)
    check_matrix_shapes(core, options.edges)
    series = {
        number: table for number, table in compiled.tables.items() if Flag.SERIES in manifest.variables[number].flags
    }
    for block in manifest.blocks:
        if block.is_projection and not core.block_size(block.name):
            ranks.apart(warn, f"the projection {block.name} has no synapses")
    return Simulation(core, ranks, series, options.seed, digest)
