"""Text to syntax tree."""

import functools
import re
import sys
from pathlib import Path
from typing import Any

import lark

from neurodsl.errors import BuildError
from neurodsl.frontend import syntax
from neurodsl.frontend.lines import Line, logical_lines
from neurodsl.frontend.syntax_errors import explain_syntax_error
from neurodsl.frontend.tree_builder import TreeBuilder
from neurodsl.support import cache, units
from neurodsl.support.diagnostics import Mistake, Report
from neurodsl.support.resources import PACKAGE
from neurodsl.support.source import Source
from neurodsl.support.spelling import canonical_name


@functools.cache
def _parser() -> lark.Lark:
    grammar = (PACKAGE / "frontend" / "grammar.lark").read_text(encoding="utf-8")
    for terminal, pattern in (("NUMBER", units.NUMBER_PATTERN), ("UNIT", units.UNIT_PATTERN)):
        grammar += "{}: /{}/\n".format(terminal, pattern.replace("/", r"\/"))

    def make() -> lark.Lark:
        return lark.Lark(grammar, parser="lalr", start=["line", "statements"], propagate_positions=True)

    def save(folder: Path) -> None:
        with (folder / "tables").open("wb") as file:
            make().save(file)

    # Building the parser's tables takes longer than checking a model.
    try:
        folder = cache.entry(f"grammar-{cache.digest(grammar, lark.__version__, sys.version)}", save)
    except BuildError:
        return make()
    with (folder / "tables").open("rb") as file:
        return lark.Lark.load(file)


def _parse_line(line: Line, start: str) -> Any:
    try:
        return TreeBuilder(line).transform(_parser().parse(line.text, start=start))
    except lark.UnexpectedInput as error:
        raise explain_syntax_error(line, error, start == "statements") from None
    except lark.exceptions.VisitError as error:
        raise error.orig_exc from None


def parse(source: Source, report: Report) -> syntax.File:
    """Every line that can be read. The others go to `report`."""
    file = syntax.File(source, [])
    enclosing: list[tuple[Line, syntax.Block | syntax.Handler | None]] = []  # None: a header with a mistake

    def close(indent: int) -> None:
        while enclosing and enclosing[-1][0].indent >= indent:
            header, item = enclosing.pop()
            if item is not None and header.text.endswith(":") and header is previous:
                report.add(Mistake(item.span, "nothing follows this colon", "indent the lines that belong to it"))

    previous = None
    for line in logical_lines(source, report):
        close(line.indent)
        previous = line
        parent = enclosing[-1][1] if enclosing else file
        item = None
        if not line.broken and parent is not None:
            with report:
                item = _parse_line(line, "statements" if isinstance(parent, syntax.Handler) else "line")
        if item is None or parent is None:
            report.doubtful_names.update(_words(line))
            if re.search(r":$|^(population|projection|model)\s|^(reset|on\s+\w+)\s*:", line.text):
                enclosing.append((line, None))
        elif isinstance(parent, syntax.Handler):
            parent.statements.extend(item)
        else:
            if isinstance(item, syntax.Block | syntax.Import) and parent is not file:
                report.add(Mistake(item.span, "this line belongs at the top level", "remove its indentation"))
                file.lines.append(item)
            else:
                parent.lines.append(item)
            if isinstance(item, syntax.Block | syntax.Handler):
                enclosing.append((line, item))
    close(-1)
    return file


def _words(line: Line) -> set[str]:
    words = re.findall(r"[^\W\d]\w*", line.text) + re.findall(r"\bd(\w+)\s*/\s*dt", line.text)
    return set(map(canonical_name, words))
