"""Opens anyone's netCDF file."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from neurodsl.errors import Error, ModelError, suggestion, with_hint

_CHUNK_CACHE_BYTES = 2**21


def open_dataset(path: Path, kind: type[Error]) -> Any:
    """An absolute path is never taken for a URL, which the library would fetch."""
    try:
        path.open("rb").close()
    except (OSError, ValueError) as error:
        raise kind(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    try:
        return netCDF4.Dataset(path.resolve())
    except (OSError, RuntimeError, ValueError, AttributeError):
        raise kind(f"cannot read {path}: it is cut short or damaged, or is no netCDF file") from None


def open_variable(path: Path, name: str | None) -> Any:
    """For `input()`. It stays in its file until it is indexed."""
    dataset = open_dataset(path, ModelError)
    names = [key for key in dataset.variables if key not in dataset.dimensions]
    if name is None and len(names) == 1:
        name = names[0]
    if name not in dataset.variables:
        message = f"{path} has no variable called {name}" if name else f"which variable of {path} is meant?"
        raise ModelError(with_hint(message, suggestion(name or "", names) or f"it has {', '.join(names)}"))
    variable = dataset.variables[name]
    if dataset.data_model.startswith("NETCDF4"):
        chunk = variable.chunking()
        row_of_chunks = 0 if chunk == "contiguous" else 8 * chunk[0] * int(np.prod(variable.shape[1:]))
        variable.set_var_chunk_cache(size=min(max(_CHUNK_CACHE_BYTES, row_of_chunks), 2**28))
    return variable
