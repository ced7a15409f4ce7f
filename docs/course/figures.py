"""Draws the course's figures."""

import contextlib
import re
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import neurodsl as nd
from neurodsl.results.figures import new_figure, save_figure
from neurodsl.teaching.convergence import study
from neurodsl.teaching.convergence_plot import plot_study

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"


def model_of(lesson: str) -> str:
    return str(re.findall(r"(?s)```nd\n(.*?)```", (HERE / f"{lesson}.md").read_text(encoding="utf-8"))[0])


def resized(figure: Figure, height: float) -> Figure:
    figure.set_size_inches(7, height)
    return figure


def car() -> Figure:
    figure, x = new_figure(7, 2.8), nd.parse(model_of("1-car")).build().run(11)["x"]
    axes, t = figure.subplots(), np.linspace(0, 10)
    axes.plot(t, t**2 / 2, label="t²/2")
    axes.plot(x.t, x.values, "o-", label="Euler's method, dt = 1")
    axes.set(xlabel="t", ylabel="x")
    axes.legend()
    return figure


def pair() -> Figure:
    figure = new_figure(7, 3.4)
    for axes, weight in zip(figure.subplots(2, sharex=True), (10, -10), strict=True):
        v = nd.run(EXAMPLES / "lif_pair.nd", params={"W": weight})["v"]
        axes.plot(v.t, v.values, linewidth=0.8)
        axes.set(title=f"W = {weight} mV", ylabel="v (mV)", ylim=(-67, -54))
    axes.set_xlabel("t (ms)")
    return figure


def threads() -> Figure:
    """The plain listing gives each of two threads half of the neurons."""
    sim = nd.load(EXAMPLES / "random_network.nd").build()
    figure, spikes, border = new_figure(7, 3), sim.run("40 ms")["spikes"], sim["N"] // 2
    axes = figure.subplots()
    for thread, own in enumerate((spikes.i < border, spikes.i >= border)):
        axes.plot(spikes.t[own], spikes.i[own], ".", markersize=3, label=f"thread {thread}")
    t, source = next((t, i) for t, i in zip(spikes.t, spikes.i, strict=True) if t > 33 and 1200 < i < border)
    for target in sim["exc.post"][sim["exc.pre"] == source][::6]:
        axes.plot([t, t + 1], [source, target], color="black", linewidth=0.5)
    axes.set(xlabel="t (ms)", ylabel="neuron", xlim=(29.5, 40.5), title="A spike reaches the neurons of both threads")
    figure.legend(loc="outside right center", markerscale=3, frameon=False)
    return figure


def amdahl() -> Figure:
    figure, ranks = new_figure(7, 3), np.geomspace(1, 1024)
    axes = figure.subplots()
    for serial in (0.01, 0.05, 0.2):
        axes.loglog(ranks, 1 / (serial + (1 - serial) / ranks), label=f"s = {serial:.0%}")
    axes.loglog(ranks, ranks, ":", color="grey", label="ideal")
    axes.set(xlabel="ranks", ylabel="speed-up", ylim=(1, 200))
    axes.legend()
    return figure


def stiffness() -> Figure:
    figure = new_figure(7, 2.8)
    axes = figure.subplots()
    for method in ("exponential_euler", "euler"):
        sim, result = nd.parse(model_of("8-stiffness").replace("exponential_euler", method)).build(), None
        with contextlib.suppress(nd.SimulationError), warnings.catch_warnings(action="ignore"):
            result = sim.run()
        v = (result or sim.partial_result)["v"]
        axes.plot(v.t, np.clip(v.values, -1e3, 1e3), label=method)
    axes.set(xlabel="t (ms)", ylabel="v (mV)", ylim=(-100, 100), title="dt = 0.1 ms")
    axes.legend(ncols=2, loc="upper right")
    return figure


if __name__ == "__main__":
    figures = {
        "1-car": car(),
        "2-neuron": resized(nd.run(EXAMPLES / "lif.nd", "200 ms").plot(), 2.6),
        "3-pair": pair(),
        "4-methods": plot_study(study(nd.load(EXAMPLES / "lif.nd")._driver.source, [], None, {})),
        "5-network": resized(nd.run(EXAMPLES / "random_network.nd", "300 ms").plot(), 3.4),
        "6-openmp": threads(),
        "7-mpi": amdahl(),
        "8-stiffness": stiffness(),
    }
    for name, drawn in figures.items():
        save_figure(drawn, HERE / f"{name}.png")
