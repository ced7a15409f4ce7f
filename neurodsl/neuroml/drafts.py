"""The text and the data files in the making."""

import math
from collections.abc import Callable, Mapping, Sequence

from neurodsl.neuroml.components import Component, Library
from neurodsl.neuroml.documents import Element
from neurodsl.neuroml.formulas import Number, numeral
from neurodsl.neuroml.text import Names, block, comment

Later = Callable[[], str]  # a name that is known only once everyone has said what they want


class Draft:
    def __init__(self, library: Library, stem: str, dt: float) -> None:
        self.dt = dt
        self.library, self._stem = library, Names().fresh(stem)
        self.names = Names(["temperature", "duration", "seed"])  # of the top level
        self.files: dict[str, str] = {}
        self.temperature: Number | None = None  # of the network
        self.needs_temperature: Element | None = None  # the first that does
        self._file_names = Names()
        self._models: dict[tuple[str, ...], tuple[str, list[str]]] = {}

    def model(self, component: Component, lines: list[str], label: str = "") -> str:
        """Its name. Components that give the same lines share a model, if they have the same label."""
        key = (label or component.id, *lines)
        if key not in self._models:
            name = self.names.fresh(key[0])
            self._models[key] = name, block(f"model {name}:", [*comment(component.notes), *lines])
        return self._models[key][0]

    @property
    def models(self) -> list[list[str]]:
        return [lines for _, lines in self._models.values()]

    def file_name(self, label: str) -> str:
        return f"{self._stem}.{self._file_names.fresh(label.lower())}.csv"

    def add_table(self, file: str, columns: Mapping[str, Sequence[float]]) -> None:
        rows = (",".join(map(numeral, row)) for row in zip(*columns.values(), strict=True))
        self.files[file] = "\n".join([",".join(columns), *rows, ""])

    def first_step_from(self, time: float) -> int:
        """At whose end a condition `t >= time` is first seen to hold."""
        return max(1, math.ceil(time / self.dt - 1e-6))
