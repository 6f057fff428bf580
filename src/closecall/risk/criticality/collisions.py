"""Stage 3, collision recognition (section IV-C): the step at which two hypotheses first overlap.

Every ego hypothesis is paired with every hypothesis of every other object. This is the exact test
of such pairs; `cpu.contact_search` spares it those that bounding boxes show to be apart.
"""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.compiled.pack import Real, bits, minimum, splat, where
from closecall.geometry.overlap import (
    Extent,
    Pose,
    Shapes,
    boxes_apart,
    boxes_overlap,
    pieces_depth,
    pieces_overlap,
)
from closecall.risk.criticality.trajectories import load_pose

SLACK = 1e-3  # m around each bounding box, for rounding


class Pairs(NamedTuple):
    """Each hypothesis in a pack of the ego's with one of another object's, over some steps."""

    ego: Record  # `PACK`
    other: Record  # `PACK`
    slot: int  # in `other`
    start: int  # the first step
    end: int  # the step after the last


@inline
def first_overlap(poses: Records, pairs: Pairs, ego_extent: Extent, other_extent: Extent) -> Real:
    """For each of the `pairs`, the first step at which their boxes overlap, or inf."""
    ego, other, slot, start, end = pairs
    found, step = splat(np.inf), splat(start)
    for row in range(start, end):
        own = load_pose(poses[ego.row + row])
        theirs = _slot_pose(poses[other.row + row], slot)
        overlap = boxes_overlap(own, ego_extent, theirs, other_extent)
        found = where(overlap, minimum(found, step), found)
        step = step + 1.0
    return found


@inline
def first_outline_overlap(
    poses: Records, pairs: Pairs, bodies: Records, shapes: Shapes, found: Real
) -> Real:
    """As `first_overlap`, for true shapes. Pairs keep a step that was `found` before."""
    ego, other, slot, start, end = pairs
    ego_extent, other_extent = extent_of(bodies[ego.body]), extent_of(bodies[other.body])
    for step in range(start, end):
        own = load_pose(poses[ego.row + step])
        theirs = _slot_pose(poses[other.row + step], slot)
        boxes_meet = boxes_apart(own, ego_extent, theirs, other_extent) <= SLACK
        undecided = boxes_meet & (found >= np.inf)
        if bits(undecided):
            most = where(undecided, np.inf, -np.inf)
            depth = pieces_depth(shapes, (ego.body, own), (other.body, theirs), most)
            found = where(depth >= 0.0, step, found)
    return found


@kernel
def overlaps_now(bodies: Records, ego: int, shapes: Shapes) -> bool:
    """Whether the ego's shape overlaps another, where the states say that they are."""
    own, own_extent = _present_pose(bodies[ego]), extent_of(bodies[ego])
    for row, body in enumerate(bodies):
        theirs = _present_pose(body)
        if row == ego or not bits(boxes_overlap(own, own_extent, theirs, extent_of(body))):
            continue
        if not len(shapes.outlined) or bits(pieces_overlap(shapes, ego, own, row, theirs)):
            return True
    return False


@inline
def _present_pose(body: Record) -> Pose:
    return Pose(splat(body.x), splat(body.y), splat(body.cos), splat(body.sin))


@inline
def extent_of(body: Record) -> Extent:
    """Half the size of a body's box, in every slot of a pack."""
    return Extent(splat(body.half_length), splat(body.half_width))


@inline
def _slot_pose(row: Record, slot: int) -> Pose:
    return Pose(splat(row.x[slot]), splat(row.y[slot]), splat(row.cos[slot]), splat(row.sin[slot]))
