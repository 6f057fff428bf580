"""The lateral controller of Sánchez Morales et al., with feed-forward and a driver's limits."""

import math
from typing import NamedTuple

from closecall.compiled.jit import inline
from closecall.compiled.pack import Real, clip, maximum, minimum, sqrt, where
from closecall.dynamics.chassis import Chassis, understeer, wheelbase
from closecall.dynamics.motion import Motion

# The published law. It takes metres, radians and m/s, and gives degrees.
_BOOST_AT_REST = 1.5  # per m
_BOOST_PER_SPEED = 0.018
_DISTANCE_GAIN = 0.5
_HEADING_GAIN = 9.5
_HEADING_SCALE = 3.8197  # 180 / 15π

_MOST_BOOST = 6.0  # the heading gain would turn negative at 9.5
_SHORTEST_LOOK_AHEAD = 2.5  # m beyond one wheelbase
_STEERING_RESERVE = 0.35  # share of the grip that steering may claim even under full braking
_CORNERING = 0.9  # share of the grip that a driver steers for at most
_THROTTLE_CAUTION = 1.8  # a driver stops accelerating when cornering takes 1 / this of the grip
_CREEPING = 1.0  # m/s


class PathError(NamedTuple):
    """How a vehicle lies relative to its path, seen in the direction of travel."""

    offset: Real  # m to the left of the path
    heading: Real  # sine of the angle by which it points to the left of the path
    curvature: Real  # 1/m, of the path


@inline
def published_law(distance: Real, heading: Real, speed: Real) -> Real:
    """The steering [rad] towards a path that is `distance` [m] and `heading` [rad] to the left."""
    boost = minimum(abs((_BOOST_AT_REST - _BOOST_PER_SPEED * speed) * distance), _MOST_BOOST)
    degrees = (boost + _DISTANCE_GAIN) * distance + (
        _HEADING_GAIN - boost
    ) * _HEADING_SCALE * heading
    return degrees * (math.pi / 180)


@inline
def steering_for(curvature: Real, speed: Real, chassis: Chassis) -> Real:
    """The steering angle [rad] that holds a steady `curvature` [1/m]."""
    return curvature * (wheelbase(chassis) + understeer(chassis) * speed * speed)


@inline
def side_slip(curvature: Real, speed: Real, chassis: Chassis, gear: float) -> Real:
    """By how much [rad] the course lies left of the heading on a steady `curvature` [1/m]."""
    return curvature * (gear * chassis.rear - speed * speed * (1.0 / chassis.rear_stiffness))


@inline
def wanted_steering(
    motion: Motion, error: PathError, demand: Real, chassis: Chassis, gear: float, look_ahead: float
) -> Real:
    """The angle [rad] that a driver who looks `look_ahead` [s] ahead steers for."""
    speed = abs(motion.forward)
    heading = error.heading + side_slip(error.curvature, speed, chassis, gear)
    ahead = maximum(speed * look_ahead, _SHORTEST_LOOK_AHEAD + wheelbase(chassis))
    correction = published_law(-error.offset - ahead * heading, -heading, speed)
    wanted = steering_for(error.curvature, speed, chassis) + correction
    limit = steering_limit(speed, error.curvature, demand, chassis)
    return gear * clip(wanted, -limit, limit)


@inline
def steering_limit(speed: Real, curvature: Real, demand: Real, chassis: Chassis) -> Real:
    """The most [rad] that a driver steers, within the lock and the grip.

    Beyond following the `curvature` [1/m], steering claims only the grip that the `demand` leaves.
    """
    usable, reserve = _CORNERING * chassis.grip, _STEERING_RESERVE * chassis.grip
    spare = sqrt(maximum(usable * usable - demand * demand, reserve * reserve))
    per_speed_squared = 1.0 / maximum(speed * speed, _CREEPING)
    tightest = minimum(abs(curvature) + spare * per_speed_squared, usable * per_speed_squared)
    return minimum(steering_for(tightest, speed, chassis), chassis.steering)


@inline
def eased(demand: Real, motion: Motion, error: PathError, steering: Real, chassis: Chassis) -> Real:
    """As much of an acceleration `demand` [m/s²] as cornering and the top speed leave room for.

    Without this, which drivers and stability control both do, hard profiles end in a spin.
    """
    speed = abs(motion.forward)
    steered = abs(steering) / steering_for(1.0, speed, chassis)
    along_path = speed * speed * abs(error.curvature)
    cornering = maximum(speed * maximum(speed * steered, abs(motion.yaw_rate)), along_path)
    cornering = where(
        demand > 0.0, _THROTTLE_CAUTION * cornering, minimum(cornering, _CORNERING * chassis.grip)
    )
    spare = sqrt(maximum(chassis.grip * chassis.grip - cornering * cornering, 0.0))
    return clip(demand, -spare, where(speed < chassis.top_speed, spare, 0.0))
