"""Lists the named values of a derivation, each once and after those that it uses."""

import collections
from collections.abc import Iterable

from neurodsl.ir.expressions import Expr, Named, unnamed
from neurodsl.ir.graph import walk
from neurodsl.ir.substeps import Repeat
from neurodsl.ir.updates import Propagator, PropagatorEntry
from neurodsl.ir.variables import Reference
from neurodsl.support.source import Span
from neurodsl.teaching.document import Equation
from neurodsl.teaching.notation import Math, joined, symbol, write

_LARGEST_UNNAMED = 60  # operations; a larger part that is used twice gets a name


class Derivation:
    """A method repeats a name such as α_m in each stage, so later ones are numbered."""

    def __init__(self) -> None:
        self.names: dict[Expr, str] = {}
        self._counts: dict[str, int] = {}

    def symbol(self, node: Expr) -> Math | None:
        return symbol(self.names[node], span_of(node)) if node in self.names else None

    def name(self, roots: Iterable[Expr]) -> list[Expr]:
        """Names what has no name yet, and returns it."""
        new = []
        nodes = [node for node in walk(*roots, stop=self.names.__contains__) if node not in self.names]
        uses = collections.Counter(arg for node in nodes for arg in node.operands)
        sizes: dict[Expr, int] = {}
        for node in nodes:
            sizes[node] = 1 + sum(1 if arg in self.names else sizes[arg] for arg in node.operands)
            if isinstance(node, Named) or (
                uses[node] > 1 and sizes[node] > _LARGEST_UNNAMED and not isinstance(node, Propagator | Repeat)
            ):
                name = node.name if isinstance(node, Named) else "part"
                self._counts[name] = self._counts.get(name, 0) + 1
                self.names[node] = name if self._counts[name] == 1 else f"{name}_{self._counts[name]}"
                new.append(node)
        return new

    def right_side(self, node: Expr) -> Math:
        """In `I = 0` with `I += …`, the parameter is only the first term of I."""

        def stand_in(part: Expr) -> Math | None:
            match node, part:
                case Named(name), Reference(variable) if variable.name == name and not variable.changes:
                    return symbol(f"{name}_first_term", span_of(node))
            return None if part is node else self.symbol(part)

        return write(node, stand_in)

    def define(self, roots: Iterable[Expr]) -> list[Equation]:
        """The propagator's entries have names and no formula."""
        return [
            Equation(joined("=", symbol(self.names[node], span_of(node)), self.right_side(node)), span_of(node))
            for node in self.name(roots)
            if not isinstance(unnamed(node), PropagatorEntry)
        ]

    def state(self, left: Math, value: Expr, span: Span | None, sign: str = "=") -> list[Equation]:
        return [*self.define([value]), Equation(joined(sign, left, write(value, self.symbol)), span)]


def span_of(node: Expr) -> Span | None:
    return node.note if isinstance(node, Named) and isinstance(node.note, Span) else None
