"""What SymPy does for the compiler, against values worked out in Python."""

import math
from fractions import Fraction

import pytest
from stages import checked, formula

from neurodsl.algebra.linear import linear_parts, weighted_sum
from neurodsl.algebra.separation import separate
from neurodsl.algebra.singularities import without_singularities
from neurodsl.ir.builtins import Offset
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import ZERO, number
from neurodsl.ir.graph import substitute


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
