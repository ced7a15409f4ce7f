"""A simulation's output files, as `record` lines."""

import re

from neurodsl.neuroml.attachments import Population
from neurodsl.neuroml.documents import Element
from neurodsl.neuroml.drafts import Later
from neurodsl.neuroml.networks import Network
from neurodsl.neuroml.text import listed
from neurodsl.support.spelling import is_key

_ATTACHED = re.compile(r"(?:\w+:(\w+):(\d{1,9})|(\w+))/(.+)", re.ASCII)


def recordings(network: Network, simulation: Element | None, lone: Population | None) -> list[Later]:
    """Without output files, the lines of its displays are recorded. A `lone` component is the target itself."""
    found: dict[str, Later] = {}
    events: dict[tuple[Population, str], dict[int, None]] = {}
    if simulation:
        simulation.only("OutputFile", "EventOutputFile", "Display", "Meta")
        has_files = simulation.all("OutputFile")
        for file in has_files or simulation.all("Display"):
            file.only(tag := "OutputColumn" if has_files else "Line")
            for each in (each for each in file.all(tag) if each["quantity"] not in found):
                found[each["quantity"]] = _trace(network, each, lone)
        for file in simulation.all("EventOutputFile"):
            file.only("EventSelection")
            for each in file.all("EventSelection"):
                population, neuron, rest = network.neuron(each["select"], each)
                site = population.body.site(int(rest) if rest.isdecimal() else None, 0.5, each)
                events.setdefault((population, population.body.event(each.get("eventPort"), site, each)), {})[
                    neuron
                ] = None
    lines = [
        *found.values(),
        *(_events(population, name, list(neurons)) for (population, name), neurons in events.items()),
    ]
    return lines or [
        line for population in network.populations.values() if population.size for line in _usual(population)
    ]


def _trace(network: Network, element: Element, lone: Population | None) -> Later:
    quantity = element["quantity"]
    if not is_key(quantity):
        raise element.error(f'"{quantity[:80]}" is no path, or too long a one')
    population, neuron, path = (lone, 0, quantity) if lone else network.neuron(quantity, element)
    head, _, rest = path.partition("/")
    segment, path = (int(head), rest) if head.isdecimal() and len(head) < 18 else (None, path)
    site = population.body.site(segment, 0.5, element)
    if (
        not lone
        and (match := _ATTACHED.fullmatch(path))
        and (match[1] or (population, neuron, match[3]) in network.attached)
    ):
        instances = network.attached.get((population, neuron, match[1] or match[3]), [])
        if segment is not None:
            instances = [(attachment, link) for attachment, link in instances if attachment.links[link].site == site]
        if int(match[2] or 0) >= len(instances):
            raise element.error(f"that neuron has {len(instances)} of {match[1] or match[3]}")
        attachment, link = instances[int(match[2] or 0)]
        subject = attachment.recording(link, match[4], element)
        return lambda: f'record {subject()} as "{quantity}"'
    variable = population.body.recorded(path, site, element)
    return lambda: f'record {population.name}[{neuron}].{variable()}{f" at {site}" * bool(site)} as "{quantity}"'


def _events(population: Population, name: str, neurons: list[int]) -> Later:
    if len(neurons) == population.size:
        return lambda: f"record {population.name}.{name}"
    return lambda: "\n".join(listed(f"record {population.name}[[", list(map(str, neurons)), f"]].{name}"))


def _usual(population: Population) -> list[Later]:
    """Its spikes, and its first neuron's voltage."""

    def line(variable: Later) -> Later:
        return lambda: f"record {population.name}{'' if variable() == 'spikes' else '[0]'}.{variable()}"

    return list(map(line, population.body.usual_recordings()))
