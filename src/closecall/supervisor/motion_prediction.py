"""An object's present motion, continued along its lane, and variations of that."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.dynamics.chassis import Chassis
from closecall.dynamics.evasive_manoeuvres import STEP
from closecall.dynamics.lateral_control import chassis_of_object, kinematics_of, steer
from closecall.dynamics.path_following import COLUMNS, PathState, next_state, store, tracking_error
from closecall.geometry.frenet import curvature_on
from closecall.geometry.overlap import Pose, seen_from
from closecall.world.gear import reverses, stands, travel_direction
from closecall.world.kinds import NOT_VEHICLES
from closecall.world.reference_path import (
    ReferencePath,
    lane_offsets,
    likeliest_first,
    path_along,
    paths_ahead,
)
from closecall.world.road import Road
from closecall.world.scene import ObjectState, Scene

CLEAR_DRIFT = 0.4  # m/s across a lane

_STANDSTILL = 0.1  # lengths a second, below which a speed is noise
_CAR_LENGTH = 4.5  # m; a longer vehicle's speed is no noisier
_CURVATURE_ERROR = 0.015  # 1/m that is usual between a vehicle's curvature and its path's
_TURN_LENGTHS = 5  # of the vehicle, within which a turn makes a path less likely
_ARC_POINTS = 200
_PATH_RESERVE = 10.0  # m of path beyond what an object covers at its present speed
_YAW_SHARE = 0.25  # of the drift time, in which a yaw rate beyond the lane's fades
_ACCELERATION_TIME = 0.7  # s in which a positive acceleration fades; braking lasts
_LANE_CHANGE_CORNERING = 3.0  # m/s², with which a driver ends a lane change
_SLOWEST = 1.0  # m/s; keeps a divisor above 0
_NO_ROAD = Road()


class Variation(NamedTuple):
    """How a trajectory differs from the present motion."""

    acceleration: float = 0.0  # m/s² more
    drift_time: float = 2.0  # s in which a drift across the lane fades; off the lanes, a yaw rate


_VARIATION = np.dtype([(name, "f8") for name in Variation._fields])


class _InitialMotion(NamedTuple):
    """An object as it is now."""

    state: PathState
    curvature: float  # 1/m
    acceleration: float  # m/s²
    next_lane: float  # the offset [m] of the next lane centre that it drifts towards, or NaN
    on_lane: bool
    drift: float  # the sine of its angle to the lane, if that is a clear drift of another; else 0


def likely_paths(
    scene: Scene, row: int, reach: float, road_curvature: float = 0.0
) -> list[ReferencePath]:
    """The paths that an object may be on, the likeliest first: by how it fits and how it steers.

    Off the lanes, a vehicle's is an arc of `road_curvature` [1/m].
    """
    state = scene._state(row)
    is_vehicle = scene.types[row] not in NOT_VEHICLES
    road = scene.road if is_vehicle else _NO_ROAD
    direction = travel_direction(state.heading, state.speed, _STANDSTILL * state.length)
    paths = paths_ahead(road, state.x, state.y, direction, reach, False)
    if road_curvature and is_vehicle and not paths[0].lanes and state.speed > 0:
        return [_arc(state, road_curvature, reach)]
    curvature = state.yaw_rate / max(abs(state.speed), state.length / 4)

    def misfit(path: ReferencePath) -> float:
        return 1 + ((path.curvature(0.0) - curvature) / _CURVATURE_ERROR) ** 2

    return likeliest_first(paths, _TURN_LENGTHS * state.length, misfit)


def _arc(state: ObjectState, curvature: float, reach: float) -> ReferencePath:
    """A path through the object that curves for up to a quarter turn, and then runs straight."""
    along = np.linspace(-state.length, reach, _ARC_POINTS)
    headings = state.heading + np.clip(curvature * along, -np.pi / 2, np.pi / 2)
    moves = np.exp(1j * headings) * (along[1] - along[0])
    points = np.cumsum(moves) - moves / 2
    points += complex(state.x, state.y) - np.interp(0, along, points)
    return path_along(points[:, None].view(float), state.length)


def likely_path(scene: Scene, row: int, horizon: float, tightest: float) -> ReferencePath:
    """Another object's for `horizon` [s]. Off the lanes, it curves by at most `tightest` [1/m]."""
    speed = abs(scene.speed.item(row))
    curvature = min(max(scene.yaw_rate.item(row) / max(speed, _SLOWEST), -tightest), tightest)
    return likely_paths(scene, row, speed * horizon + _PATH_RESERVE, curvature)[0]


def own_arc(scene: Scene, row: int, horizon: float, before: float | None = None) -> ReferencePath:
    """The path for `horizon` [s] of a vehicle that goes on turning as now, whatever the lanes.

    With its curvature from `before` [1/m], the wheel is turned on by as much as it has been since.
    """
    state = scene._state(row)
    curvature = state.yaw_rate / max(state.speed, _SLOWEST)
    if before is not None:
        curvature += curvature - before
    return _arc(state, curvature, state.speed * horizon + _PATH_RESERVE)


def top_speeds(scene: Scene, further: Floats) -> Floats:
    """[m/s] that no object is predicted to exceed, if its acceleration varies by `further`."""
    speeds: Floats = abs(scene.speed) + _ACCELERATION_TIME * (abs(scene.acceleration) + further)
    return speeds


def predicted(
    scene: Scene,
    row: int,
    path: ReferencePath,
    station: float,
    horizon: float,
    variations: Sequence[Variation] = (Variation(),),
) -> Floats:
    """(variations, steps, columns) up to `horizon` [s], for an object at `station` of `path`."""
    initial = _initial_motion(scene, row, path, station)
    table = np.array(variations, float).reshape(-1).view(_VARIATION)
    trajectories = np.empty((len(table), round(horizon / STEP) + 1, COLUMNS))
    chassis = chassis_of_object(scene, row)
    _roll_out(path.points, path.stations, initial, table, chassis, trajectories)
    return trajectories


def is_standing(scene: Scene, row: int) -> bool:
    """Whether another object's speed is only noise."""
    standstill = _STANDSTILL * min(scene.length.item(row), _CAR_LENGTH)
    return scene.types[row] == "static" or bool(stands(scene.speed.item(row), standstill))


def askew(scene: Scene, row: int, path: ReferencePath) -> float:
    """The sine of the angle by which an object points left of its lane; 0 if it is on none."""
    lane, heading = path.pose(0.0), scene.heading.item(row)
    return lane.cos * math.sin(heading) - lane.sin * math.cos(heading) if path.lanes else 0.0


def _initial_motion(scene: Scene, row: int, path: ReferencePath, station: float) -> _InitialMotion:
    state = scene._state(row)
    pose, speed, curvature = kinematics_of(scene, row)
    acceleration = state.acceleration
    if scene.ids[row] != scene.ego:
        # Trackers tell the heading from the motion, so it includes the side slip.
        pose = Pose(state.x, state.y, math.cos(state.heading), math.sin(state.heading))
        if is_standing(scene, row):
            speed = acceleration = 0.0
        elif reverses(state.speed, 0.0):
            pose = Pose(state.x, state.y, -pose.cos, -pose.sin)
            speed = -state.speed
            acceleration = -acceleration
    sine = seen_from(path.pose(station), pose).sin
    drifts = scene.ids[row] != scene.ego and abs(sine) * speed > CLEAR_DRIFT
    return _InitialMotion(
        PathState(pose, speed, float(station)),
        curvature,
        acceleration,
        _next_lane(path, station, pose),
        bool(path.lanes),
        sine if drifts else 0.0,
    )


def _next_lane(path: ReferencePath, station: float, pose: Pose) -> float:
    """The offset of the first lane centre on the side that `pose` points to, or NaN."""
    if not path.lanes:
        return math.nan
    error = seen_from(path.pose(station), pose)
    side = math.copysign(1.0, error.sin)
    centres = [centre for centre, _ in lane_offsets(path, station, 0.0)]
    onward = [centre for centre in centres if side * (centre - error.y) > 0]
    return min(onward, key=lambda centre: side * centre, default=math.nan)


@kernel
def _roll_out(
    points: Floats,
    stations: Floats,
    initial: _InitialMotion,
    variations: Records,
    chassis: Chassis,
    trajectories: Floats,
) -> None:
    for number, variation in enumerate(variations):
        _roll_out_one(points, stations, initial, variation, chassis, trajectories[number])


@inline
def _roll_out_one(
    points: Floats,
    stations: Floats,
    initial: _InitialMotion,
    variation: Record,
    chassis: Chassis,
    trajectory: Floats,
) -> None:
    state, acceleration = initial.state, initial.acceleration + variation.acceleration
    drift_time = variation.drift_time
    excess = initial.curvature - curvature_on(points, stations, state.station, 0.0)
    to_next_lane = initial.next_lane - tracking_error(points, stations, state).y
    for step, row in enumerate(trajectory):
        time = step * STEP
        error = tracking_error(points, stations, state)
        path_curvature = curvature_on(points, stations, state.station, 0.0)
        if initial.on_lane:
            if initial.drift * error.sin < 0:  # one who straightens up does not swerve back
                excess = 0.0
            aligning = error.sin / (max(state.speed, _SLOWEST) * drift_time)
            curvature = (
                path_curvature + excess * math.exp(-time / (_YAW_SHARE * drift_time)) - aligning
            )
        else:
            curvature = path_curvature + excess * math.exp(-time / drift_time)
        if not math.isnan(to_next_lane):  # it goes no further than that lane's centre
            ending = steer(
                error,
                path_curvature,
                state.speed,
                initial.next_lane,
                _LANE_CHANGE_CORNERING,
                chassis,
            )
            curvature = min(curvature, ending) if to_next_lane > 0 else max(curvature, ending)
        store(row, state, curvature, acceleration)
        state = next_state(state, error, curvature, acceleration, STEP)
        if acceleration > 0:
            acceleration *= 1 - STEP / _ACCELERATION_TIME
