"""Evasive manoeuvres: each holds one acceleration, and steers to one offset from a path."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Records
from closecall.compiled.jit import inline, kernel
from closecall.dynamics.chassis import Chassis, wheelbase
from closecall.dynamics.kinematic import rate_limited
from closecall.dynamics.lateral_control import steer
from closecall.dynamics.path_following import (
    ACCELERATION,
    CURVATURE,
    SPEED,
    PathState,
    next_state,
    store,
    stored_pose,
    tracking_error,
)
from closecall.geometry.frenet import curvature_on
from closecall.world.reference_path import ReferencePath, lane_offsets

STEP = 0.05  # s, of a rollout
PARTIAL_SHARE = 0.55  # of the grip, in partial braking; it leaves most of the grip for steering

_CORNERING_SHARE = 0.8  # of the grip that braking leaves; the rest is a reserve
_LEAST_CORNERING_SHARE = 0.2  # of the grip, so that it can steer a little even under full braking
_MOST_CORNERING_SHARE = 0.95  # of the grip, so that it can brake a little in any bend
_HASTE_GAIN = 0.7  # share of the remaining shift by which it aims beyond
_JERK, _LATERAL_JERK = 30.0, 20.0  # m/s³
_STEERING_RATE = 0.5  # rad/s
_YAW_LAG = 0.2  # s by which a car's course follows its steering


class LateralTarget(NamedTuple):
    """The centre of a lane that a vehicle can keep to or swerve into."""

    offset: float  # m to the left of the path
    oncoming: bool  # whether the lane's traffic runs the other way


class EvasiveManoeuvre(NamedTuple):
    """Something that a vehicle can do along a reference path."""

    acceleration: float  # m/s²
    offset: float  # m to the left of the path
    cornering: float  # m/s² sideways that it may use to get there
    grip: float = math.inf  # m/s² that acceleration and cornering keep within together
    easing: float = 0.0  # s at the start, with only `PARTIAL_SHARE` of the acceleration
    haste: float = 0.0  # m by which it may aim beyond its offset, to get there sooner


_MANOEUVRE = np.dtype([(name, "f8") for name in EvasiveManoeuvre._fields])


def lateral_targets(path: ReferencePath, station: float, ahead: float) -> list[LateralTarget]:
    """The path's own lane, then those beside it that run on for `ahead` [m] from `station`."""
    return [LateralTarget(*lane) for lane in lane_offsets(path, station, ahead)]


def within_grip(acceleration: float, offset: float, grip: float) -> EvasiveManoeuvre:
    """The manoeuvre that corners with what `acceleration` leaves of the friction circle."""
    remaining = math.sqrt(max(grip**2 - acceleration**2, 0.0))
    cornering = max(_CORNERING_SHARE * remaining, _LEAST_CORNERING_SHARE * grip)
    return EvasiveManoeuvre(acceleration, offset, cornering, grip)


@inline
def aim_for(offset: float, present: float, haste: float) -> float:
    """The offset [m] to steer for, from the `present` one. Plain steering ends a shift slowly."""
    return offset + min(max(_HASTE_GAIN * (offset - present), -haste), haste)


@inline
def in_friction_circle(
    acceleration: float, curvature: float, speed: float, grip: float
) -> tuple[float, float]:
    """The acceleration and the curvature, within `grip` together. Cornering comes first."""
    tightest = _MOST_CORNERING_SHARE * grip / (speed * speed + 1e-9)
    curvature = min(max(curvature, -tightest), tightest)
    spare = math.sqrt(grip * grip - (curvature * speed * speed) ** 2)
    return min(max(acceleration, -spare), spare), curvature


def rolled_out(
    manoeuvres: Sequence[EvasiveManoeuvre],
    path: ReferencePath,
    station: float,
    chassis: Chassis,
    before: Floats,
    wait: float,
) -> Floats:
    """(manoeuvres, steps, columns): each leaves the trajectory `before` after `wait` [s].

    That has steps of `STEP`, and begins at `station` of `path`.
    """
    trajectories = np.repeat(before[None], len(manoeuvres), axis=0)
    table = np.array(manoeuvres, float).reshape(-1).view(_MANOEUVRE)
    first = min(round(wait / STEP), len(before) - 1)
    station += before[:first, SPEED].sum() * STEP
    _roll_out(path.points, path.stations, (station, first), table, chassis, trajectories)
    return trajectories


@kernel
def _roll_out(
    points: Floats,
    stations: Floats,
    start: tuple[float, int],
    manoeuvres: Records,
    chassis: Chassis,
    trajectories: Floats,
) -> None:
    """Fill `trajectories` from the `start`, which is a station and a step."""
    station, first = start
    for number, manoeuvre in enumerate(manoeuvres):
        trajectory = trajectories[number, first:]
        initial = trajectory[0]
        state = PathState(stored_pose(initial), initial[SPEED], station)
        curvature, acceleration = initial[CURVATURE], initial[ACCELERATION]
        for step, row in enumerate(trajectory):
            error = tracking_error(points, stations, state)
            path_curvature = curvature_on(points, stations, state.station, 0.0)
            aim = aim_for(manoeuvre.offset, error.y, manoeuvre.haste)
            wheel = steer(error, path_curvature, state.speed, aim, manoeuvre.cornering, chassis)
            share = PARTIAL_SHARE if step * STEP < manoeuvre.easing else 1.0
            pedal, wheel = in_friction_circle(
                share * manoeuvre.acceleration, wheel, state.speed, manoeuvre.grip
            )
            rate_by_jerk = _LATERAL_JERK / (state.speed * state.speed + 1e-9)
            curvature_rate = min(rate_by_jerk, _STEERING_RATE / wheelbase(chassis))
            lagging = curvature + (wheel - curvature) * STEP / _YAW_LAG
            curvature = rate_limited(curvature, lagging, curvature_rate * STEP)
            acceleration = rate_limited(acceleration, pedal, _JERK * STEP)
            store(row, state, curvature, acceleration)
            state = next_state(state, error, curvature, acceleration, STEP)
