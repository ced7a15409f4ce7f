"""Lines of plain C that know which loop variables they read, so that no variable is defined in vain."""

from collections.abc import Iterable
from dataclasses import dataclass

from neurodsl.backends.text import wrapped

_LONGEST_JOINED_LINE = 90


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


def statement(text: str, *uses: str) -> Code:
    return Code(tuple(wrapped(text)), frozenset(uses))


def declaration(text: str, *uses: str) -> Code:
    return Code(tuple(wrapped(text)), frozenset(uses), declares=True)


def joined(parts: Iterable[Code]) -> Code:
    parts = list(parts)
    lines = tuple(line for part in parts for line in part.lines)
    return Code(lines, frozenset().union(*(part.uses for part in parts)), any(part.declares for part in parts))


def braced(head: str, body: Code, *uses: str) -> Code:
    """`body` under a loop or an `if`, which reads `uses`. An empty body leaves nothing."""
    if not body:
        return NOTHING
    if len(body.lines) > 1 or body.declares:
        lines = (f"{head} {{".lstrip(), *(f"    {line}" for line in body.lines), "}")
    elif len(head + body.lines[0]) < _LONGEST_JOINED_LINE:
        lines = (f"{head} {body.lines[0]}",)
    else:
        lines = (head, f"    {body.lines[0]}")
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
