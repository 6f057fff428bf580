"""OpenDRIVE maps, versions 1.4 to 1.8, in plan view. A lane's id is ROAD/SECTION/LANE."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.formats.contents import Contents, Notes, inside, readable_rules
from closecall.formats.maps.opendrive_line import Cubics, ReferenceLine
from closecall.formats.maps.opendrive_rules import RoadLane, read_rules
from closecall.formats.maps.opendrive_sections import complete_sections, sections_of
from closecall.formats.xml import attribute
from closecall.world.georeference import Georeference
from closecall.world.lane import Lane, marking_of
from closecall.world.road import Road

_DRIVABLE = {
    *("driving", "entry", "exit", "onramp", "offramp", "connectingramp", "sliplane"),
    *("bidirectional", "mwyentry", "mwyexit", "bus", "taxi", "hov"),
}
_SPACING = 0.5  # m between points; a bend of 3 m radius is then right to 1 cm
_INSET = 1e-6  # m before a section's end, where the next section's cubics do not yet hold
_NARROWEST = 0.01  # m
_JOINED = 0.5  # m between the centres of two lanes that are linked
_MOST_POINTS = 20_000_000  # of all boundaries


class _End(NamedTuple):
    """One end of a lane, in the road's own direction."""

    road: str
    section: int  # -1 for the last
    lane: int
    at_end: bool


def read_opendrive(root: Element) -> Contents:
    """Every lane with a width, linked to those that it leads into."""
    notes, lanes, forwards, room = Notes(), {}, {}, _MOST_POINTS
    by_road = defaultdict(list)
    roads = {road.get("id", ""): road for road in root.findall("road")}
    if len(roads) < len(root.findall("road")):
        raise InputError("two roads have the same id; give each its own")
    for name, road in roads.items():
        if road.find("planView/geometry") is None or not sections_of(road):
            notes.add("roads without geometry or lanes are left out", name)
            continue
        with inside(f"road {name}"), np.errstate(all="ignore"):
            complete_sections(road)
            for placed in _lanes(name, road, notes):
                lane = placed.lane
                lanes[lane.id], forwards[lane.id] = lane, placed.forwards
                by_road[name].append(placed)
                if (room := room - len(lane.left)) < 0:
                    raise InputError(
                        f"over {_MOST_POINTS * _SPACING / 1e3:g} km of lanes; split the map"
                    )

    counts = {name: len(sections_of(road)) for name, road in roads.items()}

    def id_of(end: _End) -> str:
        return f"{end.road}/{end.section % (counts.get(end.road) or 1)}/{end.lane}"

    successors: dict[str, list[str]] = {name: [] for name in lanes}
    for joint in _joints(root, roads):
        for a, b in (joint, joint[::-1]):
            first, second = id_of(a), id_of(b)
            if first not in lanes or forwards[first] != a.at_end or not lanes[first].drivable:
                continue
            if second not in lanes or forwards[second] == b.at_end:
                notes.add("links to missing or opposing lanes are left out, from", first)
            elif np.hypot(*(lanes[first].centre[-1] - lanes[second].centre[0])) > _JOINED:
                notes.add("links between lanes whose centres do not meet are left out, from", first)
            else:
                successors[first].append(second)
    linked = (
        replace(
            lane,
            successors=tuple(successors[name]),
            left_neighbour=lane.left_neighbour if lane.left_neighbour in lanes else None,
            right_neighbour=lane.right_neighbour if lane.right_neighbour in lanes else None,
        )
        for name, lane in lanes.items()
    )
    traffic_rules = readable_rules(lambda: read_rules(root, by_road, notes), notes)
    header = root.find("header")
    version = (
        "" if header is None else f" {header.get('revMajor', '1')}.{header.get('revMinor', '')}"
    )
    return Contents(
        format=f"OpenDRIVE{version}",
        road=Road(linked, traffic_rules),
        georeference=_georeference(header),
        notices=notes.notices(),
    )


def _georeference(header: Element | None) -> Georeference | None:
    """The header's projection, without the parts that concern heights, and its offset."""
    if header is None:
        return None
    words = (header.findtext("geoReference") or "").split()
    projection = " ".join(word for word in words if not word.startswith(("+geoid", "+vunits")))
    if "+proj=" not in projection and not projection.upper().startswith("EPSG:"):
        return None
    if (offset := header.find("offset")) is None:
        return Georeference(projection)
    x, y, turn = (attribute(offset, name, 0.0) for name in ("x", "y", "hdg"))
    return Georeference(projection, (x, y), turn)


def _numbered(section: Element) -> dict[int, Element]:
    return {int(attribute(lane, "id")): lane for lane in section.findall("*/lane")}


def _lanes(name: str, road: Element, notes: Notes) -> Iterator[RoadLane]:
    """A road's lanes, without successors."""
    line = ReferenceLine(road)
    sections = sections_of(road)
    offsets = Cubics(road.findall("lanes/laneOffset"), "s")
    starts = np.clip(
        [*(attribute(section, "s") for section in sections), line.length], 0, line.length
    )
    road_kinks = np.concatenate([line.starts, offsets.starts])
    for number, (section, (start, end)) in enumerate(zip(sections, pairwise(starts), strict=True)):
        lanes = _numbered(section)
        kinks = road_kinks[(start < road_kinks) & (road_kinks < end)].tolist()
        kinks += [start + attribute(record, "sOffset", 0.0) for record in section.iter("width")]
        even = np.linspace(start, max(end - _INSET, start), int((end - start) / _SPACING) + 2)
        s = np.sort([*even, *{kink for kink in kinks if even[0] < kink < even[-1]}])
        edges = _edges(lanes, offsets.at(s), s - start)
        wide = [i for i in sorted(lanes) if i and abs(np.subtract(*edges[i])).max() >= _NARROWEST]
        for skipped in set(lanes) - {0, *wide}:
            if lanes[skipped].get("type", "").lower() in _DRIVABLE:
                notes.add("driving lanes of no width are left out", f"{name}/{number}/{skipped}")
        runs = {
            i: (i < 0) ^ (road.get("rule") == "LHT") ^ (lanes[i].get("direction") == "reversed")
            for i in wide
        }
        for place, own in enumerate(wide):  # from right to left, seen along the stations
            beside = [wide[at] if 0 <= at < len(wide) else None for at in (place + 1, place - 1)]
            marks = [_marking(lanes.get(i), end - start) for i in (own - int(np.sign(own)), own)]
            bounds = [line.at(s, edge) for edge in edges[own]]
            direction = 1 if runs[own] else -1
            left, right = (0, 1) if (own < 0) == runs[own] else (1, 0)  # of inner and outer
            ids = [None if i is None else f"{name}/{number}/{i}" for i in beside[::direction]]
            oncoming = [i is not None and runs[i] != runs[own] for i in beside[::direction]]
            lane = Lane(
                id=f"{name}/{number}/{own}",
                left=bounds[left][::direction],
                right=bounds[right][::direction],
                left_neighbour=ids[0],
                right_neighbour=ids[1],
                left_oncoming=oncoming[0],
                right_oncoming=oncoming[1],
                left_marking=marks[left],
                right_marking=marks[right],
                drivable=lanes[own].get("type", "").lower() in _DRIVABLE,
            )
            yield RoadLane(lane, lanes[own], s, runs[own])


def _edges(
    lanes: dict[int, Element], centre: Floats, s: Floats
) -> dict[int, tuple[Floats, Floats]]:
    """Each lane's inner and outer offset from the reference line."""
    edges = {}
    for side in (1, -1):
        inner = centre
        for own in sorted((i for i in lanes if i * side > 0), key=abs):
            widths, borders = lanes[own].findall("width"), lanes[own].findall("border")
            if widths or not borders:
                outer = inner + side * Cubics(widths, "sOffset").at(s).clip(min=0)
            else:
                outer = Cubics(borders, "sOffset").at(s)
                outer = -outer if side * (outer - inner).mean() < 0 else outer  # some omit the sign
            edges[own], inner = (inner, outer), outer
    return edges


def _marking(lane: Element | None, length: float) -> str | None:
    """What marks most of a lane's outer edge."""
    marks = [] if lane is None else lane.findall("roadMark")
    spans = np.diff(
        np.clip([*(attribute(mark, "sOffset", 0.0) for mark in marks), length], 0, length)
    )
    return marking_of(marks[int(spans.argmax())].get("type")) if marks else None


def _end(road: str | None, lane: int, at_end: bool) -> _End:
    return _End(road or "", -1 if at_end else 0, lane, at_end)


def _joints(root: Element, roads: dict[str, Element]) -> Iterator[tuple[_End, _End]]:
    """Pairs of lane ends that the map says meet, in either order."""
    for name, road in roads.items():
        yield from _joints_of_road(name, road)
    for junction in root.findall("junction"):
        yield from _joints_of_junction(junction, roads)


def _joints_of_road(name: str, road: Element) -> Iterator[tuple[_End, _End]]:
    """Between its sections, and with the roads that it links to directly."""
    sections = sections_of(road)
    for tag, step in (("successor", 1), ("predecessor", -1)):
        link = road.find(f"link/{tag}")
        for number, section in enumerate(sections):
            for own, lane in _numbered(section).items():
                here = _End(name, number, own, step > 0)
                for other in lane.findall(f"link/{tag}"):
                    target = int(attribute(other, "id"))
                    if 0 <= number + step < len(sections):
                        yield here, _End(name, number + step, target, step < 0)
                    elif link is not None and link.get("elementType") != "junction":
                        at_end = link.get("contactPoint") == "end"
                        yield here, _end(link.get("elementId"), target, at_end)


def _joints_of_junction(
    junction: Element, roads: dict[str, Element]
) -> Iterator[tuple[_End, _End]]:
    for connection in junction.findall("connection"):
        incoming = connection.get("incomingRoad", "")
        if incoming not in roads:
            continue
        onward = connection.get("connectingRoad") or connection.get("linkedRoad")
        at_end = connection.get("contactPoint") == "end"
        for link in roads[incoming].findall("link/*[@elementType='junction']"):
            if link.get("elementId") != junction.get("id"):
                continue
            for lanes in connection.findall("laneLink"):
                here = _end(incoming, int(attribute(lanes, "from")), link.tag == "successor")
                yield here, _end(onward, int(attribute(lanes, "to")), at_end)
