"""When to take over: once a collision is confirmed, and at the last moment at which that helps."""

from enum import Enum, auto

from closecall.settings import Supervision
from closecall.supervisor.candidates import AT_REST
from closecall.supervisor.danger import Confirmation, Danger, PredictedCollision
from closecall.supervisor.harm import HARD_IMPACT, LOST, TOUCH

_LONG_KNOWN = 0.8  # s for which a collision has been predicted, from which it brakes in stages
_FAST = 12.0  # m/s of the ego, from which even a light impact gets the whole reserve
_UNPROTECTED_SHARE = 0.5  # of the reserve, for a pedestrian or rider who can still give way
_WALKING_PACE = 0.3  # lengths of the ego a second

# In units of harm.
_TAKEOVER_COST = 0.15
_FALSE_TAKEOVER_COST = 0.85  # on top. Together they stay below the harm of any collision
_LEAST_LOSS = 0.1  # that waiting must add


class Onset(Enum):
    """How a takeover may begin."""

    AT_ONCE = auto()
    IN_STAGES = auto()  # with partial braking


class TakeoverRule:
    """Call `update` in each frame in which a takeover could begin."""

    def __init__(self, settings: Supervision) -> None:
        self._settings = settings
        self._confirmation = Confirmation()
        self._last_time: float | None = None  # s

    def update(self, danger: Danger, *, handing_back: bool) -> Onset | None:
        """How to take over in this frame, or None if it is not to.

        While `handing_back`, it does not wait for the last moment.
        """
        time, threat = danger.scene.time, danger.threat
        interval = 0.0 if self._last_time is None else time - self._last_time
        self._last_time = time
        duration = self._confirmation.update(time, threat, self._settings.least_risk)
        if not (threat and threat.is_verified):
            return None
        duration /= threat.doubt
        if duration < self._settings.confirmation_time:
            return None
        ego = danger.scene._ego_state
        if ego.speed < AT_REST * ego.length:
            return None  # it does not drive off with a driver who has stopped
        if handing_back:
            return Onset.AT_ONCE

        is_early = threat.is_hard and duration >= _LONG_KNOWN and not threat.can_give_way
        onset = Onset.IN_STAGES if is_early else Onset.AT_ONCE
        reserve = self._settings.takeover_reserve * _share_of_reserve(threat, ego.speed)
        return onset if _is_last_moment(danger, threat, onset, max(reserve, interval)) else None


def _share_of_reserve(threat: PredictedCollision, speed: float) -> float:
    """Less for a light impact at a low `speed` [m/s], where drivers brake late, and with doubt."""
    if threat.can_give_way:
        return _UNPROTECTED_SHARE if threat.is_unprotected else 0.0
    share = max((threat.severity - 1) / (HARD_IMPACT - 1), (speed / _FAST) ** 2)
    return min(share, 1.0) / threat.doubt


def _is_last_moment(
    danger: Danger, threat: PredictedCollision, onset: Onset, reserve: float
) -> bool:
    """Whether a manoeuvre helps, and waiting for `reserve` [s] would cost braking or the best."""
    lost_from = 1 - (1 - LOST) / threat.doubt
    manoeuvres = danger.candidates.evasive()
    braking = int(onset is Onset.IN_STAGES)
    if danger.after([manoeuvres[braking]], [reserve], threat).risks[0] < lost_from:
        return False
    if danger.after_ordinary_steering(reserve, threat).risks.min() < lost_from:
        return False

    found = danger.after(manoeuvres, [0.0, reserve])
    now, later = found.harms.reshape(2, -1)
    risks_now, risks_later = found.risks.reshape(2, -1)
    # More than braking takes a way out or a hard impact, and an ego that is well under way.
    ego = danger.scene._ego_state
    is_warranted = risks_now.min() < LOST or threat.is_hard
    least_harm = now.min() if is_warranted and ego.speed >= _WALKING_PACE * ego.length else now[0]
    if threat.harm - least_harm < _cost_of_taking_over(threat):
        return False

    # For a touch any way out will do, and not only braking.
    loses_braking = threat.severity >= TOUCH and later[braking] > now[0] + _LEAST_LOSS
    loses_best = risks_later.min() >= lost_from and later.min() > now.min() + _LEAST_LOSS
    return bool(loses_braking or loses_best)


def _cost_of_taking_over(threat: PredictedCollision) -> float:
    """In units of harm. It grows with the chance that there would have been no collision."""
    return _TAKEOVER_COST + _FALSE_TAKEOVER_COST * (1 - threat.risk / threat.doubt**2)
