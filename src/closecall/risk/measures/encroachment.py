"""Post-encroachment time: how long after one object left a place the other reached it.

It is the least |t₁ - t₂| at which the first's box at t₁ overlaps the second's at t₂. Pairs of time
intervals are halved until that is known, dropping those whose boxes cannot meet.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Flags, Floats
from closecall.errors import InputError
from closecall.geometry.overlap import Extent, Pose, boxes_overlap
from closecall.risk.measures.states import States

_RESOLUTION = 0.002  # s
_ROUNDING = 1e-5  # s: above that of times since 1970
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
        swing = np.hypot(states.length, states.width)[1:] / 2 * abs(np.diff(heading))
        moves = np.hypot(np.diff(states.x), np.diff(states.y)) + swing
        self.travel = np.concatenate([[0.0], np.cumsum(moves)])  # m that any corner has moved

    def box(self, time: Floats, within: float = 0.0) -> tuple[Pose, Extent]:
        """The box at `time`, grown to hold wherever it is `within` that many seconds."""
        x, y, heading, along, across = (np.interp(time, self.time, c) for c in self.columns)
        before, now, after = (
            np.interp(time + d, self.time, self.travel) for d in (-within, 0, within)
        )
        grown = np.maximum(now - before, after - now)
        return Pose(x, y, np.cos(heading), np.sin(heading)), Extent(along + grown, across + grown)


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
    spans = np.array([a_span, b_span])
    half = float(np.ptp(spans, axis=1).max()) / 2
    cells = spans[:, :1] + half  # (2, cells): the middles of squares of times
    best, gap = None, np.inf

    def overlap(times: Floats, within: float) -> Flags:
        meet: Flags = boxes_overlap(*a.box(times[0], within), *b.box(times[1], within))
        return meet

    while cells.size:
        times = cells.clip(spans[:, :1], spans[:, 1:])
        gaps = abs(times[0] - times[1])
        met = np.where(overlap(times, 0.0), gaps, np.inf)
        if met.min() < gap:
            gap = met.min()
            best = (float(times[0, met.argmin()]), float(times[1, met.argmin()]))
        if half < _RESOLUTION / 4:
            break
        hopeful = np.flatnonzero(
            overlap(times, half) & (gaps - 2 * half < gap) & (gap > _RESOLUTION / 2)
        )
        cells = cells[:, hopeful[np.argsort(gaps[hopeful], kind="stable")[:_MOST_CELLS]]]
        half /= 2
        cells = np.hstack([cells + half * np.array([[u], [v]]) for u in (-1, 1) for v in (-1, 1)])
        cells = cells[:, (cells - half <= spans[:, 1:] + _ROUNDING).all(axis=0)]
    return best
