"""A box with its four corners cut off alike, as a close bound of an outline.

The gap between two has a closed form. Where it is positive, their outlines are apart. Where they
penetrate by more than their `hollow`s together, their outlines overlap.
"""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Singles
from closecall.compiled.jit import inline
from closecall.compiled.pack import Real, maximum, minimum
from closecall.geometry.overlap import Pose, seen_from

_LEAST_CUT = 1e-4  # m² at each corner; less is not worth four more axes
_SHORTEST = 1e-3  # m along and across, of an edge that may give the bevel


class BevelledBox(NamedTuple):
    """It is centred on the body's origin."""

    half_length: Real  # m
    half_width: Real  # m
    cut_along: Real  # m that each side loses at each end
    cut_across: Real  # m that each end loses at each side
    normal_x: Real  # of the bevel at the front left, a unit vector
    normal_y: Real


@inline
def bevelled_around(corners: Singles, half_length: float, half_width: float) -> BevelledBox:
    """The least that holds the `corners` (corners, 2), of those parallel to one of their edges."""
    best = BevelledBox(half_length, half_width, 0.0, 0.0, 1.0, 0.0)
    most, start = _LEAST_CUT, corners[-1]
    for end in corners:
        x, y = abs(np.float64(end[1]) - start[1]), abs(np.float64(end[0]) - start[0])
        start = end
        if min(x, y) < _SHORTEST:
            continue
        depth = math.inf
        for corner in corners:
            inside = (half_length - abs(corner[0])) * x + (half_width - abs(corner[1])) * y
            depth = min(depth, max(inside, 0.0))
        cut, length = depth * depth / (2 * x * y), math.hypot(x, y)
        if cut > most:
            most = cut
            best = BevelledBox(
                half_length, half_width, depth / x, depth / y, x / length, y / length
            )
    return best


@inline
def hollow(box: BevelledBox, piece: Singles) -> float:
    """The greatest distance [m] from a point of `box` to a convex `piece` (corners, 2) in it."""
    furthest = 0.0
    for along in (-1, 1):
        for across in (-1, 1):
            x, y = along * box.half_length, across * box.half_width
            furthest = max(furthest, _distance(x - along * box.cut_along, y, piece))
            furthest = max(furthest, _distance(x, y - across * box.cut_across, piece))
    return furthest


@inline
def _distance(x: float, y: float, polygon: Singles) -> float:
    """From a point to the nearest edge."""
    least, start = math.inf, polygon[-1]
    for end in polygon:
        edge_x, edge_y, dx, dy = end[0] - start[0], end[1] - start[1], x - start[0], y - start[1]
        share = (dx * edge_x + dy * edge_y) / (edge_x * edge_x + edge_y * edge_y)
        share = minimum(maximum(share, 0.0), 1.0)  # 0 for an edge of no length
        least = min(least, (dx - share * edge_x) ** 2 + (dy - share * edge_y) ** 2)
        start = end
    return math.sqrt(least)


@inline
def bevelled_gap(a: Pose, a_box: BevelledBox, b: Pose, b_box: BevelledBox) -> Real:
    """The widest gap [m] along any of their axes; if negative, it is how deep they penetrate."""
    b_from_a = seen_from(a, b)
    x, y, _, _ = seen_from(Pose(a.x, a.y, b.cos, b.sin), b)  # mirrored, which shares the offset
    a_from_b = Pose(x, y, b_from_a.cos, -b_from_a.sin)
    return maximum(_gap(a_box, b_from_a, b_box), _gap(b_box, a_from_b, a_box))


@inline
def _gap(box: BevelledBox, pose: Pose, other: BevelledBox) -> Real:
    """The widest along the four axes of `box`, to an `other` that is at `pose` in its frame."""
    cos, sin = abs(pose.cos), abs(pose.sin)
    along = abs(pose.x) - box.half_length - _reach(other, cos, sin)
    across = abs(pose.y) - box.half_width - _reach(other, sin, cos)
    x, y = box.normal_x, box.normal_y
    left = _reach(other, abs(pose.cos * x + pose.sin * y), abs(pose.sin * x - pose.cos * y))
    right = _reach(other, abs(pose.cos * x - pose.sin * y), abs(pose.sin * x + pose.cos * y))
    bevels = maximum(abs(pose.x * x + pose.y * y) - left, abs(pose.x * x - pose.y * y) - right)
    return maximum(maximum(along, across), bevels - _reach(box, x, y))


@inline
def _reach(box: BevelledBox, along: Real, across: Real) -> Real:
    """The support function, for a direction whose components are not negative."""
    return maximum(
        (box.half_length - box.cut_along) * along + box.half_width * across,
        box.half_length * along + (box.half_width - box.cut_across) * across,
    )
