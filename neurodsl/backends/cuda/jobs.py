"""The plan's schedule as a GPU's jobs, each with what it reads and writes."""

import enum
import functools
import itertools
from collections.abc import Iterator

from neurodsl.backends.cuda.delivery import Deliveries, Delivery
from neurodsl.backends.cuda.loops import DeviceLoop, Extent, device_loop
from neurodsl.backends.cuda.stages import Access, Job, Team, Use
from neurodsl.backends.text import c_bool, c_event
from neurodsl.ir.builtins import Refractory, Side
from neurodsl.ir.graph import walk
from neurodsl.ir.kernels import AxialCurrent, Kernel, KernelKind, Load, Loop, Recalled, Total
from neurodsl.ir.model import Event, Population, Projection, Recorder
from neurodsl.ir.plan import Action, CableArrays, ConvolutionPass, Plan, Task
from neurodsl.ir.updates import UnlessHeld
from neurodsl.ir.variables import Variable

_WHEN = {
    Action.FIRST_STEP_ONLY: "step == nd_here.calendar.first_step",
    Action.SPOT_CHECK: "nd_is_spot_check(nd_here.calendar.checks, step)",
    Action.RINGING_CHECK: "nd_is_ringing_check(nd_here.calendar.checks, step)",
}


class _Place(enum.Enum):
    """What jobs share besides the variables' arrays. Each goes with that which it belongs to."""

    REFRACTORY = enum.auto()
    MARKS = enum.auto()
    LOG = enum.auto()
    CLOCKS = enum.auto()  # of event-driven states
    DELAY_LINE = enum.auto()
    TOTAL = enum.auto()
    FRAMES = enum.auto()
    KEPT = enum.auto()
    MAILBOX = enum.auto()
    LETTERS = enum.auto()  # their count


class JobWriter:
    def __init__(self, plan: Plan, deliveries: Deliveries) -> None:
        self._plan, self._deliveries = plan, deliveries
        self._unread: dict[Variable, None] = {}  # those with letters in their mailboxes

    def jobs(self) -> Iterator[Job]:
        """In the CPU's order, except that letters wait in their mailboxes until something needs their sum."""
        if any(delivery.letters for delivery in self._deliveries.of.values()):
            first = self._plan.model.blocks[0].name
            counting = Access(_Place.LETTERS, Use.WRITE, False)
            yield Job(Team(Extent.ONE_THREAD, first), first, "nd_forget_letters(self, step)", (counting,))
        for task in self._plan.guarded_schedule:
            for job in self._jobs_of(task):
                yield from self._add_letters([x for x in self._unread if any(a.place is x for a in job.accesses)])
                yield job
            if task.kernel and (delivery := self._deliveries.of.get(task.kernel)):
                self._unread |= {self._plan.variable_of(task.kernel, load): None for load in delivery.posted}
        yield from self._add_letters(list(self._unread))

    def _jobs_of(self, task: Task) -> Iterator[Job]:
        yield from self._kernel_jobs(task, task.kernel) if task.kernel else self._services(task)
        for event in self._plan.settled_by.get(task, ()):
            yield from self._settle(event)

    # ---- Teams and accesses ----

    def _population(self, name: str) -> Population:
        block = self._plan.blocks[name].block
        return block.post if isinstance(block, Projection) else block

    def _team(self, extent: Extent, block: str, number: int = 0) -> Team:
        """A projection's targets go to the threads of their population."""
        if extent not in (Extent.ELEMENTS, Extent.CELLS):
            return Team(extent, block, number)
        population = self._population(block)
        return Team(extent if population.morphology else Extent.ELEMENTS, population.name)

    def _job(self, extent: Extent, block: str, call: str, *accesses: Access, number: int = 0) -> Job:
        return Job(self._team(extent, block, number), block, call, accesses)

    def _refractory(self, block: str, use: Use, is_own: bool = True) -> Access:
        return Access((_Place.REFRACTORY, self._population(block).name), use, is_own)

    def _accesses(self, kernel: Kernel, extent: Extent, posted: tuple[Load, ...] = ()) -> Iterator[Access]:
        """Of its lines, on a team of that extent."""
        plan, block = self._plan, self._plan.blocks[kernel.block].block
        has_targets = extent in (Extent.ELEMENTS, Extent.CELLS)
        is_own = {Side.OWN: True, Side.PRE: False, Side.POST: has_targets}
        for node in walk(*kernel.values, *(let.value for let in kernel.setup)):
            match node:
                case Load(side=side) if node not in posted:
                    yield Access(plan.variable_of(kernel, node), Use.READ, is_own[side])
                case AxialCurrent(Load() as state):
                    yield Access(plan.variable_of(kernel, state), Use.READ, False)
                case Recalled(variable, side):
                    yield Access((_Place.DELAY_LINE, variable), Use.READ, has_targets and side is not Side.PRE)
                case Total(variable):
                    yield Access((_Place.TOTAL, variable), Use.READ, False)
                case Refractory() | UnlessHeld():
                    yield self._refractory(kernel.block, Use.READ, has_targets)
        for store in kernel.stores:
            if isinstance(store.target, Load) and store.target not in posted:
                yield Access(plan.variable_of(kernel, store.target), Use.WRITE, is_own[store.target.side])
        if isinstance(block, Projection) and block.event_driven:
            yield Access((_Place.CLOCKS, block.name), Use.WRITE if kernel.marks_event else Use.READ)
        yield from (Access((_Place.MARKS, event), Use.WRITE) for event in kernel.events)
        if kernel.loop is Loop.HELD:
            yield self._refractory(kernel.block, Use.WRITE)

    # ---- Kernels ----

    def _kernel_jobs(self, task: Task, kernel: Kernel) -> Iterator[Job]:
        if delivery := self._deliveries.of.get(kernel):
            yield from self._deliver(kernel, delivery)
            return
        loop, event = device_loop(kernel, None), kernel.event
        assert loop is not None
        accesses = list(self._accesses(kernel, loop.extent))
        if loop.extent is Extent.INCOMING:
            accesses.append(Access((_Place.LOG, event), Use.READ, False))
        elif loop.takes_event:
            accesses.append(Access((_Place.MARKS, event), Use.READ))
        team = self._team(loop.extent, kernel.block, event.number if event else 0)
        yield Job(team, kernel.block, kernel, tuple(accesses), _WHEN.get(task.action, ""))

    def _mailbox(self, block: str, number: int, use: Use) -> Access:
        return Access((_Place.MAILBOX, self._population(block).name, number), use, use is not Use.POST)

    def _deliver(self, kernel: Kernel, delivery: Delivery) -> Iterator[Job]:
        assert kernel.route is not None
        block, team = kernel.block, self._team(Extent.ARRIVALS, kernel.block, kernel.route)
        arriving = [Access((_Place.LOG, kernel.event), Use.READ, False)]
        arriving += [Access(_Place.LETTERS, Use.POST, False)] if delivery.letters else []
        if (box := delivery.own_mailbox) is None:
            arriving += [self._mailbox(block, number, Use.POST) for number in delivery.posted.values()]
            own = self._accesses(delivery.kernel, Extent.ARRIVALS, tuple(delivery.posted))
            yield Job(team, block, kernel, (*arriving, *own))
            return
        posting, reading = (self._mailbox(block, box, use) for use in (Use.POST, Use.WRITE))
        yield Job(team, block, f"nd_notify_targets(self, step, {box})", (*arriving, posting))
        yield Job(
            self._team(Extent.ELEMENTS, block), block, kernel, (reading, *self._accesses(kernel, Extent.ELEMENTS))
        )

    def _add_letters(self, variables: list[Variable]) -> Iterator[Job]:
        """Two mailboxes of a pair share a job."""
        boxes, plan = self._deliveries.mailbox_of, self._plan
        ordered = sorted(variables, key=lambda x: (x.block, boxes[x]))
        for (block, _), group in itertools.groupby(ordered, key=lambda x: (x.block, boxes[x] // 2)):
            pair = list(group)
            addressees = (f"{{{plan.position_of(x)}, {c_bool(x in plan.model.unbounded)}}}" for x in pair)
            call = f"nd_add_letters(self, step, {boxes[pair[0]]}, {', '.join(addressees)})"
            emptying = [self._mailbox(block, boxes[x], Use.WRITE) for x in pair]
            yield self._job(Extent.ELEMENTS, block, call, *emptying, *(Access(x, Use.WRITE) for x in pair))
        for variable in variables:
            del self._unread[variable]

    # ---- What the runtime does on the CPU ----

    def _settle(self, event: Event) -> Iterator[Job]:
        block, log = event.population, (_Place.LOG, event)
        team = self._team(Extent.CELLS, block)
        accesses: tuple[Access, ...] = (Access((_Place.MARKS, event), Use.WRITE), Access(log, Use.WRITE, False))
        if period := self._plan.blocks[block].kernel(KernelKind.REFRACTORY) if event.is_spike else None:
            accesses += (self._refractory(block, Use.WRITE), *self._accesses(period, Extent.CELLS))
            yield Job(team, block, "nd_settle_refractory<{}>(self, step)", accesses, formula=period)
        else:
            yield Job(team, block, f"nd_settle(self, step, {c_event(event)})", accesses)
        if event in self._logged:
            closing = f"nd_close_log(self, step, {c_event(event)})"
            yield self._job(Extent.ONE_THREAD, block, closing, Access(log, Use.READ, False))

    @functools.cached_property
    def _logged(self) -> set[Event | None]:
        kernels = (task.kernel for task in self._plan.schedule if task.kernel)
        return {k.event for k in kernels if k in self._deliveries.of or device_loop(k, None) is DeviceLoop.INCOMING}

    def _services(self, task: Task) -> Iterator[Job]:
        plan, block, position = self._plan, task.block, self._plan.position_of
        match task:
            case Task(convolution_pass=ConvolutionPass() as convolution):
                yield from self._convolve(task, convolution)
            case Task(cable=CableArrays() as cable):
                arguments = f"{position(cable.state)}, {position(cable.conductance)}, {c_bool(cable.is_centred)}"
                changed = (Access(x, Use.WRITE, False) for x in (cable.state, cable.diagonal, cable.right_side))
                yield self._job(Extent.TREES, block, f"nd_solve_trees<{arguments}>(self, step)", *changed)
            case Task(Action.READ_INPUT, variable=Variable() as variable):
                call = f"nd_load_input<{position(variable)}>(self, step)"
                yield self._job(Extent.ELEMENTS, block, call, Access(variable, Use.WRITE))
            case Task(Action.EMIT):
                marking = Access((_Place.MARKS, task.event), Use.WRITE)
                yield self._job(Extent.CELLS, block, "nd_emit_given_spikes(self, step)", marking)
            case Task(Action.SAVE_HELD, variable=Variable() as state):
                yield self._move_held("nd_keep_held_state", state, Use.READ)
            case Task(Action.RESTORE_HELD):
                yield from (self._move_held("nd_put_back_held_state", x, Use.WRITE) for x in self._kept_states(block))
            case Task(Action.RECORD | Action.SAMPLE_EVENTS):
                for number, recorder in enumerate(plan.model.recorders):
                    if recorder.variable and bool(recorder.on) is (task.action is Action.SAMPLE_EVENTS):
                        yield self._record(number, recorder, recorder.variable)
            case Task(Action.REMEMBER, variable=Variable() as variable):
                copying = Access(variable, Use.READ), Access((_Place.DELAY_LINE, variable), Use.WRITE)
                yield self._job(
                    Extent.ELEMENTS, block, f"nd_remember_value<{position(variable)}>(self, step)", *copying
                )
            case Task(Action.ADD_UP, variable=Variable() as result):
                reduction = plan.reductions[result]
                adding = Access(reduction.source, Use.READ, False), Access((_Place.TOTAL, result), Use.WRITE, False)
                yield self._job(Extent.CHUNKS, block, "nd_add_up(self, step)", *adding, number=reduction.number)
            case Task(Action.STOP):
                first = plan.model.blocks[0].name
                team, condition = Team(Extent.ONE_THREAD, first), plan.blocks[first].kernel(KernelKind.STOP)
                yield Job(team, first, "nd_test_stop<{}>(self, step)", (), formula=condition, stands_alone=True)
            case Task(Action.RELEASE | Action.SHARE | Action.SHARE_LINE | Action.EXCHANGE | Action.WAIT):
                pass  # all threads see one memory, and nd_settle replaces the last step's marks
            case _:
                raise NotImplementedError(f"the CUDA back end has no case for {task.action}")

    def _convolve(self, task: Task, convolution: ConvolutionPass) -> Iterator[Job]:
        frames, number = (_Place.FRAMES, convolution), convolution.number
        if task.action is not Action.SUM_PAST:
            taking = Access(convolution.source, Use.READ, False), Access(frames, Use.WRITE, False)
            yield self._job(Extent.FRAME, task.block, "nd_take_in_frame(self, step)", *taking, number=number)
        if task.action is not Action.TAKE_IN:
            summing = Access(frames, Use.READ, False), Access(convolution.result, Use.WRITE, False)
            yield self._job(Extent.GRID, task.block, "nd_sum_taps(self, step)", *summing, number=number)

    def _kept_states(self, block: str) -> list[Variable]:
        saving = (task for task in self._plan.schedule if task.action is Action.SAVE_HELD and task.block == block)
        return [task.variable for task in saving if task.variable]

    def _move_held(self, function: str, state: Variable, use: Use) -> Job:
        call = f"{function}<{self._plan.position_of(state)}, {self._kept_states(state.block).index(state)}>(self, step)"
        accesses = Access(state, use), Access((_Place.KEPT, state), Use.WRITE), self._refractory(state.block, Use.READ)
        return self._job(Extent.CELLS, state.block, call, *accesses)

    def _record(self, number: int, recorder: Recorder, variable: Variable) -> Job:
        plan, block = self._plan, recorder.block.name
        nth = sum(other.block is recorder.block and bool(other.variable) for other in plan.model.recorders[:number])
        if recorder.on:
            array = plan.sampled[recorder]
            call = f"nd_record_at_event<{plan.position_of(array)}>(self, step, {nth}, {c_event(recorder.on)})"
            return self._job(
                Extent.CELLS, block, call, Access(array, Use.READ), Access((_Place.MARKS, recorder.on), Use.READ)
            )
        own, of_synapses = plan.blocks[block], isinstance(recorder.block, Projection)
        extent = Extent.COLUMNS if of_synapses else Extent.ELEMENTS
        array_number = [*own.arrays, *own.evaluated].index(variable)
        formula = next((kernel for kernel in own.kernels if variable in kernel.variables), None)
        value = "{}" if formula else f"{'nd_stored_in_synapse' if of_synapses else 'nd_stored'}<{array_number}>"
        call = f"{'nd_record_synapses' if of_synapses else 'nd_record'}<{value}>(self, step, {nth}, {array_number})"
        accesses = tuple(self._accesses(formula, extent)) if formula else (Access(variable, Use.READ),)
        return Job(self._team(extent, block, number), block, call, accesses, formula=formula)
