"""Sets the harness up, and reads its counts. `python tests/harness/counting.py` prints those of docs/gpu.md."""

import ctypes
import os
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import neurodsl as nd

HERE = Path(__file__).parent
COUNTED = ("launches", "blocks", "accesses", "most_of_a_block", "most_of_a_thread")


class _Count(ctypes.Structure):
    _fields_ = [("kernel", ctypes.c_void_p), *((name, ctypes.c_long) for name in COUNTED)]


def environment(folder):
    """What makes the target cuda use the harness."""
    compiled = Path(folder) / "harness.o"
    subprocess.run(["g++", "-O2", "-fPIC", "-Wall", "-Werror", "-c", HERE / "harness.cpp", "-o", compiled], check=True)
    return {"NVCC": str(HERE / "nvcc"), "HARNESS_OBJECT": str(compiled)}


def library_of(model):
    ((library, _),) = model._driver._libraries.values()
    return ctypes.CDLL(library)


def counter(model, name):
    return ctypes.c_long.in_dll(library_of(model), f"harness_{name}").value


def counted_run(model, sim, duration):
    """The run's result, and the counts of each kernel in the order of their first launches."""
    counts = (_Count * 256).in_dll(library_of(model), "harness_counts")
    for count in counts:
        count.__init__(count.kernel, *[0] * len(COUNTED))
    result = sim.run(duration)
    return result, [SimpleNamespace(**{n: getattr(count, n) for n in COUNTED}) for count in counts if count.kernel]


def arrivals(model, sim, result):
    """How many events have reached a synapse in a first run, from its spikes and the synapses' delays."""
    total, dt = 0, sim["dt"]
    for projection in model._driver.checked.projections:
        spikes, sources = result[f"{projection.pre.name}.spikes"], np.asarray(sim[f"{projection.name}.pre"])
        delays = np.asarray(sim[f"{projection.name}.delay"])
        rows = np.searchsorted(sources, [spikes.i, spikes.i + 1]).T
        total += sum(
            np.sum(delays[first:end] < sim.t - t + dt / 2) for t, (first, end) in zip(spikes.t, rows, strict=True)
        )
    return int(total)


def microcircuit(duration):
    """At a tenth of its size: the stages' counts, and the events."""
    model = nd.load(HERE.parents[1] / "examples" / "microcircuit.nd")
    sim = model.build("cuda", params={"scale": 0.1})
    result, counts = counted_run(model, sim, duration)
    return counts[:3], arrivals(model, sim, result)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        os.environ.update(environment(temporary))
        stages, events = microcircuit("100 ms")
    steps = stages[0].launches
    print(f"{events / steps:.0f} events a step")
    for name, stage in zip(("neurons", "synapses", "mailboxes"), stages, strict=True):
        print(
            f"{name}: {stage.blocks / steps:.0f} thread blocks, {stage.accesses / steps:.0f} accesses a step, "
            f"{stage.accesses / events:.1f} an event, at most {stage.most_of_a_thread} in a thread"
        )
