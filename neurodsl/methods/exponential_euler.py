"""`exponential_euler`."""

import dataclasses

from neurodsl.ir import functions
from neurodsl.ir.expressions import Expr, call
from neurodsl.ir.linearity import is_linear
from neurodsl.ir.updates import Guard, Method, System, Update
from neurodsl.ir.variables import Variable
from neurodsl.methods.common import drifts_of, rates_of, refuse_noise_from, require_added_noise, states_in_noise
from neurodsl.methods.coupling import Rates, reactions
from neurodsl.methods.rosenbrock import advance_together
from neurodsl.methods.splitting import frozen_sum_guards, spiral_guards, split_guards
from neurodsl.methods.substeps import linearised_step
from neurodsl.support.source import Span


class ExponentialEuler(Method):
    """Of first order, for stiff equations whose states are loosely coupled (Rush and Larsen 1978)."""

    name = "exponential_euler"
    order = 1
    description = (
        "Exponential Euler solves each equation exactly for one step, with the other states frozen. "
        "A fast decay cannot make it unstable."
    )
    is_for_stiff_equations = True
    takes_noise = True

    def check(self, system: System, span: Span) -> None:
        for state in system.states:
            require_added_noise(self, system, state, span)
            if not is_linear(state.rate, {state.at()}):
                refuse_noise_from(self, [other for other in states_in_noise(system, state) if other is state], span)

    def step(self, system: System, h: Expr) -> Update:
        rates, values = rates_of(system), dict[Variable, Expr]()
        for group in exponential_groups(system):
            values |= exponential_steps(system, {state: rates[state] for state in group}, h)
        return Update.of(system, values)

    def guards(self, system: System, h: Expr) -> list[Guard]:
        return exponential_guards(self, system, h)


def exponential_guards(method: Method, system: System, h: Expr) -> list[Guard]:
    groups = exponential_groups(system)
    alone = dataclasses.replace(system, states=[group[0] for group in groups if len(group) == 1])
    return [
        *frozen_sum_guards(method, system, h),
        *split_guards(method, system, groups, h),
        *spiral_guards(method, alone, h),
    ]


def exponential_groups(system: System) -> list[list[Variable]]:
    """Each state alone, unless it takes part in a reaction."""
    joined = reactions(drifts_of(system))
    return [*joined, *([state] for state in system.states if not any(state in group for group in joined))]


def exponential_steps(system: System, rates: Rates, h: Expr) -> dict[Variable, Expr]:
    """For one of those groups."""
    (state, rate), *others = rates.items()
    if others or is_linear(rate, {state.at()}):
        return advance_together(system, rates, h)
    return {state: linearised_step(system, state, rate, h, lambda h, f, a: h * f * call(functions.EXPREL, a * h))}
