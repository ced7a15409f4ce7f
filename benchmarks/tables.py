"""The time and memory to build a network from a table of edges, beside pandas and a build from arrays."""

import argparse
import functools
import importlib
import json
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import best_of, print_table, report_of

import neurodsl as nd

NEURONS = 100_000
FIRST_ID = 720_575_940_600_000_000
MODEL = """
population cells[{size}]:
    dv/dt = (2 - v) / 10 ms
    threshold: v > 1
    reset: v = 0
projection links from cells to cells:
    connect: edges({file})
    w = 0 per synapse
    on pre: post.v += w
"""
# Each file, with what it holds and how pandas writes and reads it.
FILES = {
    "edges.csv": ("CSV", {}),
    "semicolons.csv": ("CSV with decimal commas", {"sep": ";", "decimal": ","}),
    "edges.csv.gz": ("Gzipped CSV", {}),
    "ids.csv": ("CSV with 64-bit ids", {}),
}


def write_files(folder: Path, edges: int) -> None:
    import pandas as pd

    random = np.random.default_rng(1)
    frame = pd.DataFrame({end: random.integers(0, NEURONS, edges) for end in ("pre", "post")})
    frame["w"] = random.random(edges).round(6)
    np.savez(folder / "edges.npz", **frame)
    pd.DataFrame({"id": FIRST_ID + np.arange(NEURONS)}).to_csv(folder / "neurons.csv", index=False)
    for name, (_, options) in FILES.items():
        offset = FIRST_ID * (name == "ids.csv")
        packing = {"method": "gzip", "compresslevel": 1} if name.endswith(".gz") else None
        shifted = frame.assign(pre=frame["pre"] + offset, post=frame["post"] + offset)
        shifted.to_csv(folder / name, index=False, compression=packing, **options)


def measure(way: str, path: Path) -> None:
    """In a process of its own, for its peak of memory."""
    size = f'names("{path.with_name("neurons.csv")}")' if path.name == "ids.csv" else NEURONS
    if way == "pandas":
        import pandas as pd

        action = functools.partial(pd.read_csv, path, **FILES[path.name][1])
    elif way == "arrays":
        model = nd.parse(MODEL.format(size=size, file=""))
        action = functools.partial(model.build, threads=1, edges={"links": dict(np.load(path))})
    else:
        importlib.import_module("pyarrow.csv")  # as pandas is, before the clock starts
        action = functools.partial(nd.parse(MODEL.format(size=size, file=f'"{path}"')).build, threads=1)
    started = time.perf_counter()
    made = action()
    seconds, peak = time.perf_counter() - started, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    total = float(made["w" if way == "pandas" else "links.w"].sum())
    print(json.dumps({"seconds": seconds, "bytes": peak, "total": total}))


def main(repeats: int, edges: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        report_of(sys.executable, __file__, "--write", folder, "--edges", edges)  # a child inherits its parent's peak
        cases = [("arrays", "edges.npz"), *((way, file) for file in FILES for way in ("pandas", "file"))]
        run = functools.partial(report_of, sys.executable, __file__, "--measure")
        best = best_of(repeats, {(way, file): functools.partial(run, way, folder / file) for way, file in cases})
    build = best["arrays", "edges.npz"]
    if not np.allclose([measured["total"] for measured in best.values()], build["total"], rtol=1e-12):
        sys.exit("The weights differ.")
    rows: list[list[object]] = []
    for file, (kind, _) in FILES.items():
        ours, peer = best["file", file], best["pandas", file]["seconds"]
        times = [f"{seconds:.1f} s" for seconds in (ours["seconds"], peer, build["seconds"])]
        rows.append(
            [kind, *times, f"{ours['seconds'] / (peer + build['seconds']):.2f}", f"{ours['bytes'] / 1e9:.2f} GB"]
        )
    print_table(
        [f"{edges:,} edges", "Read and built", "pandas reads", "Built from arrays", "With their sum as 1", "Memory"],
        rows,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--edges", type=int, default=10**7)
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.write:
        write_files(options.write, options.edges)
        print("{}")
    elif options.measure:
        measure(options.measure[0], Path(options.measure[1]))
    else:
        main(options.repeats, options.edges)
