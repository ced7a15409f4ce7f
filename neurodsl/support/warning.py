"""Warnings that point at the user's own line, and that one rank shows for all."""

import contextlib
import contextvars
import sys
import traceback
import warnings
from collections.abc import Iterator

from neurodsl.errors import ModelWarning, with_hint

_PACKAGE = __name__.partition(".")[0]
_is_quiet = contextvars.ContextVar("is_quiet", default=False)


def warn(message: str, hint: str = "") -> None:
    if _is_quiet.get():
        return
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(sys._getframe()))
    outermost = max(level for level, module in enumerate(modules, 1) if module.partition(".")[0] == _PACKAGE)
    warnings.warn(with_hint(message, hint), ModelWarning, stacklevel=outermost + 1)


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Drops the warnings of `warn`, in this thread alone."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)
