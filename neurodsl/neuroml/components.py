"""LEMS's types, with their inheritance, and the components that the files make of them."""

import dataclasses
import functools
from dataclasses import dataclass

from neurodsl.errors import suggestion
from neurodsl.neuroml.documents import Element
from neurodsl.neuroml.formulas import Number
from neurodsl.neuroml.quantities import Units
from neurodsl.support import limits

_MEMBERS = (
    *("Parameter", "Constant", "Property", "DerivedParameter", "Exposure", "Requirement", "EventPort"),
    *("Child", "Children", "Attachments", "ComponentReference", "Link", "Text", "Path"),
    *("InstanceRequirement", "ComponentRequirement", "IndexParameter"),
)
_DESCRIPTIVE = ("notes", "annotation", "property")
_OF_ANY_COMPONENT = {"id", "type", "extends", "metaid", "neuroLexId", "name", "description", "species", "ion"}


@dataclass(eq=False)
class ComponentType:
    element: Element
    parent: "ComponentType | None"

    @property
    def name(self) -> str:
        return self.element["name"]

    @functools.cached_property
    def ancestry(self) -> list["ComponentType"]:
        """From itself on."""
        return [self, *(self.parent.ancestry if self.parent else ())]

    def is_a(self, *names: str) -> bool:
        return any(ancestor.name in names for ancestor in self.ancestry)

    def members(self, *tags: str) -> dict[str, Element]:
        """By name. Its own replace those that it inherits."""
        return {each["name"]: each for ancestor in reversed(self.ancestry) for each in ancestor.element.all(*tags)}

    def nearest(self, tag: str) -> Element | None:
        """Dynamics and a structure are inherited whole, or replaced whole."""
        return next((found for ancestor in self.ancestry if (found := ancestor.element.first(tag))), None)

    @property
    def has_only_numbers(self) -> bool:
        parts = self.members("Child", "Children", "ComponentReference", "Link")
        return all(name.startswith(("notes", "annotation", "propert")) for name in parts)

    def fixed(self, parameter: str) -> Element | None:
        found = (each for ancestor in self.ancestry for each in ancestor.element.all("Fixed"))
        return next((each for each in found if each["parameter"] == parameter), None)


@dataclass(eq=False)
class Component:
    element: Element
    type: ComponentType

    @property
    def id(self) -> str:
        return self.element.get("id")

    @property
    def notes(self) -> str:
        return " ".join(note.text for note in self.element.all("notes"))


class Library:
    """All that the files define at their top."""

    def __init__(self, elements: list[Element]) -> None:
        self.units = Units(elements)
        self.targets = [element for element in elements if element.tag == "Target"]
        self.constants = {element["name"]: element for element in elements if element.tag == "Constant"}
        self._declared = self._by_name([element for element in elements if element.tag == "ComponentType"], "name")
        self._types: dict[str, ComponentType] = {}
        others = (*_DESCRIPTIVE, "Target", "Constant", "ComponentType", "Dimension", "Unit", "Assertion")
        self._elements = self._by_name([element for element in elements if element.tag not in others], "id")
        self.components = {name: self.component(element) for name, element in self._elements.items()}

    @staticmethod
    def _by_name(elements: list[Element], key: str) -> dict[str, Element]:
        """A copy of a file may be included beside it, so equal definitions are no conflict."""
        found: dict[str, Element] = {}
        for element in elements:
            first = found.get(element[key])
            if first and not first.is_core and not _are_equal(first, element):
                raise element.error(f"{element[key]} is also defined in {first.file}, line {first.line}")
            if not (first and _are_equal(first, element)):
                found[element[key]] = element
        return found

    def type(self, name: str, user: Element, depth: int = 0) -> ComponentType:
        if name not in self._types:
            if name not in self._declared:
                raise user.error(f"there is no ComponentType called {name}", suggestion(name, self._declared))
            element = self._declared[name]
            if depth > limits.XML_NESTING:
                raise element.error("it extends itself")
            element.only(*_MEMBERS, "Fixed", "Dynamics", "Structure", "Simulation")
            parent = self.type(element["extends"], element, depth + 1) if element.get("extends") else None
            self._types[name] = ComponentType(element, parent)
        return self._types[name]

    def component(self, element: Element, usual_type: str = "", depth: int = 0) -> Component:
        """`usual_type` is that of the child whose name the element has."""
        if base := element.get("extends"):
            if base not in self._elements or depth > limits.XML_NESTING:
                raise element.error("it extends itself" if base in self._elements else f"there is no component {base}")
            inherited = self.component(self._elements[base], depth=depth + 1)
            attributes = inherited.element.attributes | element.attributes
            children = [*inherited.element.children, *element.children]
            return Component(dataclasses.replace(element, attributes=attributes, children=children), inherited.type)
        return Component(element, self.type(element.get("type") or usual_type or element.tag, element))

    def referred(self, element: Element, attribute: str, *kinds: str) -> Component:
        name = element[attribute]
        if name not in self.components:
            raise element.error(f"its {attribute}, {name}, is not defined", suggestion(name, self.components))
        found = self.components[name]
        if kinds and not found.type.is_a(*kinds):
            raise element.error(f"its {attribute}, {name}, is of the type {found.type.name}, and no {kinds[0]}")
        return found

    def children(self, component: Component) -> list[tuple[str, Component]]:
        """Each with the name of the child or the list that it fills."""
        single, lists = component.type.members("Child"), component.type.members("Children")
        found: list[tuple[str, Component]] = []
        for element in (element for element in component.element.children if element.tag not in _DESCRIPTIVE):
            declared = single.get(element.tag) or (None if element.tag in self._declared else lists.get(element.tag))
            child = self.component(element, declared.get("type") if declared else "")
            fitting = (name for name, place in (single | lists).items() if child.type.is_a(place.get("type")))
            role = declared["name"] if declared else child.id if child.id in single else next(fitting, None)
            if role is None:
                raise element.error(f"{component.type.name} has no place for a {child.type.name}")
            if role in single and any(role == other for other, _ in found):
                raise element.error(f"{component.type.name} takes only one {role}")
            found.append((role, child))
        return found

    def parameter(self, component: Component, declared: Element) -> Number:
        name, dimension = declared["name"], self.units.dimension(declared)
        if declared.tag == "Constant":
            return self.units.quantity(declared, "value", dimension)
        if fixed := component.type.fixed(name):
            return self.units.quantity(fixed, "value", dimension)
        if declared.tag == "Property" and name not in component.element.attributes:
            return self.units.quantity(declared, "defaultValue", dimension)
        return self.units.quantity(component.element, name, dimension)

    def warn_of_unknown_attributes(self, component: Component) -> None:
        known = {*component.type.members(*_MEMBERS), *_OF_ANY_COMPONENT, "segmentGroup", "segment"}
        for name in component.element.attributes:
            if name not in known and ":" not in name and name != "xmlns":
                component.element.warn(f"{component.type.name} has no {name}, so that has no effect")


def _are_equal(a: Element, b: Element) -> bool:
    is_alike = (a.tag, a.attributes, len(a.children)) == (b.tag, b.attributes, len(b.children))
    return is_alike and all(map(_are_equal, a.children, b.children))
