"""The rows of an SWC file, also after a spreadsheet or a data frame has saved it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from neurodsl.errors import ModelError
from neurodsl.importers import dialects
from neurodsl.importers.headings import Heading, stated_unit
from neurodsl.support import units
from neurodsl.support.spelling import plain
from neurodsl.support.warning import warn

# The standard's columns in their order, with the headings that programs give them.
_HEADINGS = {
    "id": r"id|n|index|(?:node|point|sample)[_ ]?(?:id|no|number)?",
    "type": r"type|t|label|structure|(?:swc|node)[_ ]?type|structure[_ ]?id\w*",
    **{axis: axis for axis in "xyz"},
    "radius": r"r|radius|diam(?:eter)?",
    "parent": r"p|pid|parent(?:[_ ]?(?:id|node|sample))?",
}
_LENGTHS = ("x", "y", "z", "radius")
_LARGEST = 1e18


class _Column(NamedTuple):
    name: str
    place: int
    factor: float  # to µm, or to a radius in µm


def _cells(line: str, is_from_sheet: bool) -> list[str]:
    """An empty cell keeps its place. Tabs may also be doubled to align the columns, though not by a spreadsheet."""
    for delimiter in (";", "|", ",", *["\t"] * is_from_sheet, dialects.SPACES):
        if len(cells := dialects.split(line, delimiter)) >= len(_HEADINGS):
            return [cell.rstrip(",") for cell in cells]
    return re.split(r"[\s,;]+", line.strip())


def _named_columns(cells: list[str], unit: float) -> list[_Column]:
    """Those that a heading names. `unit` is for lengths that name none."""
    found = []
    for name, pattern in _HEADINGS.items():
        for place, heading in enumerate(map(Heading.of, cells)):
            stated = stated_unit(heading, units.LENGTH) if name in _LENGTHS else None
            if re.fullmatch(rf"(?i)(?:{pattern})" + r"(?:[_ /].+)?" * bool(stated), heading.name):
                size = float(stated.size) if stated else unit if name in _LENGTHS else 1
                found.append(_Column(name, place, size / 2 if heading.name.lower().startswith("diam") else size))
                break
    return found


def read_rows(path: Path, text: str, unit: float) -> Iterator[tuple[int, list[float]]]:
    """Each with its line: id, type, x, y, z, radius and parent, with lengths in µm.

    A heading with all of these may give another order. One in a comment only gives a warning, since many programs
    write their own words above the standard's columns.
    """
    columns = [_Column(name, place, unit if name in _LENGTHS else 1) for place, name in enumerate(_HEADINGS)]
    has_heading = has_begun = False
    for number, whole_line in enumerate(text.split("\n"), 1):
        line, _, comment = plain(whole_line).partition("#")
        if dialects.is_blank(line, dialects.SPACES) or dialects.is_rule(line) or dialects.is_comment(line):
            if not has_begun and len(cells := _cells(comment[:500], False)) == len(_HEADINGS):
                _warn_of_order(_named_columns(cells, unit), path, number)
            continue
        cells = _cells(line, is_from_sheet=has_heading or not line.lstrip()[0].isdigit())
        has_begun = has_begun or bool(re.match(r"[-+.]*\d", next(filter(None, cells), "")))
        if has_begun:
            yield number, [_value(cells, column, path, number) for column in columns]
        elif len(named := _named_columns(cells, unit)) == len(_HEADINGS):
            columns, has_heading = named, True
        elif len(cells) >= len(_HEADINGS):
            _warn_of_order(named, path, number)


def _warn_of_order(named: list[_Column], path: Path, line: int) -> None:
    if len(named) > 3 and any(column.place != list(_HEADINGS).index(column.name) for column in named):
        hint = "for another order, name all seven in a line that is no comment"
        warn(f"{path}, line {line}: whatever this says, the columns are read as {', '.join(_HEADINGS)}", hint)


def _value(cells: list[str], column: _Column, path: Path, line: int) -> float:
    cell = cells[column.place] if column.place < len(cells) else ""
    try:
        if abs(value := float(cell.replace(",", "."))) < _LARGEST:
            return value * column.factor
    except ValueError:
        pass
    cause = f"{column.name} is {cell[:40]!r}" if cell else f"{column.name} is missing"
    raise ModelError(f"{path}, line {line}: expected seven numbers: {', '.join(_HEADINGS)}; {cause}")
