"""Spike times from files, from our own results and from Neo."""

import neo
import numpy as np
import pandas as pd
import pytest
import quantities as pq
from helpers import build

import neurodsl as nd

NEST = "# NEST version: 3.10.0\n# RecordingBackendASCII version: 2\nsender\ttime_ms\n1\t13.900\n3\t15.000\n"
RIGHT = [(13.9, 0), (15, 2)]


def fired(result, name="a.spikes"):
    return list(zip(result[name].t.tolist(), result[name].i.tolist(), strict=True))


def played(here, content, source='"s.dat"', duration=20):
    if content is not None:
        (here / "s.dat").write_text(content)
    return fired(build(f"duration = {duration} ms\npopulation a[3]:\n spikes: {source}").run())


@pytest.mark.parametrize(
    ("content", "source"),
    [
        ("t,i\n13.9,0\n15,2\n", '"s.dat"'),
        ("13.9 0\n15 2\n", '"s.dat"'),
        ("t [samples],i\n417,0\n450,2\n", 'file("s.dat", unit = 1 s / 30000)'),
        ("sender time_step\n1 139\n3 150\n", 'file("s.dat", t = "time_step", i = "sender", first = 1)'),
        ("i;t/s\n0;0,0139\n2;0,015\n", '"s.dat"'),
        ("# t i\n0.0139 0\n0.015 2\n", 'file("s.dat", unit = s)'),
        (NEST, 'file("s.dat", t = "time_ms", i = "sender", first = 1)'),
        (NEST + NEST.split("1\t")[0], 'file("s.dat", t = "time_ms", i = "sender", first = 1)'),
        ("1\t13.900\t\n3\t15.000\t\n", 'file("s.dat", t = 1, i = 0, first = 1)'),
        ("unit,spike_time_s,quality\n0,0.0139,good\n2,0.015,mua\n", 'file("s.dat", t = "spike_time_s", i = "unit")'),
    ],
)
def test_the_same_spikes(here, content, source):
    assert played(here, content, source) == RIGHT


@pytest.mark.parametrize("content", ["# cells.spikes\n# t [ms] i\n", "t,i\n", "# t i\n"])
def test_a_file_without_spikes_is_a_silent_source(here, content):
    assert played(here, content) == []


def test_times_alone_are_for_all_neurons(here):
    assert played(here, "t\n2\n") == played(here, "2\n") == [(2, 0), (2, 1), (2, 2)]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (NEST, r'file\("s.dat", t = "time_ms", i = "sender", first = 1\)'),
        ("t,i\nNaN,0\n2.5,1\n", "line 2: t is 'NaN'"),
        ("# t i\n0.0153 0\n0.0307 1\n", r"(?s)line 2: .* 0.0153 ms.*t \[s\]"),
        ("t,i\n0.51,0\n0.53,0\n", r"(?s)two spikes.*t \[s\]"),
        ("1 13.9\n3 15\n", "t = 1, i = 0"),
        ("t,i\n1,1\n2,3\n", r"(?s)line 3: i is 3.*first = 1"),
    ],
)
def test_a_wrong_spike_file_names_the_cell_or_the_option(here, content, words):
    with pytest.raises(nd.ModelError, match=words):
        played(here, content)


@pytest.mark.parametrize(
    ("content", "source", "words"),
    [
        ("t,i\n0.512,0\n1.73,1\n", '"s.dat"', "all lie in the first 1.73 ms"),
        ("sender,time_ms\n1,5\n", 'file("s.dat", t = "time_ms", i = "sender")', "first = 1"),
        ("time_ms,i\n5,1\n", 'file("s.dat", t = "time_ms", unit = s)', "names its own unit"),
        ("1 2\n2 1\n", '"s.dat"', "taken as t and i"),
    ],
)
def test_a_guess_that_could_be_wrong_is_told(here, content, source, words):
    with pytest.warns(nd.ModelWarning, match=words):
        played(here, content, source, 2000)


def test_our_own_results_play_again(here):
    result = build("population b[3]:\n spikes: poisson(500 Hz)\npopulation c[3]:\n spikes: poisson(1 Hz)").run(20)
    result.save("r.nc")
    result.save("r")
    for source in ('file("r.nc", "b.spikes")', 'file("r", "b.spikes")', '"r/b.spikes.dat"'):
        assert played(here, None, source) == fired(result, "b.spikes") != []
    with pytest.raises(nd.ModelError, match=r"it has b\.spikes, c\.spikes"):
        played(here, None, '"r.nc"')


def test_neo_trains_are_a_neuron_each():
    sim = build("population a[3]:\n spikes: input()")
    trains = [neo.SpikeTrain(times * pq.s, t_stop=1 * pq.s) for times in ([0.0139], [], [0.015])]
    result = sim.run(20, inputs={"a.spikes": trains})
    assert fired(result) == RIGHT
    block = result.to_neo()
    exported = block.segments[0].spiketrains
    for given in (
        block,
        block.segments[0],
        exported,
        [exported[2], exported[0]],
        [np.array([13.9]), [], [15]],
        pd.DataFrame({"t": [13.9, 15], "i": [0, 2]}).set_index("i"),
    ):
        sim.reset()
        assert fired(sim.run(20, inputs={"a.spikes": given})) == RIGHT
    sim.reset()
    assert fired(sim.run(20, inputs={"a.spikes": trains[::2]})) == [(13.9, 0), (15, 1)]
