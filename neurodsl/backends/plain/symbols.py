"""What a plain program calls things, and how large they are."""

import collections

from neurodsl.errors import BuildError, with_hint
from neurodsl.ir.model import Block, Population, Projection, Variable
from neurodsl.lowering.names import Names
from neurodsl.teaching.stages import Stages

_OURS = """
    main printf fprintf fopen fclose perror t steps delay arrays n synapse lag sum past x y dx dy site
    next from_x from_y tap
"""
_MOST_VALUES = 10**7


class Symbols:
    """Everything lives in `main`, under the model's own name unless two blocks share it."""

    def __init__(self, stages: Stages) -> None:
        self.plan, self.model, self.manifest = stages.plan, stages.plan.model, stages.numbering.manifest
        self._numbers, self._tables = stages.numbering.numbers, stages.tables
        self._names = Names(*_OURS.split())
        self._uses = collections.Counter(variable.name for variable in self._numbers)
        self._given: dict[object, str] = {}
        self.data: dict[str, list[float]] = {}
        for variable in sorted(self._numbers, key=lambda variable: not variable.public):
            self.of(variable)

    def fresh(self, key: object, wanted: str) -> str:
        if key not in self._given:
            self._given[key] = self._names.fresh(wanted)
        return self._given[key]

    def of(self, variable: Variable) -> str:
        return self.fresh(variable, variable.name if self._uses[variable.name] == 1 else variable.path)

    def own(self, block: Block, what: str = "") -> str:
        """A block's size or list of synapses, or with `what` an array that only the plain program has."""
        alone = len(self.model.blocks) == 1
        return self.fresh((block, what), what if what and alone else f"{block.name}_{what}".rstrip("_"))

    def local_names(self) -> Names:
        """For names that must not hide these."""
        return Names(*_OURS.split(), *self._given.values())

    def whole(self, parameter: Variable) -> int:
        return round(self.model.values[parameter.at()])

    def tree(self, population: Population) -> list[list[int]]:
        entry = self.manifest.table(population.name, "tree")
        return self._tables[entry.number].read().astype(int).tolist() if entry else [[0, -1, -1]]

    def compartments(self, population: Population) -> int:
        return len(self.tree(population))

    def is_scalar(self, block: Block) -> bool:
        """A neuron on its own needs no arrays."""
        return (
            isinstance(block, Population)
            and self.whole(block.size) == 1
            and not (block.morphology or self.model.projections or self.plan.passes)
        )

    def elements(self, block: Block) -> str:
        if isinstance(block, Projection):
            return f"{self.own(block)}.count"
        assert isinstance(block, Population)
        return f"{self.own(block)} * {self.compartments(block)}" if block.morphology else self.own(block)

    def table(self, variable: Variable) -> tuple[str, int, int] | None:
        """The name, rows and columns of the data given for a variable."""
        found = self.table_at(self._numbers[variable])
        if found is None and variable.data:
            raise self.needs_python(variable.path)
        return found

    def table_at(self, number: int) -> tuple[str, int, int] | None:
        if number not in self._tables:
            return None
        given, path = self._tables[number], self.manifest.variables[number].path
        if given.rows * given.columns > _MOST_VALUES:
            raise BuildError(with_hint(f"{path} has too many values for plain C", "leave out --plain"))
        name = self.fresh(("data", number), f"given_{path}")
        self.data[name] = given.read().ravel().tolist()
        return name, given.rows, given.columns

    @staticmethod
    def needs_python(what: str) -> BuildError:
        return BuildError(with_hint(f"{what} comes from Python, which plain C does not have", "name a file for it"))
