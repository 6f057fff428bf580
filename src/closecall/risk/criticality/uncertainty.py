"""How errors in the present states spread along a hypothesis, to first order.

An object has one error of position, of speed and of heading, which all its hypotheses share at all
times. So no trajectory is rolled out twice: each gets variances along and across its heading.
"""

from typing import Any, NamedTuple

import numpy as np

from closecall.arrays import Record, Records
from closecall.compiled.jit import inline
from closecall.compiled.pack import PACKED, Mask, Real, like, load, maximum, minimum, sqrt, store
from closecall.geometry.overlap import Extent, Pose, enclosing
from closecall.risk.criticality.inputs.bodies import FURTHEST_ERROR
from closecall.risk.criticality.trajectories import load_pose, store_pose

# How the steering law answers an error on a mapped lane; the tests compare these with rollouts.
_RETURN_DISTANCE = 70.0  # m after which a third of an offset is left
_ALIGNING_TIME = 0.32  # s after which half a heading error is left
_LEAST_ALIGNING_DISTANCE = 2.0  # m that this takes at walking pace

_ROLLS_ON = 0.7  # share of the time for which a body that seems to stand keeps a speed that it has
_LONGEST_ROLL = 1.5  # s of that time, after which its driver has braked
_LARGEST_TURN = 0.5  # rad; turning a shape further moves its outline no further
_TINY = 1e-6  # m/s


class Span(NamedTuple):
    """A few steps, in which motion is taken to be straight."""

    start: int  # the first step
    end: int  # the step after the last
    last: int  # the step at the horizon
    step: Real  # s


class Variance(NamedTuple):
    """Of a pose."""

    along: Real  # m², in the direction of its heading
    across: Real  # m²
    turn: Real  # rad²


class Sweep(NamedTuple):
    """A hypothesis in one `Span`."""

    pose: Pose  # in the middle
    dx: Real  # m from there to the end
    dy: Real
    variance: Variance


class Bounds(NamedTuple):
    """The axis-aligned box around a `Sweep`."""

    low_x: Real
    low_y: Real
    high_x: Real
    high_y: Real
    slack_x: Real  # m², the square of the furthest error
    slack_y: Real


VARIANCE = np.dtype([(name, PACKED) for name in Variance._fields])
SWEEP = np.dtype([(name, PACKED) for name in (*Pose._fields, "dx", "dy", *Variance._fields)])


@inline
def span_of(params: Record, number: int, step: Real) -> Span:
    """One of the spans of `params`, whose `step` is given in the form to compute with."""
    start: Any = np.int64(params.span_start[number])  # signed, for differences
    end: Any = np.int64(params.span_start[number + 1])
    return Span(start, end, params.steps, step)


@inline
def sweep_of(body: Record, poses: Records, row: int, span: Span) -> Sweep:
    """Of the pack whose pose at step 0 is at `row`."""
    first, last = load_pose(poses[row + span.start]), load_pose(poses[row + span.end - 1])
    middle = load_pose(poses[row + (span.start + span.end - 1) // 2])
    dx, dy = 0.5 * (last.x - first.x), 0.5 * (last.y - first.y)
    x, y = first.x + dx, first.y + dy
    time = like(x, span.start + span.end - 1) * 0.5 * span.step
    distance = sqrt((x - body.x) * (x - body.x) + (y - body.y) * (y - body.y))
    speed = 2.0 * sqrt(dx * dx + dy * dy) / (span.step * max(span.end - span.start - 1, 1))
    variance = propagated(body, time, distance, speed)
    return Sweep(Pose(x, y, middle.cos, middle.sin), dx, dy, variance)


@inline
def propagated(body: Record, time: Real, distance: Real, speed: Real) -> Variance:
    """After `time` [s], in which the body has come `distance` [m] and reached `speed` [m/s].

    A speed error adds up until the body stands. On a mapped lane, steering undoes the lateral
    errors; elsewhere the whole trajectory shifts and turns with them.
    """
    covered = 2.0 * distance + _ROLLS_ON * body.speed_sd * minimum(time, _LONGEST_ROLL)
    moving = minimum(time, covered / (speed + body.speed + body.speed_sd + _TINY))
    overshoot = body.speed_sd * moving

    steered = body.guided * distance
    returned, aligning = steered * (1 / _RETURN_DISTANCE), body.speed * _ALIGNING_TIME
    aligning_squared = aligning * aligning + _LEAST_ALIGNING_DISTANCE * _LEAST_ALIGNING_DISTANCE
    offset_left = 1.0 / (1.0 + returned + returned * returned)
    heading_left = aligning_squared / (aligning_squared + steered * steered)
    offset = body.position_sd * offset_left
    swing = body.heading_sd * distance * sqrt(heading_left) * offset_left
    turn = minimum(body.heading_sd * heading_left, _LARGEST_TURN)
    along = body.position_sd * body.position_sd + overshoot * overshoot
    return Variance(along, offset * offset + swing * swing, turn * turn)


@inline
def with_at_least(sweep: Sweep, stated: Record) -> Sweep:
    """`sweep`, no surer than the `VARIANCE` that a forecast has `stated`."""
    variance = Variance(
        maximum(sweep.variance.along, load(stated.along)),
        maximum(sweep.variance.across, load(stated.across)),
        maximum(sweep.variance.turn, minimum(load(stated.turn), _LARGEST_TURN * _LARGEST_TURN)),
    )
    return Sweep(sweep.pose, sweep.dx, sweep.dy, variance)


@inline
def ego_travel(ego: Record, span: Span) -> Real:
    """Metres that the ego covers in half the span at its present speed."""
    return ego.gear * ego.speed * span.step * (span.end - span.start - 1) * 0.5


@inline
def bounds_of(sweep: Sweep, extent: Extent, travel: Real) -> Bounds:
    """In a frame that keeps up with the `ego_travel`, where traffic moves least."""
    (x, y, cos, sin), (along, across, turn) = sweep.pose, sweep.variance
    half = enclosing(extent, cos, sin)
    half_x, half_y = half.along + abs(sweep.dx - travel), half.across + abs(sweep.dy)
    variance_x = along * cos * cos + across * sin * sin + turn * half.across * half.across
    variance_y = along * sin * sin + across * cos * cos + turn * half.along * half.along
    scale = FURTHEST_ERROR * FURTHEST_ERROR
    return Bounds(
        x - half_x, y - half_y, x + half_x, y + half_y, scale * variance_x, scale * variance_y
    )


@inline
def may_meet(a: Bounds, b: Bounds) -> Mask:
    """Whether the boxes are at most `FURTHEST_ERROR` apart."""
    x = maximum(a.low_x - b.high_x, b.low_x - a.high_x)
    y = maximum(a.low_y - b.high_y, b.low_y - a.high_y)
    beyond_x = x * abs(x) - a.slack_x - b.slack_x
    return maximum(beyond_x, y * abs(y) - a.slack_y - b.slack_y) <= 0.0


@inline
def load_sweep(row: Record) -> Sweep:
    """The pack in one of `SWEEP`."""
    variance = Variance(load(row.along), load(row.across), load(row.turn))
    return Sweep(load_pose(row), load(row.dx), load(row.dy), variance)


@inline
def store_sweep(row: Record, sweep: Sweep) -> None:
    """Write a pack of sweeps to one of `SWEEP`."""
    store_pose(row, sweep.pose)
    store(row.dx, sweep.dx)
    store(row.dy, sweep.dy)
    store(row.along, sweep.variance.along)
    store(row.across, sweep.variance.across)
    store(row.turn, sweep.variance.turn)
