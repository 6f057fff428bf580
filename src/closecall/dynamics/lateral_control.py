"""Lateral control along a reference path, for evasion, the pilot and the simulated driver."""

import math
from typing import NamedTuple

import numpy as np

from closecall.compiled.jit import inline
from closecall.dynamics.chassis import Chassis, chassis_of, wheelbase
from closecall.dynamics.kinematic import along_arc
from closecall.dynamics.steering import side_slip
from closecall.errors import InputError
from closecall.geometry.overlap import Pose, seen_from
from closecall.world.reference_path import ReferencePath
from closecall.world.scene import Scene

_OFFSET_GAIN = 1.1  # 1/s at which a small offset is closed
_HEADING_TIME = 0.35  # s in which an error of heading is closed
_APPROACH_SHARE = 0.35  # of the cornering, with which it plans to end its sideways motion
_STEEPEST = 0.3  # sine of the angle to the path
_SLOWEST = 0.25  # wheelbases a second, below which a yaw rate tells no curvature
_BRISK_CORNERING = 4.0  # m/s²


class Kinematics(NamedTuple):
    """How a vehicle moves."""

    pose: Pose  # it points in the direction of motion, which is the heading plus the side slip
    speed: float  # m/s, 0 or more
    curvature: float  # 1/m


@inline
def steer(
    error: Pose,
    path_curvature: float,
    speed: float,
    offset: float,
    cornering: float,
    chassis: Chassis,
) -> float:
    """The curvature [1/m] that leads to `offset` [m] left of a path, within `cornering` [m/s²].

    `error` is the course as seen from the path. The offset sets a lateral speed, that sets a
    heading, and the error of heading sets the curvature.
    """
    gap = offset - error.y
    scheduled_speed = max(speed, wheelbase(chassis) / _HEADING_TIME / 2)
    stoppable = math.sqrt(2 * _APPROACH_SHARE * cornering * abs(gap))
    lateral_speed = min(_OFFSET_GAIN * abs(gap), stoppable, _STEEPEST * scheduled_speed)
    heading_error = math.copysign(lateral_speed, gap) / scheduled_speed - error.sin
    wanted: float = path_curvature + heading_error / (scheduled_speed * _HEADING_TIME)
    lock = math.tan(chassis.steering) / wheelbase(chassis)
    tightest = min(lock, abs(path_curvature) + cornering / (speed * speed + 1e-9))
    return min(max(wanted, -tightest), tightest)


def check_delay(delay: float) -> None:
    """Refuse what no actuator takes."""
    if not 0 <= delay <= 1:
        raise InputError(f"the delay is {delay}, but must be from 0 to 1 s")


def chassis_of_object(scene: Scene, row: int) -> Chassis:
    """Sizes are rounded, since measured ones differ in every frame and would defeat the cache."""
    length, width = scene.length.item(row), scene.width.item(row)
    return chassis_of(scene.types[row], round(length, 2) or length, round(width, 2) or width)


def kinematics_of(scene: Scene, row: int) -> Kinematics:
    """Of one vehicle, which is taken to drive forwards."""
    state = scene._state(row)
    chassis = chassis_of_object(scene, row)
    speed = max(state.speed, 0.0)
    curvature = state.yaw_rate * speed / (speed**2 + (_SLOWEST * wheelbase(chassis)) ** 2)
    direction = state.heading + side_slip(curvature, speed, chassis, 1.0)
    pose = Pose(state.x, state.y, math.cos(direction), math.sin(direction))
    return Kinematics(pose, speed, curvature)


class LateralController:
    """Steers the ego along one `path` from its station 0, with actuators that take `delay` [s]."""

    def __init__(self, path: ReferencePath, delay: float) -> None:
        self.path = path
        self.station = 0.0  # m, of the ego
        self.offset = 0.0  # m to the left
        self._delay = delay

    def locate(self, scene: Scene) -> None:
        """Update the ego's station and offset. It looks only nearby, as a path may cross itself."""
        ego = scene._ego_state
        low = self.station - ego.length
        high = self.station + 2 * (ego.length + abs(ego.speed))
        self.station, self.offset, _ = self.path.to_frenet((ego.x, ego.y), low, high)

    @property
    def half_lane(self) -> float:
        """Half the width [m] of the lane at the ego's station."""
        return float(np.interp(self.station, self.path.stations, self.path.half_widths))

    def curvature(
        self, scene: Scene, offset: float = 0.0, cornering: float = _BRISK_CORNERING
    ) -> float:
        """The curvature [1/m] to ask for now, for where the ego will be after the delay."""
        self.locate(scene)
        row = scene.index(scene.ego)
        ego = kinematics_of(scene, row)
        chassis = chassis_of_object(scene, row)
        ahead = ego.speed * self._delay
        path_curvature = self.path.curvature(self.station + ahead)
        # The side slip is the path's. That of the present steering would feed back, and oscillate.
        direction = scene.heading.item(row) + side_slip(path_curvature, ego.speed, chassis, 1.0)
        now = Pose(ego.pose.x, ego.pose.y, math.cos(direction), math.sin(direction))
        delayed = along_arc(now, ego.curvature, ahead)
        error = seen_from(self.path.pose(self.station + ahead), delayed)
        return steer(error, path_curvature, ego.speed, offset, cornering, chassis)
