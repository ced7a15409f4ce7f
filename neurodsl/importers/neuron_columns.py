"""Columns that stand for neurons: the list of a population's names, and the neurons of edges and spikes."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurodsl.errors import ModelError, with_hint
from neurodsl.importers.given import Given, Numbers
from neurodsl.importers.names import Name, NeuronNames, as_names, is_rounded_id, key_of
from neurodsl.importers.number_texts import SPREADSHEET_ERROR, is_number, is_value
from neurodsl.importers.opening import open_columns
from neurodsl.importers.tables import Table
from neurodsl.ir.variables import Column
from neurodsl.support.warning import warn


class Neurons(NamedTuple):
    """A population, as its files must fit it."""

    name: str
    shape: tuple[int, ...]
    names: NeuronNames | None = None
    name_column: Column | None = None  # from which the names came
    chosen: range | None = None  # by a projection

    @property
    def has_text_names(self) -> bool:
        return self.names is not None and isinstance(self.names.names[0], str)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))


def read_names(path: Path, columns: Sequence[Column]) -> list[Name]:
    """In the file's order. A name may come again only if there are several columns, as in a table of edges."""
    table = open_columns(path, columns)
    if not columns and table.width > 1:
        hint = f'name it, as in names("{path.name}", "{next((h.text for h in table.headings if h.name), "id")}")'
        raise ModelError(with_hint(f"which column of {path} is meant?", hint))
    places = [table.require(column) for column in columns] or [0]
    table.load(places, as_text=places)
    found: list[tuple[int, int, str]] = []
    for order, place in enumerate(places):
        labels = table.labels(place)
        rows = np.unique(labels.codes, return_index=True)[1].tolist()
        for row, label in zip(rows, labels.distinct, strict=True):
            if is_rounded_id(label):
                raise table.error(row, f"the id {label} has lost digits", NeuronNames("", ()).hint_for(label))
            is_missing = label == "NA" and all(is_value(other) for other in labels.distinct) and len(rows) > 1
            if is_missing or label.lower() in ("", "nan", "#n/a") or re.fullmatch(SPREADSHEET_ERROR, label):
                raise table.cell_error(row, place, label, "is no name")
            if label.startswith("#") and table.lines:
                warn(f"{path} has the name {label[:60]}, but a line that starts with # is a comment", "rename it")
        found += [(row, order, key_of(label)) for row, label in zip(rows, labels.distinct, strict=True)]
        if len(places) == 1:
            _refuse_repeats(table, list(map(key_of, labels.by_row())))
    if not found:
        raise ModelError(f"{path} has no names")
    return as_names(list(dict.fromkeys(name for _, _, name in sorted(found))))


def _refuse_repeats(table: Table, names: list[str]) -> None:
    first: dict[str, int] = {}
    for row, name in enumerate(names):
        if first.setdefault(name, row) != row:
            place = f"line {table.lines[first[name]]}" if table.lines else f"row {first[name]}"
            raise table.error(row, f"{name[:60]!r} is the name of two neurons", f"the first is in {place}")


def indices_of_names(table: Table, column: int, names: NeuronNames, is_required: bool = True) -> Numbers | None:
    """None if it has nothing but numbers that are no names, and need not have names."""
    labels = table.labels(column)
    indices = names.indices(labels.distinct)
    if not is_required and (indices < 0).all() and all(is_number(x) and len(x) < 11 for x in labels.distinct):
        return None
    for code in np.flatnonzero(indices < 0)[:1]:
        row, label = labels.first_row(code), labels.distinct[code]
        if not label:
            raise table.cell_error(row, column, "", "")
        others = np.count_nonzero(indices < 0) - 1
        message = f"{table.title(column)} is {label[:60]!r}, which is no name of {names.population}"
        raise table.error(row, message + f"; nor are {others:,} others" * bool(others), names.hint_for(label))
    return np.take(indices.astype(np.float64), labels.codes)


def read_neurons(table: Table, column: int, neurons: Neurons, first: float | None) -> Given:
    """Indices, from names or from numbers that count from `first`. The build checks that they are in range."""
    origin, names = str(table.path), neurons.names
    if names and first is None:
        if (indices := indices_of_names(table, column, names, is_required=False)) is not None:
            return Given(indices, origin=origin, lines=table.lines)
        if names.could_be_indices and len(table.whole_numbers(column)):
            warn(
                f"{table.title(column)} of {table.path} has no id of {neurons.name}, so it is read as indices",
                "say so with `first = 0`",
            )
    how_to_name = f'to use names or ids, write population {neurons.name}[names("neurons.csv", "id")]'
    if table.holds_text(column) and not names:
        labels = table.labels(column)
        for code in [code for code, label in enumerate(labels.distinct) if not is_value(label)][:1]:
            message = f"{table.title(column)} is {labels.distinct[code][:60]!r}, but {neurons.name} has no names"
            raise table.error(labels.first_row(code), message, how_to_name)
    numbers = table.whole_numbers(column)
    if len(numbers) and numbers.max() - (first or 0) >= 2**31:
        labels, row = table.labels(column), int(np.argmax(numbers - (first or 0) >= 2**31))
        message = f"{table.title(column)} is {labels.distinct[labels.codes[row]]}, which is no index of {neurons.name}"
        raise table.error(row, message, "" if names else how_to_name)
    if first:
        return Given(numbers - first, origin=origin, lines=table.lines, advice=f"that is its number less {first:g}")
    is_from_one = len(numbers) and first is None and numbers.min() >= 1 and numbers.max() == neurons.size
    advice = "if the file counts neurons from 1, add the option `first = 1`" if is_from_one else ""
    return Given(numbers, origin=origin, lines=table.lines, advice=advice)
