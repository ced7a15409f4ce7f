"""`delayed(x, d)`, and the delay of a projection's sums.

What is delayed gets an array in its population, and the runtime keeps that array's recent past in a delay line.
"""

import math

from neurodsl.frontend.implied import Implied, forbid_draws, name_of
from neurodsl.frontend.scopes import Namespace
from neurodsl.ir import functions
from neurodsl.ir.builtins import Builtin, Index, Side, Time
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import ZERO, Expr, call
from neurodsl.ir.faults import is_checked
from neurodsl.ir.graph import containing, find, fold, rewrite_all, substitute, walk
from neurodsl.ir.variables import Delayed, Kind, Reference, Variable, is_constant, on_side, side_of
from neurodsl.support.diagnostics import Mistake
from neurodsl.support.source import Span


class Late(Expr):
    """Marks a `pre.` value in a sum that has a delay."""

    value: Expr


class Delays:
    def __init__(self, implied: Implied) -> None:
        self._implied = implied
        self._made: dict[tuple[str, Kind, Expr], Variable] = {}

    def _variable(self, namespace: Namespace, name: str, kind: Kind, span: Span, value: Expr) -> Variable:
        if (key := (namespace.name, kind, value)) not in self._made:
            self._made[key] = self._implied.add(namespace, name, kind, span, value)
        return self._made[key]

    def in_steps(self, delay: Expr, span: Span, namespace: Namespace) -> Variable:
        """A parameter, or a stored value if it differs by neuron or synapse."""
        implied = self._implied
        if is_constant(delay) and not 0 <= evaluate(delay, implied.values) < math.inf:
            raise Mistake(
                span, "a delay cannot be negative" if evaluate(delay, implied.values) < 0 else "a delay must be finite"
            )
        implied.require_fixed(delay, span, "a delay")
        kind = Kind.PARAMETER if is_constant(delay) else Kind.STORED
        return self._variable(namespace, "delay_in_steps", kind, span, call(functions.IN_STEPS, delay, implied.dt.at()))

    def _recalled(self, value: Expr, population: Namespace, side: Side, steps: Variable, span: Span) -> Expr:
        value = on_side(value, Side.OWN)
        return Delayed(self._variable(population, f"present_{name_of(value)}", Kind.PER_STEP, span, value), side, steps)

    def in_population(self, value: Expr, steps: Variable, span: Span, population: Namespace) -> Expr:
        forbid_draws(value, span, "delayed()")
        recalled = self._recalled(value, population, Side.OWN, steps, span)
        return self._variable(population, f"delayed_{name_of(value)}", Kind.PER_STEP, span, recalled).at()

    def in_projection(self, value: Expr, steps: Variable, span: Span, projection: Namespace) -> Expr:
        """Each largest part that reads only one of the two neurons is delayed there."""
        forbid_draws(value, span, "delayed()")
        sides = fold([value], lambda node, below: frozenset().union(_sides_of(node), *below))
        for node in walk(value):
            if isinstance(node, Delayed):
                raise Mistake(span, "this value is delayed twice", "give the sum of the two delays once")
            if isinstance(node, Reference) and sides[node] == {Side.OWN}:
                self._implied.require_fixed(node, span, "a synapse's own value in delayed()")

        def is_of_one_neuron(node: Expr) -> bool:
            return sides[node] <= {Side.PRE} or sides[node] <= {Side.POST}

        def recalled(part: Expr) -> Expr:
            side = Side.PRE if Side.PRE in sides[part] else Side.POST
            return self._recalled(part, projection.ends[side], side, steps, span)

        parts = filter(is_of_one_neuron, walk(value, stop=is_of_one_neuron))
        return substitute(value, {part: recalled(part) for part in parts if _may_change(part)})

    def in_sum(self, term: Expr, steps: Variable, span: Span, projection: Namespace) -> Expr:
        """Each largest part that is made of `Late` values and constants is delayed. A table is looked up afterwards,
        since an index counts only where a synapse needs it."""
        if any(node.side is Side.PRE for node in find(Delayed, term)):
            raise Mistake(span, "this sum is delayed twice: by delayed() and by the projection's delay", "keep one")
        late, present = containing([term], lambda node: isinstance(node, Late)), set[Expr]()
        for node in walk(term, stop=lambda node: isinstance(node, Late) or node not in late):
            if node in late:
                is_present = is_checked(node) or not present.isdisjoint(node.operands)
            else:
                is_present = not is_constant(node)
            if is_present and not isinstance(node, Late):
                present.add(node)
        parts = [node for node in walk(term, stop=lambda node: node not in present) if node in late - present]
        values = rewrite_all(parts, lambda node: node.value if isinstance(node, Late) else node)
        source = projection.ends[Side.PRE]
        recalled = [self._recalled(v, source, Side.PRE, steps, span) if _may_change(v) else v for v in values]
        return substitute(term, dict(zip(parts, recalled, strict=True)))


def _sides_of(node: Expr) -> set[Side]:
    """Whose value a leaf is. A parameter, the time and a reduction are no one's."""
    is_shared = isinstance(node, Reference) and (node.variable.kind is Kind.PARAMETER or not node.variable.block)
    return (
        {side_of(node)}
        if isinstance(node, Reference | Builtin) and not is_shared and not isinstance(node, Time)
        else set()
    )


def _may_change(value: Expr) -> bool:
    """A stored value may, by a statement that is yet to be read, or between runs."""
    return not is_constant(substitute(value, dict.fromkeys(find(Index, value), ZERO)))
