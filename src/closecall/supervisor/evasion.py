"""Emergency evasion: when to take over, and which evasive manoeuvre to drive."""

from collections.abc import Iterator
from typing import NamedTuple

from closecall.dynamics.evasive_manoeuvres import (
    EvasiveManoeuvre,
    LateralTarget,
    lateral_targets,
    within_grip,
)
from closecall.dynamics.idm import COMFORTABLE_BRAKING
from closecall.dynamics.lateral_control import LateralController
from closecall.settings import Supervision
from closecall.supervisor.motion_prediction import likely_paths
from closecall.supervisor.rollout import HORIZON, Consequence, Rollout
from closecall.world.scene import Scene

# When to take over.
_LEAD_TIME = 0.45  # s before braking would have to begin, from which it considers taking over
_BEYOND_COLLISION = 3.0  # s past the predicted collision, for which a manoeuvre must stay clear
_LEAST_GAIN = 0.5  # of loss, that a takeover must save
_LEAST_HARM = 0.1  # of loss, that waiting must add
_COLLISION = 1.0  # the least loss of one

# The candidates.
_MOST_PATHS = 3  # the branches of a crossroads
_PATH_RESERVE = 10  # lengths of the ego, beyond where it would come to rest
_LANE_AHEAD = 1.5  # s for which a lane must run on
_DRIVING_HORIZON = 5.0  # s for which they are judged during a takeover
_PARTIAL_BRAKING = 0.55  # share of the grip; it leaves most of the grip for steering
_LANE_CHANGE_CORNERING = 1.5  # m/s², in a driver's lane change
_RECOVERY_CORNERING = 2.5  # m/s², back into a lane
_RECOVERY_MARGINS = 2  # it takes more room to begin recovering than to go on: a hysteresis

# Their costs. The loss outweighs the rest, which decides among those that are equally safe.
_LOSS_COST = 10.0
_SWITCH_COST = 0.4  # for each of acceleration, path and offset that differs from the last choice
_PARTIAL_BRAKING_COST = 0.5  # hard braking costs nothing
_KEEP_SPEED_COST = 1.0
_ACCELERATION_COST = 2.0
_KEEP_OFFSET_COST = 0.1  # the centre of the ego's lane costs nothing
_LANE_EDGE_COST = 0.5
_OTHER_LANE_COST = 1.0
_ONCOMING_LANE_COST = 2.0
_RECOVERY_COST = -2.0  # below any evasive one
_SLOWING_RECOVERY_COST = -1.5

# The command.
_FULL_BRAKING = 10.0  # m/s²: all there is, however little was counted on
_HOLDING = 1.0  # m/s² of braking at rest
_STEERING_SHARE = 1 / 3  # of half a lane, beyond which a shift is called steering


class VehicleLimits(NamedTuple):
    """What the vehicle is counted on for."""

    grip: float  # m/s²
    acceleration: float  # m/s²
    delay: float  # s


class EvasionCommand(NamedTuple):
    """What to drive in one frame of a takeover."""

    description: str
    acceleration: float  # m/s²
    curvature: float  # 1/m
    danger_over: bool


class _Candidate(NamedTuple):
    action: str  # its acceleration, in words
    controller: LateralController  # of its path
    manoeuvre: EvasiveManoeuvre
    cost: float
    is_recovery: bool = False  # ordinary driving in a lane, after the evasion

    @property
    def steers(self) -> bool:
        shift = self.manoeuvre.offset - self.controller.offset
        return abs(shift) > _STEERING_SHARE * self.controller.half_lane

    @property
    def description(self) -> str:
        if not self.steers:
            return self.action
        side = "left" if self.manoeuvre.offset > self.controller.offset else "right"
        return f"{self.action} and steer {side}"


class _Scored(NamedTuple):
    candidate: _Candidate
    consequence: Consequence
    total_cost: float


class Evasion:
    """The ego's evasive manoeuvres along its paths in `scene`, which it keeps from then on.

    Off the lanes, its path is an arc of `road_curvature` [1/m].
    """

    def __init__(
        self, scene: Scene, limits: VehicleLimits, settings: Supervision, road_curvature: float
    ) -> None:
        self._limits = limits
        self._settings = settings
        ego = scene._ego_state
        self._margin = settings.clearance * ego.length
        speed = max(ego.speed, 0.0)
        reach = speed * (HORIZON + speed / (2 * COMFORTABLE_BRAKING)) + _PATH_RESERVE * ego.length
        paths = likely_paths(scene, scene.index(scene.ego), reach, road_curvature)
        self._controllers = [LateralController(path, limits.delay) for path in paths[:_MOST_PATHS]]
        self._chosen = _Candidate("", self._controllers[0], EvasiveManoeuvre(0.0, 0.0, 0.0), 0.0)
        self.update(scene)

    def update(self, scene: Scene) -> None:
        """Take the next scene, and drop the paths that the ego has left."""
        for controller in self._controllers:
            controller.locate(scene)
        self._controllers = [
            each
            for each in self._controllers
            if each is self._chosen.controller or abs(each.offset) < each.half_lane
        ]
        self._scene = scene
        self._ego = scene._ego_state
        self._rollout = Rollout(scene, self._chosen.controller)

    def without_intervention(self) -> Consequence:
        """What happens if everyone continues their present motion."""
        return self._rollout.without_intervention(self._settings.takeover_horizon, self._margin)

    def with_lane_change(self, side: int) -> Consequence | None:
        """What an ordinary change to the left (1) or right (-1) leads to, if a lane is there."""
        controller = self._controllers[0]
        acceleration = min(self._ego.acceleration, 0.0)
        for lane in self._targets(controller):
            if side * (lane.offset - controller.offset) > controller.half_lane:
                change = EvasiveManoeuvre(acceleration, lane.offset, _LANE_CHANGE_CORNERING)
                return self._rollout.with_manoeuvre(controller, change, 0.0, HORIZON, self._margin)
        return None

    def is_last_moment(self, collision: Consequence) -> bool:
        """The takeover rule: waiting would cost the best manoeuvre, or the chance to just brake."""
        delay, reserve = self._limits.delay, self._settings.takeover_reserve
        # A slow approach takes little time to undo, and is mostly an error of tracking until then.
        needed = delay + reserve + collision.impact_speed / (2 * self._limits.grip)
        if collision.time > needed + _LEAD_TIME:
            return False

        candidates = self._candidates()
        horizon = collision.time + _BEYOND_COLLISION
        now = self._losses(candidates, delay, horizon)
        if min(now) > collision.loss - _LEAST_GAIN:
            return False
        later = self._losses(candidates, delay + reserve, horizon)
        loses_best = min(later) > min(now) + _LEAST_HARM
        loses_braking = now[0] < _COLLISION and later[0] > now[0] + _LEAST_HARM
        return loses_best or loses_braking

    def drive(self, *, stopping: bool) -> EvasionCommand:
        """Choose the cheapest candidate anew. If `stopping`, a recovery comes to rest."""
        scored = [*self._scored_recoveries(stopping), *self._scored_evasions()]
        chosen, consequence, _ = min(scored, key=lambda each: each.total_cost)
        self._chosen = chosen
        clear = consequence.threat is None

        acceleration, offset, cornering = chosen.manoeuvre
        if acceleration == -self._limits.grip:
            acceleration = -_FULL_BRAKING
        at_rest = self._ego.speed < self._margin  # it covers less than its margin in a second
        if at_rest and acceleration <= 0:
            return EvasionCommand("stand", min(acceleration, -_HOLDING), 0.0, danger_over=clear)

        danger_over = clear and chosen.is_recovery and not chosen.steers
        description = chosen.description
        if not clear:
            description += ", for the least impact speed"
        curvature = chosen.controller.curvature(self._scene, offset, cornering)
        return EvasionCommand(description, acceleration, curvature, danger_over)

    def _scored_recoveries(self, stopping: bool) -> Iterator[_Scored]:
        """Ordinary driving in the nearest lane that is not an oncoming one, if that is safe."""
        controller = self._chosen.controller
        lane = min(
            self._targets(controller),
            key=lambda each: (each.oncoming, abs(each.offset - controller.offset)),
        )
        if stopping:
            actions = [("come to rest", -COMFORTABLE_BRAKING, _RECOVERY_COST)]
        else:
            actions = [("keep the speed", 0.0, _RECOVERY_COST)]
        margin = self._margin
        if self._chosen.is_recovery:
            actions.append(("slow down", -COMFORTABLE_BRAKING, _SLOWING_RECOVERY_COST))
        else:
            margin *= _RECOVERY_MARGINS

        for action, acceleration, cost in actions:
            manoeuvre = EvasiveManoeuvre(acceleration, lane.offset, _RECOVERY_CORNERING)
            candidate = _Candidate(action, controller, manoeuvre, cost, is_recovery=True)
            consequence = self._judged(candidate, self._limits.delay, HORIZON, margin)
            if consequence.threat is None:
                yield _Scored(candidate, consequence, _LOSS_COST * consequence.loss + cost)

    def _scored_evasions(self) -> Iterator[_Scored]:
        for candidate in self._candidates():
            consequence = self._judged(
                candidate, self._limits.delay, _DRIVING_HORIZON, self._margin
            )
            cost = _LOSS_COST * consequence.loss + candidate.cost
            yield _Scored(candidate, consequence, cost + _SWITCH_COST * self._switches(candidate))

    def _switches(self, candidate: _Candidate) -> int:
        """In how many respects `candidate` differs from the last choice."""
        last = self._chosen
        other_action = candidate.action != last.action
        other_path = candidate.controller is not last.controller
        other_offset = abs(candidate.manoeuvre.offset - last.manoeuvre.offset) > self._margin
        return sum((other_action, other_path, other_offset))

    def _candidates(self) -> list[_Candidate]:
        """Each acceleration with each lateral offset. The first is to just brake."""
        grip = self._limits.grip
        actions = (
            ("brake hard", -grip, 0.0),
            ("brake", -_PARTIAL_BRAKING * grip, _PARTIAL_BRAKING_COST),
            ("keep the speed", 0.0, _KEEP_SPEED_COST),
            ("accelerate", self._limits.acceleration, _ACCELERATION_COST),
        )
        offsets = list(self._offsets())
        return [
            _Candidate(action, controller, within_grip(acceleration, offset, grip), effort + cost)
            for action, acceleration, effort in actions
            for controller, offset, cost in offsets
        ]

    def _offsets(self) -> Iterator[tuple[LateralController, float, float]]:
        """The present offset, then the centre and both edges of each lane; with their costs."""
        present = self._chosen.controller
        yield present, present.offset, _KEEP_OFFSET_COST
        for controller in self._controllers:
            half_lane = controller.half_lane
            edge = max(half_lane - self._ego.width / 2, 0.0)
            for lane in self._targets(controller):
                cost = _ONCOMING_LANE_COST if lane.oncoming else 0.0
                if abs(lane.offset - controller.offset) > half_lane:
                    cost += _OTHER_LANE_COST
                yield controller, lane.offset, cost
                yield controller, lane.offset + edge, cost + _LANE_EDGE_COST
                yield controller, lane.offset - edge, cost + _LANE_EDGE_COST

    def _targets(self, controller: LateralController) -> list[LateralTarget]:
        ahead = _LANE_AHEAD * abs(self._ego.speed)
        return lateral_targets(controller.path, controller.station, ahead)

    def _losses(self, candidates: list[_Candidate], wait: float, horizon: float) -> list[float]:
        return [self._judged(each, wait, horizon, self._margin).loss for each in candidates]

    def _judged(
        self, candidate: _Candidate, wait: float, horizon: float, margin: float
    ) -> Consequence:
        return self._rollout.with_manoeuvre(
            candidate.controller, candidate.manoeuvre, wait, horizon, margin
        )
