"""A built network: run it, read and set its values, save and restore it."""

import functools
import itertools
import os
import threading
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, NoReturn, ParamSpec, TypeVar

import numpy as np

from neurodsl.errors import SimulationError, with_hint
from neurodsl.importers.given import Given, Numbers
from neurodsl.importers.quantities import to_number, values_for
from neurodsl.ir.manifest import Entry, EntryKind, Flag, Geometry, Manifest
from neurodsl.ir.options import MOST_SEED, whole_option
from neurodsl.results.recordings import Digest, Provenance, names_of
from neurodsl.results.result import Result, is_netcdf
from neurodsl.simulation import display
from neurodsl.simulation.checkpointing import Checkpointing, Progress, checkpoint_path
from neurodsl.simulation.core import Core
from neurodsl.simulation.given_spikes import GivenSpikes, SpikeList
from neurodsl.simulation.inputs import Inputs, as_mapping
from neurodsl.simulation.ranks import Communicator
from neurodsl.simulation.running import MOST_STEPS, Runner
from neurodsl.simulation.selections import SelectedName, Selection, split_selection
from neurodsl.simulation.values import Finish, Values
from neurodsl.support.files import as_path
from neurodsl.support.warning import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P = ParamSpec("P")
T = TypeVar("T")
_Access = tuple[Entry, tuple[int, ...], Finish | None]  # with its shape


_MOST_ENTRIES_IN_TEXT = 10_000
_serials = itertools.count()


class NotPicklableError(SimulationError, TypeError):
    """Also a TypeError, as callers of pickle expect."""


def _is_known(name: object, known: dict[str, _Access]) -> bool:
    return type(name) is str and name in known


def _one_caller_at_a_time(
    method: Callable[Concatenate["Simulation", P], T],
) -> Callable[Concatenate["Simulation", P], T]:
    """A run releases the GIL, so another thread could reach into the arrays that it is changing."""

    @functools.wraps(method)
    def locked(self: "Simulation", /, *args: P.args, **kwargs: P.kwargs) -> T:
        with self._lock:
            return method(self, *args, **kwargs)

    return locked


@dataclass
class _RunInputs:
    """The `inputs` of a run, converted."""

    spikes: dict[str, SpikeList] = field(default_factory=dict)
    series: dict[Entry, Given] = field(default_factory=dict)
    stored: dict[Entry, Numbers] = field(default_factory=dict)

    def samples(self) -> dict[str, Numbers]:
        """Of a long series, only its start."""
        tables = {entry.label: given for entry, given in self.series.items()}
        tables |= {f"{name}.spikes": given.times for name, given in self.spikes.items()}
        starts = {name: given.read(0, given.rows_at_a_time) for name, given in tables.items()}
        return starts | {entry.label: values for entry, values in self.stored.items()}


class Simulation:
    """A built network with its present state. `Model.build` makes one.

    `sim["cells.v"]` reads a value by name, and `sim["cells.v"] = "-55 mV"` sets it. Plain numbers are in ms, mV, pA,
    nS and so on. A simulation cannot be pickled or copied, so use `save` and `restore` to move its state.

    Attributes:
        partial_result: What the last run had recorded, if it failed or was interrupted. Otherwise None.
    """

    def __init__(
        self,
        core: Core,
        ranks: Communicator,
        series: dict[int, Given],
        seed: int | None,
        digest: Digest,
    ) -> None:
        self._core, self._ranks, self._manifest = core, ranks, core.manifest
        self._lock, self._has_other_ranks = threading.RLock(), ranks.size > 1
        self._values, self._spikes = Values(core), GivenSpikes(core)
        self._inputs = Inputs(core, self._values, series)
        self._runner = Runner(core, ranks, self._inputs)
        self._digest, self._serial = digest, ranks.broadcast(next(_serials))  # the same on all ranks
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
        self._trial_seed: int | None = None
        self._readable: dict[str, _Access] = {}
        self._settable: dict[str, _Access] = {}
        self._last_duration: tuple[object, int] | None = None  # with its steps, since a closed loop repeats it
        self.partial_result: Result | None = None  # after a run that was interrupted or failed: what it had recorded
        self._start()

    def _start(self) -> None:
        """After a build, a reset or a restore."""
        self._ranks.together(self._inputs.rewind)
        self._runner.resumed = None
        self._forget_names()
        self._settable.clear()  # so that an assignment is noted in `assigned` again
        self._decide_on_care()

    def _forget_names(self) -> None:
        self._readable.clear()
        self._uneven_cells = len(self._core.uneven_cells)

    def _decide_on_care(self) -> None:
        self._runs_need_care = self._ranks.size > 1 or self._inputs.are_required or self._spikes.need_watching

    def __reduce__(self) -> NoReturn:
        hint = "send the model and a file from sim.save(path); build it again, and call sim.restore(path)"
        raise NotPicklableError(with_hint("a Simulation cannot be pickled or copied", hint))

    def __repr__(self) -> str:
        return display.as_text(self._core)

    def _repr_html_(self) -> str:
        return display.as_html(self._core)

    @property
    def t(self) -> float:
        """The present model time. It is in ms, unless the model has no units."""
        return self._core.time_of(self._core.step)

    def names(self, population: str) -> list[str | int]:
        """Lists the names or ids of a population's neurons.

        Args:
            population: A population that is declared with `names(…)` in place of a size.

        Returns:
            The name or id of each neuron, in the order of their indices.

        Raises:
            SimulationError: No such population has names.
        """
        return names_of(population, self._manifest.neuron_names)

    def __getitem__(self, name: str) -> Any:
        """Reads a parameter, a table, or the present values of neurons or synapses.

        Args:
            name: A name such as `"cells.v"` or `"exc.w"`, or a selection such as `"cells[:10].v"`. The bare `"v"` is
                enough if it is unique.

        Returns:
            A number for a parameter, and otherwise an array. The array is a copy, so changing it has no effect on the
            simulation.

        Raises:
            SimulationError: The name is unknown. This error is also a `KeyError`.
        """
        with self._lock:
            if not _is_known(name, self._readable) and (selected := split_selection(name)):
                return self._read_some(selected)
            core, (entry, shape, finish) = self._core, self._found(name, self._manifest.find, self._readable)
            if entry.kind is EntryKind.PARAMETER:
                return np.float64(core.parameter(entry.number) * entry.dimension.plain_factor)
            if entry.kind is EntryKind.TABLE:
                return self._values.read_table(entry)
            if not entry.block:
                hint = "name it in a population to read or record it"
                raise SimulationError(with_hint(f"{name} is a top-level input", hint))
            if self._has_other_ranks:
                self._ranks.meet(f"{self._serial} read {entry.path}")
            values = np.empty(shape)
            core.call(core.lib.nd_read, entry.number, core.pointer(values))
            return values if finish is None else finish(values)

    def __setitem__(self, name: str, value: object) -> None:
        """Sets a parameter, a table, a state or a stored value. Nothing is compiled again.

        Args:
            name: A name such as `"cells.v"`, or a selection such as `"cells[:10].v"`.
            value: A number, a text with a unit such as `"-55 mV"`, or an array with an entry for each neuron or
                synapse. A parameter takes only a single value.

        Raises:
            SimulationError: The name is unknown, the unit or the shape does not fit, or the value is fixed once the
                network is built, as sizes and delays are.
        """
        with self._lock:
            if not _is_known(name, self._settable) and (selected := split_selection(name)):
                self._set_some(selected, value, name)
                return
            core, (entry, shape, finish) = self._core, self._found(name, self._settable_now, self._settable)
            if entry.kind is EntryKind.PARAMETER:
                core.lib.nd_set_parameter(core.sim, entry.number, to_number(value, entry.dimension, name, finite=False))
                return
            if self._has_other_ranks:
                self._ranks.meet(f"{self._serial} write {entry.path}")
                table = self._ranks.together(self._values.table_for, entry, value, name)
                self._ranks.compare({name: table})
                self._write(entry, table)
                return
            is_ready = type(value) is np.ndarray and value.shape == shape and value.dtype == np.float64 and not finish
            if is_ready and shape and Flag.REQUIRED not in entry.flags:
                pointer = core.pointer(np.ascontiguousarray(value))
                if core.lib.nd_are_finite(pointer, len(pointer)):
                    core.call(core.lib.nd_write, entry.number, pointer)
                    return
            self._write(entry, self._values.table_for(entry, value, name))

    def _set_some(self, selected: SelectedName, value: object, name: str) -> None:
        entry = self._settable_now(selected.whole)
        selection = Selection(self._core, entry, selected.chosen)
        self._ranks.meet(f"{self._serial} write {name}")
        values = self._ranks.together(values_for, entry, value, name)
        self._ranks.compare({name: values})
        self._write(entry, self._ranks.together(selection.table_with, values))

    def _ipython_key_completions_(self) -> list[str]:
        return [entry.path for entry in self._manifest.public]

    def _read_some(self, selected: SelectedName) -> Any:
        core, entry = self._core, self._manifest.find(selected.whole)
        selection = Selection(core, entry, selected.chosen)
        is_formula = entry.kind is EntryKind.VALUE and Flag.STORED not in entry.flags
        if not is_formula or self._manifest.block(entry.block).is_projection or not selection.members.size:
            return selection.of(self[selected.whole])
        _, shape, finish = self._found(selected.whole, self._manifest.find, self._readable)
        if self._has_other_ranks:
            self._ranks.meet(f"{self._serial} read {entry.path}[{selected.chosen}]")
        values = core.read_listed(entry, selection.members.ravel()).reshape(shape)  # others may meet a bad index
        return selection.of(values if finish is None else finish(values))

    def _found(self, name: str, find: Callable[[str], Entry], known: dict[str, _Access]) -> _Access:
        """A closed loop asks for the same few names many thousand times."""
        try:
            return known[name]
        except (KeyError, TypeError):
            entry = find(name)
        has_array = entry.block and entry.kind not in (EntryKind.PARAMETER, EntryKind.TABLE)
        shape = self._core.extent(entry.block).shape_of(entry) if has_array else ()
        known[str(name)] = entry, shape, self._values.finish_for(entry)
        return known[str(name)]

    def _settable_now(self, name: str) -> Entry:
        entry = self._manifest.settable(name)
        if entry.fixed:
            can_be_passed = entry.kind in (EntryKind.PARAMETER, EntryKind.VALUE, EntryKind.TABLE)
            where = f'pass params={{"{name}": …}} to build' if can_be_passed else "change the model"
            raise SimulationError(with_hint(f"{name} can only be set in build, because {entry.fixed}", where))
        self._values.assigned.add(entry)
        return entry

    def _write(self, entry: Entry, table: Numbers) -> None:
        self._ranks.apart(self._values.write, entry, table)
        if len(self._core.uneven_cells) != self._uneven_cells:
            self._forget_names()

    def run(
        self,
        duration: object = None,
        *,
        inputs: Mapping[str, Any] | None = None,
        out: str | os.PathLike[str] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_every: object = None,
    ) -> Result:
        """Advances the simulation from its present time.

        Ctrl-C ends the run between two steps and raises `KeyboardInterrupt`. The simulation can then continue, and
        `partial_result` holds what was recorded.

        Args:
            duration: How long to simulate, as in `"1 s"`. A plain number is in ms. It must be a whole number of time
                steps. The default is the file's `duration`, or the rest of the run after you `restore` a checkpoint
                that `checkpoint_every` wrote.
            inputs: The data for each `input()` of the model, by name. A series is an array with a row for each sample,
                as in `{"cells.I": array}`. Spikes are times and indices, as in `{"source.spikes": {"t": …, "i": …}}`.
            out: Where to write the result. A `.nc` file is written during the run, so it can be larger than the
                memory. Other formats are written at the end, as by `Result.save`.
            checkpoint: A file to save the state to, when the run ends or is interrupted.
            checkpoint_every: Also save the checkpoint at each multiple of this model time.

        Returns:
            What was recorded during this run.

        Raises:
            SimulationError: The duration or an input is wrong or missing, the equations blow up, or a file cannot be
                written.
        """
        with self._lock:
            path = None if out is None else as_path(out)
            if inputs is not None or self._runs_need_care or checkpoint is not None or checkpoint_every is not None:
                return self._run_with_care(duration, inputs, path, checkpoint, checkpoint_every)
            steps = self._steps(duration, path)
            try:
                return self._runner.run(steps, self._provenance(), path, None)
            finally:
                self.partial_result = self._runner.partial_result

    def _checkpointing(self, checkpoint: object, every: object, out: Path | None) -> Checkpointing | None:
        if checkpoint is None and every is None:
            return None
        what = "the interval between checkpoints"
        interval = None if every is None else self._in_steps(to_number(every, self._dt.dimension, what), what)
        path = checkpoint_path(checkpoint, interval, out)
        if not self._ranks.rank:
            from neurodsl.simulation import checkpoints

            checkpoints.check_replaceable(path, is_fresh_start=not self._core.step)
        return Checkpointing(functools.partial(self._save, path), interval)

    def _run_with_care(
        self, duration: object, inputs: Mapping[str, Any] | None, path: Path | None, checkpoint: object, every: object
    ) -> Result:
        saving = self._ranks.together(self._checkpointing, checkpoint, every, path)
        try:
            steps = self._prepare(duration, inputs, path, saving)
            try:
                result = self._runner.run(steps, self._provenance(), path, saving)
            finally:
                self.partial_result = self._runner.partial_result
        finally:
            self._inputs.give_back()
            self._decide_on_care()
        self._ranks.apart(self._spikes.report_suppressed)
        return result

    def _prepare(
        self, duration: object, inputs: Mapping[str, Any] | None, out: Path | None, saving: Checkpointing | None
    ) -> int:
        """Everything is converted before anything is taken, so a wrong value changes nothing."""
        ranks, taken = self._ranks, _RunInputs()

        def convert() -> int:
            steps = self._steps(duration, out)
            for name, value in as_mapping(inputs, "inputs", '{"cells.I": array}').items():
                self._convert_input(name, value, steps, taken)
            return steps

        def check() -> None:
            self._inputs.check(steps)
            self._inputs.supply(self._core.step, 1)

        steps = ranks.together(convert)
        if ranks.size > 1:
            self._require_agreement(steps, out, saving)
            ranks.compare(taken.samples())
        for entry, table in taken.stored.items():
            self._write(entry, table)
        for entry, series in taken.series.items():
            self._inputs.borrow(entry, series)
        ranks.together(check)
        for block, spikes in taken.spikes.items():
            self._spikes.load(block, spikes)
        if steps:
            ranks.apart(self._spikes.report_doubts)
        return steps

    def _require_agreement(self, steps: int, out: Path | None, saving: Checkpointing | None) -> None:
        own = {
            "were asked to run different simulations": self._serial,
            "were asked to run for different durations": steps,
            "are at different times": self._core.step,
            "have different parameters": zlib.crc32(self._core.parameters()),
            "were given different kinds of `out`": out and is_netcdf(out),
            "were given different options for checkpoints": saving and (saving.interval,),
        }
        for theirs in self._ranks.comm.allgather(list(own.values())):
            for complaint in (
                complaint for complaint, value in zip(own, theirs, strict=True) if own[complaint] != value
            ):
                raise SimulationError(f"the ranks {complaint}")

    def _convert_input(self, name: str, value: object, steps: int, taken: _RunInputs) -> None:
        meant = self._manifest.spike_source(name) or self._manifest.find_input(name)
        if meant in taken.spikes or meant in taken.series or meant in taken.stored:
            raise SimulationError(f"inputs has {name} twice, under two spellings")
        if isinstance(meant, str):
            taken.spikes[meant] = self._spikes.convert(meant, value)
        elif Flag.SERIES in meant.flags:
            taken.series[meant] = self._inputs.convert(meant, value, steps)
        elif meant.fixed:
            raise SimulationError(f"{name} can only be set in build, because {meant.fixed}")
        else:
            taken.stored[meant] = self._values.table_for(meant, value, f"the input {meant.input_name}")

    def _steps(self, duration: object, out: Path | None) -> int:
        is_plain = type(duration) in (str, int, float)
        if is_plain and self._last_duration and duration == self._last_duration[0]:
            return self._last_duration[1]
        if duration is not None:
            span = to_number(duration, self._dt.dimension, "the duration")
        elif (resumed := self._runner.resumed) and resumed.last_step > self._core.step:
            return resumed.last_step - self._core.step
        elif resumed and resumed.bookmark and out and resumed.bookmark.name == out.resolve().name:
            warn(f"the run of this checkpoint has finished, so nothing is added to {out}", "to go on, give a duration")
            return 0
        elif self._manifest.duration is not None:
            span = self._core.parameter(self._manifest.duration)
        else:
            hint = "add a line such as `duration = 1 s`, or pass one to run (--duration in the shell)"
            raise SimulationError(with_hint("the model has no duration", hint))
        steps = self._in_steps(span, "the duration")
        self._last_duration = (duration, steps) if is_plain else None
        return steps

    def _in_steps(self, span: float, what: str) -> int:
        exact = span / self._step_length
        if not 0 <= exact <= MOST_STEPS:
            raise SimulationError(f"{what} must be from 0 to 2^40 steps, not {exact:g}")
        if abs(exact - round(exact)) > 1e-9 + 1e-13 * exact:
            step = f"{self._step_length:g} {self._dt.dimension.symbol}".rstrip()
            raise SimulationError(f"{what} must be a whole number of steps of {step}, not {exact:.12g}")
        return round(exact)

    def _provenance(self) -> Provenance:
        manifest = self._manifest
        texts = functools.partial(_parameter_texts, manifest, self._core.parameters(), self._core.set_tables)
        return Provenance(
            *self._origin, self._step_length, texts, manifest.neuron_names, "", manifest.method, self._trial_seed
        )

    @_one_caller_at_a_time
    def reset(self, keep: Iterable[str] = (), *, seed: int | None = None) -> None:
        """Returns to time 0 and the initial values, and drops the spikes that are in flight.

        Parameters stay as you set them. Learnt weights return to their initial values, unless you keep them.

        Args:
            keep: The names of variables that keep their present values, as in `["exc.w"]`.
            seed: A seed for new initial values, noise and Poisson spikes. Without it, those of the last trial are
                repeated. The synapses, and random values `per neuron` or `per synapse`, are never drawn again.

        Raises:
            SimulationError: A name in `keep` is unknown, or the seed is out of range.
        """
        seed = whole_option("the seed", seed, 0, MOST_SEED, SimulationError)
        if not isinstance(keep, Iterable):
            raise SimulationError(f'keep is a list of names, such as ["exc.w"], not {keep!r}')
        entries = [self._manifest.settable(name) for name in ([keep] if isinstance(keep, str) else keep)]
        kept = [entry for entry in entries if entry.kind is EntryKind.VALUE]
        self._ranks.meet(f"{self._serial} reset {seed}")
        if seed is not None:
            self._ranks.apart(self._values.warn_of_undone_assignments, kept)
            self._core.reseed(seed)
            self._trial_seed = None if seed == self._seed else seed
        self._values.reset(kept)
        self._values.assigned = set(kept)
        self._spikes.rewind()
        self._start()

    @_one_caller_at_a_time
    def plot(self, name: str, neuron: int = 0) -> "Figure":
        """Draws the present values of a projection, or of a cell with compartments.

        A projection's values appear as a matrix and a histogram. A cell's values colour its dendrogram.

        Args:
            name: The variable to draw, such as `"exc.w"` or `"cell.v"`.
            neuron: The index of the cell to draw. It has no effect on a projection.

        Returns:
            A matplotlib figure.

        Raises:
            SimulationError: The variable belongs neither to a projection nor to a cell with a morphology.
        """
        from neurodsl.results.plots import plot_morphology
        from neurodsl.results.weights import End, plot_weights

        entry = self._manifest.find(name)
        label = f"{entry.path} ({entry.dimension.symbol})".removesuffix(" ()")
        if entry.block and (block := self._manifest.block(entry.block)).is_projection:
            sources, targets = (
                End(end, self._core.block_size(end), self[f"{block.name}.{side}"], self._manifest.neuron_names.get(end))
                for side, end in (("pre", block.pre), ("post", block.post))
            )
            return plot_weights(sources, targets, np.broadcast_to(self[name], sources.neurons.shape), label)
        tree = self._manifest.block(entry.block).tree if entry.block else None
        if tree is None or entry.kind != EntryKind.VALUE or neuron not in range(self._core.block_size(entry.block)):
            raise SimulationError(
                f"{name} of neuron {neuron} is no value of a projection, or of a cell with a morphology"
            )
        rows = self._core.tables[tree].read().astype(np.int64)
        geometry = self._manifest.block(entry.block).geometry
        distance, diameter = (
            self._core.tables[geometry[key]].read()[0] for key in (Geometry.DISTANCE, Geometry.DIAMETER)
        )
        values = np.broadcast_to(self[name][neuron], distance.shape)
        return plot_morphology(rows[np.argsort(rows[:, 0]), 2], distance, diameter, values, label)

    @_one_caller_at_a_time
    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a checkpoint: a netCDF file with the whole state, from which `restore` can continue.

        Args:
            path: The file to write.

        Raises:
            SimulationError: The file cannot be written.
        """
        self._ranks.meet(f"{self._serial} save")
        self._save(as_path(path), self._runner.resumed)

    def _save(self, path: Path, progress: Progress | None) -> None:
        from neurodsl.simulation import checkpoints

        checkpoints.save(self._core, self._ranks, self._provenance(), self._spikes.lists(), progress, path)

    @_one_caller_at_a_time
    def restore(self, path: str | os.PathLike[str]) -> None:
        """Replaces the time, the state and the parameters with those of a checkpoint.

        This simulation must have the same model, method, seed, precision, `dt` and network as the one that was saved.
        Its target and its numbers of threads and ranks may differ.

        Args:
            path: A file from `save`, or from the `checkpoint` option of `run`.

        Raises:
            SimulationError: The file cannot be read, or is from another network. The simulation is then unchanged.
        """
        from neurodsl.simulation import checkpoints

        self._ranks.meet(f"{self._serial} restore")
        spikes, progress, self._trial_seed = checkpoints.restore(
            self._core, self._ranks, self._provenance(), self._digest, as_path(path)
        )
        self._spikes.restore(spikes)
        self._start()
        self._runner.resumed = progress


def _parameter_texts(manifest: Manifest, values: bytes, tables: dict[Entry, Numbers]) -> dict[str, str]:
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
            texts[entry.path] = _as_text(numbers[entry.number], entry)
    return texts | {e.path: _as_text(table, e) for e, table in tables.items() if table.size <= _MOST_ENTRIES_IN_TEXT}


def _as_text(values: Any, entry: Entry) -> str:
    if values.ndim:
        return f"[{', '.join(_as_text(row, entry) for row in values)}]"
    return f"{float(values)!r} {entry.dimension.internal_symbol.removeprefix('1')}".rstrip()
