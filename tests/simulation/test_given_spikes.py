"""No given spike is lost without a warning."""

import netCDF4
import pytest
from helpers import build, command, neurodsl

import neurodsl as nd

pytestmark = pytest.mark.filterwarnings("error::neurodsl.ModelWarning")
SOURCE = "population s[2]:\n    spikes: input()"


def fired(sim, duration, t=None, i=0):
    given = None if t is None else {"s.spikes": {"t": t} if i is None else {"t": t, "i": i}}
    return sim.run(duration, inputs=given)["s.spikes"].t.tolist()


def warns(words):
    return pytest.warns(nd.ModelWarning, match=words)


def test_spikes_in_the_past():
    sim = build(SOURCE)
    assert fired(sim, 100, [10, 100]) == [10, 100]
    with warns(r"(?s)2 of the 2 spikes .* at 100 ms.*absolute") as caught:
        assert fired(sim, 100, [10, 50]) == []
    assert caught[0].filename == __file__
    with warns("2 of the 3 spikes"):
        assert fired(sim, 100, [200, 200.04, 200.06], [0, 1, 1]) == [200.1]


def test_pending_spikes_that_are_replaced():
    sim = build(SOURCE)
    fired(sim, 10, [5, 15, 25, 35])
    assert fired(sim, 10, [15, 16, 25, 35]) == [15, 16]
    with warns("replace 1 that had not been fired"):
        assert fired(sim, 10, [25, 35], [0, 1]) == [25]
    assert fired(sim, 1, [35], None) == []
    with warns("replace 1 that"):
        fired(sim, 1, [35], 1)


def test_refused_spikes_leave_the_pending_ones(here):
    sim = build(SOURCE)
    fired(sim, 10, [15])
    with pytest.raises(nd.Error, match="two spikes"):
        fired(sim, 10, [15, 17, 17])
    sim.save("state.nc")
    sim.restore("state.nc")
    assert fired(sim, 10) == [15]


@pytest.mark.conformance
@pytest.mark.parametrize(("i", "wanted"), [(1, [12]), (None, [12, 12])])
def test_a_checkpoint_keeps_them(here, i, wanted):
    sim, other = build(SOURCE), build(SOURCE)
    fired(sim, 10, [2, 12], i)
    sim.save("state.nc")
    fired(other, 1, [13])
    other.restore("state.nc")
    assert fired(other, 10) == fired(sim, 10) == wanted
    other.reset()
    assert fired(other, 3) == [2] * len(wanted)


def test_a_checkpoint_brings_back_the_models_own(here):
    sim = build("population s[2]:\n    spikes: [3 ms]")
    sim.save("state.nc")
    assert fired(sim, 5, [1]) == [1]
    sim.restore("state.nc")
    assert fired(sim, 5) == [3, 3]


def test_a_checkpoint_that_does_not_know_them(here):
    sim = build(SOURCE)
    fired(sim, 10, [2, 12])
    sim.save("old.nc")
    with netCDF4.Dataset("old.nc", "a") as file:
        file.delncattr("given_spikes")
    sim = build(SOURCE)
    sim.restore("old.nc")
    sim.save("again.nc")
    assert fired(sim, 10, [12]) == [12]
    for name in ("old.nc", "again.nc"):
        sim.restore(name)
        with warns("too old to hold the spikes"):
            fired(sim, 10)


@pytest.mark.conformance
@pytest.mark.parametrize("threads", [1, 2])
def test_spikes_in_a_refractory_period(threads):
    sim = build("population s[130]:\n    spikes: input()\n    refractory: 2 ms", threads=threads)
    assert fired(sim, 4, [1, 3]) == [1, 3]
    with warns("^2 of the spikes given for s fell in a refractory period"):
        assert fired(sim, 4, [4.5, 5, 6, 16], [0, 129, 129, 1]) == [5]
    with warns("^130 of"):
        assert len(fired(sim, 10, [14, 16, 17], None)) == 260


def test_a_source_that_is_given_nothing(here):
    sim = build(SOURCE)
    with warns("none were given"):
        fired(sim, 1)
    fired(sim, 1)
    fired(build(SOURCE), 1, [])
    (here / "m.nd").write_text(SOURCE)
    assert neurodsl("compile", "m.nd", "--target", "c", "--out", "c").returncode == 0
    assert "warning: s takes its spikes from Python" in command("c/m", "--duration", "1ms").stderr


def test_reset_plays_the_last_spikes_again():
    sim = build(SOURCE)
    fired(sim, 10, [2, 12])
    sim.reset()
    assert fired(sim, 20) == [2, 12]
    sim.reset()
    assert fired(sim, 10, [3]) + fired(sim, 10, [13]) == [3, 13]
    sim.reset()
    with warns("only the last of them"):
        assert fired(sim, 20) == [13]
