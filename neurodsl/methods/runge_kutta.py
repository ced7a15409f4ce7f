"""The explicit Runge–Kutta methods, as data.

With rows a and weights b, stage j takes the slope k_j = f(t + c_j dt, x + dt Σ_m a_jm k_m), where c_j is the
sum of row j. The step is then x + dt Σ_j b_j k_j.
"""

from fractions import Fraction
from typing import NamedTuple


class Tableau(NamedTuple):
    rows: tuple[tuple[Fraction, ...], ...]
    weights: tuple[Fraction, ...]
    order: int


def _tableau(rows: list[str], weights: str, order: int) -> Tableau:
    *parsed, last = (tuple(map(Fraction, row.split())) for row in [*rows, weights])
    return Tableau(tuple(parsed), last, order)


TABLEAUX = {
    "euler": _tableau([""], "1", order=1),
    "midpoint": _tableau(["", "1/2"], "0 1", order=2),
    "heun": _tableau(["", "1"], "1/2 1/2", order=2),
    "rk4": _tableau(["", "1/2", "0 1/2", "0 0 1"], "1/6 1/3 1/3 1/6", order=4),
}
