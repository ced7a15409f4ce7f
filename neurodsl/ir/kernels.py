"""Kernels: the code for one neuron or synapse, and the nodes that stand only in such code."""

import enum
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar

from neurodsl.ir.builtins import Moment, Side
from neurodsl.ir.draws import Draw, Normal, Uniform
from neurodsl.ir.expressions import ZERO, Expr, Note, Number
from neurodsl.ir.model import Event, Handler
from neurodsl.ir.updates import Propagator
from neurodsl.ir.variables import Variable


class Loop(enum.StrEnum):
    """What a kernel goes over."""

    NEURONS = "neurons"  # every compartment of every neuron; vectorised
    CELLS = "cells"  # one compartment of every neuron
    FIRED = "fired"  # the neurons to which an event has just happened
    SYNAPSES = "synapses"
    HELD = "held"  # the refractory neurons
    ARRIVALS = "arrivals"  # the synapses at which an event arrives, after a delay
    COLUMNS = "columns"  # the incoming synapses of the neurons to which an event has just happened
    FORMULA = "formula"  # one neuron or synapse, which the runtime names
    CONSTANTS = "constants"  # nothing: it runs once


class KernelKind(enum.Enum):
    """What a kernel is for. Each kind has its loop, and the name that its function gets."""

    # Before a run
    SET_CONSTANTS = "set_constants", Loop.CONSTANTS
    VALIDATE = "validate", Loop.FORMULA
    INITIALISE = "initialise", Loop.FORMULA
    INITIALISE_EVERYWHERE = "initialise_everywhere", Loop.FORMULA
    DERIVE = "derive", Loop.FORMULA
    RULE_AMOUNT = "amount", Loop.FORMULA
    RULE_CONDITION = "where", Loop.FORMULA
    SITE = "site", Loop.FORMULA
    SOURCE_SITE = "source_site", Loop.FORMULA
    RULE_GROUP = "group", Loop.FORMULA
    RULE_REACH = "reach", Loop.FORMULA
    SPIKE_RATE = "rate", Loop.FORMULA
    CONVOLUTION_WEIGHT = "weight", Loop.FORMULA
    # In each step
    PER_STEP = "draw", Loop.NEURONS
    PUBLISH = "publish", Loop.NEURONS
    CONVOLUTION_SOURCE = "source_of", Loop.NEURONS
    SUM = "sum", Loop.SYNAPSES
    STOP = "stop", Loop.FORMULA
    TEST_NEURONS = "test_indices", Loop.NEURONS
    TEST_SYNAPSES = "test_indices", Loop.SYNAPSES
    UPDATE_SYNAPSES = "update", Loop.SYNAPSES
    LOOK_AHEAD = "look_ahead", Loop.NEURONS
    ASSEMBLE = "assemble", Loop.NEURONS
    UPDATE = "update", Loop.NEURONS
    THRESHOLD = "threshold", Loop.CELLS
    EVERY = "every", Loop.NEURONS
    ON_STEP = "on_step", Loop.SYNAPSES  # or at an interval
    LATE_THRESHOLD = "threshold", Loop.NEURONS  # where something comes between the update and the tests
    RECOVER = "recover", Loop.HELD
    # At an event
    REFRACTORY = "refractory", Loop.FORMULA
    ON_PRE = "on_pre", Loop.ARRIVALS
    ON_POST = "on_post", Loop.COLUMNS
    ON_EVENT = "reset", Loop.FIRED
    NOTE_EVENT = "note", Loop.FIRED  # in every compartment
    # When a value is recorded or read
    CATCH_UP = "catch_up", Loop.SYNAPSES
    VALUE_OF = "value_of", Loop.FORMULA
    # Checks, which test guards and change no result
    CHECK = "check", Loop.NEURONS
    CHECK_RINGING = "check_ringing", Loop.NEURONS
    CHECK_SPIKES = "check_spikes", Loop.FIRED
    CHECK_SYNAPSES = "check_synapses", Loop.SYNAPSES
    CHECK_SUM = "check_sum", Loop.SYNAPSES  # sums what a population's check needs

    def __init__(self, usual_name: str, loop: Loop) -> None:
        self.usual_name = usual_name
        self.loop = loop

    @property
    def is_check(self) -> bool:
        kind = KernelKind
        return self in (kind.CHECK, kind.CHECK_RINGING, kind.CHECK_SPIKES, kind.CHECK_SYNAPSES, kind.CHECK_SUM)

    @property
    def is_sum(self) -> bool:
        """Then each of its stores adds a term to an array that no term reads."""
        return self in (KernelKind.SUM, KernelKind.CHECK_SUM)

    @property
    def comes_before_the_synapse(self) -> bool:
        kind = KernelKind
        of_the_rule = (kind.RULE_AMOUNT, kind.RULE_CONDITION, kind.RULE_GROUP, kind.RULE_REACH)
        return self in (*of_the_rule, kind.SITE, kind.SOURCE_SITE)


class LocalKind(enum.Enum):
    VALUE = enum.auto()
    CONDITION = enum.auto()
    CARRIED = enum.auto()  # each pass of a `While` gives it a new value
    MATRIX = enum.auto()  # a propagator
    COMMON = enum.auto()  # one double for all neurons, computed once in a step


class Local(Expr):
    name: str
    kind: LocalKind


class Load(Expr):
    """An element of an array. It gives the array's `position` in its block, not its variable, so that blocks of one
    form can share a kernel."""

    name: str
    side: Side
    position: int
    owner: Side  # of an array of synapses: see BlockPlan.owners


class Constant(Expr):
    """The kernel's copy of a `field` of its block's constants."""

    name: str
    field: str


class Field(Expr):
    """A field of the block's constants, as the target of a store."""

    name: str


class TopLevelInput(Expr):
    """This step's value of a time series that all blocks share."""

    variable: Variable


class Initial(Expr):
    """The initial value that the host gave for the array at `position`, or else the one `written` in the model."""

    position: int
    written: Expr


class AxialCurrent(Expr):
    """An axial current, computed from the arrays of its state and of its cable."""

    state: Expr
    conductance: Expr
    far_resistance: Expr


class Total(Expr):
    """This step's value of a reduction."""

    variable: Variable


class Recalled(Expr):
    """A neuron's value in the delay line of `variable`, some `steps` ago."""

    variable: Variable
    side: Side
    steps: Expr


class Failure(Expr):
    """Ends the run with one of the block's faults, if the condition holds."""

    fault: int
    condition: Expr
    shown: tuple[Expr, ...]


class PoissonTable(Expr):
    """The cumulative probabilities for a constant mean."""

    mean: Expr


class TabulatedPoisson(Draw):
    table: Constant


class DecayTable(Expr):
    """exp(exponent · n) for whole numbers of steps n."""

    exponent: Expr


class TabulatedDecay(Expr):
    """The table's entry for the steps since the synapse's last event."""

    table: Constant
    owner: Side


class PropagatorTable(Expr):
    """A propagator's powers, for whole numbers of its step."""

    MOST_STATES: ClassVar[int] = 4

    dt: Expr
    matrix: tuple[Expr, ...]


class TabulatedPropagator(Expr):
    """The table's entry for the steps since the synapse's last event."""

    table: Constant
    owner: Side
    states: int


def is_matrix(node: Expr) -> bool:
    return isinstance(node, Propagator | TabulatedPropagator)


def is_drawn_by_tile(node: Expr) -> bool:
    """Whether it is a draw with one distribution for all neurons, which vector code makes for many at once."""
    return isinstance(node, Uniform | Normal | TabulatedPoisson)


def is_common(expr: Expr) -> bool:
    """Whether it is a leaf with one value for all neurons or synapses."""
    return isinstance(expr, Number | Constant) or (isinstance(expr, Local) and expr.kind is LocalKind.COMMON)


@dataclass(frozen=True)
class Let:
    local: Local
    value: Expr
    note: Note = field(default=None, compare=False)


@dataclass(frozen=True)
class Store:
    target: Load | Field
    value: Expr
    note: Note = field(default=None, compare=False)


@dataclass(frozen=True)
class Carry:
    local: Local
    value: Expr
    note: Note = field(default=None, compare=False)


@dataclass(frozen=True)
class While:
    value: Expr  # the condition; on vectors, the loop goes on while it holds in any lane
    body: tuple[Let | Carry, ...]
    note: Note = field(default=None, compare=False)


@dataclass(frozen=True)
class Fail:
    value: Failure
    note: Note = field(default=None, compare=False)


@dataclass(frozen=True)
class Declare:
    """A local that is 0, unless a `Where` gives it a value."""

    local: Local
    value: Expr = ZERO
    note: Note = field(default=None, compare=False)


@dataclass(frozen=True)
class Where:
    value: Expr  # the condition; on vectors, the body runs if it holds in any lane
    body: tuple["Line", ...]
    note: Note = field(default=None, compare=False)


Line = Let | Carry | While | Store | Fail | Declare | Where


def flattened(lines: Iterable[Line]) -> Iterator[Line]:
    for line in lines:
        yield line
        yield from flattened(line.body) if isinstance(line, While | Where) else ()


@dataclass(frozen=True)
class Output:
    """What a kernel gives back: the condition of an event or a guard, that of a recovery, or a formula's value."""

    value: Expr
    note: Note = field(default=None, compare=False)
    of: Event | Variable | None = field(default=None, compare=False)
    guard: int | None = None  # its number in the block


@dataclass(frozen=True, eq=False)
class Kernel:
    kind: KernelKind
    block: str
    name: str  # no other kernel of its block has it
    purpose: str  # the comment above its function
    setup: tuple[Let, ...] = ()  # the same for all neurons in a step
    body: tuple[Line, ...] = ()
    outputs: tuple[Output, ...] = ()
    handler: Handler | None = None  # of a kernel that runs at an event
    marks_event: bool = False  # whether it advances its owner's event-driven states, and so must note the time
    owner: Side = Side.OWN  # of the synapses' arrays that it writes
    when: Expr | None = None  # it runs only in the steps in which this value of its setup is not 0
    route: int | None = None  # the number of its delay queue
    cost: float = 0  # roughly, in instructions

    @property
    def loop(self) -> Loop:
        return self.kind.loop

    @property
    def lines(self) -> Iterator[Line]:
        """Those of the body, and of the loops in it."""
        return flattened(self.body)

    @property
    def moment(self) -> Moment:
        """On synapses, handlers run at the end of a step, and all else at its start."""
        return Moment.END if self.handler else Moment.START

    @property
    def has_pathway(self) -> bool:
        """Whether its handler has a delay of its own, and so rows of its own that lead to the synapses."""
        return self.handler is not None and self.handler.delay is not None

    @property
    def stores(self) -> list[Store]:
        return [line for line in self.lines if isinstance(line, Store)]

    @property
    def values(self) -> list[Expr]:
        """All that its loop computes."""
        return [line.value for line in (*self.lines, *self.outputs)]

    @property
    def events(self) -> list[Event]:
        """Those whose conditions it tests."""
        return [output.of for output in self.outputs if isinstance(output.of, Event)]

    @property
    def event(self) -> Event | None:
        """The one that its loop is about: which it handles, or tests in that event's compartment."""
        if self.handler:
            return self.handler.event
        return self.events[0] if self.loop is Loop.CELLS else None

    @property
    def variables(self) -> list[Variable]:
        """Those whose values it gives."""
        return [output.of for output in self.outputs if isinstance(output.of, Variable)]

    @property
    def cleared(self) -> list[Load]:
        """The arrays of sums, which start from zero each time."""
        return [store.target for store in self.stores if self.kind.is_sum and isinstance(store.target, Load)]

    @property
    def code(self) -> Hashable:
        """Equal for kernels that can share a function."""
        events = tuple((event.number, event.is_spike) for event in (*self.events, self.event) if event)
        loop = (self.marks_event, self.owner, events, self.when, self.route, self.has_pathway)
        return self.kind, self.name, self.setup, self.body, self.outputs, loop
