"""Checks a projection's rule, delay, handlers and sums."""

from neurodsl.errors import suggestion
from neurodsl.frontend import clauses, syntax
from neurodsl.frontend.definitions import Definitions, at_time_zero
from neurodsl.frontend.inference import PLAIN, unknown
from neurodsl.frontend.morphologies import require_morphology
from neurodsl.frontend.populations import fires
from neurodsl.frontend.resolver import bind_arguments
from neurodsl.frontend.scopes import Namespace, Scope, Scoped
from neurodsl.ir.expressions import ZERO, Expr, walk
from neurodsl.ir.functions import evaluate
from neurodsl.ir.model import Assignment, Formula, Population, Projection, Rule, Table, is_constant
from neurodsl.support.diagnostics import AlreadyReported, Mistake

# Each rule's arguments, and the sides whose values its number may use.
_RULES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "all": ((), ()),
    "one_to_one": ((), ()),
    "probability": (("p",), ("pre", "post")),
    "indegree": (("k", "unique"), ("post",)),
    "outdegree": (("k", "unique"), ("pre",)),
    "total": (("n", "unique"), ()),
    "edges": (("table",), ()),
}


def check_projection(namespace: Namespace, populations: dict[str, Population], known: Definitions) -> Projection:
    assert namespace.header is not None
    if any(end.name not in populations for end in namespace.ends.values()):
        raise AlreadyReported
    pre, post = (populations[namespace.ends[side].name] for side in ("pre", "post"))
    source, target = namespace.header.ends
    scope, given = Scope(namespace), namespace.body.clauses
    projection = Projection(
        name=namespace.name,
        span=namespace.span,
        pre=pre,
        post=post,
        sources=clauses.check_selection(source.index, pre, scope, known, "sources"),
        targets=clauses.check_selection(target.index, post, scope, known, "targets"),
        rule=Rule(namespace.span, "all"),
        delay=Formula(ZERO, namespace.span),
    )
    if "connect" in given:
        with known.report:
            projection.rule = _rule(given["connect"], known)
            _check_sizes(projection, known)
    elif not known.report.doubtful_names & {"connect", "*"}:
        hint = "add a line such as `connect: all` or `connect: probability(0.1)`"
        known.report.add(Mistake(namespace.span, f"{namespace.name} does not say how to connect", hint))
    if "delay" in given:
        with known.report:
            projection.delay = _delay(given["delay"], known)
    if "at" in given:
        with known.report:
            require_morphology(post, given["at"].line.value, known)
            site = _before_the_synapse(given["at"].line.value, given["at"].scope, known, "a compartment")
            projection.site = Formula(site, given["at"].line.span)
    if is_constant(projection.delay.value):
        projection.common_delay = known.setting("delay", projection.delay.value, projection.delay.span, namespace)
    clauses.check_handlers(projection, namespace, known)
    for handler in namespace.body.handlers:
        end = namespace.ends[handler.line.keyword.removeprefix("on ")]
        if not fires(end, known):
            hint = f"give {end.name} a `threshold` or `spikes`"
            known.report.add(Mistake(handler.line.span, f"this waits for a spike, but {end.name} never spikes", hint))
    for addition in (addition for addition in namespace.body.additions if addition in known.sums):
        with known.report:
            line, total = addition.line, known.sums[addition]
            term = known.formula(line.value, addition.scope, unknown(total), f"what is added to {line.name.span.text}")
            projection.sums.append(Assignment(total.at("post"), term.value, line.span))
    return projection


def _delay(clause: Scoped[syntax.Clause], known: Definitions) -> Formula:
    node = clause.line.value
    delay = at_time_zero(known.formula(node, clause.scope, known.units.time, "a delay").value, node.span, "a delay")
    if is_constant(delay) and not evaluate(delay, known.values) >= 0:
        raise Mistake(node.span, "a delay cannot be negative")
    return Formula(delay, clause.line.span)


def _before_the_synapse(part: syntax.Node, scope: Scope, known: Definitions, what: str) -> Expr:
    value = at_time_zero(known.formula(part, scope, PLAIN, what).value, part.span, what)
    for leaf in walk(value):
        if leaf.op == "variable" and leaf.data[0].block == scope.namespace.name and not is_constant(leaf):
            raise Mistake(part.span, f"{what} cannot use {leaf.data[0].name}: the synapse does not exist yet")
    return value


def _rule(clause: Scoped[syntax.Clause], known: Definitions) -> Rule:
    node, scope, span = clause.line.value, clause.scope, clause.line.span
    if node.op not in ("name", "call") or node.text not in _RULES:
        hint = suggestion(node.text, _RULES) or f"the rules are {', '.join(_RULES)}"
        raise Mistake(node.span, f"there is no rule called {node.text or node.span.short}", hint)
    parameters, sides = _RULES[node.text]
    given = bind_arguments(node, parameters, 0 if node.text == "edges" else 1)

    where = (
        _before_the_synapse(clause.line.extra[0], scope, known, "a `where` condition") if clause.line.extra else None
    )
    if node.text == "edges":
        return Rule(span, node.text, where=where, edges=_edges(given.get("table"), node, scope, known))
    if not parameters:
        return Rule(span, node.text, where=where)
    part = given[parameters[0]]
    amount = _before_the_synapse(part, scope, known, f"the {parameters[0]} of {node.text}")
    for leaf in walk(amount):
        if leaf.op in ("variable", "builtin") and leaf.data[1] not in ("", *sides):
            hint = f"it may use {sides[0]}. values; `where` may use both" if sides else "`where` may use both sides"
            raise Mistake(part.span, f"the count of {node.text} cannot depend on {leaf.data[1]}. values", hint)
    if is_constant(amount):
        value = evaluate(amount, known.values)
        if node.text == "probability" and not 0 <= value <= 1:
            raise Mistake(part.span, f"a probability lies between 0 and 1, not at {value:g}")
        if node.text != "probability" and not (clauses.is_whole(value) and value > -0.5):
            raise Mistake(part.span, f"a count must be a whole number from 0 up, not {value:.12g}", "use round(…)")
    unique = given.get("unique")
    if unique and unique.text not in ("true", "false"):
        raise Mistake(unique.span, "unique is true or false")
    return Rule(span, node.text, amount, where, bool(unique and unique.text == "true"))


def _edges(table: syntax.Node | None, call: syntax.Node, scope: Scope, known: Definitions) -> Table:
    if table is None:
        return Table(call.span)
    if table.op == "string":
        return Table(table.span, path=table.span.source.folder / table.text)
    for pair in table.args if table.op == "list" else (table,):
        if pair.op not in ("tuple", "list") or len(pair.args) != len(("pre", "post")) or table.op != "list":
            raise Mistake(
                pair.span,
                "expected pairs (pre, post) or a file",
                'write edges([(0, 1), (1, 0)]) or edges("file.csv")',
            )
    columns = {
        side: [known.constant(pair.args[column], scope, PLAIN, "an index") for pair in table.args]
        for column, side in enumerate(("pre", "post"))
    }
    return Table(table.span, columns=columns)


def _check_sizes(projection: Projection, known: Definitions) -> None:
    sources = clauses.count_selected(projection.sources, projection.pre, known.values)
    targets = clauses.count_selected(projection.targets, projection.post, known.values)
    if projection.rule.name == "one_to_one" and sources != targets:
        raise Mistake(projection.rule.span, f"one_to_one needs as many sources as targets, not {sources} and {targets}")
