"""Finds the values of a projection that all synapses of one source have in common, or all of one target.

A trace that only `on pre` changes is such a value, and so is a gate that follows `pre.v`. Its source or target is its
owner. The runtime keeps it once for each owner while the synapses really agree, and else once for each synapse.
"""

from collections.abc import Iterator

from neurodsl.ir.builtins import Builtin, Index, Side, Time
from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import Expr
from neurodsl.ir.graph import walk
from neurodsl.ir.linearity import coupled_groups
from neurodsl.ir.model import CheckedModel, Handler, Projection
from neurodsl.ir.variables import Kind, Lookup, Reference, Variable, variables_in
from neurodsl.lowering.statements import execute


def find_owners(model: CheckedModel, projection: Projection) -> dict[Variable, Side]:
    owners: dict[Variable, Side] = {}
    for side in _possible_owners(projection):
        candidates = {v for v in projection.variables if v.kind.persists and v.changes and v not in owners}
        search = _Search(model, projection, side)
        while (kept := {variable for variable in candidates if search.is_shared(variable, candidates)}) != candidates:
            candidates = kept
        owners |= {variable: side for variable in projection.variables if variable in candidates}
    return owners


def _possible_owners(projection: Projection) -> Iterator[Side]:
    if not projection.source_site:
        yield Side.PRE
    if not projection.post.morphology:
        yield Side.POST


class _Search:
    def __init__(self, model: CheckedModel, projection: Projection, side: Side) -> None:
        self._projection, self._side = projection, side
        self._changes = {handler: execute(handler.statements, {}) for handler in projection.handlers}
        # One synapse would see what an earlier one has just written there.
        self._written = {
            s.target.variable for p in model.projections for s in p.statements if s.target.side is Side.POST
        }
        self._groups = {state: group for group in coupled_groups(projection.event_driven) for state in group}

    def is_shared(self, variable: Variable, others: set[Variable]) -> bool:
        """If the `others` are. Coupled event-driven states must be advanced together."""
        changes = {h: values[variable.at()] for h, values in self._changes.items() if variable.at() in values}
        sources = [variable.value, *filter(None, [variable.derivative]), *changes.values()]
        return (
            all(map(self._reaches_all_at_once, changes))
            and all(self._is_alike(node, others) for node in walk(*sources))
            and self._written.isdisjoint(variables_in(*changes.values()) if self._side is Side.POST else ())
            and others.issuperset(self._groups.get(variable, ()))
        )

    def _reaches_all_at_once(self, handler: Handler) -> bool:
        """The runtime sees to the projection's own delays, which may come from a file."""
        has_one_delay = handler.delay is None or handler.delay.kind is Kind.PARAMETER
        return handler.event is None or (handler.side is self._side and has_one_delay)

    def _is_alike(self, node: Expr, shared: set[Variable]) -> bool:
        match node:
            case Reference(variable, side):
                return variable.kind is Kind.PARAMETER or not variable.block or side is self._side or variable in shared
            case Index(side):
                return side is self._side
        return isinstance(node, Time) or not isinstance(node, Builtin | Draw | Lookup)
