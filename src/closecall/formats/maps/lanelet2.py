"""Lanelet2 maps in OSM XML."""

from collections import defaultdict
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.formats.contents import Contents, Notes, inside
from closecall.formats.maps.lanelet2_rules import RuleReader, tags_of
from closecall.formats.xml import attribute, number
from closecall.geometry.polyline import paired
from closecall.world.georeference import Georeference
from closecall.world.lane import Lane, marking_of
from closecall.world.limits import LIMITS
from closecall.world.road import Road

_DRIVABLE = ("road", "highway", "play_street", "bus_lane", "emergency_lane", "exit")
_NULL_ISLAND = 1.0  # degrees around latitude and longitude 0, where local maps are put
_UTM_SIZED = 1e5  # m

_Boundary = tuple[str, ...]  # node ids


def read_lanelet2(
    root: Element, origin: tuple[float, float] | None, tracks: Contents | None
) -> Contents:
    """The lanelets, in UTM metres from `origin` (latitude, longitude) or from one that fits."""
    notes, notices = Notes(), list[str]()
    nodes, ways = (_kept(root, tag) for tag in ("node", "way"))
    lanelets = {
        name: r
        for name, r in _kept(root, "relation").items()
        if tags_of(r).get("type") == "lanelet"
    }
    if not lanelets or not nodes:
        raise InputError(
            "this OSM file has no lanelets; closecall reads Lanelet2 maps, not OpenStreetMap"
        )
    positions, georeference = _positions(list(nodes.values()), origin, tracks, notices)
    places = dict(zip(nodes, positions, strict=True))

    if not all(abs(place).max() < LIMITS["x"].high for place in places.values()):
        raise InputError(f"each coordinate of a node {LIMITS['x'].rule}")

    bounds: dict[str, tuple[_Boundary, _Boundary]] = {}
    for name, lanelet in lanelets.items():
        left, right = (_joined(_members(lanelet, side, ways)) for side in ("left", "right"))
        if min(len(left), len(right)) < 2 or not places.keys() >= {*left, *right}:
            notes.add("lanelets with a missing or broken boundary are left out", name)
        else:
            bounds[name] = _oriented(left, right, places)
    starting, lefts, rights = defaultdict(list), {}, {}
    for name, (left, right) in bounds.items():
        starting[left[0], right[0]].append(name)
        if _drivable(lanelets[name]):
            lefts[left], rights[right] = name, name

    lanes = []
    for name, (left, right) in bounds.items():
        sides: dict[str, Any] = {}
        for side, line, alongside, oncoming in (
            ("left", left, rights, lefts),
            ("right", right, lefts, rights),
        ):
            way = tags_of(_members(lanelets[name], side, ways)[0])
            sides[f"{side}_marking"] = marking_of(way.get("subtype")) or marking_of(way.get("type"))
            sides[f"{side}_neighbour"] = alongside.get(line) or oncoming.get(line[::-1])
            sides[f"{side}_oncoming"] = line not in alongside and line[::-1] in oncoming
        lines = paired(*(np.array([places[node] for node in line]) for line in (left, right)))
        following = tuple(starting[left[-1], right[-1]])
        drivable = _drivable(lanelets[name])
        lanes.append(
            Lane(
                id=name,
                left=lines[0],
                right=lines[1],
                successors=following,
                drivable=drivable,
                **sides,
            )
        )
    drawn = {name: _joined([way]) for name, way in ways.items()}
    points = {
        name: np.array([places[node] for node in line])
        for name, line in drawn.items()
        if len(line) > 1 and places.keys() >= set(line)
    }
    reader = RuleReader({lane.id: lane for lane in lanes}, ways, points, notes)
    road = Road(lanes, reader.read(_kept(root, "relation")))
    notices += notes.notices()
    return Contents(
        format="Lanelet2",
        road=road,
        georeference=georeference,
        notices=notices,
        used={"origin"},
    )


def _kept(root: Element, tag: str) -> dict[str, Element]:
    return {e.get("id", ""): e for e in root.findall(tag) if e.get("action") != "delete"}


def _drivable(lanelet: Element) -> bool:
    """Once a lanelet names any participant, it is closed to all that it does not allow."""
    tags = tags_of(lanelet)
    if users := {key: value for key, value in tags.items() if key.startswith("participant:")}:
        allowed = (user for user, value in users.items() if value in ("yes", "true", "1"))
        return any(user.startswith("participant:vehicle") for user in allowed)
    return tags.get("subtype", "road") in _DRIVABLE


def _members(lanelet: Element, role: str, ways: dict[str, Element]) -> list[Element]:
    """The ways of one boundary; none if one is missing."""
    names = [member.get("ref", "") for member in lanelet.findall(f"member[@role='{role}']")]
    return [ways[name] for name in names] if ways.keys() >= set(names) else []


def _joined(ways: list[Element]) -> _Boundary:
    """The nodes along `ways`, in any order and direction; none if they do not join."""
    parts = [tuple(node.get("ref", "") for node in way.findall("nd")) for way in ways]
    if not parts or not all(parts):
        return ()
    line = parts.pop(0)
    while parts:
        part = next((p for p in parts if {p[0], p[-1]} & {line[0], line[-1]}), None)
        if part is None:
            return ()
        parts.remove(part)
        line = line if line[-1] in (part[0], part[-1]) else line[::-1]
        line += (part if part[0] == line[-1] else part[::-1])[1:]
    return line


def _oriented(
    left: _Boundary, right: _Boundary, places: dict[str, Floats]
) -> tuple[_Boundary, _Boundary]:
    """Both boundaries in the direction of travel, which is the one that has `left` on the left."""

    def apart(a: str, b: str) -> float:
        return float(np.hypot(*(places[a] - places[b])))

    if apart(left[0], right[0]) + apart(left[-1], right[-1]) > apart(left[0], right[-1]) + apart(
        left[-1], right[0]
    ):
        right = right[::-1]
    x, y = (np.array([places[node] for node in (*right, *left[::-1])]) - places[left[0]]).T
    counter_clockwise = x @ np.roll(y, -1) >= y @ np.roll(x, -1)
    return (left, right) if counter_clockwise else (left[::-1], right[::-1])


def _positions(
    nodes: list[Element],
    origin: tuple[float, float] | None,
    tracks: Contents | None,
    notices: list[str],
) -> tuple[Floats, Georeference | None]:
    tags = [tags_of(node) for node in nodes]
    if origin is None and all("local_x" in node and "local_y" in node for node in tags):
        local = [[number(node[key], key) for key in ("local_x", "local_y")] for node in tags]
        return np.array(local), None
    with inside("a node"):
        latitude, longitude = np.array(
            [(attribute(n, "lat"), attribute(n, "lon")) for n in nodes]
        ).T
    if abs(latitude).max() > 90 or abs(longitude).max() > 180:
        raise InputError("a node's latitude or longitude is out of range")
    if origin is None and max(abs(latitude).max(), abs(longitude).max()) < _NULL_ISLAND:
        origin = 0.0, 0.0
    north, east = origin or (latitude[0], longitude[0])
    georeference = Georeference.utm(north, east)
    if origin is None and tracks and tracks.utm_origin:
        georeference = replace(georeference, offset=tracks.utm_origin)
    elif (
        origin is None
        and tracks
        and abs(tracks.tracks["y"].to_numpy()).min(initial=np.inf) > _UTM_SIZED
    ):
        georeference = replace(georeference, offset=(0.0, 0.0))
    elif origin is None:
        notices.append(
            f"the map's origin is taken to be its first node, {north},{east}; see --origin"
        )
    return np.column_stack(georeference.to_local(latitude, longitude)), georeference
