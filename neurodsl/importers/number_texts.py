"""Numbers as people and spreadsheets spell them: 1,5 and 1 234.5, −4, 1.0D-3 and TRUE."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from neurodsl.importers.given import Numbers
from neurodsl.importers.tables import Labels
from neurodsl.support.spelling import plain

SPREADSHEET_ERROR = r"#(?:N/A|N/D|NV|NA|Н/Д|(?:[^\W\da-z_]|[¡¿/0]){3,12}[!?])"
_MISSING = rf"|--|[-?.]|[-+]?(?:NaN|nan|NAN|[iI]nf|INF|Infinity)|NA|na|N/A|n/a|<NA>|null|NULL|None|{SPREADSHEET_ERROR}"
_NUMBER = r"[-+]?(?:\d+(?:[.,']\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_VALUE = re.compile(rf"{_NUMBER}|{_MISSING}|(?i:true|false)")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TRUTHS = {"true": "1", "false": "0"}


def is_value(cell: str) -> bool:
    """A number, or the mark of a missing one."""
    return bool(_VALUE.fullmatch(plain(cell[:400])))


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(_NUMBER, plain(cell[:400])))


class UnreadableCell(Exception):
    def __init__(self, code: int, cause: str) -> None:
        self.code, self.cause = code, cause


def _grouped(mark: str, decimals: str = "") -> re.Pattern[str]:
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+" + (rf"(?:[{decimals}]\d*)?" if decimals else ""))


def _could_be_thousands(cells: Iterable[str], mark: str) -> int | None:
    """The first cell with this mark, if all that have it look like 1,234."""
    marked = [(code, cell) for code, cell in enumerate(cells) if mark in cell]
    is_doubtful = all(re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}", cell) for _, cell in marked)
    return marked[0][0] if marked and is_doubtful else None


@dataclass
class Spelling:
    """What the rest of a file says about its numbers. Semicolons between columns go with decimal commas."""

    may_have_decimal_commas: bool = False
    may_group_by_points: bool = False  # if it also has a comma somewhere

    is_whole: bool = False  # whether the column cannot have fractions
    unit: str = ""  # which follows each number of the column

    def check_points(self, labels: Labels) -> None:
        if (code := _could_be_thousands(labels.distinct, ".")) is not None:
            raise UnreadableCell(code, "has a point that could mark decimals or thousands")


def _bare(cell: str, unit: str) -> str:
    """Without a comment, quotes, the unit, and the spaces or apostrophes that group digits."""
    cell = plain(cell[:400] if cell.startswith("#") else cell.partition("#")[0][:400]).strip("\"' \t")
    cell = cell.removesuffix(unit).rstrip()
    cell = re.sub("[ ']", "", cell) if _grouped(" '", ".,").fullmatch(cell) else cell
    return _TRUTHS.get(cell.lower()) or re.sub(r"(?<=[\d.])[dD](?=[-+]\d+$)", "e", cell)


def _with_decimal_points(cells: list[str], spelling: Spelling) -> list[str]:
    for thousands, decimals in (",.", ".,"):
        grouped = _grouped(thousands, decimals)
        marked = [cell for cell in cells if thousands in cell and grouped.fullmatch(cell)]
        is_no_fraction = spelling.is_whole and any(not cell.endswith("000") for cell in marked)
        if is_no_fraction or any(cell.count(thousands) > 1 or decimals in cell for cell in marked):
            for code, cell in enumerate(cells):
                if thousands in cell and not grouped.fullmatch(cell):
                    raise UnreadableCell(code, f"does not fit the column's {thousands!r} between thousands")
            return [cell.replace(thousands, "").replace(",", ".") for cell in cells]
    with_comma = next((code for code, cell in enumerate(cells) if "," in cell and is_number(cell)), None)
    if with_comma is None:
        if spelling.may_group_by_points:
            spelling.check_points(Labels(cells, np.empty(0, int)))
        return cells
    if not spelling.may_have_decimal_commas and _could_be_thousands(cells, ",") is not None:
        raise UnreadableCell(with_comma, "has a comma that could mark decimals or thousands")
    if any("." in cell and is_number(cell) for cell in cells):
        raise UnreadableCell(with_comma, "has a comma, while the column has decimal points")
    return [cell.replace(",", ".") for cell in cells]


def spelled_numbers(labels: Labels, spelling: Spelling, blank: float | None) -> Numbers:
    """The column as a whole decides what a comma means."""
    cells = [cell if _PLAIN.fullmatch(cell) else _bare(cell, spelling.unit) for cell in labels.distinct]
    values = np.empty(len(cells))
    for code, cell in enumerate(_with_decimal_points(cells, spelling)):
        if not cell and blank is not None:
            values[code] = blank
        elif _PLAIN.fullmatch(cell) or cell.isdecimal():
            values[code] = float(cell)
        else:
            raise UnreadableCell(code, "is not a number")
    return np.take(values, labels.codes)
