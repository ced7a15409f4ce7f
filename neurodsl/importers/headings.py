"""What the heading of a column says: its name, its unit, and whether it holds times."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from neurodsl.errors import ModelError, suggestion, with_hint
from neurodsl.importers.unit_names import is_celsius, names_no_unit, read_unit
from neurodsl.support import units
from neurodsl.support.spelling import canonical_name, plain
from neurodsl.support.units import Dimension, Unit
from neurodsl.support.warning import warn

_TIME_NAMES = {"t", "time", "times", "timestamp", "timestamps", "zeit", "temps", "tiempo", "tempo", "時間", "時刻"}
_QUANTITIES = {*_TIME_NAMES, "current", "voltage", "potential", "conductance", "weight", "delay", "duration", "rate"}
_LONGEST = 200


@dataclass(frozen=True)
class Heading:
    text: str = ""  # as it stands in the file
    name: str = ""
    unit: str = ""  # from brackets, a row of units or an attribute

    @staticmethod
    def of(text: str, unit: str = "") -> "Heading":
        name = " ".join(plain(text[:_LONGEST]).split())
        if bracketed := re.fullmatch(r"(.*?) ?(?:\[ ?(.*?) ?\]|\( ?(.*?) ?\))", name):
            name, unit = bracketed[1], bracketed[2] or bracketed[3] or unit
        elif (inner := re.search(r" ?[\[(]([^][()]+)[\])]", name)) and read_unit(inner[1]) not in (None, Unit()):
            name, unit = name.replace(inner[0], "", 1), inner[1]  # "I (nA) filtered"
        is_index = re.fullmatch(r"Unnamed: \d+|__index_level_\d+__", name)  # as pandas names one
        return Heading(text, "" if is_index else canonical_name(name), unit)

    @property
    def counts_steps(self) -> bool:
        return self.unit.lower() in ("step", "steps") or (not self.unit and self.name.lower() == "time_step")

    @property
    def is_in_celsius(self) -> bool:
        return is_celsius(self.unit or re.split("[_/ ]", self.name)[-1])

    @property
    def is_time(self) -> bool:
        names = [self.name, *(suffix.stem for suffix in _suffixes(self.name) if suffix.unit.dimension == units.TIME)]
        return any(re.split(r"[._ ]", name.strip("._ "))[-1].lower() in _TIME_NAMES for name in names)


class Wanted(NamedTuple):
    """What a column is to fill."""

    name: str
    dimension: Dimension
    assumed: Fraction  # the size of the unit, if the file gives none


class _Suffix(NamedTuple):
    """A name such as I_nA, I/nA or "I in nA", in its parts."""

    stem: str
    spelled: str
    unit: Unit
    is_certain: bool  # I_A may be the A current, tau_s a synapse's, and I_na that of sodium


_USUAL_UNITS = ("s", "ms", "us", "pA", "nA", "uA", "mV", "uV", "nS",
                "uS", "mS", "pS", "pF", "nF", "uF", "Hz", "kHz", "mM", "uM")  # fmt: skip


def _recased(text: str) -> list[str]:
    return [symbol for symbol in _USUAL_UNITS if symbol.lower() == text.lower()]


def _unit_for(text: str, dimension: Dimension) -> Unit | None:
    """A heading may have been put in capitals, or in lower case. No neuron has megavolts or megaseconds."""
    usual = (units.UNITS[symbol] for symbol in _recased(text) if units.UNITS[symbol].dimension == dimension)
    return next(usual, None) or read_unit(text)


def _suffixes(name: str) -> Iterator[_Suffix]:
    for gap in list(re.finditer(r"(?<=[^_. ])(?: ?/ ?|[_. ]+(?:in[_. ])?)", name))[-4:]:
        stem, typed = name[: gap.start()], name[gap.end() :].strip("._")
        words = re.sub(r"(?:^|_)per_", "/", typed)
        recased = _recased(typed) if typed.islower() or typed.isupper() or typed == "Ms" else []
        for spelled in dict.fromkeys(
            [*(x for x in recased if typed[0] == "M"), words.replace("_", " "), words.replace("_", "/"), *recased]
        ):
            if (unit := read_unit(spelled)) is None or unit.dimension == units.NONE:
                continue
            is_symbol = spelled in units.UNITS and spelled not in units.STANDALONE_UNITS
            is_doubtful = is_symbol or spelled == "amp" or (spelled.lower() == typed.lower() and spelled != typed)
            says_so = "/" in gap[0] or "in" in gap[0] or re.split("[._ ]", stem)[-1].lower() in _QUANTITIES
            yield _Suffix(stem, spelled, unit, says_so or not is_doubtful)


def _suffix_for(name: str, dimension: Dimension | None) -> _Suffix | None:
    return next((suffix for suffix in _suffixes(name) if dimension in (None, suffix.unit.dimension)), None)


def matching(headings: Sequence[Heading], name: str, dimension: Dimension | None = None) -> list[int]:
    """The columns of this name. Case, and a unit in the name, matter only where they tell two columns apart."""
    wanted = Heading.of(name)
    name, numbered = wanted.name, list(enumerate(headings))
    found = [k for k, other in numbered if other.name == name]
    found = [k for k in found if wanted.unit and headings[k].unit == wanted.unit] or found
    found = found or [k for k, other in numbered if other.name.lower() == name.lower()]
    starting = ((k, other.name) for k, other in numbered if other.name.lower().startswith(name.lower()))
    suffixes = ((k, _suffix_for(other, dimension)) for k, other in starting)
    return found or [k for k, end in suffixes if end and end.is_certain and end.stem.lower() == name.lower()]


def stated_unit(heading: Heading, dimension: Dimension) -> Unit | None:
    """The unit that a heading clearly gives, if it has this dimension."""
    suffix = _suffix_for(heading.name, dimension)
    unit = _unit_for(heading.unit, dimension) if heading.unit else suffix.unit if suffix and suffix.is_certain else None
    return unit if unit and unit.dimension == dimension else None


def unit_size(heading: Heading, wanted: Wanted, path: Path) -> Fraction:
    """The size of the unit that a column is in."""
    if names_no_unit(heading.unit):
        return _size_from_name(heading, wanted, path)
    unit = _unit_for(heading.unit, wanted.dimension)
    if unit is None:
        hint = suggestion(heading.unit, units.STANDALONE_UNITS)
        raise ModelError(with_hint(f"{path}: {heading.unit} is not a unit", hint))
    if unit.dimension != wanted.dimension:
        raise ModelError(f"{path} gives {wanted.name} in {heading.unit}, but it is {wanted.dimension.description}")
    return unit.size


def _size_from_name(heading: Heading, wanted: Wanted, path: Path) -> Fraction:
    alone = units.STANDALONE_UNITS.get(heading.name)  # a column that is headed "nA"
    if alone and alone.dimension == wanted.dimension and heading.name not in (wanted.name, "amp"):
        return alone.size
    suffix = _suffix_for(heading.name, wanted.dimension)
    if suffix and suffix.is_certain:
        return suffix.unit.size
    if heading.name == wanted.name or wanted.dimension == units.NONE:
        return wanted.assumed
    if suffix and suffix.unit.size != wanted.assumed:
        warn(
            f"the column {heading.text} of {path} may name its unit, but is not read in {suffix.spelled}",
            f'head it "{suffix.stem} [{suffix.spelled}]" if that is its unit, or else give its unit in brackets',
        )
    elif not suffix and (other := _suffix_for(heading.name, None)) and other.is_certain:
        warn(
            f"the column {heading.text} of {path} seems to be in {other.spelled}, "
            f"but {wanted.name} is {wanted.dimension.description}"
        )
    return wanted.assumed
