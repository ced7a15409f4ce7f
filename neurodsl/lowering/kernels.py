"""Turns a graph of expressions into a kernel's lines."""

import collections
import dataclasses
from collections.abc import Mapping, Sequence

from neurodsl.algebra.singularities import all_without_singularities
from neurodsl.ir import functions
from neurodsl.ir.builtins import Side
from neurodsl.ir.expressions import Condition, Expr, Named, Number, calls, unnamed
from neurodsl.ir.graph import containing, walk
from neurodsl.ir.kernels import AxialCurrent, Constant, Field, Kernel, Let, Load, Local, LocalKind, Loop, Store
from neurodsl.ir.plan import BlockPlan
from neurodsl.ir.updates import Propagator
from neurodsl.ir.variables import Reference
from neurodsl.lowering.costs import instructions
from neurodsl.lowering.hoisting import DEEPEST_LINE, Hoister, name_for, note_of
from neurodsl.lowering.names import Names
from neurodsl.lowering.simplify import simplified

Stores = Mapping[Reference, Expr] | Mapping[Field, Expr]


class KernelWriter:
    def __init__(self, blocks: Mapping[str, BlockPlan], dt: Expr, kernel: Kernel) -> None:
        """`kernel` has no lines yet, and its outputs are as the model gives them."""
        self._blocks, self._kernel, self._loop = blocks, kernel, kernel.loop
        self._names = Names()
        self._hoister = Hoister(blocks[kernel.block], dt, kernel.loop, self._names)
        self._loads: dict[Reference, Load] = {}

    def write(self, stores: Stores, first: Sequence[Expr] = ()) -> Kernel:
        """The kernel with its lines.

        Args:
            stores: New values by their targets. All are computed from the values before any store.
            first: Values to compute before the others, if they are needed at all.
        """
        outputs, count = self._kernel.outputs, len(stores)
        wanted = [*stores.values(), *(output.value for output in outputs)]
        everything = simplified(all_without_singularities([*wanted, *first]))
        wanted, first = everything[: len(wanted)], everything[len(wanted) :]
        needed = set(walk(*wanted))
        roots = [*(value for value in first if value in needed), *wanted]

        hoisted = self._hoister.hoist(roots, stored=wanted[:count])
        wanted = [hoisted[value] for value in wanted]
        lets, final = self._name_values([hoisted[root] for root in roots], wanted, has_stores=bool(stores))
        targets: list[Reference | Field] = list(stores)
        lines = [
            Store(self._load(target) if isinstance(target, Reference) else target, final[value], note_of(value))
            for target, value in zip(targets, wanted[:count], strict=True)
        ]
        return dataclasses.replace(
            self._kernel,
            setup=tuple(self._hoister.setup),
            body=(*lets, *lines),
            outputs=tuple(
                dataclasses.replace(output, value=final[value])
                for output, value in zip(outputs, wanted[count:], strict=True)
            ),
            cost=instructions(wanted) + 2 * count,
        )

    def _load(self, reference: Reference) -> Load:
        if reference not in self._loads:
            variable, side = reference.variable, reference.side
            name = self._names.fresh(f"{'all' if side is Side.OWN else side}_{variable.name}")
            self._loads[reference] = Load(name, side, self._blocks[variable.block].arrays.index(variable))
        return self._loads[reference]

    def _placed(self, node: Expr) -> Expr:
        """A variable comes from its array. Only the constants' kernel reads parameters, and does so by reference."""
        return self._load(node) if isinstance(node, Reference) and self._loop is not Loop.CONSTANTS else node

    def _name_values(
        self, roots: list[Expr], wanted: list[Expr], has_stores: bool
    ) -> tuple[list[Let], dict[Expr, Expr]]:
        """Gives a line to each value that has a name, is used twice, or must be known before a store.

        Returns those lines, and what stands for each node after them.
        """
        nodes, loop = list(walk(*roots)), self._loop
        uses = collections.Counter(wanted)
        uses.update(operand for node in nodes if not isinstance(node, AxialCurrent) for operand in node.operands)
        # A vector kernel loads everything first. In the others, a store could disturb a value that is read later.
        loads = [node for node in nodes if isinstance(node, Reference)] if loop is Loop.NEURONS else []
        could_disturb = has_stores and len(wanted) > 1 and loop not in (Loop.CONSTANTS, Loop.NEURONS)
        early = {*loads, *(wanted if could_disturb else ())}
        # A value that goes straight to its store or its `return` needs no line, even if it has a name.
        direct = set(wanted) if loop is Loop.CONSTANTS or (loop is not Loop.NEURONS and len(wanted) == 1) else set()
        lets: list[Let] = []
        final: dict[Expr, Expr] = {}
        for node in [*loads, *self._exprel_arguments(roots), *nodes]:
            if node in final:
                continue
            value = unnamed(self._placed(node.with_operands(final[operand] for operand in node.operands)))
            if isinstance(node, AxialCurrent):  # it reads the neighbours, so it takes the arrays themselves
                value = node.with_operands(map(self._placed, node.operands))
            needs_line = (
                uses[node] > 1
                or node in early
                or isinstance(node, Propagator)
                or (isinstance(node, Named) and node not in direct)
                or value.depth > DEEPEST_LINE
            )
            if needs_line and not isinstance(value, Number | Constant | Local | Reference):
                local = Local(self._names.fresh(name_for(node, f"x{len(lets) + 1}")), _kind_of(value))
                lets.append(Let(local, value, note_of(node)))
                value = local
            final[node] = value
        return lets, final

    def _exprel_arguments(self, roots: list[Expr]) -> list[Expr]:
        """On vectors exprel may branch, which ends the stretch in which independent rates can overlap. So its
        arguments are all computed first."""
        if self._loop is not Loop.NEURONS:
            return []
        branching = containing(roots, lambda node: calls(node, functions.EXPREL))
        arguments = [node.operands[0] for node in walk(*roots) if calls(node, functions.EXPREL)]
        return list(walk(*(argument for argument in arguments if argument not in branching)))


def _kind_of(value: Expr) -> LocalKind:
    if isinstance(value, Propagator):
        return LocalKind.MATRIX
    return LocalKind.CONDITION if isinstance(value, Condition) else LocalKind.VALUE
