"""Gaussian elimination on a sparse matrix of expressions, written out as straight-line arithmetic.

There is no pivoting, so that all neurons run the same instructions. The matrices are I − γ h J, for which a small
pivot means fast growth, and a kinetic scheme's is never below 1.
"""

from collections.abc import Mapping, Sequence

from neurodsl.algebra.derivatives import difference, product
from neurodsl.ir.expressions import ONE, ZERO, Expr, named, total

Matrix = Mapping[tuple[int, int], Expr]  # by row and column; what is missing is 0


class Factors:
    """The L and U of a matrix. `names` are those of its unknowns."""

    def __init__(self, matrix: Matrix, names: Sequence[str]) -> None:
        self._names = names
        self.pivots: dict[int, Expr] = {}  # in the order of elimination
        self._lower: dict[int, dict[int, Expr]] = {row: {} for row in range(len(names))}
        self._upper: dict[int, dict[int, Expr]] = {}
        rows: dict[int, dict[int, Expr]] = {row: {} for row in range(len(names))}
        for (row, column), entry in matrix.items():
            if entry is not ZERO:
                rows[row][column] = entry
        while rows:
            self._eliminate(
                min(rows, key=lambda k: (len(rows[k]) - 1) * (sum(k in r for r in rows.values()) - 1)), rows
            )

    def _eliminate(self, k: int, rows: dict[int, dict[int, Expr]]) -> None:
        """The caller picks the unknown that fills in least (Markowitz 1957)."""
        upper = self._upper[k] = rows.pop(k)
        pivot = upper.pop(k)
        self.pivots[k] = pivot if pivot is ONE else named(f"pivot_{self._names[k]}", pivot)
        for row, entries in rows.items():
            if k in entries:
                factor = self._lower[row][k] = entries.pop(k) * self._inverse(k)
                for column, entry in upper.items():
                    entries[column] = difference(entries.get(column, ZERO), factor * entry)

    def _inverse(self, k: int) -> Expr:
        return ONE / self.pivots[k]

    def solve(self, right_side: Sequence[Expr], label: str) -> list[Expr]:
        values = dict(enumerate(right_side))
        for k in self.pivots:
            values[k] = difference(values[k], total(product(f, values[j]) for j, f in self._lower[k].items()))
        for k in reversed(self.pivots):
            rest = difference(values[k], total(product(entry, values[j]) for j, entry in self._upper[k].items()))
            value = product(rest, self._inverse(k))
            values[k] = named(f"{label}_{self._names[k]}", value) if value.operands else value
        return list(values.values())
