"""Which draws make the network, and which are made anew for each trial of `reset(seed=…)`."""

from neurodsl.ir.draws import Draw
from neurodsl.ir.expressions import Expr
from neurodsl.ir.graph import find
from neurodsl.ir.model import CheckedModel, Population, Projection
from neurodsl.ir.variables import Kind, closure

Stream = tuple[str, int]  # a block, and a place in it that draws


def _streams_behind(block: str, roots: list[Expr]) -> set[Stream]:
    """Also those in the definitions and the initial values of what the roots read."""
    places = [(block, roots), *((variable.block, [variable.value]) for variable in closure(roots))]
    return {(owner, draw.stream) for owner, values in places for draw in find(Draw, *values)}


def _shaping(block: Population | Projection) -> list[Expr]:
    found: list[Expr] = [variable.at() for variable in block.variables if variable.kind is Kind.STORED]
    if isinstance(block, Projection):
        found += filter(None, (block.rule.amount, block.rule.where, *block.rule.reach))
        found += [formula.value for formula in (block.delay, block.site, block.source_site) if formula]
    return found


class Trials:
    def __init__(self, model: CheckedModel) -> None:
        self._kept = set[Stream]().union(*(_streams_behind(block.name, _shaping(block)) for block in model.blocks))

    def streams(self, block: Population | Projection) -> list[int]:
        return [stream for stream in range(block.streams) if (block.name, stream) not in self._kept]

    def change_initial_values(self, projection: Projection) -> bool:
        states: list[Expr] = [variable.at() for variable in projection.variables if variable.kind is Kind.STATE]
        return not self._kept.issuperset(_streams_behind(projection.name, states))
