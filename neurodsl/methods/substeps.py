"""Cuts a step into substeps where a linearisation does not hold over all of it.

Each neuron first tries the whole step, and nearly always that is all. A try that fails is repeated with a quarter of
the length, and an easy one is followed by twice the length. The lengths depend on the neuron's own values alone.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from neurodsl.algebra.derivatives import difference, finite_derivative, product
from neurodsl.ir import functions
from neurodsl.ir.builtins import TIME
from neurodsl.ir.conditions import all_of, any_of, is_finite, is_piecewise_constant, larger, less, size, smaller
from neurodsl.ir.expressions import ONE, ZERO, And, Divide, Expr, If, Not, Or, calls, named, number, total
from neurodsl.ir.graph import find, substitute, substitute_all, walk
from neurodsl.ir.substeps import Carried, Repeat, Repeated
from neurodsl.ir.updates import System, UnlessHeld
from neurodsl.ir.variables import Variable
from neurodsl.methods.coupling import Rates, is_voltage

_TOLERANCE = number(0.01)  # of a substep's error from its linearisation, as a share of the state
_NEGLIGIBLE = number(1e-12)  # in internal units
_EASY = number(8)  # twice the length gives that many times the error
_SHORTEST = 1e-9  # of a step; such a substep is Euler's, and is taken whatever its error
_LARGEST_SWING = number(4)
_OVERSHOOT = number(0.1)
_MOST_TRIES = 10_000

Stop = Callable[[Expr], Expr]  # gives a state's derivative, or 0 while the state stands still


class Linearised:
    """The equations dx/dt = f(x) about the present values of the `unknowns`, which are leaves."""

    def __init__(
        self, names: Sequence[str], unknowns: Sequence[Expr], rates: Sequence[Expr], stops: Sequence[Stop]
    ) -> None:
        self.names, self.unknowns, self._rates, self._stops = names, unknowns, rates, stops
        self.f = [_named(f"d{name}_dt", stop(rate)) for name, rate, stop in zip(names, rates, stops, strict=True)]
        self.jacobian = {
            (row, column): _named(f"J_{names[row]}_{names[column]}", stops[row](slope))
            for row, rate in enumerate(rates)
            for column, x in enumerate(unknowns)
            if (slope := finite_derivative(rate, x)) is not ZERO
        }

    def defects(self, changes: Sequence[Expr]) -> list[Expr]:
        """f(x + Δ) − f(x) − J Δ. Conditions keep their values, since no shorter substep would make a jump smooth."""
        moved: dict[Expr, Expr] = {
            x: named(f"{name}_end", x + change)
            for name, x, change in zip(self.names, self.unknowns, changes, strict=True)
        }
        moved |= {node: node for node in walk(*self._rates) if is_piecewise_constant(node)}
        defects = []
        for row, at_end in enumerate(substitute_all(list(self._rates), moved)):
            linear = total(product(self.jacobian.get((row, k), ZERO), change) for k, change in enumerate(changes))
            is_constant = at_end is self._rates[row]
            defects.append(ZERO if is_constant else difference(self._stops[row](at_end) - self.f[row], linear))
        return defects


def _named(name: str, value: Expr) -> Expr:
    return named(name, value) if value.operands else value


class Trial(NamedTuple):
    changes: Sequence[Expr]  # of the unknowns
    errors: Sequence[Expr]  # estimates
    is_sound: Expr = ONE  # nothing grows so fast that the rule breaks down


Rule = Callable[[Linearised, Expr], Trial]  # for a substep of the given length


def _stop(is_held: bool, has_fired: Expr | None = None) -> Stop:
    def stopped(value: Expr) -> Expr:
        value = If(has_fired, ZERO, value) if has_fired else value
        return UnlessHeld(value, ZERO) if is_held else value

    return stopped


def linearised(system: System, rates: Rates) -> Linearised:
    """For one whole step."""
    stops = [_stop(state in system.held) for state in rates]
    return Linearised([state.name for state in rates], [state.at() for state in rates], list(rates.values()), stops)


def jumps_over_zero(x: Expr, rate: Expr, next_value: Expr) -> Expr:
    """Whether a step takes x through 0, although its equation turns it back there."""
    has_crossed = And(less(x * next_value, 0), less(_NEGLIGIBLE, size(next_value)))
    near_zero = substitute(rate, {x: number(1e-9) * x})
    return And(has_crossed, less(number(-1e-6) * size(rate * x), near_zero * x))


def _may_have_pole(state: Variable, rate: Expr) -> bool:
    """Beyond its pole at −K, a pump x/(x + K) looks as it does far above 0. So no estimate would see the jump.

    Nernst's log(c/x) is no number beyond its pole, which fails the try anyway.
    """
    x = state.at()
    logarithms = [node.operands[0] for node in walk(rate) if calls(node, functions.LOG)]
    nernst = {q for q in logarithms if isinstance(q, Divide) and q.right is x and x not in walk(q.left)}
    return not is_voltage(state) and x in walk(*(q.right for q in find(Divide, rate) if q not in nernst))


def _foreseeable(equations: Linearised, h: Expr, share: Expr) -> Expr:
    """An error is estimated at a substep's end. Coupled states may swing out and back before that, through a region
    where the Jacobian is another. So no state that it reads may set out to change by many times its own size."""
    read = set(walk(*equations.jacobian.values()))
    speeds = [
        size(f * x) / (x * x + _NEGLIGIBLE * _NEGLIGIBLE)
        for x, f in zip(equations.unknowns, equations.f, strict=True)
        if x in read and f is not ONE
    ]
    if not speeds or len(equations.f) == 1:
        return share
    haste = named("haste", h * functools.reduce(larger, speeds))
    return smaller(share, _LARGEST_SWING / larger(ONE, smaller(haste, number(1 / _SHORTEST))))


def in_substeps(
    system: System, rates: Rates, h: Expr, rule: Rule, *, follows_time: bool = False
) -> dict[Variable, Expr]:
    """The values after h. They are NaN if that takes too many tries, so that the run fails."""
    names = [state.name for state in rates]
    carried = tuple(Carried(name, k) for k, name in enumerate([*(f"{n}_now" for n in names), "done", "share", "tries"]))
    *xs, done, share, tries = carried
    present: dict[Expr, Expr] = {state.at(): x for state, x in zip(rates, xs, strict=True)}
    runaways = [runaway for runaway in system.runaways if runaway.state in rates]
    seen, fired = dict(present), {}
    for runaway in runaways:
        x, level = present[runaway.state.at()], substitute(runaway.level, present)
        fired[runaway.state] = named("has_fired", all_of([less(0, done), less(level, x), runaway.may_fire]))
        seen[runaway.state.at()] = If(fired[runaway.state], level, x)  # it waits there for its reset
    slopes = substitute_all(list(rates.values()), seen)
    stops = [_stop(state in system.held, fired.get(state)) for state in rates]
    if follows_time:  # as one more unknown, with the derivative 1
        clock = Carried("t_now", len(carried))
        slopes = substitute_all(slopes, {TIME: clock})
        equations = Linearised([*names, "t"], [*xs, clock], [*slopes, ONE], [*stops, _stop(False)])
    else:
        equations = Linearised(names, xs, slopes, stops)

    taken = named("share_taken", smaller(_foreseeable(equations, h, share), ONE - done))
    length = named("substep", taken * h)
    trial, is_forced = rule(equations, length), named("is_shortest", less(share, _SHORTEST))
    ends = [
        named(f"{name}_tried", x + If(is_forced, length * f, change))
        for name, x, f, change in zip(names, xs, equations.f, trial.changes, strict=False)
    ]
    errors = [
        (size(error), _TOLERANCE * larger(size(x), size(end)) + _NEGLIGIBLE)
        for x, end, error in zip(xs, ends, trial.errors, strict=False)
    ]
    jumps = any_of(
        jumps_over_zero(x, slope, end)
        for (state, rate), x, slope, end in zip(rates.items(), xs, slopes, ends, strict=True)
        if _may_have_pole(state, rate)
    )
    is_good = all_of([trial.is_sound, *(less(*pair) for pair in errors), ONE if jumps is ZERO else Not(jumps)])
    is_easy = all_of(less(_EASY * error, limit) for error, limit in errors)
    goes_on = all_of([less(done, 1), less(tries, _MOST_TRIES), is_finite(total(xs))])
    is_taken = named("is_taken", And(goes_on, Or(is_good, is_forced)))
    following = [
        *(If(is_taken, end, x) for x, end in zip(xs, ends, strict=True)),
        If(is_taken, If(less(taken, ONE - done), done + taken, ONE), done),
        If(is_taken, If(is_easy, number(2) * share, share), number(0.25) * taken),
        tries + ONE,
    ]
    if follows_time:
        following = substitute_all(following, {clock: named("t_now", TIME + done * h)})
    first = (*(state.at() for state in rates), ZERO, ONE, ZERO)
    loop = Repeat(carried, first, tuple(following), goes_on)
    failure = named("failure", If(less(Repeated(loop, len(xs)), 1), number(math.inf), ZERO) * ZERO)
    values = {state: Repeated(loop, k) + failure for k, state in enumerate(rates)}
    for runaway in runaways:
        # The reset removes its overshoot, which the states that are advanced after it must not see either.
        at_end = {state.at(): value for state, value in values.items()}
        level, reset, x = substitute_all([runaway.level, runaway.reset, runaway.state.at()], at_end)
        highest = level + _OVERSHOOT * (size(level - reset) + size(level)) + _NEGLIGIBLE
        values[runaway.state] = If(all_of([runaway.may_fire, less(highest, x)]), highest, x)
    return values


def linearised_step(
    system: System, state: Variable, rate: Expr, h: Expr, change: Callable[[Expr, Expr, Expr], Expr]
) -> Expr:
    """For one equation that is not linear. `change(h, f, a)` is a method's step from 0 for dx/dt = a x + f."""

    def rule(equation: Linearised, length: Expr) -> Trial:
        a = equation.jacobian.get((0, 0), ZERO)
        changes = [named(f"{state.name}_change", change(length, equation.f[0], a))]
        (defect,) = equation.defects(changes)
        return Trial(changes, [change(length, number(1 / 3) * defect, a)], less(length * a, 0.5))

    return in_substeps(system, {state: rate}, h, rule)[state]
