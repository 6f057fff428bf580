"""The two-track model: four tyres with combined slip, and load transfer on both axes.

A tyre's force is `grip · load · 2σ / (1 + σ²)` up to its peak at σ = 1, and constant beyond. σ is
the length of (longitudinal slip, slip angle), each over its value at the peak, and the force
points against that vector.
"""

from closecall.compiled.jit import inline
from closecall.compiled.pack import Real, clip, maximum, multiply_add, sqrt, where
from closecall.dynamics.chassis import GRAVITY, Chassis, wheelbase
from closecall.dynamics.motion import Motion, advance, cos_sin, rolling_speed

PEAK_SLIP = 0.1  # longitudinal slip of the greatest force; the paper's range
_LOAD_SENSITIVITY = 0.7  # how far the peak's slip angle grows with load: stiffness is degressive
_LIGHTEST_AXLE = 0.05  # share of the weight


@inline
def slip_for(acceleration: Real, chassis: Chassis) -> Real:
    """The longitudinal slip that gives `acceleration` [m/s²] in a straight line."""
    used = clip(acceleration * (1.0 / chassis.grip), -1.0, 1.0)
    return PEAK_SLIP * used / (1.0 + sqrt(maximum(1.0 - used * used, 0.0)))


@inline
def wheel_loads(motion: Motion, chassis: Chassis) -> tuple[Real, Real, Real, Real]:
    """Shares of the weight on the front left, front right, rear left and rear right wheel."""
    pitch = motion.surge * (chassis.centre_height / GRAVITY / wheelbase(chassis))
    front = clip(chassis.rear / wheelbase(chassis) - pitch, _LIGHTEST_AXLE, 1.0 - _LIGHTEST_AXLE)
    left = clip(0.5 - motion.sway * (chassis.centre_height / GRAVITY / chassis.track), 0.0, 1.0)
    return front * left, front * (1.0 - left), (1.0 - front) * left, (1.0 - front) * (1.0 - left)


@inline
def two_track_step(
    motion: Motion, steering: Real, slip: Real, chassis: Chassis, gear: float, step: float
) -> Motion:
    """`motion` after `step` [s] at a `steering` angle [rad], with `slip` on every wheel."""
    direction = cos_sin(steering)
    load_fl, load_fr, load_rl, load_rr = wheel_loads(motion, chassis)
    swing = motion.yaw_rate * (chassis.track / 2)
    left, right = motion.forward - swing, motion.forward + swing
    front = motion.sideways + chassis.front * motion.yaw_rate
    rear = motion.sideways - chassis.rear * motion.yaw_rate

    front_tyre = (chassis.rear / wheelbase(chassis) / 2, chassis.front_stiffness, chassis, step)
    rear_tyre = (chassis.front / wheelbase(chassis) / 2, chassis.rear_stiffness, chassis, step)
    fl_x, fl_y = _steered_tyre(left, front, direction, slip, load_fl, front_tyre)
    fr_x, fr_y = _steered_tyre(right, front, direction, slip, load_fr, front_tyre)
    rl_x, rl_y = _tyre(left, rear, slip, load_rl, rear_tyre)
    rr_x, rr_y = _tyre(right, rear, slip, load_rr, rear_tyre)

    moment = (
        (fl_y + fr_y) * chassis.front
        - (rl_y + rr_y) * chassis.rear
        + (fr_x + rr_x - fl_x - rl_x) * (chassis.track / 2)
    )
    surge, sway = fl_x + fr_x + rl_x + rr_x, fl_y + fr_y + rl_y + rr_y
    return advance(motion, surge, sway, moment * (1.0 / chassis.inertia), gear, step)


_Tyre = tuple[float, float, Chassis, float]  # static load, stiffness, its vehicle, the time step


@inline
def _tyre(along: Real, across: Real, slip: Real, load: Real, tyre: _Tyre) -> tuple[Real, Real]:
    """The force over the vehicle's mass [m/s²], from the wheel's velocity, both in its frame."""
    static_load, stiffness, chassis, step = tyre
    static_peak = 2.0 * chassis.grip / stiffness  # rad
    peak = static_peak * (1.0 - _LOAD_SENSITIVITY) + load * (
        static_peak * _LOAD_SENSITIVITY / static_load
    )
    x, y = slip * (1.0 / PEAK_SLIP), -across / (rolling_speed(along, chassis, step) * peak)
    square = x * x + y * y
    force = chassis.grip * load / where(square < 1.0, 0.5 + 0.5 * square, sqrt(square))
    return force * x, force * y


@inline
def _steered_tyre(
    forward: Real, sideways: Real, direction: tuple[Real, Real], slip: Real, load: Real, tyre: _Tyre
) -> tuple[Real, Real]:
    """As `_tyre`, with velocity and force in the body's frame, for a wheel's cosine and sine."""
    cos, sin = direction
    x, y = _tyre(forward * cos + sideways * sin, sideways * cos - forward * sin, slip, load, tyre)
    return x * cos - y * sin, multiply_add(y, cos, x * sin)
