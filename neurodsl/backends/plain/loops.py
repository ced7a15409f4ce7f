"""The loops of a plain program, as lists of lines."""

import re

from neurodsl.backends.plain.printer import Piece, PlainPrinter
from neurodsl.backends.plain.symbols import Symbols
from neurodsl.ir.model import Block, Population, Projection
from neurodsl.ir.plan import Kernel, Loop


def braced(head: str, lines: list[str]) -> list[str]:
    if len(lines) == 1 and not lines[0].startswith("const "):
        return [f"{head} {lines[0]}"] if len(head + lines[0]) < 90 else [head, f"    {lines[0]}"]
    return [f"{head} {{".lstrip(), *(f"    {line}" for line in lines), "}"] if lines else []


def counting(name: str, numbers: range) -> str:
    advance = f"{name}++" if numbers.step == 1 else f"{name} += {numbers.step}"
    return f"for (int {name} = {numbers.start}; {name} < {numbers.stop}; {advance})"


def mentions(lines: list[str], name: str) -> bool:
    return re.search(rf"(?<![\w.]){name}\b", re.sub(r"(?s)/\*.*?\*/", "", "\n".join(lines))) is not None


def given(lines: list[str], **values: str) -> list[str]:
    """The lines, after definitions of those whole numbers that they use. A later one may use an earlier."""
    for name, value in reversed(values.items()):
        if name != value and mentions(lines, name):
            lines = [f"const int {name} = {value};", *lines]
    return lines


class Loops:
    def __init__(self, names: Symbols) -> None:
        self.names, self.plan, self.model = names, names.plan, names.model

    def kernel(self, block: Block, role: str) -> Kernel | None:
        return self.plan.blocks[block.name].kernels.get(role)

    def piece(self, block: Block, role: str, step: str = "step") -> Piece:
        kernel = self.kernel(block, role)
        return PlainPrinter(self.names, self.plan.blocks[block.name], kernel, step).piece() if kernel else Piece([])

    def at(self, population: Population, what: str) -> str:
        """This neuron's entry in one of the program's own arrays."""
        index = "" if self.names.is_scalar(population) else "[neuron]" if population.morphology else "[i]"
        return self.names.own(population, what) + index

    def over_elements(self, population: Population, lines: list[str]) -> list[str]:
        if self.names.is_scalar(population):
            return lines
        lines = given(lines, neuron=f"i / {self.names.compartments(population)}")
        return braced(f"for (int i = 0; i < {self.names.elements(population)}; i++)", lines)

    def over_neurons(self, population: Population, lines: list[str]) -> list[str]:
        if not population.morphology:
            return self.over_elements(population, lines)
        trigger = self.names.whole(population.trigger) if population.trigger else 0
        lines = given(lines, i=f"neuron * {self.names.compartments(population)} + {trigger}")
        return braced(f"for (int neuron = 0; neuron < {self.names.own(population)}; neuron++)", lines)

    def at_synapse(self, projection: Projection, lines: list[str], has_source: bool = False) -> list[str]:
        synapse = f"{self.names.own(projection)}.at[k]"
        element = f"{synapse}.{'element' if projection.post.morphology else 'target'}"
        return given(
            lines, source="source" if has_source else f"{synapse}.source", neuron=f"{synapse}.target", i=element
        )

    def over_synapses(self, projection: Projection, lines: list[str]) -> list[str]:
        return braced(
            f"for (int k = 0; k < {self.names.elements(projection)}; k++)", self.at_synapse(projection, lines)
        )

    def firing(self, population: Population, condition: str) -> list[str]:
        fired, ready = self.at(population, "fired"), self.at(population, "ready_at")
        return [
            f"{fired} = ({condition}) && step + 1 >= {ready};" if population.refractory else f"{fired} = {condition};"
        ]

    def run(self, block: Block, role: str) -> list[str]:
        """A kernel of the schedule, in its loop."""
        kernel, (lines, condition) = self.kernel(block, role), self.piece(block, role)
        assert kernel is not None
        if isinstance(block, Projection):
            return self._on_synapses(block, kernel, lines)
        assert isinstance(block, Population)
        lines += self.firing(block, condition) if condition else []
        if kernel.loop == Loop.FIRED:
            return self.over_neurons(block, braced(f"if ({self.at(block, 'fired')})", lines))
        return self.over_elements(block, lines) if kernel.loop == Loop.NEURONS else self.over_neurons(block, lines)

    def _on_synapses(self, projection: Projection, kernel: Kernel, lines: list[str]) -> list[str]:
        names, synapses = self.names, self.names.own(projection)
        lines += [f"{synapses}.at[k].last_event = step + 1;"] * kernel.marks_event
        if kernel.loop == Loop.COLUMNS:
            return self.over_synapses(projection, braced(f"if ({self.at(projection.post, 'fired')})", lines))
        if kernel.loop == Loop.SYNAPSES:
            sums = [self.plan.blocks[projection.post.name].arrays[kernel.cleared.position]] if kernel.cleared else []
            clearing = self.over_elements(projection.post, [f"{names.of(total)}[i] = 0;" for total in sums])
            return clearing + self.over_synapses(projection, lines)
        sources, fired = names.own(projection.pre), names.own(projection.pre, "fired")
        each_source = f"for (int source = 0; source < {sources}; source++)"
        row = f"for (int k = {synapses}.first[source]; k < {synapses}.first[source + 1]; k++)"
        lines = self.at_synapse(projection, lines, has_source=True)
        if not self.has_delays(projection):
            return braced(each_source, braced(f"if ({fired}[source])", braced(row, lines)))

        def past(step: str) -> str:
            return f"{names.own(projection, 'past')}[{step} % ({synapses}.longest_delay + 1) * {sources} + source]"

        arriving = braced(
            f"if ({past('(step - delay)')})", braced(row, braced(f"if ({synapses}.at[k].delay == delay)", lines))
        )
        each_delay = f"for (int delay = fmin(step, {synapses}.longest_delay); delay >= 0; delay--)"
        return braced(each_source, [f"{past('step')} = {fired}[source];"]) + braced(
            each_delay, braced(each_source, arriving)
        )

    def has_delays(self, projection: Projection) -> bool:
        table = self.names.manifest.table_columns(projection.name).get("delay") if projection.rule.edges else None
        if table and self.names.table_at(table.number):
            return True
        return projection.common_delay is None or self.model.values[projection.common_delay.at()] != 0
