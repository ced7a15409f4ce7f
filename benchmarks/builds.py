"""Other ways to build the networks: in single precision, for AVX2, and with the default threads on a busy machine."""

import argparse
import functools
import platform
import subprocess
import sys

from common import CORES, REPEATS, best_of, print_table
from networks import THREADS, at_better_count, build_baseline, run_baseline, run_ours

AVX2 = "haswell"


def single_precision(repeats: int) -> None:
    rows: list[list[object]] = []
    for name in ("cuba", "coba", "cobahh"):
        run = functools.partial(run_ours, name)
        keys = [(precision, threads) for threads in THREADS for precision in ("double", "single")]
        measured = best_of(repeats, {key: functools.partial(run, precision=key[0], threads=key[1]) for key in keys})
        best, alone = at_better_count(measured), measured["double", 1]["seconds"] / measured["single", 1]["seconds"]
        rows.append([name, f"{best['double']['seconds'] / best['single']['seconds']:.2f}×", f"{alone:.2f}×"])
    print_table(["Single precision against double", "At the better thread count", "On one thread"], rows)


def narrower_vectors(repeats: int) -> None:
    baseline, rows = build_baseline(AVX2) if platform.machine() == "x86_64" else None, []
    for name in ("cuba", "cuba100k", "coba", "cobahh", "brunel") if baseline else ():
        contenders = {}
        for threads in THREADS:
            contenders["ours", threads] = functools.partial(run_ours, name, threads=threads, cc=f"cc -march={AVX2}")
            contenders["C", threads] = functools.partial(run_baseline, baseline, name, threads)
        best = at_better_count(best_of(repeats, contenders))
        rows.append(
            [name, f"{best['ours']['seconds']:.2f} s", f"{best['C']['seconds'] / best['ours']['seconds']:.2f}×"]
        )
    print_table(["Built for AVX2", "neurodsl", "Hand-written C"], rows)


def default_threads(repeats: int) -> None:
    rows: list[list[object]] = []
    for busy in (0, CORES - 1, CORES):
        spinners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(busy)]
        try:
            rows.append([busy])
            for name in ("cuba", "cobahh"):
                best = best_of(
                    repeats, {count: functools.partial(run_ours, name, threads=count) for count in (None, 1)}
                )
                rows[-1].append(f"{best[None]['seconds'] / best[1]['seconds']:.2f}")
        finally:
            for spinner in spinners:
                spinner.kill()
    print_table(["Other busy processes", "cuba: the default's time, with one thread's as 1", "cobahh"], rows)


if __name__ == "__main__":
    parts = {"single": single_precision, "avx2": narrower_vectors, "busy": default_threads}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--repeats", type=int, default=REPEATS)
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options.repeats)
