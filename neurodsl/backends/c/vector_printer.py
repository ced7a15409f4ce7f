"""A kernel's lines as C on vectors of neurons."""

from collections.abc import Mapping

from neurodsl.backends.c.printer import Binding, Printer, Text, distribution_of
from neurodsl.backends.text import c_bool
from neurodsl.ir import functions
from neurodsl.ir.builtins import Builtin, Index, Refractory
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import ZERO, And, Expr, Not, unnamed
from neurodsl.ir.functions import Function
from neurodsl.ir.kernels import Failure, Field, Load, Loop, Recalled, TabulatedPoisson, is_common, is_drawn_by_tile
from neurodsl.ir.model import Event
from neurodsl.ir.options import Precision
from neurodsl.ir.plan import BlockPlan
from neurodsl.ir.updates import Propagator
from neurodsl.ir.variables import Lookup, Variable


class VectorPrinter(Printer):
    """C itself spreads a number that meets a vector in + - * / or a comparison. Here `i` is the vector's first
    element. The loop always provides `k`, the vector's place in the tile, and `tile`, the tile's first element."""

    nothing = "{0}"

    def __init__(self, symbols: Mapping[Variable, str], precision: Precision, plan: BlockPlan) -> None:
        super().__init__(symbols, precision, Loop.NEURONS, plan)
        self.value_type, self.condition_type = "vec", "vec_mask"

    def whole(self, expr: Expr) -> str:
        return f"vec_of({self.value(expr)})" if is_common(unnamed(expr)) else self.value(expr)

    def nonzero(self, expr: Expr) -> str:
        return self.whole(expr) if is_common(expr) else self.value(expr, Binding.SUM)

    def store(self, target: Load | Field, value: Expr) -> str:
        return f"vec_store({target.name} + {self.use('i')}, {self.whole(value)});"

    def propagator(self, name: str, node: Propagator) -> str:
        n, entries = node.states, ", ".join(map(self.whole, node.matrix))
        return (
            f"vec {name}[{2 * n * n}];\nvec_propagator({n}, {self.value(node.h)}, (const vec[]){{{entries}}}, {name});"
        )

    def crossing(self, event: Event, condition: Expr) -> str:
        return f"{self.crossed(event)}[k] = {self.condition(condition)};"

    def trip(self, guard: int, condition: Expr) -> str:
        return f"vec_trip(self, {guard}, {self.use('i')}, {self.condition(condition)}, step);"

    def failure(self, node: Failure) -> str:
        first, second = (self.whole(value) for value in (*node.shown, ZERO)[:2])
        holds = self.condition(node.condition)
        return f"vec_raise_fault(self, {node.fault}, {self.use('i')}, {holds}, {first}, {second}, step);"

    def anywhere(self, condition: Expr) -> str:
        return f"vec_any({self.condition(condition)})"

    def crossed(self, event: Event) -> str:
        """The array that notes, for a whole tile, where the event's condition holds."""
        return f"nd_crossed_{event.number}" if event.number else "crossed"

    def as_number(self, condition: Expr) -> Text:
        return Text(f"vec_from_mask({self.condition(condition)})")

    def connective(self, expr: Expr) -> Text:
        operands = [self.condition(operand, Binding.UNARY) for operand in expr.operands]
        if isinstance(expr, Not):
            return Text(f"~{operands[0]}", Binding.UNARY)
        return Text((" & " if isinstance(expr, And) else " | ").join(operands), Binding.OR)

    def choice(self, condition: Expr, chosen: Expr, otherwise: Expr) -> Text:
        return Text(f"vec_select({self.condition(condition)}, {self.whole(chosen)}, {self.whole(otherwise)})")

    def unless_held(self, after: Expr, before: Expr) -> Text:
        return Text(f"vec_unless_held({self.use('held')}, k, {self.whole(after)}, {self.whole(before)})")

    def call(self, function: Function, arguments: tuple[Expr, ...]) -> str:
        if function in (functions.POWER, functions.ROUGH_POWER) and is_common(arguments[1]):
            return f"vec_{function.name}_common({self.whole(arguments[0])}, {self.value(arguments[1])})"
        return f"vec_{function.name}({', '.join(map(self.whole, arguments))})"

    def draw(self, node: Draw) -> str:
        """A draw that is alike for all neurons is made for a whole tile, so that its long chains overlap."""
        distribution = distribution_of(node)
        if not is_drawn_by_tile(node):
            return f"vec_{distribution}({', '.join([*self.stream(node), *map(self.whole, node.operands)])})"
        name, per_cell = f"nd_{distribution}_{node.stream}", c_bool(node.stream in self.cells.shared_streams)
        arguments = [name, f"(vec_draws){{self, {node.stream}, tile, step, {per_cell}}}"]
        if isinstance(node, TabulatedPoisson):
            arguments.append(f"&{self.field(node.table.field)}")
        self.before_vectors[name] = f"vec {name}[ND_VECTORS];\nvec_fill_{distribution}({', '.join(arguments)});"
        return f"{name}[k]"

    def from_the_runtime(self, expr: Expr) -> Text:
        match expr:
            case Load(name):
                return Text(f"vec_load({name} + {self.use('i')})")
            case Recalled(steps=steps) if is_common(steps):
                return Text(f"vec_load({self.row_of_line(expr)} + {self.use('i')})")
            case Recalled(variable, _, steps):
                line = f"&self->delay_lines[{self.symbols[variable]}]"
                return Text(f"vec_recall({line}, {self.use('i')}, step, {self.value(steps)})")
            case Lookup(table, indices):
                function = "vec_entry" if indices[1:] else "vec_item"
                return Text(f"{function}({self.table(table)}, {', '.join(map(self.whole, indices))})")
        return super().from_the_runtime(expr)

    def builtin(self, node: Builtin) -> Text:
        if isinstance(node, Refractory):
            return Text(f"vec_from_mask(vec_is_refractory(self, {self.use('i')}, {self.step_at(node.moment)}))")
        assert isinstance(node, Index)  # the time is computed before the loop
        self.use("i")
        return Text("vec_neurons_at(self, i)" if self.cells.in_owner else "vec_count_from(i)")
