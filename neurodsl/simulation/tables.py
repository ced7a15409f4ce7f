"""Tables from Python: a projection's edges, and a source's spikes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from neurodsl.errors import SimulationError, suggestion, with_hint
from neurodsl.importers.foreign_units import label_of, split_heading
from neurodsl.importers.given import Given, Numbers
from neurodsl.importers.names import NeuronNames, key_of
from neurodsl.importers.quantities import size_of_label, to_internal
from neurodsl.ir.manifest import Entry, EntryKind, Manifest
from neurodsl.results.recordings import Spikes
from neurodsl.simulation.core import Core
from neurodsl.simulation.spike_trains import as_columns, trains_in
from neurodsl.support.spelling import canonical_name
from neurodsl.support.warning import warn

_INDICES = ("pre", "post", "i")


def _headings(table: Any) -> list[Any] | None:
    if names := getattr(getattr(table, "dtype", None), "names", None):
        return list(names)
    if hasattr(type(table), "data_vars"):  # in an xarray dataset, a column may be a coordinate
        return [
            *table.data_vars,
            *(name for name in table.coords if name in ("t", *_INDICES) and name not in table.data_vars),
        ]
    return list(table.keys()) if hasattr(table, "keys") else None


def _named_neurons(column: Any, entry: Entry, manifest: Manifest) -> Numbers | None:
    """Text is names. Integers are ids, unless all of them are indices."""
    block = manifest.block(entry.block)
    population = manifest.block({"pre": block.pre, "post": block.post, "i": block.name}[entry.name])
    try:
        given = np.asarray(column, object if isinstance(column, list | tuple) else None)
        labels = list(map(str, given.ravel().tolist())) if given.dtype.kind in "OUT" else []
    except (ValueError, TypeError):
        return None
    if not population.names or given.dtype.kind not in "OUTiu" or not given.size:
        return None
    distinct, codes = np.unique(labels or given.ravel(), return_inverse=True)
    names, labels = NeuronNames(population.name, population.names), list(map(str, distinct.tolist()))
    indices, is_text = names.indices(labels), isinstance(given.flat[0], str)
    if not is_text and all(key_of(label).isdecimal() and int(key_of(label)) < len(names.names) for label in labels):
        if (indices >= 0).all() and names.could_be_indices:
            warn(
                f"{entry.path} is read as indices, which are also ids of {population.name}",
                "give ids as text, or indices as floats",
            )
        return None
    for label in (labels[k] for k in np.flatnonzero(indices < 0)):
        raise SimulationError(
            with_hint(f"{entry.path} has {label[:60]!r}, which is no name of {population.name}", names.hint_for(label))
        )
    return np.asarray(indices[codes].reshape(given.shape), np.float64)


def _column(table: Any, heading: Any, entry: Entry, manifest: Manifest) -> Numbers:
    if (
        entry.name in _INDICES
        and manifest.neuron_names
        and (named := _named_neurons(table[heading], entry, manifest)) is not None
    ):
        return named
    column, label = table[heading], split_heading(str(heading))[1]
    if entry.name in _INDICES and hasattr(table, "iloc") and hasattr(column, "to_numpy"):
        column = column.to_numpy()  # pandas hands a frame's unit down to every column
    elif hasattr(table, "attrs") and entry.name not in _INDICES and not label_of(column):
        label = label_of(table, heading)
    size = size_of_label(label, entry.dimension, entry.path) if label else None
    values = to_internal(column, entry.dimension, entry.path, size)
    return values[:, 0] if values.shape[1:] == (1,) else values


def column_names(table: Any) -> list[str]:
    is_matrix = hasattr(table, "tocoo")
    return [canonical_name(split_heading(str(heading))[0]) for heading in (not is_matrix and _headings(table)) or []]


def table_from_python(manifest: Manifest, block: str, table: Any) -> dict[int, Given]:
    """A copy of the columns, by variable."""
    wanted = manifest.table_columns(block)
    if hasattr(type(table), "iloc") and hasattr(type(table), "columns"):  # a column may have become the index
        levels = [name for name in table.index.names if split_heading(str(name))[0] in wanted and name not in table]
        table = table.reset_index(levels) if levels else table
    required = ("pre", "post") if manifest.block(block).is_projection else ("t",)
    headings, names = _headings(table) or [], column_names(table)
    if any(name not in names for name in required):
        example = ", ".join(f'"{name}": …' for name in wanted)
        raise SimulationError(with_hint(f"{block} needs the columns {' and '.join(required)}", f"give {{{example}}}"))
    for name, heading in zip(names, headings, strict=True):
        if name not in wanted:
            hint = suggestion(name, wanted) or f"it has {', '.join(wanted)}"
            raise SimulationError(with_hint(f"{block} has no column called {heading}", hint))
        if names.count(name) > 1:
            raise SimulationError(f"the table for {block} has the column {name} twice")
    columns = {
        wanted[name]: _column(table, heading, wanted[name], manifest)
        for name, heading in zip(names, headings, strict=True)
    }
    length = max((len(values) for values in columns.values() if values.ndim), default=1)
    for entry, values in columns.items():
        if values.shape not in ((), (length,)):
            raise SimulationError(f"{entry.path} has shape {values.shape}, but the table has {length} rows")
    return {entry.number: Given(np.full(length, values)) for entry, values in columns.items()}


def spikes_from_python(manifest: Manifest, block: str, value: Any, size: int) -> tuple[Given, Given]:
    """The times and the neurons. If there are no neurons, each spike is one of all neurons."""
    if isinstance(value, Spikes):
        theirs, own = value._names or (), manifest.block(block).names
        is_by_name = own and not set(own).isdisjoint(theirs)
        value = {"t": value.t, "i": np.array(theirs, str)[value.i] if is_by_name else value.i.astype(np.float64)}
    elif (trains := trains_in(value)) is not None:
        value = as_columns(trains, manifest.table_columns(block)["t"], size)
    elif (headings := _headings(value)) is None or (
        getattr(value, "ndim", None) == 1 and "t" not in headings and not value.dtype.names
    ):
        value = {"t": value}
    found, columns = table_from_python(manifest, block, value), manifest.table_columns(block)
    return found[columns["t"].number], found.get(columns["i"].number, Given(np.empty(0)))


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


def with_unexpected_delays(manifest: Manifest, edges: Mapping[str, Any]) -> list[str]:
    """The projections whose edges from Python have a `delay` column for sums that were compiled without delays."""
    from_python = {canonical_name(name) for name, table in edges.items() if "delay" in column_names(table)}
    candidates = [(b.name, manifest.table_columns(b.name)["delay"]) for b in manifest.blocks if b.ignores_delays]
    return [name for name, column in candidates if column.kind is EntryKind.DELAY and name in from_python]


def _matrix_columns(manifest: Manifest, name: str, matrix: Any) -> dict[str, Any]:
    """A row is a source and a column a target. The entries fill `w`, or else the one `per synapse` value."""
    entries = matrix.tocoo()
    values = [key for key in manifest.table_columns(name) if key not in ("pre", "post", "delay")]
    filled = ["w"] if "w" in values else values
    if len(filled) != 1 and (entries.data != 1).any():
        warn(f"only the pattern of the matrix is used, since {name} has no `w` per synapse")
    # pint hands `tocoo` on to the bare matrix.
    data = type(matrix)(entries.data, matrix.units) if hasattr(matrix, "m_as") else entries.data
    return {"pre": entries.row.astype(float), "post": entries.col.astype(float)} | (
        {filled[0]: data} if len(filled) == 1 else {}
    )


def check_matrix_shapes(core: Core, edges: Mapping[str, Any]) -> None:
    for name, table in edges.items():
        block = core.manifest.block(canonical_name(name))
        shape = (core.block_size(block.pre), core.block_size(block.post))
        if hasattr(table, "tocoo") and table.shape != shape:
            hint = "a row is a source and a column a target, in the whole populations"
            raise SimulationError(with_hint(f"the matrix for {name} has shape {table.shape}, not {shape}", hint))
