"""Compiles and links, through the cache. The runtime is compiled once for all models."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from neurodsl.toolchain import cache, cuda, targets
from neurodsl.toolchain.compilers import Compiler
from neurodsl.toolchain.targets import Toolchain

MODEL_FLAGS = ("-O3",)
RUNTIME_FLAGS = ("-O2", "-ftree-vectorize", "-fno-tree-slp-vectorize")  # packing Philox's words slows it
LIBRARY = "libmodel.so"
_RUNTIME_UNITS = 3
_DRAWS = "draws.c"  # slow to compile, and only a model with noise calls it


def _objects(
    compiler: Compiler, flags: Sequence[str], sources: Mapping[str, str], precision: str, suffix: str = ".c"
) -> list[Path]:
    """Compiles the sources that end in `suffix`. The others are there to be included."""
    files = targets.headers(precision) | dict(sources)
    units = sorted((name for name in sources if name.endswith(suffix)), key=lambda name: -len(sources[name]))

    def compile_all(folder: Path) -> None:
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
        with ThreadPoolExecutor(_RUNTIME_UNITS) as pool:
            list(pool.map(lambda unit: compiler.run([*flags, "-c", unit, "-o", f"{unit}.o"], folder), units))
        for name in files:
            (folder / name).unlink()

    key = cache.digest(compiler.identity, *flags, *files, *files.values())
    folder = cache.entry(f"objects-{key}", compile_all)
    return [folder / f"{unit}.o" for unit in units]


def _c_objects(compiler: Compiler, flags: Sequence[str], sources: Mapping[str, str], precision: str) -> list[Path]:
    c_files = {name: text for name, text in sources.items() if not name.endswith(".cu")}
    return _objects(compiler, [*compiler.flags, *flags], c_files, precision)


def _kernel_objects(toolchain: Toolchain, sources: Mapping[str, str], precision: str) -> list[Path]:
    if toolchain.target != "cuda":
        return []
    flags = [*cuda.FLAGS, f"-arch={toolchain.architecture}"]
    kernels = {name: text for name, text in sources.items() if not name.endswith(".c")}
    return _objects(toolchain.linker, flags, targets.kernel_includes() | kernels, precision, ".cu")


def _joined(sources: Mapping[str, str], units: int) -> dict[str, str]:
    """Deals the C files into a few units, since reading the headers is a quarter of the time that each takes."""
    names = sorted((name for name in sources if name.endswith(".c")), key=lambda name: -len(sources[name]))
    texts = [f'#line 1 "{name}"\n{sources[name]}' for name in names]
    joined = {f"unit{k}.c": "".join(['#include "nd_runtime.h"\n', *texts[k::units]]) for k in range(units)}
    return {name: text for name, text in sources.items() if name not in names} | joined


def runtime_objects(toolchain: Toolchain, precision: str) -> list[Path]:
    common = {name: text for name, text in targets.common_sources().items() if name != _DRAWS}
    layers = targets.layer_sources(toolchain.target, bool(toolchain.openmp_flags))
    for_layers = toolchain.compiler if toolchain.target == "cuda" else toolchain.linker
    return [
        *_c_objects(for_layers, [*RUNTIME_FLAGS, *toolchain.openmp_flags], _joined(layers, 1), precision),
        *_c_objects(toolchain.compiler, RUNTIME_FLAGS, _joined(common, _RUNTIME_UNITS), precision),
        *_kernel_objects(toolchain, targets.cuda_files(".cu"), precision),
    ]


def model_objects(toolchain: Toolchain, sources: Mapping[str, str], precision: str) -> list[Path]:
    objects = _c_objects(toolchain.compiler, [*MODEL_FLAGS, *toolchain.compiler.scheduling_flags], sources, precision)
    if any("vec_fill_" in text for text in sources.values()):
        objects += _c_objects(toolchain.compiler, RUNTIME_FLAGS, {_DRAWS: targets.common_sources()[_DRAWS]}, precision)
    return objects + _kernel_objects(toolchain, sources, precision)


def program_objects(toolchain: Toolchain, sources: Mapping[str, str], precision: str) -> list[Path]:
    return _c_objects(toolchain.compiler, RUNTIME_FLAGS, sources, precision)


def plain_program(compiler: Compiler, sources: Mapping[str, str]) -> Path:
    """The first source includes the others."""

    def run(folder: Path) -> None:
        for name, text in sources.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")
        compiler.run(["-O2", next(iter(sources)), "-lm", "-o", "program"], folder)

    return cache.entry(f"plain-{cache.digest(compiler.identity, *sources, *sources.values())}", run) / "program"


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
