"""The syntax tree: a file as it was typed, with names not yet looked up."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from neurodsl.support.diagnostics import Source, Span


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """An expression. `op` is an operator, or number, name, string, call, keyword, range, list, tuple or slice.

    `text` holds the digits, the canonical name or the string, and `unit` what follows a number.
    """

    op: str
    span: Span
    args: tuple["Node", ...] = ()
    text: str = ""
    unit: str = ""
    depth: int = 0

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(node.args)


@dataclass(frozen=True, eq=False)
class Definition:
    """`name = value`, where `per` is "", "neuron", "synapse" or "step"."""

    span: Span
    name: Node
    value: Node
    per: str = ""


@dataclass(frozen=True, eq=False)
class Initial:
    span: Span
    name: Node
    value: Node


@dataclass(frozen=True, eq=False)
class Equation:
    span: Span
    name: Node
    value: Node
    coefficient: Node | None


@dataclass(frozen=True, eq=False)
class Function:
    span: Span
    name: Node
    value: Node
    parameters: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Addition:
    span: Span
    name: Node
    value: Node


@dataclass(frozen=True, eq=False)
class Statement:
    span: Span
    name: Node
    value: Node
    operator: str


@dataclass(frozen=True, eq=False)
class Handler:
    """`reset`, `on step`, `on pre` or `on post`."""

    span: Span
    keyword: str
    statements: list[Statement]


@dataclass(frozen=True, eq=False)
class Clause:
    """`keyword: value`. `extra` holds a threshold's place, the held states or a rule's condition."""

    span: Span
    keyword: str
    value: Node
    extra: tuple[Node, ...] = ()


@dataclass(frozen=True, eq=False)
class Use:
    span: Span
    name: Node
    alias: Node | None
    overrides: tuple[Definition | Initial, ...]


@dataclass(frozen=True, eq=False)
class Selection:
    """`name` or `name[index]`."""

    name: Node
    index: Node | None


@dataclass(frozen=True, eq=False)
class Record:
    span: Span
    targets: tuple[Selection, ...]
    every: Node | None
    at: Node | None


@dataclass(frozen=True, eq=False)
class Import:
    span: Span
    path: str


@dataclass(frozen=True, eq=False)
class Block:
    """A population (with `shape`), a projection (with `ends`) or a model."""

    span: Span
    keyword: str
    name: Node
    shape: tuple[Node, ...] = ()
    ends: tuple[Selection, ...] = ()
    lines: list["Item"] = field(default_factory=list)


Named = Definition | Initial | Equation | Function
Item = Named | Addition | Handler | Clause | Use | Record | Import | Block


@dataclass(frozen=True)
class File:
    source: Source
    lines: list[Item]
