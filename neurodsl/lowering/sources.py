"""How a synapse reads its source, which may belong to another worker."""

from collections.abc import Iterable

from neurodsl.ir.builtins import Elapsed, Side
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import Expr, Named
from neurodsl.ir.faults import is_checked
from neurodsl.ir.graph import containing, find, substitute_all, walk
from neurodsl.ir.kernels import KernelKind
from neurodsl.ir.model import Population, Projection
from neurodsl.ir.plan import Action, Task
from neurodsl.ir.substeps import Carried
from neurodsl.ir.updates import UnlessHeld
from neurodsl.ir.variables import Delayed, Reference, Variable, changes_in_time, closure, is_constant, on_side, side_of
from neurodsl.lowering.builder import PlanBuilder
from neurodsl.lowering.hoisting import name_for
from neurodsl.support.spelling import variants_of

# For each end of a synapse: how the names of a copy's kernel and array begin, and the kernel's purpose.
_COPIES = {
    Side.PRE: ("publish", "published", "A copy for synapses to read."),
    Side.POST: ("prepare", "prepared", "Once for all the synapses onto a neuron."),
}


def _is_of_synapse(node: Expr, end: Side) -> bool:
    """Whether it can differ between two synapses with the same neuron at that end. So can an index's fault: it counts
    only where a synapse needs the entry."""
    if is_checked(node):
        return not is_constant(node)
    if isinstance(node, Reference):
        return node.side is not end and bool(node.variable.block) and not is_constant(node)
    return isinstance(node, Draw | UnlessHeld | Elapsed | Carried | Delayed) or side_of(node) not in (Side.OWN, end)


def reading_sources(builder: PlanBuilder, projection: Projection, roots: list[Expr]) -> list[Expr]:
    """The expressions, with what changes in the source read from a copy that is published in each step.

    The largest parts that depend on the source alone are published, and so computed once for a neuron.
    """
    parts = changing_parts_of(Side.PRE, roots)
    copies = {part: _publish(builder, projection.pre, on_side(part, Side.OWN)).at(Side.PRE) for part in parts}
    builder.blocks[projection.name].from_source |= {copy.variable: part for part, copy in copies.items()}
    roots = substitute_all(roots, copies)
    need_everywhere(builder, [node for node in source_values(roots) if not changes_in_time(node)])
    return roots


def reading_published(builder: PlanBuilder, projection: Projection, roots: list[Expr]) -> list[Expr] | None:
    """The same if all those copies are made anyway, and else None."""
    parts = (on_side(part, Side.OWN) for part in changing_parts_of(Side.PRE, roots))
    is_free = all((projection.pre, part) in builder.published for part in parts)
    return reading_sources(builder, projection, roots) if is_free else None


def changing_parts_of(end: Side, roots: list[Expr]) -> list[Expr]:
    """The largest that depend on the neuron at that end alone."""
    changing = containing(roots, lambda node: side_of(node) is end and changes_in_time(node))
    own = containing(roots, lambda node: _is_of_synapse(node, end))
    return [node for node in walk(*roots, stop=lambda node: node not in own) if node in changing and node not in own]


def add_copy(builder: PlanBuilder, population: Population, value: Expr, end: Side) -> Variable:
    """An array that gets the value at this point of each step, for the synapses that have the neuron at that end."""
    verb, participle, purpose = _COPIES[end]
    taken = {array.name for array in builder.blocks[population.name].arrays}
    name = name_for(value, "output") if isinstance(value, Reference | Named) else "output"
    name = next(n for n in variants_of(name) if f"{participle}_{n}" not in taken)
    copy = builder.add_array(population, f"{participle}_{name}")
    builder.schedule(
        builder.add_kernel(population, KernelKind.PUBLISH, purpose, {copy.at(): value}, name=f"{verb}_{name}")
    )
    return copy


def _publish(builder: PlanBuilder, population: Population, value: Expr) -> Variable:
    if (population, value) not in builder.published:
        copy = builder.published[population, value] = add_copy(builder, population, value, Side.PRE)
        builder.tasks.append(Task(Action.SHARE, population.name, variable=copy))
    return builder.published[population, value]


def source_values(roots: Iterable[Expr]) -> list[Expr]:
    return [reference for reference in find(Reference, *roots) if reference.side is Side.PRE]


def need_everywhere(builder: PlanBuilder, roots: Iterable[Expr]) -> None:
    """Has every rank compute the initial values that the expressions read, for all neurons."""
    builder.everywhere |= {variable for variable in closure(roots) if variable.kind.persists}
