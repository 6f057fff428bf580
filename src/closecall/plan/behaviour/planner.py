"""`choose_manoeuvre`: the behaviour planner, between the route and the trajectory."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import shapely

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.plan.behaviour.manoeuvre_rollout import (
    HORIZON,
    STEP,
    TIMES,
    ManoeuvreRollout,
    Surroundings,
)
from closecall.plan.behaviour.right_of_way import Verdict
from closecall.plan.result import Plan, check_speed
from closecall.predict.forecast import Forecast
from closecall.predict.predictor import Predictor
from closecall.risk.corridor.roadway import road_corridor
from closecall.world.gear import stands
from closecall.world.reference_path import ReferencePath, lane_offsets, path_along, paths_ahead
from closecall.world.scene import ObjectState, Scene

_FIRM_BRAKING = 4.5  # m/s², beyond which a manoeuvre is not feasible
_OFF_ROUTE_COST = 0.6  # m/s of mean speed that a lane beside the route must gain
_LANE_CHANGE_COST = 0.6  # m/s that changing to one must gain on top
_SPEED_TIE_BREAK = STEP / 100  # s for each m/s: of two conflicts in one step, the slower is better
_YIELD_GAP = 2.0  # m before another's path
_MOST_YIELDS = 3  # paths of others, one before the other, that it tries to stop short of
_NEAR_GOAL = 3.0  # s
_BACK_ON_ROUTE = 20.0  # m before the goal, by which it must be in the route's lane
_BACK_IN_LANE = 1.0  # m from the route, at the end of an overtaking
_STANDSTILL = 0.5  # m/s
_NEXT_LANE = 1.5  # lane widths, beyond which a lane is no neighbour
_HEADING_WEIGHT = 5.0  # m that a right angle to the route counts, in finding the ego on it
_PATH_RESERVE = 50.0  # m of path beyond what it can cover
_QUEUE = 50.0  # m before where the rules hold it, within which those who stand are a queue
_LANE_AHEAD = 20.0  # m of the route's lane that are looked up


@dataclass(frozen=True, eq=False, kw_only=True)
class Manoeuvre:
    """What to do next."""

    name: str  # "keep lane", "follow", "change lane", "overtake", "yield" or "stop"
    reason: str
    plan: Plan = field(repr=False)  # a rough drive of 10 s; not `found` if nothing is safe
    rejected: Mapping[str, str] = field(repr=False)  # the others that it weighed, each with why not
    _centre: Floats = field(repr=False)
    _followers: frozenset[str] = field(repr=False)
    _verdict: Verdict = field(repr=False)


class _Candidate(NamedTuple):
    name: str
    reason: str
    rollout: ManoeuvreRollout
    fault: str | None
    worth: float  # m/s; with a fault, how long it puts that off


def choose_manoeuvre(
    scene: Scene,
    route: Plan,
    speed: float,
    forecasts: Mapping[str, Forecast] | None = None,
    *,
    overtaking: bool = True,
    previous: Manoeuvre | None = None,
) -> Manoeuvre:
    """The feasible, legal and safe manoeuvre that gets furthest along `route`.

    `speed` [m/s] is the wanted one. `forecasts` should reach 10 s; by default they are made from
    this scene. Without `overtaking`, it enters no oncoming lane. In a loop, pass the `previous`
    manoeuvre: it remembers that the ego has stopped at a stop sign, or has begun to stop for amber.
    """
    check_speed(speed)
    if not route.found or len(route.path) < 2:
        raise InputError("give a route that was found, and that has a length")
    forecasts = Predictor().update(scene).forecast(HORIZON) if forecasts is None else forecasts
    path = _path_from_ego(route, scene._ego_state)
    extended = path.extended(speed * HORIZON + _PATH_RESERVE)
    surroundings = Surroundings(
        scene, extended, forecasts, speed, previous._verdict if previous else None
    )
    generator = _CandidateGenerator(scene, surroundings, goal=path.stations.item(-1))
    candidates = list(generator.candidates(overtaking))

    best = max(candidates, key=lambda each: (each.fault is None, each.worth))
    plan = Plan(
        found=best.fault is None,
        reason=best.fault,
        path=best.rollout.poses,
        times=TIMES.copy(),
        speeds=best.rollout.speeds,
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
        _centre=surroundings.centre_line(best.rollout),
        _followers=frozenset(surroundings.followers),
        _verdict=surroundings.verdict,
    )


def _path_from_ego(route: Plan, ego: ObjectState) -> ReferencePath:
    """The route, with station 0 at the ego. The heading counts, since a route may cross itself."""
    points, headings = route.path[:, :2].copy(), route.path[:, 2]
    path = path_along(points, 0.0)
    misfit = np.hypot(*(points - (ego.x, ego.y)).T)
    misfit += _HEADING_WEIGHT * (1 - np.cos(headings - ego.heading))
    nearest = int(misfit.argmin())
    low = path.stations[max(nearest - 1, 0)]
    high = path.stations[min(nearest + 1, len(points) - 1)]
    station = path.to_frenet((ego.x, ego.y), low, high).station
    return path._replace(stations=path.stations - station)


class _CandidateGenerator:
    """The manoeuvres towards the station `goal`. A lane is named by its offset from the route."""

    def __init__(self, scene: Scene, surroundings: Surroundings, goal: float) -> None:
        self._surroundings = surroundings
        self._goal = goal
        x, y, cos, sin = surroundings.path.pose(0.0)
        route_lane = paths_ahead(scene.road, x, y, math.atan2(sin, cos), _LANE_AHEAD, False)[0]
        self._lanes = lane_offsets(route_lane, 0.0, 0.0)
        self._own_lane, self._in_oncoming_lane = min(
            self._lanes, key=lambda lane: abs(lane[0] - surroundings.offset)
        )
        self._legal_area = None
        if neighbours := [(x - sin * lane, y + cos * lane) for lane, _ in self._lanes[1:]]:
            reach = surroundings.stations.item(-1)
            self._legal_area = road_corridor(scene, reach, risk=0.5, pose_error=(0.0, 0.0))
        self._held = surroundings.verdict.stop < min(goal, _QUEUE)
        if self._legal_area is not None and not self._held:
            surroundings.may_pass = bool(shapely.contains_xy(self._legal_area, neighbours).any())
        self._on_route = surroundings.roll_out(0.0, goal)

    def candidates(self, overtaking: bool) -> Iterator[_Candidate]:
        """One for each lane within reach, and those that yield if the ego's own is not clear."""
        for lane, oncoming in self._lanes:
            off_route = lane != 0
            if off_route and abs(lane - self._own_lane) > _NEXT_LANE * abs(lane):
                continue
            if off_route and oncoming:
                overtaken = self._on_route.leader or self._surroundings.alongside()
                if overtaken and (overtaking or self._in_oncoming_lane):
                    yield self._overtake(lane, overtaken)
                continue
            candidate = self._drive_in(lane)
            yield candidate
            if lane == self._own_lane and candidate.fault:
                yield from self._give_way(candidate.rollout, lane)

    def _overtake(self, lane: float, overtaken: str) -> _Candidate:
        rollout = self._surroundings.roll_out(lane, self._goal, overtaken)
        fault = self._illegal(rollout)
        if not fault and abs(rollout.offsets[-1]) > _BACK_IN_LANE:
            fault = "it would not be past in time"
        if not fault and self._surroundings.verdict.at_junction and not self._in_oncoming_lane:
            fault = "a junction is near"
        cost = 0.0 if self._in_oncoming_lane else _OFF_ROUTE_COST
        return self._judged("overtake", f"to pass {overtaken}", rollout, fault, cost)

    def _drive_in(self, lane: float) -> _Candidate:
        off_route, changing = lane != 0, lane != self._own_lane
        rollout, fault, cost = self._on_route, None, 0.0
        if off_route:
            rollout = self._surroundings.roll_out(lane, self._goal)
            cost = _OFF_ROUTE_COST + (_LANE_CHANGE_COST if changing else 0.0)
            fault = self._illegal(rollout)
            if not fault and rollout.stations[-1] > self._goal - _BACK_ON_ROUTE:
                rollout, fault = self._pass_before_goal(lane, rollout)
        if off_route and changing and not fault and self._held:
            fault = "it must wait in the route's lane"
        if changing and not fault and not self._in_oncoming_lane:
            other = self._surroundings.cut_off(lane)
            fault = f"it would cut off {other}" if other else None
        name, reason = self._described(lane, rollout)
        return self._judged(name, reason, rollout, fault, cost)

    def _pass_before_goal(
        self, lane: float, staying: ManoeuvreRollout
    ) -> tuple[ManoeuvreRollout, str | None]:
        """Near the goal, `lane` serves only to pass those who stand on the route, and to return."""
        if parked := self._surroundings.last_to_pass(self._goal, lane):
            rollout = self._surroundings.roll_out(lane, self._goal, parked)
            return rollout, self._illegal(rollout)
        return staying, "the route needs the other lane"

    def _described(self, lane: float, rollout: ManoeuvreRollout) -> tuple[str, str]:
        """The name and the reason of driving in `lane`."""
        if lane != self._own_lane:
            side = "left" if lane > self._own_lane else "right"
            purpose = "back to the route" if lane == 0 else "to get ahead"
            return "change lane", f"to the {side}, {purpose}"
        verdict = self._surroundings.verdict
        if verdict.stop < min(self._goal, rollout.stations[-1] + _QUEUE):
            return verdict.name, verdict.reason
        if rollout.leader and stands(rollout.speeds[-1], _STANDSTILL):
            return "stop", f"{rollout.leader} blocks the lane"
        if rollout.leader:
            return "follow", f"{rollout.leader} is ahead"
        if self._goal < _NEAR_GOAL * self._surroundings.speed + 2 * self._surroundings.ego.length:
            return "stop", "the goal is near"
        return "keep lane", "the way is free"

    def _give_way(self, rollout: ManoeuvreRollout, lane: float) -> Iterator[_Candidate]:
        """Stop short of the path of whoever is in the way, and of any that comes before it."""
        surroundings, stop = self._surroundings, self._goal
        for _ in range(_MOST_YIELDS):
            conflict = surroundings.conflict(rollout)
            if not conflict:
                return
            stop = min(stop, surroundings.first_touch(conflict.future, lane) - _YIELD_GAP)
            rollout = surroundings.roll_out(lane, stop)
            other = surroundings.names[conflict.future]
            yield self._judged("yield", f"to {other}", rollout, None, 0.0)

    def _illegal(self, rollout: ManoeuvreRollout) -> str | None:
        area = self._legal_area
        if area is None or shapely.contains_xy(area, rollout.poses[:, :2]).all():
            return None
        return "it would leave the lanes, or cross a line that is not known to be dashed"

    def _judged(
        self, name: str, reason: str, rollout: ManoeuvreRollout, fault: str | None, cost: float
    ) -> _Candidate:
        if fault:
            worth = -math.inf
        elif conflict := self._surroundings.conflict(rollout, overtaking=name == "overtake"):
            other = self._surroundings.names[conflict.future]
            fault = f"it would come too near {other} in {conflict.time:.1f} s"
            worth = conflict.time - _SPEED_TIE_BREAK * rollout.speeds.mean()
        elif rollout.braking > _FIRM_BRAKING:
            fault = f"it takes braking at {rollout.braking:.1f} m/s²"
            worth = HORIZON
        else:
            worth = rollout.stations[-1] / HORIZON - cost
        return _Candidate(name, reason, rollout, fault, worth)
