"""The exceptions that users catch."""

import difflib
from collections.abc import Iterable


class Error(Exception):
    """Base of every error that neurodsl raises on purpose."""


class ModelError(Error):
    """A wrong model, or wrong data for it. `line` and `column` count from 1 and give the first mistake."""

    def __init__(self, message: str, line: int | None = None, column: int | None = None) -> None:
        super().__init__(message)
        self.line = line
        self.column = column


class BuildError(Error):
    """The model could not be compiled, loaded or given its memory."""


class SimulationError(Error):
    """A run failed, or a simulation or a result was asked for something that it cannot do."""


class UnknownNameError(SimulationError, KeyError):
    """Also a KeyError, as callers of `[]` expect."""

    __str__ = Exception.__str__


class ModelWarning(UserWarning):
    """A model or a run that is accepted, but is probably not what was meant."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """ "did you mean …?" for the known name closest to `name`, or "" if none is close."""
    by_lower_case = {candidate.lower(): candidate for candidate in sorted(known) if candidate != name}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.6)
    return f"did you mean {by_lower_case[close[0]]}?" if close else ""


def with_hint(message: str, hint: str) -> str:
    return f"{message}\n  hint: {hint}" if hint else message
