"""Frenet frames of a polyline: projection onto it, and its pose and curvature at a station.

A line is given by its points (n, 2) and their stations (n,): the rising distances [m] along it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.compiled.jit import inline, kernel
from closecall.geometry.overlap import Pose, seen_from

_CHORD = 1.5  # m to each side over which a direction is taken, since polylines have corners
_CURVATURE_SPAN = 2.0  # m to each side, likewise


class Frenet(NamedTuple):
    """Positions relative to a line: numbers for one point, and arrays for several."""

    station: Any  # m along the line, of its nearest point
    offset: Any  # m to the left of that point
    direction: Any  # rad, of the line there


def to_frenet(line: Floats, stations: Floats, points: ArrayLike) -> Frenet:
    """Project `points` (..., 2) onto a line. Each field has the shape (...)."""
    points = np.array(points, float, order="C")
    coordinates = np.empty((3, *points.shape[:-1]))
    _project(line, stations, points.reshape(-1, 2), coordinates.reshape(3, -1))
    return Frenet(*(coordinates.tolist() if points.ndim == 1 else coordinates))


@inline
def nearest_on_segment(x: float, y: float, dx: float, dy: float) -> tuple[float, float]:
    """Project (`x`, `y`) onto the segment from the origin to (`dx`, `dy`).

    Returns the share of the segment up to the nearest point, and the squared distance to it.
    """
    share = min(max((x * dx + y * dy) / (dx * dx + dy * dy + 1e-18), 0.0), 1.0)
    x, y = x - share * dx, y - share * dy
    return share, x * x + y * y


@inline
def pose_on(line: Floats, stations: Floats, station: float) -> Pose:
    """The point of a line at a `station`, and its direction over a few metres there."""
    x, y = _point_on(line, stations, station)
    behind_x, behind_y = _point_on(line, stations, station - _CHORD)
    ahead_x, ahead_y = _point_on(line, stations, station + _CHORD)
    chord = math.hypot(ahead_x - behind_x, ahead_y - behind_y) + 1e-12
    return Pose(x, y, (ahead_x - behind_x) / chord, (ahead_y - behind_y) / chord)


@inline
def curvature_on(line: Floats, stations: Floats, station: float, ahead: float) -> float:
    """A line's mean curvature [1/m] from just before `station` to `ahead` [m] beyond it."""
    start = pose_on(line, stations, station - _CURVATURE_SPAN)
    end = pose_on(line, stations, station + ahead + _CURVATURE_SPAN)
    turn = seen_from(start, end)
    return math.atan2(turn.sin, turn.cos) / (ahead + 2 * _CURVATURE_SPAN)


@kernel
def _project(line: Floats, stations: Floats, points: Floats, coordinates: Floats) -> None:
    """Fill `coordinates` (3, points), whose rows are the fields of `Frenet`."""
    for number, point in enumerate(points):
        least, station = np.inf, 0.0
        for start in range(len(line) - 1):
            a, b = line[start], line[start + 1]
            x, y = point[0] - a[0], point[1] - a[1]
            share, squared = nearest_on_segment(x, y, b[0] - a[0], b[1] - a[1])
            if squared < least:
                least = squared
                station = stations[start] + share * (stations[start + 1] - stations[start])
        foot = pose_on(line, stations, station)
        side = seen_from(foot, Pose(point[0], point[1], 1.0, 0.0)).y
        coordinates[0, number] = station
        coordinates[1, number] = math.copysign(math.sqrt(least), side)
        coordinates[2, number] = math.atan2(foot.sin, foot.cos)


@inline
def _point_on(line: Floats, stations: Floats, station: float) -> tuple[float, float]:
    """Beyond its ends the line runs straight on."""
    low, high = 0, len(stations) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if stations[middle] <= station else (low, middle)
    share = (station - stations[low]) / (stations[high] - stations[low])
    a, b = line[low], line[high]
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])
