"""A model that has passed its checks, with all that the front end knows about it."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

from neurodsl.frontend import syntax
from neurodsl.frontend.definitions import Definitions
from neurodsl.frontend.imports import Catalogue
from neurodsl.frontend.scopes import Namespace, Scope
from neurodsl.frontend.terms import Term
from neurodsl.frontend.translation import translate
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import Expr, number
from neurodsl.ir.graph import find, substitute
from neurodsl.ir.model import CheckedModel
from neurodsl.ir.variables import Kind, Reference, Variable, is_constant, variables_in
from neurodsl.support.source import Span
from neurodsl.support.units import Dimension


@dataclass(frozen=True)
class Subject:
    model: CheckedModel
    file: syntax.File
    top: Namespace
    blocks: dict[str, Namespace]
    known: Definitions
    catalogue: Catalogue
    used_models: set[syntax.Block]

    @functools.cached_property
    def namespaces(self) -> list[Namespace]:
        return list(dict.fromkeys([self.top, *self.blocks.values()]))

    @functools.cached_property
    def _fixed(self) -> dict[Variable, float]:
        """The parameters, and the stored values that are one number for all neurons and at all times."""
        values = dict(self.model.values)
        for variable in self.known.order:
            is_stored = variable.kind is Kind.STORED and not variable.changes and not variable.is_geometry
            is_given = variable.data or self.blocks.get(variable.block, self.top).is_projection
            if is_stored and not is_given and is_constant(variable.value):
                values[variable] = evaluate(variable.value, values)
        return values

    @property
    def dt(self) -> float:
        return self.model.values[self.model.dt]

    def is_own(self, span: Span) -> bool:
        """Whether the user's file has this text. A default setting has a place there, but no text."""
        return span.source is self.file.source and span.end > span.start

    def value_of(self, term: Term) -> Expr:
        return translate(term, self.model.dt)

    def constant(self, expr: Expr) -> float | None:
        known = {r: number(self._fixed[r.variable]) for r in find(Reference, expr) if r.variable in self._fixed}
        return evaluate(filled, {}) if is_constant(filled := substitute(expr, known)) else None

    def blame(self, span: Span, scope: Scope, *values: Expr) -> Span:
        """`span` if it is the user's. Otherwise the user's line that gives one of the values, or the `use`."""
        if self.is_own(span):
            return span
        for variable in _nearest_first(*values):
            line = variable.equation or variable.initial
            if line and self.is_own(line) and variable is not self.model.dt and variable.kind is not Kind.STATE:
                return line
        return self.use_of(scope) or span

    def use_of(self, scope: Scope) -> Span | None:
        """The user's line that brought in a used model's lines."""
        while scope.parent and not (scope.use and self.is_own(scope.use.span)):
            scope = scope.parent
        return scope.use.span if scope.use else None


def _nearest_first(*values: Expr) -> Iterator[Variable]:
    found = variables_in(*values)
    seen = set(found)
    for variable in found:
        yield variable
        further = [other for other in variables_in(variable.value) if other not in seen]
        seen.update(further)
        found += further


def amount(value: float, dimension: Dimension) -> str:
    return f"{value * dimension.plain_factor:g} {dimension.symbol}".strip()
