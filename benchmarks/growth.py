"""How memory and time grow with a run's length, a model's text, a network's size and the number of builds."""

import gc
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from common import EXAMPLES, ours, print_table

import neurodsl as nd

CUBA = EXAMPLES / "cuba.nd"


def seconds_of(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def streamed_peak(seconds: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder) / "traced.nd"
        model.write_text(CUBA.read_text() + "record cells[:100].v\n")
        nd.load(model).build()
        return float(ours(model, f"{seconds} s", out=f"{folder}/result.nc")["bytes"]) / 1e6


def load_seconds(populations: int) -> float:
    text = "".join(
        f"population p{k}[1]:\n    a = {k} mV\n    b = 2 * a\n    dv/dt = (b - v) / 5 ms\n" for k in range(populations)
    )
    return seconds_of(lambda: nd.parse(text))


def build_seconds(neurons: int) -> float:
    model = nd.load(CUBA)
    return seconds_of(lambda: model.build(threads=1, params={"N": neurons}))


def resident_after(builds: int) -> float:
    for seed in range(builds):
        nd.load(CUBA).build(seed=seed, params={"N": 500}).run("1 ms")
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6


if __name__ == "__main__":
    # What is measured, the small size, and how often the two sizes take turns.
    cases: dict[str, tuple[Callable[[int], float], int, int]] = {
        "Resident MB after 100 builds, and after 1000 more": (resident_after, 100, 1),
        "Peak MB of a streamed run of 2 s and 20 s": (streamed_peak, 2, 1),
        "Seconds to load 100 and 1000 populations": (load_seconds, 100, 3),
        "Seconds to build 20,000 and 200,000 neurons": (build_seconds, 20000, 7),
    }
    rows: list[list[object]] = []
    for name, (measure, size, turns) in cases.items():
        small, large = map(min, zip(*[(measure(size), measure(10 * size)) for _ in range(turns)], strict=True))
        rows.append([name, f"{small:.3g}", f"{large:.3g}", f"{large / small:.2f}×"])
    print_table(["", "Small", "Ten times", "Ratio"], rows)
