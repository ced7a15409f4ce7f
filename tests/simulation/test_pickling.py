"""Models, results and errors cross to other processes."""

import copy
import multiprocessing
import operator
import pickle
import uuid
import warnings

import pytest
from helpers import EVERYTHING, build, digests, neurodsl, recordings

import neurodsl as nd
from neurodsl.errors import UnknownNameError

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
COPIES = [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]
LIF = "use LIF(I_e = 500 pA)\n"


def run_model(model):
    return model.build("c").run(50)


@pytest.fixture
def with_files(here):
    (here / "own").mkdir()
    (here / "own/parts.nd").write_text("model Cell:\n    " + LIF)
    (here / "own/t.csv").write_text("t\n1\n2\n3\n")
    (here / "own/m.nd").write_text('import "parts.nd"\npopulation a[1]:\n use Cell\npopulation b[1]:\n spikes: "t.csv"')
    return nd.load("own/m.nd")


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_models_go_to_a_pool_and_results_come_back(with_files, here, start, monkeypatch):
    assert neurodsl("compile", "own/m.nd", "--target", "c", "--out", "c").returncode == 0
    run_model(nd.parse(LIF))
    models = [nd.parse(f"{LIF}# {uuid.uuid4()}"), nd.parse(LIF), with_files, nd.load("c")]
    monkeypatch.chdir(here.parent)
    with multiprocessing.get_context(start).Pool(1) as pool:
        results = pool.map_async(run_model, models).get(120)
        with pytest.raises(nd.SimulationError, match=r"sim\.save"):
            pool.map_async(repr, [models[1].build()]).get(60)
        with pytest.raises(Exception, match=r"sim\.save"):
            pool.map_async(operator.methodcaller("build", "c"), models[1:2]).get(60)
        with pytest.raises(nd.ModelError) as raised:
            pool.map_async(nd.parse, ["a = 1\nb = c"]).get(60)
    assert (raised.value.line, raised.value.column) == (2, 5)
    assert [len(spikes) for result in results for name, spikes in result.items() if "spikes" in name] == [3] * 6


@pytest.mark.parametrize("copied", COPIES)
def test_a_copy_is_the_model_that_was_loaded(with_files, here, copied):
    assert len(run_model(copied(copied(with_files)))["a.spikes"]) == 3
    (here / "own/parts.nd").write_text("model Cell:\n    use LIF")
    with pytest.raises(nd.ModelError, match="has changed since"):
        copied(with_files).build()
    (here / "own/parts.nd").unlink()
    model = copied(with_files)
    with pytest.raises(nd.ModelError, match=r"parts\.nd"):
        model.build()


def test_a_copy_does_not_repeat_warnings():
    with pytest.warns(nd.ModelWarning):
        model = nd.parse("use LIF\ntau_M = 50 ms")
    with warnings.catch_warnings(action="error"):
        copy.deepcopy(model).build()


@pytest.mark.parametrize("copied", COPIES)
def test_results_need_no_file(here, copied):
    model = nd.load(EVERYTHING)
    results = [model.build().run(10), model.build().run(10, out="r.nc"), nd.read("r.nc")]
    wanted, copies = digests(recordings(results[0])), [copied(result) for result in results]
    parts = {name: copied(recording) for name, recording in results[2].items()}
    (here / "r.nc").unlink()
    assert digests(recordings(parts)) == wanted
    for result in copies:
        result.save("again.nc")
        assert digests(recordings(nd.read("again.nc"))) == wanted and repr(result) == repr(results[0])
        assert result.to_xarray().attrs == results[0].to_xarray().attrs
        assert result["cells.I_syn"].interval == 2


@pytest.mark.parametrize("copied", COPIES)
def test_errors_and_simulations(copied):
    with pytest.raises(TypeError, match=r"sim\.save") as raised:
        copied(build(LIF))
    kinds = (nd.Error, nd.BuildError, nd.SimulationError, UnknownNameError, nd.ModelWarning)
    for error in (raised.value, nd.ModelError("words", 3, 4), *(kind("words") for kind in kinds)):
        again = copied(error)
        assert (type(again), str(again), vars(again)) == (type(error), str(error), vars(error))
