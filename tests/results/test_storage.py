"""Result files, checkpoints and interrupts."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import xarray
from helpers import (
    DATA,
    EVERYTHING,
    EXAMPLES,
    NEURODSL,
    command,
    digests,
    example,
    neurodsl,
    outcome,
    recordings,
    wait_for,
)

import neurodsl as nd


def test_streamed_saved_and_remembered_results_are_equal(here):
    model = nd.load(EVERYTHING)
    remembered = model.build().run()
    streamed = model.build(threads=2).run(out="streamed.nc")
    remembered.save("saved.nc")
    model.build(seed=5).run("1 ms", out="streamed.nc")  # the earlier result outlives its file
    for result in (streamed, nd.read("saved.nc")):
        assert digests(recordings(result)) == digests(recordings(remembered))
        assert (result["cells.v"].unit, result["inputs.spikes"].neurons, result.stop) == ("mV", range(5, 100), 30)
    assert sorted(path.name for path in here.iterdir()) == ["saved.nc", "streamed.nc"]


def test_a_result_holds_what_repeats_it_and_others_can_open_it(here):
    result = example("lif_pair").build(seed=3, params={"W": "-10 mV"}).run(out="pair.nc")
    with xarray.open_dataset("pair.nc") as dataset:
        xarray.testing.assert_equal(dataset, result.to_xarray())
        assert dataset["cells.v"].units == "mV" and dataset.format_version == 1
        again = nd.parse(dataset.model).build(seed=int(dataset.seed), params=json.loads(dataset.parameters)).run()
    assert digests(recordings(again)) == digests(recordings(result))
    if not shutil.which("ncdump"):
        pytest.skip("ncdump is not installed")
    assert 'cells.v:units = "mV"' in command("ncdump", "-h", "pair.nc").stdout


def test_elephant_reads_the_neo_export():
    from elephant.statistics import isi, mean_firing_rate

    (segment,) = nd.run(EXAMPLES / "lif.nd").to_neo().segments
    assert float(mean_firing_rate(segment.spiketrains[0]).rescale("Hz")) == pytest.approx(28)
    assert set(isi(segment.spiketrains[0]).magnitude) == {35}
    assert float(segment.analogsignals[0][0, 0].rescale("V")) == pytest.approx(-0.065)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_checkpoint_continues_on_any_target(here, precision):
    model = nd.load(EVERYTHING)
    sim = model.build(threads=3, precision=precision)
    sim.run("5 ms")
    sim["drive"], sim["cells.τ_m"] = "0.5 nA", sim["cells.τ_m"] * 1.1
    sim.run("6.4 ms")
    sim.save("state.nc")
    expected = outcome(sim, 15)
    for other in (model.build("c", precision=precision), sim):
        other["τ_rec"] = 1
        other.restore("state.nc")
        assert other.t == 11.4 and outcome(other, 15) == expected


def test_a_wrong_checkpoint_is_refused_and_changes_nothing(here):
    model = example("cuba")
    sim = model.build(params={"N": 500})
    sim.run("10 ms", out="result.nc")
    sim.save("state.nc")
    whole = (here / "state.nc").read_bytes()
    (here / "short.nc").write_bytes(whole[: len(whole) // 2])
    (here / "flipped.nc").write_bytes(whole.replace(sim["v"][:4].tobytes(), bytes(32)))
    edited = nd.parse((EXAMPLES / "cuba.nd").read_text().replace("1.62 mV", "1.7 mV"))
    for other, name, words in [
        (edited.build(params={"N": 500}), "state.nc", "another model"),
        (model.build(params={"N": 500}, seed=1), "state.nc", "its seed is 0, not 1"),
        (model.build(params={"N": 400}), "state.nc", r"N = 500\.0, not 400"),
        (sim, "short.nc", "cut short"),
        (sim, "flipped.nc", "damaged"),
        (sim, "result.nc", "is a result"),
        (sim, "none.nc", "No such file"),
    ]:
        before = other.t, other["v"].tobytes()
        with pytest.raises(nd.SimulationError, match=words):
            other.restore(name)
        assert (other.t, other["v"].tobytes()) == before


def test_files_of_format_1_still_open():
    result = nd.read(DATA / "result-1.nc")
    assert result["cells.spikes"].t[:2].tolist() == [35, 44] and result["cells.v"].values.shape == (100, 2)
    model = nd.load(DATA / "checkpoint-1.nd")
    restored, unbroken = model.build(), model.build()
    restored.restore(DATA / "checkpoint-1.nc")
    unbroken.run(restored.t)
    rest, expected = recordings(restored.run("20 ms")), recordings(unbroken.run("20 ms"))
    for key, values in expected.items():
        np.testing.assert_allclose(rest[key], values, rtol=1e-12)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_keeps_its_recording_and_goes_on(number):
    model = example("cuba")
    sim = model.build(threads=2, params={"N": 1000})
    timer = threading.Timer(0.3, os.kill, (os.getpid(), number))  # it can fire only if the run releases the GIL
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        sim.run("1e6 s")
    first, stopped = sim.partial_result, sim.t
    joined = recordings(first, sim.run("10 ms"))
    assert stopped > 0 and digests(joined) == digests(recordings(model.build(params={"N": 1000}).run(sim.t)))


def start_and_wait_for(pattern, here, *words):
    process = subprocess.Popen([str(word) for word in words], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    def has_written():
        assert process.poll() is None, process.communicate()
        return any(path.stat().st_size for path in here.glob(pattern) if path.exists())

    try:
        wait_for(has_written)
    except AssertionError:
        process.kill()  # or it goes on filling the disk
        raise
    return process


def test_the_command_saves_on_sigterm_and_spares_a_finished_result(here):
    run = ["run", EXAMPLES / "cuba.nd", "--set", "N=500", "--seed", "4", "--out", "result.nc"]
    assert neurodsl(*run, "--duration", "20ms").returncode == 0
    process = start_and_wait_for("result.partial.nc", here, *NEURODSL, *run, "--duration", "1e6s", "--save", "state.nc")
    time.sleep(0.2)
    process.terminate()
    assert process.wait(30) == 130
    assert nd.read("result.nc").stop == 20
    assert (
        neurodsl(
            "run", EXAMPLES / "cuba.nd", "--restore", "state.nc", "--duration", "5ms", "--out", "rest.nc"
        ).returncode
        == 0
    )
    pieces = nd.read("result.partial.nc"), nd.read("rest.nc")
    unbroken = example("cuba").build(seed=4, params={"N": 500}).run(pieces[1].stop)
    assert digests(recordings(*pieces)) == digests(recordings(unbroken))


def test_a_kill_during_a_save_leaves_the_old_checkpoint(here):
    text = "population a[3000000]:\n dx/dt = 1/ms"
    sim = nd.parse(text).build()
    sim.save("state.nc")
    script = f"import neurodsl as nd\nsim = nd.parse({text!r}).build()\nwhile True: sim.save('state.nc')"
    process = start_and_wait_for(".state.nc.*", here, sys.executable, "-c", script)
    process.kill()
    process.communicate()
    sim.run("1 ms")
    sim.restore("state.nc")
    assert sim.t == 0


@pytest.mark.parametrize("option", [("--out", "old.nc"), ("--save", "old.nc"), ("--out", "old")])
def test_a_full_disk_is_an_error_and_replaces_nothing(here, option):
    import resource

    def small_files_only():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40000, 40000))

    run = ["run", EXAMPLES / "cuba.nd", *option]
    assert neurodsl(*run, "--set", "N=100", "--duration", "1ms").returncode == 0
    before = {path: path.read_bytes() for path in here.rglob("*") if path.is_file()}
    done = neurodsl(*run, "--duration", "1s", preexec_fn=small_files_only)
    assert done.returncode == 1 and "cannot write old" in done.stderr
    assert {path: path.read_bytes() for path in here.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize("name", ["f/x.nc", "f/g/x.csv", "f/x"])
def test_a_file_in_the_place_of_a_folder_is_named(here, name):
    (here / "f").touch()
    sim = nd.parse("dt = 1\ndv/dt = 1").build()
    for save in (sim.run(2).save, sim.save) if name.endswith(".nc") else (sim.run(2).save,):
        with pytest.raises(nd.SimulationError, match="f is a file, not a folder"):
            save(name)
