"""Explains a cell's tree, how a convolution came apart, and what the compiler has economised on."""

import math

from neurodsl.backends.c.batched_handlers import batched_calls
from neurodsl.backends.c.synapse_printers import is_worth_slices
from neurodsl.driver import Stages
from neurodsl.ir import functions
from neurodsl.ir.builtins import Axis, Side
from neurodsl.ir.expressions import Expr, calls
from neurodsl.ir.graph import walk
from neurodsl.ir.model import Block, Population, Projection
from neurodsl.ir.variables import Convolution
from neurodsl.lowering.confinement import equal_presences
from neurodsl.teaching.derivation import Derivation
from neurodsl.teaching.document import Item, Prose, Table, Typed
from neurodsl.teaching.notation import OFFSET_NAMES, spelled, words

_MOST_ROWS = 40


def tree(stages: Stages, population: Population) -> list[Item]:
    number = stages.numbered.manifest.block(population.name).tree
    if number is None or population.morphology is None:
        return []
    order = stages.tables[number].read()[:, :3].astype(int).tolist()
    children: dict[int, list[int]] = {own: [] for own, _, _ in order}
    for own, _, parent in sorted(order)[1:]:
        children[parent].append(own)
    turns = {own: len(order) - turn for turn, (own, _, _) in enumerate(order)}
    rows = [
        [
            str(own),
            ", ".join([f"← {parent}"] * (parent >= 0) + [f"→ {child}" for child in children[own]]),
            f"{inner}" if inner >= 0 else "(the pivot)",
            str(turns[own]),
        ]
        for own, inner, parent in sorted(order)[:_MOST_ROWS]
    ]
    hidden = len(order) - len(rows)
    return [
        Typed(population.morphology.span),
        Prose(
            "A link runs from parent to child: ← comes in from the parent, and → goes out to a child. Children share "
            "the resistance of their parent's far half. The solver folds each compartment's equation into a "
            "neighbour's, from the tips to a pivot in the middle. It solves the pivot and walks back out, so its time "
            "is proportional to the number of compartments."
        ),
        Table(["compartment", "neighbours", "folded into", "turn"], rows),
        *[Prose(f"{hidden:,} more compartments follow.")] * bool(hidden),
    ]


def _taps(stages: Stages, convolution: Convolution, axes: frozenset[Axis]) -> int:
    values = stages.numbered.plan.model.values
    return math.prod(round(values[high] - values[low]) + 1 for low, high in map(convolution.ranges.__getitem__, axes))


def convolutions(stages: Stages, block: Block) -> list[Item]:
    items: list[Item] = []
    for convolution in (variable.convolution for variable in block.variables if variable.convolution):
        passes = [step for step in stages.numbered.plan.passes if step.convolution is convolution]
        direct = _taps(stages, convolution, frozenset(convolution.ranges))
        separated = sum(_taps(stages, convolution, step.axes) for step in passes)
        verdict = (
            f"The kernel separates into {len(passes)} passes: {separated:,} products for a cell, not {direct:,}."
            if len(passes) > 1
            else f"The kernel does not separate further, so it is one pass of {direct:,} products for a cell."
        )
        items += [Typed(convolution.span), Prose(verdict)]
        derivation = Derivation()
        for number, step in enumerate(passes, 1):
            over = " and ".join(name for axis, name in OFFSET_NAMES.items() if axis in step.axes) or "the cell itself"
            kept = "Each cell has its own weights." if step.per_cell else "All cells share its weights."
            items.append(Prose(f"Pass {number} sums over {over}. {kept}"))
            for weight in step.weights:
                items += derivation.state(words("weight"), weight, convolution.span)
    return items


def economies(stages: Stages, block: Block, computed: list[Expr]) -> list[str]:
    """What was merged or fused. `computed` are the values of the block's kernels."""
    plan, remarks = stages.numbered.plan.blocks[block.name], []
    for side, neuron in ((Side.PRE, "source"), (Side.POST, "target")):
        if not (names := [spelled(variable.name) for variable, owner in plan.owners.items() if owner is side]):
            continue
        by_delay = side is Side.PRE and isinstance(block, Projection) and not block.common_delay
        if by_delay and any(h.side is Side.PRE and h.delay is not None for h in block.handlers):
            continue  # a handler with its own delay reaches the synapses out of their order
        remarks.append(
            f"Merged: all synapses of one {neuron}{' and delay' * by_delay} have the same {', '.join(names)}, so one "
            "copy serves them where that saves room. If you set values that differ, each synapse keeps its own."
        )
    if block.name in stages.numbered.plan.lookahead.sources:
        remarks.append("Run ahead: it needs nothing from others, so threads draw its spikes for many steps at a time.")
    if isinstance(block, Projection) and block.sums and block.rule.may_be_dense:
        remarks.append(
            "On vectors: where a source's targets follow one another, its terms are added several at a time."
        )
    if any(is_worth_slices(kernel, plan) for kernel in plan.kernels):
        remarks.append(
            "Sliced: unless there are millions of synapses, a second copy has them by target, so that a few targets' "
            "sums grow side by side. Each sum keeps the order of its terms."
        )
    if dear := sorted({call.function.name for kernel in plan.kernels for call in batched_calls(kernel, plan)}):
        remarks.append(
            f"Batched: at events, the C computes {', '.join(dear)} for several synapses at a time, on vectors. "
            "The rest of a handler takes the synapses in order."
        )
    flags: dict[Expr, list[str]] = {}
    for presence, first in equal_presences(stages.numbered.plan.model).items():
        flags.setdefault(first, []).extend([spelled(presence.variable.name)] * (presence.variable.block == block.name))
    for names in filter(None, flags.values()):
        also = f" That also stands for {', '.join(names[1:])}, with the same condition." * (len(names) > 1)
        remarks.append(f"Skipped: the lines under {names[0]} run only where it is 1.{also}")
    if others := [name for name in plan.bundle if name != block.name]:
        remarks.append(f"Bundled: a source has one row for this projection and {', '.join(others)}.")
    if plan.is_collected:
        remarks.append(
            "Collected: the equations are linear, so the C goes through the method's stages once for all synapses, "
            "on the coefficients. A name like A_change_per_B is what a step adds to a state A for each unit of B."
        )
    if plan.joined:
        remarks.append("Joined: `on step` concerns each synapse alone, so it runs in the same loop as the equations.")
    if any(calls(node, functions.MULTIPLY_ADD) for node in walk(*computed)):
        remarks.append(
            "Folded: in the C, the constant factors of a product are one number, and fma(a, b, c) is a · b + c in one "
            "operation. `compile --plain` shows the step as it stands above."
        )
    return remarks
