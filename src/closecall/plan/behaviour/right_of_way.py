"""Obeying traffic rules: where to stop for a light, a sign, or those who have the right of way.

The behaviour planner and the simulator's traffic share this. It goes by what a light shows now,
as a driver must.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.dynamics.idm import idm_acceleration
from closecall.dynamics.velocity_profile import speed_limits
from closecall.world import rules
from closecall.world.course import Course, courses_ahead, speed_limits_on, stop_lines_on
from closecall.world.junctions import Precedence, junctions_of
from closecall.world.kinds import NOT_VEHICLES
from closecall.world.passages import COMFORT_LIMIT, Crossing, Passage, braking_to_stop, passages_on
from closecall.world.road import Road
from closecall.world.rules import StopLine
from closecall.world.scene import ObjectState, Scene

PATIENCE = 3.0  # s of a standoff, after which the ego goes

# Stopping.
_SHORT_OF_LINE = 1.0  # m, where the front comes to rest
_OVERSHOOT = 2.0  # m past a line, up to which a vehicle that stops for it still waits there
_AT_LINE = 3.0  # m before a stop sign's line, within which a stop counts
_STOPPED, _STANDING = 0.2, 0.5  # m/s: at a stop sign; and of a vehicle that waits
_REACTION = 0.4  # s until the brakes act
_HARDEST_BRAKING = 7.0  # m/s² for a red light; if that is too little, it clears the junction
_BRAKING_RESERVE = 1.2  # times the deceleration that just stops in time, at most
_IDM_GAP = 0.5  # m to a virtual leader just beyond where it must stop
_GENTLE_BRAKING = 1.0  # m/s², before a lower speed limit

# Gap acceptance. With the time to cross, these give about the 6 to 7 s that drivers accept.
_CROSSING_GAP, _MERGING_GAP = 2.0, 3.5  # s from leaving a zone until one with priority enters it
_CLEARING_GAP = 1.0  # s between two vehicles in one zone, otherwise
_OWN_ACCELERATION, _OTHERS_ACCELERATION = 1.0, 1.5  # m/s²: both err on the safe side
_TOWN_SPEED = 14.0  # m/s to which another may speed up, if no limit is lower
_PULLING_AWAY = 0.5  # m/s²
_PAST = 0.5  # m beyond its waiting place, from which a moving vehicle has gone
_PREVIEW, _LEAST_REACH = 10.0, 50.0  # s and m, within which junctions count


class RoadUser(NamedTuple):
    """A vehicle as the rules see it."""

    name: str
    speed: float  # m/s
    acceleration: float  # m/s²
    length: float  # m
    courses: list[Course]  # that it may take
    passages: list[Passage]  # on all of those


class Verdict(NamedTuple):
    """What the rules ask of a vehicle now. The next one needs it, as a driver's memory."""

    stop: float = math.inf  # m until it must be at rest
    name: str = "stop"  # or "yield"
    reason: str = ""
    at_junction: bool = False  # a stop line or a regulated junction is near
    waiting: Mapping[str, float] = MappingProxyType({})  # others that must wait, and after what m
    clearing: frozenset[str] = frozenset()  # others that will have crossed before it arrives
    braking_for: StopLine | None = None
    stopped_at: StopLine | None = None
    standoffs: Mapping[str, float] = MappingProxyType({})  # since when [s] it and another stand


def reach_at(speed: float) -> float:
    """How far [m] ahead the rules matter to a vehicle at `speed` [m/s]."""
    return _LEAST_REACH + _PREVIEW * max(speed, 0.0)


def road_user(
    road: Road, name: str, motion: tuple[float, float], length: float, courses: list[Course]
) -> RoadUser:
    """`motion` is its speed [m/s] and acceleration [m/s²]."""
    speed, acceleration = motion
    reach = reach_at(speed)
    passages = [each for course in courses for each in passages_on(road, course, length, reach)]
    return RoadUser(name, max(speed, 0.0), acceleration, length, courses, passages)


def seen_road_user(road: Road, name: str, state: ObjectState) -> RoadUser:
    """One whose route is not known, so that it may take any fork."""
    courses = courses_ahead(road, state.x, state.y, state.heading, reach_at(state.speed))
    return road_user(road, name, (state.speed, state.acceleration), state.length, courses)


def verdict_for_ego(
    scene: Scene, course: Course, profile: tuple[Floats, Floats], before: Verdict
) -> Verdict:
    """On its `course`, with the `profile` that `Driver` takes."""
    road, ego = scene.road, scene._ego_state
    own = road_user(road, scene.ego, (ego.speed, ego.acceleration), ego.length, [course])
    others = (
        seen_road_user(road, name, scene._state(row))
        for row, name in enumerate(scene.ids)
        if name != scene.ego and scene.types[row] not in NOT_VEHICLES
    )
    return Driver(road, own, profile, PATIENCE).decide(scene.time, others, before)


def lawful_speeds(road: Road, course: Course, stations: Floats) -> Floats:
    """The highest speed [m/s] at each of the `stations`, slowing in time for each limit."""
    limits = speed_limits_on(road, course, stations)
    return speed_limits(np.zeros(len(stations)), stations, limits, 1.0, _GENTLE_BRAKING)


def stopping_acceleration(speed: float, desired_speed: float, distance: float) -> float:
    """To rest in `distance` [m] by IDM+, but never much harder than it takes."""
    following = idm_acceleration(speed, desired_speed, distance + _IDM_GAP, 0.0, _IDM_GAP)
    return max(following, -_BRAKING_RESERVE * braking_to_stop(speed, distance))


class Driver:
    """One decision of the vehicle `own`, with its speed `profile`: stations [m] and speeds [m/s].

    After `patience` [s] for which it and one with priority both stand, it takes the right of way
    as waived. That ends a deadlock, such as four cars with priority to the right.
    """

    def __init__(
        self, road: Road, own: RoadUser, profile: tuple[Floats, Floats], patience: float
    ) -> None:
        self._road, self._own, self._patience = road, own, patience
        self._junctions = junctions_of(road)
        stations, speeds = profile
        ahead = stations >= 0
        self._stations = stations[ahead]
        reachable = np.sqrt(own.speed**2 + 2 * _OWN_ACCELERATION * self._stations)
        speeds = np.minimum(speeds[ahead], reachable).clip(min=_STANDING)
        self._times = np.cumsum(np.diff(self._stations, prepend=0.0) / speeds)

    def decide(self, time: float, others: Iterable[RoadUser], before: Verdict) -> Verdict:
        """At `time` [s], among `others`, given the verdict `before`."""
        verdict = self._at_lines(time, before)
        waiting: dict[str, float] = {}
        clearing: dict[str, bool] = {}  # of those who need not wait, whether they clear each zone
        standoffs = {}
        for meeting in self._meetings(others):
            other, passage = meeting.other, meeting.passage
            precedence = self._junctions.precedence(meeting.crossing.zone, time)
            gone = _has_gone(other, meeting.their_passage)
            if not gone and self._must_wait(precedence, meeting.their_passage, time):
                room = max(meeting.their_passage.wait, 0.0)
                waiting[other.name] = max(waiting.get(other.name, 0.0), room)
                continue
            clears = self._is_clear_before(meeting)
            clearing[other.name] = clears and clearing.get(other.name, True)
            if clears or not self._would_hinder(meeting, precedence, gone):
                continue
            if other.speed < _STANDING and other.acceleration < _PULLING_AWAY:
                if other.name in before.standoffs or self._own.speed < _STANDING:
                    standoffs[other.name] = before.standoffs.get(other.name, time)
                if time - standoffs.get(other.name, time) > self._patience:
                    continue
            stop = self._waiting_place(passage, before)
            if stop < verdict.stop:
                verdict = verdict._replace(stop=stop, name="yield", reason=f"to {other.name}")
        return verdict._replace(
            at_junction=verdict.at_junction
            or any(p.wait < _LEAST_REACH for p in self._own.passages),
            waiting={name: room for name, room in waiting.items() if name not in clearing},
            clearing=frozenset(name for name, clears in clearing.items() if clears),
            standoffs=standoffs,
        )

    def _at_lines(self, time: float, before: Verdict) -> Verdict:
        """For the first stop line that holds it."""
        own = self._own
        verdict = Verdict()
        for station, line in stop_lines_on(self._road, own.courses[0]):
            gap = station - own.length / 2
            if not -_OVERSHOOT < gap < reach_at(own.speed):
                continue
            verdict = verdict._replace(at_junction=verdict.at_junction or gap < _LEAST_REACH)
            state = self._road.rules.state(line, time)
            reason = _reason_to_stop(line, state)
            if reason and (line == before.stopped_at or (own.speed < _STOPPED and gap < _AT_LINE)):
                verdict = verdict._replace(stopped_at=line)
                continue
            most_braking = COMFORT_LIMIT if state == rules.AMBER else _HARDEST_BRAKING
            if state in (rules.RED, rules.RED_AMBER, rules.AMBER):
                reason = f"the light is {state}"
            if reason and (line == before.braking_for or self._can_stop(gap, most_braking)):
                return verdict._replace(stop=gap - _SHORT_OF_LINE, reason=reason, braking_for=line)
        return verdict

    def _can_stop(self, gap: float, braking: float) -> bool:
        speed = self._own.speed
        return speed < _STANDING or braking_to_stop(speed, gap - _REACTION * speed) <= braking

    def _waiting_place(self, passage: Passage, before: Verdict) -> float:
        """At the line, or else before the first zone; inf if it is too late for both."""
        for gap in (passage.wait, passage.entry):
            is_braking = before.stop < gap + _OVERSHOOT
            if gap > 0 and (is_braking or self._can_stop(gap, COMFORT_LIMIT)):
                return gap - _SHORT_OF_LINE
        return math.inf

    def _meetings(self, others: Iterable[RoadUser]) -> Iterator["_Meeting"]:
        own = {
            (crossing.zone.other, crossing.zone.lane): (passage, crossing)
            for passage in self._own.passages[::-1]
            for crossing in passage.crossings
        }
        for other in others if own else ():
            for passage in other.passages:
                for crossing in passage.crossings:
                    if shared := own.get((crossing.zone.lane, crossing.zone.other)):
                        yield _Meeting(*shared, other, passage, crossing)

    def _must_wait(self, precedence: Precedence, theirs: Passage, time: float) -> bool:
        """Whether another has to stop before the junction."""
        if precedence is Precedence.UNDECIDED and theirs.line:
            return bool(_reason_to_stop(theirs.line, self._road.rules.state(theirs.line, time)))
        return precedence is Precedence.FIRST

    def _is_clear_before(self, meeting: "_Meeting") -> bool:
        """Whether the other, at its present speed, leaves the zone before this one can be there."""
        entry = max(meeting.crossing.entry, 0.0)
        arrival = _time_to_cover(entry, self._own.speed, max(self._own.speed, _TOWN_SPEED))
        return meeting.their_crossing.exit < meeting.other.speed * (arrival - _CLEARING_GAP)

    def _would_hinder(self, meeting: "_Meeting", precedence: Precedence, gone: bool) -> bool:
        """Whether the other goes first, and could be in the zone before this one is well clear."""
        if precedence is Precedence.SECOND:
            gap = _MERGING_GAP if meeting.crossing.zone.merges else _CROSSING_GAP
        elif gone:
            gap = _CLEARING_GAP
        else:
            return False
        other = meeting.other
        limit = speed_limits_on(self._road, other.courses[0], np.zeros(1)).item()
        top_speed = max(other.speed, min(limit, _TOWN_SPEED))
        arrival = _time_to_cover(max(meeting.their_crossing.entry, 0.0), other.speed, top_speed)
        return bool(arrival < np.interp(meeting.crossing.exit, self._stations, self._times) + gap)


class _Meeting(NamedTuple):
    """One conflict zone that lies ahead of both vehicles."""

    passage: Passage
    crossing: Crossing
    other: RoadUser
    their_passage: Passage
    their_crossing: Crossing


def _reason_to_stop(line: StopLine, state: str | None) -> str | None:
    """Why every vehicle must stop once at `line`, whose light shows `state`; or None."""
    if state == rules.UNKNOWN:
        return "the light's state is not known"
    if state == rules.FLASHING_RED:
        return "the light flashes red"
    return "at the stop sign" if line.sign == rules.STOP and state in (None, rules.OFF) else None


def _has_gone(other: RoadUser, passage: Passage) -> bool:
    """Whether it is in the junction, pulls into it, or can no longer stop before it in comfort."""
    if passage.entry < -_PAST:
        return True
    if other.acceleration > _PULLING_AWAY and passage.wait < _AT_LINE:
        return True
    braking = braking_to_stop(other.speed, passage.wait + _PAST)
    return other.speed > _STANDING and braking > max(COMFORT_LIMIT, -other.acceleration)


def _time_to_cover(distance: float, speed: float, top_speed: float) -> float:
    """At the soonest [s], from `speed` and up to `top_speed` [m/s]."""
    final = min(math.sqrt(speed**2 + 2 * _OTHERS_ACCELERATION * distance), top_speed)
    speeding_up = (final**2 - speed**2) / (2 * _OTHERS_ACCELERATION)
    return (final - speed) / _OTHERS_ACCELERATION + (distance - speeding_up) / top_speed
