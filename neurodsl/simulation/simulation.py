"""A built network: run it, read and set its values, save and restore it."""

import functools
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from neurodsl.errors import SimulationError, with_hint
from neurodsl.importers.given import Given, Numbers
from neurodsl.ir.manifest import Entry, EntryKind, Flag, Geometry, Manifest
from neurodsl.results.recordings import Provenance
from neurodsl.results.result import Result
from neurodsl.simulation.core import Core
from neurodsl.simulation.inputs import Inputs, as_mapping
from neurodsl.simulation.quantities import to_internal, to_number
from neurodsl.simulation.ranks import Communicator
from neurodsl.simulation.running import MOST_STEPS, Runner
from neurodsl.support.files import as_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P = ParamSpec("P")
T = TypeVar("T")
_INDICES = (EntryKind.PRE, EntryKind.POST, EntryKind.SITE)
_Access = tuple[Entry, tuple[int, ...], int]  # with its shape, and the factor to its plain unit


def _one_caller_at_a_time(
    method: Callable[Concatenate["Simulation", P], T],
) -> Callable[Concatenate["Simulation", P], T]:
    """A run releases the GIL, so another thread could reach into the arrays that it is changing."""

    @functools.wraps(method)
    def locked(self: "Simulation", /, *args: P.args, **kwargs: P.kwargs) -> T:
        with self._lock:
            return method(self, *args, **kwargs)

    return locked


class Simulation:
    """A built network, from `Model.build`."""

    def __init__(
        self,
        core: Core,
        ranks: Communicator,
        series: dict[int, Given],
        seed: int | None,
        later: list[tuple[Entry, Numbers]],
    ) -> None:
        self._core, self._ranks, self._manifest = core, ranks, core.manifest
        self._lock = threading.RLock()
        self._inputs = Inputs(core, series)
        self._runner = Runner(core, ranks, self._inputs)
        self._given_after_build = later
        self._dt = self._manifest.variables[self._manifest.dt]
        self._step_length = core.parameter(self._dt.number)
        self._seed = int(core.parameter(self._manifest.seed)) if seed is None else seed
        manifest, time_unit = self._manifest, self._dt.dimension.symbol
        self._origin = (
            manifest.name,
            manifest.texts,
            self._seed,
            manifest.precision.value,
            manifest.target.value,
            time_unit,
        )
        self._readable: dict[str, _Access] = {}
        self._settable: dict[str, _Access] = {}
        self._last_duration: tuple[object, int] | None = None  # with its steps, since a closed loop repeats it
        self.partial_result: Result | None = None  # after a run that was interrupted or failed: what it had recorded
        ranks.together(self._start)
        for block in self._manifest.blocks:
            if block.is_projection and not core.block_size(block.name) and not ranks.rank:
                warnings.warn(f"the projection {block.name} has no synapses", stacklevel=4)

    def _start(self) -> None:
        self._inputs.rewind()
        for entry, values in self._given_after_build:
            self._write(entry, values)

    def __repr__(self) -> str:
        return f"<simulation of {self._manifest.name} at t = {self.t:g} {self._dt.dimension.symbol}".rstrip() + ">"

    @property
    def t(self) -> float:
        """The model's time, in ms."""
        return self._core.time_of(self._core.step)

    def __getitem__(self, name: str) -> Any:
        """A parameter as a float, or a copy of the values of neurons or synapses."""
        with self._lock:
            core, (entry, shape, factor) = self._core, self._found(name, self._manifest.find, self._readable)
            if entry.kind is EntryKind.PARAMETER:
                return np.float64(core.parameter(entry.number) * factor)
            if not entry.block:
                hint = "name it in a population to read or record it"
                raise SimulationError(with_hint(f"{name} is a top-level input", hint))
            if entry.kind is EntryKind.TABLE:
                table = core.tables[entry.number]
                return np.array(table.read()).reshape(table.source.shape) * factor
            values = np.empty(shape)
            core.call(core.lib.nd_read, entry.number, core.pointer(values))
            return values.astype(np.int64) if entry.kind in _INDICES else values if factor == 1 else values * factor

    def __setitem__(self, name: str, value: object) -> None:
        with self._lock:
            core, (entry, shape, factor) = self._core, self._found(name, self._settable_now, self._settable)
            if entry.kind is EntryKind.PARAMETER:
                core.lib.nd_set_parameter(core.sim, entry.number, to_number(value, entry.dimension, name, finite=False))
                return
            is_ready = type(value) is np.ndarray and value.shape == shape and value.dtype == np.float64 and factor == 1
            if is_ready and Flag.REQUIRED not in entry.flags:
                pointer = core.pointer(np.ascontiguousarray(value))
                if core.lib.nd_are_finite(pointer, len(pointer)):
                    core.call(core.lib.nd_write, entry.number, pointer)
                    return
            self._write(entry, to_internal(value, entry.dimension, name, finite=Flag.CHANGES in entry.flags))

    def _found(self, name: str, find: Callable[[str], Entry], known: dict[str, _Access]) -> _Access:
        """A closed loop asks for the same few names many thousand times."""
        try:
            return known[name]
        except (KeyError, TypeError):
            entry = find(name)
        has_array = entry.block and entry.kind not in (EntryKind.PARAMETER, EntryKind.TABLE)
        known[str(name)] = entry, self._shape(entry) if has_array else (), entry.dimension.plain_factor
        return known[str(name)]

    def _settable_now(self, name: str) -> Entry:
        entry = self._manifest.settable(name)
        if entry.fixed:
            can_be_passed = entry.kind in (EntryKind.PARAMETER, EntryKind.VALUE, EntryKind.TABLE)
            where = f'pass params={{"{name}": …}} to build' if can_be_passed else "change the model"
            raise SimulationError(with_hint(f"{name} can only be set in build, because {entry.fixed}", where))
        return entry

    def _shape(self, entry: Entry) -> tuple[int, ...]:
        if not self._manifest.block(entry.block).has_compartments or Flag.PER_CELL in entry.flags:
            return self._core.neuron_shape(entry.block)
        neurons = self._core.block_size(entry.block)
        return (neurons, self._core.count(entry) // neurons)

    def _write(self, entry: Entry, values: Numbers) -> None:
        shape = self._shape(entry)
        if values.shape != shape:
            if (
                self._manifest.block(entry.block).has_compartments
                and shape[1:]
                and values.shape == shape[:1] != shape[1:]
            ):
                values = values[:, None]
            try:
                values = np.broadcast_to(values.reshape(shape) if values.shape == (np.prod(shape),) else values, shape)
            except ValueError:
                raise SimulationError(f"{entry.path} has shape {shape}, but {values.shape} was given") from None
        self._core.write(entry, values)
        if Flag.REQUIRED in entry.flags:  # it has no initial value other than the one given
            self._core.give(entry.number, Given(values.reshape(self._core.block_size(entry.block), -1).copy()))

    def run(
        self,
        duration: object = None,
        *,
        inputs: Mapping[str, Any] | None = None,
        out: str | os.PathLike[str] | None = None,
    ) -> Result:
        """Goes on for `duration`, or for the model file's.

        Args:
            inputs: Values for each `input()`, by name.
            out: A .nc file to stream the recording to, or a folder for text files.
        """
        with self._lock:
            needs_preparing = inputs is not None or self._ranks.size > 1 or self._inputs.are_required
            steps = self._prepare(duration, inputs) if needs_preparing else self._steps(duration)
            path = None if out is None else as_path(out)
            try:
                return self._runner.run(steps, self._provenance(), path)
            finally:
                self.partial_result = self._runner.partial_result

    def _prepare(self, duration: object, inputs: Mapping[str, Any] | None) -> int:
        core, manifest = self._core, self._manifest
        sources = []

        def take() -> int:
            steps = self._steps(duration)
            for name, value in as_mapping(inputs, "inputs", '{"cells.I": array}').items():
                if block := manifest.spike_source(name):
                    self._inputs.take_spikes(block, value)
                    sources.append(block)
                elif Flag.SERIES in (entry := manifest.find_input(name)).flags:
                    self._inputs.take_series(entry, value, steps)
                elif entry.fixed:
                    raise SimulationError(f"{name} can only be set in build, because {entry.fixed}")
                else:
                    self._write(entry, self._inputs.convert(entry, value))
            self._inputs.check(steps)
            self._inputs.supply(core.step, 1)
            return steps

        steps = self._ranks.together(take)
        if self._ranks.size > 1 and len(set(self._ranks.comm.allgather(steps))) > 1:
            raise SimulationError("the ranks were asked to run for different durations")
        for block in sources:
            core.call(core.lib.nd_load_given_spikes, manifest.block_numbers[block])
        return steps

    def _steps(self, duration: object) -> int:
        is_plain = type(duration) in (str, int, float)
        if is_plain and self._last_duration and duration == self._last_duration[0]:
            return self._last_duration[1]
        if duration is not None:
            span = to_number(duration, self._dt.dimension, "the duration")
        elif self._manifest.duration is not None:
            span = self._core.parameter(self._manifest.duration)
        else:
            hint = "add a line such as `duration = 1 s`, or pass one to run (--duration in the shell)"
            raise SimulationError(with_hint("the model has no duration", hint))
        exact = span / self._step_length
        if not 0 <= exact <= MOST_STEPS:
            raise SimulationError(f"the duration must be from 0 to 2^40 steps, not {exact:g}")
        if abs(exact - round(exact)) > 1e-9 + 1e-13 * exact:
            step = f"{self._step_length:g} {self._dt.dimension.symbol}".rstrip()
            raise SimulationError(f"the duration must be a whole number of steps of {step}, not {exact:.12g}")
        self._last_duration = (duration, round(exact)) if is_plain else None
        return round(exact)

    def _provenance(self) -> Provenance:
        texts = functools.partial(_parameter_texts, self._manifest, self._core.parameters())
        return Provenance(*self._origin, self._step_length, texts)

    @_one_caller_at_a_time
    def reset(self, keep: Iterable[str] = ()) -> None:
        """Back to time 0 and the initial values, with nothing in flight. Parameters stay as they were set."""
        if not isinstance(keep, Iterable):
            raise SimulationError(f'keep is a list of names, such as ["exc.w"], not {keep!r}')
        entries = [self._manifest.settable(name) for name in ([keep] if isinstance(keep, str) else keep)]
        kept = [(entry, self._core.read(entry)) for entry in entries if entry.kind is EntryKind.VALUE]
        self._core.call(self._core.lib.nd_reset)
        self._ranks.together(self._start)
        for entry, values in kept:
            self._core.write(entry, values)

    @_one_caller_at_a_time
    def plot(self, name: str, neuron: int = 0) -> "Figure":
        """A compartmental cell as a dendrogram, coloured by its present values of `name`."""
        from neurodsl.results.plots import plot_morphology

        entry = self._manifest.find(name)
        tree = self._manifest.block(entry.block).tree if entry.block else None
        if tree is None or entry.kind != EntryKind.VALUE or neuron not in range(self._core.block_size(entry.block)):
            raise SimulationError(f"{name} of neuron {neuron} is no value of a cell with a morphology")
        rows = self._core.tables[tree].read().astype(np.int64)
        geometry = self._manifest.block(entry.block).geometry
        distance, diameter = (
            self._core.tables[geometry[key]].read()[0] for key in (Geometry.DISTANCE, Geometry.DIAMETER)
        )
        values = np.broadcast_to(self[name][neuron], distance.shape)
        label = f"{entry.path} ({entry.dimension.symbol})".removesuffix(" ()")
        return plot_morphology(rows[np.argsort(rows[:, 0]), 2], distance, diameter, values, label)

    @_one_caller_at_a_time
    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a checkpoint, from which any target and any number of workers can go on."""
        from neurodsl.simulation import checkpoints

        checkpoints.save(self._core, self._ranks, self._provenance(), as_path(path))

    @_one_caller_at_a_time
    def restore(self, path: str | os.PathLike[str]) -> None:
        """Takes the time, values and parameters of a checkpoint of the same network."""
        from neurodsl.simulation import checkpoints

        checkpoints.restore(self._core, self._ranks, self._provenance(), as_path(path))
        self._ranks.together(self._inputs.rewind)


def _parameter_texts(manifest: Manifest, values: bytes) -> dict[str, str]:
    """As `build(params=…)` takes them."""
    numbers = np.frombuffer(values, np.float64)
    bases = {entry.base for entry in manifest.variables}
    texts = {}
    for entry in manifest.variables[: len(numbers)]:
        if (
            entry.base is None
            and (Flag.INTERNAL not in entry.flags or entry.number in bases)
            and entry.number != manifest.seed
        ):
            unit = entry.dimension.internal_symbol.removeprefix("1")
            texts[entry.path] = f"{float(numbers[entry.number])!r} {unit}".rstrip()
    return texts
