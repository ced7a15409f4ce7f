"""Checks units and infers the unknown ones.

A dimension is a vector of exponents, so each "these two must agree" is a linear equation, solved as it
arrives by Gaussian elimination.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from fractions import Fraction

from neurodsl.frontend import terms
from neurodsl.frontend.distributions import NOISE
from neurodsl.frontend.syntax import Operator
from neurodsl.frontend.terms import Term
from neurodsl.ir.builtins import TIME
from neurodsl.ir.functions import Function, UnitRule
from neurodsl.ir.variables import Kind, Variable
from neurodsl.support import units
from neurodsl.support.diagnostics import Mistake
from neurodsl.support.source import Span
from neurodsl.support.units import NONE, Dimension

_CONDITION = "a condition"
_LARGEST_POWER = 1000
_SUSPECTS = 20  # how many parameters of a line to try as the one that lacks a unit


@dataclass(frozen=True)
class Form:
    """A known dimension times powers of unknown ones."""

    known: Dimension = NONE
    unknown: tuple[tuple[Hashable, Fraction], ...] = ()

    def __mul__(self, other: "Form") -> "Form":
        powers = dict(self.unknown)
        for key, power in other.unknown:
            powers[key] = powers.get(key, 0) + power
        return Form(self.known * other.known, tuple((key, power) for key, power in powers.items() if power))

    def __pow__(self, exponent: Fraction | int) -> "Form":
        return Form(self.known**exponent, tuple((key, power * exponent) for key, power in self.unknown if exponent))

    def __truediv__(self, other: "Form") -> "Form":
        return self * other**-1


PLAIN = Form()


def unknown(key: Hashable = None) -> Form:
    return Form(NONE, ((key or object(), Fraction(1)),))


class Inference:
    def __init__(self, dt: Variable, constant_value: Callable[[Term], float]) -> None:
        self.time = unknown(dt)
        self._constant_value = constant_value
        self._solved: dict[Hashable, Form] = {}
        self._stand_ins: dict[Variable, Form] = {}
        self._powers: list[tuple[Form, Term]] = []

    def _reduce(self, form: Form) -> Form:
        while any(key in self._solved for key, _ in form.unknown):
            factors = [(self._solved.get(key) or unknown(key)) ** power for key, power in form.unknown]
            form = Form(form.known)
            for factor in factors:
                form *= factor
        return form

    def agree(self, a: Form, b: Form) -> bool:
        a, b = self._reduce(a), self._reduce(b)
        if a == b:
            return True
        ratio = a / b
        if not ratio.unknown:
            return ratio.known == NONE
        (key, power), *others = ratio.unknown
        self._solved[key] = Form(ratio.known, tuple(others)) ** (-1 / power)
        return True

    def settle(self, form: Form) -> Dimension:
        """The dimension, taken as plain if nothing has decided it."""
        if self._reduce(form).unknown:
            self.agree(form, PLAIN)
        return self._known(form)

    def _known(self, form: Form) -> Dimension:
        return self._reduce(form).known

    def exponents_of_units(self) -> list[Term]:
        return [exponent for base, exponent in self._powers if self._known(base) != NONE]

    def require(self, term: Term, wanted: Form, what: str) -> None:
        def check() -> None:
            form = self._infer(term)
            if not self.agree(wanted, form):
                found, needed = self._known(form), self._known(wanted)
                message = f"{what} must be {needed.description}, not {found.description}"
                raise Mistake(term.span, message, _remedy(term.span, found, needed), found.symbol)

        self._blaming_bare_times(check, [term])

    def require_equation(self, state: Variable, coefficient: Term | None, value: Term, left_span: Span) -> None:
        def check() -> None:
            left = (self._infer(coefficient) if coefficient else PLAIN) * unknown(state) / self.time
            right = self._infer(value)
            if not self.agree(left, right):
                a, b = self._known(left), self._known(right)
                hint = _remedy(value.span, b, a)
                if b / a == units.TIME:
                    hint = f"a time constant is missing, as in τ d{state.name}/dt = …"
                message = f"the left side is {a.description}, but the right side is {b.description}"
                raise Mistake(value.span, message, hint, b.symbol, ((left_span, a.symbol),))

        self._blaming_bare_times(check, [coefficient, value] if coefficient else [value])

    def _blaming_bare_times(self, check: Callable[[], None], line: list[Term]) -> None:
        """If the line would be right with one plain parameter read as a time, points at that parameter."""
        solved = len(self._solved)

        def undo() -> None:
            while len(self._solved) > solved:
                self._solved.popitem()

        try:
            check()
        except Mistake as mistake:
            suspects = [
                use
                for term in line
                for use in term.find(terms.Use)
                if use.variable.kind == Kind.PARAMETER and self._reduce(unknown(use.variable)) == PLAIN
            ]
            for use in suspects[:_SUSPECTS] if self._known(self.time) == units.TIME else ():
                undo()
                self._stand_ins = {use.variable: self.time}
                try:
                    check()
                except Mistake:
                    continue
                finally:
                    self._stand_ins = {}
                hint = f"give {use.span.text} a unit such as ms, on line {use.variable.span.line}"
                raise Mistake(use.span, f"{use.span.text} is a plain number, but must be a time here", hint) from None
            undo()
            raise mistake from None

    def _infer(self, term: Term) -> Form:
        operands = term.operands
        match term:
            case terms.Quantity(dimension=dimension):
                return unknown() if dimension is None else Form(dimension)
            case terms.Use(variable=variable):
                return self._stand_ins.get(variable) or self._reduce(unknown(variable))
            case terms.BuiltinUse(leaf=leaf):
                return self.time if leaf is TIME else PLAIN
            case terms.Labelled():
                return self._infer(operands[0])
            case terms.Operation(operator=operator):
                return self._operation(operator, operands)
            case terms.Comparison():
                self._same(operands, "compare")
                return PLAIN
            case terms.Application(function=function):
                return self._application(function, operands)
            case terms.Sample(distribution=distribution) if distribution is NOISE:
                return self.time ** Fraction(-1, 2)
            case terms.Sample(distribution=distribution) if distribution.is_plain:
                return self._plain(operands, f"the argument of {distribution.name}")
            case terms.Sample():
                return self._same(operands, "mix")
        assert isinstance(term, terms.AxialTerm)
        return self._infer(operands[0]) / self._infer(operands[1])

    def _operation(self, operator: Operator, operands: tuple[Term, ...]) -> Form:
        match operator:
            case Operator.NEGATE:
                return self._infer(operands[0])
            case Operator.ADD:
                return self._same(operands, "add")
            case Operator.SUBTRACT:
                return self._same(operands, "subtract")
            case Operator.MULTIPLY:
                return self._infer(operands[0]) * self._infer(operands[1])
            case Operator.DIVIDE:
                return self._infer(operands[0]) / self._infer(operands[1])
            case Operator.REMAINDER:
                return self._same(operands, "take the remainder of")
            case Operator.FLOOR_DIVIDE:
                self._same(operands, "apply // to")
                return PLAIN
            case Operator.POWER:
                return self._power(*operands)
            case Operator.AND | Operator.OR | Operator.NOT:
                return self._plain(operands, _CONDITION)
            case Operator.IF:
                self._plain(operands[:1], _CONDITION)
                return self._same(operands[1:], "choose between")

    def _application(self, function: Function, operands: tuple[Term, ...]) -> Form:
        match function.units:
            case UnitRule.PLAIN:
                return self._plain(operands, f"the argument of {function.name}")
            case UnitRule.SAME:
                return self._same(operands, f"take {function.name} of")
            case UnitRule.RATIO:
                self._same(operands, f"apply {function.name} to")
                return PLAIN
            case UnitRule.ROOT:
                return self._infer(operands[0]) ** Fraction(1, 2)

    def _plain(self, args: tuple[Term, ...], what: str) -> Form:
        for arg in args:
            form = self._infer(arg)
            if not self.agree(form, PLAIN):
                found = self._known(form)
                hint = "compare it with something" if what is _CONDITION else _remedy(arg.span, found, NONE)
                raise Mistake(arg.span, f"{what} must be a plain number, not {found.description}", hint, found.symbol)
        return PLAIN

    def _same(self, args: tuple[Term, ...], verb: str) -> Form:
        first = self._infer(args[0]) if args else PLAIN
        for arg in args[1:]:
            form = self._infer(arg)
            if not self.agree(form, first):
                a, b = self._known(first), self._known(form)
                hint = _remedy(args[0].span, a, b) if a == NONE else _remedy(arg.span, b, a)
                message = f"cannot {verb} {a.description} and {b.description}"
                raise Mistake(arg.span, message, hint, b.symbol or "no unit", ((args[0].span, a.symbol or "no unit"),))
        return first

    def _power(self, base: Term, exponent: Term) -> Form:
        self._plain((exponent,), "an exponent")
        value = self._constant_value(exponent)
        if not math.isfinite(value) or abs(value) > _LARGEST_POWER:
            return self._plain((base,), "the base of this power")
        form = self._infer(base)
        self._powers.append((form, exponent))
        raised = self._reduce(form) ** Fraction(value).limit_denominator(_LARGEST_POWER)
        if any(max(abs(power.numerator), power.denominator) > _LARGEST_POWER**2 for power in raised.known.powers):
            raise Mistake(exponent.span, "this power makes a unit that is too large")
        return raised


def _remedy(span: Span, found: Dimension, needed: Dimension) -> str:
    text = span.short if len(span.short) < 20 else "it"
    if found == NONE:
        return f"give {text} a unit, such as {needed.symbol}"
    if needed == NONE:
        return f"divide {text} by {found.description}, such as 1 {found.symbol}"
    for verb, factor in (("multiply", needed / found), ("divide", found / needed)):
        if not factor.description.startswith("a quantity") and factor != units.RATE:
            return f"{verb} {text} by {factor.description}, or give it in {needed.symbol}"
    return f"give {text} in {needed.symbol}"
