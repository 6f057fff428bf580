"""The danger in one frame if nobody intervenes, and what each manoeuvre would leave of it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.dynamics.evasive_manoeuvres import STEP
from closecall.settings import Supervision
from closecall.supervisor.candidates import CandidateManoeuvre, Candidates
from closecall.supervisor.harm import HARD_IMPACT, UNPROTECTED, Consequences, Judge, harm_of
from closecall.supervisor.plausibility import TrackHistory
from closecall.supervisor.screen import Screen, on_collision_course
from closecall.supervisor.timer import Timers
from closecall.tracking.online import Estimate
from closecall.world.gear import reverses

_WARNING_LEAD = 1.0  # s: a driver's reaction, by which a warning should precede a takeover
# A warned driver brakes at 4 m/s², and so must begin at a time to collision of the speed over 8.
_SCREEN = Screen(lead=_WARNING_LEAD, braking=8.0, margin=0.04, straying=0.1)
_LANE_CHANGE_SCREEN = _SCREEN._replace(braking=4.0)  # they must also find their way back
_IMMINENT = 0.5  # s before braking would have to begin
_LANE_CHANGE_HORIZON = 7.0  # s: an overtaking
_RESPITE = 1.0  # s by which steering must put off a collision, to leave time for another look
_INVOLVED = 0.5  # share of the risk that an object must pose by itself
_STANDSTILL, _NOISE_SDS = 0.5, 2.0  # m/s and standard deviations, beyond which the ego reverses


class PredictedCollision(NamedTuple):
    """The likeliest collision on one trajectory."""

    name: str
    involved: tuple[str, ...]  # that object, and any that is about as likely to be hit
    risk: float  # the probability of any collision on it
    harm: float  # expected
    time: float  # s
    impact_speed: float  # m/s between the two
    severity: float  # the harm of that impact
    doubt: float  # of the two tracks, the greater; 1 for a tracker whose errors do not last
    is_unprotected: bool  # a pedestrian or a rider
    can_give_way: bool  # whether the object crosses, and could still stop in the ordinary way
    is_verified: bool  # whether the object's track is good enough to act on

    @property
    def is_hard(self) -> bool:
        """Whether the impact would be a hard one."""
        return self.severity >= HARD_IMPACT

    def is_likely(self, least_risk: float) -> bool:
        """Whether it reaches `least_risk`, whose odds are multiplied by the doubt."""
        return self.risk * (1 - least_risk) >= self.doubt * least_risk * (1 - self.risk)


class Confirmation:
    """For how long a collision with the same object has been predicted."""

    def __init__(self) -> None:
        self._timers = Timers()

    def update(self, time: float, threat: PredictedCollision | None, least_risk: float) -> float:
        """The seconds up to `time`; -inf unless there is a `threat` that reaches `least_risk`."""
        if threat and threat.is_likely(least_risk):
            return self._timers.update(time, threat.involved)[threat.name]
        self._timers = Timers()
        return -math.inf


class Danger:
    """What threatens the ego of `estimate`, which has these `candidates`."""

    def __init__(
        self,
        estimate: Estimate,
        history: TrackHistory,
        candidates: Candidates,
        settings: Supervision,
    ) -> None:
        self.scene = estimate.scene
        self.candidates = candidates
        self._estimate = estimate
        self._history = history
        self._settings = settings
        self._limits = limits = candidates.limits
        self._present_motion = candidates.present_motion()
        lead = limits.delay + settings.takeover_reserve + _WARNING_LEAD
        screen = _SCREEN._replace(lead=lead, braking=min(2 * limits.grip, _SCREEN.braking))
        row = self.scene.index(self.scene.ego)
        standstill = _STANDSTILL + _NOISE_SDS * self.scene.speed_sd.item(row)
        self.reversing = bool(reverses(self.scene.speed.item(row), standstill))
        self.threat = None if self.reversing else self._threat_on(self._present_motion, screen)

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self._estimate, self.candidates.virtual_curvature)

    def of_lane_change(self, side: int) -> PredictedCollision | None:
        """The threat in an ordinary change to the left (1) or right (-1), if a lane is there."""
        change = self.candidates.lane_change(side)
        if not change:
            return None
        before = self.candidates.present_motion(_LANE_CHANGE_HORIZON)
        trajectory = self.candidates.trajectories([change], before, 0.0)[0]
        return self._threat_on(trajectory, _LANE_CHANGE_SCREEN)

    def is_imminent(self, threat: PredictedCollision) -> bool:
        """Whether braking away the impact speed would have to begin soon."""
        limits = self._limits
        braking = limits.delay + threat.impact_speed / (2 * limits.grip)
        return threat.time <= braking + self._settings.takeover_reserve + _IMMINENT

    def after(
        self,
        manoeuvres: list[CandidateManoeuvre],
        waits: Sequence[float],
        threat: PredictedCollision | None = None,
    ) -> Consequences:
        """Of the `manoeuvres`, commanded after the first of the `waits` [s], then after the next.

        With a `threat`, only the objects that are involved in it count.
        """
        before, delay = self._present_motion, self._limits.delay
        trajectories = [self.candidates.trajectories(manoeuvres, before, delay + w) for w in waits]
        return self._judged(np.concatenate(trajectories), threat)

    def after_ordinary_steering(self, wait: float, threat: PredictedCollision) -> Consequences:
        """What is left of `threat` if the driver steers as they often do, after `wait` [s]."""
        steps = round((threat.time + _RESPITE) / STEP) + 1
        wait += self._limits.delay
        trajectories = self.candidates.ordinary_steering(self._present_motion, wait)
        return self._judged(trajectories[:, :steps], threat)

    def _judged(self, trajectories: Floats, threat: PredictedCollision | None) -> Consequences:
        clearance = self._settings.clearance * self.scene._ego_state.length
        rows = threat and [self.scene.index(name) for name in threat.involved]
        return self._judge.if_others_go_on(trajectories, clearance, rows)

    def _threat_on(self, trajectory: Floats, screen: Screen) -> PredictedCollision | None:
        scene, doubt = self.scene, self._estimate.doubt
        rows = on_collision_course(scene, trajectory, screen)
        rows = [row for row in rows if not self._judge.can_stop_behind(row)]
        if not rows:
            return None
        found = self._judge.if_others_go_on(trajectory[None], rows=rows)
        if (name := found.threats[0]) is None:
            return None
        row, risk, speed = scene.index(name), found.risks.item(0), found.speeds.item(0)
        time = found.times.item(0)
        severity = harm_of([scene.types[row]], np.array([speed**2])).item(0)
        others = [
            scene.ids[each]
            for each, probability in zip(rows, found.probabilities[0], strict=True)
            if each != row and probability >= _INVOLVED * risk
        ]
        return PredictedCollision(
            name=name,
            involved=(name, *others),
            risk=risk,
            harm=found.harms.item(0),
            time=time,
            impact_speed=speed,
            severity=severity,
            doubt=max(doubt.item(row), doubt.item(scene.index(scene.ego))),
            is_unprotected=scene.types[row] in UNPROTECTED,
            can_give_way=self._judge.can_give_way(row),
            is_verified=self._history.verifies(name, time, severity),
        )
