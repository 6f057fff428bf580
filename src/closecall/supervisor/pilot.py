"""`Pilot`: route, prediction, behaviour, corridor and optimiser, joined to drive from A to B."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from closecall.dynamics.idm import COMFORTABLE_BRAKING
from closecall.dynamics.lateral_control import LateralController, check_delay, kinematics_of
from closecall.geometry.polyline import stations
from closecall.plan import Manoeuvre, Objective, Plan, choose_manoeuvre, lane_route, optimise
from closecall.plan.behaviour.manoeuvre_rollout import HORIZON
from closecall.plan.result import check_speed, numbers
from closecall.predict import Forecast, Predictor
from closecall.risk.corridor.corridor import safety_corridor
from closecall.supervisor.decision import AUTOMATION, Decision
from closecall.world.gear import stands
from closecall.world.reference_path import ReferencePath, path_along
from closecall.world.scene import ObjectState, Scene

# Planning.
_CYCLE = 0.39  # s between plans: four frames at 10 Hz
_TRAJECTORY_HORIZON = 3.0  # s
_SPEED_PREVIEW = 2.0  # s ahead, where the manoeuvre's speed is the optimiser's wanted one
_CORRIDOR_NOISE, _CORRIDOR_RISK = 0.3, 0.3  # wider ones close a town's lanes to any oncoming car
_RANGE_RESERVE = 20.0  # m beyond what could be met, within which others are predicted
_OBJECTIVE = Objective(offset=3.0, speed=1.0, most_curvature=0.25)
_OPTIMISER_SECONDS = 600  # no limit in effect, so that a drive does not depend on the machine

# Following a plan.
_ON_COURSE = 0.4  # m from the last plan, within which the next one continues it
_FEED_FORWARD_TIME = 0.5  # s over which a plan's acceleration is taken
_PATH_BEHIND, _PATH_BEYOND = 5.0, 20.0  # m added before and after a plan
_SAME_POINT = 0.02  # m

# The route.
_ROUTE_SEARCH = 30.0  # m of it in which the ego is looked for, since a route may cross itself
_OFF_ROUTE = 8.0  # m from it, beyond which a new one is found
_AT_GOAL = 3.0  # m from the goal
_LAST_STRETCH = 12.0  # m of route that may be left on arriving
_STANDSTILL = 0.5  # m/s, below which a speed is noise
_MOVING = 0.3  # m/s, above which the ego is making progress
_BLOCKED = 20.0  # s without progress, after which it asks the driver to take over
_BLOCKED_AT_JUNCTION = 120.0  # s: longer than a red light


class _ActivePlan(NamedTuple):
    trajectory: Plan
    manoeuvre: Plan  # the rough plan, which it is never faster than
    controller: LateralController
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
        self._goal = numbers(goal, "the goal", 2)
        self._speed = speed
        self._ask = ask
        self._delay = delay
        self._predictor = Predictor(noise=_CORRIDOR_NOISE)
        self._route: Plan | None = None
        self._active: _ActivePlan | None = None
        self._chosen: Manoeuvre | None = None
        self._answer: bool | None = None  # to overtaking, while the chance lasts
        self._last_moved = -math.inf  # s
        self.arrived = False

    def step(self, scene: Scene, answer: bool | None = None) -> Decision:
        """The controls for this frame. It requests control when it has arrived or cannot go on."""
        ego = scene._ego_state
        if ego.speed > _MOVING or self._last_moved == -math.inf:
            self._last_moved = scene.time
        if answer is not None:
            self._answer = answer
        scene = _without_standstill_noise(scene)
        self._predictor.update(scene)

        route = self._remaining_route(scene)
        if route.found and _has_arrived(route, ego):
            self.arrived = True
        if self.arrived:
            return self._stop(scene, "it has arrived")
        if not route.found:
            return self._stop(scene, f"there is no route: {route.reason}")

        if not self._active or scene.time - self._active.trajectory._made_at > _CYCLE:
            self._active = self._replanned(scene, route)
        trajectory, manoeuvre, controller, decision = self._active
        acceleration = min(
            self._acceleration_for(plan, scene.time, ego.speed) for plan in (trajectory, manoeuvre)
        )
        return replace(decision, acceleration=acceleration, curvature=controller.curvature(scene))

    def _stop(self, scene: Scene, reason: str) -> Decision:
        return Decision(
            state=AUTOMATION,
            reason=reason,
            authority=1.0,
            acceleration=-COMFORTABLE_BRAKING,
            curvature=self._active.controller.curvature(scene) if self._active else 0.0,
            request="control",
        )

    def _acceleration_for(self, plan: Plan, time: float, speed: float) -> float:
        """The plan's acceleration after the delay, plus the error of speed with a gain of 1/s."""
        assert plan.times is not None
        assert plan.speeds is not None
        ahead = np.array([0, self._delay, self._delay + _FEED_FORWARD_TIME])
        now, soon, later = np.interp(time - plan._made_at + ahead, plan.times, plan.speeds).tolist()
        return float((later - soon) / _FEED_FORWARD_TIME + now - speed)

    def _remaining_route(self, scene: Scene) -> Plan:
        """What is left of the route, or a new one if the ego has left it."""
        ego = scene._ego_state
        if self._route and self._route.found:
            points = self._route.path[:, :2]
            nearby = points[: stations(points).searchsorted(_ROUTE_SEARCH) + 1]
            distances = np.hypot(*(nearby - (ego.x, ego.y)).T)
            if distances.min() < _OFF_ROUTE:
                passed = max(int(distances.argmin()) - 1, 0)
                self._route = replace(self._route, path=self._route.path[passed:])
                return self._route
        self._route = lane_route(scene.road, (ego.x, ego.y), self._goal)
        return self._route

    def _replanned(self, scene: Scene, route: Plan) -> _ActivePlan:
        scene = self._on_course(scene)
        forecasts = self._forecasts(scene)
        choose = partial(
            choose_manoeuvre, scene, route, self._speed, forecasts, previous=self._chosen
        )
        manoeuvre = choose()
        question = None
        if manoeuvre.name == "overtake" and self._ask and not self._answer:
            if self._answer is None:
                question = f"overtake, {manoeuvre.reason}?"
            manoeuvre = choose(overtaking=False)
        elif manoeuvre.name == "keep lane":
            self._answer = None
        self._chosen = manoeuvre
        patience = _BLOCKED_AT_JUNCTION if manoeuvre._verdict.at_junction else _BLOCKED

        request, reason = None, f"{manoeuvre.name}: {manoeuvre.reason}"
        if question:
            request, reason = "decision", question
        elif scene.time - self._last_moved > patience:
            request, reason = "control", f"it cannot go on ({reason})"
        trajectory = _optimised(scene, manoeuvre, forecasts)
        if not trajectory.found:
            trajectory = manoeuvre.plan
            if not request:
                reason += "; not smoothed"
        decision = Decision(state=AUTOMATION, reason=reason, authority=1.0, request=request)
        controller = LateralController(self._reference_path(trajectory), self._delay)
        return _ActivePlan(trajectory, manoeuvre.plan, controller, decision)

    def _forecasts(self, scene: Scene) -> dict[str, Forecast]:
        """Of those that the ego could meet within the behaviour planner's horizon."""
        ego = scene._ego_state
        distances = np.hypot(scene.x - ego.x, scene.y - ego.y)
        near = distances < _RANGE_RESERVE + HORIZON * (self._speed + abs(scene.speed))
        return self._predictor.forecast(HORIZON, np.array(scene.ids)[near])

    def _reference_path(self, plan: Plan) -> ReferencePath:
        """Its path, after the last metres of the one before, which give its initial curvature."""
        behind = np.empty((0, 2))
        if self._active and abs(self._active.controller.offset) < _ON_COURSE:
            previous = self._active.controller
            behind = previous.path.at(previous.station - np.arange(_PATH_BEHIND, 0, -1))
        x, y, heading = plan.path[-1]
        beyond = x + _PATH_BEYOND * np.cos(heading), y + _PATH_BEYOND * np.sin(heading)
        points = np.vstack([behind, plan.path[:, :2], beyond])
        along = stations(points)
        distinct = np.diff(along, prepend=-1) > _SAME_POINT
        return path_along(points[distinct], along[len(behind)])

    def _on_course(self, scene: Scene) -> Scene:
        """`scene` with the ego where it was meant to be, if that is near, and heading as it moves.

        Plans that each began at the measured pose would never correct a tracking error.
        """
        row = scene.index(scene.ego)
        pose, speed, curvature = kinematics_of(scene, row)
        if self._active:
            controller = self._active.controller
            controller.locate(scene)
            if abs(controller.offset) < _ON_COURSE:
                pose = controller.path.pose(controller.station)
                curvature = controller.path.curvature(controller.station)
        heading = math.atan2(pose.sin, pose.cos)
        states = scene._states.copy()
        states[:, row] = scene._ego_state._replace(
            x=pose.x, y=pose.y, heading=heading, speed=speed, yaw_rate=speed * curvature
        )
        return scene._with(states)


def _optimised(scene: Scene, manoeuvre: Manoeuvre, forecasts: dict[str, Forecast]) -> Plan:
    """The optimiser's trajectory for a manoeuvre, within the corridor."""
    rough = manoeuvre.plan
    assert rough.times is not None
    assert rough.speeds is not None
    without_followers = scene._among([n for n in forecasts if n not in manoeuvre._followers])
    corridor = safety_corridor(
        without_followers,
        forecasts,
        horizon=_TRAJECTORY_HORIZON,
        risk=_CORRIDOR_RISK,
        likeliest=True,
        pose_error=(0, 0),
    )
    return optimise(
        without_followers,
        float(np.interp(_SPEED_PREVIEW, rough.times, rough.speeds)),
        centre=manoeuvre._centre,
        corridor=corridor,
        horizon=_TRAJECTORY_HORIZON,
        objective=_OBJECTIVE,
        warm=rough,
        seconds=_OPTIMISER_SECONDS,
    )


def _has_arrived(route: Plan, ego: ObjectState) -> bool:
    """Whether the ego stands at the end of what is left of `route`, and not just passes near it."""
    if len(route.path) < 2:
        return True
    at_goal = math.dist((ego.x, ego.y), route.path[-1, :2]) < _AT_GOAL
    return at_goal and route.length < _LAST_STRETCH and ego.speed < _STANDSTILL


def _without_standstill_noise(scene: Scene) -> Scene:
    """`scene` with standing others exactly at rest. Over 10 s, noise would move them metres."""
    standing = stands(scene.speed, _STANDSTILL)
    standing[scene.index(scene.ego)] = False
    return scene._with(
        speed=np.where(standing, 0.0, scene.speed),
        acceleration=np.where(standing, 0.0, scene.acceleration),
        yaw_rate=np.where(standing, 0.0, scene.yaw_rate),
    )
