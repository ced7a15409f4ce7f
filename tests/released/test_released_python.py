"""Every name that the manual gives the Python interface, in use."""

import os
import signal
import threading
import warnings

import numpy as np
import pint
import pytest
import scipy.sparse
from pygments.lexers import get_lexer_by_name
from pygments.token import Comment

import neurodsl as nd

TEXT = """
duration = 1 ms
N = 3
slope = 1 mV/ms
double = 2 * slope

population source[2]:
    spikes: input()

population cells[N]:
    tau = 10 ms
    rate = 5 Hz
    I = input(unit = nA)
    bias = uniform() per neuron
    dv/dt = slope + I / 1 nF
    du/dt = -u / tau + rate * bias
    v(0) = -70 mV
    threshold: v > -60 mV
    reset: v = -70 mV
    method: euler

projection exc from source to cells:
    connect: edges()
    w = 1 mV per synapse
    on pre: post.v += w; w *= 2

record cells[1:].spikes, cells.v, exc.w
"""
EDGES = {"exc": {"pre": [1, 0], "post": [1, 2], "w": [20, 3], "delay": [0.2, 0.1]}}
INPUTS = {"cells.I": np.ones((10, 1)), "source.spikes": {"t": [0.3], "i": [1]}}
CELL = "duration = 1 ms\ntau = 10 ms\ntau dv/dt = v^2 / 1 mV\nv(0) = -1 mV\n"


@pytest.fixture(scope="module")
def model():
    return nd.parse(TEXT)


@pytest.fixture
def sim(model):
    return model.build(edges=EDGES)


def check(result):
    """What a run with EDGES and INPUTS records."""
    assert isinstance(result, nd.Result) and list(result) == ["cells.spikes", "cells.v", "exc.w"]
    assert (result.start, result.stop) == (0, 1) and 0 < result.elapsed < 60
    spikes, trace = result["cells.spikes"], result["cells.v"]
    assert isinstance(spikes, nd.Spikes) and isinstance(trace, nd.Trace)
    assert (spikes.t.tolist(), spikes.i.tolist(), spikes.neurons, len(spikes)) == ([0.6], [1], range(1, 3), 1)
    assert (trace.unit, trace.values.shape, trace.values.dtype) == ("mV", (10, 3), np.float64)
    assert trace.t.tolist() == [k / 10 for k in range(10)]
    assert trace.values[:, 0] == pytest.approx(-70 + 2 * trace.t)
    assert result["exc.w"].values[[0, -1]].tolist() == [[3, 20], [3, 40]]


def test_load_run_and_read(here):
    (here / "net.nd").write_text(TEXT)
    model = nd.load(path="net.nd")
    sim = model.build(edges=EDGES)
    assert isinstance(model, nd.Model) and isinstance(sim, nd.Simulation)
    check(sim.run(inputs=INPUTS))
    check(nd.run(path="net.nd", duration="1 ms", inputs=INPUTS, out="r.nc", edges=EDGES, seed=2, threads=1))
    check(nd.read(path="r.nc"))


@pytest.mark.parametrize("options", [{"target": "c"}, {"target": "openmp", "threads": 2}, {"precision": "single"}])
def test_targets_and_precisions(model, options):
    result = model.build(edges=EDGES, **options).run(duration=1, inputs=INPUTS)
    check(result)
    assert options.items() - {("threads", 2)} <= result.to_xarray().attrs.items()


def test_params_and_seeds(model):
    params = {"N": 4, "dt": "0.05 ms", "cells.tau": "0.02 s", "cells.v": -65, "cells.bias": np.arange(4), "slope": 3}
    sim = model.build(params=params, edges=EDGES)
    assert (sim["dt"], sim["tau"], sim["double"], sim["cells.rate"]) == (0.05, 20, 6, 5)
    assert (sim["v"].tolist(), sim["bias"].tolist()) == ([-65] * 4, [0, 1, 2, 3])
    first, again, other = (model.build(seed=seed, edges=EDGES)["bias"] for seed in (0, None, 2**64 - 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_edges_as_columns_or_as_a_matrix(model, sim):
    assert [sim[f"exc.{c}"].tolist() for c in ("pre", "post", "delay", "w")] == [[0, 1], [2, 1], [0.1, 0.2], [3, 20]]
    sim = model.build(edges={"exc": scipy.sparse.csr_matrix([[0, 0, 3], [4, 0, 0]])})
    assert [sim[f"exc.{c}"].tolist() for c in ("pre", "post", "delay", "w")] == [[0, 1], [2, 0], [0, 0], [3, 4]]


def test_setting_values(sim):
    for value, wanted in [(-55, -55), ("-0.05 V", -50), (pint.Quantity(-0.04, "V"), -40), (np.arange(3), [0, 1, 2])]:
        sim["cells.v"] = value
        sim["cells.v"][:] = 99  # a copy
        assert sim["cells.v"] == pytest.approx(wanted)
    sim["slope"], sim["cells.rate"] = "4 mV/ms", "1/ms"
    assert (sim["double"], sim["rate"]) == (8, 1000)
    with pytest.raises(nd.SimulationError):
        sim["N"] = 5


def test_reset_save_and_restore(sim, here):
    sim["cells.tau"] = 15
    sim.run(inputs=INPUTS)
    sim.save(path="state.nc")
    v = sim["cells.v"]
    sim.reset(keep=["exc.w"])
    assert (sim.t, sim["tau"], sim["v"].tolist(), sim["w"].tolist()) == (0, 15, [-70] * 3, [3, 40])
    sim.reset()
    assert sim["w"].tolist() == [3, 20]
    sim["cells.tau"] = 30
    sim.restore(path="state.nc")
    assert (sim.t, sim["tau"], sim["v"].tolist(), sim["w"].tolist()) == (1, 15, v.tolist(), [3, 40])
    result = sim.run("0.2 ms", inputs={"cells.I": np.array([[0, 1, 2]] * 2), "source.spikes": {"t": [], "i": []}})
    assert (result.start, result.stop) == (1, 1.2)
    assert sim["v"] - v == pytest.approx([0.2, 0.4, 0.6])


def test_saving_plotting_and_exporting(sim, here):
    result = sim.run(inputs=INPUTS, out="streamed")
    result.save(path="saved")
    result.save("saved.nc")
    check(nd.read("saved.nc"))
    for folder in ("streamed", "saved"):
        assert np.loadtxt(f"{folder}/cells.spikes.dat").tolist() == [0.6, 1]
        assert np.array_equal(np.loadtxt(f"{folder}/cells.v.dat")[:, 1:], result["cells.v"].values)
    result.plot().savefig("figure.svg")
    assert "<svg" in (here / "figure.svg").read_text()
    dataset = result.to_xarray()
    assert (dataset["cells.v"].dims, dataset["cells.v"].units) == (("cells.v.t", "cells.v.i"), "mV")
    assert dataset["exc.w"].dims == ("exc.w.t", "exc.w.synapse") and dataset["cells.spikes.t"].values.tolist() == [0.6]
    (segment,) = result.to_neo().segments
    assert [train.rescale("ms").magnitude.tolist() for train in segment.spiketrains] == [[0.6], []]
    assert np.array_equal(segment.analogsignals[0].rescale("mV").magnitude, result["cells.v"].values)
    assert "cells.v" in result._repr_html_()


def test_source_and_explain():
    model = nd.parse(text=CELL)
    for target, words in {"c": "", "openmp": "#pragma omp", "mpi": "MPI_Allgather", "cuda": "__global__"}.items():
        project = model.source(target=target)
        assert "Makefile" in project and words in "".join(project.values())
    explanation = model.explain()
    assert isinstance(explanation, str) and "rk4" in explanation and "<html" in explanation.html()
    assert "MPI_Allgather" in model.explain(target="mpi")
    assert "int main" in model.explain(plain=True)
    assert "37.5" in model.explain(params={"tau": "37.5 ms"})
    assert "tau" in model._repr_html_() and "rk4" in explanation._repr_html_()
    assert (Comment.Single, "# a note") in list(get_lexer_by_name("nd").get_tokens("# a note\n" + CELL))


def test_errors_and_warnings(model, sim, monkeypatch):
    with pytest.raises(nd.ModelError) as raised:
        nd.parse("tau = 10 ms\ndv/dt = -v / tua\n")
    assert (raised.value.line, raised.value.column) == (2, 14)
    for mistake in (lambda: sim["nothing"], lambda: sim.run("0.15 ms"), lambda: nd.read("absent.nc")):
        with pytest.raises(nd.SimulationError):
            mistake()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.build(edges={"exc": {"pre": [], "post": []}})
    assert any("exc" in str(warning.message) for warning in caught)
    monkeypatch.setenv("NVCC", "absent-nvcc")
    with pytest.raises(nd.BuildError, match="absent-nvcc"):
        model.build(target="cuda", arch="sm_86", edges=EDGES)
    assert all(issubclass(kind, nd.Error) for kind in (nd.ModelError, nd.BuildError, nd.SimulationError))


def test_a_run_that_fails_keeps_its_recording():
    sim = nd.parse(CELL).build()
    sim["v"] = 1
    with pytest.raises(nd.SimulationError):
        sim.run("1000 ms")
    assert sim.partial_result["cell.v"].values[50, 0] == pytest.approx(2)


def test_an_interrupted_run_keeps_its_recording_and_goes_on():
    sim = nd.parse("population cells[1000]:\n    use Poisson(rate = 0.01 Hz)").build()
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            sim.run("100000 s")
    finally:
        timer.cancel()
    stop = sim.partial_result.stop
    assert sim.t == stop > 0 and sim.run("1 ms").start == stop
