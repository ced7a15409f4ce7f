"""What populations and projections have in common: equations, statements, methods and selections."""

import math

from neurodsl.frontend import syntax
from neurodsl.frontend.definitions import Definitions
from neurodsl.frontend.inference import PLAIN, unknown
from neurodsl.frontend.scopes import Namespace, Scope
from neurodsl.ir.expressions import Expr
from neurodsl.ir.linearity import IMPLICIT_METHODS, choose_method
from neurodsl.ir.model import Assignment, Block, Kind, Population, Selection, Variable
from neurodsl.support.diagnostics import AlreadyReported, Mistake, Span

CLAUSES = {
    "population": ("threshold", "reset", "refractory", "on step", "spikes", "method", "morphology"),
    "projection": ("connect", "delay", "on pre", "on post", "method", "at"),
    "": (),
}
MOST_NEURONS = 2**31 - 1024


def is_whole(value: float) -> bool:
    return math.isfinite(value) and abs(value - round(value)) <= 1e-9 + 1e-13 * abs(value)


def check_placement(namespace: Namespace, known: Definitions) -> None:
    """Reports and drops the clauses that belong in another kind of block."""
    body, allowed = namespace.body, CLAUSES[namespace.keyword]
    for line in body.keyword_lines:
        if line.keyword not in allowed:
            home = "population" if line.keyword in CLAUSES["population"] else "projection"
            known.report.add(Mistake(line.span, f"`{line.keyword}` belongs in a {home}", f"indent it under a {home}"))
    body.clauses = {keyword: clause for keyword, clause in body.clauses.items() if keyword in allowed}
    body.handlers = [handler for handler in body.handlers if handler.line.keyword in allowed]


def check_handlers(block: Block, namespace: Namespace, known: Definitions) -> None:
    for handler in namespace.body.handlers:
        for statement in handler.line.statements:
            with known.report:
                assignment = _assignment(statement, handler.scope, known)
                block.handlers.setdefault(handler.line.keyword, []).append(assignment)


def _assignment(statement: syntax.Statement, scope: Scope, known: Definitions) -> Assignment:
    variable, side = known.target(statement.name, scope)
    span, namespace = statement.name.span, scope.namespace
    if variable in known.failed:
        raise AlreadyReported
    if side == "pre":
        raise Mistake(span, "a synapse cannot change its source", "it writes its own values and post. values")
    if variable.is_geometry:
        raise Mistake(span, f"{span.text} comes from the morphology, so a statement cannot change it")
    if variable.kind not in (Kind.STATE, Kind.STORED):
        unit = "synapse" if namespace.ends and not side else "neuron"
        hint = f"to give it a value that can change, write {variable.span.text}(0) = … or add `per {unit}`"
        what = "a parameter" if variable.kind == Kind.PARAMETER else "computed from its definition"
        raise Mistake(span, f"{span.text} is {what}, so a statement cannot change it", hint)
    if not side and variable.block != namespace.name:
        raise Mistake(span, f"{span.text} belongs to {variable.block}", "a projection writes it as post.name")
    variable.assigned = True
    if statement.operator in ("*", "/"):
        value = known.formula(statement.value, scope, PLAIN, "a factor").value
    else:
        what = {"": "the new value of", "+": "what is added to", "-": "what is taken from"}[statement.operator]
        value = known.formula(statement.value, scope, unknown(variable), f"{what} {span.text}").value
    target = variable.at(side)
    return Assignment(target, Expr(statement.operator, target, value) if statement.operator else value, statement.span)


def check_equations(namespace: Namespace, known: Definitions) -> None:
    for declaration in namespace.body.declarations.values():
        scoped, state = declaration.lines.get(syntax.Equation), declaration.variable
        if scoped and state and isinstance(scoped.line, syntax.Equation):
            with known.report:
                _check_equation(scoped.line, scoped.scope, state, known)


def _check_equation(line: syntax.Equation, scope: Scope, state: Variable, known: Definitions) -> None:
    term, rate = known.term(line.value, scope)
    coefficient = None
    if line.coefficient:
        coefficient, factor = known.term(line.coefficient, scope)
        rate /= factor
    for part in (term, coefficient or term):
        for draw in part.find("draw"):
            if draw.data[0] != "noise":
                hint = "use noise() for white noise, or name the draw on a line that ends with `per step`"
                raise Mistake(draw.span, "a draw in an equation has no single meaning", hint)
    left = line.span.text[: line.value.span.start - line.span.start].rstrip().rstrip("=＝").rstrip()
    known.units.require_equation(
        state, coefficient, term, Span(line.span.source, line.span.start, line.span.start + len(left))
    )
    state.derivative = rate


def check_method(block: Block, states: list[Variable], namespace: Namespace) -> None:
    clause = namespace.body.clauses.get("method")
    asked = clause.line.value if clause else None
    name = (asked.text if asked.op == "name" else "?") if asked else None
    if asked and name in IMPLICIT_METHODS and namespace.ends:
        raise Mistake(asked.span, f"{name} is for populations", "use exponential_euler or rk4")
    block.method, block.method_reason = choose_method(
        states, name, asked.span if asked else block.span, bool(namespace.geometry)
    )


def whole_setting(name: str, node: syntax.Node, scope: Scope, known: Definitions, what: str) -> Variable:
    setting = known.setting(name, known.constant(node, scope, PLAIN, what), node.span, scope.namespace)
    value = known.values[setting.at()]
    if not is_whole(value):
        raise Mistake(node.span, f"{what} must be a whole number, not {value:.12g}", "use round(…) or //")
    return setting


def check_selection(
    index: syntax.Node | None, population: Population, scope: Scope, known: Definitions, role: str
) -> Selection:
    if index is None:
        return Selection()
    size = known.values[population.size.at()]
    single = index.op != "slice"
    bounds: list[Variable | None] = []
    for name, node in zip(("start", "stop", "stride"), (index,) if single else index.args, strict=False):
        setting = None if node.op == "absent" else whole_setting(f"{role}_{name}", node, scope, known, "an index")
        value = round(known.values[setting.at()]) if setting else None
        if name == "stride" and value is not None and value < 1:
            raise Mistake(node.span, "the stride must be at least 1")
        if name != "stride" and value is not None and not -size <= value <= size - single:
            raise Mistake(node.span, f"{value} is outside {population.name}, which has {size:.0f} neurons")
        bounds.append(setting)
    return Selection(bounds[0], single=True) if single else Selection(bounds[0], bounds[1], bounds[2])


def selected(selection: Selection, population: Population, values: dict[Expr, float]) -> range:
    bounds = [
        round(values[bound.at()]) if bound else None for bound in (selection.start, selection.stop, selection.stride)
    ]
    onward = range(round(values[population.size.at()]))[slice(*bounds)]
    return onward[:1] if selection.single else onward


def count_selected(selection: Selection, population: Population, values: dict[Expr, float]) -> int:
    return len(selected(selection, population, values))
