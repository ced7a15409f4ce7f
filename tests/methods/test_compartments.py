"""Compartmental cells against closed forms, dense linear algebra and the peers."""

import re

import numpy as np
import pytest
from helpers import EXAMPLES, build, circuit, example, outcome, rate
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import neurodsl as nd

PASSIVE = """
population cell[{n}]:
    morphology: {morphology}
    I = 10 pA
    I_axial = axial(v, 100 ohm*cm)
    1 uF/cm^2 * area dv/dt = (-65 mV - v) * area / (40000 ohm*cm^2) + I_axial + I * (comp == 0)
    v(0) = -65 mV
"""


def upward_crossings(trace, column):
    v = trace.values[:, 0, column]
    k = np.flatnonzero((v[:-1] < 0) & (v[1:] >= 0))
    return trace.t[k] - v[k] / (v[k + 1] - v[k]) * (trace.t[1] - trace.t[0])


def test_the_cable_follows_its_analytic_solution():
    """With λ = 1 mm and τ = 40 ms, the response to a step is a cosine series."""
    trace = example("rallpack1").build().run()["v"]
    n, times = np.arange(1, 2000)[:, None], trace.t[20::10] / 40
    for column, x in enumerate((0.0005, 0.9995)):
        modes = 2 * np.cos(n * np.pi * x) * np.exp(-(1 + (n * np.pi) ** 2) * times) / (1 + (n * np.pi) ** 2)
        expected = -65 + 400 / np.pi * (np.cosh(1 - x) / np.sinh(1) - np.exp(-times) - modes.sum(axis=0))
        assert np.sqrt(np.mean((trace.values[20::10, 0, column] - expected) ** 2)) < 1e-3 * np.ptp(expected)


@pytest.mark.parametrize(("name", "file"), [("rallpack1", "ref_cable"), ("rallpack2", "ref_branch")])
@pytest.mark.conformance
def test_passive_rallpacks(reference, name, file):
    trace = example(name).build().run()["v"]
    for column, end in enumerate("0x"):
        seconds, volts = np.loadtxt(reference / "rallpack" / f"{file}.{end}").T
        expected = np.interp(trace.t, 1000 * seconds, 1000 * volts)
        assert np.sqrt(np.mean((trace.values[:, 0, column] - expected) ** 2)) < 1e-3 * np.ptp(expected)


@pytest.mark.conformance
def test_rallpack_3():
    trace = example("rallpack3").build(params={"dt": 0.01}).run()["v"]
    for column, count, first in ((0, 18, 1.35), (1, 17, 4.1)):
        times = upward_crossings(trace, column)
        assert len(times) == count and times[0] == pytest.approx(first, abs=0.1)
        assert np.diff(times).mean() == pytest.approx(14.54, rel=0.005)


def test_a_reconstructed_cell_matches_neuron(reference):
    (path,) = (reference / "morphology").glob("*.swc")
    sim = build(PASSIVE.format(n=1, morphology=f'swc("{path}", max_length = 20 um)') + "record cell.v")
    v = sim.run("500.1 ms")["v"].values[[100, 500, 5000], 0]
    assert sim["area"].sum() == pytest.approx(4120, rel=0.01)
    np.testing.assert_allclose(v + 65, np.array([-62.769, -57.989, -55.207]) + 65, rtol=0.01)


@pytest.mark.parametrize(("method", "order"), [("crank_nicolson", 2), ("backward_euler", 1)])
def test_a_tree_in_any_order_against_the_dense_system(method, order):
    parent, length, diameter = (
        [-1, 3, 0, 0, 1, 1],
        np.array([20, 90, 150, 60, 200, 70]),
        np.array([20, 1, 2, 1.5, 0.6, 1]),
    )
    lists = [", ".join(f"{x} um" for x in values) for values in (length, diameter)]
    morphology = f"tree(parent = {parent}, length = [{lists[0]}], diameter = [{lists[1]}])"
    model = nd.parse("N = 1" + PASSIVE.format(n="N", morphology=morphology) + f"    method: {method}")
    area, half = np.pi * length * diameter, 1e-3 * length / 2 / (np.pi * diameter**2 / 4)
    axial = circuit(parent, half)
    system = np.zeros((7, 7))
    system[:6] = np.column_stack([axial - np.diag(area * 2.5e-4), 10 * np.eye(6)[0]]) / (0.01 * area[:, None])
    expected, errors = expm(0.5 * system)[:6, 6], []
    for dt, cells in ((0.01, 1), (0.005, 21)):
        sim = model.build(params={"dt": dt, "N": cells})
        sim.run(0.5)
        errors.append(np.abs(sim["v"][-1] + 65 - expected).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)
    np.testing.assert_allclose(sim["I_axial"][-1], axial @ sim["v"][-1], atol=1e-9)
    assert sim["distance"][0].tolist() == [0, 115, 85, 40, 260, 195] and len(sim.plot("v").axes) == 2


@pytest.mark.parametrize("cell", ["", "morphology: cable(length = 1 um, diameter = 1 um, compartments = 2)"])
def test_crank_nicolson_is_second_order_with_gates(cell):
    model = nd.parse(f"""
        population cell[1]:
            {cell}
            1 pF dv/dt = 1 nS * (m * (50 mV - v) - y * v - 5 mV * tanh(v / 9 mV)) + I
            I = 9 pA * sin(t/ms) + axial(v, resistance = 1 Gohm)
            dm/dt = (1 / (1 + exp(-v / 5 mV)) - m) / 2 ms
            dx/dt = (m - x^2) / ms
            dy/dt = (x - y) / ms
            v(0) = -5 mV
            x(0) = 1
            method: crank_nicolson
    """)

    def slopes(t, s):
        v, m, x, y = s
        return [
            m * (50 - v) - y * v - 5 * np.tanh(v / 9) + 9 * np.sin(t),
            (1 / (1 + np.exp(-v / 5)) - m) / 2,
            m - x**2,
            x - y,
        ]

    expected, errors = solve_ivp(slopes, (0, 3), [-5, 0, 1, 0], rtol=1e-12, atol=1e-12).y[:, -1], []
    for dt in (0.04, 0.02):
        sim = model.build(params={"dt": dt})
        sim.run(3)
        errors.append(np.abs([sim[name].flat[0] for name in "vmxy"] - expected))
    np.testing.assert_allclose(np.log2(errors[0] / errors[1]), 2, atol=0.15)


def test_the_six_genesis_objects():
    sim = build("""
        dt = 0.01 ms
        population patch[1]:
            use compartment(inject = 100 pA)
            use spikegen(thresh = -60 mV, abs_refract = 4 ms)
        population source[2000]:
            use randomspike(rate = 200 Hz, abs_refract = 2 ms)
        population once[1]:
            spikes: [1 ms]
        population clamped[1]:
            Vm = -65 mV
            I_channels = 0 pA
            use hh_channel as Na(Gbar = 10 nS)
            use synchan as dual(gmax = 2 nS)
            use synchan as alpha(tau1 = 2 ms, tau2 = 2 ms)
            use Mg_block as nmda(tau1 = 1 ms, tau2 = 3 ms, gmax = 2 nS)
        projection kick from once to clamped:
            connect: all
            on pre: post.dual.X += 1.5; post.alpha.X += 1; post.nmda.X += 1.5
        record patch.Vm, patch.spikes, source.spikes, clamped.Na.Gk, clamped.dual.Gk, clamped.alpha.Gk, clamped.nmda.Gk
    """)
    sim["clamped.Vm"] = -40
    result = sim.run("100 ms")
    t = result["patch.Vm"].t
    found = {name: result[f"clamped.{name}.Gk"].values[:, 0] for name in ("Na", "dual", "alpha", "nmda")}
    np.testing.assert_allclose(result["patch.Vm"].values[:, 0], -55 - 10 * np.exp(-t / 10), atol=1e-9)
    np.testing.assert_allclose(result["patch.spikes"].t[:3], 6.94 + 4 * np.arange(3))
    assert rate(result, "source.spikes", after=20) == pytest.approx(1000 / (1.99 + 5), rel=0.02)

    def gate(at_rest, clamped):
        limit = clamped[0] / sum(clamped)
        return limit + (at_rest[0] / sum(at_rest) - limit) * np.exp(-sum(clamped) * t)

    m = gate((2.5 / np.expm1(2.5), 4), (1, 4 * np.exp(-25 / 18)))
    h = gate((0.07, 1 / (1 + np.exp(3))), (0.07 * np.exp(-1.25), 1 / (1 + np.exp(0.5))))
    np.testing.assert_allclose(found["Na"], 10 * m**3 * h, atol=1e-9)
    s = np.maximum(t - 1, 0)
    dual = 3 * (np.exp(-s / 3) - np.exp(-s)) / (3**-0.5 - 3**-1.5)
    np.testing.assert_allclose(found["dual"], dual, atol=1e-9)
    np.testing.assert_allclose(found["alpha"], s / 2 * np.exp(1 - s / 2), atol=1e-9)
    np.testing.assert_allclose(found["nmda"], dual / (1 + 0.33 * 1.2 * np.exp(2.4)), atol=1e-9)


def test_a_synapse_acts_at_its_compartment():
    sim = example("six_compartments").build()
    trace = sim.run("25 ms")["Vm"]
    heights, peaks = trace.values[:, 0].max(axis=0), trace.values[:, 0].argmax(axis=0)
    assert sim["synapse.at"].tolist() == [5] and trace.values.shape == (1000, 1, 4)
    assert heights[3] > heights[1] > heights[0] > -65 and peaks[3] < peaks[1] < peaks[0]


SWC = ["1 1 0 0 0 5 -1", "2 3 5 0 0 1 1", "3 3 45 0 0 1 2", "4 3 45 30 0 1 3", "5 3 45 -10 0 1 3"]


@pytest.mark.parametrize(
    "lines",
    [
        SWC,
        SWC[::-1],
        [
            "0 1 0 0 0 5 -1",
            "10 3 5 0 0 1 0",
            "20 3 45.000000000000001 0 0 1 10",
            "30 3 45 30 0 1 20",
            "40 3 45 -10 0 1 20",
        ],
        [*SWC, "6 1 0 5 0 5 1", "7 1 0 -5 0 5 1"],
        [*SWC[:4], "5 3 45 0 0 1 3", "6 3 45 -10 0 1 5", "7 3 45 -10 0 1 6"],
    ],
)
def test_the_same_swc_cell(here, lines):
    (here / "cell.swc").write_text("\r\n".join(["# a comment", *lines]))
    sim = build(PASSIVE.format(n=1, morphology='swc("cell.swc", max_length = 20 um)'))
    np.testing.assert_allclose(sim["area"][0] / np.pi, [100, 40, 40, 30, 30, 20])
    assert sim["distance"][0].tolist() == [0, 10, 30, 47.5, 62.5, 45] and sim["region"][0].tolist() == [
        1,
        3,
        3,
        3,
        3,
        3,
    ]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("6 3 0 0 9 1 77", "line 6: the parent 77"),
        ("6 3 0 0 9 0 5", "line 6: the radius"),
        ("6 3 0 0 9 1 6", "line 6.*cycle"),
    ],
)
def test_a_wrong_swc_file_names_its_line(here, line, words):
    (here / "cell.swc").write_text("\n".join([*SWC, line]))
    with pytest.raises(nd.ModelError, match=words):
        build(PASSIVE.format(n=1, morphology='swc("cell.swc", max_length = 20 um)'))


def test_an_swc_cell_without_a_soma(here):
    (here / "cell.swc").write_text("\n".join(["2 3 5 0 0 1 -1", *SWC[2:]]))
    assert build(PASSIVE.format(n=1, morphology='swc("cell.swc", max_length = 20 um)'))["area"].sum() == pytest.approx(
        160 * np.pi
    )


def test_branches_from_a_root_without_a_soma_meet_at_that_point(here):
    """Three arms from one point are the cell whose root is the tip of one arm."""
    arms = ["1 3 0 0 0 0.5 -1", "2 3 200 0 0 0.5 1", "3 3 0 300 0 0.5 1", "4 3 0 0 400 0.5 1"]
    from_a_tip = ["2 3 200 0 0 0.5 -1", "1 3 0 0 0 0.5 2", *arms[2:]]
    found = []
    for lines in (arms, from_a_tip):
        (here / "cell.swc").write_text("\n".join(lines))
        sim = build(PASSIVE.format(n=1, morphology='swc("cell.swc", max_length = 500 um)'))
        sim.run(5)
        found.append([sim["v"], sim["I_axial"]])
    np.testing.assert_allclose(*found, rtol=1e-12)


@pytest.mark.conformance
def test_the_children_of_a_fork_share_their_parents_resistance():
    sim = build("""
        population c[1]:
            morphology: tree(parent = [-1, 0, 0], length = 200 um, diameter = 1 um)
            10 pF dv/dt = axial(v, 100 ohm*cm) + (0.1 nA if comp == 0 else -v * 1 mS)
            method: backward_euler
    """)
    sim.run(200)
    assert sim["v"][0, 0] == pytest.approx(100 * 1.5 * 0.4 / np.pi, rel=1e-5)


@pytest.mark.parametrize(
    ("params", "duration"),
    [
        pytest.param({}, 3000, marks=pytest.mark.slow),
        ({"step_amp": "1.9 nA", "step_on": 295, "step_off": 300, "epsp_amp": "0.5 nA"}, 600),
    ],
)
def test_the_pyramidal_cell_of_hay_matches_neuron(reference, params, duration):
    times = nd.run(reference / "hay" / "hay.nd", duration, params=params)["spikes"].t
    if params:
        assert len(times) == 3 and (abs(times - [297.95, 307.7, 330.5]) <= [0.2, 0.2, 1]).all()
    else:
        assert len(times) == 27 and (abs(times[[0, -1]] - [711.85, 2677.9]) <= [0.2, 4]).all()


def synchrony(result):
    """The Fano factor of 1000 granule cells' joint count in 5 ms bins. It is 1 if they are independent."""
    spikes = result["granule.spikes"]
    counts = np.histogram(spikes.t[spikes.i < 1000], np.arange(400, result.stop + 1, 5))[0]
    return counts.var() / counts.mean()


def test_the_granular_layer_oscillates_only_with_magnesium():
    model = example("granular_layer")
    blocked, unblocked = (model.build(params=params).run() for params in ({}, {"Mg": 0.05, "current": 16}))
    assert synchrony(blocked) > 100 and synchrony(unblocked) < 10
    assert min(rate(result, "granule.spikes", after=400) for result in (blocked, unblocked)) > 1


@pytest.mark.parametrize("cells", [3, 37])
def test_the_same_bits_across_threads_and_checkpoints(here, cells):
    model = nd.load(EXAMPLES.parent / "tests" / "data" / "cells.nd")
    sim = model.build("c", params={"N": cells})
    sim.run(7.3)
    sim.save("state.nc")
    expected = outcome(sim, 20)
    assert len(sim.run(20)["cells.spikes"]) > 0
    for threads in (2, 7):
        other = model.build(threads=threads, params={"N": cells})
        other.restore("state.nc")
        assert outcome(other, 0.1, 19.9) == expected
    assert sim["bias"].shape == (cells,) and len(set(sim["bias"])) == cells and len(set(sim["cells.v"][0])) == 9


@pytest.mark.parametrize(
    ("change", "words"),
    [(("v(0)", "method: rk4\n    v(0)"), "cannot integrate axial"), (("[0, c", "[1000, c"), "none is number 1000")],
)
def test_mistakes(change, words):
    with pytest.raises(nd.ModelError, match=re.escape(words)):
        build((EXAMPLES / "rallpack1.nd").read_text().replace(*change))


def test_listed_compartments_with_synapses_whose_places_come_from_the_edges(here):
    (here / "cell.csv").write_text("parent,length,diameter,area,near,far\n-1,1,1,100,1,1\n0,1,1,200,1,1\n0,1,1,400,1,1")
    (here / "edges.csv").write_text("pre,post,site,origin\n0,1,2,1\n0,1,1,2\n0,0,0,2\n")
    sim = build(
        'population cell[2]:\n morphology: compartments("cell.csv")\n total = 0 um^2\n'
        'projection q from cell to cell:\n connect: edges("edges.csv")\n site = 0 per synapse\n'
        " origin = 0 per synapse\n at: site\n from at: origin\n post.total += pre.area\nrecord cell.total at [0, 1, 2]"
    )
    assert sim.run("1 ms")["cell.total"].values[-1].tolist() == [[400, 0, 0], [0, 400, 200]]
