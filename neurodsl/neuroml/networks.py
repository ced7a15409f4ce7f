"""A network's populations, connections and inputs."""

import collections
import functools
import re
from collections.abc import Hashable
from typing import NamedTuple

from neurodsl.errors import suggestion
from neurodsl.neuroml.attachments import Attachment, Drive, Link, Population
from neurodsl.neuroml.bodies import PointCell
from neurodsl.neuroml.cells import Cell
from neurodsl.neuroml.components import Component, ComponentType
from neurodsl.neuroml.documents import Element
from neurodsl.neuroml.drafts import Draft
from neurodsl.neuroml.mechanisms import Mechanism
from neurodsl.neuroml.morphologies import fraction
from neurodsl.neuroml.quantities import plain_number, whole
from neurodsl.neuroml.text import block, comment

_NEURON = re.compile(r"(?:\.\.?/)*(\w+)(?:\[(\d{1,10})\]|/(\d{1,10})(?:/(\w+))?)(?:/(.+))?", re.ASCII)
_MOST_NEURONS = 2**31 - 1024
_MOST_INPUT_MODELS = 8  # of one type
_LAYOUT = (
    "space",
    "region",
    "cellSet",
)  # they only say where things are drawn
_OF_ANY_LINK = {"id", "metaid", "neuroLexId", "destination", "sourcePort", "targetPort"}
_CHEMICAL = {f"{side}{name}" for side in ("pre", "post") for name in ("CellId", "SegmentId", "FractionAlong")}
_JUNCTION = {f"{side}{name}" for side in ("pre", "post") for name in ("Cell", "Segment", "FractionAlong")}
_ATTRIBUTES = {  # by a tag without the suffixes that add a weight and a delay
    "connection": _CHEMICAL,
    "synapticConnection": {"from", "to", "synapse"},
    "electricalConnection": {*_JUNCTION, "synapse"},
    "continuousConnection": {*_JUNCTION, "preComponent", "postComponent"},
    "input": {"target", "segmentId", "fractionAlong"},
    "explicitInput": {"target", "input"},
}


class Place(NamedTuple):
    population: Population
    neuron: int
    site: int = 0


class Network:
    def __init__(self, draft: Draft) -> None:
        self._draft, self._warned = draft, set[str]()
        self.populations: dict[str, Population] = {}
        self._attachments: dict[Hashable, Attachment] = {}
        # For each neuron and each component's id, the instances on it in the order of the file.
        self.attached: dict[tuple[Population, int, str], list[tuple[Attachment, int]]] = {}

    def add_population(self, label: str, component: Component, element: Element, size: int = 1) -> Population:
        if label in self.populations:
            raise element.error("another population has this id")
        if component.type.is_a("network"):
            raise element.error("a population of networks is not supported")
        body = (Cell if component.type.is_a("cell") else PointCell)(self._draft, component)
        self.populations[label] = Population(self._draft.names.fresh(label), element, body, size, {})
        return self.populations[label]

    def read(self, network: Element) -> None:
        readers = {
            "projection": self._projection,
            "synapticConnection": self._explicit_connection,
            "synapticConnectionWD": self._explicit_connection,
            "electricalProjection": self._junctions,
            "continuousProjection": self._junctions,
            "inputList": self._input_list,
            "explicitInput": self._explicit_input,
        }
        network.only("population", "populationList", *readers, *_LAYOUT)
        for element in network.all("population", "populationList"):
            self._population(element)
        for element in network.all(*readers):
            readers[element.tag](element)

    def _population(self, element: Element) -> None:
        element.only("instance", "layout")
        instances = element.all("instance")
        size = len(instances) or whole(
            element, "size", "0" if "populationList" in (element.tag, element.get("type")) else None
        )
        if not 0 <= size <= _MOST_NEURONS:
            raise element.error(f"its size must be from 0 to {_MOST_NEURONS}")
        if instances and whole(element, "size", str(size)) != size:
            element.warn(f"its size is {element['size']}, but it lists {size} instances, which count")
        population = self.add_population(
            element["id"], self._draft.library.referred(element, "component"), element, size
        )
        ids = [whole(instance, "id", str(index)) for index, instance in enumerate(instances)]
        if len(set(ids)) < len(ids):
            element.warn("some of its instances share an id, so paths count them in the order of the file")
        else:
            population.indices = {number: index for index, number in enumerate(ids)}

    # ---- Paths ----

    def _named(self, label: str, user: Element) -> Population:
        if label not in self.populations:
            raise user.error(f"there is no population called {label}", suggestion(label, self.populations))
        return self.populations[label]

    def neuron(self, path: str, user: Element) -> tuple[Population, int, str]:
        """Also gives the rest of the path."""
        if not (match := _NEURON.fullmatch(path.strip())):
            raise user.error(f'"{path[:80]}" names no neuron', "write population[0] or population/0/cell")
        label, index, instance, cell, rest = match.groups("")
        population = self._named(label, user)
        found = population.indices.get(int(instance)) if instance and population.indices else int(index or instance)
        if found is None or found >= population.size:
            raise user.error(f"{label} has no neuron {index or instance}")
        is_cell = cell in ("", population.body.component.id)
        return population, found, rest if is_cell else "/".join(filter(None, [cell, rest]))

    def _warn_once(self, element: Element, cause: str) -> None:
        """A list may have millions of lines with the same slip."""
        if (kind := re.sub(r"\d+", "", cause)) not in self._warned:
            self._warned.add(kind)
            element.warn(cause)

    def _place(self, element: Element, cell: str, segment: str = "", along: str = "", declared: str = "") -> Place:
        """`declared` is the population that the element's list names."""
        path = element[cell]
        if declared and path.strip().isdecimal():
            path = f"{declared}[{path.strip()}]"
        population, neuron, rest = self.neuron(path, element)
        if declared and declared != population.element.get("id"):
            self._warn_once(element, f"{path} counts, although it is not in {declared}, which its list names")
        if rest:
            raise element.error(
                f"{population.element.get('id')} is made of {population.body.component.id}, and not of {rest}"
            )
        number = whole(element, segment) if segment in element.attributes else None
        return Place(population, neuron, population.body.site(number, fraction(element, along, "0.5"), element))

    # ---- Attaching ----

    @functools.cached_property
    def _much_used_types(self) -> set[ComponentType]:
        """Their components differ only in numbers, as when each neuron has its own pulse. They share a table."""
        counts = collections.Counter(each.type for each in self._draft.library.components.values())
        return {kind for kind, count in counts.items() if count > _MOST_INPUT_MODELS and kind.has_only_numbers}

    def _attach(
        self, label: str, component: Component, drive: Drive, source: Place, target: Place, element: Element
    ) -> None:
        event = (
            source.population.body.event(element.get("sourcePort"), source.site, element)
            if drive is Drive.SPIKES
            else ""
        )
        is_one_of_many = drive is Drive.INPUT and component.type in self._much_used_types
        if is_one_of_many:
            self._draft.library.warn_of_unknown_attributes(component)
            label = f"{component.type.name}_inputs"
        key = (
            label,
            component.type if is_one_of_many else component,
            drive,
            source.population,
            target.population,
            event,
        )
        if key not in self._attachments:
            taken = ("site", "source_site", *["delay"] * is_one_of_many)  # the columns of a table of edges
            mechanism, ends = Mechanism(self._draft.library, component, taken), (source.population, target.population)
            self._attachments[key] = Attachment(self._draft, label, mechanism, drive, ends, element)
            self._attachments[key].event = event
        plain = element.tag.rstrip("WD")
        added = ("weight", "delay")[: len(element.tag) - len(plain)]
        known = {*_OF_ANY_LINK, *_ATTRIBUTES[plain.removesuffix("Instance")], *added}
        for name in (name for name in element.attributes if name not in known and ":" not in name):
            self._warn_once(element, f"{element.tag} has no {name}, so that has no effect")
        delay = self._draft.library.units.milliseconds(element, "delay") if "delay" in known else 0.0
        if delay < 0:
            raise element.error("a delay cannot be negative")
        attachment = self._attachments[key]
        self.attached.setdefault((*target[:2], component.id), []).append((attachment, len(attachment.links)))
        weight = plain_number(element, "weight") if "weight" in known else 1.0
        attachment.links.append(Link(source.neuron, target.neuron, source.site, target.site, weight, delay, component))

    def _projection(self, projection: Element) -> None:
        projection.only("connection", "connectionWD")
        synapse = self._draft.library.referred(projection, "synapse")
        for each in projection.all("connection", "connectionWD"):
            pre, post = (
                self._place(
                    each, f"{s}CellId", f"{s}SegmentId", f"{s}FractionAlong", projection.get(f"{s}synapticPopulation")
                )
                for s in ("pre", "post")
            )
            self._attach(projection["id"], synapse, Drive.SPIKES, pre, post, each)

    def _explicit_connection(self, element: Element) -> None:
        pre, post, synapse = (
            self._place(element, "from"),
            self._place(element, "to"),
            self._draft.library.referred(element, "synapse"),
        )
        self._attach(f"{synapse.id}_onto_{post.population.name}", synapse, Drive.SPIKES, pre, post, element)

    def _junctions(self, projection: Element) -> None:
        """Each end gets a component, which reads the other end."""
        stem = projection.tag.removesuffix("Projection") + "Connection"
        kinds = (stem, f"{stem}Instance", f"{stem}InstanceW")
        projection.only(*kinds)
        for each in projection.all(*kinds):
            pre, post = (
                self._place(
                    each, f"{s}Cell", f"{s}Segment", f"{s}FractionAlong", projection.get(f"{s}synapticPopulation")
                )
                for s in ("pre", "post")
            )
            for side, source, target in (("post", pre, post), ("pre", post, pre)):
                attribute = "synapse" if stem == "electricalConnection" else f"{side}Component"
                self._attach(
                    projection["id"], self._draft.library.referred(each, attribute), Drive.PEER, source, target, each
                )

    def _input_list(self, inputs: Element) -> None:
        inputs.only("input", "inputW")
        component = self._draft.library.referred(inputs, "component")
        for each in inputs.all("input", "inputW"):
            place = self._place(each, "target", "segmentId", "fractionAlong", inputs.get("population"))
            self._attach(f"{component.id}_inputs", component, Drive.INPUT, place, place, each)

    def _explicit_input(self, element: Element) -> None:
        place, component = self._place(element, "target"), self._draft.library.referred(element, "input")
        self._attach(f"{component.id}_inputs", component, Drive.INPUT, place, place, element)

    # ---- Writing ----

    def blocks(self) -> list[list[str]]:
        for attachment in self._attachments.values():
            attachment.ask()
        populations = [population for population in self.populations.values() if population.size]
        bodies = {population: population.body.lines() for population in populations}
        for population in populations:
            population.names = population.body.free_names()
        projections = [attachment.write() for attachment in self._attachments.values()]
        blocks = []
        for population, lines in bodies.items():
            if not (lines or population.added):  # nothing reads it
                continue
            component = population.body.component
            has_equations = any("/dt = " in line for line in lines) or population.added
            if len(lines) > 1 and sum(other.body.component is component for other in populations) > 1:
                lines = [f"use {self._draft.model(component, lines)}"]
            else:
                lines = [*comment(f"{component.id}. {component.notes}".removesuffix(". ")), *lines]
            lines += [*population.added, *[f"method: {population.body.method()}"] * bool(has_equations)]
            blocks.append(block(f"population {population.name}[{population.size}]:", lines))
        return [*blocks, *filter(None, projections)]
