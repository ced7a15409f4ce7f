"""Definitions, models and imports that nothing uses."""

from collections import defaultdict
from collections.abc import Iterator

from neurodsl.errors import skeleton
from neurodsl.frontend import syntax
from neurodsl.frontend.hints.wording import write
from neurodsl.frontend.scopes import Declaration, Namespace
from neurodsl.frontend.syntax import BlockKind, Keyword
from neurodsl.frontend.warnings.intentions import Intentions
from neurodsl.frontend.warnings.liveness import Liveness
from neurodsl.frontend.warnings.subject import Subject
from neurodsl.ir.variables import Kind
from neurodsl.support import units
from neurodsl.support.diagnostics import Mistake
from neurodsl.support.source import Span


def definitions(subject: Subject, liveness: Liveness) -> Iterator[Mistake]:
    """A line of a model counts as used if one use of that model needs it."""
    if _is_for_import(subject):
        return
    intentions = Intentions(subject, liveness)
    running, readable = ({d.first.span for d in found if d.lines} for found in (liveness.running, liveness.readable))
    spared = _read_by_defaults(subject, liveness)
    for declaration, namespace in liveness.owners.items():
        span = declaration.first.span
        if not subject.is_own(span) or span in running or span in spared:
            continue
        running.add(span)
        doubt = intentions.certain(declaration, namespace)
        if doubt is None and span not in readable and not _is_held_for_python(declaration, namespace):
            doubt = intentions.likely(declaration, namespace)
        if doubt:
            yield doubt


def _is_held_for_python(declaration: Declaration, namespace: Namespace) -> bool:
    """A population with no equation and no threshold may be there to hold values, such as positions."""
    is_kept = declaration.variable is not None and declaration.variable.kind is Kind.STORED
    is_inert = Keyword.THRESHOLD not in namespace.body.clauses and all(
        v.derivative is None for v in namespace.variables
    )
    return is_kept and namespace.is_population and is_inert


def _is_for_import(subject: Subject) -> bool:
    """Whether the file only offers models and functions, and runs nothing itself."""
    lines = subject.file.lines
    offers = [line for line in lines if isinstance(line, syntax.Function) or _is_model(line)]
    return bool(offers) and all(
        isinstance(line, syntax.Function | syntax.Definition | syntax.Import) or _is_model(line) for line in lines
    )


def _is_model(line: syntax.Item) -> bool:
    return isinstance(line, syntax.Block) and line.kind is BlockKind.MODEL


def _read_by_defaults(subject: Subject, liveness: Liveness) -> set[Span]:
    """The lines of a model that serve another of its lines, which every use happens to override."""
    present = {scoped.line.span for declaration in liveness.owners for scoped in declaration.lines.values()}
    for namespace in subject.namespaces:
        present |= {line.span for line in namespace.body.keyword_lines}
    spared = set()
    for model in subject.used_models:
        overridden = [
            line
            for line in model.lines
            if isinstance(line, syntax.Named | syntax.Clause | syntax.Handler) and line.span not in present
        ]
        read = {syntax.text_of(n) for line in overridden for root in syntax.expressions_of(line) for n in root.walk()}
        spared |= {line.span for line in model.lines if isinstance(line, syntax.Named) and line.name.text in read}
    return spared


def models_and_imports(subject: Subject, liveness: Liveness) -> Iterator[Mistake]:
    if _is_for_import(subject):
        return
    used = {*subject.used_models, *(declaration.first for declaration in liveness.readable if declaration.lines)}
    for line in subject.file.lines:
        if isinstance(line, syntax.Block) and _is_model(line) and line not in used:
            name = line.name.span.text
            hint = f"add the line `use {name}` to the block that it is for, or remove it"
            yield Mistake(line.name.span, f"the model {name} is never used, so its lines have no effect", hint)
        elif isinstance(line, syntax.Import) and used.isdisjoint(subject.catalogue.offers.get(line, ())):
            hint = "an import brings only models and functions, and a model takes effect by `use`"
            yield Mistake(line.span, f"nothing from {line.path} is used", hint)


def twins(subject: Subject, liveness: Liveness) -> Iterator[Mistake]:
    """Names that are in use, but differ only by case from the one that was meant."""
    for namespace in subject.namespaces:
        states: dict[str, list[Declaration]] = defaultdict(list)
        for declaration in namespace.body.declarations.values():
            if declaration.is_state:
                states[declaration.name.lower()].append(declaration)
            elif declaration.lines and isinstance(declaration.first, syntax.Function):
                yield from _ignored_parameters(declaration.first)
        for alike in states.values():
            if len(alike) == 2:
                yield from _split_state(subject, liveness, *alike)
                yield from _split_state(subject, liveness, *reversed(alike))
    if not subject.is_own(subject.model.dt.span):
        for declaration in subject.top.body.declarations.values():
            variable = declaration.variable
            is_time = variable and variable.kind is Kind.PARAMETER and variable.dimension == units.TIME
            if is_time and declaration.name != "dt" and skeleton(declaration.name) == "dt":
                message = f"{declaration.span.text} does not set the time step, which stays at 0.1 ms"
                yield Mistake(declaration.span, message, write(declaration.span, "dt"))


def _split_state(subject: Subject, liveness: Liveness, one: Declaration, other: Declaration) -> Iterator[Mistake]:
    """`one` is a slip for `other` if only that has an equation, or if `one` misses a used model's state."""
    if syntax.Equation not in other.lines or not subject.is_own(one.span) or not one.variable or not other.variable:
        return
    is_read = one in liveness.read_by_clauses or set(liveness.readers[one]) - {one}
    if syntax.Equation in one.lines:
        is_slip = not is_read and not subject.is_own(other.variable.equation or other.span)
    else:
        has_own_start = other.variable.initial and subject.is_own(other.variable.initial)
        is_slip = not (one.variable.assigned and is_read) and not (has_own_start and is_read)
    if is_slip:
        name, meant = one.span.text, other.span.text
        yield Mistake(one.span, f"{name} and {meant} are two different states", write(one.span, meant))


def _ignored_parameters(function: syntax.Function) -> Iterator[Mistake]:
    names = {node.text: node for node in function.value.walk() if isinstance(node, syntax.Name)}
    for parameter in function.parameters:
        twin = next((node for name, node in names.items() if name.lower() == parameter.lower()), None)
        if twin and parameter not in names and twin.text not in function.parameters:
            message = f"{function.name.span.text} ignores its argument {parameter}, and reads {twin.span.text}"
            yield Mistake(twin.span, message, write(twin.span, parameter))
