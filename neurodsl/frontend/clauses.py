"""What populations and projections have in common: equations, handlers and selections."""

import math
from fractions import Fraction

from neurodsl.algebra.linear import linear_parts
from neurodsl.errors import suggestion
from neurodsl.frontend import derivatives, syntax, terms
from neurodsl.frontend.arguments import unit_argument
from neurodsl.frontend.data_files import column_argument, path_argument
from neurodsl.frontend.definitions import Definitions, draws_in
from neurodsl.frontend.inference import PLAIN
from neurodsl.frontend.scopes import Namespace, Scope, Scoped
from neurodsl.frontend.statements import check_statements
from neurodsl.frontend.syntax import BlockKind, Keyword
from neurodsl.importers.names import NeuronNames
from neurodsl.ir.builtins import Side
from neurodsl.ir.conditions import less
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import And, Expr, Not, number
from neurodsl.ir.faults import Fault, is_nearly_whole
from neurodsl.ir.linearity import is_linear
from neurodsl.ir.model import Block, Event, Formula, Handler, Population, TableFile
from neurodsl.ir.variables import Kind, Selection, Variable, is_constant
from neurodsl.support.diagnostics import AlreadyReported, Mistake
from neurodsl.support.source import Span
from neurodsl.support.units import Unit

_OF_POPULATIONS = (
    *(Keyword.THRESHOLD, Keyword.RESET, Keyword.REFRACTORY, Keyword.SPIKES, Keyword.MORPHOLOGY),
    *(Keyword.EVENT, Keyword.ON_EVENT, Keyword.POSITION),
)
_OF_PROJECTIONS = (Keyword.CONNECT, Keyword.DELAY, Keyword.ON_PRE, Keyword.ON_POST, Keyword.AT, Keyword.FROM_AT)
PLACES = {
    **dict.fromkeys(_OF_POPULATIONS, (BlockKind.POPULATION,)),
    **dict.fromkeys(_OF_PROJECTIONS, (BlockKind.PROJECTION,)),
    **dict.fromkeys((Keyword.METHOD, Keyword.ON_STEP, Keyword.EVERY), (BlockKind.POPULATION, BlockKind.PROJECTION)),
}
MOST_NEURONS = 2**31 - 1024


def is_whole(value: float) -> bool:
    return math.isfinite(value) and abs(value - round(value)) <= 1e-9 + 1e-13 * abs(value)


def check_placement(namespace: Namespace, known: Definitions) -> None:
    """Reports and drops the clauses that belong in another kind of block."""
    body, allowed = namespace.body, [keyword for keyword, kinds in PLACES.items() if namespace.kind in kinds]
    allowed += [Keyword.STOP] * (namespace.outer is None)
    for line in (line for line in body.keyword_lines if line.keyword not in allowed):
        if line.keyword is Keyword.STOP:
            known.report.add(Mistake(line.span, "`stop` belongs at the top level", "remove its indentation"))
            continue
        place = PLACES[line.keyword][0]
        hint = f"indent it under a {place}"
        if isinstance(line, syntax.Handler) and line.keyword is Keyword.ON_EVENT and line.event and namespace.ends:
            hint = f"say whose event it is: `on pre.{line.event.text}:` or `on post.{line.event.text}:`"
        known.report.add(Mistake(line.span, f"`{line.heading}` belongs in a {place}", hint))
    for reaction in body.reactions if namespace.kind is None else ():
        known.report.add(Mistake(reaction.line.span, "a reaction belongs in a population", "indent it under one"))
    body.clauses = {keyword: clause for keyword, clause in body.clauses.items() if keyword in allowed}
    body.handlers = [handler for handler in body.handlers if handler.line.keyword in allowed]


def add_handler(
    block: Block, written: Scoped[syntax.Handler], event: Event | None, side: Side, known: Definitions
) -> None:
    """Unless it has an interval or a delay, its statements join those of an earlier handler of the same event, as from
    a model that the block uses."""
    line, scope, handler = written.line, written.scope, Handler(event, side)
    if line.time is None:
        alike = (h for h in block.handlers if h.event is event and h.side is side and not h.heading)
        handler = next(alike, handler)
    else:
        handler.heading = line.heading
        with known.report:
            if line.keyword is Keyword.EVERY:
                handler.interval = _interval(block, line.time, scope, known)
            else:
                delay = known.formula(line.time, scope, known.units.time, "a delay").value
                handler.delay = known.meanings.delays.in_steps(delay, line.time.span, scope.namespace)
    if handler not in block.handlers:
        block.handlers.append(handler)
    handler.openings.append(Span(line.span.source, line.span.start, line.span.start + line.span.text.find(":") + 1))
    handler.statements += check_statements(written, known)


def _interval(block: Block, node: syntax.Node, scope: Scope, known: Definitions) -> Formula:
    interval = known.constant(node, scope, known.units.time, "an interval")
    steps = interval / known.dt.at()
    is_wrong = Not(And(less(0.5, steps), is_nearly_whole(steps, 1e-6)))
    block.faults.append(
        Fault(is_wrong, node.span, "an interval must be a whole number of steps from 1 up, not {}", (steps,))
    )
    return Formula(interval, node.span)


def find_event(population: Population, name: syntax.Name, spelled: str, known: Definitions) -> Event:
    """`spelled` is the name as the population knows it."""
    events = {event.name: event for event in population.events if not event.is_spike}
    if spelled in events:
        return events[spelled]
    if known.report.may_be_defined(name.text):
        raise AlreadyReported
    hint = suggestion(spelled, events) or f"give {population.name} a line such as `event {spelled}: v > -40 mV`"
    if spelled in ("spike", "spikes"):
        hint = "a spike needs no name: write `on pre:` or `on post:`"
    raise Mistake(
        name.span,
        f"{population.name} has no event called {spelled}",
        suggestion(spelled, ("pre", "post", "step")) or hint,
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


def table_file(
    file: syntax.Node, options: dict[str, syntax.Node], example: str, scope: Scope, known: Definitions
) -> TableFile:
    """Of edges or spikes. Any option but `first` and `unit` chooses a column."""
    first, written = options.pop("first", None), options.pop("unit", None)
    unit: Unit | None
    interval = None
    if (
        written
        and scope.namespace.is_population
        and any(isinstance(node, syntax.Numeral) and node.unit for node in written.walk())
    ):
        interval = known.constant(written, scope, known.units.time, "the interval between samples")
        if not 0 < (size := evaluate(interval, known.values)) < math.inf:
            raise Mistake(written.span, "the interval between samples must be positive")
        unit = Unit(known.units.settle(known.units.time), Fraction(size))
    else:
        unit = unit_argument(written)
    start = known.constant(first, scope, PLAIN, "the number of the first neuron") if first else None
    if first and start and not is_whole(evaluate(start, known.values)):
        raise Mistake(first.span, "the number of the first neuron must be a whole number")
    columns = {name: column_argument(node, example) for name, node in options.items()}
    return TableFile(path_argument(file, example), columns, start, unit, interval=interval)


def index_of_name(node: syntax.String, block: Block) -> Expr:
    """For `cells["AVAL"]`."""
    if not isinstance(block, Population) or not block.names:
        hint = f'write population {block.name}[names("neurons.csv", "id")]' * isinstance(block, Population)
        raise Mistake(node.span, f"{block.name} has no names", hint)
    names = NeuronNames(block.name, block.names.names)
    if (index := int(names.indices([node.text])[0])) < 0:
        raise Mistake(node.span, f"{node.span.short} is no name of {block.name}", names.hint_for(node.text))
    return number(index)


def hint_for_id(node: syntax.Node, block: Block) -> str:
    is_named = isinstance(block, Population) and block.names and isinstance(node, syntax.Numeral)
    return f'a number is an index; for an id, write "{node.span.short}"' if is_named else ""


def check_selection(index: syntax.Node | None, block: Block, scope: Scope, known: Definitions, role: str) -> Selection:
    """How many synapses a projection has is known only when it is built."""
    if index is None:
        return Selection()
    if isinstance(index, syntax.String):
        named = known.setting(f"{role}_start", index_of_name(index, block), index.span, scope.namespace)
        return Selection(named, single=True)
    if isinstance(index, syntax.ListOf):
        hint = "write a slice, and choose within it by `where`"
        raise Mistake(index.span, "a list of neurons stands only after `record`", hint)
    size = known.values[block.size] if isinstance(block, Population) else math.inf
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
            raise Mistake(
                node.span, f"{value} is outside {block.name}, which has {size:.0f} neurons", hint_for_id(node, block)
            )
    start, stop, stride = bounds
    return Selection(start, stop, stride, single)
