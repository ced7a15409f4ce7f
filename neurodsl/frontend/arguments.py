"""Matches a call's arguments with the parameters of what it calls."""

from neurodsl.errors import suggestion
from neurodsl.frontend import syntax
from neurodsl.support import units
from neurodsl.support.diagnostics import Mistake


def bind_arguments(
    call: syntax.Name | syntax.Call, parameters: tuple[str, ...], required: int
) -> dict[str, syntax.Node]:
    """The arguments by parameter name. A bare name, as in `connect: all`, has none."""
    given: dict[str, syntax.Node] = {}
    signature = f"the form is {call.text}({', '.join(parameters[:12])})"
    for position, argument in enumerate(call.children):
        if isinstance(argument, syntax.NamedArgument):
            name, value = argument.text, argument.value
            if name not in parameters:
                hint = suggestion(name, parameters) or signature
                raise Mistake(argument.span, f"{call.text} has no argument called {name}", hint)
        elif position < len(parameters):
            name, value = parameters[position], argument
        else:
            raise Mistake(argument.span, wrong_count(call.text, len(parameters), len(call.children)), signature)
        if given.setdefault(name, value) is not value:
            raise Mistake(argument.span, f"{name} is given twice")
    for name in parameters[:required]:
        if name not in given:
            raise Mistake(call.span, f"{call.text} needs its argument {name}", signature)
    return given


def wrong_count(name: str, wanted: int, given: int) -> str:
    return f"{name} takes {wanted} argument{'s' * (wanted != 1)}, not {given}"


def unit_argument(node: syntax.Node | None) -> units.Unit | None:
    """The `unit = pA` of a call that reads numbers."""
    unit = units.parse_unit(node.span.text.strip("\"'")) if node else None
    if node and unit is None:
        raise Mistake(node.span, f"{node.span.short} is not a unit", suggestion(node.span.text, units.STANDALONE_UNITS))
    return unit
