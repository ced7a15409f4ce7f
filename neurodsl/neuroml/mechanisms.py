"""A component's dynamics as the lines of a `model`, with no more names than a reader needs."""

import collections
import functools
from collections.abc import Callable, Iterator, Mapping

from neurodsl.neuroml.components import Component, Library
from neurodsl.neuroml.dynamics import (
    Assign,
    Branch,
    Dynamics,
    Emit,
    Statement,
    commute,
    emits,
    flattened,
    sources_of,
    symbols_in,
)
from neurodsl.neuroml.formulas import ZERO, Call, Formula, Name, Number, Operation, Operator, parts, rebuilt, written
from neurodsl.neuroml.instances import NOW, Instance, Role, Symbol
from neurodsl.neuroml.quantities import from_si
from neurodsl.neuroml.structures import ports
from neurodsl.neuroml.text import Names, block

_SHORT = 3  # leaves, up to which a value that is used once gets no name
_LONGEST_HANDLER_LINE = 100


class Mechanism:
    """Its users first say which of its variables they `want`. Only then can it be written."""

    def __init__(self, library: Library, component: Component, taken: tuple[str, ...] = ()) -> None:
        """`taken` are the names that it must leave to the block."""
        self.component, self.root, self._taken = component, Instance(library, component), taken
        self.dynamics = Dynamics(self.root)
        self.wanted: list[Symbol] = []
        self.sent: list[str] = []  # the ports that the network listens to; the first is its spike
        self.received: list[Statement] = []  # what it does when a spike arrives

    def want(self, symbol: Symbol) -> Symbol:
        self.wanted += [symbol] * (symbol not in self.wanted)
        return symbol

    def want_path(self, path: str) -> Symbol:
        return self.want(self.root.at(path, self.component.element))

    def listen(self) -> None:
        self.received = self.dynamics.on_event(next(iter(ports(self.root, "in")), ""))

    # ---- What is needed ----

    def _formulas(self, needed: set[Symbol]) -> Iterator[Formula]:
        for symbol in needed:
            yield from filter(None, (symbol.value, symbol.rate))
        for scheme in self.dynamics.schemes:
            if not needed.isdisjoint(scheme.states):
                yield from scheme.states
                yield from (rate for each in scheme.transitions for rate in (each.forward, each.backward))
        for statement in flattened(self._pruned([*self.dynamics.on_step, *self.received], needed)):
            if not isinstance(statement, Emit):
                yield statement.value if isinstance(statement, Assign) else statement.condition

    def _pruned(self, statements: list[Statement], needed: set[Symbol]) -> list[Statement]:
        kept: list[Statement] = []
        for each in statements:
            if isinstance(each, Branch):
                kept += [Branch(each.condition, body)] if (body := self._pruned(each.body, needed)) else []
            elif each.port in self.sent if isinstance(each, Emit) else each.target in needed:
                kept.append(each)
        return kept

    @functools.cached_property
    def needed(self) -> list[Symbol]:
        """Each after what it reads, as far as that can be."""
        found = set(self.wanted)
        while not found.issuperset(more := symbols_in(*self._formulas(found))):
            found.update(more)
        ordered: dict[Symbol, None] = {}
        entered: set[Symbol] = set()

        def visit(symbol: Symbol) -> None:
            if symbol in found and symbol not in entered:
                entered.add(symbol)
                for other in symbols_in(*filter(None, (symbol.rate, symbol.value))):
                    visit(other)
                ordered[symbol] = None

        statements = flattened([*self.dynamics.on_step, *self.received])
        in_statements = [
            formula
            for each in statements
            if not isinstance(each, Emit)
            for formula in ((each.value, each.target) if isinstance(each, Assign) else (each.condition,))
        ]
        rates = [
            r for scheme in self.dynamics.schemes for each in scheme.transitions for r in (each.forward, each.backward)
        ]
        for symbol in symbols_in(*rates, *self.dynamics.states, *self.wanted, *in_statements):
            visit(symbol)
        return list(ordered)

    def with_role(self, role: Role) -> list[Symbol]:
        """The parameters are the root's: those of its parts stand in the formulas."""
        found = [symbol for symbol in self.needed if symbol.role is role]
        return [symbol for symbol in found if role is not Role.PARAMETER or symbol.owner is self.root]

    @functools.cached_property
    def on_step(self) -> list[Statement]:
        return self._pruned(self.dynamics.on_step, set(self.needed))

    @functools.cached_property
    def on_pre(self) -> list[Statement]:
        return self._pruned(self.received, set(self.needed))

    @functools.cached_property
    def _assigned(self) -> dict[Symbol, Assign]:
        return {each.target: each for each in flattened([*self.on_step, *self.on_pre]) if isinstance(each, Assign)}

    def _is_constant_state(self, state: Symbol) -> bool:
        changes = state.rate or state in self._assigned or any(state in each.states for each in self.dynamics.schemes)
        is_given = all(each.role in (Role.PARAMETER, Role.DERIVED) for each in sources_of(state.value))
        return not changes and is_given and not _is_drawn(state.value) and NOW not in parts(state.value)

    # ---- Names ----

    @functools.cached_property
    def _values(self) -> tuple[dict[Symbol, Formula], dict[Symbol, Formula]]:
        """The definitions that get a line, and what stands for each of the other symbols."""
        uses = collections.Counter(symbols_in(*self._formulas(set(self.needed))))
        named: dict[Symbol, Formula] = {}
        replaced: dict[Symbol, Formula] = {}
        first_with: dict[Formula, Symbol] = {}

        # A selection takes over the formula that it selects, so that has the name by which its user knows it.
        selected = {
            value
            for symbol in self.needed
            if symbol.role is Role.DERIVED and isinstance(value := symbol.value, Symbol)
            if value.role is Role.DERIVED and uses[value] == 1 and value not in self.wanted
        }

        @functools.cache
        def settle(symbol: Formula) -> Formula:
            is_inner = isinstance(symbol, Symbol) and symbol.role is Role.PARAMETER and symbol.owner is not self.root
            if not isinstance(symbol, Symbol) or not (is_inner or symbol.role is Role.DERIVED):
                return symbol
            value = symbol.value
            while isinstance(value, Symbol) and value in selected:
                value = value.value
            value = rebuilt(value, settle)
            is_short = sum(not part.operands for part in parts(value)) <= (_SHORT if uses[symbol] == 1 else 1)
            if symbol in self.wanted or _is_drawn(value) or not (is_short or value in first_with):
                named[symbol] = value
                first_with.setdefault(value, symbol)
                return symbol
            replaced[symbol] = value if is_short else first_with[value]
            return replaced[symbol]

        for symbol in (symbol for symbol in self.needed if symbol not in selected):
            settle(symbol)
        return named, replaced

    @functools.cached_property
    def names(self) -> dict[Symbol, str]:
        """The root's variables keep their names. Those of a part start with its id, which a lone state takes whole."""
        named, replaced = self._values
        required = {symbol: symbol.name for symbol in self.with_role(Role.REQUIRED)}
        names, found = Names([*self._taken, *required.values()]), dict(required)
        shown = [
            s
            for s in self.needed
            if s not in replaced and s not in found and (s.role is not Role.DERIVED or s in named)
        ]
        for symbol in sorted(shown, key=lambda symbol: (symbol.owner is not self.root, symbol.role is not Role.STATE)):
            label = symbol.owner.label
            is_lone = (
                label
                and label == symbol.owner.component.id
                and symbol.role is Role.STATE
                and symbol.owner.states == [symbol]
            )
            choices = [label] * bool(is_lone) + [f"{label}_{symbol.name}" if label else symbol.name]
            found[symbol] = names.fresh(*choices, *[f"{symbol.owner.role}_{choices[-1]}"] * bool(symbol.owner.role))
        self._spare_names = names
        return found

    def text(self, formula: Formula, spell: Callable[[Symbol, str], str] = lambda _, name: name) -> str:
        replaced = self._values[1]

        def name_of(leaf: Formula) -> str:
            return (
                leaf.text
                if isinstance(leaf, Name)
                else spell(leaf, self.names[leaf])
                if isinstance(leaf, Symbol)
                else ""
            )

        return written(rebuilt(formula, lambda x: replaced.get(x, x) if isinstance(x, Symbol) else x), name_of)

    # ---- Lines ----

    def parameter_lines(self) -> list[str]:
        order = list(self.component.element.attributes)
        parameters = sorted(
            self.with_role(Role.PARAMETER), key=lambda p: order.index(p.name) if p.name in order else 99
        )
        return [f"{self.names[parameter]} = {self.text(parameter.value)}" for parameter in parameters]

    def equation_lines(self) -> list[str]:
        lines, named = list[str](), self._values[0]
        for symbol in (symbol for symbol in self.needed if symbol in self.names):
            name = self.names[symbol]
            if symbol in named:
                lines.append(f"{name} = {self.text(named[symbol])}{' per step' * _is_drawn(named[symbol])}")
            elif symbol.role is Role.ATTACHED:
                lines.append(f"{name} = {self.text(from_si(ZERO.value, symbol.dimension))}")
            elif symbol.role is Role.STATE:
                lines += self._state_lines(symbol, name)
        for scheme in (scheme for scheme in self.dynamics.schemes if scheme.states and scheme.states[0] in self.names):
            for each in scheme.transitions:
                source, target, forward, backward = map(
                    self.text, (each.source, each.target, each.forward, each.backward)
                )
                lines.append(f"{source} <-> {target}: {forward}, {backward}")
            start = "steady" if scheme.transitions and scheme.starts_steady else "1"
            lines.append(f"{self.names[scheme.states[0]]}(0) = {start}")
        return lines

    def _state_lines(self, state: Symbol, name: str) -> list[str]:
        is_local = state in self._assigned and self._assigned[state].is_local
        if is_local or any(state in scheme.states for scheme in self.dynamics.schemes):
            return []
        start = self.text(from_si(ZERO.value, state.dimension) if state.value == ZERO else state.value)
        if self._is_constant_state(state):
            return [f"{name} = {start}"]
        remark = ""
        if state.name == "regime" and state not in state.owner.states:
            regimes = enumerate(state.owner.dynamics.all("Regime"))
            remark = "  # " + ", ".join(f"{k} is {Names().fresh(regime['name'])}" for k, regime in regimes)
        equation = [f"d{name}/dt = {self.text(state.rate)}"] if state.rate else []
        return [*equation, f"{name}(0) = {start}{remark}"]

    def statement_lines(
        self,
        statements: list[Statement],
        flags: Mapping[str, str] | None = None,
        spell: Callable[[Symbol, str], str] = lambda _, name: name,
    ) -> list[str]:
        """`flags` are the states that note an event, by its port."""
        lines = []
        for each in statements:
            if isinstance(each, Branch):
                lines += handler(
                    f"if {self.text(each.condition, spell)}:", self.statement_lines(each.body, flags, spell)
                )
            elif isinstance(each, Emit):
                lines += [f"{flags[each.port]} = 1"] if flags else []
            elif each.is_local:
                lines.append(f"let {self.names[each.target]} = {self.text(each.value, spell)}")
            elif added := increment(each):
                lines.append(f"{self.text(each.target, spell)} += {self.text(added, spell)}")
            else:
                lines.append(f"{self.text(each.target, spell)} = {self.text(each.value, spell)}")
        return lines

    def handler_lines(self, events: Mapping[str, str] | None = None) -> list[str]:
        """`events` names those that it sends besides its spike."""
        statements, flags, tests = self.on_step, dict[str, str](), list[str]()
        emitting = [each for each in statements if emits(each)]
        match emitting:
            case [Branch(condition, body) as only] if (  # a threshold is tested after `on step`
                len(self.sent) == 1
                and Emit(self.sent[0]) in body
                and not any(isinstance(each, Assign) and each.is_local for each in statements)
                and all(commute(only, later) for later in statements[statements.index(only) + 1 :])
            ):
                statements = [each for each in statements if each is not only]
                tests = [f"threshold: {self.text(condition)}", *handler("reset:", self.statement_lines(body))]
            case [_, *_]:
                assert self.names
                flags = {port: self._spare_names.fresh(f"sends_{port}") for port in self.sent}
                heads = ["threshold", *(f"event {(events or {})[port]}" for port in self.sent[1:])]
                tests = [f"{flag}(0) = 0" for flag in flags.values()]
                tests += [f"{head}: {flag} == 1" for head, flag in zip(heads, flags.values(), strict=True)]
        stepping = [*(f"{flag} = 0" for flag in flags.values()), *self.statement_lines(statements, flags)]
        return [*handler("on step:", stepping), *tests]


def handler(heading: str, lines: list[str]) -> list[str]:
    joined = f"{heading} {'; '.join(lines)}"
    is_simple = len(joined) <= _LONGEST_HANDLER_LINE and not any(line.startswith("if ") for line in lines)
    return [] if not lines else [joined] if is_simple else block(heading, lines)


def increment(statement: Assign) -> Formula | None:
    match statement.value:
        case Operation(Operator.ADD, (first, added)) if first is statement.target:
            return added
    return None


def _is_drawn(formula: Formula) -> bool:
    return Call("uniform") in parts(formula)


def adds_up(mechanism: Mechanism) -> bool:
    """Whether the synapses onto one place can share their states: those are linear, and a spike only adds to them."""
    weight = {parameter for parameter in mechanism.with_role(Role.PARAMETER) if parameter.name == "weight"}
    states = mechanism.with_role(Role.STATE)
    outputs = [*mechanism.wanted, *filter(None, (state.rate for state in states))]
    jumps = [increment(each) if isinstance(each, Assign) else None for each in mechanism.on_pre]
    return (
        bool(jumps)
        and not (mechanism.on_step or mechanism.dynamics.schemes or mechanism.with_role(Role.OF_PEER))
        and all(isinstance(state.value, Number) and not state.value.value for state in states)
        and all(_degree(formula) == 1 for formula in outputs)
        and weight.isdisjoint(sources_of(*outputs))
        and all(jump and _degree(jump) == 0 for jump in jumps)
        and not any(
            weight & sources_of(each.value) for each in symbols_in(*filter(None, jumps)) if each.role is Role.DERIVED
        )
    )


def _degree(formula: Formula) -> int | None:
    """In the states, of which it must be a homogeneous polynomial."""
    if isinstance(formula, Symbol):
        return _degree(formula.value) if formula.role is Role.DERIVED else int(formula.role is Role.STATE)
    degrees = list(map(_degree, formula.operands))
    known = [degree for degree in degrees if degree is not None]
    if len(known) < len(degrees) or formula == Call("uniform"):
        return None
    match formula:
        case Operation(Operator.MULTIPLY):
            return sum(known)
        case Operation(Operator.DIVIDE):
            return None if known[1] else known[0]
        case Operation(Operator.ADD | Operator.SUBTRACT | Operator.NEGATE):
            return known[0] if len(set(known)) == 1 else None
    return None if any(known) else 0
