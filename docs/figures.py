"""Draws the manual's figures, apart from those of the course and the gallery, which have scripts of their own."""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import neurodsl as nd
from neurodsl.results.figures import new_figure, save_figure

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parent / "examples"


def follow(page: str) -> list[str]:
    """Runs a page's listings in the working folder. Returns the output of each one that printed something.

    A model whose first line is a comment with a file's name is saved under that name.
    """
    printed, names = [], {}
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (HERE / page).read_text(encoding="utf-8")):
        output = io.StringIO()
        if language == "nd" and (name := re.match(r"# (\w+\.nd)\n", code)):
            Path(name[1]).write_text(code, encoding="utf-8")
        elif language == "sh":
            done = subprocess.run(["sh", "-ec", code], env=environment, capture_output=True, text=True, check=True)
            output.write(done.stderr + done.stdout)
        elif language == "python":
            with contextlib.redirect_stdout(output):
                exec(code, names)
        if output.getvalue():
            printed.append(output.getvalue())
    return printed


def tutorial() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow("tutorial.md")
        for picture in Path().glob("*.png"):
            shutil.copy(picture, HERE / "tutorial")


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
    tutorial()
