"""`exponential_midpoint`."""

from neurodsl.ir.builtins import TIME
from neurodsl.ir.expressions import Expr, named, number
from neurodsl.ir.graph import substitute, walk
from neurodsl.ir.updates import Guard, Method, System, Update
from neurodsl.ir.variables import Variable
from neurodsl.methods.common import rates_of
from neurodsl.methods.exponential_euler import exponential_groups, exponential_guards, exponential_steps


class ExponentialMidpoint(Method):
    """Of second order, for the same equations as exponential Euler: second-order Rush–Larsen.

    A gate's is dx/dt = a x + b, where a and b depend on t and the other states. Half a step of exponential Euler gives
    those in the middle of the step. The whole step is then solved exactly, with a and b frozen there.
    """

    name = "exponential_midpoint"
    order = 2
    description = (
        "The exponential midpoint method takes half a step of exponential Euler. It then solves each equation exactly "
        "for the whole step, with the other states frozen at that middle. A fast decay cannot make it unstable."
    )
    is_for_stiff_equations = True

    def step(self, system: System, h: Expr) -> Update:
        rates, half = rates_of(system), named("half_dt", h / number(2))
        middle: dict[Expr, Expr] = {TIME: named("t_middle", TIME + half)}
        groups = [{state: rates[state] for state in group} for group in exponential_groups(system)]
        for group in groups:
            for state, value in exponential_steps(system, group, half).items():
                middle[state.at()] = system.advanced(state, value, "middle")
        values: dict[Variable, Expr] = {}
        for group in groups:
            own = {state.at() for state in group}
            others = {leaf: value for leaf, value in middle.items() if leaf not in own}
            values |= {state: substitute(step, others) for state, step in exponential_steps(system, group, h).items()}
        needed = set(walk(*values.values()))
        return Update.of(system, values, [value for value in middle.values() if value in needed])

    def guards(self, system: System, h: Expr) -> list[Guard]:
        return exponential_guards(self, system, h)
