"""XML files and their includes, as elements that know their places."""

import functools
import importlib.util
import zipfile
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from xml.parsers import expat

from neurodsl.errors import ModelError, with_hint
from neurodsl.support import limits
from neurodsl.support.warning import warn

_CORE_FOLDER = "NeuroML2CoreTypes"
_CORE_FILES = (
    "NeuroMLCoreDimensions.xml",
    "NeuroMLCoreCompTypes.xml",
    "Inputs.xml",
    "Channels.xml",
    "Synapses.xml",
    "Cells.xml",
    "Networks.xml",
    "PyNN.xml",
    "Simulation.xml",
    "NeuroML2CoreTypes.xml",
)
_ROOTS = ("Lems", "neuroml")


@dataclass(eq=False, slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    file: str
    line: int
    column: int
    is_core: bool  # it belongs to the standard's own definitions
    depth: int = 0  # at the top of a file: through how many includes it came
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    def __getitem__(self, name: str) -> str:
        if name not in self.attributes:
            raise self.error(f"it needs the attribute {name}")
        return self.attributes[name]

    def get(self, name: str, default: str = "") -> str:
        return self.attributes.get(name, default)

    def all(self, *tags: str) -> list["Element"]:
        return [child for child in self.children if child.tag in tags]

    def first(self, tag: str) -> "Element | None":
        return next(iter(self.all(tag)), None)

    def only(self, *tags: str) -> None:
        """Nothing is skipped in silence."""
        for child in self.children:
            if child.tag not in (*tags, "notes", "annotation", "property"):
                raise child.error(f"it is not supported inside <{self.tag}>")

    def _message(self, kind: str, cause: str) -> str:
        label = next((f' {key}="{self.attributes[key][:60]}"' for key in ("id", "name") if key in self.attributes), "")
        text = f"{self.file}:{self.line}:{self.column}: {kind}: <{self.tag}{label}>: {cause}"
        return "".join(character if character.isprintable() else " " for character in text)

    def error(self, cause: str, hint: str = "") -> ModelError:
        return ModelError(with_hint(self._message("error", cause), hint), self.line, self.column)

    def warn(self, cause: str) -> None:
        warn(self._message("warning", cause))


def _parse(data: bytes, file: str, is_core: bool) -> Element:
    """A document type could declare entities, so it is refused before any is read."""
    parser, top = expat.ParserCreate(), Element("", {}, file, 1, 1, is_core)
    opened = [top]

    def refuse(cause: str) -> ModelError:
        line, column = parser.CurrentLineNumber, parser.CurrentColumnNumber + 1
        return ModelError(f"{file}:{line}:{column}: error: {cause}", line, column)

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(opened) > limits.XML_DEPTH:
            raise refuse(f"elements are nested more than {limits.XML_DEPTH} deep")
        place = parser.CurrentLineNumber, parser.CurrentColumnNumber + 1
        opened[-1].children.append(Element(tag.rpartition(":")[2], attributes, file, *place, is_core))
        opened.append(opened[-1].children[-1])

    def characters(text: str) -> None:
        if opened[-1].tag == "notes":
            opened[-1].text += text

    def document_type(*_: object) -> None:
        raise refuse("a <!DOCTYPE> is not read, nor are its entities; remove it")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: opened.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = characters, document_type
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        cause = f"{file}:{error.lineno}:{error.offset + 1}: error: this is no XML: {expat.ErrorString(error.code)}"
        raise ModelError(cause, error.lineno, error.offset + 1) from None
    except (ValueError, LookupError):
        raise refuse("its encoding cannot be read; save it as UTF-8") from None
    (root,) = top.children
    if root.tag not in _ROOTS:
        raise root.error("a file of this kind starts with <Lems> or <neuroml>")
    return root


@functools.cache
def _core_roots() -> list[Element]:
    """pyNeuroML has them inside its copy of jNeuroML. Finding that imports nothing."""
    package = importlib.util.find_spec("pyneuroml")
    folders = package.submodule_search_locations if package else None
    for jar in (jar for folder in folders or () for jar in sorted(Path(folder).glob("lib/jNeuroML*.jar"))):
        with zipfile.ZipFile(jar) as archive:
            return [_parse(archive.read(f"{_CORE_FOLDER}/{name}"), name, True) for name in _CORE_FILES]
    message = "NeuroML's own types come from pyNeuroML, which is not installed"
    raise ModelError(with_hint(message, 'pip install "neurodsl[neuroml]"'))


def read_elements(path: Path) -> list[Element]:
    """Those at the top of the standard's files, of this one and of all that it includes. Each file counts once."""
    reader = _Reader()
    reader.read(path, None)
    return [*(child for root in _core_roots() for child in root.children if child.tag != "Include"), *reader.found]


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # as for a name that is too long
        return False


class _Reader:
    def __init__(self) -> None:
        self.found: list[Element] = []
        self._seen: set[Path] = set()
        self._open: list[Path] = []
        self._folders: dict[Path, None] = {}
        self._bytes = 0

    def read(self, path: Path, including: Element | None) -> None:
        def refuse(cause: str) -> ModelError:
            return including.error(cause) if including else ModelError(cause)

        try:
            real = path.resolve()
            if real in self._open:
                raise refuse(f"{path} includes itself, by way of {self._open[-1].name}")
            if real in self._seen:
                return
            if not real.is_file():
                raise refuse(f"there is no file {path}")
            self._bytes += real.stat().st_size
            if self._bytes > limits.XML_BYTES or len(self._open) > limits.XML_NESTING:
                most = f"{limits.XML_BYTES // 10**6} MB, or includes nested {limits.XML_NESTING} deep"
                raise refuse(f"with {path}, the files are past the limit of {most}")
            data = real.read_bytes()
        except (OSError, RuntimeError, ValueError) as error:
            raise refuse(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
        self._seen.add(real)
        self._folders[path.parent] = None
        self._open.append(real)
        for element in _parse(data, str(path), False).children:
            if element.tag in ("Include", "include"):
                self._include(element, path.parent)
            else:
                element.depth = len(self._open) - 1
                self.found.append(element)
        self._open.pop()

    def _include(self, element: Element, folder: Path) -> None:
        name = (element.get("file") or element["href"]).replace("\\", "/")
        place = PurePosixPath(name)
        if place.name in _CORE_FILES and (place.parent.name == _CORE_FOLDER or not _is_file(folder / name)):
            return
        if "://" in name:
            raise element.error(f"{name} is an address, and only local files are read", "download it beside this file")
        if name.endswith((".h5", ".hdf5")):
            raise element.error("NeuroML in HDF5 is not supported", "convert it to XML, as libNeuroML can")
        # pyNeuroML repeats the includes of an included file as they stand, and jNeuroML finds them from there.
        places = (each / name for each in (folder, *self._folders))
        self.read(next((each for each in places if _is_file(each)), folder / name), element)
