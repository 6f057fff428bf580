"""The kinematic bicycle, which rolls where its wheels point, and pure pursuit."""

import math
from typing import NamedTuple

from closecall.compiled.jit import inline
from closecall.geometry.overlap import Pose, seen_from


class Limits(NamedTuple):
    """What the inputs must keep to."""

    acceleration: float  # m/s²
    braking: float  # m/s², positive
    top_speed: float  # m/s
    curvature: float  # 1/m, at full lock
    cornering: float  # m/s² sideways


@inline
def along_arc(pose: Pose, curvature: float, distance: float) -> Pose:
    """`pose` after `distance` [m] at a constant `curvature` [1/m]; exactly, for any length."""
    half = curvature * distance / 2
    cos, sin = math.cos(half), math.sin(half)
    chord = distance * sin / half if abs(half) > 1e-9 else distance
    mid_cos, mid_sin = pose.cos * cos - pose.sin * sin, pose.sin * cos + pose.cos * sin
    end_cos, end_sin = mid_cos * cos - mid_sin * sin, mid_sin * cos + mid_cos * sin
    return Pose(pose.x + chord * mid_cos, pose.y + chord * mid_sin, end_cos, end_sin)


@inline
def ahead_of(pose: Pose, distance: float) -> Pose:
    """`pose` moved `distance` [m] along its heading, as from the rear axle to the centre."""
    return Pose(pose.x + distance * pose.cos, pose.y + distance * pose.sin, pose.cos, pose.sin)


@inline
def pure_pursuit(pose: Pose, x: float, y: float, look_ahead: float) -> float:
    """The curvature [1/m] of the arc to the point `look_ahead` [m] away towards (`x`, `y`)."""
    target = seen_from(pose, Pose(x, y, 1.0, 0.0))
    distance = max(math.sqrt(target.x * target.x + target.y * target.y), 1e-9)
    sine: float = target.y / distance if target.x > 0 else math.copysign(1.0, target.y)
    return 2 * sine / min(look_ahead, distance)


@inline
def limited(
    speed: float, curvature: float, acceleration: float, limits: Limits, step: float
) -> tuple[float, float]:
    """The curvature and acceleration that can be held for `step` [s]. Braking ends at rest."""
    most = min(limits.acceleration, max(limits.top_speed - speed, 0.0) / step)
    acceleration = min(max(acceleration, -limits.braking, -speed / step), most)
    fastest = max(speed, speed + acceleration * step, 1e-9)
    tightest = min(limits.curvature, limits.cornering / (fastest * fastest))
    return min(max(curvature, -tightest), tightest), acceleration


@inline
def rate_limited(value: float, target: float, most: float) -> float:
    """`value` moved towards `target` by at most `most`."""
    return value + min(max(target - value, -most), most)


@inline
def kinematic_step(
    pose: Pose, speed: float, curvature: float, acceleration: float, step: float
) -> tuple[Pose, float]:
    """The rear axle's pose and the speed [m/s] after `step` [s] of `limited` inputs."""
    later = max(speed + acceleration * step, 0.0)
    return along_arc(pose, curvature, (speed + later) / 2 * step), later
