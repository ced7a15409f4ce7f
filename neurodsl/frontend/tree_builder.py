"""lark's parse tree of one line, to syntax nodes. Each method is named after a rule of the grammar."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from lark import Token, v_args
from lark.tree import Meta
from lark.visitors import Transformer_NonRecursive

from neurodsl.frontend import syntax
from neurodsl.frontend.lines import Line
from neurodsl.frontend.syntax import Node
from neurodsl.support import limits
from neurodsl.support.diagnostics import Mistake, Span
from neurodsl.support.spelling import canonical_name

_OPERATORS = {
    **{
        "add": "+",
        "sub": "-",
        "mul": "*",
        "div": "/",
        "floordiv": "//",
        "mod": "%",
        "pow": "^",
        "neg": "neg",
    },
    **{"either": "or", "both": "and", "negate": "not", "tuple": "tuple", "list": "list"},
}
_COMPARISON = 3  # operand, operator, operand


@v_args(meta=True)
class TreeBuilder(Transformer_NonRecursive[Token, Any]):
    def __init__(self, line: Line) -> None:
        super().__init__(visit_tokens=False)
        self._line = line

    def _span(self, place: Meta | Token) -> Span:
        return self._line.span(getattr(place, "start_pos", 0), getattr(place, "end_pos", None))

    def _node(self, op: str, span: Span, args: Sequence[Node], text: str = "") -> Node:
        depth = 1 + max((arg.depth for arg in args), default=0)
        if depth > limits.EXPRESSION_DEPTH:
            raise Mistake(span, f"this expression is deeper than the limit of {limits.EXPRESSION_DEPTH} operations")
        return Node(op, span, tuple(args), text, depth=depth)

    def _name(self, token: Token) -> Node:
        return Node("name", self._span(token), text=canonical_name(token))

    def __default__(self, data: str, children: list[Any], meta: Meta) -> Any:
        return self._node(_OPERATORS[data], self._span(meta), children) if data in _OPERATORS else children

    def first(self, meta: Meta, children: list[Any]) -> Any:
        return children[0]

    per = first

    def brackets(self, meta: Meta, children: list[Node]) -> Node:
        # A name keeps its own place, so that its spelling can be read from there.
        inner = children[0]
        return inner if inner.op == "name" else dataclasses.replace(inner, span=self._span(meta))

    def number(self, meta: Meta, children: list[Any]) -> Node:
        return Node("number", self._span(meta), text=str(children[0]), unit=str(children[1] or ""))

    def name(self, meta: Meta, children: list[Token]) -> Node:
        return self._name(children[0])

    def string(self, meta: Meta, children: list[Token]) -> Node:
        return Node("string", self._span(meta), text=children[0][1:-1])

    def call(self, meta: Meta, children: list[Any]) -> Node:
        return self._node("call", self._span(meta), children[1:], canonical_name(children[0]))

    def keyword(self, meta: Meta, children: list[Any]) -> Node:
        return self._node("keyword", self._span(meta), children[1:], canonical_name(children[0]))

    def keyword_range(self, meta: Meta, children: list[Any]) -> Node:
        name, low, high = children
        bounds = self._node("range", low.span.to(high.span), (low, high))
        return self._node("keyword", self._span(meta), (bounds,), canonical_name(name))

    def conditional(self, meta: Meta, children: list[Node]) -> Node:
        chosen, condition, otherwise = children
        return self._node("if", self._span(meta), (condition, chosen, otherwise))

    def comparison(self, meta: Meta, children: list[Any]) -> Node:
        """`a < b < c` keeps one node for `b`, so that a draw in it is made once."""
        if len(children) == _COMPARISON:
            return self._node(str(children[1]), self._span(meta), children[::2])
        return self._node("chain", self._span(meta), children[::2], " ".join(children[1::2]))

    def slice(self, meta: Meta, children: list[Node | None]) -> Node:
        span = self._span(meta)
        return self._node("slice", span, [child or Node("absent", span) for child in children])

    def definition(self, meta: Meta, children: list[Any]) -> syntax.Named:
        left, value, per = children
        span = self._span(meta)
        if left.op == "name":
            return syntax.Definition(span, left, value, str(per or ""))
        if left.op != "call":
            hint = "write x = …, x(0) = …, f(x) = … or τ dx/dt = …"
            raise Mistake(left.span, "this cannot stand to the left of =", hint)
        if per:
            raise Mistake(self._span(per), f"`per {per}` does not apply to an initial value or a function")
        name_end = left.span.start + len(left.span.text.replace("（", "(").split("(")[0].rstrip())
        name = Node("name", Span(span.source, left.span.start, name_end), text=left.text)
        if [arg.op for arg in left.args] == ["number"] and float(left.args[0].text) == 0:
            return syntax.Initial(span, name, value)
        parameters = tuple(arg.text for arg in left.args)
        for position, arg in enumerate(left.args):
            if arg.op != "name" or "." in arg.text or arg.text in parameters[:position]:
                hint = f"write {name.span.text}(0) for an initial value, or {name.span.text}(x, y) for a function"
                raise Mistake(arg.span, "a function's parameters are distinct plain names", hint)
        return syntax.Function(span, name, value, parameters)

    def addition(self, meta: Meta, children: list[Node]) -> syntax.Addition:
        if children[0].op != "name":
            raise Mistake(children[0].span, "only a name can stand to the left of +=")
        return syntax.Addition(self._span(meta), *children)

    def equation(self, meta: Meta, children: list[Any]) -> syntax.Equation:
        coefficient, derivative, value = children
        state = derivative[1:].split("/")[0].strip()
        span = self._line.span(derivative.start_pos + 1, derivative.start_pos + 1 + len(state))
        return syntax.Equation(self._span(meta), Node("name", span, text=canonical_name(state)), value, coefficient)

    def population(self, meta: Meta, children: list[Any]) -> syntax.Block:
        return syntax.Block(self._span(meta), "population", self._name(children[0]), shape=tuple(children[1:]))

    def projection(self, meta: Meta, children: list[Any]) -> syntax.Block:
        return syntax.Block(self._span(meta), "projection", self._name(children[0]), ends=tuple(children[1:]))

    def model(self, meta: Meta, children: list[Token]) -> syntax.Block:
        return syntax.Block(self._span(meta), "model", self._name(children[0]))

    def use(self, meta: Meta, children: list[Any]) -> syntax.Use:
        name, alias, overrides = children
        for override in overrides or ():
            if isinstance(override, syntax.Function):
                raise Mistake(override.span, "an argument cannot define a function", "define it in the block")
        return syntax.Use(self._span(meta), self._name(name), alias and self._name(alias), tuple(overrides or ()))

    def import_file(self, meta: Meta, children: list[Token]) -> syntax.Import:
        return syntax.Import(self._span(meta), children[0][1:-1])

    def selection(self, meta: Meta, children: list[Any]) -> syntax.Selection:
        return syntax.Selection(self._name(children[0]), children[1])

    def recorded(self, meta: Meta, children: list[Any]) -> syntax.Selection:
        block, index, member = children
        name = canonical_name(f"{block}.{member}" if member else block)
        return syntax.Selection(Node("name", self._span(meta), text=name), index)

    def record(self, meta: Meta, children: list[Any]) -> syntax.Record:
        options: dict[str, Node] = {}
        for word, value in (child for child in children if isinstance(child, list)):
            if options.setdefault(str(word), value) is not value:
                raise Mistake(self._span(word), f"`{word}` is given twice")
        targets = tuple(child for child in children if isinstance(child, syntax.Selection))
        return syntax.Record(self._span(meta), targets, options.get("every"), options.get("at"))

    def statement(self, meta: Meta, children: list[Any]) -> syntax.Statement:
        name, operator, value = children
        return syntax.Statement(self._span(meta), self._name(name), value, operator[:-1])

    def handler(self, meta: Meta, children: list[Any]) -> syntax.Handler:
        return syntax.Handler(self._span(meta), " ".join(children[0].split()), children[1] or [])

    def threshold(self, meta: Meta, children: list[Any]) -> syntax.Clause:
        _, place, condition = children
        return syntax.Clause(self._span(meta), "threshold", condition, (place,) if place else ())

    def refractory(self, meta: Meta, children: list[Any]) -> syntax.Clause:
        _, period, held = children
        return syntax.Clause(self._span(meta), "refractory", period, tuple(map(self._name, held or ())))

    def connect(self, meta: Meta, children: list[Any]) -> syntax.Clause:
        _, rule, condition = children
        return syntax.Clause(self._span(meta), "connect", rule, (condition,) if condition else ())

    def clause(self, meta: Meta, children: list[Any]) -> syntax.Clause:
        return syntax.Clause(self._span(meta), str(children[0]), children[1])
