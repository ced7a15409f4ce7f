"""Chooses a block's integration method, and checks that a method suits its equations."""

from neurodsl.errors import suggestion
from neurodsl.frontend import syntax
from neurodsl.frontend.scopes import Namespace
from neurodsl.ir.builtins import TIME
from neurodsl.ir.draws import Draw
from neurodsl.ir.graph import find, walk
from neurodsl.ir.linearity import coefficients, coupled_groups, is_linear
from neurodsl.ir.model import Population, Projection
from neurodsl.ir.updates import Axial, Method, System
from neurodsl.ir.variables import Kind, Variable, changes_in_time, variables_in
from neurodsl.methods.exact import Exact, has_too_many_coupled_states
from neurodsl.methods.implicit import CrankNicolson
from neurodsl.methods.registry import METHODS
from neurodsl.methods.rosenbrock import Rosenbrock
from neurodsl.methods.runge_kutta import ClassicalRungeKutta, Euler
from neurodsl.support import limits
from neurodsl.support.diagnostics import Mistake
from neurodsl.support.source import Span


def find_event_driven(projection: Projection) -> list[Variable]:
    """The synaptic states that are linear, and that nothing disturbs or reads between events."""
    summed = set(variables_in(*(term.value for term in projection.sums)))
    own = {variable.at() for variable in projection.variables if variable.kind is not Kind.PARAMETER}
    chosen = []
    for group in coupled_groups(projection.integrated):
        rates, unknowns = [state.rate for state in group], {state.at() for state in group}
        outside = [node for node in walk(*rates) if not node.operands and node not in own]
        is_undisturbed = not find(Draw, *rates) and not changes_in_time(*outside) and summed.isdisjoint(group)
        is_solvable = len(group) <= limits.COUPLED_LINEAR_STATES and all(is_linear(rate, unknowns) for rate in rates)
        if is_undisturbed and is_solvable:
            chosen += group
    return chosen


def check_noise(system: System, span: Span) -> None:
    for state in system.states:
        if system.noises and not is_linear(state.rate, system.noises):
            hint = "write a drift plus a factor times noise()"
            raise Mistake(state.equation or span, "the equation must be linear in noise()", hint)


def default_method(system: System, has_morphology: bool, has_reactions: bool = False) -> tuple[Method, str]:
    """The method for a block that names none, and the reason for it."""
    rates = [state.rate for state in system.states]
    if has_morphology and (not system.noises or find(Axial, *rates)):
        return CrankNicolson(), "the cells have a morphology"
    if system.noises:
        return Euler(), "the equations have noise"
    unknowns = {state.at() for state in system.states}
    factors = [coefficients(rate, unknowns) for rate in rates]
    is_constant = all(found is not None and not changes_in_time(*found) for found in factors)
    if has_reactions and not (is_constant and TIME not in walk(*rates)):
        return Rosenbrock(), "reactions are often stiff"
    if any(found is None for found in factors):
        return ClassicalRungeKutta(), "the equations are not linear"
    if TIME in walk(*rates):
        return ClassicalRungeKutta(), "the equations use t"
    if changes_in_time(*(factor for found in factors for factor in found or ())):
        return ClassicalRungeKutta(), "the coefficients change during a run"
    if has_too_many_coupled_states(system):
        return ClassicalRungeKutta(), "too many states are coupled for a propagator"
    return Exact(), "the equations are linear with constant coefficients"


def check_suits(method: Method, system: System, span: Span) -> None:
    for state in system.states:
        _check_cable(state, method, span)
    if system.noises and not method.takes_noise:
        hint = "use euler for Itô's reading of the noise, or heun for Stratonovich's"
        hint += "; exponential_euler takes added noise in stiff equations" * method.is_for_stiff_equations
        raise Mistake(span, f"{method.name} cannot integrate noise()", hint)
    method.check(system, span)


def _check_cable(state: Variable, method: Method, span: Span) -> None:
    currents, place = find(Axial, state.rate), state.equation or span
    for axial in currents:
        if not method.solves_cables:
            raise Mistake(span, f"{method.name} cannot integrate axial()", "use crank_nicolson or backward_euler")
        if axial.state is not state.at() or len(currents) > 1:
            raise Mistake(place, f"the equation of {state.name} can have one axial current, that of {state.name}")
        if changes_in_time(axial.near, axial.far):
            raise Mistake(place, "an axial resistance cannot change during a run")
        factors = coefficients(state.rate, {axial})
        if factors is None or state in variables_in(*factors):
            raise Mistake(place, "the axial current must be a term of the equation", "write C dv/dt = … + axial(…)")


def _takes_a_common_method(block: Population | Projection, name: str) -> bool:
    """One that is chosen for all blocks."""
    return not (isinstance(block, Projection) and name in METHODS and METHODS[name].solves_cables)


def check_method(block: Population | Projection, namespace: Namespace) -> None:
    """Gives the block the method that the build or its `method:` line asks for, or else the default."""
    clause = namespace.body.clauses.get(syntax.Keyword.METHOD)
    asked = clause.line.value if clause else None
    if (chosen := namespace.chosen_method) and (chosen.start or _takes_a_common_method(block, chosen.text)):
        asked = syntax.Name(chosen, chosen.text)
    system, span = block.system, asked.span if asked else block.span
    method = METHODS.get(asked.text) if isinstance(asked, syntax.Name) else None
    if method and method.solves_cables and isinstance(block, Projection):
        raise Mistake(span, f"{method.name} is for populations", "use exponential_euler or rosenbrock")
    check_noise(system, span)
    if asked is None:
        block.method, block.method_reason = default_method(
            system, bool(namespace.geometry), bool(namespace.body.reactions)
        )
    elif method is None:
        close = suggestion(asked.text, METHODS) if isinstance(asked, syntax.Name) else ""
        raise Mistake(span, f"there is no method called {span.short}", close or f"the methods are {', '.join(METHODS)}")
    else:
        block.method, block.method_reason = method, "the model asks for it"
    check_suits(block.method, system, span)
