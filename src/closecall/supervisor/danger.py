"""The danger in one frame if nobody intervenes, and the takeover rule."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.settings import Supervision
from closecall.supervisor.candidates import AT_REST, CandidateManoeuvre, Candidates
from closecall.supervisor.harm import LOST, Consequences, Judge, harm_of
from closecall.supervisor.screen import Screen, suspects
from closecall.tracking.online import Estimate
from closecall.world.gear import reverses

_WARNING_LEAD = 1.0  # s: a driver's reaction, by which a warning should precede a takeover
# A warned driver brakes at 4 m/s², and so must begin at a time to collision of the speed over 8.
_SCREEN = Screen(lead=_WARNING_LEAD, braking=8.0, margin=0.04, straying=0.1)
_LANE_CHANGE_SCREEN = _SCREEN._replace(braking=4.0)  # they must also find their way back
_IMMINENT = 0.5  # s before braking would have to begin
_LANE_CHANGE_HORIZON = 7.0  # s: an overtaking
_LEAST_RESERVE = 0.6  # share of the reserve that is kept for a light or doubtful impact
_LEAST_GAIN = 0.15  # of harm, that a takeover must save
_LEAST_LOSS = 0.1  # of harm, that waiting must add
# Where errors last, most predicted touches are errors. This is the harm of 7 m/s between two cars.
_FULL_DOUBT, _DOUBTFUL_HARM = 1.4, 2.0
_STANDSTILL = 0.5  # m/s, beyond which the ego is in reverse


class ImminentThreat(NamedTuple):
    """The likeliest collision on one trajectory."""

    name: str
    risk: float  # the probability of any collision on it
    harm: float  # expected
    time: float  # s
    impact_speed: float  # m/s between the two
    severity: float  # the harm of that impact
    doubt: float  # of the two tracks, the greater; 1 for a tracker whose errors do not last

    def counts(self, least_risk: float) -> bool:
        """Whether it reaches `least_risk`. On doubtful tracks it must be likelier, and no touch."""
        likely = self.risk * (1 - least_risk) >= self.doubt * least_risk * (1 - self.risk)
        least_harm = np.interp(self.doubt, (1.0, _FULL_DOUBT), (0.0, _DOUBTFUL_HARM))
        return bool(likely and self.severity >= least_harm)


class Danger:
    """What threatens the ego of `estimate`, which has these `candidates`."""

    def __init__(self, estimate: Estimate, candidates: Candidates, settings: Supervision) -> None:
        self._estimate = estimate
        self._candidates = candidates
        self._settings = settings
        self._limits = limits = candidates.limits
        self._present_motion = candidates.present_motion()
        lead = limits.delay + settings.takeover_reserve + _WARNING_LEAD
        screen = _SCREEN._replace(lead=lead, braking=min(2 * limits.grip, _SCREEN.braking))
        self.reversing = bool(reverses(estimate.scene._ego_state.speed, _STANDSTILL))
        self.threat = None if self.reversing else self._threat_on(self._present_motion, screen)

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self._estimate, self._candidates.virtual_curvature)

    def of_lane_change(self, side: int) -> ImminentThreat | None:
        """The threat in an ordinary change to the left (1) or right (-1), if a lane is there."""
        change = self._candidates.lane_change(side)
        if not change:
            return None
        before = self._candidates.present_motion(_LANE_CHANGE_HORIZON)
        trajectory = self._candidates.trajectories([change], before, 0.0)[0]
        return self._threat_on(trajectory, _LANE_CHANGE_SCREEN)

    def is_imminent(self, threat: ImminentThreat) -> bool:
        """Whether braking away the impact speed would have to begin soon."""
        limits = self._limits
        braking = limits.delay + threat.impact_speed / (2 * limits.grip)
        return threat.time <= braking + self._settings.takeover_reserve + _IMMINENT

    def is_last_moment(self, threat: ImminentThreat, *, in_stages: bool) -> bool:
        """The takeover rule: a manoeuvre helps, and waiting would cost braking or the best one.

        If it may brake `in_stages`, that is the braking which must not be lost.
        """
        ego = self._estimate.scene._ego_state
        if ego.speed < AT_REST * ego.length:
            return False  # it does not drive off with a driver who has stopped
        delay, braking = self._limits.delay, int(in_stages)
        share = max(min(threat.severity - 1, 1.0) / threat.doubt, _LEAST_RESERVE)
        waits = delay, delay + share * self._settings.takeover_reserve
        lost_from = 1 - (1 - LOST) / threat.doubt
        candidates = self._candidates.evasive()
        if self._consequences([candidates[braking]], waits[1:]).risks[0] < lost_from:
            return False
        found = self._consequences(candidates, waits)
        now, later = found.harms.reshape(2, -1)
        lost = found.risks[len(candidates) :] >= lost_from
        if now.min() > threat.harm - _LEAST_GAIN:
            return False
        loses_braking = later[braking] > now[0] + _LEAST_LOSS
        loses_best = lost.all() and later.min() > now.min() + _LEAST_LOSS
        return bool(loses_braking or loses_best)

    def _consequences(
        self, candidates: list[CandidateManoeuvre], waits: Sequence[float]
    ) -> Consequences:
        """Of all the `candidates` after the first of the `waits` [s], then after the next."""
        before = self._present_motion
        trajectories = [self._candidates.trajectories(candidates, before, wait) for wait in waits]
        clearance = self._settings.clearance * self._estimate.scene._ego_state.length
        return self._judge.if_others_go_on(np.concatenate(trajectories), clearance)

    def _threat_on(self, trajectory: Floats, screen: Screen) -> ImminentThreat | None:
        scene, doubt = self._estimate.scene, self._estimate.doubt
        rows = suspects(scene, trajectory[None], screen)
        rows = [row for row in rows if not self._judge.can_stop_behind(row)]
        if not rows:
            return None
        found = self._judge.if_others_go_on(trajectory[None], rows=rows)
        if (name := found.threats[0]) is None:
            return None
        row = scene.index(name)
        speed = found.speeds.item(0)
        return ImminentThreat(
            name=name,
            risk=found.risks.item(0),
            harm=found.harms.item(0),
            time=found.times.item(0),
            impact_speed=speed,
            severity=float(harm_of([scene.types[row]], np.array([speed**2]))[0]),
            doubt=max(doubt.item(row), doubt.item(scene.index(scene.ego))),
        )
