"""Writes ASAM OpenDRIVE 1.7. Each lane is a road, whose reference line is the lane's centre."""

import cmath
import itertools
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from scipy.cluster.hierarchy import DisjointSet

from closecall.formats.contents import Notes
from closecall.formats.export.document import add, element, serialised
from closecall.formats.export.opendrive_shape import Piece, Shape, join
from closecall.world.lane import Lane

VENDOR = "closecall"

_SHORTEST = 0.01  # m of a lane
_MARKS = {"solid": "solid", "dashed": "broken", "kerb": "curb"}
_LANE = -1  # right of the reference line, and so along it


def opendrive(lanes: Sequence[Lane], notes: Notes) -> bytes:
    """Where lanes fork or merge, there is a direct junction."""
    root = element("OpenDRIVE")
    add(root, "header", revMajor=1, revMinor=7, vendor=VENDOR)
    shapes = {lane.id: Shape(lane) for lane in lanes if lane.length >= _SHORTEST}
    links = [(a.id, b) for a in lanes for b in a.successors if a.id in shapes and b in shapes]
    joints = list(_joints(links))
    for joint in joints:
        ends = dict.fromkeys(end for a, b in joint for end in ((shapes[a], -1), (shapes[b], 0)))
        if not join(list(ends)):
            for before, after in joint:
                notes.add("linked lanes do not meet in the source either", f"{before} to {after}")
    roads: dict[str, Element] = {}
    for lane in lanes:
        if lane.id in shapes:
            roads[lane.id] = _road(root, lane, shapes[lane.id], len(roads) + 1)
        else:
            notes.add("lanes of no length are left out", lane.id)
    numbers = itertools.count(len(roads) + 1)
    for joint in joints:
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


def _geometry(plan: Element, piece: Piece, s: float) -> None:
    place = {"x": piece.start.real, "y": piece.start.imag, "hdg": cmath.phase(piece.direction)}
    geometry = add(plan, "geometry", s=s, length=piece.length, **place)
    if piece.cubic is None:
        add(geometry, "line")
        return
    terms = dict(zip("abcd", (0j, *piece.cubic), strict=True))
    along = {f"{name}U": term.real for name, term in terms.items()}
    across = {f"{name}V": term.imag for name, term in terms.items()}
    add(geometry, "paramPoly3", pRange="normalized", **along, **across)


def _road(root: Element, lane: Lane, shape: Shape, number: int) -> Element:
    pieces = shape.pieces()
    *starts, length = itertools.accumulate((piece.length for piece in pieces), initial=0.0)
    road = add(root, "road", id=number, name=lane.id, length=length, junction=-1, rule="RHT")
    add(road, "link")
    plan = add(road, "planView")
    for piece, s in zip(pieces, starts, strict=True):
        _geometry(plan, piece, s)

    lanes, section = add(road, "lanes"), element("laneSection", s=0)
    middle = add(section, "center/lane", id=0, type="none")
    own = add(section, "right/lane", id=_LANE, type="driving" if lane.drivable else "sidewalk")
    add(own, "link")
    for (s, width), (next_s, next_width) in itertools.pairwise(shape.widths * (length, 1)):
        slope = (next_width - width) / (next_s - s)
        add(lanes, "laneOffset", s=s, a=width / 2, b=slope / 2, c=0, d=0)
        add(own, "width", sOffset=s, a=width, b=slope, c=0, d=0)
    lanes.append(section)
    for edge, marking in ((middle, lane.left_marking), (own, lane.right_marking)):
        if marking:
            add(edge, "roadMark", sOffset=0, type=_MARKS.get(marking, "none"), color="standard")
    return road
