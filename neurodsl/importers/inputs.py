"""What `input("file")` gives: a series in time, values for each neuron, or a kernel."""

import contextlib
import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from neurodsl.errors import ModelError, suggestion, with_hint
from neurodsl.importers import formats, timing
from neurodsl.importers.array_tables import ArrayTable
from neurodsl.importers.given import Given, Timing
from neurodsl.importers.headings import Wanted
from neurodsl.importers.labelled import column_of_names, labels_of_axis, names_in_result, places_of_neurons
from neurodsl.importers.neuron_columns import Neurons
from neurodsl.importers.opening import open_table
from neurodsl.importers.sample_times import find_times, read_times
from neurodsl.importers.tables import Table
from neurodsl.importers.timing import Clock
from neurodsl.ir.variables import Column
from neurodsl.support.warning import warn

_GRID_AXES = (("y", "row", "rows", "height"), ("x", "column", "columns", "col", "width"))


class Request(NamedTuple):
    """An `input("file")`."""

    path: Path
    column: Column | None
    wanted: Wanted
    is_series: bool
    neurons: Neurons | None  # None for a kernel
    every: float | None = None
    is_linear: bool = False


class _Turned:
    """Like an array whose axes are those of `source` in another order."""

    def __init__(self, source: Any, order: Sequence[int]) -> None:
        self._source, self._order = source, order
        self.shape, self.dtype = tuple(source.shape[axis] for axis in order), source.dtype

    def __getitem__(self, rows: slice) -> Any:
        return self._source[(slice(None),) * self._order[0] + (rows,)].transpose(self._order)


class _Reordered:
    """Like an array with the columns of `source` in another order."""

    def __init__(self, source: Any, columns: np.ndarray) -> None:
        self._source, self._columns, self.shape, self.dtype = source, columns, source.shape, source.dtype

    def __getitem__(self, rows: slice) -> Any:
        return self._source[rows][:, self._columns]


def read_input(request: Request, clock: Clock) -> Given:
    path = request.path
    if path.is_dir() and (stored := path / f"{request.column}.dat").is_file():  # of text results
        request = request._replace(path=stored, column=None)
    elif path.is_dir() or formats.form_of(path) is formats.Form.IMAGE:
        return _with_shape_checked(_of_images(request), request)
    table = open_table(request.path, [request.column or request.wanted.name], labels=_ids(request))
    given, times = _of_arrays(table, request) if isinstance(table, ArrayTable) else _of_columns(table, request)
    if request.is_series:
        stated = None if times is None else read_times(table, times, given, clock, request.every is not None)
        given = _timed(given, None if stated is None else timing.at_times(stated.times, request.is_linear), request)
        if stated is not None:
            given = dataclasses.replace(given, advice=stated.advice)
        elif table.first_gap:
            warn(f"{table.path}, line {table.first_gap}: this empty row is left out, so the later samples come earlier")
        if times is None and not request.every and _has_index(table):
            _warn_if_index_has_times(table)
        if stated is None and given.rows == 1 < given.columns:
            given = dataclasses.replace(given, advice="a series has a row for each time, so transpose a single row")
    return _with_shape_checked(given, request)


def _ids(request: Request) -> frozenset[str]:
    """A first line with exactly these is a heading. Those that count the neurons could be samples too."""
    names = request.neurons.names.names if request.neurons and request.neurons.names else ()
    return (
        frozenset(map(str, names))
        if any(isinstance(name, int) and name > len(names) for name in names)
        else frozenset()
    )


def _timed(given: Given, own: Timing | None, request: Request) -> Given:
    if own is None:
        even = request.every and timing.evenly(given.rows, request.every, request.is_linear)
        return dataclasses.replace(given, timing=even or None)
    if request.every and not np.allclose(np.diff(own.times), request.every, rtol=0.01, atol=0):
        warn(f"{request.path} has times of its own, so `every` is not used")
    elif request.every:
        own = own._replace(end=own.times[-1] + request.every)
    return dataclasses.replace(given, timing=own)


def _with_shape_checked(given: Given, request: Request) -> Given:
    """C knows only how many values a row has, which would let a frame be scrambled."""
    grid, frame = request.neurons.shape if request.neurons else (), tuple(given.source.shape[request.is_series :])
    sides = tuple(length for length in frame if length != 1)
    if len(grid) == 2 and len(sides) > 1 and sides != grid:
        assert request.neurons is not None
        hint = (
            "its axes are " + "time, " * request.is_series + "y and x" + "; swap the last two" * (sides[::-1] == grid)
        )
        message = (
            f"{request.path} has {'frames of ' * request.is_series}shape {frame}, but {request.neurons.name} has {grid}"
        )
        raise ModelError(with_hint(message, hint))
    return given


def _of_images(request: Request) -> Given:
    from neurodsl.importers.images import Frames

    if request.path.is_dir() and (results := sorted(path.stem for path in request.path.glob("*.dat"))):
        hint = f'it has {", ".join(results)}; name one, as in input("{request.path.name}", "{results[-1]}")'
        raise ModelError(with_hint(f"which recording of {request.path} is meant?", hint))
    frames = Frames(request.path)
    given = Given(frames, request.wanted.assumed, str(request.path))
    if frames.have_uneven_durations and request.is_series:
        warn(f"the frames of {request.path} last for different times, but each is played for the same")
    if frames.shape[0] > 1:
        return _timed(given, None, request) if request.is_series else given
    if request.is_series:  # a still picture stays
        return dataclasses.replace(given, timing=timing.at_times(np.zeros(1), False))
    return dataclasses.replace(given, source=frames[:][0])


def _which(table: Table, candidates: list[int], what: str) -> ModelError:
    names = [table.headings[k].text for k in candidates]
    hint = f'it has {", ".join(names[:20])}; name one, as in input("{table.path.name}", "{names[-1]}")' if names else ""
    return ModelError(with_hint(f"which {what} of {table.path} is meant?", hint))


def _of_columns(table: Table, request: Request) -> tuple[Given, int | None]:
    """The values, and the column of their times."""
    wanted, neurons = request.wanted, request.neurons
    if request.column is not None and request.column != table.recording:
        chosen: int | None = table.require(request.column, wanted.dimension)
    else:
        chosen = None if table.recording else table.find(wanted.name, wanted.dimension)
        if chosen is not None:
            _warn_of_rivals(table, chosen, wanted.name)
    times = find_times(table, chosen, wanted.dimension) if table.width > 1 else None
    ids = None if request.is_series else column_of_names(table, neurons, chosen)
    columns = [chosen] if chosen is not None else _unnamed_choice(table, request, times, ids)
    table.load(
        [*columns, *(k for k in (times if request.is_series else None, ids) if k is not None)],
        [] if ids is None else [ids],
    )
    if neurons and ids is None and not request.is_series:
        _warn_if_rows_are_shuffled(table, columns)
    headings = [table.headings[k].text for k in columns]
    if table.recording and neurons and neurons.names:
        names = names_in_result(table, table.recording.partition(".")[0]) or []
        headings = names if len(names) == len(columns) > 1 else headings
    is_for_all = len(columns) == 1 and not (neurons and neurons.names and neurons.names.indices(headings)[0] >= 0)
    if (
        chosen is None
        and not is_for_all
        and (places := places_of_neurons(headings, neurons, table.path, "column")) is not None
    ):
        columns = [columns[k] for k in places]
    given = table.given(columns[0], wanted)
    if len(columns) > 1:
        values = np.empty((given.rows, len(columns)))
        for place, column in enumerate(columns):
            values[:, place] = (table.given(column, wanted) if place else given).read()[:, 0]
        given = Given(values, origin=given.origin, lines=given.lines)
    if (
        ids is not None
        and (rows := places_of_neurons(table.labels(ids).by_row(), neurons, table.path, "row")) is not None
    ):
        given = Given(given.read()[rows], origin=given.origin)
    return given, times


def _unnamed_choice(table: Table, request: Request, times: int | None, ids: int | None) -> list[int]:
    """All columns of values. Beside times, they must be one for each neuron."""
    columns = [k for k in range(table.width) if k not in (times, ids)] or [0]
    columns = columns[1:] if len(columns) > 1 and columns[0] == 0 and _has_index(table) else columns
    columns = [k for k in columns if not table.holds_text(k)] or columns
    are_alike = len({re.sub(r"\d+", "", table.headings[k].name) for k in columns}) == 1
    size = request.neurons.size if request.neurons else 0
    has_names = bool(request.neurons and request.neurons.names)
    if times is not None and not (request.is_series and (are_alike or has_names or len(columns) == size)):
        raise _which(table, columns, "column")
    return columns


def _has_index(table: Table) -> bool:
    return table.has_index and not isinstance(table, ArrayTable)


def _warn_of_rivals(table: Table, chosen: int, name: str) -> None:
    """To the column that was taken for its name: pandas' and R's renamed repeats, or any beside an index `i`."""
    taken = table.headings[chosen].text
    others = [h.text for k, h in enumerate(table.headings) if k != chosen and h.name and not h.is_time]
    rivals = [text for text in others if re.fullmatch(rf"{re.escape(taken)}[._]*\d+", text) or taken == "i" != name]
    if rivals:
        hint = f'name the column, as in input("{table.path.name}", "{taken}"), or head one for each neuron alike'
        warn(f"{name} comes from the column {taken} of {table.path}, and {rivals[0]} is not used", hint)


def _warn_if_rows_are_shuffled(table: Table, chosen: list[int]) -> None:
    if 0 in chosen or table.headings[0].name.lower() not in ("", "id", "index", "neuron") or table.holds_text(0):
        return
    with contextlib.suppress(ModelError):
        index = table.numbers(0)
        if (np.diff(np.sort(index)) == 1).all() and (np.diff(index) != 1).any():
            hint = "to have them go by it, head it i and count from 0"
            warn(f"the rows of {table.path} are taken in their order, which is not that of its first column", hint)


def _warn_if_index_has_times(table: Table) -> None:
    if table.holds_text(0):
        could_be_times = bool(re.search(r"\d[-:]\d\d[-:]\d", table.labels(0).distinct[0]))
    else:
        could_be_times = False
        with contextlib.suppress(ModelError):
            could_be_times = bool((np.diff(table.numbers(0)) != 1).any())
    if could_be_times:
        hint = "if it holds the times, write them as numbers under t [ms], or give `every`"
        warn(f"the first column of {table.path} has no name, so it is left out", hint)


def _of_arrays(table: ArrayTable, request: Request) -> tuple[Given, int | None]:
    column = _chosen_array(table, request)
    array, axes = table.array(column), list(table.axes(column))
    if not array.shape or np.dtype(array.dtype).kind not in "biuf":
        raise ModelError(f"{table.path} does not hold an array of real numbers")
    times = find_times(table, column, request.wanted.dimension) if request.is_series else None
    order = list(range(len(array.shape)))
    if axes:
        is_grid = request.neurons is not None and len(request.neurons.shape) == 2
        along = table.axes(times)[0] if times is not None else ""
        ranks = [_rank(axis, along, request.is_series, is_grid) for axis in axes]
        if (order := sorted(range(len(axes)), key=ranks.__getitem__)) != sorted(order):
            array = _Turned(array, order)
    if request.neurons and request.neurons.names and len(order) > request.is_series:
        labels = labels_of_axis(table, column, order[request.is_series], request.neurons)
        if (
            places := places_of_neurons(labels, request.neurons, table.path, "column" if request.is_series else "row")
        ) is not None:
            array = _Reordered(array, places) if request.is_series else array[:][places]
    return table.in_unit_of(column, array, request.wanted), times


def _rank(axis: str, time_axis: str, is_series: bool, is_grid: bool) -> int:
    """Time comes first, and y before x."""
    name = axis.rpartition(".")[2].lower()
    if is_series and (axis == time_axis or (not time_axis and name in ("t", "time"))):
        return 0
    return next((2 + k for k, names in enumerate(_GRID_AXES) if is_grid and name in names), 1)


def _chosen_array(table: ArrayTable, request: Request) -> int:
    headings = table.headings
    axes = {axis for k in range(table.width) for axis in table.axes(k)}
    candidates = [k for k, heading in enumerate(headings) if heading.text not in axes and not heading.is_time]
    if table.is_our_result:
        candidates = [k for k in candidates if table.axes(k)[:1] == (f"{headings[k].text}.t",)]
    if request.column is None and (table.width == 1 or len(candidates) == 1):
        return candidates[0] if candidates else 0
    name = request.wanted.name if request.column is None else request.column
    if (found := table.find(name, request.wanted.dimension)) is not None:
        return found
    names = [headings[k].text for k in candidates]
    if len(ending := [k for k in candidates if headings[k].text.endswith(f".{name}")]) == 1:
        return ending[0]
    what = "variable" if axes else "array"
    if request.column is None:
        raise _which(table, candidates, what)
    hint = suggestion(str(name), names) or f"it has {', '.join(filter(None, names)) or 'one without a name'}"
    raise ModelError(with_hint(f"{table.path} has no {what} called {name}", hint))
