"""What the compiler and the runtime keep tightly, or do ahead, gives the answers of the model as it is written."""

import numpy as np
import pytest
from helpers import DATA, build, outcome, recordings
from scipy.linalg import expm

import neurodsl as nd

# With a delay of 2, this is the model of data/checkpoint-2.nc.
TRACES = """
dt = 1
population sources[30]:
    spikes: poisson(0.05)
population cells[20]:
    spikes: poisson(0.03)
projection q from sources to cells:
    connect: probability(0.6)
    delay: {delay}
    w = 0 per synapse
    dx/dt = -x / 20
    dy/dt = -y / 30
    on pre: x += 1; w -= y
    on post: y += 1; w += x
record sources.spikes, cells.spikes
record q.x every 50
"""


def trace(events, t, tau):
    return np.exp(-(t - events[events <= t]) / tau).sum()


@pytest.mark.conformance
@pytest.mark.parametrize("delay", ["0", "3", "floor(uniform(0, 5))"])
def test_traces_that_synapses_share_are_those_of_each_synapse(delay):
    sim = build(TRACES.format(delay=delay))
    result = sim.run(200)
    pre, post = result["sources.spikes"], result["cells.spikes"]
    for k, (source, target, wait) in enumerate(zip(sim["q.pre"], sim["q.post"], sim["q.delay"], strict=True)):
        arrivals, fired = pre.t[pre.i == source] + wait, post.t[post.i == target]
        gained = sum(trace(arrivals, t, 20) for t in fired)
        lost = sum(trace(fired[fired < t], t, 30) for t in arrivals[arrivals <= 200])
        assert sim["q.w"][k] == pytest.approx(gained - lost, abs=1e-12)
        assert (sim["q.x"][k], sim["q.y"][k]) == pytest.approx((trace(arrivals, 200, 20), trace(fired, 200, 30)))
        assert result["q.x"].values[:, k] == pytest.approx([trace(arrivals, t, 20) for t in (0, 50, 100, 150)])


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("delay", ["2", "floor(uniform(0, 5))"])
def test_a_shared_trace_can_be_set_for_each_synapse(here, threads, delay):
    model = nd.parse(TRACES.format(delay=delay))
    plain, changed, restored = model.build(threads=1), model.build(threads=threads), model.build(threads=2)
    plain.run(40), changed.run(40)
    extra = np.linspace(0, 1, len(plain["q.x"]))
    changed["q.x"], changed["q.y"] = changed["q.x"] + extra, changed["q.y"] - extra
    changed.save("state.nc")
    restored.restore("state.nc")
    plain.run(30)
    assert outcome(changed, 30) == outcome(restored, 30)
    assert changed["q.x"] - plain["q.x"] == pytest.approx(extra * np.exp(-30 / 20), abs=1e-13)
    assert changed["q.y"] - plain["q.y"] == pytest.approx(-extra * np.exp(-30 / 30), abs=1e-13)
    changed.reset(), plain.reset()
    assert outcome(changed, 60) == outcome(plain, 60)


@pytest.mark.conformance
@pytest.mark.parametrize("rule", ["all", "probability(0.5)", "all where pre.i == 7"])
@pytest.mark.parametrize("handler", ["on pre", "on pre after 2"])
def test_a_gate_that_follows_its_source_waits_for_each_delay(rule, handler):
    sim = build(f"""
        dt = 1
        population sources[200]:
            rate = uniform(0.05, 0.2) per neuron
            spikes: [2, 9]
        population cells[40]:
            I = 0
            dv/dt = I
        projection q from sources to cells:
            connect: {rule}
            delay: 1 + post.i % 3
            w = uniform() per synapse
            ds/dt = -pre.rate * s
            post.I += w * s
            {handler}: s += 1
            method: euler
    """)
    rate, s, v = sim["sources.rate"][sim["q.pre"]], 0, 0
    wait = 2 if "after" in handler else sim["q.delay"]
    for t in range(1, 21):
        v += np.bincount(sim["q.post"], sim["q.w"] * s, 40)
        s = s - rate * s + np.isin(t - wait, [2, 9])
    sim.run(20)
    assert sim["q.s"] == pytest.approx(s) and sim["cells.v"] == pytest.approx(v)


SPIKE_TIMES = [3, 10, 700, 40000, 140000]  # the pauses fall in each byte of a table's steps, and beyond it


def one_synapse(*lines, **options):
    return build(
        f"dt = 1\nτ = 30000\npopulation source[1]:\n spikes: {SPIKE_TIMES}\npopulation cell[1]:\n seen(0) = 0\n"
        "projection q from source to cell:\n connect: all\n " + "\n ".join(lines),
        **options,
    )


@pytest.mark.conformance
@pytest.mark.parametrize("tau", [30000, 1e300])
def test_a_recovering_resource_is_exact_after_any_pause(tau):
    sim = one_synapse("dx/dt = (1 - x) / τ", "x(0) = 0.7", "on pre: post.seen += x; x *= 0.5", params={"tau": tau})
    sim.run(SPIKE_TIMES[-1])
    x, seen = 0.7, 0
    for pause in np.diff([0, *SPIKE_TIMES]):
        x = 1 - (1 - x) * np.exp(-pause / tau)
        seen, x = seen + x, x / 2
    assert sim["cell.seen"] == pytest.approx(seen, rel=1e-12)


def test_a_checkpoint_of_format_2_still_opens():
    model = nd.parse(TRACES.format(delay=2))
    restored, unbroken = model.build(), model.build()
    restored.restore(DATA / "checkpoint-2.nc")
    unbroken.run(restored.t)
    rest, expected = recordings(restored.run(100)), recordings(unbroken.run(100))
    for key, values in expected.items():
        np.testing.assert_allclose(rest[key], values, rtol=1e-12)
    np.testing.assert_allclose(restored["q.w"], unbroken["q.w"], atol=1e-12)


@pytest.mark.conformance
def test_coupled_traces_are_exact_after_any_pause():
    sim = one_synapse("dx/dt = (0.1 - x) / τ", "dy/dt = (x - y) / 20000", "on pre: post.seen += y; x += 1")
    sim["tau"] = 50000
    sim.run(SPIKE_TIMES[-1])
    rates = np.array([[-1 / 50000, 0, 0.1 / 50000], [1 / 20000, -1 / 20000, 0], [0, 0, 0]])
    state, seen = np.array([0.0, 0, 1]), 0
    for pause in np.diff([0, *SPIKE_TIMES]):
        state = expm(rates * pause) @ state
        seen, state[0] = seen + state[1], state[0] + 1
    assert sim["cell.seen"] == pytest.approx(seen, rel=1e-11)


BUNDLE = """
dt = 1
population sources[40]:
    spikes: poisson(0.1)
population a[300]:
    g(0) = 0
population b[9]:
    g(0) = 0
projection to_a from sources to a:
    connect: total(3000)
    gain = 2
    w = normal(0, 1) per synapse
    delay: uniform(1, 9)
    on pre: post.g += gain * w
projection to_b from sources[5:] to b:
    connect: probability(0.5)
    gain = 3
    w = normal(0, 1) per synapse
    delay: uniform(0, 20)
    on pre: post.g += gain * w
record sources.spikes
"""


def received(sim, name, spikes, start, stop):
    pre, post, delay, w = (sim[f"to_{name}.{column}"] for column in ("pre", "post", "delay", "w"))
    arrivals = spikes["sources.spikes", "t"] + delay[:, None]
    counts = ((spikes["sources.spikes", "i"] == pre[:, None]) & (start < arrivals) & (arrivals <= stop)).sum(axis=1)
    return np.bincount(post, sim[f"to_{name}.gain"] * w * counts, len(sim[f"{name}.g"]))


@pytest.mark.parametrize("threads", [1, 3])
def test_projections_with_one_row_keep_their_own_weights_and_parameters(here, threads):
    model = nd.parse(BUNDLE)
    assert "Bundled: a source has one row for this projection and to_b" in " ".join(model.explain().split())
    sim, restored = model.build(threads=threads), model.build(threads=2)
    first = sim.run(25)
    before = {name: received(sim, name, recordings(first), 0, 25) for name in "ab"}
    sim["to_a.w"], sim["to_b.gain"] = np.arange(3000), -1
    sim.save("state.nc")
    spikes = recordings(first, sim.run(25))
    assert sim["to_a.w"].tolist() == list(range(3000))
    restored.restore("state.nc")
    restored.run(25)
    for name in "ab":
        assert sim[f"{name}.g"] == pytest.approx(before[name] + received(sim, name, spikes, 25, 50))
        assert restored[f"{name}.g"].tolist() == sim[f"{name}.g"].tolist()


@pytest.mark.conformance
@pytest.mark.parametrize(
    ("size", "rule", "term"),
    [
        (300, "all", "w * pre.x"),
        (300, "all where pre.i != post.i", "w * (pre.x - post.x)"),
        (2500, "all where pre.i < 3", "w * pre.x"),
        (3000, "total(200)", "w * pre.x"),
        (70, "probability(0.3)", "w * sin(pre.x - post.x)"),
        (203, "probability(0.2)", "w * (pre.x - post.x)"),
        (203, "probability(1 / (1 + post.i / 9))", "w * pre.x"),
        (203, "total(300) where post.i < 3", "w * pre.x"),
    ],
    ids=["dense", "with gaps", "a long share", "few sources", "a dear function", "sparse", "uneven", "few targets"],
)
def test_a_sum_in_each_kind_of_loop(size, rule, term):
    model = nd.parse(f"""
        dt = 1
        population p[{size}]:
            x(0) = max(0, normal(0.5, 1))
            I = 0
            dx/dt = I
            method: euler
        projection q from p to p:
            connect: {rule}
            w = normal(0, 0.001) per synapse
            post.I += {term}
    """)
    sim = model.build()
    x, w, pre, post = sim["p.x"], sim["q.w"], sim["q.pre"], sim["q.post"]
    for _ in range(3):
        difference = x[pre] - x[post] if "post" in term else x[pre]
        x = x + np.bincount(post, w * (np.sin(difference) if "sin" in term else difference), size)
    sim.run(3)
    assert sim["p.x"] == pytest.approx(x, abs=1e-14)
    assert outcome(model.build("openmp", threads=3), 3) == outcome(model.build("c"), 3)


SPARSE = """
dt = 1
population sources[90]:
    x = uniform(1, 2) per neuron
population cells[45]:
    I = 0
    dv/dt = I
projection q from sources to cells:
    connect: probability(0.3)
    gain = 2
    w = normal(0, 1) per synapse
    ds/dt = -s / 10
    s(0) = 1
    post.I += {term}
"""


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_copy_that_a_sparse_sum_reads_follows_what_is_set(here, threads, precision):
    model = nd.parse(SPARSE.format(term="exp(w / gain) * s * pre.x"))
    assert "Sliced" in model.explain()
    sim = model.build(threads=threads, precision=precision)

    def check():
        terms = np.exp(sim["q.w"] / sim["q.gain"]) * sim["q.s"] * sim["sources.x"][sim["q.pre"]]
        before, expected = sim["cells.v"], np.bincount(sim["q.post"], terms, 45)
        assert sim["cells.I"] == pytest.approx(expected, rel=1e-5)
        sim.run(1)
        assert sim["cells.v"] - before == pytest.approx(expected, rel=1e-4)

    check()
    sim.save("state.nc")
    for name, value in {"w": np.sort(sim["q.w"]), "gain": 3, "s": np.linspace(1, 2, len(sim["q.w"]))}.items():
        sim[f"q.{name}"] = value
        check()
    sim.restore("state.nc")
    check()
    sim.reset(keep=["q.w"])
    check()


@pytest.mark.parametrize("silent", [1, 80])
def test_a_source_at_zero_adds_nothing_however_many_are_silent(silent):
    """Each worker chooses its loop by itself, so all loops must agree on 0 times infinity."""
    sim = build(SPARSE.format(term="w * pre.x"))
    x, w, pre = np.where(np.arange(90) < silent, 0, sim["sources.x"]), sim["q.w"], sim["q.pre"]
    sim["sources.x"], sim["q.w"] = x, np.where(pre == 0, np.inf, w)
    sim.run(1)
    assert sim["cells.v"] == pytest.approx(np.bincount(sim["q.post"], w * x[pre], 45), abs=1e-13)


LINEAR = """
dt = 0.5
population cells[12]:
    reward(0) = uniform(1, 2)
    v(0) = 0
    on step: v += 1
    every 100: reward = 0
projection q from cells to cells:
    connect: probability(0.5)
    limit = uniform(1, 4) per synapse
    dc/dt = (0.3 - c) / 7 - w / 50
    dw/dt = c * ({reward} - 0.2)
    c(0) = uniform()
    w(0) = uniform()
    on step: w = min(w, {limit})
    method: rk4
"""


@pytest.mark.conformance
@pytest.mark.parametrize("reward", ["cos(t / 5)", "post.reward"])
@pytest.mark.parametrize("limit", ["limit + t / 20", "post.v / 9"])
def test_a_collected_step_is_the_methods_and_on_step_follows_it(reward, limit):
    model = nd.parse(LINEAR.format(reward=reward, limit=limit))
    assert ("Joined" in model.explain()) == ("post" not in limit)
    assert "Collected" in model.explain() or "post" in reward
    sim = model.build()
    x, rewards = np.array([sim["q.c"], sim["q.w"]]), sim["cells.reward"][sim["q.post"]]

    def slope(t, x):
        return np.array([(0.3 - x[0]) / 7 - x[1] / 50, x[0] * ((rewards if "post" in reward else np.cos(t / 5)) - 0.2)])

    for step, t in enumerate(np.arange(0, 20, 0.5), 1):
        k1 = slope(t, x)
        k2 = slope(t + 0.25, x + 0.25 * k1)
        k3 = slope(t + 0.25, x + 0.25 * k2)
        x = x + (k1 + 2 * k2 + 2 * k3 + slope(t + 0.5, x + 0.5 * k3)) / 12
        x[1] = np.minimum(x[1], step / 9 if "post" in limit else sim["q.limit"] + (t + 0.5) / 20)
    sim.run(20)
    assert np.array([sim["q.c"], sim["q.w"]]) == pytest.approx(x, abs=1e-13)


@pytest.mark.conformance
@pytest.mark.filterwarnings("ignore:the projection q0 has no synapses")
def test_steps_forward_and_backward_reach_each_synapse_once():
    """The counts lie around whole blocks of the loop."""
    counts = [0, 1, 8191, 8192, 8193, 16384, 20000]
    lines = "w(0) = uniform(1, 2)\n dw/dt = cos(t) * w / 10\n method: euler\n on step: w += 1"
    projections = (f"projection q{n} from a to a:\n connect: total({n})\n {lines}\n" for n in counts)
    sim = build("dt = 1\npopulation a[50]:\n v(0) = 0\n" + "".join(projections), threads=1)
    expected = {n: sim[f"q{n}.w"] for n in counts}
    for t in range(4):
        sim.run(1)
        for n in counts:
            expected[n] = expected[n] * (1 + np.cos(t) / 10) + 1
            assert len(expected[n]) == n
            np.testing.assert_allclose(sim[f"q{n}.w"], expected[n], rtol=1e-14)


@pytest.mark.filterwarnings("ignore:rk4 is unstable")
@pytest.mark.parametrize("steps", [3, 500])
@pytest.mark.parametrize(
    "lines",
    [
        "dx/dt = (1 - x) / tau\n on pre: w += x; x = 0",
        "dx/dt = -x / tau\n dw/dt = x * cos(t) / tau\n method: rk4",
        "own = uniform(1, 2) per synapse\n on pre: w += sqrt(tau - own)",
    ],
    ids=["a table", "a coefficient", "an array"],
)
def test_a_nan_that_was_computed_ahead_ends_the_run_when_it_reaches_a_weight(lines, steps):
    sim = build(
        "dt = 1\ntau = 100\npopulation a[9]:\n spikes: [1, 2, 3, 4]\n"
        f"projection p from a to a:\n connect: all\n w(0) = 0.5\n {lines}",
        params={"tau": 0},
    )
    with pytest.raises(nd.SimulationError, match=r"became NaN .* t = 1\b"):
        sim.run(steps)


def test_what_is_kept_for_each_synapse_follows_its_values():
    sim = build("""
        dt = 1
        population p[5]:
            I = 0
        projection q from p to p:
            connect: all
            τ = uniform(5, 10) per synapse
            ds/dt = -s / τ
            s(0) = 1
            post.I += s
    """)
    first = sim["q.tau"]
    sim.run(4)
    sim["q.tau"] = second = np.linspace(1, 3, 25)
    sim.run(2)
    assert sim["q.s"] == pytest.approx(np.exp(-4 / first - 2 / second), rel=1e-13)


@pytest.mark.parametrize("source", ["spikes: poisson(0.1)", "threshold: uniform() < 0.2 * sin(t / 9)\n refractory: 3"])
def test_sources_that_run_ahead_give_the_same_bits(here, source):
    model = nd.parse(
        f"dt = 1\npopulation sources[200]:\n {source}\n"
        "population cells[150]:\n dv/dt = -v / 10\n threshold: v > 4\n reset: v = 0\n"
        "projection q from sources to cells:\n connect: indegree(9)\n on pre: post.v += 0.5\n"
        "record sources.spikes, cells.spikes, cells.v"
    )
    alone, shared, restored = model.build("c"), model.build(threads=3), model.build(threads=2)
    assert shared._core.lib.nd_window(shared._core.sim) > 1
    assert outcome(shared, 1, 70, 129) == outcome(alone, 200)
    shared.save("state.nc")
    restored.restore("state.nc")
    assert outcome(restored, 100) == outcome(alone, 100)


def test_a_run_that_pauses_at_every_chance_loses_no_spike_of_sources_that_are_ahead(monkeypatch):
    model = nd.parse(
        "dt = 1\npopulation sources[2000]:\n spikes: poisson(0.1)\n"
        "population cells[150]:\n dv/dt = -v / 10\n threshold: v > 4\n reset: v = 0\n"
        "projection q from sources to cells:\n connect: indegree(9)\n delay: uniform(0, 7)\n on pre: post.v += 0.5\n"
        "record sources.spikes, cells.spikes, cells.v"
    )
    expected = outcome(model.build("c"), 700)
    monkeypatch.setattr("neurodsl.simulation.running._SLICE_SECONDS", 0)
    assert outcome(model.build(threads=3), 700) == expected


def test_a_delayed_handler_of_the_target_sees_no_spike_of_another_thread(here):
    """Threads that do not meet in every step write their lists of spikes while the others deliver."""
    model = nd.parse("""
        population cells[400]:
            dv/dt = 0.6/ms
            v(0) = uniform()
            threshold: v > 1
            reset: v = 0
        projection q from cells to cells:
            connect: one_to_one
            delay: 3 ms
            w(0) = 0
            on pre: post.v += 0.01
            on post after 0 ms: w += 1
            on post after 2 ms: later += 1
            later(0) = 0
    """)
    first, sim = model.build(threads=1), model.build(threads=3)
    before = first.run(20)["cells.spikes"].i
    first.save("state.nc")
    for _ in range(20):
        sim.restore("state.nc")
        fired = np.append(before, sim.run(30)["cells.spikes"].i)
        assert sim["q.w"].tolist() == np.bincount(fired).tolist()


def test_explain_tells_what_was_merged_and_folded():
    assert "all synapses of one source have the same x" in " ".join(nd.parse(TRACES.format(delay=0)).explain().split())
    text = nd.parse("dt = 1\nτ = 3\nτ dv/dt = v * (1 - v) + 1\nmethod: euler").explain()
    assert "Run ahead" in nd.parse(TRACES.format(delay=0)).explain()
    assert "of one source and delay" in " ".join(nd.parse(TRACES.format(delay="uniform(1, 3)")).explain().split())
    own_delay = TRACES.format(delay="uniform(1, 3)").replace("on post", "on pre after 2: w += x\n    on post")
    assert "of one source" not in " ".join(nd.parse(own_delay).explain().split())
    assert "Folded" in text and "dt_over_tau" in text and "τ dv/dt = v * (1 - v) + 1 */" in text


def test_fusing_leaves_a_difference_of_equal_products_at_zero():
    sim = build("dt = 1\na(0) = 0.3\nb(0) = 0.3\nda/dt = 0\ndb/dt = 0\ndx/dt = a * a - b * b\nmethod: euler")
    sim.run(5)
    assert sim["x"] == 0


def test_substeps_and_a_confined_gate_are_computed_once():
    source = nd.parse("""
        dt = 0.1 ms
        model Gate:
            dx/dt = (1 / (1 + exp(-u / 7)) - x) / 3 ms
        population cell[1]:
            morphology: cable(length = 100 um, diameter = 1 um, compartments = 9)
            u = v / mV
            use Gate as m(u = u) where comp < 3
            dv/dt = -v / 5 ms + axial(v, 100 ohm*cm) / 1 pF
            dc/dt = (m.x * log(2 / c) - c / 3) / ms
            c(0) = 1
    """).source("c")["model.c"]
    update = source.split("cell_update(")[1].split("\n}")[0]
    assert update.count("while (") == update.count("vec_exp(") == 1
