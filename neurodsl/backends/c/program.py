"""A plan with C names and C functions, as the templates see it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

from neurodsl.backends.c.batched_handlers import BatchedPrinter, batched_calls
from neurodsl.backends.c.functions import CFunction, FunctionWriter
from neurodsl.backends.c.printer import Cells, Printer
from neurodsl.backends.c.synapse_printers import (
    NewSynapsePrinter,
    SumPrinter,
    SynapseVectorPrinter,
    is_worth_slices,
    is_worth_vectors,
)
from neurodsl.backends.c.vector_printer import VectorPrinter
from neurodsl.backends.templates import render
from neurodsl.backends.text import c_bool, describe, with_unit
from neurodsl.ir.builtins import Axis, Side
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import Expr
from neurodsl.ir.graph import find
from neurodsl.ir.kernels import DecayTable, Kernel, KernelKind, Load, Loop, PoissonTable, PropagatorTable
from neurodsl.ir.model import Population, Projection, Wiring
from neurodsl.ir.plan import BlockPlan, NumberedPlan
from neurodsl.ir.variables import Lookup, Selection, Variable
from neurodsl.lowering.costs import check_cost, event_cost, step_cost
from neurodsl.lowering.names import Names
from neurodsl.support.source import Span

ConstantsLayout = tuple[tuple[str, str], ...]  # the type and name of each field
_FIRST = (KernelKind.SET_CONSTANTS, KernelKind.INITIALISE)  # in a block's code, since they run first
_FIELD_TYPES: dict[type[Expr], str] = {
    PoissonTable: "nd_poisson_table",
    DecayTable: "nd_decay_table",
    PropagatorTable: "nd_propagator_table",
}


def write_c(numbered: NumberedPlan, settings: Mapping[int, float]) -> dict[str, str]:
    """The model's source and header, which are the same for all targets. `settings` replace parameters, by number."""
    program, name = Program(numbered, settings), numbered.manifest.name
    context = {"program": program, "KernelKind": KernelKind, "Axis": Axis, "Side": Side, "Wiring": Wiring}
    return {f"{name}.c": render("model.c.j2", **context), f"{name}.h": render("model.h.j2", **context)}


@dataclass
class BlockCode:
    """What the templates show of a block."""

    plan: BlockPlan
    symbol: str  # of its number
    description: str  # the name of its nd_population or nd_projection
    fields: ConstantsLayout
    constants_type: str
    defines_constants_type: bool
    functions: list[CFunction] = field(default_factory=list)  # those that it does not share with an earlier block
    called: list[CFunction] = field(default_factory=list)
    names: dict[Kernel, str] = field(default_factory=dict)  # of the function for each kernel

    @property
    def is_population(self) -> bool:
        return isinstance(self.plan.block, Population)

    def function(self, kind: KernelKind, owner: Side = Side.OWN) -> str | None:
        kernel = self.plan.kernel(kind, owner)
        return self.names[kernel] if kernel else None

    @property
    def step_cost(self) -> float:
        return step_cost(self.plan)

    @property
    def check_cost(self) -> float:
        return check_cost(self.plan)

    @property
    def event_cost(self) -> float:
        return event_cost(self.plan)

    @property
    def draws(self) -> bool:
        """Whether synapses draw after they are built."""
        later = (
            k for k in self.plan.kernels if not k.kind.comes_before_the_synapse and k.kind is not KernelKind.INITIALISE
        )
        return any(find(Draw, *kernel.values) for kernel in later)

    @property
    def sums(self) -> bool:
        """Whether it has a loop over all synapses that changes their targets."""
        stores = (store for kernel in self.plan.kernels if kernel.loop is Loop.SYNAPSES for store in kernel.stores)
        return any(isinstance(store.target, Load) and store.target.side is Side.POST for store in stores)


class Program:
    def __init__(self, numbered: NumberedPlan, settings: Mapping[int, float]) -> None:
        self.plan, self.manifest, self.numbers = numbered.plan, numbered.manifest, numbered.numbers
        self.model, self._settings = self.plan.model, settings
        self._names = Names()
        self.entry_symbols = [self._names.fresh(entry.path, "ID_") for entry in self.manifest.variables]
        self.symbols = {variable: self.entry_symbols[number] for variable, number in self.numbers.items()}
        self._types: dict[ConstantsLayout, str] = {}
        self._functions: dict[Hashable, CFunction] = {}
        self.blocks = {name: self._block(block) for name, block in self.plan.blocks.items()}
        self.evaluators = {  # the formula that gives a variable's value, by the variable's number
            self.numbers[variable]: name
            for code in self.blocks.values()
            for kernel, name in code.names.items()
            for variable in kernel.variables
        }

    def _block(self, plan: BlockPlan) -> BlockCode:
        name = plan.block.name
        layout = tuple((_FIELD_TYPES.get(type(value), "double"), field) for value, field in plan.constants.items())
        is_new = layout not in self._types
        if is_new:
            self._types[layout] = self._names.fresh_constants_type(name)
        symbol, description = self._names.fresh(name, "IN_"), self._names.fresh(f"{name}_described")
        code = BlockCode(plan, symbol, description, layout, self._types[layout], is_new)
        for kernel in self._kernels(plan):
            function = self._function_for(kernel, code)
            function.serves.append(name)
            code.called.append(function)
            code.names[kernel] = function.name
        return code

    def _function_for(self, kernel: Kernel, code: BlockCode) -> CFunction:
        """Blocks of one form share their functions."""
        plan, printer = code.plan, self._printer(kernel, code.plan)
        cases = [[*plan.arrays, *plan.evaluated].index(variable) for variable in kernel.variables]
        key = (
            kernel.code,
            code.constants_type,
            printer.on_synapses,
            printer.cells,
            self._form(kernel, printer, plan),
            *cases,
        )
        if key not in self._functions:
            function = CFunction(
                self._names.fresh(f"{kernel.block}_{kernel.name}"), kernel, code.constants_type, printer, plan
            )
            FunctionWriter(function, self.model.main).write(cases)
            self._functions[key] = function
            code.functions.append(function)
        return self._functions[key]

    def _form(self, kernel: Kernel, printer: Printer, plan: BlockPlan) -> Hashable:
        """What decides on the loops around a projection's kernels."""
        block = plan.block
        return (
            (bool(plan.bundle) and len(plan.arrays) + 1, block.rule.may_be_dense, is_worth_slices(kernel, plan))
            if isinstance(block, Projection)
            else ()
        )

    def _kernels(self, plan: BlockPlan) -> list[Kernel]:
        """Those to write, in their order."""
        ordered = sorted(
            plan.kernels, key=lambda kernel: _FIRST.index(kernel.kind) if kernel.kind in _FIRST else len(_FIRST)
        )
        return [*ordered, *plan.checks]

    def _printer(self, kernel: Kernel, plan: BlockPlan) -> Printer:
        if kernel.loop is Loop.NEURONS:
            return VectorPrinter(self.symbols, self.manifest.precision, plan)
        if is_worth_vectors(kernel, plan):
            return SynapseVectorPrinter(self.symbols, self.manifest.precision, kernel, plan)
        if batched_calls(kernel, plan):
            return BatchedPrinter(self.symbols, self.manifest.precision, kernel, plan)
        if kernel.kind is KernelKind.SUM and not Cells.of(plan).in_source:
            return SumPrinter(self.symbols, self.manifest.precision, kernel, plan)
        makes_synapses = kernel.kind is KernelKind.INITIALISE and isinstance(plan.block, Projection)
        return (NewSynapsePrinter if makes_synapses else Printer)(self.symbols, self.manifest.precision, kernel, plan)

    def parameter_lines(self) -> list[str]:
        printer, lines = Printer(self.symbols, self.manifest.precision, Loop.CONSTANTS), []
        for parameter, formula in self.plan.parameters.items():
            symbol, setting = self.symbols[parameter], self._settings.get(self.numbers[parameter])
            value = printer.value(formula) if setting is None else printer.number(setting)
            lines += with_unit(f"p[{symbol}] = nd_parameter(sim, {symbol}, {value});", parameter)
        return lines

    @property
    def has_tables(self) -> bool:
        """Whether parameters come from any."""
        return bool(find(Lookup, *self.plan.parameters.values()))

    def function(self, kernel: Kernel) -> str:
        return self.blocks[kernel.block].names[kernel]

    def symbol(self, variable: Variable | int | None) -> str:
        """Of a variable, or of a number in the manifest."""
        if variable is None:
            return "ND_NONE"
        return self.entry_symbols[variable] if isinstance(variable, int) else self.symbols[variable]

    def selection(self, selection: Selection) -> str:
        bounds = ", ".join(map(self.symbol, (selection.start, selection.stop, selection.stride)))
        return f"{{{bounds}, {c_bool(selection.single)}}}"

    def first_array(self, code: BlockCode) -> str:
        owned = [*code.plan.arrays, *code.plan.evaluated]
        return self.symbols[owned[0]] if owned else "0"

    def has_centred_cables(self, code: BlockCode) -> bool:
        return any(
            task.cable.is_centred for task in self.plan.schedule if task.cable and task.block == code.plan.block.name
        )

    def heading(self, code: BlockCode) -> str:
        span = code.plan.block.span
        return describe(span, self.model.main).removesuffix(":") if span.text else "the neuron"

    def line_of(self, code: BlockCode, span: Span) -> int:
        """The line of the model's own file that an error at `span` should name."""
        return (span if span.source is self.model.main else code.plan.block.span).line
