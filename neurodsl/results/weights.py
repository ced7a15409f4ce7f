"""The figure of a projection's weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axis import Axis
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from neurodsl.results.figures import INK, literal, new_figure

_MOST_CELLS = 200  # along a side; beyond that, a cell is the mean over several neurons
_MOST_NAMES = 30
_BINS = 60


class End(NamedTuple):
    population: str
    size: int
    neurons: np.ndarray  # of each synapse
    names: Sequence[str | int] | None


def _edges(end: End) -> np.ndarray:
    """Around the neurons that have synapses."""
    first, last = (end.neurons.min(), end.neurons.max()) if len(end.neurons) else (0, end.size - 1)
    width = -(-(last + 1 - first) // _MOST_CELLS)
    return np.arange(first, last + width + 1, width) - 0.5


def _label(axis: Axis, role: str, end: End, edges: np.ndarray) -> None:
    width = round(edges[1] - edges[0])
    axis.set_label_text(f"{role} in {end.population}" + f", in groups of {width}" * (width > 1))
    axis.set_major_locator(MaxNLocator(integer=True, nbins="auto", min_n_ticks=1))
    if end.names and len(edges) <= _MOST_NAMES + 1:
        neurons = np.rint(edges[:-1] + 0.5).astype(int)
        labels = [literal(end.names[neuron]) for neuron in neurons]
        axis.set_ticks(neurons, labels, fontsize="x-small", rotation=90 * (role == "target"))


def plot_weights(sources: End, targets: End, values: np.ndarray, label: str) -> Figure:
    """The matrix has a row for each source, and is blank where there is no synapse. Beside it is the distribution."""
    figure, edges, is_finite = new_figure(9, 4.5), [_edges(sources), _edges(targets)], np.isfinite(values)
    matrix, spread = figure.subplots(1, 2, width_ratios=(2, 1))
    values, places = values[is_finite], (sources.neurons[is_finite], targets.neurons[is_finite])
    counts, sums = (np.histogram2d(*places, edges, weights=weights)[0] for weights in (None, values))
    means = np.ma.masked_array(sums / np.maximum(counts, 1), counts == 0)
    has_both_signs = values.min(initial=0) < 0 < values.max(initial=0)
    image = matrix.imshow(
        means,
        extent=(edges[1][0], edges[1][-1], edges[0][-1], edges[0][0]),
        aspect="auto",
        interpolation="nearest",
        cmap="coolwarm" if has_both_signs else "viridis",
        norm=CenteredNorm() if has_both_signs else None,
    )
    _label(matrix.yaxis, "source", sources, edges[0])
    _label(matrix.xaxis, "target", targets, edges[1])
    figure.colorbar(image, label=f"mean {label}" if counts.max() > 1 else label, pad=0.02)
    is_one_value = not len(values) or np.isclose(values.min(), values.max(), rtol=1e-9, atol=0)
    centre = values[0] if len(values) else 0
    span = (centre - (abs(centre) or 1) / 2, centre + (abs(centre) or 1) / 2) if is_one_value else None
    spread.stairs(*np.histogram(values, _BINS, span), fill=True, color=INK)
    spread.set(xlabel=label, ylabel="synapses")
    spread.locator_params(axis="x", nbins=3)
    spread.locator_params(axis="y", integer=True)
    spread.spines[["top", "right"]].set_visible(False)
    return figure
