"""NeuroML's `cell`: a morphology, with channels and ions in groups of its segments."""

import dataclasses
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from neurodsl.errors import suggestion
from neurodsl.neuroml.bodies import NEURONS_METHOD, SPIKES, Body
from neurodsl.neuroml.components import Component
from neurodsl.neuroml.documents import Element
from neurodsl.neuroml.drafts import Draft, Later
from neurodsl.neuroml.formulas import Formula, Name, Number, Operator, apply, numeral, parse
from neurodsl.neuroml.instances import Role, Typed, typed_from
from neurodsl.neuroml.mechanisms import Mechanism
from neurodsl.neuroml.morphologies import Mask, Morphology
from neurodsl.neuroml.quantities import RESISTIVITY, converted
from neurodsl.neuroml.regions import Patch, Regions, as_text
from neurodsl.neuroml.text import Names, listed
from neurodsl.support.units import CAPACITANCE, CONCENTRATION, CURRENT, LENGTH, NONE, VOLTAGE, Dimension

_UNIFORM = {
    "channelDensityNonUniform": "channelDensity",
    "channelDensityNonUniformNernst": "channelDensityNernst",
    "channelDensityNonUniformGHK": "channelDensityGHK",
}
_CURRENTS = {"ca": "iCa", "ca2": "iCa2"}
# Each concentration's ion, its variable in a pool, and NEURON's value in a compartment that has no pool.
_CONCENTRATIONS = {
    "caConc": ("ca", "concentration", Fraction("5e-5")),
    "caConcExt": ("ca", "extConcentration", Fraction(2)),
    "caConc2": ("ca2", "concentration", Fraction("5e-5")),
    "caConcExt2": ("ca2", "extConcentration", Fraction(2)),
}
_NEURONS_DEFAULTS = {
    "specificCapacitance": Number(Fraction(1), "uF/cm^2", CAPACITANCE / LENGTH**2),
    "resistivity": Number(Fraction("35.4"), "ohm*cm", RESISTIVITY),
    "initMembPotential": Number(Fraction(-65), "mV", VOLTAGE),
}
_INITIAL = ("initialConcentration", "initialExtConcentration")
_OWN = ("v", "surfaceArea", "totCap", "iChannels", "iSyn", "spiking", *_CURRENTS.values(), *_CONCENTRATIONS)
_GEOMETRY = ("i", "size", "comp", "area", "length", "diameter", "region", "distance")


@dataclass
class _Placement:
    """A density or a species, with the components that give its parameters."""

    element: Element
    component: Component
    group: str
    mask: Mask
    values: dict[str, Formula] = field(default_factory=dict)  # those that its component does not give


@dataclass
class _Use:
    """Placements of one mechanism in different compartments, which differ only in their parameters."""

    key: tuple[str, ...]
    mechanism: Mechanism
    source: Component  # whose name and notes the model gets
    ion: str
    placements: list[_Placement]
    alias: str = ""


class Cell(Body):
    def __init__(self, draft: Draft, component: Component) -> None:
        super().__init__(draft, component)
        element = component.element
        if not component.type.element.is_core:
            raise element.error("a type that extends `cell` is not supported")
        element.only("morphology", "biophysicalProperties", "biophysicalProperties2CaPools")
        self._morphology = Morphology(self._part("morphology"))
        self.has_compartments = len(self._morphology.compartments) > 1
        self._names = Names([*_OWN, *_GEOMETRY, "temperature"])
        self._regions = Regions(self._morphology, self._names, draft, component.id)
        self._path, self._needed, self._events = "", {"v"}, dict[int, str]()
        self._channels, self._pools = list[_Use](), list[_Use]()
        self._patches: dict[str, list[Patch]] = {}
        if element.all("biophysicalProperties", "biophysicalProperties2CaPools") or element.get(
            "biophysicalProperties"
        ):
            self._read_biophysics(self._part("biophysicalProperties"))

    def _read_biophysics(self, biophysics: Element) -> None:
        inside = [
            f"{name}{suffix}"
            for name in ("membraneProperties", "intracellularProperties")
            for suffix in ("", "2CaPools")
        ]
        biophysics.only(*inside, "extracellularProperties")
        for properties in biophysics.all("extracellularProperties"):
            properties.only()
        for each in (each for properties in biophysics.all(*inside) for each in properties.children):
            self._read(each)

    def _part(self, tag: str) -> Element:
        element = self.component.element
        if found := element.all(tag, f"{tag}2CaPools"):
            return found[0]
        if tag not in element.attributes:
            raise element.error(f"it needs a <{tag}>")
        return self.draft.library.referred(element, tag, tag, f"{tag}2CaPools").element

    # ---- Reading the biophysics ----

    def _read(self, element: Element) -> None:
        library = self.draft.library
        simple = {"specificCapacitance": CAPACITANCE / LENGTH**2, "resistivity": RESISTIVITY}
        if dimension := (simple | {"initMembPotential": VOLTAGE, "spikeThresh": VOLTAGE}).get(element.tag):
            value = library.units.quantity(element, "value", dimension)
            self._patches.setdefault(element.tag, []).append(Patch(*self._morphology.mask(element), value))
        elif element.tag == "species":
            pool = library.referred(element, "concentrationModel", "concentrationModel")
            values: dict[str, Formula] = {
                name: library.units.quantity(element, name, CONCENTRATION) for name in _INITIAL
            }
            ion = element.get("ion") or element["id"]
            key = (ion, pool.id if library.children(pool) else pool.type.name)
            self._place(self._pools, key, pool, ion, _Placement(element, pool, *self._morphology.mask(element), values))
        elif element.tag not in ("notes", "annotation", "property"):
            density = library.component(element)
            if not density.type.is_a("baseChannelDensity", "baseChannelPopulation"):
                raise element.error("it is not supported among a cell's properties")
            channel, ion = library.referred(element, "ionChannel", "baseIonChannel"), element.get("ion")
            for placement in self._placements(density):
                self._place(self._channels, (channel.id, placement.component.type.name, ion), channel, ion, placement)

    def _placements(self, density: Component) -> list[_Placement]:
        """A density that varies is the uniform kind, with a formula for one of its parameters."""
        element, library = density.element, self.draft.library
        kind = library.type(_UNIFORM.get(density.type.name, density.type.name), element)
        element.only("variableParameter")
        found, parameters = [], kind.members("Parameter")
        for varying in element.all("variableParameter"):
            name, formula = varying["parameter"], varying.first("inhomogeneousValue")
            if name not in parameters or formula is None:
                raise varying.error(f"it needs an <inhomogeneousValue>, and a parameter of {kind.name}")
            value = converted(
                *self._along_path(parse(formula["value"], formula), formula), library.units.dimension(parameters[name])
            )
            uniform = dataclasses.replace(element, attributes=element.attributes | {name: "0"}, children=[])
            found.append(_Placement(element, Component(uniform, kind), *self._morphology.mask(varying), {name: value}))
        return found or [_Placement(element, Component(element, kind), *self._morphology.mask(element))]

    def _along_path(self, formula: Formula, element: Element) -> Typed:
        if not isinstance(formula, Name):
            return typed_from(formula, [self._along_path(operand, element) for operand in formula.operands], element)
        variable, start, unit = self._morphology.path_scale(element)
        if formula.text != variable:
            raise element.error(f"it can read {variable}, but no {formula.text}")
        path: Formula = _micrometres(self._morphology.paths[0])
        if self.has_compartments:
            self._path = self._path or self._regions.column("path", "um", self._morphology.paths)
            path = Name(self._path)
        return apply(Operator.DIVIDE, apply(Operator.SUBTRACT, path, _micrometres(start)), _micrometres(unit)), NONE

    def _place(
        self, uses: list[_Use], key: tuple[str, ...], source: Component, ion: str, placement: _Placement
    ) -> None:
        if not placement.mask.any():
            placement.element.warn(f"no compartment has its centre in {placement.group}, so it has no effect")
            return
        overlapping = [use for use in uses if any((each.mask & placement.mask).any() for each in use.placements)]
        if uses is self._pools and any(use.ion == ion for use in overlapping):
            raise placement.element.error(f"some of its compartments already have a species for {ion}")
        is_again = any(use.key == key for use in overlapping)
        if is_again:
            result = "one replaces the other, as in NEURON" if self.has_compartments else "they add up, as in jNeuroML"
            placement.element.warn(f"{source.id} already has a density in {placement.group}; {result}")
        use = next((use for use in uses if use.key == key), None)
        if use and (self.has_compartments or not is_again):
            use.placements.append(placement)
            use.placements.sort(key=lambda each: bool(each.values))  # NEURON sets those that vary last
            return
        mechanism = Mechanism(
            self.draft.library, placement.component, taken=("iChannels", "surfaceArea", *_CURRENTS.values())
        )
        for name in _INITIAL if uses is self._pools else ():
            mechanism.root.symbol(name, placement.element).role = Role.PARAMETER
        uses.append(_Use(key, mechanism, source, ion, [placement]))

    # ---- What others ask for ----

    def site(self, segment: int | None, along: float, user: Element) -> int:
        return self._morphology.compartment(self._morphology.root if segment is None else segment, along, user)

    def variable(self, path: str, site: int, user: Element) -> Later:
        if path in _OWN:
            self._needed.add(path)
            return lambda: path
        _, properties, label, rest = [*path.split("/", 3), "", "", ""][:4]
        uses = self._pools if properties.startswith("intracellular") else self._channels
        placed = [(use, each) for use in uses for each in use.placements if each.element.get("id") == label]
        if not placed or not rest:
            known = [*_OWN, *(each.element.get("id") for use in uses for each in use.placements)]
            raise user.error(f"{self.component.id} has no {path}", suggestion(label or path, known))
        use, placement = next((pair for pair in placed if pair[1].mask[site]), placed[0])
        if not placement.mask[site]:
            raise user.error(f"{label} is not in that segment")
        if uses is self._pools:
            rest = rest.removeprefix(f"{placement.component.id}/").removeprefix("concentrationModel/")
        symbol = use.mechanism.want(use.mechanism.root.at(rest, user))
        return lambda: f"{use.alias}.{use.mechanism.names[symbol]}"

    def sums(self) -> list[tuple[str, Dimension, Later]]:
        return [("i", CURRENT, self.variable("iSyn", 0, self.component.element))]

    def event(self, port: str, site: int, user: Element) -> str:
        if port not in ("", "spike") or "spikeThresh" not in self._patches:
            raise user.error(
                f"{self.component.id} has no " + ("<spikeThresh>" if port in ("", "spike") else f"port {port}")
            )
        if site not in self._events:
            self._events[site] = self._names.fresh(f"spike_at_{site}") if self._events else SPIKES
        return self._events[site]

    def usual_recordings(self) -> list[Later]:
        return [lambda: "v", *[lambda: SPIKES] * ("spikeThresh" in self._patches)]

    def free_names(self) -> Names:
        return self._names

    def method(self) -> str:
        return NEURONS_METHOD

    # ---- Writing ----

    def _value(self, tag: str) -> str:
        patches = self._patches.get(tag, [])
        rest = ~np.logical_or.reduce([np.zeros(len(self._morphology.compartments), bool), *(p.mask for p in patches)])
        if rest.any() and (usual := _NEURONS_DEFAULTS.get(tag)):
            self.component.element.warn(f"some segments have no <{tag}>, and get NEURON's {as_text(usual)}")
            patches = [*patches, Patch("elsewhere", rest, usual)]
        if not patches:
            raise self.component.element.error(f"it needs a <{tag}>")
        return self._regions.value(tag, patches)

    def _required(self, use: _Use) -> None:
        for symbol in (*use.mechanism.with_role(Role.REQUIRED), *use.mechanism.with_role(Role.OF_PEER)):
            element = symbol.owner.component.element
            if symbol.name == "temperature":
                self.draft.needs_temperature = self.draft.needs_temperature or element
            elif symbol.name not in _OWN or symbol.role is Role.OF_PEER:
                raise element.error(f"it needs {symbol.name}, which nothing around it has")
            self._needed.add(symbol.name)

    def _use_lines(self, use: _Use, additions: list[str], label: str) -> list[str]:
        mechanism, library, arguments = use.mechanism, self.draft.library, []
        declared = mechanism.component.type.members("Parameter", "Property")
        for parameter in mechanism.with_role(Role.PARAMETER):
            name = parameter.name
            patches = [
                Patch(each.group, each.mask, each.values.get(name) or library.parameter(each.component, declared[name]))
                for each in use.placements
            ]
            arguments.append(f"{mechanism.names[parameter]} = {self._regions.value(f'{use.alias}_{name}', patches)}")
        model = self.draft.model(
            use.source, [*mechanism.equation_lines(), *mechanism.handler_lines(), *additions], label
        )
        where = self._where(use)
        opening, closing = ("(", ")") if arguments else ("", "")
        return listed(f"use {model} as {use.alias}{opening}", arguments, closing + f" where {where}" * bool(where))

    def _where(self, use: _Use) -> str:
        return self._regions.where(use.alias, [Patch(each.group, each.mask, Name("")) for each in use.placements])

    def _channel_lines(self, use: _Use) -> list[str]:
        name = use.mechanism.names[use.mechanism.want_path(_output(use))]
        current = f"{name} * surfaceArea" if _output(use) == "iDensity" else name
        totals = ["iChannels", *[_CURRENTS.get(use.ion, "")] * (_CURRENTS.get(use.ion) in self._needed)]
        return self._use_lines(use, [f"{total} += {current}" for total in totals], use.source.id)

    def _concentration(self, name: str) -> str:
        ion, variable, elsewhere = _CONCENTRATIONS[name]
        patches, rest = [], np.ones(len(self._morphology.compartments), bool)
        for use in (use for use in self._pools if use.ion == ion):
            value = Name(f"{use.alias}.{use.mechanism.names[use.mechanism.want_path(variable)]}")
            patches += [Patch(each.group, each.mask, value) for each in use.placements]
            rest &= ~np.logical_or.reduce([each.mask for each in use.placements])
        default = Number(elsewhere if self.has_compartments else Fraction(0), "mM", CONCENTRATION)
        return f"{name} = {self._regions.value(name, [*patches, Patch('elsewhere', rest, default)])}"

    def lines(self) -> list[str]:
        for use in self._channels:
            use.mechanism.want_path(_output(use))
        for use in self._channels:
            self._required(use)
        for use in self._pools:  # one may read another
            self._needed.update(_CONCENTRATIONS.keys() & use.mechanism.component.type.members("Requirement"))
        for use in self._pools:
            for name, (ion, variable, _) in _CONCENTRATIONS.items():
                if ion == use.ion and name in self._needed:
                    use.mechanism.want_path(variable)
            use.mechanism.want_path("concentration")
            self._required(use)
        for use in (*self._channels, *self._pools):
            ids = {each.element.get("id") for each in use.placements}
            use.alias = self._names.fresh((ids.pop() if len(ids) == 1 else "") or use.source.id)
        lines = [line for use in self._channels for line in self._channel_lines(use)]
        lines += [line for use in self._pools for line in self._use_lines(use, [], use.key[1])]
        lines += [self._concentration(name) for name in _CONCENTRATIONS if name in self._needed]
        lines += self._membrane_lines()
        if self.has_compartments:
            return [*self._regions.lines(), "surfaceArea = area", *lines]
        return [f"surfaceArea = {numeral(float(f'{self._morphology.compartments[0].area:.10g}'))} um^2", *lines]

    def _membrane_lines(self) -> list[str]:
        capacitance, resistivity, level = map(self._names.fresh, ("specificCapacitance", "resistivity", "spikeThresh"))
        sums = ["iChannels", *(name for name in ("iSyn", *_CURRENTS.values()) if name in self._needed)]
        lines = [f"{name} = 0 pA" for name in sums]
        lines += [f"{capacitance} = {self._value('specificCapacitance')}", f"totCap = {capacitance} * surfaceArea"]
        currents = [name for name in sums if name not in _CURRENTS.values()]
        if self.has_compartments:
            lines.append(f"{resistivity} = {self._value('resistivity')}")
            currents.append(f"axial(v, {resistivity})")
        lines += [f"totCap dv/dt = {' + '.join(currents)}", f"v(0) = {self._value('initMembPotential')}"]
        if "spikeThresh" in self._patches or "spiking" in self._needed:
            lines.append(f"{level} = {self._value('spikeThresh')}")
            for site, name in (self._events or {self.site(None, 0.5, self.component.element): SPIKES}).items():
                heading = "threshold" if name == SPIKES else f"event {name}"
                lines.append(f"{heading}{f' at {site}' * bool(site)}: v crosses {level}")
        return lines + [f"spiking = v > {level}"] * ("spiking" in self._needed)


def _output(use: _Use) -> str:
    return "iDensity" if use.mechanism.component.type.is_a("baseChannelDensity") else "i"


def _micrometres(length: float) -> Number:
    return Number(Fraction(f"{length:.10g}"), "um", LENGTH)
