"""The units that other libraries' objects carry. They are known by their attributes, so none is imported."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from neurodsl.importers.unit_names import read_unit
from neurodsl.support import units
from neurodsl.support.units import Dimension

_SI_BASES = ("m", "kg", "s", "A", "K", "mol")
_LABELS = ("units", "unit")


@dataclass(frozen=True)
class SIUnit:
    """The coherent SI unit of a dimension."""

    powers: tuple[Fraction | int, ...]
    size: Fraction  # in internal units

    @staticmethod
    def of(dimension: Dimension) -> "SIUnit":
        time, voltage, current, length, concentration, temperature = dimension.powers
        metres = length + 2 * voltage - 3 * concentration
        powers = (metres, voltage, time - 3 * voltage, current - voltage, temperature, concentration)
        return SIUnit(powers, Fraction(Fraction(10) ** (3 * time + 3 * voltage + 12 * current + 6 * length)))

    @property
    def text(self) -> str:
        return "*".join(
            f"{base}**({float(power):g})" for base, power in zip(_SI_BASES, self.powers, strict=True) if power
        )


@dataclass(frozen=True)
class Quantity:
    magnitudes: object
    unit: str
    in_si: Callable[[Any, SIUnit], Any]  # converts magnitudes, and raises if the dimension is another


def as_quantity(value: Any) -> Quantity | None:
    """For objects that compute with their unit. Types are asked, since a pandas object answers for its labels."""
    kind = type(value)
    if hasattr(getattr(value, "dtype", None), "units"):  # pint-pandas
        return as_quantity(getattr(value, "array", value).quantity)
    if hasattr(kind, "m_as"):  # pint
        return Quantity(value.magnitude, str(value.units), lambda x, si: kind(x, value.units).m_as(si.text))
    if hasattr(kind, "rescale") and hasattr(kind, "dimensionality"):
        return _of_quantities(value)
    if hasattr(kind, "quantity") and getattr(value, "unit", None) is not None:  # a column of an astropy table
        return as_quantity(value.quantity)
    if hasattr(kind, "to_value") and (unit := getattr(value, "unit", getattr(value, "units", None))) is not None:
        return Quantity(value.value, str(unit), lambda x, si: (x * unit).to_value(si.text))  # astropy, unyt
    if hasattr(getattr(value, "dim", None), "get_dimension"):
        return _of_brian(value)
    return None


def _of_quantities(value: Any) -> Quantity:
    """The package `quantities`, on which Neo is built."""
    name = value.dimensionality.string

    def in_si(magnitudes: Any, si: SIUnit) -> Any:
        if name in ("degC", "degF"):  # it would make 37 K of 37 °C
            raise ValueError(name)
        return (magnitudes * value.units).rescale(si.text or "dimensionless").magnitude

    return Quantity(value.magnitude, name, in_si)


def _of_brian(value: Any) -> Quantity:
    """Brian2 stores its numbers in SI."""

    def in_si(magnitudes: Any, si: SIUnit) -> Any:
        if [value.dim.get_dimension(base) for base in (*_SI_BASES, "cd")] != [*map(float, si.powers), 0]:
            raise ValueError(value.dim)
        return magnitudes

    return Quantity(np.asarray(value), str(value.dim), in_si)


def label_of(value: Any, column: object = None) -> str | None:
    """The unit that an array, or a column of a table, is said to be in: by an attribute, or as in the name "I [nA]"."""
    attributes = getattr(value, "attrs", None)
    if not isinstance(attributes, Mapping):
        own = (getattr(value, key, None) for key in _LABELS)
        return next((label for label in own if isinstance(label, str)), None)
    name = getattr(value, "name", None) if column is None else column
    name = name if isinstance(name, str | int) else None
    for holder in (attributes.get(name), attributes):
        for key, label in holder.items() if isinstance(holder, Mapping) else ():
            if str(key).lower() not in _LABELS:
                continue
            found = label.get(name) if isinstance(label, Mapping) else label
            if found is not None:
                return found.decode(errors="replace") if isinstance(found, bytes) else str(found)
    return split_heading(name)[1] if isinstance(name, str) else None


def split_heading(heading: str) -> tuple[str, str | None]:
    """ "w [pA]" or "w (pA)" as its name and its unit."""
    match = re.fullmatch(r"\s*(.*?)\s*(?:\[(.+)\]|\((.+)\))\s*", heading[:200])
    unit = match[2] or match[3] if match else ""
    return (match[1], unit) if match and read_unit(unit) not in (None, units.Unit()) else (heading, None)


def has_unknown_unit(value: object) -> bool:
    """Whether it looks like a quantity of a library that is not known here."""
    if isinstance(getattr(value, "attrs", None), Mapping):
        return False
    marks = (getattr(value, mark, None) for mark in (*_LABELS, "dimensionality"))
    is_array_with_dimension = isinstance(value, np.ndarray) and hasattr(value, "dim")
    return is_array_with_dimension or any(mark is not None and not isinstance(mark, str) for mark in marks)
