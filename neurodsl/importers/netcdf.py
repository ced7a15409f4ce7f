"""Opens anyone's netCDF file, and keeps Python's threads apart in the library, which is not safe for them."""

import contextlib
import fcntl
import os
import threading
import time
import weakref
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from neurodsl.errors import Error
from neurodsl.importers import classic_netcdf

_CHUNK_CACHE_BYTES = 2**21


_SECONDS_FOR_WRITER_TO_END = 2  # the ranks of a job that was just killed end a little later
LOCK = threading.RLock()  # held for every use of a dataset or its variables
_dropped: list[Any] = []
os.register_at_fork(before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release)


def close(dataset: Any) -> None:
    with LOCK, contextlib.suppress(OSError, RuntimeError):
        if dataset.isopen():
            dataset.close()


def _drop(dataset: Any) -> None:
    """The collector can call this while its thread holds any other lock, so it must not wait. What cannot be closed
    now is closed with the next."""
    _dropped.append(dataset)
    if LOCK.acquire(blocking=False):
        try:
            while _dropped:
                close(_dropped.pop())
        finally:
            LOCK.release()


class OpenFile:
    """Closes its dataset when it is dropped. Left to itself, a dataset would do so without the lock."""

    def __init__(self, dataset: Any) -> None:
        self.dataset = dataset
        weakref.finalize(self, _drop, dataset).atexit = False


class StoredVariable:
    """It stays in its file until it is indexed."""

    def __init__(self, file: OpenFile, name: str) -> None:
        self._file, self._variable = file, file.dataset.variables[name]
        with LOCK:
            self.shape, self.dtype = tuple(self._variable.shape), self._variable.dtype
            self.units = str(getattr(self._variable, "units", ""))

    def __getitem__(self, index: Any) -> Any:
        with LOCK:
            return self._variable[index]


def _is_being_written(path: Path) -> bool:
    """HDF5 locks such a file."""
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def open_dataset(path: Path, kind: type[Error]) -> OpenFile:
    """An absolute path is never taken for a URL, which the library would fetch."""
    try:
        with path.open("rb") as file:
            if not classic_netcdf.is_whole(file):
                raise ValueError("it is cut short or damaged")
    except (OSError, ValueError) as error:
        raise kind(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    deadline = time.monotonic() + _SECONDS_FOR_WRITER_TO_END
    while True:
        was_locked = _is_being_written(path)
        try:
            with LOCK:
                return OpenFile(netCDF4.Dataset(path.resolve()))
        except (OSError, RuntimeError, ValueError, AttributeError):
            if not (was_locked or _is_being_written(path)):
                raise kind(f"cannot read {path}: it is cut short or damaged, or is no netCDF file") from None
            if time.monotonic() > deadline:
                raise kind(f"cannot read {path}: a program is still writing it") from None
        time.sleep(0.02)


def open_variable(file: OpenFile, name: str) -> StoredVariable:
    """For reading it piece by piece along its first axis."""
    with LOCK:
        if file.dataset.data_model.startswith("NETCDF4"):
            variable = file.dataset.variables[name]
            chunk = variable.chunking()
            row_of_chunks = 0 if chunk == "contiguous" else 8 * chunk[0] * int(np.prod(variable.shape[1:]))
            variable.set_var_chunk_cache(size=min(max(_CHUNK_CACHE_BYTES, row_of_chunks), 2**28))
    return StoredVariable(file, name)
