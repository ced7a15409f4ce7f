"""Merged kernels, mailboxes, trees and reductions on a GPU, against the target c and by the harness's counts."""

import os

import numpy as np
import pytest
from backends.random_networks import random_network
from harness.counting import counted_run, counter, microcircuit
from helpers import example, outcome

import neurodsl as nd

pytestmark = pytest.mark.conformance
only_in_harness = pytest.mark.skipif("HARNESS_OBJECT" not in os.environ, reason="it needs the harness")

VOLLEYS = """
    dt = 1
    N = 700
    longest = 0
    population senders[N]:
        threshold: t % 7 == 0 or uniform() < 0.05
    population targets[5]:
        g(0) = 0
        h(0) = 1
    projection adding from senders to targets:
        connect: indegree(round(N / 5^post.i))
        delay: uniform(0, longest)
        w = uniform(-1, 1) * 1e6 * uniform() * uniform() per synapse
        on pre: post.g += w
    projection spreading from senders[:2] to targets:
        connect: outdegree(3000)
        w = uniform(-1, 1) per synapse
        on pre: post.g += w
    projection mixing from senders to targets:
        connect: indegree(round(N / 5^post.i))
        delay: uniform(0, longest)
        on pre: post.h = post.h / 2 + pre.i
    record targets.g, targets.h
"""


@pytest.mark.filterwarnings("ignore:the projection")
@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, id=f"many{seed}") for seed in range(2, 12))])
def test_random_networks_have_the_cpus_bits(here, seed):
    model, precision = nd.parse(random_network(seed)), "single" if seed % 3 == 1 else "double"
    on_gpu, on_cpu = (model.build(target, precision=precision) for target in ("cuda", "c"))
    assert outcome(on_gpu, 23) == outcome(on_cpu, 23)
    on_cpu.save("state.nc")
    on_gpu.restore("state.nc")
    assert outcome(on_gpu, 1, 24) == outcome(on_cpu, 25)


@pytest.mark.parametrize("longest", [0, 3, 40])
def test_volleys_and_long_rows_are_read_in_the_cpus_order(longest):
    """A mailbox gets from one letter to thousands, and a pair of neurons has synapses in several pieces of a row."""
    on_gpu, on_cpu = (nd.parse(VOLLEYS).build(target, params={"longest": longest}) for target in ("cuda", "c"))
    assert outcome(on_gpu, 60) == outcome(on_cpu, 60)


@only_in_harness
def test_more_events_than_the_device_has_room_for_end_the_run(monkeypatch):
    model = nd.parse("""
        dt = 1
        population p[400]:
            g(0) = 0
            threshold: i < t
        projection s from p to p:
            connect: all
            w = 1 per synapse
            on pre: post.g += w
        record p[0].g
    """)
    monkeypatch.setenv("HARNESS_MEMORY", "2500000")
    sim = model.build("cuda")
    with pytest.raises(nd.SimulationError, match="s has more events on their way than the GPU has room for"):
        sim.run(400)
    found = sim.partial_result["g"].values[:, 0]
    assert len(found) > 20 and np.array_equal(found, np.cumsum(np.arange(len(found))))


@pytest.mark.parametrize("cells", [1, 3, 40])
def test_a_tree_has_the_cpus_bits_with_several_threads(cells):
    parents = [-1, 0, 0, 0, *(k // 2 for k in range(4, 90))]
    lengths, diameters = ", ".join(f"{20 + k} um" for k in range(90)), ", ".join(["2 um"] * 90)
    shape = f"length = [{lengths}], diameter = [{diameters}], compartments = {[1 + k % 3 for k in range(90)]}"
    text = f"""
        dt = 0.1 ms
        N = {cells}
        population c[N]:
            morphology: tree(parent = {parents}, {shape})
            I = 9 pA * (comp == 70 + i)
            1 uF/cm^2 * area * dv/dt = 0.1 mS/cm^2 * area * (-65 mV - v) + I + axial(v, 100 ohm*cm)
            v(0) = -65 mV
            method: backward_euler
        record c[0].v at all
    """
    model = nd.parse(text)
    on_gpu = model.build("cuda")
    assert outcome(on_gpu, 2) == outcome(nd.parse(text).build("c"), 2)
    if "HARNESS_OBJECT" in os.environ:
        _, (_, solver, *_) = counted_run(model, on_gpu, 0.1)
        assert solver.most_of_a_thread < solver.accesses / cells / (8 if cells < 17 else 3)


def test_a_sum_over_many_groups_repeats_and_agrees_with_numpy():
    model = nd.parse("dt = 1\npopulation p[140000]:\n x(0) = uniform()\n on step: x *= 0.5\nrecord sum(p[3:].x)")
    first, second = model.build("cuda"), model.build("cuda")
    expected = np.sum(first["p.x"][3:]) * 0.5 ** np.arange(3)
    (found,) = first.run(3).values()
    np.testing.assert_allclose(found.values[:, 0], expected, rtol=1e-13)
    assert np.array_equal(found.values, next(iter(second.run(3).values())).values)


@only_in_harness
def test_neurons_without_synapses_keep_their_state_in_registers():
    """A step loads its few constants, and none of the twelve states."""
    ring = "".join(f" dx{k}/dt = -rate * x{k}^2\n x{k}(0) = 1 / {k + 1}\n" for k in range(12))
    model = nd.parse(f"dt = 0.1\nrate = 1\npopulation p[64]:\n{ring} method: euler")
    _, (kernel,) = counted_run(model, model.build("cuda"), 3000 * 0.1)
    assert kernel.launches < 3000 / 20 and kernel.accesses < 64 * 3000 * 6


@only_in_harness
def test_a_long_run_goes_in_graphs():
    model = example("cuba")
    sim = model.build("cuda", params={"N": 100})
    before = counter(model, "graph_launches")
    _, (neurons, synapses, *_) = counted_run(model, sim, 3000 * sim["dt"])
    assert neurons.launches == synapses.launches == 3000 and counter(model, "graph_launches") > before


@only_in_harness
def test_no_block_gets_more_work_as_a_network_grows():
    model = nd.parse("""
        dt = 1
        N = 1
        population p[N]:
            dg/dt = -g / 5 + mean(p.g) / 100
            threshold: uniform() < 0.01
        population one[1]:
            threshold: t > 1
        projection within from p to p:
            connect: outdegree(30)
            delay: uniform(0, 3)
            w = uniform() per synapse
            on pre: post.g += w
            on post: w *= 0.9
        projection onto_all from one to p:
            connect: all
            on pre: post.g += 1
    """)
    small, large = (counted_run(model, model.build("cuda", params={"N": n}), 5)[1] for n in (70_000, 280_000))
    assert len(small) == len(large) > 3
    for before, after in zip(small, large, strict=True):
        assert after.accesses > 3.5 * before.accesses and after.most_of_a_block < 1.5 * before.most_of_a_block


@only_in_harness
def test_a_wide_spread_of_delays_gets_more_blocks():
    model = nd.parse(
        "dt = 1\nD = 0\npopulation p[8000]:\n g(0) = 0\n threshold: uniform() < 0.001\n"
        "projection q from p to p:\n connect: one_to_one\n delay: uniform(0, D)\n on pre: post.g += 1"
    )
    near, far = (counted_run(model, model.build("cuda", params={"D": d}), 600)[1][1] for d in (50, 500))
    assert far.accesses > 4 * near.accesses and far.most_of_a_block < 2 * near.most_of_a_block


@only_in_harness
def test_the_microcircuit_makes_at_most_ten_accesses_for_an_event():
    (neurons, synapses, mailboxes), events = microcircuit("40 ms")
    assert neurons.launches == synapses.launches == mailboxes.launches == 400
    assert 5 * events < synapses.accesses + mailboxes.accesses <= 10 * events
