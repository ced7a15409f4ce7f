"""Sums and means over a population. The runtime adds an array up, in an order that does not depend on the workers."""

from neurodsl.ir import functions
from neurodsl.ir.builtins import Index, Side
from neurodsl.ir.conditions import all_of, less
from neurodsl.ir.expressions import ZERO, Expr, If, call, unnamed
from neurodsl.ir.faults import index_faults
from neurodsl.ir.kernels import KernelKind
from neurodsl.ir.model import CheckedModel, Population
from neurodsl.ir.plan import Action, PlannedReduction, Task
from neurodsl.ir.variables import EVERYONE, Reduction, Reference, Selection, Variable, variables_in
from neurodsl.lowering.builder import PlanBuilder


def plan_reduction(builder: PlanBuilder, result: Variable, reduction: Reduction) -> None:
    population, term = builder.blocks[reduction.population].block, reduction.value
    assert isinstance(population, Population)
    if reduction.selection != EVERYONE and index_faults(term):  # the other neurons' indices do not count
        term = If(_is_selected(population, reduction.selection), term, ZERO)
    value = unnamed(term)
    if isinstance(value, Reference) and value.variable in builder.blocks[population.name].arrays:
        source = value.variable
    elif (population.name, value) in builder.reduced:
        source = builder.reduced[population.name, value]
    else:
        source = builder.reduced[population.name, value] = builder.add_array(population, f"terms_of_{result.name}")
        stores = {source.at(): term}
        builder.schedule(
            builder.add_kernel(population, KernelKind.PER_STEP, "What is added up.", stores, name=source.name)
        )
    builder.reductions[result] = PlannedReduction(len(builder.reductions), source, _interval(builder.model, result))
    builder.tasks.append(Task(Action.ADD_UP, population.name, variable=result))


def _is_selected(population: Population, selection: Selection) -> Expr:
    def index_of(bound: Variable) -> Expr:
        return If(less(bound.at(), 0), bound.at() + population.size.at(), bound.at())

    past_start = Index(Side.OWN) - (index_of(selection.start) if selection.start else ZERO)
    conditions = [less(-0.5, past_start)]
    if selection.single:
        conditions.append(less(past_start, 0.5))
    elif selection.stop:
        conditions.append(less(Index(Side.OWN), index_of(selection.stop)))
    if selection.stride:
        conditions.append(less(call(functions.REMAINDER, past_start, selection.stride.at()), 0.5))
    return all_of(conditions)


def _interval(model: CheckedModel, result: Variable) -> Variable | None:
    """That of its recording, if nothing else reads it."""
    roots = [value for block in model.blocks for value in model.running(block)]
    roots += [convolution.value for convolution in model.convolutions] + ([model.stop.value] if model.stop else [])
    intervals = {r.every for r in model.recorders if r.variable and result in variables_in(r.variable.value)}
    return intervals.pop() if len(intervals) == 1 and result not in variables_in(*roots) else None
