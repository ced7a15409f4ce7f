"""Each pass of the lowering on its own."""

import pytest
from stages import checked, formula, planned, variable

from neurodsl import driver
from neurodsl.ir import functions
from neurodsl.ir.builtins import Side
from neurodsl.ir.evaluation import evaluate
from neurodsl.ir.expressions import Call, Divide, calls, number
from neurodsl.ir.graph import find, walk
from neurodsl.ir.kernels import KernelKind, Load, TabulatedDecay
from neurodsl.ir.manifest import Flag, Manifest
from neurodsl.ir.plan import Action
from neurodsl.lowering.costs import step_cost
from neurodsl.lowering.fingerprint import fingerprint
from neurodsl.lowering.names import Names
from neurodsl.lowering.simplify import simplified
from neurodsl.lowering.statements import execute
from neurodsl.lowering.tuning import with_reciprocals

NETWORK = """
    dt = 1
    N = 10
    population p[N]:
        τ = 5
        I = 0
        dv/dt = (I - v) / τ
        threshold: v > 1
        reset: v = 0
        refractory: 2, hold v
    projection q from p to p:
        connect: all
        dtrace/dt = -trace / 20
        on post: trace += 1
        on pre: post.v += trace
        post.I += tanh(pre.v) * 2
"""


def test_numbers_are_folded_and_small_powers_written_out():
    expr, (x, _), _ = formula("x^3 * (2 + 4) + x^0.5 + x^2.5")
    (simple,) = simplified([expr])
    assert x * x * x * number(6) in walk(simple)
    assert [node.function for node in find(Call, simple)] == [functions.SQRT, functions.POWER]


def test_division_becomes_multiplication_except_under_a_jump():
    expr, _, at = formula("x / k + floor(y / k)", parameters="k = 49")
    (fast,) = with_reciprocals([expr])
    assert at(fast, 49.0, 0.0) == 49 * (1 / 49) < 1 == at(fast, 0.0, 49.0)


def test_statements_see_the_results_of_earlier_ones():
    model = checked("a(0) = 0\nb(0) = 0\non step: a += b; b *= a; a -= 1")
    a, b = variable(model, "a"), variable(model, "b")
    values = execute(model.populations[0].statements, {})
    assert [evaluate(values[state.at()], {a: 2.0, b: 3.0}) for state in (a, b)] == [4, 15]


def test_each_part_is_computed_as_seldom_as_it_can_be():
    text = "dt = 1\nk = 2\nr = uniform() per neuron\ndx/dt = exp(k) + sin(t) + log(r) + tanh(x)\nmethod: euler"
    plan = planned(text).blocks["cell"]
    update = plan.kernel(KernelKind.UPDATE)

    def called(*values):
        return {node.function.name for node in find(Call, *values)}

    assert called(*plan.constants) == {"exp"} and called(*plan.derived) == {"log"}
    assert called(*(let.value for let in update.setup)) == {"sin"} and called(*update.values) - {"fma"} == {"tanh"}


def test_a_value_that_is_used_twice_is_computed_once():
    update = planned("dt = 1\ndx/dt = exp(x) / (1 + exp(x))\nmethod: euler").blocks["cell"].kernel(KernelKind.UPDATE)
    assert sum(calls(node, functions.EXP) for line in update.body for node in walk(line.value)) == 1


def test_the_order_of_a_step():
    steps = [task.kernel.kind if task.kernel else task.action for task in planned(NETWORK).schedule]
    assert steps == [
        *(KernelKind.PUBLISH, Action.SHARE, KernelKind.SUM, Action.RECORD),
        *(Action.RELEASE, KernelKind.UPDATE, Action.SAVE_HELD, Action.EXCHANGE),
        *(KernelKind.ON_PRE, KernelKind.ON_POST, Action.RESTORE_HELD, KernelKind.ON_EVENT, Action.WAIT),
    ]


def test_what_depends_on_the_source_alone_is_computed_once_for_a_neuron():
    plan = planned(NETWORK)
    summing = plan.blocks["q"].kernel(KernelKind.SUM)
    (published,) = (load for load in find(Load, *summing.values) if load.side is Side.PRE)
    assert not find(Call, *summing.values) and not plan.variable_of(summing, published).public
    assert find(Call, *plan.blocks["p"].kernel(KernelKind.PUBLISH).values)


def test_a_trace_decays_by_table_and_without_a_division():
    arrival = planned(NETWORK).blocks["q"].kernel(KernelKind.ON_PRE)
    assert find(TabulatedDecay, *arrival.values) and not find(Divide, *arrival.values)


def test_only_convolutions_that_no_state_feeds_are_summed_ahead():
    plan = planned("""
        dt = 1
        population p[9]:
            I = sin(t + x)
            first = convolve(I, ξ, ξ = -1..1)
            second = convolve(first, ξ, ξ = -1..1)
            closed = convolve(v, ξ, ξ = -1..1)
            dv/dt = second + closed
    """)
    assert {step.convolution.name: n for step, n in plan.lookahead.round_of.items()} == {"first": 0, "second": 1}


@pytest.mark.parametrize("name", ["a_weight", "catch_up", "update"])
def test_a_name_does_not_change_the_estimated_cost(name):
    text = "dt = 1\nNAME = uniform() per step\ndv/dt = NAME - v"
    assert step_cost(planned(text.replace("NAME", name)).blocks["cell"]) == step_cost(planned(text).blocks["cell"])


def test_the_manifest_says_what_can_be_set_and_survives_json():
    written = driver.lower(checked(NETWORK)).manifest
    manifest = Manifest.from_json(written.to_json())
    assert manifest.to_json() == written.to_json()
    assert manifest.find("N").fixed and not manifest.find("τ").fixed
    assert Flag.CHANGES in manifest.find("v").flags and Flag.PREPARED in manifest.find("I").flags
    assert list(manifest.table_columns("q")) == ["pre", "post", "delay", "trace"]


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("N = 10", "N = 10  # cells\n    duration = 5\n    record p.v", True),
        ("τ", "tau", True),
        ("v > 1", "v >= 1", False),
        ("on post", "method: rk4\n        on post", False),
        ("trace += 1", "trace -= 1", False),
    ],
)
def test_the_fingerprint_follows_what_is_computed(old, new, same):
    assert (fingerprint(checked(NETWORK.replace(old, new))) == fingerprint(checked(NETWORK))) == same


def test_names_are_safe_in_c_and_given_once():
    names = Names()
    wanted = ["v", "v", "v_2", "int", "exp", "M_PI", "nd_fire", "gaba.g", "電"]
    assert list(map(names.fresh, wanted)) == [
        "v",
        "v_2",
        "v_2_2",
        "int_",
        "exp_",
        "my_M_PI",
        "my_nd_fire",
        "gaba_g",
        "u96fb",
    ]
