"""What each target adds to a model's C: which runtime files, and which compiler for them."""

import functools
from dataclasses import dataclass

from neurodsl.errors import BuildError, suggestion, with_hint
from neurodsl.resources import RUNTIME
from neurodsl.toolchain import compilers
from neurodsl.toolchain.compilers import Compiler

TARGETS = ("c", "openmp", "mpi")
PRECISIONS = ("double", "single")
_LAYERS = ("threads_", "ranks_")


def check_choice(what: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        hint = suggestion(str(value), choices) or f"choose from {', '.join(choices)}"
        raise BuildError(with_hint(f"there is no {what} called {value!r}", hint))


@functools.cache
def _runtime() -> dict[str, str]:
    return {
        path.name: path.read_text(encoding="utf-8") for path in sorted(RUNTIME.iterdir()) if path.suffix in (".c", ".h")
    }


def headers(precision: str) -> dict[str, str]:
    definition = "#define ND_SINGLE\ntypedef float real;" if precision == "single" else "typedef double real;"
    guard = "#ifndef ND_CONFIG_H\n#define ND_CONFIG_H"
    config = f"/* The precision of the model's values. */\n{guard}\n\n{definition}\n\n#endif\n"
    return {name: text for name, text in _runtime().items() if name.endswith(".h")} | {"nd_config.h": config}


def common_sources() -> dict[str, str]:
    return {name: text for name, text in _runtime().items() if name.endswith(".c") and not name.startswith(_LAYERS)}


def layer_sources(target: str, threaded: bool = True) -> dict[str, str]:
    threads = "threads_openmp.c" if threaded and target != "c" else "threads_serial.c"
    return {name: _runtime()[name] for name in (threads, "ranks_mpi.c" if target == "mpi" else "ranks_single.c")}


@dataclass(frozen=True)
class Toolchain:
    """`compiler` builds the model, alike for all targets. `linker` builds the target's own files, and links."""

    target: str
    compiler: Compiler
    linker: Compiler
    openmp_flags: tuple[str, ...]


def find_toolchain(target: str | None, threads: int | None = None, mpi_vendor: str | None = None) -> Toolchain:
    compiler = compilers.c_compiler()
    linker = compilers.mpi_compiler(mpi_vendor) if target == "mpi" else compiler
    openmp = None if target == "c" else linker.openmp_flags
    if target == "c" and (threads or 1) > 1:
        raise BuildError(with_hint(f"the target c has one thread, not {threads}", "choose the target openmp"))
    if openmp is None and (target == "openmp" or (threads or 1) > 1):
        raise BuildError(with_hint(f"the compiler {linker} has no OpenMP", compilers.HOW_TO_GET_OPENMP))
    return Toolchain(target or ("openmp" if openmp else "c"), compiler, linker, tuple(openmp or ()))
