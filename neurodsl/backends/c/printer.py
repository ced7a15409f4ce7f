"""Expressions to C, on single numbers or on vectors."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from neurodsl.ir.expressions import COMPARISONS, CONDITIONS, Expr, unnamed
from neurodsl.ir.model import Variable
from neurodsl.ir.plan import Let, Loop, Store

CHOICE, OR, AND, COMPARE, SUM, PRODUCT, UNARY, ATOM = range(8)
_ARITHMETIC = {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT}
_SPELLED = {"%": "mod", "//": "floordiv", "^": "pow"}
_IN_LIBC = {"abs": "fabs", "round": "rint", "gamma": "tgamma"}
_IN_RUNTIME = ("mod", "floordiv", "min", "max", "sign", "snap", "exprel", "inverse_exprel")
_SINGLE_RANGE = (1.5e-45, 3.4e38)

Text = tuple[str, int]  # the code, and how tightly it binds


def is_condition(expr: Expr) -> bool:
    return expr.op in CONDITIONS or (expr.op == "local" and expr.data.kind == "condition")


def c_function(name: str) -> str:
    return f"nd_{name}" if name in _IN_RUNTIME else _IN_LIBC.get(name, name)


class Cells(NamedTuple):
    """Where a kernel meets compartments. The draws at `shared_sites` are one for all compartments of a neuron."""

    in_home: bool = False
    in_source: bool = False
    shared_sites: frozenset[int] = frozenset()


class Printer:
    """Prints scalar C. The loop around it provides `i`, and for a synapse `k` and `source`."""

    def __init__(self, symbols: Mapping[Variable, str], single: bool, loop: Loop, on_synapses: bool = False) -> None:
        self.symbols, self.loop, self.on_synapses = symbols, loop, on_synapses
        self.cells = Cells()
        self.ahead: dict[str, str] = {}  # statements that must come before the loop over vectors, by what they define
        self.precise = loop in (Loop.FORMULA, Loop.CONSTANTS)
        self.single = single and not self.precise
        self.value_type, self.condition_type = "double" if self.precise else "real", "bool"

    def statement(self, line: Let | Store) -> str:
        if isinstance(line, Store):
            return self.store(line.target, line.value)
        name, kind = line.local
        if kind == "matrix":
            return self.propagator(name, line.value)
        if kind == "condition":
            return f"const {self.condition_type} {name} = {self.condition(line.value)};"
        return f"const {self.value_type} {name} = {self.whole(line.value)};"

    def store(self, target: Expr, value: Expr) -> str:
        if value.op == "unless_held" and value.args[1] is target:
            return f"if (!nd_is_held(held, i)) {self.store(target, value.args[0])}"
        if value.op in _ARITHMETIC and value.args[0] is target:
            return f"{self.value(target)} {value.op}= {self.value(value.args[1])};"
        return f"{self.value(target)} = {self.value(value)};"

    def propagator(self, name: str, call: Expr) -> str:
        h, *matrix = call.args
        n, entries = call.data, ", ".join(map(self.value, matrix))
        call_text = f"nd_propagator({n}, {self.value(h)}, nd_A, {name});"
        return f"double {name}[{3 * n * n}];\n{{ const double nd_A[] = {{{entries}}}; {call_text} }}"

    def crossing(self, condition: Expr) -> str:
        """What a threshold does."""
        return f"if ({self.condition(condition)}) nd_fire(self, neuron, 1, step);"

    def whole(self, expr: Expr) -> str:
        """As a value of the printer's own type."""
        return self.value(expr)

    def value(self, expr: Expr, tightness: int = CHOICE) -> str:
        expr = unnamed(expr)
        text, binds = self.as_number(expr) if is_condition(expr) else self.term(expr)
        return text if binds >= tightness else f"({text})"

    def condition(self, expr: Expr, tightness: int = CHOICE) -> str:
        expr = unnamed(expr)
        text, binds = self.logic(expr) if is_condition(expr) else (f"{self.nonzero(expr)} != 0", COMPARE)
        return text if binds >= tightness else f"({text})"

    def nonzero(self, expr: Expr) -> str:
        return self.value(expr, SUM)

    def as_number(self, condition: Expr) -> Text:
        return f"({self.value_type}){self.condition(condition, UNARY)}", UNARY

    def logic(self, expr: Expr) -> Text:
        if expr.op == "local":
            return expr.data.name, ATOM
        if expr.op in COMPARISONS:
            return f"{self.value(expr.args[0], SUM)} {expr.op} {self.value(expr.args[1], SUM)}", COMPARE
        return self.connective(expr)

    def connective(self, expr: Expr) -> Text:
        if expr.op == "not":
            return f"!{self.condition(expr.args[0], UNARY)}", UNARY
        sign, binds = ("&&", AND) if expr.op == "and" else ("||", OR)
        return f" {sign} ".join(self.condition(arg, COMPARE) for arg in expr.args), binds

    def term(self, expr: Expr) -> Text:
        op, args = expr.op, expr.args
        if op in _ARITHMETIC:
            binds = _ARITHMETIC[op]
            return f"{self.value(args[0], binds)} {op} {self.value(args[1], binds + 1)}", binds
        if op == "neg":
            return f"-{self.value(args[0], ATOM)}", UNARY
        if op == "number":
            return self.number(expr.data), UNARY if math.copysign(1, expr.data) < 0 else ATOM
        if op == "if":
            return self.choice(*args)
        if op == "unless_held":
            return self.unless_held(*args)
        if op in ("uniform", "normal", "bounded_normal", "poisson", "poisson_from"):
            return self.draw(expr), ATOM
        if op == "entry":
            return f"{self.value(args[0])}[{expr.data}]", ATOM
        if op == "initial":
            return f"nd_initial(self, at, {expr.data}, {self.value(args[0])})", ATOM
        if op == "axial_current":
            return f"nd_axial(self, {args[0].data.name}, {args[1].data.name}, i)", ATOM
        if op == "table_entry":
            return f"nd_table_entry(self, {self.symbols[expr.data]}, {', '.join(map(self.value, args))})", ATOM
        if op in ("poisson_table", "decay_table"):
            return f"nd_tabulate_{op.removesuffix('_table')}({self.value(args[0])})", ATOM
        if op == "decay":
            return f"nd_decay(&c->{args[0].data.field}, {self.elapsed_steps()})", ATOM
        return (self.call(_SPELLED.get(op, op), args), ATOM) if args else self.leaf(expr)

    def number(self, value: float) -> str:
        if math.isinf(value) or (self.single and abs(value) > _SINGLE_RANGE[1]):
            return "INFINITY" if value > 0 else "-INFINITY"
        return f"{value if abs(value) > _SINGLE_RANGE[0] else 0.0!r}f" if self.single else repr(value)

    def choice(self, condition: Expr, chosen: Expr, otherwise: Expr) -> Text:
        return (
            f"{self.condition(condition, OR)} ? {self.value(chosen, OR)} : {self.value(otherwise)}",
            CHOICE,
        )

    def unless_held(self, after: Expr, before: Expr) -> Text:
        return f"nd_is_held(held, i) ? {self.value(before, OR)} : {self.value(after)}", CHOICE

    def call(self, name: str, args: tuple[Expr, ...]) -> str:
        return f"{c_function(name)}({', '.join(map(self.value, args))})"

    def draw(self, expr: Expr) -> str:
        name = expr.op.removesuffix("_from")
        args = [f"c->{expr.args[0].data.field}.mean"] if expr.op == "poisson_from" else map(self.value, expr.args)
        return f"nd_{name}({', '.join([*self.stream(expr), *args])})"

    def stream(self, draw: Expr) -> tuple[str, str]:
        return f"self->streams[{draw.data}]", "cell_counter" if draw.data in self.cells.shared_sites else "counter"

    def leaf(self, expr: Expr) -> Text:
        match expr.op:
            case "load":
                name, side, _ = expr.data
                index = (
                    "nd_element(self->pre_layout, source, 0)" if side == "pre" and self.cells.in_source else "source"
                )
                return (
                    f"{name}[{index if side == 'pre' else 'k' if side == 'own' and self.on_synapses else 'i'}]",
                    ATOM,
                )
            case "local" if expr.data.kind == "uniform" and self.single:
                return f"(real){expr.data.name}", UNARY
            case "constant" if self.precise:
                return f"c->{expr.data.field}", ATOM
            case "local" | "constant":
                return expr.data.name, ATOM
            case "field":
                return f"c->{expr.data}", ATOM
            case "variable":
                return f"p[{self.symbols[expr.data[0]]}]", ATOM
            case "input":
                return f"nd_input(self, {self.symbols[expr.data]}, step)", ATOM
        return self.builtin(*expr.data)

    def elapsed_steps(self) -> str:
        return f"{'step + 1' if self.loop in (Loop.ARRIVALS, Loop.COLUMNS) else 'step'} - synapses.last_event[k]"

    def builtin(self, name: str, side: str) -> Text:
        now = "step + 1" if name.endswith("_next") else "step"
        if name == "i":
            return f"({self.value_type}){'source' if side == 'pre' else 'neuron'}", UNARY
        if name.startswith("offset_"):
            return f"(double)at.offset[{('lag', 'y', 'x').index(name.removeprefix('offset_'))}]", UNARY
        if name.startswith("refractory"):
            return f"({self.value_type})({now} < self->refractory_until[i])", UNARY
        if name == "elapsed":
            now = self.elapsed_steps()
        return f"nd_time(self, {now})", ATOM


def is_uniform(expr: Expr) -> bool:
    return expr.op in ("number", "constant") or (expr.op == "local" and expr.data.kind == "uniform")


class VectorPrinter(Printer):
    """Prints C on `vec`. C itself spreads a number that meets a vector in + - * / or a comparison."""

    def __init__(self, symbols: Mapping[Variable, str], single: bool) -> None:
        super().__init__(symbols, single, Loop.NEURONS)
        self.value_type, self.condition_type = "vec", "vec_mask"

    def whole(self, expr: Expr) -> str:
        return f"vec_of({self.value(expr)})" if is_uniform(unnamed(expr)) else self.value(expr)

    def nonzero(self, expr: Expr) -> str:
        return self.whole(expr) if is_uniform(expr) else self.value(expr, SUM)

    def store(self, target: Expr, value: Expr) -> str:
        return f"vec_store({target.data.name} + i, {self.whole(value)});"

    def propagator(self, name: str, call: Expr) -> str:
        h, *matrix = call.args
        n, entries = call.data, ", ".join(map(self.whole, matrix))
        return f"vec {name}[{2 * n * n}];\nvec_propagator({n}, {self.value(h)}, (const vec[]){{{entries}}}, {name});"

    def crossing(self, condition: Expr) -> str:
        return f"crossed[k] = {self.condition(condition)};"

    def as_number(self, condition: Expr) -> Text:
        return f"vec_from_mask({self.condition(condition)})", ATOM

    def connective(self, expr: Expr) -> Text:
        if expr.op == "not":
            return f"~{self.condition(expr.args[0], UNARY)}", UNARY
        return f" {'&' if expr.op == 'and' else '|'} ".join(self.condition(arg, UNARY) for arg in expr.args), OR

    def choice(self, condition: Expr, chosen: Expr, otherwise: Expr) -> Text:
        return (
            f"vec_select({self.condition(condition)}, {self.whole(chosen)}, {self.whole(otherwise)})",
            ATOM,
        )

    def unless_held(self, after: Expr, before: Expr) -> Text:
        return f"vec_unless_held(held, k, {self.whole(after)}, {self.whole(before)})", ATOM

    def call(self, name: str, args: tuple[Expr, ...]) -> str:
        if name == "pow" and is_uniform(args[1]):
            return f"vec_pow_common({self.whole(args[0])}, {self.value(args[1])})"
        return f"vec_{name}({', '.join(map(self.whole, args))})"

    def draw(self, expr: Expr) -> str:
        """A draw that is alike for all neurons is made for a whole tile, so that its long chains overlap."""
        if expr.op in ("poisson", "bounded_normal"):
            return f"vec_{expr.op}({', '.join([*self.stream(expr), *map(self.whole, expr.args)])})"
        kind, per_cell = expr.op.removesuffix("_from"), "true" if expr.data in self.cells.shared_sites else "false"
        name, table = f"nd_{kind}_{expr.data}", f", &c->{expr.args[0].data.field}" if expr.args else ""
        draws = f"(vec_draws){{self, {expr.data}, tile, step, {per_cell}}}"
        self.ahead[name] = f"vec {name}[ND_VECTORS];\nvec_fill_{kind}({name}, {draws}{table});"
        return f"{name}[k]"

    def leaf(self, expr: Expr) -> Text:
        return (f"vec_load({expr.data.name} + i)", ATOM) if expr.op == "load" else super().leaf(expr)

    def builtin(self, name: str, side: str) -> Text:
        if name == "i":
            return "vec_neurons_at(self, i)" if self.cells.in_home else "vec_count_from(i)", ATOM
        return (
            f"vec_from_mask(vec_is_refractory(self, i, {'step + 1' if name.endswith('_next') else 'step'}))",
            ATOM,
        )
