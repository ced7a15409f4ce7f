"""A kernel's lines, on the plain program's own variables."""

from typing import NamedTuple

from neurodsl.backends.c.functions import describe, wrapped
from neurodsl.backends.c.printer import ATOM, CHOICE, OR, PRODUCT, UNARY, Printer, Text
from neurodsl.backends.c.program import cells_of
from neurodsl.backends.plain.symbols import Symbols
from neurodsl.backends.templates import comment
from neurodsl.ir.expressions import Expr, walk
from neurodsl.ir.model import Population, Projection, Variable
from neurodsl.ir.plan import BlockPlan, Kernel, Let, Local, Loop, Note, Store


class Piece(NamedTuple):
    """Statements, and then the formula's value or the threshold, if there is one."""

    lines: list[str]
    result: str = ""


class PlainPrinter(Printer):
    """The loop around it provides `i`, and for synapses `source` and `k`. With compartments, `neuron` too."""

    def __init__(self, names: Symbols, plan: BlockPlan, kernel: Kernel, step: str = "step") -> None:
        block = plan.block
        super().__init__({}, False, kernel.loop, isinstance(block, Projection))
        self.value_type, self.condition_type = "double", "int"
        self._names, self._plan, self._kernel, self._step = names, plan, kernel, step
        home = block.post if isinstance(block, Projection) else block
        assert isinstance(home, Population)
        self._home, self._compartments = home, names.compartments(home)
        self._index = "" if names.is_scalar(home) else "[i]"
        self._neuron = "0" if names.is_scalar(home) else "neuron" if home.morphology else "i"
        self._constants = {field: value for value, field in plan.constants.items()}
        self._fresh = names.local_names()
        self._locals: dict[str, str] = {}
        self._kept = {task.variable for task in names.plan.schedule if task.action == "ND_KEEP"}

    def piece(self) -> Piece:
        kernel, lines = self._kernel, []
        shown: set[Note] = {None}

        def note(text: Note) -> None:
            if text is not None and text not in shown:
                shown.add(text)
                lines.extend(wrapped(comment(describe(text, self._names.model.sources[0])), "   "))

        for line in (*kernel.setup, *kernel.body):
            if isinstance(line, Let) and self._is_needless(line):
                self._locals[line.local.name] = self.value(line.value)
            else:
                note(line.note)
                lines += wrapped(self.statement(line))
        if not kernel.results:
            return Piece(lines)
        note(kernel.result_note)
        is_test = kernel.loop != Loop.FORMULA or kernel.role == "where"
        return Piece(lines, (self.condition if is_test else self.value)(kernel.results[0][1]))

    def _is_needless(self, line: Let) -> bool:
        """A copy of a value is needed only if the value is used after it has been replaced."""
        if line.value.op != "load":
            return False
        body = [*self._kernel.body]
        stores = [k for k, other in enumerate(body) if isinstance(other, Store) and other.target is line.value]
        later = (
            [other.value for other in body[stores[0] + 1 :]] + [v for _, v in self._kernel.results] if stores else []
        )
        return Expr("local", data=line.local) not in walk(*later)

    def statement(self, line: Let | Store) -> str:
        if isinstance(line, Store):
            return self.store(line.target, line.value)
        name, kind = line.local
        if self.loop == Loop.CONSTANTS:
            self._locals[name] = self._names.fresh((self._plan, "local", name), name)
        else:
            suffix = {"load": "_now", "initial": "_0"}.get(line.value.op, "")
            self._locals[name] = self._fresh.fresh(name + suffix)
        return super().statement(Let(Local(self._locals[name], kind), line.value))

    def store(self, target: Expr, value: Expr) -> str:
        if target.op == "field":
            return f"const double {self._constant(target.data)} = {self.value(value)};"
        if value.op == "unless_held" and value.args[1] is target:
            return f"if (!({self._held()})) {super().store(target, value.args[0])}"
        is_kept = self.on_synapses and self._array(target) in self._kept
        return f"if (!({self._held()})) " * is_kept + super().store(target, value)

    def _refractory(self, step: str) -> str:
        return f"{step} < {self._names.own(self._home, 'ready_at')}{self._index and f'[{self._neuron}]'}"

    def _held(self) -> str:
        trigger = self._names.whole(self._home.trigger) if self._home.trigger else 0
        return self._refractory(self._step) + f" && i % {self._compartments} == {trigger}" * (self._compartments > 1)

    def unless_held(self, after: Expr, before: Expr) -> Text:
        return f"{self._held()} ? {self.value(before, OR)} : {self.value(after)}", CHOICE

    def _array(self, load: Expr) -> Variable:
        _, side, position = load.data
        block = self._plan.block
        home = self._names.plan.blocks[block.name if side == "own" else getattr(block, side).name]
        return home.arrays[int(position)]

    def _constant(self, field: str) -> str:
        value = self._constants[field]
        return (
            self._names.of(value.data[0]) if value.op == "variable" else self._names.fresh((self._plan, field), field)
        )

    def _synapse(self, field: str) -> str:
        return f"{self._names.own(self._plan.block)}.at[k].{field}"

    def term(self, expr: Expr) -> Text:
        args = expr.args
        match expr.op:
            case "initial":
                return self._initial(self._plan.arrays[expr.data], args[0])
            case "decay":
                return f"exp({self._constant(args[0].data.field)} * ({self.elapsed_steps()}))", ATOM
            case "poisson_table" | "decay_table":
                return self.value(args[0]), CHOICE
            case "axial_current":
                arrays = ", ".join(self._names.of(self._array(arg)) for arg in args)
                return f"nd_axial_in({self._names.own(self._home, 'tree')}, {self._compartments}, {arrays}, i)", ATOM
            case "table_entry":
                table = self._names.table(expr.data)
                assert table is not None
                kernel, tap, taps = (self.value(arg, UNARY) for arg in args)
                return f"{table[0]}[lrint({kernel} * {taps} + {tap}) % {table[1] * table[2]}]", ATOM
        return super().term(expr)

    def _initial(self, variable: Variable, written: Expr) -> Text:
        table = self._names.table(variable)
        if table is None:
            return self.value(written), CHOICE
        name, rows, columns = table
        if rows * columns == 1:
            return f"{name}[0]", ATOM
        if self.on_synapses:
            return f"{name}[{self._synapse('edge')}]", ATOM
        is_whole = rows * columns == self._names.whole(self._home.size) * self._compartments
        return f"{name}[{'i' if is_whole else f'i % {columns}' if rows == 1 else self._neuron}]", ATOM

    def draw(self, expr: Expr) -> str:
        if expr.op != "poisson_from":
            return super().draw(expr)
        return f"nd_poisson({', '.join(self.stream(expr))}, {self._constant(expr.args[0].data.field)})"

    def stream(self, draw: Expr) -> tuple[str, str]:
        other, copy = "0", "0"
        if self.on_synapses:
            other, copy = "source", "0" if self._kernel.role in ("amount", "where") else self._synapse("copy")
        elif self._home.morphology and self.loop in (Loop.NEURONS, Loop.FORMULA):
            other = "0" if draw.data in cells_of(self._home).shared_sites else f"i % {self._compartments}"
        block = self._names.manifest.block_numbers[self._plan.block.name]
        return (
            f"nd_stream(seed, {block}, {draw.data})",
            f"nd_counter_for({self._neuron}, {other}, {copy}, {self._step})",
        )

    def leaf(self, expr: Expr) -> Text:
        match expr.op:
            case "load":
                variable, side = self._array(expr), expr.data.side
                index = "[k]" if side == "own" and self.on_synapses else self._index
                if side == "pre":
                    compartments = self._names.compartments(getattr(self._plan.block, side))
                    index = f"[source * {compartments}]" if compartments > 1 else "[source]"
                return self._names.of(variable) + index, ATOM
            case "local":
                return self._locals[expr.data.name], ATOM
            case "constant":
                return self._constant(expr.data.field), ATOM
            case "variable":
                return self._names.of(expr.data[0]), ATOM
            case "input":
                table = self._names.table(expr.data)
                assert table is not None
                return f"{table[0]}[{self._step}]", ATOM
        return self.builtin(*expr.data)

    def logic(self, expr: Expr) -> Text:
        return self.leaf(expr) if expr.op == "local" else super().logic(expr)

    def elapsed_steps(self) -> str:
        return f"step{' + 1' * (self.loop in (Loop.ARRIVALS, Loop.COLUMNS))} - {self._synapse('last_event')}"

    def builtin(self, name: str, side: str) -> Text:
        now = f"({self._step} + 1)" if name.endswith("_next") else self._step
        if name == "i":
            return f"(double){'source' if side == 'pre' else self._neuron}", UNARY
        if name.startswith("offset_"):
            return "(double)" + {"lag": "lag", "y": "dy", "x": "dx"}[name.removeprefix("offset_")], UNARY
        if name.startswith("refractory"):
            return (f"(double)({self._refractory(now)})", UNARY) if self._home.refractory else ("0.0", ATOM)
        return f"{f'({self.elapsed_steps()})' if name == 'elapsed' else now} * dt", PRODUCT
