"""What each target adds to a model's C: which runtime files, and which compiler for them."""

import functools
from dataclasses import dataclass

from neurodsl.errors import BuildError, suggestion, with_hint
from neurodsl.resources import RUNTIME, TEMPLATES
from neurodsl.toolchain import compilers, cuda
from neurodsl.toolchain.compilers import Compiler

TARGETS = ("c", "openmp", "mpi", "cuda")
PRECISIONS = ("double", "single")
LAYERS = ("threads_", "ranks_", "device_")
_INCLUDED_BY_KERNELS = ("random.c", "propagator.c")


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
    return {name: text for name, text in _runtime().items() if name.endswith(".c") and not name.startswith(LAYERS)}


def layer_sources(target: str, threaded: bool = True) -> dict[str, str]:
    threads = "threads_openmp.c" if threaded and target in ("openmp", "mpi") else "threads_serial.c"
    names = [threads, "ranks_mpi.c" if target == "mpi" else "ranks_single.c"]
    own = cuda_files(".c", ".h") if target == "cuda" else {"device_none.c": _runtime()["device_none.c"]}
    return {name: _runtime()[name] for name in names} | own


def cuda_files(*suffixes: str) -> dict[str, str]:
    paths = sorted((TEMPLATES / "cuda").iterdir())
    return {path.name: path.read_text(encoding="utf-8") for path in paths if path.suffix in suffixes}


def kernel_includes() -> dict[str, str]:
    return cuda_files(".h", ".cuh") | {name: _runtime()[name] for name in _INCLUDED_BY_KERNELS}


@dataclass(frozen=True)
class Toolchain:
    """`compiler` builds the model's C, alike for all targets. `linker` builds the target's own files, and links."""

    target: str
    compiler: Compiler
    linker: Compiler
    openmp_flags: tuple[str, ...]
    architecture: str = ""  # of the GPU


def find_toolchain(
    target: str | None, threads: int | None = None, mpi_vendor: str | None = None, arch: object = None
) -> Toolchain:
    compiler = compilers.c_compiler()
    if target in ("c", "cuda") and (threads or 1) > 1:
        raise BuildError(with_hint(f"the target {target} has one thread, not {threads}", "choose the target openmp"))
    if target == "cuda":
        nvcc = cuda.nvcc()
        return Toolchain(target, compiler, nvcc, (), cuda.choose_architecture(nvcc, arch))
    linker = compilers.mpi_compiler(mpi_vendor) if target == "mpi" else compiler
    openmp = None if target == "c" else linker.openmp_flags
    if openmp is None and (target == "openmp" or (threads or 1) > 1):
        raise BuildError(with_hint(f"the compiler {linker} has no OpenMP", compilers.HOW_TO_GET_OPENMP))
    return Toolchain(target or ("openmp" if openmp else "c"), compiler, linker, tuple(openmp or ()))
