"""The one reader of tables, as spreadsheets and people save them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from neurodsl.errors import ModelError, suggestion, with_hint
from neurodsl.importers.text import read_text
from neurodsl.support.spelling import canonical_name, plain
from neurodsl.support.units import parse_unit

_DELIMITERS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[-+]?(\d[\d.,']*|[.,]\d+)([eE][-+]?\d+)?")
_HEADING = re.compile(r"(.*?)\s*(?:[\[(]\s*(.*?)\s*[\])])?")
_LOOKED_AT = 50  # lines in which the heading and the first row must stand


@dataclass(frozen=True)
class Table:
    path: Path
    names: list[str]  # empty without a heading
    units: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str

    @property
    def width(self) -> int:
        return len(self.units)

    def find(self, name: str) -> int | None:
        """A column by name. Case matters only where it tells two columns apart."""
        name = canonical_name(name)
        found = [k for k, other in enumerate(self.names) if other == name]
        found = found or [k for k, other in enumerate(self.names) if other.lower() == name.lower()]
        if len(found) > 1:
            raise ModelError(f"{self.path} has {len(found)} columns called {name}")
        return found[0] if found else None

    def require(self, name: str) -> int:
        column = self.find(name)
        if column is None:
            found = (
                f"its columns are {', '.join(self.names[:20])}" if self.names else "name the columns in its first line"
            )
            raise ModelError(
                with_hint(f"{self.path} has no column called {name}", suggestion(name, self.names) or found)
            )
        return column

    def numbers(self, column: int) -> NDArray[np.float64]:
        cells = [row[column] for row in self.rows]
        with_comma = [cell for cell in cells if "," in cell]
        if (
            with_comma
            and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in with_comma)
            and self.delimiter != ";"
        ):
            raise self._error(cells.index(with_comma[0]), column, "has a comma that could mark decimals or thousands")
        if with_comma and any("." in cell for cell in cells):
            raise self._error(cells.index(with_comma[0]), column, "has a comma, while the column has decimal points")
        grouped = [cell for cell in cells if "." in cell] if self.delimiter == ";" and not with_comma else []
        if (
            grouped
            and all(re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", cell) for cell in grouped)
            and any("," in cell for row in self.rows for cell in row)
        ):
            raise self._error(cells.index(grouped[0]), column, "has a point that could mark decimals or thousands")
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = float(cell.replace(",", ".").replace("_", "?"))
            except ValueError:
                raise self._error(row, column, "is not a number") from None
        if not np.isfinite(values).all():
            raise self._error(int(np.argmin(np.isfinite(values))), column, "is not a finite number")
        return values

    def _error(self, row: int, column: int, cause: str) -> ModelError:
        name = self.names[column] if self.names else f"column {column + 1}"
        cell = self.rows[row][column]
        what = f"{name} is missing" if not cell else f"{name} is {cell[:40]!r}, which {cause}"
        return ModelError(f"{self.path}, line {self.lines[row]}: {what}")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit belongs to the name before it
        cells = re.findall(r'"[^"]*"|[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?|\S+', line)
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(list(filter(None, cells))) - (len(cells) > 3)


def _is_unit(cell: str) -> bool:
    return cell == "-" or parse_unit(cell.strip("[]()")) is not None


def _find_layout(lines: list[tuple[int, str]]) -> tuple[str, list[str], int]:
    """The delimiter, the heading and the index of the first row of data."""
    head = lines[:_LOOKED_AT]
    layouts = []
    for delimiter in (*_DELIMITERS, "\n"):
        split = [_split(line.lstrip("#"), delimiter) for _, line in head]
        first = next((k for k, cells in enumerate(split) if cells and _is_data(cells) and head[k][1][0] != "#"), None)
        if first is None or (len(split[first]) == 1) != (delimiter == "\n"):
            continue
        above = [k for k in range(first) if split[k] and not re.fullmatch(r"[-=|:+\s]+", head[k][1])]
        named = [k for k in above if head[k][1][0] != "#"] or [k for k in above if len(split[k]) == len(split[first])]
        heading = split[named[-1]] if named else []
        if named[1:] and len(split[named[-2]]) == len(heading) and all(map(_is_unit, heading)):
            pairs = zip(split[named[-2]], heading, strict=True)
            heading = [
                name if unit in ("", "-") or "[" in name else f"{name} [{unit.strip('[]()')}]" for name, unit in pairs
            ]
        fits = len(heading) in (0, len(split[first])) or (delimiter != " " and len(heading) > len(split[first]))
        layouts.append((fits, -first, delimiter, heading))
    if not layouts:  # no numbers at all: a heading alone
        delimiter = next((d for d in _DELIMITERS if head and d in head[0][1]), "\n")
        return delimiter, _split(head[0][1].lstrip("#"), delimiter) if head else [], 1
    _, first, delimiter, heading = max(layouts, key=lambda layout: layout[:2])
    return delimiter, heading, -first


def read_table(path: Path) -> Table:
    numbered = enumerate((plain(line).strip(" ") for line in read_text(path).split("\n")), 1)
    lines = [(number, line) for number, line in numbered if line.strip('\t ;,"')]
    if not lines:
        raise ModelError(f"{path} is empty")
    delimiter, heading, first = _find_layout(lines)
    body = [(number, line) for number, line in lines[first:] if not line.startswith("#")]
    rows = [_split(line.partition("#")[0], delimiter) for _, line in body]
    width = len(heading) or len(rows[0] if rows else ())
    for (number, _), row in zip(body, rows, strict=True):
        if len(row) > width:
            hint = "with commas between the columns, decimals need a point" if delimiter == "," else ""
            raise ModelError(with_hint(f"{path}, line {number}: there are {len(row)} values for {width} columns", hint))
        row += [""] * (width - len(row))
    parts = [match.groups("") for cell in heading if (match := _HEADING.fullmatch(cell))]
    names, units = [canonical_name(name) for name, _ in parts], [unit for _, unit in parts]
    return Table(path, names, units or [""] * width, rows, [number for number, _ in body], delimiter)
