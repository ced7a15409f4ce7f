"""A cell from a table with a row for each compartment, as another program has cut it."""

from pathlib import Path

import numpy as np

from neurodsl.errors import ModelError
from neurodsl.importers.compartments import Compartment
from neurodsl.importers.opening import open_columns
from neurodsl.support import limits

_OPTIONAL = ("region", "beside_root")


def read_compartments(path: Path) -> list[Compartment]:
    """The columns are the fields of a `Compartment`, in µm."""
    table = open_columns(path, Compartment._fields)
    places = {name: table.find(name) if name in _OPTIONAL else table.require(name) for name in Compartment._fields}
    found = {name: np.asarray(table.numbers(place)).ravel() for name, place in places.items() if place is not None}
    parents = found["parent"]
    if not 1 <= len(parents) <= limits.COMPARTMENTS:
        raise ModelError(f"{path} must list from 1 to {limits.COMPARTMENTS:,} compartments")
    columns = {name: found.get(name, np.zeros(len(parents))) for name in Compartment._fields}
    rows = np.arange(len(parents))
    rules = {
        "the first compartment has the parent -1, and each other the row of an earlier or later one, counted from 0": (
            np.where(rows, np.isin(parents, rows) & (parents != rows), parents == -1)
        ),
        **{f"{name} must be positive": columns[name] > 0 for name in ("length", "diameter", "area")},
        **{f"{name} cannot be negative": columns[name] >= 0 for name in ("near", "far")},
        "all numbers must be finite": np.isfinite(list(columns.values())).all(axis=0),
        "only a child of the root can lie beside it": (columns["beside_root"] == 0) | (parents == 0),
        "near must be positive, except in the root": (columns["near"] > 0) | (rows == 0),
    }
    for cause, holds in rules.items():
        if not holds.all():
            raise table.error(int(np.argmin(holds)), cause)
    return [
        Compartment(int(parent), length, diameter, area, region, near, far, bool(beside))
        for parent, length, diameter, area, region, near, far, beside in np.array(list(columns.values())).T.tolist()
    ]
