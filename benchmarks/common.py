"""What the benchmarks share: the peers' environment, and runs that alternate."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parent / "examples"
PEERS = HERE / ".peers"
CORES = os.cpu_count() or 1
REPEATS = 7  # on a shared machine, three turns often hold no undisturbed run

Key = TypeVar("Key")
Measurement = dict[str, Any]


def output_of(*words: object, cwd: Path | None = None, env: Mapping[str, str] | None = None) -> str:
    environment = {**os.environ, **(env or {})}
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, cwd=cwd, env=environment)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, words))} failed:\n{done.stderr[-3000:]}")
    return done.stdout


def report_of(*words: object, env: Mapping[str, str] | None = None) -> Measurement:
    """The last line of JSON that a program prints."""
    return dict(json.loads([line for line in output_of(*words, env=env).splitlines() if line.startswith("{")][-1]))


def _python_3_12() -> str:
    """Brian2 2.10 needs it."""
    candidates = [sys.executable, *filter(None, map(shutil.which, ("python3.12", "python3.13")))]
    candidates += map(str, sorted(Path.home().glob(".pyenv/versions/3.1[23]*/bin/python")))
    for python in candidates:
        if not subprocess.run(
            [python, "-c", "import sys; sys.exit(sys.version_info < (3, 12))"], capture_output=True
        ).returncode:
            return python
    sys.exit("the peers need Python 3.12 or later")


def peer_python(*packages: str) -> Path:
    """The interpreter of the peers' own environment, with these packages installed."""
    python = PEERS / "venv" / "bin" / "python"
    if not python.exists():
        output_of(_python_3_12(), "-m", "venv", PEERS / "venv")
    output_of(python, "-m", "pip", "install", "-q", "setuptools", *packages)
    return python


def brian2_program(python: Path, name: str, seconds: float, threads: int) -> Callable[[], Measurement]:
    """Compiles one of the peer's models, unless that was done before. Its run gives a rate, or a trace's level."""
    folder = PEERS / "brian2" / f"{name}-{seconds}-{threads}"
    if not (folder / "neuron_seconds").exists():
        output_of(python, HERE / "peers" / "brian2_networks.py", name, seconds, threads, folder)

    def run() -> Measurement:
        output_of(folder / "main", cwd=folder)
        elapsed = float((folder / "results" / "last_run_info.txt").read_text().split()[0])
        first, neuron_seconds = map(float, (folder / "neuron_seconds").read_text().split())
        if neuron_seconds:
            (indices,) = folder.glob("results/_dynamic_array_spikemonitor_i_*")
            spikes = np.count_nonzero(np.fromfile(indices, np.int32) >= first)
            return {"seconds": elapsed, "rates": {"cells": spikes / neuron_seconds}}
        (trace,) = folder.glob("results/_dynamic_array_statemonitor_[!t]*")
        return {"seconds": elapsed, "rates": {}, "level": float(np.sqrt(np.mean(np.fromfile(trace) ** 2)))}

    return run


def timed(action: Callable[..., object], *arguments: object, **options: object) -> Measurement:
    started = time.perf_counter()
    action(*arguments, **options)
    return {"seconds": time.perf_counter() - started}


def best_of(repeats: int, contenders: Mapping[Key, Callable[[], Measurement]]) -> dict[Key, Measurement]:
    """Each contender's fastest run. They take turns, so that a noisy moment does not favour one."""
    rounds = [{key: run() for key, run in contenders.items()} for _ in range(repeats)]
    return {key: min((measured[key] for measured in rounds), key=lambda m: m["seconds"]) for key in contenders}


def ours(model: Path, duration: str, ranks: int = 0, cc: str | None = None, **options: object) -> Measurement:
    """One run in a process of its own. `options` are those of `build`."""
    from neurodsl.toolchain.compilers import mpi_programs

    launcher = [mpi_programs("mpiexec")[0], "-n", ranks] if ranks else []
    options |= {"target": "mpi"} if ranks else {}
    return report_of(
        *launcher,
        sys.executable,
        HERE / "one_run.py",
        model,
        duration,
        json.dumps(options),
        # OpenBLAS's threads spin for a while after NumPy is imported, and would take a core from a short run.
        env={"OPENBLAS_NUM_THREADS": "1"} | ({"CC": cc} if cc else {}),
    )


def require_agreement(rates: Mapping[str, Sequence[float]], tolerance: float) -> None:
    """Ends the benchmark if, in any case, a rate is further than `tolerance` from the first, which is ours."""
    wrong = [case for case, (own, *others) in rates.items() if any(abs(r - own) > tolerance * own for r in others)]
    if wrong:
        sys.exit(f"The firing rates differ by more than {tolerance:.0%} in {', '.join(wrong)}.")


def print_table(heading: list[str], rows: list[list[object]]) -> None:
    for row in (heading, ["---"] * len(heading), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
