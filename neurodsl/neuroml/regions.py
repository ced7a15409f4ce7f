"""Says in which compartments something is, and what value it has in each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neurodsl.neuroml.drafts import Draft
from neurodsl.neuroml.formulas import Binding, Formula, Name, Number, written
from neurodsl.neuroml.morphologies import Mask, Morphology
from neurodsl.neuroml.text import Names

_MOST_CASES = 6  # in one line; more go into the file


class Patch(NamedTuple):
    """A value in a group of compartments."""

    group: str
    mask: Mask
    value: Formula


def as_text(formula: Formula, within: Binding = Binding.CHOICE) -> str:
    """Of one whose names are those of the block."""
    return written(formula, lambda leaf: leaf.text if isinstance(leaf, Name) else "", within)


class Regions:
    """A region is the compartments that lie in the same groups."""

    def __init__(self, morphology: Morphology, names: Names, draft: Draft, label: str) -> None:
        self._morphology, self._names, self._draft, self._label = morphology, names, draft, label
        self._groups: dict[bytes, tuple[str, Mask]] = {}
        self._columns: dict[str, tuple[str, Sequence[float]]] = {}  # with their units

    def _group(self, label: str, mask: Mask) -> str:
        if mask.tobytes() not in self._groups:
            self._groups[mask.tobytes()] = self._names.fresh(label), mask
        return self._groups[mask.tobytes()][0]

    def column(self, label: str, unit: str, values: Sequence[float]) -> str:
        name = self._names.fresh(label)
        self._columns[name] = unit, values
        return name

    def where(self, label: str, patches: Sequence[Patch]) -> str:
        """Empty if that is everywhere."""
        covered = np.logical_or.reduce([patch.mask for patch in patches])
        if covered.all():
            return ""
        if len(patches) > _MOST_CASES or covered.tobytes() in self._groups:
            return self._group(f"has_{label}", covered)
        return " or ".join(sorted(self._group(patch.group, patch.mask) for patch in patches))

    def value(self, label: str, patches: Sequence[Patch]) -> str:
        """A later patch covers an earlier one. What lies outside all gets any value."""
        by_value: dict[Formula, list[Patch]] = {}
        left = np.ones(len(self._morphology.compartments), bool)
        for patch in reversed(patches):
            if (left & patch.mask).any():
                by_value.setdefault(patch.value, []).append(patch._replace(mask=left & patch.mask))
                left &= ~patch.mask
        numbers = [value for value in by_value if isinstance(value, Number)]
        if len(numbers) == len(by_value) > _MOST_CASES and len({number.unit for number in numbers}) == 1:
            column = sum(float(number.value) * patch.mask for number in numbers for patch in by_value[number])
            return self.column(label, numbers[0].unit, np.asarray(column).tolist())
        *others, last = reversed(by_value or [patches[0].value])
        cases = (f"{as_text(value, Binding.OR)} if {self.where(label, by_value[value])} else " for value in others)
        return "".join(cases) + as_text(last)

    def lines(self) -> list[str]:
        """The morphology, and all that the others have asked for. It also writes the file."""
        pieces, file = self._morphology.compartments, self._draft.file_name(self._label)
        memberships = [tuple(mask[k] for _, mask in self._groups.values()) for k in range(len(pieces))]
        numbers = {membership: number for number, membership in enumerate(dict.fromkeys(memberships), 1)}
        regions, lines = np.array([numbers[membership] for membership in memberships]), list[str]()
        for name, mask in self._groups.values():
            if len(inside := np.unique(regions[mask])) > _MOST_CASES:
                self._columns[name] = "", mask.astype(float).tolist()
            else:
                lines.append(f"{name} = {' or '.join(f'region == {number}' for number in inside) or 0}")
        columns: dict[str, Sequence[float]] = dict(zip(pieces[0]._fields, zip(*pieces, strict=True), strict=True))
        columns["region"] = regions.tolist()
        for number, (name, (unit, values)) in enumerate(self._columns.items(), 1):
            heading = "path" if name == "path" else f"{name}{number}"
            columns[heading] = values
            lines.append(f'{name} = input("{file}", "{heading}"{f", unit = {unit}" * bool(unit)}) per compartment')
        self._draft.add_table(file, columns)
        return [f'morphology: compartments("{file}")', *lines]
