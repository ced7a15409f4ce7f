"""From a compiled library and the arguments of `build` to a simulation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from neurodsl.errors import BuildError, SimulationError, with_hint
from neurodsl.importers.given import Given, Numbers
from neurodsl.ir.manifest import Entry, Manifest
from neurodsl.simulation import inputs as feeds
from neurodsl.simulation.core import Core
from neurodsl.simulation.quantities import to_internal, to_number
from neurodsl.simulation.ranks import Team, mpi_vendor
from neurodsl.simulation.simulation import Simulation


@dataclass
class Settings:
    """The `params` of a build, by variable and in internal units."""

    parameters: dict[int, float] = field(default_factory=dict)
    values: list[tuple[Entry, Numbers]] = field(default_factory=list)


Compiled = tuple[Path, Manifest, dict[int, Given], Settings]


def read_settings(manifest: Manifest, params: Mapping[str, Any]) -> Settings:
    settings = Settings()
    for name, value in params.items():
        entry = manifest.settable(name)
        if entry.kind == "ND_PARAMETER":
            settings.parameters[entry.number] = to_number(value, entry.dimension, name, finite=False)
        elif entry.kind in ("ND_VALUE", "ND_TABLE"):
            settings.values.append(
                (entry, to_internal(value, entry.dimension, name, finite="ND_CHANGES" in entry.flags))
            )
        else:
            raise SimulationError(
                with_hint(f"{name} comes from the projection's clauses", "name a parameter there, and set that")
            )
    return settings


def initial_tables(manifest: Manifest, settings: Settings) -> tuple[dict[int, Given], list[tuple[Entry, Numbers]]]:
    """The values that C takes as initial ones, and those that must wait until the synapses exist."""
    tables, later = {}, []
    for entry, values in settings.values:
        if values.ndim and manifest.block(entry.block).pre:
            later.append((entry, values))
        else:
            tables[entry.number] = Given(values.copy().reshape(values.shape or (1,)))
    return tables, later


@dataclass(frozen=True)
class Request:
    team: Team
    threads: int | None
    seed: int | None
    edges: Mapping[str, Any]
    arch: str | None = None


def prepare_core(
    library: Path, manifest: Manifest, tables: dict[int, Given], settings: Settings, request: Request
) -> Core:
    """All that a rank does alone, before the ranks build together."""
    core = Core(library, manifest)
    built_with = core.ffi.string(core.lib.nd_mpi_library()).decode()
    if built_with and built_with.startswith("Open MPI") != (mpi_vendor() == "Open MPI"):
        hint = f"compile it again with the mpicc of {mpi_vendor()}"
        raise BuildError(with_hint(f"the model was compiled with {built_with}, but mpi4py uses {mpi_vendor()}", hint))
    for number, value in settings.parameters.items():
        core.lib.nd_set_parameter(core.sim, number, value)
    if request.seed is not None:
        core.lib.nd_set_seed(core.sim, request.seed)
    tables = tables | feeds.edges_from_python(manifest, request.edges) | initial_tables(manifest, settings)[0]
    for number, table in tables.items():
        if "ND_SERIES" not in manifest.variables[number].flags:
            core.give(number, table)
    return core


def build_simulation(
    library: Path, manifest: Manifest, tables: dict[int, Given], settings: Settings, request: Request
) -> Simulation:
    team = request.team
    core = team.together(lambda: prepare_core(library, manifest, tables, settings, request))
    if team.comm is not None:
        if len(set(team.comm.allgather((manifest.fingerprint, core.parameters(), request.threads, request.seed)))) > 1:
            raise BuildError("every rank must build the same model, with the same seed, parameters and threads")
        core.call(core.lib.nd_join, team.comm.py2f(), otherwise=BuildError)
    core.build(request.threads or 0)
    feeds.check_matrix_shapes(core, request.edges)
    series = {number: table for number, table in tables.items() if "ND_SERIES" in manifest.variables[number].flags}
    return Simulation(core, team, series, request.seed, initial_tables(manifest, settings)[1])
