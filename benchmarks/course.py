"""The strong scaling of the course's networks: their plain listings beside the fast code, on threads and on ranks."""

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

# An example, its number of neurons, and the seconds of model time.
CASES = [("random_network", 4000, 20), ("random_network", 100000, 1), ("cuba", 100000, 0.5)]


def plain_program(folder: Path, model: Path, target: str, neurons: int, duration: str) -> Path:
    """Built with the command of the lessons."""
    folder /= f"{model.stem}-{target}-{neurons}-{duration}"
    options = ["--plain", "--target", target, "--emit-only", f"--set=N={neurons}", f"--set=duration={duration}"]
    output_of(sys.executable, "-m", "neurodsl", "compile", model, *options, "--out", folder)
    compiler = [mpi_programs("mpicc")[0]] if target == "mpi" else ["cc", "-fopenmp"]
    output_of(*compiler, "-O2", folder / f"{model.stem}.c", "-lm", "-o", folder / "network")
    return folder / "network"


def plain_run(program: Path, target: str, cores: int) -> Measurement:
    launcher = [mpi_programs("mpiexec")[0], "-n", str(cores)] if target == "mpi" else []
    # The spikes are formatted, but not sent through the launcher's pipe, whose reader would need a core.
    command = [*launcher, "sh", "-c", 'exec "$0" > /dev/null', program]
    return timed(subprocess.run, command, check=True, env=os.environ | {"OMP_NUM_THREADS": str(cores)})


def scaling(folder: Path, target: str, counts: list[int], repeats: int) -> None:
    """A run of 1 ms gives the time of the plain program's start and build, which is taken off."""
    rows: list[list[object]] = []
    for name, neurons, seconds in CASES:
        model = EXAMPLES / f"{name}.nd"
        programs = {
            "plain": plain_program(folder, model, target, neurons, f"{seconds}s"),
            "build": plain_program(folder, model, target, neurons, "1ms"),
        }
        runs: dict[tuple[str, int], Callable[[], Measurement]] = {}
        for cores in counts:
            runs |= {
                (kind, cores): functools.partial(plain_run, path, target, cores) for kind, path in programs.items()
            }
            ranks, threads = (cores, 1) if target == "mpi" else (0, cores)
            runs["fast", cores] = functools.partial(
                ours, model, f"{seconds} s", ranks, threads=threads, params={"N": neurons}
            )
        best = {key: measured["seconds"] for key, measured in best_of(repeats, runs).items()}
        for kind in ("plain", "fast"):
            times = [best[kind, cores] - best["build", cores] * (kind == "plain") for cores in counts]
            cells = [f"{1000 * time / seconds:,.{int(time / seconds < 0.1)}f} ms" for time in times]
            rows.append([f"`{name}`", f"{neurons:,}", kind, *cells, f"{times[0] / times[-1]:.2f}"])
    worker = "rank" if target == "mpi" else "thread"
    print_table(["Model", "Neurons", "Code", *(f"{n} {worker}{'s' * (n > 1)}" for n in counts), "Speed-up"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", type=int, default=max(2, CORES), help="the most to try")
    parser.add_argument("--repeats", type=int, default=REPEATS)
    arguments = parser.parse_args()
    tried = sorted({arguments.cores, *(2**k for k in range(arguments.cores.bit_length()))})
    with tempfile.TemporaryDirectory() as temporary:
        for parallel in ("openmp", "mpi"):
            scaling(Path(temporary), parallel, tried, arguments.repeats)
