"""What Python needs to know of a compiled model. It travels with the library as model.json."""

import dataclasses
import functools
import json
from dataclasses import dataclass

from neurodsl.errors import BuildError, SimulationError, UnknownNameError, suggestion, with_hint
from neurodsl.support.spelling import canonical_name
from neurodsl.support.units import Dimension

FILE_NAME = "model.json"
INTERFACE = 1  # the version of this file and of nd_api.h


@dataclass(frozen=True, eq=False)
class Entry:
    """A row of the runtime's table of variables. `kind` and `flags` are spelled as in nd_model.h."""

    number: int
    block: str
    name: str
    kind: str
    powers: str  # of its dimension
    flags: list[str]
    fixed: str = ""  # why it can be set only in `build`
    base: int | None = None  # the variable that is set in its place
    saved_as: str = ""  # its name in a checkpoint
    feed: str = ""  # the name under which Python gives its values
    feed_size: str = "1"  # of the unit that those are in, as a fraction

    @property
    def path(self) -> str:
        return f"{self.block}.{self.name}" if self.block else self.name

    @functools.cached_property
    def dimension(self) -> Dimension:
        return Dimension.from_text(self.powers)


@dataclass(frozen=True)
class BlockEntry:
    name: str
    line: int
    pre: str = ""  # both empty for a population
    post: str = ""
    fires: bool = False
    is_grid: bool = False  # of two dimensions
    has_compartments: bool = False
    table: int | None = None  # the first variable of its edges or given spikes
    from_python: bool = False  # whether that table has no other source


@dataclass(frozen=True)
class RecorderEntry:
    name: str
    block: str
    variable: int | None


@dataclass(frozen=True)
class Manifest:
    name: str
    precision: str
    texts: dict[str, str]  # the model file first, then its imports
    fingerprint: str  # of what a checkpoint depends on
    variables: list[Entry]
    blocks: list[BlockEntry]
    recorders: list[RecorderEntry]
    target: str = ""
    interface: int = INTERFACE

    def to_json(self) -> str:
        return json.dumps(dataclasses.asdict(self), indent=1)

    @staticmethod
    def from_json(text: str) -> "Manifest":
        fields = json.loads(text)
        if fields["interface"] != INTERFACE:
            raise BuildError("this folder was compiled by another version of neurodsl; compile it again")
        for key, kind in (("variables", Entry), ("blocks", BlockEntry), ("recorders", RecorderEntry)):
            fields[key] = [kind(**item) for item in fields[key]]
        return Manifest(**fields)

    @functools.cached_property
    def block_numbers(self) -> dict[str, int]:
        return {block.name: number for number, block in enumerate(self.blocks)}

    def block(self, name: str) -> BlockEntry:
        return self.blocks[self.block_numbers[name]]

    @functools.cached_property
    def _by_name(self) -> dict[str, list[Entry]]:
        # A name that the model defines hides a built-in one, such as a projection's `delay`.
        named = {e.path: e for e in reversed(self.variables) if "ND_INTERNAL" not in e.flags}
        index: dict[str, list[Entry]] = {}
        for entry in reversed(named.values()):
            index.setdefault(entry.name, []).append(entry)
        for name, entries in index.items():
            index[name] = [e for e in entries if e.kind in ("ND_PARAMETER", "ND_VALUE")] or entries
        return index | {path: [entry] for path, entry in named.items()}

    def find(self, name: str) -> Entry:
        """The variable called `block.name`, or by a bare name that is top-level or unique."""
        return unique(name, self._by_name, "the model has no value called")

    def settable(self, name: str) -> Entry:
        """The variable that setting `name` changes: for a definition with terms, its own line's value."""
        entry = self.find(name)
        entry = entry if entry.base is None else self.variables[entry.base]
        if "ND_SETTABLE" not in entry.flags and entry.kind in ("ND_VALUE", "ND_PARAMETER"):
            if "ND_STORED" in entry.flags and entry.fixed:
                raise SimulationError(f"{name} cannot be set, because {entry.fixed}")
            if entry.feed or any(other.feed == entry.name and other.block == entry.block for other in self.variables):
                raise SimulationError(with_hint(f"{name} is an input", f'pass inputs={{"{name}": …}} to run'))
            hint = "set what it is computed from, or end its line with `per neuron` to store it"
            raise SimulationError(with_hint(f"{name} is computed from its definition, so it cannot be set", hint))
        return entry

    @functools.cached_property
    def duration(self) -> Entry | None:
        return next((entry for entry in self.variables if entry.path == "duration"), None)

    def table_columns(self, block: str) -> dict[str, Entry]:
        """What a table can fill: a source's t and i, or a projection's pre, post, delay and stored values."""
        owned = [entry for entry in self.variables if entry.block == block]
        if not self.block(block).pre:
            return {entry.name: entry for entry in owned if entry.kind == "ND_TABLE" and entry.name in ("t", "i")}
        built_in = {entry.name: entry for entry in owned if entry.kind in ("ND_PRE", "ND_POST", "ND_DELAY")}
        return built_in | {
            entry.name: entry for entry in owned if entry.kind == "ND_VALUE" and "ND_SETTABLE" in entry.flags
        }

    def table(self, block: str, name: str) -> Entry | None:
        """A table of the compiler's making: "tree", or the sites of a recorder, under its name."""
        return next((e for e in self.variables if (e.kind, e.block, e.name) == ("ND_TABLE", block, name)), None)

    def spike_source(self, name: str) -> str | None:
        """The population with given spikes that `name` means, as in "inputs.spikes"."""
        sources = [block.name for block in self.blocks if not block.pre and block.table is not None]
        name = canonical_name(name)
        meant = [source for source in sources if name in (f"{source}.spikes", "spikes")]
        return meant[0] if len(meant) == 1 else None

    def feed(self, name: str) -> Entry:
        index: dict[str, list[Entry]] = {}
        fed = [entry for entry in self.variables if entry.feed]
        for entry in fed:
            index.setdefault(entry.feed, []).append(entry)
        index |= {f"{entry.block}.{entry.feed}".lstrip("."): [entry] for entry in fed}
        return unique(name, index, "the model has no input called")


def unique(name: str, index: dict[str, list[Entry]], complaint: str) -> Entry:
    if not isinstance(name, str):
        raise UnknownNameError(f'a name is text, such as "cells.v", not {name!r}')
    found = index.get(canonical_name(name))
    if not found:
        raise UnknownNameError(with_hint(f"{complaint} {name}", suggestion(canonical_name(name), index)))
    if len(found) > 1:
        raise UnknownNameError(with_hint(f"several blocks have {name}", "write " + " or ".join(e.path for e in found)))
    return found[0]
