"""LEMS's expressions: reading them, and writing them in our language."""

import enum
import functools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import lark

from neurodsl.neuroml.documents import Element
from neurodsl.support import limits
from neurodsl.support.units import NONE, Dimension


class Binding(enum.IntEnum):
    """How tightly an expression holds together, from the loosest."""

    CHOICE = enum.auto()
    OR = enum.auto()
    AND = enum.auto()
    COMPARE = enum.auto()
    SUM = enum.auto()
    PRODUCT = enum.auto()
    UNARY = enum.auto()
    POWER = enum.auto()
    ATOM = enum.auto()


class Operator(enum.StrEnum):
    """Each is spelled as in our language."""

    CHOOSE = "if"  # a condition, and the values if it holds and if not
    OR = "or"
    AND = "and"
    LESS = "<"
    AT_MOST = "<="
    GREATER = ">"
    AT_LEAST = ">="
    EQUAL = "=="
    UNEQUAL = "!="
    ADD = "+"
    SUBTRACT = "-"
    MULTIPLY = "*"
    DIVIDE = "/"
    NEGATE = "neg"
    POWER = "^"

    @property
    def binding(self) -> Binding:
        levels = {"if": "CHOICE", "or": "OR", "and": "AND", "+": "SUM", "-": "SUM", "*": "PRODUCT", "/": "PRODUCT"}
        return Binding[(levels | {"neg": "UNARY", "^": "POWER"}).get(self, "COMPARE")]


class Formula:
    """A leaf has no operands."""

    operands: tuple["Formula", ...] = ()


@dataclass(frozen=True)
class Number(Formula):
    """`value` is in `unit`, which is spelled as in our language."""

    value: Fraction
    unit: str = ""
    dimension: Dimension = NONE


@dataclass(frozen=True)
class Name(Formula):
    text: str


@dataclass(frozen=True)
class Operation(Formula):
    operator: Operator
    operands: tuple[Formula, ...] = ()


@dataclass(frozen=True)
class Call(Formula):
    function: str
    operands: tuple[Formula, ...] = ()


ZERO, ONE = Number(Fraction(0)), Number(Fraction(1))


def apply(operator: Operator, *operands: Formula) -> Formula:
    """Leaves out what a person would: a factor of 1, a term of 0 and a double sign."""
    a, b = operands[0], operands[-1]
    match operator:
        case Operator.NEGATE if isinstance(a, Number):
            return Number(-a.value, a.unit, a.dimension)
        case Operator.NEGATE if isinstance(a, Operation) and a.operator is Operator.NEGATE:
            return a.operands[0]
        case Operator.ADD | Operator.SUBTRACT if isinstance(b, Number) and b.value <= 0 and b.unit != "degC":
            opposite = Operator.SUBTRACT if operator is Operator.ADD else Operator.ADD
            return apply(opposite, a, apply(Operator.NEGATE, b)) if b.value else a
        case Operator.ADD if _is_nothing(a) or _is_nothing(b):
            return a if _is_nothing(b) else b
        case Operator.ADD | Operator.SUBTRACT if a == ZERO:
            return b if operator is Operator.ADD else apply(Operator.NEGATE, b)
        case Operator.MULTIPLY | Operator.DIVIDE | Operator.POWER if b == ONE:
            return a
        case Operator.MULTIPLY if a in (ONE, Number(Fraction(-1))):
            return b if a == ONE else apply(Operator.NEGATE, b)
        case Operator.MULTIPLY if isinstance(b, Operation) and b.operator is Operator.MULTIPLY:
            return functools.reduce(functools.partial(apply, operator), b.operands, a)
        case Operator.MULTIPLY if isinstance(a, Number) and isinstance(b, Number) and b.value == 1 and not a.unit:
            return Number(a.value, b.unit, b.dimension)
    return Operation(operator, operands)


def _is_nothing(term: Formula) -> bool:
    return isinstance(term, Operation) and term.operator is Operator.MULTIPLY and ZERO in term.operands


def rebuilt(formula: Formula, leaf: Callable[[Formula], Formula]) -> Formula:
    operands = [rebuilt(operand, leaf) for operand in formula.operands]
    if isinstance(formula, Operation):
        return apply(formula.operator, *operands)
    return Call(formula.function, tuple(operands)) if isinstance(formula, Call) else leaf(formula)


def parts(formula: Formula) -> Iterator[Formula]:
    yield formula
    for operand in formula.operands:
        yield from parts(operand)


# ---- Reading ----

_GRAMMAR = r"""
?either: both | either OR both -> binary
?both: test | both AND test -> binary
?test: sum | sum COMPARE sum -> binary
?sum: product | sum (PLUS | MINUS) product -> binary
?product: unary | product TIMES unary -> binary
?unary: power | MINUS unary -> negate | PLUS unary -> plus
?power: atom | atom POWER unary -> binary
?atom: NUMBER -> number | NAME -> name | NAME "(" either ("," either)* ")" -> call | "(" either ")"
OR: ".or."
AND: ".and."
COMPARE: /\.(gt|lt|geq|leq|ge|le|eq|neq|ne)\./
PLUS: "+"
MINUS: "-"
TIMES: "*" | "/"
POWER: "^"
NUMBER: /(\d+(\.(?![a-z]+\.)\d*)?|\.\d+)([eE][-+]?\d{1,3})?/
NAME: /[A-Za-z_][A-Za-z0-9_]*/
%ignore /\s+/
"""
_WORDS = {"gt": ">", "lt": "<", "geq": ">=", "ge": ">=", "leq": "<=", "le": "<=", "eq": "==", "neq": "!=", "ne": "!="}


@lark.v_args(inline=True)
class _Builder(lark.Transformer[Any, Formula]):
    def binary(self, left: Formula, sign: str, right: Formula) -> Formula:
        return Operation(Operator(_WORDS.get(sign.strip("."), sign.strip("."))), (left, right))

    def negate(self, _: str, value: Formula) -> Formula:
        return apply(Operator.NEGATE, value)

    def plus(self, _: str, value: Formula) -> Formula:
        return value

    def number(self, text: str) -> Formula:
        return Number(Fraction(str(text)))

    def name(self, text: str) -> Formula:
        return Name(str(text))

    def call(self, name: str, *arguments: Formula) -> Formula:
        return Call(str(name), arguments)


@functools.cache
def _parser() -> Any:
    return lark.Lark(_GRAMMAR, start="either", parser="lalr", transformer=_Builder())


def parse(text: str, element: Element) -> Formula:
    if len(text) > limits.XML_FORMULA_CHARACTERS:
        raise element.error(f"a formula has at most {limits.XML_FORMULA_CHARACTERS} characters")
    try:
        formula: Formula = _parser().parse(text)
    except lark.UnexpectedInput as error:
        rest = text[error.pos_in_stream or 0 :][:30] if getattr(error, "token", "?") else ""
        raise element.error(f'cannot read "{text[:80]}" ' + (f'from "{rest}" on' if rest else "to its end")) from None
    if any(isinstance(part, Number) and abs(part.value) > 1e300 for part in parts(formula)):
        raise element.error(f'a number in "{text[:80]}" is too large')
    if not element.is_core and _is_ambiguous(text):
        element.warn(f'jNeuroML groups "{text[:80]}" from the left, and mathematics does not; add brackets')
    return formula


def _is_ambiguous(text: str) -> bool:
    """As `a .or. b .and. c`, `a^b^c` and `a * -b^c` are, within one pair of brackets."""
    levels = [""]
    for character in f"({text})":
        if character == "(":
            levels.append("")
        elif character != ")":
            levels[-1] += character.strip()
        elif re.search(r"\.or\..*\.and\.|(\^|[-+*/^]-)[\w.]+\^", levels.pop()):
            return True
        else:
            levels[-1] += "x"
    return False


# ---- Writing ----


def numeral(value: Fraction | float) -> str:
    return f"{float(value):.15g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def written(formula: Formula, name_of: Callable[[Formula], str], within: Binding = Binding.CHOICE) -> str:
    """`name_of` spells the leaves that are no numbers."""

    def inner(position: int, binding: int) -> str:
        return written(formula.operands[position], name_of, Binding(binding))

    binding = formula.operator.binding if isinstance(formula, Operation) else Binding.ATOM
    match formula:
        case Number(value, unit):
            text = numeral(value) + (unit if unit[:1] in "/" else f" {unit}")
            binding = Binding.PRODUCT if unit[:1] == "/" else Binding.UNARY if unit or value < 0 else Binding.ATOM
        case Call(function, operands):
            text = f"{function}({', '.join(written(operand, name_of) for operand in operands)})"
        case Operation(Operator.CHOOSE):
            text = f"{inner(1, Binding.OR)} if {inner(0, Binding.OR)} else {inner(2, Binding.CHOICE)}"
        case Operation(Operator.NEGATE):
            text = f"-{inner(0, Binding.POWER)}"
        case Operation(Operator.POWER):
            text = f"{inner(0, Binding.ATOM)}^{inner(1, Binding.ATOM)}"
        case Operation(operator):
            text = f"{inner(0, binding + (binding is Binding.COMPARE))} {operator} {inner(1, binding + 1)}"
        case _:
            text = name_of(formula)
    return text if binding >= within else f"({text})"
