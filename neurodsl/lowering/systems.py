"""A population's equations as its method gets them: with what the sums and the threshold add to them."""

from neurodsl.algebra.derivatives import derivative
from neurodsl.ir.builtins import Moment, Refractory, Side
from neurodsl.ir.conditions import larger, smaller
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import ONE, ZERO, Compare, Expr, Not, Relation, named, number, unnamed
from neurodsl.ir.graph import find, substitute
from neurodsl.ir.linearity import is_linear
from neurodsl.ir.model import Population
from neurodsl.ir.updates import Response, Runaway, System
from neurodsl.ir.variables import Variable, variables_in
from neurodsl.lowering.builder import PlanBuilder
from neurodsl.lowering.statements import execute


def system_of(builder: PlanBuilder, population: Population) -> System:
    responses = builder.responses[population.name]
    rewritten: dict[Variable, Expr] = {}
    for response in responses if population.method.joins_sums else ():
        state, total = response.state, response.total
        line = builder.intercepts[response] + response.slope * state.at()
        if response.is_junction:
            share = _joined_share(state, responses, builder.dt)
            line = (ONE - share) * total.at() + share * line
        rewritten[state] = substitute(rewritten.get(state, state.rate), {total.at(): named(total.name, line)})
    recurrences = builder.recurrences[population.name]
    return System(population.integrated, population.held, rewritten, responses, _runaways(population), recurrences)


def _joined_share(state: Variable, responses: list[Response], h: Expr) -> Expr:
    """How far the target's side of its junctions moves within a step.

    The source stands still, so a side that moves loads the cell with a capacitance h · g. It would slow cells that
    move together, and lose charge. A frozen current does neither, and cannot overshoot up to h · g/C = 1/2. So the
    share is 0 up to there, and 1 from twice that on.
    """
    junctions = [response for response in responses if response.state is state and response.is_junction]
    strength = -h * sum((derivative(state.rate, j.total.at()) * j.slope for j in junctions), ZERO)
    return named("joined_share", smaller(number(2) - ONE / larger(strength, number(0.5)), ONE))


def _runaways(population: Population) -> list[Runaway]:
    spike = population.spike
    if not spike or not spike.condition or population.morphology:
        return []
    match unnamed(spike.condition.value):
        case Compare(Relation.GREATER | Relation.AT_LEAST, x, level):
            pass
        case Compare(Relation.LESS | Relation.AT_MOST, level, x):
            pass
        case _:
            return []
    resets = execute(population.statements_on(spike), {})
    may_fire = Not(Refractory(Side.OWN, Moment.END)) if population.refractory else ONE
    return [
        Runaway(state, level, resets[state.at()], may_fire)
        for state in population.integrated
        if state.at() is unnamed(x) and state.at() in resets and not is_linear(state.rate, {state.at()})
        if state not in variables_in(level, resets[state.at()]) and not find(Draw, level, resets[state.at()])
    ]
