"""Hints for a statement or a sum that changes what it cannot."""

from neurodsl.frontend import syntax
from neurodsl.frontend.hints.wording import listed, write
from neurodsl.frontend.scopes import Namespace
from neurodsl.ir.builtins import Side
from neurodsl.ir.variables import Kind, Variable, closure


def unchangeable(statement: syntax.Statement, variable: Variable, side: Side, namespace: Namespace) -> str:
    """For a statement on a parameter or a named expression."""
    owner, name = namespace.ends.get(side, namespace), variable.span.text
    unit = "synapse" if owner.is_projection else "neuron"
    if variable.block != owner.name:
        return f"to give it a value that can change, move its line into {owner.name}, and end it with `per {unit}`"
    declaration = owner.body.declarations.get(variable.name)
    is_own = variable.span.source is statement.span.source and not (declaration and declaration.replaced)
    if variable.kind is Kind.PARAMETER and variable.base is None and (is_own or not name.startswith("I_")):
        if is_own:
            return f"to give it a value that can change, write {name}(0) = … or add `per {unit}`"
        return f"to give it a value that can change, add a line `{name} = … per {unit}` to {owner.name}"
    # A model's `I_ex` follows its `x_ex`, and it is the head of such a chain that a spike adds to.
    inputs = [
        other.name for other in owner.variables if other.kind is Kind.STATE and other in closure([variable.value])
    ]
    inputs = [state for state in inputs if state not in ("v", "Vm")]
    states = [side.qualify(_head_of(state, owner)) for state in inputs]
    if states:
        others = f", or the same with {listed(states[1:4])}" if states[1:] else ""
        return f"change a state that it is computed from: {write(statement.name.span, states[0])}{others}"
    if is_own:
        return f"to give it a value that can change, write {name}(0) = … in place of its definition"
    return (
        f"a spike needs a state to add to. Give {owner.name} a current that decays, with the lines "
        f"`5 ms dI/dt = -I` and `{name} += I`, and {write(statement.name.span, side.qualify('I'))}"
    )


def _head_of(state: str, owner: Namespace) -> str:
    declarations = owner.body.declarations
    scoped = declarations[state].lines.get(syntax.Equation)
    if scoped is None:
        return state
    for node in scoped.line.value.walk():
        found = scoped.scope.find(node.text) if isinstance(node, syntax.Name) else None
        if found and found.is_state and found.name != state and scoped.scope.parent:
            return found.name
    return state
