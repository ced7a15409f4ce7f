"""Ways through an expression's graph. None of them recurses, so depth is no danger, and each visits a node once."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from typing import TypeVar

from neurodsl.ir.expressions import Expr

T = TypeVar("T")
N = TypeVar("N", bound=Expr)


def walk(*roots: Expr, stop: Callable[[Expr], bool] | None = None) -> Iterator[Expr]:
    """Each node, after its operands. A node for which `stop` holds counts as a leaf."""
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
                pending += [(operand, False) for operand in reversed(node.operands)]


def find(kind: type[N], *roots: Expr) -> list[N]:
    return [node for node in walk(*roots) if isinstance(node, kind)]


def fold(roots: Iterable[Expr], combine: Callable[[Expr, list[T]], T]) -> dict[Expr, T]:
    """A value for every node, made from the values of its operands."""
    values: dict[Expr, T] = {}
    for node in walk(*roots):
        values[node] = combine(node, [values[operand] for operand in node.operands])
    return values


def rewrite_all(roots: list[Expr], change: Callable[[Expr], Expr], kept: Container[Expr] = ()) -> list[Expr]:
    """Applies `change` to every node, from the leaves up. The parts in `kept` stay as they are."""
    results: dict[Expr, Expr] = {}
    for node in walk(*roots, stop=kept.__contains__):
        results[node] = node if node in kept else change(node.with_operands([results[part] for part in node.operands]))
    return [results[root] for root in roots]


def rewrite(root: Expr, change: Callable[[Expr], Expr]) -> Expr:
    return rewrite_all([root], change)[0]


def substitute_all(roots: list[Expr], replacements: Mapping[N, Expr]) -> list[Expr]:
    """Replaces nodes all at once: a replacement is not looked into."""
    results: dict[Expr, Expr] = dict(replacements.items())
    for node in walk(*roots, stop=replacements.__contains__):
        if node not in results:
            results[node] = node.with_operands([results[operand] for operand in node.operands])
    return [results[root] for root in roots]


def substitute(root: Expr, replacements: Mapping[N, Expr]) -> Expr:
    return substitute_all([root], replacements)[0]


def containing(roots: Iterable[Expr], wanted: Callable[[Expr], bool]) -> set[Expr]:
    """The nodes that are wanted or have a wanted node below them."""
    found: set[Expr] = set()
    for node in walk(*roots):
        if wanted(node) or not found.isdisjoint(node.operands):
            found.add(node)
    return found
