"""Runs statements symbolically: afterwards each target has one expression in the values from before."""

from collections.abc import Collection, Mapping

from neurodsl.ir.expressions import NEXT_TIME, TIME, Expr, builtin, named, substitute
from neurodsl.ir.model import Assignment, Variable
from neurodsl.methods.exact import unless_held

# From `on step` onward, `t` and `refractory` are those of the step's end.
_STEP_END = {TIME: NEXT_TIME} | {
    builtin("refractory", side): builtin("refractory_next", side) for side in ("", "pre", "post")
}


def at_step_end(expr: Expr) -> Expr:
    return substitute(expr, _STEP_END)


def execute(
    statements: list[Assignment], before: Mapping[Expr, Expr], held: Collection[Variable] = ()
) -> dict[Expr, Expr]:
    """`before` with the statements' results. Their values must have been through `at_step_end`."""
    values = dict(before)
    for statement in statements:
        target, variable = statement.target, statement.target.data[0]
        value = substitute(statement.value, values)
        if variable in held:
            value = unless_held(value, values.get(target, target))
        values[target] = named(f"{variable.name}_new", value, statement.span)
    return values
