"""Puts traces, and pandas and xarray objects, that are labelled with neurons' names in the order of those neurons."""

from typing import Any

import numpy as np

from neurodsl.errors import SimulationError, with_hint
from neurodsl.importers.names import NeuronNames
from neurodsl.ir.manifest import Entry, Flag, Manifest
from neurodsl.results.recordings import Trace


def in_order_of_names(value: Any, entry: Entry, manifest: Manifest) -> Any:
    """Anything else stays as it is."""
    if entry.block not in manifest.neuron_names or Flag.CONSTANT_TABLE in entry.flags:
        return value
    names, is_series = NeuronNames(entry.block, manifest.neuron_names[entry.block]), Flag.SERIES in entry.flags
    if isinstance(value, Trace) and value._names and len(value._axes.indices) > 1:
        if (places := _places([value._names[i] for i in value._axes.indices], names, entry)) is not None:
            return Trace(lambda: value.t, value.values[:, places], value.unit, value._axes)
    elif hasattr(type(value), "iloc"):
        for axis, labels in list(enumerate(value.axes))[is_series:]:
            if (places := _places(labels.tolist(), names, entry)) is not None:
                return value.take(places, axis=axis)
    elif hasattr(type(value), "coords"):
        for labels in (
            each for each in value.coords.values() if each.ndim == 1 and each.dims[0] in value.dims[is_series:]
        ):
            if (places := _places(labels.values.tolist(), names, entry)) is not None:
                return value.isel({labels.dims[0]: places})
    return value


def _places(labels: list[object], names: NeuronNames, entry: Entry) -> np.ndarray | None:
    """Integers from 0 that are not exactly the ids are indices, as pandas gives to anything."""
    indices = names.indices(list(map(str, labels)))
    is_whole = np.array_equal(np.sort(indices), np.arange(len(names.names)))
    if not is_whole and ((indices < 0).all() or set(labels) == set(range(len(labels)))):
        return None
    for label in [str(labels[k]) for k in np.flatnonzero(indices < 0)[:1]]:
        message = f"{entry.path} is given for {label[:60]!r}, which is no name of {names.population}"
        raise SimulationError(with_hint(message, names.hint_for(label)))
    if not is_whole:
        raise SimulationError(
            f"{entry.path} must be given once for each of the {len(names.names)} names, not {len(labels)}"
        )
    return np.argsort(indices)
