"""`Supervisor`: it warns, takes over and hands back. docs/supervisor.md gives the rules."""

import math
from dataclasses import replace

from closecall.dynamics.lateral_control import check_delay
from closecall.errors import InputError
from closecall.plan.result import check_positive
from closecall.predict import IntentionModel, Recogniser
from closecall.risk.criticality.assessment import assess
from closecall.settings import Settings
from closecall.supervisor.decision import AUTOMATION, HANDING_BACK, MANUAL, WARNING, Decision
from closecall.supervisor.evasion import Abilities, Evasion
from closecall.supervisor.pilot import Pilot
from closecall.supervisor.track_coasting import Memory
from closecall.world.scene import Scene

_DRIVER = Settings.driver()
_CONFIRMING = 0.09  # s for which a collision must have been in view
_LINGERING = 1.0  # s that a warning outlasts its cause
_CALM, _FADING = 0.5, 1.5  # s without danger before handing back, and which that takes
_PATIENCE = 3.0  # s of asking for control, before it comes to rest
_INTENDED = 0.3  # probability of a lane change


class Supervisor:
    """Call `step` once a frame, at 5 Hz or more.

    It counts on `grip` [m/s²] in any direction, on `acceleration` [m/s²], and on actuators that act
    within `delay` [s]. It warns from the driver model's criticality `warn_from`.
    """

    def __init__(
        self,
        *,
        grip: float = 7.0,
        acceleration: float = 2.0,
        delay: float = 0.2,
        warn_from: float = 0.25,
        intention: IntentionModel | None = None,
    ) -> None:
        check_positive(grip=grip)
        check_delay(delay)
        if not (0 <= acceleration < math.inf and 0 < warn_from <= 1):
            raise InputError(
                "the acceleration must be 0 or more, and warn_from above 0 and up to 1"
            )
        self._abilities = Abilities(float(grip), float(acceleration), float(delay))
        self._warn_from, self._recogniser = warn_from, Recogniser(intention)
        self._memory, self._time = Memory(), 0.0
        self._evasion: Evasion | None = None  # while it is in control
        self._pilot: Pilot | None = None
        self._warning: tuple[float, Decision] | None = None  # the last, and when
        self._since: dict[str, float] = {}  # when each condition began to hold
        self._threat: str | None = None

    def engage(self, pilot: Pilot | None) -> None:
        """Let `pilot` drive until it arrives or gives up; None drops it. A takeover goes on."""
        self._pilot = pilot
        self._since.pop("taken", None)

    def step(self, scene: Scene, *, ready: bool = True, answer: bool | None = None) -> Decision:
        """Decide on this frame. Control goes back only to a driver who is `ready`.

        `answer` is the driver's yes or no to a request for a decision.
        """
        intends = self._recogniser.update(scene)  # which refuses a time that has not moved on
        self._time, scene = scene.time, self._memory.completed(scene)
        if self._evasion:
            self._evasion.look(scene)
        evasion = self._evasion
        if not evasion or "ready" in self._since:  # the driver has a hand in it
            evasion = self._on_guard(scene)
        if self._evasion and (decision := self._in_control(self._evasion, scene, ready)):
            return decision
        if self._pilot:
            decision = self._pilot.step(scene, answer)
            handing = self._held("taken", decision.request == "control" and ready)
            if handing < _FADING:
                return _fading(decision, handing)
            self._pilot = None
        return self._watching(scene, evasion, intends)

    def _on_guard(self, scene: Scene) -> Evasion:
        """Take over, if this is the moment."""
        evasion = Evasion(scene, self._abilities, self._memory.bend)
        carrying_on, forwards = evasion.carrying_on(), scene.speed[scene.index(scene.ego)] > -0.5
        in_view = self._held("threat", forwards and 0 < carrying_on.time < math.inf) >= _CONFIRMING
        if in_view and evasion.is_last_moment(carrying_on):
            self._evasion, self._threat, self._since = evasion, carrying_on.threat, {}
        return evasion

    def _held(self, name: str, condition: bool) -> float:
        """For how many seconds `condition` has held; negative if it does not."""
        if not condition:
            self._since.pop(name, None)
            return -1.0
        return self._time - self._since.setdefault(name, self._time) + 1e-6

    def _in_control(self, evasion: Evasion, scene: Scene, ready: bool) -> Decision | None:
        asked = scene.time - self._since.get("asked", scene.time)
        escape, acceleration, curvature, over = evasion.drive(stopping=asked > _PATIENCE)
        calm = self._held("over", over) >= _CALM
        self._held("asked", (calm or "asked" in self._since) and not ready)
        handing = self._held("ready", calm and ready)
        if handing >= _FADING or (calm and self._pilot):
            self._evasion, self._warning, self._since = None, None, {}
            return None
        decision = Decision(
            state=AUTOMATION,
            reason=f"the danger is over: {escape}"
            if calm
            else f"to avoid {self._threat}: {escape}",
            threat=self._threat,
            authority=1.0,
            acceleration=acceleration,
            curvature=curvature,
            request="control" if calm else None,
        )
        return _fading(decision, handing)

    def _watching(self, scene: Scene, evasion: Evasion, intends: dict[str, float]) -> Decision:
        result, lower = assess(scene, _DRIVER, threads=1), 0.5 if self._warning else 1.0
        if result.criticality >= lower * self._warn_from:
            reason = f"ordinary reactions may not avoid {result.threat} ({result.criticality:.0%})"
            self._warning = scene.time, Decision(state=WARNING, reason=reason, threat=result.threat)
        for side, name in ((1, "left"), (-1, "right")):
            intended = intends[f"change {name}"] >= lower * _INTENDED
            if intended and (change := evasion.changing_lane(side)) and change.threat:
                reason = f"a change to the {name} would hit {change.threat} in {change.time:.1f} s"
                self._warning = (
                    scene.time,
                    Decision(state=WARNING, reason=reason, threat=change.threat),
                )
        if self._warning and scene.time - self._warning[0] > _LINGERING:
            self._warning = None
        return (
            self._warning[1]
            if self._warning
            else Decision(state=MANUAL, reason="no danger in view")
        )


def _fading(decision: Decision, elapsed: float) -> Decision:
    """`decision`, so many seconds into handing back; as it is, if that has not begun."""
    if elapsed < 0:
        return decision
    return replace(decision, state=HANDING_BACK, authority=1 - elapsed / _FADING, request=None)
