"""Reads a reconstructed cell from an SWC file, and cuts it into compartments."""

import dataclasses
import itertools
import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from neurodsl.errors import ModelError, with_hint
from neurodsl.importers.compartments import Compartment, cylinder
from neurodsl.importers.swc_rows import read_rows
from neurodsl.importers.text import read_text
from neurodsl.importers.unit_names import read_unit
from neurodsl.ir.model import SomaConvention
from neurodsl.support import limits, units
from neurodsl.support.warning import warn

_SOMA = 1
_USUAL_RADII = (0.01, 100)  # µm, for the median point
_NOTABLE_SHARE = 0.01  # of a cell's membrane


@dataclass(eq=False)
class _Point:
    line: int
    kind: int
    place: tuple[float, ...]
    radius: float
    parent_id: float
    children: list["_Point"] = field(default_factory=list)


def _unit_in_header(text: str) -> float | None:
    """In µm, from a comment such as `# units: nm` or `# Meta: {"units": "8 nanometer"}`."""
    label = r"""(?im)^\s*#.*?\bunits?\b["']?\s*(?:[:=]|are|is|in|\s)\s*(?:in\s+)?["']?"""
    pattern = rf"{label}({units.NUMBER_PATTERN})?\s*([^\W\d]+)"
    for factor, word in re.findall(pattern, text):
        if (unit := read_unit(word)) and unit.dimension == units.LENGTH and float(factor or 1) > 0:
            return units.scaled(factor or "1", unit.size)
    return None


def _read_points(path: Path, text: str, unit: float, min_radius: float) -> dict[float, _Point]:
    points: dict[float, _Point] = {}
    for number, (identity, kind, *place, radius, parent) in read_rows(path, text, unit):
        if max(radius, min_radius) < 1e-9:
            message = f"{path}, line {number}: the radius is {radius:g}, and must be positive"
            raise ModelError(with_hint(message, "give swc() a floor for radii, as in `min_radius = 0.1 um`"))
        if identity in points:
            raise ModelError(f"{path}, line {number}: the id {identity:.0f} is also on line {points[identity].line}")
        points[identity] = _Point(number, int(kind), tuple(place), max(radius, min_radius), parent)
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
    pieces = [_outward(root, neighbours) for root in roots]
    reached = {point for piece in pieces for point in piece}
    if stray := next((point for point in points.values() if point not in reached), None):
        raise ModelError(f"{path}, line {stray.line}: following this point's parents leads into a cycle")
    with_soma = [piece for piece in pieces if any(point.kind == _SOMA for point in piece)]
    if with_soma[1:]:
        message = f"{path}, line {with_soma[1][0].line}: this is a second root with a soma"
        raise ModelError(f"{message}; the first is on line {with_soma[0][0].line}")
    cell = max(with_soma or pieces, key=_length)
    if fragments := [piece for piece in pieces if piece is not cell]:
        what = "a fragment that is" if len(fragments) == 1 else f"{len(fragments)} fragments that are"
        lost, kept = sum(map(_length, fragments)), _length(cell)
        warn(
            f"{path}, line {fragments[0][0].line}: {what} not joined to the cell, and so left out",
            f"that is {lost:.4g} µm beside the cell's {kept:.4g} µm; give a fragment's root a parent to keep it",
        )
    members = set(cell)
    somas = [point for _, point in sorted(points.items()) if point.kind == _SOMA and point in members]
    return cell if cell[0].kind == _SOMA or not somas else _outward(somas[0], neighbours)


def _outward(root: _Point, neighbours: dict[_Point, list[_Point]]) -> list[_Point]:
    order, seen = [root], {root}
    for point in order:
        point.children = [other for other in neighbours[point] if other not in seen]
        seen.update(point.children)
        order += point.children
    return order


def _length(piece: list[_Point]) -> float:
    return sum(math.dist(point.place, child.place) for point in piece for child in point.children)


def _soma(root: _Point) -> tuple[Compartment, list[_Point]]:
    """One compartment with the soma's area, and the soma's points. A single point is a sphere."""
    members, area = [root], 0.0
    for point in members:
        for child in (child for child in point.children if child.kind == _SOMA):
            members.append(child)
            length = math.dist(point.place, child.place)
            area += (
                math.pi * (point.radius + child.radius) * math.hypot(length, point.radius - child.radius) * (length > 0)
            )
    diameter = math.sqrt(area / math.pi) or 2 * root.radius
    return cylinder(-1, diameter, diameter, _SOMA)._replace(far=0.0), members


def _stems_in_neuron(points: list[_Point]) -> list[list[_Point]]:
    """Each dendrite's first point. Before it stands the soma's point, with the dendrite's radius, where NEURON begins
    the dendrite there: at an end of a soma of several points, and where the dendrite would have a single point. It
    takes a fork at the first point for such a one only if that is the file's second point."""
    soma, stems = _soma(points[0])[1], []
    is_sphere, second = len(soma) == 1 or _is_standard_soma(soma), sorted(point.line for point in points)[1:2]
    for point in soma:
        neighbours = sum(child.kind == _SOMA for child in point.children) + (point is not soma[0])
        is_end, is_centre = neighbours == 1 and not is_sphere, neighbours > 1 and point is soma[0] and not is_sphere
        for stem in (child for child in point.children if child.kind != _SOMA):
            goes_on = bool(stem.children) and stem.children[0].kind == stem.kind
            is_single = not goes_on or (len(stem.children) > 1 and stem.line in second)
            begins_in_soma = is_end or (is_single and not is_centre)
            stems.append([dataclasses.replace(stem, place=point.place), stem] if begins_in_soma else [stem])
    return stems


def _is_standard_soma(soma: list[_Point]) -> bool:
    """NeuroMorpho's sphere: a centre, and a bare point one radius to either side."""
    centre, *ends = soma
    is_bare = len(ends) == 2 and all(not end.children and end.radius == centre.radius for end in ends)
    return is_bare and math.isclose(
        sum(math.dist(centre.place, end.place) for end in ends), 2 * centre.radius, rel_tol=0.01
    )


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


def _warn_of_size(points: list[_Point], path: Path) -> None:
    radius = float(np.median([point.radius for point in points]))
    if not _USUAL_RADII[0] <= radius <= _USUAL_RADII[1]:
        hint = f"give the file's unit, as in `unit = {'nm' if radius > 1 else 'mm'}` or `unit = um`"
        warn(f"the usual radius in {path} is {radius:.4g} µm, which is not that of a neuron", hint)


def read_swc(
    path: Path,
    convention: SomaConvention | None = None,
    max_length: float = 20,
    unit: float | None = None,
    min_radius: float = 0,
) -> list[Compartment]:
    """Lengths are in µm. Without a `unit` the file is in that of its header, or else in µm."""
    text = read_text(path, essence=lambda text: re.sub("#.*", "", text))
    points = _as_tree(_read_points(path, text, unit or _unit_in_header(text) or 1, min_radius), path)
    if unit is None:
        _warn_of_size(points, path)
    stems = _stems_in_neuron(points) if points[0].kind == _SOMA else []
    if convention is SomaConvention.NEURON:
        return _compartments(points[0], stems, max_length, path)
    cell = _compartments(points[0], [stem[-1:] for stem in stems], max_length, path)
    area = sum(compartment.area for compartment in cell)
    left_out = sum(2 * math.pi * stem[0].radius * math.dist(stem[0].place, stem[-1].place) for stem in stems)
    if convention is None and left_out > _NOTABLE_SHARE * area:
        warn(
            f"{path} gives {area:.0f} µm² of membrane, without the {left_out:.0f} µm² that NEURON puts between "
            "the soma and the first points of dendrites",
            "write `convention = neuron` to have it too, or `convention = points` to leave it out",
        )
    return cell


def _compartments(root: _Point, stems: list[list[_Point]], max_length: float, path: Path) -> list[Compartment]:
    """The `stems` join the soma's centre."""
    compartments: list[Compartment] = []
    pending = [([root], -1)]
    if root.kind == _SOMA:
        compartments.append(_soma(root)[0])
        pending = [(stem.copy(), 0) for stem in reversed(stems)]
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
