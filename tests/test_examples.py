"""Each example gives its published or derived answer."""

import sys

import numpy as np
import pytest
from helpers import EXAMPLES, command, example, rate

import neurodsl as nd


def test_car_falls_behind_with_euler_and_not_with_rk4():
    result = example("car").build().run()
    t = result["x"].t
    assert np.array_equal(result["x_steady"].values[:, 0], t)
    assert np.array_equal(t**2 / 2 - result["x"].values[:, 0], t / 2)
    exact = nd.parse((EXAMPLES / "car.nd").read_text().replace("method: euler", "method: rk4")).build().run()
    np.testing.assert_allclose(exact["x"].values[:, 0], t**2 / 2, rtol=1e-14)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_lif_fires_every_35_ms(precision):
    model = example("lif")
    assert model.build(precision=precision).run()["cell.spikes"].t.tolist() == list(range(35, 981, 35))
    for drive, count in (("10 mV", 0), ("15 mV", 45)):
        assert len(model.build(precision=precision, params={"I_ext": drive}).run()["spikes"]) == count


def test_connectome_answers_each_touch_on_the_other_side_unless_held_back():
    result = example("connectome").build().run()
    spikes, names = result["cells.spikes"], result.names("cells")
    left, right = (spikes.t[spikes.i == names.index(f"motor {side}")] for side in "LR")
    assert len(left) > 3 and left.min() > 130 and left.max() < 215
    assert (np.histogram(right, [0, 20, 105, 240, 280, 340])[0] > 0).tolist() == [False, True, False, True, True]


def test_lif_step_fires_only_while_driven():
    assert example("lif_step").build().run()["spikes"].t.tolist() == list(range(135, 871, 35))


def test_lif_pair_is_drawn_together_or_pushed_apart():
    def trains(weight):
        spikes = example("lif_pair").build(params={"W": weight}).run()["cells.spikes"]
        return [spikes.t[spikes.i == i] for i in (0, 1)]

    assert [train[0] for train in trains(0)] == [35, 47]
    assert sorted((len(train), train[-1]) for train in trains(10)) == [(29, 987), (29, 989)]
    assert sorted((len(train), train[-1]) for train in trains(-10)) == [(26, 985), (26, 1000)]


@pytest.mark.parametrize(
    ("name", "low", "high"), [("random_network", 14.5, 16), ("cuba", 5, 6.3), ("coba", 14, 20), ("cobahh", 29, 43)]
)
@pytest.mark.parametrize("precision", ["double", "single"])
def test_network_rates(name, low, high, precision):
    assert low <= rate(example(name).build(precision=precision).run()) <= high


@pytest.mark.parametrize(
    ("g", "eta", "expected", "tolerance"), [(5, 2, 37.7, 0.08), (6, 4, 60.7, 0.08), (4.5, 0.9, 5.5, 0.15)]
)
def test_brunel_gives_the_papers_rates(g, eta, expected, tolerance):
    result = example("brunel").build(params={"g": g, "η": eta}).run()
    assert rate(result) == pytest.approx(expected, rel=tolerance)


def test_bursting_follows_its_drive():
    """Each seed draws another network, so the answer is the mean of several."""
    model = example("bursting")
    t = np.concatenate([model.build(seed=seed).run()["cells.spikes"].t for seed in range(10)])
    before, during, after = np.histogram(t, [0, 1000, 3000, 4000])[0] / 1000 / [1, 2, 1]
    assert 16 <= before <= 19 and 48 <= during <= 60 and 20 <= after <= 24


def test_stdp_drives_weights_to_their_bounds():
    weights = example("stdp").build().run()["plastic.w"].values / 0.01
    in_the_middle = ((weights > 0.2) & (weights < 0.8)).mean(axis=1)
    assert in_the_middle[0] > 0.55 and in_the_middle[-1] < 0.4


def test_gap_junctions_equalise_the_rates():
    def spread(g):
        return np.ptp(np.bincount(example("gap_junctions").build(params={"g_gap": g}).run()["spikes"].i))

    assert spread(5) == 0 and spread(0) >= 2


def test_rate_network_is_active_only_above_the_critical_gain():
    def activity(g):
        return example("rate_network").build(params={"g": g}).run("300 ms")["r"].values[-50:].std()

    assert activity(1.8) > 0.2 and activity(0.5) < 1e-4


def test_power_law_is_split_by_cost_and_not_by_count():
    sim = example("power_law").build(threads=4)
    shares, indegrees = sim._core.shares(), sim["K"]
    assert sum(share.synapses for share in shares) == indegrees.sum()
    assert indegrees[: len(indegrees) // 4].sum() > indegrees.sum() / 2
    assert max(share.cost for share in shares) <= 1.05 * np.mean([share.cost for share in shares])
    assert max(share.synapses for share in shares) < 0.4 * indegrees.sum()


def test_microcircuit_keeps_its_in_degrees_when_scaled():
    sim = example("microcircuit").build(params={"scale": 0.01})
    assert sim["L23E.v"].shape == (207,)
    full = np.log(1 - 0.0437) / np.log(1 - 1 / (21915 * 20683))
    assert len(sim["L4E_L23E.w"]) == round(0.01 * full)
    assert sim["L4E_L23E.w"].mean() == pytest.approx(2 * 87.81, rel=0.01)
    assert sim["L4I_L4E.w"].max() < 0 and sim["L4I_L4E.delay"].min() == 0.1


def test_the_experiment_holds_its_rate():
    done = command(sys.executable, EXAMPLES / "experiment.py")
    assert done.returncode == 0, done.output
    assert float(done.stdout.split("held at ")[1].split()[0]) == pytest.approx(20, abs=1)


def test_the_fit_recovers_its_parameters():
    rows = [line.split() for line in command(sys.executable, EXAMPLES / "fit.py").stdout.splitlines()[1:]]
    assert [float(row[2]) for row in rows] == pytest.approx([220, 12, -71, 9, 110], rel=0.02)
