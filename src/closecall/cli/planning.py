"""The commands that plan."""

import json as jsonlib
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import closecall
from closecall.cli import terminal
from closecall.cli.options import Json, Plot, check_outputs, numbers_in
from closecall.cli.reading import Origin, Reading
from closecall.errors import InputError

if TYPE_CHECKING:
    from closecall.plan import FreeSpace, Plan

_SEARCHES = ("astar", "dijkstra", "grassfire", "dstar")
_Method = StrEnum("_Method", (*_SEARCHES, "cells", "prm", "rrt", "birrt", "field"))  # type: ignore[misc]
_SAMPLING = ("prm", "rrt", "birrt")
_MARGIN = 8.0  # m around a parking case


def route(
    file: Annotated[
        str, typer.Argument(metavar="MAP", help="A grid, a lane map or a parking case.")
    ],
    start: Annotated[str, typer.Option("--from", metavar="X,Y", help="On a grid: column, row.")],
    goal: Annotated[str, typer.Option("--to", metavar="X,Y")],
    method: Annotated[
        _Method, typer.Option(help="Four searches, then five planners in free space.")
    ] = _Method("astar"),  # noqa: B008
    heuristic: Annotated[
        str | None, typer.Option(metavar="NAME", help="On a grid: octile, euclidean or manhattan.")
    ] = None,
    neighbours: Annotated[int, typer.Option(metavar="4|8", help="Of a grid's cell.")] = 8,
    body: Annotated[
        str | None, typer.Option(metavar="L,W", help="A box's size, in place of a point.")
    ] = None,
    samples: Annotated[int | None, typer.Option(metavar="N", help="For prm and the trees.")] = None,
    near_obstacles: Annotated[float, typer.Option(metavar="SHARE", help="Of prm's samples.")] = 0.0,
    smooth: Annotated[bool, typer.Option("--smooth", help="Cut detours short.")] = False,
    seed: Annotated[int, typer.Option(metavar="N")] = 0,
    origin: Origin = None,
    json: Json = False,
    plot: Plot = None,
) -> None:
    """Find a way on a grid, along lanes or in free space."""
    check_outputs(file, plot=plot)
    ends = numbers_in(start, "--from 3,4"), numbers_in(goal, "--to 30,40")
    over = _map(file, neighbours, origin)
    planners = closecall.plan
    if method in _SEARCHES and (body or smooth or isinstance(over, planners.ParkingCase)):
        raise InputError(
            "--body, --smooth and parking cases need a planner in free space, as --method rrt"
        )
    if heuristic and not (method == "astar" and isinstance(over, planners.Grid)):
        raise InputError("--heuristic is for --method astar on a grid")
    for option, given, users in (
        ("--samples", samples is not None, _SAMPLING),
        ("--seed", seed, _SAMPLING),
        ("--near-obstacles", near_obstacles, ("prm",)),
    ):
        if given and method not in users:
            terminal.notice(f"note: --method {method.value} has no use for {option}")
    if method not in _SEARCHES:
        space = _free_space(over, ends, body)
        plan = _in_free_space(
            space,
            ends,
            method,
            {"samples": samples} if samples is not None else {},
            near_obstacles,
            seed,
        )
        plan = space.smoothed(plan) if smooth else plan
        over = over if isinstance(over, planners.Grid) else space
    elif not isinstance(over, planners.Grid):
        plan = planners.lane_route(over, *ends, method.value)
    elif method == "dstar":
        plan = planners.Replanner(over, ends[1]).route(ends[0])
    else:
        plan = over.route(*ends, method.value, heuristic)
    points = plan.path[:, :2]
    on_cells = method in _SEARCHES and isinstance(over, planners.Grid)
    _report(plan, (points.astype(int) if on_cells else points).tolist(), over, json, plot)


def _map(file: str, neighbours: int, origin: str | None) -> Any:
    from closecall.formats.planning import kind_of_file

    kind = None if file.startswith("scenario:") else kind_of_file(Path(file))
    if kind == "grid":
        return closecall.plan.Grid.load(file, neighbours)
    if kind == "parking":
        return closecall.plan.ParkingCase.load(file)
    recording = Reading(origin=origin).load(file)
    if not any(lane.drivable for lane in recording.road.lanes.values()):
        raise InputError(f"{file}: the file has no drivable lanes; give a map")
    terminal.notices(recording)
    return recording.road


def _free_space(over: Any, ends: tuple[list[float], list[float]], body: str | None) -> "FreeSpace":
    import numpy as np

    from closecall.geometry.outline import box_corners

    size = numbers_in(body, "--body 2,1") if body else None
    if size and min(size) <= 0:
        raise InputError("the body's length and width must be above 0")
    box = box_corners(*size) if size else None
    if not isinstance(over, closecall.plan.ParkingCase):
        return closecall.plan.FreeSpace.of(over, box)
    points = np.vstack([*ends, *over.obstacles])
    bounds = np.hstack([points.min(axis=0) - _MARGIN, points.max(axis=0) + _MARGIN])
    return closecall.plan.FreeSpace(over.obstacles, bounds, box)


def _in_free_space(
    space: "FreeSpace",
    ends: tuple[list[float], list[float]],
    method: str,
    budget: dict[str, Any],
    near: float,
    seed: int,
) -> "Plan":
    planners = closecall.plan
    if method == "prm":
        return planners.Roadmap(space, near_obstacles=near, seed=seed, **budget).route(*ends)
    if method in ("rrt", "birrt"):
        return planners.rrt(space, *ends, two_trees=method == "birrt", seed=seed, **budget)
    return (planners.cell_route if method == "cells" else planners.potential_field)(space, *ends)


def park(
    file: Annotated[Path, typer.Argument(metavar="CASE", help="In TPCAP's format.")],
    seconds: Annotated[float, typer.Option(metavar="S", help="When to give up.")] = 10.0,
    json: Json = False,
    plot: Plot = None,
) -> None:
    """Manoeuvre a car to a pose, forwards and in reverse."""
    check_outputs(file, plot=plot)
    case = closecall.plan.ParkingCase.load(file)
    plan = closecall.plan.park(case, seconds)
    _report(plan, plan.path.tolist(), case, json, plot)


def _report(plan: "Plan", path: list[Any], over: Any, json: bool, plot: Path | None) -> None:
    if plot:
        closecall.plot_plan(plan, plot, over)
    if json:
        print(jsonlib.dumps(terminal.planned(plan) | {"path": path}))
    elif plan.found:
        print(
            f"A path of length {plan.length:.2f}, through {len(path)} points; --json prints them."
        )
    else:
        print(f"Not found: {plan.reason}.")
