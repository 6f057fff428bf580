"""The broad phase of stage 3: which pairs of hypotheses need the exact test in `collisions`.

Nothing is approximated. A pair's poses go untested only if their bounding boxes over a span of
steps are apart, or if the pair has already met, perhaps in a section that it shares with others.

Contacts are kept for each ego pack and each column: a pack of another object. `met` has a bit for
each of the column's slots that any of the ego's meets; only for those does `CONTACTS.first` hold a
row, with the step of the first contact for each ego slot, or inf.
"""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Integers, Record, Records
from closecall.compiled.jit import inline
from closecall.compiled.pack import (
    EVERY,
    PACKED,
    WIDTH,
    Mask,
    Real,
    bits,
    least,
    list_bits,
    load,
    lowest_bit,
    maximum,
    minimum,
    permute,
    prefetch,
    splat,
    store,
    where,
)
from closecall.geometry.overlap import (
    Extent,
    Pose,
    Shapes,
    enclosing,
    seen_from,
)
from closecall.risk.criticality.collisions import (
    SLACK,
    Pairs,
    extent_of,
    first_outline_overlap,
    first_overlap,
)
from closecall.risk.criticality.inputs.bodies import SINGLE_TRACK
from closecall.risk.criticality.inputs.sampled_path import BEHIND, SAMPLES
from closecall.risk.criticality.trajectories import Trajectories, load_pose

SLOT_BITS = WIDTH.bit_length() - 1

_SLOTS = np.arange(WIDTH, dtype=np.float32)
_EARLIEST = np.array([np.inf, 0.0], np.float32)  # step in a row of contacts, by its bit in `met`


class _Box(NamedTuple):
    low_x: Real
    low_y: Real
    high_x: Real
    high_y: Real


BOXES = np.dtype([(name, PACKED) for name in _Box._fields])  # of one column over one span
CONTACTS = np.dtype([("first", "f4", (WIDTH, WIDTH))])
SUSPECT = np.dtype(np.uint32)  # a column and its slot; as an index, it needs no test for negatives
# What one thread keeps for each column while it works on an ego pack.
PROGRESS = np.dtype(
    [
        ("found", "u2", WIDTH),  # for each slot, a bit for each of the ego's that it has met
        ("unsettled", "u2"),  # a bit for each slot that has not met them all
    ],
    align=True,
)


class ContactSearch(NamedTuple):
    """The arrays of the search in one frame."""

    shapes: Shapes
    boxes: Records  # `BOXES`, (spans, columns)
    hulls: Records  # `BOXES`, (spans, packs of columns): a slot has the box around a whole column
    met: Integers  # (ego packs, columns)
    contacts: Records  # `CONTACTS`, (ego packs, columns)
    progress: Records  # `PROGRESS`, a row for each thread
    suspects: Integers  # `SUSPECT`, a row for each thread


@inline
def bound_column(
    trajectories: Trajectories, pack: Record, column: int, search: ContactSearch
) -> None:
    """For each span, fill in the boxes and the hull of another object's `pack`."""
    group, at = divmod(column, WIDTH)
    for span in range(len(search.boxes)):
        box, row = _bound(trajectories, pack, span), search.boxes[span, column]
        store(row.low_x, box.low_x)
        store(row.low_y, box.low_y)
        store(row.high_x, box.high_x)
        store(row.high_y, box.high_y)
        row = search.hulls[span, group]
        row.low_x[at], row.low_y[at], row.high_x[at], row.high_y[at] = _hull(box)


@inline
def _bound(trajectories: Trajectories, pack: Record, span: int) -> _Box:
    """Boxes are taken in a frame that follows the ego's lane at its speed: there they are least."""
    bodies, params_array, routes, packs, poses = trajectories
    params = params_array[0]
    ego, body = bodies[packs[0].body], bodies[pack.body]
    start, end = params.span_start[span], params.span_start[span + 1]
    ego_travel = ego.speed * params.step
    axes = _axes(ego, routes[ego.first_route], ego_travel * (start + end) / 2)
    extent = Extent(splat(body.half_length + SLACK), splat(body.half_width + SLACK))
    low_x = low_y = splat(np.inf)
    high_x = high_y = splat(-np.inf)
    for step in range(start, end):
        pose = seen_from(axes, load_pose(poses[pack.row + step]))
        x = pose.x - ego_travel * step
        half = enclosing(extent, pose.cos, pose.sin)
        low_x = minimum(low_x, x - half.along)
        high_x = maximum(high_x, x + half.along)
        low_y = minimum(low_y, pose.y - half.across)
        high_y = maximum(high_y, pose.y + half.across)
    return _Box(low_x, low_y, high_x, high_y)


@inline
def _axes(ego: Record, route: Record, distance: float) -> Pose:
    """The direction in which the ego travels after that `distance` [m] along its `route`."""
    cos, sin = ego.gear, 0.0
    if ego.model >= SINGLE_TRACK:
        sample = np.uint32(min(BEHIND + distance * route.per_metre, SAMPLES - 1))
        cos, sin = route.reference_path.cos[sample], route.reference_path.sin[sample]
    return Pose(splat(0.0), splat(0.0), splat(cos), splat(sin))


@inline
def find_contacts(
    trajectories: Trajectories, search: ContactSearch, number: int, home: int, thread: int
) -> None:
    """For ego pack `number`, fill its row of `met`, and the row `home` of `contacts`."""
    bodies, params_array, _, packs, poses = trajectories
    shapes, boxes, hulls, met, contacts, _, _ = search
    progress, suspects = search.progress[thread], search.suspects[thread]
    params, own_contacts = params_array[0], contacts[home]
    ego, columns = packs[number], packs[len(met) :]
    extent = extent_of(bodies[ego.body])
    ego.tested = 0
    for column, other in enumerate(columns):
        progress[column].found[:] = 0
        progress[column].unsettled = EVERY >> (WIDTH - other.size)
        met[number, column] = 0
        if ego.parent_pack >= 0:
            own = own_contacts[column]
            met[number, column] = _inherit(ego, met, contacts, column, own, progress[column])
    for span in range(params.first_span[ego.first_section], params.first_span[ego.end_section]):
        box = _bound(trajectories, ego, span)
        start, end = params.span_start[span], params.span_start[span + 1]
        count = _list_suspects(box, boxes[span], hulls[span], progress, suspects)
        ego.tested += count * ego.size * (end - start)
        for suspect in suspects[:count]:
            column, slot = suspect >> SLOT_BITS, suspect & (WIDTH - 1)
            other = columns[column]
            first = own_contacts[column].first[slot]
            prefetch(first)
            pairs = Pairs(ego, other, slot, start, end)
            earlier = where(splat(progress[column].found[slot]) > 0.0, load(first), np.inf)
            if len(shapes.outlined) and shapes.outlined[ego.body] | shapes.outlined[other.body]:
                now = first_outline_overlap(poses, pairs, bodies, shapes, earlier)
            else:
                now = first_overlap(poses, pairs, extent, extent_of(bodies[other.body]))
            met[number, column] |= _note(minimum(earlier, now), first, progress[column], slot)


@inline
def _note(steps: Real, first: Real, progress: Record, slot: int) -> int:
    """Store the `steps` of one slot's first contacts in `first`. Returns its bit for `met`."""
    store(first, steps)
    progress.found[slot] = found = bits(steps < np.inf)
    progress.unsettled &= ~((found == EVERY) << slot)
    return (found != 0) << slot


@inline
def _list_suspects(
    own: _Box, boxes: Records, hulls: Records, progress: Records, suspects: Integers
) -> int:
    """List the slots whose box overlaps that of an ego slot they have not met, and count them."""
    hull, listed = _hull(own), 0
    for group in range(len(hulls)):
        columns = bits(_meets(_load_box(hulls[group]), hull))
        columns &= EVERY >> max((group + 1) * WIDTH - len(boxes), 0)
        while columns:
            column = np.uint32(group << SLOT_BITS | lowest_bit(columns))
            columns &= columns - 1
            near = bits(_meets(_load_box(boxes[column]), hull)) & progress[column].unsettled
            listed += list_bits(suspects[np.uint32(listed) :], near, int(column) << SLOT_BITS)
    count = np.uint32(0)
    for suspect in suspects[:listed]:
        column, slot = np.uint32(suspect >> SLOT_BITS), suspect & (WIDTH - 1)
        row = boxes[column]
        box = _Box(row.low_x[slot], row.low_y[slot], row.high_x[slot], row.high_y[slot])
        suspects[count] = suspect  # kept only if counted: no branch
        count += np.uint32((bits(_meets(own, box)) & ~progress[column].found[slot]) != 0)
    return int(count)


@inline
def _hull(box: _Box) -> _Box:
    """The one box around a pack of them."""
    return _Box(least(box.low_x), least(box.low_y), -least(-box.high_x), -least(-box.high_y))


@inline
def _load_box(row: Record) -> _Box:
    return _Box(load(row.low_x), load(row.low_y), load(row.high_x), load(row.high_y))


@inline
def _meets(a: _Box, b: _Box) -> Mask:
    return (
        maximum(
            maximum(a.low_x - b.high_x, a.low_y - b.high_y),
            maximum(b.low_x - a.high_x, b.low_y - a.high_y),
        )
        <= 0.0
    )


@inline
def _inherit(
    ego: Record, met: Integers, contacts: Records, column: int, own: Record, progress: Record
) -> int:
    """Copy the contacts of its parents, a run of slots in one pack or two. Returns its `met`."""
    parents, in_one = load(ego.parent), load(_SLOTS) >= ego.parent[0]
    one = np.uint32(ego.parent_pack)
    two = np.uint32(one + (ego.parent[-1] >= WIDTH))
    met_one, met_two = met[one, column], met[two, column]
    firsts_one, firsts_two = contacts[one, column].first, contacts[two, column].first
    inherited, pending = 0, met_one | met_two
    while pending:
        slot = lowest_bit(pending)
        pending &= pending - 1
        from_one = maximum(load(firsts_one[slot]), _EARLIEST[met_one >> slot & 1])
        from_two = maximum(load(firsts_two[slot]), _EARLIEST[met_two >> slot & 1])
        steps = permute(where(in_one, from_one, from_two), parents)
        inherited |= _note(steps, own.first[slot], progress, slot)
    return inherited
