"""Steering along a line: one law for escapes, their execution, the pilot and simulated drivers."""

import math

import numpy as np

from closecall.compiled.jit import inline
from closecall.dynamics.chassis import Chassis, chassis_of, wheelbase
from closecall.dynamics.kinematic import along_arc
from closecall.dynamics.steering import side_slip
from closecall.errors import InputError
from closecall.geometry.overlap import Pose, seen_from
from closecall.world.reference_path import ReferencePath
from closecall.world.scene import Scene

STOPPING = 2.0  # m/s², when there is no hurry

_CLOSING = 1.1  # 1/s at which a small offset is closed
_TURNING = 0.35  # s in which an error of heading is closed
_STEEPEST = 0.3  # sine of the angle to the line
_SLOWEST = 0.25  # wheelbases a second, below which a yaw rate tells no curvature


@inline
def steer(
    error: Pose, bend: float, speed: float, target: float, cornering: float, chassis: Chassis
) -> float:
    """The curvature [1/m] that leads to `target` [m] left of a line, within `cornering` [m/s²].

    `error` is the course as seen from the line, whose own curvature is `bend`.
    """
    gap, pace = target - error.y, max(speed, wheelbase(chassis) / _TURNING / 2)
    across = min(_CLOSING * abs(gap), math.sqrt(0.7 * cornering * abs(gap)), _STEEPEST * pace)
    wanted: float = bend + (math.copysign(across, gap) / pace - error.sin) / (pace * _TURNING)
    lock = math.tan(chassis.steering) / wheelbase(chassis)
    tightest = min(lock, abs(bend) + cornering / (speed * speed + 1e-9))
    return min(max(wanted, -tightest), tightest)


def check_delay(delay: float) -> None:
    """Refuse what no actuator takes."""
    if not 0 <= delay <= 1:
        raise InputError(f"the delay is {delay}, but must be from 0 to 1 s")


def chassis_in(scene: Scene, row: int) -> Chassis:
    """Of one object. Sizes are rounded, since measured ones differ in every frame."""
    return chassis_of(
        scene.types[row], *(round(size, 2) or size for size in scene._states[4:6, row].tolist())
    )


def course_of(scene: Scene, row: int) -> tuple[Pose, float, float]:
    """A vehicle's place with the direction in which it moves, its speed, and its curvature."""
    x, y, heading, speed, _, _, _, yaw_rate, _ = scene._states[:, row].tolist()
    chassis, speed = chassis_in(scene, row), max(speed, 0.0)
    curvature = yaw_rate * speed / (speed**2 + (_SLOWEST * (chassis.front + chassis.rear)) ** 2)
    course = heading + side_slip(curvature, speed, chassis, 1.0)
    return Pose(x, y, math.cos(course), math.sin(course)), speed, curvature


class Tracker:
    """Follows one `way` from its station 0, with actuators that take `delay` [s]."""

    def __init__(self, way: ReferencePath, delay: float) -> None:
        self.way, self.station, self.offset, self._delay = way, 0.0, 0.0, delay

    def locate(self, scene: Scene) -> None:
        """Move on to the ego's station, and find its offset to the left."""
        x, y, _, speed, length = scene._states[:5, scene.index(scene.ego)].tolist()
        window = self.station - length, self.station + 2 * (length + abs(speed))
        self.station, self.offset, _ = self.way.to_frenet((x, y), *window)

    @property
    def half_lane(self) -> float:
        """Half the width [m] of the lane there."""
        return float(np.interp(self.station, self.way.stations, self.way.half_widths))

    def curvature(self, scene: Scene, target: float = 0.0, cornering: float = 4.0) -> float:
        """What to ask of the ego now."""
        self.locate(scene)
        row, (_, speed, curvature) = (
            scene.index(scene.ego),
            course_of(scene, scene.index(scene.ego)),
        )
        chassis, ahead = chassis_in(scene, row), speed * self._delay
        # The side slip is the bend's. That of the present steering would feed back, and oscillate.
        (x, y, heading), bend = (
            scene._states[:3, row].tolist(),
            self.way.curvature(self.station + ahead),
        )
        course = heading + side_slip(bend, speed, chassis, 1.0)
        then = along_arc(Pose(x, y, math.cos(course), math.sin(course)), curvature, ahead)
        error = seen_from(self.way.pose(self.station + ahead), then)
        return steer(error, bend, speed, target, cornering, chassis)
