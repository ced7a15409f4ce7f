"""Cuts a file into logical lines: comments gone, brackets joined, pasted characters made plain.

Each line is then parsed alone, so that one mistake does not hide the next.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from neurodsl.support import limits
from neurodsl.support.diagnostics import Mistake, Report
from neurodsl.support.source import Source, Span
from neurodsl.support.spelling import plain_character

_CLOSERS = {"(": ")", "[": "]"}
_TAB = 4


@dataclass
class Line:
    source: Source
    indent: int
    text: str = ""
    offsets: list[int] = field(default_factory=list)  # where each character of `text` is in the source
    broken: bool = False

    def span(self, start: int = 0, end: int | None = None) -> Span:
        last = len(self.offsets) - 1
        end = last + 1 if end is None else end
        return Span(self.source, self.offsets[min(start, last)], self.offsets[min(max(end - 1, start), last)] + 1)

    def replacing(self, start: int, end: int, text: str) -> "Line":
        """The line with `text` in place of a part. The new text begins and ends where that part did in the source."""
        first, last = self.offsets[start], self.offsets[max(start, end - 1)]
        offsets = [*self.offsets[:start], *[first] * (len(text) - 1), last, *self.offsets[end:]]
        return Line(self.source, self.indent, self.text[:start] + text + self.text[end:], offsets)


def logical_lines(source: Source, report: Report) -> Iterator[Line]:
    row = 0
    while row < len(source.line_starts):
        characters = _characters(source, row)
        code_start = next((k for k, (character, _) in enumerate(characters) if not character.isspace()), None)
        if code_start is None:
            row += 1
            continue
        margin = "".join(
            "    " if source.text[offset] == "\u3000" else character for character, offset in characters[:code_start]
        )
        line = Line(source, len(margin.expandtabs(_TAB)))
        characters = characters[code_start:]
        try:
            row = _join_open_brackets(source, row, characters)
        except Mistake as mistake:
            report.add(mistake)
            line.broken = True
            characters = _characters(source, row)[code_start:]
        line.text = "".join(character for character, _ in characters).rstrip()
        line.offsets = [offset for _, offset in characters[: len(line.text)]]
        yield line
        row += 1


def _characters(source: Source, row: int) -> list[tuple[str, int]]:
    """A physical line up to its comment. Text between quotes stays as it is."""
    starts = source.line_starts
    end = starts[row + 1] - 1 if row + 1 < len(starts) else len(source.text)
    characters: list[tuple[str, int]] = []
    quote, previous = "", " "
    for offset in range(starts[row], end):
        typed = source.text[offset]
        meant = typed if " " <= typed <= "~" else plain_character(typed, previous)
        previous = typed
        if quote and meant != quote:
            meant = typed
        elif meant == "#":
            break
        elif meant in ('"', "'"):
            quote = "" if quote else meant
        characters.extend((character, offset) for character in meant)
    return characters


def _join_open_brackets(source: Source, row: int, characters: list[tuple[str, int]]) -> int:
    """Extends `characters` until the brackets close, and returns the last row taken."""
    opened: list[tuple[str, int]] = []
    done, quote = 0, ""
    while True:
        for character, offset in characters[done:]:
            if quote:
                quote = "" if character == quote else quote
            elif character in "\"'":
                quote = character
            elif character in _CLOSERS:
                opened.append((character, offset))
                if len(opened) > limits.BRACKET_DEPTH:
                    message = f"brackets are nested deeper than the limit of {limits.BRACKET_DEPTH}"
                    raise Mistake(Span(source, offset, offset + 1), message)
            elif character in ")]":
                if not opened or _CLOSERS[opened[-1][0]] != character:
                    hint = f"the open bracket here is {opened[-1][0]}" if opened else ""
                    raise Mistake(Span(source, offset, offset + 1), f"this {character} closes nothing", hint)
                opened.pop()
        if not opened:
            return row
        row += 1
        if row == len(source.line_starts):
            bracket, offset = opened[0]
            raise Mistake(Span(source, offset, offset + 1), f"this {bracket} is never closed")
        done, quote = len(characters), ""
        characters += [(" ", characters[-1][1]), *_characters(source, row)]
