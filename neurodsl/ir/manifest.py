"""What Python needs to know of a compiled model. It travels with the library as model.json."""

import dataclasses
import enum
import functools
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeVar

from neurodsl.errors import BuildError, SimulationError, UnknownNameError, suggestion, with_hint
from neurodsl.ir.options import Precision, Target
from neurodsl.support.spelling import canonical_name
from neurodsl.support.units import Dimension

T = TypeVar("T")

FILE_NAME = "model.json"
INTERFACE = 8  # the version of this file and of nd_api.h


class EntryKind(enum.StrEnum):
    """The runtime's nd_variable_kind has the same names."""

    PARAMETER = enum.auto()
    VALUE = enum.auto()  # one for each neuron, compartment or synapse
    TABLE = enum.auto()  # data that the host gives, and that has no array
    PRE = enum.auto()
    POST = enum.auto()
    SITE = enum.auto()
    DELAY = enum.auto()
    LAST_EVENT = enum.auto()
    REFRACTORY_UNTIL = enum.auto()
    PAST = enum.auto()  # the frames that a pass of a convolution remembers


class Flag(enum.StrEnum):
    """The runtime's flags of a variable have the same names."""

    STORED = enum.auto()  # it has an array
    CHANGES = enum.auto()  # a run changes it, so it is watched for NaN
    EVERYWHERE = enum.auto()  # every rank holds it for every neuron
    DERIVES = enum.auto()  # arrays are computed from it ahead of a run
    NEEDS_CATCH_UP = enum.auto()  # event-driven states must catch up before it is set
    SERIES = enum.auto()  # an input, with a row for each step
    PREPARED = enum.auto()  # to read it, the inputs and sums of the present step must be computed first
    BUILT_IN = enum.auto()  # it went into a unit or a table, so only the compiler can change it
    INTERNAL = enum.auto()  # the model's text does not name it
    REQUIRED = enum.auto()  # the host must give its values
    SETTABLE = enum.auto()
    PER_CELL = enum.auto()  # one value for all compartments of a neuron
    PER_COMPARTMENT = enum.auto()  # a list of values for it runs along the compartments
    UNBOUNDED = enum.auto()  # it may be infinite
    CONSTANT_TABLE = enum.auto()
    DELAYS = enum.auto()  # its values are delays, from which the network was built
    REMEMBERED = enum.auto()  # it has a delay line
    BY_SOURCE = enum.auto()  # the synapses of one source share it, while they all have the same
    BY_TARGET = enum.auto()
    IN_SYNAPSES = enum.auto()  # the initial values of some synapses follow from it
    PRIVATE = enum.auto()  # steps write it, and each worker reads only its own neurons' values
    INTEGRATED = enum.auto()  # it has a differential equation
    ASSIGNED = enum.auto()  # by a statement


class Geometry(enum.StrEnum):
    """What a morphology says of each compartment."""

    COMP = "comp"
    REGION = "region"
    AREA = "area"
    LENGTH = "length"
    DIAMETER = "diameter"
    DISTANCE = "distance"
    NEAR = "near"  # the resistance from its centre toward its parent, for a resistivity of 1
    FAR = "far"  # and toward its children


@dataclass(frozen=True, eq=False)
class Entry:
    """A row of the runtime's table of variables."""

    number: int
    block: str
    name: str
    kind: EntryKind
    powers: str  # of its dimension
    flags: tuple[Flag, ...]
    fixed: str = ""  # why it can be set only in `build`
    base: int | None = None  # the variable that is set in its place
    declared: int | None = None  # its place among the checked model's variables
    saved_as: str = ""  # its name in a checkpoint
    input_name: str = ""  # under which Python gives its values
    input_unit: str = "1"  # the size of the unit that those are in, as a fraction
    input_interval: float | None = None  # between its samples, if it has `every`
    input_is_linear: bool = False
    initialises: list[int] = field(default_factory=list)  # the variables whose initial values read this input
    shape: list[int] = field(default_factory=list)  # of a constant table as the model gives it
    is_list: bool = False  # whether that table must remain a single row or column

    @property
    def path(self) -> str:
        return f"{self.block}.{self.name}" if self.block else self.name

    @property
    def label(self) -> str:
        """For messages. An input goes by the name under which it is given."""
        return f"{self.block}.{self.input_name}".lstrip(".") if self.input_name else self.path

    @functools.cached_property
    def dimension(self) -> Dimension:
        return Dimension.from_text(self.powers)

    @functools.cached_property
    def input_size(self) -> Fraction | None:
        """Of the unit of an input's plain numbers."""
        return Fraction(self.input_unit) if self.input_name else None

    @property
    def is_of_the_model(self) -> bool:
        """Whether it is a parameter or a value, and not something that the runtime adds, such as `exc.pre`."""
        return self.kind in (EntryKind.PARAMETER, EntryKind.VALUE) or Flag.CONSTANT_TABLE in self.flags


@dataclass(frozen=True)
class BlockEntry:
    name: str
    line: int
    # Variables, by number, that the host can fill from a table: a source's t and i, or a projection's pre, post,
    # delay and stored values.
    columns: list[int]
    takes_table: bool = False  # whether it has `spikes:` or `edges()`
    from_python: bool = False  # whether that table has no other source
    trial_streams: list[int] = field(default_factory=list)  # its draws that are no part of the network
    # A projection
    pre: str = ""
    post: str = ""
    ignores_delays: bool = False  # a `delay` column would be for its sums, which are not compiled for one
    starts_at_random: bool = False  # whether its initial values follow a trial's seed
    # A population
    events: list[str] = field(default_factory=list)
    fires: bool = False  # whether the first of its events is the spike
    is_grid: bool = False  # of two dimensions
    names: list[str | int] = field(default_factory=list)  # of its neurons
    tree: int | None = None  # the table that orders its compartments for the solver
    geometry: dict[Geometry, int] = field(default_factory=dict)  # variables

    @property
    def is_projection(self) -> bool:
        return bool(self.pre)

    @property
    def has_compartments(self) -> bool:
        return self.tree is not None


@dataclass(frozen=True)
class RecorderEntry:
    name: str
    block: str
    variable: int | None  # None for the times of an event alone
    event: int | None  # None for a trace
    sites: int | None = None  # the table of its compartments
    at_all_sites: bool = False
    members: int | None = None  # the table of its neurons or synapses


@dataclass(frozen=True)
class Manifest:
    name: str
    precision: Precision
    texts: dict[str, str]  # the model file first, then its imports
    fingerprint: str  # of what a checkpoint depends on
    variables: list[Entry]
    blocks: list[BlockEntry]
    recorders: list[RecorderEntry]
    dt: int  # the three settings, by number
    seed: int
    duration: int | None
    draws_on_vectors: bool  # whether the model needs that part of the runtime, which is slow to compile
    stops: bool  # whether it has a `stop`
    method: str = ""  # what the build chose in place of the text's
    target: Target = Target.C
    launches: int = 0  # of kernels in a step, on a GPU
    in_registers: bool = False  # whether one of those takes many steps
    interface: int = INTERFACE

    def to_json(self) -> str:
        return json.dumps(self, indent=1, default=_fields_of)

    @staticmethod
    def from_json(text: str) -> "Manifest":
        fields = json.loads(text)
        if fields["interface"] != INTERFACE:
            raise BuildError("this folder was compiled by another version of neurodsl; compile it again")
        fields["variables"] = [
            Entry(**item | {"kind": EntryKind(item["kind"]), "flags": tuple(map(Flag, item["flags"]))})
            for item in fields["variables"]
        ]
        fields["blocks"] = [
            BlockEntry(**item | {"geometry": {Geometry(key): number for key, number in item["geometry"].items()}})
            for item in fields["blocks"]
        ]
        fields["recorders"] = [RecorderEntry(**item) for item in fields["recorders"]]
        return Manifest(**fields | {"precision": Precision(fields["precision"]), "target": Target(fields["target"])})

    @functools.cached_property
    def block_numbers(self) -> dict[str, int]:
        return {block.name: number for number, block in enumerate(self.blocks)}

    def block(self, name: str) -> BlockEntry:
        return self.blocks[self.block_numbers[name]]

    @functools.cached_property
    def _by_name(self) -> dict[str, list[Entry]]:
        # A name that the model defines hides a built-in one, such as a projection's `delay`.
        named = {e.path: e for e in reversed(self.variables) if Flag.INTERNAL not in e.flags}
        index: dict[str, list[Entry]] = {}
        for entry in reversed(named.values()):
            index.setdefault(entry.name, []).append(entry)
        for name, entries in index.items():
            index[name] = [entry for entry in entries if entry.is_of_the_model] or entries
        return index | {path: [entry] for path, entry in named.items()}

    def find(self, name: str) -> Entry:
        """The variable called `block.name`, or by a bare name that is top-level or unique."""
        return only_one(name, self._by_name, "the model has no value called", _path_of)

    def settable(self, name: str) -> Entry:
        """The variable that setting `name` changes: for a definition with terms, its own line's value."""
        entry = self.find(name)
        entry = entry if entry.base is None else self.variables[entry.base]
        if Flag.SETTABLE in entry.flags or not entry.is_of_the_model:
            return entry
        if Flag.STORED in entry.flags and entry.fixed:
            raise SimulationError(f"{name} cannot be set, because {entry.fixed}")
        if entry.input_name or any(e.input_name == entry.name and e.block == entry.block for e in self.variables):
            raise SimulationError(with_hint(f"{name} is an input", f'pass inputs={{"{name}": …}} to run'))
        hint = "set what it is computed from, or end its line with `per neuron` to store it"
        raise SimulationError(with_hint(f"{name} is computed from its definition, so it cannot be set", hint))

    @functools.cached_property
    def public(self) -> list[Entry]:
        """All that `find` knows."""
        return [found[0] for name, found in self._by_name.items() if name == found[0].path]

    @functools.cached_property
    def constant_tables(self) -> list[Entry]:
        return [entry for entry in self.variables if Flag.CONSTANT_TABLE in entry.flags]

    @functools.cached_property
    def neuron_names(self) -> dict[str, list[str | int]]:
        return {block.name: block.names for block in self.blocks if block.names}

    def table_columns(self, block: str) -> dict[str, Entry]:
        """What a block's table can fill, by the column's name."""
        return {self.variables[number].name: self.variables[number] for number in self.block(block).columns}

    def spike_source(self, name: str) -> str | None:
        """The population with given spikes that `name` means, as in "inputs.spikes"."""
        sources = [block.name for block in self.blocks if block.takes_table and not block.is_projection]
        name = canonical_name(name)
        meant = [source for source in sources if name in (f"{source}.spikes", "spikes")]
        return meant[0] if len(meant) == 1 else None

    def find_input(self, name: str) -> Entry:
        index: dict[str, list[Entry]] = {}
        inputs = [entry for entry in self.variables if entry.input_name]
        for entry in inputs:
            index.setdefault(entry.input_name, []).append(entry)
        index |= {entry.label: [entry] for entry in inputs}
        return only_one(name, index, "the model has no input called", _path_of)


def _fields_of(entry: Any) -> dict[str, Any]:
    return {field.name: getattr(entry, field.name) for field in dataclasses.fields(entry)}


def _path_of(entry: Entry) -> str:
    return entry.path


def only_one(name: str, index: dict[str, list[T]], complaint: str, path_of: Callable[[T], str]) -> T:
    if not isinstance(name, str):
        raise UnknownNameError(f'a name is text, such as "cells.v", not {name!r}')
    found = index.get(canonical_name(name))
    if not found and "[" in name:
        raise UnknownNameError(with_hint(f"{complaint} {name}", 'a selection works only as in sim["cells[:10].v"]'))
    if not found:
        raise UnknownNameError(with_hint(f"{complaint} {name}", suggestion(canonical_name(name), index)))
    if len(found) > 1:
        raise UnknownNameError(with_hint(f"several blocks have {name}", "write " + " or ".join(map(path_of, found))))
    return found[0]
