"""What a run recorded."""

import enum
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from neurodsl.errors import SimulationError, UnknownNameError, suggestion, with_hint
from neurodsl.importers.quantities import Measured, to_number
from neurodsl.results.hints import hint_for_unrecorded
from neurodsl.support import units
from neurodsl.support.columns import counted
from neurodsl.support.spelling import canonical_name

T = TypeVar("T")
_VALUES_AT_A_TIME = 2**20
_MOST_BINS = 10**8
Members = range | tuple[int, ...]  # neurons or synapses, from a slice or a list
_SpikeColumns = tuple[NDArray[np.float64], NDArray[np.int64]]


class _ReadOnce(Generic[T]):
    """A cached property. That of Python 3.11 holds one lock for all objects, which would deadlock with a file's."""

    def __init__(self, read: Callable[[Any], T]) -> None:
        self._read, self.__doc__ = read, read.__doc__

    def __get__(self, owner: object, kind: type | None = None) -> T:
        if owner is None:
            return cast(T, self)
        value = vars(owner)[self._read.__name__] = self._read(owner)
        return value


class Spikes:
    """The recorded spikes of a population, as in `result["cells.spikes"]`.

    The arrays `t` and `i` have an entry for each spike, sorted by time and then by neuron. `len(spikes)` is the number
    of spikes. A variable that is recorded `on spike` also has `values`, with an entry for each spike, and their `unit`.

    Attributes:
        neurons: The indices of the recorded neurons, as a range or a tuple. It includes those that never fired.
    """

    _names: Sequence[str | int] | None = None  # of the whole population
    _run: tuple[float, float, str] = (0, 0, "")  # its start, its stop, and the unit of time

    def __init__(self, load: Callable[[], _SpikeColumns], neurons: Members, count: int) -> None:
        self._load = load
        self._count = count
        self.neurons = neurons  # those that were recorded

    @_ReadOnce
    def _columns(self) -> _SpikeColumns:
        return self._load()

    @property
    def t(self) -> NDArray[np.float64]:
        """The time of each spike. It is in ms, unless the model has no units."""
        return self._columns[0]

    @property
    def i(self) -> NDArray[np.int64]:
        """For each spike, the index of its neuron in the whole population."""
        return self._columns[1]

    def _places(self) -> NDArray[np.int64]:
        """Of each spike's neuron, among those recorded."""
        if isinstance(self.neurons, range):
            return (self.i - self.neurons.start) // self.neurons.step
        order = np.argsort(self.neurons)
        return order[np.searchsorted(np.array(self.neurons)[order], self.i)]

    def _by_neuron(self, column: NDArray[Any]) -> list[NDArray[Any]]:
        in_order = column[np.argsort(self._places(), kind="stable")]
        return np.split(in_order, np.cumsum(self.counts()))[:-1]

    def _per_time(self, counts: Any, durations: Any) -> NDArray[np.float64]:
        with np.errstate(invalid="ignore"):
            return np.asarray(counts * (1000.0 if self._run[2] else 1.0) / durations)

    def counts(self) -> NDArray[np.int64]:
        """Counts each neuron's spikes.

        Returns:
            A count for each recorded neuron, in the order of `neurons`.
        """
        return np.bincount(self._places(), minlength=len(self.neurons))

    def rates(self) -> NDArray[np.float64]:
        """Computes each neuron's mean firing rate, from the result's `start` to its `stop`.

        Returns:
            A rate for each recorded neuron, in the order of `neurons`. It is in Hz, or per unit of time in a model
            without units.
        """
        return self._per_time(self.counts(), self._run[1] - self._run[0])

    def trains(self) -> list[NDArray[np.float64]]:
        """Splits the spike times by neuron.

        Returns:
            An array of spike times for each recorded neuron, in the order of `neurons`.
        """
        return self._by_neuron(self.t)

    def intervals(self) -> list[NDArray[np.float64]]:
        """Computes each neuron's interspike intervals.

        Returns:
            An array of intervals for each recorded neuron, in the order of `neurons`. It is empty for a neuron with
            fewer than two spikes.
        """
        return [np.diff(train) for train in self.trains()]

    def histogram(self, width: object) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Computes the population rate in bins of time.

        As in NumPy, a bin includes its left edge, and the last bin includes its right edge too. The last bin is shorter
        if the width does not divide the duration.

        Args:
            width: The width of a bin, as in `"5 ms"`. A plain number is in ms.

        Returns:
            A pair of arrays, `(edges, rates)`, with one more edge than rates. Each rate is the mean over the recorded
            neurons, in Hz, or per unit of time in a model without units.

        Raises:
            SimulationError: The width is not a single positive time, or gives more than 10⁸ bins.
        """
        start, stop, unit = self._run
        if isinstance(width, list | tuple | range) or np.ndim(width):  # type: ignore[arg-type]
            raise SimulationError('histogram takes the width of a bin, such as "5 ms", and no edges')
        width = to_number(width, units.TIME if unit else units.NONE, "the width of a bin")
        if not (width > 0 and stop - start < width * _MOST_BINS):
            raise SimulationError(f"the width of a bin must be positive, and give at most {_MOST_BINS:,} bins")
        slack = 1e-9 + 1e-14 * stop / width  # in bins: a spike on an edge must not fall by rounding
        count = max(math.ceil((stop - start) / width - slack), int(stop > start))
        edges = np.append(start + width * np.arange(count), stop)
        bins = np.clip((self.t - start) / width + slack, 0, max(0, count - 1)).astype(np.int64)
        return edges, self._per_time(np.bincount(bins, minlength=count)[:count], np.diff(edges) * len(self.neurons))

    def __len__(self) -> int:
        return self._count

    def __reduce__(self) -> tuple[Any, ...]:
        return Spikes, (functools.partial(tuple, self._columns), self.neurons, self._count), {"_run": self._run}

    def __repr__(self) -> str:
        return f"<{counted(len(self), 'spike')} of {counted(len(self.neurons), 'neuron')}>"


class ValuesAtEvents(Spikes):
    """Also a neuron's value at each of its spikes or other events: `values`, in `unit`."""

    def __init__(self, load: Callable[[], _SpikeColumns], neurons: Members, source: Any, unit: str) -> None:
        super().__init__(load, neurons, source.shape[0])
        self._source = source  # an array, or a variable of an open file
        self.unit = unit

    @_ReadOnce
    def values(self) -> NDArray[np.float64]:
        return np.asarray(self._source[:])

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            ValuesAtEvents,
            (functools.partial(tuple, self._columns), self.neurons, self.values, self.unit),
            {"_run": self._run},
        )

    def __repr__(self) -> str:
        return f"<{len(self):,} values of {len(self.neurons):,} neurons{' in ' + self.unit if self.unit else ''}>"


class Columns(enum.StrEnum):
    """What a trace has a column for. Result files store these names."""

    NEURON = "neuron"
    SYNAPSE = "synapse"
    GRID = "grid"  # each neuron of a whole two-dimensional grid


@dataclass(frozen=True)
class Axes:
    """What the columns of a trace are. `indices` are neurons, or synapses in the order of `sim["exc.pre"]`."""

    kind: Columns
    indices: Members
    shape: tuple[int, ...]
    sites: tuple[int, ...] = ()


class Trace(Measured):
    """A variable that was sampled at regular times, as in `result["cells.v"]`.

    The array `t` has the time of each sample, and the array `values` has a row for each of those times. The shape of
    `values` is (samples, neurons) or (samples, synapses). It is (samples, neurons, compartments) for a recording with
    `at`, and (samples, height, width) for a whole grid.

    Attributes:
        unit: The unit of `values`, such as `"mV"`. It is empty for a plain number.
        interval: The time between two samples. It is None if a saved result does not give it.
    """

    _names: Sequence[str | int] | None = None  # of the whole population

    def __init__(
        self,
        times: Callable[[], NDArray[np.float64]],
        source: Any,
        unit: str,
        axes: Axes,
        interval: float | None = None,
    ) -> None:
        self._times = times
        self._source = source  # an array, or a variable of an open file
        self._axes = axes
        self.unit = unit
        self.interval = interval  # between samples; None if the first release stored fewer than two

    @_ReadOnce
    def t(self) -> NDArray[np.float64]:
        """The time of each sample. It is in ms, unless the model has no units."""
        return self._times()

    @_ReadOnce
    def values(self) -> NDArray[np.float64]:
        """The recorded values in `unit`, with a row for each time in `t`."""
        return np.asarray(self._source[:])

    def _numbers(self) -> Any:
        return self.values

    def _pieces(self) -> list[slice]:
        """Runs of rows that are small enough to hold in memory."""
        samples, *shape = self._source.shape
        rows = max(1, _VALUES_AT_A_TIME // max(1, math.prod(shape)))
        return [slice(first, first + rows) for first in range(0, samples, rows)]

    def __reduce__(self) -> tuple[Any, ...]:
        """With its values, since a file may be gone or replaced by the time they are read."""
        values = self.values if "values" in vars(self) else np.asarray(self._source[:])
        return Trace, (functools.partial(np.asarray, self.t), values, self.unit, self._axes, self.interval)

    def __repr__(self) -> str:
        return f"<trace of shape {tuple(self._source.shape)}{' in ' + self.unit if self.unit else ''}>"


def layout_of(recordings: Mapping[str, Spikes | Trace]) -> list[tuple[object, ...]]:
    """All that recordings must share to be joined."""
    return [
        (name, each._axes, each.unit, each.interval)
        if isinstance(each, Trace)
        else (name, each.neurons, getattr(each, "unit", None))
        for name, each in recordings.items()
    ]


class Provenance(NamedTuple):
    """What is needed to repeat a run."""

    name: str
    texts: dict[str, str]  # the model file, then its imports
    seed: int
    precision: str
    target: str
    time_unit: str
    dt: float
    parameters: Callable[[], dict[str, str]]
    names: Mapping[str, Sequence[str | int]]  # of the neurons, for each population that has them
    version: str = ""
    method: str = ""  # what the build chose in place of the text's
    trial_seed: int | None = None  # from `reset`, if it is not the network's


class Bookmark(NamedTuple):
    """How far a streamed result had come when a checkpoint was written."""

    name: str  # of its file
    identity: str
    rows: list[int]  # of each recording
    elapsed: float


# Gives this release's fingerprint of a provenance's texts, or None if it cannot.
Digest = Callable[[dict[str, str]], str | None]


def names_of(population: str, names: Mapping[str, Sequence[str | int]]) -> list[str | int]:
    if (found := names.get(canonical_name(str(population)))) is None:
        hint = suggestion(str(population), names) or f'write population {population}[names("neurons.csv", "id")]'
        raise UnknownNameError(with_hint(f"no population called {population} has names", hint))
    return list(found)


class Recordings(Mapping[str, Any]):
    """The data of a `Result`, which is all that the writers, exports and plots need."""

    def __init__(
        self,
        recordings: Mapping[str, Spikes | Trace],
        start: float,
        stop: float,
        elapsed: float,
        provenance: Provenance,
        complete: bool = True,
    ) -> None:
        self._recordings = recordings
        self._provenance = provenance
        self._complete = complete
        self.start, self.stop, self.elapsed = start, stop, elapsed
        if provenance.names:
            self._hand_out_names()

    def _hand_out_names(self) -> None:
        for key, recording in self._recordings.items():
            recording._names = self._provenance.names.get(key.partition(".")[0]) if "." in key else None

    def __getitem__(self, name: str) -> Any:
        found = self._recordings[name if isinstance(name, str) and name in self._recordings else self._key_of(name)]
        if isinstance(found, Spikes):
            found._run = self.start, self.stop, self._provenance.time_unit
        return found

    def _key_of(self, name: str) -> str:
        if isinstance(name, str) and name in self._recordings:
            return name
        wanted = canonical_name(str(name)).replace(" ", "")
        found = [key for key in self._recordings if wanted in (key, key.partition(".")[2])]
        if len(found) == 1 or wanted in found:
            return wanted if wanted in found else found[0]
        if found:
            raise UnknownNameError(with_hint(f"several blocks have {name}", "write " + " or ".join(found)))
        hint = hint_for_unrecorded(wanted, list(self._recordings), self._provenance.texts.values())
        raise UnknownNameError(with_hint(f"{name} was not recorded", hint))

    def _ipython_key_completions_(self) -> list[str]:
        return list(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._hand_out_names()

    def __getstate__(self) -> dict[str, Any]:
        parameters = self._provenance.parameters().copy
        return vars(self) | {"_provenance": self._provenance._replace(parameters=parameters)}

    def __iter__(self) -> Iterator[str]:
        return iter(self._recordings)

    def __len__(self) -> int:
        return len(self._recordings)

    def __repr__(self) -> str:
        listed = "".join(f"\n  {name}: {recording!r}" for name, recording in self.items())
        span = f"{self.start:g} to {self.stop:g} {self._provenance.time_unit}".rstrip()
        return f"<result of {self._provenance.name}, from {span}>{listed}"
