"""Dear functions of a target's values, which it computes once for all the synapses onto it."""

from collections.abc import Set

from neurodsl.ir.builtins import Side
from neurodsl.ir.expressions import Divide, Expr, Negate
from neurodsl.ir.graph import containing, substitute_all, walk
from neurodsl.ir.model import Population, Projection
from neurodsl.ir.variables import Variable, changes_in_time, on_side, variables_in
from neurodsl.lowering.builder import PlanBuilder
from neurodsl.lowering.costs import is_cheap
from neurodsl.lowering.sources import add_copy, changing_parts_of


def reading_targets(
    builder: PlanBuilder, projection: Projection, roots: list[Expr], written: Set[Variable] = frozenset()
) -> list[Expr]:
    """For what all synapses compute in each step, during which they may change the values in `written`.

    Few of a cell's compartments may have a synapse, so cells with compartments are left as they are.
    """
    if builder.as_written or projection.post.morphology:
        return roots
    largest = changing_parts_of(Side.POST, roots)
    unsigned = [part.operands[0] if isinstance(part, Negate) else part for part in largest]  # so r serves for −r
    parts = [part for part in unsigned if _is_dear(part) and written.isdisjoint(variables_in(part))]
    copies = {part: _prepared(builder, projection.post, on_side(part, Side.OWN)) for part in parts}
    builder.blocks[projection.name].from_target |= {copy: part for part, copy in copies.items()}
    return substitute_all(roots, {part: copy.at(Side.POST) for part, copy in copies.items()})


def _is_dear(part: Expr) -> bool:
    changing = containing([part], lambda node: not node.operands and changes_in_time(node))
    steps = (node for node in walk(part) if node.operands and not is_cheap(node))
    return any((step.right if isinstance(step, Divide) else step) in changing for step in steps)


def _prepared(builder: PlanBuilder, population: Population, value: Expr) -> Variable:
    """A synapse belongs to its target's worker, so this copy needs no meeting."""
    key = (population, value)
    if key in builder.published:
        return builder.published[key]
    if key not in builder.prepared:
        builder.prepared[key] = add_copy(builder, population, value, Side.POST)
    return builder.prepared[key]
