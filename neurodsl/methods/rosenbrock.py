"""`rosenbrock`, and the step by which the other stiff methods advance coupled states.

With the Jacobian J, the exponential Rosenbrock method of third order (Hochbruck, Ostermann and Schweitzer 2009) is

    Δ = h φ₁(hJ) f(x),    x_next = x + Δ + 2h φ₃(hJ) (f(x + Δ) − f(x) − J Δ).

Here both φ are polynomials in u = (I − hJ/6)⁻¹, so one elimination serves for all. They give a decay of any speed
within 0.7% of its start, and never with the wrong sign. Every term is f or J times something, so a weighted sum that
the equations conserve is kept to rounding. The last term vanishes for linear equations, and estimates the error.
"""

from collections.abc import Sequence

from neurodsl.algebra.derivatives import difference, product
from neurodsl.algebra.elimination import Factors
from neurodsl.ir.builtins import TIME
from neurodsl.ir.conditions import all_of, is_piecewise_constant, less
from neurodsl.ir.expressions import ONE, ZERO, Expr, named, number, total
from neurodsl.ir.graph import substitute, substitute_all, walk
from neurodsl.ir.linearity import coefficients, coupled_groups
from neurodsl.ir.updates import Guard, Method, System, Update
from neurodsl.ir.variables import Variable, changes_in_time
from neurodsl.methods.common import exponential_step, rates_of, refuse_noise_from, states_in_noise
from neurodsl.methods.coupling import Rates
from neurodsl.methods.exact import advance_linear_group
from neurodsl.methods.splitting import junction_guards
from neurodsl.methods.substeps import Linearised, Trial, in_substeps, linearised
from neurodsl.support import limits
from neurodsl.support.source import Span

_GAMMA = number(1 / 6)
_PHI_1 = (1, 1, 1, -1, 8, -4)  # φ₁ ≈ γ Σ weight_k u^k
_TWICE_PHI_3 = (1, 1)


class Rosenbrock(Method):
    """Of third order, for stiff equations of any form."""

    name = "rosenbrock"
    order = 3
    description = (
        "A Rosenbrock method solves linear equations in the Jacobian J of all coupled states, so a fast decay cannot "
        "make it unstable. Where J changes too much within a step, it takes substeps."
    )
    is_for_stiff_equations = True
    takes_noise = True
    joins_sums = True

    def check(self, system: System, span: Span) -> None:
        for state in system.states:
            refuse_noise_from(self, states_in_noise(system, state), span)

    def step(self, system: System, h: Expr) -> Update:
        rates, values = rates_of(system), dict[Variable, Expr]()
        for group in coupled_groups(system.states, rates):
            # A switch that falls on a step's edge belongs to the step on one side, and the middle says which.
            middle = {TIME: named("t_middle", TIME + number(0.5) * h)}
            own = [rates[state] for state in group]
            switches = {node: substitute(node, middle) for node in walk(*own) if is_piecewise_constant(node)}
            timed = dict(zip(group, substitute_all(own, switches), strict=True))
            if TIME in walk(*own, stop=is_piecewise_constant):
                values |= in_substeps(system, timed, h, _trial, follows_time=True)
            else:
                values |= advance_together(system, timed, h)
        return Update.of(system, values)

    def guards(self, system: System, h: Expr) -> list[Guard]:
        return junction_guards(system, h)


def advance_together(system: System, rates: Rates, h: Expr) -> dict[Variable, Expr]:
    """The states that have these rates, after h, with all else frozen. What has a cheap exact step takes that."""
    unknowns = {state.at() for state in rates}
    factors = [coefficients(rate, unknowns) for rate in rates.values()]
    if None in factors:
        return in_substeps(system, rates, h, _trial)
    if len(rates) == 1:
        return {state: exponential_step(state, rate, h) for state, rate in rates.items()}
    is_constant = not changes_in_time(*(factor for found in factors for factor in found or ()))
    if is_constant and len(rates) <= limits.COUPLED_LINEAR_STATES:
        return advance_linear_group(list(rates), rates, h, system.held)
    equations = linearised(system, rates)
    changes = _Resolvent(equations, h).apply(_PHI_1, equations.f, "u")
    return {state: state.at() + change for state, change in zip(rates, changes, strict=True)}


class _Resolvent:
    """u = (I − γ h J)⁻¹"""

    def __init__(self, equations: Linearised, h: Expr) -> None:
        self._scale = named("gamma_h", _GAMMA * h)
        identity = {(k, k): ONE for k in range(len(equations.names))}
        matrix = {
            place: difference(identity.get(place, ZERO), self._scale * entry)
            for place, entry in equations.jacobian.items()
        }
        self.factors = Factors(identity | matrix, equations.names)

    def apply(self, weights: Sequence[int], vector: Sequence[Expr], label: str) -> list[Expr]:
        """γ h Σ weight_k u^k vector, from k = 1 on."""
        powers = []
        for k in range(len(weights)):
            vector = self.factors.solve(vector, f"{label}{k + 1}")
            powers.append(vector)
        return [product(self._scale, total(map(_weighted, weights, entries))) for entries in zip(*powers, strict=True)]


def _weighted(weight: int, value: Expr) -> Expr:
    term = product(number(abs(weight)), value)
    return term if weight > 0 else -term


def _trial(equations: Linearised, h: Expr) -> Trial:
    u = _Resolvent(equations, h)
    changes = u.apply(_PHI_1, equations.f, "u")
    corrections = u.apply(_TWICE_PHI_3, equations.defects(changes), "e")
    is_sound = all_of(less(0.5, pivot) for pivot in u.factors.pivots.values() if pivot is not ONE)
    return Trial([a + b for a, b in zip(changes, corrections, strict=True)], corrections, is_sound)
