"""What SymPy does for the compiler, against values worked out in Python."""

import math
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from stages import checked, formula

from neurodsl.algebra.derivatives import derivative
from neurodsl.algebra.elimination import Factors
from neurodsl.algebra.linear import linear_parts, weighted_sum
from neurodsl.algebra.separation import separate
from neurodsl.algebra.singularities import without_singularities
from neurodsl.ir.builtins import Offset
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import ZERO, number
from neurodsl.ir.functions import FUNCTIONS
from neurodsl.ir.graph import substitute
from neurodsl.ir.variables import variables_in


def test_linear_parts():
    expr, (x, y, _), at = formula("(k * (3 - x) + y * sin(z)) / 2 + (x if z > 0 else 0)", "x y z", "k = 5")
    (a, b), rest = linear_parts(expr, [x, y])
    for z in (-1.0, 1.0):
        assert [at(part, math.nan, math.nan, z) for part in (a, b, rest)] == [-2.5 + (z > 0), math.sin(z) / 2, 7.5]


def test_what_does_not_depend_on_the_unknowns_stays_as_typed():
    expr, (x, _), _ = formula("y + y - 0.1 * y")
    assert linear_parts(expr, [x]) == ([ZERO], expr)


def test_a_weighted_sum_has_whole_coefficients():
    _, terms, at = formula("0", "a b c")
    factor, whole = weighted_sum([Fraction(1, 6), Fraction(2, 3), Fraction(0)], terms)
    assert factor == Fraction(1, 6) and at(whole, 1.0, 10.0, math.nan) == 41


@pytest.mark.parametrize(
    ("text", "pole", "limit"),
    [
        ("0.1 * (x + 40) / (1 - exp(-(x + 40) / 10))", -40, 1),
        ("(exp(2 * x) - 1) / x", 0, 2),
        ("3 * x / tanh(x / 2)", 0, 6),
    ],
)
def test_a_removable_singularity_gives_its_limit_and_the_same_values_elsewhere(text, pole, limit):
    expr, _, at = formula(text)
    smooth = without_singularities(expr)
    assert math.isnan(at(expr, float(pole))) and at(smooth, float(pole)) == pytest.approx(limit, rel=1e-15)
    assert at(smooth, pole + 3.0) == pytest.approx(at(expr, pole + 3.0), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "pole"),
    [
        ("(x + 40) * (1 - exp(-(x + 40)/10))^-1", -40),
        ("(x + 40)^2 * (1 - exp(-(x + 40)/10))^-2", -40),
        ("(x + 40) / (1 - 1/exp((x + 40)/10))", -40),
        ("(x/10 + 4) / (1 - exp(-4) * exp(-x/10))", -40),
        ("(x + 40) * exp(x/10) / (exp(x/10) - exp(-4))", -40),
        ("0.1 * x / (1 - exp(-(x + 40)/10)) + 4 / (1 - exp(-(x + 40)/10))", -40),
        ("(x + 40) / (1 - exp(-(x + k)/10))", -40),
        ("(0.1 * k + 0.1 * x) / (k / -40 + exp((x + k)/10))", -40),
        ("x / (2^x - 1)", 0),
        ("x / (1 - 10^(-x/58))", 0),
        ("x / (exp(x) - exp(-x))", 0),
        ("(1 - cos(x)) / x / x", 0),
        ("(1 - cos(x)) / x", 0),
        ("(x - sin(x)) / x^3", 0),
        ("erf(x) / x", 0),
        ("atan(k * x) / x", 0),
        ("log(x) / (x - 1)", 1),
        ("log(1 + x) / x", 0),
        ("(x^2 - 1) / (x - 1)", 1),
        ("(sqrt(x) - 2) / (x - 4)", 4),
        ("1/x - 1/(exp(x) - 1)", 0),
        ("(exp(-3/x) - exp(-3/k)) / (x - k)", 40),
        ("(1 + sin(x) / x) * erf(x) / x", 0),
        ("(x + x^7) / x", 0),
        ("(1 - cos(x^2)) / x^4", 0),
        ("(x + x^16) / (x + x^2)", 0),
    ],
)
def test_a_limit_in_any_spelling_is_right_at_and_around_its_place(text, pole):
    expr, _, at = formula(text, parameters="k = 40")
    smooth = without_singularities(expr)
    assert without_singularities(smooth) is smooth
    exact = sympy.lambdify("x", sympy.sympify(text.replace("k", "40"), rational=True), "mpmath")
    with mpmath.workdps(200):
        for offset in (0, 1e-13, -1e-9, 1e-6, -1e-4, 1e-3, 0.01, 0.3):
            expected = float(exact(mpmath.mpf(pole + offset) + mpmath.mpf(10) ** -30))
            assert at(smooth, pole + offset) == pytest.approx(expected, rel=1e-9, abs=1e-12)


def random_formula(draw, depth):
    if not depth:
        return draw.choice(["x", "x", "y", "k", "k", "zero", "(x - k)", "exp((x - large) / 2)", "x^5", "1", "2"])
    a, b = (random_formula(draw, draw.randrange(depth)) for _ in "ab")
    return draw.choice(
        [f"({a} + {b})", f"({a} - {b})", f"{a} * {b}", f"{a} / ({b})", f"({a} / k + {b} / x)", f"sin({a})"]
    )


@pytest.mark.parametrize("seed", range(4))
def test_looking_for_limits_changes_no_ordinary_value(seed):
    """Also where one term dwarfs another at the values in the file, and after the parameters are set to others."""
    draw = random.Random(seed)
    texts = ["exp((x - large) / 2) / y + (1 - x) / k + zero / k", *(random_formula(draw, 4) for _ in range(60))]
    for text in texts:
        expr, _, _ = formula(f"{text} + x + k + zero + large", parameters="k = 0.3\nzero = 0\nlarge = -52")
        smooth = without_singularities(expr)
        values = {variable: draw.uniform(0.4, 1.4) for variable in sorted(variables_in(expr), key=lambda v: v.name)}
        if abs(expected := evaluate(expr, values)) < 1e6:
            assert evaluate(smooth, values) == pytest.approx(expected, rel=1e-6, abs=1e-9), text


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(x * y)" for name, function in FUNCTIONS.items() if function.arity == 1),
        *("atan2(x, y) + atan2(y, x^2)", "x^y + y^x + x^x + x^2", "clip(x^2, 0, y) + clip(x, y, 1)", "x % y + 1 % x"),
        *("x / (y + x^2) if x > 0.1 else 7", "exprel(x / 100)", "x / (1 - exp(-x / 100))", "x / (1 - exp(-x))"),
    ],
)
def test_a_derivative_against_a_difference_quotient(text):
    expr, (x, _), at = formula(text)
    expected = (at(expr, 0.3001, 0.7) - at(expr, 0.2999, 0.7)) / 2e-4
    assert at(derivative(without_singularities(expr), x), 0.3, 0.7) == pytest.approx(expected, rel=1e-4)


def test_elimination_solves_a_sparse_system():
    random = np.random.default_rng(0)
    matrix = random.uniform(-1, 1, (9, 9)) * (random.random((9, 9)) < 0.3) + 4 * np.eye(9)
    factors = Factors({place: number(entry) for place, entry in np.ndenumerate(matrix) if entry}, "abcdefghi")
    solution = factors.solve(list(map(number, range(9))), "x")
    np.testing.assert_allclose([evaluate(x, {}) for x in solution], np.linalg.solve(matrix, range(9)))


def test_a_true_pole_is_left_alone():
    expr, _, _ = formula("(x + 1) / (1 - exp(x))")
    assert without_singularities(expr) is expr


@pytest.mark.parametrize(
    ("kernel", "axes"),
    [
        ("exp(-(η^2 + ξ^2) / 8) * 3 / (1 + lag)", [{"lag"}, {"x"}, {"y"}]),
        ("cos(η * ξ) * exp(-lag)", [{"lag"}, {"x", "y"}]),
        ("sin(η + ξ + lag)", [{"lag", "x", "y"}]),
    ],
)
def test_a_kernel_comes_apart_into_factors_whose_product_it_is(kernel, axes):
    ranges = "η = -2..2, ξ = -2..2, lag = 0..3"
    (convolution,) = checked(f"dt = 1\npopulation p[5, 5]:\n I = t\n u = convolve(I, {kernel}, {ranges})").convolutions
    passes = separate(convolution)
    tap = {Offset(axis): number(offset) for axis, offset in zip(convolution.ranges, (1, -2, 3), strict=True)}
    weights = [evaluate(substitute(step.weight, tap), {}) for step in passes]
    assert [step.axes for step in passes] == axes
    assert math.prod(weights) == pytest.approx(evaluate(substitute(convolution.kernel, tap), {}), rel=1e-14)
