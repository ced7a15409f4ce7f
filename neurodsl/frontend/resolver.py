"""Looks up the names in an expression and writes out its function calls. The result still knows its places."""

import functools
import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from neurodsl.errors import suggestion
from neurodsl.frontend import derivatives, syntax, terms
from neurodsl.frontend.arguments import bind_arguments, unit_argument, wrong_count
from neurodsl.frontend.data_files import column_argument, is_linear_argument, names_of, path_argument
from neurodsl.frontend.distributions import DISTRIBUTIONS, UNIFORM
from neurodsl.frontend.hints import names as hints
from neurodsl.frontend.implied import Implied
from neurodsl.frontend.scopes import Declaration, Namespace, Scope, Scoped
from neurodsl.frontend.space import separation
from neurodsl.frontend.syntax import Node, Operator
from neurodsl.frontend.terms import Term
from neurodsl.ir import functions
from neurodsl.ir.builtins import TIME, Index, Moment, Refractory, Side
from neurodsl.ir.expressions import Expr
from neurodsl.ir.functions import FUNCTIONS
from neurodsl.ir.manifest import Geometry
from neurodsl.ir.model import Wiring
from neurodsl.ir.variables import DataSource, Kind, Variable
from neurodsl.support import limits, units
from neurodsl.support.diagnostics import AlreadyReported, Mistake, Report
from neurodsl.support.source import Span
from neurodsl.support.spelling import canonical_name, plain

_NUMBERS = {"pi": math.pi, "true": 1.0, "false": 0.0}
_NEURON_VALUES: dict[str, Callable[[Side], Expr]] = {
    "i": Index,
    "refractory": lambda side: Refractory(side, Moment.START),
}
_ENDS_IN_A_NUMBER = re.compile(
    rf"(?<![\w.]){units.NUMBER_PATTERN}(?:\s*{units.UNIT_PATTERN})?(?:/{units.UNIT_PATTERN})*$"
)
_MISPLACED = {
    syntax.String: "string",
    syntax.ListOf: "list",
    syntax.TupleOf: "tuple",
    syntax.NamedArgument: "named argument",
    syntax.Range: "range",
    syntax.Slice: "slice",
}


class PendingConvolution(NamedTuple):
    """A call of `convolve`. Its arguments are checked when all populations are known."""

    name: str
    result: Variable
    call: syntax.Call
    scope: Scope


@dataclass(frozen=True)
class _Frame:
    """Where names are looked up, and which namespace gets the draws and inputs."""

    scope: Scope
    owner: Namespace
    defining: str = ""
    arguments: dict[str, Term] = field(default_factory=dict)
    calls: tuple[Declaration, ...] = ()


class Resolver:
    def __init__(self, blocks: dict[str, Namespace], implied: Implied, report: Report) -> None:
        self._blocks, self._implied = blocks, implied
        self._sizing: set[Namespace] = set()
        self._report = report
        self._operations = 0
        self.convolutions: list[PendingConvolution] = []
        self.intervals: dict[DataSource, Scoped[Node]] = {}  # each input's `every`, which is checked last
        self.resolved: list[Scoped[Term]] = []  # every expression, for the warnings
        self.quotients: list[syntax.Name] = []  # the dx of each dx/dt that is a quotient, though x has a state dx_dt

    def resolve(self, node: Node, scope: Scope, defining: str = "", arguments: dict[str, Term] | None = None) -> Term:
        term = self._term(node, _Frame(scope, scope.namespace, defining, arguments or {}))
        if term.find(terms.Unresolved):
            raise AlreadyReported
        self.resolved.append(Scoped(term, scope))
        return term

    def _term(self, node: Node, frame: _Frame) -> Term:
        self._operations += 1
        if self._operations > limits.MODEL_SIZE:
            message = f"written out in full, the model passes the limit of {limits.MODEL_SIZE:,} operations"
            raise Mistake(node.span, message).as_error()
        if isinstance(node, syntax.Numeral | syntax.Name):
            with self._report:  # go on, to find the line's other unknown names too
                return self._number(node, frame) if isinstance(node, syntax.Numeral) else self._name(node, frame)
            return terms.Unresolved(node.span)
        if isinstance(node, syntax.Call):
            return self._call(node, frame)
        if isinstance(node, syntax.Indexed):
            return self._selected(node, frame) if node.member else self._entry(node, frame)
        if isinstance(node, syntax.Crossing):
            return terms.Crosses(node.span, operands=tuple([self._term(child, frame) for child in node.children]))
        if quantity := self._signed_celsius(node) or self._per_unit(node, frame):
            return quantity
        if not isinstance(node, syntax.Operation | syntax.Comparison):
            raise Mistake(node.span, f"a {_MISPLACED[type(node)]} cannot stand here", hints.misplaced(node))
        if slope := self._with_slope(node, frame):
            return self._term(slope, frame)
        operands = tuple([self._term(child, frame) for child in node.children])
        if isinstance(node, syntax.Operation):
            return terms.Operation(node.span, node.operator, operands=operands)
        return _chain(node, operands)

    def _with_slope(self, node: Node, frame: _Frame) -> Node | None:
        """`dx/dt` is the state `dx_dt` if x has an equation of higher order, and the model has no `dx` of its own."""
        found = derivatives.as_derivative(node)
        if found is None:
            return None
        name, rewritten = found
        state = self.declaration(derivatives.differenced(name.text), frame.scope)
        if state is None or not state.is_of_higher_order:
            return None
        if name.text in frame.arguments or self.declaration(name.text, frame.scope):
            self.quotients.append(name)
            return None
        return rewritten

    def _signed_celsius(self, node: Node) -> Term | None:
        """The sign of `-5 degC` comes before the change to kelvins."""
        match node:
            case syntax.Operation(operator=Operator.NEGATE, children=(syntax.Numeral(digits=digits, unit=unit),)):
                if unit in units.CELSIUS:
                    return terms.Quantity(node.span, units.in_kelvins(f"-{digits}"), units.TEMPERATURE)
        return None

    def _per_unit(self, node: Node, frame: _Frame) -> Term | None:
        """In `6/s` and `1/(M*s)`, a letter that the model does not define is a unit."""
        if not isinstance(node, syntax.Operation) or node.operator is not Operator.DIVIDE:
            return None
        above, below = node.children
        names = [part.text for part in below.walk() if isinstance(part, syntax.Name)]
        if not any(len(name) == 1 for name in names) or not _ENDS_IN_A_NUMBER.search(above.span.text[-60:]):
            return None
        unit = units.parse_unit(f"1/{below.span.text}") if above.span.end + 1 == below.span.start else None
        if unit is None or any(name in frame.arguments or frame.scope.find(name) for name in names):
            return None
        if self._report.may_be_defined(*names):
            return None
        divisor = terms.Quantity(below.span, float(1 / unit.size), unit.dimension**-1)
        return terms.Operation(node.span, Operator.DIVIDE, operands=(self._term(above, frame), divisor))

    def _number(self, node: syntax.Numeral, frame: _Frame) -> Term:
        if node.unit in units.CELSIUS:
            return terms.Quantity(node.span, units.in_kelvins(node.digits), units.TEMPERATURE)
        unit = units.parse_unit(node.unit) or units.Unit()
        value = units.scaled(node.digits, unit.size)
        if not math.isfinite(value):
            raise Mistake(node.span, "this number is too large")
        for symbol in re.finditer(r"[^\W\d]+", node.unit):
            name = canonical_name(symbol[0])
            rival = frame.scope.find(name)
            if name in frame.arguments or (rival and rival.span.source is node.span.source):
                raise _ambiguous_unit(node, symbol)
        return terms.Quantity(node.span, value, unit.dimension if value or node.unit else None)

    def _name(self, node: syntax.Name, frame: _Frame) -> Term:
        if node.text in frame.arguments:
            return terms.Labelled(node.span, node.text, operands=(frame.arguments[node.text],))
        if found := self.find(node, frame.scope):
            return self._use(node, *found, frame.scope)
        name = frame.scope.outermost_name(node.text)
        side, population, member = frame.scope.namespace.split_side(name)
        whose = population.name if population is frame.owner else ""
        if side is Side.OWN and (block := self._blocks.get(name.partition(".")[0])) and "." in name:
            population, member, whose = block, name.partition(".")[2], block.name
        if name == "inf":
            return terms.Quantity(node.span, math.inf, None)
        if name in _NUMBERS:
            return terms.Quantity(node.span, _NUMBERS[name], units.NONE)
        if name == "t":
            return terms.BuiltinUse(node.span, TIME)
        if built_in := self._built_in(node, population, member, side, whose):
            return built_in
        symbol = plain(node.span.text) if name == node.text else name
        if unit := units.STANDALONE_UNITS.get(symbol):
            return terms.UnitName(node.span, float(unit.size), unit.dimension, symbol)
        raise self.undefined(node, frame.scope)

    def _use(self, node: syntax.Name, variable: Variable, side: Side, scope: Scope) -> Term:
        if variable.kind is Kind.TABLE:
            raise Mistake(
                node.span, f"{node.span.text} is a table", f"give the index of an entry, as in {node.span.text}[i]"
            )
        use, declaration = terms.Use(node.span, variable, side), self.declaration(node.text, scope)
        if (
            variable.presence
            and declaration
            and not declaration.is_state
            and declaration.confined not in scope.confinements
        ):
            return terms.WherePresent(node.span, operands=(terms.Use(node.span, variable.presence, side), use))
        return use

    def _entry(self, node: syntax.Indexed, frame: _Frame) -> Term:
        name = syntax.Name(_callee(node), node.text)
        found = None if node.text in frame.arguments else self.find(name, frame.scope)
        if found is None and node.text in self._blocks:
            raise Mistake(
                node.span,
                f"{node.text} is a {self._blocks[node.text].kind}",
                f"name a value of it, as in {node.span.short}.v",
            )
        if found is None and node.text not in frame.arguments:
            raise self.undefined(name, frame.scope)
        if found is None or found[0].kind is not Kind.TABLE:
            raise Mistake(node.span, f"{name.span.text} is not a table, so it has no index", hints.not_a_table(node))
        indices = tuple([self._term(child, frame) for child in node.children])
        return terms.TableEntry(node.span, found[0], operands=indices)

    def _selected(self, node: syntax.Indexed, frame: _Frame) -> Term:
        if node.text not in self._blocks:
            if self._report.may_be_defined(node.text):
                raise AlreadyReported
            raise Mistake(
                _callee(node), f"there is no population called {node.text}", suggestion(node.text, self._blocks)
            )
        if node.children[1:] or isinstance(node.children[0], syntax.ListOf):
            raise Mistake(
                node.span, "neurons are chosen here by one index or a slice", f"write {node.text}[10:20].{node.member}"
            )
        value = self._name(syntax.Name(node.span, f"{node.text}.{node.member}"), frame)
        return terms.Selected(node.span, Scoped(node.children[0], frame.scope), operands=(value,))

    def _built_in(self, node: Node, block: Namespace, name: str, side: Side, whose: str) -> Term | None:
        """A value that every population or projection has."""
        if block.is_projection:
            if name == "indegree":
                return terms.Use(node.span, self._implied.wiring(block, Wiring.INDEGREE, node.span), Side.POST)
            return separation(block, node.span) if name == "separation" else None
        if not block.is_population:
            return None
        if name in _NEURON_VALUES:
            return terms.BuiltinUse(node.span, _NEURON_VALUES[name](side), whose)
        if name == "last_spike":
            return terms.Use(node.span, self._implied.last_spike(block, node.span), side)
        return self._size(node, block) if name == "size" else self._coordinate(node, block, name, side, whose)

    def _size(self, node: Node, population: Namespace) -> Term | None:
        if population in self._sizing:
            return None
        if listed := names_of(population):
            return terms.Labelled(
                node.span, "size", operands=(terms.Quantity(node.span, len(listed.names), units.NONE),)
            )
        self._sizing.add(population)
        size: Term = terms.Quantity(node.span, 1.0, units.NONE)
        try:
            for length in population.header.shape if population.header else ():
                size = terms.Operation(
                    node.span, Operator.MULTIPLY, operands=(size, self.resolve(length, Scope(population)))
                )
        finally:
            self._sizing.remove(population)
        return terms.Labelled(
            node.span, "size", operands=(terms.Application(node.span, functions.ROUND, operands=(size,)),)
        )

    def _coordinate(self, node: Node, population: Namespace, name: str, side: Side, whose: str) -> Term | None:
        """`x` and `y` in a grid. In one dimension, `x` is `i`."""
        shape = population.header.shape if population.header else ()
        index = terms.BuiltinUse(node.span, Index(side), whose)
        if len(shape) < 2 or any(syntax.text_of(part) in ("x", "y") for part in shape[1].walk()):
            return index if shape and name == "x" else None
        if name not in ("x", "y"):
            return None
        width = terms.Application(node.span, functions.ROUND, operands=(self.resolve(shape[1], Scope(population)),))
        operator = Operator.REMAINDER if name == "x" else Operator.FLOOR_DIVIDE
        return terms.Operation(node.span, operator, operands=(index, width))

    def find(self, node: syntax.Name, scope: Scope) -> tuple[Variable, Side] | None:
        """The variable that a name means, and the side of the synapse that it is on."""
        declaration = self.declaration(node.text, scope)
        if declaration is None:
            return None
        if declaration.variable is None:
            if syntax.Function in declaration.lines:
                line = declaration.first
                parameters = ", ".join(line.parameters) if isinstance(line, syntax.Function) else "…"
                hint = f"call it, as in {node.span.text}({parameters})"
                raise Mistake(node.span, f"{node.span.text} is a function", hint)
            raise AlreadyReported
        return declaration.variable, scope.namespace.split_side(scope.outermost_name(node.text))[0]

    def declaration(self, name: str, scope: Scope) -> Declaration | None:
        outermost = scope.outermost_name(name)
        side, end, member = scope.namespace.split_side(outermost)
        if side is Side.OWN:
            return scope.find(name) or self._in_another_block(outermost)
        return end.body.declarations.get(member)

    def _in_another_block(self, name: str) -> Declaration | None:
        block, _, member = name.partition(".")
        return self._blocks[block].body.declarations.get(member) if block in self._blocks else None

    def undefined(self, node: syntax.Name | syntax.Call, scope: Scope) -> Exception:
        span = _callee(node) if isinstance(node, syntax.Call) else node.span
        name, spelled, namespace = scope.outermost_name(node.text), span.text, scope.namespace
        head = name.partition(".")[0]
        side, end, member = namespace.split_side(name)
        if self._report.may_be_defined(name.rpartition(".")[2]):
            return AlreadyReported()
        if side is not Side.OWN and member:
            return Mistake(span, f"{end.name} has no {member}", hints.missing_member(span, member, side, namespace))
        if head in ("pre", "post"):
            return Mistake(span, f"{head} stands only in a projection, as in {head}.v")
        built_in = (*_NEURON_VALUES, "size", "last_spike")
        sides = [s for s, end in namespace.ends.items() if name in (*end.body.declarations, *built_in)]
        twin = any(other.lower() == name.lower() for other in scope.visible_names())
        if sides:
            hint = "write " + " or ".join(f"{side}.{spelled}" for side in sides)
        elif name in ("indegree", "separation") and not isinstance(node, syntax.Call):
            hint = "it is built in only in a projection"
        elif isinstance(node, syntax.Call):
            hint = hints.without_modules(hints.foreign_call(node, span))
        elif name in FUNCTIONS or name in DISTRIBUTIONS:
            hint = "define it" if name == "gamma" else f"call it, as in {name}(…)"
        else:
            hint = "" if twin and name != "e" else hints.without_modules(hints.foreign_value(node, scope))
        hint = hint or hints.close_name(node, name, scope, self._blocks)
        if not hint and name in units.SYMBOLS:
            hint = f"define it, or write 1 {name} for the unit"
        if not hint and scope.parent:
            hint = f"the model leaves it to the block that uses it: define it in {namespace.name}"
        return Mistake(span, f"{spelled if name == node.text else name} is not defined", hint)

    def _call(self, node: syntax.Call, frame: _Frame) -> Term:
        name = node.text
        declaration = frame.scope.find(name) or self._in_another_block(name)
        if name in frame.arguments or (declaration and syntax.Function not in declaration.lines):
            own = declaration is None or declaration.span.source is node.span.source
            if own or name not in (*FUNCTIONS, *DISTRIBUTIONS):
                hint = hints.not_a_function(node, _callee(node), None if name in frame.arguments else declaration)
                if name in (*FUNCTIONS, *DISTRIBUTIONS):
                    hint = f"this model's {name} hides the built-in function; rename one, or {hint}"
                raise Mistake(node.span, f"{name} is not a function", hint)
        elif declaration:
            return self._user_function(node, declaration, frame)
        if name in DISTRIBUTIONS:
            return self._draw(node, frame)
        if name in FUNCTIONS:
            return self._application(node, FUNCTIONS[name], frame)
        if name in ("sum", "mean"):
            value = bind_arguments(node, ("value",), 1)["value"]
            return terms.Reduce(node.span, name == "mean", operands=(self._term(value, frame),))
        if name == "delayed":
            given = bind_arguments(node, ("value", "delay"), 2)
            return terms.Delay(
                node.span, operands=(self._term(given["value"], frame), self._term(given["delay"], frame))
            )
        if name == "table":
            raise Mistake(
                node.span, "table() has a line of its own", 'write P = table("P.csv"), and then P[row, column]'
            )
        if special := {"convolve": self._convolve, "axial": self._axial, "input": self._input}.get(name):
            return special(node, frame)
        raise self.undefined(node, frame.scope)

    def _application(self, node: syntax.Call, function: functions.Function, frame: _Frame) -> Term:
        operands = [self._term(child, frame) for child in node.children]
        while function.chains and len(operands) > function.arity:
            operands[:2] = [terms.Application(node.span, function, operands=tuple(operands[:2]))]
        if len(operands) != function.arity:
            raise Mistake(node.span, wrong_count(function.name, function.arity, len(operands)))
        return terms.Application(node.span, function, operands=tuple(operands))

    def _convolve(self, node: syntax.Call, frame: _Frame) -> Term:
        if not frame.defining or not frame.owner.is_population:
            raise Mistake(node.span, "convolve() cannot stand here", "name it in a population, as in u = convolve(…)")
        name = frame.defining
        result = Variable(f"{name}_convolution", frame.owner.name, Kind.CONVOLUTION, node.span, public=False)
        while any(other.name == result.name for other in frame.owner.variables):  # a line may have several
            name = result.name = f"{result.name}_"
        frame.owner.variables.append(result)
        self.convolutions.append(PendingConvolution(name, result, node, frame.scope))
        return terms.Use(node.span, result)

    def _user_function(self, node: syntax.Call, declaration: Declaration, frame: _Frame) -> Term:
        scoped = declaration.lines[syntax.Function]
        function = scoped.line
        assert isinstance(function, syntax.Function)
        if declaration in frame.calls:
            cycle = " → ".join(call.name for call in (*frame.calls[frame.calls.index(declaration) :], declaration))
            raise Mistake(node.span, f"the functions call each other in a cycle: {cycle}")
        if len(frame.calls) >= limits.NESTED_CALLS:
            raise Mistake(node.span, f"calls are nested deeper than the limit of {limits.NESTED_CALLS}")
        given = bind_arguments(node, function.parameters, len(function.parameters))
        arguments = {name: self._term(arg, frame) for name, arg in given.items()}
        inner = _Frame(scoped.scope, frame.owner, "", arguments, (*frame.calls, declaration))
        return terms.Labelled(node.span, node.text, operands=(self._term(function.value, inner),))

    def _draw(self, node: syntax.Call, frame: _Frame) -> Term:
        distribution = DISTRIBUTIONS[node.text]
        given = bind_arguments(node, distribution.parameters, distribution.required)
        if distribution is UNIFORM and len(given) == 1:
            raise Mistake(node.span, "uniform takes no arguments or two", "write uniform() or uniform(a, b)")
        parameters = tuple(name for name in distribution.parameters if name in given)
        operands = tuple([self._term(given[name], frame) for name in parameters])
        frame.owner.streams += 1
        return terms.Sample(node.span, distribution, parameters, frame.owner.streams - 1, operands=operands)

    def _axial(self, node: syntax.Call, frame: _Frame) -> Term:
        given = bind_arguments(node, ("v", "resistivity", "resistance"), 1)
        if ("resistivity" in given) == ("resistance" in given):
            raise Mistake(node.span, "axial needs a resistivity or a resistance", "write axial(v, 100 ohm*cm)")
        state, amount = (self._term(arg, frame) for arg in (given.pop("v"), *given.values()))
        while isinstance(state, terms.Labelled):
            (state,) = state.operands
        is_own_state = isinstance(state, terms.Use) and state.variable.kind is Kind.STATE and state.side is Side.OWN
        if not is_own_state and not isinstance(state, terms.Unresolved):
            raise Mistake(state.span, "the first argument of axial is a state of this population")
        geometry = frame.owner.geometry
        if not geometry and "resistivity" in given:
            raise Mistake(node.span, "there are no compartments for this current to flow between", "add a `morphology`")
        if not geometry:
            return terms.Quantity(node.span, 0.0, None)
        half = terms.Quantity(node.span, 0.5, units.NONE)
        shares = [
            half if "resistance" in given else terms.Use(node.span, geometry[end])
            for end in (Geometry.NEAR, Geometry.FAR)
        ]
        halves = [terms.Operation(amount.span, Operator.MULTIPLY, operands=(amount, share)) for share in shares]
        return terms.AxialTerm(node.span, operands=(state, *halves))

    def _input(self, node: syntax.Call, frame: _Frame) -> Term:
        owner = frame.owner
        if not frame.defining or owner.is_projection:
            hint = "name it in a population, as in I = input(unit = pA); an edge table fills `per synapse` values"
            raise Mistake(node.span, "input() cannot stand here", hint)
        given = bind_arguments(node, ("file", "column", "unit", "every", "interpolate"), 0)
        example = 'input("stim.csv", "I", unit = pA)'
        path = path_argument(given["file"], example) if "file" in given else None
        column = column_argument(given["column"], example) if "column" in given else None
        unit, is_linear = unit_argument(given.get("unit")), is_linear_argument(given.get("interpolate"))
        data = DataSource(node.span, frame.defining, path, column, unit, is_linear)
        if "every" in given:
            self.intervals[data] = Scoped(given["every"], frame.scope)
        variable = Variable(f"{frame.defining}_input", owner.name, Kind.INPUT, node.span, data=data, public=False)
        owner.variables.append(variable)
        return terms.Use(node.span, variable)


def _chain(node: syntax.Comparison, operands: tuple[Term, ...]) -> Term:
    """`a < b < c` is `a < b and b < c`."""
    links: list[Term] = []
    for relation, (a, b) in zip(node.relations, itertools.pairwise(operands), strict=True):
        is_part = len(node.relations) > 1 and a.span.source is b.span.source
        links.append(terms.Comparison(a.span.to(b.span) if is_part else node.span, relation, operands=(a, b)))
    return functools.reduce(lambda a, b: terms.Operation(node.span, Operator.AND, operands=(a, b)), links)


def _callee(call: Node) -> Span:
    """The function's name. The place of a call includes any brackets around it."""
    name = re.search(r"[^\s(（\[]+", call.span.text)
    start, end = name.span() if name else (0, 0)
    return Span(call.span.source, call.span.start + start, call.span.start + end)


def _ambiguous_unit(number: syntax.Numeral, symbol: re.Match[str]) -> Mistake:
    name, before, after = symbol[0], number.unit[: symbol.start()], number.unit[symbol.start() :]
    as_name = f"{number.digits} {before[:-1]} {before[-1]} {after}" if before else f"{number.digits} * {after}"
    smaller = units.UNITS.get("m" + name)
    as_unit = f"write {name} as 1000 m{name}" if smaller else "use another prefix or rename the variable"
    hint = f"for the variable, write {as_name}; for the unit, {as_unit}"
    return Mistake(number.span, f"{name} could be the unit or this model's {name}", hint)
