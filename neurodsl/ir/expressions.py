"""Checked expressions: an immutable graph in which equal subexpressions are one object.

The graph keeps the order of operations as typed, so a result does not depend on how a name is spelled or on
what an algebra system prefers. Numbers are in internal units.
"""

import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar

from neurodsl.support.diagnostics import Span

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONDITIONS = (*COMPARISONS, "and", "or", "not")
# A draw's `data` is its site: the number that tells its random stream from the others of its block.
DRAWS = ("uniform", "normal", "bounded_normal", "poisson", "noise")

T = TypeVar("T")


class Label(NamedTuple):
    """The name under which a value appears in generated code, and the line or remark shown above it."""

    name: str
    note: Span | str | None = None


class Expr:
    """`op` applied to `args`. Leaves are "number", "variable" and "builtin"; "named" wraps one value."""

    __slots__ = ("__weakref__", "args", "data", "depth", "op", "size")
    _existing: ClassVar["weakref.WeakValueDictionary[Hashable, Expr]"] = weakref.WeakValueDictionary()
    op: str
    args: tuple["Expr", ...]
    data: Any
    size: int  # of the tree that the graph stands for
    depth: int

    def __new__(cls, op: str, *args: "Expr", data: Any = None) -> "Expr":
        # A variable refers to expressions that read it, so a key that held either would keep both alive for ever.
        identity = (id(data[0]), data[1]) if op == "variable" else id(data) if op in ("input", "table_entry") else data
        key = (op, *map(id, args), data.hex() if isinstance(data, float) else identity)
        node = cls._existing.get(key)
        if node is None:
            node = super().__new__(cls)
            node.op, node.args, node.data = op, args, data
            node.size = 1 + sum(arg.size for arg in args)
            node.depth = 1 + max((arg.depth for arg in args), default=0)
            node = cls._existing.setdefault(key, node)
        return node

    def __repr__(self) -> str:
        return f"{self.op}({', '.join(map(repr, self.args or (self.data,)))})"

    def with_args(self, args: Iterable["Expr"]) -> "Expr":
        return Expr(self.op, *args, data=self.data)

    # The operators drop only what changes no bit of a finite result.
    def __add__(self, other: "Expr") -> "Expr":
        if self is ZERO or other is ZERO:
            return other if self is ZERO else self
        return Expr("-", self, other.args[0]) if other.op == "neg" else Expr("+", self, other)

    def __sub__(self, other: "Expr") -> "Expr":
        return self if other is ZERO else Expr("-", self, other)

    def __mul__(self, other: "Expr") -> "Expr":
        return other if self is ONE else self if other is ONE else Expr("*", self, other)

    def __truediv__(self, other: "Expr") -> "Expr":
        return self if other is ONE else Expr("/", self, other)

    def __neg__(self) -> "Expr":
        if self.op == "number":
            return self if self is ZERO else number(-self.data)
        return self.args[0] if self.op == "neg" else Expr("neg", self)


def number(value: float) -> Expr:
    return Expr("number", data=float(value))


def builtin(name: str, side: str = "") -> Expr:
    """`t`, `i` or `refractory`. In a projection, `side` is "pre" or "post"."""
    return Expr("builtin", data=(name, side))


def named(name: str, value: Expr, note: Span | str | None = None) -> Expr:
    return Expr("named", value, data=Label(name, note))


def unnamed(expr: Expr) -> Expr:
    while expr.op == "named":
        expr = expr.args[0]
    return expr


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


ZERO, ONE = number(0), number(1)
TIME, NEXT_TIME = builtin("t"), builtin("t_next")  # at the start and at the end of a step
ELAPSED = builtin("elapsed")  # since a synapse's last event


def walk(*roots: Expr, stop: Callable[[Expr], bool] | None = None) -> Iterator[Expr]:
    """Each node once, after its arguments. A node for which `stop` holds counts as a leaf."""
    seen: set[Expr] = set()
    pending = [(root, False) for root in reversed(roots)]
    while pending:
        node, expanded = pending.pop()
        if expanded:
            yield node
        elif node not in seen:
            seen.add(node)
            pending.append((node, True))
            if stop is None or not stop(node):
                pending.extend((arg, False) for arg in reversed(node.args))


def fold(roots: Iterable[Expr], combine: Callable[[Expr, list[T]], T]) -> dict[Expr, T]:
    """A value for every node, made from the values of its arguments."""
    values: dict[Expr, T] = {}
    for node in walk(*roots):
        values[node] = combine(node, [values[arg] for arg in node.args])
    return values


def rewrite(root: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """Applies `change` to every node, from the leaves up."""
    results: dict[Expr, Expr] = fold([root], lambda node, args: change(node.with_args(args) if args else node))
    return results[root]


def substitute(root: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    results: dict[Expr, Expr] = {}
    for node in walk(root, stop=replacements.__contains__):
        if node in replacements:
            results[node] = replacements[node]
        else:
            results[node] = node.with_args(results[arg] for arg in node.args)
    return results[root]


def containing(roots: Iterable[Expr], wanted: Callable[[Expr], bool]) -> set[Expr]:
    """The nodes that are wanted or have a wanted node below them."""
    found: set[Expr] = set()
    for node in walk(*roots):
        if wanted(node) or not found.isdisjoint(node.args):
            found.add(node)
    return found
