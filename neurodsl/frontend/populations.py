"""Checks a population's size and clauses."""

from neurodsl.errors import suggestion
from neurodsl.frontend import clauses, syntax
from neurodsl.frontend.definitions import Definitions, forbid_equation_terms
from neurodsl.frontend.inference import PLAIN
from neurodsl.frontend.morphologies import check_morphology, require_morphology
from neurodsl.frontend.scopes import Namespace, Scope, Scoped
from neurodsl.ir.expressions import ONE
from neurodsl.ir.functions import evaluate
from neurodsl.ir.model import Formula, Kind, Population, Table, Variable, is_constant
from neurodsl.support.diagnostics import Mistake


def check_population(namespace: Namespace, known: Definitions) -> Population:
    size, width = _shape(namespace, known)
    population = Population(name=namespace.name, span=namespace.span, size=size, width=width)
    given = namespace.body.clauses
    if "morphology" in given:
        with known.report:
            population.morphology = check_morphology(given["morphology"], namespace, known)
    if "threshold" in given:
        with known.report:
            for place in given["threshold"].line.extra:
                require_morphology(population, place, known)
                population.trigger = clauses.whole_setting(
                    "trigger", place, given["threshold"].scope, known, "a compartment"
                )
            population.threshold = _threshold(given["threshold"], known)
    if "spikes" in given:
        with known.report:
            if "threshold" in given:
                raise Mistake(given["spikes"].line.span, "a population fires by `threshold` or by `spikes`, not both")
            population.spikes = _spike_times(given["spikes"], known)
    if "refractory" in given:
        with known.report:
            _check_refractory(population, given["refractory"], known)
    clauses.check_handlers(population, namespace, known)
    if not fires(namespace, known):
        for line in namespace.body.keyword_lines:
            if line.keyword in ("reset", "refractory"):
                message = f"`{line.keyword}` follows a spike, but {namespace.name} never spikes"
                known.report.add(Mistake(line.span, message, "add a line such as `threshold: v > -50 mV`"))
    return population


def fires(namespace: Namespace, known: Definitions) -> bool:
    return bool({"threshold", "spikes", "*"} & {*namespace.body.clauses, *known.report.doubtful_names})


def _shape(namespace: Namespace, known: Definitions) -> tuple[Variable, Variable | None]:
    """The number of neurons, and the width if they form a two-dimensional grid."""
    if namespace.header is None:
        return known.setting("size", ONE, namespace.span, namespace), None
    nodes, sides = namespace.header.shape, []
    if nodes[2:] or (nodes[1:] and "morphology" in namespace.body.clauses):
        raise Mistake(nodes[-1].span, "a grid has at most two axes, and no compartments")
    for name, node in zip(("height", "width") if nodes[1:] else ("size",), nodes, strict=True):
        sides.append(clauses.whole_setting(name, node, Scope(namespace), known, "a population's size"))
        if not 1 <= round(known.values[sides[-1].at()]) <= clauses.MOST_NEURONS:
            message = (
                f"a population has from 1 to {clauses.MOST_NEURONS:,} neurons, not {known.values[sides[-1].at()]:g}"
            )
            raise Mistake(node.span, message)
    if nodes[1:]:
        return known.setting("size", sides[0].at() * sides[1].at(), namespace.span, namespace), sides[1]
    return sides[0], None


def _threshold(clause: Scoped[syntax.Clause], known: Definitions) -> Formula:
    node = clause.line.value
    term, condition = known.term(node, clause.scope)
    if is_constant(condition) and evaluate(condition, known.values) not in (0, 1):
        raise Mistake(node.span, "a threshold is a condition, not a level", f"write v > {node.span.short}")
    known.units.require(term, PLAIN, "a threshold")
    forbid_equation_terms(condition, node.span)
    return Formula(condition, clause.line.span)


def _check_refractory(population: Population, clause: Scoped[syntax.Clause], known: Definitions) -> None:
    period = known.formula(clause.line.value, clause.scope, known.units.time, "a refractory period").value
    if is_constant(period) and not evaluate(period, known.values) >= 0:
        raise Mistake(clause.line.value.span, "a refractory period cannot be negative")
    population.refractory = Formula(period, clause.line.span)
    for name in clause.line.extra:
        state, _ = known.target(name, clause.scope)
        if state.kind != Kind.STATE or state.block != population.name:
            states = [v.name for v in clause.scope.namespace.variables if v.kind == Kind.STATE]
            raise Mistake(
                name.span,
                f"only a state can be held, and {name.span.text} is none",
                suggestion(name.text, states),
            )
        population.held.append(state)


def _spike_times(clause: Scoped[syntax.Clause], known: Definitions) -> Table:
    node = clause.line.value
    if node.op == "string":
        return Table(node.span, path=node.span.source.folder / node.text)
    if node.op == "call" and node.text == "input" and not node.args:
        return Table(node.span)
    if node.op != "list":
        hint = 'write spikes: [10 ms, 25 ms], spikes: "input.csv", or spikes: input() to feed them from Python'
        raise Mistake(node.span, "expected a list of times or a file", hint)
    times = [known.constant(time, clause.scope, known.units.time, "a spike time") for time in node.args]
    return Table(node.span, columns={"t": times})
