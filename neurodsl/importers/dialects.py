"""How the lines of a text table fall into cells, comments and blank rows."""

import csv
import re
from collections.abc import Iterable, Iterator

from neurodsl.importers.number_texts import SPREADSHEET_ERROR, is_number

SPACES, NO_DELIMITER = " ", "\n"
DELIMITERS = ("\t", ";", ",", "|", SPACES, NO_DELIMITER)
MOST_LINES_IN_CELL = 100

# What a Japanese input method or a word processor puts in the place of the signs that give a table its shape.
_LOOKALIKES = {
    " ": "\u3000\xa0\u2002\u2003\u2009\u202f\f\v",
    ",": "，、",
    ";": "；",
    "|": "｜",
    "#": "＃",
    '"': "“”„＂",
}
_LOOKALIKES[""] = "\ufeff\u200b"
# A first cell may be an error, a colour, or a number that was too wide for its column.
_ROW_WITH_HASH = re.compile(rf"{SPREADSHEET_ERROR}(?:[,;|\s]|$)|#(?:[0-9a-fA-F]{{6}}|###+)[,;\t][^\s,;]")
_OPEN_CELL = re.compile(r'(?:^|[,;\t| ])"(?:[^"]|"")*+$')
_END_OF_CELL = re.compile(r'(?:[^"]|"")*+"(?:[,;\t| ]|$)')
_WORD = re.compile(r'"(?:[^"]|"")*"|[^\s\[(]+(?:\s*[\[(][^\])]{0,80}[\])])?|\S+')  # a unit goes with the name before it


def with_plain_signs(block: bytes) -> bytes:
    is_ascii = block.isascii()
    for sign, others in _LOOKALIKES.items():
        for other in (other for other in others if other.isascii() or not is_ascii):
            block = block.replace(other.encode(), sign.encode())
    return block


def is_comment(line: str) -> bool:
    """Or the fence of a table that was copied from Markdown."""
    line = line.lstrip(" \t")
    return line.startswith(("#", "```")) and not _ROW_WITH_HASH.match(line)


def is_blank(line: str, delimiter: str) -> bool:
    """In a single column, "" is how pandas writes a missing value."""
    return not line.strip('\t ;,|"') and not (delimiter == NO_DELIMITER and line.strip() == '""')


def is_rule(line: str) -> bool:
    """A lone "--" is how a masked value is printed."""
    return ("--" in line or "==" in line) and line.strip() != "--" and not line.strip("-=|:+,; \t")


def records(lines: list[str], first: int, delimiter: str = NO_DELIMITER, width: int = 0) -> Iterator[tuple[int, str]]:
    """Each with the number of its first line. A cell in quotes may go on over several lines."""
    k = 0
    while k < len(lines):
        stop = k + 1
        if lines[k].count('"') % 2 and not is_comment(lines[k]) and _OPEN_CELL.search(lines[k]):
            stop = _end_of_record(lines, k)
            if width > 1 and all(line.count(delimiter) >= width - 1 for line in lines[k : k + 2]):
                stop = k + 1  # they are rows with a stray quote each
        yield first + k, " ".join(lines[k:stop])
        k = stop


def _end_of_record(lines: list[str], start: int) -> int:
    for k in range(start + 1, min(len(lines), start + MOST_LINES_IN_CELL)):
        if lines[k].count('"') % 2:
            return k + 1 if _END_OF_CELL.match(lines[k]) else start + 1
    return start + 1


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    return cell[1:-1].replace('""', '"').strip() if cell[:1] in ('"', "'") and cell[1:].endswith(cell[0]) else cell


def _cells(line: str, delimiter: str) -> Iterable[str]:
    if delimiter == SPACES:
        return _WORD.findall(line)
    if delimiter == NO_DELIMITER:
        return [line.rstrip(",;\t ")]
    try:
        return (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if '"' in line
            else line.split(delimiter)
        )
    except csv.Error:
        return line.split(delimiter)


def split(line: str, delimiter: str, width: int | None = None) -> list[str]:
    """Without a comment at the end, and without the empty cells there."""
    cells = list(map(_unquoted, _cells(line, delimiter)))
    for k, cell in enumerate(cells) if "#" in line else ():
        before, mark, _ = cell.partition("#")
        is_past_the_row = (
            k >= width - bool(before) and len(cells) > width
            if width
            else not before and (delimiter == SPACES or not re.fullmatch(r"#\w+", cell))
        )
        if (
            mark
            and not re.fullmatch(SPREADSHEET_ERROR, cell)
            and (is_past_the_row or (is_number(before.strip()) and before[-1].isspace()))
        ):
            cells[k:] = [before.strip()]
            break
    while cells and not cells[-1]:
        cells.pop()
    return cells
