"""The ego's candidate manoeuvres: a few accelerations times a few lateral offsets."""

import math
from collections.abc import Iterator, Sequence
from enum import StrEnum
from itertools import groupby
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.dynamics.evasive_manoeuvres import (
    PARTIAL_SHARE,
    STEP,
    EvasiveManoeuvre,
    LateralTarget,
    aim_for,
    in_friction_circle,
    lateral_targets,
    rolled_out,
    within_grip,
)
from closecall.dynamics.idm import COMFORTABLE_BRAKING
from closecall.dynamics.lateral_control import LateralController, chassis_of_object
from closecall.dynamics.path_following import SPEED, X, Y
from closecall.supervisor.harm import LONGEST_HORIZON
from closecall.supervisor.motion_prediction import (
    Variation,
    askew,
    likely_paths,
    own_arc,
    predicted,
)
from closecall.world.scene import Scene

AT_REST = 0.1  # lengths of the ego a second

_SHORTEST_HORIZON = 5.0  # s
_BEYOND_STOPPING = 1.5  # s for which a manoeuvre is judged after full braking would have ended
_PATH_RESERVE = 10  # lengths of the ego, beyond where it would come to rest
_LANE_AHEAD = 1.5  # s for which a lane must run on
_EASING = 0.4  # s of partial braking, before full braking
_HASTE = 0.3  # widths of the ego
_VERGE = 0.08  # widths of the ego, by which it may reach over a lane's edge
_OVERSHOOT_STEPS, _EVERY = round(3.0 / STEP), 5  # within which a swerve ends, and their spacing
_DRIVER_CORNERING = 1.5  # m/s², with which a driver keeps or changes lane
_PROMPT = Variation(drift_time=0.3)  # a driver who is turning the wheel takes up a curvature soon
_CROSSING = 0.25  # the sine of the angle to its lane, from which the ego may be crossing it
_RECOVERY_CORNERING = 2.5  # m/s², back into a lane
_STEERING_SHARE = 1 / 3  # of half a lane, beyond which a shift is called steering


class Action(StrEnum):
    """What a candidate does with the pedals, in the words of a `Decision`."""

    BRAKE_HARD = "brake hard"
    BRAKE_IN_STAGES = "brake, ready to brake hard"
    BRAKE = "brake"
    KEEP_SPEED = "keep the speed"
    ACCELERATE = "accelerate"
    SLOW_DOWN = "slow down"
    COME_TO_REST = "come to rest"


# Costs are in units of harm, of which any collision does 1 or more. So they decide among the
# candidates that are about equally safe, and steering must be clearly safer than braking.
_ACTION_COSTS = {
    Action.BRAKE_HARD: 0.03,
    Action.BRAKE_IN_STAGES: 0.0,
    Action.BRAKE: 0.06,
    Action.KEEP_SPEED: 0.2,
    Action.ACCELERATE: 0.4,
}
_KEEP_OFFSET_COST = 0.01  # the centre of the ego's lane costs nothing
_LANE_EDGE_COST = 0.08
_OTHER_LANE_COST = 0.3
_ONCOMING_LANE_COST = 0.4
_OTHER_PATH_COST = 0.1


class VehicleLimits(NamedTuple):
    """What the vehicle is counted on for."""

    grip: float  # m/s²
    acceleration: float  # m/s²
    delay: float  # s


class CandidateManoeuvre(NamedTuple):
    """A manoeuvre along one of the ego's paths."""

    action: Action
    controller: LateralController  # of its path
    manoeuvre: EvasiveManoeuvre
    cost: float = 0.0
    against_traffic: bool = False  # whether it leads into an oncoming lane
    is_recovery: bool = False  # ordinary driving in a lane, after the evasion

    @property
    def side(self) -> int:
        """1 if it steers left, -1 if right, and 0 if it about keeps the ego's offset."""
        shift = self.manoeuvre.offset - self.controller.offset
        return int(np.sign(shift)) * (abs(shift) > _STEERING_SHARE * self.controller.half_lane)

    @property
    def description(self) -> str:
        """In words."""
        return self.action + ("", " and steer left", " and steer right")[self.side]

    def command(self, scene: Scene) -> tuple[float, float]:
        """The acceleration [m/s²] and the curvature [1/m] with which it begins in `scene`."""
        manoeuvre, controller = self.manoeuvre, self.controller
        controller.locate(scene)
        aim = aim_for(manoeuvre.offset, controller.offset, manoeuvre.haste)
        curvature = controller.curvature(scene, aim, manoeuvre.cornering)
        acceleration = manoeuvre.acceleration * (PARTIAL_SHARE if manoeuvre.easing else 1.0)
        return in_friction_circle(acceleration, curvature, scene._ego_state.speed, manoeuvre.grip)


class Candidates:
    """Along the ego's paths in `scene`, which it keeps from then on.

    Off the lanes, its path is an arc of `road_curvature` [1/m].
    """

    def __init__(self, scene: Scene, limits: VehicleLimits, road_curvature: float) -> None:
        self.limits = limits
        self._road_curvature = road_curvature
        ego = scene._ego_state
        speed = max(ego.speed, 0.0)
        needed = limits.delay + speed / limits.grip + _BEYOND_STOPPING
        self.horizon = min(max(math.ceil(needed), _SHORTEST_HORIZON), LONGEST_HORIZON)  # s
        stopping = speed**2 / (2 * COMFORTABLE_BRAKING)
        reach = speed * LONGEST_HORIZON + stopping + _PATH_RESERVE * ego.length
        paths = likely_paths(scene, scene.index(scene.ego), reach, road_curvature)
        self._controllers = [LateralController(path, limits.delay) for path in paths]
        self.update(scene, self._controllers[0])

    def update(self, scene: Scene, present: LateralController) -> None:
        """Take the next scene, with the ego on the `present` path. Drop those that it has left."""
        for controller in self._controllers:
            controller.locate(scene)
        self._controllers = [
            each
            for each in self._controllers
            if each is present or abs(each.offset) < each.half_lane
        ]
        self.present = present
        self._scene = scene

    @property
    def virtual_curvature(self) -> float:
        """The size [1/m] of the curvature of the ego's path if that is on no lane; else 0."""
        path = self.present.path
        return 0.0 if path.lanes else abs(path.curvature(self.present.station))

    def present_motion(self, horizon: float | None = None) -> Floats:
        """The ego's trajectory without intervention."""
        scene, path, station = self._scene, self.present.path, self.present.station
        row = scene.index(scene.ego)
        trajectory: Floats = predicted(scene, row, path, station, horizon or self.horizon)[0]
        return trajectory

    def ordinary_steering(self, present_motion: Floats, wait: float) -> Floats:
        """The trajectories of a driver who just drives on, where that is not the `present_motion`.

        After `wait` [s] they ease to their lane's centre; or they hold a course across that lane.
        Off the lanes, they go on turning the wheel as they have lately, into a bend or out of it.
        """
        scene, path = self._scene, self.present.path
        row = scene.index(scene.ego)

        def along_own_arc(before: float | None) -> Floats:
            arc = own_arc(scene, row, self.horizon, before)
            return predicted(scene, row, arc, 0.0, self.horizon, [_PROMPT])

        if not path.lanes:
            return along_own_arc(self._road_curvature)
        keeping = self.trajectories([self._driven_to(self._nearest_lane())], present_motion, wait)
        if abs(askew(scene, row, path)) < _CROSSING:
            return keeping
        return np.concatenate([keeping, along_own_arc(None)])

    def trajectories(
        self, candidates: Sequence[CandidateManoeuvre], before: Floats, wait: float
    ) -> Floats:
        """For each of the `candidates`, leaving the trajectory `before` after `wait` [s]."""
        chassis = chassis_of_object(self._scene, self._scene.index(self._scene.ego))
        parts = [
            rolled_out([c.manoeuvre for c in group], on.path, on.station, chassis, before, wait)
            for on, group in groupby(candidates, lambda each: each.controller)
        ]
        return np.concatenate(parts)

    def off_road(self, candidates: Sequence[CandidateManoeuvre], trajectories: Floats) -> Floats:
        """How much further [m] than now each of the `candidates` takes the ego beyond the verge."""
        width = self._scene._ego_state.width
        beyond = np.zeros(len(candidates))
        for controller in self._controllers:
            own = [each.controller is controller for each in candidates]
            points = trajectories[own, :_OVERSHOOT_STEPS:_EVERY][..., [X, Y]]
            reach = controller.station + trajectories[own, :_OVERSHOOT_STEPS, SPEED].sum(1) * STEP
            low, high = controller.station - width, reach.max(initial=0.0) + width
            offsets = controller.path.to_frenet(points, low, high).offset
            centres = [lane.offset for lane in self._targets(controller)]
            edge = _edge(controller, width)
            left = max(max(centres) + edge, controller.offset)
            right = min(min(centres) - edge, controller.offset)
            beyond[own] = np.maximum(offsets - left, right - offsets).max(axis=1, initial=0.0)
        return beyond

    def evasive(self) -> list[CandidateManoeuvre]:
        """Each action with each lateral offset. The first two just brake: hard, and in stages."""
        grip = self.limits.grip
        accelerations = {
            Action.BRAKE_HARD: -grip,
            Action.BRAKE_IN_STAGES: -grip,
            Action.BRAKE: -PARTIAL_SHARE * grip,
            Action.KEEP_SPEED: 0.0,
            Action.ACCELERATE: min(self.limits.acceleration, grip),
        }
        haste = _HASTE * self._scene._ego_state.width
        found = []
        for controller, (offset, oncoming), cost in self._offsets():
            for action, acceleration in accelerations.items():
                manoeuvre = within_grip(acceleration, offset, grip)._replace(haste=haste)
                if action is Action.BRAKE_IN_STAGES:
                    if cost >= _LANE_EDGE_COST:
                        continue
                    manoeuvre = manoeuvre._replace(easing=_EASING)
                total = cost + _ACTION_COSTS[action]
                found.append(CandidateManoeuvre(action, controller, manoeuvre, total, oncoming))
        return found

    def recovery(self, action: Action) -> CandidateManoeuvre:
        """Ordinary driving in the nearest lane that is not an oncoming one."""
        present = self.present
        lane = min(
            self._targets(present),
            key=lambda each: (each.oncoming, abs(each.offset - present.offset)),
        )
        acceleration = 0.0 if action is Action.KEEP_SPEED else -COMFORTABLE_BRAKING
        grip = self.limits.grip
        manoeuvre = EvasiveManoeuvre(acceleration, lane.offset, _RECOVERY_CORNERING, grip)
        return CandidateManoeuvre(action, present, manoeuvre, is_recovery=True)

    def lane_change(self, side: int) -> CandidateManoeuvre | None:
        """A driver's, to the left (1) or right (-1), if a lane is there."""
        present = self.present
        for lane in self._targets(present):
            if side * (lane.offset - present.offset) > present.half_lane:
                return self._driven_to(lane)
        return None

    def _driven_to(self, lane: LateralTarget) -> CandidateManoeuvre:
        """As a driver steers, who goes on braking if they are."""
        acceleration = min(self._scene._ego_state.acceleration, 0.0)
        manoeuvre = EvasiveManoeuvre(acceleration, lane.offset, _DRIVER_CORNERING)
        return CandidateManoeuvre(Action.KEEP_SPEED, self.present, manoeuvre)

    def _nearest_lane(self) -> LateralTarget:
        present = self.present
        return min(self._targets(present), key=lambda each: abs(each.offset - present.offset))

    def _offsets(self) -> Iterator[tuple[LateralController, LateralTarget, float]]:
        """The present offset, then the centre and both edges of each lane; with their costs."""
        present, lane = self.present, self._nearest_lane()
        cost = _KEEP_OFFSET_COST + _ONCOMING_LANE_COST * lane.oncoming
        yield present, lane._replace(offset=present.offset), cost
        for controller in self._controllers:
            edge = _edge(controller, self._scene._ego_state.width)
            for lane in self._targets(controller):
                cost = _ONCOMING_LANE_COST if lane.oncoming else 0.0
                if controller is not self.present:
                    cost += _OTHER_PATH_COST
                if abs(lane.offset - controller.offset) > controller.half_lane:
                    cost += _OTHER_LANE_COST
                yield controller, lane, cost
                for offset in (lane.offset + edge, lane.offset - edge):
                    yield controller, lane._replace(offset=offset), cost + _LANE_EDGE_COST

    def _targets(self, controller: LateralController) -> list[LateralTarget]:
        ahead = _LANE_AHEAD * abs(self._scene._ego_state.speed)
        return lateral_targets(controller.path, controller.station, ahead)


def _edge(controller: LateralController, width: float) -> float:
    """How far [m] from a lane's centre an ego of this `width` may drive."""
    return max(controller.half_lane - (0.5 - _VERGE) * width, 0.0)
