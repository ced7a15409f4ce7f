"""The checked model: every name resolved, every unit agreed, and named expressions written in place."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from neurodsl.ir.builtins import Side
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import Expr
from neurodsl.ir.graph import walk
from neurodsl.ir.manifest import Geometry
from neurodsl.ir.rules import RuleKind
from neurodsl.ir.updates import Method, System
from neurodsl.ir.variables import Convolution, Reference, Variable, side_of
from neurodsl.support.diagnostics import Notice
from neurodsl.support.source import Source, Span


@dataclass(frozen=True)
class Formula:
    value: Expr
    span: Span


@dataclass(frozen=True, eq=False)
class Assignment:
    """A statement, with `x += y` written as `x = x + y`."""

    target: Reference
    value: Expr
    span: Span


@dataclass(frozen=True)
class Selection:
    """Neurons of a population, as in a Python slice. With `single`, `start` is the only index."""

    start: Variable | None = None
    stop: Variable | None = None
    stride: Variable | None = None
    single: bool = False

    def neurons(self, population: "Population", values: Mapping[Variable, float]) -> range:
        bounds = [round(values[bound]) if bound else None for bound in (self.start, self.stop, self.stride)]
        onward = range(round(values[population.size]))[slice(*bounds)]
        return onward[:1] if self.single else onward


@dataclass(frozen=True)
class Table:
    """Columns for a projection's edges or a source's spikes: written in the model, in a file, or else from Python."""

    span: Span
    path: Path | None = None
    columns: dict[str, list[Expr]] | None = None


@dataclass(eq=False)
class Event:
    """Something that happens to a neuron at the end of a step. Handlers wait for it, and it can be recorded.

    It happens when its `condition` holds. The spike is an event like any other, except that its times can be `given`
    instead, and that it cannot happen during the refractory period, which it starts.
    """

    name: str  # under which it is recorded
    population: str
    number: int = 0  # its place among the population's events
    is_spike: bool = False
    condition: Formula | None = None
    given: Table | None = None
    compartment: Variable | None = None  # in which the condition is tested and its own handler acts, if not 0


@dataclass(eq=False)
class Handler:
    """Statements that run when `event` happens to the neuron on `side`, or in every step if there is no event."""

    event: Event | None
    side: Side
    statements: list[Assignment] = field(default_factory=list)

    @property
    def keyword(self) -> str:
        """As a model writes it."""
        if self.event is None:
            return "on step"
        if self.event.is_spike:
            return "reset" if self.side is Side.OWN else f"on {self.side}"
        return f"on {self.side.qualify(self.event.name)}"


class Shape(enum.StrEnum):
    """How a morphology is given."""

    CABLE = "cable"
    TREE = "tree"
    SWC = "swc"


@dataclass(frozen=True)
class Morphology:
    span: Span
    shape: Shape
    arguments: dict[str, list[Expr]]
    geometry: dict[Geometry, Variable]
    path: Path | None = None


@dataclass(eq=False, kw_only=True)
class Block:
    """A population or a projection."""

    name: str
    span: Span
    method: Method = field(init=False)  # the front end chooses it last, when it knows all equations
    method_reason: str = ""
    variables: list[Variable] = field(default_factory=list)  # initial values use only earlier ones
    handlers: list[Handler] = field(default_factory=list)  # at most one for an event on a side
    streams: int = 0  # how many draws its text has

    @property
    def integrated(self) -> list[Variable]:
        return [variable for variable in self.variables if variable.derivative is not None]

    @property
    def statements(self) -> list[Assignment]:
        return [statement for handler in self.handlers for statement in handler.statements]

    def handles(self, event: Event, side: Side) -> bool:
        return any(handler.event is event and handler.side is side for handler in self.handlers)

    def statements_on(self, event: Event | None, side: Side = Side.OWN) -> list[Assignment]:
        return [s for h in self.handlers if h.event is event and h.side is side for s in h.statements]


@dataclass(eq=False, kw_only=True)
class Population(Block):
    size: Variable
    width: Variable | None = None  # of a two-dimensional grid
    events: list[Event] = field(default_factory=list)  # the spike first, if it has one
    refractory: Formula | None = None
    held: list[Variable] = field(default_factory=list)
    morphology: Morphology | None = None

    @property
    def spike(self) -> Event | None:
        return next((event for event in self.events if event.is_spike), None)

    @property
    def held_compartment(self) -> Variable | None:
        """Where `hold` acts, if not in compartment 0."""
        return self.spike.compartment if self.spike else None

    @property
    def given_spikes(self) -> Table | None:
        return self.spike.given if self.spike else None

    @property
    def system(self) -> System:
        return System(self.integrated, self.held)


@dataclass(frozen=True)
class Rule:
    span: Span
    kind: RuleKind
    amount: Expr | None = None  # the probability or the count
    where: Expr | None = None
    unique: bool = False
    edges: Table | None = None

    def amount_varies_with(self, side: Side) -> bool:
        nodes = walk(self.amount) if self.amount else ()
        return any(isinstance(node, Draw) or side_of(node) is side for node in nodes)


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
    sums: list[Assignment] = field(default_factory=list)  # each value is one synapse's term
    event_driven: list[Variable] = field(default_factory=list)  # the states that are advanced only at events

    @property
    def system(self) -> System:
        """The states that are advanced at every step."""
        return System([state for state in self.integrated if state not in self.event_driven])


@dataclass(frozen=True, eq=False)
class Recorder:
    span: Span
    block: Population | Projection
    subject: Variable | Event
    selection: Selection = Selection()
    every: Variable | None = None
    sites: tuple[Expr, ...] = ()  # compartments

    @property
    def name(self) -> str:
        return f"{self.block.name}.{self.subject.name}"

    @property
    def variable(self) -> Variable | None:
        return self.subject if isinstance(self.subject, Variable) else None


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
    values: dict[Variable, float]  # of the parameters
    built_in: set[Variable]  # parameters that went into a unit or a table, so that only the compiler can change them
    variant: str = ""  # how it was changed from what its text says
    warnings: tuple[Notice, ...] = ()

    @property
    def main(self) -> Source:
        return self.sources[0]

    @property
    def blocks(self) -> list[Population | Projection]:
        return [*self.populations, *self.projections]

    @property
    def variables(self) -> list[Variable]:
        return [*self.top_level, *(variable for block in self.blocks for variable in block.variables)]

    @property
    def tables(self) -> dict[str, Table]:
        """The spike times and edges, by block."""
        spikes = {p.name: p.given_spikes for p in self.populations if p.given_spikes}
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
