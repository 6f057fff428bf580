"""Turns a scene into the optimiser's problem: its centre line, its boundaries and its obstacles."""

from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.geometry.frenet import to_frenet
from closecall.geometry.polyline import interpolate, paired, stations
from closecall.plan.free_space.configuration_space import edges_of
from closecall.plan.result import numbers
from closecall.plan.trajectory.problem import Line, Objective, Obstacles, Points, Problem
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
    line = _line(scene, origin, direction, reach, road)
    obstacles = _obstacles(scene, origin, count, reach, road.corridor, line)
    problem = Problem(
        past, direction, line, obstacles, objective, speed, STEP, ego.length, ego.width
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
    if (end := line.end) < len(line.points):
        left, right = (
            min(room[max(end - 8, 0) : end + 1].min(), _END_WALL)
            for room in (line.left, line.right)
        )
        wall = np.array([1j * left, -1j * right, _END_WALL - 1j * right, _END_WALL + 1j * left])
        found.append((steps, origin + line.points[end - 1] + wall * line.tangents[end], 0j))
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
    for row in (row for row, name in enumerate(scene.ids) if name != scene.ego and not corridor):
        other = scene._state(row)
        place, direction = complex(other.x, other.y), np.exp(1j * other.heading)
        move = 0j if scene.types[row] == "static" else other.speed * direction * STEP
        found += [
            (steps, place + piece @ [1, 1j] * direction, move) for piece in scene._corners(row)
        ]
    parts = [
        (np.empty(0, np.int64), np.empty((0, len(_SIDES)), complex), np.empty((0, len(_SIDES))))
    ]
    for own, corners, move in found:
        edges = np.diff(corners, append=corners[0])
        normals = _SIDES * np.exp(1j * np.angle(edges[abs(edges).argmax()]))
        drift = (move * normals.conj()).real
        supports = ((corners[:, None] - origin) * normals.conj()).real.max(axis=0)
        supports = supports + own[:, None] * drift + drift.clip(min=0)
        near = -supports.min(axis=1) < reach
        parts.append((own[near], np.tile(normals, (near.sum(), 1)), supports[near]))
    return Obstacles(*map(np.concatenate, zip(*parts, strict=True)))
