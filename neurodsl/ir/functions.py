"""The built-in functions. One line here declares a function to the checker, the lexer and every back end.

Vector code calls it as `vec_<name>`, which the runtime's vector mathematics defines.
"""

import enum
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass


class UnitRule(enum.Enum):
    PLAIN = enum.auto()  # plain numbers in, a plain number out
    SAME = enum.auto()  # all arguments in one unit, which the result has too
    RATIO = enum.auto()  # all arguments in one unit, and a plain number out
    ROOT = enum.auto()  # the square root of the argument's unit


@dataclass(frozen=True, eq=False)
class Function:
    name: str
    compute: Callable[..., float]  # for constants, in Python
    arity: int = 1
    units: UnitRule = UnitRule.PLAIN
    c_name: str = ""  # if <math.h> spells it otherwise
    in_runtime: bool = False  # <math.h> lacks it, so the runtime defines it as nd_<name>
    cost: int = 24  # roughly, in instructions
    jumps: bool = False  # it is discontinuous, so a rounding error in its argument can change it by much
    chains: bool = False  # f(a, b, c) means f(f(a, b), c)

    @property
    def in_c(self) -> str:
        return f"nd_{self.name}" if self.in_runtime else self.c_name or self.name


FUNCTIONS: dict[str, Function] = {}  # those that a model can call, by name


def _public(function: Function) -> Function:
    FUNCTIONS[function.name] = function
    return function


def _to_whole(rounding: Callable[[float], float]) -> Callable[[float], float]:
    return lambda x: float(rounding(x)) if math.isfinite(x) else x


def _in_steps(time: float, dt: float) -> float:
    return math.floor(time / dt + (0.5 + 1e-9)) if time >= 0 else -1


EXP = _public(Function("exp", math.exp))
LOG = _public(Function("log", math.log))
LOG10 = _public(Function("log10", math.log10))
SIN = _public(Function("sin", math.sin))
COS = _public(Function("cos", math.cos))
TAN = _public(Function("tan", math.tan))
SINH = _public(Function("sinh", math.sinh))
COSH = _public(Function("cosh", math.cosh))
TANH = _public(Function("tanh", math.tanh))
ASIN = _public(Function("asin", math.asin))
ACOS = _public(Function("acos", math.acos))
ATAN = _public(Function("atan", math.atan))
ATAN2 = _public(Function("atan2", math.atan2, 2, UnitRule.RATIO))
GAMMA = _public(Function("gamma", math.gamma, c_name="tgamma"))
ERF = _public(Function("erf", math.erf))
ERFC = _public(Function("erfc", math.erfc))
EXPREL = _public(Function("exprel", lambda x: math.expm1(x) / x if x else 1.0, in_runtime=True))
FLOOR = _public(Function("floor", _to_whole(math.floor), jumps=True))
CEIL = _public(Function("ceil", _to_whole(math.ceil), jumps=True))
ROUND = _public(Function("round", _to_whole(round), c_name="rint", jumps=True))
SQRT = _public(Function("sqrt", math.sqrt, units=UnitRule.ROOT, cost=16))
ABS = _public(Function("abs", abs, units=UnitRule.SAME, c_name="fabs", cost=1))
SIGN = _public(Function("sign", lambda x: (x > 0) - (x < 0), units=UnitRule.RATIO, in_runtime=True, jumps=True))
MIN = _public(Function("min", min, 2, UnitRule.SAME, in_runtime=True, cost=1, chains=True))
MAX = _public(Function("max", max, 2, UnitRule.SAME, in_runtime=True, cost=1, chains=True))
# The front end writes this one out with min and max.
CLIP = _public(Function("clip", lambda x, low, high: min(max(x, low), high), 3, UnitRule.SAME, in_runtime=True))

# A model writes these three as operators.
POWER = Function("pow", math.pow, 2)
REMAINDER = Function("mod", operator.mod, 2, in_runtime=True, jumps=True)
FLOOR_DIVIDE = Function("floordiv", operator.floordiv, 2, in_runtime=True, jumps=True)

# Only the compiler writes these.
EXPM1 = Function("expm1", math.expm1)
ROUGH_POWER = Function("rough_pow", math.pow, 2, c_name="pow")  # where a few more rounding errors do no harm
NOT_BELOW = Function("not_below", max, 2, in_runtime=True, cost=1)  # where the bound cannot be NaN
NOT_ABOVE = Function("not_above", min, 2, in_runtime=True, cost=1)
MULTIPLY_ADD = Function("fma", lambda a, b, c: a * b + c, 3, in_runtime=True, cost=1)
INVERSE_EXPREL = Function("inverse_exprel", lambda x: x / math.expm1(x) if x else 1.0, in_runtime=True)
SNAP_TO_ZERO = Function("snap", lambda x, margin: 0.0 if abs(x) < margin else x, 2, in_runtime=True, jumps=True)

# A time in whole steps of dt, and whether a time is a multiple of an interval.
IN_STEPS = Function("steps_of", _in_steps, 2, in_runtime=True, jumps=True)
IS_DUE = Function(
    "is_due", lambda t, interval, dt: _in_steps(t, dt) % _in_steps(interval, dt) == 0, 3, in_runtime=True, jumps=True
)

C_LIBRARY_NAMES = frozenset(f.in_c for f in (*FUNCTIONS.values(), POWER, EXPM1) if not f.in_runtime)
