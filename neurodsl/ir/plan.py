"""The plan: what the generated program stores and computes, and in which order, for any target."""

import enum
import functools
from dataclasses import dataclass, field
from typing import NamedTuple

from neurodsl.ir.expressions import Expr
from neurodsl.ir.model import Block, CheckedModel, Convolution, Variable
from neurodsl.support.diagnostics import Span

Note = Span | str | None


class Loop(enum.StrEnum):
    """What a kernel goes over."""

    NEURONS = "neurons"  # every element of a population; vectorised
    CELLS = "cells"  # the trigger compartment of every neuron
    FIRED = "fired"  # the neurons that have just spiked
    SYNAPSES = "synapses"
    ARRIVALS = "arrivals"  # the synapses at which a spike arrives
    COLUMNS = "columns"  # the incoming synapses of the neurons that have just spiked
    FORMULA = "formula"  # one neuron or synapse, which the runtime names
    CONSTANTS = "constants"


class Local(NamedTuple):
    """The data of a "local" leaf. Its `kind` is "value", "condition", "matrix" or "uniform": one double for
    all neurons."""

    name: str
    kind: str


class Array(NamedTuple):
    """The data of a "load" leaf. `side` is "own", "pre" or "post"."""

    name: str
    side: str
    position: int


class Constant(NamedTuple):
    """The data of a "constant" leaf: a field of the block's constants, and its name within the kernel."""

    name: str
    field: str


@dataclass(frozen=True)
class Let:
    local: Local
    value: Expr
    note: Note = field(default=None, compare=False)


@dataclass(frozen=True)
class Store:
    target: Expr
    value: Expr
    note: Note = field(default=None, compare=False)


@dataclass(frozen=True)
class Kernel:
    """Straight-line code for one neuron or synapse. Kernels that compare equal share one function."""

    role: str
    loop: Loop
    purpose: str = field(compare=False)
    setup: tuple[Let, ...] = ()  # the same for all neurons in a step
    body: tuple[Let | Store, ...] = ()
    results: tuple[tuple[int, Expr], ...] = ()  # a threshold, or a formula's values by variable
    result_note: Note = field(default=None, compare=False)
    cleared: Array | None = None  # a sum, which starts from zero
    marks_event: bool = False  # whether event-driven states are advanced
    cost: float = 0


class Phase(NamedTuple):
    """What a method derived, before any tuning. `kind` is "step", "between events", "before solve", "solve" or
    "after solve". `values` are the next ones, by the leaf that reads each, and `stages` come before them."""

    kind: str
    stages: list[Expr]
    values: dict[Expr, Expr]


@dataclass(eq=False)
class BlockPlan:
    block: Block
    dt: Expr
    arrays: list[Variable]
    constants: dict[Expr, str] = field(default_factory=dict)  # what depends on parameters alone, by field
    derived: dict[Expr, Variable] = field(default_factory=dict)  # what is fixed for each neuron
    kernels: dict[str, Kernel] = field(default_factory=dict)
    evaluators: dict[str, list[Variable]] = field(default_factory=dict)  # what each formula gives, by its role
    phases: dict[str, Phase] = field(default_factory=dict)  # by kind

    @property
    def evaluated(self) -> list[Variable]:
        """The variables that follow the arrays in the runtime's table."""
        return [variable for variable in self.block.variables if variable.kind == "expression" and variable.public]


class Task(NamedTuple):
    """A line of the schedule. `action` is one of nd_action."""

    action: str
    block: str = ""
    role: str = ""
    variable: Variable | None = None
    state: Variable | None = None
    number: int | None = None  # of a pass


@dataclass(frozen=True)
class PassPlan:
    """One pass of a convolution, from the array `source` to `result`. `roles` name its weights' formulas."""

    convolution: Convolution
    axes: frozenset[str]
    per_cell: bool
    source: Variable
    result: Variable
    roles: list[str]
    weights: list[Expr]


@dataclass(frozen=True)
class Plan:
    model: CheckedModel
    blocks: dict[str, BlockPlan]
    schedule: list[Task]
    reading_tasks: list[Task]
    passes: list[PassPlan]
    everywhere: set[Variable]  # per-neuron values that every rank needs whole

    @functools.cached_property
    def last_to_fire(self) -> set[Task]:
        """For each population, the task after which its spikes of this step are known."""
        firing = [t for t in self.schedule if t.action == "ND_EMIT" or (t.role and self.kernel_of(t).results)]
        return set({task.block: task for task in firing}.values())

    def kernel_of(self, task: Task) -> Kernel:
        return self.blocks[task.block].kernels[task.role]
