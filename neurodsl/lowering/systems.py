"""A population's equations as its method gets them: with what the sums and the threshold add to them."""

from neurodsl.ir.builtins import Moment, Refractory, Side
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import ONE, Compare, Expr, Not, Relation, named, unnamed
from neurodsl.ir.graph import find, substitute
from neurodsl.ir.linearity import is_linear
from neurodsl.ir.model import Population
from neurodsl.ir.updates import Runaway, System
from neurodsl.ir.variables import Variable, variables_in
from neurodsl.lowering.builder import PlanBuilder
from neurodsl.lowering.statements import execute


def system_of(builder: PlanBuilder, population: Population) -> System:
    responses = builder.responses[population.name]
    rewritten: dict[Variable, Expr] = {}
    for response in responses if population.method.joins_sums else ():
        state, total = response.state, response.total
        line = named(total.name, builder.intercepts[response] + response.slope * state.at())
        rewritten[state] = substitute(rewritten.get(state, state.rate), {total.at(): line})
    return System(population.integrated, population.held, rewritten, responses, _runaways(population))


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
