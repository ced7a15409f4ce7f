"""The event connections that a tree of instances makes within itself, and the synapses that they attach."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

from neurodsl.neuroml.documents import Element
from neurodsl.neuroml.instances import Instance
from neurodsl.neuroml.quantities import internal
from neurodsl.support import limits
from neurodsl.support.units import TIME


class Port(NamedTuple):
    instance: Instance
    name: str


def ports(instance: Instance, direction: str) -> list[str]:
    declared = instance.component.type.members("EventPort")
    return [name for name, port in declared.items() if port["direction"] == direction]


def connect(root: Instance) -> dict[Port, list[Port]]:
    """The receivers of each port. Call it before any variable is looked up, since it adds instances."""
    receivers: dict[Port, list[Port]] = {}
    pending, count = list(root.family()), 0
    for instance in pending:  # it grows
        for link, source, target in _links(instance, instance.structure, {}) if instance.structure else ():
            if (count := count + 1) > limits.XML_INSTANCES:
                raise instance.component.element.error(f"it makes more than {limits.XML_INSTANCES:,} connections")
            if link.get("receiver"):
                target = _attached(instance, link, target)
                pending += target.family()
            sent = _port(instance, link.get("sourcePort"), source, "out")
            receivers.setdefault(sent, []).append(_port(instance, link.get("targetPort"), target, "in"))
    return receivers


def _links(
    owner: Instance, scope: Element, named: dict[str, list[Instance]]
) -> Iterator[tuple[Element, Instance, Instance]]:
    named = named | {each["as"]: _selected(owner, each["instance"]) for each in scope.all("With")}
    for loop in scope.all("ForEach"):
        loop.only("With", "ForEach", "EventConnection")
        for found in _selected(owner, loop["instances"]):
            for each in [found] if found.copies is None else found.copies:
                yield from _links(owner, loop, named | {loop["as"]: [each]})
    for link in scope.all("EventConnection"):
        own = owner.component.element
        if link.get("delay") and internal(owner.library.units.quantity(own, link["delay"], TIME)):
            raise own.error("a delay is supported only in a NeuroML network that is the simulation's target")
        if not {link["from"], link["to"]} <= set(named):
            raise link.error("a <With> or a <ForEach> must name both of its ends")
        yield from ((link, *pair) for pair in itertools.product(named[link["from"]], named[link["to"]]))


def _selected(owner: Instance, name: str) -> list[Instance]:
    """A path that a component gives may also start at one of its siblings."""
    own = owner.component.element
    if name not in owner.component.type.members("Path"):
        return owner.select(name, own)
    path, start = own[name].removeprefix("../"), owner
    head = path.partition("/")[0].partition("[")[0]
    while head != "." and start.parent and not any(head in (c.role, c.component.id) for c in start.children):
        start = start.parent
    if not (found := start.select(path, own)):
        raise own.error(f"there is no {own[name]}")
    return found


def _attached(owner: Instance, link: Element, target: Instance) -> Instance:
    link.only("Assign")
    own, component = owner.component.element, owner.referred(link["receiver"])
    lists = list(target.component.type.members("Attachments"))
    role = own.get(link.get("receiverContainer")) or next(iter(lists), "")
    if role not in lists or not target.parent:
        raise own.error(f"{target.component.id} has no place for {component.id}")
    given = {each["property"]: own.get(each["value"], each["value"]) for each in link.all("Assign")}
    element = dataclasses.replace(component.element, attributes=component.element.attributes | given)
    target.children.append(Instance(owner.library, dataclasses.replace(component, element=element), target, role))
    return target.children[-1]


def _port(owner: Instance, attribute: str, end: Instance, direction: str) -> Port:
    own, known = owner.component.element, ports(end, direction)
    if (name := own.get(attribute)) and name not in known:
        raise own.error(f"{end.component.id} has no port {name} that leads {direction}")
    return Port(end, name or next(iter(known), ""))
