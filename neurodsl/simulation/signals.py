"""Ctrl-C and SIGTERM during a run."""

import _signal  # type: ignore[import-not-found]  # `signal` without its enums, which outweigh a short run
import threading
from typing import Any

from neurodsl.simulation.core import Core


class StopSignals:
    """From its making until `close`, SIGINT and SIGTERM ask the run to stop at a step boundary."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._handlers: dict[int, Any] = {}
        self.received: int | None = None
        if threading.current_thread() is threading.main_thread():
            for number in (_signal.SIGINT, _signal.SIGTERM):
                if _signal.getsignal(number) not in (None, _signal.SIG_IGN):
                    self._handlers[number] = _signal.signal(number, self._stop)

    def close(self) -> None:
        for number, handler in self._handlers.items():
            _signal.signal(number, handler)

    def _stop(self, number: int, frame: object) -> None:
        self.received = number
        self._core.lib.nd_interrupt(self._core.sim)

    def pass_on(self) -> None:
        """Lets the program's own handler hear of it, once the run has stopped."""
        handler = self._handlers.get(self.received or 0)
        if callable(handler):
            handler(self.received, None)
        raise KeyboardInterrupt
