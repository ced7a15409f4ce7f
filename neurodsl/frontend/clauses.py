"""What populations and projections have in common: equations, statements and selections."""

import math

from neurodsl.algebra.linear import linear_parts
from neurodsl.frontend import derivatives, syntax, terms
from neurodsl.frontend.definitions import Definitions, draws_in
from neurodsl.frontend.hints.targets import unchangeable
from neurodsl.frontend.inference import PLAIN, unknown
from neurodsl.frontend.scopes import Namespace, Scope, Scoped
from neurodsl.frontend.syntax import BlockKind, Keyword, Operator
from neurodsl.ir.builtins import Side
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import Add, Divide, Multiply, Subtract
from neurodsl.ir.linearity import is_linear
from neurodsl.ir.model import Assignment, Block, Event, Handler, Population, Selection
from neurodsl.ir.variables import Kind, Variable, is_constant
from neurodsl.support.diagnostics import AlreadyReported, Mistake
from neurodsl.support.source import Span

PLACES = {
    **dict.fromkeys(
        (Keyword.THRESHOLD, Keyword.RESET, Keyword.REFRACTORY, Keyword.ON_STEP, Keyword.SPIKES, Keyword.MORPHOLOGY),
        (BlockKind.POPULATION,),
    ),
    **dict.fromkeys(
        (Keyword.CONNECT, Keyword.DELAY, Keyword.ON_PRE, Keyword.ON_POST, Keyword.AT), (BlockKind.PROJECTION,)
    ),
    Keyword.METHOD: (BlockKind.POPULATION, BlockKind.PROJECTION),
}
_CHANGES = {None: "the new value of", Operator.ADD: "what is added to", Operator.SUBTRACT: "what is taken from"}
_UPDATES = {Operator.ADD: Add, Operator.SUBTRACT: Subtract, Operator.MULTIPLY: Multiply, Operator.DIVIDE: Divide}
MOST_NEURONS = 2**31 - 1024


def is_whole(value: float) -> bool:
    return math.isfinite(value) and abs(value - round(value)) <= 1e-9 + 1e-13 * abs(value)


def check_placement(namespace: Namespace, known: Definitions) -> None:
    """Reports and drops the clauses that belong in another kind of block."""
    body, allowed = namespace.body, [keyword for keyword, kinds in PLACES.items() if namespace.kind in kinds]
    for line in body.keyword_lines:
        if line.keyword not in allowed:
            place = PLACES[line.keyword][0]
            known.report.add(Mistake(line.span, f"`{line.keyword}` belongs in a {place}", f"indent it under a {place}"))
    body.clauses = {keyword: clause for keyword, clause in body.clauses.items() if keyword in allowed}
    body.handlers = [handler for handler in body.handlers if handler.line.keyword in allowed]


def add_handler(
    block: Block, written: Scoped[syntax.Handler], event: Event | None, side: Side, known: Definitions
) -> None:
    """The statements join those of an earlier handler of the same event, as from a model that the block uses."""
    handler = next((other for other in block.handlers if other.event is event and other.side is side), None)
    if handler is None:
        block.handlers.append(handler := Handler(event, side))
    for statement in written.line.statements:
        with known.report:
            handler.statements.append(_assignment(statement, written.scope, known))


def _assignment(statement: syntax.Statement, scope: Scope, known: Definitions) -> Assignment:
    variable, side = known.target(statement.name, scope)
    span, namespace = statement.name.span, scope.namespace
    if variable in known.failed:
        raise AlreadyReported
    if side is Side.PRE:
        raise Mistake(span, "a synapse cannot change its source", "it writes its own values and post. values")
    if variable.is_geometry:
        raise Mistake(span, f"{span.text} comes from the morphology, so a statement cannot change it")
    if not variable.kind.persists:
        hint = unchangeable(statement, variable, side, namespace)
        what = "a parameter" if variable.kind == Kind.PARAMETER else "computed from its definition"
        raise Mistake(span, f"{span.text} is {what}, so a statement cannot change it", hint)
    if side is Side.OWN and variable.block != namespace.name:
        raise Mistake(span, f"{span.text} belongs to {variable.block}", "a projection writes it as post.name")
    variable.assigned = True
    if statement.operator in (Operator.MULTIPLY, Operator.DIVIDE):
        value = known.formula(statement.value, scope, PLAIN, "a factor").value
    else:
        what = _CHANGES[statement.operator]
        value = known.formula(statement.value, scope, unknown(variable), f"{what} {span.text}").value
    target = variable.at(side)
    return Assignment(
        target, _UPDATES[statement.operator](target, value) if statement.operator else value, statement.span
    )


def check_equations(namespace: Namespace, known: Definitions) -> None:
    for declaration in namespace.body.declarations.values():
        scoped, state = declaration.lines.get(syntax.Equation), declaration.variable
        if scoped and state and isinstance(scoped.line, syntax.Equation):
            with known.report:
                _check_equation(scoped.line, scoped.scope, state, known)


def _check_equation(line: syntax.Equation, scope: Scope, state: Variable, known: Definitions) -> None:
    if line.left:
        _solve_equation(line, line.left, scope, state, known)
        return
    term, rate = known.term(line.value, scope)
    if line.is_implied and isinstance(term, terms.Use):
        known.units.require_slope(state, term.variable)
        state.derivative = rate
        return
    coefficient = None
    if line.coefficient:
        coefficient, factor = known.term(line.coefficient, scope)
        rate /= factor
    _forbid_draws(term, coefficient or term)
    left = line.span.text[: line.value.span.start - line.span.start].rstrip().rstrip("=＝").rstrip()
    known.units.require_equation(
        state, coefficient, term, Span(line.span.source, line.span.start, line.span.start + len(left))
    )
    state.derivative = rate


def _solve_equation(
    line: syntax.Equation, left_side: syntax.Node, scope: Scope, state: Variable, known: Definitions
) -> None:
    """From a·D + b = c·D + d, the derivative D is (d - b) / (a - c)."""
    sides = (left_side, line.value)
    place = min(
        (node.span for side in sides for node in side.walk() if syntax.text_of(node) == derivatives.SOUGHT),
        key=lambda span: span.start,
    )
    sought = Variable(derivatives.SOUGHT, state.block, Kind.STATE, place)
    known.units.require_slope(state, sought)
    arguments: dict[str, terms.Term] = {derivatives.SOUGHT: terms.Use(place, sought)}
    (left_term, left), (right_term, right) = (known.term(side, scope, arguments) for side in sides)
    _forbid_draws(left_term, right_term)
    if not is_linear(left - right, {sought.at()}):
        hint = f"it may be multiplied by a factor and added to other terms; otherwise write {place.short} = …"
        raise Mistake(place, f"this equation cannot be solved for {place.short}", hint)
    known.units.require_balance(state, left_term, right_term)
    ([a], b), ([c], d) = (linear_parts(side, [sought.at()]) for side in (left, right))
    if a is c or (is_constant(a - c) and evaluate(a - c, known.values) == 0):
        raise Mistake(place, f"the factor of {place.short} is 0, so the equation does not give it")
    state.derivative = (d - b) / (a - c)


def _forbid_draws(*sides: terms.Term) -> None:
    for side in sides:
        for draw in draws_in(side):
            hint = "use noise() for white noise, or name the draw on a line that ends with `per step`"
            raise Mistake(draw.span, "a draw in an equation has no single meaning", hint)


def whole_setting(name: str, node: syntax.Node, scope: Scope, known: Definitions, what: str) -> Variable:
    setting = known.setting(name, known.constant(node, scope, PLAIN, what), node.span, scope.namespace)
    value = known.values[setting]
    if not is_whole(value):
        raise Mistake(node.span, f"{what} must be a whole number, not {value:.12g}", "use round(…) or //")
    return setting


def check_selection(
    index: syntax.Node | None, population: Population, scope: Scope, known: Definitions, role: str
) -> Selection:
    if index is None:
        return Selection()
    size = known.values[population.size]
    single = not isinstance(index, syntax.Slice)
    nodes = (index.start, index.stop, index.stride) if isinstance(index, syntax.Slice) else (index, None, None)
    bounds: list[Variable | None] = []
    for name, node in zip(("start", "stop", "stride"), nodes, strict=True):
        if node is None:
            bounds.append(None)
            continue
        bounds.append(setting := whole_setting(f"{role}_{name}", node, scope, known, "an index"))
        value, is_stride = round(known.values[setting]), node is nodes[-1]
        if is_stride and value < 1:
            raise Mistake(node.span, "the stride must be at least 1")
        if not is_stride and not -size <= value <= size - single:
            raise Mistake(node.span, f"{value} is outside {population.name}, which has {size:.0f} neurons")
    start, stop, stride = bounds
    return Selection(start, stop, stride, single)
