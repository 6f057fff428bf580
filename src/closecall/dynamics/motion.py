"""The state of a moving body, and the step that every vehicle model ends with."""

from typing import NamedTuple

from closecall.compiled.jit import inline
from closecall.compiled.pack import Real, clip, maximum, where
from closecall.dynamics.chassis import Chassis
from closecall.geometry.overlap import Pose


class Motion(NamedTuple):
    """Velocities and accelerations are in the body's frame."""

    x: Real  # m
    y: Real  # m
    cos: Real  # of the heading
    sin: Real
    forward: Real  # m/s, negative in reverse
    sideways: Real  # m/s to the left
    yaw_rate: Real  # rad/s
    surge: Real  # m/s² forwards, during the last step
    sway: Real  # m/s² to the left


@inline
def pose_of(motion: Motion) -> Pose:
    """The position and heading of `motion`."""
    return Pose(motion.x, motion.y, motion.cos, motion.sin)


@inline
def cos_sin(angle: Real) -> tuple[Real, Real]:
    """Cosine and sine of a steering angle or of one step's turn: within 1e-5 up to 0.8 rad."""
    square = angle * angle
    return (
        1.0 - square * (1 / 2 - square * (1 / 24 - square * (1 / 720))),
        angle * (1.0 - square * (1 / 6 - square * (1 / 120 - square * (1 / 5040)))),
    )


@inline
def rolling_speed(along: Real, chassis: Chassis, step: float) -> Real:
    """The speed [m/s] that divides a wheel's sideways speed to give its slip angle.

    It has a floor. Below that, tyres act as dampers that keep each wheel from sliding, so the
    models blend into the kinematic one, and Euler steps stay stable down to rest.
    """
    return maximum(abs(along), step * chassis.rear_stiffness)


@inline
def advance(
    motion: Motion, surge: Real, sway: Real, spin: Real, gear: float, step: float
) -> Motion:
    """`motion` after `step` [s] under accelerations in the body's frame (`spin` in rad/s²).

    `gear` is 1 forwards and -1 in reverse. Braking ends at rest.
    """
    forward = motion.forward + (surge + motion.sideways * motion.yaw_rate) * step
    moving = forward * gear > 0.0
    forward = where(moving, forward, 0.0)
    yaw_rate = where(moving, motion.yaw_rate + spin * step, 0.0)
    turn = (motion.yaw_rate + yaw_rate) * (step / 2)
    sideways = where(moving, motion.sideways + sway * step - motion.forward * turn, 0.0)
    turn_cos, turn_sin = cos_sin(turn)
    cos = motion.cos * turn_cos - motion.sin * turn_sin
    sin = motion.sin * turn_cos + motion.cos * turn_sin
    vx = motion.forward * motion.cos - motion.sideways * motion.sin + forward * cos - sideways * sin
    vy = motion.forward * motion.sin + motion.sideways * motion.cos + forward * sin + sideways * cos
    x, y = motion.x + vx * (step / 2), motion.y + vy * (step / 2)
    return Motion(x, y, cos, sin, forward, sideways, yaw_rate, surge, sway)


@inline
def demanded(current: Real, target: Real, since: Real, jerk: float) -> Real:
    """A profile: from `current` to `target` [m/s²] at `jerk`, begun `since` [s] ago."""
    change = maximum(since, 0.0) * jerk
    return current + clip(target - current, -change, change)
