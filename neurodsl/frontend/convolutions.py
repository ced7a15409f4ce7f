"""Checks a call of `convolve`: its source, its ranges and its kernel."""

from neurodsl.errors import suggestion
from neurodsl.frontend import clauses
from neurodsl.frontend.definitions import Definitions, forbid_equation_terms
from neurodsl.frontend.inference import PLAIN, Form, unknown
from neurodsl.frontend.resolver import Term
from neurodsl.frontend.scopes import Scope
from neurodsl.frontend.syntax import Node
from neurodsl.frontend.translation import read
from neurodsl.ir.expressions import DRAWS, ONE, ZERO, Expr, builtin, walk
from neurodsl.ir.model import Convolution, Kind, Population, Variable, variables_in
from neurodsl.support.diagnostics import AlreadyReported, Mistake

BOUNDARIES = ("zero", "wrap", "edge")
_FORM = "write convolve(retina.I, kernel, ξ = -12..12, lag = 0..19)"


def offset(axis: str) -> Expr:
    """The running variable of a range. The axes are "lag", "y" and "x"."""
    return builtin(f"offset_{axis}")


def check_convolution(
    result: Variable, call: Node, scope: Scope, populations: dict[str, Population], known: Definitions
) -> None:
    if result.block not in populations:
        raise AlreadyReported
    positional = [arg for arg in call.args if arg.op != "keyword"]
    keywords = {arg.text: arg.args[0] for arg in call.args if arg.op == "keyword"}
    if len(positional) != len(("source", "kernel")) or len(keywords) + len(positional) < len(call.args):
        raise Mistake(call.span, "convolve takes a source, a kernel, and each range once", _FORM)
    receiver = populations[result.block]
    source, value, source_form = _source(positional[0], scope, populations, known)
    if receiver.morphology or source.morphology or _shape(source, known) != _shape(receiver, known):
        raise Mistake(
            positional[0].span,
            f"{source.name} and {receiver.name} must be grids of the same shape, without compartments",
        )
    boundary = keywords.pop("boundary", None)
    if boundary and boundary.text not in BOUNDARIES:
        raise Mistake(boundary.span, "the boundary is zero, wrap or edge", suggestion(boundary.text, BOUNDARIES))
    pick = keywords.pop("pick", None)
    axes = _axes(keywords, call, receiver)
    ranges = {axis: _range(axis, keywords[name], scope, known) for name, axis in axes.items()}

    if positional[1].op == "call" and positional[1].text == "input":
        kernel, table = _tabulated(result, positional[1], pick, ranges, scope, known)
        form = unknown(table)
    elif pick:
        raise Mistake(pick.span, "`pick` chooses from a bank of kernels", 'give the kernel as input("bank.npy")')
    else:
        arguments = {name: Term("builtin", call.span, data=offset(axis).data) for name, axis in axes.items()}
        term, kernel = known.term(positional[1], scope, arguments)
        form, table = unknown(), None
        known.units.require(term, form, "a kernel")
    for node in walk(kernel):
        changes = node.op == "variable" and node.data[0].changes
        if changes or node.op in (*DRAWS, "axial") or (node.op == "builtin" and node.data[0] in ("t", "refractory")):
            hint = "it may use the ranges, parameters and `per neuron` values that no statement changes"
            raise Mistake(positional[1].span, "a kernel cannot change during a run", hint)
    if not known.units.agree(unknown(result), source_form * form):
        found, needed = known.units.settle(source_form * form), known.units.settle(unknown(result))
        raise Mistake(call.span, f"this convolution is {found.description}, but is used as {needed.description}")
    is_delayed = "lag" in ranges and known.values[ranges["lag"][0].at()] >= 1
    result.convolution = Convolution(
        call.span,
        source.name,
        value,
        kernel,
        ranges,
        boundary.text if boundary else "zero",
        is_delayed,
        table,
        pick is not None,
    )


def needs(result: Variable) -> list[Variable]:
    """What must be known earlier in the same step."""
    convolution = result.convolution
    return variables_in(convolution.value) if convolution and not convolution.is_delayed else []


def _shape(population: Population, known: Definitions) -> list[float | None]:
    return [known.values[size.at()] if size else None for size in (population.size, population.width)]


def _source(
    node: Node, scope: Scope, populations: dict[str, Population], known: Definitions
) -> tuple[Population, Expr, Form]:
    found = known.resolver.find(node, scope) if node.op == "name" else None
    if found and found[0].block:
        variable = found[0]
        if variable in known.failed or (variable.block not in populations and known.report.mistakes):
            raise AlreadyReported
        if variable.block not in populations:
            raise Mistake(node.span, "the source is a value of a population")
        forbid_equation_terms(read(variable), node.span)
        return populations[variable.block], read(variable), unknown(variable)
    form = unknown()
    return populations[scope.namespace.name], known.formula(node, scope, form, "a source").value, form


def _axes(keywords: dict[str, Node], call: Node, receiver: Population) -> dict[str, str]:
    """Each range's axis, in the order written."""
    for name, value in keywords.items():
        if value.op != "range":
            raise Mistake(value.span, f"{name} is no range", suggestion(name, ("boundary", "pick")) or _FORM)
    spatial, grid = [name for name in keywords if name != "lag"], ("y", "x") if receiver.width else ("x",)
    if len(spatial) not in (0, len(grid)):
        hint = "give a range for each axis, y before x; 0..0 stays in place"
        raise Mistake(call.span, f"{receiver.name} has {len(grid)} axes, but {len(spatial)} ranges are given", hint)
    return {name: "lag" if name == "lag" else grid[spatial.index(name)] for name in keywords}


def _range(axis: str, node: Node, scope: Scope, known: Definitions) -> tuple[Variable, Variable]:
    low, high = (
        clauses.whole_setting(f"{axis}_{end}", bound, scope, known, "the end of a range")
        for end, bound in zip(("from", "to"), node.args, strict=True)
    )
    if known.values[low.at()] > known.values[high.at()]:
        raise Mistake(node.span, "this range is empty")
    if axis == "lag" and known.values[low.at()] < 0:
        raise Mistake(node.span, "a lag cannot be negative: the future is not known")
    return low, high


def _tabulated(
    result: Variable,
    call: Node,
    pick: Node | None,
    ranges: dict[str, tuple[Variable, Variable]],
    scope: Scope,
    known: Definitions,
) -> tuple[Expr, Variable]:
    """A kernel from an array, whose last axes are the ranges in the order written."""
    table = known.resolver.resolve(call, scope, f"{result.name.removesuffix('_convolution')}.kernel").data[0]
    table.name, table.kind, table.public = table.data.name, Kind.KERNEL, True
    known.order.append(table)
    known.units.agree(unknown(table), Form(table.data.unit.dimension) if table.data.unit else PLAIN)
    position, taps = ZERO, ONE
    for axis, (low, high) in ranges.items():
        length = high.at() - low.at() + ONE
        position, taps = position * length + (offset(axis) - low.at()), taps * length
    row = known.formula(pick, scope, PLAIN, "`pick`").value if pick else builtin("i")
    return Expr("table_entry", row, position, taps, data=table), table
