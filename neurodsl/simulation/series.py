"""A series from Python as a row for each step: from bare rows, from samples at an interval, or at their own times."""

import math
from typing import Any, NamedTuple

import numpy as np

from neurodsl.errors import Error, SimulationError, with_hint
from neurodsl.importers import timing
from neurodsl.importers.foreign_units import label_of
from neurodsl.importers.given import Given, Numbers, Timing
from neurodsl.importers.headings import Heading, stated_unit
from neurodsl.importers.quantities import to_internal
from neurodsl.ir.manifest import Entry
from neurodsl.results.recordings import Trace
from neurodsl.simulation.shapes import Extent, check_series
from neurodsl.support import units
from neurodsl.support.warning import warn

_SLACK = 1e-3  # of a step


_BARE = "to play a row in each step, give its bare values"


class Stretch(NamedTuple):
    """The run that a series is for."""

    start: float
    steps: int
    dt: float


def _is_time(name: object) -> bool:
    heading = Heading.of(str(name))
    return heading.is_time and (not heading.unit or stated_unit(heading, units.TIME) is not None)


def split_off_times(series: Any) -> tuple[Any, object]:
    """The samples with time as their first axis, and the times that they carry, or None."""
    kind = type(series)
    if isinstance(series, Trace):
        return series, series.t
    if hasattr(kind, "t_start") and hasattr(series, "times"):  # Neo
        return series, series.times
    if hasattr(kind, "coords") and getattr(series, "dims", None):  # xarray
        series = series.transpose(next(filter(_is_time, series.dims), series.dims[0]), ...)
        names = [str(axis).rpartition(".")[2].lower() for axis in series.dims]
        series = series.transpose(*(series.dims[k] for k in (0, 2, 1))) if names[1:] == ["x", "y"] else series
        axis = dict(series.coords).get(series.dims[0])  # xarray's own `get` would make one up
    elif hasattr(kind, "iloc"):  # pandas
        if headings := list(filter(_is_time, series.columns if hasattr(kind, "columns") else ())):
            return series.drop(columns=headings), series[headings[0]]
        axis = series.index
    else:
        return series, None
    is_timed = axis is not None and (axis.dtype.kind in "mM" or label_of(axis) or _is_time(axis.name))
    return series, axis if is_timed else None


def _in_milliseconds(times: Any, name: str) -> Numbers | None:
    """None if the first axis is labelled with something other than times."""
    try:
        if getattr(getattr(times, "dtype", None), "kind", "") == "M" and len(times):  # dates count from the first
            times = np.asarray(times, "datetime64[ns]") - np.asarray(times, "datetime64[ns]")[0]
        stated = stated_unit(Heading.of(str(getattr(times, "name", ""))), units.TIME)
        found = None if times is None else to_internal(times, units.TIME, name, stated.size if stated else None).ravel()
    except Error:
        return None
    is_single = getattr(times, "dtype", None) == np.float32
    return None if found is None else timing.without_rounding(found.astype(np.float32) if is_single else found)


def for_each_step(values: Numbers, times: object, entry: Entry, extent: Extent, run: Stretch) -> Given:
    """Its row 0 belongs to the first step of the run."""
    name = f"the input {entry.input_name}"
    own = _in_milliseconds(times, name)
    if own is not None and len(own) == run.steps and (np.abs(np.diff(own) - run.dt) <= 0.01 * run.dt).all():
        own, interval = None, None
    else:
        interval = entry.input_interval
    if (own is None and interval is None) or not len(values):
        check_series(values, name, run.steps, extent)
        return Given(values)
    check_series(values[:, None] if values.ndim == 1 else values, name, len(values), extent)
    if own is not None:
        if len(own) == run.steps > 1:
            apart = f"{name} has samples {np.diff(own).max():g} ms apart"
            warn(f"{apart}, and is played at those times, though it has a row for each step", _BARE)
        played = _at_own_times(own, entry, run, name)
    else:
        assert interval is not None
        played = _at_interval(len(values), interval, entry, run, name)
    return timing.for_each_step(Given(values.copy(), timing=played), run.dt, run.steps)


def _at_interval(samples: int, interval: float, entry: Entry, run: Stretch, name: str) -> Timing:
    needed = math.ceil((run.steps - _SLACK) * run.dt / interval)
    counts = f"{name} has {samples} rows, one every {interval:g}, and the run takes {needed}"
    if samples < needed:
        raise SimulationError(counts)
    if samples > needed + 1:  # a line needs the one at its end
        warn(f"{counts}; the others are not played")
    return timing.evenly(samples, interval, entry.input_is_linear)


def _at_own_times(times: Numbers, entry: Entry, run: Stretch, name: str) -> Timing:
    """They count from time 0, as those of spikes do. A series that is as long as its run starts with it."""
    if (np.diff(times) < 0).any():
        raise SimulationError(f"the times of {name} are not in order")
    own, length, slack = timing.at_times(times, entry.input_is_linear), run.steps * run.dt, _SLACK * run.dt
    first, lengths = times[0], [times[-1] - times[0], (times[-1] - times[0]) * len(times) / max(1, len(times) - 1)]
    is_whole_run = any(abs(span - length) < slack for span in lengths) and len(times) > 1
    if is_whole_run and min(abs(first), abs(first - run.start)) > slack:
        warn(f"{name} starts at {first:g} ms, but is as long as the run, and so is played from {run.start:g} ms")
    origin = first if is_whole_run else run.start
    if own.end + slack < origin + length:
        message = f"{name} ends at {own.end:g} ms, but the run goes from {run.start:g} to {run.start + length:g} ms"
        raise SimulationError(with_hint(message, _BARE))
    if first > origin + slack:
        warn(f"{name} starts at {first:g} ms, and is 0 until then")
    return Timing(times - origin, math.inf, own.is_linear)
