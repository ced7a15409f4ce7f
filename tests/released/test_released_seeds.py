"""A seed gives the synapses, the initial values and the draws that it gave in the release."""

import json

import numpy as np
import pytest
from released_cases import COUNTS, DATA, assert_close, digests_of_a_large_network, draws, expected

import neurodsl as nd


@pytest.fixture(scope="module")
def model():
    return nd.load(DATA / "seeds.nd")


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("precision", "kind"), [("double", np.float64), ("single", np.float32)])
def test_what_a_seed_gives(model, precision, kind, threads):
    found, released = draws(model, precision=precision, threads=threads), expected(f"seeds-{precision}")
    assert found.keys() == released.keys()
    assert_close(found, released, 4 * np.finfo(kind).eps)
    assert_close({key: values for key, values in found.items() if key.split()[1] in COUNTS}, released, 0)


@pytest.mark.parametrize("threads", [1, 2])
def test_the_synapses_of_a_large_network(model, threads):
    assert digests_of_a_large_network(model, threads=threads) == json.loads((DATA / "seeds-large.json").read_text())
