"""A kernel as the lines of a C function. The templates put the loop around them."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field

from neurodsl.backends.c.batched_handlers import BatchedPrinter
from neurodsl.backends.c.printer import Cells, LoopName, Printer
from neurodsl.backends.c.synapse_printers import (
    BundlePrinter,
    NewSynapsePrinter,
    SlicePrinter,
    SumPrinter,
    SynapseVectorPrinter,
    is_worth_slices,
)
from neurodsl.backends.text import Notes, c_owner, unbroken, wrapped, written_out
from neurodsl.ir.builtins import Elapsed, Side
from neurodsl.ir.expressions import Add, And, Expr, Multiply, Negate, Note, Subtract
from neurodsl.ir.graph import find, walk
from neurodsl.ir.kernels import (
    Constant,
    Failure,
    Kernel,
    KernelKind,
    Let,
    Line,
    Load,
    Local,
    Loop,
    TabulatedDecay,
    TabulatedPoisson,
    TabulatedPropagator,
)
from neurodsl.ir.model import Event, Projection
from neurodsl.ir.options import Precision
from neurodsl.ir.plan import BlockPlan
from neurodsl.lowering.costs import DRAW_COST
from neurodsl.support.source import Source, Span

_UNROLLED_COST = 70
_GROUPED_COST = 40
_TABULATED = (TabulatedPoisson, TabulatedDecay, TabulatedPropagator)
_ON_A_CLOCK = (Elapsed, TabulatedDecay, TabulatedPropagator)


@dataclass(eq=False)
class CFunction:
    name: str
    kernel: Kernel
    constants_type: str
    printer: Printer
    plan: BlockPlan  # of the first block that calls it
    serves: list[str] = field(default_factory=list)  # the blocks that call it
    setup: list[str] = field(default_factory=list)
    block_lines: list[str] = field(default_factory=list)  # once for each tile of vectors
    body: list[str] = field(default_factory=list)
    vector_body: list[str] = field(default_factory=list)  # of a batched handler: what comes before `body`
    bundled_body: list[str] = field(default_factory=list)  # as it stands in a bundle's loop
    slice_printer: Printer | None = None  # of a sum that may go by slices
    sliced_body: list[str] = field(default_factory=list)
    arrays: list[Load] = field(default_factory=list)
    constants: list[Constant] = field(default_factory=list)
    origins: dict[str, Span] = field(default_factory=dict)  # the model's line for each line of code

    @property
    def on_synapses(self) -> bool:
        return self.printer.on_synapses

    @property
    def cells(self) -> Cells:
        return self.printer.cells

    @property
    def unrolled(self) -> bool:
        """Whether the loop over a tile's vectors is short enough to write out. Its draws are made before it."""
        is_short = self.kernel.cost - DRAW_COST * len(self.printer.before_vectors) <= _UNROLLED_COST
        return is_short and not self.kernel.kind.is_check

    @property
    def synaptic_arrays(self) -> list[Load]:
        """Those with an entry for each synapse, unless something is out of the ordinary."""
        return [load for load in self.arrays if load.side is Side.OWN and load.owner is Side.OWN]

    @property
    def scattered_arrays(self) -> dict[Side, list[str]]:
        """Of a loop along columns or in batches: what it reads at each synapse's place, unless that is merged."""
        clocks = {entry.owner for entry in walk(*self.kernel.values) if isinstance(entry, _ON_A_CLOCK)}
        clocks |= {self.kernel.owner} if self.kernel.marks_event else set()
        arrays = {
            owner: [load.name for load in self.arrays if load.side is Side.OWN and load.owner is owner]
            + [f"synapses.last_event[{c_owner(owner)}]"] * (owner in clocks)
            for owner in (Side.OWN, Side.PRE)
        }
        return {owner: names for owner, names in arrays.items() if names and self.kernel.owner is Side.OWN}

    @property
    def makes_synapses(self) -> bool:
        return isinstance(self.printer, NewSynapsePrinter)

    @property
    def gathers(self) -> bool:
        return isinstance(self.printer, SynapseVectorPrinter)

    @property
    def is_batched(self) -> bool:
        return isinstance(self.printer, BatchedPrinter)

    @property
    def is_flat(self) -> bool:
        """Of a loop over all synapses: whether it reads nothing but its owner's arrays."""
        others: dict[Side, LoopName] = {Side.PRE: "k_pre", Side.POST: "k_post"}
        return not self.uses(
            "i", "neuron", "source", "counter", *(n for s, n in others.items() if s is not self.kernel.owner)
        )

    @property
    def is_independent(self) -> bool:
        """Of a flat loop: whether no turn reads what another writes."""
        return bool(self.kernel.stores) and not self.kernel.outputs

    @property
    def goes_in_blocks(self) -> bool:
        """Of a loop over all synapses: whether each step can start with those that the last one left in the cache."""
        is_update = self.kernel.kind in (KernelKind.UPDATE_SYNAPSES, KernelKind.ON_STEP)
        return is_update and self.is_flat and self.is_independent and not self.gathers

    @property
    def goes_by_span(self) -> bool:
        """Of a loop over all synapses: whether its rule can well make long spans, along which it is simple enough."""
        block = self.plan.block
        is_dense = isinstance(block, Projection) and block.rule.may_be_dense
        is_simple = not (self.gathers or self.uses("counter", "held") or self.kernel.outputs or self.kernel.marks_event)
        is_plain_loop = self.kernel.loop is Loop.SYNAPSES and self.kernel.owner is Side.OWN and not self.is_flat
        return is_dense and is_simple and is_plain_loop and not (self.kernel.kind.is_check or self.source_faults)

    @property
    def goes_by_slice(self) -> bool:
        return self.slice_printer is not None

    @property
    def goes_in_groups(self) -> bool:
        """Of a loop along rows: whether it is so short that waiting for each target's address would show."""
        writes_targets = any(isinstance(s.target, Load) and s.target.side is Side.POST for s in self.kernel.stores)
        return writes_targets and self.kernel.cost < _GROUPED_COST and not self.kernel.kind.is_check

    @property
    def source_factors(self) -> list[Load]:
        """Of a sum: the values of the source that are a factor of every term."""
        values = {line.local: line.value for line in self.kernel.lines if isinstance(line, Let)}

        def factors(value: Expr) -> set[Expr]:
            value = values.get(value, value) if isinstance(value, Local) else value
            return set().union(*map(factors, value.operands)) if isinstance(value, Multiply | Negate) else {value}

        terms = [
            factors(store.value.right) if isinstance(store.value, Add | Subtract) else set()
            for store in self.kernel.stores
        ]
        is_plain_sum = self.kernel.kind is KernelKind.SUM and not self.cells.in_source
        common = set.intersection(*terms) if is_plain_sum else set()
        return [load for load in self.source_values if load in common]

    @property
    def source_faults(self) -> list[Load]:
        """Of a test of indices: values of the source, of which one is true if any of its synapses is at fault."""

        def needed(condition: Expr) -> Load | None:
            if isinstance(condition, And):
                return needed(condition.right) or needed(condition.left)
            return condition if isinstance(condition, Load) and condition.side is Side.PRE else None

        if self.kernel.kind is not KernelKind.TEST_SYNAPSES or self.cells.in_source:
            return []
        loads = [needed(failure.condition) for failure in find(Failure, *self.kernel.values)]
        return list(filter(None, loads)) if all(loads) else []

    @property
    def source_values(self) -> list[Load]:
        """Of a sum: what it loads once for a whole row."""
        return [load for load in self.arrays if isinstance(self.printer, SumPrinter) and load.side is Side.PRE]

    @property
    def goes_by_target(self) -> bool:
        is_over_targets = self.kernel.loop is Loop.SYNAPSES and self.kernel.owner is Side.POST and not self.is_flat
        return self.kernel.loop is Loop.COLUMNS or is_over_targets

    def uses(self, *names: LoopName) -> bool:
        return not self.printer.used.isdisjoint(names)


class FunctionWriter:
    """Fills in a function's lines."""

    def __init__(self, function: CFunction, main: Source) -> None:
        self._function, self._kernel, self._printer = function, function.kernel, function.printer
        self._main, self._notes = main, Notes(main)

    def write(self, cases: list[int]) -> None:
        """`cases` numbers the outputs of a formula that has several."""
        function, printer = self._function, self._printer
        self._write_setup()
        if isinstance(printer, BatchedPrinter):
            function.vector_body = self._lines(printer.vectors, printer.ahead)
            function.body = self._again(printer, printer.rest)
            printer.used |= printer.vectors.fetcher.used & {"self", "c", "step", "synapses"}
        else:
            function.body = self._lines(printer, self._kernel.body)
        if self._kernel.marks_event:
            self._add(
                function.body, f"{printer.last_event(self._kernel.owner)} = {printer.step_at(self._kernel.moment)};"
            )
        self._write_outputs(cases)
        for_kernel = printer.symbols, printer.precision, self._kernel, function.plan
        if function.plan.bundle and self._kernel.loop is Loop.ARRIVALS:
            function.bundled_body = self._again(BundlePrinter(*for_kernel), self._kernel.body)
        if is_worth_slices(self._kernel, function.plan) and not printer.is_for_device:
            function.slice_printer = SlicePrinter(*for_kernel)
            function.sliced_body = self._again(function.slice_printer, self._kernel.body)
        for statement in printer.before_vectors.values():
            self._add(function.block_lines, statement)

    def _lines(self, printer: Printer, body: Iterable[Line]) -> list[str]:
        def write(line: Line) -> list[str]:
            reminder = self._notes.reminder(line.note) if line.value.operands else []  # a mere store needs none
            return [*reminder, *self._text(printer.statement(line), line.note)]

        return list(written_out(body, write))

    def _again(self, printer: Printer, body: Iterable[Line]) -> list[str]:
        """For a second loop, which repeats the comments."""
        self._notes = Notes(self._main)
        return self._lines(printer, body)

    def _add(self, lines: list[str], statement: str, note: Note = None) -> None:
        lines += self._text(statement, note)

    def _text(self, statement: str, note: Note) -> list[str]:
        new = [*self._notes.comment(note), *wrapped(statement)]
        if isinstance(note, Span):
            self._function.origins |= {line.strip(): note for line in new}
        return new

    def _write_setup(self) -> None:
        """Local copies of the constants and of the arrays' addresses tell the C compiler that they do not change."""
        function, kernel, printer = self._function, self._kernel, self._printer
        targets = [store.target for store in kernel.stores]
        leaves = list(walk(*kernel.values, *targets, stop=lambda n: isinstance(n, _TABULATED)))
        constants = function.constants = [leaf for leaf in leaves if isinstance(leaf, Constant)]
        if constants and not printer.is_always_double:
            copies = (unbroken(f"{constant.name} = {printer.field(constant.field)}") for constant in constants)
            self._add(function.setup, f"const real {', '.join(copies)};")
        for load in (leaf for leaf in leaves if isinstance(leaf, Load)):
            array = f"{printer.use('self')}->{load.side}[{load.position}]"
            if load in kernel.cleared and not printer.is_for_device:
                array = f"nd_cleared(self, {array})"
            if naming := printer.array(load, array, load in targets):
                self._add(function.setup, naming)
            function.arrays.append(load)
        in_double = Printer(printer.symbols, Precision.DOUBLE, Loop.FORMULA)
        for let in kernel.setup:
            self._add(function.setup, in_double.statement(let), let.note)
        if kernel.when:
            self._add(function.setup, f"if (!{in_double.value(kernel.when)}) return;")
        printer.used |= in_double.used

    def _write_outputs(self, cases: list[int]) -> None:
        body, printer, outputs = self._function.body, self._printer, self._kernel.outputs
        if self._kernel.loop is not Loop.FORMULA:
            for output in outputs:
                if output.guard is not None:
                    self._add(body, printer.trip(output.guard, output.value), output.note)
                elif isinstance(output.of, Event):
                    self._add(body, printer.crossing(output.of, output.value), output.note)
                else:
                    self._add(body, printer.recovery(output.value), output.note)
        elif self._function.makes_synapses:
            for delay in outputs:
                self._add(body, f"delays[nth] = {printer.value(delay.value)};", delay.note)
        elif not outputs:
            self._add(body, "return 0;")
        else:
            for case, output in zip(cases or itertools.count(), outputs[:-1], strict=False):
                self._add(body, f"if ({printer.use('at')}.array == {case}) return {printer.value(output.value)};")
            self._add(body, f"return {printer.value(outputs[-1].value)};", outputs[-1].note)
