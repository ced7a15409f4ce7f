"""Guards for the explicit methods.

Such a method multiplies a deviation by a polynomial R(hJ) in each step. It is unstable where |R| > 1 at an eigenvalue
that should decay. On the real axis, that is left of −limit.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from neurodsl.algebra.derivatives import difference, product
from neurodsl.algebra.elimination import Factors
from neurodsl.ir.conditions import any_of, less, size
from neurodsl.ir.expressions import ONE, ZERO, And, Expr, number, total
from neurodsl.ir.linearity import is_linear
from neurodsl.ir.probes import Probe
from neurodsl.ir.updates import Guard, Method, System
from neurodsl.ir.variables import Variable, changes_in_time, variables_in
from neurodsl.methods.common import drifts_of, stable_method_hint
from neurodsl.methods.coupling import Rates, feedback_groups, is_kinetic_scheme, is_voltage
from neurodsl.methods.splitting import spirals_outward, summed_slope, unless_held
from neurodsl.methods.substeps import Linearised, jumps_over_zero, linearised

_LARGEST_ELIMINATION = 20  # states; a larger group is judged by its diagonal
_MARGIN = 1e-6  # so that rounding does not decide at the limit itself
_FAR_BEYOND = number(10)  # times the way from the reset to the threshold


def real_limit(polynomial: Sequence[float]) -> float:
    """The coefficients of R start with the constant."""
    roots = [complex(root) for one in (1, -1) for root in (np.polynomial.Polynomial(polynomial) - one).roots()]
    return round(min(-root.real for root in roots if abs(root.imag) < 1e-9 and root.real < -1e-9), 9)


def stability_guards(method: Method, polynomial: Sequence[float], system: System, h: Expr) -> list[Guard]:
    rates, hint, guards = drifts_of(system), stable_method_hint(system), []
    limit = real_limit(polynomial)
    for group in feedback_groups(rates):
        own = {state: rates[state] for state in group}
        equations = linearised(System(group), own)
        matrix = _shifted(system, own, equations, h, limit)
        diagonal = {state: matrix[k, k] for k, state in enumerate(group) if matrix[k, k] is not ONE}
        pivots = Factors(matrix, equations.names).pivots if len(group) <= _LARGEST_ELIMINATION else diagonal
        tests = [less(pivot, -_MARGIN) for pivot in pivots.values() if pivot is not ONE]
        if len(group) == 2:
            tests.append(_spirals_outward(polynomial, equations, h))
        elif is_kinetic_scheme(own):
            tests.append(_spreads_apart(polynomial, equations, h))
        tests += [
            jumps_over_zero(state.at(), rate, state.at() + h * rate)
            for state, rate in own.items()
            if not is_voltage(state) and not is_linear(rate, {state.at()})
        ]
        if tests:
            linear = [entry for state, entry in diagonal.items() if state.assigned and state not in variables_in(entry)]
            at_spike = any_of(less(entry, -_MARGIN) for entry in linear if changes_in_time(entry))
            trouble = f"{method.name} is unstable for {_listed(group)}"
            condition = unless_held(system, group, any_of(tests))
            guards.append(Guard(condition, trouble, hint, None if at_spike is ZERO else at_spike))
    return guards


def _listed(group: Sequence[Variable]) -> str:
    first, *others = group
    return first.path + (" and the states coupled to it" if others else "")


def _shifted(
    system: System, rates: Rates, equations: Linearised, h: Expr, limit: float
) -> Mapping[tuple[int, int], Expr]:
    """I + hJ/limit, whose pivots turn negative as an eigenvalue passes the limit. A frozen sum has Euler's, 2."""
    matrix = {place: h * number(1 / limit) * entry for place, entry in equations.jacobian.items()}
    for k, (state, rate) in enumerate(rates.items()):
        matrix[k, k] = ONE + matrix.get((k, k), ZERO) + product(h * number(0.5), summed_slope(system, state, rate))
    return matrix


def _spirals_outward(polynomial: Sequence[float], equations: Linearised, h: Expr) -> Expr:
    """For a pair of complex eigenvalues. As z² = trace · z − determinant, R(z) is some α + β z."""
    a, b, c, d = (product(h, equations.jacobian.get((row, k), ZERO)) for row in (0, 1) for k in (0, 1))
    trace, determinant = a + d, difference(product(a, d), product(b, c))
    alpha = beta = ZERO
    for coefficient in reversed(polynomial):
        alpha, beta = number(coefficient) - product(beta, determinant), alpha + product(beta, trace)
    gain = alpha * alpha + product(alpha * beta, trace) + beta * beta * determinant
    return spirals_outward(trace, determinant, gain)


def _spreads_apart(polynomial: Sequence[float], equations: Linearised, h: Expr) -> Expr:
    """A kinetic scheme can only shrink Σ |dx/dt|. A cycle has complex eigenvalues, which the pivots do not show."""
    rows = range(len(equations.f))
    following = [ZERO for _ in rows]
    for coefficient in reversed(polynomial):
        turned = [total(product(equations.jacobian.get((row, k), ZERO), following[k]) for k in rows) for row in rows]
        following = [number(coefficient) * equations.f[row] + product(h, turned[row]) for row in rows]
    before, after, amount = (total(map(size, vector)) for vector in (equations.f, following, equations.unknowns))
    return And(less(number(1.01) * before, after), less(number(1e-3) * amount, h * before))


def overshoot_guards(method: Method, system: System, last_stage: Mapping[Expr, Expr]) -> list[Guard]:
    """A reset removes a spike's overshoot, but not what the other states have taken from it in a stage."""
    guards = []
    for runaway in system.runaways:
        state = runaway.state
        readers = [other for other in system.states if other is not state and state in variables_in(other.rate)]
        if readers and state.at() in last_stage and not all(_is_capped(state, other.rate) for other in readers):
            far = runaway.level + _FAR_BEYOND * size(runaway.level - runaway.reset)
            trouble = f"{method.name} takes {state.path} far beyond the threshold, which corrupts {readers[0].name},"
            condition = unless_held(system, [state], less(far, last_stage[state.at()]))
            guards.append(Guard(condition, trouble, stable_method_hint(system)))
    return guards


def _is_capped(state: Variable, rate: Expr) -> bool:
    """Whether the rate stays bounded as the state grows."""
    near, far = (Probe().values([rate], {state.at(): value})[rate] for value in (1e4, 1e6))
    return abs(far) <= 2 * abs(near)
