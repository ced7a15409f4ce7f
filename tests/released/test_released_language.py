"""Every name and spelling that the manual gives the language keeps its meaning."""

import math

import netCDF4
import numpy as np
import pytest
from released_cases import DATA, assert_close, expected, library_values

import neurodsl as nd

X = 0.3
OF_X = "exp log log10 sqrt sin cos tan sinh cosh tanh asin acos atan floor ceil gamma erf"
FORMULAS = {
    **{f"{name}(x)": getattr(math, name)(X) for name in OF_X.split()},
    "atan2(x, -2)": math.atan2(X, -2),
    "abs(-x) + 10 * sign(-x)": X - 10,
    "round(2.5 + i) + 10 * round(3.5 + i)": 42,
    "min(x, 2) + 10 * max(x, 2)": X + 20,
    "clip(x, 1, 2) + 10 * clip(x, -2, -1)": -9,
    "exprel(x) + exprel(i)": math.expm1(X) / X + 1,
    "sin(i) / i + i / (1 - exp(-i / 10))": 11,
    "1 + x * 2 - 3 / x": 1 + X * 2 - 3 / X,
    "-x^2 + 2**x + 2^3^x": -(X**2) + 2**X + 2**3**X,
    "(i - 7) % 3 + 10 * ((i - 7) // 3)": -28,
    "(0 < x < 1) + 2 * (0 < x < 0.1) + 4 * (i <= 0) + 8 * (i >= 1) + 16 * (i == 0) + 32 * (i != 0) + 64 * (x > 0)": 85,
    "(x > 0 and i > 0) + 2 * (x > 0 or i > 0) + 4 * (not i > 0) + 8 * true + 16 * false": 14,
    "1 if x > 1 else 2 if x > 0 else 3": 2,
    "pi * x + dt / ms + t / ms": math.pi * X + 0.1,
    "x * 20 mV / 10 mV": 2 * X,
    "x * τ_e / tau_e": X,
    "x × 2 − 1 if x ≥ 0 else 0": 2 * X - 1,
}
# Each as a plain number: in ms, mV, pA, nS, pF, GΩ, µm, mM and their products, or in Hz.
QUANTITIES = {
    **{"1 s": 1e3, "1 V": 1e3, "1 A": 1e12, "1 S": 1e9, "1 F": 1e12, "1 ohm": 1e-9, "1 Ω": 1e-9, "1 m": 1e6},
    **{"1 M": 1e3, "1 Hz": 1, "1 C": 1e15, "1 mol": 1e18, "1 K": 1, "1 L": 1e15, "1 J": 1e18, "1 W": 1e15},
    **{"1 aV": 1e-15, "1 fV": 1e-12, "1 pV": 1e-9, "1 nV": 1e-6, "1 uV": 1e-3, "1 µV": 1e-3, "1 mV": 1, "1 cV": 10},
    **{"1 dV": 100, "1 hV": 1e5, "1 kV": 1e6, "1 MV": 1e9, "1 GV": 1e12, "1 TV": 1e15},
    **{"1 uF/cm^2": 0.01, "1 mS/cm²": 0.01, "100 ohm*cm": 1e-3, "2/ms": 2000},
}
# The language's unreserved words, its built-in names, and words that it may come to use.
WORDS = """
    population projection model use import record threshold reset refractory connect method delay spikes morphology at
    from to as hold where per neuron synapse step on all one_to_one probability indegree outdegree total edges unique
    input noise uniform normal lognormal exponential poisson convolve axial cable tree swc lag boundary wrap edge zero
    pick exact euler rk4 i x y pi exp gamma min comp area length diameter region distance mV ms
    event every let stop size delayed mean sum table position within crosses inf steady while after separation
    binomial second volt amp siemens farad rad degC names file compartment interpolate linear matrix first convention
    last_spike rosenbrock spike burst clock
""".split()  # noqa: SIM905
NEW_WORDS = WORDS[WORDS.index("event") :]


@pytest.fixture(scope="module")
def formulas():
    lines = [f"quantity{k} = {text}" for k, text in enumerate(QUANTITIES)]
    lines += [f"formula{k} = {text} per neuron" for k, text in enumerate(FORMULAS)]
    return nd.parse("\n".join([*lines, f"x = {X} + i per neuron", "τ_e = 5 ms", "dv/dt = -v / τ_e"])).build()


def test_functions_and_operators(formulas):
    found = {text: formulas[f"formula{k}"][0] for k, text in enumerate(FORMULAS)}
    assert found == pytest.approx(FORMULAS, rel=1e-13)


def test_units(formulas):
    found = {text: formulas[f"quantity{k}"] for k, text in enumerate(QUANTITIES)}
    assert found == pytest.approx(QUANTITIES, rel=1e-13, abs=0)


def test_a_file_without_a_population_is_one_recorded_cell(formulas):
    assert (formulas["dt"], formulas["seed"]) == (0.1, 0)
    assert formulas.run("1 ms")["cell.v"].values.shape == (10, 1)


def test_words_that_are_not_reserved_are_free():
    """As parameters, functions, states in equations and statements, and the names of blocks."""
    lines = ["dt = 1", *(f"{word} = {k + 1}" for k, word in enumerate(WORDS))]
    lines += ["population parameters[1]:", " dv/dt = " + " + ".join(WORDS)]
    lines += ["population functions[1]:", *(f" {word}(a) = 2 * a" for word in NEW_WORDS)]
    lines += [" dv/dt = " + " + ".join(f"{word}(1)" for word in NEW_WORDS)]
    lines += ["population states[1]:", " method: euler", " threshold: crosses > within", " reset: let = stop + 5"]
    lines += [line for word in NEW_WORDS for line in (f" d{word}/dt = {word}", f" {word}(0) = 1")]
    lines += [" on step:", *(f"  {word} += 1" for word in NEW_WORDS), "  crosses *= 2"]
    lines += ["population factors[1]:", " event dv/dt = inf", " every du/dt = steady", " u(0) = steady", " v(0) = inf"]
    sim = nd.parse("\n".join([*lines, "record states.every every 1"])).build()
    assert sim.run(1)["states.every"].values.tolist() == [[1]]
    number = {word: k + 1 for k, word in enumerate(WORDS)}
    assert {word: sim[word] for word in WORDS} == number
    assert (sim["parameters.v"][0], sim["functions.v"][0]) == pytest.approx((sum(number.values()), 2 * len(NEW_WORDS)))
    assert {w: sim[f"states.{w}"][0] for w in NEW_WORDS} == dict.fromkeys(NEW_WORDS, 3) | {"crosses": 6, "let": 8}
    assert sim["factors.v"][0] == pytest.approx(number["inf"] * (1 + 1 / number["event"]))
    assert sim["factors.u"][0] == pytest.approx(number["steady"] * (1 + 1 / number["every"]))


def test_blocks_and_models_may_be_called_by_such_words():
    sim = nd.parse("""
        model steady:
            size = 2
        population event[2]:
            use steady as table(size = 3)
            spikes: [0.1 ms]
        population position[2]:
            sum(0) = 0
        projection within from event to position:
            connect: all where pre.i <= post.i
            separation = event.table.size per synapse
            on pre: post.sum += separation
    """).build()
    assert sim.run("0.2 ms")["event.spikes"].i.tolist() == [0, 1]
    assert (sim["position.sum"].tolist(), sim["within.post"].tolist()) == ([3, 6], [0, 1, 1])


@pytest.mark.parametrize("word", ["t", "pre", "post", "if", "else", "and", "or", "not", "true", "false"])
def test_reserved_words_are_refused(word):
    with pytest.raises(nd.ModelError):
        nd.parse(f"{word} = 1\ndv/dt = -v / 1 ms")


def test_the_library_keeps_its_names_defaults_and_equations():
    found, released = library_values(), expected("library")
    assert found.keys() == released.keys()
    # How Izhikevich is integrated may be improved.
    loose = {key: found.pop(key) for key in ("final izhikevich.v", "final izhikevich.u")}
    assert_close(found, released, 1e-10)
    assert_close(loose, released, 1e-2)


def test_the_order_of_a_step():
    sim = nd.parse("""
        population source[1]:
            spikes: [0.2 ms]
        population cells[1]:
            log(0) = 0
            dv/dt = 1 mV/ms
            switch = t >= 0.3 ms
            busy = refractory
            threshold: t >= 0.5 ms
            refractory: 0.3 ms, hold v
            on step: log = 1 if t == 0.5 ms else log
            reset: log = 10 * log + 5; v = -1 mV
        projection first from source to cells:
            connect: one_to_one
            delay: 0.32 ms
            on post: post.log = 10 * post.log + 4
            on pre: post.log = 10 * post.log + 2
        projection second from source to cells:
            connect: all
            delay: 0.28 ms
            on pre: post.log = 10 * post.log + 3
        record cells.spikes, cells.v, cells.log, cells.switch, cells.busy
    """).build()
    result = sim.run("0.8 ms")
    assert result["cells.spikes"].t.tolist() == [0.5, 0.8]
    assert result["cells.v"].t.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert result["cells.v"].values[:, 0] == pytest.approx([0, 0.1, 0.2, 0.3, 0.4, -1, -1, -1])
    assert result["cells.log"].values[4:6, 0].tolist() == [0, 12345]
    assert result["cells.switch"].values[:, 0].tolist() == [0, 0, 0, 1, 1, 1, 1, 1]
    assert result["cells.busy"].values[:, 0].tolist() == [0, 0, 0, 0, 0, 1, 1, 1]


def test_morphologies():
    sim = nd.parse(f"""
        model Passive:
            shape = comp + 10 * region
            1 uF/cm^2 * area dv/dt = axial(v, resistance = 10 Mohm)
            surface = area
            along = distance
            slender = length / diameter
        population traced[1]:
            morphology: swc("{DATA / "parts" / "cell.swc"}", max_length = 20 um)
            use Passive
        population chain[2]:
            morphology: tree(parent = [-1, 0], length = [10 um, 30 um], diameter = 2 um, region = [1, 4])
            use Passive
            v(0) = 1 mV * comp
            method: backward_euler
        record chain.v
    """).build()
    assert sim["traced.shape"].tolist() == [[10, 31, 32]]
    assert sim["traced.surface"].sum() == pytest.approx(math.pi * (100 + 1.5 * math.hypot(40, 0.5)), rel=1e-3)
    assert sim["chain.shape"].tolist() == [[10, 41]] * 2
    assert (sim["chain.along"][0].tolist(), sim["chain.slender"][0].tolist()) == ([0, 20], [5, 15])
    assert sim.run("2 ms")["chain.v"].values[[0, -1]] == pytest.approx(np.array([[0, 0], [0.75, 0.75]]))
    assert sim.plot("chain.v", neuron=1).axes[-1].get_ylabel() == "chain.v (mV)"


def test_kernels_and_inputs_from_files(here):
    stimulus, bank = np.arange(12.0).reshape(3, 4) ** 2, np.array([[1.0, 2, 3], [0, -1, 5]])
    np.save("kernel.npy", bank)
    np.save("stimulus.npy", stimulus)
    with netCDF4.Dataset("stimulus.nc", "w") as file:
        file.createDimension("t", 3)
        file.createDimension("i", 4)
        file.createVariable("I", "f8", ("t", "i"))[:] = stimulus
    (here / "cells.csv").write_text("# Gains\nname;GAIN [nA]\n0;0,5\n\n1;1,5\n2;2,5\n3;3,5\n", encoding="utf-16")
    model = nd.parse("""
        dt = 1
        population retina[4]:
            I = input("stimulus.nc", "I")
            J = input("stimulus.npy")
            gain = input("cells.csv", "gain", unit = pA) per neuron
        population V1[4]:
            picked = convolve(retina.I, input("kernel.npy"), ξ = -1..1, pick = x % 2, boundary = zero)
            u = convolve(retina.J, input(), lag = 0..1)
        population plane[2, 3]:
            place = 10 * y + x
        record V1.picked, V1.u, plane.place
    """)
    sim = model.build(params={"V1.u.kernel": np.array([1.0, 100])})
    result = sim.run(3)
    picked = [[np.convolve(row, bank[x % 2], "same")[x] for x in range(4)] for row in stimulus]
    assert np.array_equal(result["V1.picked"].values, picked)
    assert np.array_equal(result["V1.u"].values, stimulus + 100 * np.vstack([np.zeros(4), stimulus[:-1]]))
    assert result["plane.place"].values.tolist() == [[[0, 1, 2], [10, 11, 12]]] * 3
    assert sim["retina.gain"].tolist() == [500, 1500, 2500, 3500]


def test_each_method_by_its_name():
    """One step of dv/dt = -v, and one of du/dt = t², which tells Heun's method from the midpoint's."""
    h = 0.5
    wanted = {
        "euler": 1 - h,
        "midpoint": 1 - h + h**2 / 2,
        "heun": 1 - h + h**2 / 2,
        "rk4": 1 - h + h**2 / 2 - h**3 / 6 + h**4 / 24,
        "exponential_euler": math.exp(-h),
        "exact": math.exp(-h),
        "backward_euler": 1 / (1 + h),
        "crank_nicolson": (1 - h / 2) / (1 + h / 2),
    }
    integrals = {"euler": 0, "midpoint": h**3 / 4, "heun": h**3 / 2, "rk4": h**3 / 3}
    blocks = [
        f"population {name}[1]:\n dv/dt = -v\n v(0) = 1\n method: {name}" + "\n du/dt = t^2" * (name in integrals)
        for name in wanted
    ]
    sim = nd.parse("\n".join([f"dt = {h}", *blocks])).build()
    sim.run(h)
    assert {name: sim[f"{name}.v"][0] for name in wanted} == pytest.approx(wanted, rel=1e-14)
    assert {name: sim[f"{name}.u"][0] for name in integrals} == pytest.approx(integrals, rel=1e-14)
