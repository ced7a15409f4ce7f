"""Derivatives beyond `τ dv/dt = …`: those inside a sum, and those of higher order.

An equation of order n becomes n equations of first order. The states between are called `dx_dt`, `d2x_dt2` and so on.
"""

import dataclasses
import re
from collections.abc import Callable
from dataclasses import dataclass

from neurodsl.frontend import syntax
from neurodsl.frontend.lines import Line
from neurodsl.frontend.syntax import Node, Operator
from neurodsl.support.diagnostics import Mistake
from neurodsl.support.source import Span
from neurodsl.support.spelling import canonical_name

SOUGHT = "d__dt"  # in an equation's two sides, the name of the derivative that it is solved for
_DERIVATIVE = re.compile(
    r"(?<![\w.])d(?:\^(?P<order>[1-9])\s*)?(?P<state>[^\W\d]\w*(?:\.[^\W\d]\w*)*)\s*/\s*dt"
    r"(?:\^(?P<below>[0-9]+))?(?![\w.])"
)
_AT_ZERO = re.compile(r"\s*\(\s*0\s*\)\s*=(?!=)")
_EQUALS = re.compile(r"(?<![-+*/<>=!])=(?!=)")
_ENDS_IN_A_FACTOR = re.compile(r"(?:\)|(?<!\bif)(?<!\bor)(?<!\band)(?<!\bnot)(?<!\belse)(?<=[\w.]))\s*$")
_LOOK_BACK = 40


@dataclass(frozen=True)
class _Derivative:
    state: str
    order: int
    match: re.Match[str]


def state_name(state: str, order: int) -> str:
    """The state that holds a derivative of `state`."""
    prefix, dot, name = state.rpartition(".")
    power = str(order) if order > 1 else ""
    return f"{prefix}{dot}d{power}{name}_dt{power}" if order else state


def _derivatives(line: Line) -> list[_Derivative]:
    found = []
    for match in _DERIVATIVE.finditer(line.text):
        order, state = match["order"] or "1", match["state"]
        if order != (match["below"] or "1"):
            power = match["order"] or match["below"]
            hint = f"write d^{power}{state}/dt^{power}"
            raise Mistake(line.span(*match.span()), "the two orders of this derivative differ", hint)
        found.append(_Derivative(canonical_name(state), int(order), match))
    return found


def with_initial_slopes(line: Line) -> Line:
    """`dx/dt(0) = …` is `dx_dt(0) = …`."""
    for match in reversed(list(_DERIVATIVE.finditer(line.text))):
        if _AT_ZERO.match(line.text, match.end()) and match["order"] == match["below"]:
            line = line.replacing(*match.span(), state_name(match["state"], int(match["order"] or 1)))
    return line


def equations_in(line: Line, parse_sides: Callable[[Line], tuple[Node, Node]]) -> list[syntax.Equation]:
    """The equations of first order that a line stands for. None unless it has a derivative to the left of =."""
    equals = _EQUALS.search(line.text)
    if not equals or ":" in line.text[: equals.start()] or not _DERIVATIVE.search(line.text[: equals.start()]):
        return []
    found = _derivatives(line)
    on_the_left = [derivative for derivative in found if derivative.match.start() < equals.start()]
    subject = max(on_the_left, key=lambda derivative: derivative.order)
    highest = max(derivative.order for derivative in found if derivative.state == subject.state)
    named = line
    for derivative in reversed(found):
        (start, end), text = derivative.match.span(), derivative.match[0]
        if derivative.state == subject.state and derivative.order == highest:
            text = SOUGHT
        elif derivative.state == subject.state or derivative.order > 1:
            text = state_name(derivative.state, derivative.order)
        if text != derivative.match[0]:
            named = named.replacing(start, end, text)
        if _ENDS_IN_A_FACTOR.search(line.text[max(0, start - _LOOK_BACK) : start]):
            named = named.replacing(start, start, "*")
    left, right = parse_sides(named)
    span, place = line.span(), line.span(*subject.match.span("state"))
    *lower, last = (syntax.Name(place, state_name(subject.state, order)) for order in range(highest))
    links = zip(lower, (*lower[1:], last), strict=False)
    return [
        *(syntax.Equation(span, state, slope, None, is_implied=True) for state, slope in links),
        syntax.Equation(span, last, right, None, left=left),
    ]


def as_derivative(node: Node) -> tuple[syntax.Name, Node] | None:
    """For a quotient that ends in `dx/dt`: the name `dx`, and the quotient with `dx_dt` in the place of that.

    The parser reads `c * dx/dt` as `(c * dx) / dt`, and only the names that the model defines can tell.
    """
    match node:
        case syntax.Operation(operator=Operator.DIVIDE, children=(dividend, syntax.Name(text="dt") as step)):
            return _last_factor_as_slope(dividend, step.span)
    return None


def _last_factor_as_slope(node: Node, step: Span) -> tuple[syntax.Name, Node] | None:
    if isinstance(node, syntax.Name):
        state = differenced(node.text)
        return (node, syntax.Name(node.span.to(step), state_name(state, 1))) if state else None
    is_product = isinstance(node, syntax.Operation) and node.operator in (Operator.MULTIPLY, Operator.NEGATE)
    found = _last_factor_as_slope(node.children[-1], step) if is_product else None
    if found is None:
        return None
    return found[0], dataclasses.replace(node, span=node.span.to(step), children=(*node.children[:-1], found[1]))


def differenced(name: str) -> str:
    """The `x` of `dx`, and the `post.x` of `post.dx` or `dpost.x`. It is "" for other names."""
    prefix, dot, last = name.rpartition(".")
    if name.startswith(("dpre.", "dpost.")) or not last.startswith("d"):
        return name[1:] if dot and name.startswith("d") else ""
    return f"{prefix}{dot}{last[1:]}" if last[1:] else ""
