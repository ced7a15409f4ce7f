"""Lines of C: comments and strings in which a user's text stays text, and the wrapping of long lines."""

import dataclasses
import re
import string
import textwrap
from collections.abc import Callable, Iterable, Iterator

from neurodsl.ir.builtins import Side
from neurodsl.ir.expressions import Note
from neurodsl.ir.graph import walk
from neurodsl.ir.kernels import Let, Line, Store, Where, While
from neurodsl.ir.model import Event
from neurodsl.ir.variables import Variable
from neurodsl.support.source import Source, Span, without_comments

_WIDTH = 96  # of a line inside the loops
_NO_BREAK = "\u00a0"
_LONGEST_COMMENT = 400
_SAFE_IN_STRINGS = (string.ascii_letters + string.digits + " _.*/^+-,:`()").encode()


def comment(text: str) -> str:
    text = "".join(c if c.isprintable() else " " for c in " ".join(text.split()))[:_LONGEST_COMMENT]
    return f"/* {re.sub(r'[*](?=/)|/(?=[*])|[?](?=[?])', lambda match: match[0] + ' ', text)} */"


def c_string(text: str) -> str:
    return '"' + "".join(chr(b) if b in _SAFE_IN_STRINGS else f"\\{b:03o}" for b in text.encode(errors="replace")) + '"'


def c_event(event: Event) -> str:
    return "ND_SPIKE" if event.is_spike else str(event.number)


def c_owner(owner: Side) -> str:
    return {Side.OWN: "ND_OF_SYNAPSE", Side.PRE: "ND_OF_SOURCE", Side.POST: "ND_OF_TARGET"}[owner]


def c_bool(value: object) -> str:
    return "true" if value else "false"


def unbroken(code: str) -> str:
    """Marks a piece that `wrapped` must keep on one line."""
    return code.replace(" ", _NO_BREAK)


def wrapped(code: str, continuation: str = "    ") -> list[str]:
    return [
        piece.replace(_NO_BREAK, " ")
        for line in code.split("\n")
        for piece in textwrap.wrap(
            line, _WIDTH, subsequent_indent=continuation, break_long_words=False, break_on_hyphens=False
        )
    ]


def written_out(lines: Iterable[Line], write: Callable[[Line], list[str]]) -> Iterator[str]:
    """`write` gives the text of one line, and of a loop the opening."""
    for line in _with_noted_terms(list(lines)):
        yield from write(line)
        if isinstance(line, While | Where):
            yield from (f"    {text}" for text in written_out(line.body, write))
            yield "}"


def _with_noted_terms(lines: list[Line]) -> list[Line]:
    """The terms that are computed just ahead of a line get its note, so that the comment stands above them too."""
    for position, line in enumerate(lines):
        if not isinstance(line, Let | Store) or line.note is None:
            continue
        read = set(walk(line.value))
        for earlier in reversed(range(position)):
            term = lines[earlier]
            if not isinstance(term, Let) or term.note is not None or term.local not in read:
                break
            if term.value.operands:  # a variable or the time belongs to no equation
                read.update(walk(term.value))
                lines[earlier] = dataclasses.replace(term, note=line.note)
    return lines


def describe(note: Span | str, main: Source) -> str:
    return note if isinstance(note, str) else f"{note.place(main)}: {without_comments(note.text)}"


def with_unit(statement: str, parameter: Variable) -> list[str]:
    """The lines that define a parameter."""
    unit = parameter.dimension.internal_symbol
    return wrapped(f"{statement} {comment(unit)}" if unit else statement)


class Notes:
    """The comments of one function. Each note stands once, above the first line that comes from it."""

    def __init__(self, main: Source) -> None:
        self._main = main
        self._shown: set[Note] = set()
        self._last: Note = None

    def reminder(self, note: Note) -> list[str]:
        """For a later line of a note, which would seem to belong to another line of the model."""
        last = self._last
        if not (note in self._shown and isinstance(note, Span) and isinstance(last, Span)):
            return []
        self._last, place = note, note.place(self._main)
        return [] if place == last.place(self._main) else [comment(f"{place}, continued")]

    def comment(self, note: Note) -> list[str]:
        if note is None or note in self._shown:
            return []
        self._shown.add(note)
        self._last = note
        return wrapped(comment(describe(note, self._main)).replace(" */", unbroken(" */")), "   ")
