"""What an integration method is given, and what it gives back."""

import abc
import functools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from neurodsl.ir.draws import Noise
from neurodsl.ir.expressions import Expr, named
from neurodsl.ir.graph import find
from neurodsl.ir.variables import Reference, Variable
from neurodsl.support.source import Span


class Axial(Expr):
    """The current into a compartment from its neighbours. `near` and `far` are the resistances from its centre
    toward its parent and toward its children."""

    state: Expr
    near: Expr
    far: Expr


class UnlessHeld(Expr):
    """`after`, or `before` while the neuron is refractory."""

    after: Expr
    before: Expr


class Propagator(Expr):
    """For dx/dt = A x + b: the matrices G = exp(A h) − I and F = ∫ exp(A s) ds from 0 to h, one after the other."""

    h: Expr
    matrix: tuple[Expr, ...]  # A, row by row

    @property
    def states(self) -> int:
        return math.isqrt(len(self.matrix))


class PropagatorEntry(Expr):
    propagator: Expr
    position: int


@dataclass(frozen=True)
class Response:
    """How a sum over synapses follows a state of its target: `slope` is ∂ total/∂ state, summed in an array."""

    total: Variable
    state: Variable
    slope: Expr
    is_junction: bool  # it reads the same quantity in the source, which moves too


@dataclass(frozen=True)
class Recurrence:
    """How a sum follows a state that moves alike in its target and in all sources. Checks sum these two in arrays."""

    total: Variable
    state: Variable
    slope: Expr
    size: Expr  # the sum of the absolute values of the synapses' slopes


@dataclass(frozen=True)
class Runaway:
    """A state that is not linear in itself, spikes above `level`, and is then set to `reset`. It may be on its way to
    infinity by then."""

    state: Variable
    level: Expr
    reset: Expr
    may_fire: Expr  # the neuron is not refractory


@dataclass(frozen=True)
class Guard:
    """A condition under which a step is not to be trusted. The user hears of the first that holds in a block."""

    condition: Expr  # on the values at the start of a step
    trouble: str
    hint: str
    at_spike: Expr | None = None  # a cheaper condition, to test on each neuron that has just spiked


@dataclass(frozen=True)
class System:
    """Differential equations that are advanced together."""

    states: Sequence[Variable]
    held: Collection[Variable] = ()  # these stand still in a refractory neuron, and are constants to the others
    rewritten: Mapping[Variable, Expr] = field(default_factory=dict)  # derivatives in place of the states' own
    responses: Sequence[Response] = ()
    runaways: Sequence[Runaway] = ()
    recurrences: Sequence[Recurrence] = ()

    @functools.cached_property
    def noises(self) -> set[Expr]:
        return set(find(Noise, *(state.rate for state in self.states)))

    def advanced(self, state: Variable, value: Expr, label: str = "next") -> Expr:
        """A state's new value, with its name, and kept as it was while it is held."""
        guarded = UnlessHeld(value, state.at()) if state in self.held else value
        return named(f"{state.name}_{label}", guarded, state.equation)


@dataclass(frozen=True)
class Update:
    """A step that each neuron or synapse takes on its own."""

    values: dict[Reference, Expr]  # each state's next value, in terms of the present ones
    stages: list[Expr]  # named values on the way, in the order in which to compute and show them

    @staticmethod
    def of(system: System, values: Mapping[Variable, Expr], stages: Sequence[Expr] = ()) -> "Update":
        return Update({state.at(): system.advanced(state, values[state]) for state in system.states}, list(stages))


@dataclass(frozen=True)
class Cable:
    """The equations for the tree solver: diagonal · δ − axial(δ) = right_side + axial(state)."""

    state: Variable
    axial: Axial
    diagonal: Expr
    right_side: Expr
    is_centred: bool  # δ leads to the middle of the step, so the state changes by 2 δ


@dataclass(frozen=True)
class SplitUpdate:
    """A step around the tree solver. `before` and `cables` read the values at the start of the step. `after` reads
    those of `before`, and the solved cables."""

    before: dict[Reference, Expr]
    cables: list[Cable]
    after: dict[Reference, Expr]
    ahead: dict[Reference, Expr]  # the entries of `before` that are known already at the end of the last step


class Method(abc.ABC):
    """An integration method. A subclass in `neurodsl/methods` that has a `name` is all that a new one takes."""

    name: ClassVar[str]  # after `method:`
    order: ClassVar[float]  # of convergence; infinite if it makes no error
    description: ClassVar[str]  # for `explain`
    is_for_stiff_equations: ClassVar[bool] = False
    takes_noise: ClassVar[bool] = False
    solves_cables: ClassVar[bool] = False  # such a method is for populations only
    joins_sums: ClassVar[bool] = False  # whether sums over synapses follow their target's states within a step

    def check(self, system: System, span: Span) -> None:  # noqa: B027
        """Raises a Mistake at `span` if it cannot integrate the system. Noise and cables are already checked."""

    @abc.abstractmethod
    def step(self, system: System, h: Expr) -> Update | SplitUpdate:
        """One step of length h."""

    def guards(self, system: System, h: Expr) -> list[Guard]:
        """When such a step is not to be trusted."""
        return []
