"""What a table of numbers does not say of a recording. Text and CSV results keep it in a JSON file beside them."""

import contextlib
import functools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from neurodsl.errors import SimulationError
from neurodsl.results.recordings import Axes, Columns, Members, Provenance, Recordings, Spikes, Trace, ValuesAtEvents
from neurodsl.support.warning import warn

R = TypeVar("R", bound=Recordings)
_VERSION = 1


def description_of(recording: Spikes | Trace, result: Recordings) -> dict[str, Any]:
    """program/output.c writes the same."""
    members = recording.neurons if isinstance(recording, Spikes) else recording._axes.indices
    times = {"start": result.start, "stop": result.stop, "dt": result._provenance.dt}
    fields: dict[str, Any] = {name: time for name, time in times.items() if math.isfinite(time)}
    if isinstance(members, range):
        fields["range"] = [members.start, members.stop, members.step]
    else:
        fields["listed"] = members
    if isinstance(recording, Trace):
        axes = recording._axes
        fields |= {"interval": recording.interval} if recording.interval else {}
        fields |= {"sites": axes.sites} if axes.sites else {}
        fields |= {"grid": axes.shape} if axes.kind is Columns.GRID else {}
    return fields


def beside(path: Path) -> Path:
    return path.parent / f"{path.name}.about.json"


def write_about(draft: Path, **fields: object) -> None:
    draft.write_text(json.dumps({"format": _VERSION, **fields}) + "\n", encoding="utf-8")


def read_about(path: Path) -> dict[str, Any]:
    """Of the result at `path`. Empty if there is none."""
    with reading(beside(path)):
        about = dict(json.loads(beside(path).read_bytes())) if beside(path).is_file() else {}
        if about.get("format", _VERSION) > _VERSION:
            raise SimulationError(f"{path} comes from a later version of neurodsl; upgrade it")
        return about | {"recordings": {name: dict(each) for name, each in about.get("recordings", {}).items()}}


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SimulationError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise SimulationError(f"cannot read {path}: it is cut short or damaged ({error})") from None


def _recording(described: Mapping[str, Any], table: np.ndarray) -> Spikes | Trace:
    times, unit, kind = table[:, 0].copy(), described["unit"], described["kind"]
    members: Members | None = range(*described["range"]) if "range" in described else None
    members = tuple(map(int, described["listed"])) if "listed" in described else members
    if kind in ("spikes", "values"):
        neurons = table[:, 1].astype(np.int64)
        members = range(neurons.max(initial=-1) + 1) if members is None else members
        if not (np.isin(table[:, 1], members).all() and (np.diff(times) >= 0).all()):
            raise ValueError("its rows are out of order, or of neurons that were not recorded")
        load: Any = functools.partial(tuple, (times, neurons))
        return (
            Spikes(load, members, len(times)) if kind == "spikes" else ValuesAtEvents(load, members, table[:, 2], unit)
        )
    members, sites = range(table.shape[1] - 1) if members is None else members, tuple(described.get("sites", ()))
    shape = tuple(described.get("grid") or (len(members), *[len(sites)] * bool(sites)))
    axes = Axes(Columns.GRID if "grid" in described else Columns(kind), members, shape, sites)
    interval = described.get("interval", float(f"{times[1] - times[0]:.12g}") if times[1:].size else None)
    return Trace(functools.partial(np.asarray, times), table[:, 1:].reshape(len(times), *shape), unit, axes, interval)


def result_from(
    path: Path,
    found: list[tuple[str, dict[str, Any], np.ndarray]],
    names: Mapping[str, Sequence[str | int]],
    make: type[R],
) -> R:
    """From each recording's name, description and table. What is not described is taken from the rows."""
    with reading(path):
        recordings = {name: _recording(described, table) for name, described, table in found}
        spans = {
            (float(d["start"]), float(d["stop"]), float(d["dt"])) for _, d, _ in found if "stop" in d and "dt" in d
        }
    start, stop, dt = next(iter(spans), None) or _apparent_span(recordings)
    if any("stop" not in described for name, described, _ in found if isinstance(recordings[name], Spikes)):
        warn(
            f"without {beside(path).name}, {path} does not say which neurons were recorded, or for how long",
            "rates now go by the spikes that it has; a .nc file keeps all of a result",
        )
    time_unit = found[0][1]["time_unit"]
    return make(
        recordings, start, stop, math.nan, Provenance(path.stem, {path.name: ""}, 0, "", "", time_unit, dt, dict, names)
    )


def _apparent_span(recordings: Mapping[str, Spikes | Trace]) -> tuple[float, float, float]:
    traces = [each for each in recordings.values() if isinstance(each, Trace) and each.interval and len(each.t)]
    ends = [trace.t[-1] + (trace.interval or 0) for trace in traces]
    stop = max([0.0, *ends, *(each.t[-1] for each in recordings.values() if len(each.t))])
    return float(min((trace.t[0] for trace in traces), default=0)), float(f"{stop:.14g}"), math.nan
