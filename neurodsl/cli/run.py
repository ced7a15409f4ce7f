"""`neurodsl run`."""

import argparse
import ctypes
import functools
import os
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

from neurodsl import model
from neurodsl.cli.status import FAILED, INTERRUPTED, WrongCall, complain
from neurodsl.cli.summary import summarise
from neurodsl.errors import BuildError, Error, ModelWarning, with_hint
from neurodsl.ir.options import Target
from neurodsl.simulation.ranks import mpi_vendor
from neurodsl.simulation.simulation import Simulation
from neurodsl.support.files import check_writable
from neurodsl.toolchain import compilers

# Open MPI's mpiexec kills its ranks a second after the first two, and only hands the third on.
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
_SET_PARENT_DEATH_SIGNAL = 1  # an option of Linux's prctl


def run_command(options: argparse.Namespace) -> int:
    if options.ranks and options.target not in (None, Target.MPI):
        raise WrongCall(f"--ranks is for the target mpi, not {options.target}")
    if options.target in (Target.C, Target.CUDA) and (options.threads or 1) > 1:
        raise WrongCall(f"the target {options.target} has one thread; --threads is for openmp and mpi")
    if options.target == Target.CUDA and options.profile:
        raise WrongCall("--profile shows threads and ranks; for the target cuda, use NVIDIA's nsys")
    if options.out and options.save and options.out.absolute() == options.save.absolute():
        raise WrongCall("--out and --save name the same file")
    if options.save_every and not options.save:
        raise WrongCall("--save-every needs --save to name the file")
    for number in _STOP_SIGNALS[1:]:
        signal.signal(number, signal.default_int_handler)
    started = time.perf_counter()
    if options.ranks:  # the first rank will show them
        warnings.simplefilter("ignore", ModelWarning)
    loaded = model.load(options.file)
    if options.ranks:
        return _launch_ranks(options)
    if options.plot:
        from neurodsl.results.figures import check_figure_name

        check_figure_name(options.plot)
    sim = _build(loaded, options)
    if options.plot:
        sim._ranks.on_root(lambda: check_writable(options.plot))
    sim._core.lib.nd_time_phases(sim._core.sim, options.profile)
    build_seconds, status = time.perf_counter() - started, 0
    try:
        result = sim.run(
            _duration(sim, options), out=options.out, checkpoint=options.save, checkpoint_every=options.save_every
        )
    except KeyboardInterrupt:
        if sim.partial_result is None:
            raise
        result, status = sim.partial_result, INTERRUPTED
        for number in _STOP_SIGNALS:  # mpiexec and job schedulers repeat their signal
            signal.signal(number, signal.SIG_IGN)
    except Error:
        if sim._runner.written:
            complain(f"What was recorded is in {sim._runner.written}")
        raise
    lines = summarise(sim, result, build_seconds, options.profile)
    if sim._ranks.rank == 0:
        if options.plot:
            from neurodsl.results.figures import save_figure

            save_figure(result.plot(), options.plot)
        print(
            "\n".join(lines + [f"Wrote {path}" for path in (sim._runner.written, options.save, options.plot) if path])
        )
    if status:
        complain(f"interrupted at t = {sim.t:.15g} {result._provenance.time_unit}".rstrip())
    return status


def _build(loaded: model.Model, options: argparse.Namespace) -> Simulation:
    """A checkpoint brings its seed, precision, method and parameters, and what the command line sets comes on top."""
    seed, precision, params = options.seed, options.precision, dict(options.set)
    build = functools.partial(
        loaded.build, options.target, threads=options.threads, arch=options.arch, record=options.record
    )
    if not options.restore:
        return build(seed=seed, precision=precision, params=params, method=dict(options.method))
    from neurodsl.simulation.checkpoints import read_header

    header = read_header(options.restore)
    saved = header.provenance
    inherited = {
        name: text for name, text in saved.parameters().items() if name in header.set_parameters and name != "duration"
    }
    sim = build(
        seed=saved.seed if seed is None else seed,
        precision=precision or saved.precision,
        method=dict(options.method or (each.rpartition("=")[::2] for each in saved.method.split())),
        params={name: text for name, text in inherited.items() if loaded._knows(name)} | params,
    )
    sim.restore(options.restore)
    earlier = sim._runner.resumed.options if sim._runner.resumed else {}
    for name, value in params.items():  # what the killed run began with must not undo what it has learnt since
        if not sim._manifest.settable(name).fixed and earlier.get(name) != value:
            sim[name] = value
    return sim


def _duration(sim: Simulation, options: argparse.Namespace) -> str | None:
    """None for the duration of a killed run's own command, which finishes that run. Notes this command's options."""
    resumed, given = (
        sim._runner.resumed,
        dict(options.set) | ({"duration": options.duration} if options.duration else {}),
    )
    sim._runner.options = (resumed.options if resumed else {}) | given
    if resumed and resumed.last_step > sim._core.step and resumed.options.get("duration") == given.get("duration"):
        return None
    return given.get("duration") if resumed else options.duration


def _launch_ranks(options: argparse.Namespace) -> int:
    """Starts this same command under the mpiexec that goes with mpi4py."""
    vendor = mpi4py_vendor()
    launchers = {program: launcher_vendor(program) for program in compilers.mpi_programs("mpiexec", "mpirun")}
    launcher = next((program for program in launchers if launchers[program] == vendor), None)
    if launcher is None:
        found = "".join(f", but {program} comes from {other}" for program, other in list(launchers.items())[:1])
        raise BuildError(
            with_hint(f"mpi4py uses {vendor}{found or ', and no mpiexec was found'}", compilers.HOW_TO_GET_MPI)
        )
    arguments = iter(options.arguments)
    passed = [
        word for word in arguments if not word.startswith("--ranks=") and not (word == "--ranks" and next(arguments))
    ]
    placement = ["--oversubscribe", "--bind-to", "none"] if vendor == "Open MPI" else []
    command = [
        launcher,
        *placement,
        "-n",
        str(options.ranks),
        sys.executable,
        "-m",
        "neurodsl",
        *passed,
        "--target",
        "mpi",
    ]
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, start_new_session=True, preexec_fn=_dying_with_us()
    ) as job:
        received = []

        def forward(number: int, frame: object) -> None:
            received.append(number)
            job.send_signal(
                signal.SIGUSR1 if vendor == "Open MPI" else signal.SIGINT if number == signal.SIGINT else signal.SIGTERM
            )

        for number in (*_STOP_SIGNALS, signal.SIGHUP):
            signal.signal(number, forward)
        status = job.wait()
    return INTERRUPTED if received or status == INTERRUPTED else FAILED if status else 0


def _dying_with_us() -> Callable[[], object] | None:
    """mpiexec has a session of its own, so it would outlive a SIGKILL, and go on writing the files."""
    prctl = getattr(ctypes.CDLL(None), "prctl", None)
    return functools.partial(prctl, _SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL)) if prctl else None


def mpi4py_vendor() -> str:
    """Asks without starting MPI."""
    os.environ["MPI4PY_RC_INITIALIZE"] = "0"
    try:
        return mpi_vendor()
    finally:
        del os.environ["MPI4PY_RC_INITIALIZE"]


def launcher_vendor(program: str | Path) -> str:
    text = subprocess.run([program, "--version"], capture_output=True, text=True, errors="replace").stdout
    return "Open MPI" if "open-mpi" in text.lower() or "Open MPI" in text or "OpenRTE" in text else "MPICH"
