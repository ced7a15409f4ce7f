"""lark's parse tree of one line, to syntax nodes. Each method is named after a rule of the grammar."""

import dataclasses
import re
from typing import Any, TypeVar

from lark import Token, v_args
from lark.tree import Meta
from lark.visitors import Transformer_NonRecursive

from neurodsl.frontend import syntax
from neurodsl.frontend.lines import Line
from neurodsl.frontend.syntax import Keyword, Node, Operator
from neurodsl.ir.expressions import Relation
from neurodsl.support import limits
from neurodsl.support.diagnostics import Mistake
from neurodsl.support.source import Span
from neurodsl.support.spelling import canonical_name

N = TypeVar("N", bound=Node)
_OPERATORS = {
    "add": Operator.ADD,
    "sub": Operator.SUBTRACT,
    "mul": Operator.MULTIPLY,
    "div": Operator.DIVIDE,
    "floordiv": Operator.FLOOR_DIVIDE,
    "mod": Operator.REMAINDER,
    "pow": Operator.POWER,
    "neg": Operator.NEGATE,
    "either": Operator.OR,
    "both": Operator.AND,
    "negate": Operator.NOT,
}


def _within_limit(node: N) -> N:
    if node.depth > limits.EXPRESSION_DEPTH:
        raise Mistake(node.span, f"this expression is deeper than the limit of {limits.EXPRESSION_DEPTH} operations")
    return node


@v_args(meta=True)
class TreeBuilder(Transformer_NonRecursive[Token, Any]):
    def __init__(self, line: Line) -> None:
        super().__init__(visit_tokens=False)
        self._line = line

    def _span(self, place: Meta | Token) -> Span:
        return self._line.span(getattr(place, "start_pos", 0), getattr(place, "end_pos", None))

    def _name(self, token: Token) -> syntax.Name:
        return syntax.Name(self._span(token), canonical_name(token))

    def __default__(self, data: str, children: list[Any], meta: Meta) -> Any:
        if data not in _OPERATORS:
            return children
        return _within_limit(syntax.Operation(self._span(meta), _OPERATORS[data], children=tuple(children)))

    def first(self, meta: Meta, children: list[Any]) -> Any:
        return children[0]

    per = first

    def brackets(self, meta: Meta, children: list[Node]) -> Node:
        # A name keeps its own place, so that its spelling can be read from there.
        inner = children[0]
        return inner if isinstance(inner, syntax.Name) else dataclasses.replace(inner, span=self._span(meta))

    def number(self, meta: Meta, children: list[Any]) -> Node:
        return syntax.Numeral(self._span(meta), str(children[0]), str(children[1] or ""))

    def name(self, meta: Meta, children: list[Token]) -> Node:
        return self._name(children[0])

    def string(self, meta: Meta, children: list[Token]) -> Node:
        return syntax.String(self._span(meta), children[0][1:-1])

    def list_of(self, meta: Meta, children: list[Node]) -> Node:
        return _within_limit(syntax.ListOf(self._span(meta), children=tuple(children)))

    def tuple_of(self, meta: Meta, children: list[Node]) -> Node:
        return _within_limit(syntax.TupleOf(self._span(meta), children=tuple(children)))

    def call(self, meta: Meta, children: list[Any]) -> Node:
        return _within_limit(syntax.Call(self._span(meta), canonical_name(children[0]), children=tuple(children[1:])))

    def indexed(self, meta: Meta, children: list[Any]) -> Node:
        name, *indices, member = children
        member = canonical_name(member or "")
        return _within_limit(syntax.Indexed(self._span(meta), canonical_name(name), member, children=tuple(indices)))

    def crossing(self, meta: Meta, children: list[Node]) -> Node:
        return _within_limit(syntax.Crossing(self._span(meta), children=tuple(children)))

    def keyword(self, meta: Meta, children: list[Any]) -> Node:
        name, value = children
        return _within_limit(syntax.NamedArgument(self._span(meta), canonical_name(name), children=(value,)))

    def keyword_range(self, meta: Meta, children: list[Any]) -> Node:
        name, low, high = children
        return self.keyword(meta, [name, syntax.Range(low.span.to(high.span), children=(low, high))])

    def conditional(self, meta: Meta, children: list[Node]) -> Node:
        chosen, condition, otherwise = children
        return _within_limit(syntax.Operation(self._span(meta), Operator.IF, children=(condition, chosen, otherwise)))

    def comparison(self, meta: Meta, children: list[Any]) -> Node:
        """`a < b < c` keeps one node for `b`, so that a draw in it is made once."""
        relations = tuple(Relation(str(token)) for token in children[1::2])
        return _within_limit(syntax.Comparison(self._span(meta), relations, children=tuple(children[::2])))

    def slice(self, meta: Meta, children: list[Node | None]) -> Node:
        start, stop, stride = children
        return syntax.Slice(self._span(meta), start, stop, stride, children=tuple(filter(None, children)))

    def definition(self, meta: Meta, children: list[Any]) -> syntax.Named:
        left, value, per = children
        span = self._span(meta)
        if isinstance(left, syntax.Name):
            return syntax.Definition(span, left, value, syntax.Per(str(per)) if per else None)
        if not isinstance(left, syntax.Call):
            hint = "write x = …, x(0) = …, f(x) = … or τ dx/dt = …"
            raise Mistake(left.span, "this cannot stand to the left of =", hint)
        if per:
            raise Mistake(self._span(per), f"`per {per}` does not apply to an initial value or a function")
        name_end = left.span.start + len(left.span.text.replace("（", "(").split("(")[0].rstrip())
        name = syntax.Name(Span(span.source, left.span.start, name_end), left.text)
        match left.children:
            case [syntax.Numeral(digits=digits)] if float(digits) == 0:
                return syntax.Initial(span, name, value)
        parameters: list[str] = []
        for parameter in left.children:
            if not isinstance(parameter, syntax.Name) or "." in parameter.text or parameter.text in parameters:
                hint = f"write {name.span.text}(0) for an initial value, or {name.span.text}(x, y) for a function"
                raise Mistake(parameter.span, "a function's parameters are distinct plain names", hint)
            parameters.append(parameter.text)
        return syntax.Function(span, name, value, tuple(parameters))

    def addition(self, meta: Meta, children: list[Node]) -> syntax.Addition:
        name, value = children
        if not isinstance(name, syntax.Name):
            raise Mistake(name.span, "only a name can stand to the left of +=")
        return syntax.Addition(self._span(meta), name, value)

    def equation(self, meta: Meta, children: list[Any]) -> syntax.Equation:
        coefficient, derivative, value = children
        state = derivative[1:].split("/")[0].strip()
        span = self._line.span(derivative.start_pos + 1, derivative.start_pos + 1 + len(state))
        return syntax.Equation(self._span(meta), syntax.Name(span, canonical_name(state)), value, coefficient)

    def population(self, meta: Meta, children: list[Any]) -> syntax.Block:
        return syntax.Block(
            self._span(meta), syntax.BlockKind.POPULATION, self._name(children[0]), shape=tuple(children[1:])
        )

    def projection(self, meta: Meta, children: list[Any]) -> syntax.Block:
        return syntax.Block(
            self._span(meta), syntax.BlockKind.PROJECTION, self._name(children[0]), ends=tuple(children[1:])
        )

    def model(self, meta: Meta, children: list[Token]) -> syntax.Block:
        return syntax.Block(self._span(meta), syntax.BlockKind.MODEL, self._name(children[0]))

    def use(self, meta: Meta, children: list[Any]) -> syntax.Use:
        name, alias, overrides, condition = children
        for override in overrides or ():
            if isinstance(override, syntax.Function):
                raise Mistake(override.span, "an argument cannot define a function", "define it in the block")
        return syntax.Use(
            self._span(meta), self._name(name), alias and self._name(alias), tuple(overrides or ()), condition
        )

    def import_file(self, meta: Meta, children: list[Token]) -> syntax.Import:
        return syntax.Import(self._span(meta), children[0][1:-1])

    def selection(self, meta: Meta, children: list[Any]) -> syntax.Selection:
        return syntax.Selection(self._name(children[0]), children[1])

    def recorded(self, meta: Meta, children: list[Any]) -> syntax.Selection:
        if isinstance(call := children[0], syntax.Call):
            return syntax.Selection(syntax.Name(call.span, call.span.text), None, call)
        block, index, member = children
        name = canonical_name(f"{block}.{member}" if member else block)
        return syntax.Selection(syntax.Name(self._span(meta), name), index)

    def _options(self, children: list[Any]) -> dict[str, Node]:
        options: dict[str, Node] = {}
        for word, value in (child for child in children if isinstance(child, list)):
            if options.setdefault(str(word), value) is not value:
                raise Mistake(self._span(word), f"`{word}` is given twice")
        return options

    def record(self, meta: Meta, children: list[Any]) -> syntax.Record:
        options = self._options(children)
        targets = tuple(child for child in children if isinstance(child, syntax.Selection))
        return syntax.Record(self._span(meta), targets, *map(options.get, ("every", "at", "on", "as")))

    def statement(self, meta: Meta, children: list[Any]) -> syntax.Statement:
        name, operator, value = children
        return syntax.Statement(
            self._span(meta), self._name(name), value, Operator(operator[:-1]) if operator[:-1] else None
        )

    def let(self, meta: Meta, children: list[Any]) -> syntax.Let:
        name, operator, value = children
        if operator != "=":
            raise Mistake(self._span(operator), "`let` gives a name its first value", f"write let {name} = …")
        return syntax.Let(self._span(meta), self._name(name), value)

    def if_head(self, meta: Meta, children: list[Node]) -> syntax.Branch:
        return syntax.Branch(self._span(meta), children[0])

    def else_head(self, meta: Meta, children: list[Node]) -> syntax.Otherwise:
        return syntax.Otherwise(self._span(meta), *children)

    elif_head = else_head

    def handler(self, meta: Meta, children: list[Any]) -> syntax.Handler:
        return syntax.Handler(self._span(meta), Keyword.RESET, children[1] or [])

    def handler_on(self, meta: Meta, children: list[Any]) -> syntax.Handler:
        word, delay, steps = children
        event: syntax.Name | None = self._name(word)
        head, _, member = canonical_name(word).partition(".")
        keyword = Keyword.ON_EVENT
        if head in ("pre", "post") or word == "step":
            keyword, event = Keyword(f"on {head}"), syntax.Name(self._span(word), member) if member else None
        elif delay is None and word in ("spike", "spikes"):
            hint = "write `reset:` in a population, or `on pre:` or `on post:` in a projection"
            raise Mistake(self._span(word), f"there is no clause called on {word}", hint)
        if delay and keyword not in (Keyword.ON_PRE, Keyword.ON_POST):
            hint = (
                "a projection from a population to itself, with `connect: one_to_one`, can carry a neuron's own event"
            )
            raise Mistake(delay.span, "only `on pre` and `on post` can have a delay", hint)
        return syntax.Handler(self._span(meta), keyword, steps or [], event, delay)

    def periodic(self, meta: Meta, children: list[Any]) -> syntax.Handler:
        return syntax.Handler(self._span(meta), Keyword.EVERY, children[1] or [], time=children[0])

    def event(self, meta: Meta, children: list[Any]) -> syntax.Clause:
        name, place, condition = children
        return syntax.Clause(self._span(meta), Keyword.EVENT, condition, self._name(name), at=place)

    def position(self, meta: Meta, children: list[Any]) -> syntax.Clause:
        return syntax.Clause(self._span(meta), Keyword.POSITION, children[1], wrap=children[2])

    def reaction(self, meta: Meta, children: list[Any]) -> syntax.Reaction:
        text, *rates = filter(None, children)
        left, arrow, right = re.split("(<->|->)", text)
        if len(rates) != (2 if arrow == "<->" else 1):
            hint = "write `A <-> B: forward, backward`, or `A -> B: rate`"
            raise Mistake(rates[-1].span, f"{arrow} takes {'two rates' if arrow == '<->' else 'one rate'}", hint)
        start = text.start_pos
        sides = self._species(left, start), self._species(right, start + len(left + arrow))
        return syntax.Reaction(self._span(meta), *sides, tuple(rates))

    def _species(self, side: str, start: int) -> tuple[tuple[syntax.Name, int], ...]:
        """`0` is nothing, as in a decay."""
        found = []
        for part in side.split("+") if side.strip() != "0" else ():
            typed = re.fullmatch(r" *([1-9])? *([^\W\d]\w*(?:\.[^\W\d]\w*)*) *", part)
            if not typed:
                hint = "write species such as `2 Ca + B`, or 0 for none"
                raise Mistake(self._line.span(start, start + len(part)), "expected the name of a species here", hint)
            place = self._line.span(start + typed.start(2), start + typed.end(2))
            found.append((syntax.Name(place, canonical_name(typed[2])), int(typed[1] or 1)))
            start += len(part) + 1
        return tuple(found)

    def threshold(self, meta: Meta, children: list[Any]) -> syntax.Clause:
        _, place, condition = children
        return syntax.Clause(self._span(meta), Keyword.THRESHOLD, condition, at=place)

    def refractory(self, meta: Meta, children: list[Any]) -> syntax.Clause:
        _, is_while, period, names = children
        held = tuple(map(self._name, names or ()))
        return syntax.Clause(self._span(meta), Keyword.REFRACTORY, period, held=held, is_while=bool(is_while))

    def connect(self, meta: Meta, children: list[Any]) -> syntax.Clause:
        options = self._options(children)
        return syntax.Clause(
            self._span(meta), Keyword.CONNECT, children[1], where=options.get("where"), within=options.get("within")
        )

    def clause(self, meta: Meta, children: list[Any]) -> syntax.Clause:
        return syntax.Clause(self._span(meta), Keyword(" ".join(children[0].split())), children[1])
