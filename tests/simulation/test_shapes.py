"""An array lies along the same axes at every size, and by every road."""

import warnings

import numpy as np
import pytest
from helpers import build

import neurodsl as nd

CABLES = """
N = 3
population c[N]:
    morphology: cable(length = 100 um, diameter = 1 um, compartments = 3)
    g = 1 nS per neuron
    twice = 2 * g per neuron
    1 pF dv/dt = axial(v, 100 ohm*cm) - twice * v
    v(0) = input(unit = mV)
"""
GRID = "dt = 1\nH = 3\npopulation c[H, 3]:\n    v(0) = input()\n    fed = input()\nrecord c.fed"


def by_every_road(text, sizes, value):
    def by_params():
        return build(text, params=sizes | {"v": value})

    def assigned():
        sim = build(text, params=sizes)
        sim["v"] = value
        return sim

    def fed():
        sim = build(text, params=sizes)
        sim.run(0, inputs={"v": value})
        return sim

    return by_params, assigned, fed


def numbers(*shape):
    return np.arange(1.0, np.prod(shape) + 1).reshape(shape)


@pytest.mark.conformance
@pytest.mark.parametrize("n", [1, 2, 3, 4, 70])
def test_compartments(n):
    cases = [(numbers(*shape), numbers(*shape)) for shape in ((n, 3), (n, 1), (1, 3), (1,))]
    cases += [(numbers(n), numbers(n, 1)), (numbers(3 * n), numbers(n, 3)), (numbers(3, n).T, numbers(3, n).T)]
    cases += [(numbers(3), numbers(1, 3))] * (n != 3)
    for given, wanted in cases:
        for road in by_every_road(CABLES, {"N": n}, given):
            with warnings.catch_warnings(record=True, action="always") as caught:
                sim = road()
            assert len(caught) == (given.shape == (3,) == (n,))
            assert np.array_equal(sim["v"], np.broadcast_to(wanted, (n, 3)))


@pytest.mark.parametrize("h", [1, 2, 3])
def test_grids(h):
    cases = [(numbers(*shape), numbers(*shape)) for shape in ((h, 3), (h, 1), (1, 3), (3,))]
    for given, wanted in [*cases, (numbers(3 * h), numbers(h, 3)), (numbers(3 * h, 1), numbers(h, 3))]:
        for road in by_every_road(GRID, {"H": h}, given):
            assert np.array_equal(road()["v"], np.broadcast_to(wanted, (h, 3)))


@pytest.mark.parametrize(("text", "sizes"), [(CABLES, {"N": 2}), (GRID, {"H": 2})])
@pytest.mark.parametrize("shape", [(3, 2), (4,), (0,), (2, 3, 2), (1, 2)])
def test_wrong_shapes(text, sizes, shape):
    for road in by_every_road(text, sizes, numbers(*shape)):
        with pytest.raises(nd.SimulationError, match=r"has shape \(2, 3\), but"):
            road()


def test_a_value_per_neuron_can_be_given_for_each_compartment(here):
    g, options = numbers(2, 3), {"N": 2, "v": 1}
    sim, assigned, restored = build(CABLES, params=options | {"g": g}), *(build(CABLES, params=options) for _ in "ab")
    assert assigned["g"].shape == assigned["twice"].shape == (2,)
    assigned["g"], assigned["twice"] = g, 2 * g
    assigned.reset(keep=["g", "twice"])
    sim.save("state.nc")
    restored.restore("state.nc")
    for each in (sim, assigned, restored):
        each.run(1)
        assert np.array_equal(each["twice"], 2 * g) and np.array_equal(each["v"], sim["v"])
    sim["g"] = [1, 2]
    assert sim["g"].tolist() == [1, 2]


def test_the_first_axis_of_a_series_is_time():
    sim = build(GRID, params={"H": 1, "v": 0})
    with pytest.warns(nd.ModelWarning, match="as many steps as"):
        assert sim.run(3, inputs={"fed": [1, 2, 3]})["fed"].values[:, 0, 0].tolist() == [1, 2, 3]
    with warnings.catch_warnings(action="error"):
        assert sim.run(3, inputs={"fed": numbers(3, 1)})["fed"].values[:, 0, 0].tolist() == [1, 2, 3]
        assert np.array_equal(sim.run(3, inputs={"fed": numbers(3, 3)})["fed"].values[:, 0], numbers(3, 3))
    with pytest.raises(nd.SimulationError, match=r"repeat it to the shape \(4, 1, 3\)"):
        sim.run(4, inputs={"fed": [1, 2, 3]})
