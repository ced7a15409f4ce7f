"""One run: in slices, between which it shows progress, streams to disk and hears Ctrl-C."""

import _signal  # type: ignore[import-not-found]  # `signal` without its enums, which outweigh a short run
import functools
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from neurodsl.errors import Error, SimulationError, with_hint
from neurodsl.importers.given import Numbers
from neurodsl.results.recordings import Axes, Provenance, Result, Spikes, Trace
from neurodsl.simulation.core import Core
from neurodsl.simulation.inputs import Inputs
from neurodsl.simulation.ranks import Team
from neurodsl.support import files

if TYPE_CHECKING:
    from neurodsl.results.netcdf import ResultFile

_SLICE_SECONDS = 0.1
_SECONDS_BEFORE_PROGRESS = 0.7
_STREAMED_BYTES = 2**23
_STREAMED_STEPS = 2**12
_WORTH_CHECKING_BYTES = 10**8


class Recorders:
    """The model's `record` lines, and the arrays into which C writes."""

    def __init__(self, core: Core) -> None:
        self._core, lib, manifest = core, core.lib, core.manifest
        self.spikes: list[tuple[int, str, range]] = []
        self.traces: list[tuple[int, str, int, Axes, str, int]] = []
        for number, recorder in enumerate(manifest.recorders):
            chosen = lib.nd_recorded_range(core.sim, number)
            indices = range(chosen.first, chosen.first + chosen.count * chosen.stride, chosen.stride)
            if recorder.variable is None:
                self.spikes.append((number, recorder.name, indices))
                continue
            dimension = manifest.variables[recorder.variable].dimension
            axes = Axes("synapse" if manifest.block(recorder.block).pre else "neuron", indices, (len(indices),))
            if manifest.block(recorder.block).is_grid and len(indices) == core.block_size(recorder.block):
                axes = Axes("grid", indices, core.neuron_shape(recorder.block))
            if table := manifest.table(recorder.block, recorder.name):
                sites = tuple(map(round, core.tables[table.number].read()[:, 0]))
                axes = Axes("neuron", indices, (len(indices), len(sites)), sites)
            interval = lib.nd_recorded_interval(core.sim, number)
            self.traces.append((number, recorder.name, interval, axes, dimension.symbol, dimension.plain_factor))
        self.names = [recorder.name for recorder in manifest.recorders]
        self._in_order = dict.fromkeys(self.names)
        self.bytes_per_step = sum(8 * int(np.prod(axes.shape)) / interval for _, _, interval, axes, _, _ in self.traces)
        self.pointers = core.ffi.new("double *[]", max(1, len(self.names)))
        self._stamps, self._neurons = core.ffi.new("int64_t **"), core.ffi.new("int32_t **")

    def allocate(self, first: int, stop: int) -> list[Numbers]:
        needed = self.bytes_per_step * (stop - first)
        available = self._core.lib.nd_available_memory() if needed > _WORTH_CHECKING_BYTES else needed
        try:
            if needed > available:
                raise MemoryError
            return [
                np.zeros((_samples(first, stop, interval), *axes.shape)) for _, _, interval, axes, _, _ in self.traces
            ]
        except (MemoryError, ValueError):
            message = f"the recording needs {needed / 1e9:.1f} GB of memory, but {available / 1e9:.1f} GB is available"
            raise SimulationError(
                with_hint(message, "stream it to a .nc file with `out`, or record less or less often")
            ) from None

    def aim(self, buffers: list[Numbers], first: int, now: int) -> None:
        for (number, _, interval, _, _, _), buffer in zip(self.traces, buffers, strict=True):
            self.pointers[number] = self._core.pointer(buffer[_samples(first, now, interval) :])

    def collect(self, buffers: list[Numbers], first: int, stop: int) -> dict[str, Spikes | Trace]:
        core = self._core
        found: dict[str, Any] = self._in_order.copy()
        for number, name, neurons in self.spikes:
            count, buffer = core.lib.nd_take_spikes(core.sim, number, self._stamps, self._neurons), core.ffi.buffer
            stamps, indices = buffer(self._stamps[0], 8 * count)[:], buffer(self._neurons[0], 4 * count)[:]
            found[name] = Spikes(functools.partial(_spike_columns, stamps, indices, *core.clock), neurons, count)
        if not buffers:
            return found
        for (_, name, interval, axes, unit, factor), buffer in zip(self.traces, buffers, strict=True):
            values = buffer[: _samples(first, stop, interval)]
            if factor != 1:
                values *= factor
            steps = range(first + -first % interval, stop, interval)
            found[name] = Trace(functools.partial(_times, steps, *core.clock), values, unit, axes)
        return found


def _samples(first: int, stop: int, interval: int) -> int:
    return (-first // interval) - (-stop // interval)


def _times(steps: range, scale: float, divisor: float) -> Numbers:
    return np.arange(steps.start, steps.stop, steps.step) * scale / divisor


def _spike_columns(stamps: bytes, neurons: bytes, scale: float, divisor: float) -> tuple[Any, Any]:
    return np.frombuffer(stamps, np.int64) * scale / divisor, np.frombuffer(neurons, np.int32).astype(np.int64)


class _Signals:
    """While it is entered, SIGINT and SIGTERM ask the run to stop at a step boundary."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._handlers: dict[int, Any] = {}
        self.received: int | None = None

    def __enter__(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in (_signal.SIGINT, _signal.SIGTERM):
                if _signal.getsignal(number) not in (None, _signal.SIG_IGN):
                    self._handlers[number] = _signal.signal(number, self._stop)

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._handlers.items():
            _signal.signal(number, handler)

    def _stop(self, number: int, frame: object) -> None:
        self.received = number
        self._core.lib.nd_interrupt(self._core.sim)

    def pass_on(self) -> None:
        handler = self._handlers.get(self.received or 0)
        if callable(handler):
            handler(self.received, None)
        raise KeyboardInterrupt


class Run:
    """After `go`, even one that raised, `result` holds what was recorded and `written` says where it went."""

    def __init__(self, core: Core, team: Team, recorders: Recorders, inputs: Inputs, provenance: Provenance) -> None:
        self._core, self._team, self._recorders, self._inputs, self._provenance = (
            core,
            team,
            recorders,
            inputs,
            provenance,
        )
        self._first = self._last = core.step
        self._started = time.perf_counter()
        self._bar: Any = None
        self._failure: Error | None = None
        self._interrupted = False
        self._fed = 0  # the step up to which C has the inputs
        self.result: Result | None = None
        self.written: Path | None = None

    def go(self, steps: int, out: Path | None) -> None:
        self._last = self._first + steps
        signals = _Signals(self._core)
        with signals:
            try:
                if out is None:
                    self._in_memory()
                else:
                    self._to_disk(out)
            finally:
                if self._bar:
                    self._bar.stop()
        if self._failure:
            raise self._failure
        if self._interrupted or (
            signals.received and self._team.size == 1 and self._core.lib.nd_take_interrupt(self._core.sim)
        ):
            signals.pass_on()

    def _finished(self, recordings: dict[str, Spikes | Trace]) -> Result:
        core = self._core
        times = (core.time_of(self._first), core.time_of(core.step), time.perf_counter() - self._started)
        return Result(recordings, *times, self._provenance, core.step == self._last and not self._failure)

    def _in_memory(self) -> None:
        self.result = self._finished(self._advance(self._last))

    def _to_disk(self, out: Path) -> None:
        from neurodsl.results.text import is_netcdf

        team = self._team
        if not is_netcdf(out):
            team.on_first(lambda: files.check_writable(out, is_folder=True))
            result = self.result = self._finished(self._advance(self._last))
            path = team.from_first(out if result._complete else files.place_for_partial(out))
            team.on_first(lambda: result.save(path))
            self.written = path
            return
        from neurodsl.results import netcdf

        layout = self._advance(self._first)
        file = team.on_first(lambda: netcdf.ResultFile(out, self._provenance, layout))
        try:
            self._stream(file)
            summary = self._finished({})
            path = team.from_first(out if summary._complete else files.place_for_partial(out))
            team.on_first(lambda: file.finish(summary, path) if file else None)
        finally:
            if file:
                file.discard()
        self.written = path
        self.result = team.together(lambda: netcdf.read_result(path))
        self.result.elapsed = time.perf_counter() - self._started

    def _stream(self, file: "ResultFile | None") -> None:
        core = self._core
        steps = max(1, min(_STREAMED_STEPS, int(_STREAMED_BYTES / max(1, self._recorders.bytes_per_step))))

        def append(recordings: dict[str, Spikes | Trace]) -> None:
            for name, recording in recordings.items():
                if file:
                    file.append(name, recording)

        while core.step < self._last and not self._failure and not self._interrupted:
            self._team.on_first(
                functools.partial(append, self._advance(min(self._last, core.step + steps), one_slice=True))
            )

    def _advance(self, stop: int, one_slice: bool = False) -> dict[str, Spikes | Trace]:
        core, recorders, inputs, lib = self._core, self._recorders, self._inputs, self._core.lib
        first = now = core.step
        buffers = self._team.together(lambda: recorders.allocate(first, stop)) if recorders.traces else []
        while now < stop and not self._interrupted and not self._failure:
            try:
                if inputs.are_required and now >= self._fed:
                    self._fed = min(self._last, now + inputs.steps_at_a_time)
                    self._team.together(functools.partial(inputs.feed, now, self._fed - now))
                if buffers:
                    recorders.aim(buffers, first, now)
                core.call(
                    lib.nd_run,
                    min(stop, self._fed if inputs.are_required else stop) - now,
                    _SLICE_SECONDS,
                    recorders.pointers,
                )
            except Error as error:
                self._failure = error
            now = core.step
            self._interrupted = lib.nd_take_interrupt(core.sim)
            if now < self._last:
                self._show_progress(now)
            if one_slice:
                break
        return recorders.collect(buffers, first, now)

    def _show_progress(self, now: int) -> None:
        if self._bar is None:
            slow = time.perf_counter() - self._started > _SECONDS_BEFORE_PROGRESS
            if not slow or self._team.rank or not (sys.stderr and sys.stderr.isatty()):
                return
            from rich.console import Console
            from rich.progress import Progress

            self._bar = Progress(console=Console(stderr=True), transient=True, auto_refresh=False)
            self._bar.add_task(self._provenance.name, total=self._last - self._first)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=now - self._first, refresh=True)
