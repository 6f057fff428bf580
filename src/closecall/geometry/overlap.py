"""Exact overlap of boxes and convex polygons, by separating axes. Touching counts as overlap."""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Singles
from closecall.compiled.jit import inline
from closecall.compiled.pack import EVERY, Mask, Real, bits, maximum, minimum, splat, where

_STILL = 1e-6  # m/s: a relative speed below this is the rounding of equal speeds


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
    b_from_a, a_from_b = seen_from(a, b), seen_from(b, a)
    around_b = enclosing(b_extent, b_from_a.cos, b_from_a.sin)
    around_a = enclosing(a_extent, b_from_a.cos, b_from_a.sin)
    return (
        (abs(b_from_a.x) <= a_extent.along + around_b.along)
        & (abs(b_from_a.y) <= a_extent.across + around_b.across)
        & (abs(a_from_b.x) <= b_extent.along + around_a.along)
        & (abs(a_from_b.y) <= b_extent.across + around_a.across)
    )


@inline
def convex_overlap(a: Pose, a_corners: Singles, b: Pose, b_corners: Singles) -> Mask:
    """Whether two convex polygons share a point, for a pack of poses.

    The corners, (n, 2), run counter-clockwise in each polygon's own frame.
    """
    depth = _least_depth(a_corners, seen_from(a, b), b_corners, splat(np.inf))
    return _least_depth(b_corners, seen_from(b, a), a_corners, depth) >= 0.0


@inline
def _least_depth(corners: Singles, other: Pose, other_corners: Singles, depth: Real) -> Real:
    """Lower `depth` to how far the other polygon reaches in past each edge; negative is apart."""
    for end in range(len(corners)):
        if bits(depth < 0.0) == EVERY:
            break
        x, y = corners[end, 0], corners[end, 1]
        normal_x, normal_y = y - corners[end - 1, 1], corners[end - 1, 0] - x  # points outwards
        turned_x = other.cos * normal_x + other.sin * normal_y
        turned_y = other.cos * normal_y - other.sin * normal_x
        nearest = splat(np.inf)
        for corner in range(len(other_corners)):
            reach = turned_x * other_corners[corner, 0] + turned_y * other_corners[corner, 1]
            nearest = minimum(nearest, reach)
        depth = minimum(depth, (x - other.x) * normal_x + (y - other.y) * normal_y - nearest)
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
    speed, forever = where(still, 1.0, speed), where(abs(position) <= reach, np.inf, -np.inf)
    middle, half = -position / speed, reach / abs(speed)
    return where(still, -forever, middle - half), where(still, forever, middle + half)
