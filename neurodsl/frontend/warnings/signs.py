"""Signs that turn a decay into growth, and constants that divide by zero."""

import math
from collections.abc import Iterator

from neurodsl.algebra.derivatives import derivative
from neurodsl.algebra.singularities import without_singularities
from neurodsl.frontend.hints.wording import listed
from neurodsl.frontend.warnings.subject import Subject
from neurodsl.ir.builtins import Side
from neurodsl.ir.expressions import ZERO, Add, Divide, Expr, Subtract
from neurodsl.ir.graph import find, substitute, walk
from neurodsl.ir.model import Assignment, Projection
from neurodsl.ir.probes import Probe
from neurodsl.ir.updates import Axial
from neurodsl.ir.variables import Kind, Variable, variables_in
from neurodsl.methods.coupling import is_voltage
from neurodsl.support.diagnostics import Mistake


def reversed_signs(subject: Subject) -> Iterator[Mistake]:
    model = subject.model
    for parameter in model.parameters:
        is_tau = parameter.name.rpartition(".")[2].startswith("tau") and parameter.dimension == model.dt.dimension
        if is_tau and model.values[parameter] < 0 and parameter.equation and _scales_a_state(subject, parameter):
            message = f"{parameter.span.text} is a negative time constant, so its state grows without bound"
            yield Mistake(parameter.equation, message, "leave out the minus sign")
    for population in model.populations:
        for state in population.integrated:
            for axial in find(Axial, state.rate):
                if state.equation and _typical(derivative(state.rate, axial)) < 0:
                    message = "axial() is the current into a compartment, and this equation subtracts it"
                    yield Mistake(state.equation, message, "change its sign")
    for projection in model.projections:
        for term in projection.sums:
            yield from _repelling_junction(subject, projection, term)
        for statement in projection.statements:
            yield from _negative_conductance(subject, projection, statement)


def _typical(value: Expr) -> float:
    """Its value if all that is not a parameter is about 1."""
    return Probe().values([value])[value]


def _scales_a_state(subject: Subject, parameter: Variable) -> bool:
    states = [s for block in subject.model.blocks for s in block.integrated if parameter in variables_in(s.rate)]
    return any((subject.constant(derivative(state.rate, state.at())) or 0) > 0 for state in states)


def _as_built(subject: Subject, projection: Projection, value: Expr) -> float:
    """NaN unless it is one number for all synapses."""
    fixed = {v.at(): v.value for v in projection.variables if v.kind is Kind.STORED and not v.changes}
    found = subject.constant(substitute(value, fixed))
    return math.nan if found is None else found


def _repelling_junction(subject: Subject, projection: Projection, term: Assignment) -> Iterator[Mistake]:
    for v in filter(is_voltage, projection.post.integrated):
        if {Subtract(v.at(a), v.at(b)) for a in Side for b in Side if a is not b} & set(walk(term.value)):
            slope = _as_built(subject, projection, derivative(term.value, v.at(Side.POST)))
            if slope * _typical(derivative(v.rate, term.target.variable.at())) > 0:
                hint = f"exchange pre.{v.name} and post.{v.name}"
                yield Mistake(term.span, "this junction drives the two voltages apart", hint)


def _negative_conductance(subject: Subject, projection: Projection, statement: Assignment) -> Iterator[Mistake]:
    """In some simulators a negative weight chooses the inhibitory conductance."""
    target, value, g = statement.target, statement.value, statement.target.variable
    if target.side is not Side.POST or not isinstance(value, Add | Subtract) or value.left is not target:
        return
    step = _as_built(subject, projection, value.right) * (1 if isinstance(value, Add) else -1)
    if not step < 0 or g.derivative is None or subject.constant(substitute(g.rate, {g.at(): ZERO})) != 0:
        return
    voltages = [v for v in projection.post.integrated if is_voltage(v) and v is not g]
    if any(_typical(derivative(derivative(v.rate, v.at()), g.at())) < 0 for v in voltages):
        message = f"this makes the conductance {g.name} negative"
        yield Mistake(
            statement.span, message, "a conductance inhibits by its reversal potential, so add a positive step"
        )


def divisions_by_zero(subject: Subject) -> Iterator[Mistake]:
    """Where no limit takes the place of the quotient."""
    seen: set[Expr] = set()
    for variable in subject.known.order:
        value = variable.derivative or (variable.value if variable.kind is Kind.EXPRESSION else ZERO)
        divisors = [quotient.right for quotient in find(Divide, value) if quotient.right not in seen]
        zeros = [divisor for divisor in divisors if subject.constant(divisor) == 0]
        if zeros and variable.equation and not math.isfinite(_typical(without_singularities(value))):
            seen.update(zeros)
            names = [v.span.text for v in variables_in(zeros[0])[:3] if v.public]
            hint = f"check {listed(names, 'and')}" if names else "check its divisors"
            yield Mistake(variable.equation, "this divides by zero", hint)
