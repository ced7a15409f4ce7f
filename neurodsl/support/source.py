"""A model's text, and places in it."""

import bisect
import functools
import re
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Choices:
    """What a build takes in place of the text's `record` and `method` lines."""

    record: tuple[str, ...] | None = None
    methods: tuple[tuple[str, str], ...] = ()  # each after its block, or after "" for all blocks

    def __bool__(self) -> bool:
        return self.record is not None or bool(self.methods)

    @property
    def method(self) -> str:
        """As the command line takes them."""
        return " ".join(f"{block}={method}".removeprefix("=") for block, method in sorted(self.methods))


@dataclass(frozen=True, eq=False)
class Source:
    """`name` is the path as the user gave it. The files that the text names are relative to `folder`."""

    name: str
    text: str
    folder: Path
    choices: Choices = field(default=Choices(), kw_only=True)

    @property
    def file_name(self) -> str:
        return self.name.rpartition("/")[2]

    @functools.cached_property
    def line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]


@dataclass(frozen=True, slots=True)
class Span:
    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return bisect.bisect_right(self.source.line_starts, self.start)

    @property
    def column(self) -> int:
        return self.start - self.source.line_starts[self.line - 1] + 1

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def short(self) -> str:
        """The text on one line, cut to fit in a message."""
        text = " ".join(self.text[:200].split())
        return text if len(text) <= 50 else text[:47] + "..."

    def to(self, other: "Span") -> "Span":
        return Span(self.source, self.start, other.end)

    def place(self, main: Source) -> str:
        """Its line, and its file too unless that is `main`."""
        return f"line {self.line}" if self.source is main else f"{self.source.file_name}, line {self.line}"


def without_comments(text: str) -> str:
    return re.sub(r'(?m)^((?:[^"#＃\n]|"[^"\n]*")*)[#＃].*', r"\1", text)
