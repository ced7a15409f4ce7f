"""Compiles and links, through the cache. The runtime is compiled once for all models."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from neurodsl.toolchain import cache, targets
from neurodsl.toolchain.compilers import Compiler
from neurodsl.toolchain.targets import Toolchain

MODEL_FLAGS = ("-O3",)
RUNTIME_FLAGS = ("-O2", "-ftree-vectorize", "-fno-tree-slp-vectorize")  # packing Philox's words slows it
LIBRARY = "libmodel.so"


def _objects(compiler: Compiler, flags: Sequence[str], sources: Mapping[str, str], precision: str) -> list[Path]:
    files = targets.headers(precision) | dict(sources)
    units = sorted((name for name in sources if name.endswith(".c")), key=lambda name: -len(sources[name]))

    def compile_all(folder: Path) -> None:
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(
                pool.map(
                    lambda unit: compiler.run([*compiler.flags, *flags, "-c", unit, "-o", f"{unit}.o"], folder),
                    units,
                )
            )
        for name in files:
            (folder / name).unlink()

    key = cache.digest(compiler.identity, *compiler.flags, *flags, *files, *files.values())
    folder = cache.entry(f"objects-{key}", compile_all)
    return [folder / f"{unit}.o" for unit in units]


def runtime_objects(toolchain: Toolchain, precision: str) -> list[Path]:
    layers = targets.layer_sources(toolchain.target, bool(toolchain.openmp_flags))
    return [
        *_objects(toolchain.compiler, RUNTIME_FLAGS, targets.common_sources(), precision),
        *_objects(toolchain.linker, [*RUNTIME_FLAGS, *toolchain.openmp_flags], layers, precision),
    ]


def model_objects(toolchain: Toolchain, sources: Mapping[str, str], precision: str) -> list[Path]:
    return _objects(toolchain.compiler, [*MODEL_FLAGS, *toolchain.compiler.scheduling_flags], sources, precision)


def program_objects(toolchain: Toolchain, sources: Mapping[str, str], precision: str) -> list[Path]:
    return _objects(toolchain.compiler, RUNTIME_FLAGS, sources, precision)


def link(toolchain: Toolchain, objects: list[Path], shared: bool = True) -> Path:
    name = LIBRARY if shared else "program"
    arguments = [
        *(["-shared"] if shared else []),
        *map(str, objects),
        *toolchain.openmp_flags,
        "-lm",
        "-o",
        name,
    ]

    def run(folder: Path) -> None:
        toolchain.linker.run(arguments, folder)

    key = cache.digest(toolchain.linker.identity, name, *(path.parent.name for path in objects))
    return cache.entry(f"linked-{key}", run) / name
