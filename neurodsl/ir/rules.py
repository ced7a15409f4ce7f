"""The connection rules. One line here declares a rule, and the runtime's connectivity folder has its algorithm."""

import enum
from collections.abc import Callable
from dataclasses import dataclass

from neurodsl.ir.builtins import Side


class Argument(enum.Enum):
    """What stands in a rule's brackets."""

    NONE = enum.auto()
    PROBABILITY = enum.auto()
    COUNT = enum.auto()
    EDGES = enum.auto()


@dataclass(frozen=True, eq=False)
class RuleKind:
    name: str
    estimate_synapses: Callable[[int, int, float], float]  # from the sources, the targets and the argument
    argument: Argument = Argument.NONE
    argument_name: str = ""
    may_read: tuple[Side, ...] = ()  # the neurons on whose values the argument may depend
    needs_equal_sizes: bool = False
    takes_unique: bool = False  # whether its C honours `unique = true`, by choosing no pair twice
    searches_space: bool = False  # whether its C can choose among the sources `within` a radius


ALL = RuleKind("all", lambda sources, targets, _: sources * targets, searches_space=True)
ONE_TO_ONE = RuleKind("one_to_one", lambda sources, targets, _: targets, needs_equal_sizes=True)
PROBABILITY = RuleKind(
    "probability",
    lambda sources, targets, p: sources * targets * p,
    Argument.PROBABILITY,
    "p",
    (Side.PRE, Side.POST),
    searches_space=True,
)
RULES = {
    kind.name: kind
    for kind in (
        ALL,
        ONE_TO_ONE,
        PROBABILITY,
        RuleKind(
            "indegree",
            lambda sources, targets, k: targets * k,
            Argument.COUNT,
            "k",
            (Side.POST,),
            takes_unique=True,
            searches_space=True,
        ),
        RuleKind(
            "outdegree", lambda sources, targets, k: sources * k, Argument.COUNT, "k", (Side.PRE,), takes_unique=True
        ),
        RuleKind("total", lambda sources, targets, n: n, Argument.COUNT, "n", takes_unique=True),
        RuleKind("edges", lambda sources, targets, _: 0, Argument.EDGES, "table"),
    )
}
