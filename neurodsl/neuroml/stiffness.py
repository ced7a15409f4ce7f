"""Estimates whether Euler's method, by which LEMS's interpreter defines a model, is stable for a cell."""

import math
import operator
from collections.abc import Callable, Mapping

from neurodsl.neuroml.formulas import Call, Formula, Number, Operation, Operator
from neurodsl.neuroml.instances import Role, Symbol
from neurodsl.neuroml.mechanisms import Mechanism
from neurodsl.neuroml.quantities import internal

_VOLTAGES = [millivolts + 0.123 for millivolts in range(-95, 46, 10)]  # beside the places where a rate is 0/0
_CALCIUM = 0.01  # mM, a high level
_OPEN_AT_ONCE = 1 / 6  # of all channels, about as in Hodgkin and Huxley's spike
_OPERATORS: dict[Operator, Callable[..., float]] = {
    Operator.OR: max,
    Operator.AND: min,
    Operator.LESS: operator.lt,
    Operator.AT_MOST: operator.le,
    Operator.GREATER: operator.gt,
    Operator.AT_LEAST: operator.ge,
    Operator.EQUAL: operator.eq,
    Operator.UNEQUAL: operator.ne,
    Operator.ADD: operator.add,
    Operator.SUBTRACT: operator.sub,
    Operator.MULTIPLY: operator.mul,
    Operator.DIVIDE: operator.truediv,
    Operator.NEGATE: operator.neg,
    Operator.POWER: math.pow,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "abs": abs,
    "sign": lambda x: (x > 0) - (x < 0),
    "exprel": lambda x: math.expm1(x) / x if x else 1,
}


def _value(formula: Formula, required: Mapping[str, float], known: dict[Formula, float]) -> float:
    """`known` has the states, and gathers the rest."""
    match formula:
        case Number():
            return internal(formula)
        case Symbol(role=Role.REQUIRED):
            return required[formula.name]
        case Symbol():
            return (
                known[formula]
                if formula in known
                else known.setdefault(formula, _value(formula.value, required, known))
            )
        case Operation(Operator.CHOOSE, (condition, chosen, otherwise)):
            return _value(chosen if _value(condition, required, known) else otherwise, required, known)
    operands = [_value(operand, required, known) for operand in formula.operands]
    if isinstance(formula, Call):
        return float((_FUNCTIONS.get(formula.function) or vars(math)[formula.function])(*operands))
    return _OPERATORS[formula.operator](*operands) if isinstance(formula, Operation) else math.nan


def _fastest_gate(channel: Mechanism, temperature: float) -> float:
    """Per ms. A gate's equation is linear, so its rate is the difference of its slopes at 0 and at 1."""
    fastest = 0.0
    for v in _VOLTAGES:
        required = {"v": v, "temperature": temperature, "caConc": _CALCIUM, "caConc2": _CALCIUM}
        for gate in (gate for gate in channel.with_role(Role.STATE) if gate.rate):
            shut, opened = (_value(gate.rate or gate, required, {gate: share}) for share in (0, 1))
            fastest = max(shut - opened, fastest)  # in this order, a NaN stays
    return fastest


def suits_euler(channels: list[Mechanism], capacitance: float, temperature: float, dt: float) -> bool:
    """`capacitance` is that of a µm². In doubt, the answer is no."""
    if any(channel.dynamics.schemes or not channel.component.type.is_a("baseChannelDensity") for channel in channels):
        return False
    densities = [p.value for each in channels for p in each.with_role(Role.PARAMETER) if p.name == "condDensity"]
    try:
        membrane = _OPEN_AT_ONCE * sum(_value(density, {}, {}) for density in densities) / capacitance
        return all(rate * dt < 2 for rate in (membrane, *(_fastest_gate(each, temperature) for each in channels)))
    except (ArithmeticError, LookupError, ValueError):
        return False
