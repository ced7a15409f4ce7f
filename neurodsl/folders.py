"""A compiled folder: a complete C project, which Python can also load."""

import dataclasses
import shlex
import shutil
from pathlib import Path

from neurodsl import spelling, units
from neurodsl.compilation import Generated
from neurodsl.data import files
from neurodsl.data.given import DATA_FILE, Given, write_data_file
from neurodsl.errors import BuildError, with_hint
from neurodsl.resources import TEMPLATES
from neurodsl.runtime import manifest
from neurodsl.toolchain import build, compilers, cuda, targets
from neurodsl.toolchain.targets import Toolchain


def _program_sources() -> dict[str, str]:
    from neurodsl.codegen.templates import render

    sources = {path.name: path.read_text(encoding="utf-8") for path in sorted((TEMPLATES / "program").glob("*.[ch]"))}
    return sources | {
        "nd_units.h": render(
            "program/nd_units.h.j2", symbols=units.SYMBOLS, prefixes=units.PREFIXES, greek=spelling.GREEK
        )
    }


def _for_make(command: tuple[str, ...]) -> str:
    """A program on the PATH goes by its name, so that the folder can move to another machine."""
    name = Path(command[0]).name
    words = (name if shutil.which(name) == command[0] else command[0], *command[1:])
    return shlex.join(words).replace("$", "$$").replace("#", r"\#").replace("\n", " ")


def project_files(
    generated: Generated, target: str, toolchain: Toolchain | None = None, arch: object = None
) -> dict[str, str]:
    """Without a toolchain, the Makefile names the usual compilers."""
    from neurodsl.codegen.templates import render

    described = dataclasses.replace(generated.manifest, target=target)
    openmp = toolchain.openmp_flags if toolchain else () if target in ("c", "cuda") else ("-fopenmp",)
    program, layers = _program_sources(), targets.layer_sources(target, bool(openmp))
    kernels = targets.cuda_files(".cu", ".cuh") if target == "cuda" else {}
    runtime = targets.headers(described.precision) | targets.common_sources() | layers | kernels | program
    main = runtime.pop("main.c")
    makefile = render(
        "Makefile.j2",
        name=described.name,
        target=target,
        cc=_for_make(toolchain.compiler.command) if toolchain else "cc",
        linker=_for_make(toolchain.linker.command) if toolchain else "nvcc" if target == "cuda" else "mpicc",
        architecture=toolchain.architecture if toolchain else cuda.spelled(arch or cuda.USUAL_ARCHITECTURE),
        cuda_flags=cuda.FLAGS,
        kernels=[name for name in kernels if name.endswith(".cu")],
        flags=toolchain.compiler.flags if toolchain else [*compilers.FLAGS, "-march=native"],
        model_flags=[*build.MODEL_FLAGS, *(toolchain.compiler.scheduling_flags if toolchain else ())],
        runtime_flags=build.RUNTIME_FLAGS,
        openmp=openmp,
        common=targets.common_sources(),
        layers=[name for name in layers if name.endswith(".c")],
        program=[name for name in program if name.endswith(".c") and name != "main.c"],
        library=build.LIBRARY,
    )
    own = {"main.c": main, "Makefile": makefile, manifest.FILE_NAME: described.to_json()}
    return generated.sources | own | {f"runtime/{name}": text for name, text in runtime.items()}


def write_folder(
    folder: Path, generated: Generated, tables: dict[int, Given], target: str, toolchain: Toolchain | None, arch: object
) -> None:
    """Builds the program and the library too, if there is a toolchain."""
    texts, described = project_files(generated, target, toolchain, arch), generated.manifest
    binaries = {}
    if toolchain:
        objects = build.model_objects(toolchain, generated.sources, described.precision)
        objects += build.runtime_objects(toolchain, described.precision)
        program = build.program_objects(toolchain, _program_sources(), described.precision)
        binaries = {
            build.LIBRARY: build.link(toolchain, objects),
            described.name: build.link(toolchain, objects + program, shared=False),
        }
    names = [*texts, DATA_FILE, *binaries]
    if not (folder / manifest.FILE_NAME).exists():
        for name in names:
            if (folder / name).exists():
                raise BuildError(
                    with_hint(
                        f"{folder / name} exists, and neurodsl did not write it",
                        "choose another folder with --out",
                    )
                )
    with files.replacing(*(folder / name for name in names), kind=BuildError) as drafts:
        for name, draft in zip(names, drafts, strict=True):
            if name in texts:
                draft.write_text(texts[name], encoding="utf-8")
            elif name in binaries:
                shutil.copy(binaries[name], draft)
            else:
                write_data_file(draft, tables)
        stale = [
            *(path for layer in targets.LAYERS for path in folder.glob(f"runtime/{layer}*")),
            *(folder / "runtime" / name for name in targets.cuda_files(".c", ".h", ".cu", ".cuh")),
            folder / f"{described.name}.cu",
            folder / build.LIBRARY,
            folder / described.name,
        ]
        for path in stale:
            if path.is_file() and path.relative_to(folder).as_posix() not in names:
                path.unlink()
