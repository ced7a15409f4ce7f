"""A handler's dear functions, computed on vectors for a batch of the synapses that a step's events reach.

The rest of the handler still takes one synapse after another, so a target gets its events in the same order.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping

from neurodsl.backends.c.printer import Printer, Text
from neurodsl.backends.c.synapse_printers import GatheringPrinter
from neurodsl.ir import functions as f
from neurodsl.ir.builtins import Builtin, Side
from neurodsl.ir.expressions import Arithmetic, Call, Condition, Expr, If, Named, Negate, calls, unnamed
from neurodsl.ir.graph import walk
from neurodsl.ir.kernels import Field, Kernel, Let, Line, Load, Local, Loop, Store, TabulatedDecay, is_common
from neurodsl.ir.options import Precision
from neurodsl.ir.plan import BlockPlan
from neurodsl.ir.variables import Variable

_FASTER_ON_VECTORS = (f.EXP, f.EXPM1, f.EXPREL, f.LOG, f.LOG10, f.SIN, f.COS, f.TAN, f.SINH, f.COSH, f.TANH)


def _needed(kernel: Kernel, roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> set[Expr]:
    """The nodes of `roots`, and of the lines that they need."""
    found = set(walk(*roots, stop=stop))
    for line in reversed(kernel.body):
        if isinstance(line, Let) and line.local in found:
            found.update(walk(line.value, stop=stop))
    return found


def _is_dear(node: Expr) -> bool:
    """A power like 2^n stays with the C library, which gets whole numbers exactly."""
    is_power_law = calls(node, f.POWER, f.ROUGH_POWER) and is_common(unnamed(node.operands[1]))
    return is_power_law or calls(node, *_FASTER_ON_VECTORS)


def _jumps(node: Expr) -> bool:
    return isinstance(node, Condition) or (isinstance(node, Call) and node.function.jumps)


def batched_calls(kernel: Kernel, plan: BlockPlan) -> list[Call]:
    """The outermost dear calls that every event computes, from values that no other event of the step changes.

    Vectors round otherwise than the C library. So they feed no comparison, and no bundle, since only some workers
    may make one."""
    is_at_events = kernel.loop is Loop.COLUMNS or (kernel.loop is Loop.ARRIVALS and not plan.bundle)
    is_straight = all(isinstance(line, Let | Store) for line in kernel.body) and not kernel.outputs
    if not (is_at_events and is_straight and kernel.owner is Side.OWN):
        return []
    # A step's events reach a synapse once at most, but a target many times.
    changing = {s.target for s in kernel.stores if isinstance(s.target, Load) and s.target.side is not Side.OWN}
    nodes, stored = list(walk(*kernel.values)), [store.value for store in kernel.stores]

    def is_known_ahead(node: Expr) -> bool:
        is_leaf = is_common(node) or isinstance(node, Load | Builtin | TabulatedDecay)
        return (is_leaf and node not in changing) or isinstance(node, Arithmetic | Negate | Call | Named | Local)

    always = _needed(kernel, stored, lambda node: isinstance(node, If)) - _needed(kernel, filter(_jumps, nodes))
    able = {n for n in filter(_is_dear, always) if all(map(is_known_ahead, _needed(kernel, [n])))}
    outermost = able & _needed(kernel, stored, able.__contains__)
    return [node for node in nodes if isinstance(node, Call) and node in outermost]


class BatchedPrinter(Printer):
    """Prints the `rest` of a handler. The lines `ahead`, which `vectors` prints, fill an array for each call."""

    def __init__(self, symbols: Mapping[Variable, str], precision: Precision, kernel: Kernel, plan: BlockPlan) -> None:
        super().__init__(symbols, precision, kernel, plan)
        dear = batched_calls(kernel, plan)
        self._names: dict[Expr, str] = {call: f"{call.function.name}_{n}" for n, call in enumerate(dear, 1)}
        before, after = _needed(kernel, dear), _needed(kernel, (s.value for s in kernel.stores), dear.__contains__)
        self.ahead: list[Line] = []
        waiting = dict(self._names)
        for line in kernel.body:
            self.ahead += [line] * (isinstance(line, Let) and line.local in before)
            self.ahead += [Store(Field(waiting.pop(x)), x, line.note) for x in walk(line.value) if x in waiting]
        self.rest = [line for line in kernel.body if not isinstance(line, Let) or line.local in after]
        self.vectors = GatheringPrinter(symbols, precision, dataclasses.replace(kernel, body=tuple(self.ahead)), plan)

    def term(self, expr: Expr) -> Text:
        return Text(f"nd_{self._names[expr]}[nth]") if expr in self._names else super().term(expr)
