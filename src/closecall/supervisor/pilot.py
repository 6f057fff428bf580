"""`Pilot`: route, prediction, behaviour, corridor and optimiser, joined to drive from A to B."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.dynamics.lateral_control import STOPPING, Tracker, check_delay, course_of
from closecall.geometry.polyline import stations
from closecall.plan import Manoeuvre, Objective, Plan, choose_manoeuvre, lane_route, optimise
from closecall.plan.behaviour.manoeuvre_rollout import HORIZON
from closecall.plan.result import check_speed, numbers
from closecall.predict import Forecast, Predictor
from closecall.risk.corridor.corridor import safety_corridor
from closecall.supervisor.decision import AUTOMATION, Decision
from closecall.world.reference_path import ReferencePath, path_along
from closecall.world.scene import Scene

_CYCLE = 0.39  # s between plans
_PLANNED = 3.0  # s of a trajectory
_AIMED = 2.0  # s ahead, where the manoeuvre's speed is the optimiser's wanted one
_CORRIDOR_NOISE, _CORRIDOR_RISK = 0.3, 0.3  # wider ones close a town's lanes to any oncoming car
_SEEN = 20.0  # m beyond what could be met
_ON_COURSE = 0.4  # m
_STANDING = 0.5  # m/s, below which another's speed is noise
_ARRIVED, _LOST = 3.0, 8.0  # m from the goal, and from the route
_BLOCKED = 20.0  # s at rest, after which it asks the driver to take over
_OBJECTIVE = Objective(offset=3.0, speed=1.0, most_curvature=0.25)


class _Followed(NamedTuple):
    plan: Plan
    rough: Plan  # the manoeuvre's, which it is never faster than
    tracker: Tracker
    decision: Decision


class Pilot:
    """Drives to `goal` (x, y) along the scene's lanes at up to `speed` [m/s].

    If it must `ask`, it overtakes through an oncoming lane only with the driver's yes. Give it to
    `Supervisor.engage`, or call `step` yourself.
    """

    def __init__(
        self, goal: ArrayLike, speed: float, *, ask: bool = True, delay: float = 0.2
    ) -> None:
        check_speed(speed)
        check_delay(delay)
        self._goal, self._speed, self._ask, self._delay = (
            numbers(goal, "the goal", 2),
            speed,
            ask,
            delay,
        )
        self._predictor = Predictor(noise=_CORRIDOR_NOISE)
        self._route: Plan | None = None
        self._followed: _Followed | None = None
        self._answer: bool | None = None  # to overtaking, while the chance lasts
        self._moved = -math.inf  # when it last did
        self.arrived = False

    def step(self, scene: Scene, answer: bool | None = None) -> Decision:
        """The controls for this frame. It requests control when it has arrived or cannot go on."""
        ego = scene.index(scene.ego)
        speed, place = scene.speed.item(ego), scene._states[:2, ego]
        self._moved = scene.time if speed > 0.3 or self._moved == -math.inf else self._moved
        self._answer = self._answer if answer is None else answer
        self._predictor.update(scene := _stilled(scene))
        route = self._route_from(scene)
        self.arrived |= route.found and _is_over(route, place, speed)
        if self.arrived or not route.found:
            curvature = self._followed.tracker.curvature(scene) if self._followed else 0.0
            reason = "it has arrived" if self.arrived else f"there is no route: {route.reason}"
            return Decision(
                state=AUTOMATION,
                reason=reason,
                authority=1.0,
                acceleration=-STOPPING,
                curvature=curvature,
                request="control",
            )
        if not self._followed or scene.time - self._followed.plan._made_at > _CYCLE:
            self._followed = self._planned(scene, route)
        plan, rough, tracker, decision = self._followed
        acceleration = min(self._pace(each, scene.time, speed) for each in (plan, rough))
        return replace(decision, acceleration=acceleration, curvature=tracker.curvature(scene))

    def _pace(self, plan: Plan, time: float, speed: float) -> float:
        """The acceleration that keeps to `plan`."""
        assert plan.times is not None
        assert plan.speeds is not None
        at = time - plan._made_at + np.array([0, self._delay, self._delay + 0.5])
        now, soon, later = np.interp(at, plan.times, plan.speeds).tolist()
        return float((later - soon) / 0.5 + now - speed)

    def _route_from(self, scene: Scene) -> Plan:
        """What is left of the route, or a new one if the ego has left it."""
        place = scene._states[:2, scene.index(scene.ego)]
        if self._route and self._route.found:
            path = self._route.path
            apart = np.hypot(*(path[: stations(path[:, :2]).searchsorted(30) + 1, :2] - place).T)
            if apart.min() < _LOST:
                self._route = replace(self._route, path=path[max(int(apart.argmin()) - 1, 0) :])
                return self._route
        self._route = lane_route(scene.road, place, self._goal)
        return self._route

    def _planned(self, scene: Scene, route: Plan) -> _Followed:
        scene, ego = self._on_course(scene), scene.index(scene.ego)
        near = np.hypot(scene.x - scene.x[ego], scene.y - scene.y[ego]) < _SEEN + HORIZON * (
            self._speed + abs(scene.speed)
        )
        forecasts = self._predictor.forecast(HORIZON, np.array(scene.ids)[near])
        manoeuvre, request = choose_manoeuvre(scene, route, self._speed, forecasts), None
        reason = f"{manoeuvre.name}: {manoeuvre.reason}"
        if manoeuvre.name == "overtake" and self._ask and not self._answer:
            if self._answer is None:
                request, reason = "decision", f"overtake, {manoeuvre.reason}?"
            manoeuvre = choose_manoeuvre(scene, route, self._speed, forecasts, overtaking=False)
            reason = reason if request else f"{manoeuvre.name}: {manoeuvre.reason}"
        elif manoeuvre.name == "keep lane":
            self._answer = None
        if scene.time - self._moved > _BLOCKED and not request:
            request, reason = "control", f"it cannot go on ({reason})"
        plan = self._smoothed(scene, manoeuvre, forecasts)
        if not plan.found:
            plan, reason = manoeuvre.plan, f"{reason}; not smoothed" if not request else reason
        decision = Decision(state=AUTOMATION, reason=reason, authority=1.0, request=request)
        return _Followed(plan, manoeuvre.plan, Tracker(self._way_of(plan), self._delay), decision)

    def _way_of(self, plan: Plan) -> ReferencePath:
        """Its path, after the last metres of the one before, which tell the bend at its start."""
        (x, y, heading), behind = plan.path[-1], np.empty((0, 2))
        if self._followed and abs((tracker := self._followed.tracker).offset) < _ON_COURSE:
            behind = tracker.way.at(tracker.station - np.arange(5.0, 0, -1))
        points = np.vstack(
            [behind, plan.path[:, :2], (x + 20 * np.cos(heading), y + 20 * np.sin(heading))]
        )
        along = stations(points)
        return path_along(points[np.diff(along, prepend=-1) > 0.02], along[len(behind)])

    def _on_course(self, scene: Scene) -> Scene:
        """`scene` with the ego where it was meant to be, if that is near, and heading as it moves.

        Plans that each began at the measured pose would take every error for granted.
        """
        ego, states = scene.index(scene.ego), scene._states.copy()
        pose, speed, curvature = course_of(scene, ego)
        if self._followed:
            (tracker := self._followed.tracker).locate(scene)
            if abs(tracker.offset) < _ON_COURSE:
                pose, curvature = (
                    tracker.way.pose(tracker.station),
                    tracker.way.curvature(tracker.station),
                )
        states[[0, 1, 2, 3, 7], ego] = (
            pose.x,
            pose.y,
            math.atan2(pose.sin, pose.cos),
            speed,
            speed * curvature,
        )
        return scene._with(states)

    def _smoothed(self, scene: Scene, manoeuvre: Manoeuvre, forecasts: dict[str, Forecast]) -> Plan:
        """The optimiser's trajectory for a manoeuvre, within the corridor."""
        rough = manoeuvre.plan
        assert rough.times is not None
        assert rough.speeds is not None
        heeded = scene._among([name for name in forecasts if name not in manoeuvre._followers])
        corridor = safety_corridor(
            heeded,
            forecasts,
            horizon=_PLANNED,
            risk=_CORRIDOR_RISK,
            likeliest=True,
            pose_error=(0, 0),
        )
        speed = float(np.interp(_AIMED, rough.times, rough.speeds))
        return optimise(
            heeded,
            speed,
            centre=manoeuvre._centre,
            corridor=corridor,
            horizon=_PLANNED,
            objective=_OBJECTIVE,
            warm=rough,
            seconds=600,
        )


def _is_over(route: Plan, place: Floats, speed: float) -> bool:
    """Whether the ego stands at the end of what is left of `route`, and not just passes near it."""
    near = route.length < 4 * _ARRIVED and math.dist(place, route.path[-1, :2]) < _ARRIVED
    return len(route.path) < 2 or (near and speed < 0.5)


def _stilled(scene: Scene) -> Scene:
    """`scene` with those at rest who all but are. Over 10 s, noise would carry them metres."""
    states, standing = scene._states.copy(), abs(scene.speed) < _STANDING
    standing[scene.index(scene.ego)] = False
    states[3, standing] = states[6:8, standing] = 0.0
    return scene._with(states)
