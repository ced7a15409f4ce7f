"""Moves each part of a kernel's expressions to where it is computed least often.

What depends on parameters alone goes into the block's constants. What is the same for all neurons goes before the
loop. What is fixed for each neuron or synapse, and dear to compute, goes into an array.
"""

import enum
import functools
import operator
from collections.abc import Collection, Iterable

from neurodsl.ir import functions
from neurodsl.ir.builtins import Builtin, Elapsed, Index, Moment, Offset, Refractory, Side, Time
from neurodsl.ir.draws import Draw, Poisson
from neurodsl.ir.expressions import Call, Expr, Multiply, Named, Note, Number, unnamed
from neurodsl.ir.graph import fold, walk
from neurodsl.ir.kernels import (
    AxialCurrent,
    Constant,
    DecayTable,
    Failure,
    Initial,
    Kernel,
    KernelKind,
    Let,
    Local,
    LocalKind,
    Loop,
    PoissonTable,
    PropagatorTable,
    Recalled,
    TabulatedDecay,
    TabulatedPoisson,
    TabulatedPropagator,
    TopLevelInput,
    Total,
)
from neurodsl.ir.plan import BlockPlan
from neurodsl.ir.updates import Propagator, PropagatorEntry, UnlessHeld
from neurodsl.ir.variables import KernelWeight, Kind, Reference, TableLength, Variable, side_of
from neurodsl.lowering.costs import is_cheap
from neurodsl.lowering.names import Names
from neurodsl.support.source import Span

DEEPEST_LINE = 40  # a deeper expression is broken up, for the reader's and the C compiler's sake


_CHEAPER_THAN_A_LOAD = 3  # operations


class Varies(enum.Flag):
    """What a value differs by."""

    NEVER = 0
    BY_STEP = 1
    BY_NEURON = 2
    BY_BOTH = BY_STEP | BY_NEURON


def _variation(node: Expr, operands: list[Varies]) -> Varies:
    match node:
        case Reference(variable):
            if variable.kind is Kind.PARAMETER:
                return Varies.NEVER
            if not variable.block:
                return Varies.BY_STEP
            return Varies.BY_BOTH if variable.changes else Varies.BY_NEURON
        case Time():
            return Varies.BY_STEP
        case Index():
            return Varies.BY_NEURON
        case Builtin() | Draw() | UnlessHeld() | Initial() | AxialCurrent() | KernelWeight() | Recalled() | Failure():
            return Varies.BY_BOTH
    return functools.reduce(operator.or_, operands, Varies.NEVER)


def differing_by_neuron(*roots: Expr) -> set[Expr]:
    """The nodes that cannot be computed once for all neurons or synapses."""
    return {node for node, varies in fold(roots, _variation).items() if Varies.BY_NEURON in varies}


def name_for(node: Expr, otherwise: str) -> str:
    """What the code should call a value."""
    match node:
        case Named(name):
            return name
        case Reference(variable):
            return variable.name
        case Time(moment):
            return "t" if moment is Moment.START else "t_next"
        case Refractory(moment=moment):
            return "refractory" if moment is Moment.START else "refractory_next"
        case Offset(axis):
            return f"offset_{axis}"
        case TableLength(table, axis, axes):
            return f"{table.name}_{'length' if axes == 1 else ('rows', 'columns')[axis]}"
    usual: dict[type[Expr], str] = {
        Index: "index",
        Elapsed: "elapsed",
        Propagator: "G_and_F",
        PoissonTable: "poisson_table",
        DecayTable: "decays",
        PropagatorTable: "propagators",
        TabulatedPropagator: "G_and_F",
    }
    return usual.get(type(node), otherwise)


def note_of(node: Expr) -> Note:
    return node.note if isinstance(node, Named) else None


def _places_in_model(roots: list[Expr]) -> dict[Expr, Span]:
    """For each part: its own line, or else that of a value that reads it."""
    places: dict[Expr, Span] = {}
    for node in reversed(list(walk(*roots))):
        if isinstance(note := note_of(node), Span):
            places[node] = note
        if node in places:
            places |= dict.fromkeys(node.operands, places[node])
    return places


class Hoister:
    """For one kernel. It adds to the block's constants and arrays, and collects the kernel's `setup`."""

    def __init__(self, plan: BlockPlan, dt: Expr, kernel: Kernel, names: Names, as_written: bool) -> None:
        self._plan, self._dt, self._loop, self._names = plan, dt, kernel.loop, names
        self._as_written = as_written
        on_synapses = kernel.loop in (Loop.SYNAPSES, Loop.ARRIVALS, Loop.COLUMNS) and kernel.owner is Side.OWN
        is_seldom = kernel.kind.is_check or kernel.kind is KernelKind.TEST_SYNAPSES  # too much so to pay for an array
        self._derives = (kernel.loop is Loop.NEURONS or (on_synapses and not as_written)) and not is_seldom
        self._is_clocked = kernel.kind is not KernelKind.CATCH_UP and not kernel.event and not kernel.when
        self._fields = Names(*plan.constants.values())
        self._constants: dict[Expr, Constant] = {}
        self._in_setup: dict[Expr, Expr] = {}
        self._varies: dict[Expr, Varies] = {}
        self._statements: Collection[Expr] = ()
        self.setup: list[Let] = []

    def hoist(self, roots: list[Expr], stored: Iterable[Expr], needed: list[Expr]) -> dict[Expr, Expr]:
        """Replaces each largest part that need not be computed in the loop, and gives what became of each root.

        A named value among `stored` is a statement's, and stays in the loop to be shown with its line. A root
        that serves the `needed` ones only from inside a part that moves is left out.
        """
        self._varies = fold(roots, _variation)
        self._statements = {value for value in stored if isinstance(value, Named)}
        done: dict[Expr, Expr] = {}
        places = _places_in_model(roots) if self._derives else {}
        left = set(walk(*needed, stop=self._moves))
        for node in walk(*(root for root in roots if root in left), stop=self._moves):
            if not self._moves(node):
                done[node] = self._tabulated(node) or node.with_operands(done[operand] for operand in node.operands)
            elif isinstance(unnamed(node), Number):
                done[node] = node
            elif self._varies[node] is Varies.NEVER:
                done[node] = self._constant(node)
            elif self._varies[node] is Varies.BY_STEP:
                done[node] = self._before_the_loop(node)
            else:
                done[node] = self._derived(node, places.get(node)).at()
        return done

    def _moves(self, node: Expr) -> bool:
        if isinstance(node, Propagator) or self._loop is Loop.CONSTANTS or node in self._statements:
            return False
        if self._stays_in_sight(node):
            return False
        if self._varies[node] is Varies.BY_NEURON and self._derives:
            # An array of its own pays if it saves a load or a dear operation.
            parts = [part for part in walk(node, stop=lambda part: not self._varies[part]) if self._varies[part]]
            if self._loop is not Loop.NEURONS and not self._is_clocked:  # there a load comes from main memory
                return any(
                    isinstance(part, Propagator) or (isinstance(part, Call) and not is_cheap(part)) for part in parts
                )
            loads = sum(not part.operands and side_of(part) is Side.OWN for part in parts)
            is_long = (
                self._loop is Loop.NEURONS and sum(not isinstance(part, Named) for part in parts) > _CHEAPER_THAN_A_LOAD
            )
            return loads > 1 or is_long or any(part.operands and not is_cheap(part) for part in parts)
        return self._varies[node] in (Varies.NEVER, Varies.BY_STEP)

    def _stays_in_sight(self, node: Expr) -> bool:
        """Plain C moves only what has a name. The rest would get one that tells a reader nothing."""
        return self._as_written and bool(node.operands) and not isinstance(node, Named | PropagatorEntry)

    def _tabulated(self, node: Expr) -> Expr | None:
        """A look-up in a constant table, if one can stand in for the node."""
        if self._as_written:
            return None
        match node:
            case Poisson(stream, mean) if self._loop is Loop.NEURONS and not self._varies[mean]:
                return TabulatedPoisson(stream, self._constant(PoissonTable(mean)))
            case Call(functions.EXP, (Multiply(rate, Elapsed(owner)),)) if not self._varies[rate]:
                return TabulatedDecay(self._constant(DecayTable(rate * self._dt)), owner)  # time comes in whole steps
            case Propagator(Elapsed(owner), matrix) if not any(map(self._varies.get, matrix)):
                if node.states <= PropagatorTable.MOST_STATES:
                    return TabulatedPropagator(self._constant(PropagatorTable(self._dt, matrix)), owner, node.states)
        return None

    def _constant(self, node: Expr) -> Constant:
        fields = self._plan.constants
        if node not in fields:
            fields[node] = self._fields.fresh(name_for(node, f"c{len(fields) + 1}"))
        if node not in self._constants:
            self._constants[node] = Constant(self._names.fresh_like(fields[node]), fields[node])
        return self._constants[node]

    def _is_constant(self, node: Expr) -> bool:
        return not (self._varies[node] or isinstance(node, Propagator) or self._stays_in_sight(node))

    def _before_the_loop(self, root: Expr) -> Expr:
        done = self._in_setup
        for node in walk(root, stop=lambda node: node in done or self._is_constant(node)):
            if node in done:
                continue
            if self._is_constant(node):
                done[node] = unnamed(node) if isinstance(unnamed(node), Number) else self._constant(node)
                continue
            value = node.with_operands(done[operand] for operand in node.operands)
            if isinstance(node, Reference):
                value = Total(node.variable) if node.variable.reduction else TopLevelInput(node.variable)
            if node is root or isinstance(node, Named | Propagator) or not node.operands or value.depth > DEEPEST_LINE:
                value = self._let(name_for(node, "now"), unnamed(value), note_of(node))
            done[node] = value
        if not isinstance(done[root], Local):  # it was met before, inside a larger expression
            done[root] = self._let("now", done[root])
        return done[root]

    def _let(self, name: str, value: Expr, note: Note = None) -> Local:
        local = Local(self._names.fresh(name), LocalKind.MATRIX if isinstance(value, Propagator) else LocalKind.COMMON)
        self.setup.append(Let(local, value, note))
        return local

    def _derived(self, node: Expr, place: Span | None) -> Variable:
        plan = self._plan
        if node not in plan.derived:
            name = name_for(node, f"fixed{len(plan.derived) + 1}")
            span = place or plan.block.span
            plan.derived[node] = Variable(name, plan.block.name, Kind.STORED, span, node, public=False)
            plan.arrays.append(plan.derived[node])
        return plan.derived[node]
