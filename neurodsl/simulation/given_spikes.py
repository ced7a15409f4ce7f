"""The sources whose spikes are given. No such spike is lost without a warning."""

import dataclasses
import enum
from dataclasses import dataclass

import numpy as np

from neurodsl.errors import Error
from neurodsl.importers.given import Given, Numbers
from neurodsl.ir.manifest import EntryKind
from neurodsl.simulation.core import Core
from neurodsl.simulation.tables import spikes_from_python
from neurodsl.support.warning import warn

_NOTHING = Given(np.empty(0))


class Origin(enum.StrEnum):
    """Of a source's present spikes. Checkpoints store these names."""

    MODEL = "model"  # its list or its file, or nothing for `spikes: input()`
    PYTHON = "python"
    PYTHON_IN_PIECES = "python_in_pieces"  # they replaced others that had been fired
    UNKNOWN = "unknown"  # a checkpoint did not say which were pending


@dataclass(frozen=True)
class SpikeList:
    origin: Origin
    times: Given = _NOTHING
    neurons: Given = _NOTHING  # with no rows, each spike is one of all neurons


class _Source:
    def __init__(self, core: Core, name: str) -> None:
        self._core, self.name, manifest = core, name, core.manifest
        self._block, self._dt = manifest.block_numbers[name], core.parameter(manifest.dt)
        self._unit = manifest.variables[manifest.dt].dimension.symbol
        self._variables = manifest.block(name).columns
        self._needs_python = manifest.block(name).from_python
        self.is_refractory = any(e.block == name and e.kind is EntryKind.REFRACTORY_UNTIL for e in manifest.variables)
        self._own = self.spikes = SpikeList(Origin.MODEL, *(core.tables.get(v, _NOTHING) for v in self._variables))
        self._since = 0  # the step from which the present spikes have been played
        self._is_rewound = False  # whether they are only left over from before a reset
        self.doubt = self._doubt_at_start()  # what the next run must say, unless it brings spikes

    def _doubt_at_start(self) -> str:
        if self.spikes.origin is Origin.PYTHON_IN_PIECES:
            return (
                f"{self.name} was given its spikes in several runs, and after a reset only the last of them play again"
            )
        if self._needs_python and self.spikes.origin in (Origin.MODEL, Origin.UNKNOWN) and not self.spikes.times.rows:
            return f"{self.name} takes its spikes from Python and none were given, so it stays silent"
        return ""

    def _stamps(self, spikes: SpikeList) -> Numbers:
        """As nd_in_steps rounds."""
        return np.floor(spikes.times.read()[:, 0] / self._dt + (0.5 + 1e-9))

    def _pending(self, spikes: SpikeList) -> tuple[Numbers, Numbers | None]:
        stamps = self._stamps(spikes)
        is_ahead = stamps > self._core.step
        return stamps[is_ahead], spikes.neurons.read()[is_ahead, 0] if spikes.neurons.rows else None

    def _count_dropped(self, new: SpikeList) -> int:
        """The pending spikes that `new` lacks."""
        stamps, neurons = self._pending(self.spikes)
        if not len(stamps):
            return 0
        new_stamps, new_neurons = self._pending(new)
        if new_neurons is None:
            return int(np.count_nonzero(~np.isin(stamps, new_stamps)))
        if neurons is None:
            found, counts = np.unique(new_stamps, return_counts=True)
            return int(np.count_nonzero(~np.isin(stamps, found[counts == self._core.block_size(self.name)])))
        return int(np.count_nonzero(~np.isin(stamps + 1j * neurons, new_stamps + 1j * new_neurons)))

    def convert(self, value: object) -> SpikeList:
        """Also warns of all that taking these would lose."""
        step, was_given = self._core.step, self.spikes.origin in (Origin.PYTHON, Origin.PYTHON_IN_PIECES)
        new = SpikeList(
            Origin.PYTHON, *spikes_from_python(self._core.manifest, self.name, value, self._core.block_size(self.name))
        )
        stamps = self._stamps(new)
        if past := np.count_nonzero((stamps >= 1) & (stamps <= step)):  # an earlier one is an error
            warn(
                f"{past} of the {len(stamps)} spikes for {self.name} cannot be fired, since the simulation is already "
                f"at {self._core.time_of(step):.15g} {self._unit}".rstrip(),
                "spike times are absolute: they count from time 0, and must be later than sim.t",
            )
        is_left_over = self._is_rewound and step == self._since
        if (was_given or step) and not is_left_over and (dropped := self._count_dropped(new)):
            warn(
                f"the new spikes for {self.name} replace {dropped} that had not been fired yet",
                "give those again with the new ones, or give each run only its own",
            )
        return dataclasses.replace(new, origin=Origin.PYTHON_IN_PIECES) if self._loses_its_past(stamps) else new

    def _loses_its_past(self, new_stamps: Numbers) -> bool:
        step = self._core.step
        if not step:
            return False
        fired = np.count_nonzero(self._stamps(self.spikes) <= step)
        is_in_pieces = self.spikes.origin is Origin.PYTHON_IN_PIECES and not self._is_rewound
        return bool(is_in_pieces or fired > np.count_nonzero(new_stamps <= step))

    def _lend(self, spikes: SpikeList) -> None:
        for variable, table in zip(self._variables, (spikes.times, spikes.neurons), strict=True):
            self._core.give(variable, table)

    def load(self, spikes: SpikeList) -> None:
        """If they are refused, the present ones stay."""
        self._lend(spikes)
        try:
            self._core.call(self._core.lib.nd_load_given_spikes, self._block)
        except Error:
            self._lend(self.spikes)
            raise
        self.spikes, self.doubt, self._is_rewound = spikes, "", False

    def rewind(self) -> None:
        self.doubt, self._is_rewound, self._since = self._doubt_at_start(), True, 0

    def restore(self, saved: SpikeList) -> None:
        if saved.origin is Origin.MODEL:
            self.load(self._own)
            self.doubt = self._doubt_at_start()
        elif saved.origin is not Origin.UNKNOWN:
            self.load(saved)
        else:
            self._is_rewound, self._since = True, self._core.step
            if self._needs_python:
                self.spikes = dataclasses.replace(self.spikes, origin=Origin.UNKNOWN)
                self.doubt = (
                    f"the checkpoint is too old to hold the spikes given to {self.name}, so some may be missing"
                )

    def report_suppressed(self) -> None:
        if count := self._core.lib.nd_take_suppressed_spikes(self._core.sim, self._block):
            warn(
                f"{count} of the spikes given for {self.name} fell in a refractory period, and were not fired",
                f"shorten or remove the `refractory` of {self.name}",
            )


class GivenSpikes:
    def __init__(self, core: Core) -> None:
        names = [block.name for block in core.manifest.blocks if block.takes_table and not block.is_projection]
        self._sources = {name: _Source(core, name) for name in names}

    @property
    def need_watching(self) -> bool:
        """Whether a run may have something to report, even if it brings no spikes."""
        return any(source.doubt or source.is_refractory for source in self._sources.values())

    def convert(self, block: str, value: object) -> SpikeList:
        return self._sources[block].convert(value)

    def load(self, block: str, spikes: SpikeList) -> None:
        self._sources[block].load(spikes)

    def report_doubts(self) -> None:
        for source in self._sources.values():
            if source.doubt:
                warn(source.doubt, f'pass inputs={{"{source.name}.spikes": {{"t": …, "i": …}}}} to run')
                source.doubt = ""

    def report_suppressed(self) -> None:
        for source in self._sources.values():
            if source.is_refractory:
                source.report_suppressed()

    def rewind(self) -> None:
        for source in self._sources.values():
            source.rewind()

    def lists(self) -> dict[str, SpikeList]:
        return {name: source.spikes for name, source in self._sources.items()}

    def restore(self, saved: dict[str, SpikeList]) -> None:
        for name, source in self._sources.items():
            source.restore(saved.get(name, SpikeList(Origin.UNKNOWN)))
