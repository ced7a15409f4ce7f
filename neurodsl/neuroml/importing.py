"""From a LEMS or NeuroML file to the text of a model."""

from pathlib import Path
from typing import NamedTuple

from neurodsl.errors import ModelError
from neurodsl.neuroml.components import Component, Library
from neurodsl.neuroml.documents import Element, read_elements
from neurodsl.neuroml.drafts import Draft
from neurodsl.neuroml.formulas import numeral
from neurodsl.neuroml.mechanisms import Mechanism, handler
from neurodsl.neuroml.networks import Network
from neurodsl.neuroml.quantities import internal, whole
from neurodsl.neuroml.recordings import recordings
from neurodsl.neuroml.regions import as_text
from neurodsl.neuroml.text import comment
from neurodsl.support.units import TEMPERATURE, TIME

_USUAL_STEP = 0.025  # ms, as NEURON's, for a file without a simulation
_NEURONS = ("baseCell", "baseSpikeSource")
# What a file may hold apart from neurons, with the variable that a cell would read.
_PARTS = {
    "baseIonChannel": "fopen",
    "concentrationModel": "concentration",
    "basePointCurrent": "i",
    "basePointCurrentDL": "I",
}


class Imported(NamedTuple):
    text: str
    files: dict[str, str]  # the data files that it names


def import_file(path: Path) -> Imported:
    """Raises ModelError with the element, its file and its line."""
    try:
        return _imported(Library(read_elements(path)), path)
    except RecursionError:
        raise ModelError(f"{path}: its definitions or formulas are nested too deeply") from None


def _simulation(library: Library) -> Element | None:
    """That of the outermost file."""
    if library.targets:
        target = min(library.targets, key=lambda each: each.depth)
        return library.referred(target, "component", "Simulation").element
    return next((each.element for each in library.components.values() if each.type.is_a("Simulation")), None)


def _imported(library: Library, path: Path) -> Imported:
    simulation = _simulation(library)
    settings, dt = _settings(library, simulation) if simulation else ([], _USUAL_STEP)
    draft, lone, target = Draft(library, path.stem, dt), None, _target(library, simulation)
    if target and target.element.get("temperature"):
        draft.temperature = library.units.quantity(target.element, "temperature", TEMPERATURE)
    network = Network(draft)
    if target and target.type.is_a("network"):
        network.read(target.element)
    elif target:
        lone = network.add_population(target.id, target, target.element)
    else:
        for component in (each for each in library.components.values() if each.type.is_a(*_NEURONS)):
            network.add_population(component.id, component, component.element)
    records = recordings(network, simulation, lone)
    blocks = network.blocks()
    if target and not blocks:
        raise target.element.error("it has no neurons")
    if not blocks:
        _add_parts(draft, path)
    elif not simulation:
        settings = [f"dt = {dt} ms"]
    if target and draft.temperature and draft.needs_temperature and target.type.name == "network":
        target.element.warn('its temperature counts here, but in jNeuroML only with type="networkWithTemperature"')
    heading = comment(f"From {path.name}. {target.notes if target else ''}")
    top = [*heading, *settings, *(_temperature(draft, simulation) if blocks else ())]
    paragraphs = [top, *draft.models, *blocks, [line() for line in records]]
    return Imported("\n\n".join("\n".join(lines) for lines in paragraphs if lines) + "\n", draft.files)


def _settings(library: Library, simulation: Element) -> tuple[list[str], float]:
    dt, length = (internal(library.units.quantity(simulation, name, TIME)) for name in ("step", "length"))
    if not (dt > 0 and length > 0):
        raise simulation.error("its step and its length must be positive")
    lines = [f"dt = {numeral(dt)} ms", f"duration = {numeral(dt * max(1, round(length / dt)))} ms"]
    return lines + ([f"seed = {abs(whole(simulation, 'seed')) % 2**49}"] if simulation.get("seed") else []), dt


def _target(library: Library, simulation: Element | None) -> Component | None:
    if simulation:
        return library.referred(simulation, "target")
    networks = [each for each in library.components.values() if each.type.is_a("network")]
    chosen = min(networks, key=lambda each: each.element.depth, default=None)
    for other in (each for each in networks if chosen and each is not chosen and not each.element.depth):
        other.element.warn("only the file's first network is imported; a LEMS simulation can choose another")
    return chosen


def _temperature(draft: Draft, simulation: Element | None) -> list[str]:
    if not (user := draft.needs_temperature):
        return []
    if draft.temperature:
        return [f"temperature = {as_text(draft.temperature)}"]
    if simulation:
        raise user.error("it needs a temperature", 'give the network type="networkWithTemperature" temperature="…"')
    user.warn("it needs a temperature, and the file gives none; the model has 6.3 degC, as NEURON would")
    return ["temperature = 6.3 degC"]


def _add_parts(draft: Draft, path: Path) -> None:
    """A file without neurons becomes models, for another file to import."""
    for component in draft.library.components.values():
        output = next((name for kind, name in _PARTS.items() if component.type.is_a(kind)), None)
        if output is None:
            raise component.element.error("it cannot be imported without a cell or a simulation that uses it")
        mechanism = Mechanism(draft.library, component)
        mechanism.want_path(output)
        mechanism.listen()
        on_pre = handler("on pre:", mechanism.statement_lines(mechanism.on_pre))
        draft.model(
            component, [*mechanism.parameter_lines(), *mechanism.equation_lines(), *mechanism.handler_lines(), *on_pre]
        )
    if not draft.models:
        raise ModelError(f"{path} has no simulation, network, cell, channel or synapse")
