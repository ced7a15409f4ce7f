"""Each value of a sweep equals that of a single run."""

import itertools
import os
import signal

import numpy as np
import pint
import pytest
import xarray
from helpers import example

import neurodsl as nd
from neurodsl.model import Model

NETWORK = """
duration = 40 ms
N = 30
w0 = 1 mV
drive = 22 mV
start = 0 mV
population cells[N]:
    τ = 10 ms
    bias = uniform(0, 1) * drive / 10 per neuron
    τ dv/dt = -v + drive + bias + 1 mV * sqrt(τ) * noise()
    v(0) = start + uniform(0 mV, 10 mV)
    threshold: v > 20 mV
    reset: v = 0 mV
projection exc from cells to cells:
    connect: probability(0.2)
    w = w0 * uniform() per synapse
    gain = 1
    on pre: post.v += gain * w - w0 / 4
record cells.spikes, cells[:2].v
"""


def rate(result):
    return result["spikes"].rates().mean()


def last_voltages(result):
    return result["v"].values[-1]


def test_rates_follow_the_closed_form():
    found = nd.sweep(example("lif"), {"I_ext": [10, 12, 15], "tau": [10, 20]}, seeds=range(2), measure=rate)
    assert found.dims == ("I_ext", "tau", "seed") and found.I_ext.units == "mV"
    for drive, tau in itertools.product([12, 15], [10, 20]):
        period = np.ceil(np.log(1 - 10 / drive) / np.log(1 - 1 / tau))
        assert found.sel(I_ext=drive, tau=tau).mean("seed") == 1000 // period
    assert not found.sel(I_ext=10).any()


@pytest.mark.parametrize("threads", [1, 3])
def test_values_equal_those_of_single_runs(threads):
    model = nd.parse(NETWORK)
    grid = {"w0": [0.5, 2], "N": [20, 30], "drive": [21, 30], "start": [0, 5], "gain": [1, 2]}
    found = nd.sweep(model, grid, seeds=[3, 4], measure=last_voltages, threads=threads)
    for *values, seed in itertools.product(*grid.values(), [3, 4]):
        params = dict(zip(grid, values, strict=True))
        alone = last_voltages(model.build(params=params, seed=seed).run())
        assert np.array_equal(found.sel(seed=seed, **params), alone), params


def test_only_a_value_that_shapes_the_network_builds_it_again(monkeypatch):
    builds, build = [], Model.build
    monkeypatch.setattr(Model, "build", lambda *given, **options: builds.append(options) or build(*given, **options))
    nd.sweep(nd.parse(NETWORK), {"tau": [5, 10, 20], "N": [10, 20]}, threads=1, measure=rate)
    assert [options["params"]["N"] for options in builds] == [10, 20]


def test_without_a_measure_it_holds_the_results():
    found = nd.sweep(example("lif"), {"I_ext": ["12 mV", "0.015 V"]}, duration=50, record=["spikes"], method="exact")
    result = found.sel(I_ext="0.015 V").item()
    assert list(result) == ["cell.spikes"] and result["spikes"].t.tolist() == [22, 44]


def test_values_with_units_and_measures_with_names():
    def both(result):
        return {"count": len(result["spikes"]), "peak": result["v"].values.max()}

    for volts in (pint.Quantity([0.005, 0.015], "V"), xarray.DataArray([0.005, 0.015], attrs={"units": "V"})):
        found = nd.sweep(example("lif"), {"I_ext": volts}, measure=both)
        assert found.sel(I_ext=5).values == pytest.approx([0, -60]) and found.sel(I_ext=15, measure="count") == 45


def test_a_measure_may_fill_one_array_again_and_again():
    count = np.zeros(1)
    found = nd.sweep(example("lif"), {"I_ext": [10, 12]}, measure=lambda r: count.fill(len(r["spikes"])) or count)
    assert found.values.tolist() == [[0], [28]]


def test_a_run_that_fails_is_reported_with_its_values_and_the_others_are_kept():
    model = nd.parse("duration = 5\ndt = 0.01\nk = 1\ndx/dt = k * x^2\nx(0) = 1")
    with pytest.warns(nd.ModelWarning) as caught:
        found = nd.sweep(model, {"k": [-1, 50, -2]}, measure=lambda result: result["x"].values[-1, 0], threads=1)
    assert "1 of 3 runs failed" in str(caught[-1].message) and found.failures[0].startswith("with k = 50: ")
    np.testing.assert_allclose(found, [1 / 5.99, np.nan, 1 / 10.98], rtol=1e-6)


def test_ctrl_c_keeps_what_is_done():
    def interrupting(result):
        os.kill(os.getpid(), signal.SIGINT)
        return result.stop

    with pytest.warns(nd.ModelWarning, match="interrupted, so 2 of its 3 runs"):
        found = nd.sweep(example("lif"), {"duration": [5, 1e12, 7]}, measure=interrupting, threads=1, record=[])
    assert found.values[0] == 5 and found.unfinished == 2


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"I_ex": [1]}, {}, "did you mean I_ext"),
        ({"I_ext": 3}, {}, "needs a list"),
        ({"I_ext": []}, {}, "is empty"),
        ({"I_ext": [1, "2 ms"]}, {}, "voltage"),
        ({"I_ext": [1]}, {"params": {"cell.I_ext": 2}}, "given twice"),
        ({"duration": [1]}, {"duration": 2}, "also given to every run"),
        ({}, {"seeds": 5}, "such as range"),
        ({}, {"measure": lambda result: result["w"]}, "every run failed.*w was not recorded"),
    ],
)
def test_a_wrong_call(values, options, message):
    with pytest.raises(nd.SimulationError, match=message):
        nd.sweep(example("lif"), values, **options)
