"""What a result knows of its recordings, and what it says of those that it lacks."""

import netCDF4
import pytest
from helpers import build

import neurodsl as nd


def period_in_neo(result):
    return float(result.to_neo().segments[0].analogsignals[0].sampling_period)


def test_a_trace_knows_its_interval(here):
    sim = build("population c[1]:\n    x(0) = 1 mM\nrecord c.x every 0.3 ms")
    sim.run(1000)
    sim.run(0.3).save("saved.nc")
    for result in (sim.run(0.3), sim.run(0.3, out="streamed.nc"), nd.read("saved.nc")):
        assert len(result["x"].t) == 1 and result["x"].interval == period_in_neo(result) == 0.3
    sim.run(0.9).save("long.nc")
    for name in ("saved.nc", "long.nc"):
        (here / f"old-{name}").write_bytes((here / name).read_bytes())
        with netCDF4.Dataset(f"old-{name}", "a") as file:
            file["c.x"].delncattr("interval")
    assert nd.read("old-long.nc")["x"].interval == 0.3
    with pytest.warns(nd.ModelWarning, match="at what interval"):
        period_in_neo(nd.read("old-saved.nc"))


@pytest.fixture(scope="module")
def result():
    text = "population cells[1]:\n use LIF_exp\n trace1(0) = 0\n trace2(0) = 0\npopulation cells2[1]:\n use LIF\n"
    return build(text + "record cells.spikes, cells.I_ex, cells.trace1").run(1)


@pytest.mark.parametrize("name", ["cells.v", "v", "cells.I_in", "cells.trace2", "cells2.spikes"])
def test_a_name_that_was_not_recorded(result, name):
    with pytest.raises(KeyError, match=f"add `record {name}`") as raised:
        result[name]
    assert "did you mean" not in str(raised.value)


@pytest.mark.parametrize(
    ("name", "meant"),
    [("cell.spikes", "cells.spikes"), ("spike", "cells.spikes"), ("cells.i_ex", "cells.I_ex"), ("cells[0].I_ex", "")],
)
def test_a_slip(result, name, meant):
    with pytest.raises(KeyError, match=f"did you mean {meant}"):
        result[name]
