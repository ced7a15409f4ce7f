"""Text tables, which Arrow parses block by block.

A block goes to Arrow as it is if each of its lines is a whole row. Any other block is first tidied line by line. Either
way each line is counted, so that none is dropped unseen and an error can name it.
"""

import bisect
import contextlib
import dataclasses
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, overload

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
_BYTES_PER_CELL = 4 + 2 * 8  # its place in the text, its number, and that in internal units


class _Lines(Sequence[int]):
    """The line of each row. A regular block needs only a range."""

    def __init__(self) -> None:
        self._starts, self._blocks = [0], list[Sequence[int]]()

    def extend(self, lines: Sequence[int]) -> None:
        self._starts.append(self._starts[-1] + len(lines))
        self._blocks.append(lines)

    def __len__(self) -> int:
        return self._starts[-1]

    @overload
    def __getitem__(self, row: int) -> int: ...
    @overload
    def __getitem__(self, row: slice) -> Sequence[int]: ...
    def __getitem__(self, row: int | slice) -> int | Sequence[int]:
        if isinstance(row, slice):
            return [self[k] for k in range(len(self))[row]]
        block = bisect.bisect_right(self._starts, row) - 1
        return self._blocks[block][row - self._starts[block]]


class TextTable(ArrowTable):
    _DAMAGE = pa.ArrowException

    def __init__(self, path: Path, sought: Sought) -> None:
        with formats.opened(path) as stream, contextlib.closing(text_blocks(stream, path)) as blocks:
            start = next(blocks, b"")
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

    def holds_text(self, column: int) -> bool:
        cells = self._first_cells(column)
        return bool(cells) and not any(map(is_value, cells)) and column not in self._units_in_cells

    def _read(self, columns: list[int]) -> list[Any]:
        lines, self._gaps = _Lines(), []
        chunks: list[list[Any]] = [[] for _ in columns]
        places = [self._layout.margin + column for column in columns]
        with formats.opened(self.path) as stream:
            for first, block in self._blocks(stream):
                if self._layout.delimiter == ";" and b"," in block:
                    self._spelling.may_group_by_points = True
                numbers, cells = self._regular(block, first, places) or self._tidied(block, first, places)
                if numbers and not lines:
                    share = stream.estimated_bytes() / len(block) if len(block) > 2**20 else 1
                    needed = sum(column.nbytes + _BYTES_PER_CELL * len(column) for column in cells)
                    formats.require_room(self.path, share * len(numbers), len(columns), share * needed)
                lines.extend(numbers)
                for pieces, column in zip(chunks, cells, strict=False):
                    pieces += column.chunks
        gaps = [line for line in self._gaps if lines and line < lines[len(lines) - 1]]
        is_double_spaced = len(gaps) == len(lines) - 1 > 2 and gaps == list(range(gaps[0], gaps[-1] + 1, 2))
        self.lines, self.first_gap = lines, gaps[0] if gaps and not is_double_spaced else None
        return [pa.chunked_array(pieces, pa.string()) for pieces in chunks]

    def _blocks(self, stream: formats.Stream) -> Iterator[tuple[int, bytes]]:
        """From the first row on, each with the number of its first line."""
        if (line := self._layout.first_line) is None:
            return
        above = line - 1
        for block in text_blocks(stream, self.path):
            block, above = dialects.with_plain_signs(block.split(b"\n", above)[-1]), 0
            yield line, block
            line += block.count(b"\n")

    def _regular(self, block: bytes, first: int, places: list[int]) -> tuple[range, list[Any]] | None:
        layout, count = self._layout, block.count(b"\n")
        delimiter, width = layout.delimiter.encode(), layout.margin + self.width
        has_heading = layout.heading_line and b"\n" + layout.heading_line.encode() + b"\n" in b"\n" + block
        has_quotes = b'"' in block and (b' "' in block or b'" ' in block or layout.delimiter in (SPACES, NO_DELIMITER))
        if (
            has_heading
            or has_quotes
            or b"'" in block
            or b"--" in block
            or b"```" in block
            or (b"#" in block and _COMMENT.search(block))
        ):
            return None
        if layout.delimiter == SPACES:
            block = _singly_spaced(block)
        elif layout.delimiter == NO_DELIMITER:
            delimiter = _TIDY_DELIMITER.encode()
            if any(end in block for end in (b",\n", b";\n")):
                return None
        elif (spare := block.count(delimiter, 0, block.index(b"\n")) + 1 - width) > 0:
            block = block.replace(delimiter * spare + b"\n", b"\n")
        try:
            cells = _parsed(block, delimiter.decode(), width, sorted({*places, *range(layout.margin)}))
        except pa.ArrowInvalid:
            return None
        if layout.delimiter != SPACES and (b" " in block or (b"\t" in block and delimiter != b"\t")):
            cells = [pc.ascii_trim_whitespace(column, memory_pool=POOL) for column in cells]
        margin, cells = cells[: layout.margin], cells[layout.margin :]
        if len(cells[0]) != count or any(pc.max(pc.binary_length(column)).as_py() for column in margin):
            return None
        may_have_blank_rows = all(not pc.min(pc.binary_length(column)).as_py() for column in cells[:8])
        return None if may_have_blank_rows else (range(first, first + count), cells)

    def _tidied(self, block: bytes, first: int, places: list[int]) -> tuple[list[int], list[Any]]:
        layout, numbers, rows = self._layout, [], []
        delimiter, width = layout.delimiter, layout.margin + self.width
        text = block.decode().replace(_TIDY_DELIMITER, " ")
        for number, line in dialects.records(text.split("\n")[:-1], first, delimiter, width):
            if dialects.is_blank(line, delimiter) or (self.width > 1 and dialects.is_rule(line)):
                self._gaps += [number] if self.width == 1 or line.strip() else []
            elif not dialects.is_comment(line) and not (line == layout.heading_line and self.width > 1):
                cells = dialects.split(line, delimiter, width)
                if len(cells) > width or any(cells[: layout.margin]):
                    raise self._too_many(number, len(cells) - layout.margin * (len(cells) > width))
                cells += [""] * (width - len(cells))
                numbers.append(number)
                rows.append(_TIDY_DELIMITER.join(["-", *(cells[place] for place in places)]))
        if not rows:
            return numbers, []
        wanted = list(range(1, len(places) + 1))
        return numbers, _parsed("\n".join([*rows, ""]).encode(), _TIDY_DELIMITER, len(places) + 1, wanted, quotes=False)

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


def _singly_spaced(block: bytes) -> bytes:
    block = block.replace(b"\t", b" ")
    while b"  " in block:
        block = block.replace(b"    ", b" ").replace(b"  ", b" ")
    return block.replace(b"\n ", b"\n").replace(b" \n", b"\n").removeprefix(b" ")


def _parsed(block: bytes, delimiter: str, width: int, places: list[int], quotes: bool = True) -> list[Any]:
    """Cells stay text, since a column as a whole decides how its numbers are spelled."""
    names = list(map(str, range(width)))
    wanted = [names[place] for place in places]
    table = csv.read_csv(
        pa.BufferReader(block),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
        csv.ParseOptions(delimiter=delimiter, quote_char='"' if quotes else False),
        csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted),
        memory_pool=POOL,
    )
    return list(table.columns)
