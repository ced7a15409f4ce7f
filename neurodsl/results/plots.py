"""Figures of results. They use no pyplot, so no window opens and no global state is touched."""

import base64
import enum
import html
import io
import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, FigureBase

from neurodsl.errors import SimulationError, with_hint
from neurodsl.results.recordings import Columns, Recordings, Spikes, Trace, ValuesAtEvents
from neurodsl.support.files import replacing

_MOST_LINES = 12  # more columns than this are drawn as an image
_MOST_DOTS = 150_000
_MOST_PIXELS = 2000
_RATE_BINS = 400
_INK = "#1f3b57"


_LONGEST_NAME = 24


class _Panel(enum.Enum):
    RASTER = enum.auto()
    RATE = enum.auto()
    TRACE = enum.auto()

    AT_EVENTS = enum.auto()


class DisplayedFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows the figure without pyplot."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(width: float, height: float) -> DisplayedFigure:
    figure = DisplayedFigure(figsize=(width, height), dpi=110, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def check_figure_name(path: Path) -> None:
    formats = FigureCanvasAgg.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise SimulationError(with_hint(f"cannot draw to {path}", "end the name in .png, .pdf or .svg"))


def save_figure(figure: Figure, path: Path) -> None:
    check_figure_name(path)
    with replacing(path) as (draft,):
        figure.savefig(draft, format=path.suffix[1:].lower())


def _labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def as_html(result: Recordings) -> str:
    summary = f"<pre>{html.escape(repr(result))}</pre>"
    if not result:
        return summary
    picture = base64.b64encode(plot_result(result)._repr_png_()).decode()
    return f'{summary}<img alt="The recordings" style="max-width: 100%" src="data:image/png;base64,{picture}">'


def plot_result(result: Recordings) -> DisplayedFigure:
    traces = {name: trace for name, trace in result.items() if isinstance(trace, Trace)}
    panels: list[tuple[_Panel, str, float]] = []
    for name, spikes in result.items():
        if isinstance(spikes, ValuesAtEvents):
            panels.append((_Panel.AT_EVENTS, name, 2))
        elif isinstance(spikes, Spikes):
            block = name.partition(".")[0]
            marked = name == f"{block}.spikes" and any(
                key.partition(".")[0] == block and trace._axes.indices == spikes.neurons
                for key, trace in traces.items()
            )
            if len(spikes.neurons) > _MOST_LINES:
                panels += [(_Panel.RASTER, name, 3), (_Panel.RATE, name, 1)]
            elif not marked:
                panels.append((_Panel.RASTER, name, 2 if spikes._names and len(spikes.neurons) > 6 else 1))
    panels += [(_Panel.TRACE, name, 2) for name, trace in traces.items() if trace._axes.kind is not Columns.GRID]
    fields = [name for name, trace in traces.items() if trace._axes.kind is Columns.GRID and len(trace.t)]
    if not panels and not fields:
        raise SimulationError(with_hint("nothing was recorded, so there is nothing to draw", "add a `record` line"))

    heights = [height for _, _, height in panels]
    figure = new_figure(9, min(1.4 + 1.0 * sum(heights) + 2.5 * bool(fields), 22))
    figure.suptitle(result._provenance.name, parse_math=False)
    canvas: FigureBase = figure
    if fields:
        above: FigureBase = figure
        if panels:
            rows = figure.add_gridspec(2, 1, height_ratios=(2.5, 0.7 + sum(heights)))
            above, canvas = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
        for axes, name in zip(above.subplots(1, len(fields), squeeze=False)[0], fields, strict=True):
            _field(axes, name, traces[name])
    if not panels:
        return figure
    column = canvas.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, (kind, name, _) in zip(column, panels, strict=True):
        axes.spines[["top", "right"]].set_visible(False)
        if kind is _Panel.RASTER:
            _raster(axes, name, result[name])
        elif kind is _Panel.RATE:
            _rate(axes, result[name], result)
        elif kind is _Panel.AT_EVENTS:
            _at_events(axes, name, result[name])
        else:
            _trace(axes, name, traces[name], result.get(f"{name.partition('.')[0]}.spikes"))
    column[-1].set_xlabel(_labelled("t", result._provenance.time_unit))
    if result.stop > result.start:
        column[-1].set_xlim(result.start, result.stop)
    return figure


def _raster(axes: Axes, name: str, spikes: Spikes) -> None:
    stride = 1 + len(spikes) // _MOST_DOTS
    shown = np.isin(spikes.i, spikes.neurons[::stride]) if stride > 1 else slice(None)
    few = len(spikes.neurons) <= 10 * _MOST_LINES
    size = min(12, 250 / max(1, len(spikes.neurons))) if few else 1.2
    axes.plot(
        spikes.t[shown],
        spikes.i[shown],
        "|" if few else ".",
        markersize=size,
        markeredgewidth=0.8 * few,
        color=_INK,
        rasterized=True,
    )
    axes.set_ylabel(name.removesuffix(".spikes") + (f" (1 in {stride})" if stride > 1 else ""))
    if spikes.neurons:
        axes.set_ylim(min(spikes.neurons) - 0.5, max(spikes.neurons) + 0.5)
    axes.locator_params(axis="y", integer=True, min_n_ticks=1)
    _name_rows(axes, spikes.neurons, spikes.neurons, spikes._names)


def _literal(name: str | int) -> str:
    """matplotlib takes text between dollar signs for mathematics, and leaves a label with `_` out of a legend."""
    text = str(name) if len(str(name)) <= _LONGEST_NAME else f"{str(name)[: _LONGEST_NAME - 1]}…"
    return re.sub("^_", " _", text.replace("$", r"\$"))


def _name_rows(axes: Axes, heights: Sequence[int], neurons: Sequence[int], names: Sequence[str | int] | None) -> None:
    """As many as there is room for."""
    if not names or not neurons:
        return
    rows, shown = sorted(zip(heights, neurons, strict=True)), dict[int, str]()
    gap, last = (rows[-1][0] - rows[0][0] + 1) / _MOST_LINES, -math.inf
    for height, neuron in rows:
        if height - last >= gap:
            shown[height], last = _literal(names[neuron]), height
    axes.set_yticks(list(shown), list(shown.values()), fontsize="x-small")


def _at_events(axes: Axes, name: str, taken: ValuesAtEvents) -> None:
    stride = 1 + len(taken) // _MOST_DOTS
    size = 4 if len(taken) < _MOST_PIXELS else 1.2
    axes.plot(taken.t[::stride], taken.values[::stride], ".", markersize=size, color=_INK, rasterized=True)
    axes.set_ylabel(_labelled(name, taken.unit))


def _rate(axes: Axes, spikes: Spikes, result: Recordings) -> None:
    dt, in_ms = result._provenance.dt, bool(result._provenance.time_unit)
    steps = max(1, round((result.stop - result.start) / dt))
    edges = result.start + dt * np.unique([*range(0, steps, -(-steps // _RATE_BINS)), steps])
    counts, _ = np.histogram(spikes.t - dt / 2, edges)
    axes.stairs(counts / np.diff(edges) / len(spikes.neurons) * (1000 if in_ms else 1), edges, fill=True, color=_INK)
    axes.set_ylabel(_labelled("rate", "Hz" if in_ms else ""))


def _trace(axes: Axes, name: str, trace: Trace, spikes: Spikes | None) -> None:
    label, layout, samples, names = _labelled(name, trace.unit), trace._axes, len(trace.t), trace._names
    axes.set_ylabel(label)
    if not samples or not all(layout.shape):
        return
    if np.prod(layout.shape) > _MOST_LINES:
        _image(axes, label, trace)
        if not layout.sites:
            heights = range(len(layout.indices)) if isinstance(layout.indices, tuple) else layout.indices
            _name_rows(axes, heights, layout.indices, names)
        return
    values = trace.values.reshape(samples, -1)
    sites = layout.sites or (None,)
    for column, (index, site) in enumerate((index, site) for index in layout.indices for site in sites):
        name = _literal(names[index] if names else index) + ("" if site is None else f" at {site}")
        (line,) = axes.plot(trace.t, values[:, column], linewidth=1, label=name)
        if spikes is not None and layout.kind is Columns.NEURON and site == sites[0]:
            times = spikes.t[spikes.i == index]
            axes.plot(
                times,
                np.full(len(times), 1.0),
                "v",
                markersize=4,
                color=line.get_color(),
                transform=axes.get_xaxis_transform(),
                clip_on=False,
            )
    if values.shape[1] > 1 or names:
        axes.legend(title=layout.kind, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def _field(axes: Axes, name: str, trace: Trace) -> None:
    """A two-dimensional grid at its last sample."""
    image = axes.imshow(np.asarray(trace._source[len(trace.t) - 1]))
    axes.set(title=f"{name} at t = {trace.t[-1]:g}", xlabel="x", ylabel="y")
    axes.figure.colorbar(image, ax=axes, label=trace.unit, shrink=0.7)


def _image(axes: Axes, label: str, trace: Trace) -> None:
    """Time runs across, and the columns upward."""
    samples, *shape = trace._source.shape
    every = [-(-size // _MOST_PIXELS) for size in (samples, *shape)]
    values = np.asarray(trace._source[tuple(slice(None, None, stride) for stride in every)])
    indices, by_site = trace._axes.indices, shape[0] == 1
    by_column = shape[1:] or isinstance(indices, tuple)
    low, high = (0, shape[-1] - 1) if by_site else (0, np.prod(shape) - 1) if by_column else (indices[0], indices[-1])
    extent = (
        trace.t[0],
        trace.t[-1] + (trace.t[1] - trace.t[0] if samples > 1 else 1),
        low - 0.5,
        float(high) + 0.5,
    )
    image = axes.imshow(values.reshape(len(values), -1).T, aspect="auto", origin="lower", extent=extent)
    axes.set_ylabel("site" if by_site else trace._axes.kind)
    axes.figure.colorbar(image, ax=axes, label=label, pad=0.01)


def plot_morphology(
    parents: np.ndarray, distance: np.ndarray, diameter: np.ndarray, values: np.ndarray, label: str
) -> Figure:
    children: list[list[int]] = [[] for _ in parents]
    for child, parent in enumerate(parents[1:], 1):
        children[parent].append(child)
    order, pending = [], [0]
    while pending:
        order.append(pending.pop())
        pending += children[order[-1]]
    height, tips = np.zeros(len(parents)), itertools.count()
    for k in reversed(order):
        height[k] = height[children[k]].mean() if children[k] else next(tips)
    links = [
        [(distance[p], height[p]), (distance[p], height[k]), (distance[k], height[k])]
        for k, p in enumerate(parents[1:], 1)
    ]
    figure = new_figure(8, 4.5)
    axes = figure.subplots()
    widths = 1.5 + 6 * np.sqrt(diameter / diameter.max())
    root = axes.scatter(
        [0], height[:1], (3 * widths[0]) ** 2, values[:1], vmin=values.min(), vmax=values.max(), zorder=3
    )
    axes.add_collection(LineCollection(links, array=values[1:], norm=root.norm, linewidths=widths[1:]))
    axes.autoscale()
    axes.set(xlabel="distance from the root (µm)", yticks=[])
    axes.spines[["top", "right", "left"]].set_visible(False)
    figure.colorbar(root, label=label)
    return figure
