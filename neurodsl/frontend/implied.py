"""The variables that a model implies without defining them, as `delayed` implies one to hold the past."""

import math

from neurodsl.frontend.inference import PLAIN, Inference, unknown
from neurodsl.frontend.scopes import Namespace
from neurodsl.ir.builtins import Refractory, Side, Time
from neurodsl.ir.draws import Draw, Noise
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import ONE, ZERO, And, Expr, Named, Not, number
from neurodsl.ir.graph import find, walk
from neurodsl.ir.model import Assignment, Wiring
from neurodsl.ir.updates import Axial
from neurodsl.ir.variables import Kind, Reference, Variable, variables_in
from neurodsl.support.diagnostics import Mistake, Report
from neurodsl.support.source import Span
from neurodsl.support.spelling import variants_of


class Implied:
    def __init__(self, dt: Variable, values: dict[Variable, float], units: Inference) -> None:
        self.dt, self.values, self._units = dt, values, units
        self._taken: set[tuple[str, str]] = set()
        self._must_be_fixed: list[tuple[Expr, Span, str]] = []

    def add(self, namespace: Namespace, name: str, kind: Kind, span: Span, value: Expr = ZERO) -> Variable:
        block = "" if kind is Kind.REDUCTION else namespace.name
        names = variants_of(name)
        name = next(n for n in names if (block, n) not in self._taken and n not in namespace.body.declarations)
        self._taken.add((block, name))
        variable = Variable(name, block, kind, span, value, public=False, is_implied=True)
        if kind is Kind.PARAMETER:
            self.values[variable] = evaluate(value, self.values)
        namespace.variables.append(variable)
        return variable

    def last_spike(self, population: Namespace, span: Span) -> Variable:
        if population.last_spike is None:
            time = population.last_spike = self.add(population, "last_spike", Kind.STATE, span, number(-math.inf))
            time.assigned = time.public = True
            self._units.agree(unknown(time), self._units.time)
        return population.last_spike

    def wiring(self, projection: Namespace, what: Wiring, span: Span) -> Variable:
        if what not in projection.wiring:
            is_on_target = what is Wiring.INDEGREE
            owner = projection.ends[Side.POST] if is_on_target else projection
            name = f"{what}_of_{projection.name}" if is_on_target else what
            projection.wiring[what] = self.add(owner, name, Kind.WIRING, span)
            self._units.agree(unknown(projection.wiring[what]), PLAIN)
        return projection.wiring[what]

    def crossing(self, population: Namespace, name: str, is_above: Expr, span: Span) -> Expr:
        """The value must have been below at the start of the step, or at the last test. Each alone would miss some:
        a spike's arrival can carry it over the level between the two, and a reset back under it."""
        tested = self.add(population, f"{name}_was_above", Kind.STATE, span, ONE)
        tested.assigned = True
        population.sides.append(Assignment(tested.at(), is_above, span))
        was_below = self.add(population, f"{name}_was_below", Kind.PER_STEP, span, Not(And(tested.at(), is_above)))
        return And(was_below.at(), is_above)

    def require_fixed(self, value: Expr, span: Span, what: str) -> None:
        """Which values change is known only once all statements are read."""
        self._must_be_fixed.append((value, span, what))

    def check_fixed(self, report: Report) -> None:
        for value, span, what in self._must_be_fixed:
            changing = [variable.name for variable in variables_in(value) if variable.changes]
            changing += [
                "t" if isinstance(n, Time) else "refractory" for n in walk(value) if isinstance(n, Time | Refractory)
            ]
            if changing:
                hint = "it may use parameters, and stored values that no statement changes"
                report.add(Mistake(span, f"{what} cannot change during a run, as {changing[0]} does", hint))


def name_of(value: Expr) -> str:
    """A word for it in the name of an implied variable."""
    if isinstance(value, Named):
        return value.name
    return value.variable.name if isinstance(value, Reference) else "value"


def forbid_equation_terms(value: Expr, span: Span) -> None:
    if find(Axial, value):
        raise Mistake(span, "axial() belongs in the equation of its own state, or in a definition that it uses")
    if find(Noise, value):
        raise Mistake(span, "noise() belongs in a differential equation", "for one random number, use normal(mean, sd)")


def forbid_draws(value: Expr, span: Span, where: str) -> None:
    forbid_equation_terms(value, span)
    if find(Draw, value):
        hint = "name it on a line of its own that ends with `per neuron` or `per step`"
        raise Mistake(span, f"a draw in {where} has no single meaning", hint)
