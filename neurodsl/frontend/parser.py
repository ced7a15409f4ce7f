"""Text to syntax tree."""

import bisect
import functools
import re
import sys
from pathlib import Path
from typing import Any

import lark

from neurodsl.errors import BuildError
from neurodsl.frontend import derivatives, syntax
from neurodsl.frontend.lines import Line, logical_lines
from neurodsl.frontend.syntax_errors import explain_syntax_error
from neurodsl.frontend.tree_builder import TreeBuilder
from neurodsl.support import cache, limits, units
from neurodsl.support.diagnostics import Mistake, Report
from neurodsl.support.resources import PACKAGE
from neurodsl.support.source import Source
from neurodsl.support.spelling import canonical_name

_STARTS = ["line", "statements", "sides"]
_OPENS_A_BLOCK = r"[:{]$|^(for|while|if|function|population|projection|model)\s|^(reset\s*|(on|every)\s[^:=]+):"
_UNIT = rf"(?!as\s*[\x22'])(?:{units.UNIT_AFTER_NUMBER})"  # `at 1 as "name"` has no attosecond


@functools.cache
def _parser() -> lark.Lark:
    grammar = (PACKAGE / "frontend" / "grammar.lark").read_text(encoding="utf-8")
    for terminal, pattern in (("NUMBER", units.NUMBER_PATTERN), ("UNIT", _UNIT)):
        grammar += "{}: /{}/\n".format(terminal, pattern.replace("/", r"\/"))

    def make() -> lark.Lark:
        return lark.Lark(grammar, parser="lalr", start=_STARTS, propagate_positions=True)

    def save(folder: Path) -> None:
        with (folder / "tables").open("wb") as file:
            make().save(file)

    # Building the parser's tables takes longer than checking a model.
    try:
        folder = cache.entry(f"grammar-{cache.digest(grammar, *_STARTS, lark.__version__, sys.version)}", save)
    except BuildError:
        return make()
    with (folder / "tables").open("rb") as file:
        return lark.Lark.load(file)


class _Unexpected(Exception):
    """The parser stopped at `offset` in the source, or with None at the end of the line."""

    def __init__(self, offset: int | None) -> None:
        super().__init__()
        self.offset = offset

    def position_in(self, line: Line) -> int:
        return len(line.text) if self.offset is None else bisect.bisect_left(line.offsets, self.offset)


def _parse(line: Line, start: str) -> Any:
    try:
        return TreeBuilder(line).transform(_parser().parse(line.text, start=start))
    except lark.UnexpectedInput as error:
        at_end = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
        raise _Unexpected(None if at_end else line.offsets[error.pos_in_stream or 0]) from None
    except lark.exceptions.VisitError as error:
        raise error.orig_exc from None


def _items(line: Line, in_handler: bool) -> list[Any]:
    """A handler's statements, or the items of any other line."""
    if in_handler:
        return list(_parse(line, "statements"))
    line = derivatives.with_initial_slopes(line)
    try:
        return [_parse(line, "line")]
    except (_Unexpected, Mistake):
        if equations := derivatives.equations_in(line, lambda named: _parse(named, "sides")):
            return equations
        raise


def _parse_line(line: Line, in_handler: bool) -> list[Any]:
    def trial(text: str) -> int | None:
        candidate = Line(Source("", text, line.source.folder), 0, text, list(range(len(text))))
        try:
            _items(candidate, in_handler)
        except _Unexpected as error:
            return error.position_in(candidate)
        except Mistake:
            return 0
        return None

    try:
        return _items(line, in_handler)
    except _Unexpected as error:
        raise explain_syntax_error(line, error.position_in(line), in_handler, trial) from None
    except Mistake as mistake:
        raise explain_syntax_error(line, mistake, in_handler, trial) from None


Steps = list[syntax.Step]


def _nest(row: list[syntax.Step | syntax.Otherwise], steps: Steps) -> Steps:
    """Adds one line's statements to `steps`. As in Python, the rest of a line belongs to its `if` or `else`.

    Returns the list that indented lines below it continue.
    """
    levels = [steps]
    for piece in row:
        if isinstance(piece, syntax.Otherwise):
            while levels and not _open_branch(levels[-1]):
                levels.pop()
            if not levels or not (branch := _open_branch(levels[-1])):
                raise Mistake(piece.span, "this has no `if` before it", "indent it as far as its `if`")
            levels.append([])
            branch.otherwise = levels[-1]
            if piece.condition is None:
                continue
            piece = syntax.Branch(piece.span, piece.condition)
        levels[-1].append(piece)
        if isinstance(piece, syntax.Branch):
            levels.append(piece.then)
    return levels[-1]


def _open_branch(steps: Steps) -> syntax.Branch | None:
    """The `if` or `elif` that an `else` after these would belong to."""
    last = steps[-1] if steps else None
    while isinstance(last, syntax.Branch) and last.otherwise:
        is_chained = isinstance(last.otherwise[0], syntax.Branch) and last.otherwise[0].span.text.startswith("el")
        last = last.otherwise[0] if is_chained else None
    return last if isinstance(last, syntax.Branch) and last.otherwise is None else None


def parse(source: Source, report: Report) -> syntax.File:
    """Every line that can be read. The others go to `report`."""
    file = syntax.File(source, [])
    enclosing: list[tuple[Line, syntax.Block | Steps | None]] = []  # None: a header with a mistake

    def close(indent: int) -> None:
        while enclosing and enclosing[-1][0].indent >= indent:
            header, item = enclosing.pop()
            if item is not None and header.text.endswith(":") and header is previous:
                report.add(Mistake(header.span(), "nothing follows this colon", "indent the lines that belong to it"))

    def add(line: Line, parent: syntax.File | syntax.Block | Steps) -> None:
        items = _parse_line(line, isinstance(parent, list))
        if isinstance(parent, list):
            if (inner := _nest(items, parent)) is not parent:
                enclosing.append((line, inner))
            return
        item = items[0]
        if isinstance(item, syntax.Handler):
            row: list[Any] = item.steps.copy()
            item.steps.clear()
            inner = _nest(row, item.steps)
            enclosing.append((line, inner if line.text.endswith(":") else item.steps))
        if isinstance(item, syntax.Block | syntax.Import) and parent is not file:
            report.add(Mistake(item.span, "this line belongs at the top level", "remove its indentation"))
            file.lines.append(item)
        else:
            parent.lines.extend(items)
        if isinstance(item, syntax.Block):
            enclosing.append((line, item))

    previous, was_cut = None, False
    for line in logical_lines(source, report):
        close(line.indent)
        previous, is_read = line, False
        parent = enclosing[-1][1] if enclosing else file
        is_the_rest = was_cut and "=" not in line.text and ":" not in line.text  # its start has the error
        if not line.broken and parent is not None and not is_the_rest:
            with report:
                if len(enclosing) + len(re.findall(r"\bif\b[^:]*:", line.text)) > limits.NESTED_BRANCHES:
                    raise Mistake(line.span(), f"`if` is nested deeper than the limit of {limits.NESTED_BRANCHES}")
                add(line, parent)
                is_read = True
        was_cut = not is_read and line.text.endswith(("+", "-", "*", "/", "\\", "...", "="))
        if not is_read:
            report.doubtful_names.update(_words(line))
            if re.search(_OPENS_A_BLOCK, line.text):
                enclosing.append((line, None))
    close(-1)
    return file


def _words(line: Line) -> set[str]:
    """The names that a line may define, if it cannot be read."""
    words = re.findall(r"[^\W\d]\w*", line.text) + re.findall(r"\bd\^?\d?(\w+)", line.text)
    words += re.findall(r"[^\W\d]\w*", re.sub(r"[{}]", "", line.text))
    words += [name for word in words for name in (f"d{word}", f"d{word}_dt") if re.search(r"dt\^|''", line.text)]
    return set(map(canonical_name, words))
