"""The pieces that hints are made of."""

import re
from collections.abc import Iterable

from neurodsl.support import units
from neurodsl.support.source import Span, without_comments

_LONGEST_LINE = 140


def write(span: Span, text: str) -> str:
    """Shows the user's own line with `text` in place of `span`, or only `text` if that line is long."""
    source = span.source.text
    start, end = source.rfind("\n", 0, span.start) + 1, source.find("\n", span.end) % (len(source) + 1)
    if end - start > 10 * _LONGEST_LINE:
        return f"write `{text}` here"
    line = without_comments(source[start : span.start] + text + source[span.end : end]).strip()
    is_whole = len(line) <= _LONGEST_LINE and "\n" not in line and line.count("(") == line.count(")")
    return f"write `{line}`" if is_whole else f"write `{text}` here"


def typed(span: Span) -> str:
    """The text on one line."""
    return " ".join(without_comments(span.text).split())


def bracketed(text: str) -> str:
    """So that it stays one operand wherever it is put."""
    is_atom = re.fullmatch(rf"[\w.]+|{units.NUMBER_PATTERN} ?\w+|[\w.]*\([^()]*\)", text)
    return text if is_atom else f"({text})"


def listed(words: Iterable[str], last: str = "or") -> str:
    *others, final = words
    return f"{', '.join(others)} {last} {final}" if others else final


def stepped_by_hand(name: str) -> str:
    """For `v = v + dt * …` and its like."""
    return (
        f"a model is not run line by line. Give {name} an equation, `d{name}/dt = …`, or change it in a statement, "
        f"`on step: {name} = …`; either starts from `{name}(0) = …`"
    )
