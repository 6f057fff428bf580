"""CommonRoad scenarios in XML, versions 2018b and 2020a."""

import math
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import polars as pl

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.formats.contents import Contents, Notes, inside, readable_rules
from closecall.formats.recordings.commonroad_elements import (
    child_of,
    corners_of,
    id_of,
    point_of,
    points_of,
    size_of,
)
from closecall.formats.recordings.commonroad_problems import goals_of, occupancies_of
from closecall.formats.recordings.commonroad_rules import read_rules
from closecall.formats.xml import number
from closecall.geometry.outline import Outline, box_corners, placed
from closecall.world.lane import Lane, marking_of
from closecall.world.planning_problem import InitialState, Occupancy, PlanningProblem
from closecall.world.road import Road

_VERSIONS = ("2018b", "2020a")
_NOT_FOR_VEHICLES = {
    "sidewalk",
    "crosswalk",
    "border",
    "restricted",
    "restricted_area",
    "bicycleLane",
}
_SURROUNDINGS = {"urban", "country", "intersection", "unknown"}  # say where, and not for whom
_OFF_ROAD_USERS = {"pedestrian", "bicycle", "train"}
_STEADY_HITCH = 0.05  # m that a trailer's end may swing without a notice
_OBSTACLES = ("obstacle", "dynamicObstacle", "staticObstacle", "environmentObstacle")
_STATE = ("time", "x", "y", "heading", "speed", "acceleration", "yaw_rate")
_SCHEMA = {"id": pl.String, "type": pl.String} | dict.fromkeys(
    ("length", "width", *_STATE), pl.Float64
)

_TIME = list(_SCHEMA).index("time")

_Row = tuple[Any, ...]


class _Shape(NamedTuple):
    length: float  # m
    width: float  # m
    centre: Floats  # of the bounding box, in the obstacle's frame
    outline: Outline | None  # around that centre; None for a plain box


def read_commonroad(root: Element) -> Contents:
    """The scenario under `root`. Static obstacles get a row in every frame."""
    version = root.get("commonRoadVersion", "of no version")
    notes = Notes()
    if version not in _VERSIONS:
        notes.add("this version is not known, and was read like 2020a", version)
    step = number(root.get("timeStepSize"), "the attribute timeStepSize")
    if step <= 0:
        raise InputError(f"timeStepSize is {step:g}, but must be above 0")
    road = _road(root, step, notes)

    rows: dict[bool, list[_Row]] = {True: [], False: []}
    shapes: dict[str, _Shape] = {}
    for element in root:
        if element.tag == "phantomObstacle":
            notes.add("phantom obstacles have no state, and are left out", id_of(element))
        elif element.tag in _OBSTACLES:
            name = id_of(element)
            with inside(f"obstacle {name}"):
                if name in shapes:
                    raise InputError("two obstacles have this id; give each its own")
                shapes[name] = _shape(element, notes)
                role = (element.findtext("role") or element.tag).strip()
                moves = role in ("dynamic", "dynamicObstacle", "obstacle")
                rows[moves] += _obstacle(element, moves, shapes[name], road, notes)
    starts = [
        _planning_problem(element, road, notes) for element in root.findall("planningProblem")
    ]

    frames = {row[_TIME] for row in (*rows[True], *rows[False], *starts)}
    fixed = [(*row[:_TIME], frame, *row[_TIME + 1 :]) for row in rows[False] for frame in frames]
    return Contents(
        format=f"CommonRoad {version}",
        tracks=_table(rows[True] + fixed, step),
        road=road,
        outlines={name: shape.outline for name, shape in shapes.items() if shape.outline},
        starts=_table(starts, step) if starts else None,
        problems=_problems(root, step, starts, shapes, road),
        notices=notes.notices(),
    )


def _problems(
    root: Element, step: float, starts: list[_Row], shapes: dict[str, _Shape], road: Road
) -> dict[str, PlanningProblem | str]:
    """By the ego's id. A fault stands in its problem's place, since the file has other uses."""
    if not starts:
        return {}
    try:
        occupancies = _occupancies(root, shapes, road)
    except InputError as error:
        return {start[0]: str(error) for start in starts}
    scenario = f"{root.get('benchmarkID', 'ZAM_Unnamed-1')}:{root.get('commonRoadVersion')}"
    problems: dict[str, PlanningProblem | str] = {}
    for element, start in zip(root.findall("planningProblem"), starts, strict=True):
        time, x, y, heading, speed, _, yaw_rate = start[_TIME:]
        try:
            if heading is None or speed is None:
                raise InputError("its initialState needs an orientation and a velocity")
            if not (goals := goals_of(element, road)):
                raise InputError("it has no goalState; give it one")
        except InputError as error:
            problems[start[0]] = str(error)
            continue
        first = InitialState(round(time), x, y, heading, speed, yaw_rate or 0.0)
        problems[start[0]] = PlanningProblem(
            id_of(element), scenario, step, first, goals, occupancies
        )
    return problems


def _occupancies(root: Element, shapes: dict[str, _Shape], road: Road) -> tuple[Occupancy, ...]:
    found: list[Occupancy] = []
    for element in (element for element in root if element.tag in _OBSTACLES):
        shape = shapes[id_of(element)]
        reach = abs(shape.centre) + np.array([shape.length, shape.width]) / 2
        with inside(f"obstacle {id_of(element)}"):
            found += occupancies_of(element, reach, road)
    return tuple(found)


def _table(rows: list[_Row], step: float) -> pl.DataFrame:
    columns = dict(zip(_SCHEMA, list(zip(*rows, strict=True)) or [()] * len(_SCHEMA), strict=True))
    with np.errstate(over="ignore"):  # an absurd time becomes inf, and is refused later
        time = (np.array(columns["time"]) * step).round(9)
    return pl.DataFrame(columns | {"time": time}, _SCHEMA)


def _road(root: Element, step: float, notes: Notes) -> Road:
    lanelets = root.findall("lanelet")
    known = {id_of(lanelet) for lanelet in lanelets}
    for lanelet in lanelets:
        for link in list(lanelet):
            is_link = link.tag in ("successor", "predecessor", "adjacentLeft", "adjacentRight")
            if is_link and id_of(link, "ref") not in known:
                notes.add("links to missing lanelets are left out, in", id_of(lanelet))
                lanelet.remove(link)
    lanes = Road(map(_lane, lanelets)).lanes
    return Road(lanes.values(), readable_rules(lambda: read_rules(root, lanes, step, notes), notes))


def _lane(lanelet: Element) -> Lane:
    with inside(f"lanelet {id_of(lanelet)}"):
        bounds = points_of(lanelet.find("leftBound")), points_of(lanelet.find("rightBound"))
    left, right = lanelet.find("adjacentLeft"), lanelet.find("adjacentRight")
    uses = {(kind.text or "").strip() for kind in lanelet.findall("laneletType")}
    users = {(user.text or "").strip() for user in lanelet if user.tag.startswith("user")}
    if uses & {"sidewalk", "bicycleLane"}:
        uses -= _SURROUNDINGS
    closed = (uses and uses <= _NOT_FOR_VEHICLES) or (users and users <= _OFF_ROAD_USERS)
    return Lane(
        id=id_of(lanelet),
        left=bounds[0],
        right=bounds[1],
        successors=tuple(id_of(link, "ref") for link in lanelet.findall("successor")),
        left_neighbour=None if left is None else id_of(left, "ref"),
        right_neighbour=None if right is None else id_of(right, "ref"),
        left_oncoming=left is not None and left.get("drivingDir") == "opposite",
        right_oncoming=right is not None and right.get("drivingDir") == "opposite",
        left_marking=marking_of(_marking(lanelet.find("leftBound"))),
        right_marking=marking_of(_marking(lanelet.find("rightBound"))),
        drivable=not closed,
    )


def _marking(bound: Element | None) -> str | None:
    return None if bound is None else bound.findtext("lineMarking")


def _semi_trailer(part: Element, obstacle: Element, notes: Notes) -> list[Floats]:
    """The corners of the tractor, and of the trailer at its median hitch angle."""
    tractor, trailer = child_of(part, "truckShape"), child_of(part, "trailerDims")
    corners = corners_of(tractor)
    hitch = corners[:, 0].min() + sum(
        number(tractor.findtext(f"truckDims/{name}"), f"its {name}")
        for name in ("distFromRearToRearAxle", "distFromRearAxleToHitch")
    )
    overhang = number(trailer.findtext("distFromFrontToHitch"), "its distFromFrontToHitch")
    length = size_of(trailer, "length")
    box = placed(box_corners(length, size_of(trailer, "width")), overhang - length / 2, 0.0, 0.0)
    angles = [number(angle.text, "hitchAngle") for angle in obstacle.findall(".//hitchAngle/*")]
    usual = float(np.median(angles or 0.0))
    swing = length * max((abs(angle - usual) for angle in angles), default=0.0)
    if swing > _STEADY_HITCH:
        remark = f"a trailer keeps its median hitch angle, so its end is up to {swing:.1f} m off"
        notes.add(remark, id_of(obstacle))
    return [corners, placed(box, hitch, 0.0, usual)]


def _shape(obstacle: Element, notes: Notes) -> _Shape:
    shape = obstacle.find("shape")
    if shape is None or len(shape) == 0:
        raise InputError("it has no shape; give it a rectangle, circle or polygon")
    parts = []
    for part in shape:
        articulated = part.tag == "semiTrailerTruckShape"
        parts += _semi_trailer(part, obstacle, notes) if articulated else [corners_of(part)]
    low, high = np.concatenate(parts).min(axis=0), np.concatenate(parts).max(axis=0)
    centre = (low + high) / 2
    length, width = (high - low).round(9).tolist()
    if len(shape) == 1 and shape[0].tag == "rectangle" and parts[0][0, 1] == parts[0][1, 1]:
        return _Shape(size_of(shape[0], "length"), size_of(shape[0], "width"), centre, None)
    if len(shape) == 1 and shape[0].tag == "truckShape":
        return _Shape(length, width, centre, None)
    return _Shape(length, width, centre, Outline.from_polygons(*(part - centre for part in parts)))


def _obstacle(element: Element, moves: bool, shape: _Shape, road: Road, notes: Notes) -> list[_Row]:
    name = id_of(element)
    kind = (element.findtext("type") or "unknown").strip() if moves else "static"
    if element.tag == "environmentObstacle":  # its shape is in world coordinates
        return [(name, kind, shape.length, shape.width, 0, *shape.centre, 0.0, 0.0, 0.0, 0.0)]
    if element.find("occupancySet") is not None:
        notes.add("occupancy sets count only in planning; these tracks have one state", name)
    rows = []
    off_centre = shape.centre.any()
    for state in [_initial_state(element), *element.findall("trajectory/state")]:
        time, x, y, heading, *rates = _state(state, name, road, notes)
        if off_centre:
            x, y = placed(shape.centre, x, y, heading or 0.0)
        motion = (heading, *rates) if moves else (heading or 0.0, 0.0, 0.0, 0.0)
        rows.append((name, kind, shape.length, shape.width, time, x, y, *motion))
    return rows


def _planning_problem(element: Element, road: Road, notes: Notes) -> _Row:
    name = f"planning:{id_of(element)}"
    with inside(f"planning problem {id_of(element)}"):
        return (name, "car", None, None, *_state(_initial_state(element), name, road, notes))


def _initial_state(element: Element) -> Element:
    if (state := element.find("initialState")) is None:
        raise InputError("it has no initialState; give it one")
    return state


def _state(state: Element, name: str, road: Road, notes: Notes) -> _Row:
    """The values of `_STATE`, with the time in steps, and None for what is not given."""

    def value(tag: str) -> float | None:
        if (element := state.find(tag)) is None:
            return None
        if (exact := element.findtext("exact")) is not None:
            return number(exact, tag)
        notes.add("intervals were replaced by their middle, for", name)
        return (
            sum(number(element.findtext(end), tag) for end in ("intervalStart", "intervalEnd")) / 2
        )

    if (time := value("time")) is None:
        raise InputError("a state has no time; give it one")
    try:
        heading, speed, sideways = value("orientation"), value("velocity"), value("velocityY")
        if heading is None and speed is not None and sideways is not None:  # a point mass
            heading, speed = math.atan2(sideways, speed), math.hypot(speed, sideways)
        x, y = _position(state.find("position"), name, road, notes)
        return time, x, y, heading, speed, value("acceleration"), value("yawRate")
    except InputError as error:
        raise InputError(f"time step {time:g}: {error}") from None


def _position(position: Element | None, name: str, road: Road, notes: Notes) -> tuple[float, float]:
    if position is None or len(position) == 0:
        raise InputError("the position is missing")
    if (point := position.find("point")) is not None:
        return point_of(point)
    notes.add("position regions were replaced by their centre, for", name)
    parts = []
    for part in position:
        if part.tag != "lanelet":
            parts.append(corners_of(part))
        elif lane := road.lanes.get(id_of(part, "ref")):
            parts.append(lane.centre)
        else:
            raise InputError(f"the position is lanelet {id_of(part, 'ref')}, which is not there")
    corners = np.concatenate(parts)
    x, y = (corners.min(axis=0) + corners.max(axis=0)) / 2
    return x, y
