"""Operators, functions, names and time."""

import numpy as np
import pytest
from helpers import EXAMPLES, build
from scipy import special

import neurodsl as nd

IN_NUMPY = "exp log log10 sqrt sin cos tan sinh cosh tanh abs floor ceil sign"
FUNCTIONS = {
    **{name: getattr(np, name) for name in IN_NUMPY.split()},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "round": np.rint, "erf": special.erf},
    "exprel": lambda x: np.where(x == 0, 1, np.where(x == np.inf, x, np.expm1(x) / x)),
}


def arguments(size):
    random = np.random.default_rng(1)
    edges = [0, -0.0, 1, -1, 2, 0.5, 1000, 709.7, -708, 88.5, -87, 0.34, 0.3466, np.pi, np.inf, -np.inf, 1e-310, -800]
    wide = random.choice([-1, 1], size) * 10 ** random.uniform(-300, 300, size)
    spans = [random.uniform(-span, span, size) for span in (0.5, 3, 90, 720, 1e5)]
    return np.concatenate([edges, wide, *spans, 1 + random.uniform(-1e-3, 1e-3, size)])


@pytest.mark.conformance
def test_erfc_keeps_its_tail():
    sim = build("dt = 1\nk = erfc(9)\npopulation p[20]:\n x(0) = i - 3\n y(0) = 0\n on step: y = erfc(x)")
    sim.run(1)
    np.testing.assert_allclose([*sim["y"], sim["k"]], special.erfc([*range(-3, 17), 9]), rtol=1e-13)


def test_a_new_function_takes_no_name_from_a_model():
    for lines in ("erfc = 3\ndx/dt = erfc", "erfc(u) = 3 * u\ndx/dt = erfc(1)", "erfc(0) = 3\ndx/dt = erfc"):
        sim = build(f"dt = 1\n{lines}")
        sim.run(2)
        assert sim["x"][0] == 6


@pytest.mark.parametrize(("precision", "kind"), [("double", np.float64), ("single", np.float32)])
def test_vector_functions_are_within_four_ulp(precision, kind):
    with np.errstate(all="ignore"):
        x = arguments(3000).astype(kind)
        y = np.resize([2.5, -1.7, 3, 0, 0.5, 40.1, -7, 300.3, np.inf, 1e4], len(x)).astype(kind)
        formulas = {
            f"{name}(x)": function(x.astype(np.longdouble if name != "erf" else float))
            for name, function in FUNCTIONS.items()
        }
        formulas |= {"x^y": x.astype(np.longdouble) ** y, "atan2(x, y)": np.arctan2(x.astype(float), y)}
        formulas["x/(exp(x) - 1)"] = 1 / formulas["exprel(x)"]
        lines = [
            f" f{k} = {formula.replace('x', 'z').replace('ezp', 'exp')} per step" for k, formula in enumerate(formulas)
        ]
        text = f"population cells[{len(x)}]:\n x = 0 per neuron\n y = 0 per neuron\n z = x per step\n" + "\n".join(
            lines
        )
        sim = build(text, precision=precision, params={"x": x, "y": y})
        for k, (formula, exact) in enumerate(formulas.items()):
            found, rounded = sim[f"f{k}"], exact.astype(kind)
            ordinary = np.isfinite(rounded) & (
                (formula not in ("exprel(x)", "x/(exp(x) - 1)")) | (x < np.log(np.finfo(kind).max))
            )
            assert np.array_equal(found[~np.isfinite(rounded)], rounded[~np.isfinite(rounded)], equal_nan=True), formula
            error = np.abs(found - exact)[ordinary] / np.maximum(
                np.spacing(np.abs(rounded[ordinary])), np.finfo(kind).tiny
            )
            assert error.max() <= 4, (formula, x[ordinary][error.argmax()])


def test_arithmetic_as_constants_and_at_run_time():
    cases = {"{}/{}": (4, 7, 4 / 7), "{} % {}": (-1, 10, 9), "{} // {}": (-1, 2, -1), "floor({}/{})": (98, 98, 1)}
    cases |= {
        "-{}^{}": (2, 2, -4),
        "({} > 0) / ({} > 0) / 2": (1, 1, 0.5),
        "1 < {} <= {}": (2, 2, 1),
        "{} % {} ": (7.5, -2, -0.5),
    }
    cases |= {
        "not {} or {} and false": (1, 1, 0),
        "max({}, {}, 3) + clip(9, 0, 1)": (1, 2, 4),
        "2^-{} ** {}": (1, 3, 0.5),
    }
    lines = ["dt = 1", "method: euler"]
    for k, (form, (a, b, _)) in enumerate(cases.items()):
        live = form.format(f"a{k}", f"b{k}")
        lines += [f"a{k}(0) = {a}", f"b{k} = {b}", f"literal{k} = {form.format(f'({a})', f'({b})')}"]
        lines += [f"scalar{k} = {live}", f"dvector{k}/dt = {live}"]
    sim = build("\n".join([*lines, "on step: " + "; ".join(f"a{k} *= 1" for k in range(len(cases)))]))
    sim.run(1)
    for k, (form, (_, _, expected)) in enumerate(cases.items()):
        for where in ("literal", "scalar", "vector"):
            assert sim[f"{where}{k}"] == pytest.approx(expected, rel=1e-15), (where, form)


AWKWARD_NAMES = """
    I E S N beta gamma lambda is int double k1 y0 NULL delay step self block k vec real M_PI linux ID_dt 電位 e
    threshold record per reset to k1_v x1 c1 t_next all_a cell_constants
"""


def test_renaming_never_changes_a_result():
    names = AWKWARD_NAMES.split()

    def trace(names):
        states = [
            f"d{a}/dt = -{a} * 0.{k + 1} + tanh({b})\n{a}(0) = uniform()"
            for k, (a, b) in enumerate(zip(names[:-1:2], names[1::2], strict=True))
        ]
        rest = [
            f"{b} = {k + 1} * {a}" if k % 2 else f"{b} = {k}"
            for k, (a, b) in enumerate(zip(names[:-1:2], names[1::2], strict=True))
        ]
        result = build("\n".join(["dt = 0.1", *states, *rest, f"on step: {names[0]} += {names[1]}"])).run(2)
        return [result[name].values.tobytes() for name in names[:-1:2]]

    names = names[: len(names) // 2 * 2]
    assert trace(names) == trace([f"name{k}" for k in range(len(names))])
    assert trace(names[::-1]) == trace([f"name{k}" for k in range(len(names))])


def test_a_switch_in_time_falls_on_its_step():
    result = build("""
        dt = 0.1 ms
        onset = 0.1 ms + 0.2 ms
        I = 1 nA if t >= 0.3 ms else 0 nA
        later = t > onset
        pulse = t % 0.3 ms < 0.1 ms
        cycle = t // onset
        record I, later, pulse, cycle
    """).run("150 ms")
    steps = np.arange(1500)
    for name, expected in {
        "I": 1000 * (steps >= 3),
        "later": steps > 3,
        "pulse": steps % 3 == 0,
        "cycle": steps // 3,
    }.items():
        assert np.array_equal(result[name].values[:, 0], expected), name
    assert result["I"].t[3] == 0.3 and result["I"].unit == "pA"


def test_time_advances_in_single_precision_after_40_minutes():
    sim = build("population cell[1]:\n threshold: t >= 2400 s\n refractory: 0.3 ms", precision="single", threads=1)
    assert sim.run("2400.001 s")["spikes"].t.tolist() == [2400000, 2400000.3, 2400000.6, 2400000.9]


def test_units_convert_and_rates_are_in_hertz():
    sim = build(
        """
        C = 1 uF/cm^2 * 100 µm²
        R = 2 MΩ
        τ = R * C
        f = 1/τ
        V_T = 8.314 J/(mol*K) * 300 K / 96485 V*F/mol
        dr/dt = (f - r)/τ
        x = 5 mV / 10 mV
    """
    )
    assert (sim["C"], sim["R"], sim["τ"], sim["f"], sim["x"]) == pytest.approx((1, 0.002, 0.002, 500000, 0.5))
    assert sim["V_T"] == pytest.approx(25.85, abs=0.01)
    sim["r"] = 20
    trace = sim.run("0.2 ms")["r"]
    assert trace.unit == "Hz" and trace.values[:, 0] == pytest.approx([20, 500000])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "shift_jis", "euc_jp"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    text = "# 積分発火モデル\n" + (EXAMPLES / "lif.nd").read_text().rstrip()
    (tmp_path / "lif.nd").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert len(nd.run(tmp_path / "lif.nd")["spikes"]) == 28


def test_windows_1252_and_an_ambiguous_encoding(tmp_path):
    (tmp_path / "a.nd").write_bytes("# Größe\nA = 2 µm² × 3\ndx/dt = A/ms".encode("cp1252"))
    assert nd.load(tmp_path / "a.nd").build()["A"] == 6
    (tmp_path / "b.nd").write_bytes(b"\xe4\xe9 = 1\n".replace(b"\xe4\xe9", b"\xe0\xe0") + b"\xb0\xb5x = 2")
    with pytest.raises(nd.ModelError):
        nd.load(tmp_path / "b.nd")


def test_pasted_and_full_width_text():
    sim = build(
        "population cells［２］：\n\tτ＝２０ms\n\u3000a\u00a0=\u3000−3×2·（1＋1）  ＃ コメント\n"
        "    v = 3\n    b = v² + (v ≥ 3) + 2 ms⁻¹*τ"
    )
    assert (sim["tau"], sim["a"], sim["b"]) == (20, -12, 50)


def test_draws_are_separate_and_follow_their_distributions():
    from scipy import stats

    expected = {
        "uniform(2, 5)": stats.uniform(2, 3),
        "normal(1, 2)": stats.norm(1, 2),
        "lognormal(0.5, 0.3)": stats.lognorm(0.3, scale=np.exp(0.5)),
        "exponential(3)": stats.expon(scale=3),
        "normal(0, 1, low = -0.5, high = 2)": stats.truncnorm(-0.5, 2),
        "normal(0, 1, high = -8)": stats.truncnorm(-np.inf, -8),
        "normal(0, 1, low = 1, high = 1.01)": stats.truncnorm(1, 1.01),
        "uniform() - uniform()": stats.triang(0.5, -1, 2),
    }
    means = [0.02, 2, 29, 31, 1e6]
    counted = [f"poisson({mean}{varying})" for mean in means for varying in ("", " + 0*i")]
    formulas = [*expected, *counted, "uniform() * uniform()"]
    lines = [f" once{k} = {formula} per neuron\n each{k} = {formula} per step" for k, formula in enumerate(formulas)]
    sim = build("population cells[50000]:\n" + "\n".join(lines))
    for kind in ("once", "each"):
        draws = [sim[f"{kind}{k}"] for k in range(len(formulas))]
        for values, (formula, law) in zip(draws, expected.items(), strict=False):
            assert stats.kstest(values, law.cdf).pvalue > 1e-4, formula
        for values, mean in zip(draws[len(expected) :], np.repeat(means, 2), strict=False):
            levels = np.unique(values)
            below = np.searchsorted(np.sort(values), levels, side="right") / len(values)
            assert np.abs(below - stats.poisson(mean).cdf(levels)).max() < 0.01, mean
        assert draws[-1].mean() == pytest.approx(0.25, abs=0.005)
    before = sim["each0"]
    sim.run("0.1 ms")
    assert abs(np.corrcoef(before, sim["each0"])[0, 1]) < 0.02
