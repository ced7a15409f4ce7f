"""Optical flow on 100,000 cells by 400 steps beside a direct sum in C and SciPy, and a million cells streamed."""

import argparse
import functools
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np
from common import CORES, EXAMPLES, HERE, PEERS, Measurement, best_of, ours, output_of, print_table, report_of
from scipy import ndimage, signal, special

MODEL = EXAMPLES / "optical_flow.nd"
CELLS, STEPS = 100000, 400


def in_scipy(method: str) -> Measurement:
    """The stimulus is made before the clock starts, although our time includes ours."""
    lag, offset = np.arange(20.0), np.arange(-12.0, 13)
    blur = lag**7 * np.exp(-lag) / special.gamma(8)
    change = lag**6 * (7 - lag) * np.exp(-lag) / special.gamma(8)
    slope = -offset * np.exp(-(offset**2) / 32) / (64 * np.sqrt(2 * np.pi))
    frames = np.sin(2 * np.pi * 0.016 * (np.arange(CELLS) - np.arange(STEPS)[:, None]))
    started = time.perf_counter()
    if method == "ndimage":
        blurred, in_time = (ndimage.convolve1d(frames, k, axis=0, mode="constant", origin=-10) for k in (blur, change))
        in_space = ndimage.convolve1d(blurred, slope, axis=1, mode="constant")
    else:
        in_space = signal.oaconvolve(frames, np.outer(blur, slope))[:STEPS, 12:-12]
        in_time = signal.oaconvolve(frames, change[:, None], axes=0)[:STEPS]
    peak = (-in_space * in_time / (in_space**2 + 0.03**2))[19:, 12:-12].max()
    assert abs(peak - 0.9792) < 0.001
    return {"seconds": time.perf_counter() - started}


def speed(repeats: int, folder: Path) -> None:
    PEERS.mkdir(exist_ok=True)
    output_of(
        "cc", "-O3", "-march=native", "-fopenmp", HERE / "peers" / "direct_sum.c", "-o", PEERS / "direct_sum", "-lm"
    )
    shared = folder / "shared.nd"
    shared.write_text(MODEL.read_text().replace("4 + spread * uniform(-1, 1) per neuron", "4"))
    each = functools.partial(ours, MODEL, str(STEPS), params={"N": CELLS, "spread": 1})
    contenders = {
        f"A σ for each cell, {CORES} threads": functools.partial(each, threads=CORES),
        f"The direct sum in C, {CORES} threads": functools.partial(report_of, PEERS / "direct_sum", CELLS, STEPS),
        "A σ for each cell, 1 rank": functools.partial(each, ranks=1, threads=1),
        "A σ for each cell, 2 ranks": functools.partial(each, ranks=2, threads=1),
        "One kernel, 1 thread": functools.partial(ours, shared, str(STEPS), params={"N": CELLS}, threads=1),
        "SciPy's ndimage.convolve1d": functools.partial(in_scipy, "ndimage"),
        "SciPy's oaconvolve": functools.partial(in_scipy, "oaconvolve"),
    }
    print_table(
        ["Program", "Time"], [[name, f"{m['seconds']:.2f} s"] for name, m in best_of(repeats, contenders).items()]
    )


def streaming(folder: Path, cells: int = 10**6) -> None:
    with netCDF4.Dataset(folder / "stimulus.nc", "w") as file:
        file.createDimension("t", STEPS)
        file.createDimension("x", cells)
        stimulus = file.createVariable("I", "f4", ("t", "x"), fill_value=False)
        wave = np.sin(2 * np.pi * 0.016 * np.arange(-STEPS, cells)).astype(np.float32)
        for step in range(STEPS):
            stimulus[step] = wave[STEPS - step :][:cells]
    model = folder / "streamed.nd"
    model.write_text(MODEL.read_text().replace("I = pattern if", 'I = input("stimulus.nc", "I")  #'))
    runs = {
        steps: ours(model, str(steps), params={"N": cells, "spread": 1}, out=str(folder / "flow.nc"))
        for steps in (40, STEPS)
    }
    rows: list[list[object]] = [
        [steps, f"{m['seconds']:.1f} s", f"{m['bytes'] / 1e9:.2f} GB"] for steps, m in runs.items()
    ]
    print_table([f"Steps of {cells:,} cells, netCDF to netCDF", "Time", "Peak memory"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["streaming", "speed"], help="streaming, speed or both")
    parser.add_argument("--repeats", type=int, default=2)
    with tempfile.TemporaryDirectory() as scratch:
        options = parser.parse_args()
        if "streaming" in options.parts:
            streaming(Path(scratch))
        if "speed" in options.parts:
            speed(options.repeats, Path(scratch))
