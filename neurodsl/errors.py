"""The exceptions that users catch."""

from collections.abc import Iterable


class Error(Exception):
    """The base class of neurodsl's errors. Catch it to catch them all."""


class ModelError(Error):
    """A model, or a data file that it reads, has a mistake.

    Attributes:
        line: The line of the first mistake, counted from 1. It is None if the mistake has no place in the model's text.
        column: The column of that mistake, counted from 1, or None.
    """

    def __init__(self, message: str, line: int | None = None, column: int | None = None) -> None:
        super().__init__(message)
        self.line = line
        self.column = column


class BuildError(Error):
    """A model could not be built.

    Typical causes are a wrong option, a missing or failing C compiler, a cache that cannot be written, and too little
    memory.
    """


class SimulationError(Error):
    """A run failed, or a simulation or a result was asked for something that it cannot do.

    Typical causes are a wrong name or value, a numerical blow-up, and a file that cannot be read or written. The error
    for an unknown name is also a `KeyError`.
    """


class UnknownNameError(SimulationError, KeyError):
    """Also a KeyError, as callers of `[]` expect."""

    __str__ = Exception.__str__


class ModelWarning(UserWarning):
    """A model or a run is accepted, but is probably not what you meant.

    Filter these warnings with Python's `warnings` module. Under MPI, only rank 0 issues them.
    """


def suggestion(name: str, known: Iterable[str]) -> str:
    """ "did you mean …?" for the known name closest to `name`, or "" if none is close."""
    close = closest(name, known)
    return f"did you mean {close}?" if close else ""


def closest(name: str, known: Iterable[str]) -> str:
    """The known name that `name` is a slip for, or ""."""
    distances = ((_distance(name, candidate), candidate) for candidate in set(known) - {name})
    return min(((distance, other) for distance, other in distances if distance is not None), default=(0, ""))[1]


def skeleton(name: str) -> str:
    """What is the same in names that differ only by case and underscores."""
    return name.lower().replace("_", "")


def _distance(typed: str, known: str) -> float | None:
    """None if nobody would type the one for the other. A shared `block.` makes two names no more alike."""
    while "." in typed and "." in known and typed.partition(".")[0] == known.partition(".")[0]:
        typed, known = typed.partition(".")[2], known.partition(".")[2]
    if "." in typed and "." in known and typed.rpartition(".")[2] == known.rpartition(".")[2]:
        typed, known = typed.rpartition(".")[0], known.rpartition(".")[0]
    a, b = skeleton(typed), skeleton(known)
    if a == b:
        return 0 if typed.lower() == known.lower() else 0.5
    short, long = sorted((a, b), key=len)
    allowed = 0 if len(long) < 3 else 1 if len(long) < 7 else 2
    if len(long) == 3 == len(short) and sorted(a) != sorted(b):
        allowed = 0  # E_Na and E_Ca are two things
    if (edits := _edits(a, b, allowed)) <= allowed:
        return edits
    is_cut_short = len(a) >= 4 and b.startswith(a)
    lacks_a_part = known.endswith(f".{typed}") or (len(a) >= 3 and known.lower().startswith(f"{typed.lower()}_"))
    return 3 + len(b) / 100 if is_cut_short or lacks_a_part else None


def _edits(a: str, b: str, most: int) -> int:
    """How many letters must be added, dropped, changed or swapped. Any number above `most` means too many."""
    same = next((k for k, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
    a, b = a[same:], b[same:]
    if not a or not b:
        return len(a + b)
    if most == 0 or abs(len(a) - len(b)) > most:
        return most + 1
    rests = [(a[1:], b), (a, b[1:]), (a[1:], b[1:]), *([(a[2:], b[2:])] if a[:2] == b[1::-1] else [])]
    return 1 + min(_edits(x, y, most - 1) for x, y in rests)


def with_hint(message: str, hint: str) -> str:
    return f"{message}\n  hint: {hint}" if hint else message
