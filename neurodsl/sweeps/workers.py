"""Threads that take batches of runs in turn. A run releases the GIL, so they use as many cores."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from neurodsl.results.result import Result
from neurodsl.simulation.simulation import Simulation
from neurodsl.support import warning
from neurodsl.support.progress import Bar
from neurodsl.sweeps.grid import Grid, Point

_SECONDS_BETWEEN_LOOKS = 0.1


@dataclass(frozen=True)
class Experiment:
    build: Callable[[Mapping[str, Any]], Simulation]
    run: Callable[[Simulation], Result]
    measure: Callable[[Result], Any]


@dataclass
class Outcomes:
    values: dict[Point, Any] = field(default_factory=dict)
    failures: dict[Point, str] = field(default_factory=dict)
    warnings: dict[Point, list[str]] = field(default_factory=dict)

    def add(self, other: "Outcomes") -> None:
        self.values |= other.values
        self.failures |= other.failures
        self.warnings |= other.warnings


class Workers:
    def __init__(self, grid: Grid, experiment: Experiment, batches: list[list[Point]]) -> None:
        self._grid, self._experiment, self._batches = grid, experiment, batches[::-1]
        self._one_at_a_time, self._is_stopping = threading.Lock(), False
        self._running: dict[int, Simulation] = {}  # by thread
        self.outcomes = Outcomes()
        self.first_error: Exception | None = None

    def run(self, count: int, bar: Bar | None) -> None:
        """Until all is done, or Ctrl-C has stopped each run."""
        threads = [threading.Thread(target=self._work, daemon=True) for _ in range(count)]
        with self._stopping_at_signals():
            for thread in threads:
                thread.start()
            for thread in threads:
                while thread.is_alive():
                    thread.join(_SECONDS_BETWEEN_LOOKS)
                    for sim in list(self._running.values()) if self._is_stopping else ():
                        sim._core.lib.nd_interrupt(sim._core.sim)
                    if bar:
                        bar.show(len(self.outcomes.values) + len(self.outcomes.failures))

    @contextlib.contextmanager
    def _stopping_at_signals(self) -> Iterator[None]:
        """A second signal does not wait, as for a `measure` that never returns."""

        def stop(number: int, frame: object) -> None:
            if self._is_stopping:
                raise KeyboardInterrupt
            self._is_stopping = True

        is_main = threading.current_thread() is threading.main_thread()
        heard = [
            n for n in (signal.SIGINT, signal.SIGTERM) if is_main and signal.getsignal(n) not in (None, signal.SIG_IGN)
        ]
        handlers = {number: signal.signal(number, stop) for number in heard}
        try:
            yield
        except KeyboardInterrupt:
            self._is_stopping = True
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)

    def _points(self) -> Iterator[Point]:
        with contextlib.suppress(IndexError):
            while True:
                yield from self._batches.pop()

    def _work(self) -> None:
        own, network = threading.get_ident(), None
        for point in self._points():
            if self._is_stopping:
                break
            if network != (network := self._grid.network_of(point)):
                self._running.pop(own, None)  # before the next is built, since two might not fit
            with warning.collected() as texts:
                try:
                    self.outcomes.values[point] = self._value_at(point, own)
                except KeyboardInterrupt:
                    self._is_stopping = True
                except Exception as error:
                    self._running.pop(own, None)
                    self.first_error = self.first_error or error
                    self.outcomes.failures[point] = _as_text(error)
            if texts:
                self.outcomes.warnings[point] = texts
        self._running.pop(own, None)

    def _value_at(self, point: Point, own: int) -> Any:
        settings, experiment = self._grid.settings(point), self._experiment
        if sim := self._running.get(own):
            for axis in (axis for axis in self._grid.axes if not axis.shapes_the_network):
                sim[axis.name] = settings[axis.name]
            sim.reset()
        else:
            sim = self._running[own] = experiment.build(settings)
        result = experiment.run(sim)
        with self._one_at_a_time:  # it may draw, or write a file
            return experiment.measure(result)


def _as_text(error: Exception) -> str:
    return str(error) if type(error).__module__.startswith("neurodsl") else f"{type(error).__name__}: {error}"
