"""What a plain program calls things, how large they are, and which of them it has used."""

import collections
import contextlib
import re
from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

from neurodsl.errors import BuildError, with_hint
from neurodsl.importers.compartments import Link
from neurodsl.importers.given import Given
from neurodsl.importers.timing import for_each_step
from neurodsl.ir.expressions import unnamed
from neurodsl.ir.model import Block, Event, Population, Projection
from neurodsl.ir.plan import NumberedPlan
from neurodsl.ir.variables import Kind, Variable
from neurodsl.lowering.names import Names
from neurodsl.support.source import Span

_CALLED = "printf fprintf fopen fclose setvbuf perror exit fputs round rint lrint floor fmin fmax"
_WORDS = f"{_CALLED} main steps step i k source neuron delay site context given which"
_WORDS_OF_CONVOLUTIONS = "lag sum x y dx dy tap"
_MOST_VALUES = 10**7


class DataArray(NamedTuple):
    """Numbers from one of the model's files or lists, row by row."""

    name: str
    rows: int
    columns: int


class NeuronArray(NamedTuple):
    population: Population
    kind: str  # its type in C
    per_neuron: int
    changes: bool = True


class Symbols:
    """Everything lives in `main`, under the model's own name unless two blocks share it.

    Asking for the name of a constant or of data notes it as used, and the program defines only those.
    """

    def __init__(self, numbered: NumberedPlan, tables: Mapping[int, Given]) -> None:
        self.plan, self.model, self.manifest = numbered.plan, numbered.plan.model, numbered.manifest
        self._numbers, self._tables = numbered.numbers, tables
        self._ours = frozenset(_WORDS.split() + _WORDS_OF_CONVOLUTIONS.split() * bool(self.plan.passes))
        self._names = Names(ours=self._ours)
        # A named expression is computed where it is used, and leaves its name to that line.
        arrays = {array for plan in self.plan.blocks.values() for array in plan.arrays}
        defined = [v for v in self._numbers if v.kind is not Kind.EXPRESSION or v in arrays]
        self._namesakes = collections.Counter(variable.name for variable in defined)
        self._expressions = {variable.path for variable in self._numbers.keys() - defined}
        self._given: dict[Hashable, str] = {}
        self._in_main: set[str] = set()
        self._in_loops: set[str] = set()
        self.used: dict[str, bool] = {}  # with whether each is an array
        self.data: dict[str, Given] = {}
        self.has_exact_step = False
        self.origins: dict[str, Span] = {}  # the model's line for each line of code
        for variable in sorted(defined, key=lambda variable: not variable.public):
            self.name(variable)
        self.counter = self.fresh("counter", "nth" if "n" in self._namesakes else "n")  # of loops over anything else
        self._given |= {("data", number): self.name(v) for v, number in self._numbers.items() if v.table}
        self.arrays = {name: array for p in self.model.populations for name, array in self._arrays_of(p)}

    def _arrays_of(self, population: Population) -> Iterator[tuple[str, NeuronArray]]:
        plan, compartments = self.plan.blocks[population.name], self.compartments(population)
        for variable in (variable for variable in plan.arrays if variable not in plan.check_arrays):
            yield self.name(variable), NeuronArray(population, "double", compartments, variable.changes)
        for event in population.events:
            yield self.fired(event), NeuronArray(population, "char", 1)
        if population.refractory:
            yield self.own(population, "ready_at"), NeuronArray(population, "int", 1)
        if population.spike and population.spike.rate:
            yield self.own(population, "next_spike"), NeuronArray(population, "int", 1)

    def fresh(self, key: Hashable, wanted: str) -> str:
        if key not in self._given:
            while (name := self._names.fresh(wanted)) in self._in_loops:
                pass
            self._given[key] = name
            self._in_main.add(name)
        return self._given[key]

    def name(self, variable: Variable) -> str:
        """For its definition. In `I = 0` with `I += …`, the parameter is only the first term of I."""
        wanted = variable.name if self._namesakes[variable.name] == 1 else variable.path
        return self.fresh(variable, f"{wanted}_first_term" if variable.path in self._expressions else wanted)

    def of(self, variable: Variable) -> str:
        """For a use."""
        return self.use(self.name(variable), is_array=variable.kind not in (Kind.PARAMETER, Kind.REDUCTION))

    def use(self, name: str, is_array: bool = False) -> str:
        self.used[name] = is_array
        return name

    @contextlib.contextmanager
    def noting_uses(self) -> Iterator[dict[str, bool]]:
        """Gives the names that are used meanwhile."""
        before, self.used = self.used, {}
        yield self.used
        self.used = before | self.used

    @property
    def dt(self) -> str:
        return self.of(self.model.dt)

    def stream(self, block: Block, number: int) -> str:
        """The key of one of a block's random streams."""
        seed, place = self.of(self.model.seed), self.manifest.block_numbers[block.name]
        return f"nd_stream({seed}, {place}, {number})"

    def own(self, block: Block, what: str = "") -> str:
        """A block's size or list of synapses, or with `what` an array that only the plain program has."""
        alone = isinstance(block, Population) and len(self.model.populations) == 1
        return self.fresh((block, what), what if what and alone else f"{block.name}_{what}".rstrip("_"))

    def size_named(self, parameter: Variable) -> str | None:
        """The population whose size it is, so that the number stands once."""
        sized = (p for p in self.model.populations if parameter.at() in (p.size.at(), unnamed(p.size.value)))
        return next((self.own(p) for p in sized if not self.is_scalar(p)), None)

    def tree_of(self, population: Population) -> str:
        """The table of its compartments' links."""
        return self.use(self.own(population, "tree"), is_array=True)

    def fired(self, event: Event) -> str:
        """The array that says to whom an event has just happened."""
        return self.own(self.plan.population(event.population), "fired" if event.is_spike else f"had_{event.name}")

    def recent(self, kept: Variable | Event) -> str:
        """The ring that has the past of a delayed value, or of an event."""
        return self.fresh(
            ("recent", kept), f"recent_{self.name(kept) if isinstance(kept, Variable) else self.fired(kept)}"
        )

    def new_scope(self) -> Names:
        return Names(ours=self._ours)

    def local(self, scope: Names, wanted: str) -> str:
        """It hides no name of `main`, whether that is given before or after it."""
        while (name := scope.fresh(wanted)) in self._in_main:
            pass
        self._in_loops.add(name)
        return name

    def whole(self, parameter: Variable | None) -> int:
        return round(self.model.values[parameter]) if parameter else 0

    def tree(self, population: Population) -> list[Link]:
        number = self.manifest.block(population.name).tree
        return [] if number is None else [Link(*row) for row in self._tables[number].read().astype(int).tolist()]

    def compartments(self, population: Population) -> int:
        number = self.manifest.block(population.name).tree
        return 1 if number is None else self._tables[number].rows

    def is_scalar(self, block: Block) -> bool:
        """A neuron on its own needs no arrays."""
        return (
            isinstance(block, Population)
            and self.whole(block.size) == 1
            and not (block.morphology or self.model.projections or self.plan.passes)
        )

    def neuron(self, population: Population) -> str:
        """The loop variable that counts its neurons. With compartments, `i` counts those."""
        return "0" if self.is_scalar(population) else "neuron" if population.morphology else "i"

    def at(self, population: Population, array: str, index: str = "i") -> str:
        return array if self.is_scalar(population) else f"{array}[{index}]"

    def elements(self, block: Population | Projection) -> str:
        if isinstance(block, Projection):
            return f"{self.own(block)}.count"
        return f"{self.own(block)} * {self.compartments(block)}" if block.morphology else self.own(block)

    def data_of(self, variable: Variable) -> DataArray | None:
        found = self._data_at(self._numbers[variable])
        if found is None and variable.data:
            raise needs_python(variable.path)
        return found

    def required_data_of(self, variable: Variable) -> DataArray:
        found = self.data_of(variable)
        assert found is not None
        return found

    def column(self, block: Block, name: str) -> DataArray | None:
        """Of a block's edges or given spikes."""
        if not self.manifest.block(block.name).takes_table:
            return None
        return self._data_at(self.manifest.table_columns(block.name)[name].number)

    def _data_at(self, number: int) -> DataArray | None:
        if number not in self._tables:
            return None
        dt, path = self.model.values[self.model.dt], self.manifest.variables[number].path
        steps = round(self.model.values[self.model.duration] / dt) if self.model.duration else 0
        given = for_each_step(self._tables[number], dt, steps + 1)
        if given.rows * given.columns > _MOST_VALUES:
            raise BuildError(with_hint(f"{path} has too many values for plain C", "leave out --plain"))
        name = self.fresh(("data", number), "given_" + re.sub(r"\.t$", ".times", path))
        self.data[name] = given
        return DataArray(name, given.rows, given.columns)

    def use_data(self, data: DataArray) -> str:
        return self.use(data.name, is_array=True)


def needs_python(what: str) -> BuildError:
    return BuildError(with_hint(f"{what} comes from Python, which plain C does not have", "name a file for it"))
