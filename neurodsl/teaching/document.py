"""An explanation as data, and as text."""

import textwrap
from dataclasses import dataclass, field
from typing import NamedTuple

from neurodsl.support.columns import aligned
from neurodsl.support.source import Source, Span
from neurodsl.teaching.notation import Math

_WIDTH = 100


class Prose(NamedTuple):
    text: str


class Typed(NamedTuple):
    """A line of the model."""

    span: Span


class Equation(NamedTuple):
    math: Math
    span: Span | None = None


class Table(NamedTuple):
    heading: list[str]
    rows: list[list[str]]


class Code(NamedTuple):
    """`origins` gives the model's line for a line of code, stripped. A difference has +, - or a space before each."""

    file: str
    text: str
    origins: dict[str, Span]
    is_difference: bool = False


Item = Prose | Typed | Equation | Table | Code


@dataclass
class Section:
    title: str
    items: list[Item]


@dataclass
class Chapter:
    title: str
    sections: list[Section] = field(default_factory=list)

    def add(self, title: str, *items: Item) -> None:
        if items:
            self.sections.append(Section(title, list(items)))


@dataclass(frozen=True)
class Document:
    title: str
    introduction: str
    source: Source
    chapters: list[Chapter]


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def _lines(item: Item, main: Source) -> list[str]:
    match item:
        case Prose(text):
            return textwrap.wrap(text, _WIDTH)
        case Typed(span):
            return [f"  {span.place(main)}:  {' '.join(span.text.split())}"]
        case Equation(math, _):
            return textwrap.wrap(math.text, _WIDTH, initial_indent="  ", subsequent_indent="      ")
        case Table(heading, rows):
            return aligned([heading, *rows])
        case Code(text=text):
            return ["", *textwrap.indent(text.rstrip(), "  ").split("\n")]


def as_text(document: Document) -> str:
    lines = [document.title, *textwrap.wrap(document.introduction, _WIDTH)]
    for chapter in document.chapters:
        lines += ["", chapter.title, "=" * min(_WIDTH, len(chapter.title))]
        for number, section in enumerate(chapter.sections, 1):
            lines += ["", f"{number}. {section.title}"]
            lines += [f"   {line}".rstrip() for item in section.items for line in _lines(item, document.source)]
    return _printable("\n".join(lines))
