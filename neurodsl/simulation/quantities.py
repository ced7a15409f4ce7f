"""Values from Python, in internal units: numbers, arrays, text with a unit, and pint quantities."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from neurodsl.errors import SimulationError, with_hint
from neurodsl.importers.given import Numbers, rescaled
from neurodsl.support import units
from neurodsl.support.units import Dimension


def to_internal(
    value: object, dimension: Dimension, name: str, plain_size: Fraction | None = None, finite: bool = True
) -> Numbers:
    """`plain_size` is the unit of plain numbers, if it is not the usual one."""
    if isinstance(value, str):
        values = np.array(_from_text(value, dimension, name, plain_size))
    elif hasattr(value, "m_as"):
        values = rescaled(_as_array(_from_pint(value, dimension, name), name), Fraction(1, dimension.plain_factor))
    elif isinstance(value, list | tuple) and any(isinstance(item, str) or hasattr(item, "m_as") for item in value[:1]):
        values = _as_array([to_internal(item, dimension, name, plain_size, finite) for item in value], name)
    elif plain_size is None and dimension.plain_factor == 1:
        values = _as_array(value, name)
    else:
        values = rescaled(_as_array(value, name), plain_size or Fraction(1, dimension.plain_factor))
    if not np.isfinite(values).all() and (finite or np.isnan(values).any()):
        raise SimulationError(f"{name} cannot be {'NaN' if np.isnan(values).any() else 'infinite'}")
    return values


def to_number(value: object, dimension: Dimension, name: str, finite: bool = True) -> float:
    if isinstance(value, float) and math.isfinite(value):
        return float(value) / dimension.plain_factor
    if type(value) is int and abs(value) < 2**53:
        return value / dimension.plain_factor
    values = to_internal(value, dimension, name, finite=finite)
    if values.size != 1:
        hint = "for a value in each neuron, end its line with `per neuron`"
        raise SimulationError(with_hint(f"{name} is one number, but {values.size} were given", hint))
    return float(values.item())


def _from_text(text: str, dimension: Dimension, name: str, plain_size: Fraction | None) -> float:
    parsed = units.parse_quantity({"true": "1", "false": "0"}.get(text.strip().lower(), text))
    if parsed is None:
        example = f"10 {dimension.symbol}".strip()
        raise SimulationError(
            with_hint(f"{name} cannot be {text[:60]!r}", f'give a number and its unit, such as "{example}"')
        )
    number, unit = parsed
    if unit is not None and unit.dimension != dimension:
        raise SimulationError(f"{name} is {dimension.description}, but {text.strip()} is {unit.dimension.description}")
    return units.scaled(number, unit.size if unit else plain_size or Fraction(1, dimension.plain_factor))


def _from_pint(quantity: Any, dimension: Dimension, name: str) -> object:
    try:
        return quantity.m_as(dimension.symbol)
    except TypeError:
        raise SimulationError(
            f"{name} is {dimension.description}, but a quantity in {quantity.units} was given"
        ) from None


def _as_array(value: object, name: str) -> Numbers:
    if (
        type(value) is not np.ndarray
        and any(hasattr(value, mark) for mark in ("dimensionality", "dim", "unit"))
        and isinstance(value, np.ndarray)
    ):
        raise SimulationError(
            with_hint(f"{name} was given with another library's units", "use pint, text or plain numbers")
        )
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO" or value is None or np.ma.is_masked(value):
            raise TypeError
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise SimulationError(f"{name} needs real numbers, not {repr(value)[:60]}") from None
