"""What each target adds to a model's C: which runtime files, and which compiler for them."""

import functools
import os
import posixpath
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from neurodsl.errors import BuildError, suggestion, with_hint
from neurodsl.support.resources import RUNTIME, TEMPLATES
from neurodsl.toolchain import compilers, cuda
from neurodsl.toolchain.compilers import Compiler

TARGETS = ("c", "openmp", "mpi", "cuda")
PRECISIONS = ("double", "single")
# The runtime's folders. Each includes and calls only those before it.
FOLDERS = ("support", "parallel", "neurons", "connectivity", "delivery", "model", "network", "device", "engine")
VECTOR_DRAWS = "model/draws.c"
# A target links one file of each of these families.
_LAYERS = ("parallel/threads_", "parallel/ranks_", "device/device_")


def check_choice(what: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        hint = suggestion(str(value), choices) or f"choose from {', '.join(choices)}"
        raise BuildError(with_hint(f"there is no {what} called {value!r}", hint))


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


def runtime_files(precision: str) -> dict[str, str]:
    """The files of all targets but cuda. Here and below, a file goes by its path in a compiled folder's `runtime/`."""
    definition = "#define ND_SINGLE\ntypedef float real;" if precision == "single" else "typedef double real;"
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


def layer_sources(target: str, threaded: bool = True) -> list[str]:
    """The C files that give a target its threads, its ranks and its device."""
    threads = "openmp" if threaded and target in ("openmp", "mpi") else "serial"
    ranks = "mpi" if target == "mpi" else "single"
    device = [name for name in cuda_files() if name.endswith(".c")] if target == "cuda" else ["device/device_none.c"]
    return [f"parallel/threads_{threads}.c", f"parallel/ranks_{ranks}.c", *device]


def kernel_sources(target: str) -> list[str]:
    return [name for name in cuda_files() if name.endswith(".cu")] if target == "cuda" else []


def target_files(target: str, precision: str, threaded: bool = True) -> dict[str, str]:
    """All that one target needs of the runtime."""
    layers = layer_sources(target, threaded)
    files = {
        name: text for name, text in runtime_files(precision).items() if name in layers or not name.startswith(_LAYERS)
    }
    return files | (cuda_files() if target == "cuda" else {})


def included_by(name: str, text: str) -> list[str]:
    """The runtime's files that one of them includes."""
    return [
        posixpath.normpath(posixpath.join(posixpath.dirname(name), path))
        for path in re.findall(r'(?m)^#include "(.+?)"', text)
    ]


def rule_file(rule: str) -> str:
    return f"connectivity/rule_{rule}.c"


def plain_library(rules: Iterable[str]) -> dict[str, str]:
    """nd_plain.h and the files of these connection rules, with no more of the runtime than they include."""
    available = runtime_files("double") | _read_folder(TEMPLATES / "plain", "")
    wanted, library = ["nd_plain.h", *map(rule_file, rules)], {}
    while wanted:
        name = wanted.pop(0)
        if name not in library:
            library[name] = available[name]
            wanted += included_by(name, library[name])
    return library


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
