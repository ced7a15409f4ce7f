"""Results in netCDF-4. docs/files.md describes the layout."""

import contextlib
import enum
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import netCDF4
import numpy as np
from numpy.typing import NDArray

from neurodsl.errors import Error, SimulationError, with_hint
from neurodsl.importers.netcdf import LOCK, OpenFile, StoredVariable, close, open_dataset
from neurodsl.results.recordings import Axes, Columns, Members, Provenance, Recordings, Spikes, Trace, ValuesAtEvents
from neurodsl.support import files
from neurodsl.support.spelling import stored_key
from neurodsl.version import __version__

R = TypeVar("R", bound=Recordings)


class Format(enum.StrEnum):
    RESULT = "result"
    CHECKPOINT = "checkpoint"


FORMAT_VERSIONS = {Format.RESULT: 2, Format.CHECKPOINT: 2}
_CHUNK_VALUES = 2**12
_COPIED_VALUES = 2**21
_MOST_COPIED_BYTES = 2**26
_CHUNK_CACHE_BYTES = 2**21


def _oldest_version_for(layout: Mapping[str, Spikes | Trace]) -> int:
    """So that a file opens in every release that can understand it."""
    members = [each.neurons if isinstance(each, Spikes) else each._axes.indices for each in layout.values()]
    has_lists = any(isinstance(indices, tuple) for indices in members)
    return (
        2
        if has_lists
        or any("/" in key for key in layout)
        or any(isinstance(each, ValuesAtEvents) for each in layout.values())
        else 1
    )


def _storable(text: str) -> str:
    """A file's name need not be UTF-8."""
    return text.encode(errors="replace").decode()


def attributes(kind: Format, provenance: Provenance, layout: Mapping[str, Spikes | Trace]) -> dict[str, Any]:
    (model_file, text), *imports = provenance.texts.items()
    return {
        "neurodsl_format": kind.value,
        "format_version": _oldest_version_for(layout) if kind is Format.RESULT else 1,
        "neurodsl_version": provenance.version or __version__,
        "model_name": _storable(provenance.name),
        "model_file": _storable(model_file),
        "model": _storable(text),
        "imports": json.dumps(dict(imports)),
        "parameters": json.dumps(provenance.parameters()),
        "seed": np.uint64(provenance.seed),
        "precision": provenance.precision,
        "target": provenance.target,
        "dt": provenance.dt,
        "time_unit": provenance.time_unit,
        **({"method": provenance.method} if provenance.method else {}),
        **({} if provenance.trial_seed is None else {"trial_seed": np.uint64(provenance.trial_seed)}),
    }


def create(path: Path, kind: Format, provenance: Provenance, layout: Mapping[str, Spikes | Trace]) -> OpenFile:
    with LOCK:
        file = OpenFile(netCDF4.Dataset(path.absolute(), "w", format="NETCDF4"))
        file.dataset.setncatts(attributes(kind, provenance, layout))
    return file


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Holds the lock, and reports damage."""
    try:
        with LOCK:
            yield
    except Error:
        raise
    except (OSError, RuntimeError, AttributeError, LookupError, ValueError, TypeError) as error:
        raise SimulationError(f"cannot read {path}: it is cut short or damaged ({error})") from None


def open_ours(path: Path, kind: Format) -> OpenFile:
    file = open_dataset(path, SimulationError)
    dataset = file.dataset
    with reading(path):
        found = getattr(dataset, "neurodsl_format", None)
        if found != kind:
            raise SimulationError(
                f"{path} is {f'a {found}' if found else 'not from neurodsl'}, and a {kind} is needed here"
            )
        if dataset.format_version > FORMAT_VERSIONS[kind]:
            message = f"{path} has format version {dataset.format_version}, from neurodsl {dataset.neurodsl_version}"
            raise SimulationError(with_hint(message, f"this is neurodsl {__version__}; upgrade it"))
        dataset.set_auto_mask(False)
    return file


@contextlib.contextmanager
def opened(path: Path, kind: Format) -> Iterator[Any]:
    file = open_ours(path, kind)
    with reading(path), file.dataset as dataset:
        yield dataset


def dimensions_of(name: str, axes: Axes) -> dict[str, NDArray[np.int64]]:
    """A trace's dimensions after time, with their coordinates."""
    if axes.kind is Columns.GRID:
        return {f"{name}.{axis}": np.arange(size) for axis, size in zip("yx", axes.shape, strict=True)}
    found = {f"{name}.{'i' if axes.kind is Columns.NEURON else 'synapse'}": np.array(axes.indices, dtype=np.int64)}
    return found | ({f"{name}.site": np.array(axes.sites, dtype=np.int64)} if axes.sites else {})


def name_variables(provenance: Provenance, layout: Mapping[str, Spikes | Trace]) -> dict[str, tuple[str, Any]]:
    """The names of each population, and those of each trace's columns, with their dimensions."""
    found = {}
    for population, names in provenance.names.items():
        kind = object if isinstance(names[0], str) else np.uint64 if int(max(names)) >= 2**63 else np.int64
        array = np.array(names, kind)
        found[f"{population}:names"] = (f"{population}:i", array)
        for key, trace in layout.items():
            if isinstance(trace, Trace) and key.startswith(f"{population}.") and key == stored_key(key):
                found[f"{key}.name"] = (f"{key}.i", array[list(trace._axes.indices)])
    return found


def _describe_members(variable: Any, members: Members, slice_attribute: str) -> None:
    if isinstance(members, range):
        variable.setncattr(slice_attribute, [members.start, members.stop, members.step])
    else:
        variable.listed = np.array(members, np.int64)


def _members(variable: Any, slice_attribute: str) -> Members:
    if "listed" in variable.ncattrs():
        return tuple(np.atleast_1d(variable.listed).tolist())
    return range(*variable.getncattr(slice_attribute))


class ResultFile:
    """A result that grows under another name, and takes its place when it is finished.

    Readers see the rows of the last `commit`. Their counts are written only once they themselves are in the file.
    """

    def __init__(self, path: Path, provenance: Provenance, layout: Mapping[str, Spikes | Trace]) -> None:
        self._path, self._draft, self._dataset = path, files.draft_beside(path), None
        self._keys, self._is_shown = list(map(stored_key, layout)), False
        files.check_writable(path)
        with self._writing():
            self._file = create(self._draft, Format.RESULT, provenance, layout)
            self._dataset = self._file.dataset
            self._dataset.recordings = json.dumps(list(layout))
            for name, recording in layout.items():
                self._define(stored_key(name), recording, provenance.time_unit)
            for name, (dimension, names) in name_variables(provenance, layout).items():
                self._define_names(name, dimension, names)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[Any]:
        try:
            with LOCK, files.reporting_write_errors(self._path):
                yield self._dataset
        except BaseException:
            self.discard()
            raise

    def _define(self, name: str, recording: Spikes | Trace, time_unit: str) -> None:
        dataset: Any = self._dataset

        def growing(variable: str, kind: str, dimensions: tuple[str, ...], shape: tuple[int, ...] = ()) -> Any:
            row = [max(1, min(size, 2**20)) for size in shape]
            rows = max(1, _CHUNK_VALUES // int(np.prod(row)))
            created = dataset.createVariable(variable, kind, dimensions, chunksizes=(rows, *row))
            created.set_var_chunk_cache(size=_CHUNK_CACHE_BYTES)
            return created

        along = name if isinstance(recording, Spikes) else f"{name}.t"
        dataset.createDimension(along, None)
        growing(f"{name}.t", "f8", (along,)).units = time_unit or "1"
        if isinstance(recording, Spikes):
            _describe_members(growing(f"{name}.i", "i4", (along,)), recording.neurons, "neurons")
            if isinstance(recording, ValuesAtEvents):
                growing(f"{name}.values", "f8", (along,)).units = recording.unit or "1"
            return
        axes, dimensions = recording._axes, dimensions_of(name, recording._axes)
        for dimension, coordinates in dimensions.items():
            dataset.createDimension(dimension, len(coordinates))
            dataset.createVariable(dimension, "i8", (dimension,))[:] = coordinates
        values = growing(name, "f8", (along, *dimensions), axes.shape)
        values.setncatts({"units": recording.unit or "1", "columns": axes.kind.value})
        _describe_members(values, axes.indices, "indices")
        if recording.interval is not None:
            values.interval = recording.interval

    def _define_names(self, name: str, dimension: str, names: Any) -> None:
        dataset: Any = self._dataset
        if dimension in dataset.dimensions:
            dataset.variables[name.removesuffix(".name")].coordinates = name
        else:
            dataset.createDimension(dimension, len(names))
        dataset.createVariable(name, str if names.dtype == object else names.dtype, (dimension,))[:] = names

    def append(self, name: str, recording: Spikes | Trace) -> None:
        name = stored_key(name)
        with self._writing() as dataset:
            times = dataset.variables[f"{name}.t"]
            start = len(times)
            if not len(recording.t):
                return
            times[start:] = recording.t
            if isinstance(recording, Spikes):
                dataset.variables[f"{name}.i"][start:] = recording.i
                if isinstance(recording, ValuesAtEvents):
                    dataset.variables[f"{name}.values"][start:] = recording.values
            elif all(recording._axes.shape):
                for rows in recording._pieces():
                    values = recording._source[rows]
                    dataset.variables[name][start + rows.start : start + rows.start + len(values)] = values

    def copy_rows(self, path: Path, counts: list[int]) -> None:
        """The first rows of each recording of a file with the same layout."""
        with opened(path, Format.RESULT) as theirs:
            for key, count in zip(self._keys, counts, strict=True):
                along = theirs.variables[f"{key}.t"].dimensions
                for name in (name for name, variable in theirs.variables.items() if variable.dimensions[:1] == along):
                    source = theirs.variables[name]
                    at_a_time = max(1, _COPIED_VALUES // max(1, math.prod(source.shape[1:])))
                    for first in range(0, count if all(source.shape) else 0, at_a_time):
                        rows = _checked(source[first : min(count, first + at_a_time)])
                        with self._writing() as dataset:
                            dataset.variables[name][first : first + len(rows)] = rows

    @property
    def rows(self) -> list[int]:
        with self._writing() as dataset:
            return [len(dataset.variables[f"{key}.t"]) for key in self._keys]

    def note(self, name: str, text: str) -> None:
        with self._writing() as dataset:
            dataset.setncattr(name, text)

    def commit(
        self, start: float, stop: float, elapsed: float, is_complete: bool = False, is_durable: bool = False
    ) -> None:
        counts = {"rows": np.array(self.rows, np.int64)} if self._keys else {}
        with self._writing() as dataset:
            with self._kept_readable():
                dataset.sync()
                dataset.setncatts(counts | {"start": start, "stop": stop, "elapsed": elapsed})  # `stop` never leads
                dataset.complete = int(is_complete)
                dataset.sync()
            if is_durable:
                files.write_through(self._draft)

    def _kept_readable(self) -> contextlib.AbstractContextManager[None]:
        """HDF5 adds rows safely, but then updates its index in place, with several writes."""
        is_cheap = self._is_shown and self._draft.stat().st_size < _MOST_COPIED_BYTES
        return files.standing_in(self._draft) if is_cheap else contextlib.nullcontext()

    def show(self, place: Path | None) -> Path:
        """Gives the file a name that people see, and keeps it whatever happens: `place`, or else a free one."""
        with self._writing():
            self._draft = self._draft.replace(place) if place else files.move_to_partial(self._draft, self._path)
        self._is_shown = True
        return self._draft

    def finish(self, path: Path) -> None:
        with self._writing() as dataset:
            dataset.close()
            files.put_in_place(self._draft, path)
        self._dataset = None

    def discard(self) -> None:
        if self._dataset is not None:
            close(self._dataset)
        if not self._is_shown:
            files.discard(self._draft)


def save_netcdf(result: Recordings, path: Path) -> None:
    file = ResultFile(path, result._provenance, result)
    for name, recording in result.items():
        file.append(name, recording)
    file.commit(result.start, result.stop, result.elapsed, result._complete)
    file.finish(path)


def read_provenance(dataset: Any) -> Provenance:
    parameters = json.loads(dataset.parameters)
    return Provenance(
        name=dataset.model_name,
        texts={dataset.model_file: dataset.model, **json.loads(dataset.imports)},
        seed=int(dataset.seed),
        precision=dataset.precision,
        target=dataset.target,
        time_unit=dataset.time_unit,
        dt=float(dataset.dt),
        parameters=lambda: dict(parameters),
        names={
            key.removesuffix(":names"): v[:].tolist() for key, v in dataset.variables.items() if key.endswith(":names")
        },
        version=dataset.neurodsl_version,
        method=getattr(dataset, "method", ""),
        trial_seed=int(dataset.trial_seed) if "trial_seed" in dataset.ncattrs() else None,
    )


class _Stored(StoredVariable):
    """Up to `rows`. A run that was killed may have left a part of some more."""

    def __init__(self, path: Path, file: OpenFile, name: str, rows: int) -> None:
        super().__init__(file, name)
        self._was_cut_off = not file.dataset.complete
        self._path, self.shape = path, (min(rows, self.shape[0]), *self.shape[1:])

    def __getitem__(self, index: Any) -> Any:
        first, *others = index if isinstance(index, tuple) else (index,)
        with reading(self._path):
            values = super().__getitem__(
                (slice(*first.indices(self.shape[0])) if isinstance(first, slice) else first, *others)
            )
            return _checked(values) if self._was_cut_off else values


def _checked(values: Any) -> Any:
    """Where a kill has cut the index short, rows read as never written."""
    if (values == netCDF4.default_fillvals[values.dtype.str[1:]]).any():
        raise ValueError("some rows are lost")
    return values


def _interval(values: Any, times: _Stored) -> float | None:
    """The first release did not store it."""
    if "interval" in values.ncattrs():
        return float(values.interval)
    if times.shape[0] < 2:
        return None
    first, second = times[:2]
    digits = 14 - math.ceil(math.log10(second))  # the rest of a difference of times is rounding
    return round(float(second - first), digits)


def _unit(values: Any) -> str:
    return "" if values.units == "1" else str(values.units)


def _events(path: Path, file: OpenFile, name: str, times: _Stored) -> Spikes:
    dataset, neurons = file.dataset, _Stored(path, file, f"{name}.i", times.shape[0])
    recorded = _members(dataset.variables[f"{name}.i"], "neurons")

    def load() -> tuple[Any, Any]:
        return times[:], neurons[:].astype(np.int64)

    values = dataset.variables.get(f"{name}.values")
    if values is None or values.dimensions != (name,):
        return Spikes(load, recorded, times.shape[0])
    return ValuesAtEvents(load, recorded, _Stored(path, file, f"{name}.values", times.shape[0]), _unit(values))


def read_result(path: Path, make: type[R]) -> R:
    """The file stays open, so the result holds even if a later run replaces the file."""
    file = open_ours(path, Format.RESULT)
    dataset = file.dataset

    def recording(name: str, rows: int) -> Spikes | Trace:
        times = _Stored(path, file, f"{name}.t", rows)
        if name not in dataset.variables:
            return _events(path, file, name, times)
        values = dataset.variables[name]
        sites = dataset.variables[f"{name}.site"][:].tolist() if f"{name}.site" in dataset.variables else []
        axes = Axes(Columns(values.columns), _members(values, "indices"), tuple(values.shape[1:]), tuple(sites))
        return Trace(lambda: times[:], _Stored(path, file, name, rows), _unit(values), axes, _interval(values, times))

    with reading(path):
        names = json.loads(dataset.recordings)
        counts = np.atleast_1d(getattr(dataset, "rows", [2**62] * len(names))).tolist()
        recordings = {name: recording(stored_key(name), rows) for name, rows in zip(names, counts, strict=True)}
        start, stop, elapsed = map(float, (dataset.start, dataset.stop, dataset.elapsed))
        return make(recordings, start, stop, elapsed, read_provenance(dataset), bool(dataset.complete))
