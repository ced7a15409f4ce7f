"""The results of runs that follow one another, as one."""

import functools
import itertools
import math
from collections.abc import Iterable

import numpy as np

from neurodsl.errors import SimulationError
from neurodsl.results.recordings import Spikes, Trace, ValuesAtEvents, layout_of
from neurodsl.results.result import Result
from neurodsl.support.warning import warn


def concatenate(results: Iterable[Result]) -> Result:
    """Joins the results of consecutive runs into one.

    It also joins the partial result of a killed run to the run that continued from its checkpoint. What the killed run
    recorded after that checkpoint is left out.

    Args:
        results: The results in order of time. Each must start where the one before it stopped.

    Returns:
        One result, from the start of the first to the stop of the last.

    Raises:
        SimulationError: There are no results, they do not follow one another, or they have different recordings.
    """
    parts = list(results) if isinstance(results, Iterable) and not isinstance(results, Result) else []
    if not parts or not all(isinstance(part, Result) for part in parts):
        raise SimulationError("concatenate takes a list of results")
    for number, (earlier, later) in enumerate(itertools.pairwise(parts), 1):
        if layout_of(earlier) != layout_of(later) or earlier._provenance.names != later._provenance.names:
            raise SimulationError(f"result {number} has other recordings than the one before it")
        if len({(part._provenance.seed, part._provenance.trial_seed) for part in (earlier, later)}) > 1:
            warn(f"result {number} has another seed than the one before it, and the joined result lists only the first")
        is_resumed = not earlier._complete and earlier.start <= later.start <= earlier.stop
        if not is_resumed and not math.isclose(earlier.stop, later.start, rel_tol=1e-14):
            message = (
                f"result {number} starts at {later.start:.15g}, but the one before it stops at {earlier.stop:.15g}"
            )
            raise SimulationError(message)
    ends = [*(part.start for part in parts[1:]), math.inf]
    joined = {name: _joined([part[name] for part in parts], ends) for name in parts[0]}
    elapsed = sum(part.elapsed for part in parts)
    return Result(joined, parts[0].start, parts[-1].stop, elapsed, parts[0]._provenance, parts[-1]._complete)


def _joined(pieces: list[Spikes | Trace], ends: list[float]) -> Spikes | Trace:
    """A sample belongs to the step that starts at its time, and a spike to the one that ends there."""
    first = pieces[0]
    counts = [
        int(np.searchsorted(piece.t, end, "left" if isinstance(first, Trace) else "right"))
        for piece, end in zip(pieces, ends, strict=True)
    ]

    def column(name: str) -> np.ndarray:
        return np.concatenate([getattr(piece, name)[:count] for piece, count in zip(pieces, counts, strict=True)])

    if isinstance(first, Trace):
        return Trace(
            functools.partial(np.asarray, column("t")), column("values"), first.unit, first._axes, first.interval
        )
    load = functools.partial(_pair, column("t"), column("i"))
    if isinstance(first, ValuesAtEvents):
        return ValuesAtEvents(load, first.neurons, column("values"), first.unit)
    return Spikes(load, first.neurons, sum(counts))


def _pair(t: np.ndarray, i: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return t, i
