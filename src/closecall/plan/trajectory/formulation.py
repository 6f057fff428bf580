"""Turns a scene into the optimiser's problem: its centre line, its boundaries and its obstacles."""

import cmath
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.dynamics.velocity_profile import speed_limits
from closecall.errors import InputError
from closecall.geometry.frenet import to_frenet
from closecall.geometry.outline import placed
from closecall.geometry.polyline import interpolate, paired, stations
from closecall.plan.free_space.configuration_space import edges_of
from closecall.plan.result import numbers
from closecall.plan.trajectory.end_state import Beyond
from closecall.plan.trajectory.problem import (
    Line,
    Objective,
    Obstacles,
    Points,
    Problem,
    covering_radius,
)
from closecall.risk.corridor.corridor import Corridor
from closecall.world.reference_path import likeliest_first, paths_ahead
from closecall.world.scene import Scene

STEP = 0.2  # s
SPACING = 0.5  # m between the line's points

_REACH_FACTOR, _REACH_LENGTHS = 1.2, 3  # on the distance that the ego covers, and its lengths more
_LINE_BEHIND, _LINE_BEYOND = 20, 40  # m behind the ego, and beyond that reach
_SMOOTHING = 1.0  # m
_EDGE = 8  # points at each end of the line, which smoothing distorts
_OPEN = 30.0  # m to a boundary that is not there
_END_WALL = 8.0  # m at most to each side and in depth, where the road ends
_END_BRAKING = 0.9  # of the most acceleration, after the horizon; the rest is left for steering
_ROUNDING_TIME = 0.4  # s over which a car rounds the corners of the line
_SIDES = np.exp(2j * np.pi * np.arange(48) / 48)


class RoadInput(NamedTuple):
    """What the caller of `optimise` gives in place of the scene's lanes."""

    centre: ArrayLike | None = None
    boundaries: tuple[ArrayLike, ArrayLike] | None = None
    corridor: Corridor | None = None


def formulate(
    scene: Scene, speed: float, count: int, road: RoadInput, objective: Objective
) -> tuple[Problem, complex]:
    """The problem over `count` steps, with the ego at 0; and where that is in the world."""
    ego = scene._ego_state
    origin = complex(ego.x, ego.y)
    direction = complex(np.exp(1j * ego.heading))
    ego_speed = max(ego.speed, 0.0)
    forwards = ego.acceleration if ego_speed else 0.0
    acceleration = complex(forwards, ego_speed * ego.yaw_rate) * direction
    acceleration *= min(objective.most_acceleration / (abs(acceleration) + 1e-9), 1.0)
    times = np.arange(-2, 1) * STEP
    past = ego_speed * direction * times + acceleration * times**2 / 2

    reach = max(ego_speed, speed) * count * STEP * _REACH_FACTOR + _REACH_LENGTHS * ego.length
    braking = _END_BRAKING * objective.most_acceleration
    fastest = min(max(ego_speed, speed), ego_speed + objective.most_acceleration * count * STEP)
    line = _line(scene, origin, direction, reach + fastest**2 / (2 * braking), road)
    obstacles = _obstacles(scene, origin, count, reach, road.corridor, line)

    ahead = [
        (corners - origin, velocity)
        for corners, velocity in _others_at(scene, road.corridor, count * STEP)
    ]
    if (end := _end_of_lanes(scene, origin, line)) < len(line.points):
        ahead.append((_end_wall(line, end), 0j))
    planes = [_half_planes(corners) for corners, _ in ahead]
    shape = len(ahead), len(_SIDES)
    radius = covering_radius(ego.length, ego.width)
    beyond = Beyond(
        points=line.points,
        tangents=line.tangents,
        run_outs=_run_outs(line, fastest, objective.most_acceleration, braking),
        normals=np.reshape([normals for normals, _ in planes], shape),
        supports=np.reshape([supports for _, supports in planes], shape) + radius,
        centres=np.array([corners.mean() for corners, _ in ahead], complex),
        velocities=np.array([velocity for _, velocity in ahead], complex),
        braking=braking,
    )
    problem = Problem(
        past, direction, line, obstacles, beyond, objective, speed, STEP, ego.length, ego.width
    )
    return problem, origin


def _line(scene: Scene, origin: complex, direction: complex, reach: float, road: RoadInput) -> Line:
    from scipy.ndimage import gaussian_filter1d

    centre, boundaries, corridor = road
    sides = (
        [] if boundaries is None else [numbers(side, "each boundary", -2, 2) for side in boundaries]
    )
    if boundaries is not None and len(sides) != 2:
        raise InputError("give two boundaries: the left one, and the right one")
    here, lanes = (origin.real, origin.imag), None
    if centre is not None or sides:
        given = (
            np.mean(paired(*sides), axis=0)
            if centre is None
            else numbers(centre, "the centre line", -2, 2)
        )
        given = given[np.append(True, np.diff(given, axis=0).any(axis=1))]
        if len(given) < 2:
            raise InputError("the centre line has no length")
        along = stations(given)
        along -= to_frenet(given, along, here).station
    else:
        paths = paths_ahead(scene.road, *here, float(np.angle(direction)), reach, False)
        lanes = likeliest_first(paths, reach)[0]
        given, along = lanes.points, lanes.stations
    at = np.arange(-_LINE_BEHIND, reach + _LINE_BEYOND, SPACING)
    points = interpolate(at, along, given) @ [1, 1j] - origin
    for end, inner, beyond in (
        (0, 1, (at - along[0]).clip(max=0)),
        (-1, -2, (at - along[-1]).clip(min=0)),
    ):
        points += beyond * ((given[end] - given[inner]) @ [1, 1j]) / (along[end] - along[inner])
    points = gaussian_filter1d(points, _SMOOTHING / SPACING)[_EDGE:-_EDGE]
    at = at[_EDGE:-_EDGE]
    moves = np.gradient(points)
    tangents = moves / abs(moves)
    room = np.full((2, len(points)), _OPEN)
    curvatures = np.gradient(np.unwrap(np.angle(tangents))) / abs(moves)

    on_road = np.ones(len(points), bool)
    if corridor and corridor.road is not None:
        across = _crossings(points + origin, tangents, edges_of(corridor.road))
        room = np.array(
            [
                np.where(s * across > 0, s * across, _OPEN).min(axis=1, initial=_OPEN)
                for s in (1, -1)
            ]
        )
        on_road = shapely.contains_xy(corridor.road, (points + origin)[:, None].view(float))
    elif lanes and lanes.lanes:
        beside = np.where(lanes.oncoming > 0, 0, np.nan_to_num(lanes.beside))
        room = interpolate(at, along, beside + lanes.half_widths[:, None]).T
        on_road = at <= (along[-2] if along[-2] < reach else np.inf)
    for own, sign, side in zip(room, (1, -1), sides, strict=False):
        across = sign * _crossings(
            points + origin, tangents, np.stack([side[:-1], side[1:]], axis=1)
        )
        across = np.column_stack([np.nan_to_num(across, nan=_OPEN), np.full(len(own), _OPEN)])
        np.minimum(own, across[np.arange(len(own)), abs(across).argmin(axis=1)], out=own)
    leaving = np.flatnonzero(on_road[:-1] & ~on_road[1:] & (at[1:] > 0))
    return Line(
        points,
        tangents,
        curvatures,
        room[0],
        room[1],
        int(leaving[0]) + 1 if len(leaving) else len(points),
    )


def _crossings(points: Points, tangents: Points, segments: Floats) -> Floats:
    """(points, segments nearby): how far [m] to the left each lies, square to the line; or NaN."""
    around = shapely.bounds(shapely.multipoints(points[:, None].view(float)))
    box = shapely.box(*around + _OPEN * np.array([-1, -1, 1, 1]))
    walls = segments[shapely.intersects(box, shapely.linestrings(segments))] @ [1, 1j]
    a, b = ((walls[:, end] - points[:, None]) * tangents.conj()[:, None] for end in (0, 1))
    crosses = (a.real * b.real <= 0) & (a.real != b.real)
    across: Floats = a.imag + (b.imag - a.imag) * a.real / np.where(
        crosses, a.real - b.real, np.nan
    )
    return across


def _obstacles(
    scene: Scene, origin: complex, count: int, reach: float, corridor: Corridor | None, line: Line
) -> Obstacles:
    """For each step, the polygons that hold the others throughout it."""
    found, steps = [], np.arange(count)
    if line.end < len(line.points):
        found.append((steps, origin + _end_wall(line, line.end), 0j))
    if corridor:
        for interval in corridor.intervals:
            own = steps[
                (steps * STEP < interval.end - 1e-9) & ((steps + 1) * STEP > interval.start + 1e-9)
            ]
            found += [
                (own, piece @ [1, 1j], 0j)
                for pieces in interval.pieces.values()
                for piece in pieces
            ]
    else:
        found += [(steps, corners, velocity * STEP) for corners, velocity in _others(scene)]
    parts = [
        (np.empty(0, np.int64), np.empty((0, len(_SIDES)), complex), np.empty((0, len(_SIDES))))
    ]
    for own, corners, move in found:
        normals, supports = _half_planes(corners - origin)
        drift = (move * normals.conj()).real
        supports = supports + own[:, None] * drift + drift.clip(min=0)
        near = -supports.min(axis=1) < reach
        parts.append((own[near], np.tile(normals, (near.sum(), 1)), supports[near]))
    return Obstacles(*map(np.concatenate, zip(*parts, strict=True)))


def _end_wall(line: Line, end: int) -> Points:
    """The corners of a block across the road, from the line's point before `end` on."""
    left, right = (
        min(room[max(end - 8, 0) : end + 1].min(), _END_WALL) for room in (line.left, line.right)
    )
    wall = np.array([1j * left, -1j * right, _END_WALL - 1j * right, _END_WALL + 1j * left])
    corners: Points = line.points[end - 1] + wall * line.tangents[end]
    return corners


def _half_planes(corners: Points) -> tuple[Points, Floats]:
    """The normals and supports of a polygon around `corners`, aligned with their longest edge."""
    edges = np.diff(corners, append=corners[0])
    normals = _SIDES * np.exp(1j * np.angle(edges[abs(edges).argmax()]))
    return normals, (corners[:, None] * normals.conj()).real.max(axis=0)


def _velocity(scene: Scene, row: int) -> complex:
    other = scene._state(row)
    return 0j if scene.types[row] == "static" else cmath.rect(other.speed, other.heading)


def _others(scene: Scene) -> Iterator[tuple[Points, complex]]:
    """The corners of each convex piece of the others, and its velocity."""
    for row in (row for row, name in enumerate(scene.ids) if name != scene.ego):
        other = scene._state(row)
        for piece in scene._pieces(row):
            x, y = placed(piece, other.x, other.y, other.heading).T
            yield np.asarray(x + 1j * y, complex), _velocity(scene, row)


def _others_at(
    scene: Scene, corridor: Corridor | None, time: float
) -> list[tuple[Points, complex]]:
    """As `_others`, after `time` [s]. In a corridor, one moves as its polygon's rear edge does."""
    if not corridor:
        return [(corners + velocity * time, velocity) for corners, velocity in _others(scene)]
    *earlier, last = (each for each in corridor.intervals if each.start < time - 1e-9)
    found = []
    for name, pieces in last.pieces.items():
        now = pieces @ [1, 1j]
        velocity = _velocity(corridor.scene, corridor.scene.index(name))
        if earlier:
            before = earlier[-1].pieces[name] @ [1, 1j]
            direction = cmath.rect(1.0, cmath.phase(now.mean() - before.mean()))
            advance = (now / direction).real.min() - (before / direction).real.min()
            velocity = direction * max(advance, 0.0) / (last.start - earlier[-1].start)
        found += [(corners, velocity) for corners in now]
    return found


def _end_of_lanes(scene: Scene, origin: complex, line: Line) -> int:
    """The line's first point past the lanes. A corridor's road ends sooner: it has a range."""
    if line.end == len(line.points):
        return line.end
    inside = max(line.end - _EDGE, 0)
    point, course = origin + line.points[inside], cmath.phase(line.tangents[inside])
    reach = (len(line.points) - inside) * SPACING
    paths = paths_ahead(scene.road, point.real, point.imag, course, reach, False)
    remaining = max((path.stations[-2] for path in paths if path.lanes), default=0.0)
    return max(line.end, inside + int(remaining / SPACING) + 1)


def _run_outs(line: Line, speed: float, cornering: float, braking: float) -> Floats:
    """From each point, the braking distance of the highest speed that the curves ahead allow."""
    from scipy.ndimage import gaussian_filter1d

    rounding = max(_ROUNDING_TIME * speed, _SMOOTHING) / SPACING
    curvatures = gaussian_filter1d(line.curvatures, rounding, mode="nearest")
    along = np.arange(len(curvatures), dtype=float) * SPACING
    return speed_limits(curvatures, along, np.inf, cornering, braking) ** 2 / (2 * braking)
