"""Writing files so that a reader sees the old one or the new one, never half of either."""

import contextlib
import glob
import itertools
import os
import re
import secrets
import shutil
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

from neurodsl.errors import Error, SimulationError

_SECONDS_UNTIL_ABANDONED = 3600


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise Error(f"expected the name of a file, not {path!r}")
    return Path(path).expanduser()


def _host() -> str:
    return f"{zlib.crc32(os.fsencode(os.uname().nodename)):08x}"


def draft_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{_host()}-{os.getpid()}-{secrets.token_hex(4)}.draft")


def discard(draft: Path) -> None:
    """It may never have been made, and the reason for that must not be hidden by a second error."""
    with contextlib.suppress(OSError):
        draft.unlink()


def remove_abandoned_drafts(path: Path) -> None:
    """Those of a killed process. Whether one on another machine lives, only the age of its draft can tell."""
    for draft in path.absolute().parent.glob(f".{glob.escape(path.stem[:100])}*.draft"):
        if writer := re.search(r"\.(?:([0-9a-f]{8})-(\d{1,9})-)?[0-9a-f]{8}\.draft$", draft.name):
            with contextlib.suppress(OSError):
                is_old = time.time() - draft.stat().st_mtime > _SECONDS_UNTIL_ABANDONED
                if is_old or (writer[1] == _host() and not _is_alive(int(writer[2]))):
                    draft.unlink()


def _is_alive(process: int) -> bool:
    try:
        os.kill(process, 0)
        return ") Z " not in Path(f"/proc/{process}/stat").read_text(errors="replace")  # dead, but not yet collected
    except OSError as error:
        return not isinstance(error, ProcessLookupError)


@contextlib.contextmanager
def reporting_write_errors(path: Path, kind: type[Error] = SimulationError) -> Iterator[None]:
    """netCDF reports a full disk as a RuntimeError about HDF, so the free space is looked at too."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        with contextlib.suppress(OSError):
            if obstacle := next((parent for parent in path.parents if parent.is_file()), None):
                cause = f"{obstacle} is a file, not a folder"
            elif shutil.disk_usage(path.absolute().parent).free < 2**20:
                cause = "the disk is full"
        hint = " (is the disk or a quota full?)" if "HDF" in cause else ""
        raise kind(f"cannot write {path}: {cause}{hint}") from None


def check_writable(path: Path, is_folder: bool = False) -> None:
    """Fails before a long run, not after it. Missing folders are made."""
    with reporting_write_errors(path):
        if path.exists() and path.is_dir() != is_folder:
            raise SimulationError(f"cannot write {path}: it is a {'file' if is_folder else 'folder'}")
        path.absolute().parent.mkdir(parents=True, exist_ok=True)
        probe = draft_beside(path / "probe" if path.is_dir() else path.absolute())
        probe.touch()
        probe.unlink()


def write_through(path: Path) -> None:
    """So that it outlasts the machine."""
    with path.open("rb") as file:
        os.fsync(file.fileno())


def put_in_place(draft: Path, path: Path) -> None:
    write_through(draft)
    draft.replace(path.resolve() if path.is_symlink() else path)


@contextlib.contextmanager
def standing_in(path: Path) -> Iterator[None]:
    """While an open file is changed in place, a copy of it bears its name. A kill then leaves it as it was.

    Without room for the copy, or on a file system without links, the file is changed all the same.
    """
    copy, original = draft_beside(path), draft_beside(path)
    try:
        with contextlib.suppress(OSError):
            shutil.copyfile(path, copy)
            os.link(path, original)
            copy.replace(path)
        yield
        if original.exists():
            original.replace(path)
    finally:
        copy.unlink(missing_ok=True)
        original.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(*paths: Path, kind: type[Error] = SimulationError) -> Iterator[list[Path]]:
    """Gives a draft to write for each path. They take their places only if all were written."""
    drafts = [draft_beside(path) for path in paths]
    try:
        with reporting_write_errors(paths[0] if len(paths) == 1 else Path(os.path.commonpath(paths or ["."])), kind):
            for path in paths:
                path.parent.mkdir(parents=True, exist_ok=True)
            yield drafts
            for draft, path in zip(drafts, paths, strict=True):
                put_in_place(draft, path)
    finally:
        for draft in drafts:
            discard(draft)


def _partial_names(path: Path, is_folder: bool) -> Iterator[Path]:
    path = path.absolute() if not path.name or path.name == ".." else path
    stem, suffix = (path.name, "") if is_folder else (path.stem, path.suffix)
    return (path.with_name(f"{stem}.partial{number if number > 1 else ''}{suffix}") for number in itertools.count(1))


def place_for_partial(folder: Path) -> Path:
    """Where a run that ended early leaves its text files, so that they replace nothing."""
    names = itertools.chain([folder], _partial_names(folder, is_folder=True))
    return next(name for name in names if not name.is_file() and not any(name.glob("*.dat")))


def partial_files(path: Path) -> list[Path]:
    found = path.parent.glob(f"{glob.escape(path.stem)}.partial*{glob.escape(path.suffix)}")
    return sorted(filter(Path.is_file, found))


def move_to_partial(draft: Path, path: Path) -> Path:
    """Under the first name that is free. A link cannot replace a file that another run has just made."""
    for name in _partial_names(path, is_folder=False):
        try:
            os.link(draft, name)
        except FileExistsError:
            continue
        except OSError:  # a file system without links
            if os.path.lexists(name):
                continue
            return draft.rename(name)
        draft.unlink()
        return name
    raise AssertionError("the names never run out")
