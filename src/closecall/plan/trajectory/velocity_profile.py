"""The real-time stage: the quickest speeds along a path that grip and steering allow."""

from dataclasses import replace

import numpy as np

from closecall.arrays import Floats
from closecall.compiled.jit import kernel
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
    steps, headings = np.diff(stations(plan.path[:, :2])).clip(min=1e-9), plan.path[:, 2]
    gears = np.sign((np.diff(plan.path[:, :2] @ [1, 1j]) * np.exp(-1j * headings[:-1])).real)
    curvatures = np.diff(np.unwrap(headings)) / steps
    steering = abs(np.diff(np.arctan(wheelbase * curvatures * gears))) / (
        (steps[1:] + steps[:-1]) / 2
    )
    tightest = np.maximum(abs(np.append(curvatures, 0)), abs(np.append(0, curvatures)))
    speeds = np.minimum(np.sqrt(grip / (tightest + 1e-12)), top_speed)
    for near in (speeds[:-2], speeds[1:-1], speeds[2:]):
        np.minimum(near, steering_rate / (steering + 1e-12), out=near)
    speeds[1:-1] *= gears[1:] == gears[:-1]
    speeds[0], speeds[-1] = start_speed, min(speeds[-1], end_speed)
    _limit_rates(speeds, steps, curvatures, float(grip))
    if speeds[0] < start_speed - 1e-9:
        return replace(plan, found=False, reason=f"it must start at {speeds[0]:.1f} m/s or less")
    means = (speeds[1:] + speeds[:-1]) / 2
    times = np.cumsum(np.append(0, steps / np.where(means > 0, means, np.sqrt(grip * steps) / 2)))
    return replace(plan, times=times, speeds=speeds * np.append(gears, gears[-1]))


@kernel
def _limit_rates(speeds: Floats, steps: Floats, curvatures: Floats, grip: float) -> None:
    """Lower `speeds`, forwards and then backwards, to what the grip beside cornering can change."""
    for way in (1, -1):
        for number in range(len(steps)) if way > 0 else range(len(steps) - 1, -1, -1):
            known, next_one = (number, number + 1) if way > 0 else (number + 1, number)
            # The greatest v² for which ((v² - u²) / 2s)² + (v² κ)² is grip².
            before, span, bend = speeds[known] ** 2, 2 * steps[number], curvatures[number]
            scale = 1 + (span * bend) ** 2
            room = max(scale * grip * grip - (before * bend) ** 2, 0.0)
            speeds[next_one] = min(speeds[next_one], ((before + span * room**0.5) / scale) ** 0.5)
