"""The one reader of text files: models, tables and morphologies, in whatever encoding they were saved."""

import codecs
import io
import re
from collections.abc import Callable, Generator
from pathlib import Path
from typing import IO

import numpy as np

from neurodsl.errors import ModelError
from neurodsl.importers import formats
from neurodsl.support import limits
from neurodsl.support.source import Source, without_comments
from neurodsl.support.warning import warn

_BLOCK_BYTES = 2**22
_LINES_IN_BLOCK = 1000
_COPIES_IN_DECODING = 8
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# For each legacy encoding, the characters that its users type. Most bytes decode in all three, and a wrong
# one gives itself away by half-width kana, rare kanji or stray accented capitals.
_JAPANESE = "\x00-\x7f\xa7-\xf7\u0391-\u03c9\u2010-\u26ff\u3000-\u30ff\uff01-\uff5e"
_WESTERN = "\x00-\x7f\xa0°±²³¹µ·×÷–—‘’“”…ßà-ÿÄÖÜÉ"
_LEGACY = {"Shift_JIS": "cp932", "EUC-JP": "euc_jp", "Windows-1252": "cp1252"}


def read_text(path: Path, limit: int | None = None, essence: Callable[[str], str] = str) -> str:
    """The file's text with \\n line ends.

    Args:
        limit: The most bytes to accept.
        essence: Removes what does not matter, such as comments. Encodings that agree on the rest are
            not ambiguous.
    """
    with formats.opened(path) as stream:
        data = stream.rest(path, _COPIES_IN_DECODING) if limit is None else stream.file.read(limit + 1)
    if limit is not None and len(data) > limit:
        raise ModelError(f"{path} is larger than the limit of {limit // 10**6} MB", 1, 1)
    text = _decode(data, path, essence)
    if "\0" in text:
        raise ModelError(f"{path} is not a text file", 1, 1)
    return unify_line_ends(text)


def text_blocks(stream: formats.Stream, path: Path) -> Generator[tuple[range, bytes], None, None]:
    """A long text in pieces of whole lines, as UTF-8 with \\n line ends, and with the numbers of those lines.

    Only a text in another encoding is decoded at once.
    """
    file, lines, size = stream.file, 0, _BLOCK_BYTES
    while block := _whole_lines(file, size, path):
        if file is stream.file and not _is_utf8(block):
            rest = b"\n" * lines + block + stream.rest(path, _COPIES_IN_DECODING)  # so that an error has its line
            if "\0" in (text := _decode(rest, path, _without_comment_lines)):
                raise ModelError(f"{path} is not a text file", 1, 1)
            file = io.BytesIO(text[lines:].encode(errors="replace"))
            continue
        if b"\r" in block:  # Python's csv module doubles it on Windows
            block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        block = block.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
        block = block if block.endswith(b"\n") else block + b"\n"
        count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))  # faster than bytes.count
        yield range(lines + 1, lines + count + 1), block
        # A small block stays in the cache, but each has a cost for every column.
        size = min(max(_BLOCK_BYTES // 8, _LINES_IN_BLOCK * len(block) // count), 8 * _BLOCK_BYTES)
        lines += count


def _whole_lines(file: IO[bytes], size: int, path: Path) -> bytes:
    """A block does not end within quotes either, if they close soon."""
    block = file.read(size)
    if b"\0" in block:
        return block
    is_open = b'"' in block and block.count(b'"') % 2
    pieces = [block]
    while line := file.readline(limits.LINE_BYTES):
        if len(line) == limits.LINE_BYTES:
            raise ModelError(f"{path} has a line that is longer than the limit of {limits.LINE_BYTES // 10**6} MB")
        pieces.append(line)
        is_open ^= line.count(b'"') % 2
        if not is_open or len(pieces) > 100:
            break
    return b"".join(pieces)


def _is_utf8(data: bytes) -> bool:
    try:
        return b"\0" not in data and (data.isascii() or bool(data.decode()))
    except UnicodeDecodeError:
        return False


def read_source(path: Path) -> Source:
    """A model file."""
    return Source(str(path), read_text(path, limits.FILE_BYTES, without_comments), path.absolute().parent)


def unify_line_ends(text: str) -> str:
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decode(data: bytes, path: Path, essence: Callable[[str], str]) -> str:
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if marked is None and b"\0" in data:
        marked = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError:
        if marked:
            raise ModelError(f"{path} is not a text file, or it is cut short", 1, 1) from None
    return _decode_legacy(data, path, essence)


def _decode_legacy(data: bytes, path: Path, essence: Callable[[str], str]) -> str:
    readings = {}
    for name, codec in _LEGACY.items():
        try:
            readings[name] = unify_line_ends(data.decode(codec))
        except UnicodeDecodeError:
            continue
    if not readings:
        raise ModelError(f"{path} is in no encoding that neurodsl knows; save it as UTF-8", 1, 1)
    oddities = {name: _oddities(name, text) for name, text in readings.items()}
    likely = [name for name in readings if oddities[name] == min(oddities.values())]
    first, *others = (essence(readings[name]).split("\n") for name in likely)
    for name, lines in zip(likely[1:], others, strict=True):
        for number, (one, other) in enumerate(zip(first, lines, strict=False), 1):
            if one != other:
                raise ModelError(
                    f"{path}:{number}:1: error: the encoding is ambiguous: this line is {one.strip()!r} in "
                    f"{likely[0]} and {other.strip()!r} in {name}\n  hint: save the file as UTF-8",
                    number,
                    1,
                )
    _warn_if_doubtful(likely[0], first, path)
    return readings[likely[0]]


def _without_comment_lines(text: str) -> str:
    return re.sub(r"(?m)^[ \t]*#.*", "", text)


def _warn_if_doubtful(encoding: str, lines: list[str], path: Path) -> None:
    """It may be in an encoding that is not known here. Chinese, Korean and Cyrillic text also decode as EUC-JP, but
    give kanji without any kana."""
    foreign = [(number, line) for number, line in enumerate(lines, 1) if not line.isascii()]
    lacks_kana = encoding == "EUC-JP" and not any(re.search("[\u3041-\u30ff]", line) for _, line in foreign)
    for number, line in foreign:
        if _oddities(encoding, line) or (lacks_kana and re.search("[\u4e00-\u9fff]", line)):
            warn(
                f"{path} is not in UTF-8, and is read as {encoding}, in which line {number} is {line.strip()[:60]!r}",
                "if that is garbled, save the file as UTF-8",
            )
            return


def _oddities(encoding: str, text: str) -> int:
    if encoding == "Windows-1252":
        return len(re.findall(f"[^{_WESTERN}]|[^\x00-\x7f\xa0]{{3}}", text))
    # The common kanji are the first level of JIS X 0208, rows 16 to 47.
    others = re.findall(f"[^{_JAPANESE}]", text)
    return sum(not b"\xb0" <= character.encode("euc_jp", "replace") < b"\xd0" for character in others)
