"""Checks a population's size and clauses."""

from neurodsl.errors import suggestion
from neurodsl.frontend import clauses, syntax
from neurodsl.frontend.definitions import Definitions, forbid_equation_terms
from neurodsl.frontend.hints.clause_words import reads_as_a_condition
from neurodsl.frontend.inference import PLAIN
from neurodsl.frontend.morphologies import check_morphology, require_morphology
from neurodsl.frontend.scopes import Namespace, Scope, Scoped
from neurodsl.frontend.syntax import Keyword
from neurodsl.ir.builtins import Side
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import ONE
from neurodsl.ir.model import Event, Formula, Population, Table
from neurodsl.ir.variables import Kind, Variable, is_constant
from neurodsl.support import units
from neurodsl.support.diagnostics import Mistake

SPIKES = "spikes"  # the name under which the spike is recorded


def check_population(namespace: Namespace, known: Definitions) -> Population:
    size, width = _shape(namespace, known)
    population = Population(name=namespace.name, span=namespace.span, size=size, width=width)
    given = namespace.body.clauses
    if morphology := given.get(Keyword.MORPHOLOGY):
        with known.report:
            population.morphology = check_morphology(morphology, namespace, known)
    if fires(namespace, known):
        population.events.append(_spike(population, namespace, known))
    if refractory := given.get(Keyword.REFRACTORY):
        with known.report:
            _check_refractory(population, refractory, known)
    for handler in namespace.body.handlers:
        event = population.spike if handler.line.keyword is Keyword.RESET else None
        clauses.add_handler(population, handler, event, Side.OWN, known)
    for line in namespace.body.keyword_lines:
        if line.keyword in (Keyword.RESET, Keyword.REFRACTORY) and not population.spike:
            message = f"`{line.keyword}` follows a spike, but {namespace.name} never spikes"
            known.report.add(Mistake(line.span, message, "add a line such as `threshold: v > -50 mV`"))
    return population


def fires(namespace: Namespace, known: Definitions) -> bool:
    """Whether it has a line that makes it spike, or may have one that could not be read."""
    causes = (Keyword.THRESHOLD, Keyword.SPIKES)
    return any(keyword in namespace.body.clauses for keyword in causes) or known.report.may_be_defined(*causes)


def _spike(population: Population, namespace: Namespace, known: Definitions) -> Event:
    spike = Event(SPIKES, population.name, is_spike=True)
    threshold, times = (namespace.body.clauses.get(keyword) for keyword in (Keyword.THRESHOLD, Keyword.SPIKES))
    if threshold:
        with known.report:
            if place := threshold.line.at:
                require_morphology(population, place, known)
                spike.compartment = clauses.whole_setting("trigger", place, threshold.scope, known, "a compartment")
            spike.condition = _threshold(threshold, known)
    if times:
        with known.report:
            if threshold:
                raise Mistake(times.line.span, "a population fires by `threshold` or by `spikes`, not both")
            spike.given = _spike_times(times, known)
    return spike


def _shape(namespace: Namespace, known: Definitions) -> tuple[Variable, Variable | None]:
    """The number of neurons, and the width if they form a two-dimensional grid."""
    if namespace.header is None:
        return known.setting("size", ONE, namespace.span, namespace), None
    nodes, sides = namespace.header.shape, []
    if nodes[2:] or (nodes[1:] and Keyword.MORPHOLOGY in namespace.body.clauses):
        raise Mistake(nodes[-1].span, "a grid has at most two axes, and no compartments")
    for name, node in zip(("height", "width") if nodes[1:] else ("size",), nodes, strict=True):
        sides.append(clauses.whole_setting(name, node, Scope(namespace), known, "a population's size"))
        if not 1 <= round(known.values[sides[-1]]) <= clauses.MOST_NEURONS:
            message = f"a population has from 1 to {clauses.MOST_NEURONS:,} neurons, not {known.values[sides[-1]]:g}"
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
    if reads_as_a_condition(clause.line.value) and known.units.settle(known.units.time) == units.TIME:
        hint = "give its length, as in `refractory: 2 ms`"
        raise Mistake(clause.line.value.span, "a refractory period is a time, and this is a condition", hint)
    period = known.formula(clause.line.value, clause.scope, known.units.time, "a refractory period").value
    if is_constant(period) and not evaluate(period, known.values) >= 0:
        raise Mistake(clause.line.value.span, "a refractory period cannot be negative")
    population.refractory = Formula(period, clause.line.span)
    for name in clause.line.held:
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
    if isinstance(node, syntax.String):
        return Table(node.span, path=node.span.source.folder / node.text)
    if isinstance(node, syntax.Call) and node.text == "input" and not node.children:
        return Table(node.span)
    if not isinstance(node, syntax.ListOf):
        hint = 'write spikes: [10 ms, 25 ms], spikes: "input.csv", or spikes: input() to feed them from Python'
        raise Mistake(node.span, "expected a list of times or a file", hint)
    times = [known.constant(time, clause.scope, known.units.time, "a spike time") for time in node.children]
    return Table(node.span, columns={"t": times})
