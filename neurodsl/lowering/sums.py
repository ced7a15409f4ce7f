"""Sums over synapses, and how they follow the states of their targets.

A sum is taken at the start of a step. If its terms read a state x of the target, it is about intercept + slope · x
during the step. A method that `joins_sums` takes it so, and for the others a guard watches the slope.
"""

from neurodsl.algebra.derivatives import chord_slope, finite_derivative
from neurodsl.algebra.singularities import without_singularities
from neurodsl.ir.builtins import Side
from neurodsl.ir.conditions import size, smaller
from neurodsl.ir.expressions import ZERO, Expr, Subtract, named, unnamed
from neurodsl.ir.faults import index_faults, unchecked
from neurodsl.ir.graph import find, substitute, walk
from neurodsl.ir.kernels import KernelKind
from neurodsl.ir.linearity import is_linear
from neurodsl.ir.model import Assignment, Projection
from neurodsl.ir.updates import Recurrence, Response
from neurodsl.ir.variables import Reference, Variable, on_side, variables_in
from neurodsl.lowering.builder import PlanBuilder
from neurodsl.lowering.index_tests import plan_index_tests
from neurodsl.lowering.sources import reading_sources, source_values
from neurodsl.lowering.targets import reading_targets


def plan_sum(builder: PlanBuilder, total: Variable) -> None:
    projection, term = next((p, t) for p in builder.model.projections for t in p.sums if t.target.variable is total)
    tests = plan_index_tests(builder, projection, index_faults(term.value))
    builder.tasks += tests  # apart from the sum, so that a source can look an entry up once for all its synapses
    (value,) = reading_sources(builder, projection, unchecked([without_singularities(term.value)]))
    stores, post = {term.target: named("sum", term.target + value, term.span)}, projection.post
    read = set(walk(value))
    for state in post.integrated:
        if total not in variables_in(state.rate):
            continue
        follows_target = state.at(Side.POST) in read
        if follows_target:
            stores |= _plan_response(builder, projection, term, value, state)
        if projection.pre is post and not (follows_target and _is_junction(term.value, state)):
            _plan_recurrence(builder, projection, term, state)
    stores = dict(zip(stores, reading_targets(builder, projection, list(stores.values())), strict=True))
    builder.schedule(builder.add_kernel(projection, KernelKind.SUM, "A sum over the incoming synapses.", stores))


def _plan_response(
    builder: PlanBuilder, projection: Projection, term: Assignment, value: Expr, state: Variable
) -> dict[Reference, Expr]:
    """Gives what must be summed in each step, beside the term's `value`."""
    post, total, x = projection.post, term.target.variable, state.at(Side.POST)
    if (slope := finite_derivative(value, x)) is ZERO:
        return {}
    joins, name = post.method.joins_sums, f"{total.name}_by_{state.name}"
    slopes = builder.add_array(post, f"slope_of_{name}") if joins else builder.add_check_array(post, f"slope_of_{name}")
    response = Response(total, state, slopes.at(), _is_junction(term.value, state))
    builder.responses[post.name].append(response)
    if not joins:
        builder.slopes_to_check.append((projection, {slopes.at(Side.POST): slopes.at(Side.POST) + slope}))
        return {}
    if not is_linear(value, {x}):  # along its tangent, a blocked current would never reach its reversal potential
        slope = smaller(slope, chord_slope(value, x))
    intercepts, slope = builder.add_array(post, f"intercept_of_{name}"), named("slope", slope)
    builder.intercepts[response] = intercepts.at()
    added = {slopes.at(Side.POST): slope, intercepts.at(Side.POST): value - slope * x}
    return {array: named(f"sum_of_{array.variable.name}", array + part) for array, part in added.items()}


def _plan_recurrence(builder: PlanBuilder, projection: Projection, term: Assignment, state: Variable) -> None:
    """A check has no copy of the sources' values, and takes the target's own in their place."""
    post, total = projection.post, term.target.variable
    if (slope := finite_derivative(without_singularities(term.value), state.at(Side.PRE))) is ZERO:
        return
    slope = substitute(slope, {leaf: on_side(leaf, Side.POST) for leaf in source_values([slope])})
    signed, absolute = (builder.add_check_array(post, f"{name}_of_{total.name}") for name in ("feedback", "strength"))
    builder.recurrences[post.name].append(Recurrence(total, state, signed.at(), absolute.at()))
    added = {signed.at(Side.POST): slope, absolute.at(Side.POST): size(slope)}
    builder.slopes_to_check.append((projection, {array: array + part for array, part in added.items()}))


def _is_junction(term: Expr, state: Variable) -> bool:
    """Whether the term is a multiple of a difference such as pre.v − post.v."""
    sources = [leaf for leaf in find(Reference, term) if leaf.side is Side.PRE and leaf.variable.changes]
    alike = [leaf for leaf in sources if leaf.variable.dimension == state.dimension]
    return any(
        isinstance(node, Subtract) and {leaf, state.at(Side.POST)} == set(map(unnamed, node.operands))
        for leaf in alike
        for node in walk(term)
    ) or any(is_linear(term, {leaf, state.at(Side.POST)}) for leaf in alike)
