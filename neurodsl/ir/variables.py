"""A model's variables, the expressions that read them, and what follows from what an expression reads."""

import enum
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from neurodsl.ir.builtins import Axis, Builtin, Index, Refractory, Side
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import ZERO, Expr
from neurodsl.ir.graph import rewrite, walk
from neurodsl.support.source import Span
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
    REDUCTION = "reduction"  # a sum or mean over a population; it belongs to no block
    TABLE = "table"  # constants that are looked up by index
    WIRING = "wiring"  # what the runtime notes as it makes synapses, such as an in-degree
    LOCAL = "local"  # within one handler

    @property
    def persists(self) -> bool:
        """Whether it has an initial value, and keeps its value from one step to the next."""
        return self in (Kind.STATE, Kind.STORED)

    @property
    def is_prepared(self) -> bool:
        """Whether each step computes it anew, before anything is integrated."""
        return self in (Kind.INPUT, Kind.PER_STEP, Kind.SUM, Kind.CONVOLUTION, Kind.REDUCTION)


Column = str | int  # of a file: its name, or its number from 0


@dataclass(eq=False)
class DataSource:
    """Where `input()` gets its numbers: from a column or variable of a file, or from Python if `path` is None."""

    span: Span
    name: str
    path: Path | None
    column: Column | None
    unit: Unit | None
    is_linear: bool = False  # whether it joins its samples, or holds each
    every: Expr | None = None  # the interval between samples


@dataclass(frozen=True, eq=False)
class ConstantTable:
    shape: tuple[int, ...]  # one or two lengths
    numbers: Sequence[float]  # row by row
    formulas: Sequence[Expr] = ()  # from which those come, unless they are from a file

    def length(self, axis: int, axes: int) -> int:
        """One index serves a single row or column too."""
        return len(self.numbers) if axes == 1 else self.shape[axis]


Overrides = Mapping[str, float | NDArray[np.float64]]  # in place of parameters and tables, by path


@dataclass(eq=False, repr=False)
class Variable:
    """A value of the model. The front end fills it in, and later stages only read it."""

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
    public: bool = True  # whether the model's text names it
    is_geometry: bool = False
    convolution: "Convolution | None" = None
    reduction: "Reduction | None" = None
    table: ConstantTable | None = None
    takes_one_index: bool = False  # whether a table is anywhere read so
    is_implied: bool = False  # the front end made it, for a construct such as `delayed`
    per_compartment: bool = False
    presence: "Variable | None" = None  # 1 where it exists and 0 elsewhere, if its model is used with `where`
    is_presence: bool = False  # whether it is that of others

    def __repr__(self) -> str:
        return self.path

    @property
    def path(self) -> str:
        return f"{self.block}.{self.name}" if self.block else self.name

    @property
    def changes(self) -> bool:
        """Whether it can change during a run."""
        if self.kind.persists:
            return self.assigned or self.derivative is not None
        return self.kind not in (Kind.PARAMETER, Kind.TABLE, Kind.WIRING)

    @property
    def rate(self) -> Expr:
        """The derivative of a state that has an equation."""
        assert self.derivative is not None
        return self.derivative

    def at(self, side: Side = Side.OWN) -> "Reference":
        """The leaf that reads it. What is one number for all neurons belongs to no side."""
        is_shared = self.kind is Kind.PARAMETER or not self.block
        return Reference(self, Side.OWN if is_shared else side)


class Reference(Expr):
    variable: Variable
    side: Side


class Delayed(Builtin):
    """What a neuron's prepared value was some `steps` ago. Those are a parameter, or a stored value of the reader."""

    variable: Variable
    side: Side
    steps: Variable


class Lookup(Expr):
    """An entry of a constant table. An index out of range gives the nearest entry, and is a fault at `place`."""

    table: Variable
    indices: tuple[Expr, ...]
    place: Span | None  # None once the fault is seen to


class TableLength(Expr):
    """Along one of the `axes` by which the table is indexed."""

    table: Variable
    axis: int
    axes: int


@dataclass(frozen=True)
class Selection:
    """Neurons of a population, or synapses, as in a Python slice. With `single`, `start` is the only index."""

    start: Variable | None = None
    stop: Variable | None = None
    stride: Variable | None = None
    single: bool = False

    def among(self, size: int, values: Mapping[Variable, float]) -> range:
        bounds = [round(values[bound]) if bound else None for bound in (self.start, self.stop, self.stride)]
        onward = range(size)[slice(*bounds)]
        return onward[:1] if self.single else onward


EVERYONE = Selection()


@dataclass(eq=False)
class Reduction:
    """The sum or the mean of `value` over some neurons of a population, at the start of a step."""

    population: str
    value: Expr
    is_mean: bool
    is_of_one: bool = False  # it stands for `clock.phase`, so the population must have one neuron
    selection: Selection = EVERYONE


class Boundary(enum.StrEnum):
    """What a convolution finds beyond the edge of its grid."""

    ZERO = "zero"
    WRAP = "wrap"
    EDGE = "edge"


@dataclass(frozen=True)
class Convolution:
    """A weighted sum of `value`, which is evaluated in the population `source`."""

    name: str  # of the definition that it stands in
    span: Span
    source: str
    value: Expr
    kernel: Expr
    ranges: dict[Axis, tuple[Variable, Variable]]  # the two ends of each, in the order written
    boundary: Boundary
    is_delayed: bool  # whether it leaves out the source's present value
    table: Variable | None  # the kernel, if it is an array
    picks: bool  # whether each cell picks from a bank of kernels


class KernelWeight(Expr):
    """A weight of a convolution's kernel that is given as an array. Each `row` is a kernel of `taps` weights."""

    table: Variable
    row: Expr
    tap: Expr
    taps: Expr


def side_of(node: Expr) -> Side:
    return node.side if isinstance(node, Reference | Index | Refractory) else Side.OWN


def on_side(expr: Expr, side: Side) -> Expr:
    """A population's expression as a synapse reads it, or with `Side.OWN` back again."""

    def move(node: Expr) -> Expr:
        match node:
            case Reference(variable):
                return variable.at(side)
            case Index():
                return Index(side)
            case Refractory(moment=moment):
                return Refractory(side, moment)
        return node

    return rewrite(expr, move)


def variables_in(*roots: Expr) -> list[Variable]:
    found: dict[Variable, None] = {}
    for node in walk(*roots):
        if isinstance(node, Reference):
            found[node.variable] = None
        elif isinstance(node, Lookup | TableLength):
            found[node.table] = None
        elif isinstance(node, Delayed):
            found[node.variable] = found[node.steps] = None
    return list(found)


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


def is_constant(expr: Expr) -> bool:
    """Whether it depends on parameters alone."""
    return not any(
        node.variable.kind is not Kind.PARAMETER if isinstance(node, Reference) else isinstance(node, Draw | Builtin)
        for node in walk(expr)
    )


def changes_in_time(*roots: Expr) -> bool:
    return any(
        node.variable.changes if isinstance(node, Reference) else isinstance(node, Draw | Builtin)
        for node in walk(*roots)
        if not isinstance(node, Index)
    )
