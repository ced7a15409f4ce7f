"""What a run recorded."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neurodsl.errors import UnknownNameError, suggestion, with_hint
from neurodsl.support.files import as_path
from neurodsl.support.spelling import canonical_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Spikes:
    """`t` and `i` of each spike, sorted by time, then index."""

    def __init__(
        self, load: Callable[[], tuple[NDArray[np.float64], NDArray[np.int64]]], neurons: range, count: int
    ) -> None:
        self._load = load
        self._count = count
        self.neurons = neurons  # those that were recorded

    @functools.cached_property
    def _columns(self) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        return self._load()

    @property
    def t(self) -> NDArray[np.float64]:
        return self._columns[0]

    @property
    def i(self) -> NDArray[np.int64]:
        return self._columns[1]

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        return f"<{len(self):,} spikes of {len(self.neurons):,} neurons>"


@dataclass(frozen=True)
class Axes:
    """What the columns of a trace are. `indices` are neurons, or synapses in the order of `sim["exc.pre"]`."""

    kind: str  # "neuron", "synapse" or "grid"
    indices: range
    shape: tuple[int, ...]
    sites: tuple[int, ...] = ()


class Trace:
    """`values` has a row for each time in `t`, in `unit`."""

    def __init__(self, times: Callable[[], NDArray[np.float64]], source: Any, unit: str, axes: Axes) -> None:
        self._times = times
        self._source = source  # an array, or a variable of an open file
        self._axes = axes
        self.unit = unit

    @functools.cached_property
    def t(self) -> NDArray[np.float64]:
        return self._times()

    @functools.cached_property
    def values(self) -> NDArray[np.float64]:
        return np.asarray(self._source[:])

    def __repr__(self) -> str:
        return f"<trace of shape {tuple(self._source.shape)}{' in ' + self.unit if self.unit else ''}>"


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
    version: str = ""


class Result(Mapping[str, Any]):
    """Spikes and traces by name, from `start` to `stop`. `elapsed` is the run's wall time in seconds."""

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

    def __getitem__(self, name: str) -> Any:
        if isinstance(name, str) and name in self._recordings:
            return self._recordings[name]
        wanted = canonical_name(str(name))
        found = [key for key in self._recordings if wanted in (key, key.partition(".")[2])]
        if len(found) == 1 or wanted in found:
            return self._recordings[wanted if wanted in found else found[0]]
        if found:
            raise UnknownNameError(with_hint(f"several blocks have {name}", "write " + " or ".join(found)))
        hint = f"{suggestion(wanted, self._recordings)} Recorded: {', '.join(self._recordings) or 'nothing'}"
        raise UnknownNameError(with_hint(f"{name} was not recorded", hint.strip()))

    def __iter__(self) -> Iterator[str]:
        return iter(self._recordings)

    def __len__(self) -> int:
        return len(self._recordings)

    def __repr__(self) -> str:
        listed = "".join(f"\n  {name}: {recording!r}" for name, recording in self.items())
        span = f"{self.start:g} to {self.stop:g} {self._provenance.time_unit}".rstrip()
        return f"<result of {self._provenance.name}, from {span}>{listed}"

    def _repr_html_(self) -> str:
        """Jupyter shows the summary, and the figure if anything was recorded."""
        import base64
        import html

        summary = f"<pre>{html.escape(repr(self))}</pre>"
        if not self._recordings:
            return summary
        picture = base64.b64encode(self.plot()._repr_png_()).decode()  # type: ignore[attr-defined]
        return f'{summary}<img alt="The recordings" style="max-width: 100%" src="data:image/png;base64,{picture}">'

    def plot(self) -> "Figure":
        """Traces with their spikes marked, and rasters with the population rate."""
        from neurodsl.results.plots import plot_result

        return plot_result(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a netCDF file if the name ends in .nc, and otherwise a folder of text files."""
        from neurodsl.results.text import save_result

        save_result(self, as_path(path))

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with the variables of the netCDF file."""
        from neurodsl.results.exports import to_xarray

        return to_xarray(self)

    def to_neo(self) -> Any:
        """A `neo.Block` with one segment: a spike train for each neuron, and a signal for each trace."""
        from neurodsl.results.exports import to_neo

        return to_neo(self)
