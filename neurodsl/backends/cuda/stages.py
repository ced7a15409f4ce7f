"""Packs the jobs of a step into as few launches as their order allows.

Only the end of a launch makes all threads wait for each other. So a job goes in the stage after the last job that it
depends on, unless each thread depends only on what it did itself. Then both go in one chain, which a team runs.
"""

import collections
import enum
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from neurodsl.backends.cuda.loops import Extent
from neurodsl.ir.kernels import Kernel


class Team(NamedTuple):
    """Jobs of one team give each neuron or synapse to the same thread."""

    extent: Extent
    block: str
    number: int = 0  # of the route, event, reduction, recorder or pass


class Use(enum.Enum):
    READ = enum.auto()
    WRITE = enum.auto()
    POST = enum.auto()  # any number of jobs may do so at once


class Access(NamedTuple):
    place: Hashable  # a variable's array, or another part of the device's memory
    use: Use
    is_own: bool = True  # whether each thread keeps to the neuron or synapse that its team gives it


@dataclass(frozen=True)
class Job:
    """A call that each thread of a team makes."""

    team: Team
    block: str  # its `self`
    call: str | Kernel  # a kernel's function gets its name later
    accesses: tuple[Access, ...]
    condition: str = ""  # on the step
    formula: Kernel | None = None  # whose function's name fills the braces in `call`
    stands_alone: bool = False  # whether it waits for all earlier jobs, and all later ones for it


@dataclass
class Stage:
    chains: dict[Team, list[Job]] = field(default_factory=dict)


def _distance(earlier: Job, before: Access, later: Job, now: Access) -> int | None:
    """In stages, at least. None if the two accesses can come in any order."""
    if before.use is now.use and now.use is not Use.WRITE:
        return None
    return 0 if earlier.team == later.team and before.is_own and now.is_own else 1


def in_stages(jobs: Iterable[Job]) -> list[Stage]:
    stages: list[Stage] = []
    history: dict[Hashable, list[tuple[Job, Access, int]]] = collections.defaultdict(list)
    first_open = 0
    for job in jobs:
        bounds = (
            stage + distance
            for access in job.accesses
            for earlier, before, stage in history[access.place]
            if (distance := _distance(earlier, before, job, access)) is not None
        )
        number = len(stages) if job.stands_alone else max([first_open, *bounds])
        if job.stands_alone:
            first_open = number + 1
        if number == len(stages):
            stages.append(Stage())
        stages[number].chains.setdefault(job.team, []).append(job)
        for access in job.accesses:
            history[access.place].append((job, access, number))
    return stages
