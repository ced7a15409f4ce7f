"""Units as other programs spell them: "millivolts", "uA cm-2", "nanosiemens / millisecond"."""

import re
from fractions import Fraction

from neurodsl.support import units
from neurodsl.support.spelling import plain

_PREFIXES = {
    **{"femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m", "centi": "c"},
    **{"kilo": "k", "mega": "M", "giga": "G"},
}
_SYMBOLS = {
    **{"second": "s", "sec": "s", "volt": "V", "ampere": "A", "amp": "A", "meter": "m", "metre": "m", "molar": "M"},
    **{"kelvin": "K", "hertz": "Hz", "siemens": "S", "farad": "F", "coulomb": "C", "watt": "W", "joule": "J"},
    **{"mole": "mol", "liter": "L", "litre": "L", "ohm": "ohm"},
}
_WORDS = {
    **{
        f"{prefix}{name}{plural}": short + symbol
        for prefix, short in {"": "", **_PREFIXES}.items()
        for name, symbol in _SYMBOLS.items()
        for plural in ("", "s")
    },
    **{"msec": "ms", "usec": "us", "micron": "um", "microns": "um", "per": "/"},
}
_NO_UNIT = ("", "-", "dimensionless", "a.u.", "count", "counts", "synapses", "#")
_MILLISECONDS = {"min": 60_000, "minute": 60_000, "h": 3_600_000, "hour": 3_600_000, "day": 86_400_000}


def names_no_unit(text: str) -> bool:
    return text.strip().lower() in _NO_UNIT


def is_celsius(text: str) -> bool:
    return bool(re.fullmatch(r"(?i)(?:°|º|deg(?:rees?)?)[ _]?c(?:elsius)?|celsius|℃", text.strip()))


def read_unit(text: str) -> units.Unit | None:
    if names_no_unit(text):
        return units.Unit()
    if length := _MILLISECONDS.get(text.strip().removesuffix("s") if len(text) > 3 else text):
        return units.Unit(units.TIME, Fraction(length))
    text = re.sub(r"[^\W\d_]+", lambda word: _WORDS.get(word[0].lower(), word[0]), plain(text).strip())
    text = re.sub(r"\s*(\*\*|[*/^])\s*", r"\1", text)
    text = re.sub(r"(?<=[^\W\d_])(-?\d)", r"^\1", text)
    if re.search(r"/[^*/]*\s", text):  # "mV/ms pA" has two readings
        return None
    return units.parse_unit(re.sub(r"\s+", "*", text))
