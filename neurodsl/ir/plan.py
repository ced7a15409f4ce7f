"""The plan: what the generated program stores and computes, and in which order, for any target."""

import enum
import functools
from dataclasses import dataclass, field

from neurodsl.ir.builtins import Axis, Side
from neurodsl.ir.expressions import Expr
from neurodsl.ir.faults import Fault
from neurodsl.ir.kernels import Kernel, KernelKind, Load
from neurodsl.ir.manifest import Manifest
from neurodsl.ir.model import CheckedModel, Event, Handler, Population, Projection, Recorder
from neurodsl.ir.updates import Guard
from neurodsl.ir.variables import Convolution, Delayed, Kind, Reference, Variable


class PhaseKind(enum.Enum):
    STEP = enum.auto()
    BETWEEN_EVENTS = enum.auto()
    BEFORE_SOLVE = enum.auto()
    SOLVE = enum.auto()
    AFTER_SOLVE = enum.auto()


@dataclass(frozen=True)
class Phase:
    """What a method derived, before it is tuned for speed. `explain` shows it."""

    stages: list[Expr]
    values: dict[Reference, Expr]

    @property
    def roots(self) -> list[Expr]:
        return [*self.stages, *self.values.values()]


@dataclass(eq=False)
class BlockPlan:
    block: Population | Projection
    arrays: list[Variable]
    constants: dict[Expr, str] = field(default_factory=dict)  # what depends on parameters alone, with its field's name
    derived: dict[Expr, Variable] = field(default_factory=dict)  # what is fixed for each member, with its array
    kernels: list[Kernel] = field(default_factory=list)
    # Of a projection: the values that all synapses of a source, or of a target, can share
    owners: dict[Variable, Side] = field(default_factory=dict)
    from_source: dict[Variable, Expr] = field(default_factory=dict)  # the copies that it reads, and what they hold
    from_target: dict[Variable, Expr] = field(default_factory=dict)  # likewise
    bundle: tuple[str, ...] = ()  # the projections, with itself, whose rows the runtime may join
    is_collected: bool = False  # whether the stages of its step are computed on coefficients, before the loop
    joined: list[Handler] = field(default_factory=list)  # those for `on step` that its step's kernel runs too
    phases: dict[PhaseKind, Phase] = field(default_factory=dict)
    guards: list[Guard] = field(default_factory=list)
    checks: list[Kernel] = field(default_factory=list)  # the kernels that test those
    check_arrays: list[Variable] = field(default_factory=list)  # those of `arrays` that only checks use
    faults: list[Fault] = field(default_factory=list)  # those that its kernels can raise, by number

    @property
    def evaluated(self) -> list[Variable]:
        """The named expressions, which can be read and recorded though they have no array."""
        return [
            variable
            for variable in self.block.variables
            if variable.kind is Kind.EXPRESSION and (variable.public or variable.is_implied)
        ]

    def kernel(self, kind: KernelKind, owner: Side = Side.OWN) -> Kernel | None:
        return next((kernel for kernel in self.kernels if kernel.kind is kind and kernel.owner is owner), None)

    def owner_of(self, variable: Variable) -> Side:
        return self.owners.get(variable, Side.OWN)


@dataclass(frozen=True, eq=False)
class ConvolutionPass:
    """A weighted sum over some of a convolution's axes, from the array `source` to `result`."""

    number: int
    convolution: Convolution
    axes: frozenset[Axis]
    per_cell: bool  # whether each cell has its own weights
    source: Variable
    result: Variable
    weights: list[Expr]  # the weight is their product; a second one depends on y alone
    weight_kernels: list[Kernel]


@dataclass(frozen=True)
class CableArrays:
    """What the tree solver works on. The four after `state` follow one another in their block."""

    state: Variable
    conductance: Variable
    far_resistance: Variable
    diagonal: Variable
    right_side: Variable
    is_centred: bool


@dataclass(frozen=True)
class PlannedReduction:
    number: int
    source: Variable  # the array that is added up
    interval: Variable | None  # if only a recording needs it, and not in every step


class Action(enum.Enum):
    """What a line of the schedule does. The runtime's nd_action has the same names."""

    UPDATE = enum.auto()  # runs a population's kernel
    DELIVER = enum.auto()  # runs a projection's kernel
    FIRST_STEP_ONLY = enum.auto()  # runs a kernel in the first step of a run
    SPOT_CHECK = enum.auto()  # runs a check in as many steps as cost next to nothing
    RINGING_CHECK = enum.auto()  # runs a check in a few steps in a row, now and then
    SOLVE = enum.auto()  # solves a cable
    SUM_PAST = enum.auto()  # sums a pass from earlier frames alone
    READ_INPUT = enum.auto()  # copies this step's row of an input into its array
    RECORD = enum.auto()  # takes the samples that are due
    RELEASE = enum.auto()  # forgets the last step's events, and ends the refractory periods that are over
    EMIT = enum.auto()  # makes the spikes happen that were given or drawn for this step
    REMEMBER = enum.auto()  # copies an array into its delay line
    SAMPLE_EVENTS = enum.auto()  # takes the values that are recorded at events
    SAVE_HELD = enum.auto()  # notes a held state's values, so that handlers need not test each target
    RESTORE_HELD = enum.auto()  # undoes what handlers did to those
    # The rest involve all workers.
    SHARE = enum.auto()  # makes an array whole for every worker
    SHARE_LINE = enum.auto()  # does that for a delay line's present row, if that is read before the next exchange
    ADD_UP = enum.auto()  # computes a reduction
    STOP = enum.auto()  # ends the run if its condition holds
    TAKE_IN = enum.auto()  # gives a pass its source's present frame
    CONVOLVE = enum.auto()  # does that, and sums the pass
    EXCHANGE = enum.auto()  # makes the events known to every worker
    WAIT = enum.auto()  # lets every worker finish reading what was shared


@dataclass(frozen=True, eq=False)
class Task:
    """A line of the schedule: an action, and the one thing that it works on."""

    action: Action
    block: str = ""
    kernel: Kernel | None = None
    variable: Variable | None = None
    event: Event | None = None
    cable: CableArrays | None = None
    convolution_pass: ConvolutionPass | None = None


@dataclass
class Lookahead:
    """The convolutions that the CPU sums for several steps at once. They go in rounds: the passes of round 0 read
    stimuli, and those of a later round read the results of earlier ones."""

    round_of: dict[ConvolutionPass, int] = field(default_factory=dict)
    needed_in: dict[Task, int] = field(default_factory=dict)  # a bit for each round that needs the task's result
    only_ahead: set[Task] = field(default_factory=set)  # the tasks whose result nothing needs in the step itself

    sources: set[str] = field(default_factory=set)  # the populations that only send events, and need nothing

    @property
    def rounds(self) -> int:
        return 1 + max(self.round_of.values(), default=-1)


@dataclass(frozen=True)
class Plan:
    model: CheckedModel
    parameters: dict[Variable, Expr]  # each one's formula, in order of dependence
    blocks: dict[str, BlockPlan]
    schedule: list[Task]  # one time step
    reading_tasks: list[Task]  # what else must run before the host can read every named expression
    passes: list[ConvolutionPass]
    everywhere: set[Variable]  # the values of neurons that every rank needs whole
    checks: dict[Task, list[Task]]  # by the task of the schedule that they follow
    taps: list[Delayed]  # the ways in which delay lines are read
    reductions: dict[Variable, PlannedReduction]
    sampled: dict[Recorder, Variable]  # the array from which each recorder at an event takes its values
    lookahead: Lookahead = field(default_factory=Lookahead)

    @functools.cached_property
    def guarded_schedule(self) -> list[Task]:
        """With the checks, which plain C and explanations leave out."""
        return [each for task in self.schedule for each in (task, *self.checks.get(task, ()))]

    @functools.cached_property
    def settled_by(self) -> dict[Task, list[Event]]:
        """The events that are known for this step once a task has run."""
        last = {event: task for task in self.schedule for event in (task.kernel.events if task.kernel else ())}
        last |= {task.event: task for task in self.schedule if task.action is Action.EMIT and task.event}
        return {task: [event for event in last if last[event] is task] for task in last.values()}

    def population(self, name: str) -> Population:
        block = self.blocks[name].block
        assert isinstance(block, Population)
        return block

    def variable_of(self, kernel: Kernel, load: Load) -> Variable:
        """The variable that one of a kernel's arrays holds."""
        owner = self.blocks[kernel.block].block
        if isinstance(owner, Projection) and load.side is not Side.OWN:
            owner = owner.pre if load.side is Side.PRE else owner.post
        return self.blocks[owner.name].arrays[load.position]

    def position_of(self, variable: Variable) -> int:
        """Among its block's arrays."""
        return self.blocks[variable.block].arrays.index(variable)


@dataclass(frozen=True)
class NumberedPlan:
    """A plan, with the numbers by which the runtime and Python know its variables. Every back end starts from it."""

    plan: Plan
    manifest: Manifest
    numbers: dict[Variable, int]
