"""Reading and setting values, inputs, results and plots."""

import gc
import subprocess
import weakref

import numpy as np
import pint
import pytest
from helpers import EVERYTHING, EXAMPLES, build, example

import neurodsl as nd


def test_values_in_every_form():
    sim = example("cuba").build(params={"cells.tau": "10 ms", "N": 100})
    assert (sim["tau"], sim["cells.τ"], sim["N"], sim["v"].shape) == (10, 10, 100, (100,))
    for value in ("-60 mV", "-0.06V", -60, np.full(100, -60), pint.Quantity(-0.06, "V"), ["−60 mV"] * 100):
        sim["v"] = 0
        sim["cells.v"] = value
        assert (sim["v"] == -60).all()
    sim["v"][0] = 5
    assert sim["v"][0] == -60


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("v", "1 pA", "is a voltage"),
        ("v", pint.Quantity(1, "s"), "is a voltage"),
        ("v", [1, 2], "shape"),
        ("v", np.nan, "NaN"),
        ("v", None, "real numbers"),
        ("tau", [1, 2], "one number"),
        ("N", 5, "only be set in build"),
        ("dt", 1, "only be set in build"),
        ("exc.delay", 1, "only be set in build"),
        ("cells.taus", 1, "did you mean cells.tau"),
    ],
)
def test_wrong_values(name, value, words):
    sim = example("cuba").build(params={"N": 100})
    with pytest.raises(nd.Error, match=words):
        sim[name] = value


def test_wrong_builds_and_runs():
    model = example("cuba")
    for options in (
        {"target": "gpu"},
        {"threads": 0},
        {"seed": -1},
        {"precision": "half"},
        {"target": "c", "threads": 2},
    ):
        with pytest.raises(nd.BuildError):
            model.build(**options)
    with pytest.raises(nd.ModelError, match=r"cuba\.nd:19:1: error: an index must be a whole number, not 80\.8"):
        model.build(params={"N": 101})
    with pytest.raises(nd.BuildError, match=r"needs about [\d.]+ GB"):
        example("coba").build(params={"N": 10**7})
    for duration in ("0.11 ms", -1, "1 mV", "soon"):
        with pytest.raises(nd.SimulationError, match="duration"):
            model.build(params={"N": 100}).run(duration)
    with pytest.raises(nd.SimulationError, match=r"the recording needs [\d.]+ GB"):
        example("lif").build().run("1e8 s")


def test_derived_constants_follow_until_they_are_set():
    sim = build("a = 2\nb = 3*a\nc = b + 1\nx(0) = c\nn = 2\nK = 2 mM\nhill = K^n / (K^n + (1 mM)^n)", params={"n": 3})
    sim["a"] = 5
    assert (sim["b"], sim["c"], sim["x"][0], sim["hill"]) == (15, 16, 7, 8 / 9)
    sim["b"], sim["a"] = 0, 7
    sim.reset()
    assert sim["x"][0] == 1


def test_a_sweep_starts_no_compiler(monkeypatch):
    example("cuba").build(params={"N": 100})
    monkeypatch.setattr(subprocess, "Popen", lambda *args, **options: pytest.fail(f"started {args}"))
    counts = set()
    for k in range(1, 4):
        sim = example("cuba").build(seed=k, params={"tau": 5 * k, "N": 100 * k, "dt": 0.1 * k})
        sim["tau_e"] = k
        counts.add(len(sim.run("60 ms")["spikes"]))
    assert len(counts) == 3


def test_runs_join_and_reset_can_spare_weights():
    sim = nd.load(EVERYTHING).build()
    first, second = sim.run("3 ms"), sim.run("7 ms")
    assert sim.t == 10 and first.elapsed > 0
    assert first["cells.I_syn"].t.tolist() == [0, 2] and second["cells.I_syn"].t.tolist() == [4, 6, 8]
    assert second["cells.v"].values.shape == (70, 10) and second["plastic.w"].values.shape == (1, 6660)
    learned = sim["plastic.w"]
    sim.reset(keep=["plastic.w"])
    assert sim.t == 0 and np.array_equal(sim["plastic.w"], learned) and not sim["potentiation"].any()
    with pytest.raises(nd.Error, match="several blocks have spikes"):
        first["spikes"]


def test_inputs_from_python_and_files(here):
    import netCDF4

    series = np.arange(12.0).reshape(6, 2)
    np.save("each.npy", series)
    (here / "all.csv").write_text("t [ms],I [nA]\n" + "".join(f"{k},{k / 1000}\n" for k in range(6)))
    with netCDF4.Dataset("each.nc", "w") as file:
        file.createDimension("t", 6), file.createDimension("i", 2)
        variable = file.createVariable("I", "f4", ("t", "i"))
        variable[:], variable.units = series, "nA"
    sim = build("""
        dt = 1 ms
        common = input(unit = nA)
        population cells[2]:
            fed = input(unit = pA)
            a = input("all.csv", "I", unit = pA)
            b = 2 * input("each.npy", unit = pA)
            c = input("each.nc", "I", unit = pA)
            gain = input() per neuron
            dq/dt = gain * (common + fed)
        record cells.a, cells.b, cells.c, cells.fed
    """)
    with pytest.raises(nd.Error, match="is an input, and nothing was given for it"):
        sim.run(2)
    sim["gain"] = [1, 2]
    sim.run(2, inputs={"cells.fed": [[1], [2]], "common": [1, 0]})
    assert sim["q"].tolist() == [1003, 2006]
    result = sim.run(4, inputs={"fed": series[:4], "common": 0})
    assert result["a"].values[:, 1].tolist() == [2, 3, 4, 5]
    for name, expected in {"b": 2 * series[2:], "c": 1000 * series[2:], "fed": series[:4]}.items():
        assert np.array_equal(result[name].values, expected)
    with pytest.raises(nd.Error, match="rows up to step 6, but the run goes to step 7"):
        sim.run(1, inputs={"fed": 0, "common": 0})
    sim.reset()
    with pytest.raises(nd.Error, match="3 rows, but the run has 2 steps"):
        sim.run(2, inputs={"fed": [1, 2, 3], "common": 0})


def test_a_line_reads_several_inputs(here):
    (here / "s.csv").write_text("a,b\n1,10\n2,20\n")
    sim = nd.parse('dt = 1\nx = input("s.csv", "a") + input("s.csv", "b")\ndq/dt = x').build()
    sim.run(2)
    assert sim["q"][0] == 33


def test_plots_show_the_data():
    result = nd.run(EXAMPLES / "lif.nd")
    trace, marks = result.plot().axes[0].lines
    assert np.array_equal(trace.get_ydata(), result["v"].values[:, 0])
    assert np.array_equal(marks.get_xdata(), result["spikes"].t)
    result = nd.run(EXAMPLES / "random_network.nd")
    raster, rate = result.plot().axes
    assert len(raster.lines[0].get_xdata()) == len(result["spikes"])
    heights, edges, _ = rate.patches[0].get_data()
    assert (heights * np.diff(edges)).sum() / 1000 * 4000 == pytest.approx(len(result["spikes"]))
    assert nd.run(EVERYTHING).plot()._repr_png_().startswith(b"\x89PNG")


def test_a_model_is_freed_with_its_last_reference():
    variable = weakref.ref(example("cuba")._driver.checked.populations[0].integrated[0])
    gc.collect()
    assert variable() is None


def test_a_run_leaves_the_floating_point_mode_alone():
    nd.run(EXAMPLES / "lif.nd")
    assert np.float64(1e-300) * np.float64(1e-10) > 0
