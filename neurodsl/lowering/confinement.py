"""Puts the lines of a model that is used with `where` under a test, so that they cost nothing where it is absent.

Such a model's results stand only in choices, `value if present else other`. A line is confined if all that reads it is
the chosen side of one of those, or is confined itself. A line that several such models read runs where any of them is.
"""

import collections
from collections.abc import Collection, Mapping

from neurodsl.ir.conditions import any_of
from neurodsl.ir.expressions import Expr, If, Named, unnamed
from neurodsl.ir.graph import find, walk
from neurodsl.ir.kernels import Carry, Declare, Let, Line, Load, Local, LocalKind, Store, Where, flattened
from neurodsl.ir.model import CheckedModel
from neurodsl.ir.variables import Reference

_Presence = frozenset[Expr]  # a line runs where one of these holds
_EVERYWHERE = _Presence()


def equal_presences(model: CheckedModel) -> dict[Reference, Reference]:
    """For each presence, the first with the same condition."""
    first: dict[tuple[str, Expr], Reference] = {}
    return {
        variable.at(): first.setdefault((variable.block, unnamed(variable.value)), variable.at())
        for variable in model.variables
        if variable.is_presence
    }


def only_where_present(values: Mapping[Reference, Expr], presences: Mapping[Reference, Expr]) -> dict[Reference, Expr]:
    """The states that have a presence keep their values elsewhere, also as the other new values read them."""
    targets = {values[x]: x for x in presences if isinstance(values[x], Named) and not x.variable.kind.is_prepared}
    done: dict[Expr, Expr] = {}
    for node in walk(*values.values()):
        done[node] = node.with_operands(done[operand] for operand in node.operands)
        if node in targets:
            done[node] = If(presences[targets[node]], done[node], targets[node])
    return {
        x: If(presences[x], done[value], x) if x in presences and targets.get(value) is not x else done[value]
        for x, value in values.items()
    }


def confined(lines: list[Line], outputs: list[Expr], presences: Collection[Expr]) -> tuple[Line, ...]:
    """`presences` are the locals that are the conditions of those choices."""
    if not presences:
        return tuple(lines)
    grouped = _grouped(lines, _presence_of_each(lines, outputs, presences))
    result: list[Line] = []
    read_later = set(find(Local, *outputs))
    for presence, body in reversed(grouped):
        escaping = [line.local for line in body if isinstance(line, Let) and line.local in read_later]
        read_later.update(*map(_reads, body))
        inside = (Carry(x.local, x.value, x.note) if isinstance(x, Let) and x.local in escaping else x for x in body)
        condition = any_of(each for each in presences if each in presence)
        result[:0] = [*map(Declare, escaping), Where(condition, tuple(inside))] if presence else body
    return tuple(result)


def _reads(line: Line) -> list[Local]:
    return find(Local, *(inner.value for inner in flattened([line])))


def _defines(line: Line) -> list[Local]:
    return [inner.local for inner in flattened([line]) if isinstance(inner, Let | Carry)]


def _presence_of_each(lines: list[Line], outputs: list[Expr], presences: Collection[Expr]) -> list[_Presence]:
    needs: dict[Expr, set[_Presence]] = collections.defaultdict(set, {each: {_EVERYWHERE} for each in presences})
    values = {line.local: line.value for line in lines if isinstance(line, Let)}

    def is_choice(node: Expr) -> bool:
        return isinstance(node, If) and node.condition in presences

    def note(value: Expr, presence: _Presence) -> None:
        for node in walk(value, stop=is_choice):
            if isinstance(node, If) and is_choice(node):
                note(node.chosen, presence if len(presence) == 1 else _Presence([node.condition]))
                note(node.otherwise, presence)
            elif isinstance(node, Local):
                needs[node].add(presence)

    def presence_of(line: Line) -> _Presence:
        if isinstance(line, Store):  # where the model is absent, it stores what was loaded
            value = values.get(line.value, line.value) if isinstance(line.value, Local) else line.value
            keeps = (
                isinstance(value, If)
                and isinstance(value.otherwise, Local)
                and values.get(value.otherwise) is line.target
            )
            return _Presence(value.operands[:1]) if keeps and is_choice(value) else _EVERYWHERE
        wanted = set[_Presence]().union(*(needs[local] for local in _defines(line)))
        is_matrix = isinstance(line, Let) and line.local.kind is LocalKind.MATRIX
        return _EVERYWHERE if _EVERYWHERE in wanted or is_matrix else _EVERYWHERE.union(*wanted)

    for output in outputs:
        note(output, _EVERYWHERE)
    found = []
    for line in reversed(lines):
        found.append(presence_of(line))
        for inner in flattened([line]):
            note(inner.value, found[-1])
    return found[::-1]


def _grouped(lines: list[Line], presences: list[_Presence]) -> list[tuple[_Presence, list[Line]]]:
    """As few groups as may be: each takes all lines of its presence that wait for no other. A line waits for the
    values that it reads, and a store for those who read its array."""
    makers: dict[Expr, int] = {}
    readers: dict[Expr, set[int]] = collections.defaultdict(set)
    waits_for: dict[int, set[int]] = {}
    for position, line in enumerate(lines):
        waits_for[position] = {makers[local] for local in _reads(line) if local in makers}
        waits_for[position] |= readers[line.target] if isinstance(line, Store) else set()
        makers |= dict.fromkeys(_defines(line), position)
        for load in find(Load, *(inner.value for inner in flattened([line]))):
            readers[load].add(position)

    groups: list[tuple[_Presence, list[Line]]] = []
    while waits_for:
        presence, body = presences[min(waits_for)], []
        for position, others in list(waits_for.items()):
            if presences[position] == presence and not any(other in waits_for for other in others):
                body.append(lines[position])
                del waits_for[position]
        groups.append((presence, body))
    return groups
