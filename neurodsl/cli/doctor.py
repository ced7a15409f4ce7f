"""`neurodsl doctor`."""

import argparse
import platform
from collections.abc import Callable
from pathlib import Path

from neurodsl.cli.run import launcher_vendor, mpi4py_vendor
from neurodsl.errors import BuildError, with_hint
from neurodsl.toolchain import cache, compilers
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


def doctor_command(options: argparse.Namespace) -> None:
    print(f"neurodsl {__version__}, Python {platform.python_version()}, {platform.system()} on {platform.machine()}")
    checks: dict[str, Callable[[], str]] = {
        "C compiler": _c_compiler,
        "OpenMP": _openmp,
        "MPI": _mpi,
        "Cache": lambda: str(cache.root()),
    }
    for title, check in checks.items():
        try:
            report = check()
        except BuildError as error:
            report = "missing: " + str(error).replace("\n  hint", "\nhint")
        print(f"{title:11} " + report.replace("\n", "\n" + " " * 12))
