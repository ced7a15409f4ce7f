"""A kernel as the lines of a C function. The templates put the loop around them."""

import re
import textwrap
from dataclasses import dataclass, field

from neurodsl.backends.c.printer import Cells, Printer
from neurodsl.backends.templates import comment
from neurodsl.frontend.lines import without_comments
from neurodsl.ir.expressions import Expr, walk
from neurodsl.ir.plan import Array, Constant, Kernel, Loop, Note, Store
from neurodsl.lowering.kernels import DRAW_COST
from neurodsl.support.diagnostics import Source, Span

_WIDTH = 96  # of a line inside the loops
_UNROLLED_COST = 70
_NO_BREAK = "\u00a0"


@dataclass
class Function:
    name: str
    kernel: Kernel
    constants_type: str
    on_synapses: bool
    cells: Cells
    serves: list[str]
    setup: list[str] = field(default_factory=list)
    block_lines: list[str] = field(default_factory=list)  # once for each block of vectors
    body: list[str] = field(default_factory=list)
    synaptic_arrays: list[str] = field(default_factory=list)
    code: str = ""
    device_loop: str = ""
    origins: dict[str, Span] = field(default_factory=dict)  # the model's line for each line of code

    @property
    def unrolled(self) -> bool:
        return self.kernel.cost - DRAW_COST * len(self.block_lines) / 2 <= _UNROLLED_COST

    def uses(self, *names: str) -> bool:
        """Whether the code needs one of the names that its loop can provide."""
        return any(re.search(rf"(?<![\w.>]){name}\b", self.code) for name in names)


def describe(note: Span | str, main: Source) -> str:
    if isinstance(note, str):
        return note
    place = f"line {note.line}" if note.source is main else f"{note.source.name.rpartition('/')[2]}, line {note.line}"
    return f"{place}: {without_comments(note.text)}"


def wrapped(code: str, continuation: str = "    ") -> list[str]:
    return [
        piece.replace(_NO_BREAK, " ")
        for line in code.split("\n")
        for piece in textwrap.wrap(
            line, _WIDTH, subsequent_indent=continuation, break_long_words=False, break_on_hyphens=False
        )
    ]


def write_function(function: Function, printer: Printer, main: Source, cases: list[int]) -> None:
    """Fills in the function's lines. `cases` numbers the results of a formula that has several."""
    kernel = function.kernel
    printer.cells = function.cells
    in_double = Printer(printer.symbols, False, Loop.FORMULA)
    shown: set[Note] = {None}
    code = []

    def add(lines: list[str], statement: str, note: Note = None) -> None:
        first = len(lines)
        if note is not None and note not in shown:
            shown.add(note)
            lines += wrapped(comment(describe(note, main)).replace(" */", f"{_NO_BREAK}*/"), "   ")
        lines += wrapped(statement)
        if isinstance(note, Span):
            function.origins |= {line.strip(): note for line in lines[first:]}
        code.append(statement)

    values = [line.value for line in kernel.body] + [value for _, value in kernel.results]
    targets = [line.target for line in kernel.body if isinstance(line, Store)]
    leaves = list(walk(*values, *targets, stop=lambda node: node.op in ("poisson_from", "decay")))
    constants: list[Constant] = [leaf.data for leaf in leaves if leaf.op == "constant" and not printer.precise]
    arrays: list[Array] = [leaf.data for leaf in leaves if leaf.op == "load"]
    if constants:
        copies = (f"{name} = c->{member}".replace(" ", _NO_BREAK) for name, member in constants)
        add(function.setup, f"const real {', '.join(copies)};")
    for name, side, position in arrays:
        written = any(target.data.name == name for target in targets)
        add(function.setup, f"{'' if written else 'const '}real *const {name} = self->{side}[{position}];")
    for let in kernel.setup:
        add(function.setup, in_double.statement(let), let.note)
    for line in kernel.body:
        add(function.body, printer.statement(line), line.note)
    for statement in _result_lines(kernel, printer, cases):
        add(function.body, statement, kernel.result_note)
    for statement in printer.ahead.values():
        add(function.block_lines, statement)
    function.synaptic_arrays = [name for name, side, _ in arrays if side == "own"]
    function.code = "\n".join(code)


def _result_lines(kernel: Kernel, printer: Printer, cases: list[int]) -> list[str]:
    results: list[Expr] = [value for _, value in kernel.results]
    if kernel.loop != Loop.FORMULA:
        return [printer.crossing(value) for value in results]
    tests = [
        f"if (at.array == {case}) return {printer.value(value)};"
        for case, value in zip(cases, results[:-1], strict=False)
    ]
    return [*tests, f"return {printer.value(results[-1]) if results else 0};"]
