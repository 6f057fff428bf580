"""The traffic rules as a replay shows them: stop lines, signs, lights, and what binds the ego."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.geometry.polyline import interpolate, stations
from closecall.world.course import courses_ahead, speed_limits_on, stop_lines_on
from closecall.world.lane import Lane
from closecall.world.road import Road
from closecall.world.rules import GREEN, OFF, PERMISSIVE, StopLine
from closecall.world.scene import Scene

_AHEAD = 60.0  # m within which a stop line is named


class Mark(NamedTuple):
    """A line across a lane, or across a part of it if the lane's turns have different lights."""

    ends: Floats  # (2, 2), from left to right
    sign: str | None  # "stop", "give way" or "priority"
    line: StopLine | None  # None for a priority sign, which has no line
    outermost: bool = True  # it ends at the lane's right edge, where the sign is drawn


def rule_marks(road: Road, near: Floats, reach: float) -> list[Mark]:
    """Those within `reach` [m] of the points `near`."""
    return [mark for mark in _marks(road) if np.hypot(*(near - mark.ends[0]).T).min() < reach]


def _marks(road: Road) -> Iterator[Mark]:
    lanes = road.lanes
    places = defaultdict(list)
    for line in road.rules.stop_lines:
        places[line.lane, line.station].append(line)
    for (name, station), lines in places.items():
        left, right = _across(lanes[name], station)
        lines.sort(key=lambda line: _rightwards(road, line, right - left))
        ends = np.linspace(left, right, len(lines) + 1)
        for number, line in enumerate(lines):
            yield Mark(ends[number : number + 2], line.sign, line, line is lines[-1])
    for name in road.rules.priority_lanes:
        yield Mark(_across(lanes[name], lanes[name].length), "priority", None)


def _across(lane: Lane, station: float) -> Floats:
    """The lane's left and right edge at `station`, which may lie a little outside it."""
    along = stations(lane.centre)
    within = np.clip([station], 0.0, along[-1])
    left, right = (interpolate(within, along, edge)[0] for edge in (lane.left, lane.right))
    dx, dy = (right - left) / max(math.dist(left, right), 1e-9)
    ends: Floats = np.array([left, right]) + (station - within) * (-dy, dx)
    return ends


def _rightwards(road: Road, line: StopLine, across: Floats) -> float:
    """How far to the right its traffic goes."""
    ways = (road._lanes[name].centre for name in line.towards)
    return max((float((way[-1] - way[0]) @ across) for way in ways), default=0.0)


def rules_for_ego(scene: Scene) -> str:
    """Its speed limit and its next stop line, in words; empty if it has neither."""
    road, ego = scene.road, scene._ego_state
    courses = courses_ahead(road, ego.x, ego.y, ego.heading, _AHEAD)
    limit = max((speed_limits_on(road, c, np.zeros(1)).item() for c in courses), default=math.inf)
    words = [f"limit {3.6 * limit:.0f} km/h"] if limit < math.inf else []
    controls: dict[str, float] = {}
    for course in courses:
        for station, line in stop_lines_on(road, course):
            if 0 < station < _AHEAD:
                state = road.rules.state(line, scene.time)
                state = GREEN if state == PERMISSIVE else state
                lit = state and not (state == OFF and line.sign)
                control = f"light {state}" if lit else line.sign or "stop line"
                controls[control] = max(station - ego.length / 2, 0.0)
                break
    if controls:
        words.append(f"{' or '.join(sorted(controls))} in {min(controls.values()):.0f} m")
    return " · ".join(words)
