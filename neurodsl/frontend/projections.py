"""Checks a projection's rule, delay, handlers and sums."""

import dataclasses

from neurodsl.errors import suggestion
from neurodsl.frontend import clauses, syntax
from neurodsl.frontend.arguments import bind_arguments
from neurodsl.frontend.data_files import rows_argument
from neurodsl.frontend.definitions import Definitions, at_time_zero
from neurodsl.frontend.hints import vocabulary
from neurodsl.frontend.hints.wording import write
from neurodsl.frontend.implied import forbid_equation_terms
from neurodsl.frontend.inference import PLAIN, unknown
from neurodsl.frontend.morphologies import require_morphology
from neurodsl.frontend.scopes import Namespace, Scope, Scoped
from neurodsl.frontend.space import axes_of, separation
from neurodsl.frontend.syntax import Keyword
from neurodsl.frontend.translation import read, translate
from neurodsl.ir.builtins import Side
from neurodsl.ir.conditions import all_of
from neurodsl.ir.draws import Draw
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import ONE, ZERO, Compare, Expr, If, Relation, number
from neurodsl.ir.faults import unchecked
from neurodsl.ir.graph import find, substitute, walk
from neurodsl.ir.model import Assignment, Formula, Population, Projection, Rule, Table, TableFile, Wiring
from neurodsl.ir.rules import ALL, RULES, Argument, RuleKind
from neurodsl.ir.variables import Kind, Lookup, is_constant, side_of, variables_in
from neurodsl.support.diagnostics import AlreadyReported, Mistake

_SIDES = {Keyword.ON_PRE: Side.PRE, Keyword.ON_POST: Side.POST}
_OPTIONS_OF_EDGES = ("pre", "post", "delay", "matrix", "first", "unit", "rows")
_SLACK = 1e-9  # by which a radius is longer, so that rounding cannot take neighbours on a lattice out of it


def check_projection(
    namespace: Namespace, populations: dict[str, Population], known: Definitions, has_delay_column: bool
) -> Projection:
    assert namespace.header is not None
    if any(end.name not in populations for end in namespace.ends.values()):
        raise AlreadyReported
    pre, post = (populations[namespace.ends[side].name] for side in (Side.PRE, Side.POST))
    source, target = namespace.header.ends
    scope, given = Scope(namespace), namespace.body.clauses
    projection = Projection(
        name=namespace.name,
        span=namespace.span,
        pre=pre,
        post=post,
        sources=clauses.check_selection(source.index, pre, scope, known, "sources"),
        targets=clauses.check_selection(target.index, post, scope, known, "targets"),
        rule=Rule(namespace.span, ALL),
        delay=Formula(ZERO, namespace.span),
        wiring=namespace.wiring,
    )
    if Keyword.CONNECT in given:
        with known.report:
            projection.rule = _with_reach(_rule(given[Keyword.CONNECT], known), given[Keyword.CONNECT], known)
            _check_sizes(projection, known)
            _check_periods(namespace, known)
    elif not known.report.may_be_defined(Keyword.CONNECT):
        hint = "add a line such as `connect: all` or `connect: probability(0.1)`"
        known.report.add(Mistake(namespace.span, f"{namespace.name} does not say how to connect", hint))
    if Keyword.DELAY in given:
        with known.report:
            projection.delay = _delay(given[Keyword.DELAY], known)
    if Keyword.AT in given:
        with known.report:
            projection.site = _site(given[Keyword.AT], post, known)
    if Keyword.FROM_AT in given:
        with known.report:
            projection.source_site = _site(given[Keyword.FROM_AT], pre, known)
            known.implied.wiring(namespace, Wiring.SOURCE_SITE, projection.source_site.span)
    if is_constant(projection.delay.value):
        projection.common_delay = known.setting("delay", projection.delay.value, projection.delay.span, namespace)
    for handler in namespace.body.handlers:
        with known.report:
            _add_handler(projection, handler, known)
    _add_sums(projection, namespace, known, has_delay_column)
    return projection


def _site(clause: Scoped[syntax.Clause], population: Population, known: Definitions) -> Formula:
    require_morphology(population, clause.line.value, known)
    return Formula(
        _before_the_synapse(clause.line.value, clause.scope, known, "a compartment", has_pair=True), clause.line.span
    )


def _add_handler(projection: Projection, handler: Scoped[syntax.Handler], known: Definitions) -> None:
    line, side = handler.line, _SIDES.get(handler.line.keyword, Side.OWN)
    end = projection.pre if side is Side.PRE else projection.post
    event = clauses.find_event(end, line.event, line.event.text, known) if line.event else end.spike
    clauses.add_handler(projection, handler, None if side is Side.OWN else event, side, known)
    if side is not Side.OWN and not event:
        hint = f"give {end.name} a `threshold` or `spikes`"
        raise Mistake(line.span, f"this waits for a spike, but {end.name} never spikes", hint)


def _add_sums(projection: Projection, namespace: Namespace, known: Definitions, has_delay_column: bool) -> None:
    additions = [addition for addition in namespace.body.additions if addition in known.sums]
    has_delay = Keyword.DELAY in namespace.body.clauses and (
        projection.delay.value is not ZERO or projection.rule.edges
    )
    steps = None
    if additions and (has_delay or has_delay_column) and not any(h.side is Side.PRE for h in projection.handlers):
        projection.delays_sums = True
        if projection.common_delay and not projection.rule.edges:
            steps = known.meanings.delays.in_steps(projection.delay.value, projection.delay.span, namespace)
        else:
            steps = known.implied.wiring(namespace, Wiring.DELAY_STEPS, projection.delay.span)
    for addition in additions:
        with known.report:
            line, total = addition.line, known.sums[addition]
            term, value = known.term(line.value, addition.scope)
            known.units.require(term, unknown(total), f"what is added to {line.name.span.text}")
            forbid_equation_terms(value, line.value.span)
            if steps:
                value = known.meanings.delays.in_sum(known.with_sources_marked(term), steps, line.value.span, namespace)
            if presence := addition.scope.presence:
                value = If(presence.at(), value, ZERO)
            projection.sums.append(Assignment(total.at(Side.POST), value, line.span))


def _delay(clause: Scoped[syntax.Clause], known: Definitions) -> Formula:
    node = clause.line.value
    delay = at_time_zero(known.formula(node, clause.scope, known.units.time, "a delay").value, node.span, "a delay")
    if is_constant(delay) and not evaluate(delay, known.values) >= 0:
        raise Mistake(node.span, "a delay cannot be negative")
    return Formula(delay, clause.line.span)


def _before_the_synapse(part: syntax.Node, scope: Scope, known: Definitions, what: str, has_pair: bool = False) -> Expr:
    """Once it `has_pair`, it can read a stored value that needs no more than that, such as a column of the edges."""
    value = at_time_zero(known.formula(part, scope, PLAIN, what).value, part.span, what)
    for variable in variables_in(value):
        sources = variables_in(variable.value) if has_pair and variable.kind is Kind.STORED else None
        if sources is not None and all(other.kind in (Kind.PARAMETER, Kind.TABLE) for other in sources):
            continue
        if variable.kind is Kind.WIRING:
            raise Mistake(part.span, f"{what} cannot use indegree: the synapses do not exist yet")
        if variable.block == scope.namespace.name and variable.kind not in (Kind.PARAMETER, Kind.TABLE):
            raise Mistake(part.span, f"{what} cannot use {variable.name}: the synapse does not exist yet")
    return value


def _rule(clause: Scoped[syntax.Clause], known: Definitions) -> Rule:
    node, scope, span = clause.line.value, clause.scope, clause.line.span
    if not isinstance(node, syntax.Name | syntax.Call) or node.text not in RULES:
        name = syntax.text_of(node)
        ours = name if name in RULES else vocabulary.RULES.get(name)
        hint = f"did you mean {ours}?" if ours else suggestion(name, RULES) or f"the rules are {', '.join(RULES)}"
        if isinstance(node, syntax.Numeral):
            hint = write(node.span, f"probability({node.span.text})")
        elif isinstance(node, syntax.Comparison):
            hint = write(node.span, f"all where {vocabulary.with_sides(node.span.text)}")
        raise Mistake(node.span, f"there is no rule called {name or node.span.short}", hint)
    kind = RULES[node.text]
    parameters: tuple[str, ...] = () if kind.argument is Argument.NONE else (kind.argument_name,)
    if kind.argument is Argument.EDGES:  # any value of a synapse can be given a column
        parameters += tuple(dict.fromkeys([*_OPTIONS_OF_EDGES, *scope.namespace.body.declarations]))
    given = bind_arguments(
        node, (*parameters, "unique") if kind.takes_unique else parameters, 0 if kind.argument is Argument.EDGES else 1
    )
    where = _before_the_synapse(clause.line.where, scope, known, "a `where` condition") if clause.line.where else None
    if kind.argument is Argument.NONE:
        return Rule(span, kind, where=where)
    if kind.argument is Argument.EDGES:
        return Rule(
            span, kind, where=where, edges=_edges(given.pop(kind.argument_name, None), given, node, scope, known)
        )
    amount, unique = _amount(kind, given[kind.argument_name], scope, known), given.get("unique")
    if unique and syntax.text_of(unique) not in ("true", "false"):
        raise Mistake(unique.span, "unique is true or false")
    is_unique = bool(unique and syntax.text_of(unique) == "true")
    return Rule(
        span, kind, amount, where, is_unique, group=_group(amount) if kind.argument is Argument.PROBABILITY else None
    )


def _group(probability: Expr) -> Expr | None:
    """If the sources differ only by their indices into tables, a number that tells those apart."""
    indices = [index for lookup in find(Lookup, probability) for index in lookup.indices]
    sides = {index: {side_of(node) for node in walk(index)} - {Side.OWN} for index in indices}
    own = [index for index in sides if sides[index] == {Side.PRE}]
    rest = substitute(probability, dict.fromkeys(own, ZERO))
    if len(own) not in (1, 2) or find(Draw, probability) or Side.PRE in map(side_of, walk(rest)):
        return None
    return unchecked([own[0] + number(2**26) * own[1] if own[1:] else own[0]])[0]


def _with_reach(rule: Rule, clause: Scoped[syntax.Clause], known: Definitions) -> Rule:
    node, namespace = clause.line.within, clause.scope.namespace
    if node is None:
        return rule
    axes = axes_of(namespace, node.span, "`within`")
    if not known.failed.isdisjoint(variable for axis in axes for variable in axis):
        raise AlreadyReported
    distance = separation(namespace, node.span)
    radius = known.constant(node, clause.scope, known.units.form_of(distance), "the radius")
    if not evaluate(radius, known.values) >= 0:
        raise Mistake(node.span, "a radius cannot be negative")
    if not rule.kind.searches_space:
        is_near = Compare(Relation.AT_MOST, translate(distance, known.dt), radius * number(1 + _SLACK))
        return dataclasses.replace(
            rule, where=all_of([at_time_zero(is_near, node.span, "a position"), rule.where or ONE])
        )
    sources, targets = [read(x, Side.PRE) for x, _, _ in axes], [read(x, Side.POST) for _, x, _ in axes]
    reach = [
        *sources,
        *targets,
        *(period.at() if period else ZERO for _, _, period in axes),
        radius * number(1 + _SLACK),
    ]
    return dataclasses.replace(rule, group=None, reach=tuple(at_time_zero(x, node.span, "a position") for x in reach))


def _check_periods(namespace: Namespace, known: Definitions) -> None:
    """`separation` needs both ends on the same torus."""
    pre, post = ([known.values.get(period) for period in end.periods] for end in namespace.ends.values())
    clause = namespace.body.clauses.get(Keyword.CONNECT)
    uses = [
        node for root in namespace.body.expressions() for node in root.walk() if syntax.text_of(node) == "separation"
    ]
    uses = [
        *(() if Scope(namespace).find("separation") else uses),
        *filter(None, [clause.line.within if clause else None]),
    ]
    if uses and pre and post and pre != post:
        names = " and ".join(end.name for end in namespace.ends.values())
        raise Mistake(uses[0].span, f"{names} wrap around after different lengths", "give them the same `wrap`")


def _amount(kind: RuleKind, node: syntax.Node, scope: Scope, known: Definitions) -> Expr:
    amount = _before_the_synapse(node, scope, known, f"the {kind.argument_name} of {kind.name}")
    for side in map(side_of, walk(amount)):
        if side not in (Side.OWN, *kind.may_read):
            hint = "`where` may use both sides"
            if kind.may_read:
                hint = f"it may use {kind.may_read[0]}. values; `where` may use both"
            raise Mistake(node.span, f"the count of {kind.name} cannot depend on {side}. values", hint)
    if is_constant(amount):
        value = evaluate(amount, known.values)
        if kind.argument is Argument.PROBABILITY and not 0 <= value <= 1:
            raise Mistake(node.span, f"a probability lies between 0 and 1, not at {value:g}")
        if kind.argument is Argument.COUNT and not (clauses.is_whole(value) and value > -0.5):
            raise Mistake(node.span, f"a count must be a whole number from 0 up, not {value:.12g}", "use round(…)")
    return amount


def _edge_file(file: syntax.Node, options: dict[str, syntax.Node], scope: Scope, known: Definitions) -> TableFile:
    matrix, rows = options.pop("matrix", None), options.pop("rows", None)
    read = clauses.table_file(file, options, 'edges("a.csv", pre = "Source", post = "Target")', scope, known)
    if matrix is None:
        return dataclasses.replace(read, rows=rows_argument(rows) if rows else None)
    if not (filled := syntax.text_of(matrix)) or filled in ("pre", "post", "false"):
        hint = "write matrix = w, or matrix = true for its pattern alone"
        raise Mistake(matrix.span, "`matrix` names the value that the entries fill", hint)
    if read.columns or read.first or rows:
        raise Mistake(matrix.span, "a matrix has no rows or columns to choose, and no numbers of neurons")
    return dataclasses.replace(read, matrix="" if filled == "true" else filled)


def _edges(
    table: syntax.Node | None, options: dict[str, syntax.Node], rule: syntax.Node, scope: Scope, known: Definitions
) -> Table:
    if isinstance(table, syntax.String):
        return Table(table.span, _edge_file(table, options, scope, known))
    for name, option in options.items():
        raise Mistake(option.span, f"{name} is for edges from a file", 'write edges("file.csv", …)')
    if table is None:
        return Table(rule.span)
    misfits = [table]
    if isinstance(table, syntax.ListOf):
        misfits = [
            p for p in table.children if not isinstance(p, syntax.TupleOf | syntax.ListOf) or len(p.children) != 2
        ]
    if misfits:
        hint = 'write edges([(0, 1), (1, 0)]) or edges("file.csv")'
        raise Mistake(misfits[0].span, "expected pairs (pre, post) or a file", hint)
    columns = {
        name: [known.constant(pair.children[column], scope, PLAIN, "an index") for pair in table.children]
        for column, name in enumerate(("pre", "post"))
    }
    return Table(table.span, columns=columns)


def _check_sizes(projection: Projection, known: Definitions) -> None:
    rule = projection.rule
    sources = len(projection.pre.selected(projection.sources, known.values))
    targets = len(projection.post.selected(projection.targets, known.values))
    if rule.kind.needs_equal_sizes and sources != targets:
        raise Mistake(rule.span, f"{rule.kind.name} needs as many sources as targets, not {sources} and {targets}")
