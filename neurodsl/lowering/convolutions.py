"""A convolution's passes, and what leads into them."""

from neurodsl.algebra.separation import separate
from neurodsl.ir.builtins import Axis
from neurodsl.ir.expressions import unnamed
from neurodsl.ir.kernels import KernelKind
from neurodsl.ir.model import Formula
from neurodsl.ir.plan import Action, ConvolutionPass, Task
from neurodsl.ir.variables import Convolution, Reference, Variable
from neurodsl.lowering.builder import PlanBuilder


def plan_convolution(builder: PlanBuilder, result: Variable, convolution: Convolution) -> None:
    """A delayed convolution can feed back. So what leads into its history waits until all else is prepared."""
    receiver, name = builder.blocks[result.block].block, convolution.name
    tasks = builder.into_delayed_convolutions if convolution.is_delayed else builder.tasks
    source, passes = _source_array(builder, convolution, tasks), separate(convolution)
    for step in passes:
        axes = sorted(step.axes)
        target = result if step is passes[-1] else builder.add_array(receiver, f"{name}_over_{'_'.join(axes)}")
        purpose = f"The kernel's factor in {' and '.join(axes) or 'the cell'}."
        weights = [step.weight, *filter(None, [step.outer_weight])]
        kernels = [
            builder.add_formula(
                receiver, KernelKind.CONVOLUTION_WEIGHT, purpose, Formula(weight, convolution.span), f"{name}_weight"
            )
            for weight in weights
        ]
        planned = ConvolutionPass(
            len(builder.passes), convolution, step.axes, step.per_cell, source, target, weights, kernels
        )
        builder.passes.append(planned)
        action = Action.CONVOLVE
        if convolution.is_delayed and Axis.LAG in step.axes:  # from here on, the present frame is not needed
            tasks.append(Task(Action.TAKE_IN, receiver.name, convolution_pass=planned))
            tasks, action = builder.tasks, Action.SUM_PAST
        tasks.append(Task(action, receiver.name, convolution_pass=planned))
        source = target


def _source_array(builder: PlanBuilder, convolution: Convolution, tasks: list[Task]) -> Variable:
    value, population = unnamed(convolution.value), builder.blocks[convolution.source].block
    if isinstance(value, Reference) and value.variable.kind.is_prepared and value.variable.block:
        return value.variable
    key = (population.name, value, convolution.is_delayed)
    if key not in builder.convolved:
        array = builder.convolved[key] = builder.add_array(population, f"source_of_{convolution.name}")
        stores = {array.at(): convolution.value}
        kernel = builder.add_kernel(
            population, KernelKind.CONVOLUTION_SOURCE, "What is convolved.", stores, name=array.name
        )
        tasks.append(builder.task_for(kernel))
    return builder.convolved[key]
