"""Writes ASAM OpenDRIVE 1.7. Each lane is a road, whose reference line is the lane's centre."""

import itertools
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

import numpy as np
import shapely
from scipy.cluster.hierarchy import DisjointSet

from closecall.arrays import Floats
from closecall.formats.contents import Notes
from closecall.formats.export.document import add, element, serialised
from closecall.geometry.polyline import stations
from closecall.world.lane import Lane

VENDOR = "closecall"

_TOLERANCE = 0.005  # m by which a centre line or a width is simplified
_SHORTEST = 0.01  # m of a lane
_MARKS = {"solid": "solid", "dashed": "broken", "kerb": "curb"}
_LANE = -1  # right of the reference line, and so along it


def opendrive(lanes: Sequence[Lane], notes: Notes) -> bytes:
    """Where lanes fork or merge, there is a direct junction."""
    root = element("OpenDRIVE")
    add(root, "header", revMajor=1, revMinor=7, vendor=VENDOR)
    roads: dict[str, Element] = {}
    for lane in lanes:
        if lane.length < _SHORTEST:
            notes.add("lanes of no length are left out", lane.id)
        else:
            roads[lane.id] = _road(root, lane, len(roads) + 1)
    links = [(a.id, b) for a in lanes for b in a.successors if a.id in roads and b in roads]
    numbers = itertools.count(len(roads) + 1)
    for joint in _joints(links):
        pairs = [(roads[before], roads[after]) for before, after in joint]
        if len(pairs) == 1:
            _link(*pairs[0])
        else:
            _junction(add(root, "junction", id=next(numbers), name="", type="direct"), pairs)
    for link in root.iter("link"):
        link[:] = sorted(link, key=lambda end: end.tag)  # the predecessor comes first
    return serialised(root)


def _joints(links: list[tuple[str, str]]) -> Iterator[list[tuple[str, str]]]:
    """The links, in groups that share the end or the start of a lane."""
    ends = DisjointSet(end for a, b in links for end in ((a, "end"), (b, "start")))
    for before, after in links:
        ends.merge((before, "end"), (after, "start"))
    groups: dict[object, list[tuple[str, str]]] = {}
    for link in links:
        groups.setdefault(ends[link[0], "end"], []).append(link)
    yield from groups.values()


def _link(before: Element, after: Element) -> None:
    for road, tag, other, contact in (
        (before, "successor", after, "start"),
        (after, "predecessor", before, "end"),
    ):
        own, lanes = road.iter("link")
        add(own, tag, elementType="road", elementId=other.get("id"), contactPoint=contact)
        add(lanes, tag, id=_LANE)


def _junction(junction: Element, pairs: list[tuple[Element, Element]]) -> None:
    for number, (before, after) in enumerate(pairs):
        roads = {"incomingRoad": before.get("id"), "linkedRoad": after.get("id")}
        connection = add(junction, "connection", id=number, contactPoint="start", **roads)
        add(connection, "laneLink", **{"from": _LANE, "to": _LANE})
        for road, tag in ((before, "successor"), (after, "predecessor")):
            if (link := next(road.iter("link"))).find(tag) is None:
                add(link, tag, elementType="junction", elementId=junction.get("id"))


def _simplified(points: Floats) -> Floats:
    kept: Floats = shapely.get_coordinates(shapely.LineString(points).simplify(_TOLERANCE))
    return kept[np.diff(stations(kept), prepend=-1.0) > 0]


def _widths(lane: Lane, length: float) -> Floats:
    """Rows of a station [m] and the width [m] there, square to the centre line."""
    distinct = np.diff(stations(lane.centre), prepend=-1.0) > 0
    centre, across = lane.centre[distinct], (lane.left - lane.right)[distinct]
    dx, dy = np.gradient(centre, axis=0).T
    width = abs(dx * across[:, 1] - dy * across[:, 0]) / np.hypot(dx, dy).clip(min=1e-12)
    return _simplified(np.column_stack([stations(centre) * length / lane.length, width]))


def _road(root: Element, lane: Lane, number: int) -> Element:
    line = _simplified(lane.centre)
    along = stations(line)
    road = add(root, "road", id=number, name=lane.id, length=along[-1], junction=-1, rule="RHT")
    add(road, "link")
    plan = add(road, "planView")
    for s, (x, y), (dx, dy) in zip(along, line, np.diff(line, axis=0), strict=False):
        piece = add(plan, "geometry", s=s, x=x, y=y, hdg=np.arctan2(dy, dx))
        piece.set("length", repr(float(np.hypot(dx, dy))))
        add(piece, "line")

    lanes, section = add(road, "lanes"), element("laneSection", s=0)
    middle = add(section, "center/lane", id=0, type="none")
    own = add(section, "right/lane", id=_LANE, type="driving" if lane.drivable else "sidewalk")
    add(own, "link")
    for (s, width), (next_s, next_width) in itertools.pairwise(_widths(lane, along[-1])):
        slope = (next_width - width) / (next_s - s)
        add(lanes, "laneOffset", s=s, a=width / 2, b=slope / 2, c=0, d=0)
        add(own, "width", sOffset=s, a=width, b=slope, c=0, d=0)
    lanes.append(section)
    for edge, marking in ((middle, lane.left_marking), (own, lane.right_marking)):
        if marking:
            add(edge, "roadMark", sOffset=0, type=_MARKS.get(marking, "none"), color="standard")
    return road
