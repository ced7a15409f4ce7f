"""Strong scaling over MPI ranks with a fit of Amdahl's law, the balance of work, and predictions for clusters."""

import argparse
import functools
import json
import sys
import time
from pathlib import Path

import numpy as np
from common import CORES, EXAMPLES, HERE, REPEATS, best_of, ours, print_table, report_of
from microcircuit import MODEL, RATES
from one_run import peak_bytes

import neurodsl as nd
from neurodsl.ir.options import Precision, Target
from neurodsl.results.figures import new_figure, save_figure
from neurodsl.simulation.building import BuildOptions, prepare_core
from neurodsl.toolchain.targets import find_toolchain

NETWORKS = {"cuba100k": ("cuba", {"N": 100000}), "brunel": ("brunel", {})}


PARTS = ["scaling", "balance", "predict", "large"]


def strong_scaling(most: int, repeats: int, picture: Path) -> None:
    counts = np.array(sorted({most, *(2**k for k in range(most.bit_length()))}))
    figure = new_figure(6, 4)
    axes, rows = figure.subplots(), []
    for name, (example, params) in NETWORKS.items():
        run = functools.partial(ours, EXAMPLES / f"{example}.nd", "1 s", threads=1, params=params)
        best = best_of(repeats, {int(ranks): functools.partial(run, ranks=int(ranks)) for ranks in counts})
        relative = np.array([m["seconds"] / best[1]["seconds"] for m in best.values()])
        # Amdahl: T(n)/T(1) = 1/n + s (1 - 1/n), which is linear in the serial share s.
        serial = np.linalg.lstsq((1 - 1 / counts)[:, None], relative - 1 / counts, rcond=None)[0][0]
        smooth = np.linspace(1, most)
        (line,) = axes.plot(smooth, 1 / (serial + (1 - serial) / smooth), label=f"{name}: serial share {serial:.1%}")
        axes.plot(counts, 1 / relative, "o", color=line.get_color())
        for (ranks, m), share in zip(best.items(), relative, strict=True):
            memory = max(m["synapse_bytes"]) / best[1]["synapse_bytes"][0]
            rows.append([name, ranks, f"{m['seconds']:.2f} s", f"{1 / share:.2f}×", f"{memory:.0%}"])
    axes.plot([1, most], [1, most], ":", color="grey", label="ideal")
    axes.set(xlabel="ranks", ylabel="speed-up", xticks=counts, title="Strong scaling, with Amdahl's law fitted")
    axes.legend()
    save_figure(figure, picture)
    print_table(["Network", "Ranks", "Time", "Speed-up", "Synapse memory of the largest rank"], rows)


def balance(workers: int = 4) -> None:
    """One thread serves all workers in turn, so their times do not depend on how many cores there are."""
    sim = nd.load(EXAMPLES / "power_law.nd").build(threads=workers)
    sim._core.lib.nd_avoid_threads(sim._core.sim)
    sim._core.lib.nd_time_phases(sim._core.sim, True)
    sim.run("3 s")
    shares = sim._core.shares()
    seconds = np.array([share.update_seconds + share.delivery_seconds for share in shares])
    sizes = np.array([[share.neurons, share.synapses] for share in shares])
    estimated = np.array([share.cost for share in shares])
    equal = np.array([[len(part), part.sum()] for part in np.array_split(sim["K"], workers)])
    costs = np.linalg.lstsq(sizes, estimated, rcond=None)[0]
    splits = {
        "By cost: estimated work": estimated,
        "By cost: measured time": seconds,
        "Equal counts: estimated work": equal @ costs,
    }
    rows: list[list[object]] = [
        [name, *(f"{part / work.sum():.1%}" for part in work), f"{work.max() / work.mean() - 1:+.1%}"]
        for name, work in splits.items()
    ]
    print_table(["Split", *(f"Worker {k}" for k in range(workers)), "Busiest against the mean"], rows)


def predict() -> None:
    """Builds one rank of many, which takes the memory and time that it would take on a cluster."""
    compiled, rows = nd.load(MODEL)._driver.compile(find_toolchain(Target.C), Precision.DOUBLE, {}, {}), []
    for ranks in (64, 1024):
        core = prepare_core(compiled, BuildOptions(threads=1))
        core.lib.nd_pretend(core.sim, ranks // 2, ranks)
        started = time.perf_counter()
        core.build(1)
        seconds, share, window = time.perf_counter() - started, core.shares()[ranks // 2], core.lib.nd_window(core.sim)
        spikes = sum(core.block_size(name) * rate for name, rate in RATES.items()) * core.time_of(window) / 1000
        words = max(64, 2 + window * len(RATES) + spikes / ranks)  # as exchange.c packs them
        rows.append(
            [
                ranks,
                f"{share.synapses:,}",
                f"{share.synapse_bytes / 1e6:.0f} MB",
                f"{seconds:.2f} s",
                f"{4 * words * ranks / 1e3:.0f} kB every {window} steps",
            ]
        )
    print_table(
        ["Ranks (predicted)", "Synapses of a rank", "Their memory", "Build time", "Received by each rank"], rows
    )


def one_rank_of_1000(neurons: float) -> None:
    """Runs in a process of its own, whose peak memory before the build is taken off."""
    model = nd.load(HERE / "models" / "large.nd")
    core = prepare_core(
        model._driver.compile(find_toolchain(Target.C), Precision.DOUBLE, {"N": neurons}, {}), BuildOptions(threads=1)
    )
    core.lib.nd_pretend(core.sim, 500, 1000)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the compiler's peak
    before, started = peak_bytes(), time.perf_counter()
    core.build(1)
    figures = {"seconds": time.perf_counter() - started, "bytes": peak_bytes() - before}
    print(json.dumps(figures | {"synapses": core.shares()[500].synapses}))


def large() -> None:
    reports = {neurons: report_of(sys.executable, __file__, "--one-rank", neurons) for neurons in (10**7, 10**8)}
    rows: list[list[object]] = [
        [f"{neurons:,}", f"{m['synapses']:,}", f"{m['bytes'] / 1e6:.0f} MB", f"{m['seconds']:.1f} s"]
        for neurons, m in reports.items()
    ]
    print_table(["Neurons on 1000 ranks", "Synapses of a rank", "Its peak memory", "Build time"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=", ".join(PARTS))
    parser.add_argument("--one-rank", type=float, help=argparse.SUPPRESS)
    parser.add_argument("--ranks", type=int, default=max(2, CORES), help="the most ranks to try")
    parser.add_argument("--repeats", type=int, default=REPEATS)
    parser.add_argument("--plot", type=Path, default=HERE.parent / "build" / "scaling.png")
    arguments = parser.parse_args()
    if arguments.one_rank:
        one_rank_of_1000(arguments.one_rank)
        sys.exit()
    if "scaling" in arguments.parts:
        strong_scaling(arguments.ranks, arguments.repeats, arguments.plot)
    if "balance" in arguments.parts:
        balance()
    if "predict" in arguments.parts:
        predict()
    if "large" in arguments.parts:
        large()
