"""Looks up the names in an expression and writes out its function calls. The result still knows its places."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from neurodsl.errors import suggestion
from neurodsl.frontend import syntax
from neurodsl.frontend.scopes import Declaration, Namespace, Scope
from neurodsl.frontend.syntax import Node
from neurodsl.ir.functions import DISTRIBUTIONS, FUNCTIONS
from neurodsl.ir.model import DataSource, Kind, Variable
from neurodsl.support import limits, units
from neurodsl.support.diagnostics import AlreadyReported, Mistake, Report, Span
from neurodsl.support.spelling import canonical_name, plain

_NUMBERS = {"pi": math.pi, "true": 1.0, "false": 0.0}
_NEURON_NAMES = ("i", "refractory")
_OTHER_SPELLINGS = {
    **{"ln": "log", "rand": "uniform", "randn": "normal", "fabs": "abs", "arctan": "atan", "int": "floor"},
    **{"xi": "noise()", "True": "true", "False": "false", "pow": "x^y", "e": "exp(1)"},
}


@dataclass(eq=False, slots=True)
class Term:
    """Besides the operators and functions, `op` may be:

    number    data is (value, dimension); a bare 0 has no dimension
    variable  data is (variable, side)
    builtin   data is (name, side)
    draw      data is (distribution, site); an argument that was left out is an "absent" term
    named     a function's result or argument; data is its name
    """

    op: str
    span: Span
    args: tuple["Term", ...] = ()
    data: Any = None
    size: int = field(init=False)
    depth: int = field(init=False)

    def __post_init__(self) -> None:
        self.size = 1 + sum(arg.size for arg in self.args)
        self.depth = 1 + max((arg.depth for arg in self.args), default=0)
        check_size(self.size, self.depth, self.span)

    def find(self, op: str) -> list["Term"]:
        found, pending = [], [self]
        while pending:
            term = pending.pop()
            if term.op == op:
                found.append(term)
            pending.extend(reversed(term.args))
        return found


def check_size(size: int, depth: int, span: Span) -> None:
    if size > limits.EXPRESSION_SIZE or depth > 2 * limits.EXPRESSION_DEPTH:
        limit = f"{limits.EXPRESSION_SIZE:,} operations, {2 * limits.EXPRESSION_DEPTH:,} deep"
        raise Mistake(span, f"written out in full, this expression passes the limit of {limit}")


@dataclass(frozen=True)
class _Frame:
    """Where names are looked up, and which namespace gets the draws and inputs."""

    scope: Scope
    owner: Namespace
    defining: str = ""
    arguments: dict[str, Term] = field(default_factory=dict)
    calls: tuple[Declaration, ...] = ()


class Resolver:
    def __init__(self, blocks: dict[str, Namespace], report: Report) -> None:
        self._blocks = blocks
        self._report = report
        self._operations = 0
        self.convolutions: list[tuple[Variable, Node, Scope]] = []  # their arguments are checked later

    def resolve(self, node: Node, scope: Scope, defining: str = "", arguments: dict[str, Term] | None = None) -> Term:
        term = self._term(node, _Frame(scope, scope.namespace, defining, arguments or {}))
        if term.find("unknown"):
            raise AlreadyReported
        return term

    def _term(self, node: Node, frame: _Frame) -> Term:
        self._operations += 1
        if self._operations > limits.MODEL_SIZE:
            message = f"written out in full, the model passes the limit of {limits.MODEL_SIZE:,} operations"
            raise Mistake(node.span, message).as_error()
        if node.op in ("number", "name"):
            with self._report:  # go on, to find the line's other unknown names too
                return self._number(node, frame) if node.op == "number" else self._name(node, frame)
            return Term("unknown", node.span)
        if node.op == "call":
            return self._call(node, frame)
        if node.op in ("string", "list", "tuple", "keyword", "range", "slice"):
            kind = "named argument" if node.op == "keyword" else node.op
            raise Mistake(node.span, f"a {kind} cannot stand here")
        args = tuple([self._term(arg, frame) for arg in node.args])
        if node.op != "chain":
            return Term(node.op, node.span, args)
        links = [Term(op, a.span.to(b.span) if a.span.source is b.span.source else node.span, (a, b))
                 for op, a, b in zip(node.text.split(), args, args[1:], strict=False)]  # fmt: skip
        while len(links) > 1:
            links[:2] = [Term("and", node.span, (links[0], links[1]))]
        return links[0]

    def _number(self, node: Node, frame: _Frame) -> Term:
        unit = units.parse_unit(node.unit) or units.Unit()
        value = units.scaled(node.text, unit.size)
        if not math.isfinite(value):
            raise Mistake(node.span, "this number is too large")
        for symbol in re.finditer(r"[^\W\d]+", node.unit):
            name = canonical_name(symbol[0])
            rival = frame.scope.find(name)
            if name in frame.arguments or (rival and rival.span.source is node.span.source):
                raise _ambiguous_unit(node, symbol)
        return Term("number", node.span, data=(value, unit.dimension if value or node.unit else None))

    def _name(self, node: Node, frame: _Frame) -> Term:
        if node.text in frame.arguments:
            return Term("named", node.span, (frame.arguments[node.text],), node.text)
        found = self.find(node, frame.scope)
        if found is not None:
            return Term("variable", node.span, data=found)
        name = frame.scope.outermost_name(node.text)
        side, _, member = name.partition(".")
        if name in _NUMBERS:
            return Term("number", node.span, data=(_NUMBERS[name], units.NONE))
        if name == "t" or (name in _NEURON_NAMES and frame.scope.namespace.keyword == "population"):
            return Term("builtin", node.span, data=(name, ""))
        if side in frame.scope.namespace.ends and member in _NEURON_NAMES:
            return Term("builtin", node.span, data=(member, side))
        namespace = frame.scope.namespace
        if coordinate := self._coordinate(
            node, *((namespace.ends[side], member, side) if side in namespace.ends else (namespace, name, ""))
        ):
            return coordinate
        unit = units.STANDALONE_UNITS.get(plain(node.span.text) if name == node.text else name)
        if unit is not None:
            return Term("number", node.span, data=(float(unit.size), unit.dimension))
        raise self.undefined(node, frame.scope)

    def _coordinate(self, node: Node, population: Namespace, name: str, side: str) -> Term | None:
        shape = population.header.shape if population.header else ()
        index = Term("builtin", node.span, data=("i", side))
        if shape[1:] and name in ("x", "y") and not any(part.text in ("x", "y") for part in shape[1].walk()):
            width = Term("round", node.span, (self.resolve(shape[1], Scope(population)),))
            return Term("%" if name == "x" else "//", node.span, (index, width))
        return index if shape and name == "x" else None

    def find(self, node: Node, scope: Scope) -> tuple[Variable, str] | None:
        """The variable that a name means, and the side of the synapse that it is on."""
        name, namespace = scope.outermost_name(node.text), scope.namespace
        head, _, member = name.partition(".")
        side = head if head in namespace.ends else ""
        declaration = namespace.ends[side].body.declarations.get(member) if side else scope.find(node.text)
        if declaration is None and head in self._blocks and not side:
            declaration = self._blocks[head].body.declarations.get(member)
        if declaration is None:
            return None
        if declaration.variable is None:
            if syntax.Function in declaration.lines:
                raise Mistake(node.span, f"{node.span.text} is a function", f"call it, as in {node.span.text}(…)")
            raise AlreadyReported
        return declaration.variable, side

    def undefined(self, node: Node, scope: Scope) -> Exception:
        name, spelled, namespace = scope.outermost_name(node.text), node.span.text, scope.namespace
        head, _, member = name.partition(".")
        if self._report.doubtful_names & {"*", name.rpartition(".")[2]}:
            return AlreadyReported()
        if head in namespace.ends and member:
            end = namespace.ends[head]
            hint = suggestion(name, [f"{head}.{known}" for known in (*end.body.declarations, *_NEURON_NAMES)])
            return Mistake(node.span, f"{end.name} has no {member}", hint)
        if head in ("pre", "post"):
            return Mistake(node.span, f"{head} stands only in a projection, as in {head}.v")
        sides = [s for s, end in namespace.ends.items() if name in (*end.body.declarations, *_NEURON_NAMES)]
        known = [*scope.visible_names(), *FUNCTIONS, *DISTRIBUTIONS] if node.op == "call" else scope.visible_names()
        known += [f"{head}.{other}" for other in self._blocks[head].body.declarations] if head in self._blocks else []
        if sides:
            hint = "write " + " or ".join(f"{side}.{spelled}" for side in sides)
        elif name in _OTHER_SPELLINGS:
            hint = f"did you mean {_OTHER_SPELLINGS[name]}?"
        elif name in FUNCTIONS or name in DISTRIBUTIONS:
            hint = f"call it, as in {name}(…)"
        else:
            hint = suggestion(name, known)
        if not hint and name in units.SYMBOLS:
            hint = f"define it, or write 1 {name} for the unit"
        if not hint and scope.parent:
            hint = f"the model leaves it to the block that uses it: define it in {namespace.name}"
        return Mistake(node.span, f"{spelled if name == node.text else name} is not defined", hint)

    def _call(self, node: Node, frame: _Frame) -> Term:
        name = node.text
        head, _, member = name.partition(".")
        declaration = frame.scope.find(name)
        if declaration is None and head in self._blocks:
            declaration = self._blocks[head].body.declarations.get(member)
        if name in frame.arguments or (declaration and syntax.Function not in declaration.lines):
            own = declaration is None or declaration.span.source is node.span.source
            if own or name not in (*FUNCTIONS, *DISTRIBUTIONS):
                hint = f"to multiply, write {name} * (…)"
                if name in (*FUNCTIONS, *DISTRIBUTIONS):
                    hint = f"this model's {name} hides the built-in function; rename one, or {hint}"
                raise Mistake(node.span, f"{name} is not a function", hint)
        elif declaration:
            return self._user_function(node, declaration, frame)
        if name in DISTRIBUTIONS:
            return self._draw(node, frame)
        if name == "convolve":
            if not frame.defining or frame.owner.keyword != "population":
                raise Mistake(
                    node.span, "convolve() cannot stand here", "name it in a population, as in u = convolve(…)"
                )
            result = Variable(
                f"{frame.defining}_convolution", frame.owner.name, Kind.CONVOLUTION, node.span, public=False
            )
            while any(other.name == result.name for other in frame.owner.variables):
                result.name += "_"
            frame.owner.variables.append(result)
            self.convolutions.append((result, node, frame.scope))
            return Term("variable", node.span, data=(result, ""))
        if name == "axial":
            return self._axial(node, frame)
        if name == "input":
            return self._input(node, frame)
        if name not in FUNCTIONS:
            raise self.undefined(Node("call", _callee(node), text=name), frame.scope)
        args = [self._term(arg, frame) for arg in node.args]
        while name in ("min", "max") and len(args) > FUNCTIONS[name].arity:
            args[:2] = [Term(name, node.span, (args[0], args[1]))]
        if len(args) != FUNCTIONS[name].arity:
            raise Mistake(node.span, f"{name} takes {_arguments(FUNCTIONS[name].arity)}, not {len(args)}")
        return Term(name, node.span, tuple(args))

    def _user_function(self, node: Node, declaration: Declaration, frame: _Frame) -> Term:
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
        return Term("named", node.span, (self._term(function.value, inner),), node.text)

    def _draw(self, node: Node, frame: _Frame) -> Term:
        parameters, required = DISTRIBUTIONS[node.text]
        given = bind_arguments(node, parameters, required)
        if node.text == "uniform" and len(given) == 1:
            raise Mistake(node.span, "uniform takes no arguments or two", "write uniform() or uniform(a, b)")
        args = [self._term(given[name], frame) if name in given else Term("absent", node.span) for name in parameters]
        frame.owner.sites += 1
        return Term("draw", node.span, tuple(args), (node.text, frame.owner.sites - 1))

    def _axial(self, node: Node, frame: _Frame) -> Term:
        """Its arguments become the state, and the resistances from a compartment's centre to its two ends."""
        given = bind_arguments(node, ("v", "resistivity", "resistance"), 1)
        if len(given) != len(("v", "resistivity")):
            raise Mistake(node.span, "axial needs a resistivity or a resistance", "write axial(v, 100 ohm*cm)")
        state, amount = (self._term(arg, frame) for arg in (given.pop("v"), *given.values()))
        while state.op == "named":
            state = state.args[0]
        if state.op != "unknown" and (state.op != "variable" or state.data[0].kind != Kind.STATE or state.data[1]):
            raise Mistake(state.span, "the first argument of axial is a state of this population")
        geometry = frame.owner.geometry
        if not geometry and "resistivity" in given:
            raise Mistake(node.span, "there are no compartments for this current to flow between", "add a `morphology`")
        if not geometry:
            return Term("number", node.span, data=(0.0, None))
        half = Term("number", node.span, data=(0.5, units.NONE))
        shares = [
            half if "resistance" in given else Term("variable", node.span, data=(geometry[end], ""))
            for end in ("near", "far")
        ]
        return Term("axial", node.span, (state, *(Term("*", amount.span, (amount, share)) for share in shares)))

    def _input(self, node: Node, frame: _Frame) -> Term:
        owner = frame.owner
        if not frame.defining or owner.keyword == "projection":
            hint = "name it in a population, as in I = input(unit = pA); an edge table fills `per synapse` values"
            raise Mistake(node.span, "input() cannot stand here", hint)
        given = bind_arguments(node, ("file", "column", "unit"), 0)
        for name in ("file", "column"):
            if name in given and given[name].op != "string":
                raise Mistake(
                    given[name].span,
                    f"the {name} is text in quotes",
                    'write input("stim.csv", "I", unit = pA)',
                )
        unit = units.parse_unit(given["unit"].span.text.strip("\"'")) if "unit" in given else None
        if "unit" in given and unit is None:
            hint = suggestion(given["unit"].span.text, units.STANDALONE_UNITS)
            raise Mistake(given["unit"].span, f"{given['unit'].span.short} is not a unit", hint)
        path = node.span.source.folder / given["file"].text if "file" in given else None
        data = DataSource(node.span, frame.defining, path, given["column"].text if "column" in given else None, unit)
        variable = Variable(f"{frame.defining}_input", owner.name, Kind.INPUT, node.span, data=data, public=False)
        owner.variables.append(variable)
        return Term("variable", node.span, data=(variable, ""))


def bind_arguments(call: Node, parameters: tuple[str, ...], required: int) -> dict[str, Node]:
    """A call's arguments by parameter name."""
    given: dict[str, Node] = {}
    signature = f"the form is {call.text}({', '.join(parameters)})"
    for position, arg in enumerate(call.args):
        if arg.op == "keyword" and arg.text not in parameters:
            hint = suggestion(arg.text, parameters) or signature
            raise Mistake(arg.span, f"{call.text} has no argument called {arg.text}", hint)
        if arg.op != "keyword" and position >= len(parameters):
            raise Mistake(arg.span, f"{call.text} takes {_arguments(len(parameters))}, not {len(call.args)}", signature)
        name, value = (arg.text, arg.args[0]) if arg.op == "keyword" else (parameters[position], arg)
        if given.setdefault(name, value) is not value:
            raise Mistake(arg.span, f"{name} is given twice")
    for name in parameters[:required]:
        if name not in given:
            raise Mistake(call.span, f"{call.text} needs its argument {name}", signature)
    return given


def _arguments(count: int) -> str:
    return f"{count} argument{'s' * (count != 1)}"


def _callee(call: Node) -> Span:
    return Span(call.span.source, call.span.start, call.span.start + len(re.split(r"[\s(（]", call.span.text)[0]))


def _ambiguous_unit(number: Node, symbol: re.Match[str]) -> Mistake:
    name, before, after = symbol[0], number.unit[: symbol.start()], number.unit[symbol.start() :]
    as_name = f"{number.text} {before[:-1]} {before[-1]} {after}" if before else f"{number.text} * {after}"
    smaller = units.UNITS.get("m" + name)
    as_unit = f"write {name} as 1000 m{name}" if smaller else "use another prefix or rename the variable"
    hint = f"for the variable, write {as_name}; for the unit, {as_unit}"
    return Mistake(number.span, f"{name} could be the unit or this model's {name}", hint)
