"""Velocity profiles: the speed limits that the curvature of a path sets."""

from typing import TypeVar

import numpy as np

from closecall.arrays import Floats
from closecall.compiled.jit import inline, kernel

_Values = TypeVar("_Values", float, Floats)

_STRAIGHT = 1e-9  # 1/m; keeps the limit on a straight finite
_ORDINARY_CORNERING = 1.8  # m/s²
_ORDINARY_BRAKING = 1.0  # m/s², before a curve
_SMOOTHING = 1.5  # m; the polylines of maps turn in corners, which a driver rounds


@inline
def cornering_speed(curvature: _Values, cornering: float) -> _Values:
    """The speed [m/s] at which a `curvature` [1/m] takes `cornering` [m/s²] sideways."""
    return (cornering / (abs(curvature) + _STRAIGHT)) ** 0.5  # type: ignore[no-any-return]


def speed_limits(
    curvatures: Floats,
    stations: Floats,
    top_speed: float | Floats,
    cornering: float,
    braking: float,
) -> Floats:
    """The highest speed [m/s] at each of the `stations` [m] of a path.

    It keeps to `top_speed` and to `cornering` [m/s²], and `braking` [m/s²] suffices to keep to
    both further on.
    """
    local_limits = np.minimum(cornering_speed(curvatures, cornering), top_speed)
    # Braking lowers v² by 2 b for each metre, so v² + 2 b s may not exceed any later value.
    braked = 2 * braking * stations
    least_ahead = np.minimum.accumulate((local_limits**2 + braked)[::-1])[::-1]
    limits: Floats = np.sqrt((least_ahead - braked).clip(min=0))
    return limits


def ordinary_speeds(points: Floats, spacing: float, desired_speed: float) -> Floats:
    """The `speed_limits` of an ordinary driver, at `points` that are `spacing` [m] apart."""
    from scipy.ndimage import gaussian_filter1d

    headings = np.unwrap(np.angle(np.gradient(points @ [1, 1j])))
    curvatures = gaussian_filter1d(np.gradient(headings), _SMOOTHING / spacing) / spacing
    stations = np.arange(len(points), dtype=float) * spacing
    return speed_limits(curvatures, stations, desired_speed, _ORDINARY_CORNERING, _ORDINARY_BRAKING)


@kernel
def limit_to_friction_circle(
    speeds: Floats, distances: Floats, curvatures: Floats, grip: float
) -> None:
    """Lower `speeds` until cornering and changing speed together keep within `grip` [m/s²].

    `distances` [m] and `curvatures` [1/m] are those of the segments between the speeds.
    """
    for segment in range(len(distances)):
        reachable = _reachable(speeds[segment], distances[segment], curvatures[segment], grip)
        speeds[segment + 1] = min(speeds[segment + 1], reachable)
    for segment in range(len(distances) - 1, -1, -1):
        reachable = _reachable(speeds[segment + 1], distances[segment], curvatures[segment], grip)
        speeds[segment] = min(speeds[segment], reachable)


@inline
def _reachable(speed: float, distance: float, curvature: float, grip: float) -> float:
    """The greatest v for which ((v² - speed²) / 2 distance)² + (v² curvature)² is grip²."""
    squared = speed**2
    scale = 1 + (2 * distance * curvature) ** 2
    discriminant = max(scale * grip * grip - (squared * curvature) ** 2, 0.0)
    reachable: float = ((squared + 2 * distance * discriminant**0.5) / scale) ** 0.5
    return reachable
