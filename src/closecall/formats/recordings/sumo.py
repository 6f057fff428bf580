"""SUMO: floating-car output, its network, and the vehicle types in its route files."""

import html
import re
from collections import defaultdict
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import polars as pl

from closecall.errors import InputError, listing
from closecall.formats import xml
from closecall.formats.contents import Contents, inside, only_file
from closecall.formats.tables.columns import COMPASS
from closecall.formats.tables.headings import heading_from
from closecall.formats.text import read_bytes
from closecall.geometry.polyline import widened
from closecall.world.lane import Lane
from closecall.world.road import Road

_Type = tuple[str, float, float]  # ours, length and width [m]

_CLASSES: dict[str, _Type] = {  # SUMO's default sizes
    "passenger": ("car", 5.0, 1.8),
    "delivery": ("car", 6.5, 2.16),
    "emergency": ("car", 6.5, 2.16),
    "truck": ("truck", 7.1, 2.4),
    "trailer": ("truck", 16.5, 2.55),
    "tram": ("truck", 22.0, 2.4),
    "bus": ("bus", 12.0, 2.5),
    "coach": ("bus", 14.0, 2.6),
    "motorcycle": ("motorcycle", 2.2, 0.9),
    "moped": ("motorcycle", 2.1, 0.78),
    "bicycle": ("bicycle", 1.6, 0.65),
    "pedestrian": ("pedestrian", 0.215, 0.478),
}
_BUILT_IN = {
    "DEFAULT_VEHTYPE": "passenger",
    "DEFAULT_TAXITYPE": "passenger",
    "DEFAULT_BIKETYPE": "bicycle",
    "DEFAULT_PEDTYPE": "pedestrian",
}
_LANE_WIDTH = 3.2  # m, SUMO's default
_SCHEMA = {"id": pl.String, "type": pl.String} | dict.fromkeys(
    ("length", "width", "time", "x", "y", "heading", "speed"), pl.Float64
)


def read_floating_cars(root: Element, content: bytes, path: Path) -> Contents:
    """Positions are of the front bumper, and angles are degrees clockwise from north."""
    header = content[: 2**16].decode(errors="replace")
    if _option(header, "fcd-output.geo") == ["true"]:
        raise InputError(
            "its positions are longitudes and latitudes; run SUMO without --fcd-output.geo"
        )
    named = _inputs(header, path, "route-files") + _inputs(header, path, "additional-files")
    types = _types(named or sorted(path.parent.glob("*.rou.xml*")))
    rows, unknown = [], set()
    for step in root.findall("timestep"):
        time, occupied = xml.attribute(step, "time"), set()
        for actor in step:
            place = actor.get("x"), actor.get("y")
            riding = actor.tag == "person" and (actor.get("vehicle") or place in occupied)
            if actor.tag not in ("vehicle", "person") or riding:
                continue
            usual = "DEFAULT_PEDTYPE" if actor.tag == "person" else "DEFAULT_VEHTYPE"
            if (kind := actor.get("type", usual).partition("@")[0]) not in types:
                unknown.add(kind)
            if actor.tag == "vehicle":
                occupied.add(place)
            with inside(f"{actor.tag} {actor.get('id')} at {time:g} s"):
                position = xml.attribute(actor, "x"), xml.attribute(actor, "y")
                motion = (
                    xml.attribute(actor, n) if n in actor.attrib else None
                    for n in ("angle", "speed")
                )
                rows.append(
                    (actor.get("id"), *types.get(kind, types[usual]), time, *position, *motion)
                )
    tracks = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
    return Contents(
        format="SUMO floating-car output",
        tracks=tracks.with_columns(heading=heading_from(COMPASS, pl.col("heading"))),
        reference="front",
        map=next(iter(_inputs(header, path, "net-file")), None)
        or only_file(path.parent, "*.net.xml*"),
        notices=[f"types in no route file get SUMO's default size: {listing(sorted(unknown))}"]
        * bool(unknown),
    )


def _option(header: str, name: str) -> list[str]:
    """The values of an option, from the comment in which SUMO records how it was run."""
    found = re.search(f'<{re.escape(name)} value="([^"]*)"', header)
    return html.unescape(found[1]).split(",") if found else []


def _inputs(header: str, path: Path, option: str) -> list[Path]:
    """The files that an option names, if they are where it says or beside the output."""
    places = (
        (path.parent / name, path.parent / Path(name).name) for name in _option(header, option)
    )
    return [found[0] for pair in places if (found := [place for place in pair if place.is_file()])]


def _types(files: list[Path]) -> dict[str, _Type]:
    types = {name: _CLASSES[kind] for name, kind in _BUILT_IN.items()}
    for path in files:
        with inside(path.name):
            for element in xml.parse(read_bytes(path)).iter("vType"):
                name = element.get("id", "")
                usual = element.get("vClass", _BUILT_IN.get(name, ""))
                kind, length, width = _CLASSES.get(usual, _CLASSES["passenger"])
                types[name] = (
                    kind,
                    xml.attribute(element, "length", length),
                    xml.attribute(element, "width", width),
                )
    return types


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
                    drivable=lane.get("allow") != "pedestrian" and lane.get("disallow") != "all",
                )
            )
    return Contents(format="SUMO network", road=Road(built))


def _shape(lane: Element) -> np.ndarray:
    points = [point.split(",")[:2] for point in lane.get("shape", "").split()]
    if len(points) < 2 or any(len(point) < 2 for point in points):
        raise InputError("its shape needs two or more points x,y")
    return np.array([[xml.number(value, "a coordinate") for value in point] for point in points])
