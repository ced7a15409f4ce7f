"""A loop inside an expression, by which a method cuts a step into as many substeps as a neuron needs."""

from collections.abc import Iterable, Iterator

from neurodsl.ir.builtins import Builtin
from neurodsl.ir.expressions import Expr
from neurodsl.ir.graph import walk


class Carried(Builtin):
    """A value that each pass of a loop hands to the next."""

    name: str
    position: int


class Repeat(Expr):
    """The carried values start as `first`. While `condition` holds, a pass replaces them by `following`.

    The neurons of a vector go on until all have finished, so a pass must change nothing once the condition has failed.
    """

    carried: tuple[Carried, ...]
    first: tuple[Expr, ...]
    following: tuple[Expr, ...]
    condition: Expr

    @property
    def invariants(self) -> list[Expr]:
        """What it needs from outside: the first values, and the largest parts that are the same in every pass."""
        inside = _inside_loops([*self.following, self.condition])
        parts = walk(*self.following, self.condition, stop=lambda node: node not in inside)
        return [*self.first, *(part for part in parts if part not in inside)]


class Repeated(Expr):
    """A carried value after the last pass."""

    repeat: Expr
    position: int


def walk_outside_loops(*roots: Expr, seen: set[Expr] | None = None) -> Iterator[Expr]:
    """As `walk`, but a loop comes after its invariants alone."""
    met = set() if seen is None else seen
    for node in walk(*roots, stop=lambda node: node in met or isinstance(node, Repeat)):
        if isinstance(node, Repeat) and node not in met:
            yield from walk_outside_loops(*node.invariants, seen=met)
        if node not in met:
            met.add(node)
            yield node


def _inside_loops(roots: Iterable[Expr]) -> set[Expr]:
    """The nodes that have a value only within a pass."""
    found: set[Expr] = set()
    for node in walk(*roots):
        if isinstance(node, Carried) or (not isinstance(node, Repeat) and not found.isdisjoint(node.operands)):
            found.add(node)
    return found
