"""NumPy's files and netCDF as tables, in which each array is a column."""

import functools
import io
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from neurodsl.errors import ModelError, with_hint
from neurodsl.importers import formats
from neurodsl.importers.given import Given, Numbers
from neurodsl.importers.headings import Heading
from neurodsl.importers.tables import Labels, Table

_EXACT_WHOLE = 2**53


class NamedArray(NamedTuple):
    heading: Heading
    read: Callable[[], Any]
    axes: Sequence[str] = ()


class ArrayTable(Table):
    def __init__(self, path: Path, arrays: Sequence[NamedArray], is_our_result: bool = False) -> None:
        super().__init__(path, [array.heading for array in arrays])
        self._arrays, self.is_our_result = [a._replace(read=functools.cache(a.read)) for a in arrays], is_our_result
        if not arrays:
            raise ModelError(f"{path} is empty")

    def array(self, column: int) -> Any:
        with formats.parsing(self.path):
            return self._arrays[column].read()

    def axes(self, column: int) -> Sequence[str]:
        return self._arrays[column].axes

    def holds_text(self, column: int) -> bool:
        return np.dtype(self.array(column).dtype).kind in "OSUT"

    def _column(self, column: int) -> Any:
        array = self.array(column)
        if not array.shape or array.shape[1:] not in ((), (1,)):
            raise ModelError(f"{self.title(column)} of {self.path} has shape {array.shape}, and a column has one axis")
        formats.require_room(self.path, array.shape[0], 1, 16 * array.shape[0])
        with formats.parsing(self.path):
            return array[:].reshape(-1)

    def numbers(self, column: int, blank: float | None = None) -> Numbers:
        values = self._column(column)
        if values.dtype.kind in "OSUT":
            labels = self.labels(column)
            return np.take(
                np.array([self._number(labels, k, column) for k in range(len(labels.distinct))]), labels.codes
            )
        if values.dtype.kind not in "biuf":
            raise ModelError(f"{self.title(column)} of {self.path} does not hold real numbers")
        return np.array(Given(values, origin=f"{self.path}, {self.title(column)}").read()[:, 0])

    def _number(self, labels: Labels, code: int, column: int) -> float:
        try:
            return float(labels.distinct[code])
        except ValueError:
            raise self.cell_error(labels.first_row(code), column, labels.distinct[code], "is not a number") from None

    def labels(self, column: int) -> Labels:
        values = self._column(column)
        if values.dtype.kind == "f" or np.ma.is_masked(values):
            values = self.numbers(column)
        with formats.parsing(self.path):
            distinct, codes = np.unique(np.asarray(values), return_inverse=True)
            return Labels.of_codes(list(map(as_label, distinct.tolist())), codes)

    def in_columns(self) -> "ArrayTable":
        """A lone array of rows and columns, as a table of those columns."""
        if self.width > 1 or len((array := self.array(0)).shape) != 2 or not 1 < array.shape[1] <= 1000:
            return self
        parts = [functools.partial(array.__getitem__, (slice(None), k)) for k in range(array.shape[1])]
        return ArrayTable(self.path, [NamedArray(Heading(), part) for part in parts])


def as_label(value: object) -> str:
    """A float beyond 2⁵³ keeps its exponent, since it has lost the digits of an id."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value)) if abs(value) < _EXACT_WHOLE else f"{value:e}"
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _named(name: str, read: Callable[[], Any]) -> NamedArray:
    return NamedArray(Heading() if name.removeprefix("arr_").isdigit() else Heading.of(name), read)


def _fields(array: np.ndarray, name: str = "0") -> list[NamedArray]:
    if not array.dtype.names:
        return [_named(name, lambda: array)]
    return [NamedArray(Heading.of(field), functools.partial(array.__getitem__, field)) for field in array.dtype.names]


def _loaded(path: Path, read: Callable[[], Any]) -> Any:
    try:
        return read()
    except ValueError as error:
        if "pickle" not in str(error) and "Python objects" not in str(error):
            raise
        message = f"cannot read {path}: it is no NumPy file, or it holds Python objects"
        raise ModelError(with_hint(message, "save numbers, and text as array.astype(str)")) from None


def open_numpy(path: Path) -> ArrayTable:
    with formats.opened(path) as stream:
        unpacked = io.BytesIO(stream.rest(path)) if stream.is_packed else None
    with formats.parsing(path):
        found = _loaded(path, lambda: np.load(unpacked or path, mmap_mode=None if unpacked else "r"))
        if isinstance(found, np.ndarray):
            return ArrayTable(path, _fields(found))
        archive: zipfile.ZipFile = found.zip
        if not all(name.endswith(".npy") for name in archive.namelist()):
            hint = "unpack it and name the file; save a workbook's sheet as CSV"
            raise ModelError(with_hint(f"{path} is a zip archive of other files than arrays", hint))

        def member(name: str) -> Any:
            formats.require_memory(path, archive.getinfo(f"{name}.npy").file_size)
            return _loaded(path, lambda: found[name])

        if len(found.files) == 1:
            return ArrayTable(path, _fields(member(found.files[0]), found.files[0]))
        return ArrayTable(path, [NamedArray(Heading.of(name), functools.partial(member, name)) for name in found.files])


def _unit_of(variable: Any) -> str:
    keys = sorted((key for key in variable.ncattrs() if key.lower() in ("unit", "units")), key="units".__ne__)
    return str(variable.getncattr(keys[0])) if keys else ""


def open_netcdf(path: Path) -> ArrayTable:
    from neurodsl.importers import netcdf

    file = netcdf.open_dataset(path, ModelError)
    with formats.parsing(path), netcdf.LOCK:
        arrays = [
            NamedArray(
                Heading(name, Heading.of(name).name, _unit_of(variable) or Heading.of(name).unit),
                functools.partial(netcdf.open_variable, file, name),
                variable.dimensions,
            )
            for name, variable in file.dataset.variables.items()
        ]
        return ArrayTable(path, arrays, getattr(file.dataset, "neurodsl_format", "") == "result")
