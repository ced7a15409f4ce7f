"""Handlers whose slow functions run on vectors do what a loop over the events does."""

import math
import shutil

import numpy as np
import pytest
from helpers import build, command, neurodsl, outcome

import neurodsl as nd

PLASTIC = """
dt = 1
μ = 0.4
population sources[{sources}]:
    spikes: poisson(0.1)
population cells[{cells}]:
    total(0) = 0
    spikes: poisson(0.05)
projection q from sources to cells:
    connect: probability(0.7)
    delay: {delay}
    τ = uniform(5, 15) per synapse
    w(0) = uniform(0.5, 1)
    dx/dt = -x / τ
    dy/dt = -y / 20
    on pre{after}: post.total += tanh(w * (1 + pre.i) / (1 + post.i)); w *= exp(-0.1 * x); x += 1; y += 1
    on post{after}: w += 0.1 * w^μ * log(1 + y)
record sources.spikes, cells.spikes
"""


def replayed(sim, weights, result, after):
    """Each synapse's weight and each cell's total, one event at a time."""
    pre, post, totals = result["sources.spikes"], result["cells.spikes"], np.zeros(len(sim["cells.total"]))
    for k, (i, j, delay, tau) in enumerate(zip(*(sim[f"q.{n}"] for n in ("pre", "post", "delay", "τ")), strict=True)):
        events = [(t + (after or delay), 0) for t in pre.t[pre.i == i]] + [(t + after, 1) for t in post.t[post.i == j]]
        w, x, y, last = weights[k], 0, 0, 0
        for t, is_post in sorted(event for event in events if event[0] <= result.stop):
            x, y, last = x * math.exp((last - t) / tau), y * math.exp((last - t) / 20), t
            if is_post:
                w += 0.1 * w**0.4 * math.log(1 + y)
            else:
                totals[j] += math.tanh(w * (1 + i) / (1 + j))
                w, x, y = w * math.exp(-0.1 * x), x + 1, y + 1
        weights[k] = w
    return weights, totals


@pytest.mark.conformance
@pytest.mark.parametrize(
    ("sources", "cells", "delay", "after", "precision"),
    [
        (3, 210, "2", 0, "double"),  # a row fills several batches
        (210, 3, "floor(uniform(0, 5))", 0, "double"),  # many rows share a batch, and a column fills several
        (40, 70, "floor(uniform(0, 5))", 0, "single"),
        (40, 70, "0", 3, "double"),
    ],
)
def test_each_synapse_gets_its_own_values(sources, cells, delay, after, precision):
    model = nd.parse(PLASTIC.format(sources=sources, cells=cells, delay=delay, after=f" after {after}" * bool(after)))
    assert "Batched: at events, the C computes exp, log, pow, tanh" in model.explain()
    sim = model.build(precision=precision)
    weights, totals = replayed(sim, np.array(sim["q.w"], float), sim.run(100), after)
    tolerance = 1e-12 if precision == "double" else 1e-4
    assert sim["q.w"] == pytest.approx(weights, rel=tolerance)
    assert sim["cells.total"] == pytest.approx(totals, rel=tolerance)


def test_batches_give_the_same_bits_on_any_split():
    model = nd.parse(PLASTIC.format(sources=100, cells=300, delay="floor(uniform(0, 5))", after=""))
    assert outcome(model.build(threads=1), 50) == outcome(model.build(threads=3), 50)


ONTO_ONE = """
dt = 1
population sources[20]:
    spikes: [1]
population cell[1]:
    x(0) = 1
projection q from sources to cell:
    connect: all
    w(0) = pre.i - 3
    on pre: {statement}
"""


@pytest.mark.parametrize(
    ("statement", "change"),
    [
        ("post.x += exp(-post.x + w / 10)", lambda x, w: x + math.exp(-x + w / 10)),
        ("post.x += log(w) if w > 0 else 0; w += 1", lambda x, w: x + (math.log(w) if w > 0 else 0)),
        ("post.x += floor(abs(w)^1.5); w += 1", lambda x, w: x + math.floor(abs(w) ** 1.5)),
        ("post.x += 3^w; w += 1", lambda x, w: x + 3.0**w),
    ],
)
def test_what_needs_the_order_or_the_last_bit_is_not_batched(statement, change):
    model, expected = nd.parse(ONTO_ONE.format(statement=statement)), 1
    assert "Batched" not in model.explain()
    sim = model.build()
    sim.run(3)
    for w in range(-3, 17):
        expected = change(expected, w)
    assert sim["cell.x"][0] == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("formula", ["log(w)", "w^0.4", "exp(100 * w)"])
def test_a_weight_that_is_lost_on_vectors_ends_the_run(formula):
    with pytest.raises(nd.SimulationError, match=r"q\.w"):
        build(ONTO_ONE.format(statement=f"w = {formula}")).run(3)


def test_a_failure_has_the_same_time_after_a_reset():
    sim = build(ONTO_ONE.format(statement="w = log(w)"))
    for _ in range(3):
        with pytest.raises(nd.SimulationError, match=r"at t = 1\b"):
            sim.run(9)
        sim.reset()


@pytest.mark.parametrize("formula", ["exprel(w)", "w / (exp(w) - 1)"])
@pytest.mark.parametrize("condition", ["", "if w < 1: "])
def test_the_limit_at_zero_holds_for_a_subnormal_number(formula, condition):
    sim = build(ONTO_ONE.format(statement=f"{condition}post.x += {formula}; w += 1"))
    sim["q.w"] = 1e-310
    sim.run(3)
    assert sim["cell.x"][0] == 21


@pytest.mark.parametrize("pause", [700, 720, 800])
def test_the_limit_at_zero_holds_for_a_trace_that_has_died_away(pause):
    text = ONTO_ONE.format(statement="post.x += y / (exp(y) - 1); y += 1") + "    dy/dt = -y\n"
    sim = build(text.replace("[1]\npop", f"[1, {pause}]\npop"))
    sim.run(900)
    assert sim["cell.x"][0] == pytest.approx(41)


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_each_loop_declares_only_what_it_uses(here, compiler):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    lines = [
        "on pre: w = exp(w)",
        "on pre: post.x += exp(post.y + t)",
        "on pre: w += uniform() * exp(w * pre.i)",
        "on post: post.x += exp(post.y)",
        "on post: w = exp(pre.i + w); post.x += post.i",
        "on pre after 2: w = exp(w)",
        "on post after 2: post.x += exp(w * pre.i); w += 1",
    ]
    unbatched = ["on post: let a = exp(w)", "on post: post.x += 1", "on pre after 2: let a = w", "on pre: let a = w"]
    text = "dt = 1\npopulation cells[9]:\n    x(0) = 0\n    dy/dt = -y\n    spikes: poisson(0.1)\n"
    for n, line in enumerate(lines + unbatched):
        text += f"projection q{n} from cells to cells:\n    connect: all\n    w(0) = uniform()\n    {line}\n"
    (here / "m.nd").write_text(text)
    assert neurodsl("compile", "m.nd", "--emit-only", "--out", "c").returncode == 0
    assert (here / "c" / "m.c").read_text().count("ND_EACH_EVENT_BATCH") == len(lines)
    assert not command(compiler, "-Wall", "-Wextra", "-O3", "-c", "-Ic/runtime", "c/m.c").output
