"""The guards that a run has besides its methods' own: on ringing, on rates of spikes, and on single precision."""

from collections.abc import Iterator

from neurodsl.algebra.derivatives import finite_derivative, product
from neurodsl.ir import functions
from neurodsl.ir.builtins import TIME, Moment, Refractory, Side
from neurodsl.ir.conditions import less, size
from neurodsl.ir.draws import Draw, Noise, Uniform
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import (
    ONE,
    ZERO,
    And,
    Compare,
    Divide,
    Expr,
    If,
    Not,
    Or,
    Relation,
    call,
    named,
    number,
    total,
    unnamed,
)
from neurodsl.ir.graph import find, substitute, walk
from neurodsl.ir.model import CheckedModel, Population, Projection
from neurodsl.ir.plan import CableArrays
from neurodsl.ir.updates import Axial, Guard, System
from neurodsl.ir.variables import Variable, changes_in_time, variables_in
from neurodsl.lowering.times import LAST_SHARP_STEP, SINGLE_EPSILON, measures_intervals, widened_for_single
from neurodsl.methods.common import drifts_of
from neurodsl.methods.coupling import is_voltage
from neurodsl.methods.splitting import unless_held

_TURNS = 5  # steps in a row, each against the last; the runtime looks at as many
_RINGING_VOLTAGE = number(0.5)  # mV in half a step
_RINGING_SHARE = number(0.05)  # of any other state
_WAY_TO_GO = number(5e-3)  # as a share of a state, for which it matters that it stands still
_WAY_MISSED = number(1e-4)
_IN_DOUBLE = "use double precision"


def ringing_guard(cable: CableArrays, turns: Variable) -> tuple[Guard, Expr]:
    """Also gives the next value of `turns`, which counts such steps, with the sign of the last."""
    change, state = cable.right_side.at(), cable.state  # the solver leaves half the step's change there
    least = _RINGING_VOLTAGE if is_voltage(state) else _RINGING_SHARE * size(state.at()) + number(1e-12)
    so_far = If(less(change * turns.at(), 0), -turns.at(), ZERO)
    count = named("turns", If(less(least, size(change)), so_far + call(functions.SIGN, change), ZERO))
    hint = "write `method: backward_euler`, or take a smaller dt"
    return Guard(less(_TURNS - 0.5, size(count)), f"crank_nicolson makes {state.path} ring", hint), count


def rate_guards(model: CheckedModel, population: Population) -> list[Guard]:
    """For `uniform() < rate * dt`. A rate that follows the neuron's state may well be meant to make an event certain,
    and the front end has warned of one that is too high as it is written."""
    guards = []
    for event in population.events:
        condition = event.condition.value if event.condition else ZERO
        lost = f"spikes are lost, because the rate{_of(population)}"
        lost = lost if event.is_spike else f"events are lost, because the rate of {event.name}"
        for test, chance in _chances(model, condition):
            matters = substitute(condition, {test: ONE})
            if event.is_spike and population.refractory:
                matters = And(matters, Not(Refractory(Side.OWN, Moment.START)))
            if changes_in_time(chance) and not find(Draw, matters):
                is_nan = Not(Or(less(chance, 1), less(0, chance)))
                hint = "look for 0/0, or the root or logarithm of a negative number"
                guards.append(Guard(And(is_nan, matters), f"{lost} is NaN,", hint))
            follows_state = any(v.kind.persists and v.changes for v in variables_in(chance))
            if not follows_state and not evaluate(chance, model.values) > 1:
                hint = "take a smaller dt, or count them with poisson()"
                guards.append(Guard(less(1 + 1e-6, chance), f"{lost} is above one in a step,", hint))
    return guards


def _chances(model: CheckedModel, condition: Expr) -> Iterator[tuple[Expr, Expr]]:
    """Each comparison of a uniform draw with a rate times dt, and its probability."""
    for test in find(Compare, condition):
        is_rising = test.relation in (Relation.LESS, Relation.AT_MOST)
        draw, chance = map(unnamed, test.operands if is_rising else reversed(test.operands))
        if isinstance(draw, Divide):
            chance, draw = chance * draw.right, draw.left
        if isinstance(draw, Uniform) and model.dt in variables_in(chance) and not find(Draw, chance):
            yield test, chance


def _of(block: Population | Projection) -> str:
    return f" of {block.name}" if block.span.text else ""


def standstill_guards(system: System, h: Expr) -> list[Guard]:
    """In single precision, for a state whose step is lost in rounding although it has far to go at that speed."""
    rates, guards = drifts_of(system), []
    speeds = {TIME: number(1)} | {state.at(): rate for state, rate in rates.items()}
    for state, rate in rates.items():
        x, read = size(state.at()), {TIME, *map(Variable.at, variables_in(rate))}
        turning = total(product(finite_derivative(rate, y), speed) for y, speed in speeds.items() if y in read)
        follows_input = turning is ZERO and any(variable.kind.is_prepared for variable in variables_in(rate))
        if not (follows_input or any(isinstance(node, Axial | Noise) for node in walk(state.rate))):
            is_lost = less(size(h * rate), number(2 * SINGLE_EPSILON) * x)
            matters = And(less(_WAY_TO_GO * x * size(turning), rate * rate), less(_WAY_MISSED * x, size(rate) * TIME))
            # Like a clock or a phase, which adds up the rounding of steps that are only a few digits long.
            is_coarse = less(size(h * rate), number(32 * SINGLE_EPSILON) * x)
            drifts = And(less(number(2) * x * size(turning), rate * rate), less(x, number(2) * size(rate) * TIME))
            condition = unless_held(system, [state], Or(And(is_lost, matters), And(is_coarse, drifts)))
            guards.append(
                Guard(condition, f"{state.path} changes too slowly for single precision to follow", _IN_DOUBLE)
            )
    return guards


def late_time_guards(block: Population | Projection, dt: Expr) -> list[Guard]:
    """In single precision, for t in a test on a neuron's own value, or in a difference from one."""
    roots = [*(state.rate for state in block.integrated), *(statement.value for statement in block.statements)]
    if isinstance(block, Population):
        roots += [event.condition.value for event in block.events if event.condition]
        roots += [variable.value for variable in block.variables if variable.kind.is_prepared]
    else:
        roots += [term.value for term in block.sums]
    if widened_for_single(roots, dt) == roots and not measures_intervals(roots):
        return []
    trouble = f"single precision no longer tells one step from the next in the formulas with t{_of(block)},"
    return [Guard(less(number(LAST_SHARP_STEP) * dt, TIME), trouble, _IN_DOUBLE)]
