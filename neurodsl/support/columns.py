"""Tables as plain text, and for notebooks."""

import html
from collections.abc import Callable, Sequence


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def aligned(rows: Sequence[Sequence[str]], pad: Callable[[str, int], str] = str.ljust, indent: str = "  ") -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [indent + "  ".join(map(pad, row, widths)).rstrip() for row in rows]


def html_table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{html.escape(c)}</{tag}>' for c in cells) + "</tr>"

    return f"<table><thead>{line('th', heading)}</thead><tbody>{''.join(line('td', r) for r in rows)}</tbody></table>"
