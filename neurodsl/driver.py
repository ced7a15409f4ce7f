"""The road from a checked model to a library, with each stage's result kept in the cache."""

import dataclasses
import functools
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from neurodsl.ir import manifest
from neurodsl.ir.manifest import Manifest
from neurodsl.support import cache
from neurodsl.support.diagnostics import Source
from neurodsl.support.resources import PACKAGE, TEMPLATES
from neurodsl.toolchain import build
from neurodsl.toolchain.targets import Toolchain

if TYPE_CHECKING:
    from neurodsl.ir.model import CheckedModel

_SELF_CONTAINED = "self-contained"
_TAKEN_FILE_NAMES = r"(?i)main|makefile|runtime|all|clean|libmodel|nd_.*"


def project_name(source_name: str) -> str:
    """A name that is safe as a file, in a Makefile and in a shell."""
    name = re.sub(r"[^\w-]+", "_", Path(source_name).stem)[:60].strip("_-") or "model"
    return f"model_{name}" if re.fullmatch(_TAKEN_FILE_NAMES, name) else name


@dataclass(frozen=True)
class Generated:
    sources: dict[str, str]
    manifest: Manifest


@functools.cache
def _own_version() -> str:
    """Changes with any edit to the compiler, so that a checkout never meets its own stale output."""
    files = sorted([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.nd"), *PACKAGE.rglob("*.lark"), *TEMPLATES.rglob("*.j2")])
    return cache.digest(*(path.read_bytes() for path in files))


def _entry_name(sources: Sequence[Source], precision: str, target: str, *changes: object) -> str:
    texts = [text for source in sources for text in (Path(source.name).name, source.text)]
    return f"source-{cache.digest(_own_version(), repr((precision, target == 'cuda', *filter(None, changes))), *texts)}"


def _read(folder: Path) -> Generated:
    described = Manifest.from_json((folder / manifest.FILE_NAME).read_text(encoding="utf-8"))
    paths = [folder / f"{described.name}{suffix}" for suffix in (".c", ".h", ".cu")]
    return Generated({path.name: path.read_text(encoding="utf-8") for path in paths if path.exists()}, described)


def recall(source: Source, precision: str = "double", target: str = "c") -> Generated | None:
    """What was generated for this very text, if it names no other file. Such a model need not even be parsed."""
    folder = cache.root() / _entry_name([source], precision, target)
    return _read(folder) if cache.is_intact(folder) and (folder / _SELF_CONTAINED).exists() else None


def generate(
    model: "CheckedModel", precision: str, settings: dict[int, float] | None = None, target: str = "c"
) -> Generated:
    """SymPy and Jinja are imported only if the cache does not have this model."""

    def write(folder: Path) -> None:
        from neurodsl.backends import project

        name = project_name(model.sources[0].name)
        files = project.generate(model, name, precision, settings or {}, target == "cuda")
        for file, text in (files | ({} if model.has_data else {_SELF_CONTAINED: ""})).items():
            (folder / file).write_text(text, encoding="utf-8")

    built_in = sorted(f"{v.path} {model.values[v.at()]!r}" for v in model.built_in if v.at() in model.values)
    return _read(cache.entry(_entry_name(model.sources, precision, target, settings, model.variant, built_in), write))


def compile_library(make: Callable[[], Generated], toolchain: Toolchain, precision: str) -> tuple[Path, Manifest]:
    """The runtime compiles while `make` generates the model."""
    with ThreadPoolExecutor(1) as background:
        runtime = background.submit(build.runtime_objects, toolchain, precision)
        generated = make()
        objects = build.model_objects(toolchain, generated.sources, precision)
        library = build.link(toolchain, [*objects, *runtime.result()])
    return library, dataclasses.replace(generated.manifest, target=toolchain.target)
