"""What the supervisor and the pilot return."""

from dataclasses import dataclass

# The public values of `Decision.state`.
MANUAL = "manual"
WARNING = "warning"
AUTOMATION = "automation"
HANDING_BACK = "handing back"


@dataclass(frozen=True, kw_only=True)
class Decision:
    """Who drives in this frame, why, and what the automation asks of the vehicle."""

    state: str  # "manual", "warning", "automation" or "handing back"
    reason: str
    threat: str | None = None  # the object that it is about
    authority: float = 0.0  # the automation's share of the controls, from 0 to 1
    acceleration: float = 0.0  # m/s²; braking ends at rest
    curvature: float = 0.0  # 1/m, positive to the left
    request: str | None = None  # of the driver: "control", or "decision" on what `reason` asks
    warning_level: int = 0  # 1 of a danger ahead; 2 just before a takeover, and during its danger

    @property
    def _evading(self) -> bool:
        """True throughout a takeover, until the driver has all control again."""
        return self.state in (AUTOMATION, HANDING_BACK) and self.threat is not None

    def blend(self, acceleration: float, curvature: float) -> tuple[float, float]:
        """What to pass to the vehicle, given what the driver asks for."""
        return (
            acceleration + self.authority * (self.acceleration - acceleration),
            curvature + self.authority * (self.curvature - curvature),
        )
