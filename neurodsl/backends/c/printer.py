"""A kernel's lines as scalar C. The printers of the other back ends derive from this one."""

import enum
import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from neurodsl.backends.text import c_event, c_owner
from neurodsl.ir.builtins import Axis, Builtin, Elapsed, Index, Moment, Offset, Refractory, Side, Time
from neurodsl.ir.draws import Binomial, BoundedNormal, Draw, Normal, Poisson, Uniform
from neurodsl.ir.expressions import (
    ZERO,
    Add,
    And,
    Arithmetic,
    Call,
    Compare,
    Condition,
    Expr,
    If,
    Negate,
    Not,
    Number,
    Subtract,
    unnamed,
)
from neurodsl.ir.functions import Function
from neurodsl.ir.graph import find
from neurodsl.ir.kernels import (
    AxialCurrent,
    Carry,
    Constant,
    DecayTable,
    Declare,
    Fail,
    Failure,
    Field,
    Initial,
    Kernel,
    Line,
    Load,
    Local,
    LocalKind,
    Loop,
    PoissonTable,
    PropagatorTable,
    Recalled,
    Store,
    TabulatedDecay,
    TabulatedPoisson,
    TabulatedPropagator,
    TopLevelInput,
    Total,
    Where,
    While,
)
from neurodsl.ir.model import Event, Projection, Wiring
from neurodsl.ir.options import Precision
from neurodsl.ir.plan import BlockPlan
from neurodsl.ir.updates import Propagator, PropagatorEntry, UnlessHeld
from neurodsl.ir.variables import KernelWeight, Kind, Lookup, Reference, TableLength, Variable

_SINGLE_RANGE = (1.5e-45, 3.4e38)

# What the loop around a kernel's lines can provide. It declares only those that the lines use.
LoopName = Literal[
    "self",  # the worker's share of the block
    "c",  # the block's constants
    "p",  # the parameters
    "tables",
    "at",  # the place for which a formula is evaluated
    "step",
    "i",  # the element of the neuron's arrays
    "neuron",
    "held",
    "synapses",
    "k",  # the synapse
    "k_pre",  # where it finds the values that it shares with the other synapses of its source
    "k_post",
    "source",
    "counter",  # of this neuron's or synapse's draws
    "cell_counter",  # of the draws that all compartments of a neuron share
]


class Binding(enum.IntEnum):
    """How tightly an expression of C holds together, from the loosest."""

    CHOICE = enum.auto()
    OR = enum.auto()
    AND = enum.auto()
    COMPARE = enum.auto()
    SUM = enum.auto()
    PRODUCT = enum.auto()
    UNARY = enum.auto()
    ATOM = enum.auto()


class Text(NamedTuple):
    code: str
    binding: Binding = Binding.ATOM

    def within(self, binding: Binding) -> str:
        return self.code if self.binding >= binding else f"({self.code})"


class Cells(NamedTuple):
    """Where a block's kernels meet compartments."""

    in_owner: bool = False  # in its own neurons, or a projection's targets
    in_source: bool = False
    shared_streams: frozenset[int] = frozenset()  # the draws that are one for all compartments of a neuron

    source_site: int | None = None  # the array that has the compartment from which each synapse reads its source

    @staticmethod
    def of(plan: BlockPlan) -> "Cells":
        block = plan.block
        if isinstance(block, Projection):
            site = plan.arrays.index(block.wiring[Wiring.SOURCE_SITE]) if block.source_site else None
            return Cells(block.post.morphology is not None, block.pre.morphology is not None, source_site=site)
        if block.morphology is None:
            return Cells()
        values = [v.value for v in block.variables if v.kind in (Kind.STORED, Kind.PER_STEP) and not v.per_compartment]
        return Cells(True, False, frozenset(draw.stream for draw in find(Draw, *values)))


def is_condition(expr: Expr) -> bool:
    return isinstance(expr, Condition) or (isinstance(expr, Local) and expr.kind is LocalKind.CONDITION)


def distribution_of(draw: Draw) -> str:
    """As the runtime's functions spell it."""
    return {
        Uniform: "uniform",
        Normal: "normal",
        BoundedNormal: "bounded_normal",
        Poisson: "poisson",
        TabulatedPoisson: "poisson",
        Binomial: "binomial",
    }[type(draw)]


class Printer:
    """`used` collects the loop's names that the printed code needs."""

    nothing = "0"
    is_for_device = False

    def __init__(
        self,
        symbols: Mapping[Variable, str],
        precision: Precision,
        kernel: Kernel | Loop,
        plan: BlockPlan | None = None,
    ) -> None:
        """With a bare loop for a kernel, it prints only what is the same for all neurons."""
        loop = kernel if isinstance(kernel, Loop) else kernel.loop
        self.symbols, self.precision, self.loop = symbols, precision, loop
        self.now = Moment.START if isinstance(kernel, Loop) else kernel.moment
        self.on_synapses = plan is not None and isinstance(plan.block, Projection)
        self.cells = Cells.of(plan) if plan else Cells()
        if not isinstance(kernel, Loop) and kernel.kind.comes_before_the_synapse:
            self.cells = self.cells._replace(source_site=None)
        self.used: set[LoopName] = set()
        self.before_vectors: dict[str, str] = {}  # statements for a whole tile of vectors, by what they define
        self.is_always_double = loop in (Loop.FORMULA, Loop.CONSTANTS)
        self.single = precision is Precision.SINGLE and not self.is_always_double
        self.value_type, self.condition_type = "double" if self.is_always_double else "real", "bool"

    def use(self, name: LoopName) -> str:
        self.used.add(name)
        return name

    def runtime(self, name: str) -> str:
        """A function of the runtime. Plain C notes that it needs its library."""
        return name

    # ---- Statements ----

    def array(self, load: Load, place: str, is_written: bool) -> str | None:
        """The line that gives a function its name for an array, if it needs one."""
        return f"{'' if is_written else 'const '}real *const {load.name} = {place};"

    def statement(self, line: Line) -> str:
        """Of a `While` or a `Where`, its opening."""
        if isinstance(line, Store):
            return self.store(line.target, line.value)
        if isinstance(line, While):
            return f"while ({self.anywhere(line.value)}) {{"
        if isinstance(line, Where):
            return f"if ({self.anywhere(line.value)}) {{"
        if isinstance(line, Fail):
            return self.failure(line.value)
        name, is_test = line.local.name, line.local.kind is LocalKind.CONDITION
        if isinstance(line, Declare):
            return f"{self.condition_type if is_test else self.value_type} {name} = {self.nothing};"
        if isinstance(line, Carry):
            return f"{name} = {self.condition(line.value) if is_test else self.whole(line.value)};"
        if line.local.kind is LocalKind.CARRIED:
            return f"{self.value_type} {name} = {self.whole(line.value)};"
        if isinstance(line.value, Propagator):
            return self.propagator(name, line.value)
        if isinstance(entry := line.value, TabulatedPropagator):
            arguments = f"{entry.states}, &{self.field(entry.table.field)}, {self.elapsed_steps(entry.owner)}, {name}"
            return f"double {name}[{2 * entry.states**2}];\nnd_look_up_propagator({arguments});"
        if line.local.kind is LocalKind.CONDITION:
            return f"const {self.condition_type} {name} = {self.condition(line.value)};"
        return f"const {self.value_type} {name} = {self.whole(line.value)};"

    def store(self, target: Load | Field, value: Expr) -> str:
        if isinstance(value, UnlessHeld) and value.before is target:
            return f"if (!{self.is_held().within(Binding.UNARY)}) {self.assignment(target, value.after)}"
        return self.assignment(target, value)

    def assignment(self, target: Load | Field, value: Expr) -> str:
        if isinstance(value, Arithmetic) and value.left is target:
            return f"{self.value(target)} {value.sign}= {self.value(value.right)};"
        return f"{self.value(target)} = {self.value(value)};"

    def propagator(self, name: str, node: Propagator) -> str:
        n, entries = node.states, ", ".join(map(self.value, node.matrix))
        computing = f"{self.runtime('nd_propagator')}({n}, {self.value(node.h)}, nd_A, {name});"
        return f"double {name}[{3 * n * n}];\n{{ const double nd_A[] = {{{entries}}}; {computing} }}"

    def crossing(self, event: Event, condition: Expr) -> str:
        """What the condition of an event does."""
        firing = f"nd_fire({self.use('self')}, {c_event(event)}, neuron, 1, {self.use('step')});"
        return f"if ({self.condition(condition)}) {firing}"

    def recovery(self, condition: Expr) -> str:
        recovering = f"nd_recover({self.use('self')}, {self.use('neuron')}, {self.use('step')});"
        return f"if ({self.condition(condition)}) {recovering}"

    def failure(self, node: Failure) -> str:
        first, second = (self.value(value) for value in (*node.shown, ZERO)[:2])
        raising = f"nd_raise_fault({self.use('self')}, {node.fault}, {first}, {second}, {self.use('step')});"
        return f"if ({self.condition(node.condition)}) {raising}"

    def trip(self, guard: int, condition: Expr) -> str:
        """What the condition of a guard does."""
        tripping = f"nd_trip({self.use('self')}, {guard}, {self.use('i')}, {self.use('step')});"
        return f"if ({self.condition(condition)}) {tripping}"

    # ---- Values and conditions ----

    def anywhere(self, condition: Expr) -> str:
        return self.condition(condition)

    def whole(self, expr: Expr) -> str:
        """As a value of the printer's own type."""
        return self.value(expr)

    def value(self, expr: Expr, binding: Binding = Binding.CHOICE) -> str:
        expr = unnamed(expr)
        return (self.as_number(expr) if is_condition(expr) else self.term(expr)).within(binding)

    def condition(self, expr: Expr, binding: Binding = Binding.CHOICE) -> str:
        expr = unnamed(expr)
        text = self.logic(expr) if is_condition(expr) else Text(f"{self.nonzero(expr)} != 0", Binding.COMPARE)
        return text.within(binding)

    def nonzero(self, expr: Expr) -> str:
        return self.value(expr, Binding.SUM)

    def as_number(self, condition: Expr) -> Text:
        return Text(f"({self.value_type}){self.condition(condition, Binding.UNARY)}", Binding.UNARY)

    def logic(self, expr: Expr) -> Text:
        match expr:
            case Local():
                return self.local(expr)
            case Compare(relation, left, right):
                return Text(
                    f"{self.value(left, Binding.SUM)} {relation} {self.value(right, Binding.SUM)}", Binding.COMPARE
                )
        return self.connective(expr)

    def connective(self, expr: Expr) -> Text:
        if isinstance(expr, Not):
            return Text(f"!{self.condition(expr.condition, Binding.UNARY)}", Binding.UNARY)
        sign, binding = ("&&", Binding.AND) if isinstance(expr, And) else ("||", Binding.OR)
        return Text(f" {sign} ".join(self.condition(operand, Binding.COMPARE) for operand in expr.operands), binding)

    def term(self, expr: Expr) -> Text:
        match expr:
            case Arithmetic(left, right):
                own, tighter = (
                    (Binding.SUM, Binding.PRODUCT)
                    if isinstance(expr, Add | Subtract)
                    else (Binding.PRODUCT, Binding.UNARY)
                )
                return Text(f"{self.value(left, own)} {expr.sign} {self.value(right, tighter)}", own)
            case Negate(value):
                return Text(f"-{self.value(value, Binding.ATOM)}", Binding.UNARY)
            case Number(value):
                return Text(self.number(value), Binding.UNARY if math.copysign(1, value) < 0 else Binding.ATOM)
            case Call(function, arguments):
                return Text(self.call(function, arguments))
            case If(condition, chosen, otherwise):
                return self.choice(condition, chosen, otherwise)
            case UnlessHeld(after, before):
                return self.unless_held(after, before)
            case Draw():
                return Text(self.draw(expr))
            case Builtin():
                return self.builtin(expr)
            case Local():
                return self.local(expr)
            case PropagatorEntry(propagator, position):
                return Text(f"{self.value(propagator)}[{position}]")
        return self.from_the_runtime(expr)

    def number(self, value: float) -> str:
        if math.isinf(value) or (self.single and abs(value) > _SINGLE_RANGE[1]):
            return "INFINITY" if value > 0 else "-INFINITY"
        return f"{value if abs(value) > _SINGLE_RANGE[0] else 0.0!r}f" if self.single else repr(value)

    def call(self, function: Function, arguments: tuple[Expr, ...]) -> str:
        name = self.runtime(function.in_c) if function.in_runtime else function.in_c
        return f"{name}({', '.join(map(self.value, arguments))})"

    def choice(self, condition: Expr, chosen: Expr, otherwise: Expr) -> Text:
        return self._either(self.condition(condition, Binding.OR), chosen, otherwise)

    def unless_held(self, after: Expr, before: Expr) -> Text:
        return self._either(self.is_held().within(Binding.OR), before, after)

    def _either(self, condition: str, chosen: Expr, otherwise: Expr) -> Text:
        return Text(f"{condition} ? {self.value(chosen, Binding.OR)} : {self.value(otherwise)}", Binding.CHOICE)

    # ---- What depends on how the program keeps its values ----

    def is_held(self) -> Text:
        return Text(f"nd_is_held({self.use('held')}, {self.use('i')})")

    def local(self, node: Local) -> Text:
        if node.kind is LocalKind.COMMON and self.single:
            return Text(f"(real){node.name}", Binding.UNARY)
        return Text(node.name)

    def field(self, name: str) -> str:
        return f"{self.use('c')}->{name}"

    def from_the_runtime(self, expr: Expr) -> Text:
        use = self.use
        match expr:
            case Load(name):
                return Text(f"{name}[{self.index(expr)}]")
            case Constant(name, field):
                return Text(self.field(field) if self.is_always_double else name)
            case Field(name):
                return Text(self.field(name))
            case Reference(parameter):
                return Text(f"{use('p')}[{self.symbols[parameter]}]")
            case TopLevelInput(variable):
                return Text(f"nd_input({use('self')}, {self.symbols[variable]}, {use('step')})")
            case Initial(position, written):
                return Text(f"nd_initial({use('self')}, {use('at')}, {position}, {self.value(written)})")
            case AxialCurrent(Load(name=state), Load(name=conductance), Load(name=far)):
                return Text(f"nd_axial({use('self')}, {state}, {conductance}, {far}, {use('i')})")
            case KernelWeight(table):
                return Text(
                    f"nd_table_entry({use('self')}, {self.symbols[table]}, {', '.join(map(self.value, expr.operands))})"
                )
            case Total(variable):
                return Text(f"{use('self')}->totals[{self.symbols[variable]}]")
            case Recalled(side=side):
                return Text(f"{self.row_of_line(expr)}[{self.element(side)}]")
            case Lookup(table, indices):
                function = "nd_entry" if indices[1:] else "nd_item"
                return self.as_real(f"{function}({self.table(table)}, {', '.join(map(self.value, indices))})")
            case TableLength(table, axis, axes):
                return Text(f"nd_length_of({self.table(table)}, {axis}, {axes})")
            case PoissonTable(mean):
                return Text(f"nd_tabulate_poisson({self.value(mean)})")
            case DecayTable(exponent):
                return Text(f"nd_tabulate_decay({self.value(exponent)})")
            case PropagatorTable(dt, matrix):
                entries = f"(const double[]){{{', '.join(map(self.value, matrix))}}}"
                return Text(f"nd_tabulate_propagator({math.isqrt(len(matrix))}, {self.value(dt)}, {entries})")
            case TabulatedDecay(table, owner):
                return Text(f"nd_decay(&{self.field(table.field)}, {self.elapsed_steps(owner)})")
        raise TypeError(f"a kernel cannot hold {expr!r}")

    def as_real(self, code: str) -> Text:
        return Text(f"(real){code}", Binding.UNARY) if self.single else Text(code)

    def table(self, table: Variable) -> str:
        tables = self.use("tables") if self.loop is Loop.CONSTANTS else f"{self.use('self')}->tables"
        return f"&{tables}[{self.symbols[table]}]"

    def row_of_line(self, node: Recalled) -> str:
        line = f"&{self.use('self')}->delay_lines[{self.symbols[node.variable]}]"
        return f"nd_row_at({line}, {self.use('step')} - (int64_t){self.value(node.steps, Binding.UNARY)})"

    def index(self, load: Load) -> str:
        return self.place_for(load.owner) if load.side is Side.OWN and self.on_synapses else self.element(load.side)

    def place_for(self, owner: Side) -> str:
        """In the synapses' arrays of that owner."""
        return self.use("k" if owner is Side.OWN else "k_pre" if owner is Side.PRE else "k_post")

    def last_event(self, owner: Side) -> str:
        return f"{self.use('synapses')}.last_event[{c_owner(owner)}][{self.place_for(owner)}]"

    def element(self, side: Side) -> str:
        """Of the neuron on that side."""
        if side is not Side.PRE:
            return self.use("i")
        if not self.cells.in_source:
            return self.use("source")
        site = (
            "0" if self.cells.source_site is None else f"(int32_t)self->own[{self.cells.source_site}][{self.use('k')}]"
        )
        return f"nd_element({self.use('self')}->pre_layout, {self.use('source')}, {site})"

    def draw(self, node: Draw) -> str:
        if isinstance(node, TabulatedPoisson):
            arguments = [self.tabulated_mean(node.table)]
        else:
            arguments = list(map(self.value, node.operands))
        return f"{self.runtime(f'nd_{distribution_of(node)}')}({', '.join([*self.stream(node), *arguments])})"

    def tabulated_mean(self, table: Constant) -> str:
        return f"{self.field(table.field)}.mean"

    def stream(self, draw: Draw) -> tuple[str, str]:
        """The key and the counter of a draw."""
        counter = self.use("cell_counter" if draw.stream in self.cells.shared_streams else "counter")
        return f"{self.use('self')}->streams[{draw.stream}]", counter

    def step_at(self, moment: Moment) -> str:
        return self.use("step") + (" + 1" if moment is Moment.END else "")

    def elapsed_steps(self, owner: Side) -> str:
        return f"{self.step_at(self.now)} - {self.last_event(owner)}"

    def builtin(self, node: Builtin) -> Text:
        use = self.use
        match node:
            case Index(side):
                return Text(f"({self.value_type}){use('source' if side is Side.PRE else 'neuron')}", Binding.UNARY)
            case Offset(axis):
                return Text(f"(double){use('at')}.offset[{list(Axis).index(axis)}]", Binding.UNARY)
            case Refractory(moment=moment):
                until = f"{use('self')}->refractory_until[{use('i')}]"
                return Text(f"({self.value_type})({self.step_at(moment)} < {until})", Binding.UNARY)
        assert isinstance(node, Time | Elapsed)
        steps = self.step_at(node.moment) if isinstance(node, Time) else self.elapsed_steps(node.owner)
        return Text(f"nd_time({use('self')}, {steps})")
