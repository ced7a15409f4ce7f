"""The rows of an SWC file, also after a spreadsheet or a data frame has saved it."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from neurodsl.errors import ModelError
from neurodsl.importers import dialects
from neurodsl.support.spelling import plain

# The standard's columns in their order, with the headings that programs give them.
_HEADINGS = {
    "id": r"id|n|index|(?:node|point|sample)[_ ]?(?:id|no|number)?",
    "type": r"type|t|label|structure|(?:swc|node)[_ ]?type|structure[_ ]?id\w*",
    **{axis: axis for axis in "xyz"},
    "radius": r"r|radius",
    "parent": r"p|pid|parent(?:[_ ]?(?:id|node|sample))?",
}
_LARGEST = 1e18


def _cells(line: str, is_from_sheet: bool) -> list[str]:
    """An empty cell keeps its place. Tabs may also be doubled to align the columns, though not by a spreadsheet."""
    for delimiter in (";", "|", ",", *["\t"] * is_from_sheet, dialects.SPACES):
        if len(cells := dialects.split(line, delimiter)) >= len(_HEADINGS):
            return [cell.rstrip(",") for cell in cells]
    return re.split(r"[\s,;]+", line.strip())


def _places(heading: list[str]) -> list[int] | None:
    names = [re.sub(r"\s*[\[(].*", "", cell).lower() for cell in heading]
    found = [[k for k, name in enumerate(names) if re.fullmatch(pattern, name)] for pattern in _HEADINGS.values()]
    return [places[0] for places in found] if all(found) else None


def read_rows(path: Path, text: str) -> Iterator[tuple[int, list[float]]]:
    """Each with its line: id, type, x, y, z, radius and parent. A heading with all of these may give another order."""
    places: Sequence[int] | None = None
    has_begun = False
    for number, line in enumerate(text.split("\n"), 1):
        line = plain(line).partition("#")[0]
        if dialects.is_blank(line, dialects.SPACES) or dialects.is_rule(line) or dialects.is_comment(line):
            continue
        cells = _cells(line, is_from_sheet=places is not None or not line.lstrip()[0].isdigit())
        has_begun = has_begun or bool(re.match(r"[-+.]*\d", next(filter(None, cells), "")))
        if not has_begun:
            places = _places(cells) or places
            continue
        values = []
        for name, place in zip(_HEADINGS, places or range(len(_HEADINGS)), strict=True):
            cell = cells[place] if place < len(cells) else ""
            if (value := _number(cell)) is None:
                cause = f"{name} is {cell[:40]!r}" if cell else f"{name} is missing"
                raise ModelError(f"{path}, line {number}: expected seven numbers: {', '.join(_HEADINGS)}; {cause}")
            values.append(value)
        yield number, values


def _number(cell: str) -> float | None:
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return None
    return value if abs(value) < _LARGEST else None
