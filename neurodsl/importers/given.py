"""Numbers that a model takes from outside, in internal units, and the file in which a C project keeps them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from neurodsl.errors import BuildError, ModelError, with_hint

Numbers = NDArray[np.float64]
DATA_FILE = "inputs.bin"
_MAGIC = b"nd-data1"
_CHUNK_BYTES = 2**24


def rescaled(values: Numbers, size: Fraction) -> Numbers:
    """Dividing by 1000 rounds better than multiplying by 0.001."""
    if size == 1:
        return values
    return values * float(size) if size > 1 else values / float(1 / size)


class Lines(Protocol):
    """The line of each row of a text file."""

    def __len__(self) -> int: ...
    def __getitem__(self, row: int, /) -> int: ...


class Timing(NamedTuple):
    """When the samples of a series are played, if not one in each step."""

    times: Numbers
    end: float
    is_linear: bool  # or else each holds until the next


@dataclass(frozen=True)
class Given:
    """A table of rows. `source` is an array, or something like one that reads from its file on demand."""

    source: Any
    size: Fraction = Fraction(1)  # of the source's unit
    origin: str = ""  # the file
    lines: Lines | None = None
    locate: Callable[[str], ModelError] | None = None  # gives an error that points at the model's line

    advice: str = ""  # a hint for whatever the build or a run finds wrong with it
    timing: Timing | None = None
    zero: float = 0  # of the source's unit, which is not 0 for degrees Celsius

    @property
    def rows(self) -> int:
        return int(self.source.shape[0])

    @property
    def columns(self) -> int:
        return int(np.prod(self.source.shape[1:]))

    @property
    def rows_at_a_time(self) -> int:
        return max(1, _CHUNK_BYTES // (8 * max(1, self.columns)))

    def read(self, first: int = 0, stop: int | None = None) -> Numbers:
        try:
            piece = self.source[first:stop]
        except (OSError, RuntimeError) as error:
            raise self.error(f"it cannot be read ({error})") from None
        values = rescaled(np.ascontiguousarray(piece, dtype=np.float64), self.size)
        values = values + self.zero if self.zero else values
        if self.origin and (np.ma.is_masked(piece) or not np.isfinite(values).all()):
            wrong = np.ma.getmaskarray(piece) | ~np.isfinite(values)
            raise self.error("a value is missing or not finite", first + int(np.argwhere(wrong)[0][0]))
        return values.reshape(len(values), self.columns)

    def error(self, message: str, row: int = -1) -> ModelError:
        place = [self.origin] if self.origin else []
        place += [] if row < 0 else [f"line {self.lines[row]}" if self.lines else f"row {row}"]
        message = f"{', '.join(place)}: {message}" if place else message
        message = with_hint(message, self.advice)
        return self.locate(message) if self.locate else ModelError(message)


def write_data_file(path: Path, tables: Mapping[int, Given]) -> None:
    """After the magic word, each table is its variable, rows and columns as int64, then its doubles.

    A table is followed by its timing, if it has one: a column under the number -1 - variable, which holds whether it
    is linear, its end, and its times.
    """
    with path.open("wb") as file:
        file.write(_MAGIC)
        for variable, given in tables.items():
            _write_table(file, variable, given)
            if timing := given.timing:
                _write_table(file, -1 - variable, Given(np.concatenate([[timing.is_linear, timing.end], timing.times])))


def _write_table(file: BinaryIO, number: int, given: Given) -> None:
    file.write(np.array([number, given.rows, given.columns], dtype=np.int64).tobytes())
    for first in range(0, given.rows, given.rows_at_a_time):
        file.write(given.read(first, first + given.rows_at_a_time).tobytes())


def read_data_file(path: Path) -> dict[int, Given]:
    tables: dict[int, Given] = {}
    try:
        words = np.memmap(path, dtype=np.int64, mode="r")
        if words[:1].tobytes() != _MAGIC:
            raise ValueError
        position = 1
        while position < len(words):
            variable, rows, columns = map(int, words[position : position + 3])
            start, position = position + 3, position + 3 + rows * columns
            values = words[start:position].view(np.float64).reshape(rows, columns)
            if variable >= 0:
                tables[variable] = Given(values)
            else:
                timing = Timing(np.array(values[2:, 0]), float(values[1, 0]), bool(values[0, 0]))
                tables[-1 - variable] = Given(tables[-1 - variable].source, timing=timing)
    except (OSError, ValueError, LookupError):
        raise BuildError(f"{path} is missing or damaged; compile the model again") from None
    return tables
