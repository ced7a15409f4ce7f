"""Expressions as a reader writes them: once as a line of text, and once as MathML."""

import math
import re
from collections.abc import Callable
from html import escape
from typing import NamedTuple

from neurodsl.ir import functions
from neurodsl.ir.builtins import Axis, Elapsed, Index, Moment, Offset, Refractory, Time
from neurodsl.ir.draws import Binomial, BoundedNormal, Noise, Normal, Poisson, Uniform
from neurodsl.ir.expressions import (
    ONE,
    Add,
    And,
    Call,
    Compare,
    Divide,
    Expr,
    If,
    Multiply,
    Named,
    Negate,
    Not,
    Number,
    Or,
    Subtract,
    call,
)
from neurodsl.ir.kernels import DecayTable, Initial, PoissonTable, PropagatorTable
from neurodsl.ir.substeps import Carried, Repeat, Repeated
from neurodsl.ir.updates import Axial, Propagator, PropagatorEntry, UnlessHeld
from neurodsl.ir.variables import (
    EVERYONE,
    Delayed,
    KernelWeight,
    Lookup,
    Reduction,
    Reference,
    Selection,
    TableLength,
    Variable,
    on_side,
)
from neurodsl.support.source import Span
from neurodsl.support.spelling import GREEK

_CHOICE, _LOGIC, _COMPARE, _SUM, _PRODUCT, _POWER, _ATOM = range(7)
_SIGNS = {"-": "−", "*": "·", "<=": "≤", ">=": "≥", "!=": "≠", "==": "="}
_INFIX_FUNCTIONS = {functions.REMAINDER: "mod", functions.FLOOR_DIVIDE: "div"}
_SHOWN_AS_CALLS: dict[type[Expr], str] = {
    Uniform: "uniform",
    Normal: "normal",
    BoundedNormal: "bounded_normal",
    Poisson: "poisson",
    Binomial: "binomial",
    Noise: "noise",
    Not: "not",
    KernelWeight: "kernel",
    PoissonTable: "poisson_table",
    DecayTable: "decay_table",
    PropagatorTable: "propagator_table",
    Propagator: "propagator",
}
_LETTERS = {name: chr(code) for code, name in GREEK.items() if chr(code) != "ς"}
OFFSET_NAMES = {Axis.LAG: "lag", Axis.Y: "η", Axis.X: "ξ"}


class Math(NamedTuple):
    text: str
    markup: str
    binds: int = _ATOM

    def within(self, tightness: int) -> "Math":
        if self.binds >= tightness:
            return self
        return Math(f"({self.text})", f"<mrow><mo>(</mo>{self.markup}<mo>)</mo></mrow>")


def line_key(span: Span | None) -> str:
    """What ties together the places on a page that come from one line of a model."""
    return f"{span.source.file_name}:{span.line}" if span and span.text else ""


def spelled(name: str) -> str:
    return re.sub("[A-Za-z]{2,}", lambda word: _LETTERS.get(word[0], word[0]), name)


def symbol(name: str, span: Span | None = None) -> Math:
    head, _, tail = spelled(name).partition("_")
    stem, digits = re.findall(r"(?s)^(.*?\D)?(\d*)$", head)[0] if head else ("", "")
    index = ",".join(filter(None, [digits if stem else "", *tail.split("_")]))
    base = f"<mi>{escape(stem or head)}</mi>"
    body = f"<msub>{base}<mtext>{escape(index)}</mtext></msub>" if index else base
    marks = (
        f'data-name="{escape(name.removeprefix("post.").removeprefix("pre."))}" data-line="{escape(line_key(span))}"'
    )
    return Math(spelled(name), f"<mrow {marks}>{body}</mrow>")


def numeral(value: float, digits: int = 15) -> Math:
    text = f"{value + 0.0:.{digits}g}".replace("-", "−").replace("inf", "∞")
    mantissa, _, power = text.partition("e")
    markup = f"<mn>{mantissa}</mn>"
    if power:
        exponent = re.sub(r"\+?0*(?=\d)", "", power, count=1) if power[0] == "+" else "−" + power[1:].lstrip("0")
        markup = f"<mrow>{markup}<mo>×</mo><msup><mn>10</mn><mn>{exponent}</mn></msup></mrow>"
    return Math(text, markup, _SUM if math.copysign(1, value + 0.0) < 0 else _PRODUCT if power else _ATOM)


def words(text: str) -> Math:
    return Math(text, f"<mtext>{escape(text)}</mtext>")


def joined(sign: str, *parts: Math, binds: int = _COMPARE) -> Math:
    return Math(
        f" {sign} ".join(part.text for part in parts),
        f"<mrow>{f'<mo>{escape(sign)}</mo>'.join(part.markup for part in parts)}</mrow>",
        binds,
    )


def derivative(state: Variable) -> Math:
    name = symbol(state.name, state.equation)
    return Math(
        f"d{name.text}/dt", f'<mfrac><mrow><mi mathvariant="normal">d</mi>{name.markup}</mrow><mi>dt</mi></mfrac>'
    )


def _call(name: str, arguments: list[Math]) -> Math:
    inner = "<mo>,</mo>".join(argument.markup for argument in arguments)
    text = ", ".join(argument.text for argument in arguments)
    return Math(f"{name}({text})", f"<mrow><mi>{escape(name)}</mi><mrow><mo>(</mo>{inner}<mo>)</mo></mrow></mrow>")


def _choice(condition: Math, chosen: Math, otherwise: Math) -> Math:
    rows = (
        f"<mtr><mtd>{chosen.markup}</mtd><mtd><mtext>if&nbsp;</mtext>{condition.markup}</mtd></mtr>"
        f"<mtr><mtd>{otherwise.markup}</mtd><mtd><mtext>otherwise</mtext></mtd></mtr>"
    )
    text = f"{chosen.within(_LOGIC).text} if {condition.text} else {otherwise.text}"
    return Math(text, f"<mrow><mo>{{</mo><mtable>{rows}</mtable></mrow>", _CHOICE)


def _by_name(node: Expr) -> Math | None:
    return symbol(node.name) if isinstance(node, Named) else None


def _selected(selection: Selection) -> str:
    start, stop, stride = (
        write(bound.value).text if bound else "" for bound in (selection.start, selection.stop, selection.stride)
    )
    if selection == EVERYONE:
        return ""
    return f"[{start}]" if selection.single else f"[{start}:{stop}{':' * bool(stride)}{stride}]"


def _reduced(reduction: Reduction) -> Math:
    def qualified(node: Expr) -> Math | None:
        name = node.name if isinstance(node, Named) else node.variable.name if isinstance(node, Reference) else ""
        is_own = isinstance(node, Named) or (
            isinstance(node, Reference) and node.variable.block == reduction.population
        )
        return symbol(f"{reduction.population}{_selected(reduction.selection)}.{name}") if is_own else None

    value = write(reduction.value, qualified)
    is_one = reduction.is_of_one or reduction.selection.single
    return value if is_one else _call("mean" if reduction.is_mean else "sum", [value])


def _leaf(node: Expr) -> Math:
    match node:
        case Number(value):
            return numeral(value)
        case Reference(Variable(reduction=Reduction() as reduction)):
            return _reduced(reduction)
        case Reference(variable) if isinstance(variable.value, Delayed):
            return _leaf(variable.value)
        case Reference(variable, side):
            return symbol(side.qualify(variable.name), variable.equation or variable.initial)
        case Delayed(variable, side, steps):
            delay = write(steps.value.operands[0], _by_name) if steps.value.operands else symbol("delay")
            return _call("delayed", [write(on_side(variable.value, side), _by_name), delay])
        case TableLength(table, axis, axes):
            return _call(("rows", "columns")[axis] if axes > 1 else "length", [symbol(table.name, table.equation)])
        case Time(Moment.END):
            return joined("+", symbol("t"), symbol("dt"), binds=_SUM)
        case Time():
            return symbol("t")
        case Carried(name):
            return symbol(name)
        case Elapsed():
            return symbol("elapsed")
        case Index(side):
            return symbol(side.qualify("i"))
        case Refractory(side):
            return symbol(side.qualify("refractory"))
        case Offset(axis):
            return symbol(OFFSET_NAMES[axis])
    return _call(_SHOWN_AS_CALLS[type(node)], [])


def _infix(node: Expr) -> tuple[str, int] | None:
    """The sign between its two operands, and how tightly that binds."""
    match node:
        case Add() | Subtract():
            return node.sign, _SUM
        case Multiply():
            return node.sign, _PRODUCT
        case Call(function) if function in _INFIX_FUNCTIONS:
            return _INFIX_FUNCTIONS[function], _PRODUCT
        case Compare(relation):
            return relation, _COMPARE
        case And() | Or():
            return "and" if isinstance(node, And) else "or", _LOGIC
    return None


def write(node: Expr, stand_in: Callable[[Expr], Math | None] = lambda node: None) -> Math:
    """`stand_in` can give a name or a number in place of any part."""
    if found := stand_in(node):
        return found
    if not node.operands:
        return _leaf(node)
    if isinstance(node, PropagatorEntry) and isinstance(node.propagator, Propagator):
        n = node.propagator.states
        matrix, row, column = node.position // n**2, node.position // n % n, node.position % n
        return symbol(f"{'GF'[matrix]}_{row + 1}_{column + 1}")
    if isinstance(node, Repeated) and isinstance(node.repeat, Repeat):
        return _call("last", [write(node.repeat.carried[node.position])])
    parts = [write(operand, stand_in) for operand in node.operands]
    a, b = parts[0], parts[-1]
    if infix := _infix(node):
        sign, binds = infix
        left = a.within(binds + 1 if binds == _LOGIC else binds)
        right = b.within(binds if isinstance(node, Multiply) else binds + 1)
        return joined(_SIGNS.get(sign, sign), left, right, binds=binds)
    match node:
        case Named() | Initial():
            return a
        case Divide(dividend):
            above = a if isinstance(dividend, Negate) else a.within(_PRODUCT)
            return Math(f"{above.text} / {b.within(_POWER).text}", f"<mfrac>{a.markup}{b.markup}</mfrac>", _PRODUCT)
        case Negate():
            inner = a.within(_PRODUCT)
            return Math(f"−{inner.text}", f"<mrow><mo>−</mo>{inner.markup}</mrow>", _SUM)
        case If():
            return _choice(*parts)
        case UnlessHeld():
            return _choice(words("held"), b, a)
        case Lookup(table):
            name, indices = symbol(table.name, table.equation), joined(",", *parts)
            text = f"{name.text}[{', '.join(part.text for part in parts)}]"
            return Math(text, f"<mrow>{name.markup}<mo>[</mo>{indices.markup}<mo>]</mo></mrow>")
        case Axial():
            return _call("axial", [a])
        case Call(functions.POWER):
            base = a.within(_ATOM)
            return Math(f"{base.text}^{b.within(_ATOM).text}", f"<msup>{base.markup}{b.markup}</msup>", _POWER)
        case Call(functions.SQRT):
            return Math(f"sqrt({a.text})", f"<msqrt>{a.markup}</msqrt>")
        case Call(functions.INVERSE_EXPREL, arguments):
            return write(Divide(ONE, call(functions.EXPREL, *arguments)), stand_in)
        case Call(functions.NOT_BELOW | functions.NOT_ABOVE as function):
            return _call(function.compute.__name__, parts)
        case Call(function):
            return _call(function.name, parts[:1] if function is functions.SNAP_TO_ZERO else parts)
    return _call(_SHOWN_AS_CALLS[type(node)], parts)
