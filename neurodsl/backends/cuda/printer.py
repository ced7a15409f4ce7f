"""A kernel's lines as the code of one thread of a GPU."""

from collections.abc import Mapping

from neurodsl.backends.c.printer import Printer, Text
from neurodsl.backends.cuda.loops import device_loop
from neurodsl.backends.text import c_event
from neurodsl.ir.builtins import Side
from neurodsl.ir.draws import Draw, Uniform
from neurodsl.ir.expressions import Add, Expr, Subtract
from neurodsl.ir.functions import Function
from neurodsl.ir.kernels import Field, Kernel, Line, Load, Loop, Store
from neurodsl.ir.model import Event
from neurodsl.ir.options import Precision
from neurodsl.ir.plan import Plan
from neurodsl.ir.updates import PropagatorEntry
from neurodsl.ir.variables import Variable


class DevicePrinter(Printer):
    is_for_device = True

    def __init__(self, symbols: Mapping[Variable, str], precision: Precision, plan: Plan, kernel: Kernel) -> None:
        super().__init__(symbols, precision, kernel, plan.blocks[kernel.block])
        self._plan, self._kernel = plan, kernel
        self.device_loop = device_loop(kernel)

    def statement(self, line: Line) -> str:
        """A GPU has no flags that tell of a NaN, so each value that a run carries on is watched as it is stored."""
        text = super().statement(line)
        if not isinstance(line, Store) or not isinstance(line.target, Load) or self._is_atomic(line.target):
            return text
        variable = self._plan.variable_of(self._kernel, line.target)
        if not (variable.kind.persists and variable.changes):
            return text
        watch = "nd_watch_for_nan" if variable in self._plan.model.unbounded else "nd_watch"
        return f"{text}\n{watch}({self.use('self')}, {self.use('step')}, {self.value(line.target)});"

    def _is_atomic(self, target: Load | Field) -> bool:
        is_shared = isinstance(target, Load) and target.side is Side.POST
        return is_shared and self.device_loop is not None and self.device_loop.adds_atomically

    def assignment(self, target: Load | Field, value: Expr) -> str:
        if not self._is_atomic(target):
            return super().assignment(target, value)
        assert isinstance(value, Add | Subtract)
        increment = value.right if isinstance(value, Add) else -value.right
        return f"atomicAdd(&{self.value(target)}, {self.value(increment)});"

    def place_for(self, owner: Side) -> str:
        """A device merges no values."""
        return self.use("k")

    def crossing(self, event: Event, condition: Expr) -> str:
        return f"if ({self.condition(condition)}) nd_cross(self, {c_event(event)}, {self.use('neuron')}, step);"

    def _rounded(self, code: str) -> str:
        """The CPU's vectors stay in single precision throughout."""
        return f"(real){code}" if self.single and self.loop is Loop.NEURONS else code

    def term(self, expr: Expr) -> Text:
        text = super().term(expr)
        return Text(self._rounded(text.code)) if isinstance(expr, PropagatorEntry) else text

    def call(self, function: Function, arguments: tuple[Expr, ...]) -> str:
        """C++ picks a function by the types of its arguments, where C takes the one in double precision."""
        if not self.single or self.loop is Loop.NEURONS:
            return self._rounded(super().call(function, arguments))
        return f"{function.in_c}({', '.join(f'(double)({self.value(argument)})' for argument in arguments)})"

    def draw(self, node: Draw) -> str:
        if isinstance(node, Uniform) and self.loop is Loop.NEURONS:
            return f"nd_real_uniform({', '.join(self.stream(node))})"
        return self._rounded(super().draw(node))
