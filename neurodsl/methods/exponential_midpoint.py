"""`exponential_midpoint`."""

from neurodsl.ir.builtins import TIME
from neurodsl.ir.expressions import Expr, named, number
from neurodsl.ir.graph import substitute, walk
from neurodsl.ir.updates import Method, System, Update
from neurodsl.methods.common import exponential_step, rates_of, require_linear
from neurodsl.support.source import Span


class ExponentialMidpoint(Method):
    """Of second order, for stiff equations that are each linear in their own state: second-order Rush–Larsen.

    Each is dx/dt = a x + b, where a and b depend on t and the other states. Half a step of exponential Euler gives
    those in the middle of the step. The whole step is then solved exactly, with a and b frozen there.
    """

    name = "exponential_midpoint"
    order = 2
    description = (
        "The exponential midpoint method takes half a step of exponential Euler. It then solves each equation exactly "
        "for the whole step, with the other states frozen at that middle. A fast decay cannot make it unstable."
    )
    is_for_stiff_equations = True

    def check(self, system: System, span: Span) -> None:
        for state in system.states:
            require_linear(self, state, {state.at()}, "each equation to be linear in its own state", span)

    def step(self, system: System, h: Expr) -> Update:
        rates, half = rates_of(system), named("half_dt", h / number(2))
        middle: dict[Expr, Expr] = {TIME: named("t_middle", TIME + half)}
        for state, rate in rates.items():
            middle[state.at()] = system.advanced(state, exponential_step(state, rate, half), "middle")
        values = {}
        for state, rate in rates.items():
            others = {leaf: value for leaf, value in middle.items() if leaf is not state.at()}
            values[state] = substitute(exponential_step(state, rate, h), others)
        needed = set(walk(*values.values()))
        return Update.of(system, values, [value for value in middle.values() if value in needed])
