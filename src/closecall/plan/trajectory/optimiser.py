"""`optimise`: a smooth trajectory along a road, among moving obstacles."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.dynamics.velocity_profile import speed_limits
from closecall.errors import InputError
from closecall.plan.result import Plan, check_positive
from closecall.plan.trajectory.formulation import SPACING, STEP, RoadInput, formulate
from closecall.plan.trajectory.problem import Objective, Points, Problem
from closecall.plan.trajectory.sqp import solve
from closecall.risk.corridor.corridor import Corridor
from closecall.world.gear import reverses
from closecall.world.scene import Scene

# The first guesses.
_PASSING_OFFSET = 3.2  # m to the side
_SHIFT_TIME, _SHIFT_DISTANCE = 2.0, 10.0  # s and m that getting there takes at least
_GENTLE = 1.5  # m/s² of speeding up, and of braking for a curve
_CORNERING_SHARE, _BRAKING_SHARE = 0.6, 0.7  # of the most acceleration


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
    the plan for an earlier scene. A trajectory that breaks a constraint is never `found`, nor is
    one after whose end the car could not stop or follow.
    """
    check_positive(horizon=horizon, seconds=seconds)
    deadline = time.perf_counter() + seconds
    count = math.floor(horizon / STEP + 1e-9)
    if not (0 <= speed < 200 and 4 <= count <= 150) or reverses(scene._ego_state.speed):
        raise InputError("it plans forwards, at 0 to 200 m/s, for 0.8 to 30 s")
    if corridor and corridor.intervals[-1].end < count * STEP - 1e-6:
        raise InputError(f"the corridor ends before the horizon, {horizon:g} s")
    road = RoadInput(centre, boundaries, corridor)
    problem, origin = formulate(scene, speed, count, road, objective or Objective())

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


def _guesses(
    problem: Problem, count: int, origin: complex, warm: Plan | None, now: float
) -> Iterator[tuple[Points, bool]]:
    """Where to start from, and whether a feasible result from there is enough.

    The method is local, so each way around an obstacle needs a start of its own.
    """
    times, line = np.arange(1, count + 1, dtype=float) * STEP, problem.line
    if warm and warm.times is not None and len(warm.times) > 1:
        later, points = times + now - warm._made_at, warm.path[:, :2] @ [1, 1j] - origin
        beyond = (
            (later - warm.times[-1]).clip(min=0) * np.diff(points)[-1] / np.diff(warm.times)[-1]
        )
        yield np.interp(later, warm.times, points) + beyond, True
    for speed, side in ((problem.speed, 0), (0.0, 0), (problem.speed, 1), (problem.speed, -1)):
        room = line.left if side > 0 else line.right
        if side and room.max() < _PASSING_OFFSET + problem.radius:
            continue
        guess = _cold_guess(problem, times, speed, side * _PASSING_OFFSET)
        straight_on = not side and speed == problem.speed
        near = problem.around(guess)
        yield guess, straight_on and not len(near.steps) and len(near.leaders.gaps) == 1


def _cold_guess(problem: Problem, times: Floats, top_speed: float, offset: float) -> Points:
    """Points at `times` that move over to `offset` [m] from the line, at up to `top_speed`."""
    line, most = problem.line, problem.objective.most_acceleration
    foot = abs(line.points[: len(line.points) // 3]).argmin()
    start = -line.points[foot] * line.tangents[foot].conjugate()  # station + 1j · offset
    along = np.arange(-foot, len(line.points) - foot, dtype=float) * SPACING
    before_end = np.arange(len(along)) < line.end - problem.length / SPACING
    top_speeds = np.where(before_end, top_speed, 0.0)
    limits = speed_limits(line.curvatures, along, top_speeds, _CORNERING_SHARE * most, _GENTLE)

    station = start.real
    speed = abs(np.diff(problem.past)[-1]) / STEP
    stations = np.empty(len(times))
    for step in range(len(times)):
        limit = limits[along[:-1].searchsorted(station)]
        speed += min(max(limit - speed, -_BRAKING_SHARE * most * STEP), _GENTLE * STEP)
        station += speed * STEP
        stations[step] = station
    shifted = np.minimum(np.minimum(times / _SHIFT_TIME, 1.0), stations / _SHIFT_DISTANCE)
    offsets = start.imag + (offset - start.imag) * shifted
    tangents = np.interp(stations, along, line.tangents)
    guess: Points = np.interp(stations, along, line.points) + 1j * offsets * tangents
    return guess


def _checked(
    problem: Problem,
    points: Points,
    log: list[tuple[float, float]],
    scene: Scene,
    origin: complex,
    corridor: Corridor | None,
) -> Plan:
    local, every = problem.around(points), np.append(0, points)
    directions = np.append(problem.heading, local.headings)
    headings = scene._ego_state.heading + np.unwrap(np.angle(directions / problem.heading))
    plan = Plan(
        found=True,
        path=np.column_stack([(every + origin).real, (every + origin).imag, headings]),
        times=np.arange(len(every), dtype=float) * STEP,
        speeds=abs(np.gradient(np.append(problem.past[-2], every), STEP, edge_order=2))[1:],
        effort=len(log) - 1,
        log=tuple(log),
        _made_at=scene.time,
    )
    if (worst := -problem.terms(points, local)[1].min()) > 0:
        return replace(
            plan, found=False, reason=f"the best trajectory breaks a constraint by {worst:.2g}"
        )
    if corridor and (breach := corridor.check(np.arange(len(every)) * STEP, plan.path)):
        return replace(
            plan, found=False, reason=f"it leaves the corridor after {breach.time:.1f} s"
        )
    return plan
