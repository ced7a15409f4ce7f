"""The explicit Runge–Kutta methods.

With rows a and weights b, stage j takes the slope k_j = f(t + c_j dt, x + dt Σ_m a_jm k_m), where c_j is the
sum of row j. The step is then x + dt Σ_j b_j k_j.
"""

import operator
from fractions import Fraction
from typing import ClassVar

from neurodsl.algebra.linear import linear_parts, weighted_sum
from neurodsl.ir.builtins import NEXT_TIME, TIME
from neurodsl.ir.expressions import ONE, ZERO, Expr, named, number
from neurodsl.ir.graph import substitute
from neurodsl.ir.linearity import is_linear
from neurodsl.ir.updates import Guard, Method, System, UnlessHeld, Update
from neurodsl.ir.variables import Variable, is_constant, variables_in
from neurodsl.methods.common import rates_of
from neurodsl.methods.stability import overshoot_guards, stability_guards


def _fractions(text: str) -> list[Fraction]:
    return list(map(Fraction, text.split()))


def _advance(x: Expr, h: Expr, weights: list[Fraction], slopes: list[Expr]) -> Expr:
    """x + h Σ weight · slope, with the weights' common factor drawn out."""
    factor, whole = weighted_sum(weights, slopes)
    if factor != 1:
        h = named(f"dt_over_{factor.denominator}", h * number(factor.numerator) / number(factor.denominator))
    return x + h * whole


class RungeKutta(Method):
    rows: ClassVar[tuple[str, ...]]  # of the Butcher tableau, each as fractions with spaces between them
    weights: ClassVar[str]

    def step(self, system: System, h: Expr) -> Update:
        return self._stages(system, h)[0]

    def guards(self, system: System, h: Expr) -> list[Guard]:
        overshoots = overshoot_guards(self, system, self._stages(system, h)[1]) if system.runaways else []
        return [*stability_guards(self, self._stability_polynomial(), system, h), *overshoots]

    def _stability_polynomial(self) -> list[float]:
        """What a step makes of 1 under dx/dt = z x/h: the coefficient of z^k is b · a^(k−1) · 1."""
        coefficients, power = [1.0], [Fraction(1)] * len(self.rows)
        for _ in self.rows:
            coefficients.append(float(sum(map(operator.mul, _fractions(self.weights), power))))
            power = [sum(map(operator.mul, _fractions(row), power), Fraction(0)) for row in self.rows]
        return coefficients

    def _stages(self, system: System, h: Expr) -> tuple[Update, dict[Expr, Expr]]:
        """The step, and the point at which its last stage takes the slope."""
        rates = rates_of(system)
        read_by_others = {other for state, rate in rates.items() for other in variables_in(rate) if other is not state}
        slopes: dict[Variable, list[Expr]] = {state: [] for state in rates}
        stages: list[Expr] = []
        for stage, row in enumerate(map(_fractions, self.rows), 1):
            point: dict[Expr, Expr] = {}
            if stage > 1:
                for state in rates:
                    value = _advance(state.at(), h, row, slopes[state])
                    point[state.at()] = named(f"{state.name}_{stage}", value, f"stage {stage}")
                point[TIME] = NEXT_TIME if sum(row) == 1 else named("t_middle", TIME + number(float(sum(row))) * h)
            for state, rate in rates.items():
                slope = substitute(rate, point)
                if state in system.held and state in read_by_others and len(self.rows) > 1:
                    slope = UnlessHeld(slope, ZERO)  # so that the later stages see it standing still
                slopes[state].append(named(f"k{stage}_{state.name}", slope, state.equation))
            stages += [*point.values(), *(slopes[state][-1] for state in rates)]
        values = {state: self._next_value(state, rates[state], h, slopes[state]) for state in rates}
        return Update.of(system, values, stages), point

    def _next_value(self, state: Variable, rate: Expr, h: Expr, slopes: list[Expr]) -> Expr:
        return _advance(state.at(), h, _fractions(self.weights), slopes)


class Euler(RungeKutta):
    """Of first order, for anything. With noise it is Euler–Maruyama, which reads it as Itô does."""

    name = "euler"
    order = 1
    description = "Euler's method follows the present slope for one step."
    takes_noise = True
    rows = ("",)
    weights = "1"

    def _next_value(self, state: Variable, rate: Expr, h: Expr, slopes: list[Expr]) -> Expr:
        """The step of dx/dt = a x with a constant a is one product."""
        x = state.at()
        if is_linear(rate, {x}) and not any(other.changes for other in variables_in(rate) if other is not state):
            (a,), b = linear_parts(rate, [x])
            if b is ZERO and is_constant(a):
                return x * named(f"decay_{state.name}", ONE + h * a)
        return super()._next_value(state, rate, h, slopes)


class Midpoint(RungeKutta):
    """Of second order, for anything without noise (Runge 1895)."""

    name = "midpoint"
    order = 2
    description = "The midpoint method takes half an Euler step, and then the whole step with the slope there."
    rows = ("", "1/2")
    weights = "0 1"


class Heun(RungeKutta):
    """Of second order, for anything (Heun 1900). It reads noise as Stratonovich does."""

    name = "heun"
    order = 2
    description = "Heun's method averages the slope at the start with that at the end of an Euler step."
    takes_noise = True
    rows = ("", "1")
    weights = "1/2 1/2"


class ClassicalRungeKutta(RungeKutta):
    """Of fourth order, for anything without noise (Kutta 1901)."""

    name = "rk4"
    order = 4
    description = (
        "The classical Runge–Kutta method takes four slopes, each at a point that the one before leads to, and "
        "averages them with the weights 1, 2, 2, 1."
    )
    rows = ("", "1/2", "0 1/2", "0 0 1")
    weights = "1/6 1/3 1/3 1/6"
