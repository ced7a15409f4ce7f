"""Text tables, which Arrow parses block by block.

A block goes to Arrow as it is if each of its lines is a whole row. Any other block is first tidied line by line. Either
way each line is counted, so that none is dropped unseen and an error can name it.
"""

import array
import bisect
import collections
import contextlib
import dataclasses
import itertools
import os
import re
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from neurodsl.errors import ModelError, with_hint
from neurodsl.importers import dialects, formats
from neurodsl.importers.arrow_tables import POOL, ArrowTable
from neurodsl.importers.dialects import NO_DELIMITER, SPACES
from neurodsl.importers.layouts import Layout, Sought, find_layout
from neurodsl.importers.number_texts import is_value
from neurodsl.importers.text import text_blocks
from neurodsl.importers.unit_names import read_unit
from neurodsl.support.spelling import plain
from neurodsl.support.units import Unit
from neurodsl.support.warning import warn

_TIDY_DELIMITER = "\x1f"
_COMMENT = re.compile(rb"(?:^|[\s,;|])#")
_MOST_COLUMNS_WITH_UNITS = 1000
_MOST_THREADS = 4
_ROWS_FOR_TYPE = 20
_IN_APOSTROPHES = re.compile(rb"(?:^|[\s,;|])'")
_BYTES_PER_CELL = 2 * 8  # its number, and that in internal units


class _Wanted(NamedTuple):
    """Of a block."""

    types: dict[int, Any]  # by the place of each column in a line
    decimal_mark: str


class _Lines:
    """The line of each row. A regular block needs only a range."""

    def __init__(self) -> None:
        self._starts, self._blocks = [0], list[Sequence[int]]()

    def extend(self, lines: Sequence[int]) -> None:
        self._starts.append(self._starts[-1] + len(lines))
        self._blocks.append(lines)

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, row: int) -> int:
        block = bisect.bisect_right(self._starts, row) - 1
        return self._blocks[block][row - self._starts[block]]


class TextTable(ArrowTable):
    _DAMAGE = pa.ArrowException

    def __init__(self, path: Path, sought: Sought) -> None:
        with formats.opened(path) as stream, contextlib.closing(text_blocks(stream, path)) as blocks:
            _, start = next(blocks, (None, b""))
        layout = find_layout(dialects.with_plain_signs(start).decode(), sought)
        if layout is None:
            raise ModelError(f"{path} is empty")
        if layout.doubt:
            warn(f"{path}, {layout.doubt}")
        super().__init__(path, layout.headings)
        self._layout: Layout = layout
        self.recording, self._gaps = layout.recording, list[int]()
        self._spelling.may_have_decimal_commas = layout.delimiter == ";"
        for column, heading in enumerate(self.headings[:_MOST_COLUMNS_WITH_UNITS]):
            if (unit := _common_unit(self._first_cells(column))) and heading.unit in ("", unit):
                self._units_in_cells[column], self.headings[column] = unit, dataclasses.replace(heading, unit=unit)

    def _first_cells(self, column: int) -> list[str]:
        return [row[column] for row in self._layout.rows if row[column : column + 1] not in ([], [""])]

    def has_rows(self, count: int) -> bool:
        return len(self._layout.rows) == count

    def holds_text(self, column: int) -> bool:
        cells = self._first_cells(column)
        return bool(cells) and not any(map(is_value, cells)) and column not in self._units_in_cells

    def _read(self, columns: list[int], as_text: Collection[int]) -> list[Any]:
        """Arrow converts the columns that start with plain numbers. If one does not go on so, all are read as text."""
        layout = self._layout
        has_commas = layout.delimiter == ";" and any("," in cell for row in layout.rows for cell in row)
        mark = "," if has_commas else "."
        types = [pa.string() if column in as_text else self._type_of(column, mark) for column in columns]
        with contextlib.suppress(pa.ArrowInvalid):
            cells = self._read_as(_Wanted(dict(zip((layout.margin + k for k in columns), types, strict=True)), mark))
            if has_commas or not self._spelling.may_group_by_points:
                return cells
        return self._read_as(_Wanted({layout.margin + column: pa.string() for column in columns}, mark))

    def _type_of(self, column: int, decimal_mark: str) -> Any:
        cells = [row[column] if row[column:] else "" for row in self._layout.rows[:_ROWS_FOR_TYPE]]
        if cells and all(re.fullmatch("[1-9][0-9]{9,17}", cell) for cell in cells):  # ids, too long for a double
            return pa.int64()
        number = rf"-?(0|[1-9][0-9]{{0,8}})([{decimal_mark}][0-9]*)?([eE][-+]?[0-9]+)?"
        return pa.float64() if cells and all(re.fullmatch(number, cell) for cell in cells) else pa.string()

    def _read_as(self, wanted: _Wanted) -> list[Any]:
        lines, self._gaps = _Lines(), []
        chunks: list[list[Any]] = [[] for _ in wanted.types]
        with formats.opened(self.path) as stream:
            for numbered, block, cells in self._with_regular_cells(self._blocks(stream), wanted):
                if self._layout.delimiter == ";" and b"," in block:
                    self._spelling.may_group_by_points = True
                numbers, cells = (numbered, cells) if cells else self._tidied(block, numbered.start, wanted)
                if numbers and not lines:
                    share = stream.estimated_bytes() / len(block) if len(block) > 2**20 else 1
                    needed = sum(column.get_total_buffer_size() + _BYTES_PER_CELL * len(column) for column in cells)
                    formats.require_room(self.path, share * len(numbers), len(cells), share * needed)
                lines.extend(numbers)
                for pieces, column in zip(chunks, cells, strict=False):
                    pieces += column.chunks
        gaps = [line for line in self._gaps if lines and line < lines[len(lines) - 1]]
        is_double_spaced = len(gaps) == len(lines) - 1 > 2 and gaps == list(range(gaps[0], gaps[-1] + 1, 2))
        self.lines, self.first_gap = lines, gaps[0] if gaps and not is_double_spaced else None
        return [pa.chunked_array(pieces, kind) for pieces, kind in zip(chunks, wanted.types.values(), strict=True)]

    def _blocks(self, stream: formats.Stream) -> Iterator[tuple[range, bytes]]:
        """From the first row on, each with the numbers of its lines."""
        if (first := self._layout.first_line) is None:
            return
        for lines, block in text_blocks(stream, self.path):
            above = max(0, first - lines.start)
            yield lines[above:], dialects.with_plain_signs(block.split(b"\n", above)[-1] if above else block)

    def _with_regular_cells(
        self, blocks: Iterator[tuple[range, bytes]], wanted: _Wanted
    ) -> Iterator[tuple[range, bytes, list[Any] | None]]:
        """After the first block, which decides whether there is room, threads parse a few ahead."""
        for lines, block in itertools.islice(blocks, 1):
            yield lines, block, self._regular(block, len(lines), wanted)
        with ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1)) as threads:
            started = (
                (lines, block, threads.submit(self._regular, block, len(lines), wanted)) for lines, block in blocks
            )
            pending = collections.deque(itertools.islice(started, 2 * _MOST_THREADS))
            while pending:
                pending.extend(itertools.islice(started, 1))
                lines, block, parsed = pending.popleft()
                yield lines, block, parsed.result()

    def _may_have_other_lines(self, block: bytes, wanted: _Wanted) -> bool:
        """Than rows, or cells that Arrow would read in another way. A column of numbers gives most of them away."""
        layout = self._layout
        if b"#" in block and _COMMENT.search(block):
            return True
        if b'"' in block and (b' "' in block or b'" ' in block or layout.delimiter in (SPACES, NO_DELIMITER)):
            return True
        if b"'" in block and _IN_APOSTROPHES.search(block):
            return True
        signs = [b"--", b"```", *[b"\n" + layout.heading_line.encode() + b"\n"] * bool(layout.heading_line)]
        return all(map(pa.types.is_string, wanted.types.values())) and any(sign in b"\n" + block for sign in signs)

    def _regular(self, block: bytes, count: int, wanted: _Wanted) -> list[Any] | None:
        layout = self._layout
        delimiter, width = layout.delimiter.encode(), layout.margin + self.width
        if self._may_have_other_lines(block, wanted):
            return None
        if layout.delimiter == SPACES:
            block = _singly_spaced(block)
        elif layout.delimiter == NO_DELIMITER:
            delimiter = _TIDY_DELIMITER.encode()
            if any(end in block for end in (b",\n", b";\n")):
                return None
        elif (spare := block.count(delimiter, 0, block.index(b"\n")) + 1 - width) > 0:
            block = block.replace(delimiter * spare + b"\n", b"\n")
        with_margin = wanted._replace(types=dict.fromkeys(range(layout.margin), pa.string()) | wanted.types)
        try:
            cells = _parsed(block, delimiter.decode(), width, with_margin)
        except pa.ArrowInvalid:
            return None
        if layout.delimiter != SPACES and (b" " in block or (b"\t" in block and delimiter != b"\t")):
            cells = [pc.ascii_trim_whitespace(c, memory_pool=POOL) if c.type == pa.string() else c for c in cells]
        margin, cells = cells[: layout.margin], cells[layout.margin :]
        if len(cells[0]) != count or any(_lengths(column).any() for column in margin):
            return None
        may_have_blank_rows = all(c.type == pa.string() and not _lengths(c).all() for c in cells[:8])
        return None if may_have_blank_rows else cells

    def _tidied(self, block: bytes, first: int, wanted: _Wanted) -> tuple[Sequence[int], list[Any]]:
        layout, numbers, rows = self._layout, [], []
        delimiter, width = layout.delimiter, layout.margin + self.width
        text = block.decode().replace(_TIDY_DELIMITER, " ")
        for number, line in dialects.records(text.split("\n")[:-1], first, delimiter, width):
            if dialects.is_blank(line, delimiter) or (self.width > 1 and dialects.is_rule(line)):
                self._gaps += [number] if self.width == 1 or line.strip() else []
            elif self.width == 1 and re.fullmatch("###+", line):  # a comment, or a number too wide for its column
                self._gaps.append(number)
            elif not dialects.is_comment(line) and not (line == layout.heading_line and self.width > 1):
                cells = dialects.split(line, delimiter, width)
                if len(cells) > width or any(cells[: layout.margin]):
                    raise self._too_many(number, len(cells) - layout.margin * (len(cells) > width))
                cells += [""] * (width - len(cells))
                numbers.append(number)
                rows.append(_TIDY_DELIMITER.join(["-", *(cells[place] for place in wanted.types)]))
        if not rows:
            return numbers, []
        tidy, wanted = "\n".join([*rows, ""]).encode(), wanted._replace(types=dict(enumerate(wanted.types.values(), 1)))
        return array.array("q", numbers), _parsed(tidy, _TIDY_DELIMITER, len(wanted.types) + 1, wanted, quotes=False)

    def _too_many(self, line: int, count: int) -> ModelError:
        hint = "with commas between the columns, decimals need a point" if self._layout.delimiter == "," else ""
        return ModelError(
            with_hint(f"{self.path}, line {line}: there are {count} values for {self.width} columns", hint)
        )


def _common_unit(cells: list[str]) -> str:
    """Of cells such as "5 pA"."""
    found = {
        match[1] if (match := re.fullmatch(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?( \S+|\D\S+)", plain(cell[:80]))) else ""
        for cell in cells[:5]
    }
    unit = found.pop().strip() if len(found) == 1 else ""
    return unit if unit and not is_value(cells[0]) and read_unit(unit) not in (None, Unit()) else ""


def _lengths(cells: Any) -> np.ndarray:
    return np.concatenate([np.from_dlpack(pc.binary_length(chunk, memory_pool=POOL)) for chunk in cells.chunks])


def _singly_spaced(block: bytes) -> bytes:
    block = block.replace(b"\t", b" ")
    while b"  " in block:
        block = block.replace(b"    ", b" ").replace(b"  ", b" ")
    return block.replace(b"\n ", b"\n").replace(b" \n", b"\n").removeprefix(b" ")


def _parsed(block: bytes, delimiter: str, width: int, wanted: _Wanted, quotes: bool = True) -> list[Any]:
    types = {str(place): kind for place, kind in wanted.types.items()}
    table = csv.read_csv(
        pa.BufferReader(block),
        csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False, block_size=len(block) + 1),
        csv.ParseOptions(delimiter=delimiter, quote_char='"' if quotes else False),
        csv.ConvertOptions(
            check_utf8=False,
            column_types=types,
            include_columns=list(types),
            null_values=[],
            decimal_point=wanted.decimal_mark,
        ),
        memory_pool=POOL,
    )
    return list(table.columns)
