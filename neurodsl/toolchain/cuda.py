"""Finds nvcc and the GPU, and chooses the architecture to compile for."""

import functools
import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

from neurodsl.errors import BuildError, with_hint
from neurodsl.support import cache
from neurodsl.toolchain.compilers import Compiler, from_environment

HOW_TO_GET_CUDA = "install NVIDIA's CUDA toolkit and put its nvcc on the PATH, or name it in NVCC"
USUAL_ARCHITECTURE = "sm_75"  # its code comes with PTX, which the driver compiles for any later GPU
# No fused arithmetic and no denormal numbers, so that the GPU rounds as the CPU does. Only single precision can flush.
FLAGS = ("-O3", "-std=c++17", "--fmad=false", "--ftz=true", "-Xcompiler", "-fPIC")
_OLDEST = 60  # the first that adds doubles atomically


class Gpu(NamedTuple):
    name: str
    architecture: str
    memory: str


@functools.cache
def gpus() -> list[Gpu]:
    """Asks nvidia-smi, since starting CUDA here would spoil it for forked children."""
    query = ["nvidia-smi", "--query-gpu=name,compute_cap,memory.total,uuid", "--format=csv,noheader"]
    try:
        listing = subprocess.run(query, capture_output=True, text=True, errors="replace", timeout=30).stdout
    except (OSError, subprocess.TimeoutExpired):
        return []
    rows = re.findall(r"(?m)^(.+), (\d+)\.(\d), (.+), (.+)$", listing)
    return _visible({uuid: Gpu(name, f"sm_{major}{minor}", memory) for name, major, minor, memory, uuid in rows})


def _visible(installed: dict[str, Gpu]) -> list[Gpu]:
    """CUDA_VISIBLE_DEVICES lists numbers or the starts of UUIDs, and ends at the first that names no GPU."""
    setting, found = os.environ.get("CUDA_VISIBLE_DEVICES"), []
    if setting is None or "MIG-" in setting:
        return list(installed.values())
    for word in filter(None, map(str.strip, setting.split(","))):
        named = [gpu for k, (uuid, gpu) in enumerate(installed.items()) if word == str(k) or uuid.startswith(word)]
        if len(named) != 1:
            break
        found += named
    return found


def nvcc() -> Compiler:
    usual = (found for name in ("nvcc", "/usr/local/cuda/bin/nvcc") if (found := shutil.which(name)))
    command = from_environment("NVCC") or next(((found,) for found in usual), None)
    if command is None:
        raise BuildError(with_hint("no CUDA compiler (nvcc) was found", HOW_TO_GET_CUDA))
    return Compiler(command)


def _generation(architecture: str) -> int:
    return int(architecture.removeprefix("sm_"))


def known_architectures(compiler: Compiler) -> list[str]:
    def probe(folder: Path) -> None:
        (folder / "known").write_text(compiler.run(["--list-gpu-code"], folder), encoding="utf-8")

    listing = (cache.entry(f"architectures-{compiler.identity}", probe) / "known").read_text(encoding="utf-8")
    return sorted({name for name in re.findall(r"sm_\d+", listing) if _generation(name) >= _OLDEST}, key=_generation)


def spelled(architecture: object) -> str:
    """As nvcc spells it: sm_86 for 86, "8.6" or "sm_86"."""
    match = re.fullmatch(r"(?:sm_?|compute_)?(\d{1,2})\.?(\d)", str(architecture).strip().lower())
    if not match:
        raise BuildError(with_hint(f"there is no GPU architecture called {architecture!r}", "write it as sm_86"))
    return f"sm_{match[1]}{match[2]}"


def choose_architecture(compiler: Compiler, asked: object) -> str:
    """With none asked for, the newest that nvcc knows and every GPU here can run."""
    known = known_architectures(compiler)
    wanted = (
        min((gpu.architecture for gpu in gpus()), key=_generation, default=None) if asked is None else spelled(asked)
    )
    if wanted is None:
        return USUAL_ARCHITECTURE if USUAL_ARCHITECTURE in known or not known else known[0]
    fitting = [name for name in known if name == wanted or (asked is None and _generation(name) < _generation(wanted))]
    if not fitting:
        message = f"{compiler} cannot compile for the GPU architecture {wanted}"
        raise BuildError(with_hint(message, f"it knows {', '.join(known)}; NVCC chooses another toolkit"))
    return fitting[-1]
