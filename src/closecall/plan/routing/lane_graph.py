"""A road's centre lines as a graph: the edges along and between lanes, and what they cost."""

import functools
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Integers
from closecall.geometry.polyline import paired, stations
from closecall.world.road import Road

_CHANGE_LENGTH = 15.0  # m along the road, where the lanes are that long
_CHANGE_COST = 5.0  # m of driving that are as bad as a lane change
_ROOM = 2.4  # m of width that a car needs
_SQUEEZE_COST = 20.0  # for each metre driven where a lane has no width at all
_BESIDE = 6.0  # m to a neighbour's centre, at most


class Network(NamedTuple):
    """Its nodes are the points of the lanes' centre lines."""

    places: Floats  # the points of the road's index
    half_widths: Floats
    segments: Integers  # the first point of each piece of a centre line
    edges: Integers  # (n, 2)
    extra: Floats  # cost of each
    changes: slice  # those of the edges that change lane
    beside: dict[tuple[int, int], list[int]]  # for each, the other lane's points beside its ends

    def change(self, a: int, b: int) -> Floats:
        """The points of a lane change after `a`. It blends the two lanes, to follow a bend."""
        beside_a, beside_b = self.beside[a, b]
        left, entered = paired(self.places[a : beside_b + 1], self.places[beside_a : b + 1])
        along = stations(entered)
        blended: Floats = left + (entered - left) * (along / along[-1])[:, None]
        return blended[1:]


@functools.lru_cache(maxsize=4)
def network_of(road: Road) -> Network:
    """An edge costs its length, and more where it changes lane or has too little room."""
    index, points = road._index, road._index.points
    places, segments, joints, changes = np.column_stack([points["x"], points["y"]]), [], [], []
    room = points["half_width"].copy()  # the least near each point, which a lane change needs
    for name, lane in zip(road._indexed, index.lanes[::2], strict=True):
        own, given = np.arange(lane["first_point"], lane["end_point"]), road._lanes[name]
        segments.append(own[:-1])
        room[own] = _least_around(room[own], points["station"][own])
        following = index.lanes["first_point"][index.links[lane["first_link"] : lane["end_link"]]]
        joints += [(own[-1], first) for first in following]
        for side, marking in enumerate((given.left_marking, given.right_marking)):
            number = lane["neighbours"][side]
            if number >= 0 and number % 2 == 0 and marking not in ("solid", "kerb"):
                theirs = np.arange(*index.lanes[["first_point", "end_point"]][number].item())
                changes.append(_changes(places, points["station"], own, theirs))
    along = np.concatenate(segments)
    driving = np.vstack([np.column_stack([along, along + 1]), np.reshape(joints, (-1, 2))])
    corners = np.vstack([np.empty((0, 4), np.int64), *changes])
    sources, targets, level, _ = corners.T
    edges = np.vstack([driving, np.column_stack([sources, targets])]).astype(np.int64)
    changing, halves = slice(len(driving), len(edges)), points["half_width"][edges]
    halves[changing] = room[edges[changing]]
    lacking = (1 - 2 * halves.min(axis=1) / _ROOM).clip(min=0)
    chords = np.hypot(*(places[edges[:, 1]] - places[edges[:, 0]]).T)
    driven = np.hypot(
        points["station"][targets] - points["station"][level],
        np.hypot(*(places[level] - places[sources]).T),
    )
    extra = _SQUEEZE_COST * lacking * chords
    extra[changing] += _CHANGE_COST + driven - chords[changing]
    beside = dict(zip(map(tuple, edges[changing].tolist()), corners[:, 2:].tolist(), strict=True))
    return Network(places, points["half_width"], along, edges, extra, changing, beside)


def _least_around(values: Floats, stations: Floats) -> Floats:
    """For each of a lane's points, the least of the `values` within half a lane change of it."""
    spans = stations.searchsorted(stations[:, None] + np.array([-0.5, 0.5]) * _CHANGE_LENGTH)
    return np.minimum.reduceat(np.append(values, np.inf), spans.ravel())[::2]


def _changes(places: Floats, stations: Floats, own: Integers, theirs: Integers) -> Integers:
    """(n, 4): from one of the points `own` to one of `theirs`, and the points beside those two."""
    from scipy.spatial import KDTree

    apart, nearest = KDTree(places[theirs]).query(places[own])
    ahead = stations[theirs].searchsorted(stations[theirs[nearest]] + _CHANGE_LENGTH - 1e-6)
    ahead = ahead.clip(max=len(theirs) - 1)
    room = stations[theirs[ahead]] - stations[theirs[nearest]]
    usable = (apart < _BESIDE) & (room >= min(_CHANGE_LENGTH, stations[theirs[-1]]) / 2)
    back = KDTree(places[own]).query(places[theirs[ahead]])[1]
    usable &= own[back] > own
    corners: Integers = np.column_stack([own, theirs[ahead], theirs[nearest], own[back]])[usable]
    return corners
