"""Stage 3, collision recognition (section IV-C): the step at which two hypotheses first overlap.

Every ego hypothesis is paired with every hypothesis of every other object. This is the exact test
of such pairs; `cpu.contact_search` spares it those that bounding boxes show to be apart.
"""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.compiled.pack import Real, bits, minimum, splat, where
from closecall.geometry.bevelled_box import BevelledBox, bevelled_gap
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
    found, step = splat(np.inf), splat(pairs.end)
    for row in range(pairs.end - 1, pairs.start - 1, -1):
        own, theirs = _poses_at(poses, pairs, row)
        step = step - 1.0
        found = where(boxes_overlap(own, ego_extent, theirs, other_extent), step, found)
    return found


@inline
def first_outline_overlap(
    poses: Records, pairs: Pairs, bodies: Records, shapes: Shapes, found: Real
) -> Real:
    """As `first_overlap`, for true shapes. Pairs keep a step that was `found` before."""
    ego, other, _, start, end = pairs
    possible, certain = _bracket(poses, pairs, bodies[ego.body], bodies[other.body])
    found = minimum(found, certain)
    if not bits(possible < found):
        return found
    for step in range(start, end):
        undecided = (possible <= step) & (found > step)
        if bits(undecided):
            own, theirs = _poses_at(poses, pairs, step)
            most = where(undecided, np.inf, -np.inf)
            depth = pieces_depth(shapes, (ego.body, own), (other.body, theirs), most)
            found = where(depth >= 0.0, step, found)
    return found


@inline
def _bracket(poses: Records, pairs: Pairs, own_body: Record, body: Record) -> tuple[Real, Real]:
    """By their bevelled boxes, the first steps at which shapes may, and must, overlap; or inf."""
    own_box, box = _bevelled_box(own_body), _bevelled_box(body)
    deep = splat(-SLACK - own_body.hollow - body.hollow)
    possible = certain = splat(np.inf)
    step = splat(pairs.end)
    for row in range(pairs.end - 1, pairs.start - 1, -1):
        own, theirs = _poses_at(poses, pairs, row)
        if own_body.cut_along + body.cut_along > 0.0:
            gap = bevelled_gap(own, own_box, theirs, box)
        else:
            gap = boxes_apart(own, extent_of(own_body), theirs, extent_of(body))
        step = step - 1.0
        possible, certain = where(gap <= SLACK, step, possible), where(gap < deep, step, certain)
    return possible, certain


@inline
def _bevelled_box(body: Record) -> BevelledBox:
    along, across = extent_of(body)
    cuts = splat(body.cut_along), splat(body.cut_across)
    return BevelledBox(along, across, *cuts, splat(body.normal_x), splat(body.normal_y))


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
def _poses_at(poses: Records, pairs: Pairs, step: int) -> tuple[Pose, Pose]:
    """The ego's pack, and the other's one pose in every slot."""
    row, slot = poses[np.uint64(pairs.other.row + step)], pairs.slot
    theirs = Pose(
        splat(row.x[slot]), splat(row.y[slot]), splat(row.cos[slot]), splat(row.sin[slot])
    )
    return load_pose(poses[np.uint64(pairs.ego.row + step)]), theirs
