"""The tasks of a step that the runtime does for the fast code: inputs, spike sources, delays, cables and sums."""

import collections

from neurodsl.backends.plain.code import (
    NOTHING,
    Code,
    braced,
    counting,
    declaration,
    defining,
    in_own_scope,
    joined,
    statement,
)
from neurodsl.backends.plain.loops import Loops
from neurodsl.backends.plain.printer import OFFSETS
from neurodsl.backends.plain.symbols import needs_python
from neurodsl.ir.builtins import Axis, Side
from neurodsl.ir.kernels import KernelKind
from neurodsl.ir.model import Event, Handler, Projection
from neurodsl.ir.plan import CableArrays, ConvolutionPass
from neurodsl.ir.variables import Kind, Variable


class Services:
    def __init__(self, loops: Loops) -> None:
        self._loops, self._names, self._plan, self._parallel = loops, loops.names, loops.plan, loops.parallel

    def read_input(self, variable: Variable) -> Code:
        names, population = self._names, self._plan.population(variable.block)
        data, neuron = names.required_data_of(variable), names.neuron(population)
        index, uses = ("step", ()) if data.columns == 1 else (f"step * {data.columns} + {neuron}", (neuron,))
        copying = statement(f"{names.at(population, names.of(variable))} = {names.use_data(data)}[{index}];", *uses)
        return self._loops.over_elements(population, copying)

    def draw_spikes(self, event: Event) -> Code:
        loops, names, population = self._loops, self._names, self._plan.population(event.population)
        code, (rate,) = loops.piece_at_start(population, KernelKind.SPIKE_RATE)
        neuron = names.neuron(population)
        due = names.at(population, names.own(population, "next_spike"), neuron)
        arguments = f"{names.stream(population, event.stream)}, {neuron}, nd_chance_in_a_step({rate}, {names.dt}), step"
        drawing = code + statement(f"{due} = nd_next_poisson_spike({arguments});")
        waiting = braced(f"if ({due} == step || step % ND_POISSON_EPOCH == 0)", drawing, neuron)
        return loops.over_neurons(event, waiting + loops.happening(event, f"{due} == step + 1"))

    def emit(self, event: Event) -> Code:
        loops, names, population = self._loops, self._names, self._plan.population(event.population)
        times, neurons = (names.column(population, name) for name in ("t", "i"))
        if times is None:
            raise needs_python(f"the spikes of {population.name}")
        firing, n = loops.happening(event, "1"), names.counter
        if neurons and not names.is_scalar(population):
            firing = defining(names.neuron(population), f"{names.use_data(neurons)}[{n}]", firing)
        else:
            firing = loops.over_neurons(event, firing)
        is_due = f"nd_in_steps({names.use_data(times)}[{n}], {names.dt}) == step + 1"
        silence = loops.over_neurons(event, loops.set_happened(event, "0"))
        return silence + counting(n, range(times.rows), braced(f"if ({is_due})", firing))

    def add_up(self, result: Variable) -> Code:
        names, source, reduction = self._names, self._plan.reductions[result].source, result.reduction
        assert reduction is not None
        population, total = self._plan.population(source.block), names.of(result)
        if names.is_scalar(population):
            return statement(f"{total} = {names.of(source)};")
        neurons, values = population.selected(reduction.selection, names.model.values), names.of(source)
        code, compartments = self._parallel.gather([values]), names.compartments(population)
        if len(neurons) == 1:
            return code + statement(f"{total} = {values}[{neurons.start * compartments}];")
        adding = statement(f"{total} += {values}[{f'i * {compartments}' if population.morphology else 'i'}];")
        code += statement(f"{total} = 0;") + self._loops.over_selected(population, reduction.selection, "i", adding)
        count = names.own(population) if len(neurons) == names.whole(population.size) else len(neurons)
        return code + (statement(f"{total} /= {count};") if reduction.is_mean else NOTHING)

    def stop(self) -> Code:
        kernel = self._plan.blocks[self._names.model.blocks[0].name].kernel(KernelKind.STOP)
        code, (holds,) = self._loops.piece(kernel)
        return in_own_scope(code + statement(f"if (step > 0 && ({holds})) break;"))

    # ---- Delays ----

    def _awaited(self) -> dict[Event, list[tuple[Projection, Handler]]]:
        """The events that reach some synapses after a delay."""
        awaited = collections.defaultdict(list)
        for projection in self._names.model.projections:
            for handler in projection.handlers:
                if handler.event and self._loops.is_delayed(projection, handler):
                    awaited[handler.event].append((projection, handler))
        return awaited

    def declare_rings(self) -> Code:
        """For delayed values and delayed events."""
        names, code = self._names, NOTHING
        for variable in dict.fromkeys(tap.variable for tap in self._plan.taps):
            population, recent = self._plan.population(variable.block), names.recent(variable)
            length = "1" if names.is_scalar(population) else names.elements(population)
            code += declaration(f"nd_recent {recent} = nd_recent_of({length});")
            delays = dict.fromkeys(tap.steps for tap in self._plan.taps if tap.variable is variable)
            code += joined(self._allowing(recent, steps) for steps in delays)
        for event, handlers in self._awaited().items():
            population, recent = self._plan.population(event.population), names.recent(event)
            code += declaration(f"nd_recent {recent} = nd_recent_of({names.own(population)});")
            allowing = (
                self._allowing(recent, handler.delay)
                if handler.delay
                else statement(f"nd_allow_delay(&{recent}, {names.own(projection)}.longest_delay);")
                for projection, handler in handlers
            )
            code += joined(dict.fromkeys(allowing))
        return code

    def exchange(self) -> Code:
        """Makes this step's events known to all ranks, and to the rings."""
        names, model = self._names, self._names.model
        sent = [h.event for projection in model.projections for h in projection.handlers if h.side is Side.PRE]
        events = dict.fromkeys(filter(None, [*sent, *(recorder.event for recorder in model.recorders)]))
        code = self._parallel.gather(map(names.fired, events))
        if code:
            code = statement("/* Each rank tells all others which of its neurons have fired. */") + code
        for event in self._awaited():
            n, size = names.counter, names.own(self._plan.population(event.population))
            copying = statement(f"nd_in_step(&{names.recent(event)}, step)[{n}] = {names.fired(event)}[{n}];")
            code += braced(f"for (int {n} = 0; {n} < {size}; {n}++)", copying)
        return code

    def _allowing(self, recent: str, steps: Variable) -> Code:
        names = self._names
        if steps.kind is Kind.PARAMETER:
            return statement(f"nd_allow_delay(&{recent}, {names.of(steps)});")
        block = self._plan.blocks[steps.block].block
        if isinstance(block, Projection):
            return self._loops.over_synapses(block, statement(f"nd_allow_delay(&{recent}, {names.of(steps)}[k]);"))
        return self._loops.over_all_elements(
            block, statement(f"nd_allow_delay(&{recent}, {names.at(block, names.of(steps))});")
        )

    def remember(self, variable: Variable) -> Code:
        names, population = self._names, self._plan.population(variable.block)
        place = f"nd_in_step(&{names.recent(variable)}, step)[{'0' if names.is_scalar(population) else 'i'}]"
        copying = statement(f"{place} = {names.at(population, names.of(variable))};")
        return self._parallel.gather([names.of(variable)]) + self._loops.over_all_elements(population, copying)

    # ---- Cables ----

    def join_compartments(self, cable: CableArrays) -> Code:
        joining = self._on_a_tree("nd_join_tree", [], [cable.conductance, cable.far_resistance])
        cells = self._names.own(self._plan.population(cable.state.block))
        return braced(f"for (int neuron = 0; neuron < {cells}; neuron++)", joining)

    def solve(self, cable: CableArrays) -> Code:
        arrays = [cable.state, cable.conductance, cable.far_resistance, cable.diagonal, cable.right_side]
        solving = self._on_a_tree("nd_solve_tree", ["2" if cable.is_centred else "1"], arrays)
        return self._loops.over_cells(self._plan.population(cable.state.block), solving)

    def _on_a_tree(self, function: str, arguments: list[str], arrays: list[Variable]) -> Code:
        names, population = self._names, self._plan.population(arrays[0].block)
        n = names.compartments(population)
        arguments = [names.tree_of(population), str(n), "1", *arguments, *(f"{names.of(a)} + i" for a in arrays)]
        return defining("i", f"neuron * {n}", statement(f"{function}({', '.join(arguments)});", "i"))

    # ---- Convolutions ----

    def _frames(self, step: ConvolutionPass) -> str:
        return self._names.fresh(step, f"past_{step.source.name}")

    def _range(self, step: ConvolutionPass, axis: Axis) -> range:
        if axis not in step.axes:
            return range(1)
        low, high = map(self._names.whole, step.convolution.ranges[axis])
        return range(low, high + 1)

    def _depth(self, step: ConvolutionPass) -> int:
        return self._range(step, Axis.LAG).stop

    def declare_frames(self, step: ConvolutionPass) -> Code:
        size = self._names.own(self._plan.population(step.result.block))
        return declaration(f"static double {self._frames(step)}[{self._depth(step)}][{size}];")

    def take_in(self, step: ConvolutionPass) -> Code:
        copying = f"{self._frames(step)}[step % {self._depth(step)}][i] = {self._names.of(step.source)}[i];"
        taking = self._loops.over_all_elements(self._plan.population(step.result.block), statement(copying))
        return self._parallel.gather([self._names.of(step.source)]) + taking

    def sum_taps(self, step: ConvolutionPass) -> Code:
        tap = self._tap(step)
        for kernel in step.weight_kernels:
            code, (weight,) = self._loops.piece(kernel)
            tap += in_own_scope(code + statement(f"tap *= {weight};"))
        tap += statement("sum += tap;")
        for axis in (axis for axis in reversed(Axis) if axis in step.axes):
            tap = counting(OFFSETS[axis], self._range(step, axis), tap)
        summing = declaration("double sum = 0;") + tap + statement(f"{self._names.of(step.result)}[i] = sum;")
        return self._loops.over_elements(self._plan.population(step.result.block), summing)

    def _tap(self, step: ConvolutionPass) -> Code:
        """Defines `tap` as the source's value at the present offsets."""
        names, population, frames = self._names, self._plan.population(step.result.block), self._frames(step)
        if not step.axes:
            return declaration(f"double tap = {frames}[0][i];")
        size, depth = names.whole(population.size), self._depth(step)
        width, boundary = names.whole(population.width) or size, f"ND_{step.convolution.boundary.name}"
        lag, dy, dx = (f" - {OFFSETS[axis]}" if axis in step.axes else "" for axis in Axis)
        return joined(
            [
                declaration(f"const int y = nd_folded(i / {width}{dy}, {size // width}, {boundary});"),
                declaration(f"const int x = nd_folded(i % {width}{dx}, {width}, {boundary});"),
                statement("if (y < 0 || x < 0) continue;"),
                declaration(f"double tap = {frames}[(step + {depth}{lag}) % {depth}][y * {width} + x];"),
            ]
        )
