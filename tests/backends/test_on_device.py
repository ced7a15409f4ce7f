"""The target cuda against the target c. `pytest --cuda` runs these on a GPU, and test_cuda.py through the harness."""

import gc
import os
import re

import numpy as np
import pytest
from harness.counting import counter
from helpers import CONSTRUCTS, example, outcome, recordings, state, write_every_feature

import neurodsl as nd

pytestmark = pytest.mark.conformance
only_in_harness = pytest.mark.skipif("HARNESS_OBJECT" not in os.environ, reason="it needs the harness's faults")
SMALL = {"N": 500}


@pytest.fixture(scope="module")
def every_feature(tmp_path_factory):
    return nd.load(write_every_feature(tmp_path_factory.mktemp("model")))


def assert_same_run(sim, other, duration, tolerance=1e-9):
    """Functions such as exp round differently on the two, but no spike moves."""
    found, expected = (recordings(s.run(duration)) | state(s) for s in (sim, other))
    for key, values in expected.items():
        scale = np.abs(values[np.isfinite(values)]).max(initial=0) * (key[1] not in ("t", "i"))
        np.testing.assert_allclose(found[key], values, rtol=0, atol=tolerance * scale, err_msg=str(key))


def test_every_feature_agrees_with_the_cpu_through_changes_and_a_reset(every_feature):
    sims = every_feature.build("cuda"), every_feature.build("c")
    assert_same_run(*sims, 12)
    for sim in sims:
        sim["drive"], sim["τ_rec"], sim["cells.τ_m"] = "0.5 nA", 50, sim["cells.τ_m"] * 1.1
        sim["plastic.w"], sim["trees.v"], sim["plane.a"] = sim["plastic.w"] / 2, -58, 0.3
    assert_same_run(*sims, 6)
    for sim in sims:
        sim.reset(keep=["plastic.w"])
    assert_same_run(*sims, 3)


def test_events_delays_tables_and_reductions_agree_with_the_cpu():
    sims = nd.load(CONSTRUCTS).build("cuda"), nd.load(CONSTRUCTS).build("c")
    assert_same_run(*sims, 8)
    for sim in sims:
        sim["amps"], sim["drive.rate"] = [500, 400, 450], 700
    assert_same_run(*sims, 4)
    for sim in sims:
        sim.reset()
    assert_same_run(*sims, 3)


@pytest.mark.parametrize("path", [None, CONSTRUCTS], ids=["every feature", "constructs"])
def test_split_runs_and_checkpoints_keep_the_bits(every_feature, here, path):
    model = nd.load(path) if path else every_feature
    whole, split, restored, on_cpu = (model.build(target) for target in ("cuda", "cuda", "cuda", "c"))
    whole.run(5.3)
    outcome(split, 0.1, 0, 5.2)
    split.save("state.nc")
    restored.run(1)
    for sim in (restored, on_cpu):
        sim.restore("state.nc")
    assert outcome(whole, 4) == outcome(split, 1.7, 2.3) == outcome(restored, 4)
    on_cpu.run(4)
    on_cpu.save("state.nc")
    restored.restore("state.nc")
    assert_same_run(restored, on_cpu, 2)


@pytest.mark.parametrize(("name", "precision"), [("cuba", "double"), ("brunel", "single")])
def test_a_network_without_functions_has_the_cpus_bits(name, precision):
    on_gpu, on_cpu = (example(name).build(target, params=SMALL, precision=precision) for target in ("cuda", "c"))
    assert outcome(on_gpu, 120) == outcome(on_cpu, 120)


@pytest.mark.parametrize(("period", "words"), [(1, "a.x became infinite in neuron 133"), (-1, "period of a[7] is -1")])
def test_a_failed_run_stops_in_the_cpus_step(period, words):
    """The infinity that y reaches in step 5 is reset at once, so it is a false alarm."""
    model = nd.parse("""
        dt = 1
        period = 1
        population a[200]:
            dx/dt = x^2
            x(0) = 0.01 * (i == 133)
            dy/dt = 1 / (t != 5 or i != 7)
            threshold: y > 1e300
            reset: y = 0
            refractory: period
        record a.x, a.spikes
    """)
    stops = []
    for target in ("cuda", "c"):
        sim = model.build(target, params={"period": period})
        with pytest.raises(nd.SimulationError, match=re.escape(words)) as error:
            sim.run(500)
        stops.append((str(error.value), sim.partial_result["x"].values[:6].tobytes()))
    assert stops[0] == stops[1]


@pytest.mark.parametrize("amount", ["1 / (t - 5)", "1e307"])
def test_an_atomic_addition_that_overflows_ends_the_run(amount):
    model = nd.parse(
        "dt = 1\npopulation a[3]:\n threshold: t > 0\npopulation b[3]:\n g(0) = 0\n"
        f"projection p from a to b:\n connect: all\n on pre: post.g += {amount}\nrecord b.g"
    )
    messages = []
    for target in ("cuda", "c"):
        with pytest.raises(nd.SimulationError, match=r"b\.g became infinite") as error:
            model.build(target).run(20)
        messages.append(str(error.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_a_slope_that_is_fixed_for_each_neuron_takes_one_array(method):
    model = nd.parse(f"dt = 1\npopulation a[10]:\n dv/dt = 0.001 * (1 + i)\n method: {method}\nrecord a.v")
    np.testing.assert_allclose(model.build("cuda").run(11)["v"].values[-1], 0.01 * np.arange(1, 11))
    assert "all_k1_v" not in "".join(model.source().values())


@only_in_harness
@pytest.mark.parametrize(
    ("fault", "kind", "words"),
    [
        ("no_driver", nd.BuildError, "no NVIDIA driver"),
        ("no_device", nd.BuildError, "no CUDA device"),
        ("wrong_kind", nd.SimulationError, "another kind of GPU"),
        ("crash", nd.SimulationError, "CUDA failed in a kernel"),
    ],
)
def test_a_fault_of_the_device_is_explained(monkeypatch, fault, kind, words):
    monkeypatch.setenv("HARNESS_FAULT", fault)
    with pytest.raises(kind, match=words):
        example("cuba").build("cuda", params=SMALL).run(1)


@only_in_harness
def test_the_host_waits_once_for_many_steps_and_frees_what_it_took():
    model = example("cuba")
    sim = model.build("cuda", params={"N": 100})
    before = counter(model, "waits")
    sim.run(2000 * sim["dt"])
    assert 0 < counter(model, "waits") - before < 400
    del sim
    gc.collect()
    assert counter(model, "live_allocations") == 0


@only_in_harness
def test_a_network_that_does_not_fit_is_refused(monkeypatch):
    monkeypatch.setenv("HARNESS_MEMORY", "50000")
    with pytest.raises(nd.BuildError, match=r"needs about 0\.\d+ GB on the GPU, but [\d.e-]+ GB is free"):
        example("cuba").build("cuda", params=SMALL)
