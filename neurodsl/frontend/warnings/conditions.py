"""Conditions whose outcome is settled before the run, and choices that choose nothing."""

import math
from collections.abc import Iterator

from neurodsl.frontend import terms
from neurodsl.frontend.clauses import is_whole
from neurodsl.frontend.hints.wording import write
from neurodsl.frontend.syntax import Operator
from neurodsl.frontend.translation import translate
from neurodsl.frontend.warnings.subject import Subject, amount
from neurodsl.ir.builtins import TIME
from neurodsl.ir.expressions import Expr, Relation
from neurodsl.support.diagnostics import Mistake

_BELOW = (Relation.LESS, Relation.AT_MOST)
_ABOVE = (Relation.GREATER, Relation.AT_LEAST)
_LARGEST = 200  # operations. Larger terms are not compared, so that the time stays linear in the model's size.


def settled(subject: Subject) -> Iterator[Mistake]:
    for scoped in subject.known.resolver.resolved:
        for term in scoped.line.find(terms.Term):
            if term.size > _LARGEST or not subject.is_own(term.span):
                continue
            if isinstance(term, terms.Comparison):
                yield from _comparison(subject, term)
            elif isinstance(term, terms.Operation) and term.operator is Operator.AND:
                yield from _empty_window(subject, term)
            elif isinstance(term, terms.Operation) and term.operator is Operator.IF:
                _, chosen, otherwise = term.operands
                if _are_the_same(subject, chosen, otherwise):
                    message = f"both branches give {chosen.span.short}, so the condition has no effect"
                    yield Mistake(term.span, message, "change one of them")


def _value(subject: Subject, term: terms.Term) -> Expr:
    return translate(term, subject.model.dt)


def _are_the_same(subject: Subject, a: terms.Term, b: terms.Term) -> bool:
    """As typed too, since a function may be given one value for two of its arguments."""
    return a.span.text == b.span.text and _value(subject, a) is _value(subject, b)


def _comparison(subject: Subject, test: terms.Comparison) -> Iterator[Mistake]:
    left, right = test.operands
    if _are_the_same(subject, left, right):
        hint = "change one of its sides"
        if right.span.text.startswith(("pre.", "post.")):
            side, _, name = right.span.text.partition(".")
            hint = write(right.span, f"{'pre' if side == 'post' else 'post'}.{name}")
        yield Mistake(test.span, f"this compares {left.span.short} with itself", hint)
    elif test.relation is Relation.EQUAL and isinstance(left, terms.BuiltinUse) and left.leaf is TIME:
        time = subject.constant(_value(subject, right))
        if time is not None and math.isfinite(steps := time / subject.dt) and not is_whole(round(steps, 6)):
            step = amount(subject.dt, subject.model.dt.dimension)
            message = f"t moves in steps of {step}, so it is never {right.span.short}"
            yield Mistake(test.span, message, "give a whole number of steps")


def _empty_window(subject: Subject, both: terms.Operation) -> Iterator[Mistake]:
    """`50 ms < t < 10 ms`. Equal bounds may be a pulse that is switched off."""
    lows: dict[Expr, tuple[float, terms.Term]] = {}
    highs: dict[Expr, tuple[float, terms.Term]] = {}
    for test in both.operands:
        if not isinstance(test, terms.Comparison) or test.relation not in (*_BELOW, *_ABOVE):
            return
        less, more = test.operands if test.relation in _BELOW else reversed(test.operands)
        for bounds, bound, tested in ((lows, less, more), (highs, more, less)):
            if (limit := subject.constant(_value(subject, bound))) is not None:
                bounds[_value(subject, tested)] = limit, bound
    for value in lows.keys() & highs.keys():
        (low, above), (high, below) = lows[value], highs[value]
        if low > high:
            message = f"this never holds: nothing is above {above.span.short} and below {below.span.short}"
            yield Mistake(both.span, message, "check the order and the units of the two bounds")
