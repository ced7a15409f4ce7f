"""Compiles and links, through the cache. The runtime is compiled once for all models."""

import functools
import os
import shutil
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from neurodsl.ir.options import Precision, Target
from neurodsl.support import cache
from neurodsl.toolchain import cuda, targets
from neurodsl.toolchain.compilers import Compiler
from neurodsl.toolchain.generated import Generated
from neurodsl.toolchain.targets import Toolchain

MODEL_FLAGS = ("-O3",)
RUNTIME_FLAGS = ("-O2", "-ftree-vectorize", "-fno-tree-slp-vectorize")  # packing Philox's words slows it
LIBRARY = "libmodel.so"
_RUNTIME_UNITS = 3


@functools.cache
def runtime_digest(precision: Precision) -> str:
    files = targets.runtime_files(precision)
    return cache.digest(b"\0".join(text.encode() for text in (*files, *files.values())))


def _write_files(folder: Path, files: Mapping[str, str]) -> None:
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


def _runtime_folder(precision: Precision) -> Path:
    """The runtime's sources, for all builds to include."""
    files = targets.runtime_files(precision)
    return cache.entry(f"runtime-{runtime_digest(precision)}", lambda folder: _write_files(folder, files))


def _in_runtime(files: Mapping[str, str]) -> dict[str, str]:
    return {f"runtime/{name}": text for name, text in files.items()}


def _objects(
    compiler: Compiler, flags: Sequence[str], units: Sequence[str], files: Mapping[str, str], precision: Precision
) -> list[Path]:
    """Compiles the `units`, which are among the `files`. Those go by their paths in a compiled folder."""
    objects = [f"{Path(unit).name}.o" for unit in units]

    def compile_all(folder: Path) -> None:
        _write_files(folder, files)
        runtime = Path(os.path.relpath(_runtime_folder(precision), folder))
        # The last lets a file of `runtime/cuda` or `runtime/program` find "../model/nd_model.h".
        includes = ["-Iruntime", f"-I{runtime}", f"-I{runtime / 'model'}"]

        def compile_unit(unit: str, output: str) -> None:
            compiler.run([*flags, *includes, "-c", unit, "-o", output], folder)

        with ThreadPoolExecutor(_RUNTIME_UNITS) as pool:
            list(pool.map(compile_unit, units, objects))
        for name in files:
            (folder / name).unlink()
        shutil.rmtree(folder / "runtime", ignore_errors=True)

    key = cache.digest(compiler.identity, runtime_digest(precision), *flags, *units, *files, *files.values())
    folder = cache.entry(f"objects-{key}", compile_all)
    return [folder / name for name in objects]


def _joined_objects(
    compiler: Compiler,
    flags: Sequence[str],
    groups: Sequence[Sequence[str]],
    precision: Precision,
    more_files: Mapping[str, str] | None = None,
) -> list[Path]:
    """Compiles each group of the runtime's C files as one unit, since most take less time than their headers do."""
    units = {
        # _GNU_SOURCE counts only before a unit's first header.
        f"unit{k}.c": "".join(["#define _GNU_SOURCE\n", *(f'#include "{name}"\n' for name in names)])
        for k, names in enumerate(groups)
    }
    files = units | _in_runtime(more_files or {})
    return _objects(compiler, [*compiler.flags, *RUNTIME_FLAGS, *flags], list(units), files, precision)


def _kernel_objects(
    toolchain: Toolchain, units: Sequence[str], files: Mapping[str, str], precision: Precision
) -> list[Path]:
    if toolchain.target is not Target.CUDA:
        return []
    flags = [*cuda.FLAGS, f"-arch={toolchain.architecture}"]
    return _objects(toolchain.linker, flags, units, _in_runtime(targets.cuda_files()) | dict(files), precision)


def _dealt(names: Sequence[str], precision: Precision) -> list[list[str]]:
    """Groups of about the same size. Neighbours stay together, since they share their headers."""
    texts = targets.runtime_files(precision)
    total, before = sum(len(texts[name]) for name in names), 0
    groups: list[list[str]] = [[] for _ in range(_RUNTIME_UNITS)]
    for name in names:
        groups[before * _RUNTIME_UNITS // total].append(name)
        before += len(texts[name])
    return groups


def runtime_objects(toolchain: Toolchain, precision: Precision) -> list[Path]:
    target, on_device = toolchain.target, toolchain.target is Target.CUDA
    common = [name for name in targets.common_sources() if name != targets.VECTOR_DRAWS]
    layers = targets.layer_sources(target, bool(toolchain.openmp_flags))
    for_layers = toolchain.compiler if on_device else toolchain.linker
    device_files = targets.cuda_files() if on_device else {}
    kernels = [f"runtime/{name}" for name in targets.kernel_sources(target)]
    with ThreadPoolExecutor(1) as background:
        of_target = background.submit(
            _joined_objects, for_layers, toolchain.openmp_flags, [layers], precision, device_files
        )
        objects = _joined_objects(toolchain.compiler, (), _dealt(common, precision), precision)
        return of_target.result() + objects + _kernel_objects(toolchain, kernels, {}, precision)


def model_objects(toolchain: Toolchain, generated: Generated) -> list[Path]:
    sources, precision = generated.sources, generated.manifest.precision
    compiler = toolchain.compiler
    flags = [*compiler.flags, *MODEL_FLAGS, *compiler.scheduling_flags]
    host_files = {name: text for name, text in sources.items() if not name.endswith(".cu")}
    objects = _objects(compiler, flags, [name for name in sources if name.endswith(".c")], host_files, precision)
    if generated.manifest.draws_on_vectors:
        objects += _joined_objects(compiler, (), [[targets.VECTOR_DRAWS]], precision)
    return objects + _kernel_objects(toolchain, [name for name in sources if name.endswith(".cu")], sources, precision)


def program_objects(toolchain: Toolchain, files: Mapping[str, str], precision: Precision) -> list[Path]:
    """`files` go by their paths in a compiled folder."""
    flags = [*toolchain.compiler.flags, *RUNTIME_FLAGS]
    return _objects(toolchain.compiler, flags, [name for name in files if name.endswith(".c")], files, precision)


def plain_program(toolchain: Toolchain, sources: Mapping[str, str]) -> Path:
    """The first source includes the others. Ranks get no threads, since each would take all cores."""
    compiler, flags = toolchain.linker, toolchain.openmp_flags if toolchain.target is Target.OPENMP else ()

    def run(folder: Path) -> None:
        _write_files(folder, sources)
        compiler.run(["-O2", next(iter(sources)), *flags, "-lm", "-o", "program"], folder)

    key = cache.digest(compiler.identity, *flags, *sources, *sources.values())
    return cache.entry(f"plain-{key}", run) / "program"


def link(toolchain: Toolchain, objects: list[Path], shared: bool = True) -> Path:
    name = LIBRARY if shared else "program"
    arguments = [
        *(["-shared"] if shared else []),
        *map(str, objects),
        *toolchain.openmp_flags,
        *([f"-arch={toolchain.architecture}"] if toolchain.architecture else []),
        "-lm",
        "-o",
        name,
    ]

    def run(folder: Path) -> None:
        toolchain.linker.run(arguments, folder)

    key = cache.digest(toolchain.linker.identity, name, *(path.parent.name for path in objects))
    return cache.entry(f"linked-{key}", run) / name
