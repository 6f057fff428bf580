"""The configuration space of a body that moves without turning, and paths through it."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
import shapely
from numpy.typing import ArrayLike

from closecall.arrays import Flags, Floats, Integers
from closecall.compiled.jit import inline, kernel
from closecall.errors import InputError
from closecall.geometry.outline import Outline
from closecall.geometry.polyline import interpolate, stations
from closecall.plan.result import Plan, numbers
from closecall.plan.routing.grid import Grid
from closecall.world.drivable_area import drivable_area
from closecall.world.road import Road

_TOUCHING = 1e-9  # of a bucket
_THIN = 1e-4  # m
_SMOOTHING = (0, 200, 301, 402)  # points along the path in each round; 0 for its own


class Walls(NamedTuple):
    """The boundary's segments, sorted into square buckets."""

    segments: Floats  # (n, 4)
    first: Integers  # of each bucket's, then the total
    low_x: float
    low_y: float
    size: float  # m, of a bucket
    buckets: int  # along each side


class FreeSpace:
    """Where a `body` can be within `bounds` (least x and y, greatest x and y) among `obstacles`.

    Obstacles and the body are polygons, convex or not, each (corners, 2); without a body it is a
    point. `area` is a Shapely shape: the places of the body's origin. Touching collides.
    """

    def __init__(
        self, obstacles: Iterable[ArrayLike], bounds: ArrayLike, body: ArrayLike | None = None
    ) -> None:
        solid = shapely.union_all([polygon_of(each, "each obstacle") for each in obstacles])
        self._fill(shapely.box(*numbers(bounds, "the bounds", 4)).difference(solid), body)

    @classmethod
    def of(cls, map: Grid | Road, body: ArrayLike | None = None) -> Self:
        """A grid's free cells, as unit squares around (column, row); or a road's lanes."""
        if isinstance(map, Grid):
            rows, ends = np.nonzero(np.diff(~map.blocked, axis=1, prepend=False, append=False))
            runs = shapely.box(ends[::2] - 0.5, rows[::2] - 0.5, ends[1::2] - 0.5, rows[::2] + 0.5)
            area = shapely.union_all(runs).simplify(0)
        else:
            area = drivable_area(lane for lane in map.lanes.values() if lane.drivable)
        return object.__new__(cls)._fill(area, body)

    def _fill(self, area: Any, body: ArrayLike | None) -> Self:
        if body is not None and not area.is_empty:
            area = _eroded(area, Outline.from_polygons(body))
        self.area = shapely.MultiPolygon([p for p in shapely.get_parts(area) if p.area > 0])
        if self.area.is_empty:
            raise InputError("no free space is left")
        shapely.prepare(self.area)
        self._walls, self._bounds = _walls(self.area), np.reshape(self.area.bounds, (2, 2))
        return self

    def smoothed(self, plan: Plan) -> Plan:
        """`plan` with its detours cut short, from either end in turn."""
        if not plan.found:
            return plan
        points = plan.path[:, :2]
        for count in _SMOOTHING:
            along = stations(points)
            points = interpolate(
                np.union1d(along, np.linspace(0, along[-1], count)), along, points
            )[::-1].copy()
            points = points[: _cut_short(self._walls, points)]
        return Plan._through(points, plan.effort)

    def _ends(self, start: ArrayLike, goal: ArrayLike) -> tuple[Floats, Plan | None]:
        """The two as an array, and the failure if they are not both in one free region."""
        ends = np.array([numbers(start, "the start", 2), numbers(goal, "the goal", 2)])
        for name, free in zip(("start", "goal"), self._holds(ends), strict=True):
            if not free:
                return ends, Plan(found=False, reason=f"the {name} is blocked")
        if not any(part.contains(shapely.multipoints(ends)) for part in self.area.geoms):
            return ends, Plan(found=False, reason="no free way leads to the goal")
        return ends, None

    def _holds(self, points: Floats) -> Flags:
        inside: Flags = shapely.contains_xy(self.area, points)
        return inside

    def _joins(self, starts: Floats, ends: Floats) -> Flags:
        """Whether each straight line from a free start meets no wall."""
        clear = np.empty(len(ends), bool)
        _check_lines(self._walls, np.hstack(np.broadcast_arrays(starts, ends)), clear)
        return clear


def polygon_of(corners: ArrayLike, name: str) -> Any:
    """A valid Shapely shape. A part that has no area becomes a thin wall."""
    given = shapely.Polygon(numbers(corners, name, -3, 2))
    if given.is_valid:
        return given
    rim = shapely.LineString(given.exterior.coords).buffer(_THIN, quad_segs=1)
    return shapely.make_valid(given, method="structure").union(rim)


def edges_of(area: Any) -> Floats:
    """(n, 2, 2): the segments of a shape's boundary."""
    lines = [
        shapely.get_coordinates(line)
        for line in shapely.get_parts(shapely.boundary(shapely.get_parts(area)))
    ]
    return np.vstack([np.empty((0, 2, 2)), *(np.stack([p[:-1], p[1:]], axis=1) for p in lines)])


def _eroded(area: Any, body: Outline) -> Any:
    """A body fits where one of its points is inside and no wall meets it: a Minkowski sum."""
    edges = edges_of(area)
    sums = [
        shapely.convex_hull(
            shapely.multipoints((edges[:, :, None] - piece).reshape(len(edges), -1, 2))
        )
        for piece in body.pieces
    ]
    inside = shapely.transform(area, lambda points: points - body.pieces[0].mean(axis=0))
    return inside.difference(shapely.union_all(np.concatenate(sums)))


def _walls(area: Any) -> Walls:
    edges, (low_x, low_y, high_x, high_y) = edges_of(area), area.bounds
    count = min(int(np.sqrt(len(edges))) + 1, 256)
    size = max(high_x - low_x, high_y - low_y) / count
    x, y = np.mgrid[:count, :count].reshape(2, -1) * size + [[low_x], [low_y]]
    buckets = shapely.box(x - size / 100, y - size / 100, x + 1.01 * size, y + 1.01 * size)
    bucket, edge = shapely.STRtree(shapely.linestrings(edges)).query(buckets, "intersects")
    first = bucket.searchsorted(np.arange(count * count + 1))
    return Walls(edges[edge].reshape(-1, 4), first, low_x, low_y, size, count)


@inline
def is_clear(walls: Walls, ax: float, ay: float, bx: float, by: float) -> bool:
    """Whether the line from a to b touches no wall. It takes the buckets by columns."""
    dx, dy, last = bx - ax, by - ay, walls.buckets - 1.0
    left, right = (min(ax, bx) - walls.low_x) / walls.size, (max(ax, bx) - walls.low_x) / walls.size
    slack = _TOUCHING * walls.size * (abs(dx) + abs(dy))
    for column in range(
        np.int64(min(max(left, 0.0), last)), np.int64(min(max(right, 0.0), last)) + 1
    ):
        enter, leave = 0.0, 1.0
        if abs(dx) > walls.size / 100:
            enter = min(max((walls.low_x + column * walls.size - ax) / dx, 0.0), 1.0)
            leave = min(max((walls.low_x + (column + 1) * walls.size - ax) / dx, 0.0), 1.0)
        a = np.int64(min(max((ay + enter * dy - walls.low_y) / walls.size, 0.0), last))
        b = np.int64(min(max((ay + leave * dy - walls.low_y) / walls.size, 0.0), last))
        start = column * walls.buckets
        for wall in walls.segments[
            walls.first[start + min(a, b)] : walls.first[start + max(a, b) + 1]
        ]:
            px, py, qx, qy = wall[0] - ax, wall[1] - ay, wall[2] - ax, wall[3] - ay
            p_side, q_side = dx * py - dy * px, dx * qy - dy * qx
            if min(p_side, q_side) > slack or max(p_side, q_side) < -slack:
                continue
            a_side = px * qy - py * qx
            b_side = a_side + p_side - q_side
            before, beyond = (
                max(px * dx + py * dy, qx * dx + qy * dy),
                min(px * dx + py * dy, qx * dx + qy * dy),
            )
            if a_side * b_side <= 0 and before >= 0 and beyond <= dx * dx + dy * dy and slack > 0:
                return False
    return True


@kernel
def _check_lines(walls: Walls, lines: Floats, clear: Flags) -> None:
    for number, line in enumerate(lines):
        clear[number] = is_clear(walls, line[0], line[1], line[2], line[3])


@kernel
def _cut_short(walls: Walls, points: Floats) -> int:
    """Keep from each point the furthest that it sees, at the front of `points`; and count them."""
    here, kept = 0, 1
    while here < len(points) - 1:
        far, x, y = len(points) - 1, points[here, 0], points[here, 1]
        while far > here + 1 and not is_clear(walls, x, y, points[far, 0], points[far, 1]):
            far -= 1
        points[kept, 0], points[kept, 1], here, kept = points[far, 0], points[far, 1], far, kept + 1
    return kept
