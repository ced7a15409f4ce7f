"""Gathers a block's lines, with those that `use` merges in, and says where each looks up its names."""

import dataclasses
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from neurodsl.errors import closest, skeleton, suggestion
from neurodsl.frontend import syntax
from neurodsl.frontend.hints import vocabulary
from neurodsl.frontend.hints.wording import listed, stepped_by_hand, write
from neurodsl.frontend.imports import Catalogue
from neurodsl.ir.builtins import Side
from neurodsl.ir.manifest import Geometry
from neurodsl.ir.model import Assignment, NameList, Wiring
from neurodsl.ir.variables import Variable
from neurodsl.support import limits
from neurodsl.support.diagnostics import AlreadyReported, Mistake, Report
from neurodsl.support.source import Span

RESERVED = frozenset(("t", "dt", "pre", "post", "if", "else", "and", "or", "not", "true", "false"))

T = TypeVar("T", covariant=True)


@dataclass(frozen=True)
class Scoped(Generic[T]):
    line: T
    scope: "Scope"


@dataclass(eq=False)
class Declaration:
    """What the lines say about one name: a definition, a function, or an equation and an initial value."""

    name: str
    lines: dict[type, Scoped[syntax.Named]]
    variable: Variable | None = None
    replaced: syntax.Named | None = None  # the line of a used model that it overrides
    confined: "Scope | None" = None  # the use with a `where` that it came by
    is_bare_species: bool = False  # only reactions name it

    @property
    def span(self) -> Span:
        return self.variable.span if self.variable else next(iter(self.lines.values())).line.name.span

    @property
    def is_state(self) -> bool:
        return syntax.Equation in self.lines or syntax.Initial in self.lines

    @property
    def first(self) -> syntax.Named:
        return next(iter(self.lines.values())).line

    @property
    def is_of_higher_order(self) -> bool:
        """Whether its derivative is a state too."""
        scoped = self.lines.get(syntax.Equation)
        return scoped is not None and isinstance(scoped.line, syntax.Equation) and scoped.line.is_implied


@dataclass
class Body:
    declarations: dict[str, Declaration] = field(default_factory=dict)
    additions: list[Scoped[syntax.Addition]] = field(default_factory=list)
    handlers: list[Scoped[syntax.Handler]] = field(default_factory=list)
    clauses: dict[syntax.Keyword, Scoped[syntax.Clause]] = field(default_factory=dict)
    records: list[Scoped[syntax.Record]] = field(default_factory=list)
    events: dict[str, Scoped[syntax.Clause]] = field(default_factory=dict)
    reactions: list[Scoped[syntax.Reaction]] = field(default_factory=list)
    replaced_handlers: list[syntax.Handler] = field(default_factory=list)  # of used models, by the block's own

    @property
    def keyword_lines(self) -> list[syntax.Handler | syntax.Clause]:
        clauses = (*self.clauses.values(), *self.events.values())
        return [*(handler.line for handler in self.handlers), *(clause.line for clause in clauses)]

    def expressions(self) -> list[syntax.Node]:
        """Everything that the lines read or write."""
        statements = [statement for handler in self.handlers for statement in handler.line.statements]
        writing: list[syntax.Statement | syntax.Addition] = [*statements, *(a.line for a in self.additions)]
        lines = [scoped.line for declaration in self.declarations.values() for scoped in declaration.lines.values()]
        roots = [node for line in writing for node in (line.name, line.value)] + [line.value for line in lines]
        roots += [node for line in lines if isinstance(line, syntax.Equation) for node in line.expressions[1:]]
        roots += [record.line.every for record in self.records if record.line.every]
        others: list[syntax.Item] = [*self.keyword_lines, *(reaction.line for reaction in self.reactions)]
        return roots + [node for line in others for node in syntax.expressions_of(line)]


@dataclass(eq=False)
class Namespace:
    """The top level, a population or a projection, before checking."""

    name: str
    kind: syntax.BlockKind | None  # None at the top level of a network
    span: Span
    outer: "Namespace | None" = None
    header: syntax.Block | None = None
    body: Body = field(default_factory=Body)
    ends: dict[Side, "Namespace"] = field(default_factory=dict)  # a projection's two populations
    variables: list[Variable] = field(default_factory=list)
    streams: int = 0  # the draws so far
    geometry: dict[Geometry, Variable] = field(default_factory=dict)  # empty without a morphology
    coordinates: list[Variable] = field(default_factory=list)  # of its `position`
    periods: list[Variable] = field(default_factory=list)
    confined: list["Scope"] = field(default_factory=list)  # its uses with a `where`, the outer ones first
    presences: dict["Scope", Variable] = field(default_factory=dict)  # for each of those
    steady: list[Variable] = field(default_factory=list)  # the states that start at their steady values
    chosen_method: Span | None = None  # in place of its `method:` line
    # These arise as its lines are read.
    names: NameList | None = None  # empty if their file could not be read
    last_spike: Variable | None = None
    wiring: dict[Wiring, Variable] = field(default_factory=dict)
    sides: list[Assignment] = field(default_factory=list)

    @property
    def is_population(self) -> bool:
        return self.kind is syntax.BlockKind.POPULATION

    @property
    def is_projection(self) -> bool:
        return self.kind is syntax.BlockKind.PROJECTION

    def split_side(self, name: str) -> tuple[Side, "Namespace", str]:
        """In a projection, `pre.v` is `v` in the source. Any other name stays whole, and here."""
        head, _, member = name.partition(".")
        side = next((side for side in self.ends if side == head), None)
        return (side, self.ends[side], member) if side else (Side.OWN, self, name)


@dataclass(frozen=True, eq=False)
class Scope:
    """A place in a namespace: the block itself, or one use of a model within `parent`."""

    namespace: Namespace
    prefix: str = ""
    parent: "Scope | None" = None
    aliases: dict[str, str] = field(default_factory=dict)  # a model's free name -> the using block's name
    argument: str = ""  # in `use M(τ = τ)`, the τ on the right is not the one being defined
    use: syntax.Use | None = None  # the line that made it
    original: "Scope | None" = None  # of which it is a copy, for an argument

    @property
    def confinements(self) -> list["Scope"]:
        """The uses with a `where` that it lies in, from the innermost."""
        own = [self.original or self] if self.use and self.use.where else []
        return own + (self.parent.confinements if self.parent else [])

    @property
    def presence(self) -> Variable | None:
        return next((self.namespace.presences.get(scope) for scope in self.confinements), None)

    def find(self, name: str) -> Declaration | None:
        full = self.prefix + name
        if full in self.namespace.body.declarations and full != self.argument and name not in self.aliases:
            return self.namespace.body.declarations[full]
        if self.parent:
            outward = self.parent.find(self.aliases.get(name, name))
            if outward is None or outward.name != self.argument:
                return outward
        return Scope(self.namespace.outer).find(name) if self.namespace.outer else None

    def event_name(self, name: str) -> str:
        """As the block knows it: a model's own event comes before the block's."""
        if self.parent is None or self.prefix + name in self.namespace.body.events:
            return self.prefix + name
        return self.parent.event_name(name)

    def outermost_name(self, name: str) -> str:
        """`name` as the block would spell it, through the arguments that rename it."""
        return self.parent.outermost_name(self.aliases.get(name, name)) if self.parent else name

    def visible_names(self) -> list[str]:
        names = [name.removeprefix(self.prefix) for name in self.namespace.body.declarations]
        return names + (list(self.namespace.outer.body.declarations) if self.namespace.outer else [])


class Expander:
    def __init__(self, catalogue: Catalogue, report: Report) -> None:
        self._catalogue = catalogue
        self._report = report
        self._lines = 0
        self.used: set[syntax.Block] = set()

    def expand(self, lines: list[syntax.Item], scope: Scope, chain: tuple[syntax.Block, ...] = ()) -> Body:
        own, used = Body(), []
        for line in lines:
            with self._report:
                if isinstance(line, syntax.Use):
                    used.append((line, self._use(line, scope, chain)))
                else:
                    _add(own, line, scope)
        overridden = {name: dict(declaration.lines) for name, declaration in own.declarations.items()}
        own_clauses = {*own.clauses, *own.events}
        own_handlers = {handler.line.heading for handler in own.handlers if not handler.line.time}
        handlers, additions, events = [], [], dict[str, Scoped[syntax.Clause]]()
        for use, body in used:
            for declaration in body.declarations.values():
                with self._report:
                    _inherit(own, declaration, use, overridden.get(declaration.name))
            for keyword, clause in body.clauses.items():
                first = own.clauses.setdefault(keyword, clause).line
                if keyword not in own_clauses and first.span.text != clause.line.span.text:
                    hint = f"write the `{keyword}:` that you want in this block"
                    self._report.add(Mistake(use.span, f"two models give a `{keyword}`", hint))
            for name, event in body.events.items():
                if events.setdefault(name, event).line.span.text != event.line.span.text and name not in own_clauses:
                    hint = f"keep them apart with `use {use.name.text} as name`"
                    self._report.add(Mistake(use.span, f"two models have an event called {name}", hint))
            own.reactions += body.reactions
            for handler in body.handlers:
                if handler.line.heading in own_handlers and handler.scope.prefix == scope.prefix:
                    own.replaced_handlers.append(handler.line)
                else:
                    handlers.append(handler)
            own.replaced_handlers += body.replaced_handlers
            additions += body.additions
            own.records += body.records
        own.handlers[:0] = handlers
        own.additions[:0] = additions
        own.events = events | own.events
        return own

    def _use(self, use: syntax.Use, scope: Scope, chain: tuple[syntax.Block, ...]) -> Body:
        model = self._catalogue.model(use)
        if model is None:
            known = use.name.text in self._report.doubtful_names
            self._report.lacks_a_model = True
            if known:
                raise AlreadyReported
            ours = vocabulary.MODELS.get(use.name.text)
            hint = f"did you mean {ours}?" if ours else suggestion(use.name.text, self._catalogue.model_names)
            hint = hint or f"the models are {listed(self._catalogue.model_names[:30], 'and')}"
            raise Mistake(use.name.span, f"there is no model called {use.name.text}", hint)
        if model in chain:
            cycle = " → ".join(step.name.text for step in (*chain[chain.index(model) :], model))
            raise Mistake(use.span, f"the models use each other in a cycle: {cycle}")
        self._lines += len(model.lines) + 1
        if len(chain) >= limits.NESTED_USES or self._lines > limits.LINES_AFTER_USE:
            limit = f"{limits.NESTED_USES} levels or {limits.LINES_AFTER_USE:,} lines"
            raise Mistake(use.span, f"written out, the models pass the limit of {limit}").as_error()

        inner = Scope(scope.namespace, scope.prefix + (f"{use.alias.text}." if use.alias else ""), scope, use=use)
        self.used.add(model)
        if use.where:
            scope.namespace.confined.append(inner)
        body = self.expand(model.lines, inner, (*chain, model))
        given: set[tuple[str, type]] = set()
        for argument in use.overrides:
            with self._report:
                if (argument.name.text, type(argument)) in given:
                    raise Mistake(argument.name.span, f"{argument.name.span.text} is given twice")
                given.add((argument.name.text, type(argument)))
                _override(body, argument, inner, scope, model)
        for declaration in body.declarations.values() if use.where else ():
            declaration.confined = declaration.confined or inner
        return body


def _add(body: Body, line: syntax.Item, scope: Scope) -> None:
    if isinstance(line, syntax.Addition):
        body.additions.append(Scoped(line, scope))
    elif isinstance(line, syntax.Record):
        body.records.append(Scoped(line, scope))
    elif isinstance(line, syntax.Reaction):
        body.reactions.append(Scoped(line, scope))
    elif isinstance(line, syntax.Handler | syntax.Clause):
        for earlier in body.keyword_lines:
            if earlier.heading == line.heading and not (isinstance(line, syntax.Handler) and line.time):
                hint = f"the first is on line {earlier.span.line}"
                raise Mistake(line.span, f"`{line.heading}` is given twice", hint)
        if isinstance(line, syntax.Handler):
            body.handlers.append(Scoped(line, scope))
        elif line.name:
            body.events[scope.prefix + line.name.text] = Scoped(line, scope)
        else:
            body.clauses[line.keyword] = Scoped(line, scope)
    elif isinstance(line, syntax.Named):
        _declare(body, line, scope)


def _declare(body: Body, line: syntax.Named, scope: Scope) -> None:
    name, spelled = line.name.text, line.name.span.text
    is_top = scope.namespace.outer is None and scope.parent is None
    if name.split(".")[0] in RESERVED and not (name == "dt" and is_top and isinstance(line, syntax.Definition)):
        hint = "set dt at the top level" if name == "dt" else "choose another name"
        if name.startswith("post."):
            hint = f"write `on pre: {spelled} = …` for an event, or `{spelled} += …` for a continuous sum"
        raise Mistake(line.name.span, f"{name.split('.')[0]} is reserved", hint)
    declaration = body.declarations.setdefault(scope.prefix + name, Declaration(scope.prefix + name, {}))
    for kind, earlier in declaration.lines.items():
        if {kind, type(line)} != {syntax.Equation, syntax.Initial}:
            hint = f"the first definition is on line {earlier.line.span.line}"
            if {kind, type(line)} == {syntax.Equation, syntax.Definition}:
                hint = f"line {earlier.line.span.line} has the other; an initial value is written {spelled}(0) = …"
            if isinstance(line, syntax.Definition) and name in map(syntax.text_of, line.value.walk()):
                hint = stepped_by_hand(spelled)
            raise Mistake(line.name.span, f"{spelled} is defined twice", hint)
    declaration.lines[type(line)] = Scoped(line, scope)


def _inherit(
    body: Body, declaration: Declaration, use: syntax.Use, own: dict[type, Scoped[syntax.Named]] | None
) -> None:
    present = body.declarations.setdefault(declaration.name, declaration)
    if present is declaration:
        return
    if own is not None:
        present.replaced = declaration.replaced or declaration.first
        if declaration.is_state or use.alias:
            present.confined = declaration.confined
        for argument in (scoped.line for scoped in declaration.lines.values() if scoped.line in use.overrides):
            if type(argument) in own and syntax.text_of(argument.value) != argument.name.text:
                hint = f"line {present.span.line} defines it too; keep one"
                raise Mistake(argument.span, f"{argument.name.span.text} is defined twice", hint)
        if present.is_state and declaration.is_state:
            present.lines = declaration.lines | present.lines
    elif [s.line.span.text for s in present.lines.values()] != [s.line.span.text for s in declaration.lines.values()]:
        hint = f"keep them apart with `use {use.name.text} as name`, or define {declaration.name} in this block"
        raise Mistake(use.span, f"two models define {declaration.name}", hint)


def _override(
    body: Body, argument: syntax.Definition | syntax.Initial, inner: Scope, using: Scope, model: syntax.Block
) -> None:
    name, spelled = argument.name.text, argument.name.span.text
    full = inner.prefix + name
    scope = dataclasses.replace(using, argument=full, original=using.original or using)
    present = body.declarations.get(full)
    if present is None:
        if name not in _names_in(body):
            hint = _other_argument(argument, body, inner.prefix)
            raise Mistake(argument.name.span, f"{model.name.text} has no {spelled}", hint)
        if isinstance(argument, syntax.Definition) and isinstance(argument.value, syntax.Name) and not argument.per:
            inner.aliases[name] = argument.value.text
            return
    elif isinstance(argument, syntax.Initial) and present.is_state:
        present.lines[syntax.Initial] = Scoped(argument, scope)
        return
    elif syntax.Equation in present.lines:
        hint = f"for its initial value, write {spelled}(0) = …"
        raise Mistake(argument.name.span, f"{spelled} is a state of {model.name.text}", hint)
    elif isinstance(argument, syntax.Definition) and not argument.per:
        original = next(iter(present.lines.values())).line
        if isinstance(original, syntax.Definition) and original.per not in (None, syntax.Per.STEP):
            argument = syntax.Definition(argument.span, argument.name, argument.value, original.per)
    replaced = present.replaced or present.first if present else None
    body.declarations[full] = Declaration(full, {type(argument): Scoped(argument, scope)}, replaced=replaced)


def _other_argument(argument: syntax.Definition | syntax.Initial, body: Body, prefix: str) -> str:
    declared = {key.removeprefix(prefix): declaration for key, declaration in body.declarations.items()}
    close = vocabulary.MEMBERS.get(skeleton(argument.name.text), "")
    close = close if close in declared else closest(argument.name.text, [*declared, *_names_in(body)])
    if close in declared and declared[close].is_state and isinstance(argument, syntax.Definition):
        return f"for the initial value of {close}, {write(argument.name.span, f'{close}(0)')}"
    parameters = [name for name, declaration in declared.items() if syntax.Definition in declaration.lines]
    if close or not parameters:
        return f"did you mean {close}?" * bool(close)
    return f"it has {listed(parameters[:20], 'and')}"


def _names_in(body: Body) -> set[str]:
    nodes = (node for root in body.expressions() for node in root.walk())
    return {node.text for node in nodes if isinstance(node, syntax.Name | syntax.Call | syntax.Indexed)}
