"""Draws a study of convergence."""

import itertools

import numpy as np
from matplotlib.figure import Figure

from neurodsl.results.figures import new_figure
from neurodsl.teaching.convergence import Study

_SHOWN_ERRORS = (1e-16, 1e2)
_MARKERS = "os^Dv<>x"


def plot_study(study: Study) -> Figure:
    figure = new_figure(9, 3.9)
    by_step, by_cost = figure.subplots(1, 2, sharey=True)
    for m, marker in zip(study.measurements, itertools.cycle(_MARKERS)):
        errors = np.where(np.array(m.errors) < _SHOWN_ERRORS[1], np.maximum(m.errors, _SHOWN_ERRORS[0]), np.nan)
        label = m.method if m.order is None else f"{m.method}, order {m.order:.1f}"
        (line,) = by_step.loglog(m.steps, errors, marker=marker, fillstyle="none", label=label)
        by_cost.loglog(m.operations, errors, marker=marker, fillstyle="none", color=line.get_color())
        if m.unstable_from:
            by_step.axvline(m.unstable_from, color=line.get_color(), linestyle=":")
    step = f"step ({study.unit})".removesuffix(" ()")
    by_step.set(xlabel=f"{step}; dotted: unstable from here", ylabel="error, as a share of the range")
    by_cost.set(xlabel="operations for one neuron")
    figure.legend(loc="outside right center", frameon=False)
    figure.suptitle(study.name)
    return figure
