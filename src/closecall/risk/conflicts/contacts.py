"""Which boxes ever touch, at one time or with a short delay between them; between samples too.

Each pair is followed by conservative advancement: time leaps on for as long as the two need to
cover the gap between them.
"""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Flags, Floats, Integers
from closecall.compiled.jit import inline, kernel
from closecall.risk.conflicts.driven import Boxes, Driven, RunRows, apart, between, box_at, row_at

_FINEST = 0.02  # m that a box moves in one step at least, unless a sample comes first
_IN_CONTACT = 0.2  # m likewise, while the boxes overlap
_BATCH = 1 << 16  # pairs


class Overlap(NamedTuple):
    """A stretch of time in which two runs' boxes overlap."""

    first: int  # the runs
    second: int
    start: float  # s, on the first one's clock
    end: float
    depth: float  # m, the most that one would have to move to get clear


def contacts(
    driven: Driven, delay: float = 0.0, *, least_angle: float = 0.0, margin: float = 0.0
) -> list[Overlap]:
    """Where a run's box overlaps that of a later-starting one `delay` [s] afterwards.

    One of the two is a vehicle. With `least_angle` [rad], their headings differ by that much. With
    `margin` [m], a gap of that width counts as an overlap.
    """
    boxes = driven.boxes
    if margin:
        boxes = boxes._replace(
            half_length=boxes.half_length + margin / 2, half_width=boxes.half_width + margin / 2
        )
    order = np.argsort(driven.start, kind="stable")
    reach = driven.start[order].searchsorted(driven.end[order] + abs(delay), "right")
    lows, highs = (
        np.column_stack([extreme.reduceat(v, driven.rows[:, 0]) for v in (boxes.x, boxes.y)])
        for extreme in (np.minimum, np.maximum)
    )
    size = np.hypot(boxes.half_length, boxes.half_width)
    size = np.maximum.reduceat(size, driven.rows[:, 0])[:, None]
    bounds = np.hstack([lows - size, highs + size])
    runs = _Runs(order, reach, driven.rows, driven.track, driven.is_vehicle, bounds)
    found = np.empty((_BATCH, len(Overlap._fields)))
    while (count := _find(boxes, runs, delay, np.cos(least_angle), found)) > len(found):
        found = np.empty((count, found.shape[1]))
    return [Overlap(int(a), int(b), *rest) for a, b, *rest in found[:count].tolist()]


class _Runs(NamedTuple):
    order: Integers  # by their start
    reach: Integers  # for each in that order, how many start before it has ended
    rows: Integers  # (runs, 2): first and last
    track: Integers
    is_vehicle: Flags
    bounds: Floats  # (runs, 4): least x and y, and greatest, of all that each covers


@kernel
def _find(boxes: Boxes, runs: _Runs, delay: float, most_cos: float, found: Floats) -> int:
    """Returns the number of contacts, of which `found` gets as many as it holds."""
    count = 0
    for place in range(len(runs.order)):
        a = runs.order[place]
        for b in runs.order[place + 1 : runs.reach[place]]:
            if runs.track[a] == runs.track[b] or not (runs.is_vehicle[a] or runs.is_vehicle[b]):
                continue
            own, theirs = runs.bounds[a], runs.bounds[b]
            if (
                max(own[0] - theirs[2], own[1] - theirs[3], theirs[0] - own[2], theirs[1] - own[3])
                > 0
            ):
                continue
            pair = (
                RunRows(runs.rows[a, 0], runs.rows[a, 1]),
                RunRows(runs.rows[b, 0], runs.rows[b, 1]),
            )
            before = count
            count = _follow(boxes, pair, delay, most_cos, found, count)
            for row in range(before, min(count, len(found))):
                found[row, 0], found[row, 1] = a, b
    return count


@inline
def _follow(
    boxes: Boxes,
    pair: tuple[RunRows, RunRows],
    delay: float,
    most_cos: float,
    found: Floats,
    count: int,
) -> int:
    a, b = pair
    time = max(boxes.time[a.first], boxes.time[b.first] - delay)
    end = min(boxes.time[a.last], boxes.time[b.last] - delay)
    touching = False
    while time <= end + 1e-6:
        own, theirs = row_at(boxes.time, a, time), row_at(boxes.time, b, time + delay)
        own_box, their_box = box_at(boxes, own), box_at(boxes, theirs)
        gap = apart(own_box, their_box)
        cos = own_box[0].cos * their_box[0].cos + own_box[0].sin * their_box[0].sin
        meets = gap <= 0 and (most_cos >= 1 or cos <= most_cos)
        if meets and not touching:
            count += 1
            if count <= len(found):
                found[count - 1, 2], found[count - 1, 4] = time, 0.0
        if meets and count <= len(found):
            found[count - 1, 3], found[count - 1, 4] = time, max(found[count - 1, 4], -gap)
        touching = meets
        if time >= end:
            break
        move = max(gap / 2, _FINEST) if gap > 0 else _IN_CONTACT if meets else 5 * _IN_CONTACT
        following = min(_after(boxes, a, own, move), _after(boxes, b, theirs, move) - delay)
        if 0 < gap < 2 * _FINEST:  # so that an overlap at a sample is never missed
            following = min(following, boxes.time[own[1]], boxes.time[theirs[1]] - delay)
        time = min(max(following, time + 1e-4), end)
    return count


@inline
def _after(boxes: Boxes, run: RunRows, place: tuple[int, int, float], move: float) -> float:
    """The time by which no corner has gone further than `move` [m] from `place`."""
    goal = between(boxes.sweep, place) + move
    if goal >= boxes.sweep[run.last]:
        return np.inf
    near = RunRows(place[0], place[1] if goal <= boxes.sweep[place[1]] else run.last)
    return between(boxes.time, row_at(boxes.sweep, near, goal))
