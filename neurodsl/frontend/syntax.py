"""The syntax tree: a file as it was typed, with names not yet looked up."""

import enum
from collections.abc import Iterator
from dataclasses import dataclass, field

from neurodsl.ir.expressions import Relation
from neurodsl.support.source import Source, Span

# ---- Expressions ----


@dataclass(eq=False)
class Node:
    span: Span
    children: tuple["Node", ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        self.depth: int = 1 + max((child.depth for child in self.children), default=-1)

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending += node.children


@dataclass(eq=False)
class Numeral(Node):
    digits: str
    unit: str = ""


@dataclass(eq=False)
class Word(Node):
    """A node that carries a name, in its canonical spelling, or a string."""

    text: str


class Name(Word):
    pass


class String(Word):
    pass


class Call(Word):
    """Its children are the arguments."""


@dataclass(eq=False)
class Indexed(Word):
    """`amps[i]` or `P[a, b]`, or with a `member` `cells[:10].v`. Its children are the indices."""

    member: str = ""


class Crossing(Node):
    """`value crosses level`"""


class NamedArgument(Word):
    @property
    def value(self) -> Node:
        return self.children[0]


class Range(Node):
    """`low..high`"""


class ListOf(Node):
    """`[a, b, c]`"""


class TupleOf(Node):
    """`(a, b)`"""


@dataclass(eq=False)
class Slice(Node):
    start: Node | None
    stop: Node | None
    stride: Node | None


class Operator(enum.StrEnum):
    ADD = "+"
    SUBTRACT = "-"
    MULTIPLY = "*"
    DIVIDE = "/"
    FLOOR_DIVIDE = "//"
    REMAINDER = "%"
    POWER = "^"
    NEGATE = "unary -"
    AND = "and"
    OR = "or"
    NOT = "not"
    IF = "if"  # its operands are the condition, the chosen value and the other


@dataclass(eq=False)
class Operation(Node):
    operator: Operator


@dataclass(eq=False)
class Comparison(Node):
    """`a < b`, or a chain such as `a < b <= c`, with a relation between each two children."""

    relations: tuple[Relation, ...]


def text_of(node: Node) -> str:
    """For an option such as `boundary = wrap`, whose value may be in quotes."""
    return node.text if isinstance(node, Word) else ""


# ---- Lines ----


class Per(enum.StrEnum):
    NEURON = "neuron"
    COMPARTMENT = "compartment"
    SYNAPSE = "synapse"
    STEP = "step"


class Keyword(enum.StrEnum):
    """What stands before the colon of a clause or a handler."""

    THRESHOLD = "threshold"
    RESET = "reset"
    REFRACTORY = "refractory"
    ON_STEP = "on step"
    SPIKES = "spikes"
    MORPHOLOGY = "morphology"
    METHOD = "method"
    CONNECT = "connect"
    DELAY = "delay"
    ON_PRE = "on pre"
    ON_POST = "on post"
    AT = "at"
    FROM_AT = "from at"
    EVENT = "event"
    ON_EVENT = "on"
    EVERY = "every"
    POSITION = "position"
    STOP = "stop"


class BlockKind(enum.StrEnum):
    POPULATION = "population"
    PROJECTION = "projection"
    MODEL = "model"


@dataclass(frozen=True, eq=False)
class Definition:
    """`name = value`"""

    span: Span
    name: Name
    value: Node
    per: Per | None = None


@dataclass(frozen=True, eq=False)
class Initial:
    span: Span
    name: Name
    value: Node


@dataclass(frozen=True, eq=False)
class Equation:
    """`coefficient dname/dt = value`, or `left = value` with the derivative somewhere inside."""

    span: Span
    name: Name
    value: Node
    coefficient: Node | None
    left: Node | None = None
    is_implied: bool = False  # `dx/dt = dx_dt`, which an equation of higher order brings with it

    @property
    def expressions(self) -> list[Node]:
        return [self.value, *filter(None, (self.coefficient, self.left))]


@dataclass(frozen=True, eq=False)
class Function:
    span: Span
    name: Name
    value: Node
    parameters: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Addition:
    span: Span
    name: Name
    value: Node


@dataclass(frozen=True, eq=False)
class Statement:
    span: Span
    name: Name
    value: Node
    operator: Operator | None  # of `+=` and its like


@dataclass(frozen=True, eq=False)
class Let:
    span: Span
    name: Name
    value: Node


@dataclass(eq=False)
class Branch:
    """`if condition:`. The `otherwise` of an `elif` is one more branch."""

    span: Span
    condition: Node
    then: list["Step"] = field(default_factory=list)
    otherwise: list["Step"] | None = None


@dataclass(frozen=True, eq=False)
class Otherwise:
    """`else:` or `elif condition:`, before the parser has joined it to its `if`."""

    span: Span
    condition: Node | None = None


Step = Statement | Let | Branch


def nested(steps: list[Step]) -> Iterator[Step]:
    """Also those in the branches."""
    for step in steps:
        yield step
        if isinstance(step, Branch):
            yield from nested([*step.then, *(step.otherwise or ())])


@dataclass(frozen=True, eq=False)
class Handler:
    """`reset`, `on step`, `on pre`, `on burst`, `every 1 ms` and their like."""

    span: Span
    keyword: Keyword
    steps: list[Step]
    event: Name | None = None  # if it is not the spike
    time: Node | None = None  # its interval, or its own delay

    @property
    def statements(self) -> list[Statement]:
        return [step for step in nested(self.steps) if isinstance(step, Statement)]

    @property
    def heading(self) -> str:
        """What stands before its colon, in one spelling."""
        words = str(self.keyword)
        if self.event:
            words += f"{' ' if self.keyword is Keyword.ON_EVENT else '.'}{self.event.text}"
        after = "" if self.keyword is Keyword.EVERY else " after"
        return f"{words}{after} {' '.join(self.time.span.text.split())}" if self.time else words


@dataclass(frozen=True, eq=False)
class Reaction:
    """`2 A + B <-> C: forward, backward`. Each side has its species with their counts."""

    span: Span
    reactants: tuple[tuple[Name, int], ...]
    products: tuple[tuple[Name, int], ...]
    rates: tuple[Node, ...]  # one, if it does not run backward

    @property
    def species(self) -> list[Name]:
        return [name for name, _ in (*self.reactants, *self.products)]


@dataclass(frozen=True, eq=False)
class Clause:
    """`keyword: value`"""

    span: Span
    keyword: Keyword
    value: Node
    name: Name | None = None  # of an event
    at: Node | None = None  # of a threshold or an event
    held: tuple[Name, ...] = ()  # of a refractory period
    is_while: bool = False  # whether that has a condition, and no length
    where: Node | None = None  # of a rule
    within: Node | None = None
    wrap: Node | None = None  # of a position

    @property
    def heading(self) -> str:
        return f"{self.keyword} {self.name.text}" if self.name else self.keyword

    @property
    def expressions(self) -> list[Node]:
        return [self.value, *filter(None, (self.at, self.where, self.within, self.wrap)), *self.held]


@dataclass(frozen=True, eq=False)
class Use:
    span: Span
    name: Name
    alias: Name | None
    overrides: tuple[Definition | Initial, ...]
    where: Node | None = None


@dataclass(frozen=True, eq=False)
class Selection:
    """`name` or `name[index]`. After `record` it may be a `formula`, which the name then spells."""

    name: Name
    index: Node | None
    formula: Node | None = None


@dataclass(frozen=True, eq=False)
class Record:
    span: Span
    targets: tuple[Selection, ...]
    every: Node | None
    at: Node | None
    on: Node | None = None
    key: Node | None = None


@dataclass(frozen=True, eq=False)
class Import:
    span: Span
    path: str


@dataclass(frozen=True, eq=False)
class Block:
    """A population (with `shape`), a projection (with `ends`) or a model."""

    span: Span
    kind: BlockKind
    name: Name
    shape: tuple[Node, ...] = ()
    ends: tuple[Selection, ...] = ()
    lines: list["Item"] = field(default_factory=list)


Named = Definition | Initial | Equation | Function
Item = Named | Addition | Reaction | Handler | Clause | Use | Record | Import | Block


def expressions_of(line: Item) -> list[Node]:
    """What a line reads. For a block, that is its first line."""
    match line:
        case Equation() | Clause():
            return line.expressions
        case Handler():
            read = [step.condition if isinstance(step, Branch) else step.value for step in nested(line.steps)]
            return [*read, *filter(None, [line.time])]
        case Reaction():
            return [*line.species, *line.rates]
        case Use():
            return [*(argument.value for argument in line.overrides), *filter(None, [line.where])]
        case Record():
            return list(filter(None, (line.every, line.at, *(t.index or t.formula for t in line.targets))))
        case Block():
            return [*line.shape, *filter(None, (end.index for end in line.ends))]
        case Import():
            return []
    return [line.value]


@dataclass(frozen=True)
class File:
    source: Source
    lines: list[Item]
