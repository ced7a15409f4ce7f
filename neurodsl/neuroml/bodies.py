"""What the neurons of a population are: here, a component with dynamics of its own, or a plain source of spikes."""

import abc
import itertools

from neurodsl.neuroml.components import Component
from neurodsl.neuroml.documents import Element
from neurodsl.neuroml.drafts import Draft, Later
from neurodsl.neuroml.dynamics import Emit, flattened
from neurodsl.neuroml.formulas import Number, numeral
from neurodsl.neuroml.instances import Role
from neurodsl.neuroml.mechanisms import Mechanism
from neurodsl.neuroml.quantities import internal
from neurodsl.neuroml.regions import as_text
from neurodsl.neuroml.structures import ports
from neurodsl.neuroml.text import Names
from neurodsl.support.units import Dimension

SPIKES = "spikes"
# It is also nearer the true solution than jNeuroML, whose gates see a voltage that is two steps old.
NEURONS_METHOD = "backward_euler"
_MOST_LISTED_SPIKES = 12


class Body(abc.ABC):
    """Everyone first asks for what they need. Then its `lines` are written, and only then are the names known."""

    def __init__(self, draft: Draft, component: Component) -> None:
        self.draft, self.component = draft, component

    has_compartments = False

    def site(self, segment: int | None, along: float, user: Element) -> int:
        """The compartment at a place."""
        if segment:
            raise user.error(f"{self.component.id} has no segment {segment}")
        return 0

    @abc.abstractmethod
    def variable(self, path: str, site: int, user: Element) -> Later: ...

    def recorded(self, path: str, site: int, user: Element) -> Later:
        return self.variable(path, site, user)

    @abc.abstractmethod
    def sums(self) -> list[tuple[str, Dimension, Later]]:
        """Those to which attached components add, each with the exposure that it takes from them."""

    @abc.abstractmethod
    def event(self, port: str, site: int, user: Element) -> str:
        """Its name in a `record` line. An empty port means the usual one."""

    @abc.abstractmethod
    def usual_recordings(self) -> list[Later]: ...

    @abc.abstractmethod
    def lines(self) -> list[str]: ...

    @abc.abstractmethod
    def free_names(self) -> Names:
        """For what is added to the block."""

    @abc.abstractmethod
    def method(self) -> str: ...


class PointCell(Body):
    def __init__(self, draft: Draft, component: Component) -> None:
        super().__init__(draft, component)
        self._mechanism = Mechanism(draft.library, component, taken=("i", "size"))
        self._root = self._mechanism.root
        statements = flattened(self._mechanism.dynamics.on_step)
        self._emitted = list(dict.fromkeys(each.port for each in statements if isinstance(each, Emit)))
        self._spike = "spike" if "spike" in self._emitted else next(iter(self._emitted), "")
        self._mechanism.sent += [self._spike] * bool(self._spike)
        self._events: dict[str, str] = {}

    def variable(self, path: str, site: int, user: Element) -> Later:
        symbol = self._mechanism.want(self._root.at(path, user))
        return lambda: self._mechanism.names[symbol]

    def recorded(self, path: str, site: int, user: Element) -> Later:
        symbol = self._root.at(path, user)
        symbol = self._mechanism.want(self._mechanism.dynamics.shown.get(symbol, symbol))
        return lambda: self._mechanism.names[symbol]

    def sums(self) -> list[tuple[str, Dimension, Later]]:
        return [
            (s.exposure, s.dimension, self.variable(s.name, 0, self.component.element))
            for s in self._root.attached_sums
        ]

    def event(self, port: str, site: int, user: Element) -> str:
        if (port or self._spike) not in self._emitted:
            is_declared = not port or port in ports(self._root, "out")
            raise user.error(
                f"{self.component.id} never sends {port or 'an event'}"
                if is_declared
                else f"{self.component.id} has no port {port}"
            )
        if port in ("", self._spike):
            return SPIKES
        self._mechanism.sent += [port] * (port not in self._events)
        return self._events.setdefault(port, Names(self._events.values()).fresh(f"{port}_event"))

    def usual_recordings(self) -> list[Later]:
        chosen = ["v"] if self._root.has("v") else [] if self._spike else [state.name for state in self._root.states]
        return [self.variable(name, 0, self.component.element) for name in chosen] + [lambda: SPIKES] * bool(
            self._spike
        )

    def lines(self) -> list[str]:
        mechanism = self._mechanism
        if not mechanism.wanted and (plain := self._as_source()):
            return [plain]
        if len(set(steps := self._listed_steps())) < len(steps):
            self.component.element.warn("since a variable of it is recorded, spikes in the same step count as one")
        for symbol in (*mechanism.with_role(Role.REQUIRED), *mechanism.with_role(Role.OF_PEER)):
            if symbol.name != "temperature":
                raise symbol.owner.component.element.error(f"it needs {symbol.name}, which nothing around it has")
            self.draft.needs_temperature = self.draft.needs_temperature or symbol.owner.component.element
        return [*mechanism.parameter_lines(), *mechanism.equation_lines(), *mechanism.handler_lines(self._events)]

    def _listed_steps(self) -> list[int]:
        if self._root.standard_type != "spikeArray":
            return []
        times = (child.symbol("time", self.component.element).value for child in self._root.children)
        return sorted(self.draft.first_step_from(internal(time)) for time in times if isinstance(time, Number))

    def _as_source(self) -> str | None:
        """If nothing but its spikes is wanted, our language has a shorter way to say it."""
        element = self.component.element
        if self._root.standard_type == "spikeGeneratorPoisson":
            return f"spikes: poisson({as_text(self._root.symbol('averageRate', element).value)})"
        if not (steps := self._listed_steps()):
            return None
        # A neuron fires once in a step, so a spike that shares one takes the next.
        times = [step * self.draft.dt for step in itertools.accumulate(steps, lambda last, step: max(last + 1, step))]
        if len(times) <= _MOST_LISTED_SPIKES:
            return f"spikes: [{', '.join(f'{numeral(time)} ms' for time in times)}]"
        self.draft.add_table(file := self.draft.file_name(self.component.id), {"t [ms]": times})
        return f'spikes: "{file}"'

    def free_names(self) -> Names:
        return Names(["i", "size", *self._mechanism.names.values(), *self._events.values()])

    def method(self) -> str:
        """Many models are defined by the Euler steps of LEMS's own interpreter. One with channels runs as a `cell`."""
        has_channels = any(each.component.type.is_a("baseIonChannel") for each in self._root.family())
        return NEURONS_METHOD if has_channels or self._mechanism.dynamics.schemes else "euler"
