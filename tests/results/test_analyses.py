"""Counts, rates, trains and histograms against Elephant, and results as tables, text and figures."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import CONSTRUCTS, build, command, example, neurodsl, write_every_feature

import neurodsl as nd

SOURCES = "population p[40]:\n spikes: poisson(i * 2 Hz)\n dv/dt = i * 1 mV/ms\n"


@pytest.mark.parametrize("chosen", ["p", "p[3:30:4]", "p[[30, 0, 7]]"])
def test_the_analyses_agree_with_elephant(chosen):
    statistics, ms = pytest.importorskip("elephant.statistics"), pytest.importorskip("quantities").ms
    sim = build(SOURCES, record=[f"{chosen}.spikes"])
    sim.run("100.3 ms")
    result = sim.run("500 ms")
    spikes, neo = pickle.loads(pickle.dumps(result["p.spikes"])), pytest.importorskip("neo")
    trains = [neo.SpikeTrain(spikes.t[spikes.i == i], 600.3, "ms", t_start=100.3) for i in spikes.neurons]
    assert spikes.counts().tolist() == list(map(len, trains))
    assert spikes.rates() == pytest.approx([1000 * float(statistics.mean_firing_rate(each)) for each in trains])
    for train, own, intervals in zip(trains, spikes.trains(), spikes.intervals(), strict=True):
        assert np.array_equal(train.magnitude, own) and np.array_equal(statistics.isi(train).magnitude, intervals)
    edges, hz = spikes.histogram("0.5 ms")
    expected = statistics.time_histogram(trains, 0.5 * ms, output="rate")
    assert edges[:-1] == pytest.approx(expected.times.magnitude) and edges[-1] == 600.3
    assert hz[:-1] == pytest.approx(expected.rescale("Hz").magnitude[:-1, 0])  # Elephant drops a spike at the very end


def test_a_histogram_keeps_every_spike_and_has_a_short_last_bin():
    spikes = build("spikes: [2 ms, 4 ms, 9 ms, 10 ms]").run("10 ms")["spikes"]
    assert [each.tolist() for each in spikes.histogram(4)] == [[0, 4, 8, 10], [250, 250, 1000]]
    with pytest.raises(nd.SimulationError, match="time"):
        spikes.histogram("5 mV")


def test_without_units_a_rate_is_per_unit_of_time():
    assert build("dt = 1\nspikes: [2, 4]").run(10)["spikes"].rates() == [0.2]


def test_to_pandas():
    result = build(SOURCES, record=["p.spikes", "p[[5, 2]].v every 10 ms"]).run("30 ms")
    assert result.to_pandas("p.spikes").to_dict("list") == {"t": [*result["spikes"].t], "i": [*result["spikes"].i]}
    frame = result.to_pandas("v")
    assert frame.loc[20, 5] == pytest.approx(100) and [*frame.columns] == [5, 2] and frame.attrs["units"] == "mV"


def assert_same(found, expected):
    assert (sorted(found), found.start, found.stop) == (sorted(expected), expected.start, expected.stop)
    for name, recording in expected.items():
        for field in ("t", "i", "values", "unit", "neurons", "interval", "_axes"):
            np.testing.assert_equal(getattr(found[name], field, None), getattr(recording, field, None), name)


@pytest.mark.parametrize("path", [write_every_feature, lambda _: CONSTRUCTS], ids=["every feature", "constructs"])
def test_read_opens_every_form(here, path):
    sim = nd.load(path(here)).build()
    sim.run(2)
    result = sim.run(10)
    result.save("folder")
    assert_same(nd.read("folder"), result)
    for name, recording in result.items():
        alone = nd.Result({name: recording}, result.start, result.stop, 0, result._provenance)
        alone.save("one.csv")
        assert_same(nd.read("one.csv"), alone)


def test_read_opens_what_a_compiled_program_wrote(here):
    path = write_every_feature(here)
    assert neurodsl("compile", path, "--out", "c").returncode == 0
    assert command("c/model_all", "--duration", "5ms", "--out", "r/").returncode == 0
    assert_same(nd.read("r"), nd.run(path, 5))


def test_a_csv_name_gives_a_table_where_one_will_do(here):
    build(SOURCES, record=["p[:2].v", 'p[3].v as "third"']).run("1 ms", out="traces.csv")
    assert [*pd.read_csv("traces.csv")] == ["t [ms]", "p.v[0] [mV]", "p.v[1] [mV]", "third[3] [mV]"]
    (here / "traces.csv.about.json").unlink()
    assert nd.read("traces.csv")["third"].values[-1] == pytest.approx(2.7) and nd.read("traces.csv").stop == 1
    with pytest.warns(nd.ModelWarning, match="the folder both.csv was written, with cell.spikes.dat, cell.v.dat"):
        example("lif").build().run(out="both.csv")
    assert len(nd.read("both.csv")["spikes"]) == 28


def test_files_of_an_earlier_run_and_moved_columns_are_noticed(here):
    example("lif").build().run(out="r")
    with pytest.warns(nd.ModelWarning, match="also holds cell.v.dat"):
        example("lif").build(record=["spikes"]).run(out="r")
    with pytest.raises(nd.SimulationError, match="different runs"):
        nd.read("r")
    build(SOURCES, record=["p[:3].v"]).run(1, out="v.csv")
    pd.read_csv("v.csv").iloc[:, [0, 3, 1, 2]].to_csv("v.csv", index=False)
    assert nd.read("v.csv").to_pandas()[2].iloc[-1] == pytest.approx(1.8)


def test_text_without_its_description_opens_with_a_warning(here):
    (here / "old").mkdir()
    (here / "old" / "p.spikes.dat").write_text("# p.spikes\n# t [ms] i\n1.5 3\n2 0\n")
    with pytest.warns(nd.ModelWarning, match="does not say"):
        assert nd.read("old")["p.spikes"].counts().tolist() == [1, 0, 0, 1]
    (here / "old" / "p.spikes.dat").write_text("# p.spikes\n# t [ms] i\n1.5 3\n2\n")
    with pytest.raises(nd.SimulationError, match="damaged"):
        nd.read("old")


def test_thirty_populations_share_panels_and_keep_their_names():
    text = "".join(SOURCES.replace("p[", f"area{k}[") + f"record area{k}.spikes, area{k}[1].v\n" for k in range(30))
    result = build(text).run("20 ms")
    raster, _, traces = result.plot().axes
    assert [label.get_text() for label in raster.get_yticklabels()] == [f"area{k}" for k in range(30)]
    assert len(traces.lines) == 30 and [axes.get_ylabel() for axes in result.plot("area7.v").axes] == ["area7.v (mV)"]


def test_the_plot_of_weights_has_a_row_for_each_source():
    text = "population p[3]:\n v(0) = 0\nprojection e from p to p:\n connect: all where pre.i < post.i\n"
    figure = build(text + " w = pre.i * 10 + post.i per synapse").plot("e.w")
    assert figure.axes[0].images[0].get_array().tolist() == [[1, 2], [None, 12]]


def test_what_was_not_recorded_says_how_to_record_it():
    result = build(SOURCES).run(1)
    for ask in (result.__getitem__, result.plot, result.to_pandas):
        with pytest.raises(nd.SimulationError, match=r'record=\["p.v"\]'):
            ask("p.v")
