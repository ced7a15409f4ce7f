"""The runs of a sweep, and the order in which they need the fewest builds."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from neurodsl.errors import SimulationError, with_hint
from neurodsl.ir.manifest import EntryKind, Flag, Manifest
from neurodsl.ir.options import MOST_SEED, whole_option
from neurodsl.simulation.building import read_settings

SEED = "seed"
_MOST_RUNS = 10**7
_BATCHES_FOR_EACH_WORKER = 8  # so that all end at about the same time

Point = tuple[int, ...]  # a place along each axis


@dataclass(frozen=True)
class Axis:
    name: str
    values: list[Any]
    labels: list[Any]  # by which `sel` finds them
    unit: str
    shapes_the_network: bool


def _listed(name: str, values: Any) -> list[Any]:
    is_one = isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable)
    if is_one or getattr(values, "ndim", 1) == 0:
        raise SimulationError(
            with_hint(f"{name} needs a list of values, not {values!r}", "pass a single one in params")
        )
    if not (listed := list(itertools.islice(values, _MOST_RUNS + 1))):
        raise SimulationError(f"the list of values for {name} is empty")
    return listed


def _axis(name: str, given: Any, manifest: Manifest) -> Axis:
    entry = manifest.settable(name)
    unit = getattr(given, "attrs", {}).get("units")  # xarray and pandas do not hand it on to their items
    values = [f"{float(each)!r} {unit}" for each in np.asarray(given)] if unit else _listed(name, given)
    settings = [read_settings(manifest, {name: value}) for value in values]
    is_parameter = entry.kind is EntryKind.PARAMETER
    shapes = not is_parameter or bool(entry.fixed) or Flag.BUILT_IN in entry.flags
    if all(isinstance(value, str) for value in values) and not unit:
        return Axis(name, values, values, "", shapes)
    internal = [np.asarray(each.parameters[entry.number] if is_parameter else each.values[0][1]) for each in settings]
    if any(each.size != 1 for each in internal):
        return Axis(name, values, list(range(len(values))), "", shapes)
    if all(type(value) in (int, float, bool) or isinstance(value, np.number) for value in values):
        return Axis(name, values, values, entry.dimension.symbol * (entry.input_size is None), shapes)
    labels = [float(f"{each.item() * entry.dimension.plain_factor:.15g}") for each in internal]
    return Axis(name, values, labels, entry.dimension.symbol, shapes)


class Grid:
    """Every name and value is checked here, before anything runs."""

    def __init__(self, values: Mapping[str, Any], seeds: object, params: Iterable[str], manifest: Manifest) -> None:
        names = [*params, *values]
        entries = [manifest.settable(name) for name in names]
        for name in (name for name, entry in zip(names, entries, strict=True) if entries.count(entry) > 1):
            raise SimulationError(f"{name} is given twice, among the swept values and params")
        if any(entry.number == manifest.seed for entry in entries[len(names) - len(values) :]):
            raise SimulationError(with_hint("the seed is not swept by its name", "pass seeds=[…]"))
        self.axes = [_axis(name, given, manifest) for name, given in values.items()]
        if seeds is not None:
            if not isinstance(seeds, Iterable):
                raise SimulationError(f"seeds is a list, such as range(5), not {seeds!r}")
            listed = [whole_option("a seed", s, 0, MOST_SEED, SimulationError) for s in _listed("seeds", seeds)]
            self.axes.append(Axis(SEED, listed, listed, "", True))
        self.shape = tuple(len(axis.values) for axis in self.axes)
        if np.prod(self.shape, dtype=float) > _MOST_RUNS:
            raise SimulationError(f"a sweep has at most {_MOST_RUNS:,} runs")

    def settings(self, point: Point) -> dict[str, Any]:
        return {axis.name: axis.values[place] for axis, place in zip(self.axes, point, strict=True)}

    def describe(self, point: Point) -> str:
        named = (f"{axis.name} = {axis.labels[place]}" for axis, place in zip(self.axes, point, strict=True))
        return ", ".join(named) or "the model's own values"

    def network_of(self, point: Point) -> Point:
        return tuple(place for axis, place in zip(self.axes, point, strict=True) if axis.shapes_the_network)

    def batches(self, workers: int) -> list[list[Point]]:
        """The runs of a batch share a network. Those of one network are split only if workers would be left idle."""
        networks: dict[Point, list[Point]] = {}
        for point in np.ndindex(self.shape):
            networks.setdefault(self.network_of(point), []).append(point)
        are_enough = len(networks) >= _BATCHES_FOR_EACH_WORKER * workers or workers == 1
        batches: list[list[Point]] = []
        for number, points in enumerate(networks.values()):
            is_whole = are_enough or number < len(networks) - len(networks) % workers
            size = len(points) if is_whole else -(-len(points) // (_BATCHES_FOR_EACH_WORKER * workers))
            batches += [points[first : first + size] for first in range(0, len(points), size)]
        return batches
