"""The broad phase for uncertain states, as `contact_search` is for exact ones.

A pair goes untested in a span if its bounding boxes are more than `FURTHEST_ERROR` standard
deviations apart, or if its contact is certain already. For the slots that have a bit in `met`,
`margins` holds a row with one for each ego slot.
"""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Integers, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.compiled.pack import (
    EVERY,
    PACKED,
    WIDTH,
    bits,
    least,
    load,
    lowest_bit,
    splat,
    store,
    where,
)
from closecall.geometry.overlap import Pose
from closecall.risk.criticality.collisions import extent_of
from closecall.risk.criticality.cpu.contact_search import SLOT_BITS, ContactSearch
from closecall.risk.criticality.margins import (
    CLEAR,
    Margin,
    SweptPair,
    box_margin,
    chosen,
    followed_by,
    load_margin,
    no_margin,
    store_margin,
    with_outlines,
)
from closecall.risk.criticality.trajectories import Trajectories
from closecall.risk.criticality.uncertainty import (
    Bounds,
    Sweep,
    Variance,
    bounds_of,
    ego_travel,
    may_meet,
    span_of,
    store_sweep,
    sweep_of,
    with_at_least,
)

BOUNDS = np.dtype([(name, PACKED) for name in Bounds._fields])  # of one column over one span


class MarginSearch(NamedTuple):
    """The further arrays of a search with uncertain states. Each is empty if it is not needed."""

    stated: Records  # `VARIANCE` from forecasts, (spans, columns)
    sweeps: Records  # `SWEEP`, (spans, columns)
    bounds: Records  # `BOUNDS`, (spans, columns)
    margins: Records  # `MARGIN`, (ego packs, columns, slots)
    chances: Records  # `CHANCE`: the same memory, once a pack in the last section has been searched


@inline
def sweep_column(
    trajectories: Trajectories, pack: Record, column: int, arrays: MarginSearch
) -> None:
    """Fill in the sweeps and the bounds of another object's `pack`."""
    body, params = trajectories.bodies[pack.body], trajectories.params_array[0]
    for number in range(len(arrays.sweeps)):
        span = span_of(params, number, params.step)
        sweep = sweep_of(body, trajectories.poses, pack.row, span)
        if len(arrays.stated):
            sweep = with_at_least(sweep, arrays.stated[number, column])
        store_sweep(arrays.sweeps[number, column], sweep)
        bounds, row = (
            bounds_of(
                sweep,
                extent_of(body),
                ego_travel(trajectories.bodies[trajectories.packs[0].body], span),
            ),
            arrays.bounds[number, column],
        )
        store(row.low_x, bounds.low_x)
        store(row.low_y, bounds.low_y)
        store(row.high_x, bounds.high_x)
        store(row.high_y, bounds.high_y)
        store(row.slack_x, bounds.slack_x)
        store(row.slack_y, bounds.slack_y)


@kernel  # not inlined, which would slow the search with exact states
def find_margins(
    trajectories: Trajectories,
    search: ContactSearch,
    arrays: MarginSearch,
    number: int,
    home: int,
    thread: int,
) -> None:
    """For ego pack `number`, fill its row of `met`, and the row `home` of the margins."""
    bodies, params_array, _, packs, poses = trajectories
    shapes, met, own_margins = search.shapes, search.met, arrays.margins[home]
    progress, suspects = search.progress[thread], search.suspects[thread]
    params, ego, columns = params_array[0], packs[number], packs[len(met) :]
    body = bodies[ego.body]
    ego.tested = 0
    for column, other in enumerate(columns):
        progress[column].found[:] = 0
        progress[column].unsettled = EVERY >> (WIDTH - other.size)
        met[number, column] = 0
        if ego.parent_pack >= 0:
            own = own_margins[column]
            met[number, column] = _inherit(ego, met, arrays.margins, column, own, progress[column])
    for turn in range(params.first_span[ego.first_section], params.first_span[ego.end_section]):
        span = span_of(params, turn, params.step)
        sweep = sweep_of(body, poses, ego.row, span)
        bounds = bounds_of(sweep, extent_of(body), ego_travel(body, span))
        count = _list_suspects(bounds, arrays.bounds[turn], progress, suspects)
        ego.tested += count * ego.size
        for suspect in suspects[:count]:
            column, slot = suspect >> SLOT_BITS, suspect & (WIDTH - 1)
            other, row = columns[column], own_margins[column, slot]
            theirs = _slot_sweep(arrays.sweeps[turn, column], slot)
            pair = SweptPair(sweep, theirs, extent_of(body), extent_of(bodies[other.body]), span)
            now = box_margin(pair)
            earlier = load_margin(row) if met[number, column] >> slot & 1 else no_margin(sweep.dx)
            if len(shapes.outlined) and shapes.outlined[ego.body] | shapes.outlined[other.body]:  # noqa: SIM102
                if bits(now.score < CLEAR):
                    now = with_outlines(now, pair, shapes, ego.body, other.body)
            near = may_meet(bounds, _slot_bounds(arrays.bounds[turn, column], slot))
            so_far = followed_by(earlier, now, near)
            met[number, column] |= _note(so_far, row, progress[column], slot)


@inline
def _slot_sweep(row: Record, slot: int) -> Sweep:
    pose = Pose(splat(row.x[slot]), splat(row.y[slot]), splat(row.cos[slot]), splat(row.sin[slot]))
    variance = Variance(splat(row.along[slot]), splat(row.across[slot]), splat(row.turn[slot]))
    return Sweep(pose, splat(row.dx[slot]), splat(row.dy[slot]), variance)


@inline
def _slot_margin(row: Record, slot: int) -> Margin:
    return Margin(
        row.score[slot],
        row.far[slot],
        row.step[slot],
        row.along[slot],
        row.across[slot],
        row.lengthwise[slot],
        row.crosswise[slot],
    )


@inline
def _slot_bounds(row: Record, slot: int) -> Bounds:
    return Bounds(
        row.low_x[slot],
        row.low_y[slot],
        row.high_x[slot],
        row.high_y[slot],
        row.slack_x[slot],
        row.slack_y[slot],
    )


@inline
def _list_suspects(own: Bounds, columns: Records, progress: Records, suspects: Integers) -> int:
    """List the slots that may meet an ego slot which they have not surely met, and count them."""
    hull = Bounds(
        least(own.low_x),
        least(own.low_y),
        -least(-own.high_x),
        -least(-own.high_y),
        -least(-own.slack_x),
        -least(-own.slack_y),
    )
    count = np.uint32(0)
    for column, row in enumerate(columns):
        every = Bounds(
            load(row.low_x),
            load(row.low_y),
            load(row.high_x),
            load(row.high_y),
            load(row.slack_x),
            load(row.slack_y),
        )
        near = bits(may_meet(every, hull)) & progress[column].unsettled
        while near:
            slot = lowest_bit(near)
            near &= near - 1
            one = _slot_bounds(row, slot)
            suspects[count] = column << SLOT_BITS | slot  # kept only if counted: no branch
            count += np.uint32((bits(may_meet(own, one)) & ~progress[column].found[slot]) != 0)
    return int(count)


@inline
def _note(margin: Margin, row: Record, progress: Record, slot: int) -> int:
    """Store one slot's `margin` in `row`. Returns its bit for `met`."""
    store_margin(row, margin)
    progress.found[slot] = found = bits(margin.score <= -CLEAR)
    progress.unsettled &= ~((found == EVERY) << slot)
    return (bits(margin.score < CLEAR) != 0) << slot


@inline
def _inherit(
    ego: Record, met: Integers, margins: Records, column: int, own: Records, progress: Record
) -> int:
    """Copy the margins of its parents, a run of slots in one pack or two. Returns its `met`."""
    parents, start, last = load(ego.parent), np.uint8(ego.parent[0]), np.uint8(ego.parent[-1])
    one = np.uint32(ego.parent_pack)
    two = np.uint32(one + (last >= WIDTH))
    met_one, met_two = met[one, column], met[two, column]
    inherited, pending = 0, met_one | met_two
    while pending:
        slot = lowest_bit(pending)
        pending &= pending - 1
        margin = no_margin(parents)
        for parent in range(start, last + 1):
            row, at = margins[one if parent < WIDTH else two, column, slot], parent % WIDTH
            theirs = _slot_margin(row, at)
            margin = chosen(parents >= parent, theirs, margin)
        known = where(parents < WIDTH, met_one >> slot & 1, met_two >> slot & 1)
        margin = chosen(known > 0.0, margin, no_margin(parents))
        inherited |= _note(margin, own[slot], progress, slot)
    return inherited
