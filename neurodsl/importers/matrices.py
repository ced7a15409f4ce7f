"""A file as a matrix of numbers, whose rows and columns may have names."""

from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from neurodsl.errors import ModelError, with_hint
from neurodsl.importers import formats
from neurodsl.importers.array_tables import ArrayTable
from neurodsl.importers.given import Given, Numbers, rescaled
from neurodsl.importers.labelled import labels_of_axis
from neurodsl.importers.opening import open_table
from neurodsl.importers.tables import Table
from neurodsl.importers.unit_names import names_no_unit, read_unit
from neurodsl.support import limits
from neurodsl.support.units import Unit

_SPARSE_PARTS = {"format", "shape", "data"}  # of what scipy.sparse.save_npz writes


@dataclass(frozen=True)
class Matrix:
    """Its entries that are not zero."""

    shape: tuple[int, ...]
    rows: np.ndarray
    columns: np.ndarray
    values: Numbers
    unit: Unit | None = None
    row_names: list[str] | None = None
    column_names: list[str] | None = None

    rows_are: str = ""  # what the file calls them


def read_entries(path: Path, blank: float | None = None) -> Matrix:
    """An empty cell is an error, unless it stands for `blank`."""
    table = open_table(path, is_matrix=True)
    if not isinstance(table, ArrayTable):
        return _of_columns(table, blank)
    names = [heading.name for heading in table.headings]
    if _SPARSE_PARTS.issubset(names):
        with formats.parsing(path):
            return _of_sparse(path, {name: table.array(k) for k, name in enumerate(names)})
    arrays = [k for k in range(table.width) if table.width == 1 or len(table.array(k).shape) == 2]
    if len(arrays) != 1:
        raise ModelError(with_hint(f"{path} must hold one matrix", f"it has {', '.join(names)}"))
    return _of_array(table, arrays[0])


def _of_array(table: ArrayTable, column: int) -> Matrix:
    array, path = table.array(column), table.path
    if len(array.shape) not in (1, 2) or np.dtype(array.dtype).kind not in "biuf":
        raise ModelError(f"{path} has {array.dtype} of shape {array.shape}, not real numbers along one or two axes")
    given, parts = Given(array, origin=str(path)), [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    formats.require_room(path, given.rows, given.columns, 0)
    for first in range(0, given.rows, given.rows_at_a_time):
        piece = given.read(first, first + given.rows_at_a_time)
        rows, columns = np.nonzero(piece)
        parts.append((rows + first, columns, piece[rows, columns]))
        if not first:
            formats.require_memory(path, 48 * len(rows) * given.rows / len(piece))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    labels = [
        labels_of_axis(table, column, axis) if array.shape[1:] and table.axes(column) else None for axis in (0, 1)
    ]
    unit, called = _unit_of({table.headings[column].unit}, path), "".join(table.axes(column)[:1])
    return Matrix(tuple(array.shape), rows, columns, values, unit, labels[0], labels[1], called)


def _of_sparse(path: Path, parts: dict[str, Any]) -> Matrix:
    form, shape = np.asarray(parts["format"]).astype(str).item(), tuple(map(int, parts["shape"]))
    if form == "coo":
        rows, columns = parts["coords"] if "coords" in parts else (parts["row"], parts["col"])
    elif "indptr" in parts and parts["data"].ndim == 1:  # compressed by rows or by columns
        along = np.repeat(np.arange(len(parts["indptr"]) - 1), np.diff(parts["indptr"]))
        rows, columns = (parts["indices"], along) if form == "csc" else (along, parts["indices"])
    else:
        raise ModelError(with_hint(f"{path} holds a sparse matrix in the format {form}", "save matrix.tocsr()"))
    # SciPy adds entries that share a place.
    places, which = np.unique(np.ravel_multi_index((rows, columns), shape), return_inverse=True)
    values = np.bincount(which, Given(parts["data"], origin=str(path)).read()[:, 0], len(places))
    rows, columns = np.unravel_index(places[values != 0], shape)
    return Matrix(shape, rows, columns, values[values != 0])


def _of_columns(table: Table, blank: float | None) -> Matrix:
    table.load(range(table.width), as_text=[0] * table.has_heading)
    corner = table.headings[0]
    has_names = table.width > 1 and (table.holds_text(0) or (table.has_heading and not corner.name))
    row_names = None
    if has_names or (table.has_heading and table.width > 1):
        row_names = table.labels(0).by_row()
        if not has_names and sorted(row_names) != sorted(heading.text for heading in table.headings[1:]):
            row_names = None
    numbered = range(row_names is not None, table.width)
    parts, height = [], 0
    for place, column in enumerate(numbered):
        numbers = table.numbers(column, blank)
        rows, height = np.flatnonzero(numbers), len(numbers)
        parts.append((rows, np.full(len(rows), place), numbers[rows]))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    order, headings = np.argsort(rows, kind="stable"), [table.headings[column] for column in numbered]
    spelled = {heading.unit for heading in (corner, *headings) if read_unit(heading.unit) or not has_names}
    column_names = [heading.text for heading in headings] if table.has_heading else None
    unit = _unit_of(spelled, table.path)
    return Matrix(
        (height, len(numbered)),
        rows[order],
        columns[order],
        values[order],
        unit,
        row_names,
        column_names,
        corner.name * bool(row_names),
    )


def _unit_of(spelled: set[str], path: Path) -> Unit | None:
    spelled = {text for text in spelled if not names_no_unit(text)}
    unit = read_unit(min(spelled)) if spelled else None
    if len(spelled) > 1 or (spelled and unit is None):
        raise ModelError(f"a matrix has one unit, which {path} gives as {' and '.join(sorted(spelled))}")
    return unit


def read_matrix(path: Path, unit: Unit | None) -> tuple[Numbers, Unit]:
    """For `table()`, in internal units. The numbers are in `unit`, unless the file names their unit."""
    matrix = read_entries(path)
    if unit and matrix.unit and matrix.unit.dimension != unit.dimension:
        raise ModelError(f"{path} holds {matrix.unit.dimension.description}, not {unit.dimension.description}")
    if not 0 < np.prod(matrix.shape, dtype=float) <= limits.TABLE_ENTRIES:
        raise ModelError(f"{path} has shape {matrix.shape}, and a table has from 1 to {limits.TABLE_ENTRIES:,} numbers")
    numbers, unit = np.zeros(matrix.shape), matrix.unit or unit or Unit()
    numbers.reshape(len(numbers), -1)[matrix.rows, matrix.columns] = matrix.values
    return rescaled(numbers, Fraction(unit.size)), unit
