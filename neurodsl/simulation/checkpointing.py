"""When and where a run saves checkpoints, and what they keep of that run."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from neurodsl.errors import SimulationError, with_hint
from neurodsl.results.recordings import Bookmark
from neurodsl.results.result import is_netcdf
from neurodsl.support.files import as_path
from neurodsl.support.warning import warn


class Progress(NamedTuple):
    """What a checkpoint keeps of the run that wrote it, so that a later one can finish that."""

    last_step: int
    bookmark: Bookmark | None
    options: dict[str, str]  # of its command, so that the same one can be given again


class Checkpointing(NamedTuple):
    save: Callable[[Progress | None], None]
    interval: int | None  # in steps; with none, only the end is saved


def checkpoint_path(checkpoint: object, interval: int | None, out: Path | None) -> Path:
    if checkpoint is None:
        raise SimulationError(with_hint("checkpoint_every needs a file", 'add checkpoint="state.nc"'))
    path = as_path(checkpoint)
    if out and path.resolve() in (out.resolve(), out.resolve().with_name(f"{out.stem}.partial{out.suffix}")):
        raise SimulationError("out and checkpoint name the same file")
    if interval == 0:
        raise SimulationError("the interval between checkpoints must be at least one step")
    if interval and out and not is_netcdf(out):
        warn(f"{out} is written when the run ends, so a kill would lose the recording", "stream it to a .nc file")
    return path
