"""Finds the delimiter, the heading and the first row of a text table.

Each delimiter gives one reading of the first lines, and the best reading wins. Only lines above the heading can be a
title. Whatever follows the heading is a row, even if it holds no number.
"""

import collections
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from neurodsl.importers.dialects import DELIMITERS, NO_DELIMITER, SPACES, is_blank, is_comment, is_rule, records, split
from neurodsl.importers.headings import Heading, matching
from neurodsl.importers.number_texts import is_number, is_value
from neurodsl.importers.unit_names import read_unit

_LINES_LOOKED_AT = 100  # apart from comments
_CELLS_LOOKED_AT = 40
# Only these tell a heading from a row, in a table of nothing but text whose columns are not asked for by name.
_HEADING_WORD = re.compile(
    r"(?i)(?:^|[_. ])(?:id|name|label)s?$|(?-i:[a-z](?:Id|ID|Name))$"
    r"|^(?:from|to|pre|post|source|target)[_ ]"
    r"|^(?:neuron|cell|region|roi|area|node|source|target|pre|post|from|to|type|class)s?$"
)
_OUR_RESULT = re.compile(
    r"# (\S+)(?: \[(.*)\])?\n# (t(?: \[ms\])?)( i| i value|, then a column for each [a-z ]+)(?:\n|$)"
)


class Sought(NamedTuple):
    """What the reader of a table expects of it."""

    names: Sequence[str] = ()  # a line that has all of these is the heading
    is_matrix: bool = False  # then rows and columns may have numbers for names

    labels: frozenset[str] = frozenset()  # numbers that make a heading, if a line has just these


class _Row(NamedTuple):
    number: int
    line: str
    cells: list[str]

    @property
    def values(self) -> int:
        return sum(map(is_value, filter(None, self.cells[:_CELLS_LOOKED_AT])))

    @property
    def is_mostly_values(self) -> bool:
        filled = len(list(filter(None, self.cells[:_CELLS_LOOKED_AT])))
        return not filled or 2 * self.values > filled - (len(self.cells) > 3)


@dataclass
class Layout:
    delimiter: str
    headings: list[Heading]
    first_line: int | None  # of the first row
    margin: int = 0  # empty columns at the left, as in a sheet that does not start in its corner
    heading_line: str = ""
    rows: list[list[str]] = field(default_factory=list)  # the first few
    recording: str = ""
    doubt: str = ""
    merit: tuple[object, ...] = ()


def find_layout(text: str, sought: Sought) -> Layout | None:
    """From the start of a file. None if it has nothing but blanks."""
    comments, lines = [], []
    axon = re.match(r"ATF\s+[\d.]+\s*\n(\d{1,3})\s", text)  # pCLAMP says how many lines of notes follow
    above = 2 + int(axon[1]) if axon else 0
    for number, line in records(text.split("\n", 100 * _LINES_LOOKED_AT)[above:-1], 1 + above):
        if is_comment(line):
            comments += [(number, line.lstrip("# \t"))] * ("#" in line)
        elif not is_blank(line, NO_DELIMITER):
            lines.append((number, line))
        if len(lines) == _LINES_LOOKED_AT:
            break
    if ours := _OUR_RESULT.match(text):
        return _of_our_result(ours, [_Row(number, line, split(line, SPACES)) for number, line in lines[:1]])
    if not lines:
        return _of_comments_alone([line for _, line in comments], sought)
    readings = (_reading(lines, comments, delimiter, sought) for delimiter in DELIMITERS)
    return max(filter(None, readings), key=lambda layout: layout.merit, default=None)


def _of_our_result(header: re.Match[str], rows: list[_Row]) -> Layout:
    name, unit, time, rest = header.groups("")
    if rest.startswith(","):
        others = [Heading(unit=unit)] * (len(rows[0].cells) - 1 if rows else 1)
    else:
        others = [Heading.of(word, unit * (word == "value")) for word in rest.split()]
    first = rows[0].number if rows else None
    return Layout(SPACES, [Heading.of(time), *others], first, rows=[row.cells for row in rows], recording=name)


def _of_comments_alone(comments: list[str], sought: Sought) -> Layout | None:
    readings = [split(line, delimiter) for line in reversed(comments) for delimiter in DELIMITERS]
    cells = next((cells for cells in readings if _has_names(cells, sought)), None)
    cells = cells or next((cells for cells in readings if len(cells) > 1), None)
    return Layout(SPACES, list(map(Heading.of, cells)), None) if cells else None


def _has_names(cells: list[str], sought: Sought) -> bool:
    if not sought.names or all(map(is_number, cells[:_CELLS_LOOKED_AT])):
        return False
    headings = list(map(Heading.of, cells))
    return all(matching(headings, name) for name in sought.names)


def _numbers_its_columns(row: _Row, below: list[_Row], sought: Sought) -> bool:
    """Whether a row of numbers is a heading, as when pandas writes a frame whose columns have no names."""
    corner, *labels = row.cells or [""]
    if len(sought.labels) > 1 and sought.labels in (frozenset(row.cells), frozenset(labels)):
        return True
    if not labels or not below or (corner and is_value(corner)):
        return False
    if not corner and sought.is_matrix:
        return True
    is_counting = any(labels == list(map(str, range(first, first + len(labels)))) for first in (0, 1))
    names_the_rows = all(other.cells[:1] == [label] for other, label in zip(below, labels, strict=False))
    if not corner:
        return is_counting and below[0].cells[:1] in (["0"], ["1"], ["0.0"])
    return (
        Heading.of(corner).is_time
        or (is_counting and len(labels) > 1 and is_value("".join(below[0].cells[:1])))
        or (sought.is_matrix and names_the_rows)
    )


def _is_row_of_units(row: _Row, below: list[_Row]) -> bool:
    """A neuron may be called A or V, so a unit must stand above a number."""
    cells = [(k, cell.strip("[]()")) for k, cell in enumerate(row.cells) if cell.strip("-[]()")]
    under = below[0].cells if below else []
    are_units = all(read_unit(cell) and (cell == "1" or not is_value(cell)) for _, cell in cells)
    are_above_numbers = all(under[k:] and (is_value if cell[1:] else is_number)(under[k]) for k, cell in cells)
    is_clear = any(cell[1:] for _, cell in cells) or all(cell != "1" for _, cell in cells)
    if not cells:  # dashes say that no column has a unit. A lone one may be a missing sample.
        return len(row.cells) > 1
    return is_clear and are_units and are_above_numbers


def _start_of_rows(rows: list[_Row], delimiter: str, sought: Sought) -> int:
    """In a table whose heading has none of the names sought."""
    usual = collections.Counter(len(row.cells) for row in reversed(rows[-10:])).most_common(1)[0][0]
    start = next((k for k, row in enumerate(rows) if row.is_mostly_values and (len(row.cells) > 1 or usual < 2)), None)
    if start is None:
        start = next((k for k, row in enumerate(rows) if row.values and len(row.cells) == usual), None)
    if start is None:
        start = next(k for k, row in enumerate(rows) if len(row.cells) >= usual)
        return start + bool(sought.names or sought.is_matrix or any(map(_HEADING_WORD.search, rows[start].cells)))
    top = start
    while top and _is_flawed_row(rows[top - 1]):
        top -= 1
    is_below_heading = top and len(rows[top - 1].cells) >= len(rows[start].cells)
    is_like_the_rows = top < start and rows[top].values and len(rows[top].cells) == len(rows[start].cells)
    if is_below_heading or (is_like_the_rows and delimiter != SPACES):  # there it could be the title "Run 3"
        start = top
    return start + (not is_below_heading and _numbers_its_columns(rows[start], rows[start + 1 :], sought))


def _is_flawed_row(row: _Row) -> bool:
    return bool(row.values or (len(row.cells) == 1 and re.match(r"[-+.]?\d", row.cells[0])))


def _named_row(rows: list[_Row], delimiter: str, sought: Sought) -> int | None:
    """The first with the names sought, unless it is a title that mentions them, or rows of data stand above it."""
    for k, row in enumerate(rows):
        is_as_wide = all(len(other.cells) == len(row.cells) for other in rows[k + 1 : k + 2])
        if _has_names(row.cells, sought) and (is_as_wide or delimiter != SPACES):
            below = rows[k + 1 : k + 2]
            if below and _has_names(below[0].cells, sought) and len(below[0].cells) >= len(row.cells):
                continue
            return None if any(len(o.cells) == len(row.cells) and o.is_mostly_values for o in rows[:k]) else k
    return None


def _commented_heading(comments: list[str], width: int, sought: Sought) -> list[str]:
    """As NumPy's savetxt writes one, whose delimiter need not be that of the rows."""
    delimiters = DELIMITERS[:-1] if width > 1 else [NO_DELIMITER]
    readings = (split(line, delimiter) for line in reversed(comments[-_LINES_LOOKED_AT:]) for delimiter in delimiters)
    fitting = [cells for cells in readings if len(cells) == width and not any(map(is_number, cells))]
    return next((cells for cells in fitting if _has_names(cells, sought)), fitting[0] if fitting else [])


class _Parts(NamedTuple):
    """The first lines of a table."""

    above: list[_Row]  # any title, and then the heading
    units: list[str]
    body: list[_Row]
    has_names_sought: bool


def _parts(rows: list[_Row], delimiter: str, sought: Sought) -> _Parts:
    named = _named_row(rows, delimiter, sought)
    start = _start_of_rows(rows, delimiter, sought) if named is None else named + 1
    above, body = rows[:start], rows[start:]
    may_end_in_units = named is None and above[1:] and len(above[-2].cells) >= len(above[-1].cells)
    units: list[str] = []
    if above and body and _is_row_of_units(body[0], body[1:]):
        units = body.pop(0).cells
    elif may_end_in_units and _is_row_of_units(above[-1], body):
        units = above.pop().cells
    return _Parts(above, [unit.strip("-[]()") for unit in units], body, named is not None)


def _reading(
    lines: list[tuple[int, str]], comments: list[tuple[int, str]], delimiter: str, sought: Sought
) -> Layout | None:
    filled = ((number, line) for number, line in lines if not is_blank(line, delimiter) and not is_rule(line))
    rows = [_Row(number, line, split(line, delimiter)) for number, line in filled]
    fewest_cells = 1 if delimiter == NO_DELIMITER else 2
    if all(len(row.cells) < fewest_cells for row in rows):
        return None
    margin = min(len(list(itertools.takewhile(lambda cell: not cell, row.cells))) for row in rows if row.cells)
    above, units, body, is_named = _parts([row._replace(cells=row.cells[margin:]) for row in rows], delimiter, sought)
    heading, width = above[-1].cells if above else [], len(body[0].cells) if body else 0
    if delimiter != NO_DELIMITER and max(width, len(heading) * (is_named or not body)) + margin < 2:
        return None
    is_title = len(heading) == 1 and width > 1 and (" " in heading[0] or heading[0] == "sep=") and not is_named
    if len(heading) == width - 1 and not is_title and all(row.line.startswith('"') for row in body) and heading:
        heading = ["", *heading]  # R gives the names of rows no heading
    fits = len(heading) in (0, width) or not body or is_title or (delimiter != SPACES and len(heading) > width)
    if not is_named and body:
        earlier = [line for number, line in comments if number < body[0].number]
        commented = _commented_heading(earlier, width or 1, sought)
        if is_title or not heading or _has_names(commented, sought):
            heading, fits = commented, True
    headings = list(map(Heading.of, heading, itertools.chain(units, itertools.repeat(""))))
    if not above and len(headings) == 1 and read_unit(headings[0].unit) is None:  # a remark, and no heading
        headings = []
    is_sought = _has_names(heading, sought) or bool(sought.labels and sought.labels <= set(heading))
    return Layout(
        delimiter,
        headings or [Heading()] * max(1, width, *(len(row.cells) for row in body if sought.is_matrix)),
        body[0].number if body else None,
        margin,
        above[-1].line if above and not is_title else "",
        [row.cells for row in body],
        doubt=_doubt_of_points(body, delimiter) or ("" if is_named else _doubt(above, body, bool(headings))),
        merit=(is_sought, *_merit_of_rows(body, delimiter, fits, is_title)),
    )


def _merit_of_rows(body: list[_Row], delimiter: str, fit_the_heading: bool, are_below_title: bool) -> tuple[int, ...]:
    """What speaks for a delimiter, the weightiest first."""
    numeric = max((row.is_mostly_values + bool(row.values) for row in body[:5]), default=0)
    are_words_of_prose = delimiter == SPACES and not numeric and len({len(row.cells) for row in body}) > 1
    return (
        fit_the_heading and not are_words_of_prose,
        numeric,
        not are_below_title,
        not numeric and delimiter not in (SPACES, NO_DELIMITER),
        -(body[0].number if body else 0),
    )


def _doubt_of_points(body: list[_Row], delimiter: str) -> str:
    """Semicolons go with points between thousands. With a decimal comma anywhere, such a column is an error."""
    if delimiter != ";" or any("," in row.line for row in body):
        return ""
    for column in range(min(_CELLS_LOOKED_AT, len(body[0].cells)) if body else 0):
        cells = [(row.number, row.cells[column]) for row in body if row.cells[column:]]
        pointed = [(number, cell) for number, cell in cells if "." in cell]
        if 0 < len(pointed) < len(cells) and all(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell) for _, cell in pointed):
            return f"line {pointed[0][0]}: the point in {pointed[0][1]} is read as marking decimals, not thousands"
    return ""


def _doubt(above: list[_Row], body: list[_Row], has_heading: bool) -> str:
    """Where a row of data could be a heading, or a heading a row."""
    is_one_column = len(above) > 1 and body and all(len(row.cells) == 1 for row in (*above[-2:], body[0]))
    if is_one_column and above[-2].number + 1 == above[-1].number and not re.search("[ =]", above[-2].cells[0]):
        return f"line {above[-1].number}: {above[-1].cells[0][:40]!r} is taken as the heading, below a title"
    if has_heading or len(body) < 2 or body[0].cells != list(map(str, range(len(body[0].cells)))):
        return ""
    if (len(body[0].cells) > 2 and "." in body[1].line) or any(re.search(r"\d\.0(?!\d)", row.line) for row in body[1:]):
        return (
            f"line {body[0].number}: this is taken as a row, but could be how pandas heads unnamed columns\n"
            "  hint: name the columns, or save it with header=False"
        )
    return ""
