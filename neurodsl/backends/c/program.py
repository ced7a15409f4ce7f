"""A plan with C names and C functions, as the templates see it."""

from dataclasses import dataclass

from neurodsl.algebra.singularities import without_singularities
from neurodsl.backends.c.functions import Function, describe, wrapped, write_function
from neurodsl.backends.c.printer import Cells, Printer, VectorPrinter
from neurodsl.backends.templates import comment
from neurodsl.ir.expressions import DRAWS, walk
from neurodsl.ir.model import Block, Kind, Population, Projection, Selection, Variable
from neurodsl.ir.plan import BlockPlan, Kernel, Loop, Plan
from neurodsl.lowering.lookahead import look_ahead
from neurodsl.lowering.names import Names
from neurodsl.lowering.numbering import Numbering
from neurodsl.support import units
from neurodsl.support.diagnostics import Span

# Nanoseconds, from timing the examples: for each element and for each of its instructions.
_VECTOR_COST = (0.2, 0.04)
_SCALAR_COST = (0.5, 0.2)
_PASS_COST = 8.0
_STREAMED_VALUE_COST = 7.0  # a row that a spike reaches comes from main memory


@dataclass
class BlockCode:
    """What the templates show of a block."""

    plan: BlockPlan
    symbol: str
    prefix: str
    constants_type: str
    defines_constants_type: bool
    functions: list[Function]  # those that it does not share with an earlier block
    names: dict[str, str]  # of its functions, by role

    @property
    def fields(self) -> list[tuple[str, str]]:
        return _fields(self.plan)

    def function(self, role: str) -> str:
        return self.names.get(role, "NULL")

    def cost(self, *loops: Loop) -> float:
        kernels = [k for k in self.plan.kernels.values() if k.loop in loops and k.role != "catch_up"]
        base, each = _VECTOR_COST if Loop.NEURONS in loops else _SCALAR_COST
        base += _STREAMED_VALUE_COST * len(self.plan.arrays) * (Loop.ARRIVALS in loops)
        passes = sum(role.rstrip("_").endswith("_weight") for role in self.plan.kernels) * (Loop.NEURONS in loops)
        return round(sum(base + each * kernel.cost for kernel in kernels) + _PASS_COST * passes, 2)

    @property
    def draws(self) -> bool:
        """Whether synapses draw after they are built."""
        built = ("initialise", "amount", "where", "site")
        kernels = [kernel for role, kernel in self.plan.kernels.items() if role not in built]
        values = [line.value for k in kernels for line in k.body] + [value for k in kernels for _, value in k.results]
        return any(node.op in DRAWS for node in walk(*values))


def _fields(plan: BlockPlan) -> list[tuple[str, str]]:
    return [
        (f"nd_{value.op}" if value.op.endswith("_table") else "double", name) for value, name in plan.constants.items()
    ]


def cells_of(block: Block) -> Cells:
    if isinstance(block, Projection):
        return Cells(block.post.morphology is not None, block.pre.morphology is not None)
    if not isinstance(block, Population) or block.morphology is None:
        return Cells()
    values = [variable.value for variable in block.variables if variable.kind in (Kind.STORED, Kind.PER_STEP)]
    return Cells(True, False, frozenset(node.data for node in walk(*values) if node.op in DRAWS))


def amount_uses(projection: Projection, side: str) -> bool:
    nodes = walk(projection.rule.amount) if projection.rule.amount else ()
    return any(node.op in DRAWS or (node.op in ("variable", "builtin") and node.data[1] == side) for node in nodes)


class Program:
    def __init__(self, plan: Plan, numbering: Numbering, settings: dict[int, float]) -> None:
        self.plan, self.model, self.manifest, self.numbers = (
            plan,
            plan.model,
            numbering.manifest,
            numbering.numbers,
        )
        self.single = self.manifest.precision == "single"
        self._settings, self.lookahead = settings, look_ahead(plan)
        self._names = Names()
        self.entry_symbols = [self._names.fresh(entry.path, "ID_") for entry in self.manifest.variables]
        self.symbols = {variable: self.entry_symbols[number] for variable, number in self.numbers.items()}
        self._types: dict[tuple[tuple[str, str], ...], str] = {}
        self._functions: dict[tuple[str, bool, Cells, Kernel, tuple[int, ...]], Function] = {}
        self.blocks = {name: self._block(block) for name, block in plan.blocks.items()}
        self.evaluators = {
            self.numbers[variable]: code.names[role]
            for code in self.blocks.values()
            for role, variables in code.plan.evaluators.items()
            if role in code.names
            for variable in variables
        }

    def _block(self, plan: BlockPlan) -> BlockCode:
        name, layout = plan.block.name, tuple(_fields(plan))
        is_new = layout not in self._types
        if is_new:
            self._types[layout] = self._names.fresh(f"{name}_" if name.endswith("_set") else name, suffix="_constants")
        code = BlockCode(
            plan,
            self._names.fresh(name, "IN_"),
            self._names.fresh(f"{name}_described"),
            self._types[layout],
            is_new,
            [],
            {},
        )
        on_synapses, cells = isinstance(plan.block, Projection), cells_of(plan.block)
        for role in self._roles(plan):
            kernel = plan.kernels[role]
            cases = tuple([*plan.arrays, *plan.evaluated].index(variable) for variable in plan.evaluators.get(role, []))
            key = (code.constants_type, on_synapses, cells, kernel, cases)
            if key not in self._functions:
                function = Function(
                    self._names.fresh(f"{name}_{role}"), kernel, code.constants_type, on_synapses, cells, []
                )
                self._write(function, plan, list(cases))
                self._functions[key] = function
                code.functions.append(function)
            self._functions[key].serves.append(name)
            code.names[role] = self._functions[key].name
        return code

    def _roles(self, plan: BlockPlan) -> list[str]:
        """The kernels to write, in their order."""
        return sorted(plan.kernels, key=lambda role: (role != "set_constants", role != "initialise"))

    def _write(self, function: Function, plan: BlockPlan, cases: list[int]) -> None:
        if function.kernel.loop == Loop.NEURONS:
            printer: Printer = VectorPrinter(self.symbols, self.single)
        else:
            printer = Printer(self.symbols, self.single, function.kernel.loop, function.on_synapses)
        write_function(function, printer, self.model.sources[0], cases)

    def parameter_lines(self) -> list[str]:
        printer = Printer(self.symbols, self.single, Loop.CONSTANTS)
        lines = []
        for parameter in self.model.parameters:
            symbol = self.symbols[parameter]
            if self.numbers[parameter] in self._settings:
                value = printer.number(self._settings[self.numbers[parameter]])
            else:
                value = printer.value(without_singularities(parameter.value))
            unit = parameter.dimension.symbol if parameter.dimension != units.RATE else "1/ms"
            lines += wrapped(
                f"p[{symbol}] = nd_parameter(sim, {symbol}, {value});" + (f" {comment(unit)}" if unit else "")
            )
        return lines

    def symbol(self, variable: Variable | None) -> str:
        return self.symbols[variable] if variable else "ND_NONE"

    def selection(self, selection: Selection) -> str:
        bounds = ", ".join(map(self.symbol, (selection.start, selection.stop, selection.stride)))
        return f"{{{bounds}, {'true' if selection.single else 'false'}}}"

    def first_built_in(self, code: BlockCode) -> str:
        """The symbol of a block's first built-in variable."""
        name = code.plan.block.name
        built_in = [
            e
            for e in self.manifest.variables
            if e.block == name and e.kind not in ("ND_PARAMETER", "ND_VALUE") and not e.feed
        ]
        return self.entry_symbols[built_in[0].number]

    def table_symbol(self, block: str, name: str) -> str:
        entry = self.manifest.table(block, name)
        return self.entry_symbols[entry.number] if entry else "ND_NONE"

    def first_array(self, code: BlockCode) -> str:
        owned = [*code.plan.arrays, *code.plan.evaluated]
        return self.symbols[owned[0]] if owned else "0"

    amount_uses = staticmethod(amount_uses)

    def heading(self, code: BlockCode) -> str:
        span = code.plan.block.span
        return describe(span, self.model.sources[0]).removesuffix(":") if span.text else "the neuron"

    def line_of(self, code: BlockCode, span: Span) -> int:
        return (span if span.source is self.model.sources[0] else code.plan.block.span).line

    @staticmethod
    def is_population(code: BlockCode) -> bool:
        return isinstance(code.plan.block, Population)
