"""Stage 3: the first contact of every ego hypothesis with every hypothesis of every other object.

Nothing is approximated. A pair's poses go untested only if their bounding boxes over a block of
steps are apart, or if the pair has already met, perhaps in a section that it shares with others.

Contacts are kept for each ego pack and each other pack, which count from the first after the ego's.
`met` has a bit for each of the other's slots that any of the ego's meets; only for those does
`CONTACTS.first` hold a row, with the step of the first contact for each ego slot, or inf.
"""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Integers, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.compiled.pack import (
    EVERY,
    PACKED,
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
from closecall.risk.criticality.trajectories import load_pose

_SLACK = 1e-3  # m around each bounding box, for rounding


class _Box(NamedTuple):
    low_x: Real
    low_y: Real
    high_x: Real
    high_y: Real


BOXES = np.dtype([*((name, PACKED) for name in _Box._fields), ("all", "f4", WIDTH)])
CONTACTS = np.dtype([("first", "f4", (WIDTH, WIDTH))])


@kernel
def bound_blocks(
    bodies: Records, plans: Records, packs: Records, poses: Records, boxes: Records
) -> None:
    """Fill `boxes`: around each slot over each block of steps, and in `all` around every slot.

    They are taken in a frame that keeps the ego's present speed, where traffic moves least.
    """
    plan, ego = plans[0], bodies[packs[0].body]
    glide = ego.gear * ego.speed * plan.step
    for pack in packs:
        body = bodies[pack.body]
        extent = Extent(splat(body.half_length + _SLACK), splat(body.half_width + _SLACK))
        for block in range(
            plan.first_block[pack.first_section], plan.first_block[pack.end_section]
        ):
            low_x = low_y = splat(np.inf)
            high_x = high_y = splat(-np.inf)
            for step in range(plan.first_step[block], plan.first_step[block + 1]):
                pose = load_pose(poses[pack.row + step])
                x, half = pose.x - glide * step, enclosing(extent, pose.cos, pose.sin)
                low_x, high_x = minimum(low_x, x - half.along), maximum(high_x, x + half.along)
                low_y = minimum(low_y, pose.y - half.across)
                high_y = maximum(high_y, pose.y + half.across)
            box = boxes[pack.box + block]
            store(box.low_x, low_x)
            store(box.low_y, low_y)
            store(box.high_x, high_x)
            store(box.high_y, high_y)
            box.all[0], box.all[1] = least(low_x), least(low_y)
            box.all[2], box.all[3] = -least(-high_x), -least(-high_y)


@kernel
def find_contacts(
    bodies: Records,
    shapes: Shapes,
    plans: Records,
    packs: Records,
    poses: Records,
    boxes: Records,
    met: Integers,
    contacts: Records,
) -> int:
    """Fill `met` and `contacts`, and return the number of pose pairs that took an exact test."""
    plan, tested = plans[0], 0
    ego_packs, other_packs = met.shape
    for column in range(other_packs):
        other = packs[ego_packs + column]
        outlined = (
            len(shapes.outlined) and shapes.outlined[packs[0].body] | shapes.outlined[other.body]
        )
        for number in range(ego_packs):
            ego, first = packs[number], contacts[number, column].first
            rows, settled = _inherit(ego, met, contacts, number, column)
            settled |= EVERY << other.size
            for block in range(
                plan.first_block[ego.first_section], plan.first_block[ego.end_section]
            ):
                own, theirs = boxes[ego.box + block], boxes[other.box + block]
                near = bits(_meets(theirs, _Box(own.all[0], own.all[1], own.all[2], own.all[3])))
                near &= ~settled
                while near:
                    slot = lowest_bit(near)
                    near &= near - 1
                    found = load(first[slot]) if rows >> slot & 1 else splat(np.inf)
                    box = _Box(
                        theirs.low_x[slot],
                        theirs.low_y[slot],
                        theirs.high_x[slot],
                        theirs.high_y[slot],
                    )
                    if not bits(_meets(own, box) & (found >= np.inf)):
                        continue
                    start, end = plan.first_step[block], plan.first_step[block + 1]
                    now = _first_overlap(bodies, poses, ego, other, slot, start, end)
                    if outlined and bits(now < found):
                        now = _first_outline_overlap(shapes, poses, ego, other, slot, start, end)
                    found = minimum(found, now)
                    tested += (end - start) * ego.size
                    store(first[slot], found)
                    rows |= (bits(found < np.inf) != 0) << slot
                    settled |= (bits(found < np.inf) == EVERY) << slot
            met[number, column] = rows
    return tested


@inline
def _meets(boxes: Record, box: _Box) -> Mask:
    """Which of a pack of `boxes` overlap `box`."""
    return (
        (load(boxes.low_x) <= box.high_x)
        & (load(boxes.low_y) <= box.high_y)
        & (load(boxes.high_x) >= box.low_x)
        & (load(boxes.high_y) >= box.low_y)
    )


@inline
def _inherit(
    ego: Record, met: Integers, contacts: Records, number: int, column: int
) -> tuple[int, int]:
    """Give ego pack `number` the contacts of its parents, which lie in one pack or two.

    Returns bits for the other's slots that any of the pack has met, and that all of it has.
    """
    rows = settled = 0
    if ego.parent_pack < 0:
        return rows, settled
    parent, first = load(ego.parent), contacts[number, column].first
    for later in range(1 + (ego.parent[WIDTH - 1] >= WIDTH)):
        position = parent - later * WIDTH
        inside = (position >= 0.0) & (position < WIDTH)
        position = where(inside, position, 0.0)
        pending, earlier = (
            met[ego.parent_pack + later, column],
            contacts[ego.parent_pack + later, column],
        )
        while pending:
            slot = lowest_bit(pending)
            pending &= pending - 1
            known = load(first[slot]) if rows >> slot & 1 else splat(np.inf)
            found = where(inside, gather(earlier.first[slot], position), known)
            store(first[slot], found)
            rows |= (bits(found < np.inf) != 0) << slot
            settled |= (bits(found < np.inf) == EVERY) << slot
    return rows, settled


@inline
def _first_overlap(
    bodies: Records,
    poses: Records,
    ego: Record,
    other: Record,
    slot: int,
    start: int,
    end: int,
) -> Real:
    """For each ego slot, the first step from `start` to `end` that overlaps the box of `slot`."""
    a, b = bodies[ego.body], bodies[other.body]
    a_extent = Extent(splat(a.half_length), splat(a.half_width))
    b_extent = Extent(splat(b.half_length), splat(b.half_width))
    found = splat(np.inf)
    for step in range(end - 1, start - 1, -1):
        own, theirs = load_pose(poses[ego.row + step]), _slot_pose(poses[other.row + step], slot)
        found = where(boxes_overlap(own, a_extent, theirs, b_extent), step, found)
    return found


@inline
def _first_outline_overlap(
    shapes: Shapes, poses: Records, ego: Record, other: Record, slot: int, start: int, end: int
) -> Real:
    """As `_first_overlap`, for true shapes."""
    found = splat(np.inf)
    for step in range(end - 1, start - 1, -1):
        own, theirs = load_pose(poses[ego.row + step]), _slot_pose(poses[other.row + step], slot)
        for a in range(shapes.first_piece[ego.body], shapes.first_piece[ego.body + 1]):
            a_corners = shapes.corners[shapes.first_corner[a] : shapes.first_corner[a + 1]]
            for b in range(shapes.first_piece[other.body], shapes.first_piece[other.body + 1]):
                b_corners = shapes.corners[shapes.first_corner[b] : shapes.first_corner[b + 1]]
                found = where(convex_overlap(own, a_corners, theirs, b_corners), step, found)
    return found


@inline
def _slot_pose(row: Record, slot: int) -> Pose:
    return Pose(splat(row.x[slot]), splat(row.y[slot]), splat(row.cos[slot]), splat(row.sin[slot]))
