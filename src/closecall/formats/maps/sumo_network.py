"""SUMO networks."""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.formats import xml
from closecall.formats.contents import Contents, Notes, inside, readable_rules
from closecall.formats.maps.sumo_rules import read_rules
from closecall.formats.text import as_utf8, read_bytes
from closecall.geometry.polyline import widened
from closecall.world.georeference import Georeference
from closecall.world.lane import Lane
from closecall.world.road import Road

_LANE_WIDTH = 3.2  # m, SUMO's default
_MOTOR_VEHICLES = {  # the classes that make a lane drivable
    *("all", "passenger", "private", "taxi", "hov", "evehicle", "vip", "motorcycle"),
    *("bus", "coach", "delivery", "truck", "trailer"),
}


class Location(NamedTuple):
    """Where a network lies."""

    offset: Floats  # m, from the coordinates of its source to its own
    bounds: Floats  # m: the least x and y, then the greatest
    georeference: Georeference | None


def location_of(path: Path) -> Location | None:
    """The location of the network in `path`, without building its lanes."""
    with inside(path.name):
        found = re.search(rb"<location\s[^>]*/>", as_utf8(read_bytes(path)))
        return _location(xml.parse(found[0])) if found else None


def _location(element: Element) -> Location:
    offset = _listed(element, "netOffset", 2)
    bounds = np.array([-math.inf, -math.inf, math.inf, math.inf])
    if "convBoundary" in element.attrib:
        bounds = _listed(element, "convBoundary", 4)
    projection = element.get("projParameter", "!")
    known = len(projection) > 1  # "!" is none, and "-" is no projection that PROJ has
    origin = -float(offset[0]), -float(offset[1])
    return Location(offset, bounds, Georeference(projection, origin) if known else None)


def _listed(element: Element, name: str, count: int) -> Floats:
    values = element.get(name, "0,0").split(",")
    if len(values) < count:
        raise InputError(f"{name} of the <location> needs {count} numbers")
    return np.array([xml.number(value, name) for value in values[:count]])


def _drivable(lane: Element) -> bool:
    if allowed := lane.get("allow", "").split():
        return not _MOTOR_VEHICLES.isdisjoint(allowed)
    barred = set(lane.get("disallow", "").split())
    return "all" not in barred and not _MOTOR_VEHICLES - {"all"} <= barred


def read_network(root: Element) -> Contents:
    """The lanes of a network, those inside junctions too."""
    edges = [edge for edge in root.findall("edge") if edge.get("function") != "walkingarea"]
    lanes = {
        edge.get("id"): [lane.get("id", "") for lane in edge.findall("lane")] for edge in edges
    }
    known = {name for names in lanes.values() for name in names}
    successors = defaultdict(list)
    for link in root.findall("connection"):
        if (target := link.get("via") or f"{link.get('to')}_{link.get('toLane')}") in known:
            successors[f"{link.get('from')}_{link.get('fromLane')}"].append(target)
    between = {(edge.get("from"), edge.get("to")): lanes[edge.get("id")] for edge in edges}
    left_hand = root.get("lefthand") in ("true", "1")
    built = []
    for edge in edges:
        names = lanes[edge.get("id")]  # from the kerb to the middle of the road
        back = between.get((edge.get("to"), edge.get("from")), []) if edge.get("from") else []
        for number, lane in enumerate(edge.findall("lane")):
            innermost = number + 1 == len(names)
            inner = (back[-1] if back else None) if innermost else names[number + 1]
            outer = names[number - 1] if number else None
            oncoming = innermost and bool(back)
            with inside(f"lane {names[number]}"):
                left, right = widened(_shape(lane), xml.attribute(lane, "width", _LANE_WIDTH))
            built.append(
                Lane(
                    id=names[number],
                    left=left,
                    right=right,
                    successors=tuple(successors[names[number]]),
                    left_neighbour=outer if left_hand else inner,
                    right_neighbour=inner if left_hand else outer,
                    left_oncoming=oncoming and not left_hand,
                    right_oncoming=oncoming and left_hand,
                    drivable=_drivable(lane),
                )
            )
    location = root.find("location")
    georeference = None if location is None else _location(location).georeference
    notes = Notes()
    road = Road(
        built,
        readable_rules(lambda: read_rules(root, {lane.id: lane for lane in built}, notes), notes),
    )
    return Contents(
        format="SUMO network", road=road, georeference=georeference, notices=notes.notices()
    )


def _shape(lane: Element) -> np.ndarray:
    points = [point.split(",")[:2] for point in lane.get("shape", "").split()]
    if len(points) < 2 or any(len(point) < 2 for point in points):
        raise InputError("its shape needs two or more points x,y")
    return np.array([[xml.number(value, "a coordinate") for value in point] for point in points])
