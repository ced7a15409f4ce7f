"""What kind of system a block's equations form, and so which method suits it."""

from collections.abc import Collection, Iterable

from neurodsl.errors import suggestion
from neurodsl.ir.expressions import DRAWS, TIME, ZERO, Expr, containing, substitute, walk
from neurodsl.ir.model import Kind, Projection, Variable, variables_in
from neurodsl.support import limits
from neurodsl.support.diagnostics import Mistake, Span

IMPLICIT_METHODS = ("backward_euler", "crank_nicolson")
RUNGE_KUTTA_METHODS = ("euler", "midpoint", "heun", "rk4")
METHODS = (*RUNGE_KUTTA_METHODS, "exponential_euler", "exact", *IMPLICIT_METHODS)


def coefficients(expr: Expr, unknowns: Collection[Expr]) -> list[Expr] | None:
    """The factors, divisors and conditions that act on the unknowns. None if `expr` is not linear in them."""
    dependent = containing([expr], unknowns.__contains__)
    factors = []
    for node in walk(expr, stop=lambda node: node not in dependent or node in unknowns):
        if node in dependent and node not in unknowns and node.op not in ("named", "neg", "+", "-"):
            fixed = [arg for arg in node.args if arg not in dependent]
            if node.op == "*" and fixed:
                factors += fixed
            elif node.op in ("/", "if") and node.args[node.op == "/"] in fixed:
                factors.append(node.args[node.op == "/"])
            else:
                return None
    return factors


def derivative_of(state: Variable) -> Expr:
    assert state.derivative is not None
    return state.derivative


def coupled_groups(states: list[Variable]) -> list[list[Variable]]:
    """The states, split into groups whose equations do not mention one another."""
    group_of = {state: [state] for state in states}
    for state in states:
        for other in variables_in(derivative_of(state)):
            if other in group_of and group_of[other] is not group_of[state]:
                merged = group_of[state] + group_of[other]
                group_of.update(dict.fromkeys(merged, merged))
    rank = {state: position for position, state in enumerate(states)}
    return [sorted(group, key=rank.__getitem__) for group in {id(g): g for g in group_of.values()}.values()]


def axial_currents(expr: Expr) -> list[Expr]:
    return [node for node in walk(expr) if node.op == "axial"]


def membranes(states: list[Variable]) -> list[Variable]:
    """The states that the implicit methods solve for: those with an axial current, or else the one most read."""
    readers = [other for state in states for other in variables_in(derivative_of(state)) if other is not state]
    cables = [state for state in states if axial_currents(derivative_of(state))]
    own_first = sorted(states, key=lambda state: state.equation.start if state.equation else 0)
    linked = {
        state: readers.count(state) + len(set(variables_in(derivative_of(state))) & set(states)) for state in states
    }
    return cables or sorted(own_first, key=lambda state: -linked[state])[:1]


def _check_cable(state: Variable, method: str, span: Span) -> None:
    rate, place = derivative_of(state), state.equation or span
    for axial in axial_currents(rate):
        if method not in IMPLICIT_METHODS:
            raise Mistake(span, f"{method} cannot integrate axial()", "use crank_nicolson or backward_euler")
        if axial.args[0] is not state.at() or len(axial_currents(rate)) > 1:
            raise Mistake(place, f"the equation of {state.name} can have one axial current, that of {state.name}")
        if changes_in_time(axial.args[1:]):
            raise Mistake(place, "an axial resistance cannot change during a run")
        factors = coefficients(rate, {axial})
        if factors is None or state in variables_in(*factors):
            raise Mistake(place, "the axial current must be a term of the equation", "write C dv/dt = … + axial(…)")


def changes_in_time(exprs: Iterable[Expr]) -> bool:
    return any(
        node.op in DRAWS
        or (node.op == "builtin" and node.data[0] != "i")
        or (node.op == "variable" and node.data[0].changes)
        for node in walk(*exprs)
    )


def find_event_driven(projection: Projection) -> list[Variable]:
    """The synaptic states that are linear, and that nothing disturbs or reads between events."""
    summed = set(variables_in(*(term.value for term in projection.sums)))
    chosen = []
    for group in coupled_groups(projection.integrated):
        derivatives = list(map(derivative_of, group))
        own = {variable.at() for variable in projection.variables if variable.kind != Kind.PARAMETER}
        outside = [node for node in walk(*derivatives) if not node.args and node not in own]
        linear = all(coefficients(rate, {state.at() for state in group}) is not None for rate in derivatives)
        random = any(node.op in DRAWS for node in walk(*derivatives))
        small = len(group) <= limits.COUPLED_LINEAR_STATES
        if linear and small and not random and not changes_in_time(outside) and summed.isdisjoint(group):
            chosen += group
    return chosen


def choose_method(states: list[Variable], asked: str | None, span: Span, has_morphology: bool) -> tuple[str, str]:
    """The method for `states`, and the reason for it."""
    derivatives = list(map(derivative_of, states))
    noises = {node for node in walk(*derivatives) if node.op == "noise"}
    for state in states:
        if noises and coefficients(derivative_of(state), noises) is None:
            hint = "write a drift plus a factor times noise()"
            raise Mistake(state.equation or span, "the equation must be linear in noise()", hint)
    if asked is not None:
        _check_method(asked, states, noises, span)
        return asked, "the model asks for it"
    if has_morphology and (not noises or any(map(axial_currents, derivatives))):
        _check_method("crank_nicolson", states, noises, span)
        return "crank_nicolson", "the cells have a morphology"
    if noises:
        return "euler", "the equations have noise"
    factors = [coefficients(rate, {state.at() for state in states}) for rate in derivatives]
    if any(found is None for found in factors):
        return "rk4", "the equations are not linear"
    if TIME in walk(*derivatives):
        return "rk4", "the equations use t"
    if changes_in_time(factor for found in factors for factor in found or ()):
        return "rk4", "the coefficients change during a run"
    if max(map(len, coupled_groups(states)), default=0) > limits.COUPLED_LINEAR_STATES:
        return "rk4", "too many states are coupled for a propagator"
    return "exact", "the equations are linear with constant coefficients"


def _check_method(method: str, states: list[Variable], noises: set[Expr], span: Span) -> None:
    if method not in METHODS:
        hint = suggestion(method, METHODS) or f"the methods are {', '.join(METHODS)}"
        raise Mistake(span, f"there is no method called {span.short}", hint)
    for state in states:
        _check_cable(state, method, span)
    if noises and method not in ("euler", "heun", "exponential_euler", *IMPLICIT_METHODS):
        hint = "use euler for Itô's reading of the noise, or heun for Stratonovich's"
        raise Mistake(span, f"{method} cannot integrate noise()", hint)
    if method == "exact" and max(map(len, coupled_groups(states)), default=0) > limits.COUPLED_LINEAR_STATES:
        raise Mistake(span, f"exact takes at most {limits.COUPLED_LINEAR_STATES} coupled states", "use rk4")
    if method in RUNGE_KUTTA_METHODS:
        return
    for state in states:
        unknowns = {other.at() for other in states} if method == "exact" else {state.at()}
        rate = substitute(derivative_of(state), dict.fromkeys(axial_currents(derivative_of(state)), ZERO))
        factors = coefficients(rate, unknowns)
        if factors is None and method in IMPLICIT_METHODS:
            factors = []  # it is linearised at each step
        line = state.equation.line if state.equation else 0
        if factors is None:
            need = "linear equations" if method == "exact" else "each equation to be linear in its own state"
            message = f"{method} needs {need}, and that of {state.span.text} on line {line} is not"
            raise Mistake(span, message, "use rk4")
        if not noises.isdisjoint(walk(*factors)):
            raise Mistake(span, f"{method} cannot integrate noise() that multiplies {state.span.text}", "use euler")
