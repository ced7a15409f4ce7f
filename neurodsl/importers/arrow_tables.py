"""Tables whose columns Arrow holds: what text and Parquet have in common, and Parquet itself.

Nothing here makes an Arrow array of Python's objects, or calls `to_numpy`, since either would import pandas.
"""

import abc
import dataclasses
import json
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neurodsl.errors import ModelError
from neurodsl.importers import formats
from neurodsl.importers.array_tables import as_label
from neurodsl.importers.given import Numbers
from neurodsl.importers.headings import Heading
from neurodsl.importers.number_texts import Spelling, UnreadableCell, spelled_numbers
from neurodsl.importers.tables import Labels, Table

# Arrow's own pool takes a gigabyte of addresses, and keeps what is freed from the network that is built next.
POOL = pa.system_memory_pool()


class ArrowTable(Table):
    _DAMAGE: type[Exception] = Exception  # what a damaged file makes the library raise

    def __init__(self, path: Path, headings: list[Heading]) -> None:
        super().__init__(path, headings)
        self._cells: dict[int, Any] = {}
        self._spelling = Spelling()
        self._units_in_cells: dict[int, str] = {}

    @abc.abstractmethod
    def _read(self, columns: list[int], as_text: Collection[int]) -> list[Any]:
        """A ChunkedArray for each."""

    def load(self, columns: Iterable[int], as_text: Collection[int] = ()) -> None:
        if missing := sorted(set(columns) - set(self._cells)):
            with formats.parsing(self.path, self._DAMAGE):
                self._cells |= dict(zip(missing, self._read(missing, as_text), strict=True))

    def _refuse_nulls(self, cells: Any, column: int) -> None:
        if cells.null_count:
            raise self.cell_error(pc.indices_nonzero(cells.is_null())[0].as_py(), column, "", "")

    def numbers(self, column: int, blank: float | None = None) -> Numbers:
        return self._numbers(column, blank, is_whole=False)

    def whole_numbers(self, column: int) -> Numbers:
        return self._numbers(column, None, is_whole=True)

    def _numbers(self, column: int, blank: float | None, is_whole: bool) -> Numbers:
        self.load([column])
        cells = self._cells[column]
        spelling = dataclasses.replace(self._spelling, is_whole=is_whole, unit=self._units_in_cells.get(column, ""))
        with formats.parsing(self.path, self._DAMAGE):
            if blank is None:
                self._refuse_nulls(cells, column)
            try:
                values = _as_numpy(cells.fill_null(blank) if cells.null_count else cells)
                if spelling.may_group_by_points and cells.type == pa.string():
                    spelling.check_points(self.labels(column))
            except (pa.ArrowInvalid, UnreadableCell):
                values = self._spelled(column, spelling, blank)
            except pa.ArrowNotImplementedError:
                raise ModelError(f"{self.title(column)} of {self.path} does not hold real numbers") from None
        if not (finite := np.isfinite(values)).all():
            row = int(np.argmin(finite))
            raise self.cell_error(row, column, str(cells[row].as_py()), "is not a finite number")
        return values

    def _spelled(self, column: int, spelling: Spelling, blank: float | None) -> Numbers:
        """For a column with more than plain numbers in it."""
        labels = self.labels(column)
        try:
            return spelled_numbers(labels, spelling, blank)
        except UnreadableCell as cell:
            raise self.cell_error(labels.first_row(cell.code), column, labels.distinct[cell.code], cell.cause) from None

    def labels(self, column: int) -> Labels:
        self.load([column], as_text=[column])
        cells = self._cells[column]
        with formats.parsing(self.path, self._DAMAGE):
            self._refuse_nulls(cells, column)
            chunks = pc.dictionary_encode(cells, memory_pool=POOL).chunks
            codes = np.concatenate([np.empty(0, np.int32), *(np.from_dlpack(chunk.indices) for chunk in chunks)])
            return Labels(list(map(as_label, chunks[-1].dictionary.to_pylist())) if chunks else [], codes)


def _as_numpy(cells: Any) -> Numbers:
    values, start = np.empty(len(cells)), 0
    for chunk in cells.chunks:
        values[start : start + len(chunk)] = np.from_dlpack(pc.cast(chunk, pa.float64(), safe=False, memory_pool=POOL))
        start += len(chunk)
    return values


class ColumnarTable(ArrowTable):
    """A Parquet or Feather file."""

    def __init__(self, path: Path, form: formats.Form) -> None:
        from pyarrow import feather, parquet

        with formats.opened(path) as stream:
            source = pa.BufferReader(stream.rest(path)) if stream.is_packed else None
        with formats.parsing(path):
            source = source or pa.PythonFile(path.open("rb"), "r")  # Arrow would take some names for addresses
            if form is formats.Form.PARQUET:
                self._file = parquet.ParquetFile(source, pre_buffer=False)
                schema, self._rows = self._file.schema_arrow, self._file.metadata.num_rows
            else:
                formats.require_memory(path, 2 * source.size())
                self._file = feather.read_table(source, use_threads=False)
                schema, self._rows = self._file.schema, len(self._file)
            notes = {key: json.loads((schema.metadata or {}).get(key, "{}")) for key in (b"pandas", b"PANDAS_ATTRS")}
            indices = notes[b"pandas"].get("index_columns", [])
            self._fields = sorted(schema, key=lambda field: field.name not in indices)
            # pandas stores an index that counts evenly as its start, stop and step.
            self._counted = [index for index in indices if isinstance(index, dict) and index.get("name")]
            headings = [Heading.of(field.name, _unit_of(field, notes[b"PANDAS_ATTRS"])) for field in self._fields]
            super().__init__(path, headings + [Heading.of(str(index["name"])) for index in self._counted])
        if not self.headings:
            raise ModelError(f"{path} is empty")

    def holds_text(self, column: int) -> bool:
        kind = self._fields[column].type if column < len(self._fields) else pa.int64()
        return bool(re.search("string|binary", str(kind)))

    def _read(self, columns: list[int], as_text: Collection[int]) -> list[Any]:
        formats.require_room(self.path, self._rows, len(columns), 24 * self._rows * len(columns))
        names = [self._fields[k].name for k in columns if k < len(self._fields)]
        stored = self._file if isinstance(self._file, pa.Table) else self._file.read(names, use_threads=False)
        counted = (self._counted[k - len(self._fields)] for k in columns[len(names) :])
        return [
            *(_plain(stored[name]) for name in names),
            *(pa.chunked_array([np.arange(index["start"], index["stop"], index["step"])]) for index in counted),
        ]


def _unit_of(field: Any, attributes: dict[str, Any]) -> str:
    if pa.types.is_duration(field.type) or pa.types.is_timestamp(field.type):
        return f"{field.type.unit}{' since its start' * pa.types.is_timestamp(field.type)}"
    own, listed = field.metadata or {}, attributes.get("units")
    unit = own.get(b"units", own.get(b"unit", b"")).decode(errors="replace")
    return unit or str(listed.get(field.name, "") if isinstance(listed, dict) else "")


def _plain(cells: Any) -> Any:
    if pa.types.is_dictionary(cells.type):
        return cells.cast(cells.type.value_type)
    if pa.types.is_timestamp(cells.type):  # nanoseconds since 1970 are too many for a double
        counts = cells.cast(pa.int64())
        return pc.subtract(counts, counts[0]) if len(counts) else counts
    return cells.cast(pa.int64()) if pa.types.is_duration(cells.type) else cells
