"""Speeds along a line: behind others, after Treiber's intelligent driver model, and in bends."""

import math

import numpy as np

from closecall.arrays import Floats

_ACCELERATION, _COMFORTABLE, _HARDEST = 1.5, 2.0, 8.0  # m/s²
_HEADWAY = 1.4  # s
_CORNERING = 1.8  # m/s²


def following(
    speed: float, wanted: float, gap: float = math.inf, ahead: float = 0.0, spare: float = 2.5
) -> float:
    """The acceleration [m/s²] at `gap` [m] behind one with the speed `ahead`; `spare` at rest."""
    closing = speed * (speed - ahead) / (2 * math.sqrt(_ACCELERATION * _COMFORTABLE))
    needed = spare + max(speed * _HEADWAY + closing, 0.0)
    free = max(1 - (speed / max(wanted, 0.01)) ** 4, -1.5 * _COMFORTABLE / _ACCELERATION)
    return max(_ACCELERATION * min(free, 1 - (needed / max(gap, 0.01)) ** 2), -_HARDEST)


def bend_speeds(points: Floats, spacing: float, wanted: float) -> Floats:
    """At each of the evenly spaced `points`: `wanted`, or less for a bend there or soon after."""
    from scipy.ndimage import gaussian_filter1d

    turns = np.gradient(np.unwrap(np.angle(np.gradient(points @ [1, 1j]))))
    curvatures, along = (
        abs(gaussian_filter1d(turns, 1.5 / spacing)) / spacing,
        np.arange(len(points)) * spacing,
    )
    squared = np.minimum(_CORNERING / (curvatures + 1e-9), wanted**2) + _COMFORTABLE * along
    speeds: Floats = np.sqrt(
        np.minimum.accumulate(squared[::-1])[::-1] - _COMFORTABLE * along + 1e-9
    )
    return speeds
