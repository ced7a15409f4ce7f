"""Checks `record` lines, and adds what is recorded by default."""

from neurodsl.errors import suggestion
from neurodsl.frontend import clauses, syntax
from neurodsl.frontend.definitions import Definitions
from neurodsl.frontend.morphologies import compartment_list
from neurodsl.frontend.populations import SPIKES, fires
from neurodsl.frontend.scopes import Namespace, Scope, Scoped
from neurodsl.ir.model import Population, Projection, Recorder, Selection
from neurodsl.ir.variables import Kind, Variable
from neurodsl.support.diagnostics import AlreadyReported, Mistake
from neurodsl.support.source import Span


def check_records(
    top: Namespace, namespaces: dict[str, Namespace], blocks: dict[str, Population | Projection], known: Definitions
) -> list[Recorder]:
    recorders: dict[str, Recorder] = {}
    lines = [line for namespace in dict.fromkeys([top, *namespaces.values()]) for line in namespace.body.records]
    for scoped in lines:
        for target in scoped.line.targets:
            with known.report:
                recorder = _recorder(target, scoped, namespaces, blocks, known)
                first = recorders.setdefault(recorder.name, recorder)
                if first is not recorder:
                    raise Mistake(
                        recorder.span, f"{recorder.name} is recorded twice", f"also on line {first.span.line}"
                    )
    for block in blocks.values():
        is_single_neuron = block.name == top.name
        if isinstance(block, Population) and block.spike and (is_single_neuron or not lines):
            recorders.setdefault(f"{block.name}.{SPIKES}", Recorder(block.span, block, block.spike))
        for state in top.variables if is_single_neuron else ():
            if state.kind == Kind.STATE:
                recorders.setdefault(state.path, Recorder(state.span, block, state))
    return list(recorders.values())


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
    line, span = scoped.line, target.name.span
    namespace, variable = _find(target.name, scoped.scope, namespaces, known)
    if namespace.name not in blocks or variable in known.failed:
        raise AlreadyReported
    block = blocks[namespace.name]
    selection = Selection()
    if isinstance(block, Population):
        selection = clauses.check_selection(target.index, block, scoped.scope, known, "recorded")
    elif target.index:
        raise Mistake(target.index.span, "a projection is recorded whole")
    if variable is None:
        if not isinstance(block, Population) or not block.spike:
            raise Mistake(span, f"{block.name} never spikes", "a population needs a `threshold` or `spikes` for that")
        if line.every and len(line.targets) == 1:
            raise Mistake(line.every.span, "spikes are recorded as they come, not at intervals")
        return Recorder(span, block, block.spike, selection)
    every = None
    if line.every:
        interval = known.constant(line.every, scoped.scope, known.units.time, "a recording interval")
        every = known.setting("interval", interval, line.every.span, scoped.scope.namespace)
        if not known.values[every] > 0:
            raise Mistake(line.every.span, "a recording interval must be positive")
        whole_steps(known.values[every], line.every.span, "a recording interval", known)
    if line.at and not isinstance(block, Population):
        raise Mistake(line.at.span, "a projection is recorded whole")
    sites = compartment_list(line.at, block, scoped.scope, known) if line.at and isinstance(block, Population) else []
    return Recorder(span, block, variable, selection, every, tuple(sites))


def _find(
    name: syntax.Name, scope: Scope, namespaces: dict[str, Namespace], known: Definitions
) -> tuple[Namespace, Variable | None]:
    """The block and variable of `block.name`, or of a bare name that is the line's own block's, or unique."""
    head, _, member = name.text.partition(".")
    if head in namespaces and member:
        owners = [namespaces[head]]
    else:
        member = (
            scope.prefix + name.text if scope.prefix + name.text in scope.namespace.body.declarations else name.text
        )
        owners = [scope.namespace] if scope.namespace.kind else list(namespaces.values())
    found: list[tuple[Namespace, Variable | None]] = [
        (owner, owner.body.declarations[member].variable) for owner in owners if member in owner.body.declarations
    ]
    if any(variable is None for _, variable in found):
        raise Mistake(name.span, f"{member} has no value to record")
    if not found and member == SPIKES:
        found = [(owner, None) for owner in owners if len(owners) == 1 or fires(owner, known)]
    if len(found) > 1:
        hint = "write " + " or ".join(f"{owner.name}.{member}" for owner, _ in found)
        raise Mistake(name.span, f"several blocks have {member}", hint)
    if found:
        return found[0]
    if known.report.may_be_defined(head, member):
        raise AlreadyReported
    names = [f"{owner.name}.{other}" for owner in namespaces.values() for other in (*owner.body.declarations, SPIKES)]
    hint = suggestion(name.text, names) or suggestion(name.text, [other.partition(".")[2] for other in names])
    raise Mistake(name.span, f"there is no {name.span.short} to record", hint)
