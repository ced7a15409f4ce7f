"""A plan in the making, and the steps that all its parts share."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence

from neurodsl.algebra.singularities import all_without_singularities
from neurodsl.ir import functions
from neurodsl.ir.draws import Noise, Normal
from neurodsl.ir.expressions import Expr, call, named, number
from neurodsl.ir.graph import rewrite_all, substitute
from neurodsl.ir.kernels import Initial, Kernel, KernelKind, Output
from neurodsl.ir.model import Block, CheckedModel, Formula, Handler, Population, Projection
from neurodsl.ir.options import Precision
from neurodsl.ir.plan import Action, BlockPlan, CableArrays, ConvolutionPass, Phase, PhaseKind, Task
from neurodsl.ir.updates import Axial, Recurrence, Response, Update
from neurodsl.ir.variables import Kind, Reference, Variable, variables_in
from neurodsl.lowering.kernels import KernelWriter, Stores
from neurodsl.lowering.simplify import with_reciprocals
from neurodsl.lowering.times import widened_for_single


def _held_states_to_put_back(model: CheckedModel) -> list[Variable]:
    """Handlers may write these freely, since nothing else reads them before the held values are put back."""
    statements = [statement for projection in model.projections for statement in projection.statements]
    written = {s.target.variable for s in statements}
    read = {variable for s in statements for variable in variables_in(s.value) if variable is not s.target.variable}
    return [state for population in model.populations for state in population.held if state in written - read]


class PlanBuilder:
    def __init__(self, model: CheckedModel, precision: Precision) -> None:
        self.model, self.precision = model, precision
        self.dt = model.dt.at()
        self.blocks = {
            block.name: BlockPlan(block, [v for v in block.variables if v.kind.persists or v.kind.is_prepared])
            for block in model.blocks
        }
        self.tasks: list[Task] = []
        self.published: dict[tuple[Population, Expr], Variable] = {}  # the arrays in which synapses find these values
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
    ) -> Kernel:
        plan, name = self.blocks[block.name], name or kind.usual_name
        kernels = plan.checks if kind.is_check else plan.kernels
        taken = {kernel.name for kernel in kernels}
        name = next(n for n in itertools.chain([name], (f"{name}_{k}" for k in itertools.count(2))) if n not in taken)
        stores = stores or {}
        roots = [*stores.values(), *(output.value for output in outputs), *first]
        values = iter(self._safeguarded(roots, kind))
        stored = {target: next(values) for target in stores}
        outputs = tuple(dataclasses.replace(output, value=next(values)) for output in outputs)
        empty = Kernel(kind, block.name, name, purpose, outputs=outputs, handler=handler, marks_event=marks_event)
        kernels.append(KernelWriter(self.blocks, self.dt, empty).write(stored, list(values)))
        return kernels[-1]

    def _safeguarded(self, roots: list[Expr], kind: KernelKind) -> list[Expr]:
        """Against 0/0, and against rounding in tests on t. A check, like a method, starts from rates without 0/0."""
        if not kind.is_check and kind is not KernelKind.SET_CONSTANTS:
            roots = all_without_singularities(roots, self._smooth)
        return widened_for_single(roots, self.dt) if self.precision is Precision.SINGLE else roots

    def add_formula(self, block: Block, kind: KernelKind, purpose: str, formula: Formula, name: str = "") -> Kernel:
        return self.add_kernel(block, kind, purpose, outputs=[Output(formula.value, formula.span)], name=name)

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

    def add_check_array(self, block: Block, name: str) -> Variable:
        array = self.add_array(block, name)
        self.blocks[block.name].check_arrays.append(array)
        return array

    def with_noise_drawn(self, roots: list[Expr]) -> list[Expr]:
        """Within a step, white noise is a constant with variance 1/dt."""
        scale = named("noise_scale", call(functions.POWER, self.dt, number(-0.5)))
        return rewrite_all(roots, lambda n: named("noise", Normal(n.stream) * scale) if isinstance(n, Noise) else n)

    def tuned(self, values: Mapping[Reference, Expr], stages: Sequence[Expr] = ()) -> Update:
        """What a method derived, ready for a kernel."""
        roots = with_reciprocals(self.with_noise_drawn([*values.values(), *stages]))
        self._smooth.update(roots)
        return Update(dict(zip(values, roots, strict=False)), roots[len(values) :])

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
