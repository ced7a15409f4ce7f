"""Listing parameters, choosing recordings and methods, selections, and trials."""

import json

import numpy as np
import pytest
from helpers import EXAMPLES, build, example, neurodsl, outcome

import neurodsl as nd

NETWORK = """
N = 20
population source[N]:
    spikes: poisson(300 Hz)
population cells[N]:
    bias = uniform() per neuron
    dv/dt = (bias - v) / 5 ms + noise() / sqrt(5 ms)
    v(0) = uniform()
projection exc from source to cells:
    connect: probability(0.5) where post.bias > 0.3
    delay: uniform(0 ms, 2 ms)
    w = uniform() per synapse
    x(0) = uniform()
    on pre: post.v += w * x * (uniform() < 0.5)
record source.spikes, cells.v
"""


def test_parameters(here):
    text = "rate = 8 Hz\nW = [1 nS, 2 nS]\npopulation p[2]:\n τ = 0.02 s\n half = τ / 2\n"
    text += " dv/dt = W[i] / W[0] * rate - v / half"
    (here / "m.nd").write_text(text)
    assert neurodsl("compile", "m.nd", "--out", "c").returncode == 0
    for listed in (nd.load("m.nd").parameters, nd.load("c").parameters):
        assert set(listed) == {"dt", "rate", "W", "p.tau", "p.half"} and "v" not in listed
        assert [(listed[n].value, listed[n].unit) for n in ("τ", "p.half", "rate")] == [
            (20, "ms"),
            (10, "ms"),
            (8, "Hz"),
        ]
        assert nd.load("m.nd").build(params=listed)["rate"] == 8
        assert listed["W"].value.tolist() == [1, 2]


def test_record_and_method_replace_those_of_the_file():
    model = example("lif")
    result = model.build(record=["cell[:1].v every 5 ms"], method="rk4").run(20)
    assert list(result) == ["cell.v"] and not model.build(record=[]).run(1)
    assert result["v"].values[:, 0] == pytest.approx(-53 - 12 * np.exp(-np.arange(4) / 4), abs=1e-6)
    assert model.build().run(20)["v"].values[1, 0] == -65 + 12 / 20


def test_a_method_for_one_block():
    text = "dt = 1\n" + "".join(f"population {name}[1]:\n dx/dt = -x / 2\n x(0) = 1\n" for name in "ab")
    sim = build(text, method={"b": "euler"})
    sim.run(1)
    assert [*sim["a.x"], *sim["b.x"]] == pytest.approx([np.exp(-0.5), 0.5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"record": ["cells.vv"]}, "no cells.vv to record"),
        ({"record": ["cells.v\nN = 3"]}, "list of texts"),
        ({"record": ["cells[30].v"]}, "outside cells"),
        ({"method": "rk5"}, "no method called rk5"),
        ({"method": "rk4"}, "rk4 cannot integrate noise"),
        ({"method": {"cell": "euler"}}, "did you mean cells"),
    ],
)
def test_a_wrong_choice(options, message):
    with pytest.raises(nd.Error, match=message):
        build(NETWORK, **options)


def test_the_command_line_chooses_too_and_a_checkpoint_keeps_its_method(here):
    common = ("run", EXAMPLES / "lif.nd", "--duration", "10ms", "--record", "v every 2ms")
    assert neurodsl(*common, "--method", "exact", "--save", "s.nc").returncode == 0
    assert neurodsl(*common, "--restore", "s.nc", "--out", "r.csv").returncode == 0
    assert nd.read("r.csv")["v"].values[-1] == pytest.approx(-53 - 12 * np.exp(-18 / 20))
    with pytest.raises(nd.SimulationError, match="its method is exact, not the model's own"):
        example("lif").build().restore("s.nc")


@pytest.mark.parametrize("index", ["3", "-1", ":10", "2::5", "[7, 0]", "N // 2:", "5:5"])
def test_a_selection_reads_and_sets_as_numpy_does(index):
    sim = build(NETWORK)
    for name in ("cells.v", "exc.w"):
        expected, chosen, selected = (
            sim[name],
            eval(f"np.s_[{index}]", {"np": np, "N": 20}),
            name.replace(".", f"[{index}]."),
        )
        assert np.array_equal(sim[selected], expected[chosen])
        expected[chosen] = sim[selected] = 7 - expected[chosen]
        assert np.array_equal(sim[name], expected)


def test_selections_of_cells_grids_and_names():
    cells = "population c[3]:\n morphology: cable(length = 90 um, diameter = 1 um, compartments = 2)\n v(0) = 0 mV\n"
    sim = build(cells + "population g[2, 3]:\n u(0) = i\n")
    sim["c[1:].v"], sim["c[0].v"], sim["g[1, :2].u"] = "-70 mV", [1, 2], -1
    assert sim["c.v"].tolist() == [[1, 2], [-70, -70], [-70, -70]] and sim["g.u"].tolist() == [[0, 1, 2], [-1, -1, 5]]
    sim = example("connectome").build()
    population = next(iter(sim._manifest.neuron_names))
    sim[f'{population}["{sim.names(population)[2]}"].v'] = -1
    assert np.flatnonzero(sim[f"{population}.v"] == -1) == [2]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("cells[20].v", 1, "outside cells"),
        ("cells[:21].v", 1, "outside cells"),
        ("cells[0.5].v", 1, "whole number"),
        ("cells[open('x')].v", 1, "cannot read"),
        ("cells[:3].v", [1, 2], r"shape \(3,\)"),
        ("exc[0].delay", 1, "only be set in build"),
    ],
)
def test_a_wrong_selection(name, value, message):
    with pytest.raises(nd.SimulationError, match=message):
        build(NETWORK)[name] = value


@pytest.mark.conformance
def test_a_trial_has_the_same_network_and_the_draws_of_its_seed(here):
    def network(sim):
        return [sim[name].tolist() for name in ("exc.pre", "exc.post", "exc.delay", "exc.w", "cells.bias")]

    sim, other = build(NETWORK, seed=1), build(NETWORK, seed=2)
    before, x, first = network(sim), sim["exc.x"], outcome(sim, 5)
    sim.reset(seed=2)
    assert network(sim) == before and np.array_equal(sim["cells.v"], other["cells.v"]) and (sim["exc.x"] != x).all()
    assert np.array_equal(sim.run(5)["source.spikes"].t, other.run(5)["source.spikes"].t)
    sim.save("trial.nc")
    fresh = build(NETWORK, seed=1)
    fresh.restore("trial.nc")
    assert outcome(fresh, 5) == outcome(sim, 5)
    sim.reset(seed=1)
    assert outcome(sim, 5) == first


def test_a_mask_and_an_input_with_a_unit_of_its_own():
    sim = build("population c[3]:\n I = input(unit = nA) per neuron\n dq/dt = I", params={"I": [1, 2, 3]})
    sim["c[1].I"] *= 2
    assert sim["c[[False, True, True]].I"].tolist() == [4000, 3000]


def test_a_new_trial_warns_before_it_undoes_a_lesion():
    sim = build(NETWORK)
    sim["exc[:2].w"] = 0
    sim.reset(["exc.w"], seed=1)
    assert not sim["exc[:2].w"].any()
    with pytest.warns(nd.ModelWarning, match="undoes what was assigned to exc.w"):
        sim.reset(seed=2)


def test_names_complete_and_a_simulation_shows_what_it_holds():
    sim = build(NETWORK)
    assert {"N", "cells.v", "exc.w", "exc.pre"} <= set(sim._ipython_key_completions_())
    assert sim.run(1)._ipython_key_completions_() == ["source.spikes", "cells.v"]
    assert all("synapses from source to cells" in shown for shown in (repr(sim), sim._repr_html_()))


def test_check_gives_an_editor_its_problems(here):
    (here / "m.nd").write_text("τ = 5 ms\nunused = 3\nτ dv/dt = -v")
    done = neurodsl("check", "--format", "json", "m.nd")
    assert done.returncode == 0 and [(p["severity"], p["line"]) for p in json.loads(done.stdout)] == [("warning", 2)]
    (here / "m.nd").write_text("rate = 5 Hz\ndv/dt = -v * rates\ndw/dt = (")
    done = neurodsl("check", "--format", "json", "m.nd")
    first, second = json.loads(done.stdout)
    assert (first["line"], first["column"], first["end_column"], first["hint"]) == (2, 14, 19, "did you mean rate?")
    assert (done.returncode, second["line"], done.stderr) == (1, 3, "")
    assert json.loads(neurodsl("check", "--format", "json", "none.nd").stdout)[0]["file"] == "none.nd"
