"""Spikes from Python that come as a train for each neuron, as in Neo."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from neurodsl.errors import SimulationError, with_hint
from neurodsl.importers.quantities import to_internal
from neurodsl.ir.manifest import Entry


def trains_in(value: Any) -> list[Any] | None:
    """None for anything else. A list of lists with one time each is a column of times."""
    if hasattr(value, "segments") and not hasattr(value, "keys"):  # a neo.Block
        if len(value.segments) != 1:
            hint = "pass one of them, such as block.segments[0]"
            raise SimulationError(with_hint(f"the Neo block has {len(value.segments)} segments", hint))
        value = value.segments[0]
    if hasattr(value, "spiketrains") and not hasattr(value, "keys"):
        return list(value.spiketrains)
    if hasattr(type(value), "multiplexed"):  # a SpikeTrainList
        return list(value)
    if type(value) not in (list, tuple) or not all(
        isinstance(x, list | tuple) or getattr(x, "ndim", 0) == 1 for x in value
    ):
        return None
    return list(value) if any(len(train) != 1 or hasattr(train, "t_stop") for train in value) else None


def as_columns(trains: list[Any], times: Entry, size: int) -> dict[str, Any]:
    """A train's place in the list is its neuron. A selection of our own exported trains keeps its indices."""
    notes: list[Mapping[str, Any]] = [getattr(train, "annotations", {}) for train in trains]
    neurons = list(range(len(trains)))
    if len(trains) != size and trains and all("index" in note and "population" in note for note in notes):
        if len(populations := sorted({str(note["population"]) for note in notes})) > 1:
            hint = f'choose them, as in segment.filter(population="{populations[0]}")'
            raise SimulationError(with_hint(f"the trains for {times.block} are of {' and '.join(populations)}", hint))
        neurons = [note["index"] for note in notes]
    elif len(trains) > size:
        raise SimulationError(f"{times.block} has {size} neurons, but {len(trains)} spike trains were given")
    columns = [to_internal(train, times.dimension, times.path).ravel() for train in trains]
    plain = np.concatenate([np.empty(0), *columns])
    return {"t": plain, "i": np.repeat(np.array(neurons, np.float64), list(map(len, columns)))}
