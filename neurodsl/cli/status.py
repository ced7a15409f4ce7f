"""How a command ends."""

import sys

from neurodsl.errors import Error
from neurodsl.simulation.ranks import launcher_rank

FAILED, WRONG_CALL, INTERRUPTED = 1, 2, 130


class WrongCall(Error):
    """Arguments that do not go together."""


def complain(text: str) -> None:
    """Every rank meets the same error, and the first one shows it."""
    if launcher_rank() == 0:
        print(text, file=sys.stderr)


def show_warning(message: Warning | str, *place: object, **more: object) -> None:
    """Stands in for `warnings.showwarning`. A warning with a place in a model already says what it is."""
    text = str(message)
    complain(text if ": warning: " in text.partition("\n")[0] else f"warning: {text}")
