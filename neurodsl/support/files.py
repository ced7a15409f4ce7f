"""Writing files so that a reader sees the old one or the new one, never half of either."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from neurodsl.errors import Error, SimulationError


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise Error(f"expected the name of a file, not {path!r}")
    return Path(path).expanduser()


def draft_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.draft")


@contextlib.contextmanager
def reporting_write_errors(path: Path, kind: type[Error] = SimulationError) -> Iterator[None]:
    """netCDF reports a full disk as a RuntimeError about HDF, so the free space is looked at too."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        with contextlib.suppress(OSError):
            if shutil.disk_usage(path.absolute().parent).free < 2**20:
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


def put_in_place(draft: Path, path: Path) -> None:
    with draft.open("rb") as file:
        os.fsync(file.fileno())
    draft.replace(path.resolve() if path.is_symlink() else path)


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
            with contextlib.suppress(OSError):
                draft.unlink()


def place_for_partial(path: Path) -> Path:
    """Where a run that ended early leaves its recording, so that it replaces nothing."""
    candidate, number = path, 0
    while candidate.is_file() or (candidate.is_dir() and any(candidate.glob("*.dat"))):
        number += 1
        mark = ".partial" + (str(number) if number > 1 else "")
        candidate = path.absolute().with_name(
            path.stem + mark + path.suffix if path.is_file() else path.absolute().name + mark
        )
    return candidate
