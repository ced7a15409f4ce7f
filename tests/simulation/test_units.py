"""A value means the same by every road, and in every container."""

import collections
import datetime
import importlib
import pickle
from fractions import Fraction

import neo
import netCDF4
import numpy as np
import pandas as pd
import pint
import pytest
import quantities as pq
import scipy.sparse
import xarray as xr
from helpers import build, command, neurodsl

import neurodsl as nd
from neurodsl.importers.unit_names import read_unit
from neurodsl.support.units import parse_unit

# The usual unit, another, and the size of the other in the usual.
KINDS = {"time": ("ms", "s", 1000), "current": ("pA", "nA", 1000), "rate": ("Hz", "kHz", 1000), "g": ("nS", "pS", 1e-3)}
COUNT = 4


def objects(items):
    array = np.empty(len(items), object)
    for k, item in enumerate(items):
        array[k] = item
    return array


def labelled(holder, units):
    holder.attrs["units"] = units
    return holder


def in_netcdf(x, unit):
    file = netCDF4.Dataset("in memory", "w", diskless=True)
    file.createDimension("n", len(x))
    variable = file.createVariable("x", "f8", ("n",))
    variable[:], variable.units = x, unit
    return variable


def optional(module, make):
    def container(x, unit):
        try:
            library = importlib.import_module(module)
        except ImportError:
            pytest.skip(f"{module} is not installed")
        return make(library, x, unit)

    return container


class BrianLike(np.ndarray):
    """Numbers in SI, with the powers of their base units."""

    class Dimension(dict):
        def get_dimension(self, base):
            return self.get(base, 0)


def like_brian(x, unit):
    simple = pq.Quantity(x, unit).simplified
    array = simple.magnitude.view(BrianLike)
    array.dim = BrianLike.Dimension({base.symbol: power for base, power in simple.dimensionality.items()})
    return array


CONTAINERS = {
    "text": lambda x, unit: [f"{k} {unit}" for k in x],
    "an array of text": lambda x, unit: np.array([f"{k} {unit}" for k in x]),
    "pint": pint.Quantity,
    "a tuple of pint": lambda x, unit: tuple(pint.Quantity(k, unit) for k in x),
    "objects of pint": lambda x, unit: objects([pint.Quantity(k, unit) for k in x]),
    "quantities": pq.Quantity,
    "a list of quantities": lambda x, unit: list(pq.Quantity(x, unit)),
    "a deque of quantities": lambda x, unit: collections.deque(pq.Quantity(x, unit)),
    "nested lists": lambda x, unit: [[pq.Quantity(k, unit)] for k in x],
    "a zero first": lambda x, unit: [0, *pq.Quantity(x[1:], unit)],
    "xarray": lambda x, unit: xr.DataArray(x, attrs={"units": unit}),
    "xarray in words": lambda x, unit: xr.DataArray(x, attrs={"units": pint.Unit(unit)}),
    "xarray of pint": lambda x, unit: xr.DataArray(pint.Quantity(x, unit)),
    "a list of xarray": lambda x, unit: list(xr.DataArray(x, attrs={"units": unit})),
    "a series": lambda x, unit: labelled(pd.Series(x), unit),
    "a named series": lambda x, unit: pd.Series(x, name=f"x [{unit}]"),
    "a series of pint": lambda x, unit: pd.Series(objects([pint.Quantity(k, unit) for k in x])),
    "a frame": lambda x, unit: labelled(pd.DataFrame({"x": x}), {"x": unit}),
    "netCDF": in_netcdf,
    "like Brian2": like_brian,
    "Brian2": optional("brian2", lambda b, x, unit: x * getattr(b, {"s": "second", "pS": "psiemens"}.get(unit, unit))),
    "astropy": optional("astropy.units", lambda library, x, unit: library.Quantity(x, unit)),
    "an astropy column": optional("astropy.table", lambda library, x, unit: library.Column(x, unit=unit)),
    "unyt": optional("unyt", lambda library, x, unit: library.unyt_array(x, {"pS": "pA/V"}.get(unit, unit))),
    "pint-pandas": optional("pint_pandas", lambda library, x, unit: pd.Series(x, dtype=f"pint[{unit}]")),
}


@pytest.fixture(scope="module")
def model():
    cells = "".join(
        f"    {kind} = 1 {unit} per neuron\n    {kind}_once = input(unit = {unit}) per neuron\n"
        f"    {kind}_fed = input(unit = {unit})\n"
        for kind, (unit, _, _) in KINDS.items()
    )
    synapses = "".join(f"    {kind} = 1 {unit} per synapse\n" for kind, (unit, _, _) in KINDS.items())
    records = ", ".join(f"c.{kind}_fed" for kind in KINDS)
    return nd.parse(
        f"dt = 1 ms\npopulation c[{COUNT}]:\n{cells}    threshold: false\n"
        f"projection p from c to c:\n    connect: edges()\n{synapses}    on pre: post.time += time\nrecord {records}"
    )


def roads(model, kind):
    pairs = {"pre": range(COUNT), "post": range(COUNT)}
    others = {f"{other}_{how}": 0 for other in KINDS for how in ("once", "fed")}

    def made(**options):
        return model.build(**{"edges": {"p": pairs}} | options)

    def assigned(name, value):
        sim = made()
        sim[name] = value
        return sim[name]

    def once(value):
        sim = made()
        sim.run(0, inputs=others | {f"{kind}_once": value})
        return sim[f"{kind}_once"]

    def fed(value):
        inputs = others | {f"{kind}_fed": [value] * 2}
        return made().run(2, inputs=inputs)[f"{kind}_fed"].values[1]

    return {
        "params": lambda value: made(params={f"c.{kind}": value})[f"c.{kind}"],
        "params for synapses": lambda value: made(params={f"p.{kind}": value})[f"p.{kind}"],
        "assignment": lambda value: assigned(f"c.{kind}", value),
        "assignment to synapses": lambda value: assigned(f"p.{kind}", value),
        "inputs": once,
        "a series": fed,
        "edges": lambda value: made(edges={"p": pairs | {kind: value}})[f"p.{kind}"],
    }


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_by_every_road(model, container, here):
    generator = np.random.default_rng(7)
    for kind, (_, unit, size) in KINDS.items():
        x = np.append(0, generator.uniform(0.1, 9, COUNT - 1).round(3))
        value = CONTAINERS[container](x, unit)
        found = {road: send(value).tolist() for road, send in roads(model, kind).items()}
        assert all(values == found["params"] for values in found.values()), found
        assert found["params"] == pytest.approx(x * size, rel=1e-14)
        for send in roads(model, "current" if kind == "time" else "time").values():
            with pytest.raises(nd.SimulationError, match=r"is a \w+, but"):
                send(value)
        if container == "netCDF":
            value.group().close()


class Foreign(float):
    unit = object()


def endless():
    items = []
    items.append(items)
    return items


@pytest.mark.parametrize(
    "value",
    [
        Foreign(1),
        [1, 2, 3, Foreign(4)],
        xr.DataArray(np.ones(COUNT), attrs={"units": "fortnights"}),
        np.arange(COUNT).astype("datetime64[s]"),
        np.ma.masked_array(np.ones(COUNT), [0, 1, 0, 0]),
        [1, 2, 3, np.ma.masked],
        [1, 2, 3, None],
        [1, 2, [3, 4], 5],
        [1, 2, 3, 4j],
        pd.Series([1, 2, 3, None], dtype="Int64"),
        {1, 2, 3, 4},
        {"a": 1},
        b"1234",
        pint.Unit("ms"),
        scipy.sparse.eye(COUNT),
        endless(),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_is_refused_by_every_road(model, value):
    for send in roads(model, "time").values():
        with pytest.raises(nd.SimulationError):
            send(value)


TIMES = {
    "timedelta": [datetime.timedelta(seconds=s) for s in (0.25, 0.5)],
    "timedelta64": np.array([250000, 500000], "timedelta64[us]"),
    "a list of timedelta64": [np.timedelta64(250000, "us"), np.timedelta64(500, "ms")],
    "pandas": pd.to_timedelta([0.25, 0.5], unit="s"),
    "a series": pd.Series(pd.to_timedelta([0.25, 0.5], unit="s")),
    "a train": neo.SpikeTrain([0.25, 0.5], units="s", t_stop=1),
    "a sorted train": sorted(neo.SpikeTrain([0.25, 0.5], units="s", t_stop=1)),
    "xarray": xr.DataArray([0.25, 0.5], attrs={"units": "seconds"}),
    "fractions": [Fraction(500, 2), Fraction(500)],
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_spike_times_and_durations(times):
    model = nd.parse("population s[1]:\n    spikes: input()")
    for given in (times, {"t": times, "i": 0}):
        result = model.build().run(times[1], inputs={"s.spikes": given})
        assert (result.stop, result["spikes"].t.tolist()) == (500, [250, 500])


@pytest.mark.parametrize(
    "table",
    [
        labelled(pd.DataFrame({"t": [0.25, 0.5], "i": [1, 0]}), {"t": "s"}),
        labelled(pd.DataFrame({"t": [0.25, 0.5], "i": [1, 0]}), "s"),
        pd.DataFrame({"t [s]": [0.25, 0.5], "i": [1, 0]}),
        xr.Dataset({"t": ("k", [0.25, 0.5], {"units": "s"}), "i": ("k", [1, 0])}),
        xr.Dataset({"i": ("t", [1, 0])}, {"t": ("t", [0.25, 0.5], {"units": "s"})}),
        np.array([(250, 1), (500, 0)], [("t", "timedelta64[ms]"), ("i", int)]),
    ],
)
def test_tables_that_name_their_units(table):
    spikes = build("population s[2]:\n    spikes: input()").run(500, inputs={"spikes": table})["spikes"]
    assert (spikes.t.tolist(), spikes.i.tolist()) == ([250, 500], [1, 0])


def test_temperatures_and_plain_numbers():
    sim = build("T = 1 K\nshare = 1\nx(0) = share * T")
    sim["T"], sim["share"] = pint.Quantity(37, "degC"), 5 * pq.percent
    assert (sim["T"], sim["share"]) == (pytest.approx(310.15), 0.05)
    for name, value in (("T", 37 * pq.degC), ("share", datetime.timedelta(1)), ("share", 1 * pq.ms)):
        with pytest.raises(nd.SimulationError):
            sim[name] = value


@pytest.mark.parametrize(
    ("spelled", "ours"),
    [("millivolts", "mV"), ("s-1", "Hz"), ("uA cm-2", "uA/cm^2"), ("nanosiemens / micrometer ** 2", "nS/um^2")],
)
def test_other_spellings_of_units(spelled, ours):
    assert read_unit(spelled) == parse_unit(ours) is not None


def test_a_recording_as_a_stimulus():
    text = "dt = 1 ms\npopulation c[2]:\n    I = input(unit = nA)\n    J = I\nrecord c.I\nrecord c.J every 2 ms"
    result = build(text).run(6, inputs={"I": np.arange(12).reshape(6, 2)})
    signal, array = result.to_neo().segments[0].analogsignals[0], result.to_xarray()["c.I"]
    for given in (result["I"], signal, signal.rescale("nA"), array, array.T):
        assert build(text).run(6, inputs={"I": given})["I"].values == pytest.approx(result["I"].values)
    for given in (result["J"], result.to_neo().segments[0].analogsignals[1], result.to_xarray()["c.J"]):
        with pytest.warns(nd.ModelWarning, match="samples 2 ms apart"):
            assert build(text).run(3, inputs={"I": given})["I"].values[:, 1].tolist() == [1000, 1000, 5000]


def test_a_frames_column_of_times_is_no_neurons_stimulus():
    sim = build("dt = 1 ms\npopulation c[2]:\n    I = input(unit = pA)\nrecord c.I")
    frame = pd.DataFrame({"t [s]": [0, 0.001, 0.002], "I [nA]": [1, 2, 3]})
    assert sim.run(3, inputs={"I": frame})["I"].values.tolist() == [[1000] * 2, [2000] * 2, [3000] * 2]
    with pytest.warns(nd.ModelWarning, match="samples 5 ms apart"):
        sim.run(3, inputs={"I": pd.DataFrame({"time": [0, 5, 10], "I": [1, 2, 3]})})


OWN_UNIT = "population c[2]:\n    I = input(unit = nA) per neuron\n    dv/dt = I / 1 pF\nrecord c.I"


def test_an_inputs_own_unit_holds_by_every_road(here):
    by_params, assigned, fed = build(OWN_UNIT, params={"I": [1, 2]}), build(OWN_UNIT), build(OWN_UNIT)
    assigned["I"] = np.array([1.0, 2])
    fed.run(0, inputs={"I": [1, 2]})
    for sim in (by_params, assigned, fed):
        assert sim["I"].tolist() == [1000, 2000]
        sim["I"] = sim["I"]
        sim["I"] = 2 * sim["I"][::-1]
        sim.run(1, inputs={"I": pickle.loads(pickle.dumps(sim["I"]))})
        sim.save("state.nc")
        other = build(OWN_UNIT)
        other.restore("state.nc")
        other.reset()
        assert build(OWN_UNIT, params={"I": other["I"]})["I"].tolist() == [4000, 2000]
        sim["I"] = [5, 6]


@pytest.mark.parametrize("strip", [np.ndarray.tolist, np.array, np.max, lambda values: values / 1000])
def test_a_round_trip_that_loses_the_unit_warns(strip):
    sim = build(OWN_UNIT, params={"I": [1, 2]})
    with pytest.warns(nd.ModelWarning, match="times those that were just read") as caught:
        sim["I"] = strip(sim["I"])
    assert caught[0].filename == __file__


def test_an_inputs_own_unit_holds_in_the_shell(here):
    (here / "m.nd").write_text(OWN_UNIT)
    assert neurodsl("compile", "m.nd", "--target", "c", "--out", "c").returncode == 0
    for value in ("2", "2000pA"):
        options = ("--set", f"I={value}", "--duration", "0.1ms", "--out")
        assert neurodsl("run", "m.nd", *options, "a").returncode == command("c/m", *options, "b").returncode == 0
        assert np.loadtxt("a/c.I.dat").tolist() == np.loadtxt("b/c.I.dat").tolist() == [0, 2000, 2000]


FOLLOWERS = """
population c[2]:
    I = input(unit = nA) per neuron
    J = 2 * I per neuron
    K = 3 * input(unit = nA) per neuron
    x(0) = I
    y(0) = I
    z(0) = 0
    total = 0 pA
projection p from c to c:
    connect: one_to_one
    w = post.J per synapse
    post.total += w + post.I + post.J
"""


def test_initial_values_follow_an_input_that_comes_after_the_build():
    sim = build(FOLLOWERS)
    sim["y"], sim["z"] = np.array([7.0, 7]), 5
    sim.run(1, inputs={"I": [1, 2], "K": [1, 2]})
    found = {name: sim[name].tolist() for name in "JKxyzw"}
    assert found == {"J": [2e3, 4e3], "K": [3e3, 6e3], "x": [1e3, 2e3], "y": [7, 7], "z": [5, 5], "w": [2e3, 4e3]}
    sim.run(1, inputs={"I": [1, 2], "K": [1, 2]})
    with pytest.warns(nd.ModelWarning, match=r"c\.J, c\.x, p\.w took the input I at time 0"):
        sim["I"] = 3
    sim.reset()
    assert sim["w"].tolist() == [6e3, 6e3]


@pytest.mark.parametrize("steps", [4, 200_000])
def test_changing_an_array_later_changes_nothing(steps):
    arrays = {name: np.array([1.0, 0]) for name in ("pre", "post", "w", "g", "once", "i")}
    arrays |= {"t": np.array([1.0, 2]), "fed": np.ones(steps), "u": np.array([3.0, 4])}
    sim = build(
        "dt = 1\npopulation c[2]:\n spikes: input()\n g = 1 per neuron\n once = input() per neuron\n fed = input()\n"
        "projection p from c to c:\n connect: edges()\n w = 1 per synapse\n u = 1 per synapse\n on pre: w += u\n",
        params={"g": arrays["g"], "u": arrays["u"]},
        edges={"p": {name: arrays[name] for name in ("pre", "post", "w")}},
    )
    sim["once"] = arrays["once"]
    sim.run(steps, inputs={"fed": arrays["fed"], "spikes": {name: arrays[name] for name in "ti"}})
    for array in arrays.values():
        array[:] = 9
    assert sim["fed"].tolist() == [1, 1]
    sim.reset()
    assert [sim[name].tolist() for name in ("w", "u", "g", "once")] == [[0, 1], [3, 4], [1, 0], [1, 0]]
    assert sim.run(3, inputs={"fed": 0})["spikes"].t.tolist() == [1, 2]
