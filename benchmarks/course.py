"""The strong scaling of the course's network: its plain listings beside the fast code, on threads and on ranks."""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from common import CORES, EXAMPLES, REPEATS, Measurement, best_of, ours, output_of, print_table, timed

from neurodsl.toolchain.compilers import mpi_programs

MODEL = EXAMPLES / "random_network.nd"
SECONDS = {4000: 20, 100000: 1}  # of model time, for each number of neurons


def plain_program(folder: Path, target: str, neurons: int, duration: str) -> Path:
    """Built with the command of the lessons."""
    folder /= f"{target}-{neurons}-{duration}"
    options = ["--plain", "--target", target, "--emit-only", f"--set=N={neurons}", f"--set=duration={duration}"]
    output_of(sys.executable, "-m", "neurodsl", "compile", MODEL, *options, "--out", folder)
    compiler = [mpi_programs("mpicc")[0]] if target == "mpi" else ["cc", "-fopenmp"]
    output_of(*compiler, "-O2", folder / "random_network.c", "-lm", "-o", folder / "network")
    return folder / "network"


def plain_run(program: Path, target: str, cores: int) -> Measurement:
    launcher = [mpi_programs("mpiexec")[0], "-n", str(cores)] if target == "mpi" else []
    # The spikes are formatted, but not sent through the launcher's pipe, whose reader would need a core.
    command = [*launcher, "sh", "-c", 'exec "$0" > /dev/null', program]
    return timed(subprocess.run, command, check=True, env=os.environ | {"OMP_NUM_THREADS": str(cores)})


def scaling(folder: Path, target: str, counts: list[int], repeats: int) -> None:
    """A run of one step gives the time of the plain program's start and build, which is taken off."""
    rows: list[list[object]] = []
    for neurons, seconds in SECONDS.items():
        programs = {
            "plain": plain_program(folder, target, neurons, f"{seconds}s"),
            "build": plain_program(folder, target, neurons, "1ms"),
        }
        runs: dict[tuple[str, int], Callable[[], Measurement]] = {}
        for cores in counts:
            runs |= {
                (kind, cores): functools.partial(plain_run, path, target, cores) for kind, path in programs.items()
            }
            ranks, threads = (cores, 1) if target == "mpi" else (0, cores)
            runs["fast", cores] = functools.partial(
                ours, MODEL, f"{seconds} s", ranks, threads=threads, params={"N": neurons}
            )
        best = {key: measured["seconds"] for key, measured in best_of(repeats, runs).items()}
        for kind in ("plain", "fast"):
            times = [best[kind, cores] - best["build", cores] * (kind == "plain") for cores in counts]
            cells = [f"{1000 * time / seconds:,.1f} ms" for time in times]
            rows.append([kind, f"{neurons:,}", *cells, f"{times[0] / times[-1]:.2f}"])
    worker = "rank" if target == "mpi" else "thread"
    print_table(["Code", "Neurons", *(f"{n} {worker}{'s' * (n > 1)}" for n in counts), "Speed-up"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", type=int, default=max(2, CORES), help="the most to try")
    parser.add_argument("--repeats", type=int, default=REPEATS)
    arguments = parser.parse_args()
    tried = sorted({arguments.cores, *(2**k for k in range(arguments.cores.bit_length()))})
    with tempfile.TemporaryDirectory() as temporary:
        for parallel in ("openmp", "mpi"):
            scaling(Path(temporary), parallel, tried, arguments.repeats)
