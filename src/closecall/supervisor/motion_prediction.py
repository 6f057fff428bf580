"""One trajectory for each object: its present motion, continued along its lane. Nobody reacts."""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.compiled.jit import kernel
from closecall.dynamics.chassis import Chassis
from closecall.dynamics.evasive_manoeuvres import STEP
from closecall.dynamics.lateral_control import chassis_of_object, course_of, steer
from closecall.dynamics.path_following import PathState, next_state, store, tracking_error
from closecall.geometry.frenet import curvature_on
from closecall.geometry.overlap import Pose, seen_from
from closecall.world.gear import reverses, stands, travel_direction
from closecall.world.reference_path import (
    ReferencePath,
    lane_offsets,
    likeliest_first,
    path_along,
    paths_ahead,
)
from closecall.world.road import Road
from closecall.world.scene import ObjectState, Scene

_STANDSTILL = 0.1  # lengths a second, below which a speed is noise
_CAR_LENGTH = 4.5  # m; a longer vehicle's speed is no noisier
_CURVATURE_ERROR = 0.015  # 1/m that is usual between a vehicle's curvature and its path's
_TURN_LENGTHS = 5  # of the vehicle, within which a turn makes a path less likely
_ARC_POINTS = 200
_DRIFT_TIME = 2.0  # s in which a drift across the lane fades; off the lanes, a yaw rate
_YAW_TIME = 0.5  # s in which a yaw rate beyond the lane's fades
_ACCELERATION_TIME = 0.7  # s in which a positive acceleration fades; braking lasts
_LANE_CHANGE_CORNERING = 3.0  # m/s², with which a driver ends a lane change
_SLOWEST = 1.0  # m/s; keeps a divisor above 0
_NO_ROAD = Road()


class _InitialMotion(NamedTuple):
    """An object as it is now."""

    state: PathState
    curvature: float  # 1/m
    acceleration: float  # m/s²
    next_lane: float  # the offset [m] of the next lane centre that it drifts towards, or NaN
    on_lane: bool


def likely_paths(
    scene: Scene, row: int, reach: float, road_curvature: float = 0.0
) -> list[ReferencePath]:
    """The paths that an object may be on, the likeliest first: by how it fits and how it steers.

    Off the lanes, a vehicle's is an arc of `road_curvature` [1/m].
    """
    state = scene._state(row)
    is_vehicle = scene.types[row] not in ("pedestrian", "static")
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


def predict_motion(
    scene: Scene, row: int, path: ReferencePath, station: float, trajectory: Floats
) -> None:
    """Fill `trajectory` for the object that is at `station` of `path`."""
    initial = _initial_motion(scene, row, path, station)
    _roll_out(path.points, path.stations, initial, chassis_of_object(scene, row), trajectory)


def _initial_motion(scene: Scene, row: int, path: ReferencePath, station: float) -> _InitialMotion:
    state = scene._state(row)
    pose, speed, curvature = course_of(scene, row)
    acceleration = state.acceleration
    if scene.ids[row] != scene.ego:
        # Trackers tell the heading from the motion, so it includes the side slip.
        pose = Pose(state.x, state.y, math.cos(state.heading), math.sin(state.heading))
        standstill = _STANDSTILL * min(state.length, _CAR_LENGTH)
        if scene.types[row] == "static" or stands(state.speed, standstill):
            speed = acceleration = 0.0
        elif reverses(state.speed, 0.0):
            pose = Pose(state.x, state.y, -pose.cos, -pose.sin)
            speed = -state.speed
            acceleration = -acceleration
    return _InitialMotion(
        PathState(pose, speed, float(station)),
        curvature,
        acceleration,
        _next_lane(path, station, pose),
        bool(path.lanes),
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
    points: Floats, stations: Floats, initial: _InitialMotion, chassis: Chassis, trajectory: Floats
) -> None:
    state, acceleration = initial.state, initial.acceleration
    excess = initial.curvature - curvature_on(points, stations, state.station, 0.0)
    to_next_lane = initial.next_lane - tracking_error(points, stations, state).y
    for step, row in enumerate(trajectory):
        time = step * STEP
        error = tracking_error(points, stations, state)
        path_curvature = curvature_on(points, stations, state.station, 0.0)
        if initial.on_lane:
            aligning = error.sin / (max(state.speed, _SLOWEST) * _DRIFT_TIME)
            curvature = path_curvature + excess * math.exp(-time / _YAW_TIME) - aligning
        else:
            curvature = path_curvature + excess * math.exp(-time / _DRIFT_TIME)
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
