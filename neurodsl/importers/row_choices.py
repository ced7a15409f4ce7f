"""The rows of a table that have certain words in a column, as a table."""

from collections.abc import Collection, Iterable

import numpy as np

from neurodsl.errors import ModelError, suggestion, with_hint
from neurodsl.importers.given import Lines, Numbers
from neurodsl.importers.tables import Labels, Table
from neurodsl.ir.model import RowChoice


class _SomeLines:
    def __init__(self, lines: Lines, rows: np.ndarray) -> None:
        self._lines, self._rows = lines, rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, row: int) -> int:
        return self._lines[int(self._rows[row])]


class ChosenRows(Table):
    def __init__(self, table: Table, choice: RowChoice) -> None:
        super().__init__(table.path, table.headings)
        self._table, self._choice, self.column = table, choice, table.require(choice.column)
        self._rows: np.ndarray | None = None

    def load(self, columns: Iterable[int], as_text: Collection[int] = ()) -> None:
        self._table.load([*columns, self.column], [*as_text, self.column])

    def _chosen(self) -> np.ndarray:
        if self._rows is None:
            labels, words = self._table.labels(self.column), self._choice.words
            for word in (word for word in words if word not in labels.distinct):
                hint = suggestion(word, labels.distinct[:1000]) or f"it has {', '.join(labels.distinct[:12])}"
                raise ModelError(with_hint(f"no row of {self.path} has {word!r} in {self.title(self.column)}", hint))
            is_chosen = np.array([(label in words) == self._choice.are_wanted for label in labels.distinct], bool)
            self._rows = np.flatnonzero(is_chosen[labels.codes])
            self.lines = _SomeLines(self._table.lines, self._rows) if self._table.lines else None
        return self._rows

    def numbers(self, column: int, blank: float | None = None) -> Numbers:
        return np.take(self._table.numbers(column, blank), self._chosen())

    def whole_numbers(self, column: int) -> Numbers:
        return np.take(self._table.whole_numbers(column), self._chosen())

    def labels(self, column: int) -> Labels:
        labels = self._table.labels(column)
        return Labels.of_codes(labels.distinct, labels.codes[self._chosen()])

    def holds_text(self, column: int) -> bool:
        return self._table.holds_text(column)
