"""A plan in the making, and the steps that all its parts share."""

import dataclasses
from collections.abc import Mapping, Sequence

from neurodsl.algebra.singularities import all_without_singularities
from neurodsl.ir import functions
from neurodsl.ir.builtins import NEXT_TIME, Side
from neurodsl.ir.draws import Noise, Normal
from neurodsl.ir.expressions import ONE, Expr, call, named, number
from neurodsl.ir.faults import Fault, index_faults, unchecked
from neurodsl.ir.graph import find, rewrite_all, substitute, substitute_all
from neurodsl.ir.kernels import Failure, Initial, Kernel, KernelKind, Output, Recalled
from neurodsl.ir.model import Block, CheckedModel, Formula, Handler, Population, Projection, Recorder
from neurodsl.ir.options import Precision
from neurodsl.ir.plan import Action, BlockPlan, CableArrays, ConvolutionPass, Phase, PhaseKind, PlannedReduction, Task
from neurodsl.ir.updates import Axial, Recurrence, Response, Update
from neurodsl.ir.variables import Delayed, Kind, Reference, Variable, is_constant, variables_in
from neurodsl.lowering.confinement import equal_presences, only_where_present
from neurodsl.lowering.hoisting import note_of
from neurodsl.lowering.kernels import KernelWriter, Stores
from neurodsl.lowering.sharing import find_owners
from neurodsl.lowering.times import widened_for_single
from neurodsl.lowering.tuning import folded_and_fused, with_reciprocals
from neurodsl.support.spelling import variants_of

_OWNER_SUFFIXES = {Side.OWN: "", Side.PRE: "_by_source", Side.POST: "_by_target"}


def _held_states_to_put_back(model: CheckedModel) -> list[Variable]:
    """Handlers may write these freely, since nothing else reads them before the held values are put back."""
    statements = [statement for projection in model.projections for statement in projection.statements]
    written = {s.target.variable for s in statements}
    read = {variable for s in statements for variable in variables_in(s.value) if variable is not s.target.variable}
    return [state for population in model.populations for state in population.held if state in written - read]


class PlanBuilder:
    def __init__(self, model: CheckedModel, precision: Precision, as_written: bool) -> None:
        self.model, self.precision, self.as_written = model, precision, as_written
        self.dt = model.dt.at()
        self.blocks = {
            block.name: BlockPlan(
                block, [v for v in block.variables if v.kind.persists or v.kind.is_prepared or v.kind is Kind.WIRING]
            )
            for block in model.blocks
        }
        for projection in () if as_written else model.projections:
            self.blocks[projection.name].owners = find_owners(model, projection)
        self.tasks: list[Task] = []
        self.published: dict[tuple[Population, Expr], Variable] = {}  # the arrays in which synapses find these values
        self.prepared: dict[tuple[Population, Expr], Variable] = {}  # the same, for the synapses onto them
        self.everywhere: set[Variable] = set()
        self.cables: dict[Axial, CableArrays] = {}
        self.passes: list[ConvolutionPass] = []
        self.convolved: dict[tuple[str, Expr, bool], Variable] = {}  # the arrays that hold convolutions' sources
        self.into_delayed_convolutions: list[Task] = []
        self.responses: dict[str, list[Response]] = {population.name: [] for population in model.populations}
        self.recurrences: dict[str, list[Recurrence]] = {population.name: [] for population in model.populations}
        self.intercepts: dict[Response, Expr] = {}  # of the sums that join their target's step
        self.slopes_to_check: list[tuple[Projection, dict[Reference, Expr]]] = []  # the stores that sum the others'
        self._smooth: set[Expr] = set()  # what methods have derived
        self.put_back = _held_states_to_put_back(model)
        self._equal_presences = equal_presences(model)
        self.taps: dict[Delayed, None] = {}
        self.reductions: dict[Variable, PlannedReduction] = {}
        self.reduced: dict[tuple[str, Expr], Variable] = {}  # the arrays that hold their terms
        self.sampled: dict[Recorder, Variable] = {}
        self.requirements: dict[Fault, None] = {}  # the faults that depend on parameters alone

    def add_kernel(
        self,
        block: Block,
        kind: KernelKind,
        purpose: str,
        stores: Stores | None = None,
        outputs: Sequence[Output] = (),
        *,
        name: str = "",
        first: Sequence[Expr] = (),
        handler: Handler | None = None,
        marks_event: bool = False,
        owner: Side = Side.OWN,
        when: Expr = ONE,
        faults: Sequence[Fault] = (),
    ) -> Kernel:
        plan, name = self.blocks[block.name], (name or kind.usual_name) + _OWNER_SUFFIXES[owner]
        kernels = plan.checks if kind.is_check else plan.kernels
        taken = {kernel.name for kernel in kernels}
        name = next(n for n in variants_of(name) if n not in taken)
        stores = stores or {}
        wanted = [*stores.values(), *(output.value for output in outputs)]
        failures = self._failures(plan, kind, [*faults, *index_faults(*wanted)])
        values = iter(self._recalling(self._safeguarded(unchecked([*wanted, *failures, *first]), kind)))
        stored = {target: next(values) for target in stores}
        outputs = tuple(dataclasses.replace(output, value=next(values)) for output in outputs)
        route = block.routes.index(handler) if isinstance(block, Projection) and handler and handler.is_routed else None
        empty = Kernel(kind, block.name, name, purpose, outputs=outputs, handler=handler, marks_event=marks_event)
        empty = dataclasses.replace(empty, route=route, owner=owner, when=None if when is ONE else when)
        failures = [next(values) for _ in failures]
        kernels.append(KernelWriter(self.blocks, self.dt, empty, self.as_written).write(stored, list(values), failures))
        return kernels[-1]

    def _failures(self, plan: BlockPlan, kind: KernelKind, faults: list[Fault]) -> list[Expr]:
        """What is computed ahead of a run may never be used, so it has none."""
        if kind.is_check or kind in (KernelKind.SET_CONSTANTS, KernelKind.DERIVE):
            return []
        failures: list[Expr] = []
        for fault in faults:
            if kind is not KernelKind.VALIDATE and all(map(is_constant, (fault.condition, *fault.shown))):
                self.requirements[fault] = None
            else:
                failures.append(Failure(len(plan.faults), fault.condition, fault.shown))
                plan.faults.append(fault)
        return failures

    def _recalling(self, roots: list[Expr]) -> list[Expr]:
        taps = find(Delayed, *roots)
        self.taps |= dict.fromkeys(taps)
        return substitute_all(roots, {t: Recalled(t.variable, t.side, t.steps.at()) for t in taps}) if taps else roots

    def is_due(self, handler: Handler) -> Expr:
        """Whether a handler without an event runs at the end of this step."""
        if handler.interval is None:
            return ONE
        return named("due", call(functions.IS_DUE, NEXT_TIME, *unchecked([handler.interval.value]), self.dt))

    def _safeguarded(self, roots: list[Expr], kind: KernelKind) -> list[Expr]:
        """Against 0/0, and against rounding in tests on t. A check, like a method, starts from rates without 0/0."""
        if not kind.is_check and kind is not KernelKind.SET_CONSTANTS:
            roots = all_without_singularities(roots, self._smooth)
        return widened_for_single(roots, self.dt) if self.precision is Precision.SINGLE else roots

    def add_formula(self, block: Block, kind: KernelKind, purpose: str, formula: Formula, name: str = "") -> Kernel:
        return self.add_kernel(block, kind, purpose, outputs=[Output(formula.value, formula.span)], name=name)

    def forget_copies(self) -> None:
        """Once the neurons' values have changed."""
        self.published, self.prepared = {}, {}

    def task_for(self, kernel: Kernel) -> Task:
        is_on_synapses = isinstance(self.blocks[kernel.block].block, Projection)
        return Task(Action.DELIVER if is_on_synapses else Action.UPDATE, kernel.block, kernel)

    def schedule(self, kernel: Kernel) -> None:
        self.tasks.append(self.task_for(kernel))

    def add_array(self, block: Block, name: str, value: Expr | None = None) -> Variable:
        """An array of the compiler's own. With a `value`, it is computed ahead of a run."""
        plan = self.blocks[block.name]
        kind = Kind.PER_STEP if value is None else Kind.STORED
        plan.arrays.append(Variable(name, block.name, kind, block.span, public=False))
        if value is not None:
            plan.derived[named(name, value)] = plan.arrays[-1]
        return plan.arrays[-1]

    def add_derivation(self, block: Block, purpose: str) -> None:
        stores = {
            array.at(): value if note_of(value) or array.span is block.span else named(array.name, value, array.span)
            for value, array in self.blocks[block.name].derived.items()
        }
        if stores:
            self.add_kernel(block, KernelKind.DERIVE, purpose, stores)

    def add_check_array(self, block: Block, name: str) -> Variable:
        array = self.add_array(block, name)
        self.blocks[block.name].check_arrays.append(array)
        return array

    def with_noise_drawn(self, roots: list[Expr]) -> list[Expr]:
        """Within a step, white noise is a constant with variance 1/dt."""
        scale = named("noise_scale", call(functions.POWER, self.dt, number(-0.5)))
        return rewrite_all(roots, lambda n: named("noise", Normal(n.stream) * scale) if isinstance(n, Noise) else n)

    def tuned(self, values: Mapping[Reference, Expr], stages: Sequence[Expr] = (), *, fuses: bool = True) -> Update:
        """What a method derived, ready for a kernel."""
        roots = self.with_noise_drawn([*values.values(), *stages])
        roots = substitute_all(roots, self._equal_presences)
        if not self.as_written:
            roots = folded_and_fused(with_reciprocals(roots)) if fuses else with_reciprocals(roots)
        presences = {x: self._equal_presences[x.variable.presence.at()] for x in values if x.variable.presence}
        confined = only_where_present(dict(zip(values, roots, strict=False)), presences)
        self._smooth.update([*confined.values(), *roots])
        return Update(confined, roots[len(values) :])

    def keep_phase(self, block: Block, kind: PhaseKind, stages: list[Expr], values: dict[Reference, Expr]) -> None:
        if stages or values:
            self.blocks[block.name].phases[kind] = Phase(stages, values)

    def initial_values(self, variables: list[Variable]) -> dict[Reference, Expr]:
        values: dict[Reference, Expr] = {}
        for variable in variables:
            position = self.blocks[variable.block].arrays.index(variable)
            value = Initial(position, substitute(variable.value, values))
            values[variable.at()] = named(variable.name, value, variable.initial)
        return values
