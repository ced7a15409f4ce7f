"""What each target adds to a model's C: which runtime files, and which compiler for them."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path

from neurodsl.errors import BuildError, with_hint
from neurodsl.ir.options import Precision, Target
from neurodsl.support.resources import RUNTIME, TEMPLATES
from neurodsl.toolchain import compilers, cuda
from neurodsl.toolchain.compilers import Compiler

# The runtime's folders. Each includes and calls only those before it.
FOLDERS = ("support", "parallel", "neurons", "connectivity", "delivery", "model", "network", "device", "engine")
VECTOR_DRAWS = "model/draws.c"
# A target links one file of each of these families.
_LAYERS = ("parallel/threads_", "parallel/ranks_", "device/device_")


def _read_folder(folder: Path, prefix: str) -> dict[str, str]:
    """Every start reads the runtime, and pathlib would double the time that takes."""
    texts = {}
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if entry.name.endswith((".c", ".h", ".cu", ".cuh")):
            with open(entry.path, "rb", buffering=0) as file:  # noqa: PTH123
                texts[prefix + entry.name] = file.read().decode()
    return texts


@functools.cache
def _runtime() -> dict[str, str]:
    texts = _read_folder(RUNTIME, "")
    for folder in FOLDERS:
        texts |= _read_folder(RUNTIME / folder, f"{folder}/")
    return texts


def runtime_files(precision: Precision) -> dict[str, str]:
    """The files of all targets but cuda. Here and below, a file goes by its path in a compiled folder's `runtime/`."""
    definition = "#define ND_SINGLE\ntypedef float real;" if precision is Precision.SINGLE else "typedef double real;"
    guard = "#ifndef ND_CONFIG_H\n#define ND_CONFIG_H"
    config = f"/* The precision of the model's values. */\n{guard}\n\n{definition}\n\n#endif\n"
    return _runtime() | {"support/nd_config.h": config}


def cuda_files() -> dict[str, str]:
    return _read_folder(TEMPLATES / "cuda", "cuda/")


def program_files() -> dict[str, str]:
    return _read_folder(TEMPLATES / "program", "program/")


def common_sources() -> list[str]:
    """The C files that every target links."""
    return [name for name in _runtime() if name.endswith(".c") and not name.startswith(_LAYERS)]


def layer_sources(target: Target, threaded: bool = True) -> list[str]:
    """The C files that give a target its threads, its ranks and its device."""
    threads = "openmp" if threaded and target.has_threads else "serial"
    ranks = "mpi" if target is Target.MPI else "single"
    device = (
        [name for name in cuda_files() if name.endswith(".c")] if target is Target.CUDA else ["device/device_none.c"]
    )
    return [f"parallel/threads_{threads}.c", f"parallel/ranks_{ranks}.c", *device]


def kernel_sources(target: Target) -> list[str]:
    return [name for name in cuda_files() if name.endswith(".cu")] if target is Target.CUDA else []


def target_files(target: Target, precision: Precision, threaded: bool = True) -> dict[str, str]:
    """All that one target needs of the runtime."""
    layers = layer_sources(target, threaded)
    files = {
        name: text for name, text in runtime_files(precision).items() if name in layers or not name.startswith(_LAYERS)
    }
    return files | (cuda_files() if target is Target.CUDA else {})


@dataclass(frozen=True)
class Toolchain:
    """`compiler` builds the model's C, alike for all targets. `linker` builds the target's own files, and links."""

    target: Target
    compiler: Compiler
    linker: Compiler
    openmp_flags: tuple[str, ...]
    architecture: str = ""  # of the GPU


def find_toolchain(
    target: Target | None, threads: int | None = None, mpi_vendor: str | None = None, arch: object = None
) -> Toolchain:
    compiler = compilers.c_compiler()
    if target and not target.has_threads and (threads or 1) > 1:
        raise BuildError(with_hint(f"the target {target} has one thread, not {threads}", "choose the target openmp"))
    if target is Target.CUDA:
        nvcc = cuda.nvcc()
        return Toolchain(target, compiler, nvcc, (), cuda.choose_architecture(nvcc, arch))
    linker = compilers.mpi_compiler(mpi_vendor) if target is Target.MPI else compiler
    openmp = None if target is Target.C else linker.openmp_flags
    if openmp is None and (target is Target.OPENMP or (threads or 1) > 1):
        raise BuildError(with_hint(f"the compiler {linker} has no OpenMP", compilers.HOW_TO_GET_OPENMP))
    return Toolchain(target or (Target.OPENMP if openmp else Target.C), compiler, linker, tuple(openmp or ()))
