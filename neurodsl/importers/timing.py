"""Plays samples at their own times, as a row for each step. program/series.c does the same without Python."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from neurodsl.importers.given import Given, Numbers, Timing
from neurodsl.support.units import Dimension

ON_THE_STEP = 1e-6  # a sample within this many steps of a step's time belongs to that step
_MOST_CHANGES = 100
_FOR_EVER = 2**41  # steps


class Clock(NamedTuple):
    """A model's time."""

    dimension: Dimension
    dt: float
    duration: float | None


def evenly(samples: int, interval: float, is_linear: bool) -> Timing:
    return Timing(np.arange(samples, dtype=np.float64) * interval, samples * interval, is_linear)


def at_times(times: Numbers, is_linear: bool) -> Timing:
    """A recording ends one interval after its last sample. In a short list of changes, the last holds for ever."""
    intervals = np.diff(times)
    is_recording = len(times) > _MOST_CHANGES or (len(times) > 3 and intervals.max() < 1.05 * intervals.min())
    return Timing(times, float(times[-1] + intervals.mean()) if is_recording else math.inf, is_linear)


def without_rounding(times: np.ndarray) -> Numbers:
    """Even times that were once in single precision are too coarse to fall on the steps, so they are made again."""
    exact = times.astype(np.float64)
    if len(times) > 1 and np.abs(exact).max() < 1e30:
        start, interval = float(f"{exact[0]:.6g}"), float(f"{(exact[-1] - exact[0]) / (len(times) - 1):.4g}")
        even = start + interval * np.arange(len(times), dtype=np.float64)
        is_rounding = np.abs(even - exact) <= np.minimum(2.5e-7 * np.maximum(np.abs(exact), abs(start)), interval / 2)
        if is_rounding.all() and not np.allclose(even, exact, rtol=1e-13, atol=0):
            return even
    return times.astype(str).astype(np.float64) if times.dtype == np.float32 else exact


class _Played:
    """Like an array with a row for each step, which is computed when it is sliced."""

    def __init__(self, samples: Given, timing: Timing, dt: float, most_steps: int) -> None:
        self._samples, self._is_linear = samples, timing.is_linear
        with np.errstate(over="ignore", invalid="ignore"):
            places = timing.times / dt
            self._places = np.where(np.abs(places - np.rint(places)) < ON_THE_STEP, np.rint(places), places)
        steps = math.ceil(max(0, min(timing.end / dt - 1e3 * ON_THE_STEP, most_steps)))
        self.shape, self.dtype = (steps, *samples.source.shape[1:]), np.dtype(np.float64)

    def __getitem__(self, rows: slice) -> Numbers:
        places, chosen = self._places, range(self.shape[0])[rows]
        steps = np.arange(chosen.start, chosen.stop, dtype=np.float64)
        latest = np.searchsorted(places, steps, side="right") - 1
        values = self._rows(np.maximum(latest, 0))
        if self._is_linear and (between := (latest >= 0) & (latest < len(places) - 1)).any():
            k = latest[between]
            share = (steps[between] - places[k]) / (places[k + 1] - places[k])
            values[between] += share[:, None] * (self._rows(k + 1) - values[between])
        values[latest < 0] = 0
        return values

    def _rows(self, ascending: np.ndarray) -> Numbers:
        """Samples that are much closer than steps are read in pieces."""
        samples, values, done = self._samples, np.empty((len(ascending), self._samples.columns)), 0
        while done < len(ascending):
            first = int(ascending[done])
            stop = int(np.searchsorted(ascending, first + samples.rows_at_a_time))
            values[done:stop] = samples.read(first, int(ascending[stop - 1]) + 1)[ascending[done:stop] - first]
            done = stop
        return values


def for_each_step(series: Given, dt: float, most_steps: int = _FOR_EVER) -> Given:
    """Before its first sample, a series is 0."""
    if series.timing is None:
        return series
    played = _Played(dataclasses.replace(series, timing=None), series.timing, dt, most_steps)
    return Given(played, origin=series.origin, locate=series.locate, advice=series.advice)
