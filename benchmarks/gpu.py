"""The networks on the target cuda beside the CPU's threads. It needs a GPU."""

import argparse
import functools
import sys

from common import CORES, best_of, print_table
from networks import NETWORKS, run_ours

from neurodsl.toolchain import cuda

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(NETWORKS), help=f"of {', '.join(NETWORKS)}")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if not cuda.gpus():
        sys.exit("nvidia-smi lists no GPU, so there is nothing to time.")
    rows: list[list[object]] = []
    for name in options.names:
        run = functools.partial(run_ours, name)
        on_gpu, on_cpu = best_of(
            options.repeats, {t: functools.partial(run, target=t) for t in ("cuda", "openmp")}
        ).values()
        times = [f"{m['seconds']:.2f} s" for m in (on_gpu, on_cpu)]
        rates = ", ".join(f"{m['rates']['cells']:.1f}" for m in (on_gpu, on_cpu))
        rows.append([name, *times, f"{on_cpu['seconds'] / on_gpu['seconds']:.2f}×", rates])
    print_table(["Network", cuda.gpus()[0].name, f"Up to {CORES} threads", "The GPU's gain", "Rates, Hz"], rows)
