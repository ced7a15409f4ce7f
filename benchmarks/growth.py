"""How memory and time grow with a run's length, a model's text, a network's size and the number of builds."""

import functools
import gc
import tempfile
from pathlib import Path

from common import EXAMPLES, REPEATS, Measurement, best_of, ours, print_table, timed

import neurodsl as nd

CUBA = EXAMPLES / "cuba.nd"


def streamed_peak(seconds: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder) / "traced.nd"
        model.write_text(CUBA.read_text() + "record cells[:100].v\n")
        nd.load(model).build()
        return float(ours(model, f"{seconds} s", out=f"{folder}/result.nc")["bytes"]) / 1e6


def load(populations: int) -> Measurement:
    text = "".join(
        f"population p{k}[1]:\n    a = {k} mV\n    b = 2 * a\n    dv/dt = (b - v) / 5 ms\n" for k in range(populations)
    )
    return timed(nd.parse, text)


def build(neurons: int) -> Measurement:
    return timed(nd.load(CUBA).build, threads=1, params={"N": neurons})


def resident_after(builds: int) -> float:
    for seed in range(builds):
        nd.load(CUBA).build(seed=seed, params={"N": 500}).run("1 ms")
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6


if __name__ == "__main__":
    cases = {
        "Resident MB after 100 builds, and after 1000 more": [resident_after(100), resident_after(1000)],
        "Peak MB of a streamed run of 2 s and 20 s": [streamed_peak(2), streamed_peak(20)],
    }
    for name, measure, size, repeats in (
        ("Seconds to load 100 and 1000 populations", load, 100, 3),
        ("Seconds to build 20,000 and 200,000 neurons", build, 20000, REPEATS),
    ):
        best = best_of(repeats, {n: functools.partial(measure, n) for n in (size, 10 * size)})
        cases[name] = [m["seconds"] for m in best.values()]
    print_table(
        ["", "Small", "Ten times", "Ratio"],
        [[name, f"{small:.3g}", f"{large:.3g}", f"{large / small:.2f}×"] for name, (small, large) in cases.items()],
    )
