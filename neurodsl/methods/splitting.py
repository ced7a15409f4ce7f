"""Guards for the methods that freeze part of the equations for a step: a sum, a junction's source, or another state."""

from collections.abc import Sequence

from neurodsl.algebra.derivatives import derivative, finite_derivative, product
from neurodsl.ir import functions
from neurodsl.ir.conditions import all_of, larger, less, size, smaller
from neurodsl.ir.expressions import ZERO, And, Expr, call, number, total
from neurodsl.ir.graph import find, substitute, substitute_all
from neurodsl.ir.linearity import is_linear
from neurodsl.ir.updates import Axial, Guard, Method, System, UnlessHeld, Update
from neurodsl.ir.variables import Kind, Variable, changes_in_time, variables_in
from neurodsl.methods.common import drifts_of, stable_method_hint
from neurodsl.methods.coupling import feedback_groups, flows

_FAST = -2  # h · ∂f/∂x of a state that makes most of its move early in a step
_LARGEST_GAIN = 0.25  # of a change that goes round two states, in two steps
_LARGEST_TRANSFER_ERROR = number(0.1)  # as a share of the state that receives it
_LONGEST_LAG = number(0.05)  # the capacitance that a junction seems to add, as a share of a point neuron's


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


def _overshoots(h: Expr, z: Expr, slope: Expr) -> Expr:
    """A frozen sum takes Euler's step, so a deviation is multiplied by exp(z) + h · slope · exprel(z)."""
    return less(call(functions.EXP, z) + h * slope * call(functions.EXPREL, z), -1)


def frozen_sum_guards(method: Method, system: System, h: Expr) -> list[Guard]:
    guards = []
    for state, rate in drifts_of(system).items() if system.responses else ():
        if (slope := summed_slope(system, state, rate)) is not ZERO:
            condition = unless_held(system, [state], _overshoots(h, _decay(h, rate, state), slope))
            trouble = (
                f"{method.name} is unstable for {state.path}, because of the conductance summed over its synapses,"
            )
            guards.append(Guard(condition, trouble, stable_method_hint(system)))
    return guards


def recurrence_guards(method: Method, system: System, h: Expr) -> list[Guard]:
    """The sources of a sum stand still under every method. So when all neurons move together, it takes Euler's step.

    That is the fastest mode only if the synapses mostly pull the same way, and not if they cancel by chance.
    """
    guards = []
    for state, rate in drifts_of(system).items() if system.recurrences else ():
        if loops := [loop for loop in system.recurrences if loop.state is state]:
            weights = [finite_derivative(state.rate, loop.total.at()) for loop in loops]
            slope = total(product(weight, loop.slope) for weight, loop in zip(weights, loops, strict=True))
            most = total(product(size(weight), loop.size) for weight, loop in zip(weights, loops, strict=True))
            condition = And(_overshoots(h, _decay(h, rate, state), slope), less(slope, number(-0.5) * most))
            trouble = f"{method.name} is unstable for {state.path}, because of the inhibition summed over its synapses,"
            guards.append(Guard(unless_held(system, [state], condition), trouble, "take a smaller dt"))
    return guards


def junction_slope(system: System, state: Variable, slope: Expr) -> Expr:
    """The part of `slope` that comes from junctions, where sums have joined the state's rate."""
    junctions = [response.slope for response in system.responses if response.state is state and response.is_junction]
    others = substitute(slope, dict.fromkeys(junctions, ZERO))
    return ZERO if others is slope else slope - others


def junction_guards(system: System, h: Expr) -> list[Guard]:
    """A junction's source stands still while its target moves, which loads both with a capacitance h · g."""
    guards = []
    for state, rate in drifts_of(system).items() if system.responses else ():
        if (slope := junction_slope(system, state, derivative(rate, state.at()))) is not ZERO:
            allowed = _LONGEST_LAG
            for axial in find(Axial, state.rate):  # within a step, charge spreads over some compartments to each side
                spread = h * derivative(state.rate, axial) / (axial.near + axial.far + number(1e-30))
                allowed += number(0.45) + call(functions.SQRT, spread)
            condition = unless_held(system, [state], less(allowed, -(h * slope)))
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


def spiral_guards(method: Method, system: System, h: Expr) -> list[Guard]:
    """For two states that swing against each other and are advanced apart, each with the other frozen.

    The method itself takes a step of dx/dt = J x. The determinant of that step is the gain in the squared amplitude.
    """
    rates, guards = drifts_of(system), []
    for pair in (group for group in feedback_groups(rates) if len(group) == 2):
        span = pair[0].span
        x, y = (Variable(name, "pair", Kind.STATE, span) for name in "xy")
        a, b, c, d = (Variable(name, "pair", Kind.PER_STEP, span).at() for name in "abcd")
        x.derivative, y.derivative = a * x.at() + b * y.at(), c * x.at() + d * y.at()
        step = method.step(System([x, y]), h)
        assert isinstance(step, Update)
        (p, q), (r, s) = ([derivative(step.values[u.at()], v.at()) for v in (x, y)] for u in (x, y))
        jacobian = [finite_derivative(rates[u], v.at()) for u in pair for v in pair]
        entries = dict(zip((a, b, c, d), jacobian, strict=True))
        parts = substitute_all([h * (a + d), h * h * (a * d - b * c), p * s - q * r], entries)
        trouble = f"{method.name} is unstable for {pair[0].path} and the states coupled to it"
        guards.append(Guard(unless_held(system, pair, spirals_outward(*parts)), trouble, stable_method_hint(system)))
    return guards


def spirals_outward(trace: Expr, determinant: Expr, gain: Expr) -> Expr:
    """Whether h J has complex eigenvalues that do not grow, while a step multiplies the squared amplitude by `gain`."""
    # Eigenvalues that move pass close to the imaginary axis, where every explicit method gains a little.
    allowed = 1.1 if changes_in_time(trace, determinant) else 1.001
    return all_of([less(trace * trace, number(4) * determinant), less(trace, 1e-6), less(allowed, gain)])
