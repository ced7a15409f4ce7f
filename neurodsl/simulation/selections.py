"""Names with an index, as in `sim["cells[:10].v"]`. An index means what it does in a `record` line."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neurodsl.errors import SimulationError, suggestion, with_hint
from neurodsl.importers.given import Numbers
from neurodsl.importers.quantities import InUsualUnits
from neurodsl.ir.manifest import Entry, EntryKind
from neurodsl.simulation.core import Core
from neurodsl.simulation.shapes import Extent, as_table

_SELECTED = re.compile(r"\s*([^\W\d]\w*)\s*\[(.+)\]\s*(\.[^][]+)", re.DOTALL)
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.USub: operator.neg,
}


class SelectedName(NamedTuple):
    whole: str  # without the index
    chosen: str  # between the brackets


def split_selection(name: object) -> SelectedName | None:
    match = _SELECTED.fullmatch(name) if isinstance(name, str) else None
    return SelectedName(match[1] + match[3], match[2]) if match else None


class Selection:
    """Some neurons or synapses of a block. A grid also takes a row and a column, as its arrays do."""

    def __init__(self, core: Core, entry: Entry, index: str) -> None:
        self._core, self._entry, self._text = core, entry, f"{entry.block}[{index[:60]}]"
        if not entry.block or entry.kind in (EntryKind.PARAMETER, EntryKind.TABLE):
            hint = "for a value in each, end its line with `per neuron` or `per synapse`"
            raise SimulationError(with_hint(f"{entry.path} is the same for all, so it has no {self._text}", hint))
        self._extent = core.extent(entry.block)
        try:
            self.members = self._members(index)
        except (SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError):
            raise self._unreadable() from None

    def _unreadable(self) -> SimulationError:
        return SimulationError(
            with_hint(f"cannot read {self._text}", "write [3], [:10] or [[1, 5]]; an array needs .tolist()")
        )

    def _members(self, index: str) -> NDArray[np.int64]:
        match ast.parse(f"x[{index}]", mode="eval").body:
            case ast.Subscript(ast.Name(), ast.Tuple([row, column])) if len(self._extent.members) == 2:
                height, width = self._extent.members
                return np.asarray(np.add.outer(self._along(row, height) * width, self._along(column, width)))
            case ast.Subscript(ast.Name(), node):
                return self._along(node, self._extent.size)
        raise self._unreadable()

    def _along(self, node: ast.expr, size: int) -> NDArray[np.int64]:
        if isinstance(node, ast.Slice):
            start, stop = (self._place(bound, size, size) if bound else None for bound in (node.lower, node.upper))
            if (stride := self._whole(node.step) if node.step else 1) < 1:
                raise SimulationError(f"the stride of {self._text} must be at least 1")
            return np.arange(*slice(start, stop, min(stride, size + 1)).indices(size))
        if isinstance(node, ast.List) and node.elts and all(ast.unparse(x) in ("True", "False") for x in node.elts):
            if len(node.elts) != size:
                raise SimulationError(f"the mask of {self._text} has {len(node.elts)} entries, and not {size}")
            return np.flatnonzero(ast.literal_eval(node))
        if isinstance(node, ast.List):
            return np.array([self._place(each, size, size - 1) for each in node.elts], np.int64)
        return np.array(self._place(node, size, size - 1))

    def _place(self, node: ast.expr, size: int, highest: int) -> int:
        block = self._core.manifest.block(self._entry.block)
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            if node.value not in (names := list(map(str, block.names))):
                message = f"{block.name} has no neuron called {node.value[:60]}"
                raise SimulationError(with_hint(message, suggestion(node.value, names)))
            return names.index(node.value)
        if not -size <= (place := self._whole(node)) <= highest:
            raise SimulationError(f"{self._text} goes outside {block.name}: {place} is no index into {size}")
        return place + size * (place < 0)

    def _whole(self, node: ast.expr) -> int:
        value = self._number(node)
        if abs(value - round(value)) > 1e-9:
            raise SimulationError(f"an index must be a whole number, and {self._text} has {value:.12g}")
        return round(value)

    def _number(self, node: ast.expr) -> float:
        match node:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                return value
            case ast.Name() | ast.Attribute():
                if (entry := self._core.manifest.find(ast.unparse(node))).kind is EntryKind.PARAMETER:
                    return self._core.parameter(entry.number)
            case ast.UnaryOp(sign, operand) if type(sign) in _ARITHMETIC:
                return float(_ARITHMETIC[type(sign)](self._number(operand)))
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                return float(_ARITHMETIC[type(sign)](self._number(left), self._number(right)))
        raise self._unreadable()

    def of(self, values: Any) -> Any:
        """From an array as `sim[name]` gives it."""
        members = np.atleast_1d(self.members) if isinstance(values, InUsualUnits) else self.members  # it keeps its mark
        return values.reshape(self._extent.size, *values.shape[len(self._extent.members) :])[members]

    def table_with(self, values: Numbers) -> Numbers:
        """What the block has now, with these values for the selected members."""
        part = Extent(self.members.shape or (1,), self._extent.compartments)
        given = as_table(values, self._entry, part, f"{self._text}.{self._entry.name}")
        table = self._core.read_cells(self._entry).reshape(self._extent.size, -1)
        table = np.repeat(table, given.shape[1], axis=1) if table.shape[1] < given.shape[1] else table
        table[self.members.ravel()] = given
        return table
