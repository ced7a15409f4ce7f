"""Draws the manual's figures."""

from pathlib import Path

import numpy as np

import neurodsl as nd
from neurodsl.results.figures import new_figure, save_figure

HERE = Path(__file__).parent
EXAMPLES = HERE.parent / "examples"


def granular_layer() -> None:
    figure, model = new_figure(9, 4.5), nd.load(EXAMPLES / "granular_layer.nd")
    conditions = {"3 mM Mg²⁺, 10 pA": {}, "0.05 mM Mg²⁺, 16 pA": {"Mg": 0.05, "current": 16}}
    for axes, (title, params) in zip(figure.subplots(2, sharex=True), conditions.items(), strict=True):
        spikes = model.build(params=params).run()["granule.spikes"]
        t, i = spikes.t[spikes.i < 1000], spikes.i[spikes.i < 1000]
        counts = np.histogram(t, np.arange(400, 1001, 5))[0]
        axes.plot(t, i, ".", markersize=1.5, color="#1f3b57")
        axes.set(
            title=f"{title}: Fano factor {counts.var() / counts.mean():.0f}", ylabel="granule cell", xlim=(400, 1000)
        )
    axes.set_xlabel("t (ms)")
    save_figure(figure, HERE / "granular_layer.png")


if __name__ == "__main__":
    raster = nd.run(EXAMPLES / "cuba.nd", "1 s").plot()
    raster.set_size_inches(8, 3.2)
    save_figure(raster, HERE / "cuba.png")
    granular_layer()
