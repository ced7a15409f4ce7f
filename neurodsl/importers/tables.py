"""A file as columns with headings, whatever its format. A column is read when it is asked for."""

import abc
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neurodsl.errors import ModelError, suggestion, with_hint
from neurodsl.importers.given import Given, Lines, Numbers
from neurodsl.importers.headings import Heading, Wanted, matching, unit_size
from neurodsl.ir.variables import Column
from neurodsl.support import units
from neurodsl.support.units import Dimension
from neurodsl.support.warning import warn

_MOST_LISTED = 20


class Labels(NamedTuple):
    """A column as text."""

    distinct: list[str]  # in the order of their first rows
    codes: NDArray[np.integer[Any]]  # for each row, which of them it has

    @staticmethod
    def of_codes(texts: Sequence[str], codes: np.ndarray) -> "Labels":
        """From any numbering of the texts, of which some may not occur."""
        used, rows, places = np.unique(codes, return_index=True, return_inverse=True)
        order = np.argsort(rows)
        return Labels([texts[code] for code in used[order]], np.argsort(order)[places])

    def by_row(self) -> list[str]:
        return [self.distinct[code] for code in self.codes]

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))


class Table(abc.ABC):
    def __init__(self, path: Path, headings: list[Heading]) -> None:
        self.path, self.headings = path, headings
        self.lines: Lines | None = None  # of a text file, once it has been read
        self.recording = ""  # its name, if the file is a text result of ours
        self.first_gap: int | None = None  # the line of an empty row that may be a missing sample

    @abc.abstractmethod
    def numbers(self, column: int, blank: float | None = None) -> Numbers:
        """All are finite. An empty cell is an error, unless it stands for `blank`."""

    @abc.abstractmethod
    def labels(self, column: int) -> Labels: ...

    @abc.abstractmethod
    def holds_text(self, column: int) -> bool:
        """To judge by its start."""

    def has_rows(self, count: int) -> bool:
        """Exactly so many, which are few."""
        return len(self.labels(0).codes) == count

    def whole_numbers(self, column: int) -> Numbers:
        """For a column in which 1,500 cannot mean one and a half."""
        return self.numbers(column)

    def load(self, columns: Iterable[int], as_text: Collection[int] = ()) -> None:  # noqa: B027
        """Names all that will be asked for, so that one pass over the file serves. In those `as_text`, 007 is not 7."""

    def array(self, column: int) -> Any:
        """In a file of arrays it may have several axes, and may stay in the file until it is indexed."""
        return self.numbers(column)

    def axes(self, column: int) -> Sequence[str]:
        """The names of an array's axes, where the format has them."""
        return ()

    @property
    def width(self) -> int:
        return len(self.headings)

    @property
    def has_heading(self) -> bool:
        return any(heading.text for heading in self.headings)

    @property
    def has_index(self) -> bool:
        """A first column without a name, as pandas and R write."""
        first = self.headings[0]
        return self.width > 1 and self.has_heading and not (self.recording or first.name or first.unit)

    def title(self, column: int) -> str:
        return self.headings[column].name or f"column {column + 1}"

    def find(self, column: Column, dimension: Dimension | None = None) -> int | None:
        if isinstance(column, int):
            return column if column < self.width else None
        found = matching(self.headings, column, dimension) if column else []
        if len(found) > 1:
            raise ModelError(f"{self.path} has {len(found)} columns called {column}")
        return found[0] if found else None

    def require(self, column: Column, dimension: Dimension | None = None, hint: str = "") -> int:
        found = self.find(column, dimension)
        if found is not None:
            if isinstance(column, int) and self.has_index:
                hint = "choose the columns by name"
                warn(f"the first column of {self.path} has no name, but counts as column 0", hint)
            return found
        if isinstance(column, int):
            raise ModelError(f"{self.path} has no column {column}: it has {self.width}, which count from 0")
        names = [heading.name for heading in self.headings if heading.name]
        listed = f"its columns are {', '.join(names[:_MOST_LISTED])}" if names else "name the columns in its first line"
        hint = "; ".join(filter(None, (listed, hint))) if hint else suggestion(column, names) or listed
        raise ModelError(with_hint(f"{self.path} has no column called {column}", hint))

    def given(self, column: int, wanted: Wanted) -> Given:
        return self.in_unit_of(column, self.numbers(column), wanted)

    def in_unit_of(self, column: int, values: Any, wanted: Wanted) -> Given:
        heading = self.headings[column]
        if wanted.dimension == units.TEMPERATURE and heading.is_in_celsius:
            return Given(values, origin=str(self.path), lines=self.lines, zero=units.in_kelvins("0"))
        return Given(values, unit_size(heading, wanted, self.path), str(self.path), self.lines)

    def error(self, row: int, message: str, hint: str = "") -> ModelError:
        return Given(None, origin=str(self.path), lines=self.lines).error(with_hint(message, hint), row)

    def cell_error(self, row: int, column: int, cell: str, cause: str) -> ModelError:
        what = f"is {cell[:40]!r}, which {cause}" if cell else "is missing"
        return self.error(row, f"{self.title(column)} {what}")
