"""Evasive manoeuvres: each holds one acceleration, and steers to one offset from a path."""

import math
from typing import NamedTuple

from closecall.arrays import Floats
from closecall.compiled.jit import kernel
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

_CORNERING_SHARE = 0.8  # of the grip that braking leaves; the rest is a reserve
_LEAST_CORNERING_SHARE = 0.2  # of the grip, so that it can steer a little even under full braking
_JERK, _LATERAL_JERK = 30.0, 20.0  # m/s³
_STEERING_RATE = 0.5  # rad/s


class LateralTarget(NamedTuple):
    """The centre of a lane that a vehicle can keep to or swerve into."""

    offset: float  # m to the left of the path
    oncoming: bool  # whether the lane's traffic runs the other way


class EvasiveManoeuvre(NamedTuple):
    """Something that a vehicle can do along a reference path."""

    acceleration: float  # m/s²
    offset: float  # m to the left of the path
    cornering: float  # m/s² sideways that it may use to get there


def lateral_targets(path: ReferencePath, station: float, ahead: float) -> list[LateralTarget]:
    """The path's own lane, then those beside it that run on for `ahead` [m] from `station`."""
    return [LateralTarget(*lane) for lane in lane_offsets(path, station, ahead)]


def within_grip(acceleration: float, offset: float, grip: float) -> EvasiveManoeuvre:
    """The manoeuvre that corners with what `acceleration` leaves of the friction circle."""
    remaining = math.sqrt(max(grip**2 - acceleration**2, 0.0))
    cornering = max(_CORNERING_SHARE * remaining, _LEAST_CORNERING_SHARE * grip)
    return EvasiveManoeuvre(acceleration, offset, cornering)


@kernel
def roll_out_manoeuvre(
    points: Floats,
    stations: Floats,
    station: float,
    manoeuvre: EvasiveManoeuvre,
    chassis: Chassis,
    trajectory: Floats,
) -> None:
    """Fill `trajectory` in steps of `STEP`. Its first row, at `station`, is where it begins."""
    first = trajectory[0]
    state = PathState(stored_pose(first), first[SPEED], station)
    curvature, acceleration = first[CURVATURE], first[ACCELERATION]
    for row in trajectory:
        error = tracking_error(points, stations, state)
        path_curvature = curvature_on(points, stations, state.station, 0.0)
        wanted = steer(
            error, path_curvature, state.speed, manoeuvre.offset, manoeuvre.cornering, chassis
        )
        rate_by_jerk = _LATERAL_JERK / (state.speed * state.speed + 1e-9)
        curvature_rate = min(rate_by_jerk, _STEERING_RATE / wheelbase(chassis))
        curvature = rate_limited(curvature, wanted, curvature_rate * STEP)
        acceleration = rate_limited(acceleration, manoeuvre.acceleration, _JERK * STEP)
        store(row, state, curvature, acceleration)
        state = next_state(state, error, curvature, acceleration, STEP)
