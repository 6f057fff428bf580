"""The lane graph as arrays that kernels can search.

Every drivable lane is there twice: number 2k runs with its traffic, and 2k + 1 against it, for
vehicles that overtake or reverse.
"""

import math
from collections.abc import Container, Iterable
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats, Integers, Record, Records
from closecall.compiled.jit import inline, kernel
from closecall.geometry.frenet import nearest_on_segment
from closecall.geometry.polyline import interpolate, stations
from closecall.world.lane import Lane

TIE = 1e-6  # added to thresholds, so that rounding does not decide where round numbers meet

_SHORTEST_SEGMENT = 1e-3  # m
_LONGEST_SEGMENT = 5.0  # m: widths and neighbours are known only at the points
_MOST_SPLITS = 2000  # of one segment
_CHUNK = 16  # segments under one of the smallest bounding boxes
_BRANCHES = 8  # boxes under one box of the next size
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


_RANGES = ("first_point", "end_point", "first_box", "end_box", "first_link", "end_link")
LANE = np.dtype([*((name, "i8") for name in _RANGES), ("length", "f8"), ("neighbours", "i8", 2)])
_BOX = np.dtype(
    [
        *((name, "f8") for name in ("low_x", "low_y", "high_x", "high_y")),
        ("first_segment", "i8"),  # counted from the lane's start
        ("descendants", "i8"),  # the boxes inside this one, which follow it
    ]
)


class LaneIndex(NamedTuple):
    """Each lane owns a range of the points, of the boxes and of the links."""

    lanes: Records  # LANE; a neighbour is the lane that runs alongside in the same direction, or -1
    points: Records  # POINT
    boxes: Records  # _BOX; a bounding volume hierarchy for each lane, at its full width
    links: Integers  # to successors


class Projection(NamedTuple):
    """Where a position lies relative to a lane."""

    distance: float  # m to the nearest point of the centre line; inf if the lane is not near
    station: float  # m along the lane
    offset: float  # m to the left
    beyond: float  # m past either end
    cos: float  # of the lane's direction
    sin: float
    half_width: float  # m


def index_lanes(lanes: Iterable[Lane]) -> tuple[LaneIndex, tuple[str, ...]]:
    """Index those of `lanes` that are drivable and have a length, and list their ids."""
    every = {lane.id: lane for lane in lanes if lane.drivable}
    lines = {name: line for name, lane in every.items() if len(line := _centre_line(lane)) > 1}
    number = {name: 2 * count for count, name in enumerate(lines)}
    following: list[list[int]] = [[] for _ in range(2 * len(lines))]
    neighbours = np.full((2 * len(lines), 2), -1)  # as they run
    for name, own in number.items():
        lane = every[name]
        for successor in (number[link] for link in _successors(lane, every, number)):
            following[own].append(successor)
            following[successor + 1].append(own + 1)
        sides = (
            (lane.left_neighbour, lane.left_oncoming),
            (lane.right_neighbour, lane.right_oncoming),
        )
        for side, (link, oncoming) in enumerate(sides):
            if link in number:
                neighbours[own, side] = number[link] + oncoming
                neighbours[own + 1, 1 - side] = number[link] + (not oncoming)
    points = [_points(line[::direction]) for line in lines.values() for direction in (1, -1)]
    boxes = [_boxes(lane) for lane in points]
    table = np.zeros(len(points), LANE)
    for name, parts in (("point", points), ("box", boxes), ("link", following)):
        bounds = np.cumsum([0, *map(len, parts)])
        table[f"first_{name}"], table[f"end_{name}"] = bounds[:-1], bounds[1:]
    table["length"], table["neighbours"] = [lane["station"][-1] for lane in points], neighbours
    index = LaneIndex(
        table,
        np.concatenate([np.empty(0, POINT), *points]),
        np.concatenate([np.empty(0, _BOX), *boxes]),
        np.array([link for links in following for link in links], dtype=np.int64),
    )
    _measure_neighbours(index)
    return index, tuple(lines)


def _successors(lane: Lane, lanes: dict[str, Lane], indexed: Container[str]) -> list[str]:
    """The indexed lanes that follow `lane`, looking through any that have no length."""
    found = list(lane.successors)
    for name in found:
        if name in lanes and name not in indexed:
            found += [link for link in lanes[name].successors if link not in found]
    return [name for name in found if name in indexed]


def _centre_line(lane: Lane) -> Floats:
    """Rows of x, y and half the width, neither too close together nor too far apart."""
    centre, across = lane.centre, (lane.left - lane.right) / 2
    along = stations(centre)
    distinct = np.diff(along // _SHORTEST_SEGMENT, prepend=-1) > 0
    rows = np.hstack([centre, across])[distinct]
    along = along[distinct]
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


def _boxes(points: Records) -> Records:
    """Nested boxes around a lane's segments, in depth-first order."""
    centre = np.column_stack([points["x"], points["y"]])
    half = points["half_width"][:, None]
    low, high = centre - half, centre + half
    low, high = np.minimum(low[:-1], low[1:]), np.maximum(high[:-1], high[1:])
    levels = [_boxes_of_size(_CHUNK, low, high)]
    sizes = [_CHUNK]
    while len(levels[0]) > _BRANCHES:
        sizes.insert(0, sizes[0] * _BRANCHES)
        levels.insert(0, _boxes_of_size(sizes[0], low, high))
    if len(levels) == 1:
        return levels[0]
    boxes = np.concatenate(levels)
    ends = boxes["first_segment"] + np.repeat(sizes, list(map(len, levels)))
    order = np.argsort(boxes["first_segment"], kind="stable")  # of equals, the larger first
    boxes = boxes[order]
    next_outside = boxes["first_segment"].searchsorted(ends[order])
    boxes["descendants"] = next_outside - np.arange(len(boxes)) - 1
    return boxes


def _boxes_of_size(size: int, low: Floats, high: Floats) -> Records:
    """A box around every `size` segments, whose own boxes have the corners `low` and `high`."""
    starts = np.arange(0, len(low), size)
    boxes = np.zeros(len(starts), _BOX)
    boxes["first_segment"] = starts
    boxes["low_x"], boxes["low_y"] = np.minimum.reduceat(low, starts).T
    boxes["high_x"], boxes["high_y"] = np.maximum.reduceat(high, starts).T
    return boxes


@kernel
def _measure_neighbours(index: LaneIndex) -> None:
    for lane in index.lanes:
        for side in range(2):
            other = lane.neighbours[side]
            if other < 0:
                continue
            for number in range(lane.first_point, lane.end_point):
                point = index.points[number]
                margin = point.half_width + _WIDEST_DIVIDER
                beside = project(
                    index.lanes[other], index.points, index.boxes, point.x, point.y, margin
                )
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
def project(
    lane: Record, points: Records, boxes: Records, x: float, y: float, margin: float
) -> Projection:
    """Project (`x`, `y`) on a lane, searching only the parts within `margin` [m]."""
    first, last = lane.first_point, lane.end_point - 1
    nearest, closest = -1, np.inf
    number = lane.first_box
    while number < lane.end_box:
        box = boxes[number]
        number += 1
        if max(max(box.low_x - x, x - box.high_x), max(box.low_y - y, y - box.high_y)) > margin:
            number += box.descendants
            continue
        if box.descendants:
            continue
        start = first + box.first_segment
        for point in range(start, min(start + _CHUNK, last)):
            a, b = points[point], points[point + 1]
            _, squared = nearest_on_segment(x - a.x, y - a.y, b.x - a.x, b.y - a.y)
            if squared < closest - TIE:
                nearest, closest = point, squared
    if nearest < 0:
        return Projection(np.inf, 0.0, 0.0, np.inf, 1.0, 0.0, 0.0)
    a, b = points[nearest], points[nearest + 1]
    length = b.station - a.station
    cos, sin = (b.x - a.x) / length, (b.y - a.y) / length
    along = (x - a.x) * cos + (y - a.y) * sin
    offset = (y - a.y) * cos - (x - a.x) * sin
    station = a.station + along
    beyond = max(max(-station, station - lane.length), 0.0)
    half_width = a.half_width + (b.half_width - a.half_width) * min(max(along / length, 0.0), 1.0)
    return Projection(math.sqrt(closest), station, offset, beyond, cos, sin, half_width)
