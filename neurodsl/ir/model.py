"""The checked model: every name resolved, every unit agreed, and named expressions written in place."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from neurodsl.ir.expressions import DRAWS, ZERO, Expr, walk
from neurodsl.support.diagnostics import Source, Span
from neurodsl.support.units import NONE, Dimension, Unit


class Kind(enum.StrEnum):
    PARAMETER = "parameter"  # one number for the whole block
    EXPRESSION = "expression"  # evaluated where it is used
    STATE = "state"
    STORED = "stored"  # per neuron or per synapse
    PER_STEP = "per_step"
    INPUT = "input"  # a time series
    CONVOLUTION = "convolution"
    KERNEL = "kernel"  # a convolution's weights, from an array
    SUM = "sum"  # over the incoming synapses of one projection


@dataclass(frozen=True)
class DataSource:
    """Where `input()` gets its numbers: from a column or variable of a file, or from Python if `path` is None."""

    span: Span
    name: str
    path: Path | None
    column: str | None
    unit: Unit | None


@dataclass(eq=False, repr=False)
class Variable:
    """A value of the model. The checker fills it in; later stages only read it."""

    name: str
    block: str  # "" at the top level
    kind: Kind
    span: Span
    value: Expr = ZERO  # its definition, or its initial value
    dimension: Dimension = NONE
    derivative: Expr | None = None
    equation: Span | None = None  # the line of its differential equation or definition
    initial: Span | None = None  # the line that gives its initial value
    data: DataSource | None = None
    base: "Variable | None" = None  # what its own line gives, if other lines add to it
    assigned: bool = False  # by a statement
    public: bool = True
    is_geometry: bool = False
    convolution: "Convolution | None" = None

    def __repr__(self) -> str:
        return self.path

    @property
    def path(self) -> str:
        return f"{self.block}.{self.name}" if self.block else self.name

    @property
    def changes(self) -> bool:
        """Whether it can change during a run."""
        if self.kind in (Kind.STATE, Kind.STORED):
            return self.assigned or self.derivative is not None
        return self.kind != Kind.PARAMETER

    def at(self, side: str = "") -> Expr:
        """The leaf that reads it. A projection reads a neuron's value on the side "pre" or "post"."""
        shared = self.kind == Kind.PARAMETER or not self.block
        return Expr("variable", data=(self, "" if shared else side))


# What the first stage of a step computes.
FIRST_STAGE = (Kind.INPUT, Kind.PER_STEP, Kind.SUM, Kind.CONVOLUTION)


def variables_in(*roots: Expr) -> list[Variable]:
    return list(dict.fromkeys(node.data[0] for node in walk(*roots) if node.op == "variable"))


def is_constant(expr: Expr) -> bool:
    return not any(
        node.op in (*DRAWS, "builtin") or (node.op == "variable" and node.data[0].kind != Kind.PARAMETER)
        for node in walk(expr)
    )


def closure(roots: Iterable[Expr]) -> set[Variable]:
    """The variables that the expressions read, and those that their definitions or initial values read."""
    found: set[Variable] = set()
    pending = variables_in(*roots)
    while pending:
        variable = pending.pop()
        if variable not in found:
            found.add(variable)
            pending += variables_in(variable.value)
    return found


@dataclass(frozen=True)
class Convolution:
    """`value` is evaluated in the population `source`. `ranges` gives the two ends of "lag", "y" and "x"."""

    span: Span
    source: str
    value: Expr
    kernel: Expr
    ranges: dict[str, tuple[Variable, Variable]]
    boundary: str
    is_delayed: bool  # whether it leaves out the source's present value
    table: Variable | None
    picks: bool  # from a bank of kernels


@dataclass(frozen=True)
class Formula:
    value: Expr
    span: Span


@dataclass(frozen=True)
class Assignment:
    """A statement, with `x += y` written as `x = x + y`."""

    target: Expr
    value: Expr
    span: Span


@dataclass(frozen=True)
class Selection:
    """Neurons of a population, as in a Python slice. With `single`, `start` is the only index."""

    start: Variable | None = None
    stop: Variable | None = None
    stride: Variable | None = None
    single: bool = False


@dataclass(frozen=True)
class Table:
    """Columns for a projection's edges or a source's spikes: written in the model, in a file, or neither."""

    span: Span
    path: Path | None = None
    columns: dict[str, list[Expr]] | None = None


@dataclass(frozen=True)
class Morphology:
    """`kind` is "cable", "tree" or "swc". `geometry` holds the built-in values, such as `area`."""

    span: Span
    kind: str
    arguments: dict[str, list[Expr]]
    geometry: dict[str, Variable]
    path: Path | None = None


@dataclass(eq=False, kw_only=True)
class Block:
    name: str
    span: Span
    variables: list[Variable] = field(default_factory=list)  # initial values use only earlier ones
    handlers: dict[str, list[Assignment]] = field(default_factory=dict)
    method: str = ""
    method_reason: str = ""
    sites: int = 0  # how many draws it has

    @property
    def integrated(self) -> list[Variable]:
        return [variable for variable in self.variables if variable.derivative is not None]


@dataclass(eq=False, kw_only=True)
class Population(Block):
    size: Variable
    width: Variable | None = None  # of a two-dimensional grid
    threshold: Formula | None = None
    refractory: Formula | None = None
    held: list[Variable] = field(default_factory=list)
    spikes: Table | None = None
    morphology: Morphology | None = None
    trigger: Variable | None = None  # the compartment in which the threshold is tested

    @property
    def fires(self) -> bool:
        return self.threshold is not None or self.spikes is not None


@dataclass(frozen=True)
class Rule:
    span: Span
    name: str
    amount: Expr | None = None  # the probability or the count
    where: Expr | None = None
    unique: bool = False
    edges: Table | None = None


@dataclass(eq=False, kw_only=True)
class Projection(Block):
    pre: Population
    post: Population
    sources: Selection
    targets: Selection
    rule: Rule
    delay: Formula
    common_delay: Variable | None = None  # if it is one constant
    site: Formula | None = None  # each synapse's compartment
    sums: list[Assignment] = field(default_factory=list)
    event_driven: list[Variable] = field(default_factory=list)


@dataclass(frozen=True)
class Recorder:
    """Records `variable`, or spikes if that is None."""

    span: Span
    block: Block
    variable: Variable | None
    selection: Selection = Selection()
    every: Variable | None = None
    sites: tuple[Expr, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.block.name}.{self.variable.name if self.variable else 'spikes'}"


@dataclass(frozen=True)
class CheckedModel:
    sources: list[Source]  # the file itself, then its imports
    top_level: list[Variable]
    parameters: list[Variable]  # of all blocks; each uses only earlier ones
    populations: list[Population]
    projections: list[Projection]
    recorders: list[Recorder]
    step_order: list[Variable]  # inputs, per-step values and sums; each uses only earlier ones
    dt: Variable
    seed: Variable
    duration: Variable | None
    values: dict[Expr, float]  # of the parameters
    built_in: set[Variable]  # parameters that went into a unit or a table
    variant: str = ""  # how it was changed from what its text says

    @property
    def variables(self) -> list[Variable]:
        return [*self.top_level, *(variable for block in self.blocks for variable in block.variables)]

    @property
    def tables(self) -> dict[str, Table]:
        """The spike times and edges, by block."""
        spikes = {p.name: p.spikes for p in self.populations if p.spikes}
        return spikes | {p.name: p.rule.edges for p in self.projections if p.rule.edges}

    @property
    def convolutions(self) -> list[Convolution]:
        return [variable.convolution for variable in self.step_order if variable.convolution]

    @property
    def has_data(self) -> bool:
        return (
            bool(self.tables)
            or any(p.morphology for p in self.populations)
            or any(variable.data for variable in self.variables)
        )

    @property
    def blocks(self) -> list[Block]:
        return [*self.populations, *self.projections]
