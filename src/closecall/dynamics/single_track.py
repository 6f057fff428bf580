"""The single-track model: one linear tyre for each axle, within the limit of grip."""

from closecall.compiled.jit import inline
from closecall.compiled.pack import Real, maximum, sqrt
from closecall.dynamics.chassis import Chassis, wheelbase
from closecall.dynamics.motion import Motion, advance, cos_sin, rolling_speed


@inline
def single_track_step(
    motion: Motion, steering: Real, acceleration: Real, chassis: Chassis, gear: float, step: float
) -> Motion:
    """`motion` after `step` [s] at a `steering` angle [rad] and a demanded `acceleration`."""
    cos, sin = cos_sin(steering)
    per_speed = 1.0 / rolling_speed(motion.forward, chassis, step)
    front_slide = (motion.sideways + chassis.front * motion.yaw_rate) * cos - motion.forward * sin
    rear_slide = motion.sideways - chassis.rear * motion.yaw_rate
    front_x, front_y = _within_grip(
        acceleration, front_slide * per_speed * -chassis.front_stiffness, chassis.grip
    )
    rear_x, rear_y = _within_grip(
        acceleration, rear_slide * per_speed * -chassis.rear_stiffness, chassis.grip
    )
    front_x, front_y = front_x * cos - front_y * sin, front_x * sin + front_y * cos
    front_load = chassis.rear / wheelbase(chassis)
    surge = rear_x + (front_x - rear_x) * front_load
    sway = rear_y + (front_y - rear_y) * front_load
    spin = (front_y - rear_y) * (front_load * chassis.front / chassis.inertia)
    return advance(motion, surge, sway, spin, gear, step)


@inline
def _within_grip(along: Real, across: Real, grip: float) -> tuple[Real, Real]:
    """A demanded acceleration, shortened to the friction circle."""
    scale = grip / maximum(sqrt(along * along + across * across), grip)
    return along * scale, across * scale
