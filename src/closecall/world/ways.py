"""The ways that lead on from where a vehicle is, through the forks ahead."""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Records
from closecall.compiled.jit import kernel
from closecall.geometry.overlap import Pose
from closecall.geometry.polyline import stations
from closecall.world.lane_index import LaneIndex
from closecall.world.lane_search import CHAIN, MOST_CHAINS, extend_chains, match_lanes
from closecall.world.road import Road

_SAME_POINT = 0.01  # m
_VIRTUAL_HALF_WIDTH = 1.75  # m


class Way(NamedTuple):
    """A centre line, which runs straight on beyond the end of the map."""

    points: Floats  # (n, 2)
    stations: Floats  # (n,) m along it, from 0 where the vehicle is
    half_widths: Floats  # (n,) m
    beside: Floats  # (n, 2) m to the centre of the left and of the right neighbour; NaN for none
    oncoming: Floats  # (n, 2): 1 where that neighbour's traffic runs the other way
    weight: float  # likelihood, relative to the vehicle's other ways
    lanes: tuple[int, ...]  # in the road's index; none for a way that is on no lane

    def at(self, stations: Floats) -> Floats:
        """The points (n, 2) at these `stations`."""
        return np.column_stack([np.interp(stations, self.stations, c) for c in self.points.T])

    def turn(self, distance: float) -> float:
        """By how much [rad] it turns to the left within `distance` [m]."""
        dx, dy = np.diff(self.at(np.linspace(0, distance, 30)), axis=0).T
        headings = np.unwrap(np.arctan2(dy, dx))
        return float(headings[-1] - headings[0])


def ways_from(
    road: Road, x: float, y: float, course: float, reach: float, reverse: bool
) -> list[Way]:
    """At least one way, each at least `reach` [m] long, for a vehicle that moves along `course`."""
    index, chains = road._index, np.empty(MOST_CHAINS + 1, CHAIN)
    pose = Pose(float(x), float(y), math.cos(course), math.sin(course))
    if count := _find_chains(index, *pose, bool(reverse), float(reach), chains):
        return [_way(index, chain, reach) for chain in chains[:count]]
    along = np.array([-reach, reach])
    points, nothing = np.outer(along, pose[2:]) + pose[:2], np.full((2, 2), np.nan)
    return [Way(points, along, np.full(2, _VIRTUAL_HALF_WIDTH), nothing, np.zeros((2, 2)), 1.0, ())]


@kernel
def _find_chains(
    index: LaneIndex,
    x: float,
    y: float,
    cos: float,
    sin: float,
    reverse: bool,
    reach: float,
    chains: Records,
) -> int:
    count = match_lanes(index, Pose(x, y, cos, sin), reverse, chains)
    return extend_chains(index, reach, chains, count)


def _way(index: LaneIndex, chain: np.void, reach: float) -> Way:
    lanes = chain["lanes"][: chain["size"]]
    table = index.points.view(np.float64).reshape(len(index.points), -1)
    spans = index.lanes[["first_point", "end_point"]][lanes].tolist()
    rows = np.concatenate([table[first:end] for first, end in spans])
    along = stations(rows[:, :2]) - chain["start"]
    distinct = np.diff(along, prepend=-np.inf) > _SAME_POINT
    distinct[-1] |= distinct.sum() < 2
    rows, along = rows[distinct], along[distinct]
    rows, along = (
        rows[[0, *range(len(rows)), -1]],
        np.hstack([along[0] - reach, along, along[-1] + reach]),
    )
    for end, inner, next_inner in ((0, 1, 2), (-1, -2, -3)):
        direction = (rows[inner, :2] - rows[next_inner, :2]) / abs(along[inner] - along[next_inner])
        rows[end, :2] += reach * direction
    points = rows.view(index.points.dtype)[:, 0]
    half, far = points["half_width"], points["far"]
    beside = np.where(far > half[:, None], (points["near"] + far) / 2, np.nan)
    weight = float(chain["weight"])
    return Way(rows[:, :2], along, half, beside, points["oncoming"], weight, tuple(lanes.tolist()))
