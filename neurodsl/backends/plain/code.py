"""Lines of plain C that know which loop variables they read, so that no variable is defined in vain."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass

from neurodsl.backends.text import unbroken, wrapped

_LONGEST_JOINED_LINE = 90
_LONGEST_UNBROKEN_TERM = 80
_BINDING = {"? ": 1, ": ": 1, "||": 2, "&&": 3, "+ ": 4, "- ": 4}  # of a term's operator; a comma has 0
_BETWEEN_TERMS = re.compile(r" (?=[-+?:] |&& |\|\| |/\* )|(?<=,) ")


@dataclass(frozen=True)
class Code:
    lines: tuple[str, ...] = ()
    uses: frozenset[str] = frozenset()  # of `i`, `neuron` and `source`, those that it reads and does not define
    declares: bool = False  # whether it defines a name outside any braces of its own

    def __add__(self, other: "Code") -> "Code":
        return Code(self.lines + other.lines, self.uses | other.uses, self.declares or other.declares)

    def __bool__(self) -> bool:
        return bool(self.lines)


NOTHING = Code()
BLANK = Code(("",))


def _marked(text: str) -> str:
    """Leaves room for a break between the outermost terms, and inside only those that are too long."""
    if len(text) <= _LONGEST_UNBROKEN_TERM:
        return unbroken(text)
    first, *others = _BETWEEN_TERMS.split(text)
    if not others:
        return text
    depths = itertools.accumulate(piece.count("(") - piece.count(")") for piece in (first, *others[:-1]))
    bindings = [(depth, _BINDING.get(piece[:2], 0)) for depth, piece in zip(depths, others, strict=True)]
    terms, loosest = [[first]], min(bindings)
    for binding, piece in zip(bindings, others, strict=True):
        terms += [[]] if binding == loosest else []
        terms[-1].append(piece)
    return " ".join(_marked(" ".join(term)) for term in terms)


def wrapped_between_terms(text: str) -> list[str]:
    return wrapped("\n".join(map(_marked, text.split("\n"))))


def statement(text: str, *uses: str) -> Code:
    return Code(tuple(wrapped_between_terms(text)), frozenset(uses))


def declaration(text: str, *uses: str) -> Code:
    return Code(tuple(wrapped_between_terms(text)), frozenset(uses), declares=True)


def joined(parts: Iterable[Code]) -> Code:
    parts = list(parts)
    lines = tuple(line for part in parts for line in part.lines)
    return Code(lines, frozenset().union(*(part.uses for part in parts)), any(part.declares for part in parts))


def paragraphs(parts: Iterable[Code]) -> Code:
    """A blank line follows each part of several lines, and none ends the whole."""
    code = joined(part + (BLANK if len(part.lines) > 1 else NOTHING) for part in parts)
    return Code(code.lines[:-1], code.uses, code.declares) if code.lines[-1:] == ("",) else code


def _is_comment(line: str) -> bool:
    return line.startswith("/*") and line.endswith("*/")


def _is_under_one_head(body: Code) -> bool:
    return len(body.lines) == 2 and body.lines[0].startswith("for ") and body.lines[0].endswith(")")


def braced(head: str, body: Code, *uses: str) -> Code:
    """`body` under a loop or an `if`, which reads `uses`. An empty body leaves nothing."""
    if not body:
        return NOTHING
    *above, last = body.lines
    is_one_statement = bool(head) and not body.declares and all(_is_comment(line) for line in above)
    if is_one_statement and len(head + last) < _LONGEST_JOINED_LINE and not last.startswith(("if ", "for ")):
        lines = (*above, f"{head} {last}")
    elif (is_one_statement and not above) or (head and _is_under_one_head(body)):
        lines = (head, *(f"    {line}" for line in body.lines))
    else:
        lines = (f"{head} {{".lstrip(), *(line and f"    {line}" for line in body.lines), "}")
    return Code(lines, body.uses.union(uses))


def in_own_scope(body: Code) -> Code:
    return braced("", body) if body.declares else body


def counting(name: str, numbers: range, body: Code) -> Code:
    advance = f"{name}++" if numbers.step == 1 else f"{name} += {numbers.step}"
    return braced(f"for (int {name} = {numbers.start}; {name} < {numbers.stop}; {advance})", body)


def defining(name: str, value: str, body: Code, *uses: str) -> Code:
    """`body`, after the definition of a whole number if it reads that."""
    if name not in body.uses:
        return body
    return declaration(f"const int {name} = {value};", *uses) + Code(body.lines, body.uses - {name})
