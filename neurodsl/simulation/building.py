"""From a compiled library and the arguments of `build` to a simulation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from neurodsl.errors import BuildError, SimulationError, with_hint
from neurodsl.importers.given import Given, Numbers
from neurodsl.ir.manifest import Entry, EntryKind, Flag, Manifest
from neurodsl.simulation.core import Core
from neurodsl.simulation.inputs import check_matrix_shapes, edges_from_python
from neurodsl.simulation.quantities import to_internal, to_number
from neurodsl.simulation.ranks import Communicator, mpi_vendor
from neurodsl.simulation.simulation import Simulation


@dataclass
class Settings:
    """The `params` of a build, by variable and in internal units."""

    parameters: dict[int, float] = field(default_factory=dict)
    values: list[tuple[Entry, Numbers]] = field(default_factory=list)

    def initial_tables(self, manifest: Manifest) -> dict[int, Given]:
        """The values that C takes as initial ones."""
        return {
            entry.number: Given(values.copy().reshape(values.shape or (1,)))
            for entry, values in self.values
            if not _needs_synapses(manifest, entry, values)
        }

    def after_build(self, manifest: Manifest) -> list[tuple[Entry, Numbers]]:
        """The others, which must wait until the synapses exist."""
        return [(entry, values) for entry, values in self.values if _needs_synapses(manifest, entry, values)]


def _needs_synapses(manifest: Manifest, entry: Entry, values: Numbers) -> bool:
    return bool(values.ndim) and manifest.block(entry.block).is_projection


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
        elif entry.kind in (EntryKind.VALUE, EntryKind.TABLE):
            settings.values.append(
                (entry, to_internal(value, entry.dimension, name, finite=Flag.CHANGES in entry.flags))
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
    tables = compiled.tables | edges_from_python(manifest, options.edges) | settings.initial_tables(manifest)
    for number, table in tables.items():
        if Flag.SERIES not in manifest.variables[number].flags:
            core.give(number, table)
    return core


def build_simulation(compiled: Compiled, options: BuildOptions) -> Simulation:
    ranks, manifest = options.ranks, compiled.manifest
    core = ranks.together(lambda: prepare_core(compiled, options))
    if ranks.comm is not None:
        if len(set(ranks.comm.allgather((manifest.fingerprint, core.parameters(), options.threads, options.seed)))) > 1:
            raise BuildError("every rank must build the same model, with the same seed, parameters and threads")
        core.call(core.lib.nd_join, ranks.comm.py2f(), otherwise=BuildError)
    core.build(options.threads or 0)
    check_matrix_shapes(core, options.edges)
    series = {
        number: table for number, table in compiled.tables.items() if Flag.SERIES in manifest.variables[number].flags
    }
    return Simulation(core, ranks, series, options.seed, compiled.settings.after_build(manifest))
