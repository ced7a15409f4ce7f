"""The values that a model reads without defining them, such as `t` and `i`."""

import enum

from neurodsl.ir.expressions import Expr


class Side(enum.StrEnum):
    """Whose value is meant. A synapse reads its own, its source's and its target's."""

    OWN = "own"
    PRE = "pre"
    POST = "post"

    def qualify(self, name: str) -> str:
        """As a model writes it: `v`, `pre.v` or `post.v`."""
        return name if self is Side.OWN else f"{self}.{name}"


class Moment(enum.IntEnum):
    """A moment of the present step, in steps from its start."""

    START = 0
    END = 1


class Axis(enum.StrEnum):
    """What a convolution sums over."""

    LAG = "lag"
    Y = "y"
    X = "x"


class Builtin(Expr):
    pass


class Time(Builtin):
    moment: Moment


class Elapsed(Builtin):
    """The time since a synapse's event-driven states were last advanced. Each owner has its own clock."""

    owner: Side


class Index(Builtin):
    """A neuron's number within its population."""

    side: Side


class Refractory(Builtin):
    """1 while a neuron is refractory, and else 0."""

    side: Side
    moment: Moment


class Offset(Builtin):
    """The running variable of one of a convolution's ranges."""

    axis: Axis


TIME: Expr = Time(Moment.START)
NEXT_TIME: Expr = Time(Moment.END)
ELAPSED: Expr = Elapsed(Side.OWN)
