"""A box with its corners cut off at 45° (an 8-DOP), as a close bound of an outline.

The gap between two has a closed form. Where it is positive, their outlines are apart. Where they
penetrate by more than their `hollow`s together, their outlines overlap.
"""

import math
from typing import NamedTuple

from closecall.arrays import Singles
from closecall.compiled.jit import inline
from closecall.compiled.pack import Real, maximum, minimum
from closecall.geometry.overlap import Pose, seen_from

_LEAST_BEVEL = 0.01  # m; a smaller one is not worth its four axes


class BevelledBox(NamedTuple):
    """It is centred on the body's origin."""

    half_length: Real  # m
    half_width: Real  # m
    bevel: Real  # m that each side loses at each of its ends


@inline
def bevel_around(corners: Singles, half_length: float, half_width: float) -> float:
    """The greatest bevel [m] that leaves all of the `corners` (corners, 2) inside the box, or 0."""
    bevel = half_width
    for corner in corners:
        bevel = min(bevel, half_length + half_width - abs(corner[0]) - abs(corner[1]))
    return bevel if bevel >= _LEAST_BEVEL else 0.0


@inline
def hollow(box: BevelledBox, piece: Singles) -> float:
    """The greatest distance [m] from a point of `box` to a convex `piece` (corners, 2) in it."""
    furthest = 0.0
    for along in (-1, 1):
        for across in (-1, 1):
            x, y = along * box.half_length, across * box.half_width
            furthest = max(furthest, _distance(x - along * box.bevel, y, piece))
            furthest = max(furthest, _distance(x, y - across * box.bevel, piece))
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
    plus, minus = abs(pose.cos + pose.sin), abs(pose.cos - pose.sin)
    rising = abs(pose.x + pose.y) - _reach(other, plus, minus)
    falling = abs(pose.x - pose.y) - _reach(other, minus, plus)
    diagonal = maximum(rising, falling) - (box.half_length + box.half_width - box.bevel)
    return maximum(maximum(along, across), diagonal * math.sqrt(0.5))


@inline
def _reach(box: BevelledBox, along: Real, across: Real) -> Real:
    """The support function, for a direction whose components are not negative."""
    return box.half_length * along + box.half_width * across - box.bevel * minimum(along, across)
