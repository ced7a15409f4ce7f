"""Clauses, projections and sums that do nothing."""

from collections.abc import Iterator

from neurodsl.frontend import syntax
from neurodsl.frontend.hints.clause_words import is_condition
from neurodsl.frontend.scopes import Namespace, Scoped
from neurodsl.frontend.syntax import Keyword
from neurodsl.frontend.warnings.liveness import Liveness
from neurodsl.frontend.warnings.subject import Subject, amount
from neurodsl.ir.builtins import Side
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import Expr
from neurodsl.ir.graph import find
from neurodsl.ir.model import Population, Projection
from neurodsl.ir.updates import Axial
from neurodsl.ir.variables import Delayed, Reference, Variable
from neurodsl.support.diagnostics import Mistake

_SECOND = 1000  # ms. A shorter delay may be meant for a longer run than the file's.


def clauses(subject: Subject, liveness: Liveness) -> Iterator[Mistake]:
    recorded = {recorder.block for recorder in subject.model.recorders}
    blocks = subject.model.blocks
    changed = {
        s.target.variable for b in blocks for h in b.handlers if h.keyword != Keyword.RESET for s in h.statements
    }
    for block in blocks:
        namespace = subject.blocks[block.name]
        yield from _method(block, namespace)
        yield from _repeated_uses(subject, namespace)
        if isinstance(block, Population):
            yield from _refractory(subject, block, namespace, changed)
            yield from _morphology(subject, block, namespace)
        else:
            yield from _delay(subject, block, namespace)
            yield from _sums(subject, liveness, block, namespace)
            if not block.statements and not block.sums and block not in recorded:
                hint = "add a line such as `on pre: post.v += w` for spikes, or `post.I += w * pre.r` for a sum"
                name = namespace.header.name.span if namespace.header else block.span
                yield Mistake(name, f"{block.name} does nothing: it has no `on pre`, no `on post` and no sum", hint)
    yield from _records(subject)
    yield from _unheard_events(subject)


def _own_clause(namespace: Namespace, keyword: Keyword) -> syntax.Clause | None:
    """A used model may serve other blocks, in which its line has an effect."""
    clause = namespace.body.clauses.get(keyword)
    return clause.line if clause and not clause.scope.parent else None


def _method(block: Population | Projection, namespace: Namespace) -> Iterator[Mistake]:
    clause = _own_clause(namespace, Keyword.METHOD)
    if clause and not block.integrated:
        message = f"this method has no effect, because {block.name} has no differential equation"
        yield Mistake(clause.span, message, "move the line to the block that has the equations, or remove it")
    elif clause and not block.system.states and syntax.text_of(clause.value) != "exact":
        message = "this method has no effect, because linear synaptic equations are always solved exactly"
        yield Mistake(clause.span, message, "remove the line")


def _repeated_uses(subject: Subject, namespace: Namespace) -> Iterator[Mistake]:
    seen = set()
    lines: list[Scoped[syntax.Addition | syntax.Handler]] = [*namespace.body.additions, *namespace.body.handlers]
    for scoped in lines:
        key = (scoped.line, scoped.scope.prefix, *scoped.scope.aliases.items())
        is_own_terms = isinstance(scoped.line, syntax.Handler) or any(
            isinstance(node, syntax.Name) for node in scoped.line.value.walk()
        )
        if key in seen and is_own_terms and (place := subject.use_of(scoped.scope)):
            message = f"this block already has the line `{scoped.line.span.short}`, which now acts twice"
            yield Mistake(place, message, "for a second copy with its own states, write `use Name as other`")
        seen.add(key)


def _refractory(
    subject: Subject, population: Population, namespace: Namespace, changed: set[Variable]
) -> Iterator[Mistake]:
    clause = namespace.body.clauses.get(Keyword.REFRACTORY)
    if clause is None or population.refractory is None:
        return
    if population.refractory_while:
        if subject.constant(population.refractory_while.value) is not None:
            message = "this condition reads nothing that changes, so the period ends at once or never"
            yield Mistake(clause.line.value.span, message, "for a fixed length, leave out `while`")
    elif is_condition(clause.line.value):
        message = "a refractory period is a time, so this condition gives a period of 0 or 1"
        hint = f"write `refractory: while {clause.line.value.span.short}`, or give its length"
        yield Mistake(clause.line.value.span, message, hint)
    else:
        yield from _below_a_step(subject, clause, population.refractory.value)
    for name, state in zip(clause.line.held, population.held, strict=True):
        if state.derivative is None and state not in changed:
            message = f"holding {name.span.text} has no effect, because only the reset could change it"
            yield Mistake(name.span, message, "hold a state that has an equation, or remove it from the list")


def _below_a_step(subject: Subject, clause: Scoped[syntax.Clause], time: Expr) -> Iterator[Mistake]:
    value, dimension = subject.constant(time), subject.model.dt.dimension
    if value and 0 < value < subject.dt / 2:
        message = f"{amount(value, dimension)} has no effect: it goes to the nearest whole step, which is 0"
        hint = f"check its unit, or make dt at most {amount(value, dimension)}"
        place = subject.blame(clause.line.span, clause.scope, time)
        if subject.is_own(clause.line.span) or place != subject.use_of(clause.scope):  # a default is no slip
            yield Mistake(place, message, hint)


def _morphology(subject: Subject, population: Population, namespace: Namespace) -> Iterator[Mistake]:
    shape, states = population.morphology, population.integrated
    if shape is None or not states or find(Axial, *(state.rate for state in states)):
        return
    counts = [evaluate(count, subject.model.values) for count in shape.arguments.get("compartments", ())]
    if shape.path or len(shape.arguments.get("parent", ())) > 1 or sum(counts) > 1:
        clause = namespace.body.clauses[Keyword.MORPHOLOGY]
        hint = "add a term such as `axial(v, 100 ohm*cm)` to the equation of the voltage"
        yield Mistake(subject.blame(shape.span, clause.scope), "no current flows between these compartments", hint)


def _delay(subject: Subject, projection: Projection, namespace: Namespace) -> Iterator[Mistake]:
    clause = namespace.body.clauses.get(Keyword.DELAY)
    if clause is None:
        return
    waiting = [handler for handler in projection.handlers if handler.side is Side.PRE]
    if projection.delays_sums:
        yield from _undelayed_equations(subject, projection, clause)
        yield from _below_a_step(subject, clause, projection.delay.value)
    elif any(not handler.delay for handler in waiting):
        yield from _below_a_step(subject, clause, projection.delay.value)
        duration, delay = subject.model.duration, subject.constant(projection.delay.value) or 0
        if duration and delay >= max(subject.model.values[duration], _SECOND):
            message = "this delay is longer than the run, so no spike arrives"
            yield Mistake(subject.blame(clause.line.span, clause.scope), message, "check its unit")
    elif subject.constant(projection.delay.value) != 0:
        hint = "add the `on pre:` that it is for, or remove the line"
        reason = "each `on pre` has a delay of its own" if waiting else f"{projection.name} has no `on pre`"
        message, hint = f"this delay has no effect, because {reason}", "remove the line" if waiting else hint
        yield Mistake(subject.blame(clause.line.span, clause.scope), message, hint)


def _undelayed_equations(subject: Subject, projection: Projection, clause: Scoped[syntax.Clause]) -> Iterator[Mistake]:
    place = subject.blame(clause.line.span, clause.scope)
    for state in projection.integrated:
        for read in (node for node in find(Reference, state.rate) if node.side is Side.PRE and node.variable.changes):
            message = f"this delays only the `pre.` values of sums, and not those in the equation of {state.name}"
            yield Mistake(
                place,
                message,
                f"in that equation, write delayed(pre.{read.variable.name}, {clause.line.value.span.short})",
            )
    if not find(Delayed, *(term.value for term in projection.sums)):
        yield Mistake(
            place,
            f"this delay has no effect, because no sum of {projection.name} reads a `pre.` value",
            "remove the line",
        )


def _sums(subject: Subject, liveness: Liveness, projection: Projection, namespace: Namespace) -> Iterator[Mistake]:
    """A population with neither equations nor spikes may be there to hold the sum for Python."""
    if not projection.post.integrated and not projection.post.events:
        return
    for addition in namespace.body.additions:
        target = subject.known.resolver.declaration(addition.line.name.text, addition.scope)
        if addition in subject.known.sums and target and target not in liveness.running:
            name, post = target.span.text, projection.post.name
            message = f"this sum has no effect, because no equation of {post} reads {name}"
            hint = f"use {name} in an equation of {post}, or record it"
            yield Mistake(subject.blame(addition.line.span, addition.scope), message, hint)


def _unheard_events(subject: Subject) -> Iterator[Mistake]:
    model = subject.model
    heard = {handler.event for block in model.blocks for handler in block.handlers} | {r.event for r in model.recorders}
    for event in (event for population in model.populations for event in population.events):
        if event.condition and not event.is_spike and event not in heard:
            hint = f"add a line `on {event.name}: …`, or `record {event.population}.{event.name}`"
            yield Mistake(event.condition.span, f"the event {event.name} has no effect: nothing waits for it", hint)


def _records(subject: Subject) -> Iterator[Mistake]:
    recorders = {recorder.span: recorder for recorder in subject.model.recorders}
    for namespace in subject.namespaces:
        for line in (scoped.line for scoped in namespace.body.records):
            found = [recorders[target.name.span] for target in line.targets if target.name.span in recorders]
            option = line.every or line.at or line.on
            if option and all(recorder.variable is None for recorder in found):
                hint = "remove it; `threshold at 3: …` chooses where a cell spikes" if line.at else "remove it"
                yield Mistake(option.span, "this has no effect on a recording of spikes", hint)
            for recorder in found:
                block = recorder.block
                if isinstance(block, Population) and not block.selected(recorder.selection, subject.model.values):
                    hint = "a slice runs from its start up to, but not including, its end"
                    yield Mistake(recorder.span, "this selects no neuron, so nothing is recorded", hint)
