"""The layer 5 pyramidal cell of Hay et al. (2011) from its NeuroML files, beside jNeuroML's export to NEURON.

The export needs Java.
"""

import argparse
import functools
import importlib.resources
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import HERE, PEERS, best_of, ours, output_of, peer_python, print_table, report_of, require_agreement, timed

import neurodsl as nd

LEMS = HERE.parents[1] / "shared" / "neuroml" / "hay_l5pc" / "LEMS_TestL5PC.xml"
SOMA = "CellGroup_1/0/L5PC/0/v"


def exported(python: Path) -> Path:
    folder = PEERS / "hay_l5pc"
    if not any(folder.glob("*/special")):
        shutil.copytree(LEMS.parent, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
        (jar,) = Path(str(importlib.resources.files("pyneuroml"))).glob("lib/jNeuroML*.jar")
        output_of("java", "-jar", jar, LEMS.name, "-neuron", "-nogui", cwd=folder)
        output_of(python.with_name("nrnivmodl"), cwd=folder)
    return folder / f"{LEMS.stem}_nrn.py"


def first_step() -> float:
    """With an empty cache, so the runtime compiles too."""
    with tempfile.TemporaryDirectory() as cache:
        command = (sys.executable, "-m", "neurodsl", "run", LEMS, "--duration", "0.01ms", "--threads", 1)
        return float(timed(output_of, *command, env={"NEURODSL_CACHE": cache})["seconds"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    if not (LEMS.exists() and shutil.which("java")):
        print(f"Skipping the NeuroML cell, which needs Java and {LEMS}.")
        sys.exit()
    python = peer_python("neuron")
    peer = functools.partial(report_of, python, HERE / "peers" / "neuroml_export.py", exported(python))
    best = best_of(repeats, {"ours": functools.partial(ours, LEMS, "3000 ms", threads=1), "NEURON": peer})
    v = nd.run(LEMS)[SOMA].values.ravel()
    spikes = [np.count_nonzero((v[:-1] < 0) & (v[1:] >= 0)), best["NEURON"]["spikes"]]
    own, other = best["ours"]["seconds"], best["NEURON"]["seconds"]
    start = min(first_step() for _ in range(repeats))
    row: list[object] = [f"{start:.1f} s", f"{own:.1f} s", f"{other / own:.1f}×", ", ".join(map(str, spikes))]
    print_table(["From the file to the first step", "3 s of the model", "NEURON", "Spikes"], [row])
    require_agreement({"the NeuroML cell": spikes}, 0)
