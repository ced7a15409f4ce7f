"""A recording that goes to disk during its run, and can be read even if the run is killed."""

import json
import secrets
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from neurodsl.errors import Error
from neurodsl.results import netcdf
from neurodsl.results.recordings import Bookmark, Provenance, Recordings, Spikes, Trace, layout_of
from neurodsl.support import files
from neurodsl.support.warning import warn

_SECONDS_BETWEEN_COMMITS = 1.0


class _Earlier(NamedTuple):
    path: Path
    result: Recordings
    sources: dict[str, float | None]


class Stream:
    """It grows as name.partial.nc, and takes its name when the run ends.

    A run that goes on from a checkpoint first copies what its stream had recorded up to there. The attribute `streams`
    lists those whose rows the file holds, each with the time up to which it does, or null for its own.
    """

    def __init__(
        self,
        out: Path,
        provenance: Provenance,
        layout: Mapping[str, Spikes | Trace],
        span: tuple[float, float],
        mark: Bookmark | None,
    ) -> None:
        """`span` is the run's start and its planned end."""
        out, (now, until) = out.resolve() if out.is_symlink() else out, span
        self._mark, self._covered = mark, list[Path]()
        files.remove_abandoned_drafts(out)
        self._out, self._identity, self._started = out, secrets.token_hex(8), time.perf_counter()
        self._start, self._file = now, netcdf.ResultFile(out, provenance, layout)
        try:
            sources: dict[str, float | None] = {}
            if mark and (earlier := _find_earlier(out, mark, layout, now)):
                self._file.copy_rows(earlier.path, mark.rows)
                self._covered = [earlier.path] * (earlier.result.stop <= until)
                _warn_of_other_parameters(earlier.result._provenance, provenance, out, now)
                self._start, self._started = earlier.result.start, self._started - mark.elapsed
                sources = {key: now if until is None else min(until, now) for key, until in earlier.sources.items()}
            self._file.note("streams", json.dumps(sources | {self._identity: None}))
            self._commit(now, is_durable=bool(sources))
            replaced = earlier.path if self._covered and earlier and not earlier.result._complete else None
            self._partial = self._file.show(replaced if replaced != out else None)
            if replaced == out:
                out.unlink()
        except BaseException:
            self._file.discard()
            raise

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def _commit(self, now: float, is_durable: bool = False) -> None:
        self._file.commit(self._start, now, self.elapsed, is_durable=is_durable)
        self._committed, self._holds_rows = time.perf_counter(), now > self._start

    def append(self, recordings: Mapping[str, Spikes | Trace], now: float) -> None:
        for name, recording in recordings.items():
            self._file.append(name, recording)
        if time.perf_counter() - self._committed > _SECONDS_BETWEEN_COMMITS:
            self._commit(now)

    def bookmark(self, now: float) -> Bookmark:
        """Before a checkpoint, which must never be ahead of the recording."""
        self._commit(now, is_durable=True)
        return Bookmark(self._out.name, self._identity, self._file.rows, self.elapsed)

    def finish(self, now: float, is_complete: bool) -> tuple[Path, Bookmark]:
        """A run that ended early replaces no file."""
        mark = Bookmark(self._out.name, self._identity, self._file.rows, self.elapsed)
        path = self._partial if self._out.exists() and not is_complete else self._out
        self._file.commit(self._start, now, self.elapsed, is_complete=is_complete)
        self._holds_rows = True
        kept = self._keep_earlier_rows() if path == self._out and path not in self._covered else None
        self._file.finish(path)
        if kept:
            warn(f"{path} does not have all the rows of the earlier file of that name, which is kept as {kept}")
        return path, mark

    def _keep_earlier_rows(self) -> Path | None:
        """The part of a run that was cut off is never replaced by the rest of it."""
        if not self._out.is_file() or not (self._start or self._mark):
            return None
        try:
            with netcdf.opened(self._out, netcdf.Format.RESULT) as dataset:
                is_of_this_run = self._mark and self._mark.identity in getattr(dataset, "streams", "")
                is_needed = is_of_this_run or (not dataset.complete and dataset.start < self._start)
        except Error:
            is_needed = self._mark is not None
        with files.reporting_write_errors(self._out):
            return files.move_to_partial(self._out, self._out) if is_needed else None

    def close(self) -> None:
        """If it could not be finished, as on a full disk, what it has committed stays."""
        self._file.discard()
        if not self._holds_rows:
            self._partial.unlink(missing_ok=True)


def _warn_of_other_parameters(earlier: Provenance, own: Provenance, out: Path, now: float) -> None:
    before = earlier.parameters()
    if changed := [
        name for name, text in own.parameters().items() if before.get(name, text) != text and name != "duration"
    ]:
        warn(f"{out} lists the new value of {', '.join(changed)}, though its rows up to {now:.15g} had another")


def _find_earlier(out: Path, mark: Bookmark, layout: Mapping[str, Spikes | Trace], now: float) -> _Earlier | None:
    for path in [*files.partial_files(out), *[out] * out.is_file()]:
        try:
            with netcdf.opened(path, netcdf.Format.RESULT) as dataset:
                sources = json.loads(getattr(dataset, "streams", "{}"))
            result = netcdf.read_result(path, Recordings)
        except Error:
            continue
        if mark.identity in sources and min(result.stop, sources[mark.identity] or result.stop) >= now:
            if layout_of(result) == layout_of(layout):
                return _Earlier(path, result, sources)
            warn(f"{path} has other recordings than this run, so {out} starts at the checkpoint")
            return None
    if mark.name == out.name:
        warn(f"no readable file beside {out} has what was recorded before the checkpoint, so it starts there")
    return None
