"""Checkpoints: everything by name and in the order of `sim[…]`, so that nothing depends on the workers.

Random numbers need no saving, since a draw follows from the seed and the step.
"""

import contextlib
import functools
import hashlib
import json
import weakref
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from neurodsl.errors import Error, SimulationError, with_hint
from neurodsl.importers.given import Given, Numbers
from neurodsl.importers.netcdf import LOCK, close
from neurodsl.ir.manifest import Entry, EntryKind, Flag, Manifest
from neurodsl.results import netcdf
from neurodsl.results.recordings import Bookmark, Digest, Provenance
from neurodsl.simulation.checkpointing import Progress
from neurodsl.simulation.core import Core
from neurodsl.simulation.given_spikes import Origin, SpikeList
from neurodsl.simulation.ranks import Communicator
from neurodsl.support import files
from neurodsl.support.warning import warn

_CHUNK_VALUES = 2**18
_FROM_PYTHON = (Origin.PYTHON, Origin.PYTHON_IN_PIECES)


def _saved(manifest: Manifest) -> list[Entry]:
    return [entry for entry in manifest.variables if entry.saved_as]


def _remembered(manifest: Manifest) -> list[Entry]:
    return [entry for entry in manifest.variables if Flag.REMEMBERED in entry.flags]


def _delay_line_size(core: Core, entry: Entry) -> int:
    rows: int = core.lib.nd_delay_line_rows(core.sim, entry.number)
    return rows * core.extent(entry.block).elements


_networks: "weakref.WeakKeyDictionary[Core, dict[str, str]]" = weakref.WeakKeyDictionary()


def _network(core: Core) -> dict[str, str]:
    """For each block its size, and a digest of its neurons' names, or of its sources, targets and delays."""
    if core in _networks:
        return _networks[core]
    digests = {
        block.name: hashlib.sha256(json.dumps(block.names).encode() * bool(block.names))
        for block in core.manifest.blocks
    }
    for entry in core.manifest.variables:
        if entry.kind in (EntryKind.PRE, EntryKind.POST, EntryKind.SITE, EntryKind.DELAY) or Flag.DELAYS in entry.flags:
            for piece in core.read_raw(entry):
                digests[entry.block].update(piece.astype("<f8", copy=False).data)
    _networks[core] = {name: f"{core.block_size(name)} {digest.hexdigest()[:16]}" for name, digest in digests.items()}
    return _networks[core]


class _EventKind(NamedTuple):
    block: str
    number: int
    saved_as: str


def _event_kinds(manifest: Manifest) -> list[_EventKind]:
    return [
        _EventKind(block.name, number, block.name if block.fires and number == 0 else f"{block.name}.{name}")
        for block in manifest.blocks
        for number, name in enumerate(block.events)
    ]


def _in_flight(core: Core, kind: _EventKind) -> tuple[Any, Any]:
    """The stamps and neurons of the events that may not have arrived yet."""
    which, now = (core.sim, core.manifest.block_numbers[kind.block], kind.number), core.step
    stamps = np.arange(max(1, now - core.lib.nd_longest_delay(*which) + 1), now + 1)
    fired = [np.empty(core.lib.nd_past_events(*which, stamp, core.ffi.NULL), np.int32) for stamp in stamps]
    for stamp, neurons in zip(stamps, fired, strict=True):
        core.lib.nd_past_events(*which, stamp, core.ffi.from_buffer("int32_t[]", neurons))
    return np.repeat(stamps, list(map(len, fired))), np.concatenate([np.empty(0, np.int32), *fired])


def _parameters(manifest: Manifest) -> dict[str, Entry]:
    """Those that a user can set."""
    return {
        e.path: manifest.settable(e.path)
        for e in manifest.variables
        if e.kind is EntryKind.PARAMETER and Flag.INTERNAL not in e.flags
    } | {
        e.path: manifest.variables[e.base]
        for e in manifest.variables
        if e.base is not None and manifest.variables[e.base].kind is EntryKind.PARAMETER
    }


def save(
    core: Core,
    ranks: Communicator,
    provenance: Provenance,
    spikes: dict[str, SpikeList],
    progress: Progress | None,
    path: Path,
) -> None:
    """Every rank takes part in gathering the values, and rank 0 writes them."""
    manifest, network = core.manifest, _network(core)
    parameters = {name: entry.number for name, entry in _parameters(manifest).items()}
    described = {
        "fingerprint": manifest.fingerprint,
        "step": np.int64(core.step),
        "t": core.time_of(core.step),
        "network": json.dumps(network),
        "parameter_values": json.dumps({name: core.parameter(number) for name, number in parameters.items()}),
        "parameters_set": json.dumps(
            [name for name, number in parameters.items() if core.lib.nd_parameter_is_set(core.sim, number)]
        ),
        "given_spikes": json.dumps({name: given.origin for name, given in spikes.items()}),
        "tables_set": json.dumps([entry.path for entry in core.set_tables]),
        "table_shapes": json.dumps({e.path: core.constant_table(e).shape for e in manifest.constant_tables}),
    }
    shares_clocks = any(e.kind is EntryKind.LAST_EVENT and e.name != "last_event" for e in manifest.variables)
    if shares_clocks or provenance.method or provenance.trial_seed is not None:
        described["format_version"] = netcdf.FORMAT_VERSIONS[netcdf.Format.CHECKPOINT]
    described |= {"run": json.dumps(progress)} if progress else {}
    draft, opened = files.draft_beside(path), []

    def begin() -> None:
        files.check_writable(path)
        files.remove_abandoned_drafts(path)
        with LOCK, files.reporting_write_errors(path):
            opened.append(netcdf.create(draft, netcdf.Format.CHECKPOINT, provenance, {}))
            opened[0].dataset.setncatts(described)

    def create(name: str, count: int, kind: Any, unit: str) -> None:
        with LOCK, files.reporting_write_errors(path):
            opened[0].dataset.createDimension(f"{name}.index", count)
            chunk = (max(1, min(count, _CHUNK_VALUES)),)
            variable = opened[0].dataset.createVariable(
                name, kind, (f"{name}.index",), fletcher32=True, chunksizes=chunk, fill_value=False
            )
            variable.set_var_chunk_cache(size=_CHUNK_VALUES)  # less than a chunk, so that none stays in memory
            variable.units = unit or "1"

    def write(name: str, first: int, values: Any) -> None:
        with LOCK, files.reporting_write_errors(path):
            opened[0].dataset.variables[name][first : first + len(values)] = values

    def put_pieces(name: str, count: int, pieces: Iterable[Any], unit: str, kind: Any = np.float64) -> None:
        ranks.on_root(functools.partial(create, name, count, kind, unit))
        first = 0
        for piece in pieces:
            ranks.on_root(functools.partial(write, name, first, piece))
            first += len(piece)

    def put(name: str, values: Any, unit: str) -> None:
        put_pieces(name, len(values), [values], unit, values.dtype)

    def finish() -> None:
        with LOCK, files.reporting_write_errors(path):
            opened[0].dataset.close()
            files.put_in_place(draft, path)

    try:
        ranks.on_root(begin)
        for entry in _saved(manifest):
            if core.may_vary_in_cell(entry):
                put(entry.saved_as, core.read_cells(entry).ravel(), entry.dimension.internal_symbol)
            else:
                put_pieces(entry.saved_as, core.count(entry), core.read_raw(entry), entry.dimension.internal_symbol)
        for entry in manifest.constant_tables:
            put(entry.path, core.constant_table(entry).ravel(), entry.dimension.internal_symbol)
        for entry in _remembered(manifest):
            if core.lib.nd_has_delayed_values(core.sim, entry.number):
                values = np.empty(_delay_line_size(core, entry))
                core.call(core.lib.nd_read_delay_line, entry.number, core.pointer(values))
                put(f"{entry.path}:delayed", values, entry.dimension.internal_symbol)
        for kind in _event_kinds(manifest):
            for column, values in zip(("step", "i"), _in_flight(core, kind), strict=True):
                put(f"{kind.saved_as}:in_flight_{column}", values, "")
        for name, given in spikes.items():
            if given.origin in _FROM_PYTHON:
                put(f"{name}:given_t", given.times.read()[:, 0], provenance.time_unit)
                put(f"{name}:given_i", given.neurons.read()[:, 0].astype(np.int32), "")
        ranks.on_root(finish)
    finally:
        for file in opened:
            close(file.dataset)
        files.discard(draft)


@dataclass(frozen=True)
class Header:
    """What a network must be built with to take a checkpoint."""

    provenance: Provenance
    set_parameters: list[str]
    cut_off_at: str  # the time, if its run had further to go


def _tables_set(dataset: Any) -> list[str]:
    names: list[str] = json.loads(getattr(dataset, "tables_set", "[]"))
    return names


def read_header(path: Path) -> Header:
    with netcdf.opened(path, netcdf.Format.CHECKPOINT) as dataset:
        provenance, progress = netcdf.read_provenance(dataset), _read_progress(dataset)
        is_cut_off = progress and progress.last_step > dataset.step
        time = f"{dataset.t:.15g} {provenance.time_unit}".rstrip() if is_cut_off else ""
        return Header(provenance, json.loads(dataset.parameters_set) + _tables_set(dataset), time)


def check_replaceable(path: Path, is_fresh_start: bool) -> None:
    """Whoever repeats a killed command may have forgotten --restore."""
    files.check_writable(path)
    with contextlib.suppress(Error):
        if is_fresh_start and path.is_file() and (time := read_header(path).cut_off_at):
            warn(
                f"{path} holds a run that was cut off at t = {time}, and this run from 0 will replace it",
                f"to finish that run, restore it first, as with --restore {path}",
            )


def _read_progress(dataset: Any) -> Progress | None:
    last_step, mark, options = json.loads(getattr(dataset, "run", "[null, null, null]"))
    return None if last_step is None else Progress(int(last_step), Bookmark(*mark) if mark else None, dict(options))


@dataclass(frozen=True)
class _State:
    step: int
    parameters: dict[str, float]  # those that were set
    values: dict[int, Numbers]
    in_flight: dict[_EventKind, tuple[Any, Any]]
    spikes: dict[str, SpikeList]

    tables: dict[Entry, Numbers]
    tables_set: list[str]
    delay_lines: dict[Entry, Numbers]
    progress: Progress | None
    trial_seed: int | None


def _refusal(path: Path, reason: str, hint: str = "") -> SimulationError:
    return SimulationError(with_hint(f"cannot restore {path}: {reason}", hint))


def _setting(provenance: Provenance, name: str) -> str:
    return str(getattr(provenance, name)) or "the model's own"


def _check_origin(
    dataset: Any, core: Core, own: Provenance, digest: Digest, network: dict[str, str], path: Path
) -> None:
    theirs = netcdf.read_provenance(dataset)
    if (
        theirs.method == own.method
        and dataset.fingerprint != core.manifest.fingerprint
        and not _is_same_model(theirs, own, core, digest)
    ):
        what = (
            f"another model, {theirs.name}" if theirs.name != own.name else f"another version of the model {own.name}"
        )
        raise _refusal(path, f"it comes from {what}", "`ncdump -h` shows the text of the model that it needs")
    for setting in ("precision", "seed", "dt", "method"):
        if getattr(theirs, setting) != getattr(own, setting):
            raise _refusal(
                path,
                f"its {setting} is {_setting(theirs, setting)}, not {_setting(own, setting)}",
                f"build with its {setting}",
            )
    values = json.loads(dataset.parameter_values)
    for name, entry in _parameters(core.manifest).items():
        if (
            entry.fixed
            and entry.number not in (core.manifest.seed, core.manifest.duration)
            and values.get(name, core.parameter(entry.number)) != core.parameter(entry.number)
        ):
            reason = f"it has {name} = {theirs.parameters()[name]}, not {own.parameters()[name]}"
            raise _refusal(path, reason, f"build with its {name}")
    for name, identity in json.loads(dataset.network).items():
        if network.get(name) != identity:
            what = "synapses" if core.manifest.block(name).is_projection else "neurons"
            raise _refusal(
                path, f"its {name} has other {what} ({identity.split()[0]}, against {core.block_size(name)} here)"
            )


def _is_same_model(theirs: Provenance, own: Provenance, core: Core, digest: Digest) -> bool:
    """A later release may digest the same model differently, as when a library model has been mended."""
    if list(theirs.texts.values()) == list(own.texts.values()):
        return True
    return digest(theirs.texts) == core.manifest.fingerprint


def _stored_shapes(core: Core, entry: Entry) -> list[tuple[int]]:
    """A value for each neuron is stored for each compartment if those differ."""
    return [(core.count(entry),)] + [(core.extent(entry.block).elements,)] * (Flag.PER_CELL in entry.flags)


def _read_given_spikes(dataset: Any, core: Core) -> dict[str, SpikeList]:
    """The first release did not save them."""
    found = {}
    for name, spelled in json.loads(getattr(dataset, "given_spikes", "{}")).items():
        found[name] = SpikeList(origin := Origin(spelled))
        if origin not in _FROM_PYTHON or not core.manifest.block(name).takes_table:
            continue
        times, neurons = (np.asarray(dataset.variables[f"{name}:given_{key}"][:], np.float64) for key in "ti")
        is_in_range = (times > 0).all() and ((neurons >= 0) & (neurons < core.block_size(name))).all()
        if times.ndim != 1 or neurons.shape not in (times.shape, (0,)) or not is_in_range:
            raise ValueError("its given spikes are out of range")
        found[name] = SpikeList(origin, Given(times), Given(neurons))
    return found


def _read_tables(dataset: Any, core: Core, path: Path) -> dict[Entry, Numbers]:
    """Those that differ from the simulation's."""
    found = {}
    for entry in core.manifest.constant_tables:
        own = core.constant_table(entry)
        table = np.asarray(dataset.variables[entry.path][:], np.float64).reshape(
            json.loads(dataset.table_shapes)[entry.path]
        )
        if np.array_equal(table, own):
            continue
        if entry.fixed or table.shape != own.shape:
            raise _refusal(path, f"its table {entry.path} differs from the one here", f"build with its {entry.path}")
        found[entry] = table
    return found


def _read_delay_lines(dataset: Any, core: Core) -> dict[Entry, Numbers]:
    """A line that is not there starts afresh, as at time 0."""
    found = {}
    for entry in _remembered(core.manifest):
        if (stored := dataset.variables.get(f"{entry.path}:delayed")) is not None:
            found[entry] = np.asarray(stored[:], np.float64)
            if found[entry].shape != (_delay_line_size(core, entry),):
                raise ValueError("its delayed values do not fit the delays")
    return found


def _stored_name(dataset: Any, entry: Entry) -> str:
    """In format 1, all event-driven states of a synapse have one clock."""
    has_one_clock = entry.kind is EntryKind.LAST_EVENT and dataset.format_version == 1
    return f"{entry.block}:last_event" if has_one_clock else entry.saved_as


def _read(core: Core, own: Provenance, digest: Digest, network: dict[str, str], path: Path) -> _State:
    """All of the file, checked, so that a refusal leaves the simulation as it was."""
    with netcdf.opened(path, netcdf.Format.CHECKPOINT) as dataset:
        _check_origin(dataset, core, own, digest, network, path)
        step, values, in_flight = int(dataset.step), {}, {}
        if not 0 <= step <= 2**40:
            raise ValueError("its step is out of range")
        for entry in _saved(core.manifest):
            values[entry.number] = np.asarray(dataset.variables[_stored_name(dataset, entry)][:], np.float64)
            if values[entry.number].shape not in _stored_shapes(core, entry):
                raise _refusal(
                    path, f"it has {values[entry.number].size} values of {entry.path}, not {core.count(entry)}"
                )
        for kind in _event_kinds(core.manifest):
            stamps = np.asarray(dataset.variables[f"{kind.saved_as}:in_flight_step"][:], np.int64)
            neurons = np.asarray(dataset.variables[f"{kind.saved_as}:in_flight_i"][:], np.int32)
            if stamps.shape != neurons.shape or not ((neurons >= 0) & (neurons < core.block_size(kind.block))).all():
                raise ValueError("its spikes in flight are out of range")
            if (np.diff(neurons)[np.diff(stamps) == 0] <= 0).any():
                raise ValueError("its spikes in flight are out of order")
            in_flight[kind] = (stamps, neurons)
        parameters = json.loads(dataset.parameter_values)
        set_parameters = {name: float(parameters[name]) for name in json.loads(dataset.parameters_set)}
        spikes, tables = _read_given_spikes(dataset, core), _read_tables(dataset, core, path)
        delay_lines, progress = _read_delay_lines(dataset, core), _read_progress(dataset)
        return _State(
            step,
            set_parameters,
            values,
            in_flight,
            spikes,
            tables,
            _tables_set(dataset),
            delay_lines,
            progress,
            netcdf.read_provenance(dataset).trial_seed,
        )


def restore(
    core: Core, ranks: Communicator, own: Provenance, digest: Digest, path: Path
) -> tuple[dict[str, SpikeList], Progress | None, int | None]:
    """Returns the given spikes that the checkpoint knows of, by source, the run that wrote it, and its trial's seed."""
    lib, ffi, network = core.lib, core.ffi, _network(core)
    state = ranks.together(lambda: _read(core, own, digest, network, path))
    for name, entry in _parameters(core.manifest).items():
        if entry.fixed or entry.number == core.manifest.duration:
            continue
        if name in state.parameters:
            lib.nd_set_parameter(core.sim, entry.number, state.parameters[name])
        else:
            lib.nd_unset_parameter(core.sim, entry.number)
    for entry, table in state.tables.items():
        core.give(entry.number, Given(table))
    core.set_tables = {e: core.constant_table(e) for e in core.manifest.constant_tables if e.path in state.tables_set}
    if state.trial_seed != own.trial_seed:
        core.reseed(own.seed if state.trial_seed is None else state.trial_seed)
    lib.nd_begin_restore(core.sim, state.step)
    for entry, values in state.delay_lines.items():
        lib.nd_write_delay_line(core.sim, entry.number, core.pointer(values))
    for entry in _saved(core.manifest):
        if state.values[entry.number].size == core.count(entry):
            core.write(entry, state.values[entry.number], raw=True)
        else:
            core.write_table(entry, state.values[entry.number].reshape(core.block_size(entry.block), -1))
        if Flag.REQUIRED in entry.flags and entry.number not in core.tables:
            core.give(entry.number, Given(state.values[entry.number].reshape(core.block_size(entry.block), -1)))
    for kind, (stamps, neurons) in state.in_flight.items():
        pointers = (ffi.from_buffer("int64_t[]", stamps), ffi.from_buffer("int32_t[]", neurons))
        core.call(lib.nd_restore_events, core.manifest.block_numbers[kind.block], kind.number, len(stamps), *pointers)
    core.call(lib.nd_end_restore)
    return state.spikes, state.progress, state.trial_seed
