"""`Supervisor`: the state machine that warns, takes over and hands back. See docs/supervisor.md."""

import math
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

from closecall.dynamics.lateral_control import check_delay
from closecall.errors import InputError
from closecall.plan.result import check_positive
from closecall.predict import IntentionModel, Recogniser
from closecall.risk.criticality.assessment import assess
from closecall.settings import Settings
from closecall.supervisor.decision import AUTOMATION, HANDING_BACK, MANUAL, WARNING, Decision
from closecall.supervisor.evasion import Evasion, VehicleLimits
from closecall.supervisor.pilot import Pilot
from closecall.supervisor.rollout import Consequence
from closecall.supervisor.track_coasting import TrackCoaster
from closecall.world.gear import reverses
from closecall.world.scene import Scene

_DRIVER_MODEL = Settings.driver()
_STANDSTILL = 0.5  # m/s; in reverse beyond this, it only warns
_ROUNDING = 1e-6  # s, so that a duration of a whole number of frames counts as reached
_NO_DANGER = Decision(state=MANUAL, reason="no danger in view")


class _State(Enum):
    """Who drives. `Decision.state` calls both `EVADING` and `PILOTING` "automation"."""

    MANUAL = auto()
    WARNING = auto()
    EVADING = auto()
    HANDING_BACK = auto()  # after an evasion
    PILOTING = auto()


class _Frame(NamedTuple):
    """What the transitions know of one instant."""

    scene: Scene
    intentions: dict[str, float]  # the probability of each
    evasion: Evasion  # the ego's manoeuvres in this scene
    ready: bool
    answer: bool | None


class _Transition(NamedTuple):
    state: _State
    decision: Decision


class _Timer:
    """For how long a condition has held without a break."""

    def __init__(self) -> None:
        self.since: float | None = None

    def update(self, time: float, holds: bool) -> float:
        """The seconds up to `time`; -inf if the condition does not hold."""
        if not holds:
            self.since = None
            return -math.inf
        if self.since is None:
            self.since = time
        return time - self.since + _ROUNDING


@dataclass
class _Takeover:
    """What lasts from taking over until the driver or the pilot has control again."""

    evasion: Evasion
    threat: str | None
    danger_over: _Timer = field(default_factory=_Timer)
    unanswered: _Timer = field(default_factory=_Timer)  # the request for control
    fading: _Timer = field(default_factory=_Timer)


class Supervisor:
    """Call `step` once a frame, at 5 Hz or more.

    It counts on `grip` [m/s²] in any direction, on `acceleration` [m/s²], and on actuators that act
    within `delay` [s]. It warns from the driver model's criticality `warn_from`. Of `settings`, it
    reads the table `supervisor`.
    """

    def __init__(
        self,
        *,
        grip: float = 7.0,
        acceleration: float = 2.0,
        delay: float = 0.2,
        warn_from: float = 0.25,
        intention: IntentionModel | None = None,
        settings: Settings | None = None,
    ) -> None:
        check_positive(grip=grip)
        check_delay(delay)
        if not (0 <= acceleration < math.inf and 0 < warn_from <= 1):
            raise InputError(
                "the acceleration must be 0 or more, and warn_from above 0 and up to 1"
            )
        if not isinstance(settings, Settings | None):
            raise InputError("give the settings as a closecall.Settings")
        self._settings = (settings or _DRIVER_MODEL).supervisor
        self._limits = VehicleLimits(float(grip), float(acceleration), float(delay))
        self._warn_from = warn_from
        self._recogniser = Recogniser(intention)
        self._coaster = TrackCoaster(self._settings.coasting_time)

        self._state = _State.MANUAL
        self._takeover: _Takeover | None = None  # in EVADING and HANDING_BACK
        self._pilot: Pilot | None = None
        self._warning: Decision | None = None  # the last one, while it is held
        self._warned_at = -math.inf
        self._collision_predicted = _Timer()
        self._pilot_fading = _Timer()

    def engage(self, pilot: Pilot | None) -> None:
        """Let `pilot` drive until it arrives or gives up; None drops it. A takeover goes on."""
        self._pilot = pilot
        self._pilot_fading = _Timer()

    def step(self, scene: Scene, *, ready: bool = True, answer: bool | None = None) -> Decision:
        """Decide on this frame. Control goes back only to a driver who is `ready`.

        `answer` is the driver's yes or no to a request for a decision.
        """
        intentions = self._recogniser.update(scene)  # which refuses a time that has not moved on
        scene = self._coaster.update(scene)
        if self._takeover:
            self._takeover.evasion.update(scene)
        if self._takeover and self._state is _State.EVADING:
            evasion = self._takeover.evasion
        else:  # a takeover may begin in every other state
            evasion = Evasion(scene, self._limits, self._settings, self._coaster.road_curvature)
            collision = self._confirmed_collision(scene, evasion)
            if collision and evasion.is_last_moment(collision):
                self._take_over(evasion, collision.threat)

        transition = {
            _State.MANUAL: self._from_manual,
            _State.WARNING: self._from_warning,
            _State.EVADING: self._from_evading,
            _State.HANDING_BACK: self._from_handing_back,
            _State.PILOTING: self._from_piloting,
        }[self._state]
        self._state, decision = transition(_Frame(scene, intentions, evasion, ready, answer))
        return decision

    # One transition function for each state. One that passes control on within the same frame
    # calls that of the next state.

    def _from_manual(self, frame: _Frame) -> _Transition:
        if self._pilot:
            return self._from_piloting(frame)
        self._check_for_warning(frame, threshold_share=1.0)
        if self._warning:
            return _Transition(_State.WARNING, self._warning)
        return _Transition(_State.MANUAL, _NO_DANGER)

    def _from_warning(self, frame: _Frame) -> _Transition:
        if self._pilot:
            return self._from_piloting(frame)
        self._check_for_warning(frame, self._settings.warning_release)
        if self._warning and frame.scene.time - self._warned_at <= self._settings.warning_hold:
            return _Transition(_State.WARNING, self._warning)
        self._warning = None
        return _Transition(_State.MANUAL, _NO_DANGER)

    def _from_evading(self, frame: _Frame) -> _Transition:
        decision, safe, fading = self._evade(frame)
        if safe and self._pilot:
            return self._end_takeover(frame)
        if safe and frame.ready:
            return _Transition(_State.HANDING_BACK, self._faded(decision, fading))
        return _Transition(_State.EVADING, decision)

    def _from_handing_back(self, frame: _Frame) -> _Transition:
        decision, safe, fading = self._evade(frame)
        if (safe and self._pilot) or fading >= self._settings.handback_time:
            return self._end_takeover(frame)
        if not (safe and frame.ready):
            return _Transition(_State.EVADING, decision)
        return _Transition(_State.HANDING_BACK, self._faded(decision, fading))

    def _from_piloting(self, frame: _Frame) -> _Transition:
        if self._pilot:
            decision = self._pilot.step(frame.scene, frame.answer)
            accepted = decision.request == "control" and frame.ready
            fading = self._pilot_fading.update(frame.scene.time, accepted)
            if not accepted:
                return _Transition(_State.PILOTING, decision)
            if fading < self._settings.handback_time:
                return _Transition(_State.PILOTING, self._faded(decision, fading))
            self._pilot = None
        return self._from_warning(frame) if self._warning else self._from_manual(frame)

    def _confirmed_collision(self, scene: Scene, evasion: Evasion) -> Consequence | None:
        """The collision without intervention, once it has been predicted for long enough."""
        collision = evasion.without_intervention()
        forwards = not reverses(scene._ego_state.speed, _STANDSTILL)
        predicted = forwards and 0 < collision.time < math.inf
        duration = self._collision_predicted.update(scene.time, predicted)
        return collision if duration >= self._settings.confirmation_time else None

    def _take_over(self, evasion: Evasion, threat: str | None) -> None:
        self._state = _State.EVADING
        self._takeover = _Takeover(evasion, threat)
        self._collision_predicted = _Timer()
        self._pilot_fading = _Timer()

    def _end_takeover(self, frame: _Frame) -> _Transition:
        self._takeover = None
        self._warning = None
        self._collision_predicted = _Timer()
        return self._from_manual(frame)

    def _evade(self, frame: _Frame) -> tuple[Decision, bool, float]:
        """The decision, whether it is safe to hand back, and the seconds since that began."""
        assert self._takeover
        takeover, time = self._takeover, frame.scene.time
        asked_at = takeover.unanswered.since
        asking = asked_at is not None
        stopping = asked_at is not None and time - asked_at > self._settings.response_time
        command = takeover.evasion.drive(stopping=stopping)

        safe = takeover.danger_over.update(time, command.danger_over) >= self._settings.safe_time
        takeover.unanswered.update(time, (safe or asking) and not frame.ready)
        fading = takeover.fading.update(time, safe and frame.ready)
        cause = "the danger is over" if safe else f"to avoid {takeover.threat}"
        decision = Decision(
            state=AUTOMATION,
            reason=f"{cause}: {command.description}",
            threat=takeover.threat,
            authority=1.0,
            acceleration=command.acceleration,
            curvature=command.curvature,
            request="control" if safe else None,
        )
        return decision, safe, fading

    def _faded(self, decision: Decision, elapsed: float) -> Decision:
        """`decision`, `elapsed` [s] into handing back."""
        authority = 1 - elapsed / self._settings.handback_time
        return replace(decision, state=HANDING_BACK, authority=authority, request=None)

    def _check_for_warning(self, frame: _Frame, threshold_share: float) -> None:
        """Renew the warning if a cause reaches that share of its threshold. The last one counts."""
        result = assess(frame.scene, _DRIVER_MODEL, threads=1)
        if result.criticality >= threshold_share * self._warn_from:
            reason = f"ordinary reactions may not avoid {result.threat} ({result.criticality:.0%})"
            self._warn(frame, reason, result.threat)
        threshold = threshold_share * self._settings.lane_change_probability
        for side, name in ((1, "left"), (-1, "right")):
            if frame.intentions[f"change {name}"] < threshold:
                continue
            change = frame.evasion.with_lane_change(side)
            if change and change.threat:
                reason = f"a change to the {name} would hit {change.threat} in {change.time:.1f} s"
                self._warn(frame, reason, change.threat)

    def _warn(self, frame: _Frame, reason: str, threat: str | None) -> None:
        self._warning = Decision(state=WARNING, reason=reason, threat=threat)
        self._warned_at = frame.scene.time
