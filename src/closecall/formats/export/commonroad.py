"""Writes CommonRoad scenarios in XML, version 2020a."""

import itertools
import math
import re
import zlib
from collections.abc import Iterable
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from closecall.formats.contents import Notes
from closecall.formats.export.commonroad_map import add_point, add_points, copied_road, lanelets
from closecall.formats.export.document import DATE, add, add_comment, element, serialised
from closecall.formats.export.stretch import NEAR_TIME, ExportedTrack, State, Stretch

VERSION = "2020a"

_NOWHERE = {"geoNameId": -999, "gpsLatitude": 999, "gpsLongitude": 999}  # CommonRoad's convention
_COUNTRY, _NO_COUNTRY = re.compile(r"(?:C-)?([A-Z]{3})_"), "ZAM"
_USUAL_STEP = 0.1  # s, if no track has two samples
_GOAL_SIZE = (10.0, 4.0)  # m around the ego's last position: two cars long, and a lane wide
_GOAL_TIME = 1.0  # s at the end of the ego's track
_ID = re.compile(r"[1-9][0-9]{0,8}")  # other tools hold ids in 32 bits


def commonroad(stretch: Stretch, source: Element | None, notes: Notes) -> bytes:
    """The scenario, on the road of the CommonRoad document `source` if there is one."""
    step = _step(stretch)
    root = element(
        "commonRoad",
        commonRoadVersion=VERSION,
        benchmarkID=_benchmark_id(stretch, source),
        date=DATE,
        author="closecall",
        affiliation="",
        source=stretch.title,
        timeStepSize=step,
    )
    location = None if source is None else source.find("location")
    root.append(_no_location() if location is None else location)
    add(root, "scenarioTags")

    road = [] if source is None else copied_road(source, stretch.start, step, notes)
    taken = {each.get("id", "").strip() for part in road for each in part.iter()}
    numbers = _numbers((track.id for track in stretch.tracks), taken)
    if source is None:
        lanes = stretch.lanes(notes)
        road = list(lanelets(lanes, _numbers((lane.id for lane in lanes), taken)))
    root.extend(road)

    for track in sorted(stretch.others, key=lambda track: not stretch.is_fixture(track)):
        if stretch.is_fixture(track):
            obstacle = _named(root, "staticObstacle", track, numbers[track.id], notes)
            _describe(obstacle, track, notes)
            _state(add(obstacle, "initialState"), track.states[0], step)
        else:
            obstacle = _named(root, "dynamicObstacle", track, numbers[track.id], notes)
            _dynamic(obstacle, _on_steps(track, step, notes), step, notes)
    if ego := stretch.ego:
        problem = _named(root, "planningProblem", ego, numbers[ego.id], notes)
        _planning_problem(problem, ego, stretch.duration, step)
        notes.add("the ego is the planning problem", f"planning:{numbers[ego.id]}")
        if ego.type != "car":
            body = f"{ego.type}, {ego.length:.1f} m by {ego.width:.1f} m"
            notes.add("a planning problem cannot hold the ego's type and size", body)
    else:
        notes.add("the schema demands a planning problem", "there is none without --ego")
    return serialised(root)


def _benchmark_id(stretch: Stretch, source: Element | None) -> str:
    """It starts with the country, by which readers interpret the traffic signs."""
    stated = "" if source is None else source.get("benchmarkID", "")
    country = found[1] if (found := _COUNTRY.match(stated)) else _NO_COUNTRY
    return f"{country}_Closecall-1_{zlib.crc32(ascii(stretch.title).encode()) + 1}_T-1"


def _no_location() -> Element:
    location = element("location")
    for tag, value in _NOWHERE.items():
        add(location, tag, value)
    return location


def _step(stretch: Stretch) -> float:
    """The usual interval [s]; a mean, since rounded time stamps would make a median drift."""
    intervals = np.concatenate([np.diff(track.times) for track in stretch.tracks])
    if not len(intervals):
        return _USUAL_STEP
    median = np.quantile(intervals, 0.5, method="lower")
    return round(float(intervals[abs(intervals - median) <= median / 4].mean()), 9)


def _numbers(names: Iterable[str], taken: set[str]) -> dict[str, int]:
    """An id for each name, which is the name where that is possible. All are then `taken`."""
    wishes = {name: name.removeprefix("planning:") for name in names}
    numbers = {}
    for name, wish in wishes.items():
        if _ID.fullmatch(wish) and wish not in taken:
            numbers[name] = int(wish)
            taken.add(wish)
    free = (number for number in itertools.count(1) if str(number) not in taken)
    numbers |= {name: next(free) for name in wishes if name not in numbers}
    taken.update(map(str, numbers.values()))
    return numbers


def _named(root: Element, tag: str, track: ExportedTrack, number: int, notes: Notes) -> Element:
    named = add(root, tag, id=number)
    if str(number) != track.id.removeprefix("planning:"):
        add_comment(named, "id", track.id)
        notes.add("ids that are no free numbers are changed", f"{track.id} to {number}")
    return named


def _on_steps(track: ExportedTrack, step: float, notes: Notes) -> ExportedTrack:
    """With a sample at each time step, and at least two."""
    first = math.ceil((track.times[0] - NEAR_TIME) / step)
    last = math.floor((track.times[-1] + NEAR_TIME) / step)
    times = np.arange(first, max(last, first + 1) + 1) * step
    if last <= first:
        notes.add("objects with only one state go on at constant velocity", track.id)
    elif len(times) != len(track.times) or abs(times - track.times).max() > NEAR_TIME:
        notes.add(f"tracks are interpolated to steps of {step:.4g} s", track.id)
    return track.at(times)


def _describe(obstacle: Element, track: ExportedTrack, notes: Notes) -> None:
    add(obstacle, "type", "unknown" if track.type == "static" else track.type)
    if track.outline is None:
        rectangle = add(obstacle, "shape/rectangle")
        add(rectangle, "length", track.length)
        add(rectangle, "width", track.width)
        return
    shape = shapely.union_all([shapely.Polygon(piece) for piece in track.outline.pieces])
    if shape.geom_type != "Polygon" or shape.interiors:  # commonroad-io takes one simple polygon
        notes.add("outlines with holes or several parts become their convex hulls", track.id)
        shape = shape.convex_hull
    add_points(add(obstacle, "shape/polygon"), shapely.get_coordinates(shape))


def _dynamic(obstacle: Element, track: ExportedTrack, step: float, notes: Notes) -> None:
    first, *later = track.states
    if first.time > 0:
        notes.add("obstacles that come after time 0 are kept, which the schema forbids", track.id)
    if track.type == "static":
        notes.add("static objects that move, come or go are dynamic obstacles", track.id)
    _describe(obstacle, track, notes)
    _state(add(obstacle, "initialState"), first, step)
    trajectory = add(obstacle, "trajectory")
    for state in later:
        _state(add(trajectory, "state"), state, step)


def _state(parent: Element, state: State, step: float) -> None:
    add_point(parent, state.x, state.y, "position/point")
    add(parent, "orientation/exact", state.heading)
    add(parent, "time/exact", round(state.time / step))
    add(parent, "velocity/exact", state.speed)
    add(parent, "acceleration/exact", state.acceleration)
    add(parent, "yawRate/exact", state.yaw_rate)


def _planning_problem(problem: Element, ego: ExportedTrack, duration: float, step: float) -> None:
    """Be where the ego was at the end of its track. Without a track, last to the end."""
    states = ego.states
    _state(start := add(problem, "initialState"), states[0], step)
    add(start, "slipAngle/exact", 0)
    goal, last = add(problem, "goalState"), states[-1]
    end = max(round((last.time if len(states) > 1 else duration) / step), 1)
    time = add(goal, "time")
    add(time, "intervalStart", max(end - round(_GOAL_TIME / step), 1))
    add(time, "intervalEnd", end)
    if len(states) > 1:
        area = add(goal, "position/rectangle")
        add(area, "length", _GOAL_SIZE[0])
        add(area, "width", _GOAL_SIZE[1])
        add(area, "orientation", last.heading)
        add_point(area, last.x, last.y, "center")
