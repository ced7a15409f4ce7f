"""Events, handlers and statements, against counts and closed forms."""

import numpy as np
import pytest
from helpers import build, command
from scipy import stats

import neurodsl as nd
from neurodsl.cli.main import main

pytestmark = pytest.mark.conformance

BURSTING = """
dt = 1
duration = 60
population a[150]:
    dx/dt = 1
    dy/dt = 1
    threshold: x > 4.5 + i % 3
    reset: x = 0
    refractory: 4
    event burst: y > 2.5 + i % 4
    on burst: y = 0
    spikes_in(0) = 0
    bursts_in(0) = 0
projection p from a to a:
    connect: one_to_one
    delay: 1 + pre.i % 5
    own_spikes(0) = 0
    own_bursts(0) = 0
    on pre: post.spikes_in += 1
    on pre.burst: post.bursts_in += 1
    on post: own_spikes += 1
    on post.burst: own_bursts += 1
record a.spikes, a.bursts_in, a.burst
"""
i = np.arange(150)
SPIKE_PERIOD, BURST_PERIOD, DELAY = 5 + i % 3, 3 + i % 4, 1 + i % 5
BURSTS = [(t, n) for t in range(1, 61) for n in i[t % BURST_PERIOD == 0]]


def test_each_event_has_its_own_handlers_queue_and_recording():
    sim = build(BURSTING)
    bursts = sim.run(60)["a.burst"]
    assert list(zip(bursts.t, bursts.i, strict=True)) == BURSTS
    for name, period in (("spikes", SPIKE_PERIOD), ("bursts", BURST_PERIOD)):
        assert np.array_equal(sim[f"{name}_in"], (60 - DELAY) // period)
        assert np.array_equal(sim[f"own_{name}"], 60 // period)


def test_an_event_is_tested_and_handled_in_its_own_compartment():
    sim = build("""
        dt = 1 ms
        population cell[3]:
            morphology: cable(length = 40 um, diameter = 1 um, compartments = 4)
            dy/dt = 1/ms
            event burst at 2: y > 1.5 + comp
            on burst: y = 0
        record cell.burst
    """)
    assert sim.run(10)["cell.burst"].t.tolist() == [4, 4, 4, 8, 8, 8]
    assert sim["y"].tolist() == [[10, 10, 2, 10]] * 3


def test_handlers_follow_the_reset_in_the_order_of_their_events():
    sim = build(
        "dt = 1\nx(0) = 0\nevent first: t == 2\nevent second: t == 2\nthreshold: t == 2\n"
        "on first: x = 10 * x + 2\non second: x = 10 * x + 3\nreset: x = 10 * x + 1"
    )
    sim.run(3)
    assert sim["x"] == 123


def test_a_crossing_is_counted_once_in_the_step_that_makes_it():
    result = build("""
        dt = 0.01
        population waves[70]:
            period = pi + i / 7.3
            x = sin(2 * pi * t / period)
            threshold: x crosses 0.5
            event falls: -x crosses 0.5
        record waves.spikes, waves.falls
    """).run(40)
    for name, phase in (("spikes", 1 / 12), ("falls", 7 / 12)):
        for neuron in range(70):
            times = (np.pi + neuron / 7.3) * (phase + np.arange(20))
            expected = (np.floor(times[times < 40] / 0.01 + 1e-9) + 1) * 0.01
            np.testing.assert_allclose(result[name].t[result[name].i == neuron], expected, atol=1e-9)


def test_a_value_that_starts_above_its_level_has_not_crossed_it():
    assert not len(build("dt = 1\ndx/dt = 1\nx(0) = 5\nthreshold: x crosses 2").run(10)["spikes"])
    assert build("dt = 1\ndx/dt = 1\nx(0) = 2\nthreshold: x crosses 2").run(10)["spikes"].t.tolist() == [1]


def test_an_arriving_spike_can_carry_a_value_across():
    result = build("""
        dt = 1
        population source[1]:
            spikes: [3, 9]
        population cell[1]:
            dv/dt = -v / 2
            threshold: v crosses 1
        projection p from source to cell:
            connect: all
            on pre: post.v += 3
    """).run(20)
    assert result["cell.spikes"].t.tolist() == [4, 10]


def test_a_neuron_is_refractory_until_the_condition_first_fails():
    result = build(
        "dt = 0.1\nx = sin(t)\ndv/dt = 1\nthreshold: x > 0.5\nrefractory: while x > -0.5, hold v\n"
        "busy = refractory\nrecord busy"
    ).run(20)
    t, busy = result["v"].t, np.zeros(200, bool)
    for step in range(1, 200):
        busy[step] = np.sin(t[step]) > (-0.5 if busy[step - 1] else 0.5)
    np.testing.assert_allclose(result["spikes"].t, t[1:][busy[1:] & ~busy[:-1]])
    assert np.array_equal(result["busy"].values[:, 0], busy)
    np.testing.assert_allclose(result["v"].values[1:, 0], 0.1 * np.cumsum(~busy)[:-1])


def test_a_condition_on_the_last_spike_equals_a_period():
    text = "population c[40]:\n 5 ms dv/dt = 2 + i / 9 - v\n threshold: v > 1\n reset: v = 0\n "
    text += "refractory: {}, hold v\nrecord c.v"
    one, other = (build(text.format(period)).run(40) for period in ("2 ms", "while t - last_spike < 2 ms"))
    assert np.array_equal(one["v"].values, other["v"].values)


def test_periodic_statements_follow_on_step_and_come_before_the_threshold():
    sim = build("""
        dt = 0.1 ms
        population a[70]:
            x(0) = 0
            on step: x += 1
            every 0.3 ms: x *= 2
            threshold: x == 6
            total(0) = 0
        projection p from a to a:
            connect: one_to_one
            steps(0) = 0
            on step: steps += 1
            every 0.5 ms: post.total += steps * t / ms
        record a.spikes
    """)
    assert set(sim.run(0.4)["spikes"].t) == {0.3}
    sim.run(0.7)
    assert set(sim["x"]) == {((3 * 2 + 3) * 2 + 3) * 2 + 2} and set(sim["steps"]) == {11}
    np.testing.assert_allclose(sim["total"], 5 * 0.5 + 10 * 1.0)


def test_a_models_periodic_statements_run_beside_the_blocks():
    sim = build("dt = 1\nmodel M:\n every 5: n += 1\nuse M\nn(0) = 0\nevery 5: n *= 10")
    sim.run(10)
    assert sim["n"] == 110


def test_each_handler_has_its_own_delay():
    sim = build("""
        dt = 1
        population a[80]:
            threshold: t == 1 + i % 7
        projection p from a to a:
            connect: indegree(3)
            delay: 2
            d = (pre.i + post.i) % 9 per synapse
            plain(0) = 0
            own(0) = 0
            late(0) = 0
            back(0) = 0
            own_back(0) = 0
            on pre: plain = t
            on pre after d: own = t
            on pre after 11: late = t
            on post after 4: back = t
            on post after d + 1: own_back = t + pre.i / 100
    """)
    sim.run(30)
    pre, post, d = 1 + sim["p.pre"] % 7, 1 + sim["p.post"] % 7, sim["d"]
    expected = {"plain": pre + 2, "own": pre + d, "late": pre + 11, "back": post + 4}
    for name, times in (expected | {"own_back": post + d + 1 + sim["p.pre"] / 100}).items():
        np.testing.assert_allclose(sim[name], times, err_msg=name)


def test_let_and_if_run_as_in_python():
    statements = """
        let r = 2 * x
        x += 1
        if r > 40:
            let k = 3
            y = r
            if x % 2 == 0: y += 0.5; x = -x
        elif r > 10:
            let k = 5
            x = 100
            y = -1
        else:
            let k = 7
        if x == 100: z = 1
        else: z = 2
        r += k
        z += r
    """
    indented = statements.replace("\n", "\n    ")
    sim = build(f"dt = 1\npopulation a[70]:\n    x(0) = i\n    y(0) = 0\n    z(0) = 0\n    on step:{indented}")
    sim.run(1)
    for neuron in range(70):
        names = {"x": neuron, "y": 0, "z": 0}
        exec("if True:" + statements.replace("let ", ""), {}, names)
        assert [sim[name][neuron] for name in "xyz"] == [names[name] for name in "xyz"]


STOPPING = "dt = 0.5\npopulation a[200]:\n dv/dt = i / 199\nstop: mean(a.v) > 5.1\nrecord a[-1].v"


def test_a_run_ends_with_the_first_step_after_which_stop_holds(here):
    sim = build(STOPPING)
    assert sim.run(4).stop == 4
    result = sim.run(100, out="run.nc")
    assert (result.stop, sim.t, result["v"].t[-1]) == (10.5, 10.5, 10) and sorted(here.iterdir()) == [here / "run.nc"]
    assert sim.run(100).stop == 11
    sim["v"] = 0
    assert sim.run(100).stop == 21.5


@pytest.mark.conformance
@pytest.mark.parametrize("term", ["q", "sum(a.n * T[a.n])", "delayed(T[n], 1)", "I"])
def test_the_step_that_stop_prevents_cannot_fail(term):
    extra = {
        "q": " q = T[n] per step\n",
        "I": " I = 0\nprojection p from a to a:\n connect: all\n post.I += T[pre.n]\n",
    }
    sim = build(
        f"dt = 1\nT = [1, 2, 3]\npopulation a[5]:\n n(0) = 0\n dv/dt = {term}\n on step: n += 1\n u = 2 * n per step\n"
        f"{extra.get(term, '')}stop: mean(a.u) >= 6\nrecord a.v"
    )
    assert sim.run(10).stop == 3


def test_poisson_spikes_have_their_rates_and_exponential_intervals():
    sim = build("population a[400]:\n rate = 10 Hz * (i % 4) per neuron\n spikes: poisson(rate)")
    spikes = sim.run("5 s")["spikes"]
    counts = np.bincount(spikes.i, minlength=400).reshape(100, 4)
    assert not counts[:, 0].any()
    np.testing.assert_allclose(counts.mean(0)[1:], [50, 100, 150], rtol=0.04)
    np.testing.assert_allclose((counts.var(0) / np.maximum(1, counts.mean(0)))[1:], 1, atol=0.4)
    intervals = np.concatenate([np.diff(spikes.t[spikes.i == n]) for n in range(3, 400, 4)])
    assert stats.kstest(intervals - 0.05, "expon", (0, 1000 / 30)).statistic < 0.015
    sim["rate"] = 200
    assert len(sim.run("0.2 s")["spikes"]) == pytest.approx(400 * 200 * 0.2, rel=0.03)


def test_a_poisson_rate_may_change_in_time():
    spikes = build("population a[1000]:\n spikes: poisson(100 Hz * (t >= 20 ms))").run(60)["spikes"]
    assert spikes.t.min() > 19.9 and len(spikes) == pytest.approx(4000, rel=0.05)


def test_plain_c_and_explain_have_events_and_stop_too(here):
    for name, text in (("bursts", BURSTING), ("stops", f"duration = 50\n{STOPPING}")):
        (here / f"{name}.nd").write_text(text)
        assert main(["compile", f"{name}.nd", "--plain", "--out", "plain"]) == 0
    assert command("./bursts", cwd="plain").returncode == 0
    assert list(map(tuple, np.loadtxt("plain/a.burst.dat"))) == BURSTS
    assert command("plain/stops").stdout.splitlines()[-1] == "10 10"
    assert "On pre.burst:" in nd.load("bursts.nd").explain()
    assert "the run ends ⇔ mean(a.v) > 5.1" in nd.load("stops.nd").explain()
