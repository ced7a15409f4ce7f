"""The plan on a GPU: which threads run each kernel, and the launches that make a step."""

from collections.abc import Iterator, Mapping

from neurodsl.backends.c.functions import Function, write_function
from neurodsl.backends.c.printer import Printer, Text, c_function, is_uniform
from neurodsl.backends.c.program import Program
from neurodsl.ir.expressions import Expr, walk
from neurodsl.ir.model import Kind, Population, Projection, Variable
from neurodsl.ir.plan import BlockPlan, Kernel, Let, Loop, Store, Task

# Each loop of nd_loops.cuh, and what its grid must cover.
_EXTENTS = {
    "nd_each_element": "ND_ELEMENTS",
    "nd_each_cell": "ND_NEURONS",
    "nd_each_fired": "ND_SPIKES",
    "nd_each_synapse": "ND_ROWS",
    "nd_each_term": "ND_NEURONS",
    "nd_each_arrival": "ND_SPIKES",
    "nd_each_arrival_in_order": "ND_NEURONS",
    "nd_each_incoming": "ND_SPIKES",
    "nd_each_incoming_in_order": "ND_SPIKES",
}


def _common_increment(store: Store) -> Expr | None:
    """The `x ± c` of a store, if c is the same for all synapses. Such additions give the same bits in any order."""
    value = store.value
    if value.op == "unless_held" and value.args[1] is store.target:
        value = value.args[0]
    return value if value.op in ("+", "-") and value.args[0] is store.target and is_uniform(value.args[1]) else None


def _order_matters(kernel: Kernel) -> bool:
    """Whether two synapses onto one target can disturb each other."""
    shared = [line for line in kernel.body if isinstance(line, Store) and line.target.data.side == "post"]
    read = set(walk(*(line.value for line in kernel.body if line not in shared)))
    return any(_common_increment(store) is None or store.target in read for store in shared)


def _loop_for(kernel: Kernel) -> str:
    if kernel.loop in (Loop.ARRIVALS, Loop.COLUMNS):
        name = "nd_each_arrival" if kernel.loop == Loop.ARRIVALS else "nd_each_incoming"
        return f"{name}_in_order" if _order_matters(kernel) else name
    if kernel.loop == Loop.SYNAPSES:
        return "nd_each_term" if kernel.cleared else "nd_each_synapse"
    return {Loop.NEURONS: "nd_each_element", Loop.CELLS: "nd_each_cell", Loop.FIRED: "nd_each_fired"}[kernel.loop]


class DevicePrinter(Printer):
    """Prints a thread's code. `watched` are the arrays, by side and position, that must stay finite."""

    def __init__(
        self, symbols: Mapping[Variable, str], single: bool, function: Function, watched: set[tuple[str, int]]
    ) -> None:
        super().__init__(symbols, single, function.kernel.loop, function.on_synapses)
        self._watched = watched
        self._atomic = function.device_loop in ("nd_each_arrival", "nd_each_incoming")

    def statement(self, line: Let | Store) -> str:
        text = super().statement(line)
        if isinstance(line, Store) and line.target.data[1:] in self._watched and not self._is_atomic(line.target):
            return f"{text}\nnd_watch(self, step, {self.value(line.target)});"
        return text

    def _is_atomic(self, target: Expr) -> bool:
        return self._atomic and target.data.side == "post"

    def store(self, target: Expr, value: Expr) -> str:
        if self._is_atomic(target) and value.op != "unless_held":
            increment = value.args[1] if value.op == "+" else -value.args[1]
            return f"atomicAdd(&{self.value(target)}, {self.value(increment)});"
        return super().store(target, value)

    def crossing(self, condition: Expr) -> str:
        return f"if ({self.condition(condition)}) nd_cross(self, neuron, step);"

    def _rounded(self, text: str) -> str:
        """The CPU's vectors stay in single precision throughout."""
        return f"(real){text}" if self.single and self.loop == Loop.NEURONS else text

    def term(self, expr: Expr) -> Text:
        text, binds = super().term(expr)
        return self._rounded(text) if expr.op == "entry" else text, binds

    def call(self, name: str, args: tuple[Expr, ...]) -> str:
        """C++ picks a function by the types of its arguments, where C takes the one in double precision."""
        if not self.single or self.loop == Loop.NEURONS:
            return self._rounded(super().call(name, args))
        return f"{c_function(name)}({', '.join(f'(double)({self.value(arg)})' for arg in args)})"

    def draw(self, expr: Expr) -> str:
        if expr.op == "uniform" and self.loop == Loop.NEURONS:
            return f"nd_real_uniform({', '.join(self.stream(expr))})"
        return self._rounded(super().draw(expr))


class DeviceProgram(Program):
    """The kernels that run during a step. The host's C serves for all the rest."""

    def _roles(self, plan: BlockPlan) -> list[str]:
        scheduled = {task.role for task in self.plan.schedule if task.block == plan.block.name}
        recorded = {recorder.variable for recorder in self.model.recorders}
        sampled = {role for role, variables in plan.evaluators.items() if not recorded.isdisjoint(variables)}
        return [role for role in plan.kernels if role in {*scheduled, *sampled, "refractory"}]

    def _write(self, function: Function, plan: BlockPlan, cases: list[int]) -> None:
        if function.kernel.loop != Loop.FORMULA:
            function.device_loop = _loop_for(function.kernel)
        sides = {"own": plan}
        if isinstance(plan.block, Projection):
            sides["post"] = self.plan.blocks[plan.block.post.name]
        watched = {
            (side, position)
            for side, home in sides.items()
            for position, variable in enumerate(home.arrays)
            if variable.kind in (Kind.STATE, Kind.STORED) and variable.changes
        }
        printer = DevicePrinter(self.symbols, self.single, function, watched)
        write_function(function, printer, self.model.sources[0], cases)

    def launches(self) -> Iterator[str]:
        """The lines of nd_device_step."""
        for task in self.plan.schedule:
            yield from self._launches_for(task)
            if task in self.plan.last_to_fire:
                code = self.blocks[task.block]
                period = f"true, {code.names['refractory']}" if "refractory" in code.names else "false"
                yield f"nd_launch(device, nd_collect_spikes<{period}>, {code.symbol}, ND_ONE_THREAD_BLOCK, step);"

    def _position(self, variable: Variable | None) -> int:
        assert variable is not None
        return self.plan.blocks[variable.block].arrays.index(variable)

    def _launches_for(self, task: Task) -> Iterator[str]:
        block = self.blocks[task.block].symbol if task.block else ""
        if task.role:
            kernel, name = self.plan.kernel_of(task), self.blocks[task.block].names[task.role]
            if kernel.loop == Loop.ARRIVALS:
                yield f"nd_find_arrivals(device, {block}, step);"
            guard = "if (step == device->first_step) " if task.action == "ND_PRIME" else ""
            yield f"{guard}nd_launch(device, {name}, {block}, {_EXTENTS[_loop_for(kernel)]}, step);"
        if task.action in ("ND_TAKE_IN", "ND_CONVOLVE"):
            yield f"nd_take_in_frame(device, {task.number}, step);"
        if task.action in ("ND_RECALL", "ND_CONVOLVE"):
            yield f"nd_sum_taps(device, {task.number}, step);"
        match task.action:
            case "ND_READ_INPUT":
                position = self._position(task.variable)
                yield f"nd_load_input(device, {block}, {self.symbol(task.variable)}, {position}, step);"
            case "ND_EMIT":
                yield f"nd_emit_given_spikes(device, {block}, step);"
            case "ND_KEEP":
                yield f"nd_keep_held_state(device, {block}, {self._position(task.variable)}, step);"
            case "ND_PUT_BACK":
                for kept in reversed(self.plan.schedule):
                    if kept.action == "ND_KEEP" and kept.block == task.block:
                        yield f"nd_put_back_held_state(device, {block}, {self._position(kept.variable)}, step);"
            case "ND_SOLVE":
                population = self.plan.blocks[task.block].block
                assert isinstance(population, Population)
                arrays = f"{self._position(task.state)}, {self._position(task.variable)}"
                centred = "true" if population.method == "crank_nicolson" else "false"
                yield f"nd_solve_trees(device, {block}, {arrays}, {centred}, step);"
            case "ND_RECORD":
                for number, recorder in enumerate(self.model.recorders):
                    if recorder.variable:
                        formula = self.evaluators.get(self.numbers[recorder.variable])
                        yield f"nd_record<{f'false, {formula}' if formula else 'true'}>(device, {number}, step);"
