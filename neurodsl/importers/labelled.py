"""Matches rows and columns that have labels with a population's neurons."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from neurodsl.errors import ModelError, with_hint
from neurodsl.importers.array_tables import ArrayTable
from neurodsl.importers.names import NeuronNames
from neurodsl.importers.neuron_columns import Neurons
from neurodsl.importers.opening import open_columns
from neurodsl.importers.tables import Table
from neurodsl.support.warning import warn


def order_of_names(labels: Sequence[str] | None, neurons: Neurons, path: Path, axis: str) -> np.ndarray | None:
    """The neuron of each row or column, by its name or else its index. None if they are to be taken in their order."""
    if not labels:
        return None
    names, counting = neurons.names, list(map(str, range(len(labels))))
    indices = names.indices(labels) if names else np.full(len(labels), -1)
    if (indices < 0).any() and len(labels) == neurons.size and sorted(labels) == sorted(counting):
        return np.array(list(map(int, labels)))
    if names is None or (indices < 0).all():
        if names and len({re.sub(r"\d+", "", label) for label in labels}) > 1:
            warn(f"no {axis} of {path} has a name of {neurons.name}, so they are taken in their order")
        return None
    for label in [labels[k] for k in np.flatnonzero(indices < 0)[:1]]:
        message = f"{path} has a {axis} for {label[:60]!r}, which is no name of {neurons.name}"
        raise ModelError(with_hint(message, names.hint_for(label)))
    for index in np.flatnonzero(np.bincount(indices) > 1)[:1]:
        raise ModelError(f"{path} has two {axis}s for {names.names[index]}")
    return indices


def places_of_neurons(
    labels: Sequence[str] | None, neurons: Neurons | None, path: Path, axis: str
) -> np.ndarray | None:
    """The row or column of each neuron. Every neuron must have one."""
    order = order_of_names(labels, neurons, path, axis) if neurons else None
    if order is not None and neurons and neurons.names and len(order) < neurons.size:
        lacking = neurons.names.names[np.setdiff1d(np.arange(neurons.size), order)[0]]
        raise ModelError(f"{path} has no {axis} for {lacking}, of {neurons.name}")
    return None if order is None else np.argsort(order)


def _lists_neurons(table: Table, column: int, names: NeuronNames) -> bool:
    """Small ids could be any column's numbers, unless its heading is that of ids."""
    has_text_names, heading = isinstance(names.names[0], str), table.headings[column].name
    if has_text_names and not table.holds_text(column):
        return False
    is_headed_so = re.search(r"(?i)^$|id$|name|neuron|cell", heading)
    if not has_text_names and names.could_be_indices and not is_headed_so:
        return False
    is_name = names.indices(table.labels(column).distinct) >= 0
    return bool(is_name.all() if names.could_be_indices else is_name.any())


def column_of_names(table: Table, neurons: Neurons | None, values: int | None) -> int | None:
    """By which a table with a row for each neuron says whose each row is."""
    if neurons is None or table.width == 1:
        return None
    others = [k for k in range(table.width) if k != values]
    found = table.find(neurons.name_column) if isinstance(neurons.name_column, str) else None
    if found is None and (names := neurons.names):
        table.load(range(table.width), as_text=others)
        found = next((k for k in others if _lists_neurons(table, k, names)), None)
    if found is None and values is not None:
        found = next((k for k in others if table.headings[k].name == "i"), None)
    return None if found == values else found


def labels_of_axis(table: ArrayTable, array: int, axis: int, neurons: Neurons | None = None) -> list[str] | None:
    """From another array along that axis: one with the neurons' names, or else its coordinate if that is text."""
    axes, length = table.axes(array), table.array(array).shape[axis]
    along = [k for k in range(table.width) if k != array and (not axes or tuple(table.axes(k)) == (axes[axis],))]
    along = [k for k in along if not table.headings[k].is_time and tuple(table.array(k).shape) == (length,)]
    along.sort(key=lambda k: not table.headings[k].text.endswith(".name"))
    if neurons is None:
        found = next((k for k in along if table.holds_text(k) or table.headings[k].text in axes), None)
    else:
        found = next((k for k in along if neurons.names and _lists_neurons(table, k, neurons.names)), None)
    return None if found is None else table.labels(found).by_row()


def names_in_result(table: Table, population: str) -> list[str] | None:
    """Those of a population in one of our results. A folder of text lists them in a file of their own."""
    column = table.find(f"{population}:names")
    if table.recording and (listed := table.path.with_name(f"{population}.names.csv")).is_file():
        table = open_columns(listed, ["i", "name"])
        column = table.find("name")
    return None if column is None else table.labels(column).by_row()
