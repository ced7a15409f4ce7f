"""Expressions as a reader writes them: once as a line of text, and once as MathML."""

import math
import re
from collections.abc import Callable
from html import escape
from typing import NamedTuple

from neurodsl.ir.expressions import COMPARISONS, Expr
from neurodsl.ir.model import Variable
from neurodsl.support.diagnostics import Span
from neurodsl.support.spelling import GREEK

_CHOICE, _LOGIC, _COMPARE, _SUM, _PRODUCT, _POWER, _ATOM = range(7)
_SIGNS = {"-": "−", "*": "·", "<=": "≤", ">=": "≥", "!=": "≠", "==": "=", "%": "mod", "//": "div"}
_BINDING = dict.fromkeys("+-", _SUM) | dict.fromkeys(("*", "%", "//"), _PRODUCT)
_BINDING |= dict.fromkeys(COMPARISONS, _COMPARE) | dict.fromkeys(("and", "or"), _LOGIC)
_LETTERS = {name: chr(code) for code, name in GREEK.items() if chr(code) != "ς"}
_BUILT_IN = {"offset_lag": "lag", "offset_y": "η", "offset_x": "ξ"}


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
    return f"{span.source.name.rpartition('/')[2]}:{span.line}" if span and span.text else ""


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


def _leaf(node: Expr) -> Math:
    if node.op == "number":
        return numeral(node.data)
    if node.op == "variable":
        variable, side = node.data
        return symbol(f"{side}.{variable.name}" if side else variable.name, variable.equation or variable.initial)
    if node.op != "builtin":
        return _call(node.op, [])
    name, side = node.data
    if name == "t_next":
        return joined("+", symbol("t"), symbol("dt"), binds=_SUM)
    return symbol(f"{side}." * bool(side) + _BUILT_IN.get(name, name.removesuffix("_next")))


def write(node: Expr, stand_in: Callable[[Expr], Math | None] = lambda node: None) -> Math:
    """`stand_in` can give a name or a number in place of any part."""
    if found := stand_in(node):
        return found
    if not node.args:
        return _leaf(node)
    if node.op == "entry":
        size = node.args[0].data
        return symbol(f"{'GF'[node.data // size**2]}_{node.data // size % size + 1}_{node.data % size + 1}")
    parts = [write(arg, stand_in) for arg in node.args]
    a, b = parts[0], parts[-1]
    if node.op in _BINDING:
        binds = _BINDING[node.op]
        left = a.within(binds + (binds == _LOGIC))
        return joined(_SIGNS.get(node.op, node.op), left, b.within(binds + (node.op != "*")), binds=binds)
    match node.op:
        case "named" | "initial":
            return a
        case "/":
            above = a if node.args[0].op == "neg" else a.within(_PRODUCT)
            text = f"{above.text} / {b.within(_POWER).text}"
            return Math(text, f"<mfrac>{a.markup}{b.markup}</mfrac>", _PRODUCT)
        case "^":
            base = a.within(_ATOM)
            return Math(f"{base.text}^{b.within(_ATOM).text}", f"<msup>{base.markup}{b.markup}</msup>", _POWER)
        case "neg":
            inner = a.within(_PRODUCT)
            return Math(f"−{inner.text}", f"<mrow><mo>−</mo>{inner.markup}</mrow>", _SUM)
        case "sqrt":
            return Math(f"sqrt({a.text})", f"<msqrt>{a.markup}</msqrt>")
        case "if":
            return _choice(*parts)
        case "unless_held":
            return _choice(words("held"), b, a)
        case "inverse_exprel":
            return write(Expr("/", Expr("number", data=1.0), Expr("exprel", *node.args)), stand_in)
        case "axial":
            return _call("axial", [a])
    return _call(node.op.replace("table_entry", "kernel"), parts[:1] if node.op == "snap" else parts)
