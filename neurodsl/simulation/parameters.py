"""A model's parameters, as users see them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from neurodsl.importers.quantities import Measured
from neurodsl.ir.manifest import EntryKind, Flag, only_one
from neurodsl.simulation.core import Core
from neurodsl.support.columns import aligned, html_table
from neurodsl.support.units import Dimension


@dataclass(frozen=True)
class Parameter(Measured):
    """`value` is a number in `unit`, or an array for a table."""

    value: Any
    unit: str

    def _numbers(self) -> Any:
        return np.asarray(self.value)

    def __str__(self) -> str:
        shown = f"a table of shape {np.shape(self.value)}" if np.ndim(self.value) else f"{self.value:.12g}"
        return f"{shown} {'in ' * bool(np.ndim(self.value) and self.unit)}{self.unit}".rstrip()


class Parameters(Mapping[str, Parameter]):
    """By `block.name`. A bare name will do if it is top-level or unique."""

    def __init__(self, by_path: dict[str, Parameter]) -> None:
        self._by_path = by_path
        self._paths: dict[str, list[str]] = {}
        for path in by_path:
            self._paths.setdefault(path.partition(".")[2] or path, []).append(path)
        self._paths |= {path: [path] for path in by_path}

    def __getitem__(self, name: str) -> Parameter:
        return self._by_path[only_one(name, self._paths, "the model has no parameter called", str)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_path)

    def __len__(self) -> int:
        return len(self._by_path)

    def _ipython_key_completions_(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        return "\n".join(aligned([(path, str(each)) for path, each in self.items()], indent=""))

    def _repr_html_(self) -> str:
        return html_table(("Parameter", "Value"), [(path, str(each)) for path, each in self.items()])


def parameter_from(internal: Any, dimension: Dimension) -> Parameter:
    return Parameter(internal * dimension.plain_factor, dimension.symbol)


def parameters_of(core: Core) -> Parameters:
    """With their present values."""
    manifest, found = core.manifest, {}
    for entry in manifest.public:
        own = entry if entry.base is None else manifest.variables[entry.base]
        if Flag.CONSTANT_TABLE in own.flags:
            found[entry.path] = parameter_from(core.constant_table(own), own.dimension)
        elif own.kind is EntryKind.PARAMETER and Flag.SETTABLE in own.flags and own.number != manifest.seed:
            found[entry.path] = parameter_from(core.parameter(own.number), own.dimension)
    return Parameters(found)
