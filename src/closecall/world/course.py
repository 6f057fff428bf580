"""Courses: the lanes that a vehicle may follow, and the stop lines and speed limits along them."""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.world.junctions import junctions_of
from closecall.world.reference_path import ReferencePath, paths_ahead
from closecall.world.road import Road
from closecall.world.rules import StopLine

_ROUTE_STEP = 2.0  # m between the points at which a route is compared with the lanes
_OFF_LANE = 2.0  # m from a lane's centre, where a route has left it


class Leg(NamedTuple):
    """One lane of a course. Stations are metres along the course, from the vehicle's centre."""

    lane: str
    start: float  # the station of the lane's start
    joined: float = -math.inf  # where the course changes into the lane, if it does
    left: float = math.inf  # where it changes out of it


Course = tuple[Leg, ...]


class LineAhead(NamedTuple):
    """A stop line on a course."""

    station: float  # m from the vehicle's centre; negative once that is past it
    line: StopLine


def course_of(road: Road, path: ReferencePath) -> Course:
    """The lanes of a path from `paths_ahead`, after those that it must have come from.

    It is empty for a path that is off the lanes, or runs against their traffic.
    """
    if not path.lanes or path.lanes[0] % 2:
        return ()
    names = [road._indexed[number // 2] for number in path.lanes]
    junctions = junctions_of(road)
    start = path.stations.item(1)  # the first point is one that was added before the lanes
    legs = [Leg(name, start + offset) for name, offset in junctions.approach(names[0])[:-1]]
    for name in names:
        legs.append(Leg(name, start))
        start += junctions.length(name)
    return tuple(legs)


def courses_ahead(road: Road, x: float, y: float, heading: float, reach: float) -> list[Course]:
    """One for each way that a vehicle may take within `reach` [m]; none if it follows no lane."""
    paths = paths_ahead(road, x, y, heading, reach, False)
    return [course for path in paths if (course := course_of(road, path))]


def course_along(road: Road, route: ReferencePath, reach: float) -> Course:
    """The lanes that `route` follows and changes between, from its station 0 to `reach` [m]."""
    legs: list[Leg] = []
    station, end = 0.0, min(reach, route.stations.item(-1))
    while station < end:
        x, y, cos, sin = route.pose(station)
        ahead = np.arange(0.0, end - station, _ROUTE_STEP)
        points = route.at(station + ahead)
        paths = paths_ahead(road, x, y, math.atan2(sin, cos), end - station, False)
        errors = [np.hypot(*(path.at(ahead) - points).T).clip(max=_OFF_LANE) for path in paths]
        best = int(np.argmin(np.sum(errors, axis=1)))
        parted = ahead[1:][errors[best][1:] >= _OFF_LANE]
        joined = station or -math.inf
        left = station + parted.item(0) if len(parted) else math.inf
        for lane, start, *_ in course_of(road, paths[best]):
            legs.append(Leg(lane, station + start, joined, left))
        station = left
    return tuple(legs)


def stop_lines_on(road: Road, course: Course) -> list[LineAhead]:
    """Those that bind a vehicle on `course`, in their order, with any that it has just passed."""
    junctions = junctions_of(road)
    found = []
    for number, leg in enumerate(course):
        following = course[number + 1].lane if number + 1 < len(course) else None
        for line in junctions.stop_lines(leg.lane, following):
            if leg.joined <= leg.start + line.station < leg.left:
                found.append(LineAhead(leg.start + line.station, line))
    return sorted(found, key=lambda each: each.station)


def speed_limits_on(road: Road, course: Course, stations: Floats) -> Floats:
    """The legal limit [m/s] at each of the `stations`; inf where the map states none."""
    limits = np.full(len(stations), np.inf)
    for leg in course:
        for station, limit in ((0.0, math.inf), *road.rules.speed_limits.get(leg.lane, ())):
            limits[stations >= max(leg.start + station, leg.joined)] = limit
    return limits
