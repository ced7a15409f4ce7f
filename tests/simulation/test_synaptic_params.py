"""An array in `params` for a synaptic value acts as a number does."""

import numpy as np
import pytest
from helpers import build, neurodsl, outcome

import neurodsl as nd

TEXT = """
population c[150]:
    v(0) = 0
    threshold: uniform() < 0.05
projection p from c[10:20] to c[{targets}]:
    connect: {rule}
    w = {w} per synapse
    w_max = 2 * w per synapse
    own = uniform() per synapse
    x(0) = w
    delay: {delay}
    on pre: x += 1; post.v += w * own
"""
RULES = ["all", "one_to_one", "probability(0.3)", "indegree(14)", "outdegree(200)", "total(2000)", "edges()"]


def text_of(rule="indegree(14)", delay="w * 1 ms", w=1):
    return TEXT.format(rule=rule, delay=delay, w=w, targets="60:70" if rule == "one_to_one" else "1:")


def edges_for(rule):
    generator = np.random.default_rng(2)
    columns = {"pre": generator.integers(10, 20, 3000), "post": generator.integers(1, 150, 3000)}
    return {"p": columns | {"own": generator.random(3000)}} if rule == "edges()" else None


@pytest.mark.conformance
@pytest.mark.parametrize(
    ("rule", "delay"),
    [(rule, "w * 1 ms") for rule in RULES] + [("indegree(14)", "uniform(1 ms, 3 ms)"), ("edges()", "own * 3 ms")],
)
def test_what_depends_on_it_sees_it(rule, delay):
    model, edges = nd.parse(text_of(rule, delay)), edges_for(rule)
    plain = model.build(edges=edges)
    w = np.random.default_rng(3).integers(1, 40, len(plain["pre"])) / 10
    outcomes = []
    for threads in (1, 2, 3):
        given = w.copy()
        sim = model.build(edges=edges, threads=threads, params={"p.w": given})
        given[:] = 9
        for _ in range(2):
            wanted = {name: plain[name] for name in ("pre", "post", "own", "delay")} | {"w": w, "w_max": 2 * w, "x": w}
            for name, values in (wanted | ({"delay": w} if delay == "w * 1 ms" else {})).items():
                assert np.array_equal(sim[name], values), name
            outcomes.append(outcome(sim, 8))
            sim["w_max"] = 0
            sim.reset()
    assert all(found == outcomes[0] for found in outcomes)


def test_an_array_of_one_value_is_that_number_and_mends_the_delays(here):
    model = nd.parse(text_of(delay="(w - own) * 1 ms", w=0))
    number, array = (model.build(params={"p.w": w}) for w in (5, np.full(149 * 14, 5)))
    for sim in (number, array):
        sim.run(8)
    assert np.array_equal(number["v"], array["v"]) and np.array_equal(np.sort(number["delay"]), np.sort(array["delay"]))
    with pytest.raises(nd.ModelError, match="negative"):
        model.build(params={"p.w": np.zeros(149 * 14)})


@pytest.mark.parametrize("shape", [(0,), (7,), (149, 14)])
def test_a_wrong_shape(shape):
    with pytest.raises(nd.SimulationError, match=r"p\.w has shape \(2086,\), but"):
        build(text_of(), params={"p.w": np.ones(shape)})


def test_a_compiled_folder_and_a_checkpoint(here):
    (here / "m.nd").write_text(text_of())
    assert neurodsl("compile", "m.nd", "--target", "c", "--out", "c").returncode == 0
    params = {"p.w": np.linspace(3, 0.1, 149 * 14)}
    sim, other = nd.load("m.nd").build(params=params), nd.load("c").build(params=params)
    sim.run(3)
    sim.save("state.nc")
    other.restore("state.nc")
    assert outcome(sim, 5) == outcome(other, 5)
