"""When to warn the driver, and how urgently."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from closecall.risk.criticality.assessment import assess
from closecall.settings import Supervision
from closecall.supervisor.danger import Confirmation, Danger, PredictedCollision
from closecall.supervisor.decision import WARNING, Decision
from closecall.supervisor.harm import DRIVER_MODEL
from closecall.world.scene import Scene


class Warner:
    """Warns from the driver model's criticality `warn_from`, and of a lane change that collides."""

    def __init__(self, warn_from: float, settings: Supervision) -> None:
        self._warn_from = warn_from
        self._settings = settings
        self._warning: Decision | None = None  # the last one, while it is held
        self._warned_at = -math.inf
        self._confirmations = {cause: Confirmation() for cause in ("ahead", "left", "right")}

    def update(
        self, scene: Scene, danger: Danger, intentions: Mapping[str, float]
    ) -> Decision | None:
        """The warning in this frame, if any. One that is on takes less to stay on."""
        share = self._settings.warning_release if self._warning else 1.0
        found = [
            *self._of_collision(scene, danger, share),
            *self._of_lane_changes(scene, danger, intentions, share),
        ]
        if found:
            self._warning, self._warned_at = found[-1], scene.time
            if any(each.warning_level == 2 for each in found):
                self._warning = replace(self._warning, warning_level=2)
        elif scene.time - self._warned_at > self._settings.warning_hold:
            self._warning = None
        return self._warning

    def _of_collision(self, scene: Scene, danger: Danger, share: float) -> Iterator[Decision]:
        """The driver model takes long, so it is asked only of a collision that is predicted."""
        threat = danger.threat
        urgent = threat and threat.is_hard and danger.is_imminent(threat)
        wait = 0.0 if urgent else self._settings.warning_confirmation_time
        if not (self._is_confirmed("ahead", scene.time, threat, share, wait) or danger.reversing):
            return
        if threat and danger.is_imminent(threat):
            yield _warning(f"{threat.name} would be hit in {threat.time:.1f} s", threat.name, 2)
            return
        result = assess(scene, DRIVER_MODEL, threads=1)
        if result.criticality >= share * self._warn_from:
            reason = f"ordinary reactions may not avoid {result.threat} ({result.criticality:.0%})"
            yield _warning(reason, result.threat, 1)

    def _of_lane_changes(
        self, scene: Scene, danger: Danger, intentions: Mapping[str, float], share: float
    ) -> Iterator[Decision]:
        threshold = share * self._settings.lane_change_probability
        for side, name in ((1, "left"), (-1, "right")):
            intended = intentions[f"change {name}"] >= threshold
            threat = danger.of_lane_change(side) if intended else None
            wait = self._settings.warning_confirmation_time
            if threat and threat.is_hard:
                wait = self._settings.confirmation_time
            if self._is_confirmed(name, scene.time, threat, share, wait) and threat:
                reason = f"a change to the {name} would hit {threat.name} in {threat.time:.1f} s"
                yield _warning(reason, threat.name, 1)

    def _is_confirmed(
        self, cause: str, time: float, threat: PredictedCollision | None, share: float, wait: float
    ) -> bool:
        """Whether the collision has been predicted for `wait` [s].

        On doubtful tracks that takes longer, and the lightest impacts are put down to their errors.
        """
        least_risk = share * self._settings.least_risk
        duration = self._confirmations[cause].update(time, threat, least_risk)
        if not threat or self._warning:
            return duration >= 0
        wait += (threat.doubt - 1) * self._settings.warning_confirmation_time
        return duration >= wait and threat.is_verified and threat.severity**2 >= threat.doubt


def _warning(reason: str, threat: str | None, level: int) -> Decision:
    return Decision(state=WARNING, reason=reason, threat=threat, warning_level=level)
