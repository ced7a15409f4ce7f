"""A convolution's passes, and what feeds them."""

from neurodsl.algebra.separation import separate
from neurodsl.ir.expressions import (
    unnamed,
)
from neurodsl.ir.model import (
    FIRST_STAGE,
    Convolution,
    Variable,
)
from neurodsl.ir.plan import Loop, PassPlan, Task
from neurodsl.lowering.builder import Draft


def plan_convolution(draft: Draft, result: Variable, convolution: Convolution) -> None:
    """If it is delayed, what leads into its history waits for the end of the stage, so it can feed back."""
    receiver, home = draft.blocks[result.block].block, draft.blocks[convolution.source].block
    tasks = draft.late if convolution.is_delayed else draft.tasks
    leaf, name = unnamed(convolution.value), result.name.removesuffix("_convolution")
    if leaf.op == "variable" and leaf.data[0].kind in FIRST_STAGE and leaf.data[0].block:
        source = leaf.data[0]
    elif (source := draft.convolved.get((home.name, leaf, convolution.is_delayed))) is None:
        source = draft.convolved[home.name, leaf, convolution.is_delayed] = draft.scratch(home, f"source_of_{name}")
        tasks.append(draft.add(home, source.name, Loop.NEURONS, "What is convolved.", {source.at(): convolution.value}))
    passes = separate(convolution)
    for step in passes:
        target = result if step is passes[-1] else draft.scratch(receiver, f"{name}_over_{'_'.join(sorted(step.axes))}")
        purpose = f"The kernel's factor in {' and '.join(sorted(step.axes)) or 'the cell'}."
        weights = [step.weight, *filter(None, [step.outer_weight])]
        roles = [
            draft.add(
                receiver, f"{name}_weight", Loop.FORMULA, purpose, results={0: weight}, note=convolution.span
            ).role
            for weight in weights
        ]
        task = Task("ND_CONVOLVE", receiver.name, number=len(draft.passes))
        draft.passes.append(PassPlan(convolution, step.axes, step.per_cell, source, target, roles, weights))
        if convolution.is_delayed and "lag" in step.axes:
            tasks.append(task._replace(action="ND_TAKE_IN"))
            tasks, task = draft.tasks, task._replace(action="ND_RECALL")
        tasks.append(task)
        source = target
