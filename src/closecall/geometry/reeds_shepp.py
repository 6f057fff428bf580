"""Shortest paths forwards and in reverse with a least turning radius, after Reeds and Shepp.

A word is up to five segments, each a curvature (1 left, 0, -1 right) and a signed length, for a
radius of 1. Eight formulas give the words that begin to the left; mirroring them, driving them in
reverse, and reading them backwards gives every family. A length may come out with either sign,
which is a valid path all the same.
"""

import math

import numpy as np

from closecall.arrays import Floats
from closecall.compiled.jit import inline
from closecall.geometry.overlap import Pose, seen_from

WORDS, SEGMENTS = 40, 5  # at most: room for them is (WORDS, SEGMENTS, 2)

_ROUNDING = 1e-9
_QUARTER = math.pi / 2
_CURVATURES = np.array(
    [
        (1, 0, 1, 0, 0),
        (1, 0, -1, 0, 0),
        (1, -1, 1, 0, 0),
        (1, -1, 1, -1, 0),
        (1, -1, 1, -1, 0),
        (1, -1, 0, 1, 0),
        (1, -1, 0, -1, 0),
        (1, -1, 0, 1, -1),
    ],
    float,
)


@inline
def _wrapped(angle: float) -> float:
    """`angle` within ±π."""
    return angle - math.tau * math.floor(angle / math.tau + 0.5)


@inline
def _lengths(
    formula: int, x: float, y: float, heading: float, cos: float, sin: float
) -> tuple[float, float, float, float, float]:
    """Those of a formula's segments, by the centres of the first and last circle; or NaN."""
    ends_left = formula in (0, 2, 5)
    dx, dy = (x - sin, y + cos - 1) if ends_left else (x + sin, y - cos - 1)
    squared, bearing = dx * dx + dy * dy, math.atan2(dy, dx)
    apart = math.sqrt(squared)
    bearing = bearing if apart > _ROUNDING else 0.0
    tangent = math.sqrt(max(squared - 4, 0.0))
    if formula == 0:
        return bearing, apart, _wrapped(heading - bearing), 0.0, 0.0
    if formula == 1 and squared >= 4 - _ROUNDING:
        first = _wrapped(bearing + math.atan2(2.0, tangent))
        return first, tangent, _wrapped(first - heading), 0.0, 0.0
    if formula == 2 and apart <= 4 + _ROUNDING:
        middle = -2 * math.asin(min(apart / 4, 1.0))
        first = _wrapped(bearing + middle / 2 + math.pi)
        return first, middle, _wrapped(heading - first + middle), 0.0, 0.0
    if formula == 3 and apart <= 2 + _ROUNDING:
        middle = math.acos(min((2 + apart) / 4, 1.0))
        first = _wrapped(bearing + _QUARTER + middle)
        return first, middle, -middle, _wrapped(first - 2 * middle - heading), 0.0
    if formula == 4 and 4 - _ROUNDING <= squared <= 20 + _ROUNDING:
        middle = math.acos(min(max((20 - squared) / 16, 0.0), 1.0))
        first = _wrapped(bearing + _QUARTER + math.atan2(math.sin(middle), 2 - math.cos(middle)))
        return first, -middle, -middle, _wrapped(first - heading), 0.0
    if formula == 5 and squared >= 4:
        first = _wrapped(bearing + math.atan2(tangent, -2.0))
        return first, -_QUARTER, 2 - tangent, _wrapped(heading - _QUARTER - first), 0.0
    if formula == 6:
        first = _wrapped(bearing + _QUARTER)
        return first, -_QUARTER, 2 - apart, _wrapped(first + _QUARTER - heading), 0.0
    if formula == 7 and squared >= 4:
        first = _wrapped(bearing + math.atan2(tangent, -2.0))
        return first, -_QUARTER, 4 - tangent, -_QUARTER, _wrapped(first - heading)
    return np.nan, 0.0, 0.0, 0.0, 0.0


@inline
def list_words(start: Pose, goal: Pose, radius: float, words: Floats, totals: Floats) -> int:
    """Fill in every word from `start` to `goal`, in 1/m and m, with their lengths, and count."""
    place, count = seen_from(start, goal), 0
    heading = math.atan2(place.sin, place.cos)
    for variant in range(8):
        gear, side, backwards = 1 - 2 * (variant & 1), 1 - (variant & 2), variant >= 4
        x, y = place.x / radius, place.y / radius
        if backwards:
            x, y = x * place.cos + y * place.sin, x * place.sin - y * place.cos
        for formula in range(8):
            if backwards and formula != 5 and formula != 6:  # the others read the same both ways
                continue
            turn = gear * side
            lengths = _lengths(
                formula, gear * x, side * y, turn * heading, place.cos, turn * place.sin
            )
            if math.isnan(lengths[0]):
                continue
            totals[count] = 0.0
            for segment in range(SEGMENTS):
                slot = SEGMENTS - 1 - segment if backwards else segment
                words[count, slot, 0] = side * _CURVATURES[formula, segment] / radius
                words[count, slot, 1] = gear * lengths[segment] * radius
                totals[count] += abs(lengths[segment]) * radius
            count += 1
    return count
