"""Turns a graph of expressions into a kernel, and moves each part to where it is computed least often."""

import collections
import enum
from collections.abc import Mapping, Sequence

from neurodsl.algebra.singularities import without_singularities
from neurodsl.ir.expressions import (
    CONDITIONS,
    DRAWS,
    ELAPSED,
    NEXT_TIME,
    TIME,
    Expr,
    containing,
    fold,
    unnamed,
    walk,
)
from neurodsl.ir.model import Kind, Variable
from neurodsl.ir.plan import Array, BlockPlan, Constant, Kernel, Let, Local, Loop, Note, Store
from neurodsl.lowering.names import Names
from neurodsl.lowering.simplify import simplified

_DEEPEST_LINE = 40
_CHEAP = (*CONDITIONS, "+", "-", "*", "neg", "named", "if", "abs", "min", "max", "unless_held", "initial")
DRAW_COST = 60
_COSTS = {
    "/": 12,
    "sqrt": 16,
    "propagator": 5000,
    "entry": 0,
    "decay": 5,
    "named": 0,
    **dict.fromkeys((*DRAWS, "poisson_from"), DRAW_COST),
}


class Level(enum.IntFlag):
    """What a value depends on. With no flag, it is a constant."""

    STEP = 1
    NEURON = 2
    VARYING = 3


def _level(node: Expr, below: list[Level]) -> Level:
    if node.op == "variable":
        variable: Variable = node.data[0]
        if variable.kind == Kind.PARAMETER:
            return Level(0)
        return Level.STEP if not variable.block else Level.VARYING if variable.changes else Level.NEURON
    if node.op == "builtin":
        return Level.STEP if node in (TIME, NEXT_TIME) else Level.NEURON if node.data[0] == "i" else Level.VARYING
    if node.op in (*DRAWS, "unless_held", "initial", "axial_current", "table_entry"):
        return Level.VARYING
    level = Level(0)
    for other in below:
        level |= other
    return level


def cost_of(roots: Sequence[Expr]) -> float:
    """Roughly, the instructions that the expressions take."""
    return sum(_COSTS.get(node.op, 1 if node.op in _CHEAP or not node.args else 24) for node in walk(*roots))


def build_kernel(
    plan: BlockPlan,
    arrays: Mapping[str, BlockPlan],
    template: Kernel,
    stores: Mapping[Expr, Expr] | None = None,
    results: Mapping[int, Expr] | None = None,
    order: Sequence[Expr] = (),
) -> Kernel:
    """Fills in `template`.

    Args:
        stores: New values by the leaf that reads each. All are computed from the values before any store.
        order: Values to compute first, if they are needed at all.
    """
    return _Builder(plan, arrays, template).build(stores or {}, results or {}, order)


class _Builder:
    def __init__(self, plan: BlockPlan, blocks: Mapping[str, BlockPlan], template: Kernel) -> None:
        self._plan, self._blocks, self._template = plan, blocks, template
        self._names = Names()
        self._arrays: dict[Expr, Array] = {}
        self._constants: dict[Expr, Expr] = {}
        self._levels: dict[Expr, Level] = {}
        self._setup: list[Let] = []
        self._stored: set[Expr] = set()
        self._uniform: dict[Expr, Expr] = {}
        self._fields = Names(*plan.constants.values())

    def build(self, stores: Mapping[Expr, Expr], results: Mapping[int, Expr], order: Sequence[Expr]) -> Kernel:
        bundle = simplified(without_singularities(Expr("bundle", *stores.values(), *results.values(), *order)))
        outputs = bundle.args[: len(stores) + len(results)]
        needed = set(walk(*outputs))
        roots = [*(value for value in bundle.args[len(outputs) :] if value in needed), *outputs]
        self._levels = fold(roots, _level)
        self._stored = set(outputs[: len(stores)])
        hoisted = self._hoist(roots)
        outputs = tuple(hoisted[value] for value in outputs)
        lets, final = self._schedule([hoisted[root] for root in roots], outputs, len(stores))
        body: list[Let | Store] = list(lets)
        for target, value in zip(stores, outputs, strict=False):
            body.append(Store(self._place(target), final[value], _note_of(value)))
        return Kernel(
            role=self._template.role,
            loop=self._template.loop,
            purpose=self._template.purpose,
            setup=tuple(self._setup),
            body=tuple(body),
            results=tuple(zip(results, (final[value] for value in outputs[len(stores) :]), strict=True)),
            result_note=self._template.result_note,
            cleared=self._template.cleared,
            marks_event=self._template.marks_event,
            cost=cost_of(outputs) + 2 * len(stores),
        )

    def _hoist(self, roots: list[Expr]) -> dict[Expr, Expr]:
        """Replaces each largest part that need not be computed in the loop."""
        done: dict[Expr, Expr] = {}
        for node in walk(*roots, stop=self._moves):
            if not self._moves(node):
                args = [done[arg] for arg in node.args]
                if node.op == "poisson" and self._template.loop == Loop.NEURONS and not self._levels[node.args[0]]:
                    done[node] = Expr("poisson_from", self._constant(Expr("poisson_table", *node.args)), data=node.data)
                elif rate := self._constant_decay_rate(node):
                    done[node] = Expr("decay", self._constant(Expr("decay_table", rate * self._plan.dt)))
                else:
                    done[node] = node.with_args(args)
            elif unnamed(node).op == "number":
                done[node] = node
            elif not self._levels[node]:
                done[node] = self._constant(node)
            elif self._levels[node] == Level.STEP:
                done[node] = self._once_a_step(node)
            else:
                done[node] = self._derived(node).at()
        return done

    def _constant_decay_rate(self, node: Expr) -> Expr | None:
        """The a of exp(a · elapsed). Time comes in whole steps, so a table can stand in for that exponential."""
        exponent = node.args[0] if node.op == "exp" else node
        is_decay = node.op == "exp" and exponent.op == "*" and exponent.args[1] is ELAPSED
        return exponent.args[0] if is_decay and not self._levels[exponent.args[0]] else None

    def _moves(self, node: Expr) -> bool:
        level = self._levels[node]
        is_statement = node.op == "named" and node in self._stored  # it stays, to be shown with its line
        if node.op == "propagator" or self._template.loop == Loop.CONSTANTS or is_statement:
            return False
        if level == Level.NEURON and self._template.loop == Loop.NEURONS:
            parts = list(walk(node, stop=lambda part: not self._levels[part]))
            leaves = [part for part in parts if not part.args and self._levels[part]]
            return len(leaves) > 1 or any(part.args and part.op not in _CHEAP for part in parts if self._levels[part])
        return level in (Level(0), Level.STEP)

    def _constant(self, node: Expr) -> Expr:
        if node not in self._plan.constants:
            self._plan.constants[node] = self._fields.fresh(_name_for(node, f"c{len(self._plan.constants) + 1}"))
        if node not in self._constants:
            field = self._plan.constants[node]
            self._constants[node] = Expr("constant", data=Constant(self._names.fresh(field.removeprefix("my_")), field))
        return self._constants[node]

    def _once_a_step(self, root: Expr) -> Expr:
        for node in walk(root, stop=lambda node: node in self._uniform or self._is_constant(node)):
            if node in self._uniform:
                continue
            if self._is_constant(node):
                self._uniform[node] = unnamed(node) if unnamed(node).op == "number" else self._constant(node)
                continue
            value = node.with_args(self._uniform[arg] for arg in node.args)
            if node.op == "variable":
                value = Expr("input", data=node.data[0])
            if node is root or node.op in ("named", "propagator") or not node.args or value.depth > _DEEPEST_LINE:
                kind = "matrix" if node.op == "propagator" else "uniform"
                local = Local(self._names.fresh(_name_for(node, "now")), kind)
                self._setup.append(Let(local, unnamed(value), _note_of(node)))
                value = Expr("local", data=local)
            self._uniform[node] = value
        if self._uniform[root].op != "local":  # it was met before, inside a larger expression
            local = Local(self._names.fresh("now"), "uniform")
            self._setup.append(Let(local, self._uniform[root]))
            self._uniform[root] = Expr("local", data=local)
        return self._uniform[root]

    def _is_constant(self, node: Expr) -> bool:
        return not self._levels[node] and node.op != "propagator"

    def _derived(self, node: Expr) -> Variable:
        if node not in self._plan.derived:
            block = self._plan.block
            name = _name_for(node, f"fixed{len(self._plan.derived) + 1}")
            self._plan.derived[node] = Variable(name, block.name, Kind.STORED, block.span, node, public=False)
            self._plan.arrays.append(self._plan.derived[node])
        return self._plan.derived[node]

    def _place(self, leaf: Expr) -> Expr:
        """Where the generated code finds a variable."""
        if leaf.op != "variable" or self._template.loop == Loop.CONSTANTS:
            return leaf
        if leaf not in self._arrays:
            variable, side = leaf.data
            name = self._names.fresh(f"{side or 'all'}_{variable.name}")
            self._arrays[leaf] = Array(name, side or "own", self._blocks[variable.block].arrays.index(variable))
        return Expr("load", data=self._arrays[leaf])

    def _schedule(
        self, roots: list[Expr], outputs: tuple[Expr, ...], stores: int
    ) -> tuple[list[Let], dict[Expr, Expr]]:
        """Gives a name to each value that has one, is used twice, or must be known before a store."""
        nodes = list(walk(*roots))
        uses = collections.Counter(
            [*outputs, *(arg for node in nodes for arg in node.args if node.op != "axial_current")]
        )
        loop = self._template.loop
        # A vector kernel loads everything first, so there a store cannot disturb a later value.
        reads_late = len(outputs) > 1 and stores and loop not in (Loop.CONSTANTS, Loop.NEURONS)
        before_stores = set(outputs) if reads_late else set()
        is_direct = loop == Loop.CONSTANTS or (loop != Loop.NEURONS and len(outputs) == 1)
        loads = [node for node in nodes if node.op == "variable"] if loop == Loop.NEURONS else []
        lets: list[Let] = []
        final: dict[Expr, Expr] = {}
        # exprel may branch, which ends the stretch in which independent rates can overlap. So they all go first.
        branching = containing(roots, lambda node: node.op == "exprel") if loop == Loop.NEURONS else set()
        rates = walk(
            *(node.args[0] for node in nodes if node.op == "exprel" and branching and node.args[0] not in branching)
        )
        for node in [*loads, *rates, *nodes]:
            if node in final:
                continue
            value = unnamed(self._place(node.with_args(final[arg] for arg in node.args)))
            if node.op == "axial_current":  # it reads the neighbours, so it takes the arrays themselves
                value = node.with_args(map(self._place, node.args))
            is_free = value.op in ("number", "constant", "local", "variable")
            wanted = (
                uses[node] > 1
                or node in before_stores
                or node in loads
                or node.op == "propagator"
                or (node.op == "named" and not (is_direct and node in outputs))
                or value.depth > _DEEPEST_LINE
            )
            if wanted and not is_free:
                kind = "matrix" if value.op == "propagator" else "condition" if value.op in CONDITIONS else "value"
                local = Local(self._names.fresh(_name_for(node, f"x{len(lets) + 1}")), kind)
                lets.append(Let(local, value, _note_of(node)))
                value = Expr("local", data=local)
            final[node] = value
        return lets, final


def _name_for(node: Expr, otherwise: str) -> str:
    if node.op == "named":
        return str(node.data.name)
    if node.op == "variable":
        return str(node.data[0].name)
    if node.op == "builtin":
        return {"i": "index"}.get(node.data[0], str(node.data[0]))
    return {"propagator": "G_and_F", "poisson_table": "poisson_table", "decay_table": "decays"}.get(node.op, otherwise)


def _note_of(node: Expr) -> Note:
    note: Note = node.data.note if node.op == "named" else None
    return note
