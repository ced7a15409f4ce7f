"""Turns every block's declarations into variables, in order of dependence, and checks expressions for the clauses."""

import math
from collections.abc import Iterable, Mapping

from neurodsl.algebra.singularities import without_singularities
from neurodsl.frontend import syntax, terms
from neurodsl.frontend.distributions import NOISE
from neurodsl.frontend.hints.wording import stepped_by_hand
from neurodsl.frontend.inference import Form, Inference, unknown
from neurodsl.frontend.resolver import Resolver
from neurodsl.frontend.scopes import Declaration, Namespace, Scope, Scoped
from neurodsl.frontend.syntax import Per
from neurodsl.frontend.terms import Term
from neurodsl.frontend.translation import translate
from neurodsl.ir.builtins import Refractory, Side, Time
from neurodsl.ir.draws import Noise
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import ZERO, Expr
from neurodsl.ir.graph import find, rewrite
from neurodsl.ir.manifest import Geometry
from neurodsl.ir.model import Formula
from neurodsl.ir.updates import Axial
from neurodsl.ir.variables import Kind, Variable, is_constant, variables_in
from neurodsl.support import units
from neurodsl.support.diagnostics import AlreadyReported, Mistake, Report
from neurodsl.support.source import Span
from neurodsl.support.spelling import canonical_name

SETTINGS = ("dt", "duration", "seed")
_KINDS = {None: Kind.EXPRESSION, Per.NEURON: Kind.STORED, Per.SYNAPSE: Kind.STORED, Per.STEP: Kind.PER_STEP}
_GEOMETRY = {
    Geometry.COMP: units.NONE,
    Geometry.REGION: units.NONE,
    Geometry.AREA: units.LENGTH**2,
    Geometry.LENGTH: units.LENGTH,
    Geometry.DIAMETER: units.LENGTH,
    Geometry.DISTANCE: units.LENGTH,
    Geometry.NEAR: units.LENGTH**-1,
    Geometry.FAR: units.LENGTH**-1,
}
_DEFAULTS = {"dt": "0.1", "seed": "0"}


def in_dependency_order(needs: Mapping[Variable, Iterable[Variable]], report: Report, what: str) -> list[Variable]:
    """Each variable after those that it needs, and otherwise as listed. Cycles are reported and left out."""
    order: dict[Variable, None] = {}
    for root in needs:
        path = {root: iter(needs[root])}
        while path and root not in order:
            current = next(reversed(path))
            needed = next((other for other in path[current] if other not in order and other in needs), None)
            if needed is None:
                order[path.popitem()[0]] = None
            elif needed not in path:
                path[needed] = iter(needs[needed])
            else:
                cycle = [*list(path)[list(path).index(needed) :], needed]
                names = [variable.name for variable in cycle]
                shown = " → ".join(names if len(names) < 12 else [*names[:5], "…", *names[-5:]])
                is_stepped = all(v.kind is Kind.EXPRESSION and (v is needed or not v.public) for v in cycle)
                hint = stepped_by_hand(needed.span.text) if is_stepped else ""
                report.add(Mistake(needed.span, f"{what} form a cycle: {shown}", hint))
    return list(order)


class Definitions:
    """All variables of a model, with their values and units as far as they are known."""

    def __init__(
        self,
        top: Namespace,
        blocks: dict[str, Namespace],
        overrides: Mapping[str, float],
        report: Report,
        default_time: units.Dimension,
        trusts_models: bool = False,
    ) -> None:
        self.report = report
        self.resolver = Resolver(blocks, report)
        self.values: dict[Variable, float] = {}
        self.failed: set[Variable] = set()
        self.sums: dict[Scoped[syntax.Addition], Variable] = {}
        self._overrides = overrides
        self._namespaces = list(dict.fromkeys([top, *blocks.values()]))
        self._terms: dict[Variable, Term] = {}
        self._owners: dict[Variable, Namespace] = {}
        self._per_synapse_step: set[Variable] = set()

        defaulted = _add_default_settings(top)
        for namespace in self._namespaces:
            for declaration in namespace.body.declarations.values():
                with report:
                    self._create(declaration, namespace, top)
        self.settings = {name: found.variable for name in SETTINGS if (found := top.body.declarations.get(name))}
        if self.settings["dt"] is None or self.settings["seed"] is None:
            report.raise_if_any()
        assert self.settings["dt"] is not None
        self.dt = self.settings["dt"]
        self.units = Inference(self.dt, lambda term: evaluate(translate(term, self.dt), self.values))
        for namespace in self._namespaces:
            if syntax.Keyword.MORPHOLOGY in namespace.body.clauses and namespace.is_population:
                self._declare_geometry(namespace)
        for namespace in self._namespaces:
            self._resolve_all(namespace)
        for namespace in self._namespaces:
            for addition in namespace.body.additions:
                with report:
                    self._add_term(addition)
        if trusts_models:
            self.units.postpone(top.span.source, self._of_used_models(top))
        if "dt" in defaulted:
            self._terms[self.dt] = terms.Quantity(top.span, float(_DEFAULTS["dt"]), default_time)
        self.could_be_plain = "dt" in defaulted and not any(map(_mentions_units, self._namespaces))
        needs = {variable: self._needs(variable) for n in self._namespaces for variable in n.variables}
        self.order = in_dependency_order({self.dt: needs[self.dt]} | needs, report, "the definitions")
        pending = set(self.order)
        for variable in self.order:
            if not pending.isdisjoint(needs[variable]):  # it closes a cycle
                self.failed.add(variable)
            pending.remove(variable)
            self._define(variable)

    def _of_used_models(self, top: Namespace) -> list[Variable]:
        """The variables that a model of another file defines, though a line here may override them, and their terms."""
        found = {
            declaration.variable
            for namespace in self._namespaces
            for declaration in namespace.body.declarations.values()
            for line in (declaration.replaced, *(scoped.line for scoped in declaration.lines.values()))
            if line and line.span.source is not top.span.source and declaration.variable
        }
        parts = [part for variable in found if variable.base for part in self._needs(variable)]
        return [*found, *parts]

    def _needs(self, variable: Variable) -> list[Variable]:
        term = self._terms.get(variable)
        return [use.variable for use in term.find(terms.Use)] if term else []

    def _create(self, declaration: Declaration, namespace: Namespace, top: Namespace) -> None:
        line = next(iter(declaration.lines.values())).line
        is_setting = namespace is top and declaration.name in SETTINGS
        if isinstance(line, syntax.Function) and not is_setting:
            return
        per = line.per if isinstance(line, syntax.Definition) else None
        if (is_setting or namespace.kind is None) and (per or not isinstance(line, syntax.Definition)):
            hint = f"write {declaration.name} = a constant" if is_setting else "move it into a population"
            what = f"a `per {per}` value" if per else "a state"
            message = f"{declaration.name} is a setting" if is_setting else f"{what} cannot stand at the top level"
            raise Mistake(line.span, message, hint)
        right, wrong = (Per.SYNAPSE, Per.NEURON) if namespace.is_projection else (Per.NEURON, Per.SYNAPSE)
        if per is wrong:
            raise Mistake(line.span, f"a {namespace.kind} has no `per {per}` values", f"write per {right}")
        kind = Kind.STATE if declaration.is_state else _KINDS[per]
        variable = Variable(declaration.name, "" if is_setting else namespace.name, kind, declaration.span)
        spans = {kind: scoped.line.span for kind, scoped in declaration.lines.items()}
        variable.equation = spans.get(syntax.Equation) or spans.get(syntax.Definition)
        variable.initial = spans.get(syntax.Initial) or spans.get(syntax.Definition)
        if kind == Kind.PER_STEP and namespace.is_projection:
            variable.kind = Kind.EXPRESSION  # a draw is a function of its synapse and step, so nothing is stored
            self._per_synapse_step.add(variable)
        declaration.variable = variable
        namespace.variables.append(variable)
        self._owners[variable] = namespace

    def _declare_geometry(self, namespace: Namespace) -> None:
        clause = namespace.body.clauses[syntax.Keyword.MORPHOLOGY]
        for quantity, dimension in _GEOMETRY.items():
            name = quantity.value
            is_named = quantity not in (Geometry.NEAR, Geometry.FAR) and Scope(namespace).find(name) is None
            variable = Variable(name if is_named else f"geometry_{name}", namespace.name, Kind.STORED, clause.line.span)
            variable.public, variable.is_geometry = is_named, True
            namespace.geometry[quantity] = variable
            namespace.variables.append(variable)
            self._owners[variable] = namespace
            self.units.agree(unknown(variable), Form(dimension))
            if is_named:
                namespace.body.declarations[name] = Declaration(name, {}, variable)

    def _resolve_all(self, namespace: Namespace) -> None:
        for declaration in namespace.body.declarations.values():
            scoped = declaration.lines.get(syntax.Definition) or declaration.lines.get(syntax.Initial)
            variable = declaration.variable
            if scoped and variable:
                self.failed.add(variable)
                with self.report:
                    term = self.resolver.resolve(scoped.line.value, scoped.scope, variable.name)
                    self._terms[variable] = term
                    self._adopt_inputs(variable, term, namespace)
                    self.failed.remove(variable)

    def _adopt_inputs(self, variable: Variable, term: Term, namespace: Namespace) -> None:
        """Under `per neuron`, an input has one row a neuron. A bare `I = input()` is the input itself."""
        fed = [use.variable for use in term.find(terms.Use) if use.variable.data and use.variable not in self._owners]
        if sum(source.data.path is None for source in fed if source.data) > 1:
            raise Mistake(term.span, "Python cannot tell these inputs apart", "give each input() a line of its own")
        for source in fed:
            self._owners[source] = namespace
            if variable.kind.persists:
                source.kind = Kind.STORED
            if isinstance(term, terms.Use) and variable.kind != Kind.EXPRESSION:
                namespace.variables.remove(source)
                variable.data = source.data
                variable.kind = Kind.INPUT if variable.kind == Kind.PER_STEP else variable.kind
                del self._terms[variable]

    def _add_term(self, addition: Scoped[syntax.Addition]) -> None:
        line, namespace = addition.line, addition.scope.namespace
        target, side = self.target(line.name, addition.scope)
        if side is Side.PRE or (side is Side.OWN and target.block != namespace.name):
            hint = "a block adds to its own definitions, and a projection also to post.name"
            raise Mistake(line.name.span, f"cannot add to {line.name.span.text} from here", hint)
        if target.kind == Kind.STATE:
            where = "on pre" if namespace.ends else "on step"
            hint = f"add to a definition such as I = 0 pA, or write `{where}: {line.span.short}`"
            raise Mistake(line.name.span, f"{line.name.span.text} is a state, so this line has no single meaning", hint)
        owner = self._owners[target]
        if target.base is None:
            target.base = Variable(target.name, target.block, target.kind, target.span, equation=target.equation)
            target.base.data, target.base.public = target.data, False
            target.data, target.kind = None, Kind.EXPRESSION
            if target in self._terms:
                self._terms[target.base] = self._terms[target]
            self.failed.update([target.base] if target in self.failed else ())
            self._per_synapse_step.update([target.base] if target in self._per_synapse_step else ())
            self._terms[target] = terms.Use(target.span, target.base)
            self._owners[target.base] = owner
            owner.variables.append(target.base)
        term = Variable(f"{target.name}_term", owner.name, Kind.EXPRESSION, line.name.span, equation=line.span)
        term.public = False
        if side is Side.POST:
            term.name, term.kind = f"{target.name}_from_{namespace.name}", Kind.SUM
            self.sums[addition] = term
        else:
            self._terms[term] = self.resolver.resolve(line.value, addition.scope, term.name)
        self._owners[term] = owner
        owner.variables.append(term)
        addends = (self._terms[target], terms.Use(line.value.span, term))
        self._terms[target] = terms.Operation(target.span, syntax.Operator.ADD, operands=addends)

    def _define(self, variable: Variable) -> None:
        term = self._terms.get(variable)
        if variable.data and variable.data.unit:
            self.units.agree(unknown(variable), Form(variable.data.unit.dimension))
        if term is None or variable in self.failed:
            return
        self.failed.add(variable)
        with self.report:
            value = self._translate(term, self._owners[variable])
            if variable.kind == Kind.EXPRESSION and variable not in self._per_synapse_step:
                for draw in draws_in(term):
                    unit = "synapse" if self._owners[variable].ends else "neuron"
                    hint = f"end the line with `per {unit}` to draw once, or `per step` to draw at every step"
                    if not variable.block:
                        hint = "move the line into a population, and end it with `per neuron` or `per step`"
                    raise Mistake(draw.span, f"when should {variable.span.text} be drawn?", hint)
                if is_constant(value):
                    variable.kind = Kind.PARAMETER
            elif variable.kind.persists:
                value = at_time_zero(value, term.span, "a value that is set once")
            elif variable.kind == Kind.PER_STEP:
                forbid_equation_terms(value, term.span)
            variable.value = value
            if variable.kind == Kind.PARAMETER:
                self._evaluate(variable, term.span)
            spelled = variable.span.text
            is_slope = variable.kind is Kind.STATE and not variable.name.endswith(canonical_name(spelled))
            self.units.require(term, unknown(variable), variable.name if is_slope else spelled)
            self.failed.remove(variable)

    def _evaluate(self, parameter: Variable, span: Span) -> None:
        value = evaluate(parameter.value, self.values)
        if parameter.path in self._overrides and parameter.base is None:
            value = self._overrides[parameter.path]
        elif not math.isfinite(value):
            value = evaluate(without_singularities(parameter.value), self.values)
            if not math.isfinite(value):
                cause = "is undefined" if math.isnan(value) else "is too large, or divides by zero"
                raise Mistake(span, f"the value of {parameter.span.short} {cause}")
        self.values[parameter] = value

    def _translate(self, term: Term, namespace: Namespace) -> Expr:
        for use in term.find(terms.Use):
            variable, is_own = use.variable, use.side is Side.OWN
            if variable in self.failed:
                raise AlreadyReported
            if not is_own and variable.kind == Kind.EXPRESSION:
                forbid_equation_terms(variable.value, use.span)
            if variable.block not in ("", namespace.name) and is_own and variable.kind != Kind.PARAMETER:
                sides = [
                    f"{side}.{variable.name}" for side, end in namespace.ends.items() if end.name == variable.block
                ]
                hint = (
                    f"write {' or '.join(sides)}"
                    if sides
                    else f"a projection can carry it: post.x += pre.{variable.name}"
                )
                raise Mistake(use.span, f"{use.span.text} has a value for each member of {variable.block}", hint)
        return translate(term, self.dt)

    def target(self, name: syntax.Name, scope: Scope) -> tuple[Variable, Side]:
        found = self.resolver.find(name, scope)
        if found is None and name.text in ("t", "i", "pi", "refractory", "pre.i", "post.i"):
            raise Mistake(name.span, f"{name.text} is built in and cannot be changed")
        if found is None:
            raise self.resolver.undefined(name, scope)
        return found

    def term(self, node: syntax.Node, scope: Scope, arguments: dict[str, Term] | None = None) -> tuple[Term, Expr]:
        term = self.resolver.resolve(node, scope, arguments=arguments)
        return term, self._translate(term, scope.namespace)

    def formula(self, node: syntax.Node, scope: Scope, wanted: Form, what: str) -> Formula:
        term, value = self.term(node, scope)
        self.units.require(term, wanted, what)
        forbid_equation_terms(value, node.span)
        return Formula(value, node.span)

    def constant(self, node: syntax.Node, scope: Scope, wanted: Form, what: str) -> Expr:
        value = self.formula(node, scope, wanted, what).value
        if not is_constant(value):
            raise Mistake(node.span, f"{what} must be a constant")
        return value

    def setting(self, name: str, value: Expr, span: Span, namespace: Namespace) -> Variable:
        """A parameter with no line of its own, such as a size, which the runtime needs by number."""
        variable = Variable(name, namespace.name, Kind.PARAMETER, span, value, public=False)
        self.values[variable] = evaluate(value, self.values)
        namespace.variables.append(variable)
        self.order.append(variable)
        return variable


def draws_in(term: Term) -> list[terms.Sample]:
    """Those that give one random number, which white noise does not."""
    return [draw for draw in term.find(terms.Sample) if draw.distribution is not NOISE]


def forbid_equation_terms(value: Expr, span: Span) -> None:
    if find(Axial, value):
        raise Mistake(span, "axial() belongs in the equation of its own state, or in a definition that it uses")
    if find(Noise, value):
        raise Mistake(span, "noise() belongs in a differential equation", "for one random number, use normal(mean, sd)")


def at_time_zero(value: Expr, span: Span, what: str) -> Expr:
    forbid_equation_terms(value, span)
    for variable in variables_in(value):
        if variable.kind.is_prepared:
            raise Mistake(span, f"{what} cannot use {variable.name}, which exists only during a run")
    return rewrite(value, lambda node: ZERO if isinstance(node, Time | Refractory) else node)


def _add_default_settings(top: Namespace) -> set[str]:
    missing = _DEFAULTS.keys() - top.body.declarations.keys()
    for name in sorted(missing):
        line = syntax.Definition(top.span, syntax.Name(top.span, name), syntax.Numeral(top.span, _DEFAULTS[name]))
        top.body.declarations[name] = Declaration(name, {syntax.Definition: Scoped(line, Scope(top))})
    return missing


def _mentions_units(namespace: Namespace) -> bool:
    def is_unit(node: syntax.Node) -> bool:
        if isinstance(node, syntax.Name):
            return node.text in units.STANDALONE_UNITS and not Scope(namespace).find(node.text)
        return isinstance(node, syntax.Numeral) and bool(node.unit)

    return any(is_unit(node) for root in namespace.body.expressions() for node in root.walk())
