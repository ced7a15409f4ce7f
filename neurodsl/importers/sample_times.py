"""Finds and reads the times of a file's samples: a column, an array or a coordinate."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from neurodsl.errors import ModelError
from neurodsl.importers import formats
from neurodsl.importers.array_tables import ArrayTable
from neurodsl.importers.given import Given, Numbers, rescaled
from neurodsl.importers.headings import Heading, Wanted, stated_unit, unit_size
from neurodsl.importers.tables import Table
from neurodsl.importers.timing import ON_THE_STEP, Clock, without_rounding
from neurodsl.importers.unit_names import names_no_unit, read_unit
from neurodsl.support import units
from neurodsl.support.warning import warn


class SampleTimes(NamedTuple):
    times: Numbers
    advice: str  # for a run that outlasts them


def _without_epoch(heading: Heading) -> Heading:
    """netCDF counts a date in "seconds since 2020-01-01"."""
    unit = heading.unit.partition(" since ")[0]
    return Heading(heading.text, heading.name, unit or heading.name * _is_unit_of_time(heading.name))


def _is_unit_of_time(text: str) -> bool:
    unit = read_unit(text) if len(text) > 1 else None
    return unit is not None and unit.dimension == units.TIME


def find_times(table: Table, values: int | None, dimension: units.Dimension) -> int | None:
    """The column with the times of the column `values`, which are of this dimension."""
    columns = [k for k in range(table.width) if k != values]
    if isinstance(table, ArrayTable) and values is not None:
        axes = table.axes(values)
        columns = [k for k in columns if not axes or (len(table.axes(k)) == 1 and table.axes(k)[0] in axes)]
    headings = {k: _without_epoch(table.headings[k]) for k in columns}
    has_time_unit = {k for k in columns if stated_unit(headings[k], units.TIME)}
    named = [
        k
        for k in columns
        if headings[k].is_time
        and (
            k in has_time_unit or names_no_unit(headings[k].unit) or headings[k].unit == "1" or headings[k].name != "T"
        )
        and (k in has_time_unit or headings[k].name != "T" or _is_a_clock(table, k))
    ]
    if named:
        return min(named, key=lambda k: (headings[k].name.lower() not in ("t", "time"), table.holds_text(k)))
    is_axis = [
        k for k in sorted(has_time_unit) if table.axes(k) == (headings[k].text,) or (k == 0 and dimension != units.TIME)
    ]
    return next((k for k in is_axis if table.axes(k) or _is_a_clock(table, k)), None)


def _is_a_clock(table: Table, column: int) -> bool:
    """For a heading that may also be a temperature's or a time constant's."""
    try:
        numbers = table.numbers(column)
    except ModelError:
        return False
    return len(numbers) > 1 and bool((np.diff(numbers) > 0).all()) and abs(numbers[0]) <= numbers[1] - numbers[0]


def _numbers(table: Table, column: int) -> tuple[Numbers, Heading]:
    heading, array = table.headings[column], table.array(column)
    if isinstance(table, ArrayTable) and len(array.shape) == 1 and array.shape[0]:
        with formats.parsing(table.path):
            if (kind := np.dtype(array.dtype)).kind in "mM":
                times = (array[:] - array[0] if kind.kind == "M" else array[:]) / np.timedelta64(1, "ms")
                return Given(times, origin=str(table.path)).read()[:, 0], Heading(heading.text, heading.name, "ms")
    times = table.numbers(column) if isinstance(table, ArrayTable) else array
    return without_rounding(times.astype(np.float32) if array.dtype == np.float32 else times), heading


def read_times(table: Table, column: int, samples: Given, clock: Clock, has_interval: bool) -> SampleTimes | None:
    """In the model's unit of time. None if they are no numbers."""
    where = f"{table.title(column)} of {table.path}"
    if table.holds_text(column):
        if not has_interval:
            warn(f"{where} holds no numbers, so a row is played in each step", "give the interval, as in every = 1 ms")
        return None
    numbers, heading = _numbers(table, column)
    if len(numbers) != samples.rows:
        raise ModelError(f"{table.path} has {len(numbers)} times for {samples.rows} samples")
    if not len(numbers):
        return None
    numbers = numbers - numbers[0] if " since " in heading.unit else numbers
    heading = _without_epoch(heading)
    has_unit = stated_unit(heading, units.TIME) is not None
    if has_unit and clock.dimension != units.TIME:
        warn(f"{where} has a unit, but the model's time has none, so its numbers are taken as they stand")
    elif heading.counts_steps:
        numbers, has_unit = numbers * clock.dt, True
    elif heading.unit != "1":
        numbers = rescaled(numbers, unit_size(heading, Wanted("t", clock.dimension, Fraction(1)), table.path))
    intervals = np.diff(numbers)
    for row in np.flatnonzero(intervals < 0)[:1] + 1:
        message = f"{table.title(column)} goes back from {numbers[row - 1]:g} to {numbers[row]:g}"
        raise table.error(int(row), message, "a series has one row for each time, in order")
    is_doubtful = not has_unit and clock.dimension == units.TIME
    in_seconds = f'the times are read in ms; if they are in seconds, give {table.title(column)} the unit, as in "t [s]"'
    _warn_of_doubts(numbers, samples, clock, where, in_seconds * is_doubtful)
    return SampleTimes(numbers, in_seconds if is_doubtful else "add a row for the time at which the run ends")


def _warn_of_doubts(times: Numbers, samples: Given, clock: Clock, where: str, in_seconds: str) -> None:
    """`in_seconds` is the hint for times without a unit."""
    intervals, unit = np.diff(times), f" {clock.dimension.symbol}".rstrip()
    if times[0] > ON_THE_STEP * clock.dt and samples.read(0, 1).any():
        warn(f"{where} starts at {times[0]:g}{unit}, and the input is 0 until then", "add a row for time 0")
    if len(intervals) and (not intervals[0] or (intervals[1:] + intervals[:-1] == 0).any()):
        warn(f"{where} has several rows for one time, and only the last is played", "give each neuron a column")
    elif in_seconds and len(intervals) and np.median(intervals) <= clock.dt / 10 * (1 + 1e-6):
        warn(f"{where} has samples {np.median(intervals):g} ms apart, and dt is {clock.dt:g} ms", in_seconds)
    elif in_seconds and len(intervals) and times[-1] <= (clock.duration or 0) / 500:
        warn(f"{where} ends at {times[-1]:g} ms, of a run of {clock.duration:g} ms", in_seconds)
    elif (
        in_seconds
        and clock.dt != 1
        and (intervals == 1).all()
        and len(times) == round((clock.duration or 0) / clock.dt)
    ):
        warn(f"{where} counts the steps of the run, but is read in ms", 'if it means steps, head it "t [steps]"')
