"""Printers for loops that take synapses in batches: as they are made, in bundles or slices, and for dear functions."""

from collections.abc import Mapping

from neurodsl.backends.c.printer import Binding, Cells, Printer, Text, distribution_of
from neurodsl.backends.c.vector_printer import VectorPrinter
from neurodsl.ir.builtins import Builtin, Elapsed, Side
from neurodsl.ir.draws import BoundedNormal, Draw, Normal
from neurodsl.ir.expressions import Add, Call, Expr, Subtract
from neurodsl.ir.functions import Function
from neurodsl.ir.graph import find, substitute, walk
from neurodsl.ir.kernels import (
    Failure,
    Field,
    Kernel,
    KernelKind,
    Let,
    Load,
    Local,
    Loop,
    Recalled,
    TabulatedDecay,
    is_common,
    is_matrix,
)
from neurodsl.ir.model import Projection
from neurodsl.ir.options import Precision
from neurodsl.ir.plan import BlockPlan
from neurodsl.ir.updates import UnlessHeld
from neurodsl.ir.variables import Variable

_SLICED_COST = 60  # instructions, which a slice's loop has once for each lane
_DEAR = 16  # instructions of a function that pays for gathering its arguments
_LONG = 26  # and of a whole step that does


class NewSynapsePrinter(Printer):
    """The normal draws of a whole batch are made before its loop, where `nth` counts."""

    def place_for(self, owner: Side) -> str:
        """Values are merged only afterwards."""
        return self.use("k")

    def draw(self, node: Draw) -> str:
        if not isinstance(node, Normal | BoundedNormal):
            return super().draw(node)
        name, key = f"nd_{distribution_of(node)}_{node.stream}", f"{self.use('self')}->streams[{node.stream}]"
        key = f"~{key}" if isinstance(node, BoundedNormal) else key
        arguments = f"{key}, batch->target, batch->source, batch->copy, batch->count"
        self.before_vectors[name] = f"double {name}[ND_NEW_AT_ONCE];\nnd_draw_normals({arguments}, {name});"
        if isinstance(node, Normal):
            return f"{name}[nth]"
        arguments = ", ".join([*self.stream(node), *map(self.value, node.operands)])
        return f"nd_bounded_normal_from({name}[nth], {arguments})"


class BundlePrinter(Printer):
    """The loop provides the address of each of the target's values."""

    def from_the_runtime(self, expr: Expr) -> Text:
        if isinstance(expr, Load) and expr.side is Side.POST:
            return Text(f"*{expr.name}", Binding.UNARY)
        return super().from_the_runtime(expr)


class SumPrinter(Printer):
    """A sum cannot change its sources, so the loop loads their values once for a row."""

    def from_the_runtime(self, expr: Expr) -> Text:
        if isinstance(expr, Load) and expr.side is Side.PRE:
            self.use("source")
            return Text(f"nd_{expr.name}")
        return super().from_the_runtime(expr)


class SlicePrinter(Printer):
    """The loop keeps the sums of a slice's targets apart, one in each `lane`."""

    def __init__(self, symbols: Mapping[Variable, str], precision: Precision, kernel: Kernel, plan: BlockPlan) -> None:
        super().__init__(symbols, precision, kernel, plan)
        self._sums = kernel.cleared

    def from_the_runtime(self, expr: Expr) -> Text:
        if isinstance(expr, Load) and expr in self._sums:
            return Text(f"nd_{expr.name}[lane]")
        return super().from_the_runtime(expr)


def is_worth_slices(kernel: Kernel, plan: BlockPlan) -> bool:
    """Whether it is a short sum that can read a copy of the synapses, since a run changes none of those values."""
    if kernel.kind is not KernelKind.SUM or kernel.cost > _SLICED_COST or is_worth_vectors(kernel, plan):
        return False
    own = [load for load in find(Load, *kernel.values) if load.side is Side.OWN and load.owner is Side.OWN]
    is_particular = any(isinstance(node, Draw | Elapsed | TabulatedDecay) for node in walk(*kernel.values))
    return not (is_particular or Cells.of(plan).in_source or any(plan.arrays[load.position].changes for load in own))


def _is_fetched(node: Expr) -> bool:
    """Whether each synapse gets it on its own, by scalar code."""
    return isinstance(node, Load | Recalled | Builtin | Draw | TabulatedDecay)


def _fetched(kernel: Kernel) -> dict[Expr, Expr]:
    """Each with its operands written out, since the kernel's lines come later."""
    loads = {line.local: line.value for line in kernel.lines if isinstance(line, Let) and isinstance(line.value, Load)}
    found = (
        node for node in walk(*kernel.values, stop=_is_fetched) if _is_fetched(node) and node not in kernel.cleared
    )
    return {node: substitute(node, loads) for node in found}


def is_worth_vectors(kernel: Kernel, plan: BlockPlan) -> bool:
    """Whether a loop over all synapses should gather their values in vectors. The C compiler sees to cheap ones."""
    if kernel.loop is not Loop.SYNAPSES or kernel.owner is not Side.OWN or kernel.outputs or kernel.marks_event:
        return False
    if find(UnlessHeld, *kernel.values) or any(
        isinstance(node, Failure) or is_matrix(node) for node in walk(*kernel.values)
    ):
        return False
    onto_targets = [s for s in kernel.stores if isinstance(s.target, Load) and s.target.side is Side.POST]
    are_terms = all(isinstance(s.value, Add | Subtract) and s.value.left is s.target for s in onto_targets)
    can_fetch = all(map(is_common, find(Local, *_fetched(kernel).values())))
    functions: list[Function] = [call.function for call in find(Call, *kernel.values)]
    return (
        (not onto_targets or (kernel.kind.is_sum and are_terms))
        and can_fetch
        and (any(f.cost >= _DEAR for f in functions) or _is_long_and_scattered(kernel, plan))
    )


def _is_long_and_scattered(kernel: Kernel, plan: BlockPlan) -> bool:
    """A step that reads neurons which do not follow one another, so that the C compiler cannot use vectors."""
    is_sparse = isinstance(plan.block, Projection) and not plan.block.rule.may_be_dense
    reads_neurons = any(load.side is not Side.OWN for load in find(Load, *kernel.values))
    return kernel.kind is KernelKind.UPDATE_SYNAPSES and is_sparse and reads_neurons and kernel.cost >= _LONG


class GatheringPrinter(VectorPrinter):
    """A scalar loop of `fetches` fills the `arrays` that the loop over vectors reads. A store fills one more."""

    def __init__(self, symbols: Mapping[Variable, str], precision: Precision, kernel: Kernel, plan: BlockPlan) -> None:
        super().__init__(symbols, precision, plan)
        self.fetcher = Printer(symbols, precision, kernel, plan)
        self.arrays: list[str] = []
        self.fetches: list[str] = []
        self._names: dict[Expr, str] = {}
        for node, written_out in _fetched(kernel).items():
            self._names[node] = self._array(node.name if isinstance(node, Load) else f"value_{len(self.arrays)}")
            self.fetches.append(f"{self._names[node]}[nth] = {self.fetcher.value(written_out)};")
        self.used |= self.fetcher.used & {"self", "c", "step"}

    def _array(self, name: str) -> str:
        self.arrays.append(f"nd_{name}")
        return self.arrays[-1]

    def term(self, expr: Expr) -> Text:
        return Text(f"vec_load({self._names[expr]} + nth)") if expr in self._names else super().term(expr)

    def store(self, target: Load | Field, value: Expr) -> str:
        return f"vec_store({self._array(target.name)} + nth, {self.whole(value)});"


class SynapseVectorPrinter(GatheringPrinter):
    """The whole kernel is on vectors, and a last loop of `results` takes them to their places."""

    def __init__(self, symbols: Mapping[Variable, str], precision: Precision, kernel: Kernel, plan: BlockPlan) -> None:
        super().__init__(symbols, precision, kernel, plan)
        self.storer = Printer(symbols, precision, kernel, plan)
        self._is_sum = kernel.kind.is_sum
        self.results: list[str] = []

    def store(self, target: Load | Field, value: Expr) -> str:
        result, sign = Field(f"new_{target.name}"), ""
        if self._is_sum and isinstance(value, Add | Subtract):
            sign, value = value.sign, value.right
        self.results.append(f"{self.storer.value(target)} {sign}= nd_{result.name}[nth];")
        return super().store(result, value)
