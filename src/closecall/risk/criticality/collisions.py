"""Stage 3: the first contact of every ego hypothesis with every hypothesis of every other object.

Nothing is approximated. A pair's poses go untested only if their bounding boxes over a block of
steps are apart, or if the pair has already met, perhaps in a section that it shares with others.
"""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Integers, Record, Records, Singles
from closecall.compiled.jit import hot_kernel, inline
from closecall.compiled.pack import (
    EVERY,
    WIDTH,
    Mask,
    Real,
    bits,
    gather,
    least,
    load,
    lowest_bit,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from closecall.geometry.overlap import Extent, Pose, boxes_overlap, convex_overlap, enclosing
from closecall.risk.criticality.bodies import Shapes
from closecall.risk.criticality.hypotheses import PARENT, Hypotheses
from closecall.risk.criticality.plan import Plan
from closecall.risk.criticality.trajectories import load_pose

_SLACK = 1e-3  # m around each bounding box, for rounding


class Contacts(NamedTuple):
    """Indexed by the ego's pack, then the other's, counted from the first that is not the ego's."""

    met: Integers  # (ego packs, other packs): a bit for each of the other's slots that has a row
    first: Singles  # (ego packs, other packs, WIDTH, WIDTH): [other's slot, ego's] step, or inf


@hot_kernel
def bound_blocks(
    bodies: Records, listed: Hypotheses, plan: Plan, poses: Singles, boxes: Singles
) -> None:
    """Fill `boxes` (boxes, 4, WIDTH) with least x, y and greatest x, y over each block of steps.

    They are taken in a frame that keeps the ego's present speed, where traffic moves least.
    """
    ego = bodies[listed.packs[0].body]
    glide = ego.gear * ego.speed * plan.values[0].step
    for pack in listed.packs:
        body = bodies[pack.body]
        extent = Extent(body.half_length + _SLACK, body.half_width + _SLACK)
        for block in range(plan.first_block[pack.first_section], plan.first_block[pack.end_section]):
            low_x = low_y = splat(np.inf)
            high_x = high_y = splat(-np.inf)
            for step in range(plan.first_step[block], plan.first_step[block + 1]):
                pose = load_pose(poses[pack.row + step])
                x, half = pose.x - glide * step, enclosing(extent, pose.cos, pose.sin)
                low_x, high_x = minimum(low_x, x - half.along), maximum(high_x, x + half.along)
                low_y = minimum(low_y, pose.y - half.across)
                high_y = maximum(high_y, pose.y + half.across)
            for side, value in enumerate((low_x, low_y, high_x, high_y)):
                store(boxes[pack.box + block, side], value)


@hot_kernel
def find_contacts(
    bodies: Records,
    shapes: Shapes,
    listed: Hypotheses,
    plan: Plan,
    poses: Singles,
    boxes: Singles,
    contacts: Contacts,
) -> int:
    """Fill `contacts`, and return the number of pose pairs that took an exact test."""
    ego_packs, other_packs = contacts.met.shape
    tested = 0
    for number in range(ego_packs):
        ego = listed.packs[number]
        blocks = range(plan.first_block[ego.first_section], plan.first_block[ego.end_section])
        for block in blocks:
            _merge_slots(boxes[ego.box + block])
        for column in range(other_packs):
            other, first = listed.packs[ego_packs + column], contacts.first[number, column]
            met, settled = _inherit(contacts, ego, column, load(listed.slots[PARENT, number]), first)
            settled |= EVERY << other.size
            for block in blocks:
                near = _meeting(boxes[ego.box + block], boxes[other.box + block]) & ~settled
                while near:
                    slot = lowest_bit(near)
                    near &= near - 1
                    start, end = plan.first_step[block], plan.first_step[block + 1]
                    found = _first_overlap(bodies, shapes, poses, ego, other, slot, start, end)
                    tested += (end - start) * ego.size
                    if bits(found < np.inf):
                        if met >> slot & 1:
                            found = minimum(found, load(first[slot]))
                        store(first[slot], found)
                        met |= 1 << slot
                        settled |= (bits(found < np.inf) == EVERY) << slot
            contacts.met[number, column] = met
    return tested


@inline
def _merge_slots(box: Singles) -> None:
    """Give every slot of `box` (4, WIDTH) the box around them all."""
    for side in range(2):
        store(box[side], least(load(box[side])))
        store(box[side + 2], -least(-load(box[side + 2])))


@inline
def _meeting(a: Singles, b: Singles) -> int:
    """A bit for each slot in which two packs of boxes overlap."""
    return bits(
        (load(a[0]) <= load(b[2]))
        & (load(a[1]) <= load(b[3]))
        & (load(b[0]) <= load(a[2]))
        & (load(b[1]) <= load(a[3]))
    )


@inline
def _inherit(
    contacts: Contacts, ego: Record, column: int, parent: Real, first: Singles
) -> tuple[int, int]:
    """Copy the contacts of an ego pack's parents, which lie in one pack or two, to `first`.

    Returns bits for the other's slots that any of the pack has met, and that all of it has.
    """
    met = settled = 0
    if ego.parent < 0:
        return met, settled
    for pack in range(ego.parent, ego.parent + 1 + (bits(parent >= WIDTH) != 0)):
        position = parent - (pack - ego.parent) * WIDTH
        inside = (position >= 0.0) & (position < WIDTH)
        position = where(inside, position, 0.0)
        rows = contacts.met[pack, column]
        while rows:
            slot = lowest_bit(rows)
            rows &= rows - 1
            found = where(inside, gather(contacts.first[pack, column, slot], position), np.inf)
            if met >> slot & 1:
                found = minimum(found, load(first[slot]))
            store(first[slot], found)
            met |= (bits(found < np.inf) != 0) << slot
            settled |= (bits(found < np.inf) == EVERY) << slot
    return met, settled


@inline
def _first_overlap(
    bodies: Records,
    shapes: Shapes,
    poses: Singles,
    ego: Record,
    other: Record,
    slot: int,
    start: int,
    end: int,
) -> Real:
    """For each of an ego pack, the first step from `start` to `end` that overlaps one `slot`."""
    a, b = bodies[ego.body], bodies[other.body]
    a_extent = Extent(splat(a.half_length), splat(a.half_width))
    b_extent = Extent(splat(b.half_length), splat(b.half_width))
    outlined = len(shapes.outlined) and shapes.outlined[ego.body] | shapes.outlined[other.body]
    found = splat(np.inf)
    for step in range(start, end):
        own, row = load_pose(poses[ego.row + step]), poses[other.row + step]
        theirs = Pose(row[0, slot], row[1, slot], row[2, slot], row[3, slot])
        overlap = boxes_overlap(own, a_extent, theirs, b_extent)
        if outlined and bits(overlap):
            overlap = _outlines_overlap(shapes, ego.body, own, other.body, theirs)
        found = minimum(found, where(overlap, step, np.inf))
    return found


@inline
def _outlines_overlap(shapes: Shapes, a: int, a_pose: Pose, b: int, b_pose: Pose) -> Mask:
    overlap = splat(0.0) > 0.0
    for a_piece in range(shapes.first_piece[a], shapes.first_piece[a + 1]):
        a_corners = shapes.corners[shapes.first_corner[a_piece] : shapes.first_corner[a_piece + 1]]
        for b_piece in range(shapes.first_piece[b], shapes.first_piece[b + 1]):
            b_corners = shapes.corners[shapes.first_corner[b_piece] : shapes.first_corner[b_piece + 1]]
            overlap = overlap | convex_overlap(a_pose, a_corners, b_pose, b_corners)
    return overlap
