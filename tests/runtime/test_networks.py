"""Rules, delays, the order of a step, and plasticity."""

import numpy as np
import pytest
import scipy.sparse
from helpers import ROOT, build
from scipy import stats
from scipy.linalg import expm

import neurodsl as nd


@pytest.fixture(scope="module")
def rules():
    rules = {
        "every": "all where pre.i != post.i",
        "likely": "probability(0.2)",
        "near": "probability(exp(-abs(pre.i - post.i) / 10))",
        "fan_in": "indegree(post.i % 7) where pre.i > 190",
        "fan_in_unique": "indegree(50, unique = true)",
        "rare": "indegree(3) where pre.i == post.i % 5",
        "fan_out": "outdegree(9, unique = true) where pre.i != post.i",
        "counted": "total(30000)",
        "counted_unique": "total(30000, unique = true) where pre.i != post.i",
    }
    text = (
        "population a[200]:\n x = i per neuron\nprojection paired from a[10:20] to a[-20::2]:\n connect: one_to_one\n"
    )
    sim = build(
        text + "".join(f"projection {name} from a to a:\n connect: {rule}\n" for name, rule in rules.items()), threads=3
    )

    def matrix(name):
        pre, post = sim[f"{name}.pre"], sim[f"{name}.post"]
        assert (np.diff(pre * 200 + post) >= 0).all()
        return np.bincount(pre * 200 + post, minlength=40000).reshape(200, 200)

    return matrix


def test_fixed_rules(rules):
    assert np.array_equal(rules("every"), 1 - np.eye(200))
    assert np.argwhere(rules("paired")).tolist() == [[10 + k, 180 + 2 * k] for k in range(10)]


def test_probabilities(rules):
    likely = rules("likely")
    assert likely.max() == 1 and likely.trace() > 0 and stats.binomtest(likely.sum(), 40000, 0.2).pvalue > 1e-3
    assert likely.sum(axis=0).var() == pytest.approx(32, rel=0.3)
    for distance in (0, 5, 20):
        assert rules("near").diagonal(distance).mean() == pytest.approx(np.exp(-distance / 10), abs=0.1)


def test_counted_rules(rules):
    assert np.array_equal(rules("fan_in").sum(axis=0), np.arange(200) % 7)
    assert rules("fan_in")[:191].sum() == 0 and rules("fan_in").max() > 1
    assert (rules("rare")[np.arange(200) % 5, np.arange(200)] == 3).all()
    assert (rules("fan_in_unique").sum(axis=0) == 50).all() and rules("fan_in_unique").max() == 1
    assert rules("fan_in_unique").sum(axis=1).var() == pytest.approx(37.5, rel=0.3)
    assert (rules("fan_out").sum(axis=1) == 9).all() and rules("fan_out").max() == 1 and not rules("fan_out").trace()
    assert rules("counted").sum() == 30000 and 1e-3 < stats.chisquare(rules("counted").sum(axis=0)).pvalue < 1 - 1e-3
    assert rules("counted_unique").sum() == 30000 and rules("counted_unique").max() == 1


def test_impossible_and_empty_rules():
    model = nd.parse(
        "k = 3\npopulation a[5]:\n threshold: true\nprojection p from a to a:\n connect: indegree(k, unique = true)"
    )
    with pytest.raises(nd.ModelError, match="needs 6 different sources, but only 5") as caught:
        model.build(params={"k": 6})
    assert caught.value.line == 5
    with pytest.warns(UserWarning, match="p has no synapses"):
        sim = model.build(params={"k": 0})
    assert len(sim.run("1 ms")["spikes"]) == 50 and sim["p.pre"].size == 0


def test_every_neuron_at_every_step_and_duplicate_synapses():
    sim = build(
        """
        population a[70000]:
            count(0) = 0
            threshold: true
        population slow[1]:
            threshold: true
            refractory: 1 ms
        projection ninefold from a to a:
            connect: edges([(0, 69999), (0, 69999), (0, 69999), (0, 69999), (0, 69999), (0, 69999), (0, 69999),
                            (0, 69999), (0, 69999)])
            on pre: post.count += 1
        projection delayed from a to a[:100]:
            connect: indegree(100)
            delay: 0.1 ms * (pre.i % 2 + 1)
            on pre: post.count += 1
    """,
        threads=1,
    )
    result = sim.run("5 ms")
    assert len(result["a.spikes"]) == 70000 * 50
    assert result["slow.spikes"].t.tolist() == [0.1, 1.1, 2.1, 3.1, 4.1]
    assert sim["count"][-1] == 9 * 50
    assert sim["count"][:100].sum() == (50 - np.rint(sim["delayed.delay"] * 10)).sum()


def test_edges_from_python_and_scipy():
    model = nd.parse("""
        population a[3]:
            spikes: input()
        population b[4]:
            v(0) = 0 mV
        projection p from a to b:
            connect: edges()
            w = 7 mV per synapse
            twice = 2 * w per synapse
            on pre: post.v += w
        record b.v
    """)
    sim = model.build(edges={"p": {"pre": [2, 0, 0], "post": [1, 3, 1], "w": [1, 2, 4], "delay": [0.26, 0, 0.1]}})
    assert [sim[f"p.{name}"].tolist() for name in ("pre", "post", "twice", "delay")] == [
        [0, 0, 2],
        [1, 3, 1],
        [8, 4, 2],
        [0.1, 0, 0.3],
    ]
    sim["p.w"] = [10, 20, 30]
    v = sim.run("0.7 ms", inputs={"a.spikes": {"t": [0.2, 0.1], "i": [2, 0]}})["b.v"].values
    assert v[:, 1].tolist() == [0, 0, 10, 10, 10, 40, 40] and v[:, 3].tolist() == [0] + [20] * 6
    assert model.build(edges={"p": scipy.sparse.csr_array(np.eye(3, 4, 1) * 5)})["p.w"].tolist() == [5, 5, 5]
    for edges, words in [
        (None, "none were given"),
        ({"p": {"pre": [0], "post": [4]}}, "row 0: post is 4"),
        ({"p": {"pre": [0], "post": [0], "weight": [1]}}, "no column called weight"),
        ({"p": {"pre": [0, 1], "post": [0]}}, "2 rows"),
        ({"p": scipy.sparse.eye(3)}, r"shape \(3, 3\), not \(3, 4\)"),
    ]:
        with pytest.raises(nd.Error, match=words):
            model.build(edges=edges)


def test_event_driven_states_are_exact_whenever_they_are_read_or_set():
    sim = build("""
        dt = 0.5
        population a[1]:
            spikes: [2, 7]
        projection p from a to a:
            connect: all
            k = 0.3
            dy/dt = -k*y
            dz/dt = k*y - 0.1*z + 0.05
            on pre: y += 1 - z
    """)

    def flow(state, time, k):
        return expm(np.array([[-k, 0, 0], [k, -0.1, 0.05], [0, 0, 0]]) * time) @ state

    def kick(state):
        return state + np.array([1 - state[1], 0, 0])

    sim.run(4)
    expected = flow(kick(flow([0, 0, 1], 2, 0.3)), 2, 0.3)
    assert [sim["y"][0], sim["z"][0]] == pytest.approx(expected[:2], rel=1e-13)
    sim["k"] = 0.1
    sim.run(5)
    assert [sim["y"][0], sim["z"][0]] == pytest.approx(flow(kick(flow(expected, 3, 0.1)), 2, 0.1)[:2], rel=1e-13)


def test_sums_feed_one_another_within_a_step():
    sim = build("""
        dt = 1
        population third[2]:
            I = 0.5
        population second[3]:
            I = 0
            r = 2 * I
        population first[4]:
            r = i + t
        projection late from second to third:
            connect: all
            post.I += pre.r
        projection early from first to second:
            connect: all
            post.I += pre.r * post.i
        record third.I
    """)
    assert sim.run(2)["third.I"].values[:, 0].tolist() == [36.5, 60.5]
    sim["third.I"] = 0
    assert sim["third.I"].tolist() == [84, 84]


def test_models_merge_keep_apart_and_import(tmp_path):
    (tmp_path / "parts.nd").write_text("double(x) = 2*x\nmodel Leak:\n g = 1 nS\n I_syn += g*(E - v)\nignored = 1")
    (tmp_path / "main.nd").write_text("""
        import "parts.nd"
        τ_m = 3 ms
        population cells[1]:
            use LIF(τ_m = double(τ_m))
            V_th = -40 mV
            E = -50 mV
            use Leak as one
            use Leak as other(g = 3 * one.g, E = -80 mV)
    """)
    sim = nd.load(tmp_path / "main.nd").build()
    assert (sim["cells.τ_m"], sim["V_th"], sim["other.g"], sim["I_syn"][0]) == (6, -40, 3, 20 - 30)


@pytest.mark.conformance
def test_nests_spikes():
    folder = ROOT / "tests" / "reference" / "network"
    result = build(f"""
        population cells[100]:
            I_e = input("{folder}/cells.csv", "I_e", unit = pA) per neuron
            dv/dt = -(v + 65 mV)/10 ms + (I_ex + I_in + I_e)/250 pF
            dI_ex/dt = -I_ex/2 ms
            dI_in/dt = -I_in/5 ms
            v(0) = -65 mV
            threshold: v >= -50 mV
            reset: v = -65 mV
            refractory: 2 ms, hold v
            method: exact
        projection exc from cells to cells:
            connect: edges("{folder}/exc.csv")
            w = 0 pA per synapse
            on pre: post.I_ex += w
        projection inh from cells to cells:
            connect: edges("{folder}/inh.csv")
            w = 0 pA per synapse
            on pre: post.I_in += w
    """).run("500 ms")
    expected = np.loadtxt(folder / "expected_spikes.csv", delimiter=",", skiprows=1)
    assert len(expected) == 1550
    assert np.array_equal(np.column_stack([result["spikes"].t, result["spikes"].i]), expected)


@pytest.mark.conformance
def test_brian2s_plasticity():
    folder = ROOT / "tests" / "reference" / "stdp"
    sim = build(f"""
        population inputs[100]:
            spikes: "{folder}/input.csv"
        population cell[1]:
            10 ms dv/dt = -ge*v - 74 - v
            dge/dt = -ge/5 ms
            v(0) = -60
            threshold: v > -54
            reset: v = -60
            method: euler
        projection plastic from inputs to cell:
            connect: all
            w = 0.04 per synapse
            dp/dt = -p / 20 ms
            dq/dt = -q / 20 ms
            on pre: post.ge += w; p += 0.002; w = clip(w + q, 0, 0.08)
            on post: q -= 0.0021; w = clip(w + p, 0, 0.08)
    """)
    spikes = sim.run("2 s")["cell.spikes"]
    assert np.array_equal(spikes.t, np.loadtxt(folder / "expected_spikes.csv", delimiter=",", skiprows=1)[:, 0])
    np.testing.assert_allclose(sim["w"], np.loadtxt(folder / "expected_weights.csv", skiprows=1), rtol=0, atol=1e-9)
