"""Explanations and models as HTML. Whatever comes from a model is escaped, and the mathematics is MathML."""

from collections.abc import Iterator
from html import escape
from typing import Any, NamedTuple

from markupsafe import Markup
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers.c_cpp import CppLexer
from pygments.token import Comment, Keyword, Name, Number, Operator, String

from neurodsl.backends.templates import render
from neurodsl.lowering.tuning import TIMES
from neurodsl.support.resources import TEMPLATES
from neurodsl.support.source import Source, Span
from neurodsl.support.spelling import canonical_name
from neurodsl.teaching.document import Code, Document, Equation, Typed
from neurodsl.teaching.lexer import NdLexer
from neurodsl.teaching.notation import line_key

_CLASSES = {
    Comment: "comment",
    Keyword.Type: "unit",
    Keyword: "keyword",
    Number: "number",
    String: "number",
    Operator.Word: "keyword",
}
_CHANGES = {"+": "added", "-": "removed"}
_ARRAY_PREFIXES = ("all_", "post_", "pre_", "my_")


class Line(NamedTuple):
    key: str
    label: str
    html: Markup
    change: str = ""  # the class of a line that a difference adds or removes
    indent: int = 0  # its leading spaces, by which the rest of a wrapped line is set in


def _token(kind: Any, text: str) -> str:
    if kind in Name:
        name = canonical_name(text).partition(TIMES)[0]
        name = next((name.removeprefix(prefix) for prefix in _ARRAY_PREFIXES if name.startswith(prefix)), name)
        return f'<span data-name="{escape(name)}">{escape(text)}</span>'
    style = next((style for family, style in _CLASSES.items() if kind in family), None)
    return f'<span class="{style}">{escape(text)}</span>' if style else escape(text)


def _coloured_lines(lexer: Any, text: str) -> list[Markup]:
    lines = [""]
    for _, kind, piece in lexer.get_tokens_unprocessed(text.rstrip("\n") + "\n"):
        for number, part in enumerate(piece.split("\n")):
            lines += [""] * bool(number)
            lines[-1] += _token(kind, part) if part else ""
    return list(map(Markup, lines[:-1]))


def _source_lines(source: Source, wanted: set[str] | None) -> Iterator[Line]:
    for number, html in enumerate(_coloured_lines(NdLexer(), source.text), 1):
        key = f"{source.file_name}:{number}"
        if wanted is None or key in wanted:
            yield Line(key, str(number), html)


def _code_lines(code: Code) -> Iterator[Line]:
    lines = code.text.split("\n")
    signs = [line[:1] if code.is_difference else "" for line in lines]
    texts = [line[len(sign) :] for line, sign in zip(lines, signs, strict=True)]
    coloured = _coloured_lines(CppLexer(), "\n".join(texts))
    for sign, text, html in zip(signs, texts, coloured, strict=False):
        indent = len(text) - len(text.lstrip(" "))
        yield Line(line_key(code.origins.get(text.strip())), sign, html, _CHANGES.get(sign, ""), indent)


def _typed_line(span: Span) -> Line:
    return Line(line_key(span), str(span.line), _coloured_lines(NdLexer(), " ".join(span.text.split()))[0])


def as_page(document: Document) -> str:
    items = [item for chapter in document.chapters for section in chapter.sections for item in section.items]
    spans = [item.span for item in items if isinstance(item, Typed | Equation) and item.span]
    cited, imported = set(map(line_key, spans)), dict.fromkeys(span.source for span in spans)
    sources = {
        s.name: list(_source_lines(s, None if s is document.source else cited)) for s in (document.source, *imported)
    }
    return render(
        "teaching/page.html.j2",
        document=document,
        sources={name.rpartition("/")[2]: lines for name, lines in sources.items() if lines},
        code_lines=_code_lines,
        typed_line=_typed_line,
        line_key=line_key,
        kind_of=lambda item: type(item).__name__,
        style=Markup((TEMPLATES / "teaching" / "page.css").read_text(encoding="utf-8")),
        script=Markup((TEMPLATES / "teaching" / "page.js").read_text(encoding="utf-8")),
    )


def in_frame(page: str) -> str:
    """For a notebook, whose own style and scripts must stay apart from the page's."""
    style = "width: 100%; height: 44em; border: 0"
    return f'<div><iframe sandbox="allow-scripts" style="{style}" srcdoc="{escape(page)}"></iframe></div>'


def coloured_model(source: Source) -> str:
    return str(highlight(source.text, NdLexer(), HtmlFormatter(noclasses=True)))
