"""How a command ends, and what it says on the way."""

import contextlib
import sys
import warnings
from collections.abc import Iterator

from neurodsl.errors import Error
from neurodsl.simulation.ranks import launcher_rank

FAILED, WRONG_CALL, INTERRUPTED = 1, 2, 130


class WrongCall(Error):
    """Arguments that do not go together."""


def complain(text: str) -> None:
    """Every rank meets the same error, and the first one shows it."""
    if launcher_rank() == 0:
        print(text, file=sys.stderr)


def show_warning(text: str) -> None:
    """A warning with a place in a model already says what it is."""
    complain(text if ": warning: " in text.partition("\n")[0] else f"warning: {text}")


@contextlib.contextmanager
def showing_warnings() -> Iterator[set[str]]:
    """Shows each warning once, without its place in Python. Gives those that it has shown."""
    shown: set[str] = set()

    def show(message: Warning | str, *place: object, **more: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            show_warning(str(message))

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield shown
