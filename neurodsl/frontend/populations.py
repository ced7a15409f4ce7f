"""Checks a population's size and clauses."""

import math

from neurodsl.errors import suggestion
from neurodsl.frontend import clauses, syntax, terms
from neurodsl.frontend.arguments import bind_arguments
from neurodsl.frontend.data_files import names_of, path_argument
from neurodsl.frontend.definitions import Definitions
from neurodsl.frontend.hints.clause_words import reads_as_a_condition
from neurodsl.frontend.implied import forbid_draws, forbid_equation_terms
from neurodsl.frontend.inference import PLAIN, unknown
from neurodsl.frontend.morphologies import check_morphology, require_morphology
from neurodsl.frontend.scopes import RESERVED, Namespace, Scope, Scoped
from neurodsl.frontend.syntax import Keyword
from neurodsl.ir.builtins import Side
from neurodsl.ir.conditions import less
from neurodsl.ir.draws import Uniform
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import ONE, And, number
from neurodsl.ir.model import Event, Formula, Population, Table, TableFile
from neurodsl.ir.variables import Kind, Variable, changes_in_time, is_constant
from neurodsl.support import units
from neurodsl.support.diagnostics import AlreadyReported, Mistake

SPIKES = "spikes"  # the name under which the spike is recorded


def check_population(namespace: Namespace, known: Definitions) -> Population:
    size, width = _shape(namespace, known)
    population = Population(name=namespace.name, span=namespace.span, size=size, width=width, names=namespace.names)
    given = namespace.body.clauses
    if morphology := given.get(Keyword.MORPHOLOGY):
        with known.report:
            population.morphology = check_morphology(morphology, namespace, known)
    if fires(namespace, known):
        population.events.append(_spike(population, namespace, known))
    for name, clause in namespace.body.events.items():
        population.events.append(event := Event(name, population.name, len(population.events)))
        with known.report:
            _check_event_name(clause, name)
            _check_test(event, population, clause, known)
    if position := given.get(Keyword.POSITION):
        with known.report:
            _check_space(position.line, namespace, known)
    if refractory := given.get(Keyword.REFRACTORY):
        with known.report:
            _check_refractory(population, refractory, known)
    for handler in namespace.body.handlers:
        with known.report:
            cause = population.spike if handler.line.keyword is Keyword.RESET else None
            if named := handler.line.event:
                cause = clauses.find_event(population, named, handler.scope.event_name(named.text), known)
            clauses.add_handler(population, handler, cause, Side.OWN, known)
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
            _check_test(spike, population, threshold, known)
    if times:
        with known.report:
            if threshold:
                raise Mistake(times.line.span, "a population fires by `threshold` or by `spikes`, not both")
            if isinstance(call := times.line.value, syntax.Call) and call.text == "poisson":
                spike.rate, spike.stream = _poisson_rate(call, times.scope, known), namespace.streams
                namespace.streams += 1
            else:
                spike.given = _spike_times(times, known)
    return spike


def _poisson_rate(call: syntax.Call, scope: Scope, known: Definitions) -> Formula:
    node = bind_arguments(call, ("rate",), 1)["rate"]
    rate = known.formula(node, scope, known.units.time**-1, "the rate of a Poisson source").value
    forbid_draws(rate, node.span, "this rate")
    if is_constant(rate) and not 0 <= (chance := evaluate(rate * known.dt.at(), known.values)) <= 1 + 1e-9:
        hint = "a neuron spikes at most once in a step; take a smaller dt, or more neurons"
        raise Mistake(
            node.span, f"this rate means {chance:g} spikes in a step, and must mean 0 to 1", hint * (chance > 1)
        )
    return Formula(rate, call.span)


def draw_changing_rate_in_each_step(population: Population, dt: Variable) -> None:
    """The time to the next spike can be drawn ahead only while the rate stands still."""
    if (spike := population.spike) and spike.rate and changes_in_time(spike.rate.value):
        spike.condition = Formula(less(Uniform(spike.stream), spike.rate.value * dt.at()), spike.rate.span)
        spike.rate = None


def _check_event_name(clause: Scoped[syntax.Clause], name: str) -> None:
    typed = clause.line.name
    assert typed is not None
    if typed.text in (*RESERVED, "step", "spike", SPIKES) or "." in typed.text:
        hint = "the spike is written `threshold: …`" if typed.text.startswith("spike") else "choose another name"
        raise Mistake(typed.span, f"an event cannot be called {typed.text}", hint)
    if rival := clause.scope.namespace.body.declarations.get(name):
        raise Mistake(
            typed.span, f"{typed.span.text} is defined twice", f"line {rival.span.line} defines it as a value"
        )


def _check_space(line: syntax.Clause, namespace: Namespace, known: Definitions) -> None:
    def count(node: syntax.Node) -> int:
        return len(node.children) if isinstance(node, syntax.TupleOf | syntax.ListOf) else 1

    if not 1 <= count(line.value) <= 3:
        raise Mistake(line.value.span, f"a position has one to three coordinates, not {count(line.value)}")
    if line.wrap and count(line.wrap) != count(line.value):
        raise Mistake(line.wrap.span, f"`wrap` needs a length for each of the {count(line.value)} coordinates")
    if not known.failed.isdisjoint([*namespace.coordinates, *namespace.periods]):
        raise AlreadyReported
    for variable in (*namespace.coordinates, *namespace.periods):
        term = terms.Use(variable.span, variable)
        known.units.require(term, unknown(namespace.coordinates[0]), "like the first coordinate, this")
    for period in namespace.periods:
        if not 0 < known.values.get(period, 0) < math.inf:
            raise Mistake(period.span, "the length after which an axis wraps around must be a positive constant")


def _shape(namespace: Namespace, known: Definitions) -> tuple[Variable, Variable | None]:
    """The number of neurons, and the width if they form a two-dimensional grid."""
    if namespace.header is None:
        return known.setting("size", ONE, namespace.span, namespace), None
    if listed := names_of(namespace):
        return known.setting("size", number(len(listed.names)), namespace.span, namespace), None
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


def _check_test(event: Event, population: Population, clause: Scoped[syntax.Clause], known: Definitions) -> None:
    node, what = clause.line.value, "a threshold" if event.is_spike else "an event"
    if place := clause.line.at:
        require_morphology(population, place, known)
        event.compartment = clauses.whole_setting("trigger", place, clause.scope, known, "a compartment")
    term, condition = known.term(node, clause.scope, is_test=True)
    if is_constant(condition) and evaluate(condition, known.values) not in (0, 1):
        raise Mistake(node.span, f"{what} is a condition, not a level", f"write v > {node.span.short}")
    known.units.require(term, PLAIN, what)
    forbid_equation_terms(condition, node.span)
    presence = clause.scope.presence
    event.condition = Formula(And(presence.at(), condition) if presence else condition, clause.line.span)


def _check_refractory(population: Population, clause: Scoped[syntax.Clause], known: Definitions) -> None:
    node = clause.line.value
    if clause.line.is_while:
        condition = known.formula(node, clause.scope, PLAIN, "the condition after `while`").value
        population.refractory_while, period = Formula(condition, clause.line.span), number(math.inf)
    elif reads_as_a_condition(node) and known.units.settle(known.units.time) == units.TIME:
        hint = f"write `refractory: while {syntax.text_of(node) or node.span.short}`, or give its length"
        raise Mistake(node.span, "a refractory period is a time, and this is a condition", hint)
    else:
        period = known.formula(node, clause.scope, known.units.time, "a refractory period").value
    if is_constant(period) and not evaluate(period, known.values) >= 0:
        raise Mistake(node.span, "a refractory period cannot be negative")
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
        return Table(node.span, TableFile(path_argument(node, "")))
    if isinstance(node, syntax.Call) and node.text == "file":
        given = bind_arguments(node, ("file", "t", "i", "first", "unit"), 1)
        example = 'file("spikes.dat", t = "time_ms", i = "sender")'
        return Table(given["file"].span, clauses.table_file(given.pop("file"), given, example, clause.scope, known))
    if isinstance(node, syntax.Call) and node.text == "input" and not node.children:
        return Table(node.span)
    if not isinstance(node, syntax.ListOf):
        hint = (
            'write spikes: [10 ms, 25 ms], spikes: "input.csv", spikes: poisson(10 Hz), or spikes: input() for Python'
        )
        raise Mistake(node.span, "expected a list of times or a file", hint)
    times = [known.constant(time, clause.scope, known.units.time, "a spike time") for time in node.children]
    return Table(node.span, columns={"t": times})
