"""Rollouts of the ego along its route among the predicted others, for the behaviour planner.

The ego is a point mass in Frenet coordinates, with IDM+ for its speed. A "future" is one plausible
behaviour of one other object; arrays over them have the shape (futures, `TIMES`).
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closecall.arrays import Floats, Integers
from closecall.dynamics.idm import MINIMUM_GAP, idm_acceleration
from closecall.dynamics.kinematic import rate_limited
from closecall.dynamics.velocity_profile import ordinary_speeds
from closecall.geometry.overlap import Extent, Pose, boxes_overlap
from closecall.geometry.polyline import interpolate
from closecall.geometry.polyline import stations as polyline_stations
from closecall.plan.behaviour.right_of_way import (
    Verdict,
    lawful_speeds,
    reach_at,
    stopping_acceleration,
    verdict_for_ego,
)
from closecall.predict.forecast import Forecast
from closecall.world.course import course_along
from closecall.world.gear import stands
from closecall.world.reference_path import ReferencePath
from closecall.world.scene import Scene

STEP, HORIZON = 0.25, 10.0  # s
TIMES = np.arange(0, HORIZON + STEP / 2, STEP)

# The path.
_SPACING = 0.5  # m between its samples
_PATH_BEHIND, _PATH_BEYOND = 10, 30  # m behind the ego, and beyond what it can cover
_OTHERS_BEHIND = 60  # m behind the ego, up to which others are projected onto it
_SETTLED = 0.3  # m from a rollout's last offset, within which its centre line keeps that offset

# The others.
_PLAUSIBLE = 0.15  # probability of a behaviour
_STANDSTILL = 0.3  # m/s
_FOLLOWING, _SAME_DIRECTION = 0.5, 0.7  # cosine of the angle to the path: of a follower, a leader
_TRUSTED = 6.0  # s for which their forecasts count, unless it is overtaking
_TIME_GAP, _CROSSING_TIME_GAP = 1, 5  # steps kept from a leader, and from any other traffic
_IMPOSED_BRAKING = 3.0  # m/s² that a lane change may ask of another
_CREEPING = 1.0  # m/s, below which another cannot be cut off

# The ego.
_LATERAL_SPEED, _STEEPEST = 1.3, 0.3  # m/s and m/m, in a lane change
_SLOWEST_CLOSING = 0.1  # m/s; keeps a divisor above 0
_CHANGING_LANE = 1.0  # m from the target offset
_SIDE_CLEARANCE = 0.35  # m
_PASSED = 5.0  # m ahead of an overtaken one, before it returns
_STOP_GAP = 0.5  # m: IDM+'s minimum gap, to a virtual leader just beyond where it must stop
_LANE_CHANGE_GAP = 1.0  # m: the minimum gap while it changes lane
_ROOM_TO_PASS = 11.0  # m: the minimum gap to a standing one that it may yet pass


class ManoeuvreRollout(NamedTuple):
    """One rough drive, at `TIMES`."""

    stations: Floats
    offsets: Floats
    speeds: Floats
    poses: Floats
    leader: str | None  # who holds it up, if anyone
    braking: float  # m/s² at most


class Conflict(NamedTuple):
    """Where a rollout first comes too near another."""

    time: float  # s
    future: int


class Surroundings:
    """The others' plausible futures, as seen from a `path` whose station 0 is the ego's.

    `verdict` is what the traffic rules ask of the ego, given the one `before`.
    """

    def __init__(
        self,
        scene: Scene,
        path: ReferencePath,
        forecasts: Mapping[str, Forecast],
        desired_speed: float,
        before: Verdict | None = None,
    ) -> None:
        self.path = path
        self.ego = ego = scene._ego_state
        self.speed = max(ego.speed, 0.0)
        self.offset = path.to_frenet((ego.x, ego.y), -1, 1).offset
        self.may_pass = False  # whether a lane beside the path is open
        end = max(desired_speed, ego.speed) * HORIZON + _PATH_BEYOND
        self.stations = np.arange(-_PATH_BEHIND, end, _SPACING)
        points = path.at(self.stations)
        self._speed_limits = ordinary_speeds(points, _SPACING, desired_speed)
        self._points = points @ [1, 1j]
        self.verdict = Verdict()
        if scene.road.rules:
            course = course_along(scene.road, path, max(end, reach_at(ego.speed)))
            lawful = lawful_speeds(scene.road, course, self.stations)
            self._speed_limits = np.minimum(self._speed_limits, lawful)
            profile = self.stations, self._speed_limits
            self.verdict = verdict_for_ego(scene, course, profile, before or Verdict())
        self._tangents = np.exp(1j * np.angle(np.gradient(self._points)))

        rows, self._poses = _futures(scene, forecasts, self.verdict.waiting)
        self.names = [scene.ids[int(row)] for row in rows]
        self._s, self._d, direction = path.to_frenet(
            self._poses[..., :2], -_OTHERS_BEHIND, self.stations[-1]
        )
        self._speeds = np.gradient(self._s, STEP, axis=1) if len(rows) else self._s
        lengths, widths = scene.length[rows, None], scene.width[rows, None]
        self._extents = Extent(lengths / 2, widths / 2)

        # The differences of station and of offset at which a future touches the ego.
        cos = np.cos(self._poses[..., 2] - direction)
        sin = np.sqrt(1 - cos**2)
        self._touching_s = (ego.length + lengths * abs(cos) + widths * sin) / 2
        self._touching_d = (ego.width + widths * abs(cos) + lengths * sin) / 2 + _SIDE_CLEARANCE

        behind = (self._s[:, 0] < 0) & self._in_line(0, self.offset)
        follows = behind & (cos[:, 0] > _FOLLOWING)
        self.followers = {scene.ids[row] for row in rows[follows]}
        self._heeded = ~follows
        self._standing = stands(scene.speed[rows], _STANDSTILL)
        self._with_traffic = (cos > _SAME_DIRECTION) | self._standing[:, None]

    def roll_out(self, target: float, stop: float, passing: str | None = None) -> ManoeuvreRollout:
        """To the offset `target`, and back once past `passing`; at rest by the station `stop`."""
        station, offset, speed = 0.0, self.offset, self.speed
        overtaken = np.array([name == passing for name in self.names], bool)
        rows = []
        leader = None
        braking = 0.0
        for step in range(len(TIMES)):
            rows.append((station, offset, speed))
            gaps = self._s[:, step] - station - self._touching_s[:, step]
            gaps_behind = -(gaps + 2 * self._touching_s[:, step])
            if passing and (gaps_behind[overtaken] > _PASSED).all():
                target = 0.0

            limit = float(np.interp(station + speed * STEP, self.stations, self._speed_limits))
            acceleration = idm_acceleration(
                speed, limit, stop - station + _STOP_GAP, 0.0, _STOP_GAP
            )
            if self.verdict.stop < math.inf:
                held = stopping_acceleration(speed, limit, self.verdict.stop - station)
                acceleration = min(acceleration, held)
            in_the_way = self._in_the_way(step, gaps, speed, offset, target)
            for other in np.flatnonzero(in_the_way & (self._s[:, step] > station)):
                minimum_gap = self._minimum_gap(int(other), target - offset)
                leader_speed = self._speeds[other, step]
                following = idm_acceleration(speed, limit, gaps[other], leader_speed, minimum_gap)
                if following < acceleration:
                    acceleration = following
                    leader = leader or self.names[other]

            next_speed = max(speed + acceleration * STEP, 0.0)
            distance = (speed + next_speed) / 2 * STEP
            braking = max(braking, (speed - next_speed) / STEP)
            offset = rate_limited(offset, target, min(_LATERAL_SPEED * STEP, _STEEPEST * distance))
            station += distance
            speed = next_speed
        stations, offsets, speeds = np.transpose(rows)
        poses = self._to_poses(stations, offsets)
        return ManoeuvreRollout(stations, offsets, speeds, poses, leader, braking)

    def alongside(self) -> str | None:
        """Whoever is on the route level with the ego, which is then passing them."""
        level = abs(self._s[:, 0]) < self._touching_s[:, 0] + _PASSED
        found = np.flatnonzero(level & self._in_line(0, 0.0) & self._in_flow(0))
        return self.names[found[0]] if len(found) else None

    def last_to_pass(self, stop: float, lane: float) -> str | None:
        """The last one who stands on the route before `stop`, if there is room to return after."""
        cleared = self._s[:, 0] + self._touching_s[:, 0] + _PASSED
        blocking = self._standing & self._in_line(0, 0.0) & (cleared > 0) & (self._s[:, 0] < stop)
        if not blocking.any():
            return None
        last = int(np.where(blocking, cleared, -np.inf).argmax())
        returned = cleared[last] + (abs(lane) - _CHANGING_LANE) / _STEEPEST
        return self.names[last] if returned < stop else None

    def cut_off(self, target: float) -> str | None:
        """Whoever would have to brake firmly if the ego moved to the offset `target` now."""
        behind = (self._s[:, 0] < 0) & self._in_line(0, target)
        for other in np.flatnonzero(behind & self._in_flow(0)).tolist():
            speed = self._speeds.item(other, 0)
            gap = -self._s.item(other, 0) - self._touching_s.item(other, 0)
            braking = -idm_acceleration(speed, math.inf, gap, self.speed)
            if speed > _CREEPING and braking > _IMPOSED_BRAKING:
                return self.names[int(other)]
        return None

    def centre_line(self, rollout: ManoeuvreRollout) -> Floats:
        """The line that a rollout follows; a length early, since a smooth drive will lag it."""
        rising = rollout.stations + 1e-6 * TIMES  # even at rest
        offsets = np.interp(self.stations + self.ego.length, rising, rollout.offsets)
        last = rollout.offsets[-1]
        offsets[abs(offsets - last) < _SETTLED] = last
        return self._to_poses(self.stations, offsets)[:, :2]

    def conflict(self, rollout: ManoeuvreRollout, *, overtaking: bool = False) -> Conflict | None:
        """The first, if there is one."""
        steps = np.arange(len(TIMES))
        steps_apart = abs(steps[:, None] - steps)
        time_gaps = np.where(self._with_traffic, _TIME_GAP, _CROSSING_TIME_GAP)
        too_near = self._overlaps(rollout.poses) & (steps_apart <= time_gaps[:, None])
        if not overtaking:
            too_near[:, TIMES > _TRUSTED] = False
        conflicts = np.asarray(too_near.any(axis=2))  # (futures, the ego's steps)
        if not conflicts.any():
            return None
        step = int(conflicts.any(axis=0).argmax())
        return Conflict(TIMES.item(step), int(conflicts[:, step].argmax()))

    def first_touch(self, future: int, target: float) -> float:
        """The first station at which the ego, at the offset `target`, is in that future's way."""
        stations = self.stations[self.stations >= 0][::2]
        poses = self._to_poses(stations, np.full(len(stations), target))
        touched = self._overlaps(poses, [future])[0].any(axis=1)
        return stations.item(touched.argmax()) if touched.any() else math.inf

    def _in_line(self, step: int, offset: float | Floats) -> NDArray[np.bool_]:
        """Which futures overlap sideways with an ego at `offset`."""
        return np.asarray(abs(self._d[:, step] - offset) < self._touching_d[:, step])

    def _in_flow(self, step: int) -> NDArray[np.bool_]:
        """Which futures stand or move with the ego, apart from its followers."""
        return np.asarray(self._heeded & self._with_traffic[:, step])

    def _in_the_way(
        self, step: int, gaps: Floats, speed: float, offset: float, target: float
    ) -> NDArray[np.bool_]:
        """Which futures are in line with the `target`, or with the ego when it reaches them."""
        closing = max(speed - self._speeds[:, step].max(initial=0.0), _SLOWEST_CLOSING)
        shifts = min(_STEEPEST, _LATERAL_SPEED / closing) * gaps.clip(min=0)
        on_reaching = offset + np.clip(target - offset, -shifts, shifts)
        in_line = self._in_line(step, on_reaching) | self._in_line(step, target)
        return in_line & self._in_flow(step)

    def _minimum_gap(self, future: int, shift: float) -> float:
        """Behind that future, with `shift` [m] still to go sideways."""
        if abs(shift) > _CHANGING_LANE:
            return _LANE_CHANGE_GAP
        if self.may_pass and self._standing[future]:
            return _ROOM_TO_PASS
        return MINIMUM_GAP

    def _to_poses(self, stations: Floats, offsets: Floats) -> Floats:
        """Rows of x, y and heading, from Frenet coordinates."""
        tangents = np.interp(stations, self.stations, self._tangents)
        points = np.interp(stations, self.stations, self._points) + 1j * offsets * tangents
        return np.column_stack([points.real, points.imag, np.unwrap(np.angle(tangents))])

    def _overlaps(self, poses: Floats, futures: list[int] | slice = slice(None)) -> np.ndarray:
        """(futures, `poses`, `TIMES`)"""
        x, y, heading = poses.T[:, :, None]
        own = Pose(x, y, np.cos(heading), np.sin(heading))
        own_extent = Extent(
            self.ego.length / 2 + _SIDE_CLEARANCE, self.ego.width / 2 + _SIDE_CLEARANCE / 2
        )
        x, y, heading = np.moveaxis(self._poses[futures, None], -1, 0)
        others = Pose(x, y, np.cos(heading), np.sin(heading))
        extents = Extent(*(half[futures, None] for half in self._extents))
        overlapping = boxes_overlap(own, own_extent, others, extents)
        return np.asarray(overlapping & self._heeded[futures, None, None])


def _futures(
    scene: Scene, forecasts: Mapping[str, Forecast], waiting: Mapping[str, float]
) -> tuple[Integers, Floats]:
    """For each plausible behaviour of the others, its object's row and its poses at `TIMES`.

    Those who are `waiting` go no further than their distance [m].
    """
    rows, poses = [], []
    for name, forecast in forecasts.items():
        for behaviour in forecast.behaviours:
            plausible = behaviour.probability >= _PLAUSIBLE or behaviour is forecast.likeliest
            if plausible and name != scene.ego:
                rows.append(scene.index(name))
                poses.append(interpolate(TIMES, forecast.times, behaviour.poses))
                if name in waiting:
                    travelled = polyline_stations(poses[-1][:, :2])
                    poses[-1] = interpolate(travelled.clip(max=waiting[name]), travelled, poses[-1])
    return np.array(rows, int), np.reshape(poses, (-1, len(TIMES), 3))
