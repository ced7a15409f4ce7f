"""A model's generated sources, as the cache keeps them."""

import dataclasses
import functools
import json
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from neurodsl.ir import manifest
from neurodsl.ir.manifest import Manifest
from neurodsl.ir.options import Precision, Target
from neurodsl.support import cache
from neurodsl.support.diagnostics import Notice
from neurodsl.support.resources import PACKAGE, TEMPLATES
from neurodsl.support.source import Source

_SELF_CONTAINED = "self-contained"  # a file that marks a model whose text is all that it needs
_WARNINGS = "warnings.json"
_TAKEN_FILE_NAMES = r"(?i)main|makefile|runtime|all|clean|libmodel|nd_.*"


@dataclass(frozen=True)
class Generated:
    sources: dict[str, str]
    manifest: Manifest
    warnings: tuple[Notice, ...] = ()


def project_name(source_name: str) -> str:
    """A name that is safe as a file, in a Makefile and in a shell."""
    name = re.sub(r"[^\w-]+", "_", Path(source_name).stem)[:60].strip("_-") or "model"
    return f"model_{name}" if re.fullmatch(_TAKEN_FILE_NAMES, name) else name


@functools.cache
def _own_version() -> str:
    """Changes with any edit to the compiler, so that a checkout never meets its own stale output."""
    texts = []
    for top in dict.fromkeys([PACKAGE, TEMPLATES]):
        for folder, subfolders, names in os.walk(top):
            subfolders[:] = sorted(set(subfolders) - {"__pycache__", "examples", "runtime"})
            for name in sorted(name for name in names if name.endswith((".py", ".nd", ".lark", ".j2"))):
                with open(f"{folder}/{name}", "rb", buffering=0) as file:  # noqa: PTH123  (twice as fast, at every start)
                    texts.append(file.read())
    return cache.digest(b"\0".join(texts))


def _entry_name(sources: Sequence[Source], precision: Precision, target: Target, changes: Sequence[object] = ()) -> str:
    texts = [text for source in sources for text in (Path(source.name).name, source.text)]
    options = repr((precision, target is Target.CUDA, *filter(None, (*changes, sources[0].choices))))
    return f"source-{cache.digest(_own_version(), options, *texts)}"


def _read(folder: Path) -> Generated:
    described = Manifest.from_json((folder / manifest.FILE_NAME).read_text(encoding="utf-8"))
    paths = [folder / f"{described.name}{suffix}" for suffix in (".c", ".h", ".cu")]
    sources = {path.name: path.read_text(encoding="utf-8") for path in paths if path.exists()}
    return Generated(sources, described, tuple(Notice(*row) for row in json.loads((folder / _WARNINGS).read_bytes())))


def recall(source: Source, precision: Precision, target: Target) -> Generated | None:
    """What was generated for this very text, if it names no other file. Such a model need not even be parsed."""
    folder = cache.root() / _entry_name([source], precision, target)
    return _read(folder) if cache.is_intact(folder) and (folder / _SELF_CONTAINED).exists() else None


def remember(
    sources: Sequence[Source],
    precision: Precision,
    target: Target,
    changes: Sequence[object],
    is_self_contained: bool,
    generate: Callable[[], Generated],
) -> Generated:
    """Calls `generate` unless the cache has its result. `changes` are all that decides it besides the texts."""

    def write(folder: Path) -> None:
        generated = generate()
        files = generated.sources | {manifest.FILE_NAME: generated.manifest.to_json()}
        files[_WARNINGS] = json.dumps([dataclasses.astuple(notice) for notice in generated.warnings])
        for name, text in (files | ({_SELF_CONTAINED: ""} if is_self_contained else {})).items():
            (folder / name).write_text(text, encoding="utf-8")

    return _read(cache.entry(_entry_name(sources, precision, target, changes), write))
