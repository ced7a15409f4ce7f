"""The models and functions that a file can use: its own, its imports' and the standard library's."""

import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from neurodsl.errors import ModelError
from neurodsl.frontend import syntax
from neurodsl.frontend.parser import parse
from neurodsl.importers.text import read_source
from neurodsl.support import limits
from neurodsl.support.diagnostics import Mistake, Report
from neurodsl.support.resources import PACKAGE
from neurodsl.support.source import Source


class _Key(NamedTuple):
    """A model and a function may have the same name."""

    name: str
    is_model: bool

    def __str__(self) -> str:
        return f"model {self.name}" if self.is_model else self.name


_MOST_TRACED_USES = 200  # each reads its file anew
_Offer = dict[_Key, syntax.Block | syntax.Function]


@functools.cache
def _library_files() -> dict[str, Path]:
    return {
        name: path
        for path in sorted((PACKAGE / "frontend" / "library").glob("*.nd"))
        for name in re.findall(r"(?m)^model (\w+):", path.read_text(encoding="utf-8"))
    }


@dataclass(frozen=True, eq=False)
class UsedLibrary(Source):
    """A file of the standard library, as read for one `use`."""

    use: syntax.Use


@functools.cache
def _library_source(path: Path) -> Source:
    return Source(f"library/{path.name}", path.read_text(encoding="utf-8"), path.parent)


@functools.cache
def _library_models(path: Path) -> dict[str, syntax.Block]:
    return _models_in(_library_source(path))


def _models_in(source: Source) -> dict[str, syntax.Block]:
    report = Report()
    file = parse(source, report)
    report.raise_if_any()
    return {line.name.text: line for line in file.lines if isinstance(line, syntax.Block)}


class Catalogue:
    """A file's own model or function hides an imported one, which hides the standard library's."""

    def __init__(self, file: syntax.File, report: Report, traces_uses: bool = False) -> None:
        self.sources = [file.source]
        self.offers: dict[syntax.Import, list[syntax.Block | syntax.Function]] = {}
        self._traces_uses = traces_uses
        self._traced: dict[tuple[syntax.Use, Path], dict[str, syntax.Block]] = {}
        self._report = report
        self._main = file.source
        self._files: dict[Path, _Offer] = {}
        own_path = (file.source.folder / Path(file.source.name).name).resolve()
        self._visible: dict[Source, _Offer] = {}
        self._visible[file.source] = self._collect(file, (own_path,))

    @property
    def imported_functions(self) -> list[syntax.Function]:
        items = self._visible[self._main].values()
        return [item for item in items if isinstance(item, syntax.Function) and item.span.source is not self._main]

    @property
    def model_names(self) -> list[str]:
        return [
            *(key.name for key in self._visible[self._main] if key.is_model),
            *_library_files(),
        ]

    def model(self, use: syntax.Use) -> syntax.Block | None:
        """The model that a `use` means in the file where it stands."""
        name = use.name
        found = self._visible.get(name.span.source, {}).get(_Key(name.text, is_model=True))
        if isinstance(found, syntax.Block):
            return found
        path = _library_files().get(name.text)
        if path is None:
            return None
        origin = use.span.source.use if isinstance(use.span.source, UsedLibrary) else use
        if self._traces_uses and (origin, path) not in self._traced and len(self._traced) < _MOST_TRACED_USES:
            shared = _library_source(path)
            self._traced[origin, path] = _models_in(UsedLibrary(shared.name, shared.text, shared.folder, origin))
        return (self._traced.get((origin, path)) or _library_models(path))[name.text]

    def _collect(self, file: syntax.File, chain: tuple[Path, ...]) -> _Offer:
        own: _Offer = {}
        for line in file.lines:
            if isinstance(line, syntax.Function):
                own.setdefault(_Key(line.name.text, is_model=False), line)
            elif isinstance(line, syntax.Block) and line.kind is syntax.BlockKind.MODEL:
                first = own.setdefault(_Key(line.name.text, is_model=True), line)
                if first is not line:
                    hint = f"the first is on line {first.span.line}"
                    self._report.add(Mistake(line.name.span, f"model {line.name.text} is defined twice", hint))
        visible = dict(own)
        for line in file.lines:
            if isinstance(line, syntax.Import):
                with self._report:
                    offer = self._import(line, chain)
                    self.offers[line] = list(offer.values())
                    for key, item in offer.items():
                        if key not in own and visible.setdefault(key, item) is not item:
                            raise Mistake(line.span, f"{key} is also defined in {visible[key].span.source.name}")
        return visible

    def _import(self, line: syntax.Import, chain: tuple[Path, ...]) -> _Offer:
        try:
            path = (line.span.source.folder / line.path).resolve()
            if path in chain:
                cycle = " → ".join(step.name for step in (*chain[chain.index(path) :], path))
                raise Mistake(line.span, f"the imports form a cycle: {cycle}")
            if len(chain) > limits.NESTED_IMPORTS:
                raise Mistake(line.span, f"imports are nested deeper than the limit of {limits.NESTED_IMPORTS}")
            if path not in self._files:
                name = str(Path(line.span.source.name).parent / line.path)
                source = Source(name, read_source(path).text, path.parent)
                self.sources.append(source)
                self._files[path] = self._collect(parse(source, self._report), (*chain, path))
                self._visible[source] = self._files[path]
        except (ModelError, OSError, ValueError, RuntimeError) as error:
            raise Mistake(line.span, str(error)) from None
        return self._files[path]
