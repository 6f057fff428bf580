"""`solve`: a drive from a planning problem's start to one of its goals, or why there is none."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.formats.commonroad_solution import write_solution
from closecall.geometry.outline import box_corners, placed
from closecall.plan.problems.aftermath import Aftermath
from closecall.plan.problems.beam_search import SearchTask, search
from closecall.plan.problems.goals import Target
from closecall.plan.problems.guidance import guides_to
from closecall.plan.problems.obstacles import ForbiddenSpace, tracked_occupancies
from closecall.plan.problems.vehicle import LENGTH, TOP_SPEED, WIDTH, Cars
from closecall.plan.result import Plan
from closecall.world.drivable_area import drivable_area
from closecall.world.planning_problem import Occupancy, PlanningProblem, Range
from closecall.world.recording import Recording
from closecall.world.road import Road

_WIDTHS = (60, 500)  # nodes in the beam; the wide one is tried if the narrow one fails
_MOST_GUIDES = 3  # for each goal
_LONGEST = 300.0  # s of driving


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Plan):
    """A plan for a CommonRoad planning problem, with one state for each of its time steps."""

    _problem: PlanningProblem = field(repr=False)
    _drive: Cars = field(repr=False)
    _hit: str | None = field(repr=False)  # the obstacle that it starts in
    _partners: tuple["Solution", ...] = field(default=(), repr=False)  # for the other problems

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write CommonRoad's solution file, for the model KS and the vehicle BMW 320i."""
        if not self.found:
            raise InputError(f"{path}: there is no solution to write: {self.reason}")
        solved = (each for each in (self, *self._partners) if each.found)
        write_solution([(each._problem, each._states()) for each in solved], Path(path))

    def _states(self) -> Floats:
        drive = self._drive
        return np.column_stack([self.path[:, :2], drive.steering, drive.speed, drive.heading])

    def _occupancies(self) -> Iterator[Occupancy]:
        name, body = f"planning:{self._problem.id}", box_corners(LENGTH, WIDTH)
        for step, (x, y, heading) in enumerate(self.path.tolist(), self._problem.start.step):
            yield Occupancy(name, Range(step, step), placed(body, x, y, heading))


def solve(problems: Sequence[PlanningProblem], recording: Recording) -> Solution:
    """The solution of the first. The others are solved with it, since CommonRoad wants them all.

    Each avoids those that were planned before it. If one fails, the reverse order is tried.
    """
    solutions = _solved_in_turn(problems, recording)
    if len(problems) > 1 and not all(each.found for each in solutions):
        reverse = _solved_in_turn(problems[::-1], recording)[::-1]
        solutions = reverse if all(each.found for each in reverse) else solutions
    return replace(solutions[0], _partners=tuple(solutions[1:]))


def _solved_in_turn(problems: Sequence[PlanningProblem], recording: Recording) -> list[Solution]:
    solutions: list[Solution] = []
    for problem in problems:
        taken = (part for each in solutions if each.found for part in each._occupancies())
        among = problem._replace(occupancies=(*problem.occupancies, *taken))
        solutions.append(_solved(among, recording))
    return solutions


def _solved(problem: PlanningProblem, recording: Recording) -> Solution:
    """Plan among the `recording`'s traffic, whose future is known. A failure has only the start."""
    start = problem.start
    body = shapely.Polygon(placed(box_corners(LENGTH, WIDTH), start.x, start.y, start.heading))
    road = _road_under(body, recording.road)
    obstacles = ForbiddenSpace(
        road, [*tracked_occupancies(recording, problem.step), *problem.occupancies]
    )
    drive, effort, reason = None, 0, None
    if hit := obstacles.touched(body, start.step):
        reason = f"it starts inside obstacle {hit}"
    elif road is not None and not road.covers(body):
        reason = f"it starts off the road, with {(body - road).area / body.area:.0%} of its body"
    elif not 0 <= start.speed <= TOP_SPEED:
        reason = f"it starts at {start.speed:g} m/s, but plans for 0 to {TOP_SPEED:g} m/s"
    else:
        drive, effort, reason = _searched(problem, recording, obstacles)
    drive = drive or Cars.at(start)
    return Solution(
        found=reason is None,
        reason=reason,
        path=np.column_stack([drive.centre.real, drive.centre.imag, drive.heading]),
        times=np.arange(len(drive.speed), dtype=float) * problem.step,
        speeds=drive.speed,
        effort=effort,
        _made_at=start.step * problem.step,
        _problem=problem,
        _drive=drive,
        _hit=hit,
    )


def _road_under(body: Any, road: Road) -> Any:
    """The lanes for vehicles; all lanes, if the ego starts partly on others; None without a map."""
    if not road._lanes:
        return None
    area = drivable_area(lane for lane in road._lanes.values() if lane.drivable)
    return area if area.covers(body) else drivable_area(road._lanes.values())


def _searched(
    problem: PlanningProblem, recording: Recording, obstacles: ForbiddenSpace
) -> tuple[Cars | None, int, str | None]:
    """The drive, the number of nodes that it took, and the reason if there is none."""
    start, step = problem.start, problem.step
    targets = [Target(goal) for goal in problem.goals if goal.steps.high > start.step]
    if not targets:
        return None, 0, "the time for its goal is over when it starts"
    limit = start.step + round(_LONGEST / step)
    courses, road, aftermath = [], recording.road, Aftermath(recording, step)
    for target in targets:
        last = min(int(target.steps.high), limit)
        guides = guides_to(target, road, start, (last - start.step) * step)[:_MOST_GUIDES]
        courses += [
            SearchTask(start, step, last, targets, obstacles, aftermath, guide) for guide in guides
        ]
    if not courses:
        return None, 0, "no lane leads near the goal in time"

    effort, survived = 0, start.step
    for width in _WIDTHS:
        for course in courses:
            result = search(course, width)
            effort, survived = effort + result.nodes, max(survived, result.survived)
            if result.drive:
                return result.drive, effort, None
    time = (survived + 1 - start.step) * step
    if survived < min(course.last_step for course in courses):
        return None, effort, f"every drive that it tried collides or leaves the road by {time:g} s"
    if survived == limit:
        return (
            None,
            effort,
            f"it found no drive to the goal in {_LONGEST:g} s, the most it plans for",
        )
    return None, effort, "it found no drive that meets the goal in time"
