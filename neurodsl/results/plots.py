"""Figures of results."""

import base64
import enum
import html
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, FigureBase

from neurodsl.errors import SimulationError, with_hint
from neurodsl.results.figures import INK, DisplayedFigure, literal, new_figure
from neurodsl.results.recordings import Columns, Recordings, Spikes, Trace, ValuesAtEvents
from neurodsl.support.columns import html_table

_MOST_LINES = 12  # more columns than this are drawn as an image
_MOST_DOTS = 150_000
_MOST_PIXELS = 2000
_RATE_BINS = 400
_MOST_RASTERS = 3  # with panels of their own; more share one
_MOST_PANELS = 8  # in a column
_MOST_COLUMNS = 4
_MOST_NEURONS_IN_BAND = 40
_MOST_LINES_IN_BAND = 2
_LABEL_INCHES = 0.17
_SECOND_INK = "#b5542d"


class _Panel(enum.Enum):
    RASTER = enum.auto()
    RATE = enum.auto()
    TRACE = enum.auto()
    AT_EVENTS = enum.auto()
    RASTERS = enum.auto()
    RATES = enum.auto()
    TRACES = enum.auto()


class _Row(NamedTuple):
    kind: _Panel
    names: list[str]
    height: float


def _labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def as_html(result: Recordings) -> str:
    title = html.escape(repr(result).partition("\n")[0].strip("<>"))
    table = html_table(("Recording", "Holds"), [(name, repr(each).strip("<>")) for name, each in result.items()])
    table = f"<details><summary>{len(result)} recordings</summary>{table}</details>" if len(result) > 8 else table
    if not result:
        return f"<p><b>A {title}</b>, in which nothing was recorded</p>"
    picture = base64.b64encode(plot_result(result, list(result))._repr_png_()).decode()
    image = f'<img alt="The recordings" style="max-width: 100%" src="data:image/png;base64,{picture}">'
    return f"<p><b>A {title}</b></p>{table}{image}"


def _is_marked(name: str, result: Recordings, traces: list[str]) -> bool:
    """Whether these spikes are shown above a trace."""
    block, neurons = name.partition(".")[0], result[name].neurons
    is_traced = any(key.partition(".")[0] == block and result[key]._axes.indices == neurons for key in traces)
    return name == f"{block}.spikes" and len(neurons) <= _MOST_LINES and is_traced


def _rows(result: Recordings, names: list[str]) -> list[_Row]:
    """Many rasters share a panel, and so do many traces of one unit."""
    traces = [name for name in names if isinstance(result[name], Trace) and result[name]._axes.kind is not Columns.GRID]
    events = [name for name in names if isinstance(result[name], Spikes)]
    sampled = [name for name in events if isinstance(result[name], ValuesAtEvents)]
    rasters = [n for n in events if n not in sampled and (traces[_MOST_PANELS:] or not _is_marked(n, result, traces))]
    rows: list[_Row] = []
    if len(rasters) > _MOST_RASTERS:
        height = min(12, 2 + _LABEL_INCHES * len(rasters))
        rows += [_Row(_Panel.RASTERS, rasters, height), _Row(_Panel.RATES, rasters, 1)]
    for name in rasters if not rows else ():
        if (count := len(result[name].neurons)) > _MOST_LINES:
            rows += [_Row(_Panel.RASTER, [name], 3), _Row(_Panel.RATE, [name], 1)]
        else:
            rows.append(_Row(_Panel.RASTER, [name], 2 if result[name]._names and count > 6 else 1))
    rows += [_Row(_Panel.AT_EVENTS, [name], 2) for name in sampled]
    by_unit: dict[str, list[str]] = {}
    for name in traces:
        by_unit.setdefault(result[name].unit if len(traces) > _MOST_PANELS else name, []).append(name)
    for alike in by_unit.values():
        height = min(12, 1 + 1.5 * _LABEL_INCHES * len(alike))
        rows.append(_Row(_Panel.TRACES, alike, height) if alike[1:] else _Row(_Panel.TRACE, alike, 2))
    return rows


def plot_result(result: Recordings, names: list[str]) -> DisplayedFigure:
    rows, traces = _rows(result, names), {name: result[name] for name in names if isinstance(result[name], Trace)}
    fields = [name for name, trace in traces.items() if trace._axes.kind is Columns.GRID and len(trace.t)]
    if not rows and not fields:
        raise SimulationError(with_hint("nothing was recorded, so there is nothing to draw", "add a `record` line"))

    heights, field_rows = [row.height for row in rows], -(-len(fields) // _MOST_COLUMNS)
    figure = new_figure(9, min(1.4 + sum(heights) + 2.5 * field_rows, 26))
    figure.suptitle(result._provenance.name, parse_math=False)
    canvas: FigureBase = figure
    if fields:
        above: FigureBase = figure
        if rows:
            halves = figure.add_gridspec(2, 1, height_ratios=(2.5 * field_rows, 0.7 + sum(heights)))
            above, canvas = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        for place, name in enumerate(fields, 1):
            _field(above.add_subplot(field_rows, min(len(fields), _MOST_COLUMNS), place), name, traces[name])
    if not rows:
        return figure
    column = canvas.subplots(len(rows), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, row in zip(column, rows, strict=True):
        axes.spines[["top", "right"]].set_visible(False)
        _draw(axes, row, result)
    column[-1].set_xlabel(_labelled("t", result._provenance.time_unit))
    if result.stop > result.start:
        column[-1].set_xlim(result.start, result.stop)
    return figure


def _draw(axes: Axes, row: _Row, result: Recordings) -> None:
    name, all_of_them = row.names[0], {name: result[name] for name in row.names}
    match row.kind:
        case _Panel.RASTER:
            _raster(axes, name, result[name])
        case _Panel.RASTERS:
            _rasters(axes, all_of_them, row.height)
        case _Panel.RATE | _Panel.RATES:
            _rate(axes, list(all_of_them.values()), result)
        case _Panel.AT_EVENTS:
            _at_events(axes, name, result[name])
        case _Panel.TRACE:
            _trace(axes, name, result[name], result.get(f"{name.partition('.')[0]}.spikes"))
        case _Panel.TRACES:
            _traces(axes, all_of_them, row.height)


def _label_bands(axes: Axes, left: list[str], right: list[str], inches: float) -> None:
    """Band k lies from k to k + 1, and the first is on top."""
    stride = math.ceil(len(left) * _LABEL_INCHES / inches)
    middles = np.arange(0, len(left), stride) + 0.5
    axes.set_ylim(len(left), 0)
    axes.set_yticks(middles, left[::stride], fontsize="small")
    axes.tick_params(axis="y", length=0)
    for middle, text in zip(middles, right[::stride], strict=False):
        axes.text(1.01, middle, text, transform=axes.get_yaxis_transform(), va="center", fontsize="small")


def _rasters(axes: Axes, recordings: dict[str, Spikes], inches: float) -> None:
    """A band for each population, with a sample of its neurons, and its mean rate beside it."""
    rates = []
    for band, spikes in enumerate(recordings.values()):
        count, places = len(spikes.neurons), spikes._places()
        stride = max(1, len(spikes) * len(recordings) // _MOST_DOTS, count // _MOST_NEURONS_IN_BAND)
        shown, is_few = places % stride == 0, count <= _MOST_LINES
        size = 0.8 * 72 * inches / len(recordings) / max(count, 1) if is_few else 2.2
        heights = band + 0.95 - 0.9 * (places[shown] + 0.5) / max(count, 1)
        style = {"markersize": size, "markeredgewidth": 0.8 * is_few, "color": (INK, _SECOND_INK)[band % 2]}
        axes.plot(spikes.t[shown], heights, "|" if is_few else ".", rasterized=True, **style)  # type: ignore[arg-type]
        rates.append(f"{spikes.rates().mean() if count else 0:.3g}{' Hz' * bool(spikes._run[2])}")
    _label_bands(axes, [literal(name.removesuffix(".spikes")) for name in recordings], rates, inches)


def _traces(axes: Axes, traces: dict[str, Trace], inches: float) -> None:
    """A band for each, with its first few columns. All have one scale, which the label gives."""
    shown = {}
    for name, trace in ((name, trace) for name, trace in traces.items() if all(trace._source.shape)):
        first = (slice(None), slice(_MOST_LINES_IN_BAND), *[slice(1)] * bool(trace._axes.sites))
        shown[name] = np.ma.masked_invalid(np.asarray(trace._source[first]).reshape(len(trace.t), -1))
    known = [values for values in shown.values() if values.count()]
    low, high = min((x.min() for x in known), default=0), max((x.max() for x in known), default=1)
    for band, name in enumerate(traces):
        if name in shown:
            heights = band + 0.95 - 0.9 * (shown[name] - low) / (high - low or 1)
            axes.plot(traces[name].t, heights, linewidth=0.7, color=(INK, _SECOND_INK)[band % 2], rasterized=True)
    _label_bands(axes, list(map(literal, traces)), [], inches)
    axes.set_ylabel(f"each from {low:.3g} to {high:.3g} {next(iter(traces.values())).unit}".rstrip())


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
        color=INK,
        rasterized=True,
    )
    axes.set_ylabel(name.removesuffix(".spikes") + (f" (1 in {stride})" if stride > 1 else ""))
    if spikes.neurons:
        axes.set_ylim(min(spikes.neurons) - 0.5, max(spikes.neurons) + 0.5)
    axes.locator_params(axis="y", integer=True, min_n_ticks=1)
    _name_rows(axes, spikes.neurons, spikes.neurons, spikes._names)


def _name_rows(axes: Axes, heights: Sequence[int], neurons: Sequence[int], names: Sequence[str | int] | None) -> None:
    """As many as there is room for."""
    if not names or not neurons:
        return
    rows, shown = sorted(zip(heights, neurons, strict=True)), dict[int, str]()
    gap, last = (rows[-1][0] - rows[0][0] + 1) / _MOST_LINES, -math.inf
    for height, neuron in rows:
        if height - last >= gap:
            shown[height], last = literal(names[neuron]), height
    axes.set_yticks(list(shown), list(shown.values()), fontsize="x-small")


def _at_events(axes: Axes, name: str, taken: ValuesAtEvents) -> None:
    stride = 1 + len(taken) // _MOST_DOTS
    size = 4 if len(taken) < _MOST_PIXELS else 1.2
    axes.plot(taken.t[::stride], taken.values[::stride], ".", markersize=size, color=INK, rasterized=True)
    axes.set_ylabel(_labelled(name, taken.unit))


def _rate(axes: Axes, recordings: list[Spikes], result: Recordings) -> None:
    """The mean over all their neurons. A bin has whole steps, and a spike belongs to the step that it ends."""
    span, in_ms = result.stop - result.start, bool(result._provenance.time_unit)
    dt = result._provenance.dt if result._provenance.dt > 0 else span / _RATE_BINS or 1  # text may not say
    steps = max(1, round(span / dt))
    edges = result.start + dt * np.unique([*range(0, steps, -(-steps // _RATE_BINS)), steps])
    counts = sum(np.histogram(spikes.t - dt / 2, edges)[0] for spikes in recordings)
    neurons = max(1, sum(len(spikes.neurons) for spikes in recordings))
    axes.stairs(counts / np.diff(edges) / neurons * (1000 if in_ms else 1), edges, fill=True, color=INK)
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
        name = literal(names[index] if names else index) + ("" if site is None else f" at {site}")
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
