"""Takes expressions to SymPy and back.

SymPy sees arithmetic, and smooth functions if it is asked to. Anything else is a symbol to it, numbered in order of
appearance, so a model's names can neither clash with SymPy's nor change the order of a sum.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from neurodsl.ir import functions
from neurodsl.ir.expressions import (
    ONE,
    Add,
    Call,
    Divide,
    Expr,
    If,
    Multiply,
    Named,
    Negate,
    Number,
    Subtract,
    call,
    number,
    total,
)
from neurodsl.ir.graph import walk
from neurodsl.support import garbage

Symbolic = Any  # SymPy ships no type information
_ARITHMETIC: dict[type[Expr], Callable[..., Symbolic]] = {
    Add: operator.add,
    Subtract: operator.sub,
    Multiply: operator.mul,
    Negate: operator.neg,
    Named: lambda value: value,
}


class NotExpressible(Exception):
    """SymPy's result has a function that the language lacks, or is no real number."""


@functools.cache
def _load_sympy() -> tuple[Any, Any]:
    """SymPy and our one addition to it. Importing it takes longer than running a model that is in the cache."""
    with garbage.collector_paused():
        import sympy

    class Choose(sympy.Function):  # type: ignore[misc]
        """`a if condition else b`, where the condition does not depend on what is differentiated."""

        @classmethod
        def eval(cls, condition: Symbolic, a: Symbolic, b: Symbolic) -> Symbolic:
            return a if a == b else None

        def _eval_derivative(self, x: Symbolic) -> Symbolic:
            condition, a, b = self.args
            return Choose(condition, a.diff(x), b.diff(x))

    return sympy, Choose


@functools.cache
def _smooth_functions() -> dict[functions.Function, Callable[..., Symbolic]]:
    """Those that SymPy knows by the same name, and two more."""
    sympy, _ = _load_sympy()
    smooth = [f for f in functions.FUNCTIONS.values() if not f.jumps and not f.in_runtime and f is not functions.ABS]
    known = {function: getattr(sympy, function.name) for function in smooth if hasattr(sympy, function.name)}
    return known | {functions.POWER: operator.pow, functions.LOG10: lambda x: sympy.log(x) / sympy.log(10)}


def is_analytic(node: Expr) -> bool:
    """Whether SymPy can differentiate the node's own operation any number of times."""
    return node.function in _smooth_functions() if isinstance(node, Call) else type(node) in (*_ARITHMETIC, Divide)


class Algebra:
    """One calculation's symbols. A node for which `is_opaque` holds is a symbol, whatever is inside it."""

    def __init__(self, is_opaque: Callable[[Expr], bool] = lambda node: False, *, with_functions: bool = False) -> None:
        self.sympy, self._choose = _load_sympy()
        self._is_opaque, self._with_functions = is_opaque, with_functions
        self._symbols: dict[Expr, Symbolic] = {}
        self._meanings: dict[Symbolic, Expr] = {}

    def symbol(self, expr: Expr) -> Symbolic:
        if expr not in self._symbols:
            self._symbols[expr] = self.sympy.Symbol(f"s{len(self._symbols):06}")
            self._meanings[self._symbols[expr]] = expr
        return self._symbols[expr]

    def _is_symbol(self, node: Expr) -> bool:
        if isinstance(node, Number):
            return not math.isfinite(node.value)
        if isinstance(node, Call) and not self._with_functions:
            return True
        return self._is_opaque(node) or not (isinstance(node, If) or is_analytic(node))

    def to_sympy(self, root: Expr) -> Symbolic:
        done: dict[Expr, Symbolic] = {}
        for node in walk(root, stop=self._is_symbol):
            match node:
                case _ if self._is_symbol(node):
                    done[node] = self.symbol(node)
                case Number(value):
                    done[node] = self.sympy.Rational(repr(value))  # the decimal that was typed
                case If(condition, chosen, otherwise):
                    done[node] = self._choose(self.symbol(condition), done[chosen], done[otherwise])
                case Divide(dividend, divisor):
                    done[node] = done[dividend] / (self.symbol(divisor) if done[divisor] == 0 else done[divisor])
                case Call(function, arguments):
                    done[node] = _smooth_functions()[function](*(done[argument] for argument in arguments))
                case _:
                    done[node] = _ARITHMETIC[type(node)](*(done[operand] for operand in node.operands))
        return done[root]

    def from_sympy(self, value: Symbolic) -> Expr:
        if value.is_Symbol:
            return self._meanings[value]
        if value.is_number:
            if not value.is_real:
                raise NotExpressible
            return number(float(value))
        if value.is_Add:
            terms = sorted(value.as_ordered_terms(order="lex"), key=lambda term: term.could_extract_minus_sign())
            return total(map(self._signed, terms))
        if isinstance(value, self._choose):
            return If(*map(self.from_sympy, value.args))
        if value.is_Function:
            if (function := functions.FUNCTIONS.get(type(value).__name__)) is None:
                raise NotExpressible
            return call(function, *map(self.from_sympy, value.args))
        if value.could_extract_minus_sign() and value.as_coeff_Mul()[0] < 0:
            return -self.from_sympy(-value)
        above = below = ONE
        for factor in self.sympy.Mul.make_args(value):
            base, power = factor.args if factor.is_Pow and not factor.is_number else (factor, self.sympy.S.One)
            raised, is_below = self.from_sympy(base), power.is_negative
            if abs(power) != 1:
                raised = call(functions.POWER, raised, self.from_sympy(-power if is_below else power))
            above, below = (above, below * raised) if is_below else (above * raised, below)
        return above / below

    def _signed(self, term: Symbolic) -> Expr:
        return Negate(self.from_sympy(-term)) if term.as_coeff_Mul()[0] < 0 else self.from_sympy(term)
