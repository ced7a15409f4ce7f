"""Turns a graph of expressions into a kernel's lines."""

import dataclasses
from collections.abc import Mapping, Sequence

from neurodsl.ir.builtins import Side
from neurodsl.ir.expressions import Expr
from neurodsl.ir.graph import walk
from neurodsl.ir.kernels import Field, Kernel, Load, Loop, Store
from neurodsl.ir.plan import BlockPlan
from neurodsl.ir.variables import Reference
from neurodsl.lowering.confinement import confined
from neurodsl.lowering.costs import instructions
from neurodsl.lowering.hoisting import Hoister, note_of
from neurodsl.lowering.lines import LineWriter
from neurodsl.lowering.names import Names
from neurodsl.lowering.simplify import simplified, with_plain_bounds

Stores = Mapping[Reference, Expr] | Mapping[Field, Expr]


class KernelWriter:
    def __init__(self, blocks: Mapping[str, BlockPlan], dt: Expr, kernel: Kernel, as_written: bool) -> None:
        """`kernel` has no lines yet, and its outputs are as the model gives them."""
        self._blocks, self._kernel, self._loop = blocks, kernel, kernel.loop
        self._names = Names(ours=frozenset()) if as_written else Names()  # plain C sees to its own words
        self._as_written = as_written
        self._hoister = Hoister(blocks[kernel.block], dt, kernel, self._names, as_written)
        self._loads: dict[Reference, Load] = {}

    def write(
        self, stores: Mapping[Reference | Field, Expr], first: Sequence[Expr] = (), failures: Sequence[Expr] = ()
    ) -> Kernel:
        """The kernel with its lines.

        Args:
            stores: New values by their targets. All are computed from the values before any store.
            first: Values to compute before the others, if they are needed at all.
        """
        outputs, count = self._kernel.outputs, len(stores)
        wanted = [*stores.values(), *(output.value for output in outputs)]
        everything = simplified([*wanted, *first])
        everything = everything if self._as_written else with_plain_bounds(everything)
        wanted, first = everything[: len(wanted)], everything[len(wanted) :]
        needed = set(walk(*wanted))
        failures, when = simplified(list(failures)), self._kernel.when
        roots, timing = [*failures, *(value for value in first if value in needed), *wanted], [when] if when else []
        hoisted = self._hoister.hoist([*timing, *roots], stored=wanted[:count], needed=[*timing, *failures, *wanted])
        roots = [root for root in roots if root in hoisted]
        wanted = [hoisted[value] for value in wanted]
        writer = LineWriter(self._loop, self._names, self._placed, self._as_written)
        lets, final = writer.write(
            [hoisted[root] for root in roots], wanted, stores_can_disturb=bool(stores) and not self._kernel.kind.is_sum
        )
        targets: list[Reference | Field] = list(stores)
        lines = [
            Store(self._load(target) if isinstance(target, Reference) else target, final[value], note_of(value))
            for target, value in zip(targets, wanted[:count], strict=True)
        ]
        results = [final[value] for value in wanted[count:]]
        presences = [final[node] for node in writer.presences] if self._loop is Loop.NEURONS else []
        return dataclasses.replace(
            self._kernel,
            setup=tuple(self._hoister.setup),
            when=when and hoisted[when],
            body=confined([*lets, *lines], results, presences),
            outputs=tuple(dataclasses.replace(o, value=value) for o, value in zip(outputs, results, strict=True)),
            cost=instructions(wanted) + 2 * count,
        )

    def _load(self, reference: Reference) -> Load:
        if reference not in self._loads:
            variable, side = reference.variable, reference.side
            name = self._names.fresh(f"{'all' if side is Side.OWN else side}_{variable.name}")
            plan = self._blocks[variable.block]
            self._loads[reference] = Load(name, side, plan.arrays.index(variable), plan.owner_of(variable))
        return self._loads[reference]

    def _placed(self, node: Expr) -> Expr:
        """A variable comes from its array. Only the constants' kernel reads parameters, and does so by reference."""
        return self._load(node) if isinstance(node, Reference) and self._loop is not Loop.CONSTANTS else node
