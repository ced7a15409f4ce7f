"""A model's variables, the expressions that read them, and what follows from what an expression reads."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from neurodsl.ir.builtins import Axis, Builtin, Index, Refractory, Side
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import ZERO, Expr
from neurodsl.ir.graph import find, rewrite, walk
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

    @property
    def persists(self) -> bool:
        """Whether it has an initial value, and keeps its value from one step to the next."""
        return self in (Kind.STATE, Kind.STORED)

    @property
    def is_prepared(self) -> bool:
        """Whether each step computes it anew, before anything is integrated."""
        return self in (Kind.INPUT, Kind.PER_STEP, Kind.SUM, Kind.CONVOLUTION)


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
        return self.kind is not Kind.PARAMETER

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
    return list(dict.fromkeys(reference.variable for reference in find(Reference, *roots)))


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
