"""Steps and checks from which several methods are made."""

from collections.abc import Collection, Sequence

from neurodsl.algebra.linear import linear_parts
from neurodsl.algebra.singularities import without_singularities
from neurodsl.ir import functions
from neurodsl.ir.expressions import ZERO, Expr, call, named
from neurodsl.ir.graph import find, substitute, walk
from neurodsl.ir.linearity import coefficients, is_linear
from neurodsl.ir.updates import Axial, Method, System
from neurodsl.ir.variables import Variable, changes_in_time, variables_in
from neurodsl.support.diagnostics import Mistake
from neurodsl.support.source import Span


def rates_of(system: System) -> dict[Variable, Expr]:
    """Each state's derivative, with every 0/0 rewritten to give its limit."""
    return {state: without_singularities(system.rewritten.get(state, state.rate)) for state in system.states}


def exponential_step(state: Variable, rate: Expr, h: Expr) -> Expr:
    """The solution of dx/dt = a x + b after h, with a and b frozen: x + h f exprel(a h).

    Adding an increment keeps a resting state at rest to the last bit, and exprel(0) = 1 covers a = 0.
    """
    x = state.at()
    (a,), b = linear_parts(rate, [x])
    if a is ZERO:
        return x + h * rate
    if b is ZERO:
        return x * named(f"decay_{state.name}", call(functions.EXP, a * h))
    if changes_in_time(a, h):
        exponent = named(f"a_{state.name}", a) * h
        return x + h * named(f"d{state.name}_dt", rate, state.equation) * call(functions.EXPREL, exponent)
    growth = named(f"G_{state.name}", call(functions.EXPM1, a * h))
    return x + (growth * x + named(f"F_{state.name}", h * call(functions.EXPREL, a * h)) * b)


def without_axial_current(rate: Expr) -> Expr:
    return substitute(rate, dict.fromkeys(find(Axial, rate), ZERO))


def require_linear(method: Method, state: Variable, unknowns: Collection[Expr], need: str, span: Span) -> None:
    if not is_linear(state.rate, unknowns):
        line = state.equation.line if state.equation else 0
        message = f"{method.name} needs {need}, and that of {state.span.text} on line {line} is not"
        raise Mistake(span, message, "use rk4, or rosenbrock if the equations are stiff")


def require_added_noise(method: Method, system: System, state: Variable, span: Span) -> None:
    """An exponential step would put noise that multiplies the state into the exponent."""
    factors = coefficients(without_axial_current(state.rate), {state.at()}) or ()
    refuse_noise_from(method, [] if system.noises.isdisjoint(walk(*factors)) else [state], span)


def states_in_noise(system: System, state: Variable) -> list[Variable]:
    """Those on which the strength of the noise in a state's equation depends."""
    return [other for other in variables_in(*coefficients(state.rate, system.noises) or ()) if other in system.states]


def refuse_noise_from(method: Method, multipliers: Sequence[Variable], span: Span) -> None:
    if multipliers:
        message = f"{method.name} cannot integrate noise() that multiplies {multipliers[0].span.text}"
        raise Mistake(span, message, "use euler")


def drifts_of(system: System) -> dict[Variable, Expr]:
    """The rates without noise and axial currents."""
    silence = dict.fromkeys(system.noises, ZERO)
    return {state: without_axial_current(substitute(rate, silence)) for state, rate in rates_of(system).items()}


def stable_method_hint(system: System) -> str:
    if any(find(Axial, state.rate) or states_in_noise(system, state) for state in system.states):
        return "take a smaller dt"
    return "write `method: rosenbrock`, or take a smaller dt"
