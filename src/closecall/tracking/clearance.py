"""Vehicles that stand leave room between them, whatever their tracked boxes say.

In a queue or a parked row, a tracker's errors of position and size make boxes touch for as long as
they stand. So their positions are conditioned on a least gap: the estimate of the gap is normal,
and is replaced by the mean of its part above that least one. This is constrained Kalman filtering
by truncation. It uses one frame at a time. A vehicle that moves is left alone, so no impact is
hidden.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from closecall.arrays import Complexes, Flags, Floats
from closecall.compiled.jit import inline, kernel
from closecall.geometry.overlap import Extent, Pose, enclosing, seen_from
from closecall.tracking.repairs import Repair, Repairs
from closecall.tracking.samples import PEDESTRIAN, STATIC, Samples

_STANDING = 0.3  # m/s
_LEAST_GAP = 0.2  # m
_FURTHEST_SDS = (
    3.0  # a gap this far above the least needs nothing; an overlap this deep is no noise
)


class _Boxes(NamedTuple):
    """By time, and then by x."""

    time: Floats
    position: Complexes
    facing: Complexes  # of length 1
    half_length: Floats
    half_width: Floats
    variance: Floats  # m², of the position


def with_clearance(estimate: Samples, repairs: Repairs) -> Samples:
    """`estimate`, in which uncertain vehicles that stand are moved apart where they lack room."""
    vehicles = ~np.isin(estimate.kind, (PEDESTRIAN, STATIC))
    rows = np.flatnonzero(vehicles & (abs(estimate.speed) < _STANDING) & (estimate.position_sd > 0))
    if len(rows) < 2:
        return estimate
    rows = rows[np.lexsort((estimate.position.real[rows], estimate.time[rows]))]
    boxes = _Boxes(
        estimate.time[rows],
        estimate.position[rows],
        np.exp(1j * estimate.heading[rows]),
        estimate.length[rows] / 2,
        estimate.width[rows] / 2,
        estimate.position_sd[rows] ** 2,
    )
    radius = np.hypot(boxes.half_length, boxes.half_width) + _FURTHEST_SDS * np.sqrt(boxes.variance)
    position, overlapped = estimate.position.copy(), np.zeros(len(estimate), bool)
    shifts, found = np.zeros(len(rows), complex), np.zeros(len(rows), bool)
    _find_shifts(boxes, 2 * radius.max() + _LEAST_GAP, shifts, found)
    position[rows] += shifts
    overlapped[rows] = found
    repairs.add_where(Repair.OVERLAP, estimate, overlapped)
    return replace(estimate, position=position)


@kernel
def _find_shifts(boxes: _Boxes, reach: float, shifts: Complexes, overlapped: Flags) -> None:
    """Add up the `shifts` [m] that each pair within `reach` [m] asks of its two boxes."""
    for a in range(len(shifts)):
        for b in range(a + 1, len(shifts)):
            if (
                boxes.time[b] > boxes.time[a]
                or (boxes.position[b] - boxes.position[a]).real > reach
            ):
                break
            gap, towards_b = _gap_on_axes_of(boxes, a, b)
            other_gap, towards_a = _gap_on_axes_of(boxes, b, a)
            if other_gap > gap:
                gap, towards_b = other_gap, -towards_a
            sd = math.sqrt(boxes.variance[a] + boxes.variance[b])
            if not -_FURTHEST_SDS * sd < gap < _LEAST_GAP + _FURTHEST_SDS * sd:
                continue
            move = towards_b * _rise_of_the_mean((gap - _LEAST_GAP) / sd) / sd
            shifts[a] -= boxes.variance[a] * move
            shifts[b] += boxes.variance[b] * move
            if gap <= 0:
                overlapped[a] = overlapped[b] = True


@inline
def _gap_on_axes_of(boxes: _Boxes, own: int, other: int) -> tuple[float, complex]:
    """The wider of the gaps [m] on the two axes of box `own`, and its direction from there."""
    seen = seen_from(_pose(boxes, own), _pose(boxes, other))
    theirs = enclosing(
        Extent(boxes.half_length[other], boxes.half_width[other]), seen.cos, seen.sin
    )
    along = abs(seen.x) - boxes.half_length[own] - theirs.along
    across = abs(seen.y) - boxes.half_width[own] - theirs.across
    if along > across:
        return along, math.copysign(1.0, seen.x) * boxes.facing[own]
    return across, math.copysign(1.0, seen.y) * 1j * boxes.facing[own]


@inline
def _pose(boxes: _Boxes, row: int) -> Pose:
    position, facing = boxes.position[row], boxes.facing[row]
    return Pose(position.real, position.imag, facing.real, facing.imag)


@inline
def _rise_of_the_mean(mean: float) -> float:
    """Of a normal with that `mean` and a variance of 1, once its negative part is cut off."""
    return math.sqrt(2 / math.pi) * math.exp(-mean * mean / 2) / math.erfc(-mean / math.sqrt(2))
