"""Convolutions against a direct sum in NumPy, and the published optical flow."""

import itertools
import random

import numpy as np
import pytest
from helpers import DATA, build, example, outcome

import neurodsl as nd

PADDING = {"zero": "constant", "wrap": "wrap", "edge": "edge"}


def direct_sum(frames, kernel, lags, ys, xs, boundary):
    """`frames` is (steps, height, width), and kernel(lag, η, ξ) a number or a value for each cell."""
    margin, (steps, height, width) = 40, frames.shape
    padded = np.pad(frames, [(0, 0), (margin, margin), (margin, margin)], PADDING[boundary])
    padded = np.concatenate([np.zeros((margin, *padded.shape[1:])), padded])
    total = np.zeros_like(frames)
    for lag, y, x in itertools.product(lags, ys, xs):
        total += kernel(lag, y, x) * padded[margin - lag :, margin - y :, margin - x :][:steps, :height, :width]
    return total


@pytest.mark.parametrize(
    ("params", "peak"),
    [
        *(({"f": f}, peak) for f, peak in ((0.004, 0.4055), (0.008, 0.7404), (0.016, 0.9792))),
        *(({"snake": 1, "speed": speed}, peak) for speed, peak in ((-1, -1.6476), (1, 1.8165))),
        *(({"snake": 1, "speed": speed, "band": 10}, peak) for speed, peak in ((-1, -1.5515), (1, 1.4931))),
    ],
)
@pytest.mark.conformance
def test_peak_optical_flow(params, peak):
    flow = example("optical_flow").build(params=params).run()["V1.flow"].values[19:, 12:-12]
    assert flow.flat[np.abs(flow).argmax()] == pytest.approx(peak, abs=0.001)


@pytest.mark.parametrize("seed", range(3))
def test_random_kernels(seed):
    generator, numbers = random.Random(seed), np.random.default_rng(seed)
    shape = generator.choice([(7, 45), (30, 9)]) if seed else (1, 150)
    factors = ["cos(x + 1)", "exp(-a*x**2)", "1/(2 + lag)", "a**lag", "a", "sin(x*lag + 1)", "(a*x - lag)"]
    factors += ["(y + 0.5)", "exp(-(x**2 + y**2)/(9 + a))", "cos(a*y)", "tanh(x - y + a)"] * bool(seed)
    cases = []
    for _ in range(12):
        spans = [
            range(low, low + generator.randint(1, 5))
            for low in (generator.choice([0, 0, 2]), *generator.choices(range(-12, 3), k=2))
        ]
        cases.append(
            (
                " * ".join(generator.sample(factors, 3)),
                spans[0],
                spans[1] if seed else range(1),
                spans[2],
                generator.choice(list(PADDING)),
            )
        )
    size = f"{shape[0]}, {shape[1]}" if seed else shape[1]
    text = f"dt = 1\npopulation source[{size}]:\n I = input()\n"
    text += f"population cells[{size}]:\n a = uniform(0.1, 1) per neuron\n"
    for k, (kernel, *spans, boundary) in enumerate(cases):
        ranges = [
            f"{name} = {s[0]}..{s[-1]}" for name, s in zip(("lag", "y", "x"), spans, strict=True) if seed or name != "y"
        ]
        text += f" u{k} = convolve(source.I, {kernel}, {', '.join(ranges)}, boundary = {boundary})\n"
        text += f" record u{k}\n"
    sim, frames = build(text, threads=3), numbers.normal(size=(12, *shape))
    result, names = sim.run(12, inputs={"I": frames if seed else frames[:, 0]}), vars(np) | {"a": sim["a"]}
    for k, (kernel, *rest) in enumerate(cases):
        expected = direct_sum(frames, eval(f"lambda lag, y, x: {kernel}", names), *rest)
        np.testing.assert_allclose(
            result[f"u{k}"].values, expected if seed else expected[:, 0], atol=1e-10, err_msg=kernel
        )


def test_kernels_from_arrays(here):
    numbers = np.random.default_rng(0)
    frames, bank, each = (
        numbers.normal(size=(9, 1, 70)),
        numbers.normal(size=(3, 4, 2)),
        numbers.normal(size=(70, 2, 4)),
    )
    np.save("bank.npy", bank)
    model = nd.parse("""
        dt = 1
        population cells[70]:
            I = input()
            picked = convolve(I, input("bank.npy"), ξ = -1..2, lag = 0..1, pick = i % 3)
            given = convolve(I, input(), lag = 0..1, ξ = -1..2)
        record picked, given
    """)
    for kernels in (each, each[5]):
        result = model.build(params={"cells.given.kernel": kernels}).run(9, inputs={"I": frames[:, 0]})
        expected = direct_sum(
            frames, lambda lag, y, x, k=kernels: k[..., lag, x + 1], range(2), [0], range(-1, 3), "zero"
        )
        np.testing.assert_allclose(result["given"].values, expected[:, 0], atol=1e-12)
    expected = direct_sum(
        frames, lambda lag, y, x: bank[np.arange(70) % 3, x + 1, lag], range(2), [0], range(-1, 3), "zero"
    )
    np.testing.assert_allclose(result["picked"].values, expected[:, 0], atol=1e-12)
    with pytest.raises(nd.ModelError, match="has 7 values, but needs 8"):
        model.build(params={"given.kernel": np.ones(7)})


def test_a_weight_that_is_not_finite_is_named_by_the_kernels_own_ranges():
    with pytest.raises(nd.ModelError, match=r"not finite where the offset in x is 2$"):
        build("dt = 1\npopulation a[9]:\n u = convolve(i * t, 1 / (ξ - 2), ξ = -3..3)\nrecord u").run(1)


def test_feedback_needs_a_lag():
    text = "dt = 1\npopulation a[3]:\n u = (t == 0) + convolve(u, 1, lag = 1..2)\nrecord u"
    assert build(text).run(7)["u"].values[:, 0].tolist() == [1, 1, 2, 3, 5, 8, 13]
    with pytest.raises(nd.ModelError, match="cycle"):
        nd.parse(text.replace("1..2", "0..2"))


def test_a_separable_kernel_takes_a_pass_for_each_axis():
    from neurodsl.algebra.separation import separate

    passes = separate(example("visual_cascade")._driver.checked.convolutions[0])
    assert [(sorted(step.axes), step.per_cell, bool(step.outer_weight)) for step in passes] == [
        (["lag"], False, False),
        (["x", "y"], True, True),
    ]


def test_the_cascade_fires_over_the_disc_and_is_drawn(here):
    result = example("visual_cascade").build().run(out="cascade.nc")
    y, x = np.divmod(result["cells.spikes"].i, 128)
    assert len(x) > 1000 and np.hypot(x - 64, y - 48).max() < 28
    assert result["complex.r"].values.shape == (6, 96, 128)
    assert sum(bool(axes.images) for axes in result.plot().axes) == 3


def test_the_same_bits_across_threads_splits_and_checkpoints(here):
    model = nd.load(DATA / "fields.nd")
    sim = model.build("c")
    assert outcome(model.build(threads=7), 2, 0, 18) == outcome(sim, 20)
    sim.reset()
    sim.run(2)
    sim.save("state.nc")
    other = model.build(threads=3)
    other.restore("state.nc")
    assert outcome(other, 18) == outcome(sim, 18)
