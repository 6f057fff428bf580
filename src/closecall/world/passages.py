"""Passages: a vehicle's ways through the regulated junctions on its course."""

import math
from typing import NamedTuple

from closecall.world.course import Course, stop_lines_on
from closecall.world.junctions import ConflictZone, junctions_of
from closecall.world.road import Road
from closecall.world.rules import StopLine

COMFORT_LIMIT = 3.4  # m/s² of braking, which AASHTO's Green Book takes as comfortable for most

_ROOM_TO_WAIT = 2.0  # m beyond a vehicle's length, between zones that are of separate passages
_LINE_BEFORE = 30.0  # m before a passage, within which a stop line is its own


class Crossing(NamedTuple):
    """A conflict zone, as far as a vehicle has to go."""

    zone: ConflictZone
    entry: float  # m until its front enters
    exit: float  # m until its rear has left


class Passage(NamedTuple):
    """Conflict zones with no room to wait between them."""

    crossings: list[Crossing]  # those that the vehicle has not yet left
    entry: float  # m until its front enters the first zone; negative after that
    line: StopLine | None
    wait: float  # m until its front is at the line; without a line, `entry`


def passages_on(road: Road, course: Course, length: float, reach: float) -> list[Passage]:
    """For a vehicle of `length` [m], those that it has not left and that begin within `reach`."""
    junctions = junctions_of(road)
    crossings = [
        Crossing(zone, leg.start + zone.entry - length / 2, leg.start + zone.exit + length / 2)
        for leg in course
        for zone in junctions.zones(leg.lane).values()
        if leg.joined <= leg.start + zone.entry < leg.left and junctions.is_regulated(zone)
    ]
    groups: list[list[Crossing]] = []
    left = -math.inf
    for crossing in sorted(crossings, key=lambda each: each.entry):
        if crossing.entry > left + _ROOM_TO_WAIT:
            groups.append([])
        groups[-1].append(crossing)
        left = max(left, crossing.exit)

    lines = [(station - length / 2, line) for station, line in stop_lines_on(road, course)]
    passages = []
    for group in groups:
        entry, ahead = group[0].entry, [each for each in group if each.exit > 0]
        if ahead and entry < reach:
            own = [(gap, line) for gap, line in lines if -length < entry - gap < _LINE_BEFORE]
            gap, line = own[-1] if own else (entry, None)
            passages.append(Passage(ahead, entry, line, min(gap, entry)))
    return passages


def braking_to_stop(speed: float, distance: float) -> float:
    """The deceleration [m/s²] that stops from `speed` [m/s] in `distance` [m]; inf if none does."""
    return speed**2 / (2 * distance) if distance > 0 else math.inf
