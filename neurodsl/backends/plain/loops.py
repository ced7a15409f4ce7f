"""The loops around a plain program's kernels."""

import math

from neurodsl.backends.plain.code import NOTHING, Code, braced, defining, joined, statement
from neurodsl.backends.plain.parallel import Parallel
from neurodsl.backends.plain.printer import Piece, PlainPrinter
from neurodsl.backends.plain.symbols import Symbols
from neurodsl.ir.builtins import Side
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import Add, Arithmetic, Expr, Number, Subtract, unnamed
from neurodsl.ir.kernels import Kernel, KernelKind, Load, Loop
from neurodsl.ir.model import Block, Event, Handler, Population, Projection
from neurodsl.ir.variables import Kind, Reference, Selection, Variable, is_constant, variables_in


class Loops:
    def __init__(self, names: Symbols, parallel: Parallel) -> None:
        self.names, self.parallel, self.plan, self.model = names, parallel, names.plan, names.model

    def piece(self, kernel: Kernel | None, step: str = "step") -> Piece:
        return PlainPrinter(self.names, kernel, step).piece() if kernel else Piece(NOTHING)

    def piece_at_start(self, block: Block, kind: KernelKind) -> Piece:
        """Of a kernel that runs before the first step."""
        return self.piece(self.plan.blocks[block.name].kernel(kind), step="0")

    # ---- Neurons ----

    def formula(self, value: Expr) -> str:
        """Of parameters."""
        return PlainPrinter(self.names, Kernel(KernelKind.SET_CONSTANTS, self.model.blocks[0].name, "", "")).value(
            value
        )

    def _in_integers(self, value: Expr) -> str | None:
        """A formula of populations' sizes in C's integers, if every part of it is a whole number that fits one."""
        value = unnamed(value)
        number = evaluate(value, self.model.values)
        if not (float(number).is_integer() and 0 <= number < 2**31):
            return None
        if isinstance(value, Reference):
            return self.names.size_named(value.variable)
        if not isinstance(value, Arithmetic):
            return str(int(number)) if isinstance(value, Number) else None
        left, right = self._in_integers(value.left), self._in_integers(value.right)
        if left is None or right is None:
            return None
        left = f"({left})" if isinstance(unnamed(value.left), Add | Subtract) else left
        right = f"({right})" if isinstance(unnamed(value.right), Arithmetic) else right
        return f"{left} {value.sign} {right}"

    def bounds(self, population: Population, selection: Selection) -> tuple[str, str]:
        """Of a loop over the selected neurons: as the model writes them, where that gives the same."""

        def written(bound: Variable | None, number: int) -> str:
            if number == self.names.whole(population.size):
                return self.names.own(population)
            is_formula = bound and number and self.model.values[bound] == number and variables_in(bound.value)
            if not (bound and is_formula):
                return str(number)
            return self._in_integers(bound.value) or f"(int)({self.formula(self.plan.parameters[bound])})"

        neurons = population.selected(selection, self.model.values)
        return written(selection.start, neurons.start), written(selection.stop, neurons.stop)

    def over_selected(self, population: Population, selection: Selection, neuron: str, body: Code) -> Code:
        """On every rank, and in one thread."""
        first, stop = self.bounds(population, selection)
        stride = population.selected(selection, self.model.values).step
        advance = f"{neuron}++" if stride == 1 else f"{neuron} += {stride}"
        return braced(f"for (int {neuron} = {first}; {neuron} < {stop}; {advance})", body)

    def _elements_between(self, population: Population, first: str, stop: str, body: Code) -> Code:
        if self.names.is_scalar(population):
            return body
        compartments = self.names.compartments(population)
        if population.morphology:
            first, stop = (bound if bound == "0" else f"{bound} * {compartments}" for bound in (first, stop))
        return braced(f"for (int i = {first}; i < {stop}; i++)", defining("neuron", f"i / {compartments}", body))

    def over_all_elements(self, population: Population, body: Code) -> Code:
        """On every rank, and in one thread."""
        return self._elements_between(population, "0", self.names.own(population), body)

    def over_elements(self, population: Population, body: Code) -> Code:
        """Ranks and threads share them out."""
        if not body or self.names.is_scalar(population):
            return body
        loop = self._elements_between(population, *self.parallel.own_neurons(population), body)
        return self.parallel.shared_by_threads(loop)

    def over_cells(self, population: Population, body: Code) -> Code:
        first, stop = self.parallel.own_neurons(population)
        return self.parallel.shared_by_threads(braced(f"for (int neuron = {first}; neuron < {stop}; neuron++)", body))

    def at_event(self, event: Event, body: Code) -> Code:
        """Where `neuron` is known. In a cell, `i` is the event's compartment."""
        population = self.plan.population(event.population)
        element = f"neuron * {self.names.compartments(population)} + {self.names.whole(event.compartment)}"
        return defining("i", element, body, "neuron") if population.morphology else body

    def over_neurons(self, event: Event, body: Code) -> Code:
        population = self.plan.population(event.population)
        if not (population.morphology and body):
            return self.over_elements(population, body)
        return self.over_cells(population, self.at_event(event, body))

    def _of_this_neuron(self, event: Event, array: str) -> tuple[str, str]:
        """The neuron's entry in an array, and the loop variable that this reads."""
        population = self.plan.population(event.population)
        neuron = self.names.neuron(population)
        return self.names.at(population, array, neuron), neuron

    def if_happened(self, event: Event, body: Code) -> Code:
        fired, neuron = self._of_this_neuron(event, self.names.fired(event))
        return braced(f"if ({fired})", body, neuron)

    def set_happened(self, event: Event, condition: str) -> Code:
        fired, neuron = self._of_this_neuron(event, self.names.fired(event))
        return statement(f"{fired} = {condition};", neuron)

    def happening(self, event: Event, condition: str) -> Code:
        """A refractory neuron cannot spike."""
        population = self.plan.population(event.population)
        if event.is_spike and population.refractory:
            ready_at, _ = self._of_this_neuron(event, self.names.own(population, "ready_at"))
            is_loose = "||" in condition or "?" in condition
            condition = f"{f'({condition})' if is_loose else condition} && step + 1 >= {ready_at}"
        return self.set_happened(event, condition)

    def starting_period(self, spike: Event) -> Code:
        """For one neuron."""
        plan, dt = self.plan.blocks[spike.population], self.names.dt
        population = self.plan.population(spike.population)
        code, periods = self.piece(plan.kernel(KernelKind.REFRACTORY))
        if not (periods and population.refractory):
            return NOTHING
        ready_at, _ = self._of_this_neuron(spike, self.names.own(population, "ready_at"))
        period = f"({periods[0]})" if " " in periods[0] else periods[0]
        if self._is_whole_steps(population.refractory.value):
            code += statement(f"{ready_at} = step + 1 + round({period} / {dt});")
        else:
            code += statement(f"{ready_at} = step + 1 + nd_refractory_steps({periods[0]}, {dt});")
        return self.if_happened(spike, code)

    def _is_whole_steps(self, time: Expr) -> bool:
        """Then no rounding error decides on its number of steps."""
        steps = evaluate(time, self.model.values) / self.model.values[self.model.dt] if is_constant(time) else math.nan
        return 0 <= steps < 1e9 and abs(steps - round(steps)) < 0.1

    def _recovering(self, spike: Event, test: Piece) -> Code:
        ready_at, neuron = self._of_this_neuron(
            spike, self.names.own(self.plan.population(spike.population), "ready_at")
        )
        ending = test.code + statement(f"if ({test.outputs[0]}) {ready_at} = step + 1;")
        return self.over_neurons(spike, braced(f"if (step + 1 < {ready_at})", ending, neuron))

    def run(self, kernel: Kernel, after: Code = NOTHING) -> Code:
        """A kernel of the schedule in its loop, where each neuron then goes on with `after`."""
        printer = PlainPrinter(self.names, kernel)
        if kernel.when is None:
            return self._looped(kernel, printer.piece(), after)
        setup, (is_due,) = printer.due()
        return setup + braced(f"if ({is_due})", self._looped(kernel, printer.piece(), after))

    def _looped(self, kernel: Kernel, piece: Piece, after: Code) -> Code:
        block, (code, conditions) = self.plan.blocks[kernel.block].block, piece
        if isinstance(block, Projection):
            return self._on_synapses(block, kernel, code)
        if kernel.loop is Loop.HELD and block.spike:
            return self._recovering(block.spike, piece)
        if kernel.kind is KernelKind.NOTE_EVENT and kernel.event:
            return self.over_elements(block, self.if_happened(kernel.event, code))
        code += joined(map(self.happening, kernel.events, conditions)) + after
        if kernel.handler and kernel.handler.event:
            return self.over_neurons(kernel.handler.event, self.if_happened(kernel.handler.event, code))
        return (
            self.over_neurons(kernel.events[0], code) if kernel.loop is Loop.CELLS else self.over_elements(block, code)
        )

    # ---- Synapses ----

    def _at_target(self, projection: Projection, body: Code) -> Code:
        synapse = f"{self.names.own(projection)}.at[k]"
        body = defining("i", f"{synapse}.{'element' if projection.post.morphology else 'target'}", body)
        return defining("neuron", f"{synapse}.target", body)

    def at_synapse(self, projection: Projection, body: Code) -> Code:
        """Where `k` is known."""
        return defining("source", f"{self.names.own(projection)}.at[k].source", self._at_target(projection, body))

    def over_synapses(self, projection: Projection, body: Code) -> Code:
        return braced(f"for (int k = 0; k < {self.names.elements(projection)}; k++)", self.at_synapse(projection, body))

    def if_own_target(self, projection: Projection, body: Code) -> Code:
        """Where a rank has the others' synapses too."""
        if not self.parallel.keeps_all(projection):
            return body
        neuron = self.names.neuron(projection.post)
        return braced(f"if ({self.parallel.is_own(projection.post, neuron)})", body, neuron)

    def _on_synapses(self, projection: Projection, kernel: Kernel, code: Code) -> Code:
        if kernel.marks_event:
            code += statement(f"{self.names.own(projection)}.at[k].last_event = step + 1;")
        code = self.if_own_target(projection, code)
        if kernel.handler and (event := kernel.handler.event):
            if kernel.handler.is_routed:
                return self._over_arrivals(projection, kernel.handler, event, code)
            code = self.if_happened(event, code)
        sums = (self.names.of(self.plan.variable_of(kernel, array)) for array in kernel.cleared)
        clearing = self.over_elements(projection.post, joined(statement(f"{total}[i] = 0;") for total in sums))
        loop = self.over_synapses(projection, code)
        changes_targets = any(isinstance(s.target, Load) and s.target.side is Side.POST for s in kernel.stores)
        return clearing + (loop if changes_targets else self.parallel.shared_by_threads(loop))

    def _over_arrivals(self, projection: Projection, handler: Handler, event: Event, body: Code) -> Code:
        """With delays, a ring remembers who had the event in each recent step, and the oldest events arrive first."""
        names, synapses, steps = self.names, self.names.own(projection), handler.delay
        if not self.is_delayed(projection, handler):
            return self._over_rows(projection, handler, names.fired(event), body)
        past = f"nd_in_step(&{names.recent(event)}, step - delay)"
        if steps.kind is Kind.PARAMETER if steps else not self.has_own_delays(projection):
            common = names.of(steps) if steps else f"{synapses}.longest_delay"
            past = f"nd_in_step(&{names.recent(event)}, step - {common})"
            return braced(f"if (step >= {common})", self._over_rows(projection, handler, past, body))
        own = f"{names.of(steps)}[k]" if steps else f"{synapses}.at[k].delay"
        longest = f"{names.recent(event) if steps else synapses}.longest_delay"
        arriving = self._over_rows(projection, handler, past, braced(f"if ({own} == delay)", body))
        return braced(f"for (int delay = fmin(step, {longest}); delay >= 0; delay--)", arriving)

    def _over_rows(self, projection: Projection, handler: Handler, happened: str, body: Code) -> Code:
        """The synapses of the neurons that are marked in the array `happened`."""
        if handler.side is not Side.PRE:
            neuron = self.names.neuron(projection.post)
            return self.over_synapses(projection, braced(f"if ({happened}[{neuron}])", body, neuron))
        synapses, (first, stop) = self.names.own(projection), self.bounds(projection.pre, projection.sources)
        row = f"for (int k = {synapses}.first[source]; k < {synapses}.first[source + 1]; k++)"
        arriving = statement(f"if (!{happened}[source]) continue;") + braced(row, self._at_target(projection, body))
        return braced(f"for (int source = {first}; source < {stop}; source++)", arriving)

    def is_delayed(self, projection: Projection, handler: Handler) -> bool:
        return handler.is_routed and (handler.delay is not None or self.has_delays(projection))

    def has_own_delays(self, projection: Projection) -> bool:
        return projection.common_delay is None or self.names.column(projection, "delay") is not None

    def has_delays(self, projection: Projection) -> bool:
        common = projection.common_delay
        return self.has_own_delays(projection) or (common is not None and self.model.values[common] != 0)
