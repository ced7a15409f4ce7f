"""A kernel's lines as the code of one thread of a GPU."""

from collections.abc import Hashable, Mapping

from neurodsl.backends.c.printer import Printer, Text
from neurodsl.backends.cuda.delivery import Delivery, increment
from neurodsl.backends.cuda.loops import device_loop
from neurodsl.backends.text import c_event
from neurodsl.ir.builtins import Side
from neurodsl.ir.draws import Draw, Uniform
from neurodsl.ir.expressions import Expr
from neurodsl.ir.functions import Function
from neurodsl.ir.kernels import Field, Kernel, Line, Load, Loop, Store
from neurodsl.ir.model import Event
from neurodsl.ir.options import Precision
from neurodsl.ir.plan import Plan
from neurodsl.ir.updates import PropagatorEntry
from neurodsl.ir.variables import Variable


class DevicePrinter(Printer):
    is_for_device = True

    def __init__(
        self,
        symbols: Mapping[Variable, str],
        precision: Precision,
        plan: Plan,
        kernel: Kernel,
        delivery: Delivery | None,
        in_registers: bool,
    ) -> None:
        super().__init__(symbols, precision, kernel, plan.blocks[kernel.block])
        self._plan, self._kernel, self._in_registers = plan, kernel, in_registers
        self.delivery, self.device_loop = delivery or Delivery(kernel), device_loop(kernel, delivery)

    @property
    def form(self) -> Hashable:
        """What decides on its code, besides the kernel's lines."""
        delivery, targets = self.delivery, (store.target for store in self._kernel.stores)
        return delivery.atomic, tuple(delivery.posted.items()), delivery.own_mailbox, tuple(map(self._watch, targets))

    def array(self, load: Load, place: str, is_written: bool) -> str | None:
        if self._in_registers:
            return f"nd_register<real> &{load.name} = {place};"
        # A copy of each address would take two registers throughout, and a cell may have a hundred arrays.
        return None if load in self.delivery.posted else f"real *const &{load.name} = {place};"

    def statement(self, line: Line) -> str:
        text = super().statement(line)
        if (
            not isinstance(line, Store)
            or line.target in self.delivery.atomic
            or not (watch := self._watch(line.target))
        ):
            return text
        return f"{text}\n{watch}({self.use('self')}, {self.use('step')}, {self.value(line.target)});"

    def _watch(self, target: Load | Field) -> str | None:
        """A GPU has no flags that tell of a NaN, so each value that a run carries on is watched as it is stored."""
        if not isinstance(target, Load) or target in self.delivery.posted:
            return None
        variable = self._plan.variable_of(self._kernel, target)
        if not (variable.kind.persists and variable.changes):
            return None
        return "nd_watch_for_nan" if variable in self._plan.model.unbounded else "nd_watch"

    def assignment(self, target: Load | Field, value: Expr) -> str:
        posted, amount = self.delivery.posted, increment(target, value)
        if amount is not None and target in self.delivery.atomic:
            adding, watch = f"nd_add_atomically(&{self.value(target)}, {self.value(amount)})", self._watch(target)
            return f"{watch}({self.use('self')}, {self.use('step')}, {adding});" if watch else f"{adding};"
        if amount is not None and isinstance(target, Load) and target in posted:
            address = f"{list(posted).index(target)}, {posted[target]}, {self.use('i')}"
            return f"nd_post({self.use('self')}, nd_mail, {address}, {self.value(amount)});"
        return super().assignment(target, value)

    def place_for(self, owner: Side) -> str:
        """A device merges no values."""
        return self.use("k")

    def crossing(self, event: Event, condition: Expr) -> str:
        return f"if ({self.condition(condition)}) nd_cross(self, {c_event(event)}, {self.use('neuron')});"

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
