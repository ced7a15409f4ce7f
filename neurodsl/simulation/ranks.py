"""The ranks that run one script, and how they fail together."""

import array
import atexit
import contextlib
import itertools
import os
import sys
import time
import zlib
from collections.abc import Callable, Mapping
from types import TracebackType
from typing import Any, ClassVar, TypeVar, TypeVarTuple

import numpy as np

from neurodsl.errors import BuildError, Error, ModelError, SimulationError, with_hint
from neurodsl.support import warning
from neurodsl.toolchain.compilers import HOW_TO_GET_MPI

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_LAUNCHERS = {"OMPI_COMM_WORLD": "Open MPI", "PMI": "MPICH"}
_SECONDS_FOR_OTHERS_TO_FAIL = 2


_SECONDS_BETWEEN_INQUIRIES, _RANKS_IN_INQUIRY = 3, 16
_SAME_CALLS = "every rank must make the same calls, also to read a value"
_STARTED, _PROCESS = time.time(), os.getpid()


def launcher_rank() -> int:
    """This process's number according to mpiexec, which is known before MPI starts."""
    return next((int(rank) for prefix in _LAUNCHERS if (rank := os.environ.get(f"{prefix}_RANK", "")).isdigit()), 0)


def _is_launched() -> bool:
    return bool(launcher_rank()) or any(os.environ.get(f"{prefix}_SIZE", "1") != "1" for prefix in _LAUNCHERS)


def _running_mpi() -> Any:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def watch_for_errors_before_build() -> None:
    """Under mpiexec every rank loads the model, perhaps before MPI starts, and rank 0 alone reports a wrong one."""
    if not _is_launched() or sys.excepthook is not sys.__excepthook__:
        return

    def show(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
        if (mpi := _running_mpi()) and not isinstance(sys.excepthook, _StopAllRanks):
            _StopAllRanks(mpi.COMM_WORLD, sys.__excepthook__)(kind, error, traceback)
        elif isinstance(error, ModelError) and launcher_rank() and "mpi4py.MPI" not in sys.modules:
            time.sleep(_SECONDS_FOR_OTHERS_TO_FAIL)  # mpiexec may end rank 0 as soon as this rank ends
        else:
            sys.__excepthook__(kind, error, traceback)

    sys.excepthook = show


def mpi_module() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        cause = str(error).splitlines()[0]
        raise BuildError(
            with_hint(f"the target mpi needs mpi4py and an MPI library ({cause})", HOW_TO_GET_MPI)
        ) from None
    return MPI


def mpi_vendor() -> str:
    return "Open MPI" if mpi_module().get_vendor()[0] == "Open MPI" else "MPICH"


class Communicator:
    """The ranks of an mpi4py communicator, or with none a process on its own."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = comm.Get_rank() if comm is not None else 0
        self.size: int = comm.Get_size() if comm is not None else 1

        self._roll = _Roll.of(comm) if self.size > 1 else None

    def together(self, action: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """Runs `action` on every rank. If it fails on one, all raise that error. Rank 0 alone shows its warnings."""
        if self.size == 1:
            return action(*arguments)
        try:
            outcome = self.apart(action, *arguments)
        except Error as error:
            self._raise_first(error)
        self._raise_first(None)
        return outcome

    def apart(self, action: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """The same, but no rank waits to hear whether another failed."""
        if not self.rank:
            return action(*arguments)
        with warning.quiet():
            return action(*arguments)

    def on_root(self, action: Callable[[], T]) -> T | None:
        """Runs `action` on rank 0 while the others wait."""
        return self.together(action if self.rank == 0 else lambda: None)

    def broadcast(self, value: T) -> T:
        return value if self.size == 1 else self.comm.bcast(value)

    def compare(self, given: Mapping[str, Any]) -> None:
        """Arrays by name, of which each rank uses only its own neurons' part. It is a warning, since a script may
        have cut them down to that on purpose."""
        if self.size == 1:
            return
        own = {name: zlib.crc32(np.ascontiguousarray(values).data) for name, values in given.items()}
        differing = [name for theirs in self.comm.allgather(own) for name in own if theirs.get(name) != own[name]]
        if differing and not self.rank:
            hint = "give every rank the same, as from a random generator with a seed, or with comm.bcast"
            warning.warn(f"the ranks were given different values for {differing[0]}, and each uses its own", hint)

    def meet(self, purpose: str = "") -> None:
        """Before a call in which C would wait for ever for a rank that has left, or that has another purpose."""
        if self._roll:
            self._roll.call(zlib.crc32(purpose.encode(errors="replace")) >> 1)

    def _raise_first(self, own: Error | None) -> None:
        self.meet()
        for rank, error in enumerate(self.comm.allgather(own)):
            if error is not None:
                raise own if own and rank == self.rank else error from None


class _Roll:
    """A barrier at which a rank also answers when its script ends, as by sys.exit. The others then learn of it.

    Each communicator has one, which works on a duplicate and lasts until the script frees the communicator.
    """

    _key: ClassVar[int | None] = None
    _all: ClassVar[list["_Roll"]] = []

    def __init__(self, comm: Any) -> None:
        self._comm, request = comm.Idup()
        others = itertools.cycle(range(comm.Get_size()))
        while not _wait(request, _SECONDS_BETWEEN_INQUIRIES):
            for rank in itertools.islice(others, min(comm.Get_size(), _RANKS_IN_INQUIRY)):
                if _has_left_early(comm, rank):
                    raise SimulationError(with_hint(f"rank {rank} has exited, while others go on", _SAME_CALLS))
        self._process, self._heard = os.getpid(), array.array("i", [-1, 0, 0])

    @classmethod
    def of(cls, comm: Any) -> "_Roll":
        if cls._key is None:
            cls._key = mpi_module().Comm.Create_keyval(delete_fn=lambda _, __, roll: roll._end())
            atexit.register(cls._leave_all)
        if (roll := comm.Get_attr(cls._key)) is None:
            comm.Set_attr(cls._key, roll := cls(comm))
            cls._all.append(roll)
        found: _Roll = roll
        return found

    def _answer(self, absent: int, purpose: int = 0) -> Any:
        """The ranks hear the highest of those absent, the highest purpose, and minus the lowest."""
        self._own = array.array("i", [absent, purpose, -purpose])
        return self._comm.Iallreduce(self._own, self._heard, mpi_module().MAX)

    def call(self, purpose: int) -> None:
        if self._heard[0] < 0:
            _wait(self._answer(-1, purpose))
        absent, highest, lowest = self._heard
        if absent >= 0 or highest != -lowest:
            cause = (
                f"rank {absent} has exited, while others go on" if absent >= 0 else "the ranks are at different calls"
            )
            raise SimulationError(with_hint(cause, _SAME_CALLS))

    def _end(self) -> None:
        """MPI calls this when the communicator is freed, and for the world when it shuts down."""
        self._all.remove(self)
        if not mpi_module().Is_finalized():
            self._comm.Free()

    @classmethod
    def _leave_all(cls) -> None:
        rolls = [roll for roll in cls._all if roll._heard[0] < 0 and roll._process == os.getpid()]
        if not mpi_module().Is_finalized():
            for request in [roll._answer(roll._comm.Get_rank()) for roll in rolls]:
                _wait(request)


@atexit.register
def _announce_early_exit() -> None:
    """Before its first build a rank has no roll to answer, and a message of its own could land in the script's
    receives. So it leaves word with MPI's name service, where the launcher has one."""
    if _is_launched() and not _Roll._all and os.getpid() == _PROCESS and (mpi := _running_mpi()):
        with contextlib.suppress(mpi.Exception, NotImplementedError):
            mpi.Publish_name(f"neurodsl.exited.{mpi.COMM_WORLD.Get_rank()}", str(time.time()))


def _has_left_early(comm: Any, rank: int) -> bool:
    """A name service in files may still hold the word of an earlier job."""
    mpi = mpi_module()
    (in_world,) = comm.Get_group().Translate_ranks([rank], mpi.COMM_WORLD.Get_group())
    with contextlib.suppress(mpi.Exception, NotImplementedError, ValueError):
        return _is_launched() and float(mpi.Lookup_name(f"neurodsl.exited.{in_world}")) > _STARTED - 10
    return False


def _wait(request: Any, seconds: float = float("inf")) -> bool:
    """MPI's own wait spins, and would take the core of a rank that compiles."""
    start = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if waited > seconds:
            return False
        time.sleep(0.002 if waited > 0.01 else 0)
    return True


def join(comm: Any) -> Communicator:
    mpi = mpi_module()
    if comm is not None and isinstance(comm, mpi.Comm) and comm == mpi.COMM_NULL:
        raise BuildError(with_hint("comm is MPI.COMM_NULL on this rank", "build only on the ranks that are part of it"))
    if comm is not None and not isinstance(comm, mpi.Intracomm):
        raise BuildError(f"comm must be an mpi4py communicator, not {comm!r}")
    for prefix, launcher in _LAUNCHERS.items():
        if os.environ.get(f"{prefix}_SIZE", "1") != "1" and mpi.COMM_WORLD.Get_size() == 1:
            message = f"mpiexec comes from {launcher}, but mpi4py uses {mpi_vendor()}, so each process would run alone"
            raise BuildError(with_hint(message, f"start it with the mpiexec of {mpi_vendor()}"))
    if (
        comm is None
        and (tasks := os.environ.get("SLURM_STEP_NUM_TASKS", "1")) != "1"
        and mpi.COMM_WORLD.Get_size() == 1
    ):
        hint = "start it with `srun --mpi=pmix`, or another kind that `srun --mpi=list` shows"
        raise BuildError(with_hint(f"srun started {tasks} tasks, but MPI sees one rank, so each would run alone", hint))
    if mpi.COMM_WORLD.Get_size() > 1 and not isinstance(sys.excepthook, _StopAllRanks):
        sys.excepthook = _StopAllRanks(mpi.COMM_WORLD, sys.excepthook)
    return Communicator(mpi.COMM_WORLD if comm is None else comm)


class _StopAllRanks:
    """An uncaught exception on one rank would leave the others waiting for ever.

    Every failing rank tells all the others. The lowest shows its message, and aborts the job unless all failed.
    """

    _TAG = 32766

    def __init__(self, world: Any, show: Callable[..., object]) -> None:
        self._world, self._show = world, show

    def __call__(self, kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
        rank, size = self._world.Get_rank(), self._world.Get_size()
        others = [other for other in range(size) if other != rank]
        notes = [self._world.Isend(b"", other, self._TAG) for other in others]
        heard = {other: self._world.Irecv(bytearray(), other, self._TAG) for other in others}
        deadline = time.monotonic() + _SECONDS_FOR_OTHERS_TO_FAIL
        failed = [other for other, request in heard.items() if _wait(request, deadline - time.monotonic())]
        if rank < min(failed, default=size):
            self._show(kind, error, traceback)
            with contextlib.suppress(OSError):
                sys.stdout.flush()
                sys.stderr.flush()
        elif failed != others:
            time.sleep(2 * _SECONDS_FOR_OTHERS_TO_FAIL)
        if failed != others:
            time.sleep(0.2)  # mpiexec drops output that is still on its way
            self._world.Abort(1)
        for note in notes:
            note.Wait()
