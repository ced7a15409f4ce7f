"""Takes expressions to SymPy and back.

SymPy sees only arithmetic. Anything else is a symbol to it, numbered in order of appearance, so a model's
names can neither clash with SymPy's nor change the order of a sum.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import sympy

from neurodsl.ir.expressions import ONE, ZERO, Expr, containing, number, total, walk

Symbolic = Any  # SymPy ships no type information
_ARITHMETIC: dict[str, Callable[..., Symbolic]] = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "neg": lambda a: -a,
    "named": lambda a: a,
}


class Choose(sympy.Function):  # type: ignore[misc]
    """`a if condition else b`, where the condition does not depend on what is differentiated."""

    @classmethod
    def eval(cls, condition: Symbolic, a: Symbolic, b: Symbolic) -> Symbolic:
        return a if a == b else None

    def _eval_derivative(self, x: Symbolic) -> Symbolic:
        condition, a, b = self.args
        return Choose(condition, a.diff(x), b.diff(x))


class Algebra:
    def __init__(self, is_opaque: Callable[[Expr], bool] = lambda node: False) -> None:
        self._is_opaque = is_opaque
        self._symbols: dict[Expr, Symbolic] = {}
        self._meanings: dict[Symbolic, Expr] = {}

    def symbol(self, expr: Expr) -> Symbolic:
        if expr not in self._symbols:
            self._symbols[expr] = sympy.Symbol(f"s{len(self._symbols):06}")
            self._meanings[self._symbols[expr]] = expr
        return self._symbols[expr]

    def _is_symbol(self, node: Expr) -> bool:
        if node.op == "number":
            return not math.isfinite(node.data)
        return self._is_opaque(node) or node.op not in (*_ARITHMETIC, "/", "if")

    def to_sympy(self, root: Expr) -> Symbolic:
        done: dict[Expr, Symbolic] = {}
        for node in walk(root, stop=self._is_symbol):
            if self._is_symbol(node):
                done[node] = self.symbol(node)
            elif node.op == "number":
                done[node] = sympy.Rational(repr(node.data))  # the decimal that was typed
            elif node.op == "if":
                done[node] = Choose(self.symbol(node.args[0]), done[node.args[1]], done[node.args[2]])
            elif node.op == "/":
                divisor = done[node.args[1]]
                done[node] = done[node.args[0]] / (self.symbol(node.args[1]) if divisor == 0 else divisor)
            else:
                done[node] = _ARITHMETIC[node.op](*(done[arg] for arg in node.args))
        return done[root]

    def from_sympy(self, value: Symbolic) -> Expr:
        if value.is_Symbol:
            return self._meanings[value]
        if value.is_Rational:
            return number(float(value))
        if value.is_Add:
            terms = sorted(value.as_ordered_terms(order="lex"), key=lambda term: term.could_extract_minus_sign())
            return total(map(self._signed, terms))
        if isinstance(value, Choose):
            return Expr("if", *map(self.from_sympy, value.args))
        if value.could_extract_minus_sign() and value.as_coeff_Mul()[0] < 0:
            return -self.from_sympy(-value)
        above = below = ONE
        for factor in sympy.Mul.make_args(value):
            base, power = (factor, 1) if factor.is_Rational else factor.as_base_exp()
            raised = self.from_sympy(base) if abs(power) == 1 else Expr("^", self.from_sympy(base), number(abs(power)))
            above, below = (above * raised, below) if power > 0 else (above, below * raised)
        return above / below

    def _signed(self, term: Symbolic) -> Expr:
        return Expr("neg", self.from_sympy(-term)) if term.as_coeff_Mul()[0] < 0 else self.from_sympy(term)


def linear_parts(expr: Expr, unknowns: Sequence[Expr]) -> tuple[list[Expr], Expr]:
    """The a_j and b of expr = Σ a_j unknown_j + b. The checker has made sure that it has this form."""
    dependent = containing([expr], set(unknowns).__contains__)
    if expr not in dependent:
        return [ZERO] * len(unknowns), expr
    algebra = Algebra(lambda node: node not in dependent or node in unknowns)
    symbolic, symbols = algebra.to_sympy(expr), [algebra.symbol(unknown) for unknown in unknowns]
    slopes = [algebra.from_sympy(symbolic.diff(symbol)) for symbol in symbols]
    return slopes, algebra.from_sympy(symbolic.xreplace(dict.fromkeys(symbols, sympy.S.Zero)))
