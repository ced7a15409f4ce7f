"""Reads a reconstructed cell from an SWC file, and cuts it into compartments."""

import itertools
import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from neurodsl.errors import ModelError
from neurodsl.importers.compartments import Compartment, cylinder
from neurodsl.importers.text import read_text
from neurodsl.support import limits
from neurodsl.support.spelling import plain

_SOMA = 1
_COLUMNS = 7


@dataclass(eq=False)
class _Point:
    line: int
    kind: int
    place: tuple[float, ...]
    radius: float
    parent_id: float
    children: list["_Point"] = field(default_factory=list)


def _read_points(path: Path) -> dict[float, _Point]:
    points: dict[float, _Point] = {}
    for number, line in enumerate(read_text(path, essence=lambda text: re.sub("#.*", "", text)).split("\n"), 1):
        line = plain(line).partition("#")[0].strip()
        spaced = re.split(r"[\s;]+", line)
        cells = spaced if len(spaced) >= _COLUMNS and not spaced[0].endswith(",") else re.split(r"[\s,]+", line)
        if not line or (not points and not re.match(r"[-+.\d]", line)):
            continue
        try:
            identity, kind, *place, radius, parent = (float(cell.replace(",", ".")) for cell in cells[:_COLUMNS])
            if len(cells) < _COLUMNS or not all(
                abs(value) < 1e18 for value in (identity, kind, *place, radius, parent)
            ):
                raise ValueError
        except ValueError:
            raise ModelError(
                f"{path}, line {number}: expected seven numbers: id, type, x, y, z, radius, parent"
            ) from None
        if radius < 1e-9:
            raise ModelError(f"{path}, line {number}: the radius is {radius:g}, and must be positive")
        if identity in points:
            raise ModelError(f"{path}, line {number}: the id {identity:.0f} is also on line {points[identity].line}")
        points[identity] = _Point(number, int(kind), tuple(place), radius, parent)
    if not points:
        raise ModelError(f"{path} has no points")
    return points


def _as_tree(points: dict[float, _Point], path: Path) -> list[_Point]:
    """The points from the root outward. The root is in the soma if there is one."""
    neighbours: dict[_Point, list[_Point]] = {point: [] for point in points.values()}
    roots = []
    for _, point in sorted(points.items()):
        if point.parent_id in points:
            neighbours[points[point.parent_id]].append(point)
            neighbours[point].append(points[point.parent_id])
        elif point.parent_id <= 0:
            roots.append(point)
        else:
            raise ModelError(f"{path}, line {point.line}: the parent {point.parent_id:.0f} is missing")
    if len(roots) > 1:
        raise ModelError(f"{path}, line {roots[1].line}: this is a second root; the first is on line {roots[0].line}")
    somas = [point for _, point in sorted(points.items()) if point.kind == _SOMA]
    order = roots if not roots or roots[0] in somas or not somas else somas[:1]
    seen = set(order)
    for point in order:
        point.children = [other for other in neighbours[point] if other not in seen]
        seen.update(point.children)
        order += point.children
    if len(seen) < len(points) or not seen.issuperset(roots):
        stray = next(point for point in points.values() if point not in seen)
        raise ModelError(f"{path}, line {stray.line}: following this point's parents leads into a cycle")
    return order


def _soma(root: _Point) -> tuple[Compartment, list[_Point]]:
    """One compartment with the soma's area, and the points that leave it. A single point is a sphere."""
    members, area = [root], 0.0
    for point in members:
        for child in (child for child in point.children if child.kind == _SOMA):
            members.append(child)
            length = math.dist(point.place, child.place)
            area += (
                math.pi * (point.radius + child.radius) * math.hypot(length, point.radius - child.radius) * (length > 0)
            )
    diameter = math.sqrt(area / math.pi) or 2 * root.radius
    stems = [child for point in members for child in point.children if child.kind != _SOMA]
    return cylinder(-1, diameter, diameter, _SOMA)._replace(far=0.0), stems


def _cut(path: list[_Point], parent: int, first: int, max_length: float) -> list[Compartment]:
    """Equal pieces of an unbranched path, whose radius changes linearly between its points."""
    along = np.cumsum([0, *(math.dist(a.place, b.place) for a, b in itertools.pairwise(path))])
    if along[-1] < 1e-9:
        return []
    if along[-1] / max_length + first > limits.COMPARTMENTS:
        raise ModelError(f"the cell would pass the limit of {limits.COMPARTMENTS:,} compartments")
    count = max(1, math.ceil(along[-1] / max_length - 1e-9))
    halves = np.linspace(0, along[-1], 2 * count + 1)
    cuts, radii = np.union1d(along, halves), np.array([point.radius for point in path])
    start, end = cuts[:-1], cuts[1:]
    cone = np.searchsorted(along, start, side="right") - 1
    slope = (radii[cone + 1] - radii[cone]) / (along[cone + 1] - along[cone])
    r0, r1 = radii[cone] + slope * (start - along[cone]), radii[cone] + slope * (end - along[cone])
    half = np.searchsorted(halves, start, side="right") - 1
    areas = np.bincount(half // 2, np.pi * (r0 + r1) * np.hypot(end - start, r1 - r0))
    diameters = np.bincount(half // 2, (r0 + r1) * (end - start)) * count / along[-1]
    resistances = np.bincount(half, (end - start) / (np.pi * r0 * r1))
    length, region = along[-1] / count, path[-1].kind
    return [
        Compartment(
            first + k - 1 if k else parent, length, diameters[k], areas[k], region, *resistances[2 * k : 2 * k + 2]
        )
        for k in range(count)
    ]


def read_swc(path: Path, max_length: float) -> list[Compartment]:
    """As in NEURON, a dendrite starts at its own first point, and joins the soma's centre."""
    root = _as_tree(_read_points(path), path)[0]
    compartments: list[Compartment] = []
    pending = [([root], -1)]
    if root.kind == _SOMA:
        soma, stems = _soma(root)
        compartments.append(soma)
        pending = [([stem], 0) for stem in reversed(stems)]
    while pending:
        branch, parent = pending.pop()
        while len(branch[-1].children) == 1 and (len(branch) == 1 or branch[-1].children[0].kind == branch[-1].kind):
            branch.append(branch[-1].children[0])
        pieces = _cut(branch, parent, len(compartments), max_length)
        if parent < 0 and compartments and pieces:  # without a soma, the branches from the root start at one point
            pieces[0] = pieces[0]._replace(parent=0, beside_root=True)
        compartments += pieces
        end = len(compartments) - 1 if pieces else parent
        pending += [([branch[-1], child], end) for child in reversed(branch[-1].children)]
    if not compartments:
        raise ModelError(f"{path} has neither a soma nor any length")
    return compartments
