"""A plain program's library: of templates/plain/library.h and the runtime, only the definitions that it uses.

So plain C draws the same numbers and synapses as the fast program, from the same text.
"""

import functools
import posixpath
import re
from collections.abc import Iterator
from typing import NamedTuple

from neurodsl.ir.options import Precision
from neurodsl.support.resources import TEMPLATES
from neurodsl.toolchain.targets import runtime_files

_NOT_CODE = re.compile(r'(?s)/\*.*?\*/|"(?:\\.|[^"\\])*"')
_OPTIONAL = re.compile(r"#if USES\((\w+)\)")
_ATTRIBUTE = re.compile(r"__attribute__\(\(.*?\)\)+|__extension__")
# The runtime's marks for a GPU or for the optimiser, in ordinary C.
_SPELLED_OUT = {
    "ND_INLINE_HELPER ": "static inline ",
    "ND_INLINE ": "static inline ",
    "ND_HELPER ": "static inline ",
    "ND_PORTABLE ": "",
    "ND_RARE ": "",
}
_SYSTEM_HEADERS = {  # and what tells that one is needed
    "fenv.h": "feraiseexcept",
    "math.h": "",
    "stdarg.h": "va_list",
    "stdbool.h": "bool",
    "stdint.h": "",
    "stdio.h": "",
    "stdlib.h": "",
    "string.h": "",
}


class _Definition(NamedTuple):
    text: str  # with its comment
    defines: frozenset[str]
    uses: frozenset[str]
    is_prototype: bool


def included_by(name: str, text: str) -> list[str]:
    """The runtime's files that one of them includes."""
    paths = re.findall(r'(?m)^#include "(.+?)"', text)
    return [posixpath.normpath(posixpath.join(posixpath.dirname(name), path)) for path in paths]


def _words(text: str) -> frozenset[str]:
    return frozenset(re.findall(r"\b[A-Za-z_]\w*", _NOT_CODE.sub(" ", text)))


def _members(text: str) -> frozenset[str]:
    return frozenset(re.findall(r"(?:\.|->)([A-Za-z_]\w*)", _NOT_CODE.sub(" ", text)))


def _portable_lines(text: str, members: frozenset[str]) -> Iterator[str]:
    """As a compiler sees them that defines no macro, without includes and pragmas. `members` are those in use."""
    holding: list[bool] = []
    for line in text.splitlines():
        if optional := _OPTIONAL.match(line):
            holding.append(optional[1] in members)
        elif line.startswith("#if"):
            holding.append(line.startswith("#ifndef"))
        elif line.startswith(("#else", "#endif")):
            holding[-1:] = [not holding[-1]] if line.startswith("#else") else []
        elif all(holding) and not re.match(r"#(include|pragma|elif|define \w+_H$)", line):
            yield line


def _defined_by(code: str) -> list[str]:
    if macro := re.match(r"#define (\w+)|ND_DEFINE_\w+\((\w+)", code):
        return [macro[1] or macro[2]]
    members = re.match(r"(?s)(?:typedef )?enum \{(.*)\}", code)
    names = re.findall(r"(?:^|,)\s*(\w+)", members[1]) if members else []
    if code.startswith("typedef") and "{" in code:
        return [*names, *re.findall(r"(\w+);$", code)]
    return names or re.findall(r"\w+", re.split(r"[({\[=;]", code)[0])[-1:]


def _definitions(text: str, members: frozenset[str] = frozenset()) -> Iterator[_Definition]:
    """Of a file as clang-format lays it out."""
    lines: list[str] = []
    for line in _portable_lines(text, members):
        lines.append(line)
        whole = "\n".join(lines)
        code = _ATTRIBUTE.sub("", _NOT_CODE.sub('""', whole)).replace('""', "").strip()
        if not code and not line:
            lines = []  # a comment that stands apart
        is_open = "/*" in code or code.count("{") > code.count("}") or code.endswith("\\")
        if not is_open and (code.startswith(("#", "ND_DEFINE_")) or code.endswith((";", "}"))):
            for mark, spelling in _SPELLED_OUT.items():
                whole = whole.replace(mark, spelling)
            is_prototype = code.endswith(");") and not code.startswith("typedef")
            yield _Definition(whole, frozenset(_defined_by(code)), _words(whole), is_prototype)
            lines = []


@functools.cache
def _own_text() -> str:
    return (TEMPLATES / "plain" / "library.h").read_text(encoding="utf-8")


@functools.cache
def _from_the_runtime() -> list[_Definition]:
    """Each after those that it needs, or after their prototypes."""
    files, ordered = runtime_files(Precision.DOUBLE), dict[str, None]()

    def add(name: str) -> None:
        for included in included_by(name, files[name]):
            add(included)
        ordered[name] = None

    for name in (*included_by("library.h", _own_text()), *(n for n in files if n.startswith("connectivity/rule_"))):
        add(name)
    return [definition for name in ordered for definition in _definitions(files[name])]


def _needed(program: str, members: frozenset[str]) -> list[_Definition]:
    available = [*_from_the_runtime(), *_definitions(_own_text(), members)]
    wanted = {word for word in _words(program) if word.lower().startswith("nd_")}
    chosen: list[_Definition] = []
    while len(found := [each for each in available if each.defines & wanted]) > len(chosen):
        chosen = found
        wanted = wanted.union(*(each.uses for each in chosen))
    return chosen


def library_for(program: str) -> list[str]:
    """Its lines, or none if the program calls nothing of it."""
    members = _members(program).union(*(_members(each.text) for each in _needed(program, frozenset())))
    chosen = _needed(program, members)
    wanted = frozenset().union(*(each.uses for each in chosen))
    if not chosen:
        return []
    lines = [f"#include <{name}>" for name, word in _SYSTEM_HEADERS.items() if not word or word in wanted]
    is_apart = True
    for position, each in enumerate(chosen):
        if each.is_prototype and not _is_used_early(each, chosen[position + 1 :]):
            continue
        was_apart, is_apart = is_apart, "\n" in each.text
        lines += [""] * (was_apart or is_apart) + each.text.split("\n")
    return lines


def _is_used_early(prototype: _Definition, later: list[_Definition]) -> bool:
    first = next((each for each in later if prototype.defines & each.uses), None)
    return first is not None and not prototype.defines & first.defines
