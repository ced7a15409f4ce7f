"""`neurodsl doctor`."""

import argparse
import platform
import re
from collections.abc import Callable
from pathlib import Path

from neurodsl.cli.run import launcher_vendor, mpi4py_vendor
from neurodsl.errors import BuildError, with_hint
from neurodsl.support import cache
from neurodsl.toolchain import compilers, cuda
from neurodsl.version import __version__


def _c_compiler() -> str:
    compiler = compilers.c_compiler()
    flags = " ".join(compiler.flags)
    version = compiler.run(["--version"], Path.cwd()).partition("\n")[0]
    return f"{compiler}: {version}\nflags: {flags}"


def _openmp() -> str:
    flags = compilers.c_compiler().openmp_flags
    if flags is None:
        raise BuildError(with_hint("the compiler has none, so models run on one thread", compilers.HOW_TO_GET_OPENMP))
    return " ".join(flags)


def _mpi() -> str:
    vendor = mpi4py_vendor()
    launchers = [program for program in compilers.mpi_programs("mpiexec") if launcher_vendor(program) == vendor]
    launcher = launchers[0] if launchers else "none found"
    return f"mpi4py with {vendor}\ncompiler: {compilers.mpi_compiler(vendor)}\nlauncher: {launcher}"


def _cuda() -> str:
    compiler = cuda.nvcc()
    release = re.search(r"release [\d.]+", compiler.run(["--version"], Path.cwd()))
    known = ", ".join(cuda.known_architectures(compiler))
    return f"{compiler}: {release[0] if release else 'unknown release'}\narchitectures: {known}"


def _gpus() -> str:
    if not cuda.gpus():
        hint = "compiling for cuda needs only nvcc, but running needs an NVIDIA GPU and its driver"
        raise BuildError(with_hint("nvidia-smi is not there, or lists none", hint))
    return "\n".join(f"{gpu.name}, {gpu.memory}, --arch {gpu.architecture}" for gpu in cuda.gpus())


def doctor_command(options: argparse.Namespace) -> None:
    print(f"neurodsl {__version__}, Python {platform.python_version()}, {platform.system()} on {platform.machine()}")
    checks: dict[str, Callable[[], str]] = {
        "C compiler": _c_compiler,
        "OpenMP": _openmp,
        "MPI": _mpi,
        "CUDA": _cuda,
        "GPU": _gpus,
        "Cache": lambda: str(cache.root()),
    }
    for title, check in checks.items():
        try:
            report = check()
        except BuildError as error:
            report = "missing: " + str(error).replace("\n  hint", "\nhint")
        print(f"{title:11} " + report.replace("\n", "\n" + " " * 12))
