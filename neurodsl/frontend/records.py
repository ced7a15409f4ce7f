"""Checks `record` lines, and adds what is recorded by default."""

import dataclasses
import math
import re

from neurodsl.errors import suggestion
from neurodsl.frontend import clauses, syntax, terms
from neurodsl.frontend.definitions import Definitions
from neurodsl.frontend.implied import name_of
from neurodsl.frontend.inference import PLAIN, unknown
from neurodsl.frontend.morphologies import compartment_list, require_morphology
from neurodsl.frontend.populations import SPIKES, fires
from neurodsl.frontend.scopes import Namespace, Scope, Scoped
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import ZERO, Expr
from neurodsl.ir.model import Event, Population, Projection, Recorder
from neurodsl.ir.variables import Kind, Selection, Variable, variables_in
from neurodsl.support import limits
from neurodsl.support.diagnostics import AlreadyReported, Mistake
from neurodsl.support.source import Span
from neurodsl.support.spelling import canonical_name, is_key, plain, stored_key

_STORED_PARTS = ("t", "i", "x", "y", "site", "synapse", "values", "name")


def check_records(
    top: Namespace,
    namespaces: dict[str, Namespace],
    blocks: dict[str, Population | Projection],
    known: Definitions,
    adds_usual: bool,
) -> list[Recorder]:
    recorders: dict[str, Recorder] = {}
    lines = [line for namespace in dict.fromkeys([top, *namespaces.values()]) for line in namespace.body.records]
    for scoped in lines:
        for target in scoped.line.targets:
            with known.report:
                recorder = _named(_recorder(target, scoped, namespaces, blocks, known), scoped.line)
                first = recorders.setdefault(stored_key(recorder.name), recorder)
                if first is not recorder:
                    raise Mistake(
                        recorder.span, f"{recorder.name} is recorded twice", f"also on line {first.span.line}"
                    )
    for block in blocks.values() if adds_usual else ():
        is_single_neuron = block.name == top.name
        if isinstance(block, Population) and block.spike and (is_single_neuron or not lines):
            recorders.setdefault(f"{block.name}.{SPIKES}", Recorder(block.span, block, block.spike))
        for state in top.variables if is_single_neuron else ():
            if state.kind == Kind.STATE and not state.is_implied:
                recorders.setdefault(state.path, Recorder(state.span, block, state))
    for key, recorder in recorders.items():
        stem, _, part = key.rpartition(".")
        if stem in recorders and part in _STORED_PARTS and (recorder.key or recorders[stem].key):
            raise Mistake(recorder.span, f"in a file, {key} would be a part of {stem}", "record it under another name")
    return list(recorders.values())


def _named(recorder: Recorder, line: syntax.Record) -> Recorder:
    if line.key is None:
        return recorder
    if len(line.targets) > 1:
        raise Mistake(line.key.span, "`as` names one recording", "give each a `record` line of its own")
    if not isinstance(line.key, syntax.String) or not is_key(line.key.text):
        rule = f"has up to {limits.KEY_CHARACTERS} letters, digits and any of - . : / [ ] after the first"
        raise Mistake(line.key.span, f"a recording's name {rule}")
    return dataclasses.replace(recorder, key=line.key.text)


def whole_steps(value: float, span: Span, what: str, known: Definitions) -> None:
    steps = value / known.values[known.dt]
    if not clauses.is_whole(steps):
        raise Mistake(span, f"{what} must be a whole number of steps, not {steps:.12g}", "change it or dt")


def _recorder(
    target: syntax.Selection,
    scoped: Scoped[syntax.Record],
    namespaces: dict[str, Namespace],
    blocks: dict[str, Population | Projection],
    known: Definitions,
) -> Recorder:
    line, span, scope = scoped.line, target.name.span, scoped.scope
    whole = _of_the_whole_model(target, scope, namespaces, known)
    namespace, subject = (whole[0], whole[1]) if whole else _find(target.name, scope, namespaces, known)
    if namespace.name not in blocks or subject in known.failed:
        raise AlreadyReported
    block = blocks[namespace.name]
    if isinstance(subject, str):
        return _chosen(Recorder(span, block, _event(block, subject, line, span)), target.index, scope, known)
    if subject.kind is Kind.TABLE:
        raise Mistake(span, f"{subject.span.text} is a constant table, so there is nothing to record")
    recorder = Recorder(span, block, subject, every=_interval(line, scope, known))
    if whole:
        if option := line.at or line.on or target.index:
            raise Mistake(option.span, f"{whole[2]} is one number, which is recorded at intervals")
        first = Selection(known.setting("first", ZERO, span, namespace), single=True)
        return dataclasses.replace(recorder, selection=first, key=whole[2])
    if subject.kind is Kind.PARAMETER:  # a recorder needs a value for each member
        shown = known.implied.add(namespace, f"recorded_{subject.name}", Kind.EXPRESSION, span, subject.at())
        known.units.agree(unknown(shown), unknown(subject))
        recorder = dataclasses.replace(recorder, subject=shown, key=recorder.name)
    if line.at:
        recorder = _at_sites(recorder, line.at, scope, known)
    if line.on:
        recorder = _on_event(recorder, line.on, known)
    return _chosen(recorder, target.index, scope, known)


def _event(block: Population | Projection, name: str, line: syntax.Record, span: Span) -> Event:
    event = next((e for e in block.events if e.name == name), None) if isinstance(block, Population) else None
    if event is None:
        raise Mistake(span, f"{block.name} never spikes", "a population needs a `threshold` or `spikes` for that")
    if line.every and len(line.targets) == 1:
        raise Mistake(line.every.span, "spikes are recorded as they come, not at intervals")
    return event


def _interval(line: syntax.Record, scope: Scope, known: Definitions) -> Variable | None:
    if line.every is None:
        return None
    interval = known.constant(line.every, scope, known.units.time, "a recording interval")
    every = known.setting("interval", interval, line.every.span, scope.namespace)
    if not known.values[every] > 0:
        raise Mistake(line.every.span, "a recording interval must be positive")
    whole_steps(known.values[every], line.every.span, "a recording interval", known)
    return every


def _at_sites(recorder: Recorder, node: syntax.Node, scope: Scope, known: Definitions) -> Recorder:
    if not isinstance(recorder.block, Population):
        raise Mistake(node.span, "a synapse has no compartments")
    if syntax.text_of(node) == "all" and scope.find("all") is None:
        require_morphology(recorder.block, node, known)
        return dataclasses.replace(recorder, at_all_sites=True)
    return dataclasses.replace(recorder, sites=tuple(compartment_list(node, recorder.block, scope, known)))


def _on_event(recorder: Recorder, node: syntax.Node, known: Definitions) -> Recorder:
    block = recorder.block
    if not isinstance(node, syntax.Name) or not isinstance(block, Population):
        raise Mistake(node.span, "a neuron's value is recorded at one of its events", "write `record cells.v on spike`")
    if recorder.every or recorder.at_all_sites or recorder.sites[1:]:
        what = "at an interval" if recorder.every else "in several compartments"
        raise Mistake(node.span, f"a value that is recorded at an event is not recorded {what}")
    if node.text not in ("spike", SPIKES):
        return dataclasses.replace(recorder, on=clauses.find_event(block, node, node.text, known))
    if block.spike is None:
        raise Mistake(node.span, f"{block.name} never spikes", "a population needs a `threshold` or `spikes` for that")
    return dataclasses.replace(recorder, on=block.spike)


def _chosen(recorder: Recorder, index: syntax.Node | None, scope: Scope, known: Definitions) -> Recorder:
    block = recorder.block
    if not isinstance(index, syntax.ListOf):
        return dataclasses.replace(recorder, selection=clauses.check_selection(index, block, scope, known, "recorded"))
    if not index.children:
        raise Mistake(index.span, "this list is empty")
    size = known.values[block.size] if isinstance(block, Population) else math.inf
    members: dict[float, Expr] = {}
    for node in index.children:
        is_name = isinstance(node, syntax.String)
        member = (
            clauses.index_of_name(node, block)
            if isinstance(node, syntax.String)
            else known.constant(node, scope, PLAIN, "an index")
        )
        if not clauses.is_whole(value := evaluate(member, known.values)):
            raise Mistake(node.span, f"an index must be a whole number, not {value:.12g}", "use round(…) or //")
        if not -size <= round(value) < size:
            raise Mistake(
                node.span,
                f"{value:.0f} is outside {block.name}, which has {size:.0f} neurons",
                clauses.hint_for_id(node, block),
            )
        if (place := round(value) % size if math.isfinite(size) else round(value)) in members:
            raise Mistake(node.span, f"{node.span.short if is_name else round(value)} is in this list twice")
        members[place] = member
    return dataclasses.replace(recorder, members=tuple(members.values()))


def _of_the_whole_model(
    target: syntax.Selection, scope: Scope, namespaces: dict[str, Namespace], known: Definitions
) -> tuple[Namespace, Variable, str] | None:
    """For a reduction, or a top-level name for one: a population's named expression that gives it, and its key."""
    node, key = target.formula, target.name.text
    if node is None:
        declaration = scope.find(key) if scope.namespace.kind is None else None
        if not declaration or not declaration.variable or declaration.variable.kind is not Kind.EXPRESSION:
            return None
        if any(key in namespace.body.declarations for namespace in namespaces.values()):
            return None
        node = target.name
    term, value = known.term(node, scope)
    if node is target.formula:
        key = re.sub(r"\s|\[[^][]*\](?=\.)", "", canonical_name(plain(node.span.text)))
        if not isinstance(term, terms.Reduce) or not re.fullmatch(r"[\w.()*+^,-]{1,200}", key):
            hint = "give it a name on a line of its own, and record that"
            raise Mistake(node.span, "only a name, or a sum() or mean() of a short formula, can be recorded", hint)
    reduced = [variable.reduction.population for variable in variables_in(value) if variable.reduction]
    keeper = namespaces[reduced[0]] if reduced else next(iter(namespaces.values()))
    variable = known.implied.add(keeper, f"recorded_{name_of(value)}", Kind.EXPRESSION, node.span, value)
    known.units.require(term, unknown(variable), key)
    return keeper, variable, key


def _find(
    name: syntax.Name, scope: Scope, namespaces: dict[str, Namespace], known: Definitions
) -> tuple[Namespace, Variable | str]:
    """The block, and its variable or the name of its event. A bare name is the line's own block's, or unique."""
    head, _, member = name.text.partition(".")
    if head in namespaces and member:
        owners = [namespaces[head]]
    else:
        is_own = any(
            scope.prefix + name.text in own for own in (scope.namespace.body.declarations, scope.namespace.body.events)
        )
        member = scope.prefix + name.text if is_own else name.text
        owners = [scope.namespace] if scope.namespace.kind else list(namespaces.values())
    found: list[tuple[Namespace, Variable | str]] = [(owner, member) for owner in owners if member in owner.body.events]
    for owner in (owner for owner in owners if member in owner.body.declarations):
        if (variable := owner.body.declarations[member].variable) is None:
            raise Mistake(name.span, f"{member} has no value to record")
        found.append((owner, variable))
    if not found and member == SPIKES:
        found = [(owner, SPIKES) for owner in owners if len(owners) == 1 or fires(owner, known)]
    if not found and member == "last_spike" and len(owners) == 1 and owners[0].is_population:
        found = [(owners[0], known.implied.last_spike(owners[0], name.span))]
    if len(found) > 1:
        hint = "write " + " or ".join(f"{owner.name}.{member}" for owner, _ in found)
        raise Mistake(name.span, f"several blocks have {member}", hint)
    if found:
        return found[0]
    if known.report.may_be_defined(head, member):
        raise AlreadyReported
    names = [
        f"{owner.name}.{other}"
        for owner in namespaces.values()
        for other in (*owner.body.declarations, *owner.body.events, SPIKES)
    ]
    hint = suggestion(name.text, names) or suggestion(name.text, [other.partition(".")[2] for other in names])
    raise Mistake(name.span, f"there is no {name.span.short} to record", hint)
