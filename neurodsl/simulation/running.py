"""The one way to run: in slices, between which a run shows progress, streams to disk and hears Ctrl-C."""

import functools
import math
import time
from pathlib import Path
from typing import TYPE_CHECKING

from neurodsl.errors import Error, SimulationError
from neurodsl.results.recordings import Bookmark, Provenance, Spikes, Trace
from neurodsl.results.result import Result, is_csv, is_netcdf
from neurodsl.simulation.checkpointing import Checkpointing, Progress
from neurodsl.simulation.core import Core
from neurodsl.simulation.inputs import Inputs
from neurodsl.simulation.ranks import Communicator
from neurodsl.simulation.recorders import Recorders
from neurodsl.simulation.signals import StopSignals
from neurodsl.support import files
from neurodsl.support.progress import Bar
from neurodsl.support.warning import warn

if TYPE_CHECKING:
    from neurodsl.results.streams import Stream

MOST_STEPS = 2**40
_SLICE_SECONDS = 0.1
_MOMENT_SECONDS = 0.002
_STREAMED_BYTES = 2**23
_STREAMED_STEPS = 2**12


class Runner:
    """Runs one simulation. A closed loop calls it many thousand times a second, so a run sets up only what it needs."""

    def __init__(self, core: Core, ranks: Communicator, inputs: Inputs) -> None:
        self._core, self._ranks, self._inputs, self._recorders = core, ranks, inputs, Recorders(core)
        self._has_guards = core.lib.nd_has_guards()
        self._may_stop = core.manifest.stops
        self._seconds_per_step = math.inf  # in the last run
        self._signals: StopSignals | None = None
        self._bar: Bar | None = None
        self._failure: BaseException | None = None
        self._interrupted = False
        self._checkpointing: Checkpointing | None = None
        self._bookmark: Bookmark | None = None
        self.options: dict[str, str] = {}
        self.resumed: Progress | None = None  # from a restored checkpoint or an interrupted run, until the next
        self.partial_result: Result | None = None  # what a run that raised had recorded
        self.written: Path | None = None  # where the last run's recording went

    def run(self, steps: int, provenance: Provenance, out: Path | None, checkpointing: Checkpointing | None) -> Result:
        resumed, self.resumed, self._checkpointing, self._bookmark = self.resumed, None, checkpointing, None
        self._first = self._now = self._inputs_until = self._core.step
        self._last, self._provenance, self._started = self._first + steps, provenance, time.perf_counter()
        self.partial_result = self.written = self._failure = None
        self._interrupted = False
        if self._last > MOST_STEPS:
            raise SimulationError(f"a simulation has at most 2^40 steps, and this run would end at {self._last}")
        if self._may_stop:
            self._core.lib.nd_begin_run(self._core.sim)
        # Setting signal handlers takes longer than a run of a few steps, which is over before anyone waits for it.
        if out or checkpointing or self._ranks.size > 1 or not steps * self._seconds_per_step < _MOMENT_SECONDS:
            self._signals = StopSignals(self._core)
        try:
            result = self._to_disk(out, resumed) if out else self._result(self._advance(self._last))
            if checkpointing and not self._failure:
                self.partial_result = result  # kept even if the checkpoint cannot be written
                progress = (
                    Progress(self._last, self._bookmark, self.options) if checkpointing.interval or resumed else None
                )
                checkpointing.save(progress)
                self.resumed = progress if self._now < self._last else None
        finally:
            signals, self._signals, self._checkpointing = self._signals, None, None
            if signals:
                signals.close()
            if self._bar:
                self._bar.close()
                self._bar = None
        self._seconds_per_step = result.elapsed / (self._now - self._first) if self._now > self._first else math.inf
        self.partial_result = result
        if self._failure:
            failure, self._failure = self._failure, None
            raise failure
        if signals and (self._interrupted or self._was_signalled_at_the_end(signals)):
            signals.pass_on()
        self.partial_result = None
        return result

    def _was_signalled_at_the_end(self, signals: StopSignals) -> bool:
        """Ranks could not agree on that without one more meeting, so they let it stop their next run."""
        return bool(signals.received and self._ranks.size == 1 and self._core.lib.nd_take_interrupt(self._core.sim))

    def _result(self, recordings: dict[str, Spikes | Trace]) -> Result:
        (scale, divisor), elapsed = self._core.clock, time.perf_counter() - self._started
        start, stop, complete = self._first * scale / divisor, self._now * scale / divisor, self._now == self._last
        return Result(recordings, start, stop, elapsed, self._provenance, complete and not self._failure)

    def _advance(self, stop: int, one_slice: bool = False) -> dict[str, Spikes | Trace]:
        """Runs up to the step `stop`, unless the run fails or is interrupted, and gives what was recorded."""
        core, recorders, first = self._core, self._recorders, self._now
        buffers = self._ranks.together(recorders.allocate, first, stop) if recorders.traces else []
        while self._now < min(stop, self._last) and not self._interrupted and not self._failure:
            try:
                until = min(stop, self._supply_inputs()) if self._inputs.are_required else stop
                until = min(until, self._next_checkpoint()) if self._checkpointing else until
                if self._now > first:
                    recorders.aim(buffers, first, self._now)
                try:
                    core.call(core.lib.nd_run, until - self._now, _SLICE_SECONDS, recorders.pointers)
                finally:
                    for text in core.take_warnings() if self._has_guards else ():
                        self._ranks.apart(warn, text)
            except BaseException as error:
                if self._ranks.size > 1 and not isinstance(error, Error):
                    raise  # the other ranks know nothing of it, so this one cannot go on with them
                self._failure = error
            self._now = core.step
            if self._may_stop and core.lib.nd_has_stopped(core.sim):
                self._last = self._now
            if self._signals:
                self._interrupted = core.lib.nd_take_interrupt(core.sim)
            if self._now < self._last:
                self._signals = self._signals or StopSignals(core)
                self._show_progress()
            if one_slice:
                break
            if self._checkpointing:
                self._save_if_due(None)
        return recorders.collect(buffers, first, self._now)

    def _next_checkpoint(self) -> int:
        interval = self._checkpointing.interval if self._checkpointing else None
        return self._now + interval - self._now % interval if interval else self._last

    def _save_if_due(self, stream: "Stream | None") -> None:
        """If it cannot be written, the run ends, and keeps its recording."""
        saving, has_ended = self._checkpointing, self._now >= self._last or self._failure or self._interrupted
        if saving and saving.interval and not self._now % saving.interval and not has_ended:
            mark = self._ranks.on_root(lambda: stream.bookmark(self._core.time_of(self._now)) if stream else None)
            try:
                saving.save(Progress(self._last, mark, self.options))
            except Error as error:
                self._failure = error

    def _supply_inputs(self) -> int:
        """Gives C the next rows if it has run out of them. Returns the step up to which it has them."""
        if self._now >= self._inputs_until:
            self._inputs_until = min(self._last, self._now + self._inputs.steps_at_a_time)
            self._ranks.together(lambda: self._inputs.supply(self._now, self._inputs_until - self._now))
        return self._inputs_until

    def _to_disk(self, out: Path, resumed: Progress | None) -> Result:
        ranks = self._ranks
        if is_netcdf(out):
            return self._stream(out, resumed.bookmark if resumed else None)
        ranks.on_root(lambda: files.check_writable(out, is_folder=not is_csv(out)))
        result = self.partial_result = self._result(self._advance(self._last))  # kept even if it cannot be written
        path = ranks.broadcast(out if result._complete and not resumed else files.place_for_partial(out))
        ranks.on_root(lambda: result.save(path))
        self.written = path
        return result

    def _stream(self, out: Path, mark: Bookmark | None) -> Result:
        from neurodsl.results import netcdf
        from neurodsl.results.streams import Stream

        ranks, layout, time_of = self._ranks, self._advance(self._first), self._core.time_of
        steps = max(1, min(_STREAMED_STEPS, int(_STREAMED_BYTES / max(1, self._recorders.bytes_per_step))))
        stream = ranks.on_root(
            lambda: Stream(out, self._provenance, layout, (time_of(self._now), time_of(self._last)), mark)
        )
        try:
            while self._now < self._last and not self._failure and not self._interrupted:
                recordings = self._advance(min(self._last, self._now + steps), one_slice=True)
                ranks.on_root(functools.partial(_append, stream, recordings, time_of(self._now)))
                self._save_if_due(stream)
            is_complete = self._result({})._complete
            finished = ranks.on_root(lambda: stream.finish(time_of(self._now), is_complete) if stream else None)
        finally:
            if stream:
                stream.close()
        path, self._bookmark = ranks.broadcast(finished) or (out, None)
        self.written = path
        return ranks.together(lambda: netcdf.read_result(path, Result))

    def _show_progress(self) -> None:
        if not self._ranks.rank:
            self._bar = self._bar or Bar(self._provenance.name, self._last - self._first, self._started)
            self._bar.show(self._now - self._first)


def _append(stream: "Stream | None", recordings: dict[str, Spikes | Trace], now: float) -> None:
    if stream:
        stream.append(recordings, now)
