"""Decides which values of a kernel get a line of their own, and in which order."""

import collections
from collections.abc import Callable, Iterable

from neurodsl.ir import functions
from neurodsl.ir.expressions import (
    Add,
    Call,
    Condition,
    Divide,
    Expr,
    If,
    Multiply,
    Named,
    Number,
    Subtract,
    calls,
    unnamed,
)
from neurodsl.ir.graph import containing, substitute, walk
from neurodsl.ir.kernels import (
    AxialCurrent,
    Carry,
    Constant,
    Fail,
    Failure,
    Let,
    Line,
    Local,
    LocalKind,
    Loop,
    While,
    is_matrix,
)
from neurodsl.ir.substeps import Repeat, Repeated, walk_outside_loops
from neurodsl.ir.variables import Reference
from neurodsl.lowering.hoisting import DEEPEST_LINE, name_for, note_of
from neurodsl.lowering.names import Names

_LONGEST_REPEATED = 9  # nodes

Final = dict[Expr, Expr]  # what stands for each node after the lines so far


class LineWriter:
    """A value gets a line if it has a name, is used twice, or must be known before a store or a loop."""

    def __init__(self, loop: Loop, names: Names, placed: Callable[[Expr], Expr], as_written: bool = False) -> None:
        """`placed` gives the array's element for a variable."""
        self._loop, self._names, self._placed = loop, names, placed
        self._as_written = as_written
        self._uses: collections.Counter[Expr] = collections.Counter()
        self._early: set[Expr] = set()
        self._direct: set[Expr] = set()
        self._count = 0
        self.presences: list[Expr] = []  # the conditions that say where a model exists

    def write(self, roots: list[Expr], wanted: list[Expr], stores_can_disturb: bool) -> tuple[list[Line], Final]:
        nodes, loop = list(walk(*roots)), self._loop
        self._uses.update(wanted)
        self._uses.update(part for node in nodes if not isinstance(node, AxialCurrent) for part in node.operands)
        # A vector kernel loads everything first. In the others, a store could disturb a value that is read later.
        loads = [node for node in nodes if isinstance(node, Reference)] if loop is Loop.NEURONS else []
        could_disturb = stores_can_disturb and len(wanted) > 1 and loop not in (Loop.CONSTANTS, Loop.NEURONS)
        self._early = {*loads, *(wanted if could_disturb else ())}
        confined = [node for node in nodes if isinstance(node, If) and _is_presence(node.condition)]
        self.presences = list(dict.fromkeys(node.condition for node in confined))
        self._early |= {node.chosen for node in confined if loop is Loop.NEURONS}
        for repeat in (node for node in nodes if isinstance(node, Repeat)):
            self._early |= {*repeat.invariants, *repeat.following}
        # A value that goes straight to its store or its `return` needs no line, even if it has a name.
        is_sum = loop is Loop.SYNAPSES and not stores_can_disturb
        if loop is Loop.CONSTANTS or is_sum or (loop is not Loop.NEURONS and len(wanted) == 1):
            self._direct = set(wanted)

        lines: list[Line] = []
        final: Final = {}
        for node in walk_outside_loops(*loads, *self._exprel_arguments(roots), *roots):
            if isinstance(node, Failure):
                lines.append(Fail(node.with_operands(final[operand] for operand in node.operands)))
            else:
                lines += self._repeat(node, final) if isinstance(node, Repeat) else self._lets([node], final)
        return lines, final

    def _lets(self, nodes: Iterable[Expr], final: Final) -> list[Let]:
        lets = []
        for node in (node for node in nodes if node not in final):
            value = unnamed(self._placed(node.with_operands(final[operand] for operand in node.operands)))
            if isinstance(node, AxialCurrent):  # it reads the neighbours, so it takes the arrays themselves
                value = node.with_operands(map(self._placed, node.operands))
            needs_line = (
                (self._uses[node] > 1 and not self._is_repeated(node, value))
                or node in self._early
                or is_matrix(node)
                or (isinstance(node, Named) and node not in self._direct)
                or value.depth > DEEPEST_LINE
            )
            if needs_line and not isinstance(value, Number | Constant | Local | Reference):
                self._count += 1
                otherwise = _role_of(value) if self._as_written else f"x{self._count}"
                local = Local(self._names.fresh(name_for(node, otherwise)), _kind_of(value))
                lets.append(Let(local, value, note_of(node)))
                value = local
            final[node] = value
        return lets

    def _is_repeated(self, node: Expr, value: Expr) -> bool:
        """A reader of plain C would rather meet a short term twice than a name that says nothing."""
        return self._as_written and not name_for(node, "") and len(list(walk(value))) <= _LONGEST_REPEATED

    def _repeat(self, repeat: Repeat, final: Final) -> list[Let | While]:
        carried = [Local(self._names.fresh(value.name), LocalKind.CARRIED) for value in repeat.carried]
        inside = {node: final[node] for node in repeat.invariants} | dict(zip(repeat.carried, carried, strict=True))
        condition = substitute(repeat.condition, inside)
        lets = self._lets(list(walk(*repeat.following, stop=inside.__contains__)), inside)
        carries = map(Carry, carried, (inside[value] for value in repeat.following))
        final |= {Repeated(repeat, position): local for position, local in enumerate(carried)}
        starts = map(Let, carried, (final[value] for value in repeat.first))
        return [*starts, While(condition, (*lets, *carries), "substeps, of which one is nearly always enough")]

    def _exprel_arguments(self, roots: list[Expr]) -> list[Expr]:
        """On vectors exprel may branch, which ends the stretch in which independent rates can overlap. So its
        arguments are all computed first."""
        if self._loop is not Loop.NEURONS:
            return []
        branching = containing(roots, lambda node: calls(node, functions.EXPREL) or isinstance(node, Repeat))
        arguments = [node.operands[0] for node in walk_outside_loops(*roots) if calls(node, functions.EXPREL)]
        return [argument for argument in arguments if argument not in branching]


def _is_presence(node: Expr) -> bool:
    return isinstance(node, Reference) and node.variable.is_presence


def _role_of(value: Expr) -> str:
    """A name for a value that has none."""
    roles = {Add: "total", Subtract: "difference", Multiply: "product", Divide: "ratio", If: "choice"}
    if isinstance(value, Call):
        return f"{value.function.name}_term"
    return "holds" if isinstance(value, Condition) else roles.get(type(value), "term")


def _kind_of(value: Expr) -> LocalKind:
    if is_matrix(value):
        return LocalKind.MATRIX
    return LocalKind.CONDITION if isinstance(value, Condition) else LocalKind.VALUE
