"""Delayed values, reductions, tables and the built-in values, against NumPy, SciPy and closed forms."""

import math

import numpy as np
import pytest
from helpers import build, outcome
from scipy import sparse, special, stats

import neurodsl as nd

pytestmark = pytest.mark.conformance


def earlier(values, steps):
    """Each column that many steps ago. Before time 0 it has its first value."""
    rows = np.maximum(0, np.arange(len(values))[:, None] - steps)
    return np.take_along_axis(values, np.broadcast_to(rows, values.shape), 0)


def test_a_delayed_value_is_that_of_the_nearest_step():
    result = build("""
        dt = 0.1 ms
        population a[70]:
            dx/dt = cos(t / ms + i) / ms
            x(0) = i
            common = delayed(x, 1.74 ms)
            own = delayed(x^2, i * 0.1 ms)
            twice = delayed(common, 0.3 ms)
        record a.x, a.common, a.own, a.twice
    """).run(12)
    x = result["x"].values
    assert np.array_equal(result["common"].values, earlier(x, 17))
    assert np.array_equal(result["own"].values, earlier(x * x, np.arange(70)))
    assert np.array_equal(result["twice"].values, earlier(x, 20))


def test_a_delay_equation_converges_to_its_method_of_steps():
    """dx/dt = -x(t - 1) with x = 1 before 0 has x(3) = -1/6."""
    model, errors = nd.parse("dt = 0.01\ndx/dt = -delayed(x, 1)\nx(0) = 1"), []
    for dt in (0.01, 0.001):
        sim = model.build(params={"dt": dt})
        sim.run(3)
        errors.append(abs(sim["x"][0] + 1 / 6))
    assert errors[1] < 1e-3 and errors[0] / errors[1] == pytest.approx(10, rel=0.05)


SUMS = """
dt = 0.5 ms
population a[90]:
    dr/dt = sin(t / ms * (1 + i / 30)) / ms
    r(0) = i / 90
    total = 0
projection p from a to a:
    connect: edges()
    w = 0 per synapse
    {}
record a.r, a.total
"""


@pytest.mark.parametrize(
    ("lines", "column"),
    [
        ("d = 0 ms per synapse\n    post.total += w * (delayed(pre.r, d) - post.r)", "d"),
        ("d = 0 ms per synapse\n    delay: d\n    post.total += w * (pre.r - post.r)", "d"),
        ("post.total += w * (pre.r - post.r)", "delay"),
        ("delay: 2 ms\n    post.total += w * (pre.r - post.r)", None),
    ],
)
@pytest.mark.parametrize("shortest", [0, 3])
def test_a_sum_reads_each_source_after_its_synapses_delay(lines, column, shortest):
    random = np.random.default_rng(1)
    pre, post, w = random.integers(90, size=500), random.integers(90, size=500), random.normal(size=500)
    steps = random.integers(shortest, 12, 500) if column else np.full(500, 4)
    edges = {"pre": pre, "post": post, "w": w} | ({column: steps * 0.5} if column else {})
    result = build(SUMS.format(lines), edges={"p": edges}, threads=2).run(20)
    r = result["r"].values
    expected = [np.bincount(post, terms, 90) for terms in w * (earlier(r[:, pre], steps) - r[:, post])]
    np.testing.assert_allclose(result["total"].values, expected, atol=1e-12)


def test_a_delay_column_of_a_file_delays_the_sums(here):
    (here / "edges.csv").write_text("pre,post,w,delay\n5,0,1,1.5\n")
    text = SUMS.format("post.total += w * pre.r").replace("edges()", 'edges("edges.csv")')
    result = build(text).run(10)
    assert np.array_equal(result["total"].values[:, 0], earlier(result["r"].values, 3)[:, 5])


def test_workers_meet_once_in_the_shortest_delay_of_the_sums():
    edges = {"p": sparse.eye(90)}
    core = build(SUMS.format("delay: 4 ms\n    post.total += pre.r"), target="openmp", threads=2, edges=edges)._core
    assert core.lib.nd_window(core.sim) == 8


def test_reductions_are_of_the_values_at_the_start_of_the_step():
    result = build("""
        dt = 0.1
        population clock[1]:
            dphase/dt = 2
        population a[1000]:
            dr/dt = -r + cos(clock.phase) + mean(a.r) / 2 - sum(a[10:700:3].r^2) / size + a[-2].r / 10
            r(0) = sin(i)
            method: euler
        level = mean(a.r)
        record a.r, level, sum(a[:5].r)
    """).run(3)
    r = np.sin(np.arange(1000))
    for step in range(30):
        np.testing.assert_allclose(result["a.r"].values[step], r, atol=1e-13)
        found = result["level"].values[step, 0], result["sum(a.r)"].values[step, 0]
        np.testing.assert_allclose(found, [r.mean(), r[:5].sum()], atol=1e-13)
        r = r + 0.1 * (-r + math.cos(0.2 * step) + r.mean() / 2 - (r[10:700:3] ** 2).sum() / 1000 + r[-2] / 10)


def test_a_reduction_has_the_same_bits_on_any_threads():
    model = nd.parse(
        "population a[5000]:\n dx/dt = (far - x) / 1 ms\n far = lognormal(0, 9) per neuron\nrecord sum(a[3:].x)"
    )
    expected = outcome(model.build("c"), 1)
    assert all(outcome(model.build("openmp", threads=threads), 1) == expected for threads in (2, 3, 7))


TABLES = """
amps = [0.4 nA, 2 nA, 4 nA]
P = table("P.csv")
largest = amps[2]
population a[70]:
    kind = i % 3 per neuron
    I = amps[kind]
    q = P[kind, i % 2]
    ramp = amps[floor(t / 1 ms)]
    dcharge/dt = I + largest
"""


@pytest.fixture
def tables(here):
    (here / "P.csv").write_text(",x,y\nu,1,2\nv,3,4\nw,5,6\n")
    return nd.parse(TABLES)


def test_tables_are_looked_up_and_set_from_outside(tables):
    sim, i = tables.build(params={"P": np.arange(12).reshape(3, 4)}), np.arange(70)
    assert np.array_equal(tables.build()["q"], np.array([[1, 2], [3, 4], [5, 6]])[i % 3, i % 2])
    assert np.array_equal(sim["q"], 4 * (i % 3) + i % 2) and sim["P"].shape == (3, 4)
    assert sim["amps"].tolist() == [400, 2000, 4000]
    sim.run(1)
    sim["amps"] = "[1 nA, 0, 3 pA]"
    sim.run(1)
    np.testing.assert_allclose(sim["charge"], np.array([1400, 2000, 4003])[i % 3] + 4003)
    with pytest.raises(nd.Error, match=r"has shape \(3,\), but \(2,\) was given"):
        sim["amps"] = [1, 2]
    with pytest.raises(nd.Error, match="amps is a list"):
        tables.build(params={"amps": np.ones((2, 2))})


@pytest.mark.parametrize("text", ["NA,0.5\n1,2\n", "O.1,0.5\n1,2\n", "nan,0.5\nnan,0.2\n", "1,2\n,4\n", "NA\n1\n2\n"])
def test_a_row_of_a_table_with_a_missing_value_is_not_taken_for_names(here, text):
    (here / "P.csv").write_text(text)
    with pytest.raises(nd.ModelError, match=r"P\.csv"):
        nd.parse('P = table("P.csv")\ndx/dt = P[0, 0] / ms')


def test_an_index_out_of_range_ends_the_run(tables):
    sim = nd.parse(TABLES + "record a[0].ramp").build()
    with pytest.raises(nd.Error, match=r"(?s):9:.*amps has no entry 3.*0 to 2.*t = 3 ms"):
        sim.run(5)
    with pytest.raises(nd.Error, match="amps has no entry 2"):
        tables.build(params={"amps": [1, 2]}).run(1)


# Only the first five sources have an entry of T, and only those are needed while n is 5.
_WITH_TABLE = """
dt = 1
T = [1, 2, 3, 4, 5]
n = 5
population a[70]:
    r(0) = i
    on step: r += 0
    threshold: r < n
population b[3]:
    I = 0
    du/dt = I {term}
    method: euler
projection p from {sources} to b:
    connect: all {where}
    w = 2 * (pre.i < n) per synapse
    {line}
"""


@pytest.mark.parametrize(
    ("parts", "total"),
    [
        ({"line": "post.I += w * T[pre.r] if pre.r < n else 0"}, 30),
        ({"line": "post.I += T[pre.r] if w > 0 else 0"}, 15),
        ({"line": "post.I += T[pre.i] * pre.r", "sources": "a[:n]"}, 40),
        ({"line": "post.I += T[pre.r]", "where": "where pre.i < n"}, 15),
        ({"line": "post.I += T[pre.i] * T[pre.r]\n    delay: 2", "sources": "a[:n]"}, 55),
        ({"line": "on pre: post.u += w * T[pre.r]"}, 30),
        ({"line": "on step: w = T[pre.r] if w > 0 else 0\n    post.I += w"}, 10),
        ({"term": "+ sum(T[a[:n].r])"}, 15),
        ({"term": "+ sum(T[a[-70:n + 1:3].r])"}, 5),
        ({"term": "+ sum(T[a[n - 1].r])"}, 5),
    ],
)
@pytest.mark.filterwarnings("ignore::neurodsl.ModelWarning")
def test_an_index_counts_only_where_its_entry_is_needed(parts, total):
    model = nd.parse(_WITH_TABLE.format(**{"term": "", "sources": "a", "where": "", "line": "post.I += 0"} | parts))
    sim = model.build()
    sim.run(1)
    assert (sim["b.u"] == total).all()
    with pytest.raises(nd.Error, match=r"T has no entry [56]:"):
        model.build(params={"n": 6}).run(1)


@pytest.mark.parametrize("rule", ["all", "probability(0.3)"])
@pytest.mark.parametrize("source", ["a", "b"])
def test_functions_of_the_target_in_a_sum_and_a_learning_rule(rule, source):
    model = nd.parse(
        f"""
        dt = 0.1
        population a[70]:
            dx/dt = -x / 9
            x(0) = normal(0, 1)
            r = tanh(x)
            method: euler
        population b[70]:
            I = 0
            dx/dt = I - x
            x(0) = normal(0, 1) * (i > 0)
            r = tanh(x)
            method: euler
        projection p from {source} to b:
            connect: {rule}
            w(0) = normal(0, 0.1)
            post.I += w * pre.r / (1 + exp(-post.x - t))
            dw/dt = post.r * (pre.r - post.r * w) - w * post.x / (exp(post.x) - 1)
            method: euler
            on step: w += 0.01 * post.r
        """
    )
    sim = model.build()
    a, b, w, pre, post = (sim[name] for name in ("a.x", "b.x", "p.w", "p.pre", "p.post"))
    for t in np.arange(20) / 10:
        given, x = np.tanh((a if source == "a" else b)[pre]), b[post]
        total = np.bincount(post, w * given / (1 + np.exp(-x - t)), 70)
        w = w + 0.1 * (np.tanh(x) * (given - np.tanh(x) * w) - w / special.exprel(x))
        a, b = a - 0.1 * a / 9, b + 0.1 * (total - b)
        w += 0.01 * np.tanh(b[post])
    sim.run(2)
    np.testing.assert_allclose(sim["b.x"], b, atol=1e-12)
    np.testing.assert_allclose(sim["p.w"], w, atol=1e-12)
    assert "each target computes them once" in model.explain()
    assert outcome(model.build(threads=3), 1, 1) == outcome(model.build(threads=1), 2)


def test_a_long_step_of_scattered_synapses_follows_the_logistic_curve():
    sim = build(
        """
        dt = 0.01
        population a[70]:
            r(0) = uniform(0.5, 1)
            on step: r += 0
        projection p from a to a:
            connect: probability(0.3)
            dw/dt = w * (pre.r - post.r * w)
            w(0) = 0.1
        record p[0].w
        """
    )
    growth, crowding = sim["a.r"][sim["p.pre"]], sim["a.r"][sim["p.post"]]
    sim.run(3)
    np.testing.assert_allclose(sim["p.w"], growth / (crowding + (10 * growth - crowding) * np.exp(-3 * growth)), 1e-9)


def test_a_function_of_the_target_follows_what_each_synapse_adds_to_it():
    text = "dt = 1\npopulation a[3]:\n x(0) = 0\nprojection p from a to a:\n connect: all\n"
    sim = build(text + " on step: post.x += exp(-post.x)")
    sim.run(1)
    np.testing.assert_allclose(sim["a.x"], 1 + math.exp(-1) + math.exp(-1 - math.exp(-1)))


def test_a_formula_is_read_only_for_the_neurons_that_are_asked_for():
    sim = build("dt = 1 ms\nT = [1 nA, 2 nA, 3 nA]\npopulation a[2, 70]:\n q = T[i % 68]\nrecord a[:3].q", threads=2)
    assert sim["a[:3].q"].tolist() == [1000, 2000, 3000] and sim["a[[137, 0, 0]].q"].tolist() == [2000, 1000, 1000]
    assert sim["a[1, 0].q"] == 3000
    with pytest.raises(nd.Error, match="no entry 3"):
        sim["a[:4].q"]


def test_a_convolution_meets_no_index_of_a_step_that_is_not_run():
    sim = build(
        """
        dt = 1
        T = [1, 2]
        population a[9]:
            I = T[floor(t / 5)]
            u = convolve(I, 1, ξ = -1..1, lag = 0..1)
        record a[4].u
        stop: t >= 10
        """
    )
    assert sim.run(50)["a.u"].values[:, 0].tolist() == [3, 6, 6, 6, 6, 9, 12, 12, 12, 12]


def test_a_table_of_probabilities_gives_each_pair_of_areas_its_share():
    P = np.array([[0.1, 0.02, 0], [0.3, 1, 0.005], [0, 0.05, 0.2]])
    sim = build(
        f"""
        P = {P.tolist()}
        population a[1500]:
            area = i % 3 per neuron
        projection p from a to a:
            connect: probability(P[pre.area, post.area])
            post.drive += 1
    """.replace("area = i", "drive = 0\n            area = i")
    )
    pre, post, pairs = sim["p.pre"], sim["p.post"], 500**2
    counts = np.bincount(3 * (pre % 3) + post % 3, minlength=9).reshape(3, 3)
    assert (abs(counts - pairs * P) <= 4 * np.sqrt(pairs * P * (1 - P))).all()
    assert len(set(zip(pre, post, strict=True))) == len(pre)
    assert stats.chisquare(np.bincount(pre[(pre % 3 == 1) & (post % 3 == 0)] // 3)).pvalue > 1e-3


SPACE = """
population a[600]:
    x = uniform(0 um, 1 mm) per neuron
    y = uniform(0 um, 400 um) per neuron
    z = uniform(0 um, 100 um) per neuron
    position: {}
    drive = 0
projection p from a[50:] to a:
    connect: {} within 120 um
    apart = separation
    post.drive += 1 / indegree
"""


def distances(sim, axes, periods):
    offsets = [np.abs(sim[axis][:, None] - sim[axis]) for axis in axes]
    return np.sqrt(sum(np.minimum(d, period - d) ** 2 for d, period in zip(offsets, periods, strict=False)))


@pytest.mark.parametrize(
    ("position", "axes", "periods"),
    [
        ("x", "x", [np.inf]),
        ("(x, y, z)", "xyz", [np.inf] * 3),
        ("(x, y), wrap (1 mm, 400 um)", "xy", [1000, 400]),
        ("(x, y, z), wrap (1 mm, 400 um, 100 um)", "xyz", [1000, 400, 100]),
    ],
)
def test_all_within_a_radius_are_the_pairs_that_are_that_close(position, axes, periods):
    sim = build(SPACE.format(position, "all"))
    apart = distances(sim, axes, periods)
    pre, post = np.nonzero((apart <= 120) & (np.arange(600)[:, None] >= 50))
    assert np.array_equal(sim["p.pre"], pre) and np.array_equal(sim["p.post"], post)
    np.testing.assert_allclose(sim["apart"], apart[pre, post], atol=1e-9)
    np.testing.assert_allclose(sim["drive"], np.isin(np.arange(600), post))


def test_other_rules_choose_among_the_pairs_in_range():
    torus = "(x, y), wrap (1 mm, 400 um)"
    sim = build(SPACE.format(torus, "probability(exp(-separation / 60 um))"))
    apart = distances(sim, "xy", [1000, 400])[50:]
    edges = np.linspace(0, 130, 14)
    expected = np.histogram(apart, edges, weights=np.exp(-apart / 60) * (apart <= 120))[0]
    assert (abs(np.histogram(sim["apart"], edges)[0] - expected) <= 4 * np.sqrt(expected)).all()
    sim = build(SPACE.format(torus, "indegree(7, unique = true)"))
    assert set(np.bincount(sim["p.post"])) == {7} and 100 < sim["apart"].max() <= 120


def test_size_last_spike_and_inf():
    sim = build("""
        dt = 1
        population a[70]:
            n = size
            threshold: t == 1 + i % 5 and i < 60
            since = t - last_spike
            bound = min(inf, i)
    """)
    assert set(sim["last_spike"]) == {-math.inf} and sim["n"] == 70
    sim.run(9)
    i = np.arange(70)
    assert np.array_equal(sim["since"], np.where(i < 60, 8 - i % 5, math.inf)) and np.array_equal(sim["bound"], i)


@pytest.mark.parametrize(("n", "p"), [(5, 0.3), (40, 0.9), (1000, 0.004), (100000, 0.4)])
def test_binomial_draws_have_their_distribution(n, p):
    sim = build(
        f"dt = 1\npopulation a[20000]:\n once = binomial({n}, {p}) per neuron\n"
        f" x(0) = 0\n on step: x = binomial({n}, {p})"
    )
    sim.run(1)
    for draws in (sim["once"], sim["x"]):
        values, counts = np.unique(draws, return_counts=True)
        assert np.abs(np.cumsum(counts) / 20000 - stats.binom.cdf(values, n, p)).max() < 0.014


def test_units_in_words_and_degrees_celsius():
    sim = build(
        "a = 6/s\nb = 2 * second\nc = 0.01 volt\nd = 1e-9 * amp\ne = 2e-9 siemens\nf = 1e-12 * farad\ng = 3 rad\n"
        "T = 37 degC\ncold = -5 degC\nx = a * b + c * e / d + f / e / b + g + T / cold + t / b"
    )
    assert [sim[name] for name in (*"abcdefgT", "cold")] == pytest.approx([6, 2000, 10, 1000, 2, 1, 3, 310.15, 268.15])
    sim["T"] = "20 degC"
    assert sim["T"] == 293.15
