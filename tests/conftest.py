import os
import signal
from pathlib import Path

import pytest

import neurodsl as nd


def pytest_addoption(parser):
    parser.addoption("--cuda", action="store_true", help="build for the target cuda wherever a test names no target")


def pytest_configure(config):
    # A background job and its children start with SIGINT ignored, so the tests of Ctrl-C would never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    if config.getoption("--cuda"):
        build = nd.Model.build

        def build_for_cuda(model, target=None, threads=None, **options):
            return build(model, target, threads=threads, **options) if target else build(model, "cuda", **options)

        nd.Model.build = build_for_cuda


def pytest_ignore_collect(collection_path, config):
    return (collection_path.name.endswith("_on_device.py") and not config.getoption("--cuda")) or None


@pytest.fixture(scope="session", autouse=True)
def build_cache(tmp_path_factory):
    """One cache for all of pytest's workers, apart from the user's."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base
    os.environ["NEURODSL_CACHE"] = os.environ.get("NEURODSL_TEST_CACHE", str(shared / "cache"))


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def reference():
    folder = Path(__file__).parents[2] / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip("the peers' results are not at ../shared/reference")
    return folder
