"""Encounters that took hard braking or a swerve to survive, and those that a recording cuts off."""

from collections.abc import Iterator

import numpy as np

from closecall.risk.conflicts.candidates import (
    Candidate,
    Evidence,
    Fault,
    is_cut_off,
    is_in_view,
    is_settled,
    is_spliced,
)
from closecall.risk.conflicts.counterfactual import CollisionCourse, collision_courses
from closecall.risk.conflicts.driven import Driven
from closecall.risk.conflicts.manoeuvres import BRAKING, EvasiveAction, manoeuvres

# evaluation/validation/conflicts.py cross-validates the first two.
LEAST_NEED = 1.3  # m/s²: closing speed / (2 × time to collision), which is the braking required
LEAST_CHANGE = 1.5  # m/s that a manoeuvre must change the velocity by, for good

_CERTAIN_ACCELERATION, _CERTAIN_CHANGE, _CERTAIN_NEED = 4.0, 4.0, 2.0  # m/s², m/s, m/s²
_CERTAIN_TTC = 2.5  # s
_BRAKING_CLOSING = 2.0  # m/s; a slower approach is queueing
_SWERVE_CLOSING = 4.0  # m/s; below that, noise in two lanes side by side looks the same
_GRIP = 11.0  # m/s²
_TOUCHING = 0.35  # s to collision; a stop beyond the grip from this near is the impact itself

_LAST_MOMENT = 0.3  # s at the end of a recording
_UNRESOLVED_TTC = 1.5  # s


def evasions(driven: Driven) -> Iterator[Candidate]:
    """For each hard manoeuvre on a collision course, the most pressing encounter."""
    for manoeuvre in manoeuvres(driven):
        least = _BRAKING_CLOSING if manoeuvre.action == BRAKING else _SWERVE_CLOSING
        if course := _most_pressing(driven, manoeuvre, least):
            yield _judged(driven, manoeuvre, course)


def _most_pressing(
    driven: Driven, manoeuvre: EvasiveAction, closing: float
) -> CollisionCourse | None:
    courses = collision_courses(driven, manoeuvre)
    return next((c for c in courses if c.closing_speed >= closing and _need(c) >= LEAST_NEED), None)


def _need(course: CollisionCourse) -> float:
    return course.closing_speed / (2 * course.ttc)


def _judged(driven: Driven, manoeuvre: EvasiveAction, course: CollisionCourse) -> Candidate:
    run, other = manoeuvre.run, course.other
    certain = (
        manoeuvre.acceleration >= _CERTAIN_ACCELERATION
        and manoeuvre.change >= _CERTAIN_CHANGE
        and _need(course) >= _CERTAIN_NEED
        and course.ttc <= _CERTAIN_TTC
        and not driven.has_outline(other)  # the course is that of its box
    )
    times = manoeuvre.start, manoeuvre.end, course.time
    found = Candidate(
        run, other, Evidence.EVASION, *times, course.ttc, course.closing_speed, manoeuvre, certain
    )
    if not (is_settled(driven, run, manoeuvre.start) and is_in_view(driven, run, manoeuvre.end)):
        return found._replace(fault=Fault.TRACK_END)
    if manoeuvre.action != BRAKING and not is_in_view(driven, other, course.time):
        return found._replace(fault=Fault.TRACK_END)
    if is_spliced(driven, run, manoeuvre.start, manoeuvre.end):
        return found._replace(fault=Fault.SPLICED)
    if manoeuvre.change < LEAST_CHANGE:
        return found._replace(fault=Fault.NOT_LASTING)
    if manoeuvre.acceleration <= _GRIP or driven.noise_free:
        return found
    seen = is_settled(driven, other, course.time) and driven.end[other] >= manoeuvre.end
    if certain and seen and course.ttc <= _TOUCHING:  # noise has left a gap between the boxes
        impact = course.time + course.ttc
        return Candidate(
            run, other, Evidence.COLLISION, impact, impact, impact, 0.0, found.closing_speed
        )
    return found._replace(fault=Fault.BEYOND_GRIP)


def unresolved(driven: Driven) -> Iterator[Candidate]:
    """The vehicles that are about to run into someone when the recording ends."""
    end = driven.last_time
    for run in np.flatnonzero(driven.is_vehicle).tolist():
        if is_cut_off(driven, run) and is_settled(driven, run, end - _LAST_MOMENT):
            carrying_on = EvasiveAction(
                run, BRAKING, driven.end[run], driven.end[run] + 1e-3, 0.0, 0.0
            )
            course = _most_pressing(driven, carrying_on, _BRAKING_CLOSING)
            if course and course.ttc <= _UNRESOLVED_TTC and is_cut_off(driven, course.other):
                times = end - _LAST_MOMENT, end, course.time
                margins = course.ttc, course.closing_speed
                yield Candidate(
                    run, course.other, Evidence.UNRESOLVED, *times, *margins, certain=False
                )
