"""Expressions: an immutable graph in which equal subexpressions are one object, so `is` compares them.

The graph keeps the order of operations as typed. A result therefore depends neither on how a name is spelled nor
on what an algebra system prefers. Numbers are in internal units.

This file has the arithmetic. The other nodes stand beside what they refer to: in builtins.py, draws.py,
variables.py, updates.py and kernels.py.
"""

import enum
import inspect
import itertools
import weakref
from collections.abc import Hashable, Iterable
from typing import Any, ClassVar, Self, dataclass_transform, get_origin

from neurodsl.ir.functions import Function
from neurodsl.support.source import Span

Note = Span | str | None  # the model's line, or a remark, that generated code shows above a value


def _identity(field: object) -> Hashable:
    """A variable refers to expressions that read it, so a key that held either would keep both alive for ever."""
    if isinstance(field, float):
        return field.hex()  # tells -0.0 from 0.0
    if isinstance(field, tuple):
        return tuple(map(id, field))
    return field if isinstance(field, str | int | Span) else id(field)


@dataclass_transform(eq_default=False, frozen_default=True)
class Expr:
    """A subclass declares its fields as a dataclass does, and takes them by position.

    The fields that hold an expression, or a tuple of them, are its `operands`.
    """

    __match_args__: ClassVar[tuple[str, ...]] = ()
    _existing: ClassVar["weakref.WeakValueDictionary[Hashable, Any]"] = weakref.WeakValueDictionary()
    operands: tuple["Expr", ...]
    size: int  # of the tree that the graph stands for
    depth: int

    def __init_subclass__(cls) -> None:
        origins: dict[str, object] = {name: get_origin(kind) for name, kind in inspect.get_annotations(cls).items()}
        own = [name for name, origin in origins.items() if origin is not ClassVar]
        cls.__match_args__ = (*cls.__match_args__, *own)  # type: ignore[misc]

    def __new__(cls, *fields: Any) -> Self:
        key = (cls, *map(_identity, fields))
        node: Self | None = cls._existing.get(key)
        if node is not None:
            return node
        node, operands = super().__new__(cls), []
        for name, field in zip(cls.__match_args__, fields, strict=True):
            setattr(node, name, field)
            if isinstance(field, Expr):
                operands.append(field)
            elif isinstance(field, tuple):
                operands += field
        node.operands = tuple(operands)
        node.size = 1 + sum([operand.size for operand in operands])
        node.depth = 1 + max([operand.depth for operand in operands], default=0)
        first: Self = cls._existing.setdefault(key, node)  # another thread may have been quicker
        return first

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(repr(getattr(self, name)) for name in self.__match_args__)})"

    def with_operands(self, operands: Iterable["Expr"]) -> Self:
        new = tuple(operands)
        if new == self.operands:
            return self
        remaining, fields = iter(new), [getattr(self, name) for name in self.__match_args__]
        for position, field in enumerate(fields):
            if isinstance(field, Expr):
                fields[position] = next(remaining)
            elif isinstance(field, tuple):
                fields[position] = tuple(itertools.islice(remaining, len(field)))
        return type(self)(*fields)

    # The operators drop only what changes no bit of a finite result.
    def __add__(self, other: "Expr") -> "Expr":
        if self is ZERO or other is ZERO:
            return other if self is ZERO else self
        return Subtract(self, other.value) if isinstance(other, Negate) else Add(self, other)

    def __sub__(self, other: "Expr") -> "Expr":
        return self if other is ZERO else Subtract(self, other)

    def __mul__(self, other: "Expr") -> "Expr":
        return other if self is ONE else self if other is ONE else Multiply(self, other)

    def __truediv__(self, other: "Expr") -> "Expr":
        return self if other is ONE else Divide(self, other)

    def __neg__(self) -> "Expr":
        if isinstance(self, Number):
            return self if self is ZERO else Number(-self.value)
        return self.value if isinstance(self, Negate) else Negate(self)


class Number(Expr):
    value: float


class Named(Expr):
    """A value with the name under which generated code and explanations show it."""

    name: str
    value: Expr
    note: Note


class Negate(Expr):
    value: Expr


class Arithmetic(Expr):
    sign: ClassVar[str]
    left: Expr
    right: Expr


class Add(Arithmetic):
    sign: ClassVar[str] = "+"


class Subtract(Arithmetic):
    sign: ClassVar[str] = "-"


class Multiply(Arithmetic):
    sign: ClassVar[str] = "*"


class Divide(Arithmetic):
    sign: ClassVar[str] = "/"


class Call(Expr):
    function: Function
    arguments: tuple[Expr, ...]


class Condition(Expr):
    """As a number, it is 0 or 1."""


class Relation(enum.StrEnum):
    LESS = "<"
    AT_MOST = "<="
    GREATER = ">"
    AT_LEAST = ">="
    EQUAL = "=="
    UNEQUAL = "!="


class Compare(Condition):
    relation: Relation
    left: Expr
    right: Expr


class And(Condition):
    left: Expr
    right: Expr


class Or(Condition):
    left: Expr
    right: Expr


class Not(Condition):
    condition: Expr


class If(Expr):
    condition: Expr
    chosen: Expr
    otherwise: Expr


def number(value: float) -> Expr:
    return Number(float(value))


def named(name: str, value: Expr, note: Note = None) -> Expr:
    return Named(name, value, note)


def unnamed(expr: Expr) -> Expr:
    while isinstance(expr, Named):
        expr = expr.value
    return expr


def call(function: Function, *arguments: Expr) -> Expr:
    return Call(function, arguments)


def calls(expr: Expr, *functions: Function) -> bool:
    return isinstance(expr, Call) and expr.function in functions


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


ZERO, ONE = number(0), number(1)
