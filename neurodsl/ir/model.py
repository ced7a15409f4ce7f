"""The checked model: every name resolved, every unit agreed, and named expressions written in place."""

import collections
import enum
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from neurodsl.ir.builtins import Side
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import Expr, Number
from neurodsl.ir.faults import Fault
from neurodsl.ir.graph import walk
from neurodsl.ir.manifest import Geometry
from neurodsl.ir.rules import RuleKind
from neurodsl.ir.updates import Method, System
from neurodsl.ir.variables import (
    EVERYONE,
    Column,
    Convolution,
    Kind,
    Reduction,
    Reference,
    Selection,
    Variable,
    side_of,
    variables_in,
)
from neurodsl.support.diagnostics import Notice
from neurodsl.support.source import Source, Span
from neurodsl.support.units import Unit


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
class RowChoice:
    """The rows that have one of these words in a column, or those that have none."""

    column: Column
    words: tuple[str, ...]
    are_wanted: bool


@dataclass(frozen=True)
class TableFile:
    path: Path
    columns: Mapping[str, Column] = field(default_factory=dict)  # by what they fill, if they have other names
    first: Expr | None = None  # the number of the first neuron
    unit: Unit | None = None  # of the columns that name none
    matrix: str | None = None  # if the file is one: the value that its entries fill, or ""

    rows: RowChoice | None = None

    interval: Expr | None = None  # from which the unit comes, for times that count samples


@dataclass(frozen=True)
class NameList:
    """The names or ids of a population's neurons."""

    names: Sequence[str | int]
    column: Column | None = None  # of the file that lists them


@dataclass(frozen=True)
class Table:
    """Columns for a projection's edges or a source's spikes: written in the model, in a file, or else from Python."""

    span: Span
    file: TableFile | None = None
    columns: dict[str, list[Expr]] | None = None


@dataclass(eq=False)
class Event:
    """Something that happens to a neuron at the end of a step. Handlers wait for it, and it can be recorded.

    It happens when its `condition` holds. The spike is an event like any other, except that its times can be `given`
    or drawn at a `rate` instead, and that it cannot happen during the refractory period, which it starts.
    """

    name: str  # under which it is recorded
    population: str
    number: int = 0  # its place among the population's events
    is_spike: bool = False
    condition: Formula | None = None
    given: Table | None = None
    rate: Formula | None = None
    stream: int = 0  # from which the times are drawn
    compartment: Variable | None = None  # in which the condition is tested and its own handler acts, if not 0


@dataclass(eq=False)
class Handler:
    """Statements that run when `event` happens to the neuron on `side`, or else in every step or at an interval."""

    event: Event | None
    side: Side
    statements: list[Assignment] = field(default_factory=list)
    interval: Formula | None = None
    delay: Variable | None = None  # in steps, if it has its own: a parameter, or a value of each synapse
    heading: str = ""  # as typed, if it has an interval or a delay
    openings: list[Span] = field(default_factory=list)  # its headings, each up to its colon

    @property
    def is_routed(self) -> bool:
        """Whether its event goes through a delay queue."""
        return self.side is Side.PRE or self.delay is not None

    @property
    def keyword(self) -> str:
        """As a model writes it."""
        if self.event is None:
            return "every" if self.interval else "on step"
        if self.event.is_spike:
            return "reset" if self.side is Side.OWN else f"on {self.side}"
        return f"on {self.side.qualify(self.event.name)}"


class Shape(enum.StrEnum):
    """How a morphology is given."""

    CABLE = "cable"
    TREE = "tree"
    SWC = "swc"

    LISTED = "compartments"


class SomaConvention(enum.StrEnum):
    """Where a dendrite of an SWC file begins."""

    POINTS = "points"  # at its own first point
    NEURON = "neuron"  # at times in the soma, as NEURON's Import3d has it


@dataclass(frozen=True)
class Morphology:
    span: Span
    shape: Shape
    arguments: dict[str, list[Expr]]
    geometry: dict[Geometry, Variable]
    path: Path | None = None
    convention: SomaConvention | None = None


@dataclass(eq=False, kw_only=True)
class Block:
    """A population or a projection."""

    name: str
    span: Span
    method: Method = field(init=False)  # the front end chooses it last, when it knows all equations
    method_reason: str = ""
    variables: list[Variable] = field(default_factory=list)  # initial values use only earlier ones
    handlers: list[Handler] = field(default_factory=list)  # several for one event only if they have delays
    streams: int = 0  # how many draws its text has
    faults: list[Fault] = field(default_factory=list)  # of its equations and clauses, to test at the start of a step

    @property
    def integrated(self) -> list[Variable]:
        return [variable for variable in self.variables if variable.derivative is not None]

    @property
    def statements(self) -> list[Assignment]:
        return [statement for handler in self.handlers for statement in handler.statements]

    def statements_on(self, event: Event | None, side: Side = Side.OWN) -> list[Assignment]:
        handlers = (h for h in self.handlers if h.event is event and h.side is side and not h.interval)
        return [statement for handler in handlers for statement in handler.statements]


@dataclass(eq=False, kw_only=True)
class Population(Block):
    size: Variable
    width: Variable | None = None  # of a two-dimensional grid
    names: NameList | None = None
    events: list[Event] = field(default_factory=list)  # the spike first, if it has one
    refractory: Formula | None = None
    refractory_while: Formula | None = None  # the period is then infinite, and ends when this fails
    last_spike: Variable | None = None  # if anything reads it
    sides: list[Assignment] = field(default_factory=list)  # for each `crosses`, notes on which side the value is
    held: list[Variable] = field(default_factory=list)
    morphology: Morphology | None = None

    @property
    def spike(self) -> Event | None:
        return next((event for event in self.events if event.is_spike), None)

    def selected(self, selection: Selection, values: Mapping[Variable, float]) -> range:
        return selection.among(round(values[self.size]), values)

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
    group: Expr | None = None  # of a source; all sources of one group have the same probability
    # With `within`: the source's coordinates, the target's, their periods (0 for none), and last the radius.
    reach: tuple[Expr, ...] = ()

    @property
    def may_be_dense(self) -> bool:
        """Whether it does not choose its pairs at random."""
        return self.amount is None

    def amount_varies_with(self, side: Side) -> bool:
        nodes = walk(self.amount) if self.amount else ()
        return any(isinstance(node, Draw) or side_of(node) is side for node in nodes)


class Wiring(enum.StrEnum):
    """What the runtime can note in an array as it makes a projection's synapses."""

    INDEGREE = "indegree"  # an array of the target population
    SOURCE_SITE = "source_site"
    DELAY_STEPS = "delay_steps"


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
    source_site: Formula | None = None  # the compartment from which it reads `pre.` values
    wiring: dict[Wiring, Variable] = field(default_factory=dict)
    delays_sums: bool = False
    sums: list[Assignment] = field(default_factory=list)  # each value is one synapse's term
    event_driven: list[Variable] = field(default_factory=list)  # the states that are advanced only at events

    @property
    def system(self) -> System:
        """The states that are advanced at every step."""
        return System([state for state in self.integrated if state not in self.event_driven])

    @property
    def routes(self) -> list[Handler]:
        """The handlers that have a delay queue each, by its number."""
        return [handler for handler in self.handlers if handler.is_routed]

    @property
    def could_delay_sums(self) -> bool:
        """Whether `delay`, or a column of that name, is for its sums."""
        return bool(self.sums) and not any(handler.side is Side.PRE for handler in self.handlers)


@dataclass(frozen=True, eq=False)
class Recorder:
    span: Span
    block: Population | Projection
    subject: Variable | Event
    selection: Selection = EVERYONE
    every: Variable | None = None
    sites: tuple[Expr, ...] = ()  # compartments
    at_all_sites: bool = False
    members: tuple[Expr, ...] = ()  # neurons or synapses, in place of a selection
    on: Event | None = None  # at which a variable is sampled
    key: str = ""  # if it is not the subject's path

    @property
    def name(self) -> str:
        return self.key or f"{self.block.name}.{self.subject.name}"

    @property
    def event(self) -> Event | None:
        """None for a trace."""
        return self.subject if isinstance(self.subject, Event) else self.on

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
    step_order: list[Variable]  # inputs, per-step values, sums and reductions; each uses only earlier ones
    dt: Variable
    seed: Variable
    duration: Variable | None
    values: dict[Variable, float]  # of the parameters
    built_in: set[Variable]  # parameters that went into a unit or a table, so that only the compiler can change them
    stop: Formula | None = None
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

    @functools.cached_property
    def reductions(self) -> dict[Variable, Reduction]:
        return {variable: variable.reduction for variable in self.step_order if variable.reduction}

    @functools.cached_property
    def unbounded(self) -> set[Variable]:
        """The values without an equation that `inf` can reach. In any other, an infinity ends the run."""
        kinds = (Kind.PARAMETER, Kind.EXPRESSION)
        sources = [(v, v.value) for v in self.variables if v.kind in kinds or v.kind.persists or v.kind.is_prepared]
        sources += [(v, v.reduction.value) for v in self.variables if v.reduction]
        sources += [(s.target.variable, s.value) for block in self.blocks for s in block.statements]
        sources += [(v, entry) for v in self.variables if v.table for entry in v.table.formulas]
        readers: dict[Variable | None, list[Variable]] = collections.defaultdict(list)
        for variable, value in (source for source in sources if source[0].derivative is None):
            nodes = walk(value, stop=lambda node: isinstance(node, Draw))
            is_infinite = any(isinstance(node, Number) and math.isinf(node.value) for node in nodes)
            for read in [None] if is_infinite else variables_in(value):
                readers[read].append(variable)
        found = readers.pop(None, [])
        for variable in found:
            found += readers.pop(variable, [])
        return set(found)

    def running(self, block: Population | Projection) -> list[Expr]:
        """All that the block evaluates during a run."""
        found = [state.rate for state in block.integrated] + [fault.condition for fault in block.faults]
        found += [statement.value for statement in block.statements]
        found += [variable.value for variable in block.variables if variable.kind.is_prepared]
        found += [reduction.value for reduction in self.reductions.values() if reduction.population == block.name]
        formulas = [handler.interval for handler in block.handlers]
        if isinstance(block, Population):
            formulas += [block.refractory, block.refractory_while]
            formulas += [formula for event in block.events for formula in (event.condition, event.rate)]
        else:
            found += [term.value for term in block.sums]
        return found + [formula.value for formula in formulas if formula]

    @property
    def has_data(self) -> bool:
        return (
            bool(self.tables)
            or any(p.morphology or p.names for p in self.populations)
            or any(variable.data or variable.table for variable in self.variables)
            or any(recorder.members for recorder in self.recorders)
        )
