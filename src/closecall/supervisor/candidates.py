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
from closecall.supervisor.harm import LONGEST_HORIZON
from closecall.supervisor.motion_prediction import likely_paths, predicted
from closecall.world.scene import Scene

AT_REST = 0.1  # lengths of the ego a second

_SHORTEST_HORIZON = 5.0  # s
_BEYOND_STOPPING = 1.5  # s for which a manoeuvre is judged after full braking would have ended
_PATH_RESERVE = 10  # lengths of the ego, beyond where it would come to rest
_LANE_AHEAD = 1.5  # s for which a lane must run on
_EASING = 0.4  # s of partial braking, before full braking
_HASTE = 0.3  # widths of the ego
_VERGE = 0.08  # widths of the ego, by which it may reach over a lane's edge
_LANE_CHANGE_CORNERING = 1.5  # m/s², in a driver's lane change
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
        for controller, offset, cost in self._offsets():
            for action, acceleration in accelerations.items():
                manoeuvre = within_grip(acceleration, offset, grip)._replace(haste=haste)
                if action is Action.BRAKE_IN_STAGES:
                    if cost >= _LANE_EDGE_COST:
                        continue
                    manoeuvre = manoeuvre._replace(easing=_EASING)
                found.append(
                    CandidateManoeuvre(action, controller, manoeuvre, cost + _ACTION_COSTS[action])
                )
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
        acceleration = min(self._scene._ego_state.acceleration, 0.0)
        for lane in self._targets(present):
            if side * (lane.offset - present.offset) > present.half_lane:
                change = EvasiveManoeuvre(acceleration, lane.offset, _LANE_CHANGE_CORNERING)
                return CandidateManoeuvre(Action.KEEP_SPEED, present, change)
        return None

    def _offsets(self) -> Iterator[tuple[LateralController, float, float]]:
        """The present offset, then the centre and both edges of each lane; with their costs."""
        present = self.present
        lane = min(self._targets(present), key=lambda each: abs(each.offset - present.offset))
        yield present, present.offset, _KEEP_OFFSET_COST + _ONCOMING_LANE_COST * lane.oncoming
        for controller in self._controllers:
            half_lane = controller.half_lane
            edge = max(half_lane - (0.5 - _VERGE) * self._scene._ego_state.width, 0.0)
            for lane in self._targets(controller):
                cost = _ONCOMING_LANE_COST if lane.oncoming else 0.0
                if controller is not self.present:
                    cost += _OTHER_PATH_COST
                if abs(lane.offset - controller.offset) > half_lane:
                    cost += _OTHER_LANE_COST
                yield controller, lane.offset, cost
                yield controller, lane.offset + edge, cost + _LANE_EDGE_COST
                yield controller, lane.offset - edge, cost + _LANE_EDGE_COST

    def _targets(self, controller: LateralController) -> list[LateralTarget]:
        ahead = _LANE_AHEAD * abs(self._scene._ego_state.speed)
        return lateral_targets(controller.path, controller.station, ahead)
