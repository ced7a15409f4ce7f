"""Synapses, junctions and inputs: the components that a network attaches to its neurons."""

import enum
from dataclasses import dataclass, field
from typing import NamedTuple

from neurodsl.neuroml.bodies import SPIKES, Body
from neurodsl.neuroml.components import Component
from neurodsl.neuroml.documents import Element
from neurodsl.neuroml.drafts import Draft, Later
from neurodsl.neuroml.dynamics import Assign, symbols_in
from neurodsl.neuroml.formulas import Number, numeral
from neurodsl.neuroml.instances import Role, Symbol
from neurodsl.neuroml.mechanisms import Mechanism, adds_up, handler
from neurodsl.neuroml.quantities import internal
from neurodsl.neuroml.text import Names, block, listed
from neurodsl.support.units import Dimension

_MOST_LISTED = 8  # pairs or neurons in the text; more go into a file
_MOST_USES = 3  # of one input in a population
_SITES = ("site", "source_site")


@dataclass(eq=False)
class Population:
    name: str
    element: Element
    body: Body
    size: int
    indices: dict[int, int]  # of the instances' ids, if it lists them
    added: list[str] = field(default_factory=list)  # lines for what is attached
    shared: dict[str, tuple[str, Mechanism]] = field(default_factory=dict)  # the alias of each synapse that adds up
    names: Names = field(default_factory=Names)


class Link(NamedTuple):
    """An input has its target as its source too."""

    source: int
    target: int
    source_site: int
    site: int
    weight: float
    delay: float
    component: Component


class Drive(enum.Enum):
    INPUT = enum.auto()
    SPIKES = enum.auto()
    PEER = enum.auto()


class Attachment:
    """All instances of one component between two populations, or of many inputs that differ only in numbers."""

    def __init__(
        self,
        draft: Draft,
        label: str,
        mechanism: Mechanism,
        drive: Drive,
        ends: tuple[Population, Population],
        user: Element,
    ) -> None:
        self._draft, self._label, self.mechanism, self._drive, self._user = draft, label, mechanism, drive, user
        self._source, self.target = ends
        self.links: list[Link] = []
        self.event = SPIKES
        self._is_recorded = False
        self._places: dict[int, tuple[str, int | None]] = {}  # of each link: how a `record` line starts, and its site
        self._given: dict[str, tuple[str, Later]] = {}  # what it requires, with the side that has it
        self._sums = [
            (total, self._exposure(name, unit))
            for name, unit, total in self.target.body.sums()
            if mechanism.root.has(name)
        ]
        if not self._sums:
            raise user.error(f"{self.target.body.component.id} takes nothing that {mechanism.component.id} gives")
        if drive is Drive.SPIKES:
            mechanism.listen()
            if not mechanism.received:
                user.warn(f"{mechanism.component.id} does nothing when a spike arrives")

    def _exposure(self, name: str, dimension: Dimension) -> Symbol:
        symbol = self.mechanism.want_path(name)
        if symbol.dimension != dimension:
            raise self._user.error(
                f"its {name} is {symbol.dimension.description}, and {dimension.description} is needed"
            )
        return symbol

    def recording(self, link: int, path: str, user: Element) -> Later:
        self._is_recorded = True
        symbol = self.mechanism.want(self.mechanism.root.at(path, user))

        def text() -> str:
            start, site = self._places[link]
            return start + self.mechanism.names[symbol] + f" at {site}" * bool(site)

        return text

    def ask(self) -> None:
        """Tells the cells what it needs of them."""
        for symbol in self.mechanism.with_role(Role.REQUIRED):
            if symbol.name == "temperature":
                self._draft.needs_temperature = self._draft.needs_temperature or symbol.owner.component.element
            else:
                self._given[symbol.name] = "post", self.target.body.variable(symbol.name, 0, self._user)
        for symbol in self.mechanism.with_role(Role.OF_PEER):
            if self._drive is not Drive.PEER:
                raise self._user.error(f"{self.mechanism.component.id} needs a peer, as in a continuousProjection")
            self._given[self.mechanism.names[symbol]] = (
                "pre",
                self._source.body.variable(symbol.exposure, 0, self._user),
            )
        if self._weight is None and any(link.weight != 1 for link in self.links) and not self._is_silent:
            self._user.warn(f"{self.mechanism.component.id} does not use its weight, so that has no effect")

    @property
    def _is_silent(self) -> bool:
        values = [symbol.value if symbol.role is Role.DERIVED else None for _, symbol in self._sums]
        return self.mechanism.root.standard_type == "silentSynapse" or all(
            isinstance(v, Number) and not v.value for v in values
        )

    @property
    def _weight(self) -> Symbol | None:
        return next((each for each in self.mechanism.with_role(Role.PARAMETER) if each.name == "weight"), None)

    def write(self) -> list[str]:
        """Its projection, if it needs one. It may also add to its target's block."""
        if self._is_silent and not self._is_recorded:
            return []
        is_uniform = len({link.component for link in self.links}) == 1
        if self._drive is Drive.INPUT and is_uniform and len(layers := self._layers()) <= _MOST_USES:
            for layer in layers:
                self._use_in_target(layer)
            return []
        name = self._draft.names.fresh(self._label, f"{self._label}_links")
        if self._drive is Drive.SPIKES and not self._is_recorded and adds_up(self.mechanism):
            lines = self._onto_shared_states()
        else:
            lines = self._with_own_states(name)
        heading = f"projection {name} from {self._source.name} to {self.target.name}:"
        return block(heading, [*self._wiring(name), *lines])

    def _model(self, mechanism: Mechanism, handlers: list[str]) -> str:
        lines = [*mechanism.parameter_lines(), *mechanism.equation_lines(), *mechanism.handler_lines(), *handlers]
        return self._draft.model(mechanism.component, lines)

    def _renamed(self) -> list[str]:
        return [f"{name} = {given()}" for name, (_, given) in self._given.items() if given() != name]

    # ---- An input as a part of its neurons ----

    def _layers(self) -> list[list[int]]:
        """Links that differ only in their neuron, and whose neurons a short condition can name."""
        layers: dict[tuple[int, float, int], list[int]] = {}
        repeats: dict[Link, int] = {}
        for number, link in enumerate(self.links):
            repeats[link] = repeats.get(link, 0) + 1
            layers.setdefault((link.site, link.weight, repeats[link]), []).append(number)
        are_short = all(self._among([self.links[k].target for k in layer]) is not None for layer in layers.values())
        return list(layers.values()) if are_short else [[]] * (_MOST_USES + 1)

    def _among(self, neurons: list[int]) -> str | None:
        if len(neurons) == self.target.size:
            return ""
        if len(neurons) > 2 and max(neurons) - min(neurons) + 1 == len(neurons):
            return f"{min(neurons)} <= i <= {max(neurons)}"
        return " or ".join(f"i == {neuron}" for neuron in neurons) if len(neurons) <= _MOST_LISTED else None

    def _use_in_target(self, layer: list[int]) -> None:
        target, first, names = self.target, self.links[layer[0]], self.mechanism.names
        alias, neurons = (
            target.names.fresh(self.mechanism.component.id),
            self._among([self.links[k].target for k in layer]),
        )
        arguments = self._renamed()
        if self._weight and first.weight != 1:
            arguments.append(f"{names[self._weight]} = {numeral(first.weight)}")
        site = f"comp == {first.site}" * target.body.has_compartments
        where = " and ".join(
            filter(None, [f"({neurons})" if site and neurons and " or " in neurons else neurons, site])
        )
        line = f"use {self._model(self.mechanism, [])} as {alias}" + f"({', '.join(arguments)})" * bool(arguments)
        target.added += [line + f" where {where}" * bool(where)]
        target.added += [f"{total()} += {alias}.{names[symbol]}" for total, symbol in self._sums]
        self._places |= {k: (f"{target.name}[{self.links[k].target}].{alias}.", first.site) for k in layer}

    # ---- Projections ----

    @property
    def _on_pre(self) -> str:
        return "on pre:" if self.event == SPIKES else f"on pre.{self.event}:"

    def _onto_shared_states(self) -> list[str]:
        """The model is written from a mechanism that wants what the handler reads, and has no handler."""
        component, target = self.mechanism.component, self.target
        if component.id not in target.shared:
            shared = Mechanism(self._draft.library, component)
            sums = [(total, shared.want_path(symbol.name)) for total, symbol in self._sums]
            shared.listen()
            for symbol in symbols_in(*(each.value for each in shared.received if isinstance(each, Assign))):
                if symbol.name != "weight" and symbol.owner is shared.root:
                    shared.want(symbol)
            alias, arguments = target.names.fresh(component.id), self._renamed()
            lines = [line for line in shared.parameter_lines() if not line.startswith("weight =")]
            model = self._draft.model(component, [*lines, *shared.equation_lines()])
            target.added += [f"use {model} as {alias}" + f"({', '.join(arguments)})" * bool(arguments)]
            target.added += [f"{total()} += {alias}.{shared.names[symbol]}" for total, symbol in sums]
            target.shared[component.id] = alias, shared
        alias, shared = target.shared[component.id]

        def spell(symbol: Symbol, name: str) -> str:
            if symbol.role is Role.REQUIRED:
                return f"post.{self._given[name][1]()}" if name in self._given else name
            return name if name == "weight" else f"post.{alias}.{name}"

        return handler(self._on_pre, shared.statement_lines(shared.on_pre, spell=spell))

    def _with_own_states(self, name: str) -> list[str]:
        mechanism = self.mechanism
        model = self._model(mechanism, handler(self._on_pre, mechanism.statement_lines(mechanism.on_pre)))
        order = sorted(
            range(len(self.links)), key=lambda k: (*self.links[k][:2], round(self.links[k].delay / self._draft.dt))
        )
        self._places = {link: (f"{name}[{position}].", None) for position, link in enumerate(order)}
        lines = [f"use {model}", *(f"{own} = {side}.{given()}" for own, (side, given) in self._given.items())]
        lines += [f"post.{total()} += {mechanism.names[symbol]}" for total, symbol in self._sums]
        return lines

    def _wiring(self, name: str) -> list[str]:
        """What all links share is written out, and the rest goes into a file."""
        sources, targets, source_sites, sites, weights, delays, components = zip(*self.links, strict=True)
        columns, lines = {"pre": sources, "post": targets}, list[str]()
        if self._weight and len(set(weights)) > 1:
            columns["weight"] = weights
            lines.append("weight = 1 per synapse")
        elif self._weight:
            lines.append(f"weight = {numeral(weights[0])}")
        for parameter in self.mechanism.with_role(Role.PARAMETER) if len(set(components)) > 1 else ():
            declared = self.mechanism.component.type.members("Parameter", "Property")[parameter.name]
            values = tuple(internal(self._draft.library.parameter(each, declared)) for each in components)
            if len(set(values)) > 1 and parameter is not self._weight:
                own, unit = self.mechanism.names[parameter], parameter.dimension.internal_symbol
                columns[f"{own} [{unit}]" if unit else own] = values
                lines.append(f"{own} = {self.mechanism.text(parameter.value)} per synapse")
        if len(set(delays)) > 1:
            columns["delay [ms]"] = delays
        elif delays[0]:
            lines.append(f"delay: {numeral(delays[0])} ms")
        for clause, column, places in zip(
            ("at", "from at"), _SITES, (sites, source_sites if self._drive is Drive.PEER else [0]), strict=True
        ):
            if len(set(places)) > 1:
                columns[column] = tuple(places)
                lines += [f"{column} = 0 per synapse", f"{clause}: {column}"]
            elif places[0]:
                lines.append(f"{clause}: {places[0]}")
        if len(columns) == 2 and len(self.links) <= _MOST_LISTED:
            return [
                *listed("connect: edges([", [f"({link.source}, {link.target})" for link in self.links], "])"),
                *lines,
            ]
        self._draft.add_table(file := self._draft.file_name(name), columns)
        return [f'connect: edges("{file}")', *lines]
