"""A cell's segments and their groups, cut into compartments as NEURON's export cuts them.

An unbranched group becomes a section of `numberInternalDivisions` equal compartments. A section that starts in the
middle of another joins the centre of the compartment there.
"""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from neurodsl.errors import suggestion
from neurodsl.importers.compartments import Compartment
from neurodsl.neuroml.documents import Element
from neurodsl.neuroml.quantities import plain_number, whole
from neurodsl.support import limits

_UNBRANCHED = "sao864921383"  # NeuroLex's id for that
_END = 1e-9  # of a section: nearer than this is at its end
_NO_AREA = 1e-6  # µm², of a compartment that only joins others

Point = NDArray[np.float64]  # x, y, z and the diameter
Mask = NDArray[np.bool_]


@dataclass(eq=False)
class _Segment:
    element: Element
    parent: int | None
    along: float  # where it starts on its parent
    proximal: Point | None
    distal: Point


@dataclass(eq=False)
class _Section:
    segments: list[int]
    divisions: int
    arcs: list[float] = field(default_factory=list)  # from its start to each of its points
    first: int = 0  # compartment
    joint: tuple[int, bool] = (-1, False)  # the compartment that it starts on, and whether at its centre
    path: float = 0.0  # from the root's start to its own


def _point(element: Element) -> Point:
    point = np.array([plain_number(element, name) for name in ("x", "y", "z", "diameter")])
    if not point[3] > 0:
        raise element.error("a diameter must be positive")
    return point


def _segment(element: Element) -> _Segment:
    element.only("parent", "proximal", "distal")
    parent, proximal, distal = (element.first(tag) for tag in ("parent", "proximal", "distal"))
    if distal is None or not (parent or proximal):
        raise element.error("it needs a <distal> point, and a <proximal> one or a <parent>")
    along = fraction(parent, "fractionAlong", "1") if parent else 0.0
    return _Segment(
        element,
        whole(parent, "segment") if parent else None,
        along,
        _point(proximal) if proximal else None,
        _point(distal),
    )


def fraction(element: Element, name: str, default: str) -> float:
    if not 0 <= (value := plain_number(element, name, default)) <= 1:
        raise element.error(f"{name} must be from 0 to 1")
    return value


class Morphology:
    def __init__(self, element: Element) -> None:
        element.only("segment", "segmentGroup")
        self._element, self._segments = element, dict[int, _Segment]()
        for each in element.all("segment"):
            if self._segments.setdefault(whole(each, "id"), _segment(each)).element is not each:
                raise each.error("another segment has this id")
        self._children: dict[int | None, list[int]] = {}
        for number, segment in self._segments.items():
            self._children.setdefault(segment.parent, []).append(number)
        if len(roots := self._children.get(None, [])) != 1:
            raise element.error(f"one segment must have no parent, and {len(roots)} have none")
        self.root = roots[0]
        self._order = {number: k for k, number in enumerate(self._subtree(self.root))}
        for number in (number for number in self._segments if number not in self._order):
            raise self._segments[number].element.error("its parents do not lead to the root")
        self._groups = {each["id"]: each for each in element.all("segmentGroup")}
        self._members: dict[str, set[int] | None] = {}
        self.compartments: list[Compartment] = []
        self.paths: list[float] = []  # from the root's start to each compartment's centre
        self._middles: list[int] = []  # the segment at each compartment's centre
        self._section_of: dict[int, _Section] = {}
        self._divide()

    def _subtree(self, start: int) -> list[int]:
        """Parents come before their children."""
        found, pending = [], [start]
        while pending:
            found.append(pending.pop())
            pending += reversed(self._children.get(found[-1], ()))
        return found

    def _known(self, element: Element, name: str, default: str | None = None) -> int:
        if (number := whole(element, name, default)) not in self._segments:
            raise element.error(f"the cell has no segment {number}")
        return number

    # ---- Groups ----

    def members(self, name: str, user: Element) -> set[int]:
        if name not in self._groups:
            if name == "all":
                return set(self._segments)
            raise user.error(f"there is no segmentGroup called {name}", suggestion(name, self._groups))
        if name not in self._members:
            self._members[name] = None
            self._groups[name].only("member", "include", "path", "subTree", "inhomogeneousParameter")
            self._members[name] = set[int]().union(*map(self._listed, self._groups[name].children))
        if (found := self._members[name]) is None:
            raise user.error(f"the segmentGroup {name} includes itself")
        return found

    def _listed(self, element: Element) -> set[int]:
        if element.tag in ("member", "include"):
            is_one = element.tag == "member"
            return {self._known(element, "segment")} if is_one else self.members(element["segmentGroup"], element)
        if element.tag not in ("path", "subTree"):
            return set()
        start, end = (self._known(each, "segment") if (each := element.first(tag)) else None for tag in ("from", "to"))
        if end is None:
            return set(self._subtree(self.root if start is None else start))
        way = [end]
        while way[-1] != start and (parent := self._segments[way[-1]].parent) is not None:
            way.append(parent)
        if start not in (None, way[-1]):
            raise element.error(f"segment {end} does not descend from {start}")
        return set(way)

    def mask(self, element: Element) -> tuple[str, Mask]:
        """The group or the segment that the element names, and its compartments."""
        if "segment" in element.attributes:
            number = self._known(element, "segment")
            return f"segment_{number}", np.equal(self._middles, number)
        name = element.get("segmentGroup", "all")
        return name, np.isin(self._middles, list(self.members(name, element)))

    def path_scale(self, user: Element) -> tuple[str, float, float]:
        """An inhomogeneous parameter's variable is (path − start)/unit. Gives those three."""
        name = user["inhomogeneousParameter"]
        for group in self._groups.values():
            for each in (each for each in group.all("inhomogeneousParameter") if each["id"] == name):
                if each["metric"] != "Path Length from root":
                    raise each.error('the only metric is "Path Length from root"')
                sections = {self._section_of[number] for number in self.members(group["id"], user)}
                proximal, distal = each.first("proximal"), each.first("distal")
                start = (
                    min(s.path for s in sections) - plain_number(proximal, "translationStart")
                    if proximal and sections
                    else 0.0
                )
                end = max((s.path + s.arcs[-1] for s in sections), default=1.0)
                if distal and not plain_number(distal, "normalizationEnd"):
                    raise distal.error("normalizationEnd cannot be 0")
                return (
                    each["variable"],
                    start,
                    (end - start) / plain_number(distal, "normalizationEnd") if distal else 1.0,
                )
        raise user.error(f"there is no inhomogeneousParameter called {name}")

    # ---- Compartments ----

    def _sections(self) -> list[_Section]:
        for group in (group for group in self._groups.values() if group.get("neuroLexId") == _UNBRANCHED):
            chain = sorted(self.members(group["id"], group), key=self._order.__getitem__)
            if any(self._segments[b].parent != a for a, b in itertools.pairwise(chain)):
                raise group.error("it is marked as unbranched, but its segments do not follow one another")
            if not self._section_of.keys().isdisjoint(chain):
                raise group.error("it shares a segment with another unbranched group")
            counts = [
                whole(each, "value") for each in group.all("property") if each.get("tag") == "numberInternalDivisions"
            ]
            if counts and counts[0] < 1:
                raise group.error("numberInternalDivisions must be at least 1")
            self._section_of |= dict.fromkeys(chain, _Section(chain, counts[0] if counts else 1))
        sections = list(dict.fromkeys(self._section_of.setdefault(n, _Section([n], 1)) for n in self._order))
        if sum(section.divisions for section in sections) > limits.COMPARTMENTS:
            raise self._element.error(f"a cell has at most {limits.COMPARTMENTS:,} compartments")
        return sections

    def _start_of(self, number: int) -> Point:
        segment = self._segments[number]
        if segment.proximal is not None:
            return segment.proximal
        assert segment.parent is not None
        end = self._segments[segment.parent].distal
        return end if segment.along == 1 else end + (1 - segment.along) * (self._start_of(segment.parent) - end)

    def _position(self, number: int, along: float) -> tuple[_Section, float]:
        """From 0 to 1, in the segment's section."""
        section = self._section_of[number]
        start, end = section.arcs[section.segments.index(number) :][:2]
        return section, (start + along * (end - start)) / section.arcs[-1]

    def compartment(self, number: int, along: float, user: Element) -> int:
        if number not in self._segments:
            raise user.error(f"the cell has no segment {number}")
        section, x = self._position(number, along)
        return section.first + min(int(x * section.divisions), section.divisions - 1)

    def _divide(self) -> None:
        joints: list[tuple[int, bool]] = []
        for section in self._sections():
            self._attach(section)
            section.first = len(self.compartments)
            self._cut(section)
            joints += [section.joint, *((k, False) for k in range(section.first, len(self.compartments) - 1))]
        self._join(joints)

    def _attach(self, section: _Section) -> None:
        start = self._segments[section.segments[0]]
        if start.parent is None:
            return
        parent, x = self._position(start.parent, start.along)
        nth = min(int(x * parent.divisions), parent.divisions - 1)
        is_inside = _END < x < 1 - _END
        section.joint = parent.joint if x <= _END else (parent.first + nth, is_inside)
        section.path = parent.path + parent.arcs[-1] * ((nth + 0.5) / parent.divisions if is_inside else x)

    def _cut(self, section: _Section) -> None:
        points = np.array([self._start_of(section.segments[0]), *(self._segments[n].distal for n in section.segments)])
        arcs = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(points[:, :3], axis=0), axis=1))])
        radii = points[:, 3] / 2
        if not arcs[-1]:  # a sphere, which has the area of a cylinder as long as it is wide
            arcs, radii = np.linspace(0, 2 * radii[-1], len(arcs)), np.full(len(arcs), radii[-1])
        section.arcs = arcs.tolist()
        cuts = np.linspace(0, arcs[-1], 2 * section.divisions + 1)
        areas, resistances = (np.diff(each) for each in _along_frusta(arcs, radii, cuts))
        length = arcs[-1] / section.divisions
        for nth, centre in enumerate(cuts[1::2]):
            area, (near, far) = areas[2 * nth] + areas[2 * nth + 1], resistances[2 * nth :][:2]
            self.compartments.append(Compartment(-1, length, area / (math.pi * length), area, 0, near, far))
            self.paths.append(section.path + centre)
            self._middles.append(section.segments[int(np.searchsorted(arcs, centre)) - 1])

    def _join(self, joints: list[tuple[int, bool]]) -> None:
        """Our children start at their parent's far end. So where some start at its centre, its far half goes to the
        next compartment of the section, or else to one of its own."""
        pieces, starts = self.compartments, {section.first for section in self._section_of.values()}
        at_centre, beyond = {parent for parent, is_centre in joints if is_centre}, dict[int, int]()
        halves = {parent: pieces[parent].far for parent in at_centre}
        for k, (parent, is_centre) in list(enumerate(joints))[1:]:
            if parent in at_centre and not is_centre and k not in starts:
                pieces[k] = pieces[k]._replace(near=pieces[k].near + halves[parent])
            elif parent in at_centre and not is_centre:
                if beyond.setdefault(parent, len(pieces)) == len(pieces):
                    pieces.append(
                        pieces[parent]._replace(
                            parent=parent, area=_NO_AREA, near=halves[parent], far=0, beside_root=False
                        )
                    )
                    self.paths.append(self.paths[parent])
                    self._middles.append(self._middles[parent])
                parent = beyond[parent]
            pieces[k] = pieces[k]._replace(parent=max(parent, 0), beside_root=parent < 0)
        for parent in at_centre:
            pieces[parent] = pieces[parent]._replace(far=0)


def _along_frusta(arcs: Point, radii: Point, cuts: Point) -> tuple[Point, Point]:
    """The area, and the integral of 1/(π r²), from the start to each cut."""

    def of_frusta(length: Point, a: Point, b: Point) -> tuple[Point, Point]:
        return math.pi * (a + b) * np.hypot(length, b - a), length / (math.pi * a * b)

    before = np.clip(np.searchsorted(arcs, cuts) - 1, 0, len(arcs) - 2)
    rest, lengths = cuts - arcs[before], np.diff(arcs)
    share = rest / np.where(lengths[before] > 0, lengths[before], 1)
    partial = of_frusta(rest, radii[before], radii[before] + share * np.diff(radii)[before])
    wholes = of_frusta(lengths, radii[:-1], radii[1:])
    areas, resistances = (np.append(0, np.cumsum(w))[before] + p for w, p in zip(wholes, partial, strict=True))
    areas[-1] = wholes[0].sum()  # with a step in the diameter at the very end
    return areas, resistances
