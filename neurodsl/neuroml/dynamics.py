"""The equations, conditions, regimes and events of a tree of instances, as one system."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from neurodsl.neuroml import respellings
from neurodsl.neuroml.documents import Element
from neurodsl.neuroml.formulas import ZERO, Formula, Number, Operation, Operator, apply, parts, rebuilt
from neurodsl.neuroml.instances import NOW, Instance, Role, Symbol
from neurodsl.neuroml.quantities import from_si
from neurodsl.neuroml.structures import Port, connect, ports
from neurodsl.support import limits
from neurodsl.support.units import NONE, TIME

_VARIABLES = ("StateVariable", "DerivedVariable", "ConditionalDerivedVariable")
_BEHAVIOUR = ("TimeDerivative", "OnCondition", "OnEvent")


@dataclass
class Assign:
    target: Symbol
    value: Formula
    is_local: bool = False  # it keeps a value for the rest of the handler


@dataclass
class Emit:
    """An event that leaves the root."""

    port: str


@dataclass
class Branch:
    condition: Formula
    body: list["Statement"]


Statement = Assign | Emit | Branch


@dataclass
class Transition:
    """Of a kinetic scheme."""

    source: Symbol
    target: Symbol
    forward: Formula
    backward: Formula


@dataclass
class Scheme:
    states: list[Symbol]
    starts_steady: bool  # as NEURON starts the standard's; LEMS starts in the first state
    transitions: list[Transition] = field(default_factory=list)


def flattened(statements: list[Statement]) -> Iterator[Statement]:
    for statement in statements:
        yield statement
        if isinstance(statement, Branch):
            yield from flattened(statement.body)


def emits(statement: Statement) -> bool:
    return any(isinstance(each, Emit) for each in flattened([statement]))


def commute(first: Branch, second: Statement) -> bool:
    """Whether their order makes no difference."""
    (read, written), (other_read, other_written) = _effects(first), _effects(second)
    if written.isdisjoint(other_read | other_written) and other_written.isdisjoint(read):
        return True
    if not isinstance(second, Branch):
        return False
    # Only one of them runs if one needs a > b and the other a < b, and neither changes those.
    return any(
        Operation(Operator.LESS, test.operands) in _required(second.condition)
        and sources_of(test).isdisjoint(written | other_written)
        for test in _required(first.condition)
        if isinstance(test, Operation) and test.operator is Operator.GREATER
    )


def _effects(statement: Statement) -> tuple[set[Symbol], set[Symbol]]:
    """What it reads, and what it assigns."""
    inner = [each for each in flattened([statement]) if not isinstance(each, Emit)]
    read = sources_of(*(each.value if isinstance(each, Assign) else each.condition for each in inner))
    return read, {each.target for each in inner if isinstance(each, Assign)}


def _required(condition: Formula) -> list[Formula]:
    is_both = isinstance(condition, Operation) and condition.operator is Operator.AND
    return [test for operand in condition.operands for test in _required(operand)] if is_both else [condition]


def symbols_in(*formulas: Formula) -> list[Symbol]:
    return [part for formula in formulas for part in parts(formula) if isinstance(part, Symbol)]


def sources_of(*formulas: Formula) -> set[Symbol]:
    """All that they read, through derived variables too."""
    found, pending = set[Symbol](), symbols_in(*formulas)
    while pending:
        if (symbol := pending.pop()) not in found:
            found.add(symbol)
            pending += symbols_in(symbol.value) if symbol.role is Role.DERIVED else []
    return found


class Dynamics:
    """An event between two instances is handled at once, so the receiver's statements stand in its place."""

    def __init__(self, root: Instance) -> None:
        self.root, self.on_step, self.schemes = root, list[Statement](), list[Scheme]()
        self._receivers = connect(root)
        self.states = [state for instance in root.family() for state in instance.states]
        self.shown: dict[Symbol, Symbol] = {}  # what is recorded in place of a state
        self._before_entry: dict[Symbol, tuple[Symbol, Symbol]] = {}
        self._regimes: dict[Instance, Symbol] = {}
        for instance in root.family():
            self._declare(instance)
        for instance in root.family():
            self._read(instance)

    def on_event(self, port: str) -> list[Statement]:
        return _with_derived_values_kept(self._received(self.root, port, 0))

    def _declare(self, instance: Instance) -> None:
        instance.dynamics.only(*_VARIABLES, *_BEHAVIOUR, "OnStart", "Regime", "KineticScheme")
        if instance.dynamics.all("Regime"):
            self._regimes[instance] = Symbol("regime", instance, Role.STATE, NONE)
            self.states.append(self._regimes[instance])

    def _scopes(self, instance: Instance) -> list[tuple[Element, Formula | None]]:
        """The dynamics and each regime, with the condition that it is the active one."""
        regimes = enumerate(instance.dynamics.all("Regime"))
        active = [(each, apply(Operator.EQUAL, self._regimes[instance], Number(Fraction(k)))) for k, each in regimes]
        return [(instance.dynamics, None), *active]

    def _state(self, instance: Instance, element: Element) -> Symbol:
        state = instance.symbol(element["variable"], element)
        if state.role is not Role.STATE or state.owner is not instance:
            raise element.error(f"{state.name} is no StateVariable of {instance.component.type.name}")
        return state

    def _read(self, instance: Instance) -> None:
        scopes, changes = self._scopes(instance), list[Statement]()
        for scope, is_active in scopes:
            if is_active:
                scope.only(*_VARIABLES, *_BEHAVIOUR, "OnEntry")
            for test in scope.all("OnCondition"):
                if body := _with_derived_values_kept(self._statements(instance, test, 0)):
                    changes.append(Branch(_both(is_active, instance.formula(test, "test", NONE)), body))
        self.on_step += self._one_transition_a_step(instance, changes)
        self._read_rates(instance, scopes)
        self._start(instance)
        self.schemes += [_scheme(instance, each) for each in instance.dynamics.all("KineticScheme")]

    def _one_transition_a_step(self, instance: Instance, changes: list[Statement]) -> list[Statement]:
        regime = self._regimes.get(instance)
        if regime is None or len(changes) < 2:
            return changes
        if instance.standard_type and len(changes) == 2:  # a neuron never spikes as it ends its refractory period
            return sorted(changes, key=emits)
        before = Symbol("regime_before", instance, Role.STATE, NONE)
        for change in changes:
            assert isinstance(change, Branch)
            change.condition = rebuilt(change.condition, lambda leaf: before if leaf is regime else leaf)
        return [Assign(before, regime, is_local=True), *changes]

    def _read_rates(self, instance: Instance, scopes: list[tuple[Element, Formula | None]]) -> None:
        rates: dict[Symbol, list[tuple[Formula | None, Formula]]] = {}
        for scope, is_active in scopes:
            for each in scope.all("TimeDerivative"):
                state = self._state(instance, each)
                text = respellings.RATES.get(instance.standard_type, {}).get(state.name, "")
                rates.setdefault(state, []).append(
                    (is_active, instance.formula(each, "value", state.dimension / TIME, text))
                )
        for state, cases in rates.items():
            rate: Formula = ZERO
            for value in dict.fromkeys(value for _, value in cases):
                tests = [is_active for is_active, other in cases if other == value and is_active]
                is_anywhere = len(tests) in (0, len(scopes) - 1)
                either = None if is_anywhere else functools.reduce(functools.partial(apply, Operator.OR), tests)
                rate = apply(Operator.CHOOSE, either, value, rate) if either else value
            state.rate = None if rate == ZERO else rate

    def _start(self, instance: Instance) -> None:
        starts = instance.dynamics.all("OnStart")
        regimes = instance.dynamics.all("Regime")
        if regimes:
            first = next((each for each in regimes if each.get("initial").lower() == "true"), None)
            if first is None:
                raise instance.dynamics.error('none of its regimes has initial="true"')
            self._regimes[instance].value = Number(Fraction(regimes.index(first)))
            starts += first.all("OnEntry")
        for start in starts:
            start.only("StateAssignment")
            for statement in self._statements(instance, start, 0):
                assert isinstance(statement, Assign)
                state = statement.target
                state.value = rebuilt(statement.value, functools.partial(_at_first, state))

    def _statements(self, instance: Instance, handler: Element, depth: int) -> list[Statement]:
        handler.only("StateAssignment", "EventOut", "Transition")
        if depth > limits.XML_NESTING:
            raise handler.error("its events or transitions go round in a circle")
        found: list[Statement] = []
        for each in handler.all("StateAssignment"):
            if each["variable"] not in instance.closed_forms:
                state = self._state(instance, each)
                found.append(Assign(state, instance.formula(each, "value", state.dimension)))
        for each in handler.all("EventOut"):
            if each["port"] not in ports(instance, "out"):
                raise each.error(f"{instance.component.type.name} has no EventPort {each['port']} that leads out")
            found += [Emit(each["port"])] * (instance is self.root)
            for receiver, port in self._receivers.get(Port(instance, each["port"]), ()):
                found += self._received(receiver, port, depth + 1)
        for each in handler.all("Transition"):
            regimes = instance.dynamics.all("Regime")
            number = next((k for k, regime in enumerate(regimes) if regime["name"] == each["regime"]), None)
            if number is None:
                raise each.error(f"there is no regime called {each['regime']}")
            found.append(Assign(self._regimes[instance], Number(Fraction(number))))
            for entry in regimes[number].all("OnEntry"):
                entering = self._statements(instance, entry, depth + 1)
                targets = dict.fromkeys(
                    s.target for s in entering if isinstance(s, Assign) and s.target not in parts(s.value)
                )
                found += [*(note for state in targets for note in self._note_before_entry(state)), *entering]
        return found

    def _note_before_entry(self, state: Symbol) -> list[Statement]:
        """jNeuroML records a step before it enters the next regime, so its trace has the peak of each spike."""
        if state not in self._before_entry:
            peak = Symbol(f"{state.name}_left", state.owner, Role.STATE, state.dimension)
            time = Symbol(f"{state.name}_left_at", state.owner, Role.STATE, TIME, from_si(Fraction(-1), TIME))
            value = apply(Operator.CHOOSE, apply(Operator.AT_MOST, NOW, time), peak, state)
            self.shown[state] = Symbol(f"{state.name}_shown", state.owner, Role.DERIVED, state.dimension, value)
            self._before_entry[state] = peak, time
        peak, time = self._before_entry[state]
        return [Assign(peak, state), Assign(time, NOW)]

    def _received(self, instance: Instance, port: str, depth: int) -> list[Statement]:
        found: list[Statement] = []
        for scope, is_active in self._scopes(instance):
            for handler in (handler for handler in scope.all("OnEvent") if handler["port"] == port):
                body = self._statements(instance, handler, depth)
                found += [Branch(is_active, body)] if is_active else body
        return self._one_transition_a_step(instance, found) if all(isinstance(s, Branch) for s in found) else found


def _both(first: Formula | None, second: Formula) -> Formula:
    return apply(Operator.AND, first, second) if first else second


def _at_first(state: Symbol, leaf: Formula) -> Formula:
    return state.value if leaf is state else leaf


def _with_derived_values_kept(statements: list[Statement]) -> list[Statement]:
    """LEMS does not compute a derived variable again between two assignments, and our language does."""
    assigned, kept = set[Symbol](), dict[Formula, Symbol]()

    def as_it_was(leaf: Formula) -> Formula:
        if isinstance(leaf, Symbol) and leaf.role is Role.DERIVED and not assigned.isdisjoint(sources_of(leaf)):
            return kept.setdefault(leaf, Symbol(f"{leaf.name}_before", leaf.owner, Role.STATE, leaf.dimension))
        return leaf

    for statement in flattened(statements):
        if isinstance(statement, Assign):
            statement.value = rebuilt(statement.value, as_it_was)
            assigned.add(statement.target)
    return [*(Assign(local, derived, is_local=True) for derived, local in kept.items()), *statements]


def _scheme(instance: Instance, element: Element) -> Scheme:
    nodes = {
        node: node.symbol(element["stateVariable"], element) for node in instance.select(element["nodes"], element)
    }
    scheme = Scheme(list(nodes.values()), element.is_core)
    for edge in instance.select(element["edges"], element):
        own = edge.component.element
        ends = [found for end in ("edgeSource", "edgeTarget") for found in edge.select(element[end], own)]
        if len(set(ends).intersection(nodes)) != 2:
            raise own.error("it must join two states of its scheme")
        source, target = (nodes[end] for end in ends)
        forward, backward = (
            _unless_zero(edge.exposed(element[way], element)) for way in ("forwardRate", "reverseRate")
        )
        known = next((each for each in scheme.transitions if {each.source, each.target} == {source, target}), None)
        if known is None:
            scheme.transitions.append(Transition(source, target, forward, backward))
            continue
        forward, backward = (forward, backward) if known.source is source else (backward, forward)
        known.forward = apply(Operator.ADD, known.forward, forward)
        known.backward = apply(Operator.ADD, known.backward, backward)
    return scheme


def _unless_zero(rate: Symbol) -> Formula:
    return ZERO if isinstance(rate.value, Number) and not rate.value.value and rate.role is Role.DERIVED else rate
