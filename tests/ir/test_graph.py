"""Expression nodes, and the ways through their graph."""

import gc
import math
import weakref

import pytest
from stages import formula

from neurodsl.ir import functions
from neurodsl.ir.builtins import TIME, Index, Side
from neurodsl.ir.draws import Normal, Uniform
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import ONE, ZERO, Add, Call, Divide, Multiply, Named, Number, Subtract, call, named, number
from neurodsl.ir.graph import containing, find, rewrite, substitute, walk
from neurodsl.ir.linearity import coefficients
from neurodsl.ir.variables import changes_in_time, is_constant


def test_equal_expressions_are_one_object_and_others_are_not():
    assert Add(TIME, number(2)) is Add(TIME, number(2.0))
    assert call(functions.MIN, TIME, ONE) is call(functions.MIN, TIME, ONE)
    different = [
        *(Add(TIME, ONE), Add(ONE, TIME), Subtract(TIME, ONE), number(0.0), number(-0.0)),
        *(Uniform(0), Uniform(1), Normal(0), Index(Side.PRE), Index(Side.POST)),
        *(named("a", ONE), named("b", ONE), named("a", ONE, "a remark"), call(functions.MAX, TIME, ONE)),
    ]
    assert len(set(different)) == len(different)


def test_an_expression_is_freed_with_its_last_reference():
    node = weakref.ref(Add(TIME, number(123.456)))
    gc.collect()
    assert node() is None


def test_other_operands_keep_a_nodes_own_fields():
    assert named("a", ONE, "note").with_operands([TIME]) is Named("a", TIME, "note")
    assert call(functions.ATAN2, ONE, ZERO).with_operands([TIME, ONE]) is Call(functions.ATAN2, (TIME, ONE))
    with pytest.raises(ValueError, match="argument"):
        Add(ONE)


def test_the_operators_drop_only_what_changes_no_bit():
    assert TIME + ZERO is TIME * ONE is TIME / ONE is TIME
    assert ONE + -TIME is Subtract(ONE, TIME)
    assert isinstance(ZERO * TIME, Multiply)  # 0 · inf is NaN


def test_a_walk_visits_a_shared_node_once_and_needs_no_recursion():
    node = TIME
    for _ in range(5000):
        node = Add(node, node)
    order = list(walk(node))
    assert len(order) == 5001 and order[0] is TIME and order[-1] is node and node.size == 2**5001 - 1
    assert evaluate(substitute(node, {TIME: number(2.0**-1000)}), {}) == math.inf


def test_substitution_is_simultaneous_and_rewriting_goes_from_the_leaves_up():
    expr, (x, y), at = formula("x / y")
    assert substitute(expr, {x: y, y: x}) is Divide(y, x)
    assert at(rewrite(expr, lambda node: node + ONE), 5, 2) == (5 + 1) / (2 + 1) + 1


def test_finding_nodes():
    expr, (x, y), _ = formula("2 * x + exp(y)")
    assert find(Number, expr) == [number(2)]
    assert containing([expr], lambda node: node is y) == {y, call(functions.EXP, y), expr}
    assert x not in walk(expr, stop=lambda node: isinstance(node, Multiply))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-7 % 3", 2),
        ("-7 // 2", -4),
        ("round(2.5)", 2),
        ("1 < x <= 3", 1),
        ("y if not x else 9", 9),
        ("x / (y - y)", math.inf),
        ("exp(1000 * x)", math.inf),
    ],
)
def test_evaluation(text, value):
    expr, _, at = formula(text)
    assert at(expr, 3.0, 4.0) == value


def test_what_is_undefined_or_unknown_is_nan():
    expr, _, at = formula("sqrt(x) + y")
    assert math.isnan(at(expr, -1.0, 0.0)) and math.isnan(at(expr, 1.0)) and math.isnan(evaluate(Uniform(0), {}))


@pytest.mark.parametrize(
    ("text", "constant", "changes"),
    [("2 * k", True, False), ("k * i", False, False), ("k * t", False, True), ("k * x", False, True)],
)
def test_what_an_expression_depends_on(text, constant, changes):
    expr, _, _ = formula(text, parameters="k = 3")
    assert (is_constant(expr), changes_in_time(expr)) == (constant, changes)


@pytest.mark.parametrize(
    ("text", "factors"),
    [
        ("3 * x - x / 4 + exp(y)", [3, 4]),
        ("x * y", [7]),
        ("-x if y > 0 else 0", [1]),
        ("x * x", None),
        ("1 / x", None),
        ("1 if x > 0 else 0", None),
    ],
)
def test_the_factors_of_a_linear_expression(text, factors):
    expr, (x, _), at = formula(text)
    found = coefficients(expr, {x})
    assert (found and [at(factor, math.nan, 7.0) for factor in found]) == factors
