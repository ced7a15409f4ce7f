"""Draws the gallery's figures: all of them, or those of the examples that the command line names."""

import io
import runpy
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import neurodsl as nd
from neurodsl.results.figures import INK, new_figure

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "examples"
WIDTH = 7  # inches
RUST, GREY = "#b5542d", "#999999"
STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
}


def save_small(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file about a third of the size."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    Image.open(picture).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def build(name: str, **options: Any) -> nd.Simulation:
    return nd.load(EXAMPLES / f"{name}.nd").build(**options)


def panels(rows: int = 1, columns: int = 1, height: float = 2.8, **options: Any) -> tuple[Figure, Any]:
    figure = new_figure(WIDTH, height)
    return figure, figure.subplots(rows, columns, **options)


def raster(axes: Axes, spikes: nd.Spikes, stride: int = 1, size: float = 2) -> None:
    shown = spikes.i % stride == 0
    axes.plot(spikes.t[shown], spikes.i[shown], ".", markersize=size, markeredgewidth=0, color=INK)
    axes.margins(x=0, y=0.03)


def population_rate(axes: Axes, spikes: nd.Spikes, width: float) -> None:
    edges, rates = spikes.histogram(width)
    axes.stairs(rates, edges, fill=True, color=INK)
    axes.margins(x=0)


def shades(count: int) -> Any:
    return mpl.colormaps["viridis"](np.linspace(0, 0.85, count))


def own_plot(result: nd.Result, height: float = 2.6, legend: Iterable[str] = ()) -> Figure:
    """`result.plot()` at the gallery's size. `legend` names the lines of its last panel."""
    figure = result.plot()
    figure.suptitle("")
    figure.set_size_inches(WIDTH, height)
    if labels := list(legend):
        axes = figure.axes[-1]
        axes.legend(axes.get_legend_handles_labels()[0], labels, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def network_activity(name: str, stride: int) -> Figure:
    """The first second, with every `stride`-th neuron in the raster."""
    spikes = build(name).run("1 s")["cells.spikes"]
    figure, (above, below) = panels(2, height=3, sharex=True, height_ratios=(3, 1))
    raster(above, spikes, stride)
    population_rate(below, spikes, 2)
    above.set_ylabel(f"neuron (1 in {stride})")
    below.set(xlabel="t (ms)", ylabel="rate (Hz)")
    return figure


def car() -> Figure:
    figure, (left, right) = panels(1, 2, height=2.6)
    for method, colour in (("euler", RUST), ("rk4", INK)):
        x = build("car", method=method).run(11)["x"]
        left.plot(x.t, x.values, "o", markersize=4, color=colour, label=method)
        right.plot(x.t, x.t**2 / 2 - x.values[:, 0], "o-", markersize=4, color=colour)
    t = np.linspace(0, 10)
    left.plot(t, t**2 / 2, color=GREY, label="t²/2", zorder=0)
    left.set(xlabel="t", ylabel="position x")
    left.legend()
    right.set(xlabel="t", ylabel="distance behind t²/2")
    return figure


def fitzhugh_nagumo() -> Figure:
    sim = build("fitzhugh_nagumo", record=["nerves.x", "nerves.y"])
    result = sim.run(60)
    x, y = result["x"], result["y"]
    figure, (left, right) = panels(1, 2, width_ratios=(3, 2))
    for k, step in reversed(list(enumerate(sim["steps"]))):
        left.plot(x.t, x.values[:, k], color=f"C{k}", label=f"z = {step:g}")
        right.plot(x.values[:, k], y.values[:, k], color=f"C{k}")
    grid = np.linspace(-2.2, 2.2)
    right.plot(grid, grid**3 / 3 - grid - sim["steps"][-1], ":", color=GREY)
    right.plot(grid, (sim["a"] - grid) / sim["b"], ":", color=GREY)
    left.set(xlabel="t", ylabel="x")
    right.set(xlabel="x", ylabel="y", ylim=(-1, 1.7))
    figure.legend(loc="outside upper center", ncols=3, reverse=True)
    return figure


def resurgent_sodium() -> Figure:
    sim = build("resurgent_sodium")
    current = sim.run()["I"]
    figure, (left, right) = panels(1, 2, width_ratios=(2, 3))
    for values, level, colour in zip(current.values.T, sim["levels"], shades(7), strict=True):
        left.plot(current.t, values, color=colour)
        right.plot(current.t, values, color=colour, label=f"{level:g} mV")
    left.set(xlabel="t (ms)", ylabel="I (pA)", title="The whole current")
    right.set(xlabel="t (ms)", ylabel="I (pA)", xlim=(20, 100), ylim=(-230, 10), title="After the step back")
    right.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def lif_pair() -> Figure:
    figure, rows = panels(2, height=3, sharex=True)
    for axes, weight in zip(rows, (10, -10), strict=True):
        v = build("lif_pair", params={"W": weight}).run("600 ms")["v"]
        axes.plot(v.t, v.values)
        axes.set(title=f"W = {weight} mV", ylabel="v (mV)", xlim=(0, 600))
    axes.set_xlabel("t (ms)")
    return figure


def gap_junctions() -> Figure:
    figure, rows = panels(2, height=3, sharex=True)
    for axes, conductance in zip(rows, (0, 5), strict=True):
        raster(axes, build("gap_junctions", params={"g_gap": conductance}).run()["spikes"], size=4)
        axes.set(title=f"g_gap = {conductance} nS", ylabel="neuron", xlim=(0, 300))
    axes.set_xlabel("t (ms)")
    return figure


def brunel() -> Figure:
    figure, grid = panels(2, 3, height=3.2, sharex=True, height_ratios=(2, 1))
    for (above, below), (g, eta) in zip(grid.T, ((5, 2), (6, 4), (4.5, 0.9)), strict=True):
        sim = build("brunel", params={"g": g, "eta": eta})
        sim.run("200 ms")
        spikes = sim.run("150 ms")["spikes"]
        raster(above, spikes, stride=125, size=2.5)
        population_rate(below, spikes, 0.5)
        above.set(title=f"g = {g}, η = {eta}", yticks=[])
        below.set_xlabel("t (ms)")
    grid[0, 0].set_ylabel("100 neurons")
    grid[1, 0].set_ylabel("rate (Hz)")
    return figure


def bursting() -> Figure:
    figure, axes = panels()
    raster(axes, build("bursting").run(1600)["spikes"], size=2.5)
    axes.axvline(1000, color=RUST)
    axes.set(xlabel="t", ylabel="neuron", xlim=(400, 1600))
    return figure


def power_law() -> Figure:
    sim = build("power_law")
    indegrees = np.sort(sim["K"])[::-1]
    figure, (left, right) = panels(1, 2, width_ratios=(2, 3))
    left.loglog(indegrees, np.arange(1, len(indegrees) + 1), color=INK)
    left.set(xlabel="in-degree K", ylabel="neurons with at least K inputs")
    raster(right, sim.run("500 ms")["spikes"], stride=100)
    right.set(xlabel="t (ms)", ylabel="neuron (1 in 100)")
    return figure


def sheet() -> Figure:
    sim = build("sheet")
    sim.run("200 ms")
    rates, x, y = sim.run("800 ms")["E.spikes"].rates(), sim["E.x"], sim["E.y"]
    figure, (left, right) = panels(1, 2, height=3)

    def mean_in_bins(values: Any, places: list[Any], edges: Any) -> Any:
        bins = [edges] * len(places)
        return np.histogramdd(places, bins, weights=values)[0] / np.histogramdd(places, bins)[0]

    means = mean_in_bins(rates, [y, x], np.linspace(0, 1000, 26))
    figure.colorbar(left.imshow(means, origin="lower", extent=(0, 1000, 0, 1000)), label="rate (Hz)")
    left.set(xlabel="x (µm)", ylabel="y (µm)")
    radius, edges = np.hypot(x - 500, y - 500), np.arange(0, 451, 30)
    for label, values, colour in (("input", sim["E.profile"], GREY), ("rate", rates, INK)):
        bump = mean_in_bins(values, [radius], edges) - values[radius > 350].mean()
        right.plot(edges[1:] - 15, bump / bump[0], "o-", markersize=3, color=colour, label=label)
    right.set(xlabel="distance from the centre (µm)", ylabel="height of the bump, scaled")
    right.legend()
    return figure


def decision() -> Figure:
    sim = build("decision")
    spikes, pool_size = sim.run()["excitatory.spikes"], sim["n"]
    figure, (above, below) = panels(2, height=3.2, sharex=True)
    raster(above, spikes, stride=3)
    above.set_yticks([0.5 * pool_size, 1.5 * pool_size], ["pool A", "pool B"])
    edges = np.arange(0, 3501, 50)
    for pool, colour in enumerate((INK, RUST)):
        counts = np.histogram(spikes.t[spikes.i // pool_size == pool], edges)[0]
        below.plot(edges[1:] - 25, counts / pool_size / 0.05, color=colour, label=f"pool {'AB'[pool]}")
    below.axvspan(sim["onset"], sim["offset"], color="#eeeeee", label="stimulus")
    below.set(xlabel="t (ms)", ylabel="rate (Hz)")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def microcircuit() -> Figure:
    sim = build("microcircuit", params={"scale": 0.1})
    sim.run("500 ms")
    return own_plot(sim.run("500 ms"), 3.5)


def granular_layer() -> Figure:
    result = build("granular_layer").run("600 ms")
    figure, (above, below) = panels(2, height=3.2, sharex=True)
    raster(above, result["granule.spikes"], stride=25)
    raster(below, result["golgi.spikes"], size=2.5)
    above.set_ylabel("granule cell\n(1 in 25)")
    below.set(xlabel="t (ms)", ylabel="Golgi cell")
    return figure


def stdp() -> Figure:
    sim = build("stdp")
    weights, w_max = sim.run()["plastic.w"], sim["plastic.w_max"]
    figure, (left, right) = panels(1, 2, sharey=True, width_ratios=(3, 2))
    left.plot(weights.t / 1000, weights.values[:, :25] / w_max, linewidth=0.8)
    left.set(xlabel="t (s)", ylabel="w / w_max")
    style = {"bins": 20, "range": (0, 1), "orientation": "horizontal"}
    right.hist(sim["plastic.w"] / w_max, color=INK, label="after 100 s", **style)
    right.hist(weights.values[0] / w_max, color=RUST, histtype="step", label="at the start", **style)
    right.set_xlabel("synapses")
    right.legend(loc="center right")
    return figure


def polychronisation() -> Figure:
    sim = build("polychronisation")
    figure, (first, last, weights) = panels(1, 3, width_ratios=(3, 3, 2))
    raster(first, sim.run("1 s")["spikes"])
    sim.run("298 s")
    raster(last, sim.run("1 s")["spikes"])
    first.set(title="The first second", xlabel="t (s)", ylabel="neuron")
    last.set(title="The last second", xlabel="t (s)", yticks=[])
    for axes, start in ((first, 0), (last, 299_000)):
        axes.set_xticks([start, start + 500, start + 1000])
        axes.xaxis.set_major_formatter(lambda t, _: f"{t / 1000:g}")
    weights.hist(sim["plastic.w"], bins=20, color=INK)
    weights.set(title="Final weights", xlabel="w", ylabel="synapses")
    return figure


def rate_network() -> Figure:
    figure, rows = panels(2, height=3, sharex=True, sharey=True)
    for axes, gain in zip(rows, (1.8, 0.5), strict=True):
        r = build("rate_network", params={"g": gain}).run()["r"]
        axes.plot(r.t, r.values)
        axes.set(title=f"g = {gain}", ylabel="r", xlim=(0, 500))
    axes.set_xlabel("t (ms)")
    return figure


def ring_attractor() -> Figure:
    figure, (left, right) = panels(1, 2, height=2.6, sharex=True)
    for contrast, colour in zip((1.5, 2, 3), shades(3), strict=True):
        sim = build("ring_attractor", params={"contrast": contrast})
        sim.run()
        angles = np.degrees(sim["ring.theta"])
        left.plot(angles, sim["ring.stimulus"], color=colour)
        right.plot(angles, sim["ring.m"], color=colour, label=f"contrast {contrast}")
    left.set(xlabel="preferred orientation (°)", ylabel="stimulus", ylim=(0, 3.3))
    right.set(xlabel="preferred orientation (°)", ylabel="activity m")
    right.legend(loc="upper left")
    return figure


def wilson_cowan() -> Figure:
    figure, rows = panels(2, height=3.2, sharex=True, sharey=True)
    for axes, speed in zip(rows, ("4 m/s", "20 m/s"), strict=True):
        sim = build("wilson_cowan", params={"speed": speed})
        sim.run("1880 ms")
        activity = sim.run("120 ms")["areas.E"]
        axes.plot(activity.t, activity.values[:, ::3], color=GREY, linewidth=0.7)
        axes.plot(activity.t, activity.values.mean(axis=1), color=RUST, linewidth=1.8)
        axes.set(title=f"speed = {speed}", ylabel="activity E", xlim=(1880, 2000))
    axes.set_xlabel("t (ms)")
    return figure


def mackey_glass() -> Figure:
    sim = build("mackey_glass", record=["blood.P every 0.1", "blood.earlier every 0.1"])
    sim.run(300)
    result = sim.run(700)
    figure, columns = panels(1, 3, height=2.6, sharex=True, sharey=True)
    now, earlier = result["P"].values.T, result["earlier"].values.T
    for axes, delay, x, y in zip(columns, sim["delays"], now, earlier, strict=True):
        axes.plot(x, y, color=INK, linewidth=0.6)
        axes.plot(x[-1], y[-1], "o", markersize=4, color=RUST)
        axes.set(title=f"τ = {delay:g} days", xlabel="P(t)")
    columns[0].set_ylabel("P(t − τ)")
    return figure


def pyramidal() -> Figure:
    sim = build("pyramidal")
    sim.run()
    figure = sim.plot("cell.v")
    figure.set_size_inches(WIDTH, 3)
    return figure


def rallpack2() -> Figure:
    v = build("rallpack2").run()["v"]
    root, tip = v.values[:, 0].T
    figure, axes = panels(height=2.6)
    axes.plot(v.t, root, color=GREY, linewidth=3, label="root")
    axes.plot(v.t, tip, "--", color=INK, label="tip")
    axes.set(xlabel="t (ms)", ylabel="v (mV)", xlim=(0, 250))
    axes.legend(loc="lower right")
    return figure


def rallpack3() -> Figure:
    v = build("rallpack3", record=["axon.v at all"]).run("40 ms")["v"]
    figure, (above, below) = panels(2, height=3.3, sharex=True)
    image = above.imshow(v.values[:, 0].T, aspect="auto", origin="lower", extent=(0, 40, 0, 1), cmap="Blues")
    figure.colorbar(image, ax=above, label="v (mV)", aspect=8, pad=0.01)
    above.set_ylabel("position (mm)")
    below.plot(v.t, v.values[:, 0, [0, -1]], label=["0 mm", "1 mm"])
    below.set(xlabel="t (ms)", ylabel="v (mV)")
    below.legend(loc="upper left", bbox_to_anchor=(0.18, 1))
    return figure


def optical_flow() -> Figure:
    figure, grid = panels(2, 2, height=3.2, sharex="col")
    for (above, below), snake in zip(grid.T, (0, 1), strict=True):
        result = build("optical_flow", params={"snake": snake}, record=["retina.I", "V1.flow"]).run()
        x = np.arange(400, 480 if snake else 530)
        above.plot(x, result["retina.I"].values[-1, x], color=GREY, drawstyle="steps-mid" if snake else "default")
        above.set_title("Rotating Snake" if snake else "Sine grating")
        below.plot(x, result["V1.flow"].values[-1, x], color=INK)
        below.axhline(1, color=RUST, linestyle=":")
        below.set_xlabel("x (cells)")
    grid[0, 0].set_ylabel("brightness")
    grid[1, 0].set_ylabel("estimated speed\n(cells per frame)")
    return figure


def visual_cascade() -> Figure:
    result = build("visual_cascade").run()
    frames = {name: result[name].values[-1] for name in ("retina.I", "simple.even", "complex.r")}
    frames["cells: spike count"] = result["cells.spikes"].counts().reshape(frames["retina.I"].shape)
    figure, columns = panels(1, 4, height=2.7, sharey=True)
    for axes, (title, frame) in zip(columns, frames.items(), strict=True):
        image = axes.imshow(frame, cmap="gray" if frame.min() < 0 else "viridis")
        figure.colorbar(image, ax=axes, location="bottom", shrink=0.85, aspect=12)
        axes.set(title=title, xlabel="x (cells)", xlim=(16, 112))
    columns[0].set_ylabel("y (cells)")
    return figure


def experiment() -> Figure:
    script = runpy.run_path(str(EXAMPLES / "experiment.py"))
    figure, (left, right) = panels(1, 2, height=2.6, width_ratios=(2, 3))
    left.plot(script["currents"], script["curve"], "o-", color=INK)
    left.set(xlabel="current (pA)", ylabel="rate (Hz)", title="The sweep")
    right.plot(5 * np.arange(1, len(script["rates"]) + 1), script["rates"], color=INK, linewidth=0.7)
    right.axhline(script["wanted"], color=RUST)
    right.set(xlabel="t (ms)", ylabel="rate (Hz)", title="The closed loop")
    return figure


def fit() -> Figure:
    script = runpy.run_path(str(EXAMPLES / "fit.py"))
    recorded = script["recorded"]
    t = 0.5 * np.arange(len(recorded))
    figure, axes = panels()
    axes.plot(t, recorded, color=GREY, linewidth=2, label="recording")
    axes.plot(t, recorded + script["residuals"](script["guess"]), "--", color=INK, label="first guess")
    axes.plot(t, recorded + script["residuals"](script["fit"].x), color=RUST, label="fit")
    axes.set(xlabel="t (ms)", ylabel="v (mV)")
    axes.legend()
    return figure


DRAWINGS: dict[str, Callable[[], Figure]] = {
    "brunel": brunel,
    "bursting": bursting,
    "car": car,
    "coba": lambda: network_activity("coba", stride=20),
    "cobahh": lambda: network_activity("cobahh", stride=40),
    "connectome": lambda: own_plot(build("connectome").run(), 3.5),
    "cuba": lambda: network_activity("cuba", stride=5),
    "decision": decision,
    "experiment": experiment,
    "fit": fit,
    "fitzhugh_nagumo": fitzhugh_nagumo,
    "gap_junctions": gap_junctions,
    "granular_layer": granular_layer,
    "lif": lambda: own_plot(build("lif").run("300 ms")),
    "lif_pair": lif_pair,
    "lif_step": lambda: own_plot(build("lif_step").run()),
    "mackey_glass": mackey_glass,
    "microcircuit": microcircuit,
    "optical_flow": optical_flow,
    "polychronisation": polychronisation,
    "power_law": power_law,
    "pyramidal": pyramidal,
    "rallpack1": lambda: own_plot(build("rallpack1").run(), legend=["near end", "far end"]),
    "rallpack2": rallpack2,
    "rallpack3": rallpack3,
    "random_network": lambda: network_activity("random_network", stride=10),
    "rate_network": rate_network,
    "resurgent_sodium": resurgent_sodium,
    "ring_attractor": ring_attractor,
    "sheet": sheet,
    "six_compartments": lambda: own_plot(
        build("six_compartments").run(), legend=[f"compartment {k}" for k in (0, 1, 2, 5)]
    ),
    "stdp": stdp,
    "visual_cascade": visual_cascade,
    "wilson_cowan": wilson_cowan,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(DRAWINGS):
        sys.exit(f"there is no drawing of {', '.join(sorted(unknown))}")
    with mpl.rc_context(STYLE):
        for name in sys.argv[1:] or DRAWINGS:
            save_small(DRAWINGS[name](), HERE / f"{name}.png")
