"""`Supervisor`: the state machine that warns, takes over and hands back. See docs/supervisor.md."""

import math
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

from closecall.dynamics.lateral_control import check_delay
from closecall.errors import InputError
from closecall.plan.result import check_positive
from closecall.predict import IntentionModel, Recogniser
from closecall.settings import Settings
from closecall.supervisor.candidates import Candidates, VehicleLimits
from closecall.supervisor.danger import Danger
from closecall.supervisor.decision import AUTOMATION, HANDING_BACK, MANUAL, Decision
from closecall.supervisor.driver_inputs import DriverInputs
from closecall.supervisor.evasion import Evasion
from closecall.supervisor.harm import DRIVER_MODEL
from closecall.supervisor.pilot import Pilot
from closecall.supervisor.plausibility import TrackHistory, without_impossible_accelerations
from closecall.supervisor.road_curvature import RoadCurvature
from closecall.supervisor.takeover_rule import Onset, TakeoverRule
from closecall.supervisor.timer import Timer
from closecall.supervisor.warning import Warner
from closecall.tracking.online import Estimate, OnlineFilter
from closecall.world.scene import Objects, Scene, scene_of

_NO_DANGER = Decision(state=MANUAL, reason="no danger in view")


class _State(Enum):
    """Who drives. `Decision.state` calls both `EVADING` and `PILOTING` "automation"."""

    MANUAL = auto()  # with a warning or without
    EVADING = auto()
    HANDING_BACK = auto()  # after an evasion
    PILOTING = auto()


class _Frame(NamedTuple):
    """What the transitions know of one instant."""

    measured: Scene
    estimate: Estimate
    danger: Danger | None  # None while it evades
    intentions: dict[str, float]  # the probability of each
    driver: DriverInputs
    ready: bool
    answer: bool | None

    @property
    def time(self) -> float:
        return self.measured.time

    @property
    def for_control(self) -> Estimate:
        """With the ego as measured, since a filter's lag would unsettle the steering."""
        states = self.estimate.scene._states.copy()
        states[:, self.measured.index(self.measured.ego)] = self.measured._ego_state
        return self.estimate._replace(scene=self.estimate.scene._with(states))


class _Transition(NamedTuple):
    state: _State
    decision: Decision


@dataclass
class _Takeover:
    """What lasts from taking over until the driver or the pilot has control again."""

    evasion: Evasion
    threat: str | None
    danger_over: Timer = field(default_factory=Timer)
    unanswered: Timer = field(default_factory=Timer)  # the request for control
    fading: Timer = field(default_factory=Timer)


class Supervisor:
    """Call `step` once a frame, at 5 Hz or more.

    It counts on `grip` [m/s²] in any direction, on `acceleration` [m/s²], and on actuators that act
    within `delay` [s]. It warns from the driver model's criticality `warn_from`. Of `settings`, it
    reads the table `supervisor`. If it may `learn`, each lane change that draws no warning updates
    its `intention`.
    """

    def __init__(
        self,
        *,
        grip: float = 7.0,
        acceleration: float = 2.0,
        delay: float = 0.2,
        warn_from: float = 0.25,
        intention: IntentionModel | None = None,
        learn: bool = False,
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
        self._settings = (settings or DRIVER_MODEL).supervisor
        self._limits = VehicleLimits(float(grip), float(acceleration), float(delay))
        self._warn_from = warn_from
        self._recogniser = Recogniser(intention, learn=learn)
        self._filter = OnlineFilter(self._settings.coasting_time)
        self._history = TrackHistory()
        self._road_curvature = RoadCurvature()

        self._state = _State.MANUAL
        self._takeover: _Takeover | None = None  # in EVADING and HANDING_BACK
        self._pilot: Pilot | None = None
        self._warner = Warner(warn_from, self._settings)
        self._was_critical = False  # in the last frame
        self._rule = TakeoverRule(self._settings)
        self._pilot_fading = Timer()

    @property
    def intention(self) -> IntentionModel:
        """The model of the driver's intention, with what it has learned so far."""
        return self._recogniser.model

    def engage(self, pilot: Pilot | None) -> None:
        """Let `pilot` drive until it arrives or gives up; None drops it. A takeover goes on."""
        self._pilot = pilot
        self._pilot_fading = Timer()

    def step(
        self,
        scene: Scene,
        *,
        ready: bool = True,
        answer: bool | None = None,
        driver_acceleration: float | None = None,
        driver_curvature: float | None = None,
    ) -> Decision:
        """Decide on this frame. Control goes back only to a driver who is `ready`.

        `answer` is the driver's yes or no to a request for a decision. Their inputs [m/s², 1/m] are
        as for `Decision.blend`; with them, it sees an evasion before the vehicle's motion shows it.
        """
        driver = DriverInputs(driver_acceleration, driver_curvature)
        # The recogniser comes first, since it refuses a time that has not moved on.
        intentions = self._recogniser.update(scene, criticality=float(self._was_critical))
        estimate = self._filter.update(without_impossible_accelerations(scene))
        self._history.update(scene, estimate.scene)
        road_curvature = self._road_curvature.update(estimate.scene)
        danger = None
        if self._state is not _State.EVADING:  # a takeover may begin in every other state
            as_driven = estimate
            if not (self._pilot or self._takeover):
                as_driven = estimate._replace(scene=driver.applied(estimate.scene, self._limits))
            candidates = Candidates(as_driven.scene, self._limits, road_curvature)
            danger = Danger(as_driven, self._history, candidates, self._settings)
            self._consider_taking_over(danger)
        else:
            self._rule = TakeoverRule(self._settings)

        transition = {
            _State.MANUAL: self._from_manual,
            _State.EVADING: self._from_evading,
            _State.HANDING_BACK: self._from_handing_back,
            _State.PILOTING: self._from_piloting,
        }[self._state]
        frame = _Frame(scene, estimate, danger, intentions, driver, ready, answer)
        self._state, decision = transition(frame)
        self._was_critical = decision.warning_level > 0
        return decision

    # One transition function for each state. One that passes control on within the same frame
    # calls that of the next state.

    def _from_manual(self, frame: _Frame) -> _Transition:
        if self._pilot:
            return self._from_piloting(frame)
        warning = frame.danger and self._warner.update(
            frame.estimate.scene, frame.danger, frame.intentions
        )
        return _Transition(_State.MANUAL, warning or _NO_DANGER)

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
            decision = self._pilot.step(_without_uncertainty(frame.for_control.scene), frame.answer)
            accepted = decision.request == "control" and frame.ready
            fading = self._pilot_fading.update(frame.time, accepted)
            if not accepted:
                return _Transition(_State.PILOTING, decision)
            if fading < self._settings.handback_time:
                return _Transition(_State.PILOTING, self._faded(decision, fading))
            self._pilot = None
        return self._from_manual(frame)

    def _consider_taking_over(self, danger: Danger) -> None:
        onset = self._rule.update(danger, handing_back=self._state is _State.HANDING_BACK)
        if onset and danger.threat:
            self._state = _State.EVADING
            in_stages = onset is Onset.IN_STAGES
            evasion = Evasion(danger.candidates, self._settings, in_stages=in_stages)
            self._takeover = _Takeover(evasion, danger.threat.name)
            self._pilot_fading = Timer()

    def _end_takeover(self, frame: _Frame) -> _Transition:
        self._takeover = None
        self._warner = Warner(self._warn_from, self._settings)
        return self._from_manual(frame)

    def _evade(self, frame: _Frame) -> tuple[Decision, bool, float]:
        """The decision, whether it is safe to hand back, and the seconds since that began."""
        assert self._takeover
        takeover, time = self._takeover, frame.time
        asked_at = takeover.unanswered.since
        asking = asked_at is not None
        stopping = asked_at is not None and time - asked_at > self._settings.response_time
        command = takeover.evasion.drive(frame.for_control, frame.driver, stopping=stopping)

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
            warning_level=0 if safe else 2,
        )
        return decision, safe, fading

    def _faded(self, decision: Decision, elapsed: float) -> Decision:
        """`decision`, `elapsed` [s] into handing back."""
        authority = 1 - elapsed / self._settings.handback_time
        return replace(decision, state=HANDING_BACK, authority=authority, request=None)


def _without_uncertainty(scene: Scene) -> Scene:
    """For the pilot, whose predictor has its own."""
    objects = Objects(scene.ids, scene.types, scene._states.copy(), scene.outlines)
    return scene_of(scene.ego, objects, scene.road, scene.time)
