"""Series in time, from files and from Python."""

import neo
import numpy as np
import pandas as pd
import pytest
import quantities as pq
import xarray as xr
from helpers import build, command, neurodsl
from PIL import Image

import neurodsl as nd

MODEL = "dt = 0.1 ms\nduration = 3 ms\npopulation a[{}]:\n I = input({})\nrecord a.I"
SAMPLES = np.array([5.0, 10, 20, 30])
HELD = np.repeat(SAMPLES, 10)[:30]
JOINED = np.interp(np.arange(30) / 10, np.arange(4), SAMPLES)
MOVIE = np.arange(24.0).reshape(4, 2, 3)


def played(arguments, size="1", duration=None, **inputs):
    return build(MODEL.format(size, arguments)).run(duration, inputs=inputs)["a.I"].values.squeeze()


def of_text(here, content, options="", **more):
    (here / "s.csv").write_text(content)
    return played(f'"s.csv", {options}unit = pA', **more)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("t [ms],I [pA]\n0,5\n1,10\n2,20\n3,30\n", '"I", '),
        ("time_ms,current\n0,5\n1,10\n2,20\n3,30\n", ""),
        ("Time (s);I/nA\n0;0,005\n0,001;0,01\n0,002;0,02\n0,003;0,03\n", ""),
        ("I_nA\tt_s\tV\n.005\t0\t1\n.01\t1e-3\t1\n.02\t2e-3\t1\n", ""),
        ("T,I\n0,5\n1,10\n2,20\n", ""),
        ("t,I\nus,nA\n0,.005\n1000,.01\n2000,.02\n", ""),
        ("# t, I\n0 5\n1 10\n2 20\n", ""),
        ("Elapsed [ms],Current in nA\n0,.005\n1,.01\n2,.02\n", ""),
        ("t,I\n-1,9\n0,5\n1,5\n1,10\n2,10\n2,20\n", ""),
        ("t [steps],I\n0,5\n10,10\n20,20\n", ""),
        (",t,stimulus\n0,0,5\n1,1,10\n2,2,20\n", ""),
        ("t,0\n0,5\n1,10\n2,20\n", ""),
        ("t,Im (nA) #1\n0,.005\n1,.01\n2,.02\n", ""),
        ('ATF\t1.0\n1\t2\n"Comment="\n"Time (s)"\t"Trace #1 (pA)"\n0\t5\n1e-3\t10\n2e-3\t20\n', ""),
        ("T [MS],I [NA]\n0,.005\n1,.01\n2,.02\n", ""),
        ("t,I\n0 s,5 pA\n0.001 s,10 pA\n0.002 s,20 pA\n", ""),
        ("t,I\n-,-\n0,5\n1,10\n2,20\n", ""),
        ("I\n5\n10\n20\n", "every = 1 ms, "),
        ("T,I\n300,5\n301,10\n302,20\n", "every = 10 * dt, "),
        ("I..nA.\n.005\n.01\n.02\n", "every = 1 ms, "),
        ("current_na\n.005\n.01\n.02\n", "every = 1 ms, "),
        ("Injected current\n\n5,0\n10,0\n20,0\n", "every = 1 ms, "),
    ],
)
def test_a_series_is_played_at_its_own_times(here, content, options):
    np.testing.assert_allclose(of_text(here, content, options), HELD, rtol=1e-15)


def test_a_time_column_is_no_neuron(here):
    assert (
        of_text(here, "time_ms,current\n0,10\n0.1,11\n0.2,12\n", size=2, duration=0.3).T.tolist() == [[10, 11, 12]] * 2
    )
    assert of_text(here, "t,left,right\n0,1,2\n0.2,3,4\n", size=2, duration=0.3).tolist() == [[1, 2], [1, 2], [3, 4]]
    with pytest.raises(nd.ModelError, match="which column"):
        of_text(here, "t,left,right\n0,1,2\n", size=3)


def test_samples_are_joined_by_lines(here):
    times, values = np.array([0, 0.25, 0.3, 1.77, 2.5]), np.array([1, -4, 9, 2, 5])
    found = of_text(here, pd.DataFrame({"t": times, "I": values}).to_csv(), "interpolate = linear, ")
    np.testing.assert_allclose(found, np.interp(np.arange(30) / 10, times, values), atol=1e-13)


def test_every_program_plays_the_same_rows(here):
    times = np.cumsum(np.random.default_rng(1).uniform(0, 0.3, 60)) - 0.4
    np.savez("s.npz", t=times, I=np.random.default_rng(2).normal(size=(60, 2)))
    text = MODEL.format(2, '"s.npz", interpolate = linear, unit = pA').replace(
        "record a.I", ' J = input("s.npz", "I")\nrecord a.I, a.J'
    )
    (here / "m.nd").write_text(text)
    neurodsl("compile", "m.nd", "--out", "fast")
    for dt in (0.1, 0.025):
        expected = nd.run("m.nd", params={"dt": dt})
        assert command("fast/m", "--out", "out", "--set", f"dt={dt}ms").returncode == 0
        for name in ("a.I", "a.J"):
            assert np.array_equal(np.loadtxt(f"out/{name}.dat")[:, 1:], expected[name].values)
            assert np.array_equal(nd.run("fast", params={"dt": dt})[name].values, expected[name].values)
    (here / "m.nd").write_text(text.replace(", a.J", ""))
    neurodsl("compile", "m.nd", "--plain", "--out", "plain")
    printed = np.loadtxt(command("plain/m").stdout.splitlines())
    np.testing.assert_allclose(printed[:, 1:], nd.run("m.nd")["a.I"].values, rtol=1e-5)
    assert "a" in nd.load("m.nd").explain()


@pytest.mark.conformance
def test_a_series_goes_on_through_split_runs_and_checkpoints(here):
    np.save("s.npy", SAMPLES)
    model = nd.parse(MODEL.format(1, '"s.npy", every = 1 ms, interpolate = linear, unit = pA'))
    first, second = model.build(), model.build()
    start = first.run(1.3)["a.I"].values
    first.save("state.nc")
    second.restore("state.nc")
    np.testing.assert_allclose(np.concatenate([start, second.run(1.7)["a.I"].values])[:, 0], JOINED)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("I\n10\n#N/A\n12\n", "line 3: I is '#N/A'"),
        ("I\nNaN\n11\n12\n", "line 2: I is 'NaN'"),
        ("current\nNA\n11\n12\n", "line 2: current is 'NA'"),
        ("current\n1O\n11\n12\n", "line 2: current is '1O'"),
        ("NaN\n11\n12\n", "line 1"),
        ('I\n10\n""\n12\n', "line 3: I is missing"),
        ('I\n""\n12\n', "line 2: I is missing"),
        ("I\n-\n12\n", "line 2: I is '-'"),
        ("I\n1\n#ДЕЛ/0!\n12\n", "line 3"),
        ("t,x\n0,abc\n1,2\n", "line 2: x is 'abc'"),
        ("t,I\n0,1\n2,1\n1,1\n", "line 4: t goes back from 2 to 1"),
        ("t,I\n0,1\n,1\n", "line 3: t is missing"),
        ("t,I\n0,1\n0.1,2\n0.2,3\n0.3,4\n", r'(?s)rows up to step 4, .* "t \[s\]"'),
    ],
)
def test_no_row_of_a_series_is_dropped(here, content, words):
    with pytest.raises(nd.Error, match=words):
        of_text(here, content)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("I\n1\n\n2\n3\n", "", "line 3: this empty row is left out"),
        ("0\n10.0\n11.0\n", "", "could be how pandas heads"),
        ("I_A\n1\n2\n", "", "may name its unit"),
        ("t;I\n0;0\n1.000;5\n", "", "not thousands"),
        (",I\n0 days 00:00:00,1\n0 days 00:00:01,2\n", "", "if it holds the times"),
        ("V_mV\n1\n2\n", "", "seems to be in mV"),
        ("t,I\n1,5\n", "", "starts at 1 ms"),
        ("t,I\n0,5\n0.001,6\n0.002,0\n", "", "in seconds"),
        ("t,I\n0,5\n0,6\n1,5\n1,6\n", "", "several rows for one time"),
        ("t,I\n0,5\n1,6\n", "every = 2 ms, ", "`every` is not used"),
        ("time,I\n12:00:00,5\n12:00:01,6\n", '"I", ', "holds no numbers"),
    ],
)
def test_a_guess_that_could_be_wrong_is_told(here, content, options, words):
    with pytest.warns(nd.ModelWarning, match=words):
        of_text(here, content, options, duration=0.2)


def test_times_that_were_rounded_to_single_precision_fall_on_their_steps(here):
    times = np.arange(6000, dtype=np.float32) * np.float32(0.1)
    assert of_text(
        here, "t,I\n" + "".join(f"{t:.9g},{k}\n" for k, t in enumerate(times)), duration=600
    ).tolist() == list(range(6000))


def test_a_lone_zero_is_a_sample(here):
    assert of_text(here, "0\n10\n11\n", duration=0.3).tolist() == [0, 10, 11]


@pytest.mark.parametrize(
    "times",
    [
        ("time", np.arange(4) / 1000, {"units": "seconds"}),
        ("time", np.arange(4, dtype=np.float32) * np.float32(0.001), {"units": "s"}),
        ("time", np.arange(4) * np.timedelta64(1, "ms")),
        ("time", np.datetime64("2026-01-01T10:00") + np.arange(4) * np.timedelta64(1, "ms")),
    ],
)
def test_netcdf_gives_times_axes_and_units(here, times):
    movie = xr.DataArray(MOVIE / 1000, {"time": times}, ("time", "y", "x"), "I", {"units": "nanoamperes"})
    for order in (("time", "x", "y"), ("x", "time", "y")):
        movie.transpose(*order).to_netcdf(name := f"{order[0]}.nc")
        np.testing.assert_allclose(played(f'"{name}", unit = pA', "2, 3"), np.repeat(MOVIE, 10, axis=0)[:30])


@pytest.mark.parametrize(
    ("spelled", "unit", "factor"), [("millivolts", "V", 1), ("s-1", "Hz", 1), ("uA cm-2", "pA/um^2", 0.01)]
)
def test_netcdf_spells_units_in_its_own_way(here, spelled, unit, factor):
    xr.DataArray(np.ones(30), dims="step", name="I", attrs={"units": spelled}).to_netcdf("s.nc")
    np.testing.assert_allclose(played(f'"s.nc", unit = {unit}'), factor)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("unlimited", [[], ["t"]])
def test_classic_netcdf_that_is_cut_short_is_not_filled_with_zeros(here, form, unlimited):
    dataset = xr.Dataset({"I": ("t", SAMPLES.astype(np.int16), {"units": "pA"})}, {"t": np.arange(4.0)})
    dataset.to_netcdf("s.nc", format=form, engine="netcdf4", unlimited_dims=unlimited)
    assert np.array_equal(played('"s.nc", unit = pA'), HELD)
    (here / "cut.nc").write_bytes((here / "s.nc").read_bytes()[:-4])
    with pytest.raises(nd.ModelError, match="cut short"):
        played('"cut.nc", unit = pA')


def test_frames_of_another_shape_are_refused(here):
    np.save("movie.npy", MOVIE.transpose(0, 2, 1))
    with pytest.raises(nd.ModelError, match=r"frames of shape \(3, 2\), but a has \(2, 3\)"):
        played('"movie.npy"', "2, 3")


def test_parquet_keeps_its_index_of_times(here):
    for index in (
        pd.RangeIndex(4, name="t"),
        pd.to_timedelta(range(4), "ms"),
        pd.date_range("2026", periods=4, freq="ms"),
    ):
        pd.DataFrame({"current": SAMPLES}, index).to_parquet("s.parquet")
        np.testing.assert_array_equal(played('"s.parquet", unit = pA'), HELD)


def test_images_are_brightness_from_0_to_1(here):
    (here / "film").mkdir()
    frames = [Image.fromarray(frame.astype(np.uint8)) for frame in MOVIE]
    for number, frame in zip((1, 2, 10, 11), frames, strict=True):
        frame.convert("RGB" if number == 2 else "L").save(f"film/frame{number}.png")
    (here / "film/notes.txt").write_text("no frame")
    frames[0].save("stack.tif", save_all=True, append_images=frames[1:])
    Image.fromarray((MOVIE[1] * 257).astype(np.uint16)).save("deep.png")
    for name in ("film", "stack.tif"):
        np.testing.assert_allclose(played(f'"{name}", every = 1 ms', "2, 3"), np.repeat(MOVIE, 10, axis=0)[:30] / 255)
    np.testing.assert_allclose(played('"deep.png"', "2, 3"), np.broadcast_to(MOVIE[1] / 255, (30, 2, 3)))
    sim = build('population a[2, 3]:\n I = input("deep.png", unit = nA) per neuron')
    np.testing.assert_allclose(sim["I"], MOVIE[1] / 255 * 1000)
    frames[0].resize((4, 4)).save("film/frame3.png")
    with pytest.raises(nd.ModelError, match=r"frame3.png has the shape \(4, 4\)"):
        played('"film", every = 1 ms', "2, 3")


def test_our_own_traces_play_again(here):
    result = build(
        "population b[2]:\n v = (i + t / ms) * 1 nA\n spikes: [1 ms]\nrecord b.v every 1 ms\nrecord b.spikes"
    ).run(3)
    result.save("r.nc")
    result.save("r")
    for source in ('"r.nc"', '"r.nc", "b.v"', '"r/b.v.dat"', '"r", "b.v"'):
        assert np.array_equal(played(f"{source}, unit = uA", "2"), np.repeat(result["b.v"].values, 10, axis=0))


def test_arrays_from_python_have_a_row_for_each_interval():
    assert np.array_equal(played("unit = pA, every = 1 ms", I=SAMPLES[:3]), HELD)
    np.testing.assert_allclose(played("unit = pA, every = 1 ms, interpolate = linear", I=SAMPLES), JOINED)
    with pytest.raises(nd.Error, match="has 2 rows, one every 1, and the run takes 3"):
        played("unit = pA, every = 1 ms", I=SAMPLES[:2])


def test_signals_from_python_are_played_at_their_own_times():
    signal = neo.AnalogSignal(SAMPLES / 1000, "nA", sampling_rate=1 * pq.kHz)
    uneven = neo.IrregularlySampledSignal([0, 1, 2] * pq.ms, SAMPLES[:3], "pA")
    indices = [pd.Index(np.arange(4) / 1000, name=name) for name in ("t [s]", "Time (s)", "time_s")]
    indexed = [pd.Series(SAMPLES, index) for index in (*indices, pd.date_range("2026", periods=4, freq="ms"))]
    for series in (signal, uneven, *indexed, *(each.reset_index() for each in indexed[:3])):
        np.testing.assert_allclose(played("unit = pA", I=series), HELD)
    sim = build(MODEL.format(1, "unit = pA"))
    pieces = [sim.run(1.5, inputs={"I": signal})["a.I"].values for _ in range(2)]
    np.testing.assert_allclose(np.concatenate(pieces)[:, 0], HELD)
    with pytest.raises(nd.Error, match=r"ends at 4 ms, but the run goes from 3 to 4\.5 ms"):
        sim.run(1.5, inputs={"I": signal})
    np.testing.assert_allclose(sim.run(4, inputs={"I": signal})["a.I"].values[:30, 0], HELD)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("I = input(every = 0 ms)", "must be positive"),
        ("I = input(every = 1 mV)", "an interval"),
        ("I = input(every = 1 ms) per neuron", "is read once"),
        ("I = input(interpolate = cubic)", "no interpolation called cubic"),
    ],
)
def test_wrong_options(line, words):
    with pytest.raises(nd.ModelError, match=words):
        nd.parse(f"dt = 0.1 ms\npopulation a[2]:\n {line}")


@pytest.mark.parametrize("heading", ["T [degC]", "T (°C)", "T [degrees Celsius]", "T_degC"])
def test_a_temperature_may_be_in_celsius(here, heading):
    (here / "s.csv").write_text(f"t [ms],{heading}\n0,22\n1,37\n")
    assert played('"s.csv", unit = K')[[0, -1]] == pytest.approx([295.15, 310.15])


@pytest.mark.parametrize(
    ("content", "arguments", "words"),
    [
        ("t,I (nA),I (nA).1\n0,1,2\n", "unit = pA)", r"I \(nA\).1 is not used"),
        ("t,i,current\n0,0,5\n", "unit = pA)", "current is not used"),
        (",I\n1,30\n0,10\n", "unit = pA) per neuron", "taken in their order"),
        ('"","I"\n"1",30\n"2",10\n', "1, unit = pA) per neuron", "counts as column 0"),
    ],
)
def test_a_doubtful_choice_of_column_gives_a_warning(here, content, arguments, words):
    (here / "s.csv").write_text(content)
    with pytest.warns(nd.ModelWarning, match=words):
        build(f'population a[2]:\n I = input("s.csv", {arguments}\nrecord a.I')
