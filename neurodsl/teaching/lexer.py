"""A Pygments lexer for .nd files. Installing neurodsl registers it as `nd`."""

import re
from collections.abc import Iterable
from typing import Any

from pygments.lexer import RegexLexer, bygroups
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from neurodsl.frontend import syntax
from neurodsl.frontend.distributions import DISTRIBUTIONS
from neurodsl.ir.functions import FUNCTIONS
from neurodsl.ir.model import Shape
from neurodsl.ir.rules import RULES as CONNECTION_RULES
from neurodsl.ir.rules import Argument
from neurodsl.methods.registry import METHODS
from neurodsl.support import units

_NAME = r"[^\W\d]\w*"
_ORDER = r"(?:\^[1-9]|[²³⁴-⁹])"
_UNIT = rf"(?!d\S+?[ \t]*/[ \t]*dt)(?:[µμΩ]\w*|{units.UNIT_AFTER_NUMBER})"
_CLAUSES = "|".join(keyword.replace(" ", r"[ \t]+") for keyword in syntax.Keyword)
_CALLS = (*FUNCTIONS, *DISTRIBUTIONS, "convolve", "axial", "input", "table", "delayed", "sum", "mean", *Shape)
_RULES = [name for name, rule in CONNECTION_RULES.items() if rule.argument is not Argument.NONE]
_BARE_RULES = [name for name, rule in CONNECTION_RULES.items() if rule.argument is Argument.NONE]


def _any_of(words: Iterable[str], suffix: str) -> str:
    return f"(?:{'|'.join(sorted(set(map(str, words))))}){suffix}"


# A pattern, and its token or that of each group. The first that matches counts. editors/grammar.py reads them too.
RULES: list[tuple[Any, ...]] = [
    (r"#.*", Comment.Single),
    (r"\"[^\"\n]*\"|'[^'\n]*'", String),
    (
        rf"^([ \t]*)(population|projection|model|use)([ \t]+)({_NAME})",
        Whitespace,
        Keyword,
        Whitespace,
        Name.Class,
    ),
    (r"^([ \t]*)(record|import)(?=[ \t]+[^=\s])", Whitespace, Keyword),
    (
        rf"^([ \t]*)(event)([ \t]+)({_NAME})(?=[ \t]*:|[ \t]+at\b)",
        Whitespace,
        Keyword,
        Whitespace,
        Name.Label,
    ),
    (
        rf"^([ \t]*)(on(?:[ \t]+(?:pre|post|step)\b)?)([ \t.]*)({_NAME})??(?=[ \t]*:|[ \t]+after\b)",
        Whitespace,
        Keyword,
        Text,
        Name.Label,
    ),
    (r"\b(?:let(?=[ \t]+[^\W\d]\w*[ \t]*=)|(?:crosses|within|after|wrap|while|on)(?=[ \t]+[-\w(]))", Keyword),
    (r"<?->", Operator),
    (rf"^([ \t]*)({_CLAUSES})(?=[ \t]*:|[ \t]+at\b)", Whitespace, Keyword),
    (
        rf"\b(d{_ORDER}?)({_NAME})([ \t]*/[ \t]*dt{_ORDER}?)(?!\w)",
        Operator.Word,
        Name.Variable,
        Operator.Word,
    ),
    (
        rf"({units.NUMBER_PATTERN})(?:([ \t]*)({_UNIT}))?",
        Number,
        Whitespace,
        Keyword.Type,
    ),
    (r"\bper[ \t]+(?:neuron|compartment|synapse|step)\b", Keyword),
    (
        _any_of(
            ("from", "to", "as", "at", "every", "hold", "where", "if", "elif", "else", "and", "or", "not"),
            r"\b",
        ),
        Keyword,
    ),
    (_any_of((*METHODS, *_BARE_RULES, "true", "false", "inf", "steady"), r"\b"), Name.Constant),
    (_any_of((*_CALLS, *_RULES), r"(?=[ \t]*\()"), Name.Builtin),
    (_NAME, Name),
    (r"[-+*/^%<>=!−×·≥≤≠]+", Operator),
    (r"[][(),:;.]", Punctuation),
    (r"[ \t]+|\n", Whitespace),
    (r".", Text),
]


class NdLexer(RegexLexer):  # type: ignore[misc]
    name = "neurodsl"
    aliases = ("nd", "neurodsl")
    filenames = ("*.nd",)
    flags = re.MULTILINE
    tokens = {"root": [(rule[0], bygroups(*rule[1:]) if rule[2:] else rule[1]) for rule in RULES]}  # noqa: RUF012
