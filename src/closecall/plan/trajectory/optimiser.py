"""`optimise`: a smooth trajectory along a road, among moving obstacles."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.geometry.polyline import interpolate, paired, stations
from closecall.plan.free_space.configuration_space import edges_of
from closecall.plan.result import Plan, check_positive, numbers
from closecall.plan.trajectory.problem import Line, Objective, Obstacles, Points, Problem
from closecall.plan.trajectory.sqp import solve
from closecall.risk.corridor.corridor import Corridor
from closecall.world.reference_path import paths_ahead
from closecall.world.scene import Scene

_STEP = 0.2  # s
_SPACING = 0.5  # m between the line's points
_SMOOTHING = 1.0  # m
_OPEN = 30.0  # m to a boundary that is not there
_END_WALL = 8.0  # m at most to each side and in depth, where the road ends
_SIDES = np.exp(2j * np.pi * np.arange(48) / 48)
_PASSING, _GENTLE = 3.2, 1.5  # m to the side and m/s², in a first guess


def optimise(
    scene: Scene,
    speed: float,
    *,
    centre: ArrayLike | None = None,
    boundaries: tuple[ArrayLike, ArrayLike] | None = None,
    corridor: Corridor | None = None,
    horizon: float = 6.0,
    objective: Objective | None = None,
    warm: Plan | None = None,
    seconds: float = 2.0,
) -> Plan:
    """The ego's trajectory for `horizon` [s], at the wanted `speed` [m/s] where it can.

    It follows the `centre` line, or the middle between the left and right `boundaries`, and stays
    between those. With neither, it follows its lane and may use neighbours that run its way. The
    others keep their velocity, unless a `corridor` says where they and the road are. `warm` is
    the plan for an earlier scene. A trajectory that breaks a constraint is never `found`.
    """
    check_positive(horizon=horizon, seconds=seconds)
    deadline, count = time.perf_counter() + seconds, math.floor(horizon / _STEP + 1e-9)
    if not (0 <= speed < 200 and 4 <= count <= 150) or scene.speed[scene.index(scene.ego)] < -0.1:
        raise InputError("it plans forwards, at 0 to 200 m/s, for 0.8 to 30 s")
    if corridor and corridor.intervals[-1].end < count * _STEP - 1e-6:
        raise InputError(f"the corridor ends before the horizon, {horizon:g} s")
    problem, origin = posed(
        scene, speed, count, centre, boundaries, corridor, objective or Objective()
    )

    best: tuple[tuple[float, float], Points, list[tuple[float, float]]] | None = None
    for guess, enough in _guesses(problem, count, origin, warm, scene.time):
        points, log = solve(problem, guess, deadline)
        cost, violation = min(log, key=lambda entry: entry[::-1])
        if best is None or (violation, cost) < best[0]:
            best = (violation, cost), points, log
        if (enough and best[0][0] == 0) or time.perf_counter() > deadline:
            break
    assert best
    return _checked(problem, best[1], best[2], scene, origin, corridor)


def posed(
    scene: Scene,
    speed: float,
    count: int,
    centre: ArrayLike | None,
    boundaries: tuple[ArrayLike, ArrayLike] | None,
    corridor: Corridor | None,
    objective: Objective,
) -> tuple[Problem, complex]:
    """The problem, with the ego at 0; and where that is in the world."""
    x, y, heading, pace, length, width, acceleration, yaw_rate, _ = scene._states[
        :, scene.index(scene.ego)
    ]
    origin, way, pace = complex(x, y), complex(np.exp(1j * heading)), max(pace, 0.0)
    push = complex(acceleration if pace else 0.0, pace * yaw_rate) * way
    push *= min(objective.most_acceleration / (abs(push) + 1e-9), 1.0)
    times = np.arange(-2, 1) * _STEP
    reach = max(pace, speed) * count * _STEP * 1.2 + 3 * length
    line = _line(scene, origin, way, reach, centre, boundaries, corridor)
    obstacles = _obstacles(scene, origin, count, reach, corridor, line)
    past = pace * way * times + push * times**2 / 2
    return Problem(past, way, line, obstacles, objective, speed, _STEP, length, width), origin


def _line(
    scene: Scene,
    origin: complex,
    way: complex,
    reach: float,
    centre: ArrayLike | None,
    boundaries: tuple[ArrayLike, ArrayLike] | None,
    corridor: Corridor | None,
) -> Line:
    from scipy.ndimage import gaussian_filter1d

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
        along = stations(given) - shapely.LineString(given).project(shapely.Point(here))
    else:
        ways = paths_ahead(scene.road, *here, float(np.angle(way)), reach, False)
        lanes = max(ways, key=lambda each: each.weight / (1 + abs(each.turn(reach))))
        given, along = lanes.points, lanes.stations
    at = np.arange(-20, reach + 40, _SPACING)
    points = interpolate(at, along, given) @ [1, 1j] - origin
    for end, inner, beyond in (
        (0, 1, (at - along[0]).clip(max=0)),
        (-1, -2, (at - along[-1]).clip(min=0)),
    ):
        points += beyond * ((given[end] - given[inner]) @ [1, 1j]) / (along[end] - along[inner])
    points = gaussian_filter1d(points, _SMOOTHING / _SPACING)[8:-8]
    at, moves = at[8:-8], np.gradient(points)
    tangents, room = moves / abs(moves), np.full((2, len(points)), _OPEN)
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
                (steps * _STEP < interval.end - 1e-9)
                & ((steps + 1) * _STEP > interval.start + 1e-9)
            ]
            found += [
                (own, piece @ [1, 1j], 0j)
                for pieces in interval.pieces.values()
                for piece in pieces
            ]
    for row in (row for row, name in enumerate(scene.ids) if name != scene.ego and not corridor):
        place, way = complex(scene.x[row], scene.y[row]), np.exp(1j * scene.heading[row])
        move = scene.speed[row] * way * _STEP * (scene.types[row] != "static")
        found += [(steps, place + piece @ [1, 1j] * way, move) for piece in scene._corners(row)]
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


def _guesses(
    problem: Problem, count: int, origin: complex, warm: Plan | None, now: float
) -> Iterator[tuple[Points, bool]]:
    """Where to start from, and whether a feasible result from there is enough.

    The method is local, so each way around an obstacle needs a start of its own.
    """
    times, line = np.arange(1, count + 1) * _STEP, problem.line
    if warm and warm.times is not None and len(warm.times) > 1:
        later, points = times + now - warm._made_at, warm.path[:, :2] @ [1, 1j] - origin
        beyond = (
            (later - warm.times[-1]).clip(min=0) * np.diff(points)[-1] / np.diff(warm.times)[-1]
        )
        yield np.interp(later, warm.times, points) + beyond, True
    foot, pace = (
        abs(line.points[: len(line.points) // 3]).argmin(),
        abs(np.diff(problem.past)[-1]) / _STEP,
    )
    place, most = (
        -line.points[foot] * line.tangents[foot].conjugate(),
        problem.objective.most_acceleration,
    )
    along, settled = (np.arange(len(line.points)) - foot) * _SPACING, np.minimum(times / 2, 1.0)
    passable = np.arange(len(along)) < line.end - problem.length / _SPACING
    squared = passable * 0.6 * most / (abs(line.curvatures) + 1e-6) + 2 * _GENTLE * along
    fastest = np.sqrt(np.minimum.accumulate(squared[::-1])[::-1] - 2 * _GENTLE * along + 1e-9)
    for speed, side in ((problem.speed, 0), (0.0, 0), (problem.speed, 1), (problem.speed, -1)):
        if side and (line.left if side > 0 else line.right).max() < _PASSING + problem.radius:
            continue
        at, going = np.full(count + 1, place.real), pace
        for step in range(count):
            wanted = min(speed, fastest[along[:-1].searchsorted(at[step])])
            going += min(max(wanted - going, -0.7 * most * _STEP), _GENTLE * _STEP)
            at[step + 1] = at[step] + going * _STEP
        at = at[1:]
        across = place.imag + (side * _PASSING - place.imag) * np.minimum(settled, at / 10)
        guess = np.interp(at, along, line.points) + 1j * across * np.interp(
            at, along, line.tangents
        )
        yield guess, not side and speed == problem.speed and not len(problem.around(guess).steps)


def _checked(
    problem: Problem,
    points: Points,
    log: list[tuple[float, float]],
    scene: Scene,
    origin: complex,
    corridor: Corridor | None,
) -> Plan:
    local, every = problem.around(points), np.append(0, points)
    ways = np.append(problem.heading, local.headings)
    headings = scene.heading[scene.index(scene.ego)] + np.unwrap(np.angle(ways / problem.heading))
    plan = Plan(
        found=True,
        path=np.column_stack([(every + origin).real, (every + origin).imag, headings]),
        times=np.arange(len(every), dtype=float) * _STEP,
        speeds=abs(np.gradient(np.append(problem.past[-2], every), _STEP, edge_order=2))[1:],
        effort=len(log) - 1,
        log=tuple(log),
        _made_at=scene.time,
    )
    if (worst := -problem.terms(points, local)[1].min()) > 0:
        return replace(
            plan, found=False, reason=f"the best trajectory breaks a constraint by {worst:.2g}"
        )
    if corridor and (breach := corridor.check(np.arange(len(every)) * _STEP, plan.path)):
        return replace(
            plan, found=False, reason=f"it leaves the corridor after {breach.time:.1f} s"
        )
    return plan
