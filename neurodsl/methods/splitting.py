"""Guards for the methods that freeze part of the equations for a step: a sum, a junction's source, or another state."""

from collections.abc import Sequence

from neurodsl.algebra.derivatives import derivative, finite_derivative, product
from neurodsl.ir import functions
from neurodsl.ir.conditions import larger, less, size, smaller
from neurodsl.ir.expressions import ONE, ZERO, And, Expr, call, number, total
from neurodsl.ir.graph import find
from neurodsl.ir.linearity import is_linear
from neurodsl.ir.updates import Axial, Guard, Method, System, UnlessHeld
from neurodsl.ir.variables import Variable, variables_in
from neurodsl.methods.common import drifts_of, stable_method_hint
from neurodsl.methods.coupling import flows

_FAST = -2  # h · ∂f/∂x of a state that makes most of its move early in a step
_LARGEST_GAIN = 0.25  # of a change that goes round two states, in two steps
_LARGEST_TRANSFER_ERROR = number(0.1)  # as a share of the state that receives it
_LONGEST_LAG = 0.5  # the capacitance that a junction seems to add, as a share of the cell's


def unless_held(system: System, states: Sequence[Variable], condition: Expr) -> Expr:
    return condition if set(states).isdisjoint(system.held) else UnlessHeld(condition, ZERO)


def summed_slope(system: System, state: Variable, rate: Expr) -> Expr:
    """What frozen sums add to ∂f/∂x. A junction counts twice, since its source can swing against its target."""
    return total(
        product(derivative(rate, response.total.at()), number(1 + response.is_junction) * response.slope)
        for response in system.responses
        if response.state is state
    )


def _decay(h: Expr, rate: Expr, state: Variable) -> Expr:
    return smaller(h * finite_derivative(rate, state.at()), ZERO)


def frozen_sum_guards(method: Method, system: System, h: Expr) -> list[Guard]:
    """Such a sum takes Euler's step, so a deviation is multiplied by exp(z) + h · slope · exprel(z)."""
    guards = []
    for state, rate in drifts_of(system).items() if system.responses else ():
        if (slope := summed_slope(system, state, rate)) is not ZERO:
            z = _decay(h, rate, state)
            factor = call(functions.EXP, z) + h * slope * call(functions.EXPREL, z)
            trouble = (
                f"{method.name} is unstable for {state.path}, because of the conductance summed over its synapses,"
            )
            guards.append(Guard(unless_held(system, [state], less(factor, -1)), trouble, stable_method_hint(system)))
    return guards


def junction_slope(system: System, state: Variable, slope: Expr) -> Expr:
    """The part of `slope` that comes from junctions, where sums have joined the state's rate."""
    junctions = [response.slope for response in system.responses if response.state is state and response.is_junction]
    return total(product(derivative(slope, junction), junction) for junction in junctions)


def junction_guards(system: System, h: Expr) -> list[Guard]:
    """A junction's source stands still while its target moves, which loads both with a capacitance h · g."""
    guards = []
    for state, rate in drifts_of(system).items() if system.responses else ():
        if (slope := junction_slope(system, state, derivative(rate, state.at()))) is not ZERO:
            capacity = ONE
            for axial in find(Axial, state.rate):  # within a step, charge spreads over some compartments to each side
                spread = h * derivative(state.rate, axial) / (axial.near + axial.far + number(1e-30))
                capacity += number(2) * call(functions.SQRT, spread)
            condition = unless_held(system, [state], less(number(_LONGEST_LAG) * capacity, -(h * slope)))
            guards.append(Guard(condition, f"a junction is too strong for {state.path} to follow", "take a smaller dt"))
    return guards


def split_guards(method: Method, system: System, groups: Sequence[Sequence[Variable]], h: Expr) -> list[Guard]:
    """For states that are advanced apart, each group with the others frozen."""
    rates, hint, guards = drifts_of(system), stable_method_hint(system), []
    group_of = {state: group for group in groups for state in group}

    def guard(x: Variable, y: Variable, condition: Expr, trouble: str) -> None:
        trouble = f"{method.name} advances {x.path} and {y.path} apart, but {trouble},"
        guards.append(Guard(unless_held(system, [x, y], condition), trouble, hint))

    def reach(source: Variable, target: Variable) -> Expr:
        """How far a change of the source moves the target in a step."""
        pull = h * finite_derivative(rates[target], source.at())
        return pull * call(functions.EXPREL, _decay(h, rates[target], target))

    kicked = [x for x, rate in rates.items() if x.assigned and is_linear(rate, {x.at()})]
    inputs = [x for x in kicked if set(variables_in(rates[x])).intersection(rates) <= set(group_of[x])]
    for x in inputs:
        readers = [y for y, rate in rates.items() if y not in group_of[x] and x in variables_in(rate)]
        for y in readers[:1]:
            guard(x, y, less(h * derivative(rates[x], x.at()), _FAST), f"{x.name} decays within a step")
    links = [(x, y) for x, y in flows(rates) if y not in group_of[x] and x not in inputs]
    for position, (x, y) in enumerate(links):
        if (y, x) in links[position:]:
            guard(x, y, less(_LARGEST_GAIN, size(reach(x, y) * reach(y, x))), "they are coupled too strongly")
        z = _decay(h, rates[x], x)
        error = size(reach(x, y) * h * rates[x] * call(functions.EXPREL, z))
        scale = larger(size(y.at()), size(h * rates[y] * call(functions.EXPREL, _decay(h, rates[y], y))))
        is_wrong = less(_LARGEST_TRANSFER_ERROR * scale + number(1e-12), error)
        guard(x, y, And(less(z, _FAST), is_wrong), f"{x.name} settles within a step")
    return guards
