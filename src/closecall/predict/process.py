"""The four process models and their uncertainty, fitted by evaluation/fitting/prediction.py."""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.compiled.jit import inline, kernel
from closecall.dynamics.chassis import Chassis, wheelbase
from closecall.dynamics.kinematic import kinematic_step, rate_limited
from closecall.dynamics.motion import Motion, pose_of
from closecall.dynamics.path_following import PathState, next_state, next_station, tracking_error
from closecall.dynamics.single_track import single_track_step
from closecall.dynamics.steering import steering_for
from closecall.dynamics.velocity_profile import cornering_speed
from closecall.geometry.frenet import curvature_on, pose_on
from closecall.geometry.overlap import Pose, seen_from

MODELS = ("frenet", "turn", "kinematic", "dynamic")
FRENET, TURN, KINEMATIC, DYNAMIC = range(4)
STEP = 0.1  # s

CHANGE_SPEED = 0.8  # m/s sideways, of a lane change
LANE_LEVER = 5.0  # m within which a driver on a lane corrects an error of heading

_GAINS = (0.5, 1.4, 0.02)  # proportional, derivative and integral: critically damped at 0.7 rad/s
_SLOWEST = 4.0  # m/s for which the gains are scheduled
_CORNERING, _SLOWING = 3.5, 2.0  # m/s² in a curve, and before it or a stop line
_CURVE_AHEAD = 1.5  # s
_SPEED_GAIN = 12.0  # m/s: from rest to a town's usual speed
_AT_REST = 0.1  # m from where it is to stop
_SUBSTEPS = 5  # of the dynamic model


class SpeedControl(NamedTuple):
    """The bicycles' speed control: the present acceleration fades, and the traffic ahead pulls."""

    fading: float = 0.17  # s
    settling: float = 5.0  # s in which the speed nears its target
    leader: float = 1.25  # weights in that target, of the leader's speed less one's own,
    traffic: float = 0.99  # of that of all the traffic ahead,
    gap: float = 0.04  # and [1/s] of the gap less the usual one


class Spread(NamedTuple):
    """Standard deviations: hypot(now, growth · t^power) in metres, along and across the heading."""

    along: float
    along_power: float
    across: float
    across_power: float
    lever: float = math.inf  # m after which a lane has corrected an error of heading
    turning: float = 0.0  # rad/s by which that of the heading grows
    full_speed: float = 0.0  # m/s below which they grow with the distance instead; 0 for never
    cutting: float = 0.0  # of the angle turned so far, by which the direction is unsure


class Uncertainty(NamedTuple):
    """Standard deviations of an object's present state, beyond those that a `Spread` includes."""

    position: float = 0.0  # m, on each axis
    speed: float = 0.0  # m/s
    heading: float = 0.0  # rad


NOW = 0.15, 0.08, 0.02  # m along, m across, and rad
SPREADS = {
    "frenet": Spread(0.58, 1.52, 0.3, 0.81),
    "turn": Spread(0.72, 1.93, 0.25, 1.65),
    "kinematic": Spread(0.48, 1.38, 0.23, 0.93),
    "dynamic": Spread(0.47, 1.39, 0.26, 0.83),
}


class BehaviourStart(NamedTuple):
    """One behaviour of one object. It moves the way that `pose` points."""

    pose: Pose
    speed: float  # m/s
    acceleration: float  # m/s²
    curvature: float  # 1/m
    pull: float  # m/s from its speed to its target
    target: float  # m to the left of the reference path
    changing: bool  # lanes
    push: float  # m/s² that last: until it is at rest, or has gained `_SPEED_GAIN`
    stop_at: float  # the station at which it comes to rest; inf for none


@kernel
def roll_out(
    model: int,
    start: BehaviourStart,
    control: SpeedControl,
    chassis: Chassis,
    path: tuple[Floats, Floats],
    poses: Floats,
) -> None:
    """Fill `poses` (times, 3) along a path, with headings that count from the present one.

    The `path` is its points and their stations.
    """
    points, stations = path
    state = PathState(start.pose, start.speed, 0.0)
    x, y, cos, sin = start.pose
    motion = Motion(x, y, cos, sin, start.speed, 0.0, start.speed * start.curvature, 0.0, 0.0)
    offset = tracking_error(points, stations, state).y
    heading = integral = 0.0
    for step in range(len(poses)):
        pose, speed, station = state
        poses[step, 0], poses[step, 1], poses[step, 2] = pose.x, pose.y, heading
        push = start.push if speed < start.speed + _SPEED_GAIN else 0.0
        most = _towards_rest(speed, start.stop_at - station, chassis)
        if model == FRENET:
            speed = max(speed + min(push, most) * STEP, 0.0)
            state = PathState(pose, speed, station)
            if start.changing:
                offset = rate_limited(offset, start.target, STEP * min(CHANGE_SPEED, speed / 4))
            if speed > 0:
                station += speed * STEP
                x, y, cos, sin = pose_on(points, stations, station)
                state = PathState(
                    Pose(x - offset * sin, y + offset * cos, cos, sin), speed, station
                )
        elif model == TURN:
            acceleration = start.acceleration + push
            moved, speed = kinematic_step(pose, speed, start.curvature, acceleration, STEP)
            state = PathState(moved, speed, station)
        else:
            error = tracking_error(points, stations, state)
            if model == DYNAMIC:  # what counts is where it moves, not where it points
                slip = motion.sideways / max(speed, 1.0)
                error = Pose(error.x, error.y, error.cos, error.sin + slip)
            station = next_station(state, error, STEP)
            integral += (error.y - start.target) * STEP * min(speed / _SLOWEST, 1.0)
            curvature = curvature_on(points, stations, station, 0.0)
            curvature += _pid(error, start.target, integral, speed)
            lock = math.tan(chassis.steering) / wheelbase(chassis)
            tightest = min(lock, chassis.grip / (speed * speed + 1e-9))
            curvature = min(max(curvature, -tightest), tightest)

            acceleration = min(_speed_control(start, control, (step + 0.5) * STEP) + push, most)
            curvature_ahead = curvature_on(points, stations, station, speed * _CURVE_AHEAD)
            if speed > cornering_speed(curvature_ahead, _CORNERING):
                acceleration = min(acceleration, -_SLOWING)
            if model == KINEMATIC:
                state = next_state(state, error, curvature, acceleration, STEP)
            else:
                motion = _dynamic_step(motion, curvature, acceleration, chassis)
                state = PathState(pose_of(motion), motion.forward, station)
        turn = seen_from(pose, state.pose)
        heading += math.atan2(turn.sin, turn.cos)


@inline
def _towards_rest(speed: float, gap: float, chassis: Chassis) -> float:
    """The most acceleration [m/s²] that is left to one who is to stop within `gap` [m]."""
    if gap < _AT_REST:
        return -chassis.braking
    needed = speed * speed / (2 * gap)
    return -min(needed, chassis.braking) if needed > _SLOWING else math.inf


@inline
def _dynamic_step(
    motion: Motion, curvature: float, acceleration: float, chassis: Chassis
) -> Motion:
    """One `STEP` of the single-track model."""
    steering = steering_for(curvature, motion.forward, chassis)
    steering = min(max(steering, -chassis.steering), chassis.steering)
    acceleration = max(acceleration, -motion.forward / STEP)
    for _ in range(_SUBSTEPS):
        motion = single_track_step(motion, steering, acceleration, chassis, 1.0, STEP / _SUBSTEPS)
    return motion


@inline
def _pid(error: Pose, target: float, integral: float, speed: float) -> float:
    """The curvature [1/m] that corrects the cross-track error."""
    speed = max(speed, _SLOWEST)
    proportional, derivative, integrating = _GAINS
    push: float = (
        proportional * (error.y - target) + derivative * speed * error.sin + integrating * integral
    )
    return -push / (speed * speed)


@inline
def _speed_control(start: BehaviourStart, control: SpeedControl, time: float) -> float:
    pulled = start.pull / control.settling * math.exp(-time / control.settling)
    return start.acceleration * math.exp(-time / control.fading) + pulled


def covariances_along(
    poses: Floats, times: Floats, spread: Spread, present: Uncertainty, noise: float
) -> Floats:
    """(times, 3, 3): `spread` and `present`, turned to each pose's heading, scaled by `noise`."""
    made = np.zeros((len(times), 3, 3))
    _spread_along(poses, times, spread, present, float(noise) ** 2, made)
    return made


@kernel
def _spread_along(
    poses: Floats, times: Floats, spread: Spread, present: Uncertainty, scale: float, made: Floats
) -> None:
    distance = 0.0
    for step, time in enumerate(times):
        before = poses[max(step - 1, 0)]
        distance += math.hypot(poses[step, 0] - before[0], poses[step, 1] - before[1])
        steered, growth = time, spread.along * time**spread.along_power
        if spread.full_speed:
            steered = min(time, distance / spread.full_speed)
            growth = min(growth, distance / 2)  # so that hardly any of it lies behind the start
        along = NOW[0] ** 2 + growth**2 + present.position**2 + (present.speed * time) ** 2
        across = NOW[1] ** 2 + (spread.across * steered**spread.across_power) ** 2
        askew = present.heading**2 + (spread.cutting * (poses[step, 2] - poses[0, 2])) ** 2
        across += present.position**2 + askew * min(distance, spread.lever) ** 2
        cos, sin, cells = math.cos(poses[step, 2]), math.sin(poses[step, 2]), made[step]
        cells[0, 0] = scale * (along * cos * cos + across * sin * sin)
        cells[1, 1] = scale * (along * sin * sin + across * cos * cos)
        cells[0, 1] = cells[1, 0] = scale * (along - across) * cos * sin
        # In a curve, an error along the path is also one of heading.
        later = min(step + 1, len(poses) - 1)
        a, b = poses[later - 1], poses[later]
        curvature = (b[2] - a[2]) / max(math.hypot(b[0] - a[0], b[1] - a[1]), 0.05)
        from_curve = min(curvature * curvature * along, 0.25)
        heading = NOW[2] ** 2 * (1 + time) + askew + (spread.turning * steered) ** 2
        cells[2, 2] = scale * (heading + from_curve)


def pulls(x: Floats, y: Floats, course: Floats, speed: Floats, length: Floats) -> Floats:
    """(objects, 3): the terms of each one's target speed, as `SpeedControl` weights them."""
    terms, cos, sin = np.zeros((len(x), 3)), np.cos(course), np.sin(course)
    for start in range(0, len(x), 500):  # bounds the memory
        own = slice(start, start + 500)
        dx, dy, c, s = x - x[own, None], y - y[own, None], cos[own, None], sin[own, None]
        along, across, alike = dx * c + dy * s, abs(dy * c - dx * s), cos * c + sin * s
        ahead, faster = (along > 0) & (along < 80) & (alike > 0.8), speed * alike - speed[own, None]
        gaps = np.where(ahead & (across < 2), along - (length + length[own, None]) / 2, np.inf)
        leader, gap = gaps.argmin(axis=1)[:, None], gaps.min(axis=1)
        nearness = np.exp(-gap.clip(min=0) / (20 + 3 * speed[own]))
        weights = ahead * np.exp(-((across / 3) ** 2) - along / 80)
        terms[own, 0] = nearness * np.take_along_axis(faster, leader, 1)[:, 0]
        terms[own, 1] = (weights * faster).sum(axis=1) / (weights.sum(axis=1) + 0.5)
        terms[own, 2] = nearness * (gap.clip(0, 80) - 4 - 1.2 * speed[own]) * (speed[own] > 0.5)
    return terms
