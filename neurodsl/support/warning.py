"""Warnings that point at the user's own line, and that one rank shows for all."""

import contextlib
import contextvars
import sys
import traceback
import warnings
from collections.abc import Iterator

from neurodsl.errors import ModelWarning, with_hint

_PACKAGE = __name__.partition(".")[0]
_collector = contextvars.ContextVar[list[str] | None]("collector", default=None)


def warn(message: str, hint: str = "") -> None:
    if (texts := _collector.get()) is not None:
        texts.append(with_hint(message, hint))
        return
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(sys._getframe()))
    outermost = max(level for level, module in enumerate(modules, 1) if module.partition(".")[0] == _PACKAGE)
    warnings.warn(with_hint(message, hint), ModelWarning, stacklevel=outermost + 1)


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """Gives the warnings of `warn` in place of showing them, in this thread alone."""
    texts: list[str] = []
    token = _collector.set(texts)
    try:
        yield texts
    finally:
        _collector.reset(token)


def quiet() -> contextlib.AbstractContextManager[object]:
    return collected()
