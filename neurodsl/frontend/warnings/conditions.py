"""Conditions whose outcome is settled before the run, and choices that choose nothing."""

import math
from collections.abc import Iterator, Sequence

from neurodsl.frontend import terms
from neurodsl.frontend.clauses import is_whole
from neurodsl.frontend.hints.wording import write
from neurodsl.frontend.scopes import Scope
from neurodsl.frontend.syntax import Keyword, Operator
from neurodsl.frontend.warnings.subject import Subject, amount
from neurodsl.ir.builtins import TIME, Index, Refractory, Side
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import Expr, Relation
from neurodsl.ir.manifest import Geometry
from neurodsl.ir.model import Population
from neurodsl.ir.variables import side_of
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
                yield from _out_of_range(subject, term, scoped.scope)
            elif isinstance(term, terms.Operation) and term.operator in (Operator.AND, Operator.OR):
                yield from _window(subject, term)
            elif isinstance(term, terms.Operation) and term.operator is Operator.SUBTRACT:
                left, right = term.operands
                if isinstance(left, terms.Use) and _are_the_same(subject, left, right):
                    yield Mistake(term.span, f"this subtracts {left.span.short} from itself", _other_side(left, right))
            elif isinstance(term, terms.BuiltinUse) and isinstance(term.leaf, Refractory) and not scoped.scope.parent:
                owner = scoped.scope.namespace.ends.get(term.leaf.side, scoped.scope.namespace)
                if Keyword.REFRACTORY not in owner.body.clauses:
                    message = f"this is always 0, because {owner.name} has no refractory period"
                    yield Mistake(term.span, message, f"give {owner.name} a line such as `refractory: 2 ms`")
            elif isinstance(term, terms.Operation) and term.operator is Operator.IF:
                _, chosen, otherwise = term.operands
                if _are_the_same(subject, chosen, otherwise):
                    message = f"both branches give {chosen.span.short}, so the condition has no effect"
                    yield Mistake(term.span, message, "change one of them")


def _are_the_same(subject: Subject, a: terms.Term, b: terms.Term) -> bool:
    """As typed too, since a function may be given one value for two of its arguments."""
    return a.span.text == b.span.text and subject.value_of(a) is subject.value_of(b)


def _other_side(left: terms.Term, right: terms.Term) -> str:
    side, _, name = right.span.text.partition(".")
    if side not in (Side.PRE, Side.POST):
        return "change one of its sides"
    return write(right.span, f"post.{name}") if side == Side.PRE else write(left.span, f"pre.{name}")


def _out_of_range(subject: Subject, test: terms.Comparison, scope: Scope) -> Iterator[Mistake]:
    """`i == 10` in a population of 10, and the same for `comp` and `region`."""
    left, right = test.operands
    if test.relation is not Relation.EQUAL or scope.parent:
        return
    wanted = subject.constant(subject.value_of(right))
    owner = scope.namespace.ends.get(side_of(subject.value_of(left)), scope.namespace)
    population = next((p for p in subject.model.populations if p.name == owner.name), None)
    if wanted is None or population is None or owner.header is None:
        return
    values = _values_of(subject, left, population)
    if values and not (is_whole(wanted) and round(wanted) in values):
        known = f"{values[0]} to {values[-1]}" if len(values) > 1 else f"{values[0]} throughout"
        hint = f"in {owner.name}, {left.span.short} is {known}"
        yield Mistake(test.span, f"{left.span.short} is never {wanted:g}", hint)


def _values_of(subject: Subject, term: terms.Term, population: Population) -> Sequence[float]:
    """Empty if they are not known."""
    values, shape = subject.model.values, population.morphology
    if isinstance(term, terms.BuiltinUse) and isinstance(term.leaf, Index):
        return range(round(values[population.size]))
    if not isinstance(term, terms.Use) or shape is None or shape.path:
        return ()
    numbers = {name: [evaluate(item, values) for item in items] for name, items in shape.arguments.items()}
    if not all(math.isfinite(item) for items in numbers.values() for item in items):
        return ()  # reading the morphology refuses it
    given = {name: list(map(round, items)) for name, items in numbers.items()}
    if term.variable is shape.geometry[Geometry.COMP]:
        counts, cylinders = given.get("compartments", [1]), len(given.get("parent", [0]))
        return range(sum(counts) if counts[1:] else counts[0] * cylinders)
    return sorted(set(given.get("region", [0]))) if term.variable is shape.geometry[Geometry.REGION] else ()


def _comparison(subject: Subject, test: terms.Comparison) -> Iterator[Mistake]:
    left, right = test.operands
    if _are_the_same(subject, left, right):
        yield Mistake(test.span, f"this compares {left.span.short} with itself", _other_side(left, right))
    elif test.relation is Relation.EQUAL and isinstance(left, terms.BuiltinUse) and left.leaf is TIME:
        time = subject.constant(subject.value_of(right))
        if time is not None and math.isfinite(steps := time / subject.dt) and not is_whole(round(steps, 6)):
            step = amount(subject.dt, subject.model.dt.dimension)
            message = f"t moves in steps of {step}, so it is never {right.span.short}"
            yield Mistake(test.span, message, "give a whole number of steps")


def _window(subject: Subject, both: terms.Operation) -> Iterator[Mistake]:
    """`50 ms < t < 10 ms`. Equal bounds may be a pulse that is switched off."""
    lows: dict[Expr, tuple[float, terms.Term]] = {}
    highs: dict[Expr, tuple[float, terms.Term]] = {}
    for test in both.operands:
        if not isinstance(test, terms.Comparison) or test.relation not in (*_BELOW, *_ABOVE):
            return
        less, more = test.operands if test.relation in _BELOW else reversed(test.operands)
        for bounds, bound, tested in ((lows, less, more), (highs, more, less)):
            if (limit := subject.constant(subject.value_of(bound))) is not None:
                bounds[subject.value_of(tested)] = limit, bound
    for value in lows.keys() & highs.keys():
        (low, above), (high, below) = lows[value], highs[value]
        if both.operator is Operator.OR:
            if low < high:
                message = f"this always holds: everything is above {above.span.short} or below {below.span.short}"
                yield Mistake(both.span, message, "for the range between them, write `and`")
        elif value is TIME and 0 < high - low < subject.dt * (1 - 1e-6):
            hint = f"make it longer, or make dt at most {amount(high - low, subject.model.dt.dimension)}"
            yield Mistake(both.span, "this is shorter than a step, so it lasts a whole step or is missed", hint)
        elif low > high:
            message = f"this never holds: nothing is above {above.span.short} and below {below.span.short}"
            yield Mistake(both.span, message, "check the order and the units of the two bounds")
