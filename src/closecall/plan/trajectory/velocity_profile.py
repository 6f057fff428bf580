"""`paced`: gives a plan the quickest velocity profile that grip and steering allow."""

from dataclasses import replace

import numpy as np

from closecall.dynamics.velocity_profile import cornering_speed, limit_to_friction_circle
from closecall.errors import InputError
from closecall.geometry.polyline import stations
from closecall.plan.result import Plan, check_positive


def paced(
    plan: Plan,
    top_speed: float,
    *,
    start_speed: float = 0.0,
    end_speed: float = 0.0,
    grip: float = 3.0,
    steering_rate: float = 0.6,
    wheelbase: float = 2.7,
) -> Plan:
    """`plan` with times and speeds. It ends at up to `end_speed`, and stops at every cusp.

    `grip` [m/s²] bounds the acceleration in any direction, and `steering_rate` [rad/s] the wheels.
    It is not `found` if it starts too fast for what is coming.
    """
    check_positive(top_speed=top_speed, grip=grip, steering_rate=steering_rate, wheelbase=wheelbase)
    if not (0 <= start_speed < np.inf and end_speed >= 0):
        raise InputError("the speeds at the start and the end must be 0 or more")
    if not plan.found or len(plan.path) < 3:
        return replace(plan, found=False, reason=plan.reason or "the path has under three poses")
    distances = np.diff(stations(plan.path[:, :2])).clip(min=1e-9)
    headings = plan.path[:, 2]
    moves = np.diff(plan.path[:, :2] @ [1, 1j])
    gears = np.sign((moves * np.exp(-1j * headings[:-1])).real)
    curvatures = np.diff(np.unwrap(headings)) / distances

    tightest = np.maximum(abs(np.append(curvatures, 0)), abs(np.append(0, curvatures)))
    speeds = np.minimum(cornering_speed(tightest, grip), top_speed)
    steering = np.arctan(wheelbase * curvatures * gears)
    steering_per_metre = abs(np.diff(steering)) / ((distances[1:] + distances[:-1]) / 2)
    for adjacent in (speeds[:-2], speeds[1:-1], speeds[2:]):
        np.minimum(adjacent, steering_rate / (steering_per_metre + 1e-12), out=adjacent)
    cusps = gears[1:] != gears[:-1]
    speeds[1:-1][cusps] = 0.0
    speeds[0] = start_speed
    speeds[-1] = min(speeds[-1], end_speed)
    limit_to_friction_circle(speeds, distances, curvatures, float(grip))
    if speeds[0] < start_speed - 1e-9:
        return replace(plan, found=False, reason=f"it must start at {speeds[0]:.1f} m/s or less")

    means = (speeds[1:] + speeds[:-1]) / 2
    rest_to_rest = np.sqrt(grip * distances) / 2  # the mean speed of a segment between two stops
    times = np.cumsum(np.append(0, distances / np.where(means > 0, means, rest_to_rest)))
    return replace(plan, times=times, speeds=speeds * np.append(gears, gears[-1]))
