"""Puts the recordings and the methods that `build` was given in the place of the text's."""

from neurodsl.errors import suggestion
from neurodsl.frontend import syntax
from neurodsl.frontend.parser import parse
from neurodsl.frontend.scopes import Namespace, Scope, Scoped
from neurodsl.support.diagnostics import Mistake, Report
from neurodsl.support.source import Source, Span
from neurodsl.support.spelling import canonical_name


def apply_choices(source: Source, top: Namespace, namespaces: dict[str, Namespace], report: Report) -> None:
    if source.choices.record is not None:
        for namespace in (top, *namespaces.values()):
            namespace.body.records = []
        text = "\n".join(f"record {each}" for each in source.choices.record)
        for line in parse(Source("<record>", text, source.folder), report).lines:
            if not isinstance(line, syntax.Record):
                raise Mistake(line.span, "this names nothing to record").as_error()
            top.body.records.append(Scoped(line, Scope(top)))
    for block, method in sorted(source.choices.methods):  # that for all blocks comes first
        text = f"{block}: {method}".removeprefix(": ")
        span = Span(Source("<method>", text, source.folder), len(text) - len(method), len(text))
        if block and canonical_name(block) not in namespaces:
            message, hint = f"there is no population or projection called {block}", suggestion(block, namespaces)
            raise Mistake(Span(span.source, 0, len(block)), message, hint).as_error()
        for namespace in [namespaces[canonical_name(block)]] if block else namespaces.values():
            namespace.chosen_method = span
