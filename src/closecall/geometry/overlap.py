"""Exact overlap of boxes and convex polygons, by separating axes. Touching counts as overlap."""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Integers, Singles
from closecall.compiled.jit import inline
from closecall.compiled.pack import Mask, Real, every, like, maximum, minimum, where

_STILL = 1e-6  # m/s: a relative speed below this is the rounding of equal speeds
_ROUNDING = 1e-4  # m², of a distance times the length of an edge


class Pose(NamedTuple):
    """Where a shape's centre is, and the unit vector of its heading."""

    x: Real  # m
    y: Real  # m
    cos: Real
    sin: Real


class Extent(NamedTuple):
    """Half the size of a box."""

    along: Real  # m
    across: Real  # m


class Shapes(NamedTuple):
    """Convex pieces of each body. All is empty when every body is a box."""

    corners: Singles  # (corners, 2), counter-clockwise in each body's own frame
    first_corner: Integers  # of each piece, then the total
    first_piece: Integers  # of each body, then the total
    outlined: Integers  # for each body, 1 if it is no box


@inline
def seen_from(origin: Pose, pose: Pose) -> Pose:
    """`pose` in the frame that is centred on and aligned with `origin`."""
    dx, dy = pose.x - origin.x, pose.y - origin.y
    return Pose(
        dx * origin.cos + dy * origin.sin,
        dy * origin.cos - dx * origin.sin,
        pose.cos * origin.cos + pose.sin * origin.sin,
        pose.sin * origin.cos - pose.cos * origin.sin,
    )


@inline
def enclosing(extent: Extent, cos: Real, sin: Real) -> Extent:
    """The extent of the axis-aligned box around a box that is turned to (`cos`, `sin`)."""
    return Extent(
        extent.along * abs(cos) + extent.across * abs(sin),
        extent.along * abs(sin) + extent.across * abs(cos),
    )


@inline
def boxes_overlap(a: Pose, a_extent: Extent, b: Pose, b_extent: Extent) -> Mask:
    """Whether two oriented boxes share a point."""
    return boxes_apart(a, a_extent, b, b_extent) <= 0.0  # joining four masks would be slower


@inline
def boxes_apart(a: Pose, a_extent: Extent, b: Pose, b_extent: Extent) -> Real:
    """The widest gap [m] along any of their axes, which is at most the distance between them."""
    b_from_a = seen_from(a, b)
    a_from_b = seen_from(Pose(a.x, a.y, b.cos, b.sin), b)  # mirrored, which shares the offset
    cos, sin = abs(b_from_a.cos), abs(b_from_a.sin)
    along_a = abs(b_from_a.x) - a_extent.along - b_extent.along * cos - b_extent.across * sin
    across_a = abs(b_from_a.y) - a_extent.across - b_extent.along * sin - b_extent.across * cos
    along_b = abs(a_from_b.x) - b_extent.along - a_extent.along * cos - a_extent.across * sin
    across_b = abs(a_from_b.y) - b_extent.across - a_extent.along * sin - a_extent.across * cos
    return maximum(maximum(along_a, across_a), maximum(along_b, across_b))


@inline
def pieces_overlap(shapes: Shapes, a: int, a_pose: Pose, b: int, b_pose: Pose) -> Mask:
    """Whether the true shapes of bodies `a` and `b` share a point."""
    return pieces_depth(shapes, (a, a_pose), (b, b_pose), like(a_pose.x, np.inf)) >= 0.0


@inline
def pieces_depth(
    shapes: Shapes, one: tuple[int, Pose], other: tuple[int, Pose], most: Real
) -> Real:
    """For two bodies at their poses, a number up to `most` that is negative if they are apart.

    Slots in which `most` is negative cause no work.
    """
    (a, a_pose), (b, b_pose) = one, other
    b_from_a, a_from_b = seen_from(a_pose, b_pose), seen_from(b_pose, a_pose)
    deepest = like(a_pose.x, -np.inf)
    for own in range(shapes.first_piece[a], shapes.first_piece[a + 1]):
        a_corners = shapes.corners[shapes.first_corner[own] : shapes.first_corner[own + 1]]
        for theirs in range(shapes.first_piece[b], shapes.first_piece[b + 1]):
            b_corners = shapes.corners[
                shapes.first_corner[theirs] : shapes.first_corner[theirs + 1]
            ]
            depth = _least_depth(a_corners, b_from_a, b_corners, most)
            deepest = maximum(deepest, _least_depth(b_corners, a_from_b, a_corners, depth))
    return deepest


@inline
def _least_depth(corners: Singles, other: Pose, other_corners: Singles, depth: Real) -> Real:
    """Lower `depth` to how far the other polygon reaches in past the edges; negative is apart.

    An edge that has the middle of the other polygon behind it cannot part them, and is left out.
    """
    if every(depth < 0.0):
        return depth
    opposite = len(other_corners) // 2
    along = (other_corners[0, 0] + other_corners[opposite, 0]) / 2
    across = (other_corners[0, 1] + other_corners[opposite, 1]) / 2
    middle_x = other.x + other.cos * along - other.sin * across
    middle_y = other.y + other.sin * along + other.cos * across
    x, y = corners[-1, 0], corners[-1, 1]
    for end in range(len(corners)):
        normal_x, normal_y = corners[end, 1] - y, x - corners[end, 0]  # points outwards
        x, y = corners[end, 0], corners[end, 1]
        behind = (x - middle_x) * normal_x + (y - middle_y) * normal_y
        if every(maximum(behind, -depth) > _ROUNDING):
            continue
        turned_x = other.cos * normal_x + other.sin * normal_y
        turned_y = other.cos * normal_y - other.sin * normal_x
        nearest = like(depth, np.inf)
        for corner in range(len(other_corners)):
            reach = turned_x * other_corners[corner, 0] + turned_y * other_corners[corner, 1]
            nearest = minimum(nearest, reach)
        depth = minimum(depth, (x - other.x) * normal_x + (y - other.y) * normal_y - nearest)
        if every(depth < 0.0):
            break
    return depth


@inline
def time_to_overlap(
    a: Pose, a_extent: Extent, b: Pose, b_extent: Extent, vx: Real, vy: Real
) -> Real:
    """Seconds until two boxes overlap if `b` moves at (`vx`, `vy`) relative to `a`, or inf."""
    b_from_a, a_from_b = seen_from(a, b), seen_from(b, a)
    around_b = enclosing(b_extent, b_from_a.cos, b_from_a.sin)
    around_a = enclosing(a_extent, b_from_a.cos, b_from_a.sin)
    along_a = _within(b_from_a.x, vx * a.cos + vy * a.sin, a_extent.along + around_b.along)
    across_a = _within(b_from_a.y, vy * a.cos - vx * a.sin, a_extent.across + around_b.across)
    along_b = _within(-a_from_b.x, vx * b.cos + vy * b.sin, b_extent.along + around_a.along)
    across_b = _within(-a_from_b.y, vy * b.cos - vx * b.sin, b_extent.across + around_a.across)
    enter = maximum(maximum(along_a[0], across_a[0]), maximum(along_b[0], across_b[0]))
    leave = minimum(minimum(along_a[1], across_a[1]), minimum(along_b[1], across_b[1]))
    enter = maximum(enter, 0.0)
    return where(enter <= leave, enter, np.inf)


@inline
def _within(position: Real, speed: Real, reach: Real) -> tuple[Real, Real]:
    """From when to when [s] a moving `position` is within ± `reach`."""
    still = abs(speed) < _STILL
    speed = where(still, 1.0, speed)
    forever = where(abs(position) <= reach, np.inf, -np.inf)
    middle, half = -position / speed, reach / abs(speed)
    return where(still, -forever, middle - half), where(still, forever, middle + half)
