"""The release's results open, its checkpoints restore, and a run goes on from them as the release's did."""

import json
import shutil

import netCDF4
import numpy as np
import pytest
from released_cases import CASES, DATA, assert_close, expected, recorded, values_of

import neurodsl as nd

TOLERANCE = {"double": 1e-11, "single": 2e-5}
ATTRIBUTES = (
    *("neurodsl_format", "format_version", "neurodsl_version", "model", "imports", "parameters", "seed", "precision"),
    *("target", "dt", "start", "stop", "complete"),
)


def attributes(holder):
    return {name: np.asarray(holder.getncattr(name)).tolist() for name in holder.ncattrs()}


def contents(path):
    """A netCDF file as another program sees it."""
    with netCDF4.Dataset(path) as file:
        variables = {name: (v.dimensions, v.dtype, attributes(v), v[:].tolist()) for name, v in file.variables.items()}
        return attributes(file), variables


def edited(case, folder, old="\n", new="\n"):
    """With its comment changed, a model is known by its fingerprint alone, and not by its text."""
    shutil.copytree(DATA / "parts", folder / "parts")
    text = (DATA / f"{case.model}.nd").read_text(encoding="utf-8")
    assert old in text
    (folder / f"{case.model}.nd").write_text(text.replace(old, new) + "# Edited.\n", encoding="utf-8")
    return nd.load(folder / f"{case.model}.nd")


def restored(name, model):
    """Restores over a simulation that has moved on, so that nothing is right by having been left alone."""
    case = CASES[name]
    sim = model.build(precision=case.precision)
    sim.run(3 * sim["dt"])
    sim.restore(DATA / f"{name}.checkpoint.nc")
    assert sim.t == case.before
    # An event-driven state is advanced to the present as it is read, which may round.
    saved = values_of(sim, case.names, "saved")
    advanced = {key for key in saved if key.endswith(("potentiation", "depression", "ing.x", "ing.u", "trace"))}
    assert_close({key: saved[key] for key in saved.keys() - advanced}, expected(name), 0)
    assert_close(saved, expected(name), TOLERANCE[case.precision])
    return sim


@pytest.mark.parametrize("name", CASES)
def test_a_result_opens_whole(name):
    case, result = CASES[name], nd.read(DATA / f"{name}.result.nc")
    assert {key: r.neurons if isinstance(r, nd.Spikes) else r.unit for key, r in result.items()} == case.units
    assert (result.start, result.stop) == (case.before, case.before + case.after)
    assert result.elapsed == contents(DATA / f"{name}.result.nc")[0]["elapsed"]
    assert_close(recorded(result), expected(name), 0)


@pytest.mark.parametrize("name", CASES)
def test_a_result_saved_again_keeps_every_variable_and_attribute(name, tmp_path):
    nd.read(DATA / f"{name}.result.nc").save(tmp_path / "again.nc")
    (old, old_variables), (new, new_variables) = contents(DATA / f"{name}.result.nc"), contents(tmp_path / "again.nc")
    assert new["format_version"] >= old["format_version"] == 1
    for key in set(ATTRIBUTES) - {"format_version"}:
        assert new[key] == old[key], key
    for key, (dimensions, kind, described, values) in old_variables.items():
        new_dimensions, new_kind, new_described, new_values = new_variables[key]
        assert (new_dimensions, new_kind, new_values) == (dimensions, kind, values), key
        assert described.items() <= new_described.items(), key


@pytest.mark.parametrize("name", CASES)
def test_text_results_keep_their_format(name, tmp_path):
    nd.read(DATA / f"{name}.result.nc").save(tmp_path / "text")
    new, old = ({f.name: f.read_bytes() for f in p.iterdir()} for p in (tmp_path / "text", DATA / f"{name}.text"))
    assert new == old


@pytest.mark.parametrize("name", [name for name in CASES if name != "branched"])
def test_a_run_goes_on_as_the_releases_did(name, tmp_path):
    case = CASES[name]
    sim = restored(name, edited(case, tmp_path))
    result = sim.run(case.after)
    assert list(result) == list(case.units)
    assert_close(recorded(result) | values_of(sim, case.names, "final"), expected(name), TOLERANCE[case.precision])


def test_a_branched_cell_goes_on_as_from_the_same_values(tmp_path):
    """The release gives a fork the wrong resistance, so its own continuation is not the standard."""
    case, saved = CASES["branched"], expected("branched")
    model = edited(case, tmp_path)
    sim, unbroken = restored("branched", model), model.build()
    for name in case.names:
        unbroken[name] = saved[f"saved {name}"]
    trace, wanted = sim.run(case.after)["cells.v"], unbroken.run(case.after)["cells.v"]  # it ends before the spike
    assert np.array_equal(trace.t, saved["recorded cells.v t"])
    assert np.array_equal(trace.values[0], saved["recorded cells.v values"][0])
    assert np.ptp(trace.values, axis=0).min() > 0.01
    np.testing.assert_allclose(trace.values, wanted.values, rtol=1e-12)
    assert_close(values_of(sim, case.names, "final"), values_of(unbroken, case.names, "final"), 1e-12)


def test_the_model_in_a_checkpoint_restores_it_with_the_parameters_of_the_result(here):
    described, _ = contents(DATA / "plastic.result.nc")
    (here / "plastic.nd").write_text(contents(DATA / "plastic.checkpoint.nc")[0]["model"], encoding="utf-8")
    model = nd.load("plastic.nd")
    restored("plastic", model)
    sim = model.build(params=json.loads(described["parameters"]), seed=described["seed"])
    sim.run(described["start"])
    result = sim.run(described["stop"] - described["start"], out="new.nc")
    assert_close(recorded(result), expected("plastic"), TOLERANCE["double"])
    new, _ = contents("new.nc")
    for key in set(ATTRIBUTES) - {"format_version", "neurodsl_version", "parameters", "target"}:
        assert new[key] == described[key], key
    assert json.loads(described["parameters"]).items() <= json.loads(new["parameters"]).items()


def test_duration_and_records_may_change_but_an_equation_may_not(tmp_path):
    case = CASES["branched"]
    model = edited(case, tmp_path / "a", "record cells.v at [0, 2, 3] every 0.5 ms", "duration = 1 ms\nrecord cells.n")
    assert restored("branched", model).run()["cells.n"].values.shape == (40, 2)
    with pytest.raises(nd.SimulationError, match="model"):
        restored("branched", edited(case, tmp_path / "b", "-g / 3 ms", "-g / 4 ms"))
