"""The warnings of a run: each is heard once, where it applies, and not on the safe side of its limit."""

import re

import numpy as np
import pytest
from helpers import build, command, neurodsl, run_and_listen

import neurodsl as nd

INHIBITED = """
w = 1000 nS
N = 1
population source[1]:
    spikes: [{time} ms]
population cells[N]:
    use LIF
    use Exponential as gaba(E = -80 mV)
projection inhibition from source to cells[N - 1]:
    connect: all
    on pre: post.gaba.g += w
"""
FAST_NEURON = "dt = 1 ms\nk = 1/ms\npopulation cells[300]:\n dv/dt = -v * (k if i == 277 else 0.1/ms)\n v(0) = 1\n"


def heard(model, duration, **params):
    return run_and_listen(model.build(params=params), duration)[1]


@pytest.mark.parametrize(("method", "limit"), [("euler", 2), ("midpoint", 2), ("heun", 2), ("rk4", 2.785)])
def test_an_explicit_method_warns_just_beyond_its_limit(method, limit):
    model = nd.parse(f"{FAST_NEURON} method: {method}")
    assert not heard(model, 20, k=f"{0.99 * limit}/ms")
    assert heard(model, 20, k=f"{1.01 * limit}/ms") == [
        f"{method} is unstable for cells.v in neuron 277 at t = 0 ms, with dt = 1 ms\n"
        "  hint: write `method: rosenbrock`, or take a smaller dt"
    ]


@pytest.mark.conformance
def test_a_conductance_that_makes_a_step_unstable_is_named_once_until_a_reset():
    sim = build(INHIBITED.format(time=5), params={"w": 8000, "N": 40})
    for _ in range(2):
        (message,) = run_and_listen(sim, 5.5)[1]
        assert message.startswith("rk4 is unstable for cells.v in neuron 39 at t = 5 ms")
        assert not run_and_listen(sim, 20)[1]
        sim.reset()


@pytest.mark.parametrize(("dt", "w"), [(0.1, 20000), (1, 1000)])
def test_a_reset_cannot_hide_it_in_a_large_network_on_any_split(dt, w):
    model = nd.parse(INHIBITED.format(time=53))
    runs = [run_and_listen(model.build(threads=n, params={"dt": dt, "w": w, "N": 20000}), 70) for n in (1, 3)]
    assert len(runs[0][0]["cells.spikes"]) > 0 and runs[0][1] == runs[1][1]
    assert re.match(r"rk4 is unstable for cells.v in neuron 19999 at t = 5[3-9]", *runs[0][1])


def test_the_method_that_it_names_works():
    model = nd.parse(
        INHIBITED.format(time=5).replace("use LIF", "use LIF\n    method: rosenbrock") + "record cells.v, cells.spikes"
    )
    result = model.build(params={"dt": 1, "w": 20000}).run(50)
    assert len(result["cells.spikes"]) == 0 and result["v"].values.min() >= -80


@pytest.mark.parametrize("method", ["euler", "exponential_euler"])
def test_an_oscillation_that_a_method_amplifies(method):
    model = nd.parse(f"dt = 0.1\nb = 1\ndx/dt = y\ndy/dt = -25*x - b*y\nx(0) = 1\nmethod: {method}")
    assert not heard(model, 5, b=2.6) and "euler is unstable for" in heard(model, 5, b=2.3)[0]


@pytest.mark.conformance
def test_inhibition_that_is_summed_from_the_last_step():
    model = nd.parse("""
        dt = 1 ms
        mean = 0
        sd = 0
        population cells[200]:
            h = 0
            10 ms dr/dt = -r + max(10 + h, 0)
        projection loop from cells to cells:
            connect: all
            w = normal(mean, sd) / 200 per synapse
            post.h += w * pre.r
    """)
    assert "the inhibition summed over its synapses" in heard(model, 20, mean=-21)[0]
    assert not heard(model, 20, mean=-19)
    assert not heard(model, 3, sd=140)  # some rows sum to less than -21, but only by chance


@pytest.mark.conformance
@pytest.mark.parametrize("method", ["exact", "rk4"])
def test_a_conductance_in_a_sum_that_is_frozen(method):
    model = nd.parse(f"""
        g = 1 nS
        population cells[5]:
            I = 0 pA
            10 pF dv/dt = -1 nS * v + I
            method: {method}
        projection shunt from cells to cells[3]:
            connect: all
            post.I += g * (10 mV - post.v)
    """)
    assert not heard(model, 2, g=35)
    assert re.search(f"{method} is unstable for cells.v.* in neuron 3 at t = 0 ms", *heard(model, 2, g=45))


@pytest.mark.conformance
def test_the_equation_of_a_synapse():
    model = nd.parse("""
        k = 1/ms
        population cells[3]:
            dv/dt = 1/ms
        projection graded from cells to cells[2]:
            connect: all
            ds/dt = k * pre.v * (1 - s) - s / 5 ms
            method: euler
    """)
    assert not heard(model, 10)
    (message,) = heard(model, 10, k="2.5/ms")
    assert message.startswith("euler is unstable for graded.s in a synapse onto neuron 2 at t = 8 ms")


@pytest.mark.conformance
def test_crank_nicolson_rings_after_a_kick_to_one_short_compartment():
    text = """
        population cell[1]:
            morphology: cable(length = 50 um, diameter = 2 um, compartments = 10)
            1 uF/cm^2 * area dv/dt = axial(v, 100 ohm*cm) - v * area * 0.1 mS/cm^2
            on step: v += 20 mV * (t == 3 ms and comp == 4)
    """
    (message,) = heard(nd.parse(text), 6)
    assert re.match(r"(?s)crank_nicolson makes cell.v ring in neuron 0, compartment \d, at t = 3\..*backward_", message)
    assert not heard(nd.parse(text.rstrip() + "\n            method: backward_euler"), 6)


@pytest.mark.conformance
def test_a_reset_forgets_the_ringing():
    sim = nd.parse("""
        population cell[1]:
            morphology: cable(length = 50 um, diameter = 2 um, compartments = 10)
            1 uF/cm^2 * area dv/dt = axial(v, 100 ohm*cm)
            v(0) = 20 mV * (comp == 4)
    """).build()
    for _ in range(3):
        sim.run(4 * sim["dt"])  # one turn too few for the warning
        sim.reset()
    with pytest.warns(nd.ModelWarning, match="ring"):
        sim.run(8 * sim["dt"])


def test_states_that_are_advanced_apart_but_coupled_strongly():
    model = nd.parse("""
        g = 1 nS
        10 pF dv/dt = g * (u - v) + 10 pA
        10 pF du/dt = g * (v - u) - u * 1 nS
        method: exponential_euler
    """)
    assert not heard(model, 5) and "coupled too strongly" in heard(model, 5, g=300)[0]


def test_a_stage_that_overshoots_a_spike():
    model = nd.parse("""
        dt = 1
        dv/dt = 0.04*v^2 + 5*v + 150 - u
        du/dt = 0.1 * (0.2*v - u)
        v(0) = -65
        u(0) = -13
        threshold: v >= 30
        reset: v = -65; u += 2
    """)
    assert not heard(model, 200, dt=0.1) and "corrupts u" in heard(model, 200)[0]


def test_a_rate_that_is_set_above_one_spike_in_a_step():
    model = nd.parse("population source[1]:\n use Poisson")
    assert not heard(model, 1, rate="10 kHz") and "spikes are lost" in heard(model, 1, rate="20 kHz")[0]


def test_a_rate_that_turns_nan():
    model = nd.parse("population source[9]:\n spikes: poisson(40 Hz * sqrt(1 - t / 5 ms))\nrecord source.spikes")
    assert not heard(model, 4) and "the rate of source is NaN" in heard(model, 9)[0]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("event release: uniform() < sqrt(x) * 1 kHz * dt\nrecord a.release", "the rate of release is NaN"),
        ("threshold: x > 0 and uniform() < 100 Hz * sqrt(x) * dt", None),
        ("threshold: uniform() < 1 kHz * sqrt(min((t - last_spike) / ms - 2, 1)) * dt\n refractory: 3 ms", None),
    ],
)
@pytest.mark.filterwarnings("ignore::neurodsl.ModelWarning")
def test_a_nan_rate_counts_only_where_the_event_could_happen(lines, words):
    said = heard(nd.parse(f"population a[9]:\n dx/dt = -1/ms\n x(0) = 5\n {lines}"), 20)
    assert [words in text for text in said] == [True] * bool(words)


def test_the_command_and_the_c_program_show_it(here):
    (here / "fast.nd").write_text(f"duration = 9 ms\n{FAST_NEURON} method: euler".replace("k = 1/ms", "k = 3/ms"))
    assert neurodsl("compile", "fast.nd", "--out", "c").returncode == 0
    for done in (neurodsl("run", "fast.nd"), command("c/fast", "--out", "results")):
        assert done.returncode == 0 and done.stderr.count("warning: euler is unstable for cells.v in neuron 277") == 1


# ---- Single precision ----


@pytest.mark.conformance
def test_times_in_single_precision():
    pacemaker = "population cell[1]:\n last(0) = 0 ms\n threshold: t - last >= 0.7 ms\n reset: last = t"
    np.testing.assert_allclose(np.diff(build(pacemaker, precision="single").run(1000)["spikes"].t), 0.7)
    periodic = "population cells[50]:\n T = (i + 1) * 0.7 ms per neuron\n threshold: t % T < dt"
    assert len(build(periodic, precision="single").run(1000)["spikes"]) == sum(10000 // (7 * n) for n in range(1, 51))


def test_single_precision_says_when_it_loses_count_of_the_steps():
    sim = build(
        "population cell[1]:\n last(0) = 0 ms\n threshold: t - last >= 1 s\n reset: last = t", precision="single"
    )
    np.testing.assert_allclose(np.diff(sim.run("200 s")["spikes"].t), 1000)
    assert "no longer tells one step from the next" in run_and_listen(sim, "20 s")[1][0]


def test_single_precision_says_when_an_interval_between_spikes_gets_coarse():
    sim = build(
        "population cell[1]:\n spikes: poisson(1 Hz)\nprojection p from cell to cell:\n connect: all\n w(0) = 0\n"
        " on pre: w += exp((post.last_spike - t) / 10 ms)",
        precision="single",
    )
    assert not run_and_listen(sim, "200 s")[1]
    assert "no longer tells one step from the next" in run_and_listen(sim, "20 s")[1][0]


def test_a_state_that_cannot_move_in_single_precision():
    model = nd.parse("τ = 1000 s\ndy/dt = (-70 mV - y) / τ\ny(0) = -60 mV\ndx/dt = z/ms\ndz/dt = -x/ms\nx(0) = 1")
    (message,) = run_and_listen(model.build(precision="single"), "10 s")[1]
    assert "y changes too slowly for single precision" in message
    assert not run_and_listen(model.build(precision="single", params={"τ": 20}), "10 s")[1]


def test_a_phase_that_adds_up_rounding_in_single_precision():
    (message,) = run_and_listen(build("dphase/dt = 2 * pi * 8 Hz", precision="single"), "30 s")[1]
    assert "phase changes too slowly for single precision" in message
