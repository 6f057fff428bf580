"""Reference paths: the centre lines that lead on from a vehicle, through the forks ahead."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats, Records
from closecall.compiled.jit import kernel
from closecall.geometry.frenet import Frenet, curvature_on, pose_on, to_frenet
from closecall.geometry.overlap import Pose
from closecall.geometry.polyline import stations
from closecall.world.lane_index import LaneIndex
from closecall.world.lane_search import CHAIN, MOST_CHAINS, extend_chains, match_lanes
from closecall.world.road import Road

_SAME_POINT = 0.01  # m
_VIRTUAL_HALF_WIDTH = 1.75  # m


class ReferencePath(NamedTuple):
    """A centre line, which runs straight on beyond the end of the map."""

    points: Floats  # (n, 2)
    stations: Floats  # (n,) m along it, from 0 where the vehicle is
    half_widths: Floats  # (n,) m
    beside: Floats  # (n, 2) m to the centre of the left and of the right neighbour; NaN for none
    oncoming: Floats  # (n, 2): 1 where that neighbour's traffic runs the other way
    weight: float  # likelihood, relative to the vehicle's other paths
    lanes: tuple[int, ...]  # in the road's index; none for a path that is on no lane

    def at(self, stations: Floats) -> Floats:
        """The points (n, 2) at these `stations`."""
        return np.column_stack([np.interp(stations, self.stations, c) for c in self.points.T])

    def pose(self, station: float) -> Pose:
        """The point and the direction at a `station`."""
        return Pose(*_pose_on(self.points, self.stations, station))

    def to_frenet(self, points: ArrayLike, low: float = -np.inf, high: float = np.inf) -> Frenet:
        """Project `points` (..., 2) onto the stretch between the stations `low` and `high`."""
        first = min(max(int(self.stations.searchsorted(low)) - 1, 0), len(self.stations) - 2)
        last = max(int(self.stations.searchsorted(high)) + 1, first + 2)
        return to_frenet(self.points[first:last], self.stations[first:last], points)

    def extended(self, distance: float) -> "ReferencePath":
        """Its centre line alone, run straight on by `distance` [m] at both ends."""
        before = self.pose(self.stations[0] - distance)
        after = self.pose(self.stations[-1] + distance)
        points = np.vstack([(before.x, before.y), self.points, (after.x, after.y)])
        return path_along(points, distance - self.stations.item(0))

    def curvature(self, station: float) -> float:
        """The curvature [1/m] around a `station`."""
        return _curvature_on(self.points, self.stations, station)

    def turn(self, distance: float) -> float:
        """By how much [rad] it turns to the left within `distance` [m]."""
        dx, dy = np.diff(self.at(np.linspace(0, distance, 30)), axis=0).T
        headings = np.unwrap(np.arctan2(dy, dx))
        return float(headings[-1] - headings[0])


@kernel
def _curvature_on(points: Floats, stations: Floats, station: float) -> float:
    return curvature_on(points, stations, station, 0.0)


@kernel
def _pose_on(points: Floats, stations: Floats, station: float) -> tuple[float, float, float, float]:
    x, y, cos, sin = pose_on(points, stations, station)
    return x, y, cos, sin


def path_along(points: Floats, station: float) -> ReferencePath:
    """A path on no lane, for a vehicle that is `station` [m] along these `points`."""
    count = len(points)
    widths = np.full(count, _VIRTUAL_HALF_WIDTH)
    nothing = np.full((count, 2), np.nan)
    return ReferencePath(
        points, stations(points) - station, widths, nothing, np.zeros((count, 2)), 1.0, ()
    )


def lane_offsets(path: ReferencePath, station: float, ahead: float) -> list[tuple[float, bool]]:
    """The offsets of the lanes that run on for `ahead` [m], and whether each is an oncoming one."""
    ends = path.stations.searchsorted([station, station + ahead])
    first, last = ends.clip(max=len(path.stations) - 1)
    distances = path.beside[first : last + 1].min(axis=0).tolist()
    against_traffic = bool(path.lanes and path.lanes[0] % 2)
    offsets = [(0.0, against_traffic)]
    for side, distance, oncoming in zip((1, -1), distances, path.oncoming[first], strict=True):
        if not math.isnan(distance):
            offsets.append((side * distance, bool(oncoming)))
    return offsets


def paths_ahead(
    road: Road, x: float, y: float, course: float, reach: float, reverse: bool
) -> list[ReferencePath]:
    """One or more paths, each at least `reach` [m] long, for a vehicle moving along `course`."""
    index = road._index
    chains = np.empty(MOST_CHAINS + 1, CHAIN)
    pose = Pose(float(x), float(y), math.cos(course), math.sin(course))
    if count := _find_chains(index, pose, bool(reverse), float(reach), chains):
        return [_path_of(index, chain, reach) for chain in chains[:count]]
    return [path_along(np.outer([-reach, reach], pose[2:]) + pose[:2], reach)]


def likeliest_first(
    paths: list[ReferencePath],
    distance: float,
    misfit: Callable[[ReferencePath], float] | None = None,
) -> list[ReferencePath]:
    """One vehicle's `paths`, by its fit to them and how little they turn in `distance` [m].

    With further evidence against a path, `misfit` gives the factor by which that is less likely.
    """

    def likelihood(path: ReferencePath) -> float:
        prior = path.weight / (1 + abs(path.turn(distance)))
        return prior / misfit(path) if misfit else prior

    return paths if len(paths) == 1 else sorted(paths, key=likelihood, reverse=True)


@kernel
def _find_chains(index: LaneIndex, pose: Pose, reverse: bool, reach: float, chains: Records) -> int:
    count = match_lanes(index, pose, reverse, chains)
    return extend_chains(index, reach, chains, count)


def _path_of(index: LaneIndex, chain: np.void, reach: float) -> ReferencePath:
    lanes = chain["lanes"][: chain["size"]]
    table = index.points.view(np.float64).reshape(len(index.points), -1)
    spans = index.lanes[["first_point", "end_point"]][lanes].tolist()
    rows = np.concatenate([table[first:end] for first, end in spans])
    along = stations(rows[:, :2]) - chain["start"]
    distinct = np.diff(along, prepend=-np.inf) > _SAME_POINT
    distinct[-1] |= distinct.sum() < 2
    rows, along = rows[distinct], along[distinct]
    # Add a point at each end, `reach` further on in a straight line.
    rows = rows[[0, *range(len(rows)), -1]]
    along = np.hstack([along[0] - reach, along, along[-1] + reach])
    for end, inner, next_inner in ((0, 1, 2), (-1, -2, -3)):
        direction = (rows[inner, :2] - rows[next_inner, :2]) / abs(along[inner] - along[next_inner])
        rows[end, :2] += reach * direction
    points = rows.view(index.points.dtype)[:, 0]
    half, far = points["half_width"], points["far"]
    beside = np.where(far > half[:, None], (points["near"] + far) / 2, np.nan)
    weight = float(chain["weight"])
    return ReferencePath(
        rows[:, :2].copy(), along, half, beside, points["oncoming"], weight, tuple(lanes.tolist())
    )
