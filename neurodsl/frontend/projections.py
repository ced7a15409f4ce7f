"""Checks a projection's rule, delay, handlers and sums."""

from neurodsl.errors import suggestion
from neurodsl.frontend import clauses, syntax
from neurodsl.frontend.arguments import bind_arguments
from neurodsl.frontend.definitions import Definitions, at_time_zero
from neurodsl.frontend.hints import vocabulary
from neurodsl.frontend.hints.wording import write
from neurodsl.frontend.inference import PLAIN, unknown
from neurodsl.frontend.morphologies import require_morphology
from neurodsl.frontend.scopes import Namespace, Scope, Scoped
from neurodsl.frontend.syntax import Keyword
from neurodsl.ir.builtins import Side
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import ZERO, Expr
from neurodsl.ir.graph import walk
from neurodsl.ir.model import Assignment, Formula, Population, Projection, Rule, Table
from neurodsl.ir.rules import ALL, RULES, Argument, RuleKind
from neurodsl.ir.variables import Kind, is_constant, side_of, variables_in
from neurodsl.support.diagnostics import AlreadyReported, Mistake

_SIDES = {Keyword.ON_PRE: Side.PRE, Keyword.ON_POST: Side.POST}


def check_projection(namespace: Namespace, populations: dict[str, Population], known: Definitions) -> Projection:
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
    )
    if Keyword.CONNECT in given:
        with known.report:
            projection.rule = _rule(given[Keyword.CONNECT], known)
            _check_sizes(projection, known)
    elif not known.report.may_be_defined(Keyword.CONNECT):
        hint = "add a line such as `connect: all` or `connect: probability(0.1)`"
        known.report.add(Mistake(namespace.span, f"{namespace.name} does not say how to connect", hint))
    if Keyword.DELAY in given:
        with known.report:
            projection.delay = _delay(given[Keyword.DELAY], known)
    if Keyword.AT in given:
        with known.report:
            require_morphology(post, given[Keyword.AT].line.value, known)
            site = _before_the_synapse(given[Keyword.AT].line.value, given[Keyword.AT].scope, known, "a compartment")
            projection.site = Formula(site, given[Keyword.AT].line.span)
    if is_constant(projection.delay.value):
        projection.common_delay = known.setting("delay", projection.delay.value, projection.delay.span, namespace)
    for handler in namespace.body.handlers:
        side = _SIDES[handler.line.keyword]
        end = populations[namespace.ends[side].name]
        clauses.add_handler(projection, handler, end.spike, side, known)
        if not end.spike:
            hint = f"give {end.name} a `threshold` or `spikes`"
            known.report.add(Mistake(handler.line.span, f"this waits for a spike, but {end.name} never spikes", hint))
    for addition in (addition for addition in namespace.body.additions if addition in known.sums):
        with known.report:
            line, total = addition.line, known.sums[addition]
            term = known.formula(line.value, addition.scope, unknown(total), f"what is added to {line.name.span.text}")
            projection.sums.append(Assignment(total.at(Side.POST), term.value, line.span))
    return projection


def _delay(clause: Scoped[syntax.Clause], known: Definitions) -> Formula:
    node = clause.line.value
    delay = at_time_zero(known.formula(node, clause.scope, known.units.time, "a delay").value, node.span, "a delay")
    if is_constant(delay) and not evaluate(delay, known.values) >= 0:
        raise Mistake(node.span, "a delay cannot be negative")
    return Formula(delay, clause.line.span)


def _before_the_synapse(part: syntax.Node, scope: Scope, known: Definitions, what: str) -> Expr:
    value = at_time_zero(known.formula(part, scope, PLAIN, what).value, part.span, what)
    for variable in variables_in(value):
        if variable.block == scope.namespace.name and variable.kind is not Kind.PARAMETER:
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
    parameters = () if kind.argument is Argument.NONE else (kind.argument_name,)
    given = bind_arguments(
        node, (*parameters, "unique") if kind.takes_unique else parameters, 0 if kind.argument is Argument.EDGES else 1
    )
    where = _before_the_synapse(clause.line.where, scope, known, "a `where` condition") if clause.line.where else None
    if kind.argument is Argument.NONE:
        return Rule(span, kind, where=where)
    if kind.argument is Argument.EDGES:
        return Rule(span, kind, where=where, edges=_edges(given.get(kind.argument_name), node, scope, known))
    amount, unique = _amount(kind, given[kind.argument_name], scope, known), given.get("unique")
    if unique and syntax.text_of(unique) not in ("true", "false"):
        raise Mistake(unique.span, "unique is true or false")
    return Rule(span, kind, amount, where, bool(unique and syntax.text_of(unique) == "true"))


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


def _edges(table: syntax.Node | None, rule: syntax.Node, scope: Scope, known: Definitions) -> Table:
    if table is None:
        return Table(rule.span)
    if isinstance(table, syntax.String):
        return Table(table.span, path=table.span.source.folder / table.text)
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
    sources = len(projection.sources.neurons(projection.pre, known.values))
    targets = len(projection.targets.neurons(projection.post, known.values))
    if rule.kind.needs_equal_sizes and sources != targets:
        raise Mistake(rule.span, f"{rule.kind.name} needs as many sources as targets, not {sources} and {targets}")
