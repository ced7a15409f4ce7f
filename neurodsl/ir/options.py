"""What a model is compiled for."""

import enum
import numbers
from collections.abc import Iterable
from typing import TypeVar

from neurodsl.errors import BuildError, Error, suggestion, with_hint

E = TypeVar("E", bound=enum.StrEnum)

MOST_SEED = 2**64 - 1
MOST_THREADS = 4096


class Target(enum.StrEnum):
    C = "c"
    OPENMP = "openmp"
    MPI = "mpi"
    CUDA = "cuda"

    @property
    def has_threads(self) -> bool:
        return self in (Target.OPENMP, Target.MPI)


class Precision(enum.StrEnum):
    DOUBLE = "double"
    SINGLE = "single"


def check_choice(what: str, value: object, choices: Iterable[str]) -> None:
    names = list(map(str, choices))
    if value not in names:
        hint = suggestion(str(value), names) or f"choose from {', '.join(names)}"
        raise BuildError(with_hint(f"there is no {what} called {value!r}", hint))


def whole_option(name: str, value: object, low: int, high: int, error: type[Error] = BuildError) -> int | None:
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high
    ):
        raise error(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return None if value is None else int(value)


def chosen(kind: type[E], value: str | None) -> E | None:
    """The target or precision that a user named, if any."""
    if not value:
        return None
    check_choice(kind.__name__.lower(), value, kind)
    return kind(value)
