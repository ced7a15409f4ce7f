"""Numbers to try expressions on, where their form alone does not say enough."""

import math
from collections.abc import Iterable, Mapping

from neurodsl.ir.evaluation import apply, evaluate, values_of
from neurodsl.ir.expressions import Expr, Number
from neurodsl.ir.variables import Kind, Reference, Variable, variables_in

_GOLDEN = (math.sqrt(5) - 1) / 2


class Probe:
    """A parameter has the value of its definition. Any other leaf has a number of its own between 1/2 and 3/2."""

    def __init__(self) -> None:
        self._leaves: dict[Expr, float] = {}
        self._parameters: dict[Variable, float] = {}

    def _parameter(self, wanted: Variable) -> float:
        pending = [wanted]
        while pending:
            missing = [other for other in variables_in(pending[-1].value) if other not in self._parameters]
            if not missing:
                parameter = pending.pop()
                self._parameters[parameter] = evaluate(parameter.value, self._parameters)
            pending += missing[:1]
        return self._parameters[wanted]

    def _compute(self, node: Expr, operands: list[float]) -> float:
        if operands or isinstance(node, Number):
            return apply(node, operands)
        if node not in self._leaves:
            is_parameter = isinstance(node, Reference) and node.variable.kind is Kind.PARAMETER
            value = self._parameter(node.variable) if isinstance(node, Reference) and is_parameter else math.nan
            self._leaves[node] = value if math.isfinite(value) else 0.5 + (len(self._leaves) + 1) * _GOLDEN % 1
        return self._leaves[node]

    def values(self, roots: Iterable[Expr], given: Mapping[Expr, float] | None = None) -> dict[Expr, float]:
        """Of every node."""
        return values_of(roots, self._compute, given)
