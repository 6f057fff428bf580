"""`choose_manoeuvre`: the behaviour planner, between the route and the trajectory."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import shapely

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.plan.behaviour.manoeuvre_rollout import HORIZON, STEP, TIMES, Sketch, Surroundings
from closecall.plan.result import Plan, check_speed
from closecall.predict.forecast import Forecast
from closecall.predict.predictor import Predictor
from closecall.risk.corridor.roadway import road_corridor
from closecall.world.reference_path import lane_offsets, path_along, paths_ahead
from closecall.world.scene import Scene

_FIRM = 4.5  # m/s² of braking, beyond which a manoeuvre is not feasible
_SHORT_OF = 2.0  # m before another's path, where it yields
_OFF_ROUTE, _CHANGE = 0.6, 0.6  # m/s of mean speed that each must gain
_NEAR_GOAL = 3.0  # s


@dataclass(frozen=True, eq=False, kw_only=True)
class Manoeuvre:
    """What to do next."""

    name: str  # "keep lane", "follow", "change lane", "overtake", "yield" or "stop"
    reason: str
    plan: Plan = field(repr=False)  # a rough drive of 10 s; not `found` if nothing is safe
    rejected: Mapping[str, str] = field(repr=False)  # the others that it weighed, each with why not
    _centre: Floats = field(repr=False)
    _followers: frozenset[str] = field(repr=False)


class _Candidate(NamedTuple):
    name: str
    reason: str
    sketch: Sketch
    fault: str | None
    worth: float  # m/s; with a fault, how long it puts that off


def choose_manoeuvre(
    scene: Scene,
    route: Plan,
    speed: float,
    forecasts: Mapping[str, Forecast] | None = None,
    *,
    overtaking: bool = True,
) -> Manoeuvre:
    """The feasible, legal and safe manoeuvre that gets furthest along `route`.

    `speed` [m/s] is the wanted one. `forecasts` should reach 10 s; by default they are made from
    this scene. Without `overtaking`, it enters no oncoming lane.
    """
    check_speed(speed)
    if not route.found or len(route.path) < 2:
        raise InputError("give a route that was found, and that has a length")
    forecasts = Predictor().update(scene).forecast(HORIZON) if forecasts is None else forecasts
    x, y, heading = scene._states[:3, scene.index(scene.ego)]
    way = path_along(route.path[:, :2].copy(), 0.0)
    astray = np.hypot(*(route.path[:, :2] - (x, y)).T) + 5 * (
        1 - np.cos(route.path[:, 2] - heading)
    )
    nearest = int(astray.argmin())  # a route may cross itself
    window = way.stations[[max(nearest - 1, 0), min(nearest + 1, len(astray) - 1)]]
    way = way._replace(stations=way.stations - way.to_frenet((x, y), *window).station)
    goal, around = (
        way.stations.item(-1),
        Surroundings(scene, way.extended(speed * HORIZON + 50), forecasts, speed),
    )

    candidates = list(_candidates(scene, around, goal, overtaking))
    best = max(candidates, key=lambda each: (each.fault is None, each.worth))
    plan = Plan(
        found=best.fault is None,
        reason=best.fault,
        path=best.sketch.poses,
        times=TIMES.copy(),
        speeds=best.sketch.speeds,
        effort=len(candidates),
        _made_at=scene.time,
    )
    rejected = {
        f"{c.name}: {c.reason}": c.fault or "it gains less" for c in candidates if c is not best
    }
    return Manoeuvre(
        name=best.name,
        reason=best.reason,
        plan=plan,
        rejected=rejected,
        _centre=around.centre(best.sketch),
        _followers=frozenset(around.followers),
    )


def _candidates(
    scene: Scene, around: Surroundings, goal: float, overtaking: bool
) -> Iterator[_Candidate]:
    x, y, cos, sin = around.way.pose(0.0)
    lanes = lane_offsets(
        paths_ahead(scene.road, x, y, math.atan2(sin, cos), 20.0, False)[0], 0.0, 0.0
    )
    here, in_oncoming = min(lanes, key=lambda lane: abs(lane[0] - around.offset))
    road = road_corridor(scene, around.along.item(-1), 0.5, (0.0, 0.0)) if len(lanes) > 1 else None
    beside = [(x - sin * centre, y + cos * centre) for centre, _ in lanes[1:]]
    around.may_pass = road is not None and bool(shapely.contains_xy(road, beside).any())
    on_route = around.sketch(0.0, goal)

    for target, oncoming in lanes:
        side, passed = "left" if target > here else "right", on_route.leader or around.beside()
        if target and (oncoming or here) and abs(target - here) > 1.5 * abs(target):
            continue  # two lanes away
        if target and oncoming:
            if passed and (overtaking or in_oncoming):
                sketch = around.sketch(target, goal, passed)
                unfinished = "it would not be past in time" if abs(sketch.offsets[-1]) > 1 else None
                fault = _illegal(sketch, road) or unfinished
                yield _judged(
                    "overtake",
                    f"to pass {passed}",
                    sketch,
                    around,
                    fault,
                    -_OFF_ROUTE * (not in_oncoming),
                )
            continue
        sketch = around.sketch(target, goal) if target else on_route
        name, reason = (
            ("follow", f"{sketch.leader} is ahead")
            if sketch.leader
            else ("keep lane", "the way is free")
        )
        if target != here:
            name, reason = (
                "change lane",
                f"to the {side}, " + ("to get ahead" if target else "back to the route"),
            )
        elif goal < _NEAR_GOAL * around.speed + 2 * around.length and not sketch.leader:
            name, reason = "stop", "the goal is near"
        elif sketch.leader and sketch.speeds[-1] < 0.5:
            name, reason = "stop", f"{sketch.leader} blocks the lane"
        fault = _illegal(sketch, road) if target else None
        fault = fault or (
            "the route needs the other lane" if target and sketch.stations[-1] > goal - 20 else None
        )
        if target != here and not in_oncoming and (other := around.cut_off(target)):
            fault = fault or f"it would cut off {other}"
        yield (
            going := _judged(
                name,
                reason,
                sketch,
                around,
                fault,
                -_OFF_ROUTE * bool(target) - _CHANGE * (0 != target != here),
            )
        )
        if target == here and going.fault:
            yield from _yielding(around, sketch, target, goal)


def _yielding(
    around: Surroundings, sketch: Sketch, target: float, stop: float
) -> Iterator[_Candidate]:
    """Stop short of the path of whoever is in the way, and of any that comes before it."""
    for _ in range(3):
        if not (conflict := around.conflict(sketch)):
            return
        stop = min(stop, around.first_touch(conflict[1], target) - _SHORT_OF)
        sketch = around.sketch(target, stop)
        yield _judged("yield", f"to {around.names[conflict[1]]}", sketch, around, None, 0.0)


def _illegal(sketch: Sketch, road: Any) -> str | None:
    inside = road is None or shapely.contains_xy(road, sketch.poses[:, :2]).all()
    return (
        None
        if inside
        else "it would leave the lanes, or cross a line that is not known to be dashed"
    )


def _judged(
    name: str, reason: str, sketch: Sketch, around: Surroundings, fault: str | None, bonus: float
) -> _Candidate:
    if fault:
        return _Candidate(name, reason, sketch, fault, -math.inf)
    if conflict := around.conflict(sketch, overtaking=name == "overtake"):
        fault = f"it would come too near {around.names[conflict[1]]} in {conflict[0]:.1f} s"
        return _Candidate(
            name, reason, sketch, fault, conflict[0] - STEP * sketch.speeds.mean() / 100
        )
    if sketch.braking > _FIRM:
        return _Candidate(
            name, reason, sketch, f"it takes braking at {sketch.braking:.1f} m/s²", HORIZON
        )
    return _Candidate(name, reason, sketch, None, sketch.stations[-1] / HORIZON + bonus)
