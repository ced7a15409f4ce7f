"""One spelling for text that people type or paste in several ways."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Iterator

from neurodsl.support import limits

_SIGNS = {
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("×·⋅∙∗・･", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("≥≧⩾", ">="),
    **dict.fromkeys("≤≦⩽", "<="),
    **dict.fromkeys("“”„", '"'),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\u00ad", ""),
    **dict.fromkeys("\f\v\u2028\u2029\x85", " "),
    "≠": "!=",
    **dict.fromkeys("⇌⇄↔⟷", "<->"),
    "→": "->",
    "、": ",",
    "∞": "inf",
    "∆": "Δ",
}
_SUPERSCRIPTS = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+", strict=True))


def _greek_names() -> dict[int, str]:
    names = {}
    for code in (*range(ord("α"), ord("ω") + 1), *range(ord("Α"), ord("Ω") + 1)):
        words = unicodedata.name(chr(code), "").replace("LAMDA", "LAMBDA").split()
        if words:
            names[code] = words[-1].lower() if "SMALL" in words else words[-1].capitalize()
    return names


GREEK = _greek_names()


@functools.cache
def plain_character(character: str, previous: str) -> str:
    """What `character` stands for. Superscripts come first, because NFKC would turn v² into the name v2."""
    if character in _SUPERSCRIPTS:
        return ("" if previous in _SUPERSCRIPTS else "^") + _SUPERSCRIPTS[character]
    if character in _SIGNS:
        return _SIGNS[character]
    if character == "ー" and not (previous.isalpha() and unicodedata.east_asian_width(previous) == "W"):
        return "-"  # what the minus key gives in a Japanese input method; after kana it is a long vowel
    if unicodedata.decomposition(character).startswith("<fraction>"):
        return character  # 1½ must not become 11/2
    return unicodedata.normalize("NFKC", character)


def plain(text: str) -> str:
    if text.isascii():
        return text
    return "".join(map(plain_character, text, " " + text))


def canonical_name(name: str) -> str:
    """The spelling under which a name is stored: τ_e and tau_e both give tau_e."""
    return str(name) if name.isascii() else unicodedata.normalize("NFC", plain(name)).translate(GREEK)


def is_key(text: str) -> bool:
    """Whether a recording can have this name, in Python and in every kind of file."""
    return len(text) <= limits.KEY_CHARACTERS and re.fullmatch(r"\w[-\w.:/\[\]]*", text) is not None


def stored_key(key: str) -> str:
    """Neither a file's name nor netCDF takes a slash."""
    return key.replace("/", ".")


def variants_of(name: str) -> Iterator[str]:
    """The name, and then name_2, name_3 and so on, for when it is taken."""
    return itertools.chain([name], (f"{name}_{k}" for k in itertools.count(2)))
