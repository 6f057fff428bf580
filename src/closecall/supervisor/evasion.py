"""Emergency evasion: which manoeuvre to drive in each frame of a takeover."""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.dynamics.evasive_manoeuvres import STEP, in_friction_circle
from closecall.settings import Supervision
from closecall.supervisor.candidates import AT_REST, Action, CandidateManoeuvre, Candidates
from closecall.supervisor.driver_inputs import DriverInputs
from closecall.supervisor.harm import LOST, UNPROTECTED, Consequences, Judge
from closecall.tracking.online import Estimate

_DRIVER_MODEL_WEIGHT = 0.2  # of the harm by the driver model, beside that if the others go on

# Costs, in units of harm.
_SWITCH_COST = 0.15  # for each of the action and the line that differs from the last choice
_DRIFT_COST = 0.1  # for each length of the ego by which the same line shifts
_SECOND_STAGE, _SECOND_STAGE_COST = (Action.BRAKE_IN_STAGES, Action.BRAKE_HARD), 0.02
_NEEDLESS_STEERING_COST = 1.0  # for beginning to steer while hard braking is a way out
_AGAINST_DRIVER_COST = 0.5  # for not steering to the side that the driver does
_OFF_ROAD_COST = 6.0  # for each width of the ego beyond the verge
_COST_GROWTH = 0.4  # for each unit of harm, so that costs still count once every choice may collide

_CLEAR, _STILL_CLEAR = 0.03, 0.15  # risks up to which a recovery may begin, and go on
_HARMLESS = 0.3  # the harm by the driver model, up to which a recovery may begin
_SLOWING = 1.0  # s for which a recovery slows down at least, so that it does not flutter
_RESPITE = 0.6  # s by which a way through the oncoming lane must be able to wait, to be put off
_HOPELESS = 0.5  # the risk from which a manoeuvre is said to lessen the impact
_SAME_OFFSET = 0.1  # lengths of the ego
_HOLDING = 1.0  # m/s² of braking at rest


class EvasionCommand(NamedTuple):
    """What to drive in one frame of a takeover."""

    description: str
    acceleration: float  # m/s²
    curvature: float  # 1/m
    danger_over: bool


class Evasion:
    """Chooses among `candidates`, from the takeover until the driver has control again.

    If it may brake `in_stages`, the takeover can begin with partial braking.
    """

    def __init__(self, candidates: Candidates, settings: Supervision, *, in_stages: bool) -> None:
        self._candidates = candidates
        self._settings = settings
        self._chosen: CandidateManoeuvre | None = None
        self._chosen_at = 0.0  # s
        self._in_stages = in_stages

    def drive(self, estimate: Estimate, driver: DriverInputs, *, stopping: bool) -> EvasionCommand:
        """Choose anew. If `stopping`, a recovery comes to rest."""
        scene, last = estimate.scene, self._chosen
        self._candidates.update(scene, last.controller if last else self._candidates.present)
        chosen, risk = self._choice(estimate, driver, stopping)
        if not last or chosen.action is not last.action:
            self._chosen_at = scene.time
        self._chosen = chosen

        ego, grip = scene._ego_state, self._candidates.limits.grip
        acceleration, curvature = chosen.command(scene)
        if ego.speed < AT_REST * ego.length and acceleration <= 0:
            holding = max(min(acceleration, -_HOLDING), -grip)
            return EvasionCommand("stand", holding, 0.0, danger_over=risk < _STILL_CLEAR)
        if driver.acceleration is not None and driver.acceleration < acceleration < 0:
            acceleration, _ = in_friction_circle(driver.acceleration, curvature, ego.speed, grip)
        description = chosen.description
        if risk >= _HOPELESS:
            description += ", for the least impact speed"
        danger_over = chosen.is_recovery and not chosen.side
        return EvasionCommand(description, acceleration, curvature, danger_over)

    def _choice(
        self, estimate: Estimate, driver: DriverInputs, stopping: bool
    ) -> tuple[CandidateManoeuvre, float]:
        """The first recovery that is clear, or else the cheapest evasion; with its risk."""
        scene, candidates = estimate.scene, self._candidates
        judge = Judge(estimate, candidates.virtual_curvature)
        clearance = self._settings.clearance * scene._ego_state.length
        recoveries, evasions = self._recoveries(scene.time, stopping), candidates.evasive()
        trajectories = candidates.trajectories(
            recoveries + evasions, self._committed(scene.time), candidates.limits.delay
        )
        found = judge.if_others_go_on(trajectories, clearance)
        off_road = candidates.off_road(recoveries + evasions, trajectories)
        last, first = self._chosen, len(recoveries)
        if last and last.is_recovery:
            for recovery, risk, off in zip(
                recoveries, found.risks.tolist(), off_road, strict=False
            ):
                most_risk = _STILL_CLEAR if last.action is recovery.action else _CLEAR
                if risk < most_risk and off < clearance / 2:
                    return recovery, risk
        by_drivers = judge.harms_by_driver_model(trajectories, clearance)
        if recoveries and found.risks[0] < _CLEAR and by_drivers[0] < _HARMLESS and not off_road[0]:
            return recoveries[0], found.risks.item(0)

        harms = (found.harms + _DRIVER_MODEL_WEIGHT * by_drivers)[first:]
        risks = found.risks[first:]
        length, width = scene._ego_state.length, scene._ego_state.width
        costs = np.array([self._cost(each, length) for each in evasions])
        costs += _OFF_ROAD_COST * off_road[first:] / width
        totals = harms + costs * (1 + _COST_GROWTH * harms)
        present = candidates.present
        swerve = driver.swerve(scene._ego_state.speed, present.path.curvature(present.station))
        totals += self._steering_costs(evasions, swerve, braking_will_do=risks[0] < LOST)
        if _threatens_the_unprotected(estimate, found):
            totals[[each.action is Action.ACCELERATE for each in evasions]] = np.inf
        if not self._may_brake_in_stages(scene.time):
            totals[[each.action is Action.BRAKE_IN_STAGES for each in evasions]] = np.inf

        best = int(totals.argmin())
        if evasions[best].against_traffic and not (swerve or (last and last.against_traffic)):
            totals[[each.against_traffic for each in evasions]] = np.inf
            meanwhile = int(totals.argmin())
            later = self._risk_against_traffic(evasions, trajectories[first + meanwhile], judge)
            if totals[meanwhile] < np.inf and later < risks[best] + _CLEAR:
                best = meanwhile  # one who has strayed from the oncoming lane will often return
        return evasions[best], risks.item(best)

    def _steering_costs(
        self, evasions: list[CandidateManoeuvre], swerve: int, *, braking_will_do: bool
    ) -> Floats:
        """For not steering with the driver's `swerve`, or else for steering needlessly."""
        sides = np.array([each.side for each in evasions])
        steering = self._chosen.side if self._chosen else 0
        if swerve and steering != -swerve:
            return np.where(sides != swerve, _AGAINST_DRIVER_COST, 0.0)
        is_needless = braking_will_do and not steering
        return np.where(is_needless & (sides != 0), _NEEDLESS_STEERING_COST, 0.0)

    def _risk_against_traffic(
        self, evasions: list[CandidateManoeuvre], before: Floats, judge: Judge
    ) -> float:
        """Of the best way through an oncoming lane, after `_RESPITE` on the trajectory `before`."""
        against = [each for each in evasions if each.against_traffic]
        wait = self._candidates.limits.delay + _RESPITE
        trajectories = self._candidates.trajectories(against, before, wait)
        clearance = self._settings.clearance * judge.scene._ego_state.length
        return float(judge.if_others_go_on(trajectories, clearance).risks.min())

    def _recoveries(self, time: float, stopping: bool) -> list[CandidateManoeuvre]:
        """None in the first frame, and none that would undo a swerve before it is complete."""
        last = self._chosen
        if not last:
            return []
        actions = [Action.COME_TO_REST if stopping else Action.KEEP_SPEED]
        if last.action is Action.SLOW_DOWN and time - self._chosen_at < _SLOWING:
            actions = []
        if last.is_recovery:
            return [self._candidates.recovery(action) for action in (*actions, Action.SLOW_DOWN)]
        recovery = self._candidates.recovery(actions[0])
        return [] if last.side and recovery.side != last.side else [recovery]

    def _may_brake_in_stages(self, time: float) -> bool:
        """Only at the start, and for one stage: to go on would use up the reserve."""
        if not self._chosen:
            return self._in_stages
        return time - self._chosen_at < self._chosen.manoeuvre.easing - STEP / 2

    def _committed(self, time: float) -> Floats:
        """The ego's trajectory by the commands that are on their way to the actuators."""
        candidates = self._candidates
        present_motion = candidates.present_motion()
        if not self._chosen:
            return present_motion
        wait = max(candidates.limits.delay - (time - self._chosen_at), 0.0)
        trajectory: Floats = candidates.trajectories([self._chosen], present_motion, wait)[0]
        return trajectory

    def _cost(self, candidate: CandidateManoeuvre, length: float) -> float:
        """Its own, and that of switching to it. Keeping to a choice costs nothing more."""
        last = self._chosen
        if not last or last.is_recovery:
            return candidate.cost
        other_path = candidate.controller is not last.controller
        shift = abs(candidate.manoeuvre.offset - last.manoeuvre.offset)
        other_line = other_path or shift > _SAME_OFFSET * length
        other_action = candidate.action is not last.action
        if not other_line and (last.action, candidate.action) == _SECOND_STAGE:
            return _SECOND_STAGE_COST
        if switches := other_line + other_action:
            return candidate.cost + _SWITCH_COST * switches
        return _DRIFT_COST * shift / length


def _threatens_the_unprotected(estimate: Estimate, found: Consequences) -> bool:
    """Whether some candidate is likely to hit a pedestrian or a rider."""
    scene = estimate.scene
    likely = {
        name for name, risk in zip(found.threats, found.risks, strict=True) if risk > _HOPELESS
    }
    return any(scene.types[scene.index(name)] in UNPROTECTED for name in likely if name)
