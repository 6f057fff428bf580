"""The ways that lead on from where a vehicle is, through the forks ahead."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats, Records
from closecall.compiled.jit import inline, kernel
from closecall.geometry.overlap import Pose, seen_from
from closecall.geometry.polyline import stations
from closecall.world.lane_index import LaneIndex, project
from closecall.world.lane_search import CHAIN, MOST_CHAINS, extend_chains, match_lanes
from closecall.world.road import Road

_SAME_POINT = 0.01  # m
_VIRTUAL_HALF_WIDTH = 1.75  # m
_NARROWEST = 0.1  # m
_CHORD = 1.5  # m to each side


class ReferencePath(NamedTuple):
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

    def pose(self, station: float) -> Pose:
        """The point and the direction at a `station`."""
        return Pose(*_pose_on(self.points, self.stations, station))

    def to_frenet(self, points: ArrayLike, low: float = -np.inf, high: float = np.inf) -> Floats:
        """(3, n): station, offset to the left and direction, by the line from `low` to `high`."""
        first = min(max(int(self.stations.searchsorted(low)) - 1, 0), len(self.stations) - 2)
        last = max(int(self.stations.searchsorted(high)) + 1, first + 2)
        points = np.array(points, float)
        places = np.empty((3, len(points)))
        _project(self.points[first:last], self.stations[first:last], points, places)
        return places

    def extended(self, distance: float) -> "ReferencePath":
        """Its centre line alone, run straight on by `distance` [m] at both ends."""
        ends = [
            self.pose(station)[:2]
            for station in self.stations[[0, -1]] + np.array([-1, 1]) * distance
        ]
        return path_along(
            np.vstack([ends[0], self.points, ends[1]]), distance - self.stations.item(0)
        )

    def curvature(self, station: float) -> float:
        """The curvature [1/m] around a `station`."""
        return _curvature_on(self.points, self.stations, station)

    def turn(self, distance: float) -> float:
        """By how much [rad] it turns to the left within `distance` [m]."""
        dx, dy = np.diff(self.at(np.linspace(0, distance, 30)), axis=0).T
        headings = np.unwrap(np.arctan2(dy, dx))
        return float(headings[-1] - headings[0])


@inline
def pose_on(points: Floats, stations: Floats, station: float) -> Pose:
    """The point of a line at a `station`, and its direction over a few metres there."""
    x, y = _point_on(points, stations, station)
    behind_x, behind_y = _point_on(points, stations, station - _CHORD)
    ahead_x, ahead_y = _point_on(points, stations, station + _CHORD)
    chord = math.hypot(ahead_x - behind_x, ahead_y - behind_y) + 1e-12
    return Pose(x, y, (ahead_x - behind_x) / chord, (ahead_y - behind_y) / chord)


@inline
def curvature_on(points: Floats, stations: Floats, station: float, ahead: float) -> float:
    """A line's mean curvature [1/m] from just before `station` to `ahead` [m] beyond it."""
    turn = seen_from(
        pose_on(points, stations, station - 2), pose_on(points, stations, station + ahead + 2)
    )
    return math.atan2(turn.sin, turn.cos) / (ahead + 4)


@kernel
def _curvature_on(points: Floats, stations: Floats, station: float) -> float:
    return curvature_on(points, stations, station, 0.0)


@kernel
def _project(line: Floats, stations: Floats, points: Floats, places: Floats) -> None:
    for number, point in enumerate(points):
        least, best = np.inf, 0.0
        for start in range(len(line) - 1):
            x, y = point[0] - line[start, 0], point[1] - line[start, 1]
            dx, dy = line[start + 1, 0] - line[start, 0], line[start + 1, 1] - line[start, 1]
            share = min(max((x * dx + y * dy) / (dx * dx + dy * dy + 1e-18), 0.0), 1.0)
            x, y = x - share * dx, y - share * dy
            along = stations[start] + share * (stations[start + 1] - stations[start])
            least, best = (x * x + y * y, along) if x * x + y * y < least else (least, best)
        foot = pose_on(line, stations, best)
        side = seen_from(foot, Pose(point[0], point[1], 1.0, 0.0)).y
        places[0, number], places[1, number] = best, math.copysign(math.sqrt(least), side)
        places[2, number] = math.atan2(foot.sin, foot.cos)


@kernel
def _pose_on(points: Floats, stations: Floats, station: float) -> tuple[float, float, float, float]:
    x, y, cos, sin = pose_on(points, stations, station)
    return x, y, cos, sin


@inline
def _point_on(points: Floats, stations: Floats, station: float) -> tuple[float, float]:
    """Beyond its ends the line runs straight on."""
    low, high = 0, len(stations) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if stations[middle] <= station else (low, middle)
    share = (station - stations[low]) / (stations[high] - stations[low])
    a, b = points[low], points[high]
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])


def path_along(points: Floats, station: float) -> ReferencePath:
    """A way on no lane, for a vehicle that is `station` [m] along these `points`."""
    count = len(points)
    widths, nothing = np.full(count, _VIRTUAL_HALF_WIDTH), np.full((count, 2), np.nan)
    return ReferencePath(
        points, stations(points) - station, widths, nothing, np.zeros((count, 2)), 1.0, ()
    )


def lane_offsets(way: ReferencePath, station: float, ahead: float) -> list[tuple[float, bool]]:
    """The offsets of the lanes that run on for `ahead` [m], and whether each is an oncoming one."""
    first, last = way.stations.searchsorted([station, station + ahead]).clip(
        max=len(way.stations) - 1
    )
    beside = way.beside[first : last + 1].min(axis=0).tolist()
    sides = zip((1, -1), beside, way.oncoming[first].tolist(), strict=True)
    own = 0.0, bool(way.lanes and way.lanes[0] % 2)
    return [own, *((side * far, bool(on)) for side, far, on in sides if not math.isnan(far))]


def lane_positions(road: Road, x: Floats, y: Floats, heading: Floats) -> Floats:
    """(n, 3) for each pose, or NaN off the lanes.

    They are its offset [m] to the left of its lane's centre, that lane's half width, and the sine
    of its angle to the lane.
    """
    places, poses = np.empty((len(x), 3)), np.column_stack([x, y, np.cos(heading), np.sin(heading)])
    _find_places(road._index, poses, np.empty(MOST_CHAINS + 1, CHAIN), places)
    return places


@kernel
def _find_places(index: LaneIndex, poses: Floats, chains: Records, places: Floats) -> None:
    for number in range(len(poses)):
        x, y, best = poses[number, 0], poses[number, 1], 0.0
        places[number, 0] = places[number, 1] = places[number, 2] = np.nan
        for chain in chains[
            : match_lanes(index, Pose(x, y, poses[number, 2], poses[number, 3]), False, chains)
        ]:
            if chain.weight > best:
                place = project(index.lanes[chain.lanes[0]], index.points, index.boxes, x, y, 5.0)
                places[number, 0], places[number, 1] = (
                    place.offset,
                    max(place.half_width, _NARROWEST),
                )
                places[number, 2] = poses[number, 3] * place.cos - poses[number, 2] * place.sin
                best = chain.weight


def paths_ahead(
    road: Road, x: float, y: float, course: float, reach: float, reverse: bool
) -> list[ReferencePath]:
    """At least one way, each at least `reach` [m] long, for a vehicle that moves along `course`."""
    index, chains = road._index, np.empty(MOST_CHAINS + 1, CHAIN)
    pose = Pose(float(x), float(y), math.cos(course), math.sin(course))
    if count := _find_chains(index, *pose, bool(reverse), float(reach), chains):
        return [_way(index, chain, reach) for chain in chains[:count]]
    return [path_along(np.outer([-reach, reach], pose[2:]) + pose[:2], reach)]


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


def _way(index: LaneIndex, chain: np.void, reach: float) -> ReferencePath:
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
    return ReferencePath(
        rows[:, :2].copy(), along, half, beside, points["oncoming"], weight, tuple(lanes.tolist())
    )
