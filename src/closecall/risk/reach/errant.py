"""Errant vehicles: those that are no longer slowing enough for a line at which they must stop."""

import math
from typing import NamedTuple

from closecall.world import rules
from closecall.world.course import Course, courses_ahead, stop_lines_on
from closecall.world.junctions import Precedence, junctions_of
from closecall.world.kinds import NOT_VEHICLES
from closecall.world.passages import COMFORT_LIMIT, braking_to_stop, passages_on
from closecall.world.rules import StopLine
from closecall.world.scene import ObjectState, Scene

_TOLERANCE = 0.5  # m over a line, where a stop still counts
_ENOUGH = 0.9  # of the braking that is needed, since accelerations are measured with noise
_CREEPING = 1.5  # m/s, below which nobody is errant
_IN_JUNCTION = 30.0  # m past a line, up to which a vehicle that ran it stays errant
_AT_LINE = 3.0  # m before a stop sign's line, from where a vehicle may have pulled away
_PULLING_AWAY = 0.3  # m/s², from which it is taken to have done so briskly
_BRISK, _USUAL = 3.0, 1.5  # m/s² of pulling away
_TOO_CLOSE = 1.0  # s between two vehicles in one conflict zone
_PREVIEW = 5.0  # s of each vehicle's way


class ErrantVehicles(NamedTuple):
    """Who is errant, each with the reason; and who would be, if an unknown light were red."""

    errant: dict[str, str]
    doubtful: list[str]


def find_errant(scene: Scene) -> ErrantVehicles:
    """A vehicle is errant if it breaks a rule on every course that it may take."""
    findings = ErrantVehicles({}, [])
    for row, name in enumerate(scene.ids):
        state = scene._state(row)
        if name == scene.ego or scene.types[row] in NOT_VEHICLES:
            continue
        if state.speed < _CREEPING:
            continue
        breaches = [_breach(scene, state, course) for course in _courses(scene, state)]
        if not breaches or None in breaches:
            continue
        if rules.UNKNOWN in breaches:
            findings.doubtful.append(name)
        else:
            findings.errant[name] = str(breaches[0])
    return findings


def _courses(scene: Scene, state: ObjectState) -> list[Course]:
    return courses_ahead(scene.road, state.x, state.y, state.heading, _reach(state))


def _reach(state: ObjectState) -> float:
    return _IN_JUNCTION + _PREVIEW * abs(state.speed)


def _breach(scene: Scene, state: ObjectState, course: Course) -> str | None:
    """The rule that it breaks on `course`; "unknown" if that depends on a light's unknown state."""
    for station, line in stop_lines_on(scene.road, course):
        gap = station - state.length / 2
        needed = braking_to_stop(state.speed, gap + _TOLERANCE)
        if gap < -_IN_JUNCTION or needed <= max(COMFORT_LIMIT, -state.acceleration / _ENOUGH):
            continue
        now = scene.road.rules.state(line, scene.time)
        if now == rules.UNKNOWN:
            return rules.UNKNOWN
        released = gap < 0 and now not in rules.CLOSED  # then the crossing traffic has red
        if _light_on_crossing(scene, state, line, gap) in rules.CLOSED and not released:
            return "it runs a red light"
        sign = line.sign if now in (None, rules.OFF) else None
        if (sign == rules.STOP or now == rules.FLASHING_RED) and not _may_have_stopped(state, gap):
            return "it runs a stop sign"
        if sign and _takes_right_of_way(scene, state, course):
            return "it does not give way"
    return None


def _light_on_crossing(scene: Scene, state: ObjectState, line: StopLine, gap: float) -> str | None:
    """What the light shows as the front crosses `line`. Only a fixed program tells the future."""
    light = scene.road.rules.lights.get(line.light or "")
    squared = state.speed**2 + 2 * state.acceleration * gap  # of the speed at the line
    if light is None or (squared <= 0 and gap < 0):  # it has pulled away from beyond the line
        return None
    delay = 2 * gap / (state.speed + math.sqrt(max(squared, 0.0)))
    return light.state(scene.time + (delay if light.period else min(delay, 0.0)))


def _may_have_stopped(state: ObjectState, gap: float) -> bool:
    """Whether it is slow enough to have pulled away from the line."""
    acceleration = _BRISK if state.acceleration > _PULLING_AWAY else _USUAL
    return state.speed**2 <= 2 * acceleration * (_AT_LINE - gap)


def _takes_right_of_way(scene: Scene, state: ObjectState, course: Course) -> bool:
    """Whether, at their present speeds, it would meet the ego where that goes first."""
    road, ego = scene.road, scene._ego_state
    if ego.speed < _CREEPING:
        return False
    own = {
        (crossing.zone.other, crossing.zone.lane): crossing
        for way in _courses(scene, ego)
        for passage in passages_on(road, way, ego.length, _reach(ego))
        for crossing in passage.crossings
        if junctions_of(road).precedence(crossing.zone, scene.time) is Precedence.FIRST
    }
    return any(
        mine.entry / ego.speed < theirs.exit / state.speed + _TOO_CLOSE
        and theirs.entry / state.speed < mine.exit / ego.speed + _TOO_CLOSE
        for passage in passages_on(road, course, state.length, _reach(state))
        for theirs in passage.crossings
        if (mine := own.get((theirs.zone.lane, theirs.zone.other)))
    )
