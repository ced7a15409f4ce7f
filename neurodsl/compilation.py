"""The road from a checked model to a library, with each stage's result kept in the cache."""

import dataclasses
import functools
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from neurodsl.language.checked import CheckedModel
from neurodsl.resources import PACKAGE, TEMPLATES
from neurodsl.runtime import manifest
from neurodsl.runtime.manifest import Manifest
from neurodsl.toolchain import build, cache
from neurodsl.toolchain.targets import Toolchain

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


def generate(
    model: CheckedModel, precision: str, settings: dict[int, float] | None = None, target: str = "c"
) -> Generated:
    """SymPy and Jinja are imported only if the cache does not have this model."""
    name, cuda = project_name(model.sources[0].name), target == "cuda"

    def write(folder: Path) -> None:
        from neurodsl.codegen import project

        for file, text in project.generate(model, name, precision, settings or {}, cuda).items():
            (folder / file).write_text(text, encoding="utf-8")

    texts = [text for source in model.sources for text in (Path(source.name).name, source.text)]
    built_in = sorted(f"{v.path} {model.values[v.at()]!r}" for v in model.built_in if v.at() in model.values)
    choices = repr((precision, settings or {}, cuda, model.variant))
    folder = cache.entry(f"source-{cache.digest(_own_version(), choices, *built_in, *texts)}", write)
    sources = {
        file: (folder / file).read_text(encoding="utf-8") for file in [f"{name}.c", f"{name}.h", *[f"{name}.cu"] * cuda]
    }
    return Generated(sources, Manifest.from_json((folder / manifest.FILE_NAME).read_text(encoding="utf-8")))


def compile_library(model: CheckedModel, toolchain: Toolchain, precision: str) -> tuple[Path, Manifest]:
    with ThreadPoolExecutor(1) as background:
        runtime = background.submit(build.runtime_objects, toolchain, precision)
        generated = generate(model, precision, target=toolchain.target)
        objects = build.model_objects(toolchain, generated.sources, precision)
        library = build.link(toolchain, [*objects, *runtime.result()])
    return library, dataclasses.replace(generated.manifest, target=toolchain.target)
