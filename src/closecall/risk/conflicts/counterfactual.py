"""Whom a vehicle would have hit, and how soon, had it not braked or swerved.

From each instant of the manoeuvre the vehicle keeps its speed. Instead of braking it follows the
path that it really drove; instead of swerving it keeps to the curvature that it had. The other
either does what it really did, or keeps its own speed too, in case both gave way.
"""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Integers
from closecall.compiled.jit import inline, kernel
from closecall.dynamics.kinematic import along_arc
from closecall.geometry.overlap import Extent, Pose
from closecall.risk.conflicts.driven import Boxes, Driven, RunRows, apart, between, box_at, row_at
from closecall.risk.conflicts.manoeuvres import SWERVE, EvasiveAction

HORIZON = 3.0  # s

_SPACING = 0.1  # s between the instants
_LEAD = 0.5  # s before the manoeuvre shows, at which they begin
_STEP = 0.02  # s, at least
_GRIP = 10.0  # m/s²: harder braking at the end of a track is its box leaving the view
_COASTING = 1.5  # s for which the other is carried on after its track ends


class CollisionCourse(NamedTuple):
    """The closest that a manoeuvre came to being too late, for one other run."""

    other: int
    ttc: float  # s
    time: float  # s at which it was that short
    closing_speed: float  # m/s that the impact would have had, at most


def collision_courses(driven: Driven, manoeuvre: EvasiveAction) -> list[CollisionCourse]:
    """Those within `HORIZON`, the most pressing first."""
    run = manoeuvre.run
    start = max(manoeuvre.start - _LEAD, driven.start[run])
    present = (driven.start <= manoeuvre.end) & (driven.end >= start - _COASTING)
    others = np.flatnonzero(present & (driven.track != driven.track[run]))
    instants = np.arange(start, manoeuvre.end, _SPACING)
    curvature = manoeuvre.curvature if manoeuvre.action == SWERVE else np.nan
    found = np.empty((len(others), 3))
    _find(driven.boxes, driven.rows[[run, *others]], instants, curvature, found)
    courses = (
        CollisionCourse(int(other), *row)
        for other, row in zip(others, found.tolist(), strict=True)
        if row[0] <= HORIZON
    )
    return sorted(courses, key=lambda course: course.ttc)


@kernel
def _find(boxes: Boxes, rows: Integers, instants: Floats, curvature: float, found: Floats) -> None:
    """`rows` are the vehicle's run, and then each other's. `curvature` is NaN for braking."""
    own = RunRows(rows[0, 0], rows[0, 1])
    for number in range(len(found)):
        other = RunRows(rows[number + 1, 0], rows[number + 1, 1])
        found[number, 0], found[number, 1], found[number, 2] = np.inf, np.nan, 0.0
        for now in instants:
            if not boxes.time[other.first] <= now <= boxes.time[other.last] + _COASTING:
                continue
            for as_driven in (True, False):
                ttc, closing = _time_to_collision(boxes, (own, other), now, curvature, as_driven)
                if ttc < found[number, 0]:
                    found[number, 0], found[number, 1] = ttc, now
                found[number, 2] = max(found[number, 2], closing)


@inline
def _time_to_collision(
    boxes: Boxes, pair: tuple[RunRows, RunRows], now: float, curvature: float, as_driven: bool
) -> tuple[float, float]:
    """And the closing speed. It is inf if they overlap now, or if braking could not have helped."""
    own, other = pair
    here, there = row_at(boxes.time, own, now), row_at(boxes.time, other, now)
    speed, their_speed = between(boxes.speed, here), between(boxes.speed, there)
    fastest = abs(speed) + abs(their_speed) + 10.0  # m/s; the other may speed up, or swing round
    ahead = 0.0
    while ahead <= HORIZON:
        if math.isnan(curvature):
            box = _along_its_path(boxes, own, here, speed * ahead)
        else:
            box = _along_an_arc(box_at(boxes, here), speed * ahead, curvature)
        if as_driven:
            place = row_at(boxes.time, other, now + ahead)
            late = max(now + ahead - boxes.time[other.last], 0.0)
            travel, their_speed = _coasted(boxes, place, late)
            theirs = _along_an_arc(box_at(boxes, place), travel, 0.0)
        else:
            late = max(now - boxes.time[other.last], 0.0)
            theirs = _along_its_path(boxes, other, there, their_speed * (ahead + late))
        gap = apart(box, theirs)
        if gap <= 0:
            vx = speed * box[0].cos - their_speed * theirs[0].cos
            vy = speed * box[0].sin - their_speed * theirs[0].sin
            overtaken = math.isnan(curvature) and speed * (vx * box[0].cos + vy * box[0].sin) <= 0
            return (math.inf, 0.0) if ahead == 0 or overtaken else (ahead, math.hypot(vx, vy))
        ahead += max(gap / fastest, _STEP)
    return math.inf, 0.0


@inline
def _coasted(boxes: Boxes, place: tuple[int, int, float], time: float) -> tuple[float, float]:
    """The distance covered and the speed, `time` [s] on from `place`. Braking goes on to a halt."""
    speed, braking = between(boxes.speed, place), -between(boxes.acceleration, place)
    if speed <= 0 or not 0 < braking < _GRIP:
        return speed * time, speed
    time = min(time, speed / braking)
    return (speed - braking * time / 2) * time, speed - braking * time


@inline
def _along_its_path(
    boxes: Boxes, run: RunRows, place: tuple[int, int, float], travel: float
) -> tuple[Pose, Extent]:
    """The box `travel` [m] on from `place`; beyond the end of the run, straight on."""
    goal = between(boxes.distance, place) + abs(travel)
    beyond = max(goal - boxes.distance[run.last], 0.0)
    box = box_at(boxes, row_at(boxes.distance, RunRows(place[0], run.last), goal))
    return _along_an_arc(box, math.copysign(beyond, travel), 0.0)


@inline
def _along_an_arc(box: tuple[Pose, Extent], travel: float, curvature: float) -> tuple[Pose, Extent]:
    return along_arc(box[0], curvature, travel), box[1]
