"""The lane graph as arrays that kernels can search.

Every drivable lane is there twice: number 2k runs with its traffic, and 2k + 1 against it, for
vehicles that overtake or reverse.
"""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from closecall.arrays import Floats, Integers, Records
from closecall.compiled.jit import inline, kernel
from closecall.geometry.polyline import interpolate, stations

if TYPE_CHECKING:
    from closecall.world.road import Lane

TIE = 1e-6  # added to thresholds, so that rounding does not decide where round numbers meet

_SHORTEST_SEGMENT = 1e-3  # m
_LONGEST_SEGMENT = 5.0  # m: widths and neighbours are known only at the points
_MOST_SPLITS = 2000  # of one segment
_CHUNK = 16  # segments under one bounding box
_NARROWEST_NEIGHBOUR = 1.0  # m
_WIDEST_DIVIDER = 3.0  # m between two lanes, beyond which they have parted
_STAGGER = 3.0  # m that a neighbour may start later or end sooner

POINT = np.dtype(
    [
        ("x", "f8"),
        ("y", "f8"),
        ("station", "f8"),  # m along the lane
        ("half_width", "f8"),
        # The rest is by side, left then right.
        ("near", "f8", 2),  # m from the centre line to the neighbour; `half_width` if none
        ("far", "f8", 2),  # m to the neighbour's other boundary; `half_width` if none
        ("oncoming", "f8", 2),  # 1 if the neighbour's traffic runs the other way
    ]
)


class LaneIndex(NamedTuple):
    """Lane i owns `points[first_point[i]:first_point[i + 1]]`, and likewise the others."""

    points: Records  # POINT
    first_point: Integers
    successors: Integers
    first_successor: Integers
    boxes: Floats  # (chunks, 4): least x, y and greatest x, y of `_CHUNK` segments, full width
    first_box: Integers


class Projection(NamedTuple):
    """Where a position lies relative to a lane."""

    distance: float  # m to the nearest point of the centre line; inf if the lane is not near
    point: int  # the point before it
    station: float  # m along the lane
    offset: float  # m to the left
    beyond: float  # m past either end
    cos: float  # of the lane's direction
    sin: float
    half_width: float  # m


def index_lanes(lanes: Iterable["Lane"]) -> LaneIndex:
    """Index those of `lanes` that are drivable and have a length."""
    every = {lane.id: lane for lane in lanes if lane.drivable}
    lines = {name: line for name, lane in every.items() if len(line := _centre_line(lane)) > 1}
    number = {name: 2 * count for count, name in enumerate(lines)}
    following: list[list[int]] = [[] for _ in range(2 * len(lines))]
    neighbours = np.full((2 * len(lines), 2), -1)  # as they run
    for name, own in number.items():
        lane = every[name]
        for successor in (number[link] for link in _successors(lane, every, set(number))):
            following[own].append(successor)
            following[successor + 1].append(own + 1)
        sides = (lane.left_neighbour, lane.left_oncoming), (lane.right_neighbour, lane.right_oncoming)
        for side, (link, oncoming) in enumerate(sides):
            if link in number:
                neighbours[own, side] = number[link] + oncoming
                neighbours[own + 1, 1 - side] = number[link] + (not oncoming)
    points = [_points(line[::way]) for line in lines.values() for way in (1, -1)]
    boxes = [_boxes(lane) for lane in points]
    index = LaneIndex(
        np.concatenate([np.empty(0, POINT), *points]),
        np.cumsum([0, *map(len, points)]),
        np.array([link for links in following for link in links], dtype=np.int64),
        np.cumsum([0, *map(len, following)]),
        np.concatenate([np.empty((0, 4)), *boxes]),
        np.cumsum([0, *map(len, boxes)]),
    )
    _measure_neighbours(index, neighbours)
    return index


def _successors(lane: "Lane", lanes: dict[str, "Lane"], indexed: set[str]) -> list[str]:
    """The indexed lanes that follow `lane`, looking through any that have no length."""
    found = list(lane.successors)
    for name in found:
        if name in lanes and name not in indexed:
            found += [link for link in lanes[name].successors if link not in found]
    return [name for name in found if name in indexed]


def _centre_line(lane: "Lane") -> Floats:
    """Rows of x, y and half the width, neither too close together nor too far apart."""
    centre, across = lane.centre, (lane.left - lane.right) / 2
    along = stations(centre)
    distinct = np.diff(along // _SHORTEST_SEGMENT, prepend=-1) > 0
    rows, along = np.hstack([centre, across])[distinct], along[distinct]
    if len(rows) < 2:
        return rows[:, :3]
    splits = np.ceil(np.diff(along) / (_LONGEST_SEGMENT + TIE)).clip(1, _MOST_SPLITS).astype(int)
    if splits.max() > 1:
        rows = interpolate(np.arange(splits.sum() + 1.0), np.cumsum([0.0, *splits]), rows)
    dx, dy = np.gradient(rows[:, :2], axis=0).T
    square = abs(dx * rows[:, 3] - dy * rows[:, 2]) / np.maximum(np.hypot(dx, dy), TIE)
    return np.column_stack([rows[:, :2], square])


def _points(line: Floats) -> Records:
    points = np.zeros(len(line), POINT)
    points["x"], points["y"], points["half_width"] = line.T
    points["station"] = stations(line[:, :2])
    points["near"] = points["far"] = line[:, 2:]
    return points


def _boxes(points: Records) -> Floats:
    centre, half = np.column_stack([points["x"], points["y"]]), points["half_width"][:, None]
    low, high = centre - half, centre + half
    starts = np.arange(0, len(points) - 1, _CHUNK)
    return np.hstack(
        [
            np.minimum.reduceat(np.minimum(low[:-1], low[1:]), starts),
            np.maximum.reduceat(np.maximum(high[:-1], high[1:]), starts),
        ]
    )


@kernel
def _measure_neighbours(index: LaneIndex, neighbours: Integers) -> None:
    for lane in range(len(neighbours)):
        for side in range(2):
            other = neighbours[lane, side]
            if other < 0:
                continue
            for point in index.points[index.first_point[lane] : index.first_point[lane + 1]]:
                beside = project(index, other, point.x, point.y, point.half_width + _WIDEST_DIVIDER)
                apart = beside.offset if side else -beside.offset
                near = max(apart - beside.half_width, point.half_width)
                far = apart + beside.half_width
                if (
                    beside.beyond < _STAGGER + TIE
                    and near - point.half_width < _WIDEST_DIVIDER - TIE
                    and far - near > _NARROWEST_NEIGHBOUR + TIE
                ):
                    point.near[side], point.far[side], point.oncoming[side] = near, far, other % 2


@inline
def project(index: LaneIndex, lane: int, x: float, y: float, margin: float) -> Projection:
    """Project (`x`, `y`) on a lane, of which only the parts within `margin` [m] need be searched."""
    first, last = index.first_point[lane], index.first_point[lane + 1] - 1
    nearest, closest = -1, np.inf
    for chunk in range(index.first_box[lane + 1] - index.first_box[lane]):
        box = index.boxes[index.first_box[lane] + chunk]
        if max(box[0] - x, box[1] - y, x - box[2], y - box[3]) > margin:
            continue
        for point in range(first + chunk * _CHUNK, min(first + (chunk + 1) * _CHUNK, last)):
            a, b = index.points[point], index.points[point + 1]
            dx, dy = b.x - a.x, b.y - a.y
            share = min(max(((x - a.x) * dx + (y - a.y) * dy) / (dx * dx + dy * dy), 0.0), 1.0)
            squared = (a.x + share * dx - x) ** 2 + (a.y + share * dy - y) ** 2
            if squared < closest - TIE:
                nearest, closest = point, squared
    if nearest < 0:
        return Projection(np.inf, -1, 0.0, 0.0, np.inf, 1.0, 0.0, 0.0)
    a, b = index.points[nearest], index.points[nearest + 1]
    length = b.station - a.station
    cos, sin = (b.x - a.x) / length, (b.y - a.y) / length
    along, offset = (x - a.x) * cos + (y - a.y) * sin, (y - a.y) * cos - (x - a.x) * sin
    station = a.station + along
    beyond = max(-station, station - index.points[last].station, 0.0)
    half_width = a.half_width + (b.half_width - a.half_width) * min(max(along / length, 0.0), 1.0)
    return Projection(math.sqrt(closest), nearest, station, offset, beyond, cos, sin, half_width)
