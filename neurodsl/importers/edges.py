"""A projection's edges from a file: a row for each synapse, or a matrix."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from neurodsl.errors import ModelError, suggestion, with_hint
from neurodsl.importers.given import Given
from neurodsl.importers.headings import Wanted, matching
from neurodsl.importers.labelled import order_of_names
from neurodsl.importers.matrices import Matrix, read_entries
from neurodsl.importers.names import NeuronNames
from neurodsl.importers.neuron_columns import Neurons, read_neurons
from neurodsl.importers.opening import open_columns
from neurodsl.importers.row_choices import ChosenRows
from neurodsl.importers.tables import Table
from neurodsl.ir.model import TableFile
from neurodsl.ir.variables import Column
from neurodsl.support.warning import warn

_ENDS = ("pre", "post")
_OTHER_NAMES = {"pre": ("source", "src", "from", "pre", "origin"), "post": ("target", "dst", "to", "post", "dest")}


def has_delays(file: TableFile, wanted: Wanted) -> bool:
    """From the heading alone."""
    if file.matrix is not None or "delay" in file.columns:
        return file.matrix == "delay" or "delay" in file.columns
    return bool(matching(_open(file).headings, "delay", wanted.dimension))


def _open(file: TableFile) -> Table:
    return open_columns(file.path, [file.columns.get(end, end) for end in _ENDS])


def read_edges(
    file: TableFile, block: str, wanted: Mapping[str, Wanted], ends: tuple[Neurons, Neurons], first: float | None
) -> dict[str, Given]:
    """By the name of what each column fills."""
    for name in (*file.columns, *filter(None, [file.matrix])):
        if name not in wanted:
            hint = suggestion(name, wanted) or f"give {block} a line such as `{name} = 0 per synapse`"
            raise ModelError(with_hint(f"{block} has no stored value called {name} to fill", hint))
    if file.matrix is not None:
        return _of_matrix(file, wanted, ends)
    table = _open(file)
    places = _places(table, file, block, wanted)
    table = ChosenRows(table, file.rows) if file.rows else table
    table.load(places.values(), as_text=[places[end] for end, n in zip(_ENDS, ends, strict=True) if n.has_text_names])
    found = {
        end: read_neurons(table, places.pop(end), neurons, first) for end, neurons in zip(_ENDS, ends, strict=True)
    }
    if file.unit and not any(wanted[name].dimension == file.unit.dimension for name in places):
        raise ModelError(
            f"the unit is that of {file.unit.dimension.description}, and no column of {file.path} fills one"
        )
    found |= {name: table.given(column, _in_unit(wanted[name], file)) for name, column in places.items()}
    if len({given.rows for given in found.values()}) > 1:
        raise ModelError(f"the columns of {file.path} differ in length")
    return found


def _in_unit(wanted: Wanted, file: TableFile) -> Wanted:
    return wanted._replace(assumed=file.unit.size) if file.unit and file.unit.dimension == wanted.dimension else wanted


def _places(table: Table, file: TableFile, block: str, wanted: Mapping[str, Wanted]) -> dict[str, int]:
    asked: Mapping[str, Column] = file.columns or _by_position(table, wanted)
    places = {name: table.require(column, wanted[name].dimension) for name, column in asked.items()}
    for name in (name for name in wanted if name not in asked):
        if name in _ENDS:
            places[name] = table.require(name, hint=_how_to_choose(table))
        elif (column := table.find(name, wanted[name].dimension)) is not None:
            other = table.headings[column].name  # `W` does not fill `w` if there is a `W` too
            places |= {name: column} if other == name or other not in wanted else {}
    used = {*places.values(), table.find(file.rows.column) if file.rows else None}
    unfilled = [name for name in wanted if name not in places and name != "delay"]
    for column, heading in enumerate(table.headings):
        if heading.name and column not in used and not table.holds_text(column):
            hint = suggestion(heading.name, set(wanted) - set(places))
            if hint or not file.columns or (unfilled and len(places) == len(_ENDS)):
                fill = f'to fill {unfilled[0]} from it, add {unfilled[0]} = "{heading.text}"' if unfilled else ""
                hint = hint or fill or f"it knows {', '.join(wanted)}"
                warn(f"{block} does not use the column {heading.name} of {file.path}; {hint}")
    return places


def _by_position(table: Table, wanted: Mapping[str, Wanted]) -> dict[str, Column]:
    """A table with no heading. A square one may be a matrix."""
    if table.has_heading or table.width not in (2, 3) or table.has_rows(table.width):
        return {}
    values = [name for name in wanted if name not in (*_ENDS, "delay")]
    third = (["w"] if "w" in values else values) if table.width == 3 else []
    if len(third) != table.width - 2:
        return {}
    if third:
        warn(
            f"{table.path} has no heading, so its columns are taken as pre, post and {third[0]}",
            f'say so with edges("{table.path.name}", pre = 0, post = 1, {third[0]} = 2)',
        )
    return {name: column for column, name in enumerate((*_ENDS, *third))}


def _how_to_choose(table: Table) -> str:
    as_matrix = f'for a matrix, write edges("{table.path.name}", matrix = w)'
    if not table.has_heading:
        return f"or choose them by number, as in pre = 0, post = 1; {as_matrix}"
    headings = [heading.text for heading in table.headings if heading.name]
    guesses = [next((text for text in headings if text.lower().startswith(_OTHER_NAMES[end])), None) for end in _ENDS]
    pre, post = guesses if all(guesses) else [*headings, "…", "…"][:2]
    choice = f'choose them, as in edges("{table.path.name}", pre = "{pre}", post = "{post}")'
    if all(guesses) and table.holds_text(table.require(str(pre))):
        return f'{choice}, and give the population its [names("neurons.csv", "id")] if it has none'
    return choice if all(guesses) else f"{choice}; {as_matrix}"


def _of_matrix(file: TableFile, wanted: Mapping[str, Wanted], ends: tuple[Neurons, Neurons]) -> dict[str, Given]:
    matrix, origin = read_entries(file.path, blank=0), str(file.path)
    if len(matrix.shape) != 2:
        raise ModelError(f"{file.path} has shape {matrix.shape}, and a matrix has rows and columns")
    if matrix.rows_are.lower() in ("post", "target", "targets", "to", "postsynaptic"):
        warn(f"{file.path} calls its rows {matrix.rows_are}, but a row is read as a source", "transpose it")
    sources, targets = _neurons_of_matrix(matrix, ends, file.path)
    found = {"pre": Given(sources[matrix.rows], origin=origin), "post": Given(targets[matrix.columns], origin=origin)}
    if not file.matrix:
        return found
    filled, unit = wanted[file.matrix], matrix.unit or file.unit
    if unit and unit.dimension != filled.dimension:
        raise ModelError(
            f"{file.path} holds {unit.dimension.description}, but {filled.name} is {filled.dimension.description}"
        )
    return found | {file.matrix: Given(matrix.values, unit.size if unit else filled.assumed, origin)}


def _neurons_of_matrix(matrix: Matrix, ends: tuple[Neurons, Neurons], origin: Path) -> list[np.ndarray]:
    """For its rows, and for its columns: by their names, or else all neurons or the projection's, in order."""
    labels, found = (matrix.row_names, matrix.column_names), []
    if ends[0].name == ends[1].name and matrix.shape[0] == matrix.shape[1]:  # the labels of one axis serve both
        labels = (labels[0] or labels[1], labels[1] or labels[0])
    for length, names, neurons, axis in zip(matrix.shape, labels, ends, ("row", "column"), strict=True):
        named = order_of_names(names, neurons, origin, axis)
        in_order = next((r for r in (range(neurons.size), neurons.chosen) if r is not None and len(r) == length), None)
        if named is None and in_order is None:
            sizes = tuple(len(end.chosen or range(end.size)) for end in ends)
            message = f"the matrix in {origin} has shape {matrix.shape}, not {sizes}"
            has_labels = matrix.row_names and matrix.column_names
            cause = "; its first row and column are taken as labels, so if the corner is an entry, write 0 there"
            raise ModelError(with_hint(message, "a row is a source and a column a target" + cause * bool(has_labels)))
        found.append(np.array(in_order) if named is None else named)
    rows, columns = labels
    if (
        ends[0].name == ends[1].name
        and not ends[0].names
        and rows
        and columns
        and rows != columns
        and sorted(rows) == sorted(columns)
    ):
        found[1] = found[0][NeuronNames("", rows).indices(columns)]
    return found
