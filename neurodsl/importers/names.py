"""The names or ids of a population's neurons, and how tables refer to neurons by them."""

import functools
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from neurodsl.errors import suggestion

Name = str | int
_ID = re.compile(r"0|-?[1-9][0-9]{0,19}")
_MOST_SUGGESTED_FROM = 20_000


def key_of(label: str) -> str:
    """pandas writes the id 12 as 12.0 once its column has had a gap."""
    label = unicodedata.normalize("NFC", label.strip())
    return label.partition(".")[0] if re.fullmatch(r"[0-9]{1,15}\.0+", label) else label


def is_rounded_id(label: str) -> bool:
    return bool(re.fullmatch(r"\d[.,]\d+[eE]\+?[1-9]\d", label))


def as_names(labels: Sequence[str]) -> list[Name]:
    """Ids are integers, if all are whole numbers that fit in 64 bits and would be written back the same."""
    if not all(map(_ID.fullmatch, labels)):
        return list(labels)
    ids = list(map(int, labels))
    fits = max(ids, default=0) < 2**64 and (min(ids, default=0) >= 0 or (min(ids) >= -(2**63) and max(ids) < 2**63))
    return list(ids) if fits else list(labels)


class NeuronNames:
    def __init__(self, population: str, names: Sequence[Name]) -> None:
        self.population, self.names = population, names

    @functools.cached_property
    def _indices(self) -> dict[str, int]:
        return {str(name): index for index, name in enumerate(self.names)}

    @property
    def could_be_indices(self) -> bool:
        """Whether an id could be taken for the index of another neuron."""
        return any(isinstance(name, int) and name != k and 0 <= name < 2**31 for k, name in enumerate(self.names))

    def indices(self, labels: Sequence[str]) -> NDArray[np.int64]:
        """-1 for a label that is no name."""
        known = self._indices
        return np.array([known[x] if x in known else known.get(key_of(x), -1) for x in labels], np.int64)

    def hint_for(self, label: str) -> str:
        if is_rounded_id(label):
            return "this id has been rounded, as a spreadsheet or a column of floats does; keep ids as text or integers"
        alike = [str(name) for name in self.names if str(name).casefold() == label.casefold()]
        others = () if _ID.fullmatch(label) or len(self.names) > _MOST_SUGGESTED_FROM else map(str, self.names)
        return suggestion(label[:100], alike or others)
