"""Runs a model once and prints its figures as JSON: `one_run.py FILE DURATION BUILD_OPTIONS`.

Two more options are its own: "warm_up", a time to run first, and "out", a file to stream to.
"""

import json
import re
import sys
import time
from pathlib import Path

import neurodsl as nd


def peak_bytes() -> int:
    """getrusage would count what the parent process held when it started this one."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


if __name__ == "__main__":
    options = json.loads(sys.argv[3])
    warm_up, out = options.pop("warm_up", 0), options.pop("out", None)
    started = time.perf_counter()
    sim = nd.load(sys.argv[1]).build(**options)
    build_seconds = time.perf_counter() - started
    sim.run(warm_up)
    events_before = sum(share.events for share in sim._core.shares())
    result = sim.run(sys.argv[2], out=out)
    span, shares = (result.stop - result.start) / 1000, sim._core.shares()
    spikes = {name: found for name, found in result.items() if isinstance(found, nd.Spikes)}
    traces = [] if spikes or out else [found for found in result.values() if isinstance(found, nd.Trace)]
    figures = {
        "seconds": result.elapsed,
        "build_seconds": build_seconds,
        "rates": {
            name.removesuffix(".spikes"): len(found) / len(found.neurons) / span for name, found in spikes.items()
        },
        "level": next((float((x.values**2).mean() ** 0.5) for x in traces), 0),
        "bytes": peak_bytes(),
        "synapse_bytes": [share.synapse_bytes for share in shares],
        "events": sum(share.events for share in shares) - events_before,
    }
    if sim._ranks.rank == 0:
        print(json.dumps(figures))
