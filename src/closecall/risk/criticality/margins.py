"""Stage 3 for uncertain states: by how many standard deviations two hypotheses miss each other.

This is the first-order reliability method. On each separating axis, the gap between the swept
shapes is normal. In a span, the axis with the widest gap decides. The errors are the same in every
span, so the span with the narrowest decides for the pair. All of this also runs on a GPU.
"""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Record, Singles
from closecall.compiled.jit import inline
from closecall.compiled.pack import (
    PACKED,
    Mask,
    Real,
    clip,
    like,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from closecall.geometry.overlap import Extent, Pose, Shapes
from closecall.risk.criticality.inputs.bodies import FURTHEST_ERROR
from closecall.risk.criticality.uncertainty import Span, Sweep

CLEAR = FURTHEST_ERROR**2  # the score from which there is no contact; at minus this, it is certain

# A heading error of either sign makes a box reach further sideways, by a half-normal amount.
_MEAN_TILT = 0.8  # standard deviations
_TILT_VARIANCE = 0.5  # of the error's: 0.36 between parallel boxes, and up to 1 between others
_LEAST_VARIANCE = 1e-8  # m²
_NO_MOTION = 1e-5  # m
_PASSING = 1.3  # half sweeps within which two centres pass each other; spans are a step apart


class Margin(NamedTuple):
    """Of a pair of hypotheses. All but `step` are squared, keeping their sign, to save roots."""

    score: Real  # the gap, in standard deviations; negative for an overlap
    far: Real  # the error that makes them miss each other on the far side, likewise
    step: Real  # at which they first overlap with no error, or else come closest
    along: Real  # the correlation of the overlap with the ego's error along its heading
    across: Real  # and across it
    lengthwise: Real  # the least score at any time on the ego's long axis alone
    crosswise: Real  # and on its other


MARGIN = np.dtype([(name, PACKED) for name in Margin._fields])


class SweptPair(NamedTuple):
    """The ego and another object in one span."""

    ego: Sweep
    other: Sweep
    ego_extent: Extent
    other_extent: Extent
    span: Span


class _Vector(NamedTuple):
    x: Real
    y: Real


class _Relative(NamedTuple):
    """The other object, in the ego's frame."""

    place: _Vector  # m
    motion: _Vector  # m in half the span
    heading: _Vector
    own_variance: _Vector  # m² of the ego's outline, along and across its heading
    their_variance: _Vector  # and of the other's, along and across its own
    extension: Real  # half sweeps to the nearer end of the horizon


class _Gap(NamedTuple):
    """Two shapes, projected on one axis."""

    score: Real  # as in `Margin`
    axis: _Vector  # in the ego's frame; of any length, which scales the next three
    offset: Real  # m from the middle of the ego's projection to the other's
    width: Real  # m at its narrowest
    variance: Real  # m²
    entry: Real  # half sweeps from the span's end to the first overlap on all axes so far


@inline
def box_margin(pair: SweptPair) -> Margin:
    """Between the boxes, within the span."""
    seen, own, theirs = _relative(pair), pair.ego_extent, pair.other_extent
    cos, sin = seen.heading
    tilt = _MEAN_TILT * sqrt(pair.ego.variance.turn + pair.other.variance.turn)
    ahead = _Vector(maximum(abs(cos), tilt), maximum(abs(sin), tilt))
    aside = _Vector(ahead.y, ahead.x)
    zero, one = like(cos, 0.0), like(cos, 1.0)
    place, motion = seen.place, seen.motion
    (own_along, own_across), (along, across) = seen.own_variance, seen.their_variance
    same, crossed = cos * cos, sin * sin

    variance, reach = own_along + same * along + crossed * across, own.along + _reach(theirs, ahead)
    lengthwise = _gap(seen, _Vector(one, zero), _Vector(place.x, motion.x), reach, variance)
    variance = own_across + crossed * along + same * across
    reach = own.across + _reach(theirs, aside)
    crosswise = _gap(seen, _Vector(zero, one), _Vector(place.y, motion.y), reach, variance)
    gap = _wider(lengthwise, crosswise)

    place, motion = _turned_back(place, seen.heading), _turned_back(motion, seen.heading)
    variance = along + same * own_along + crossed * own_across
    reach = theirs.along + _reach(own, ahead)
    gap = _wider(gap, _gap(seen, seen.heading, _Vector(place.x, motion.x), reach, variance))
    variance = across + crossed * own_along + same * own_across
    reach = theirs.across + _reach(own, aside)
    gap = _wider(gap, _gap(seen, _Vector(-sin, cos), _Vector(place.y, motion.y), reach, variance))

    axis = _across_motion(seen)
    their_axis = _turned_back(axis, seen.heading)
    reach = _reach(own, _tilted(axis, tilt)) + _reach(theirs, _tilted(their_axis, tilt))
    offset, variance = _dot(seen.place, axis), _variance(seen, axis, their_axis)
    width = abs(offset) - reach
    passing = _Gap(width * abs(width) / variance, axis, offset, width, variance, gap.entry)
    return _margin(
        seen, _wider(gap, passing), pair.span, _Vector(lengthwise.score, crosswise.score)
    )


@inline
def with_outlines(boxes: Margin, pair: SweptPair, shapes: Shapes, ego: int, other: int) -> Margin:
    """From the margin of two bodies' `boxes`, that of their two nearest convex pieces."""
    seen, least = _relative(pair), no_margin(pair.ego.dx)
    on_ego_axes = _Vector(boxes.lengthwise, boxes.crosswise)
    for own in range(shapes.first_piece[ego], shapes.first_piece[ego + 1]):
        a = shapes.corners[shapes.first_corner[own] : shapes.first_corner[own + 1]]
        for theirs in range(shapes.first_piece[other], shapes.first_piece[other + 1]):
            b = shapes.corners[shapes.first_corner[theirs] : shapes.first_corner[theirs + 1]]
            gap = _piece_gap(seen, a, b, _across_motion(seen))
            for edge in range(len(a) + len(b)):
                if edge < len(a):
                    axis = _normal(a, edge, seen.extension)
                else:
                    axis = _turned(_normal(b, edge - len(a), seen.extension), seen.heading)
                gap = _wider(gap, _piece_gap(seen, a, b, axis))
            least = chosen(
                gap.score < least.score, _margin(seen, gap, pair.span, on_ego_axes), least
            )
    return chosen(least.score >= boxes.score, least, boxes)


@inline
def followed_by(earlier: Margin, now: Margin, near: Mask) -> Margin:
    """The margin up to the end of a span, from that before it and, where `near`, that within it."""
    near = near & (now.score < CLEAR)
    step = where(earlier.score > 0.0, now.step, earlier.step)
    narrower = near & (now.score < earlier.score)
    return Margin(
        where(narrower, now.score, earlier.score),
        where(narrower, now.far, earlier.far),
        where(narrower, step, earlier.step),
        where(narrower, now.along, earlier.along),
        where(narrower, now.across, earlier.across),
        where(near, minimum(now.lengthwise, earlier.lengthwise), earlier.lengthwise),
        where(near, minimum(now.crosswise, earlier.crosswise), earlier.crosswise),
    )


@inline
def chosen(mask: Mask, yes: Margin, no: Margin) -> Margin:
    """`yes` where `mask` holds, else `no`."""
    return Margin(
        where(mask, yes.score, no.score),
        where(mask, yes.far, no.far),
        where(mask, yes.step, no.step),
        where(mask, yes.along, no.along),
        where(mask, yes.across, no.across),
        where(mask, yes.lengthwise, no.lengthwise),
        where(mask, yes.crosswise, no.crosswise),
    )


@inline
def no_margin(form: Real) -> Margin:
    """That of a pair which never comes near, in the `form` of a pack."""
    clear, zero = like(form, CLEAR), like(form, 0.0)
    return Margin(clear, clear, zero, zero, zero, clear, clear)


@inline
def load_margin(row: Record) -> Margin:
    """The pack in one of `MARGIN`."""
    return Margin(
        load(row.score),
        load(row.far),
        load(row.step),
        load(row.along),
        load(row.across),
        load(row.lengthwise),
        load(row.crosswise),
    )


@inline
def store_margin(row: Record, margin: Margin) -> None:
    """Write a pack to one of `MARGIN`."""
    store(row.score, margin.score)
    store(row.far, margin.far)
    store(row.step, margin.step)
    store(row.along, margin.along)
    store(row.across, margin.across)
    store(row.lengthwise, margin.lengthwise)
    store(row.crosswise, margin.crosswise)


@inline
def _relative(pair: SweptPair) -> _Relative:
    a, b, span = pair.ego.pose, pair.other.pose, pair.span
    forwards = _heading(a)
    place = _turned_back(_Vector(b.x - a.x, b.y - a.y), forwards)
    motion = _Vector(pair.other.dx - pair.ego.dx, pair.other.dy - pair.ego.dy)
    steps = like(a.x, max(span.end - span.start - 1, 1))
    return _Relative(
        place,
        _turned_back(motion, forwards),
        _turned_back(_heading(b), forwards),
        _of_outline(pair.ego, pair.ego_extent, _dot(place, place)),
        _of_outline(pair.other, pair.other_extent, _dot(place, place)),
        2 * min(span.start, span.last + 1 - span.end) / steps,
    )


@inline
def _of_outline(sweep: Sweep, extent: Extent, squared_distance: Real) -> _Vector:
    """The variances of the part that another body can touch, which also turns about the centre."""
    along, across, turn = sweep.variance
    width = minimum(extent.across * extent.across, squared_distance)
    length = minimum(extent.along * extent.along, squared_distance)
    turn = _TILT_VARIANCE * turn
    return _Vector(along + _LEAST_VARIANCE + turn * width, across + _LEAST_VARIANCE + turn * length)


@inline
def _gap(seen: _Relative, axis: _Vector, projected: _Vector, reach: Real, variance: Real) -> _Gap:
    """From the `projected` offset and motion, and the offset up to which the shapes `reach`.

    Shapes that pass through each other also meet with an error that only makes them meet earlier
    or later, so their sweep is extended as far as the horizon allows.
    """
    offset, motion = projected.x, abs(projected.y)
    width = abs(offset) - reach - motion
    entry = width / (motion + _NO_MOTION * _NO_MOTION)
    width = where(abs(offset) < _PASSING * motion, width - seen.extension * motion, width)
    return _Gap(width * abs(width) / variance, axis, offset, width, variance, entry)


@inline
def _wider(a: _Gap, b: _Gap) -> _Gap:
    first = a.score > b.score
    return _Gap(
        maximum(a.score, b.score),
        _Vector(where(first, a.axis.x, b.axis.x), where(first, a.axis.y, b.axis.y)),
        where(first, a.offset, b.offset),
        where(first, a.width, b.width),
        where(first, a.variance, b.variance),
        maximum(a.entry, b.entry),
    )


@inline
def _margin(seen: _Relative, gap: _Gap, span: Span, on_ego_axes: _Vector) -> Margin:
    per_variance = 1.0 / gap.variance
    far, towards = 2.0 * abs(gap.offset) - gap.width, gap.axis
    signed = where(gap.offset < 0.0, -per_variance, per_variance)
    steps = span.end - span.start - 1
    return Margin(
        gap.score,
        far * far * per_variance,
        span.start + clip((1.0 + 0.5 * gap.entry) * steps + 0.5, 0.0, steps),
        signed * towards.x * abs(towards.x) * seen.own_variance.x,
        signed * towards.y * abs(towards.y) * seen.own_variance.y,
        on_ego_axes.x,
        on_ego_axes.y,
    )


@inline
def _piece_gap(seen: _Relative, own: Singles, theirs: Singles, axis: _Vector) -> _Gap:
    their_axis = _turned_back(axis, seen.heading)
    own_middle, own_half = _interval(own, axis)
    their_middle, their_half = _interval(theirs, their_axis)
    projected = _Vector(_dot(seen.place, axis) + their_middle - own_middle, _dot(seen.motion, axis))
    return _gap(seen, axis, projected, own_half + their_half, _variance(seen, axis, their_axis))


@inline
def _interval(corners: Singles, axis: _Vector) -> tuple[Real, Real]:
    """The middle and half the length of a polygon's projection."""
    low, high = like(axis.x, np.inf), like(axis.x, -np.inf)
    for corner in range(len(corners)):
        place = axis.x * corners[corner, 0] + axis.y * corners[corner, 1]
        low, high = minimum(low, place), maximum(high, place)
    return 0.5 * (high + low), 0.5 * (high - low)


@inline
def _normal(corners: Singles, end: int, form: Real) -> _Vector:
    """Of the edge that leads to the corner `end`."""
    x, y = corners[end, 1] - corners[end - 1, 1], corners[end - 1, 0] - corners[end, 0]
    return _Vector(like(form, x), like(form, y))


@inline
def _across_motion(seen: _Relative) -> _Vector:
    """With no relative motion, across the ego."""
    x, y = seen.motion
    return _Vector(-y, where(abs(x) + abs(y) < _NO_MOTION, 1.0, x))


@inline
def _variance(seen: _Relative, axis: _Vector, their_axis: _Vector) -> Real:
    own = _dot(_Vector(axis.x * axis.x, axis.y * axis.y), seen.own_variance)
    squares = _Vector(their_axis.x * their_axis.x, their_axis.y * their_axis.y)
    return own + _dot(squares, seen.their_variance)


@inline
def _tilted(axis: _Vector, tilt: Real) -> _Vector:
    """The sizes of an axis' components, if it lies at least `tilt` [rad] off a box's own."""
    x, y = abs(axis.x), abs(axis.y)
    return _Vector(maximum(x, tilt * y), maximum(y, tilt * x))


@inline
def _reach(extent: Extent, sizes: _Vector) -> Real:
    """Of a box on an axis, whose components in its frame have those `sizes`."""
    return extent.along * sizes.x + extent.across * sizes.y


@inline
def _heading(pose: Pose) -> _Vector:
    return _Vector(pose.cos, pose.sin)


@inline
def _turned(vector: _Vector, by: _Vector) -> _Vector:
    return _Vector(vector.x * by.x - vector.y * by.y, vector.y * by.x + vector.x * by.y)


@inline
def _turned_back(vector: _Vector, by: _Vector) -> _Vector:
    return _Vector(vector.x * by.x + vector.y * by.y, vector.y * by.x - vector.x * by.y)


@inline
def _dot(a: _Vector, b: _Vector) -> Real:
    return a.x * b.x + a.y * b.y
