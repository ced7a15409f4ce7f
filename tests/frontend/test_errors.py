"""A wrong model is refused at once, with the place, the cause and the way out."""

import random
import re
import warnings

import pytest
from helpers import EVERYTHING, EXAMPLES

import neurodsl as nd
from neurodsl.driver import emit, lower

LIF = (EXAMPLES / "lif.nd").read_text()
NETWORK = "population a[10]:\n dv/dt = -v/ms\n τ = 1 ms\n threshold: v > 1\nprojection p from a to a:\n"


def error_of(text):
    with pytest.raises(nd.ModelError) as caught:
        nd.parse(text)
    return caught.value


def test_a_unit_error_shows_both_sides():
    error = error_of(LIF.replace("12 mV", "12 pA"))
    assert (error.line, error.column) == (12, 27)
    assert str(error).splitlines() == [
        "<model>:12:27: error: cannot add a voltage and a current",
        "  τ dv/dt = -(v - V_leak) + I_ext",
        "            ------------- mV",
        "                            ^^^^^ pA",
        "  hint: multiply I_ext by a resistance, or give it in mV",
    ]


def test_all_errors_come_at_once_and_none_follows_from_another():
    text = str(error_of("a = 1 +\nb = a + typo\nc = 1 mV + 1 ms\nd = c\ne = (2\ndv/dt = -v/ms + e/ms\nmethod: rk5"))
    assert [line.split(":")[1] for line in text.splitlines() if ": error:" in line] == ["1", "2", "3", "5", "7"]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (LIF.replace("20 ms", "20"), 12, "τ is a plain number, but must be a time"),
        (LIF.replace("= V_reset", "= V_rest"), 15, "did you mean V_reset?"),
        (LIF.replace("duration = 1000 ms", "duration = 0.11 ms"), 4, "whole number of steps"),
        (LIF.replace("v > θ", "θ"), 14, "write v > θ"),
        (LIF.replace("v = V_reset", "θ = V_reset"), 15, "θ is a parameter"),
        (LIF + "tau = 3 ms", 17, "tau is defined twice"),
        ("m = 3\nx = 2 m", 2, "write 2 * m"),
        ("dm/dt = -m/ms\ng = 5 nS*m^3", 2, "could be the unit"),
        ("x = 2 * V", 1, "V is not defined"),
        ("x = 3 mv", 1, "did you mean mV?"),
        ("a = 1\nb = 2 a", 2, "write 2 * a"),
        ("x = uniform()", 1, "per neuron"),
        ("dx/dt = uniform()", 1, "noise()"),
        ("dx/dt = noise()^2", 1, "linear in noise()"),
        ("dx/dt = noise()\nmethod: rk4", 2, "cannot integrate noise()"),
        ("dx/dt = x^2\nmethod: exact", 2, "needs linear equations"),
        ("x = exp(1 mV)", 1, "must be a plain number"),
        ("t = 3", 1, "t is reserved"),
        ("a = b\nb = a", 1, "cycle: a → b → a"),
        ("f(x) = f(x)\ny = f(1)", 1, "cycle"),
        ("model A:\n use A\nuse A", 2, "cycle"),
        ("x = 1/0", 1, "divides by zero"),
        ("x = 9^9^9^9", 1, "too large"),
        ("x = 1e999999999", 1, "too large"),
        ("x = " + "(" * 5000 + "1" + ")" * 5000, 1, "limit"),
        ("x = " + "-" * 50000 + "1", 1, "limit"),
        ("dx0/dt = 1\n" + "".join(f"x{k + 1} = x{k} * x{k}\n" for k in range(60)), 14, "limit"),
        (
            "f0(x) = x\n" + "".join(f"f{k + 1}(x) = f{k}(x) + f{k}(x)\n" for k in range(40)) + "y = f40(1)",
            None,
            "limit",
        ),
        (
            "model M0:\n x = 1\n"
            + "".join(f"model M{k + 1}:\n use M{k} as a\n use M{k} as b\n" for k in range(40))
            + "use M40",
            None,
            "limit",
        ),
        ('x = __import__("os")', 1, "not defined"),
        ("use LIF(tau = 3 ms)", 1, "did you mean tau_m?"),
        ("use Izhikevitch", 1, "did you mean Izhikevich?"),
        ("population a[2.5]:\n x = 1", 1, "whole number"),
        ("population a[3]:\n x = 1\nrecord a[:4].x", 3, "outside a"),
        (NETWORK + " on pre: post.v += 1", 5, "does not say how to connect"),
        (NETWORK + " connect: probability(2)", 6, "between 0 and 1"),
        (NETWORK + " connect: all\n on pre: pre.v += 1", 7, "cannot change its source"),
        (NETWORK + " connect: all\n on pre: v += 1", 7, "post.v"),
        (NETWORK + " connect: all\n delay: -1 ms", 7, "negative"),
        (NETWORK + " connect: all\n post.v += 1", 7, "is a state"),
        (NETWORK + " connect: all\n post.τ += pre.τ", 7, "cycle"),
        (NETWORK + " connect: all\nrecord a.v every 0.25 ms", 7, "whole number of steps"),
        ("dt = x\nduration = 1 s", 1, "x is not defined"),
        ("", 1, "empty"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_mistakes(text, line, words):
    error = error_of(text)
    assert words in str(error)
    assert error.line == line or (line is None and error.line >= 1)


def test_import_cycles_and_missing_files(tmp_path):
    (tmp_path / "a.nd").write_text('import "b.nd"\nimport "gone.nd"\nx = 1')
    (tmp_path / "b.nd").write_text('import "a.nd"')
    with pytest.raises(nd.ModelError, match=r"(?s)cannot read.*gone\.nd.*cycle: a\.nd → b\.nd → a\.nd"):
        nd.load(tmp_path / "a.nd")


def test_long_sums_and_long_chains_are_fine():
    text = (
        "dt = 1\nx0 = 1\n"
        + "".join(f"x{k + 1} = x{k} + 1\n" for k in range(3000))
        + "dy/dt = "
        + " + ".join(["y^2"] * 900)
    )
    assert "model.c" in emit(lower(nd.parse(text)._driver.checked)).sources


def mutated(text, generator):
    words = re.findall(r"\w+|\s+|.", re.sub(r"#.*", "", text))
    extras = [
        "0",
        "-1",
        "1e308",
        "t",
        "i",
        "pre.v",
        "post.i",
        "noise()",
        "uniform()",
        "input()",
        "[",
        '"x"',
        "per step",
        "\n",
        "dt",
    ]
    for _ in range(generator.randint(1, 3)):
        k = generator.randrange(len(words))
        words[k] = generator.choice(
            ["", generator.choice(words), generator.choice(extras), f"{words[k]} {generator.choice(words)}"]
        )
    lines = "".join(words).split("\n")
    if generator.random() < 0.4:
        lines.insert(generator.randrange(len(lines)), generator.choice(lines))
        del lines[generator.randrange(len(lines))]
    return "\n".join(lines)


def check_mutant(seed, compile_too=False):
    generator = random.Random(seed)
    sources = [
        *sorted(EVERYTHING.parent.glob("*.nd")),
        *(path for path in sorted(EXAMPLES.glob("*.nd")) if path.stem not in ("microcircuit", "rallpack2")),
    ]
    text = mutated(generator.choice(sources).read_text(), generator)
    try:
        model = nd.parse(text)
    except nd.ModelError as error:
        assert error.line >= 1 and error.column >= 1, text
        return
    emit(lower(model._driver.checked))
    if compile_too:
        with warnings.catch_warnings(action="ignore"):
            try:
                sim = model.build()
                sim.run(3 * sim["dt"])
            except (nd.ModelError, nd.SimulationError):
                pass
            except nd.BuildError as error:
                assert "memory" in str(error), text


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_a_mutated_model_compiles_or_gets_a_located_error(first):
    for seed in range(first, first + 100):
        check_mutant(seed, compile_too=seed % 25 == 0)
