"""Names and comments that are safe in a model's text."""

import itertools
import re
import textwrap
from collections.abc import Iterable

from neurodsl.neuroml.instances import FUNCTIONS

_KEYWORDS = (
    "t",
    "dt",
    "pre",
    "post",
    "if",
    "elif",
    "else",
    "and",
    "or",
    "not",
    "true",
    "false",
    "let",
    "crosses",
    "per",
)
_UNITS = ("ms", "mV", "pA", "um", "mM", "nS", "pF", "Gohm", "K", "mol", "cm")
_RESERVED = {*_KEYWORDS, *_UNITS, *FUNCTIONS, "steady", "spikes", "input", "axial", "poisson"} - {"gamma"}
_WIDTH = 116
_LONGEST_NAME = 60
_MOST_LINES_OF_NOTES = 4


class Names:
    """Hands out each name once."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*_RESERVED, *taken}

    def fresh(self, *choices: str) -> str:
        """The first that is free, or else the last with a number."""
        names = [re.sub(r"\W+", "_", choice, flags=re.ASCII)[:_LONGEST_NAME] or "unnamed" for choice in choices]
        names = [f"_{name}" if name[0].isdigit() else name for name in names]
        numbered = (f"{names[-1]}_{number}" for number in itertools.count(2))
        name = next(name for name in itertools.chain(names, numbered) if name not in self._taken)
        self._taken.add(name)
        return name


def comment(notes: str) -> list[str]:
    text = " ".join("".join(character if character.isprintable() else " " for character in notes).split())
    return [f"# {line}" for line in textwrap.wrap(text, _WIDTH - 6, max_lines=_MOST_LINES_OF_NOTES, placeholder=" …")]


def block(heading: str, lines: Iterable[str]) -> list[str]:
    return [heading, *(f"    {line}" if line else "" for line in lines)]


def listed(opening: str, items: list[str], closing: str) -> list[str]:
    """On one line if it fits, and otherwise on several, inside the brackets."""
    if len(line := f"{opening}{', '.join(items)}{closing}") <= _WIDTH or not items:
        return [line]
    rows = [""]
    for item in items:
        rows += [""] * (bool(rows[-1]) and len(rows[-1]) + len(item) > _WIDTH - 8)
        rows[-1] += f"{item}, "
    rows[-1] = rows[-1].removesuffix(", ") + closing
    return block(opening, (row.rstrip() for row in rows))
