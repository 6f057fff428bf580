"""`park`: Hybrid A* from both ends, at ever finer resolutions."""

import math
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.formats.planning import read_parking
from closecall.geometry.outline import box_corners, placed
from closecall.geometry.overlap import Pose
from closecall.geometry.reeds_shepp import SEGMENTS, WORDS
from closecall.plan.free_space.configuration_space import edges_of, polygon_of
from closecall.plan.parking.hybrid_a_star import CLEARANCE, NODE, Buffers, Lattice, Lot, explore
from closecall.plan.result import Plan, check_positive, numbers
from closecall.plan.routing.graph_search import search
from closecall.plan.routing.grid import Grid
from closecall.plan.routing.heap import heap_for

_SPACING = 0.099  # m between the poses of a path, at most
_LEVELS = (  # of a `Lattice`: cell [m], sector [°] and stride [m]
    (0.5, 9.0, 1.0),
    (0.2, 4.0, 0.6),
    (0.06, 1.2, 0.4),
    (0.015, 0.35, 0.3),
)
_NODES = 2**20  # in one search
_EXPANSIONS = 300  # expansions of one search, before the next has its turn
_EFFORT_PER_LEVEL = 6000  # expansions, after which the next finer lattice joins in
_FURTHEST = 5000.0  # m
_DETOUR_CELLS = 250  # along the longer side, at most


@dataclass(frozen=True, kw_only=True)
class Car:
    """By default that of the TPCAP benchmark. Its poses are those of the rear axle."""

    wheelbase: float = 2.8  # m
    front_overhang: float = 0.96  # m
    rear_overhang: float = 0.929  # m
    width: float = 1.942  # m
    steering: float = 0.75  # rad at most

    def __post_init__(self) -> None:
        check_positive(**vars(self))
        if self.steering >= math.pi / 2:
            raise InputError(f"steering is {self.steering}, but is in radians and below π/2")

    @property
    def corners(self) -> Floats:
        """(4, 2): its footprint, seen from the rear axle."""
        length = self.wheelbase + self.front_overhang + self.rear_overhang
        return placed(box_corners(length, self.width), length / 2 - self.rear_overhang, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class ParkingCase:
    """Two poses (x, y, heading), and polygons (corners, 2) that the car must not touch."""

    start: ArrayLike
    goal: ArrayLike
    obstacles: tuple[ArrayLike, ...] = ()
    car: Car = Car()

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a case in the format of the TPCAP benchmark."""
        start, goal, obstacles = read_parking(Path(path))
        return cls(start, goal, tuple(obstacles))


def park(case: ParkingCase, seconds: float = 10.0) -> Plan:
    """A path forwards and in reverse, with poses under 0.1 m apart and one at every cusp."""
    check_positive(seconds=seconds)
    start = numbers(case.start, "the start", 3)
    goal = numbers(case.goal, "the goal", 3)
    car = case.car
    if math.dist(start[:2], goal[:2]) > _FURTHEST:
        raise InputError(f"the goal must be within {_FURTHEST:g} m of the start")
    origin = np.append(start[:2], 0.0)  # all work is near 0, however far away the case is
    polygons = [
        polygon_of(numbers(each, "each obstacle", -3, 2) - start[:2], "") for each in case.obstacles
    ]
    solid, ends = shapely.union_all(polygons), np.array([start, goal]) - origin
    for name, pose in zip(("start", "goal"), ends, strict=True):
        if (room := solid.distance(shapely.Polygon(placed(car.corners, *pose)))) < CLEARANCE:
            how = f"within {CLEARANCE:g} m of an obstacle" if room else "blocked"
            return Plan(found=False, reason=f"the {name} is {how}")

    (front, side), rear = car.corners[0], car.rear_overhang
    radius = car.wheelbase / math.tan(car.steering)
    lot = Lot(edges_of(solid).reshape(-1, 4), (front - rear) / 2, (front + rear) / 2, side, radius)
    points = np.vstack([ends[:, :2], lot.walls[:, :2]])
    low, high = points.min(axis=0) - 2 * radius - front, points.max(axis=0) + 2 * radius + front
    if not _connected(solid, lot, ends, shapely.box(*low, *high)):
        return Plan(found=False, reason="no gap that the car fits through leads to the goal")

    lattices, effort = _lattices(solid, lot, ends, low, high), 0
    searches = [
        [_search(lot, each, ends[1 - end]) for each in levels]
        for end, levels in enumerate(lattices)
    ]
    deadline = math.inf
    while all(searches) and time.perf_counter() < deadline:
        for backwards, levels in enumerate(searches):
            for running in levels[: 1 + effort // _EFFORT_PER_LEVEL]:
                moves = next(running, ())
                effort += _EXPANSIONS
                # The clock starts after the first turn, which may compile.
                deadline = min(deadline, time.perf_counter() + seconds)
                if isinstance(moves, tuple):  # it has tried everything
                    levels.remove(running)
                elif moves is not None:
                    moves = moves if backwards else moves[::-1] * (1, -1)
                    return Plan(found=True, path=_poses(ends[0], moves) + origin, effort=effort)
    reason = f"no path within {seconds:g} s" if all(searches) else "no manoeuvre reaches the goal"
    return Plan(found=False, reason=reason, effort=effort)


def _connected(solid: Any, lot: Lot, ends: Floats, bounds: Any) -> bool:
    """Whether a disc that fits inside the car can get from one end to the other."""
    centres = shapely.multipoints([placed(np.array([lot.offset, 0]), *pose) for pose in ends])
    room = bounds.difference(solid.buffer(0.999 * min(lot.half_width, lot.half_length)))
    return any(part.covers(centres) for part in shapely.get_parts(room))


def _lattices(solid: Any, lot: Lot, ends: Floats, low: Floats, high: Floats) -> list[list[Lattice]]:
    """Those that head for the start, then those for the goal; each from coarse to fine."""
    spacing, scale = max(0.3, (high - low).max() / _DETOUR_CELLS), lot.half_length / 2.35
    x, y = (np.arange(a, b + spacing, spacing) for a, b in zip(low, high, strict=True))
    disc = min(lot.half_length - lot.offset, lot.half_width) - spacing * math.sqrt(0.5)
    grid, lattices = Grid(shapely.contains_xy(solid.buffer(disc), *np.meshgrid(x, y))), []
    for end in ends:
        node = grid._node(np.round((end[:2] - low) / spacing), "")
        detours = search(grid._graph, node, -1, "dijkstra").distances.reshape(len(y), -1) * spacing
        goal = Pose(end[0], end[1], math.cos(end[2]), math.sin(end[2]))
        lattices.append(
            [
                Lattice(
                    goal,
                    cell * scale,
                    math.radians(sector),
                    stride * scale,
                    detours,
                    x[0],
                    y[0],
                    spacing,
                )
                for cell, sector, stride in _LEVELS
            ]
        )
    return lattices


def _search(lot: Lot, lattice: Lattice, start: Floats) -> Iterator[Any]:
    """Yields None after each turn, and the moves (n, 2) of curvature and distance at last."""
    words, totals = np.empty((WORDS, SEGMENTS, 2)), np.empty(WORDS)
    nodes, heap, count = np.empty(_NODES, NODE), heap_for(_NODES), 1
    buffers = Buffers(
        nodes, heap, np.zeros(_NODES * 2, np.int64), words, totals, np.empty_like(lot.walls)
    )
    nodes[0] = start[0], start[1], math.cos(start[2]), math.sin(start[2]), 0, 0, 0, 0
    heap[:2] = [(0.0, 1), (0.0, 0)]
    while heap[0]["node"] and count + 10 < _NODES:
        count, node, word = explore(lot, lattice, buffers, count, _EXPANSIONS)
        if node < 0:
            yield None
            continue
        moves = []
        while node:
            moves.append(nodes[["curvature", "distance"]][node].item())
            node = nodes["parent"][node]
        yield np.vstack([np.reshape(moves[::-1], (-1, 2)), words[word]])


def _poses(start: Floats, moves: Floats) -> Floats:
    """Along arcs of a curvature and a signed distance each."""
    moves = moves[abs(moves[:, 1]) > 1e-9]
    parts = np.ceil(abs(moves[:, 1]) / _SPACING).astype(int)
    curvatures, steps = np.repeat(moves[:, 0], parts), np.repeat(moves[:, 1] / parts, parts)
    turns = curvatures * steps
    headings = start[2] + np.cumsum(np.append(0, turns))
    chords = steps * np.sinc(turns / (2 * np.pi)) * np.exp(1j * (headings[1:] - turns / 2))
    places = np.cumsum(np.append(start[0] + 1j * start[1], chords))
    return np.column_stack([places.real, places.imag, headings])
