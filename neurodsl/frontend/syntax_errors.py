"""Turns the parser's "unexpected token" into the cause and the way out."""

import re
import unicodedata

import lark

from neurodsl.errors import suggestion
from neurodsl.frontend.lines import Line
from neurodsl.support import units
from neurodsl.support.diagnostics import Mistake

_FORMS = {
    "population": "population cells[100]:",
    "projection": "projection exc from cells[:80] to cells:",
    "model": "model Name:",
    "use": "use Name as short(τ = 2 ms)",
    "import": 'import "file.nd"',
    "record": "record cells[:3].v every 1 ms",
    "threshold": "threshold: v > -50 mV",
    "reset": "reset: v = -60 mV",
    "refractory": "refractory: 2 ms, hold v",
    "method": "method: rk4",
    "connect": "connect: probability(0.1) where pre.i != post.i",
    "delay": "delay: 1 ms",
    "spikes": "spikes: [10 ms, 25 ms]",
    "on step": "on step: v += 1 mV",
    "on pre": "on pre: post.g += w",
    "on post": "on post: w += 0.01",
}
_FOREIGN = {
    "&": "write `and`",
    "|": "write `or`",
    "!": "write `not`",
    "?": "write `a if condition else b`",
    "{": "use round brackets",
    "'": "write a derivative as dv/dt",
    "′": "write a derivative as dv/dt",
    "\\": "a line continues only inside open brackets",
    "√": "write sqrt(x)",
}


def explain_syntax_error(line: Line, error: lark.UnexpectedInput, in_handler: bool) -> Mistake:
    text = line.text
    at_end = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
    position = len(text) if at_end else error.pos_in_stream or 0
    before, found = text[:position].rstrip(), re.match(r"[\w.]+|\S|", text[position:])
    word = found[0] if found else ""
    span = line.span(position, position + len(word))
    opening = re.match(r"(on\s+\w+|\w+)\s*(:?)", text)
    keyword = " ".join(opening[1].split()) if opening else ""

    if opening and opening[2] and keyword not in _FORMS and position < opening.end() and not in_handler:
        hint = suggestion(keyword, _FORMS) or "a definition is written name = value"
        return Mistake(line.span(0, opening.end(1)), f"there is no clause called {keyword}", hint)
    if keyword in _FORMS and not re.match(r"\w+\s*[-+*/(]?=", text):
        form = f"the form is `{_FORMS[keyword]}`"
        if at_end or not (opening and opening[2]):
            return Mistake(span, "the line ends too soon" if at_end else f"did not expect {word} here", form)
    elif re.match(r"\w+\s+\w", text) and position <= len(keyword) + 1 and suggestion(keyword, _FORMS):
        return Mistake(line.span(0, len(keyword)), f"no line starts with {keyword}", suggestion(keyword, _FORMS))
    if at_end:
        hint = "a line continues only inside open brackets" if "=" in text else "write name = value"
        return Mistake(span, "the line ends too soon", hint)
    if re.search(r"\bper$", before):
        return Mistake(span, f"there is no `per {word}`", "write per neuron, per synapse or per step")
    if word == "per":
        return Mistake(span, "only a definition takes `per`", "here every neuron or synapse draws its own value")
    if re.match(r"[\w(]", word) and re.search(r"[\w)]$", before):
        return _missing_operator(line, position, word, before)
    if word == "=":
        return Mistake(span, "did not expect = here", "compare with ==; separate statements with ;")
    if word == "," and re.search(r"\d$", before) and re.match(r",\d", text[position:]):
        return Mistake(span, "did not expect a comma here", "write decimals with a point, as in 0.5")
    if word == ":" and in_handler:
        return Mistake(span, "a clause cannot stand among statements", "indent it less")
    if not word.isascii() or not word.isprintable():
        word = f"{word!r} ({unicodedata.name(word[0], 'a control character').lower()})"
    return Mistake(span, f"did not expect {word} here", _FOREIGN.get(word[:1] if len(word) == 1 else "", ""))


def _missing_operator(line: Line, position: int, word: str, before: str) -> Mistake:
    span = line.span(position, position + len(word))
    last = re.split(r"[^\w.]", before)[-1] or ")"
    if re.fullmatch(units.NUMBER_PATTERN, last) and word[0].isalpha():
        close = suggestion(word, [*units.STANDALONE_UNITS, *units.SYMBOLS]) if len(word) > 1 else ""
        exact = [name for name in ("mV", "ms", "nS", "pA", "nA", "pF", "Hz") if name.lower() == word.lower()]
        close = f"did you mean {exact[0]}?" if exact else close
        return Mistake(span, f"{word} is not a unit", f"{close} To multiply, write {last} * {word}".strip())
    return Mistake(span, f"an operator is missing before {word}", f"to multiply, write {last} * {word}")
