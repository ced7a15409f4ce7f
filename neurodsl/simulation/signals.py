"""Ctrl-C and SIGTERM during a run or a build."""

import _signal  # type: ignore[import-not-found]  # `signal` without its enums, which outweigh a short run
import contextlib
import os
import threading
from collections.abc import Iterator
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
            if _signal.getsignal(_signal.SIGUSR1) is _signal.default_int_handler:  # as the command line sets it
                self._handlers[_signal.SIGUSR1] = _signal.signal(_signal.SIGUSR1, self._stop)

    @contextlib.contextmanager
    def reaching_c(self) -> Iterator[None]:
        """Python's handlers wait until C returns. For one long call, a thread hears the signals through a pipe."""
        if not self._handlers:
            yield
            return
        reader, writer = os.pipe()
        os.set_blocking(writer, False)
        before = _signal.set_wakeup_fd(writer)

        def listen() -> None:
            while (number := os.read(reader, 1)) != b"\0":
                if number[0] in self._handlers:
                    self._core.lib.nd_interrupt(self._core.sim)
                with contextlib.suppress(OSError):
                    os.write(before, number)  # an event loop may be waiting for it

        listener = threading.Thread(target=listen, daemon=True)
        try:
            listener.start()
            yield
        finally:
            _signal.set_wakeup_fd(before)
            os.write(writer, b"\0")
            listener.join()
            os.close(reader)
            os.close(writer)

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
