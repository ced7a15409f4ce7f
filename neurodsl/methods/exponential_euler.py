"""`exponential_euler`."""

from neurodsl.ir.expressions import Expr
from neurodsl.ir.updates import Method, System, Update
from neurodsl.methods.common import exponential_step, rates_of, require_added_noise, require_linear
from neurodsl.support.source import Span


class ExponentialEuler(Method):
    """Of first order, for stiff equations that are each linear in their own state (Rush and Larsen 1978)."""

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
            require_linear(self, state, {state.at()}, "each equation to be linear in its own state", span)
            require_added_noise(self, system, state, span)

    def step(self, system: System, h: Expr) -> Update:
        return Update.of(system, {state: exponential_step(state, rate, h) for state, rate in rates_of(system).items()})
