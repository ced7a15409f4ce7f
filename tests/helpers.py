"""Helpers that several test files share."""

import hashlib
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import neurodsl as nd
from neurodsl.ir.manifest import Flag

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
DATA = Path(__file__).parent / "data"
EVERYTHING = DATA / "everything.nd"
CONSTRUCTS = DATA / "constructs.nd"
NEURODSL = [sys.executable, "-m", "neurodsl"]


def example(name):
    return nd.load(EXAMPLES / f"{name}.nd")


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def build(text, **options):
    return nd.parse(text).build(**options)


def rate(result, name="cells.spikes", after=0):
    spikes = result[name]
    return (spikes.t > after).sum() / len(spikes.neurons) / (result.stop - max(after, result.start)) * 1000


def circuit(parents, half_resistances):
    """The matrix that gives a tree's axial currents from its voltages. Each joint is a node, which is eliminated."""
    n = len(parents)
    nodes = np.eye(2 * n)
    wires = [(k, n + k) for k in range(n)] + [(k, n + parent) for k, parent in enumerate(parents) if parent >= 0]
    full = -sum(np.outer(nodes[a] - nodes[b], nodes[a] - nodes[b]) / half_resistances[a] for a, b in wires)
    return full[:n, :n] - full[:n, n:] @ np.linalg.solve(full[n:, n:], full[n:, :n])


def command(*words, env=None, **options):
    words = [str(word) for word in words]
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | (env or {}), timeout=300, **options)
    done.output = done.stdout + done.stderr
    return done


def neurodsl(*words, **options):
    done = command(*NEURODSL, *words, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def recordings(*results):
    """The arrays of one run, or of several joined."""
    joined = {}
    for name, first in results[0].items():
        for column in (column for column in ("t", "i", "values") if hasattr(first, column)):
            joined[name, column] = np.concatenate([getattr(result[name], column) for result in results])
    return joined


def state(sim):
    """Every value of every neuron and synapse."""
    entries = [entry for entry in sim._manifest.variables if entry.block and Flag.INTERNAL not in entry.flags]
    return {(entry.path, "now"): np.asarray(sim[entry.path]) for entry in entries}


def digests(arrays):
    return {" ".join(key): hashlib.sha256(array.tobytes()).hexdigest()[:12] for key, array in arrays.items()}


def outcome(sim, *durations):
    """Digests of all that the runs record and leave behind, to compare bit for bit."""
    return digests(recordings(*(sim.run(duration) for duration in durations)) | state(sim))


def write_every_feature(folder):
    """One model with point neurons, compartments, stiff equations, convolutions and inputs."""
    (folder / "stim.csv").write_text("I\n" + "".join(f"{k % 7}\n" for k in range(300)))
    text = EVERYTHING.read_text().replace("jitter + 20", "jitter + stim + 20") + 'stim = input("stim.csv", unit = pA)\n'
    cells, fields, stiff = ((DATA / f"{n}.nd").read_text().split("\n\n", 1)[1] for n in ("cells", "fields", "stiff"))
    text += stiff
    text += cells.replace("cells[N]", "cells[37]").replace("cells", "trees").replace("gap", "coupling")
    text += fields.replace("/ 5\n", "/ 5 ms\n").replace("y + t", "y + t/ms")
    (folder / "all.nd").write_text(text.replace("    x = uniform()", '    own = input("stim.csv")\n    x = uniform()'))
    return folder / "all.nd"


def folder_contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def run_and_listen(sim, duration, **options):
    """The result, and the text of each warning."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", nd.ModelWarning)
        result = sim.run(duration, **options)
    return result, [str(warning.message) for warning in heard]
