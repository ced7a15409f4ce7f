"""The built-in functions and operators: how each treats units, and what it computes."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import NamedTuple

from neurodsl.ir.expressions import Expr, fold


class Function(NamedTuple):
    """`units` is "plain" (plain in and out), "same" (one unit in, the same out), "ratio" (one unit in,
    plain out) or "root"."""

    arity: int
    units: str
    compute: Callable[..., float]


def _whole(rounding: Callable[[float], float]) -> Callable[[float], float]:
    return lambda x: float(rounding(x)) if math.isfinite(x) else x


FUNCTIONS = {
    **{
        name: Function(1, "plain", getattr(math, name))
        for name in (
            "exp",
            "log",
            "log10",
            "sin",
            "cos",
            "tan",
            "sinh",
            "cosh",
            "tanh",
            "asin",
            "acos",
            "atan",
        )
    },
    "gamma": Function(1, "plain", math.gamma),
    "erf": Function(1, "plain", math.erf),
    "exprel": Function(1, "plain", lambda x: math.expm1(x) / x if x else 1.0),
    "floor": Function(1, "plain", _whole(math.floor)),
    "ceil": Function(1, "plain", _whole(math.ceil)),
    "round": Function(1, "plain", _whole(round)),
    "sqrt": Function(1, "root", math.sqrt),
    "abs": Function(1, "same", abs),
    "sign": Function(1, "ratio", lambda x: (x > 0) - (x < 0)),
    "atan2": Function(2, "ratio", math.atan2),
    "min": Function(2, "same", min),
    "max": Function(2, "same", max),
    "clip": Function(3, "same", lambda x, low, high: min(max(x, low), high)),
}

# The parameters of each distribution. Those after the required count may be left out.
DISTRIBUTIONS = {
    "uniform": (("a", "b"), 0),
    "normal": (("mean", "sd", "low", "high"), 2),
    "lognormal": (("mu", "sigma"), 2),
    "exponential": (("mean",), 1),
    "poisson": (("mean",), 1),
    "noise": ((), 0),
}

_OPERATORS: dict[str, Callable[..., float]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "neg": operator.neg},
    **{"//": operator.floordiv, "%": operator.mod, "^": math.pow, "named": operator.pos},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"==": operator.eq, "!=": operator.ne, "not": operator.not_},
    "and": lambda a, b: bool(a and b),
    "or": lambda a, b: bool(a or b),
    "if": lambda condition, chosen, otherwise: chosen if condition else otherwise,
    "snap": lambda x, margin: 0.0 if abs(x) < margin else x,
    "expm1": math.expm1,
    "inverse_exprel": lambda x: x / math.expm1(x) if x else 1.0,
    **{name: function.compute for name, function in FUNCTIONS.items()},
}


def evaluate(root: Expr, leaves: Mapping[Expr, float]) -> float:
    """The value in double precision: NaN where it is undefined, or needs a draw or a leaf not given."""

    def compute(node: Expr, args: list[float]) -> float:
        if node.op == "number":
            return float(node.data)
        if node.op not in _OPERATORS:
            return leaves.get(node, math.nan)
        try:
            return float(_OPERATORS[node.op](*args))
        except OverflowError:
            return math.inf
        except (ValueError, ZeroDivisionError):
            return args[0] * math.inf if node.op == "/" else math.nan

    return fold([root], compute)[root]
