"""Errors and warnings as data, for an editor's list of problems."""

import re
from pathlib import Path
from typing import Any

_START = re.compile(r"^(\S.*?):(\d+):(?:(\d+):)? (error|warning): (.*)$", re.MULTILINE)
_MARKS = re.compile(r"^ +(\^+)", re.MULTILINE)
_HINT = re.compile(r"^  hint: (.*)$", re.MULTILINE)


def problems_in(text: str, severity: str, file: Path) -> list[dict[str, Any]]:
    """From the text that a terminal shows, which is all that the cache keeps of a warning.

    A problem without a place, such as a missing file, stands on the first line of `file`.
    """
    text = text if _START.match(text) else f"{file}:1:1: {severity}: {text}"
    starts, found = list(_START.finditer(text)), []
    for start, end in zip(starts, [*(each.start() for each in starts[1:]), len(text)], strict=True):
        name, line, column, kind, message = start.groups("1")
        marks, hint = (pattern.search(text, start.end(), end) for pattern in (_MARKS, _HINT))
        place = {"file": name, "line": int(line), "column": int(column)}
        place["end_column"] = int(column) + (len(marks[1]) if marks else 1)
        found.append(place | {"severity": kind, "message": message, "hint": hint[1] if hint else None})
    return found
