"""The one conversion of values from Python to internal units. Whatever carries a unit is converted or refused."""

import abc
import datetime
import functools
import json
import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from neurodsl.errors import SimulationError, with_hint
from neurodsl.importers.foreign_units import Quantity, SIUnit, as_quantity, has_unknown_unit, label_of
from neurodsl.importers.given import Numbers, rescaled
from neurodsl.importers.unit_names import names_no_unit, read_unit
from neurodsl.ir.manifest import Entry, Flag
from neurodsl.support import units
from neurodsl.support.units import Dimension

_PLAIN_TYPES = {float, int, bool, *(np.dtype(code).type for code in "?bhilqBHILQefdg")}
_MOST_AXES = 32


class Measured(abc.ABC):
    """Numbers of ours that know their `unit`, as a trace's do."""

    unit: str

    @abc.abstractmethod
    def _numbers(self) -> Any: ...


class InUsualUnits(np.ndarray[Any, np.dtype[np.float64]]):
    """The values of an input that names a unit of its own. They are in pA, mV and so on, also when given back."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.view(InUsualUnits) if array.ndim else array[()]


def usual_size(dimension: Dimension) -> Fraction:
    return Fraction(1, dimension.plain_factor)


def to_internal(
    value: object, dimension: Dimension, name: str, plain_size: Fraction | None = None, finite: bool = True
) -> Numbers:
    """`plain_size` is the unit of plain numbers, if it is not the usual one. The result may share `value`'s memory."""
    values = _Conversion(dimension, name).of(value, plain_size or usual_size(dimension))
    if not np.isfinite(values).all() and (finite or np.isnan(values).any()):
        raise SimulationError(f"{name} cannot be {'NaN' if np.isnan(values).any() else 'infinite'}")
    return values


def values_for(entry: Entry, value: object, name: str) -> Numbers:
    """For `params`, assignment and `inputs` alike. Only a constant, or what the model makes so, may be infinite."""
    finite = (Flag.CHANGES in entry.flags and Flag.UNBOUNDED not in entry.flags) or Flag.SERIES in entry.flags
    return to_internal(value, entry.dimension, name, entry.input_size, finite)


def to_number(value: object, dimension: Dimension, name: str, finite: bool = True) -> float:
    if (type(value) is float or type(value) is np.float64) and math.isfinite(value):
        return float(value) / dimension.plain_factor
    if type(value) is int and abs(value) < 2**53:
        return value / dimension.plain_factor
    values = to_internal(value, dimension, name, finite=finite)
    if values.size != 1:
        hint = "for a value in each neuron, end its line with `per neuron`"
        raise SimulationError(with_hint(f"{name} is one number, but {values.size} were given", hint))
    return float(values.item())


def size_of_label(label: str, dimension: Dimension, name: str) -> Fraction:
    unit = read_unit(label)
    if unit is None:
        hint = f'label it with a unit such as "{dimension.symbol or 1}", or give plain numbers'
        raise SimulationError(with_hint(f"{name} was given in {label[:60]!r}, which is no unit that is known", hint))
    if unit.dimension != dimension:
        given = "values without a dimension" if names_no_unit(label) or label == "1" else f"values in {label}"
        raise SimulationError(f"{name} is {dimension.description}, but {given} were given")
    return unit.size


class _Conversion:
    """Goes through containers, down to what is a plain array or has a unit. The innermost unit holds."""

    def __init__(self, dimension: Dimension, name: str) -> None:
        self._dimension, self._name = dimension, name
        self._sizes: dict[tuple[type, str], Fraction | None] = {}  # a long list repeats its unit

    @functools.cached_property
    def _si(self) -> SIUnit:
        return SIUnit.of(self._dimension)

    def of(self, value: Any, plain_size: Fraction, depth: int = 0) -> Numbers:
        if type(value) in _PLAIN_TYPES or type(value) is np.ndarray:
            return self._of_array(value, plain_size, depth)
        if depth > _MOST_AXES or value is None or isinstance(value, Mapping | bytes):
            raise self._not_numbers(value)
        if isinstance(value, str) and value.lstrip().startswith("["):
            return self.of(self._listed(value), plain_size, depth + 1)
        if isinstance(value, str):
            return np.array(self._of_text(value, plain_size))
        if type(value) in (list, tuple):
            return self._of_items(value, plain_size, depth)
        if isinstance(value, datetime.timedelta):
            return self._of_milliseconds(value / datetime.timedelta(milliseconds=1))
        if isinstance(value, Measured):
            return self._of_array(value._numbers(), size_of_label(value.unit, self._dimension, self._name), depth)
        if isinstance(value, InUsualUnits):
            return self._of_array(value, usual_size(self._dimension), depth)
        if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
            raise SimulationError(f"{self._name} needs real numbers, but some are masked")
        if hasattr(type(value), "columns") and hasattr(value, "iloc"):  # in a data frame, each column has its own unit
            return self._of_items([column for _, column in value.items()], plain_size, depth).T
        if quantity := as_quantity(value):
            return self._of_quantity(quantity, type(value), depth)
        return self._of_container(value, plain_size, depth)

    def _of_container(self, value: Any, plain_size: Fraction, depth: int) -> Numbers:
        if getattr(getattr(value, "dtype", None), "kind", None) == "m":
            return self._of_array(value, plain_size, depth)
        if has_unknown_unit(value):
            hint = "use pint, text or plain numbers"
            raise SimulationError(with_hint(f"{self._name} was given with the units of an unknown library", hint))
        if (label := label_of(value)) and label.strip() not in ("", "-"):
            plain_size = size_of_label(label, self._dimension, self._name)
        if hasattr(type(value), "dims") and hasattr(value, "data"):  # xarray may wrap a quantity
            return self.of(value.data, plain_size, depth + 1)
        if hasattr(value, "ncattrs"):  # only indexing keeps the mask of a netCDF variable
            return self.of(value[...], plain_size, depth + 1)
        is_array = isinstance(value, memoryview) or hasattr(value, "__array__") or hasattr(value, "__array_interface__")
        if is_array or not (hasattr(value, "__len__") and hasattr(value, "__getitem__")):
            return self._of_array(value, plain_size, depth)
        try:
            items = [value[k] for k in range(len(value))]
        except (TypeError, LookupError):
            raise self._not_numbers(value) from None
        return self._of_items(items, plain_size, depth)

    def _of_items(self, items: list[Any] | tuple[Any, ...], plain_size: Fraction, depth: int) -> Numbers:
        if _PLAIN_TYPES.issuperset(map(type, items)):
            return self._of_array(items, plain_size, depth)
        rows = [self.of(item, plain_size, depth + 1) for item in items]
        try:
            return np.array(rows)
        except ValueError:
            raise SimulationError(f"{self._name} needs real numbers in rows of equal length") from None

    def _of_array(self, value: Any, plain_size: Fraction, depth: int) -> Numbers:
        try:
            array = np.asarray(value)
            if array.dtype.kind in "biuf":
                return np.asarray(rescaled(array.astype(np.float64, copy=False), plain_size))
            if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] != "generic":
                return self._of_milliseconds(array / np.timedelta64(1, "ms"))
            if array.dtype.kind not in "OUT" or depth > _MOST_AXES:
                raise TypeError
            if not array.ndim and array.item() is value:  # a number that NumPy does not know, such as a fraction
                return np.asarray(rescaled(np.array(float(value)), plain_size))
            items = [self.of(item, plain_size, depth + 1) for item in array.ravel().tolist()]
            return np.array(items).reshape(array.shape + (items[0].shape if items else ()))
        except (TypeError, ValueError, OverflowError):
            raise self._not_numbers(value) from None

    def _of_milliseconds(self, values: Any) -> Numbers:
        if self._dimension != units.TIME:
            raise SimulationError(f"{self._name} is {self._dimension.description}, but a timedelta was given")
        return np.asarray(values, np.float64)

    def _listed(self, text: str) -> list[Any]:
        """The entries of a text such as "[1 nA, 2 nA]"."""
        try:
            entries: list[Any] = json.loads(re.sub(r"[^][,\s][^][,]*", lambda entry: json.dumps(entry[0]), text))
        except (ValueError, RecursionError):
            hint = 'write a table as in a model, such as "[1, 2, 3]"'
            raise SimulationError(with_hint(f"{self._name} cannot be {text[:60]!r}", hint)) from None
        return entries

    def _of_text(self, text: str, plain_size: Fraction) -> float:
        dimension, name = self._dimension, self._name
        parsed = units.parse_quantity({"true": "1", "false": "0"}.get(text.strip().lower(), text))
        if parsed is None:
            example = f"10 {dimension.symbol}".strip()
            raise SimulationError(
                with_hint(f"{name} cannot be {text[:60]!r}", f'give a number and its unit, such as "{example}"')
            )
        number, unit = parsed
        if unit is not None and unit.dimension != dimension:
            raise SimulationError(
                f"{name} is {dimension.description}, but {text.strip()} is {unit.dimension.description}"
            )
        return units.scaled(number, unit.size if unit else plain_size)

    def _of_quantity(self, quantity: Quantity, kind: type, depth: int) -> Numbers:
        magnitudes = _Conversion(units.NONE, self._name).of(quantity.magnitudes, Fraction(1), depth + 1)
        try:
            if (kind, quantity.unit) not in self._sizes:
                self._sizes[kind, quantity.unit] = self._size_of(quantity)
            size = self._sizes[kind, quantity.unit]
            values = magnitudes if size else np.asarray(quantity.in_si(magnitudes, self._si), np.float64)
        except Exception:  # each library has its own
            message = f"{self._name} is {self._dimension.description}, but a quantity in {quantity.unit} was given"
            hint = "give it in kelvins" if self._dimension == units.TEMPERATURE else ""
            raise SimulationError(with_hint(message, hint)) from None
        return np.asarray(rescaled(values, size or self._si.size))

    def _size_of(self, quantity: Quantity) -> Fraction | None:
        """Without the library's rounding, so that 1 nA is exactly 1000 pA. None for a unit with an offset, like °C."""
        zero, one = map(float, np.asarray(quantity.in_si(np.array([0.0, 1.0]), self._si)))
        short = f"{one:.9e}"
        return (
            None if zero else Fraction(short if math.isclose(float(short), one, rel_tol=1e-14) else one) * self._si.size
        )

    def _not_numbers(self, value: object) -> SimulationError:
        return SimulationError(f"{self._name} needs real numbers, not {repr(value)[:60]}")
