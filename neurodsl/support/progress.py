"""Signs of life during long work. They appear after a moment, and never in a file or a pipe."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

SECONDS_BEFORE_SHOWING = 0.7
_SECONDS_BETWEEN_LINES = 0.5


def _is_watched() -> bool:
    return bool(sys.stderr and sys.stderr.isatty()) and threading.current_thread() is threading.main_thread()


def _console() -> Any:
    from rich.console import Console

    return Console(stderr=True)


@contextlib.contextmanager
def waiting(what: str) -> Iterator[None]:
    """A spinner with the time so far, for work of unknown length. A thread turns it, since C may be running."""
    if not _is_watched():
        yield
        return
    started, is_done = time.perf_counter(), threading.Event()

    def turn() -> None:
        if not is_done.wait(SECONDS_BEFORE_SHOWING):
            from rich.text import Text

            with _console().status(Text(what)) as status:
                while not is_done.wait(_SECONDS_BETWEEN_LINES):
                    status.update(Text(f"{what}, {time.perf_counter() - started:.0f} s"))

    spinner = threading.Thread(target=turn, daemon=True)
    spinner.start()
    try:
        yield
    finally:
        is_done.set()
        spinner.join()


class Bar:
    """With `in_notebooks`, Jupyter gets a line that counts."""

    def __init__(self, what: str, total: int, started: float, in_notebooks: bool = False) -> None:
        self._what, self._total, self._next = what, total, started + SECONDS_BEFORE_SHOWING
        self._is_in_notebook = in_notebooks and type(sys.stdout).__module__.startswith("ipykernel")
        self._bar: Any = None
        self._line = ""

    def show(self, done: int) -> None:
        if time.perf_counter() < self._next:
            return
        if self._is_in_notebook:
            self._line, self._next = (
                f"{self._what}: {done:,} of {self._total:,}",
                time.perf_counter() + _SECONDS_BETWEEN_LINES,
            )
            print(f"\r{self._line}", end="", flush=True)
        elif _is_watched():
            if self._bar is None:
                from rich import markup, progress

                self._bar = progress.Progress(console=_console(), transient=True, auto_refresh=False)
                self._bar.add_task(markup.escape(self._what), total=self._total)
                self._bar.start()
            self._bar.update(self._bar.task_ids[0], completed=done, refresh=True)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
        if self._line:
            print(f"\r{' ' * len(self._line)}\r", end="", flush=True)
