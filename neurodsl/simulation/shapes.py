"""The one rule by which an array from Python is laid over neurons, compartments, grids, synapses and steps."""

import math
from dataclasses import dataclass

import numpy as np

from neurodsl.errors import SimulationError, with_hint
from neurodsl.importers.given import Numbers
from neurodsl.ir.manifest import Entry, Flag
from neurodsl.support.warning import warn


@dataclass(frozen=True)
class Extent:
    """What a block has values for."""

    members: tuple[int, ...]  # its neurons or synapses, or the height and width of its grid
    compartments: int | None = None

    @property
    def size(self) -> int:
        return math.prod(self.members)

    @property
    def elements(self) -> int:
        return self.size * (self.compartments or 1)

    def shape_of(self, entry: Entry) -> tuple[int, ...]:
        """As `sim[name]` gives it."""
        if self.compartments is None or Flag.PER_CELL in entry.flags:
            return self.members
        return (self.size, self.compartments)


def as_table(values: Numbers, entry: Entry, extent: Extent, name: str = "") -> Numbers:
    """A copy with a row for each member and a column for each compartment. A single row or column serves all."""
    if values.size == 1:
        return values.reshape(1, 1).copy()
    while values.ndim > 2 and 1 in (values.shape[0], values.shape[-1]):  # such as a trace of one sample
        values = values[0] if len(values) == 1 else values[..., 0]
    table = _over_members(values, extent) if extent.compartments is None else _over_cells(values, entry, extent)
    if table is None:
        raise wrong_shape(values, entry, extent, name)
    return np.array(table, order="C")


def wrong_shape(values: Numbers, entry: Entry, extent: Extent, name: str = "") -> SimulationError:
    hint = "a row is a neuron and a column a compartment" if extent.compartments else ""
    message = f"{name or entry.path} has shape {extent.shape_of(entry)}, but {values.shape} was given"
    return SimulationError(with_hint(message, hint))


def _over_members(values: Numbers, extent: Extent) -> Numbers | None:
    if values.shape in ((extent.size,), (extent.size, 1)) or (
        values.shape == (1, extent.size) and not extent.members[1:]
    ):
        return values.reshape(extent.size, 1)
    try:
        return np.broadcast_to(values, extent.members).reshape(extent.size, 1)
    except ValueError:
        return None


def _over_cells(values: Numbers, entry: Entry, extent: Extent) -> Numbers | None:
    neurons, compartments = extent.size, extent.compartments
    assert compartments is not None
    if values.ndim == 2:
        return values if values.shape[0] in (1, neurons) and values.shape[1] in (1, compartments) else None
    has_compartments = Flag.PER_CELL not in entry.flags
    if values.shape == (compartments,) and Flag.PER_COMPARTMENT in entry.flags:
        return values[None, :]
    if values.shape == (neurons,):
        if has_compartments and neurons == compartments and (values != values[0]).any():
            warn(
                f"{entry.block} has as many neurons as compartments, and the {neurons} values of {entry.name} "
                "are taken as one for each neuron",
                f"give the shape ({neurons}, 1) to say so, or (1, {compartments}) for one in each compartment",
            )
        return values[:, None]
    if has_compartments and values.shape in ((compartments,), (neurons * compartments,)):
        return values.reshape(-1, compartments)
    return None


def as_constant_table(values: Numbers, entry: Entry, present: tuple[int, ...] | None = None) -> Numbers:
    """A copy. Before the build it may have another size than in the model, and afterwards only the `present` one."""
    shape = present or tuple(entry.shape)
    if not values.ndim:
        return np.full(shape, values)
    table = values
    if len(shape) == 2 and 1 in shape and values.ndim == 1:
        table = values[:, None] if shape[1] == 1 else values[None, :]
    elif len(shape) == 1 and values.ndim == 2 and 1 in values.shape:
        table = values.ravel()
    is_list = table.ndim == 1 or 1 in table.shape
    if table.ndim != len(shape) or not table.size or (entry.is_list and not is_list):
        form = "a list" if entry.is_list else "a table with rows and columns"
        raise SimulationError(f"{entry.path} is {form}, but the shape {values.shape} was given")
    if present and table.shape != present:
        message = f"{entry.path} has shape {present}, but {values.shape} was given"
        raise SimulationError(with_hint(message, "its size can be changed with `params` in build"))
    return np.array(table, order="C")


def check_series(values: Numbers, name: str, steps: int, extent: Extent) -> None:
    """The first axis is always time."""
    full = (steps, *extent.members)
    each_neuron = f"for a constant in each neuron, repeat it to the shape {full}"
    if len(values) != steps:
        hint = each_neuron if values.size == extent.size > 1 else "its first axis is time" * (values.shape[-1] == steps)
        raise SimulationError(with_hint(f"{name} has {len(values)} rows, but the run has {steps} steps", hint))
    if values.shape[1:] not in ((), (1,), (1, 1), extent.members, (extent.size,), (extent.size, 1)):
        raise SimulationError(f"{name} has shape {values.shape}, not {(steps,)} or {full}")
    if values.shape == (extent.size,) and (values != values[0]).any():
        warn(
            f"the run has as many steps as {name} has neurons, and its {steps} values are taken as one for each step",
            f"give the shape ({steps}, 1) to say so; {each_neuron}",
        )
