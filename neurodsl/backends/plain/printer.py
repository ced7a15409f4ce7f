"""A kernel's lines, on the plain program's own variables."""

import collections
import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

from neurodsl.backends.c.printer import Binding, Printer, Text
from neurodsl.backends.plain.code import Code, wrapped_between_terms
from neurodsl.backends.plain.symbols import Symbols
from neurodsl.backends.text import Notes, c_string, unbroken, written_out
from neurodsl.ir.builtins import Axis, Builtin, Index, Moment, Offset, Refractory, Side, Time
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import Add, Divide, Expr, Multiply, Negate, Number, Subtract
from neurodsl.ir.graph import walk
from neurodsl.ir.kernels import (
    AxialCurrent,
    Constant,
    Declare,
    Fail,
    Failure,
    Field,
    Initial,
    Kernel,
    KernelKind,
    Let,
    Line,
    Load,
    Local,
    LocalKind,
    Loop,
    Recalled,
    Store,
    TopLevelInput,
    Total,
    Where,
    While,
)
from neurodsl.ir.model import Projection
from neurodsl.ir.options import Precision
from neurodsl.ir.plan import Action
from neurodsl.ir.updates import Propagator, PropagatorEntry, UnlessHeld
from neurodsl.ir.variables import KernelWeight, Lookup, Reference, TableLength, Variable
from neurodsl.support.source import Span

OFFSETS = {Axis.LAG: "lag", Axis.Y: "dy", Axis.X: "dx"}  # the loop variables of a convolution
_COPY_SUFFIXES: dict[type[Expr], str] = {Load: "_now", Initial: "_0"}  # so that a copy does not hide its array
_BEFORE_THE_SYNAPSE = (KernelKind.RULE_AMOUNT, KernelKind.RULE_CONDITION, KernelKind.RULE_GROUP, KernelKind.RULE_REACH)


def _tidied(expr: Expr, may_round: bool) -> Expr:
    """As a person would write what a method has derived: 1 - dt / tau for 1 + dt * -(1 / tau)."""
    match expr:
        case Negate(Divide(Number(value), divisor)):
            return Divide(Number(-value), divisor)
        case Multiply(a, Negate(Divide(Number(1), b))) | Multiply(Negate(Divide(Number(1), b)), a) if may_round:
            return Divide(Negate(a), b)
        case Add(a, Multiply(b, Negate(Divide(Number(1), c)))) if may_round:
            return Subtract(a, Divide(b, c))
    return expr


class Piece(NamedTuple):
    """Statements, and the outputs that follow from them. The code's `uses` include those of the outputs."""

    code: Code
    outputs: tuple[str, ...] = ()


class PlainPrinter(Printer):
    """The loop around it provides `i`, and for synapses `source` and `k`. With compartments, `neuron` too."""

    def __init__(self, names: Symbols, kernel: Kernel, step: str = "step") -> None:
        self._names, self._kernel, self._step = names, kernel, step
        self._plan = names.plan.blocks[kernel.block]
        block = self._plan.block
        super().__init__({}, Precision.DOUBLE, kernel, self._plan)
        self.value_type, self.condition_type = "double", "int"
        self._population = block.post if isinstance(block, Projection) else block
        self._compartments = names.compartments(self._population)
        self._constants = {field: value for value, field in self._plan.constants.items()}
        self._scope = names.new_scope()
        self._locals: dict[Local, str] = {}
        self._notes = Notes(names.model.main)
        self._kept = {task.variable for task in names.plan.schedule if task.action is Action.SAVE_HELD}

    def _written(self, line: Line) -> list[str]:
        if isinstance(line, Let) and self._is_needless(line):
            self._locals[line.local] = self.value(line.value)
            return []
        new = [*self._notes.comment(line.note), *wrapped_between_terms(self.statement(line))]
        if isinstance(line.note, Span):
            self._names.origins |= {text.strip(): line.note for text in new}
        return new

    def _code(self, body: Sequence[Line]) -> Code:
        declares = any(
            isinstance(line, Declare) or (isinstance(line, Let) and not self._is_needless(line)) for line in body
        )
        return Code(tuple(written_out(body, self._written)), declares=declares)

    def due(self) -> Piece:
        """Of a kernel that runs only in some steps: what stands before its loop, and whether this is one."""
        assert self._kernel.when is not None
        return Piece(self._code(self._kernel.setup), (self.value(self._kernel.when),))

    def piece(self) -> Piece:
        kernel, notes = self._kernel, self._notes
        is_initial = kernel.kind is KernelKind.INITIALISE
        body = self._stored_at_once() if is_initial or not self.on_synapses else list(kernel.body)
        if is_initial:  # the arrays start as zeros
            body = [line for line in body if not (isinstance(line, Store) and self.value(line.value) == "0.0")]
        code = self._code(body if kernel.when else (*kernel.setup, *body))
        lines, declares = list(code.lines), code.declares
        is_test = kernel.loop is not Loop.FORMULA or kernel.kind in (KernelKind.RULE_CONDITION, KernelKind.STOP)
        lines += [text for output in kernel.outputs for text in notes.comment(output.note)]
        outputs = tuple(
            self.condition(output.value) if is_test else self.value(output.value) for output in kernel.outputs
        )
        return Piece(Code(tuple(lines), frozenset(self.used), declares), outputs)

    def _stored_at_once(self) -> list[Line]:
        """A value goes straight to its array, if nothing else in the kernel reads either."""
        kernel = self._kernel
        uses = collections.Counter(node for value in kernel.values for node in walk(value))
        defined = {line.local for line in kernel.body if isinstance(line, Let)}
        stores = {
            line.value: line
            for line in kernel.body
            if isinstance(line, Store) and line.value in defined and uses[line.value] == 1 and not uses[line.target]
        }
        lines: list[Line] = []
        for line in kernel.body:
            if isinstance(line, Let) and (store := stores.get(line.local)):
                lines.append(Store(store.target, line.value, line.note))
            elif not (isinstance(line, Store) and line.value in stores):
                lines.append(line)
        return lines

    def _is_needless(self, line: Let) -> bool:
        """A copy of a value is needed only if the value is used after it has been replaced."""
        if not isinstance(line.value, Load) or line.local.kind is LocalKind.CARRIED:
            return False
        from_the_store = itertools.dropwhile(
            lambda other: not (isinstance(other, Store) and other.target is line.value), self._kernel.lines
        )
        if next(from_the_store, None) is None:
            return True
        return line.local not in walk(*(other.value for other in (*from_the_store, *self._kernel.outputs)))

    def defined_by(self, line: Line) -> str | None:
        """The name that a line of the constants' kernel defines. A mere copy of a parameter defines none."""
        if not isinstance(line, Store):
            return self._local_name(line.local) if isinstance(line, Let) else None
        is_copy = isinstance(self._constants[line.target.name], Reference)
        return None if is_copy else self._field_name(line.target.name)

    def _local_name(self, local: Local, suffix: str = "") -> str:
        if self.loop is Loop.CONSTANTS:  # these stand in `main` itself
            kernels = filter(None, (plan.kernel(KernelKind.SET_CONSTANTS) for plan in self._names.plan.blocks.values()))
            is_alone = sum(any(isinstance(line, Let) for line in kernel.body) for kernel in kernels) == 1
            return self._names.fresh((self._plan, local), local.name if is_alone else self._of_block(local.name))
        if local not in self._locals:
            self._locals[local] = self._names.local(self._scope, local.name + suffix)
        return self._locals[local]

    def _field_name(self, field: str) -> str:
        value = self._constants[field]
        if isinstance(value, Reference):
            return self._names.name(value.variable)
        namesakes = sum(field in plan.constants.values() for plan in self._names.plan.blocks.values())
        return self._names.fresh((self._plan, field), field if namesakes == 1 else self._of_block(field))

    def _of_block(self, name: str) -> str:
        return f"{self._kernel.block}_{name}"

    def statement(self, line: Line) -> str:
        if isinstance(line, Store | While | Where | Fail):
            return super().statement(line)
        if isinstance(line.value, Propagator):
            return self._exact_step(line.local, line.value)
        name = self._local_name(line.local, _COPY_SUFFIXES.get(type(line.value), ""))
        return super().statement(dataclasses.replace(line, local=Local(name, line.local.kind)))

    def _matrix(self, local: Local, letter: str) -> str:
        return self._local_name(Local(f"{letter}{local.name.removeprefix('G_and_F')}", LocalKind.MATRIX))

    def _exact_step(self, local: Local, node: Propagator) -> str:
        n, self._names.has_exact_step = node.states, True
        a, g, f = (self._matrix(local, letter) for letter in "AGF")
        rows = (f"{{{', '.join(map(self.value, node.matrix[n * k : n * (k + 1)]))}}}" for k in range(n))
        opening = f"double {a}[{n}][{n}] = {{"
        matrix = opening + f",\n{unbroken(' ' * len(opening))}".join(rows) + "};"
        stepping = f"nd_exact_step({n}, {self.value(node.h)}, {a}, {g}, {f});"
        return f"{matrix}\ndouble {g}[{n}][{n}], {f}[{n}][{n}];\n{stepping}"

    def term(self, expr: Expr) -> Text:
        match expr:
            case PropagatorEntry(Local() as local, position):
                (node,) = (
                    x.value
                    for x in (*self._kernel.setup, *self._kernel.lines)
                    if isinstance(x, Let) and x.local is local
                )
                assert isinstance(node, Propagator)
                self.local(local)
                row, column = divmod(position % node.states**2, node.states)
                return Text(f"{self._matrix(local, 'GF'[position // node.states**2])}[{row}][{column}]")
            case _ if (tidy := _tidied(expr, self.loop is Loop.CONSTANTS)) is not expr:
                return self.term(tidy)
        return super().term(expr)

    def store(self, target: Load | Field, value: Expr) -> str:
        if isinstance(target, Field):
            return f"const double {self._field_name(target.name)} = {self.value(value)};"
        if self.on_synapses and self._variable(target) in self._kept:  # the fast code puts these back afterwards
            value = UnlessHeld(value, target)
        return super().store(target, value)

    def failure(self, node: Failure) -> str:
        fault = self._plan.faults[node.fault]
        message = f"{fault.span.place(self._names.model.main)}: {fault.message}".replace("%", "%%")
        text = "%g".join(c_string(piece)[1:-1] for piece in message.split("{}"))
        arguments = ", ".join([unbroken(f'"{text}"'), *map(self.value, node.shown)])
        return f"if ({self.condition(node.condition)}) nd_give_up({arguments});"

    def local(self, node: Local) -> Text:
        name = self._local_name(node)
        return Text(self._names.use(name) if self.loop is Loop.CONSTANTS else name)

    def field(self, name: str) -> str:
        return self._names.use(self._field_name(name))

    def _variable(self, load: Load) -> Variable:
        return self._names.plan.variable_of(self._kernel, load)

    def _neuron(self) -> str:
        if self._names.is_scalar(self._population):
            return "0"
        return self.use("neuron" if self._population.morphology else "i")

    def _synapse(self, field: str) -> str:
        return f"{self._names.own(self._plan.block)}.at[k].{field}"

    def _is_refractory(self, step: str) -> str:
        ready_at = self._names.use(self._names.own(self._population, "ready_at"), is_array=True)
        return f"{step} < {self._names.at(self._population, ready_at, self._neuron())}"

    def is_held(self) -> Text:
        refractory = self._is_refractory(self._step)
        if self._compartments == 1:
            return Text(refractory, Binding.COMPARE)
        compartment = self._names.whole(self._population.held_compartment)
        return Text(f"{refractory} && {self.use('i')} % {self._compartments} == {compartment}", Binding.AND)

    def from_the_runtime(self, expr: Expr) -> Text:
        names = self._names
        match expr:
            case Load():
                return Text(names.at(self._population, names.of(self._variable(expr)), self.index(expr)))
            case Constant(field=field):
                return Text(self.field(field))
            case Reference(parameter):
                return Text(names.of(parameter))
            case TopLevelInput(variable):
                return Text(f"{names.use_data(names.required_data_of(variable))}[{self._step}]")
            case Initial(position, written):
                return self._initial(self._plan.arrays[position], written)
            case AxialCurrent():
                tree = names.tree_of(self._population)
                arrays = [names.of(self._variable(array)) for array in expr.operands if isinstance(array, Load)]
                return Text(f"nd_axial_in({tree}, {self._compartments}, {', '.join(arrays)}, {self.use('i')})")
            case KernelWeight(table):
                data, (row, tap, taps) = (
                    names.required_data_of(table),
                    (self.value(x, Binding.UNARY) for x in expr.operands),
                )
                return Text(f"{names.use_data(data)}[lrint({row} * {taps} + {tap}) % {data.rows * data.columns}]")
            case Total(variable):
                return Text(names.of(variable))
            case Recalled(variable, side, steps):
                row = f"nd_in_step(&{names.recent(variable)}, {self._step} - {self.value(steps, Binding.PRODUCT)})"
                return Text(f"{row}[{'0' if names.is_scalar(self._population) else self.element(side)}]")
            case Lookup(table, indices):
                data = names.required_data_of(table)
                shape = (data.rows, data.columns) if indices[1:] else (data.rows * data.columns, 1)
                arguments = [names.use_data(data), *map(str, shape), *map(self.value, indices), "0"][:5]
                return Text(f"nd_look_up({', '.join(arguments)})")
            case TableLength(table, axis, axes):
                data = names.required_data_of(table)
                return Text(
                    self.number(float(data.rows * data.columns if axes == 1 else (data.rows, data.columns)[axis]))
                )
        return super().from_the_runtime(expr)

    def element(self, side: Side) -> str:
        block = self._plan.block
        if side is not Side.PRE or not isinstance(block, Projection):
            return self.use("i")
        compartments = self._names.compartments(block.pre)
        first = self.use("source") + (f" * {compartments}" if compartments > 1 else "")
        if self.cells.source_site is None:
            return first
        return f"{first} + (int){self._names.of(self._plan.arrays[self.cells.source_site])}[k]"

    def _initial(self, variable: Variable, written: Expr) -> Text:
        data = self._names.data_of(variable)
        if data is None:
            return Text(self.value(written), Binding.CHOICE)
        count = data.rows * data.columns
        if count == 1:
            index = "0"
        elif self.on_synapses:
            index = self._synapse("edge")
        elif count == self._names.whole(self._population.size) * self._compartments:
            index = self.use("i")
        else:
            index = f"{self.use('i')} % {data.columns}" if data.rows == 1 else self._neuron()
        return Text(f"{self._names.use_data(data)}[{index}]")

    def stream(self, draw: Draw) -> tuple[str, str]:
        other, copy = "0", "0"
        if self.on_synapses:
            other, copy = self.use("source"), "0" if self._kernel.kind in _BEFORE_THE_SYNAPSE else self._synapse("copy")
        elif self.cells.in_owner and self.loop in (Loop.NEURONS, Loop.FORMULA):
            other = "0" if draw.stream in self.cells.shared_streams else f"{self.use('i')} % {self._compartments}"
        counter = f"nd_counter_for({self._neuron()}, {other}, {copy}, {self._step})"
        return self._names.stream(self._plan.block, draw.stream), counter

    def elapsed_steps(self, owner: Side = Side.OWN) -> str:
        return f"{self.step_at(self.now)} - {self._synapse('last_event')}"

    def builtin(self, node: Builtin) -> Text:
        match node:
            case Index(side):
                return Text(f"(double){self.use('source') if side is Side.PRE else self._neuron()}", Binding.UNARY)
            case Offset(axis):
                return Text(f"(double){OFFSETS[axis]}", Binding.UNARY)
            case Refractory(moment=moment) if self._population.refractory:
                return Text(f"(double)({self._is_refractory(self._steps_to(moment))})", Binding.UNARY)
            case Refractory():
                return Text("0.0")
        steps = self._steps_to(node.moment) if isinstance(node, Time) else f"({self.elapsed_steps()})"
        return Text(f"{steps} * {self._names.dt}", Binding.PRODUCT)

    def _steps_to(self, moment: Moment) -> str:
        return f"({self._step} + 1)" if moment is Moment.END else self._step
