"""Post-encroachment time: how long after one object left a place the other reached it.

It is the least |t₁ - t₂| at which the first's box at t₁ overlaps the second's at t₂. Pairs of time
intervals are halved until that is known, dropping those whose boxes cannot meet. Only an interval
in which the box moves is halved, so the time that an object stands costs nothing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Flags, Floats, Integers
from closecall.errors import InputError
from closecall.geometry.overlap import Extent, Pose, boxes_overlap
from closecall.risk.measures.states import States

_RESOLUTION = 0.002  # s
_SHORTEST = _RESOLUTION / 2  # s: a shorter interval is not halved
_MOST_CELLS = 20_000  # pairs of intervals; beyond that, those closest in time are kept
_FOLLOWING = np.radians(30)  # headings closer than this are one direction


class Track:
    """One object's box at any time from its first sample to its last, by linear interpolation."""

    def __init__(self, time: ArrayLike, states: States) -> None:
        self.time = np.asarray(time, float)
        rising = self.time.ndim == 1 and len(self.time) and (np.diff(self.time) > 0).all()
        if not rising or states.x.shape != self.time.shape:
            raise InputError("time must be a rising series, with one state for each instant")
        heading = np.unwrap(states.heading)
        self.columns = states.x, states.y, heading, states.length / 2, states.width / 2
        self._radius = float(np.hypot(states.length, states.width).max()) / 2
        self._values = np.array(self.columns)
        moves = self._corner_shift(abs(np.diff(self._values)))
        self._travel = np.concatenate([[0.0], np.cumsum(moves)])  # m that any corner has moved
        self._ranges = _Ranges(self._values)

    def box(self, time: Floats, grown: Floats | float = 0.0) -> tuple[Pose, Extent]:
        """The box at `time`, with `grown` [m] added on every side."""
        x, y, heading, along, across = (np.interp(time, self.time, c) for c in self.columns)
        return Pose(x, y, np.cos(heading), np.sin(heading)), Extent(along + grown, across + grown)

    def sway(self, start: Floats, end: Floats) -> Floats:
        """The most [m] that the box leaves its place at the middle of each interval.

        The distance travelled bounds that. So does the range of the poses, which stays small
        while a standing object's position jitters.
        """
        before, middle, after = np.interp([start, (start + end) / 2, end], self.time, self._travel)
        first = self.time.searchsorted(start, "right") - 1
        ranges = self._ranges.between(first, self.time.searchsorted(end))
        travelled = np.maximum(middle - before, after - middle)
        sway: Floats = np.minimum(travelled, self._corner_shift(ranges))
        return sway

    def _corner_shift(self, changes: Floats) -> Floats:
        """The most [m] that a corner moves when the `columns` change by so much."""
        x, y, heading, along, across = changes
        shift: Floats = np.hypot(x, y) + self._radius * heading + np.hypot(along, across)
        return shift


class _Ranges:
    """The extremes of some series over blocks of 1, 2, 4, ... samples."""

    def __init__(self, series: Floats) -> None:
        levels = [np.vstack([series, -series])]
        while (count := levels[-1].shape[1]) > 1:
            levels.append(np.maximum.reduceat(levels[-1], np.arange(0, count, 2), axis=1))
        self._maxima = np.hstack(levels)
        self._starts = np.cumsum([0, *(level.shape[1] for level in levels)])

    def between(self, first: Integers, last: Integers) -> Floats:
        """Each series' maximum less its minimum, over two blocks that cover `first` to `last`."""
        level = np.frexp(np.maximum(last - first - 1, 0))[1]
        left, right = (self._maxima[:, self._starts[level] + (i >> level)] for i in (first, last))
        ranges: Floats = np.maximum(left, right).reshape(2, -1, len(first)).sum(axis=0)
        return ranges


class Encroachment(NamedTuple):
    """The time gap at a shared place, and when the ego is there."""

    gap: float  # s; inf if the paths do not meet, NaN if undefined
    time: float  # s


def pet(ego_time: ArrayLike, ego: States, other_time: ArrayLike, other: States) -> float:
    """Post-encroachment time [s] of two whole tracks whose paths cross or merge.

    0 for a collision, and inf if the paths do not meet. NaN if one follows the other, or if the
    first is not seen to leave or the second to arrive.
    """
    return encroachment(Track(ego_time, ego), Track(other_time, other)).gap


def encroachment(ego: Track, other: Track) -> Encroachment:
    """`pet`, and when it happens."""
    found = _closest_in_time(ego, ego.time[[0, -1]], other, other.time[[0, -1]])
    if found is None:
        return Encroachment(np.inf, np.nan)
    own, theirs = found
    if abs(own - theirs) <= _RESOLUTION:
        return Encroachment(0.0, own)
    first, second = (ego, other) if own < theirs else (other, ego)
    unseen = (
        min(found) >= first.time[-1] - 2 * _RESOLUTION
        or max(found) <= second.time[0] + 2 * _RESOLUTION
    )
    if unseen or _starts_on_the_path(ego, other) or _starts_on_the_path(other, ego):
        return Encroachment(np.nan, own)
    return Encroachment(abs(own - theirs), own)


def _starts_on_the_path(track: Track, other: Track) -> bool:
    """Whether `track` begins where `other` drives at some time, heading the same way."""
    found = _closest_in_time(track, track.time[[0, 0]], other, other.time[[0, -1]])
    if found is None:
        return False
    a, b = track.box(np.array(found[0]))[0], other.box(np.array(found[1]))[0]
    return bool(a.cos * b.cos + a.sin * b.sin > np.cos(_FOLLOWING))


def _closest_in_time(
    a: Track, a_span: Floats, b: Track, b_span: Floats
) -> tuple[float, float] | None:
    """The times within the spans, as close together as can be, at which the boxes overlap."""
    cells = np.array([a_span, b_span]).T[..., None]  # (start or end, track, cells)
    best, gap = None, np.inf
    while cells.size:
        starts, ends = cells
        lengths, middles = ends - starts, (starts + ends) / 2
        inset = lengths.min(axis=0) / 2
        times = middles[::-1].clip(starts + inset, ends - inset)  # the longer nears the shorter
        meet = boxes_overlap(*a.box(times[0]), *b.box(times[1]))
        gaps = np.where(meet, abs(times[0] - times[1]), np.inf)
        if gaps.min() < gap:
            gap = gaps.min()
            best = (float(times[0, gaps.argmin()]), float(times[1, gaps.argmin()]))
        if gap <= _SHORTEST:
            break
        sways = np.array([a.sway(starts[0], ends[0]), b.sway(starts[1], ends[1])])
        may_meet = boxes_overlap(*a.box(middles[0], sways[0]), *b.box(middles[1], sways[1]))
        least_gaps = starts.max(axis=0) - ends.min(axis=0)
        # Where the boxes meet, it is the time that is in doubt; elsewhere, the place.
        doubts = np.where(meet, lengths, sways) * (lengths >= _SHORTEST)
        hopeful = np.flatnonzero(may_meet & (least_gaps < gap) & doubts.any(axis=0))
        kept = hopeful[np.argsort(least_gaps[hopeful], kind="stable")[:_MOST_CELLS]]
        cells = _halved(cells[..., kept], (doubts >= doubts.max(axis=0) / 2)[:, kept])
    return best


def _halved(cells: Floats, chosen: Flags) -> Floats:
    """`cells` with the `chosen` intervals, (track, cells), cut in two."""
    for track in range(2):
        cut = chosen[track]
        later = cells[..., cut]
        later[0, track] = cells[1, track, cut] = later[:, track].mean(axis=0)
        cells = np.concatenate([cells, later], axis=2)
        chosen = np.hstack([chosen, chosen[:, cut]])
    return cells
