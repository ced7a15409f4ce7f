"""A component with all that it contains, and the variables that its names and selections mean."""

import enum
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from neurodsl.errors import suggestion
from neurodsl.neuroml import respellings
from neurodsl.neuroml.components import Component, Library
from neurodsl.neuroml.documents import Element
from neurodsl.neuroml.formulas import ONE, ZERO, Binding, Call, Formula, Name, Number, Operation, Operator, apply, parse
from neurodsl.neuroml.quantities import converted, from_si, whole
from neurodsl.support import limits
from neurodsl.support.units import NONE, TIME, Dimension

NOW = Name("t")
_OF_PLAIN_NUMBERS = ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "ceil", "floor", "exprel")
FUNCTIONS = (*_OF_PLAIN_NUMBERS, "sqrt", "abs", "sign", "uniform", "gamma")  # all that written formulas call
_STEP = re.compile(r"(\w+|\.\.?)(?:\[(\*|\d+|(\w+) *= *'([^']*)')\])?")

Typed = tuple[Formula, Dimension | None]  # a bare 0 has no dimension


class Role(enum.Enum):
    PARAMETER = enum.auto()
    DERIVED = enum.auto()
    STATE = enum.auto()
    REQUIRED = enum.auto()  # from the block that uses the component
    OF_PEER = enum.auto()  # from the cell at the other end of a junction
    ATTACHED = enum.auto()  # a sum over what the network attaches


@dataclass(eq=False)
class Symbol(Formula):
    name: str
    owner: "Instance"
    role: Role
    dimension: Dimension
    value: Formula = ZERO  # of a state: its initial value
    rate: Formula | None = None
    exposure: str = ""  # what an attached component gives to the sum


class Instance:
    def __init__(
        self, library: Library, component: Component, parent: "Instance | None" = None, role: str = ""
    ) -> None:
        self.library, self.component, self.parent, self.role = library, component, parent, role
        self.root: Instance = parent.root if parent else self
        self.depth: int = parent.depth + 1 if parent else 0
        self._count = 0  # in the root: of all instances
        self.root._count += 1
        if self.depth > limits.XML_NESTING or self.root._count > limits.XML_INSTANCES:
            raise component.element.error(f"it contains itself, or more than {limits.XML_INSTANCES:,} components")
        library.warn_of_unknown_attributes(component)
        self.dynamics = component.type.nearest("Dynamics") or Element("Dynamics", {}, "", 0, 0, True)
        self.structure = component.type.nearest("Structure")
        source = next((each for each in component.type.ancestry if self.dynamics in each.element.children), None)
        self.standard_type = source.name if source and self.dynamics.is_core else ""
        self.closed_forms = respellings.VALUES.get(self.standard_type, {})
        self._symbols: dict[str, Symbol | None] = {}  # None while it is being defined
        if parent and component.type.is_a("cell"):
            raise component.element.error("a `cell` is supported only in a network that is the simulation's target")
        self.children = [Instance(library, child, self, role) for role, child in self._contents()]
        self.copies: list[Instance] | None = None  # its children that have numbers, as in a population
        for each in self.structure.all("MultiInstantiate") if self.structure else ():
            copied, count = self.referred(each["component"]), whole(component.element, each["number"])
            self.copies = [Instance(library, copied, self) for _ in range(count)]
            self.children += self.copies

    def _contents(self) -> Iterator[tuple[str, Component]]:
        yield from self.library.children(self.component)
        if self.structure:
            self.structure.only("ChildInstance", "MultiInstantiate", "With", "ForEach", "EventConnection")
            for each in self.structure.all("ChildInstance"):
                yield each["component"], self.referred(each["component"])

    def referred(self, attribute: str) -> Component:
        if self.parent and attribute.startswith("../"):
            return self.parent.referred(attribute.removeprefix("../"))
        return self.library.referred(self.component.element, attribute)

    @property
    def label(self) -> str:
        """With which the names of its variables start: the nearest id that is not one from the top of a file."""
        if not self.parent:
            return ""
        if self.parent.copies and len(self.parent.copies) > 1 and self in self.parent.copies:
            return f"{self.parent.label}_{self.parent.copies.index(self)}"
        is_own = self.component.id and self.component.id not in self.library.components
        return self.component.id if is_own else self.parent.label

    def family(self) -> Iterator["Instance"]:
        yield self
        for child in self.children:
            yield from child.family()

    # ---- Paths ----

    def select(self, path: str, element: Element) -> list["Instance"]:
        found = [self]
        for step in filter(None, path.split("/")):
            found = [other for instance in found for other in instance._step(step, element)]
        return found

    def _step(self, step: str, element: Element) -> list["Instance"]:
        if not (match := _STEP.fullmatch(step)):
            raise element.error(f"cannot read {step} in its path")
        name, index, attribute, wanted = match.groups()
        if name in (".", "this", "..", "parent"):
            return [self] if name in (".", "this") else list(filter(None, [self.parent]))
        if self.parent and name in self.component.type.members("Link"):
            return self.parent._step(self.component.element[name], element)
        found = [child for child in self.children if name == child.role]
        found = found or [child for child in self.children if name == child.component.id]
        if not found and name not in self.component.type.members("Children", "Child", "Attachments"):
            known = [label for child in self.children for label in (child.role, child.component.id)]
            raise element.error(
                f"{self.component.id or self.component.type.name} has no {name}", suggestion(name, known)
            )
        if index and len(found) == 1 and found[0].copies is not None:
            found = found[0].copies
        if attribute:
            return [child for child in found if child.component.element.get(attribute) == wanted]
        return found[int(index) :][:1] if index and index != "*" else found

    def at(self, path: str, element: Element) -> Symbol:
        way, _, name = path.rpartition("/")
        found = self.select(way, element)
        if len(found) != 1:
            raise element.error(f"{way} is {len(found)} components in {self.component.id}, and one is needed")
        return found[0].exposed(name, element)

    # ---- Names ----

    @functools.cached_property
    def _declared(self) -> dict[str, Element]:
        """A derived variable replaces a state of its name."""
        found = self.component.type.members("Parameter", "Constant", "Property", "DerivedParameter")
        for scope in (self.dynamics, *self.dynamics.all("Regime")):
            for tag in ("StateVariable", "DerivedVariable", "ConditionalDerivedVariable"):
                found |= {each["name"]: each for each in scope.all(tag)}
        return found

    @property
    def states(self) -> list[Symbol]:
        declared = (each for each in self._declared.values() if each.tag == "StateVariable")
        return [symbol for each in declared if (symbol := self.symbol(each["name"], each)).role is Role.STATE]

    @property
    def attached_sums(self) -> list[Symbol]:
        lists = self.component.type.members("Attachments")
        declared = (each for each in self._declared.values() if each.get("select").partition("[")[0] in lists)
        return [self.symbol(each["name"], each) for each in declared]

    def _exposing(self, name: str) -> str:
        return next((own for own, each in self._declared.items() if each.get("exposure") == name), name)

    def has(self, name: str) -> bool:
        return self._exposing(name) in self._declared

    def exposed(self, name: str, user: Element) -> Symbol:
        return self.symbol(self._exposing(name), user)

    def symbol(self, name: str, user: Element) -> Symbol:
        if name not in self._symbols:
            self._symbols[name] = None
            self._symbols[name] = (
                self._define(self._declared[name]) if name in self._declared else self._find(name, user)
            )
        if (symbol := self._symbols[name]) is None:
            raise user.error(f"{name} is defined by itself")
        return symbol

    def _find(self, name: str, user: Element) -> Symbol:
        if constant := self.library.constants.get(name):
            return self._define(constant)
        if not (required := self.component.type.members("Requirement").get(name)):
            kind = self.component.type.name
            blamed = self.component.element if user.is_core else user
            raise blamed.error(f"{kind} has no {name}", suggestion(name, self._declared))
        above = self.parent
        while above and not above.has(name):
            above = above.parent
        if above:
            return above.exposed(name, user)
        free = self.root._symbols.get(f"required {name}")
        free = free or Symbol(name, self, Role.REQUIRED, self.library.units.dimension(required) or NONE)
        self.root._symbols[f"required {name}"] = free
        return free

    def _define(self, element: Element) -> Symbol:
        name, units = element["name"], self.library.units
        if element.tag in ("Parameter", "Constant", "Property"):
            value = self.library.parameter(self.component, element)
            return Symbol(
                name, self, Role.DERIVED if element.tag == "Constant" else Role.PARAMETER, value.dimension, value
            )
        exposure = self.component.type.members("Exposure").get(element.get("exposure"))
        dimension = units.dimension(element) or (units.dimension(exposure) if exposure else None)
        if name in self.closed_forms:
            formula, found = self.typed(parse(self.closed_forms[name], element), element)
        elif element.tag == "StateVariable":
            return Symbol(name, self, Role.STATE, dimension or NONE)
        elif element.tag == "ConditionalDerivedVariable":
            formula, found = self._cases(element, dimension)
        elif element.get("select"):
            way, _, member = element["select"].rpartition("/")
            if way in self.component.type.members("InstanceRequirement"):
                return Symbol(name, self, Role.OF_PEER, dimension or NONE, exposure=member)
            if way.partition("[")[0] in self.component.type.members("Attachments") and not self.parent:
                if element.get("reduce") != "add":
                    raise element.error("of what a network attaches, only the sum is supported")
                return Symbol(name, self, Role.ATTACHED, dimension or NONE, exposure=member)
            formula, found = self._selected(element, way, member)
        else:
            formula, found = self.typed(parse(element["value"], element), element)
        dimension = dimension or found or NONE
        formula = converted(formula, found, dimension)
        return Symbol(
            name, self, Role.DERIVED, dimension, from_si(Fraction(0), dimension) if formula == ZERO else formula
        )

    def _cases(self, element: Element, dimension: Dimension | None) -> Typed:
        """The first that holds counts. If each has a condition, they are meant to leave no gap."""
        element.only("Case")
        cases = sorted(element.all("Case"), key=lambda case: not case.get("condition"))
        if not cases:
            raise element.error("it has no <Case>")
        if cases != element.all("Case") and not element.is_core:
            element.warn("the <Case> without a condition counts last here, and where it stands in jNeuroML")
        values = [self.typed(parse(case["value"], case), case) for case in cases]
        dimension = dimension or next((found for _, found in values if found), None)
        *others, formula = (converted(*value, dimension) for value in values)
        for case, value in reversed(list(zip(cases, others, strict=False))):
            formula = apply(Operator.CHOOSE, self.formula(case, "condition", NONE), value, formula)
        return formula, dimension

    def _selected(self, element: Element, way: str, member: str) -> Typed:
        symbols = [instance.exposed(member, element) for instance in self.select(way, element)]
        reduction = {"add": Operator.ADD, "multiply": Operator.MULTIPLY}.get(element.get("reduce"))
        if not reduction and len(symbols) != 1:
            raise self.component.element.error(f"it needs one {way}, and has {len(symbols)}")
        if not symbols:
            return (ZERO, None) if reduction is Operator.ADD else (ONE, NONE)
        if not reduction:
            return symbols[0], symbols[0].dimension
        terms: list[Typed] = [(symbol, symbol.dimension) for symbol in symbols]
        return functools.reduce(lambda a, b: _combined(reduction, [a, b]), terms)

    # ---- Formulas ----

    def formula(self, element: Element, attribute: str, dimension: Dimension, text: str = "") -> Formula:
        return converted(*self.typed(parse(text or element[attribute], element), element), dimension)

    def typed(self, formula: Formula, element: Element) -> Typed:
        if isinstance(formula, Name):
            if formula == NOW and "t" not in self._declared:
                return NOW, TIME
            symbol = self.symbol(formula.text, element)
            return symbol, symbol.dimension
        return typed_from(formula, [self.typed(operand, element) for operand in formula.operands], element)


def typed_from(formula: Formula, operands: list[Typed], element: Element) -> Typed:
    """For anything but a name."""
    if isinstance(formula, Operation):
        return _combined(formula.operator, operands)
    if isinstance(formula, Call):
        return _called(formula.function, operands, element)
    return formula, None if formula == ZERO else NONE


def _alike(operands: list[Typed]) -> tuple[list[Formula], Dimension | None]:
    known = [dimension for _, dimension in operands if dimension]
    common = next((dimension for dimension in known if dimension != NONE), known[0] if known else None)
    return [converted(*operand, common) for operand in operands], common


def _combined(operator: Operator, operands: list[Typed]) -> Typed:
    (a, first), (b, second) = operands[0], operands[-1]
    if operator in (Operator.MULTIPLY, Operator.DIVIDE):
        if first is None or (second is None and operator is Operator.MULTIPLY):
            return ZERO, None
        return apply(operator, a, b), first * (second or NONE) ** (1 if operator is Operator.MULTIPLY else -1)
    if operator is Operator.POWER:
        if isinstance(b, Number) and (2 * b.value).denominator == 1 and abs(b.value) < 20:
            return apply(operator, a, b), (first or NONE) ** b.value
        return apply(operator, converted(a, first, NONE), converted(b, second, NONE)), NONE
    formulas, dimension = _alike(operands)
    return apply(operator, *formulas), NONE if operator.binding <= Binding.COMPARE else dimension


def _called(function: str, operands: list[Typed], element: Element) -> Typed:
    if function == "when" and element.is_core:
        values, dimension = _alike(operands[1:])
        return apply(Operator.CHOOSE, operands[0][0], *values), dimension
    known = (*_OF_PLAIN_NUMBERS, "ln", "sqrt", "abs", "H", "random", "factorial")
    if function not in known or len(operands) != 1:
        cause = f"{function} takes one argument" if function in known else f"there is no function called {function}"
        raise element.error(cause, "" if function in known else suggestion(function, known))
    ((x, dimension),) = operands
    match function:
        case "sqrt" | "abs":
            return Call(function, (x,)), (dimension or NONE) ** Fraction(1, 2 if function == "sqrt" else 1)
        case "H":  # one half at 0
            return apply(Operator.DIVIDE, apply(Operator.ADD, ONE, Call("sign", (x,))), Number(Fraction(2))), NONE
        case "random":
            return apply(Operator.MULTIPLY, x, Call("uniform")), dimension
        case "factorial":
            return Call("gamma", (apply(Operator.ADD, converted(x, dimension, NONE), ONE),)), NONE
    return Call("log" if function == "ln" else function, (converted(x, dimension, NONE),)), NONE
