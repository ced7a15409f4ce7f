"""What a sweep found, as an xarray.DataArray."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas
import xarray

from neurodsl.sweeps.grid import Grid, Point


def _as_numbers(value: Any) -> Any:
    """A DataArray or a plain array, or None if it holds anything else. A dict of numbers gets an axis `measure`."""
    if type(value) is dict and all(isinstance(each, numbers.Number | np.bool_) for each in value.values()):
        return xarray.DataArray(list(value.values()), {"measure": list(map(str, value))})
    if isinstance(value, pandas.Series | pandas.DataFrame | np.ma.MaskedArray):
        value = xarray.DataArray(value)
    if isinstance(value, xarray.DataArray):
        return value if value.dtype.kind in "biufc" else None
    if isinstance(value, Mapping) or hasattr(value, "units"):
        return None
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        return None
    return array if array.dtype.kind in "biufc" else None


def _are_alike(first: Any, other: Any) -> bool:
    if first is None or type(first) is not type(other) or first.shape != other.shape:
        return False
    return isinstance(first, np.ndarray) or (first.dims == other.dims and first.coords.equals(other.coords))


def as_data_array(grid: Grid, values: dict[Point, Any]) -> Any:
    """Arrays of one shape add their axes. Anything else is held as objects. A run without a value has NaN or None."""
    names = [axis.name for axis in grid.axes]
    coordinates = {axis.name: (axis.name, axis.labels, {"units": axis.unit} if axis.unit else {}) for axis in grid.axes}
    arrays = {point: _as_numbers(value) for point, value in values.items()}
    first = next(iter(arrays.values()), np.zeros(()))
    if not all(_are_alike(first, each) for each in arrays.values()):
        held = np.full(grid.shape, None, object)
        for point, value in values.items():
            held[point] = value
        return xarray.DataArray(held, coordinates, names)
    is_whole = len(values) == np.prod(grid.shape)
    kind = np.result_type(*{each.dtype for each in arrays.values()}, *[np.float64] * (not is_whole))
    table = np.full(grid.shape + first.shape, 0 if is_whole else np.nan, kind)
    for point, array in arrays.items():
        table[point] = array
    inner = first if isinstance(first, xarray.DataArray) else xarray.DataArray(first)
    return xarray.DataArray(table, {**inner.coords, **coordinates}, [*names, *inner.dims])
