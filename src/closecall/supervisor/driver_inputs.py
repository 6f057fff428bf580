"""What the driver asks of the vehicle, which shows in its motion only later."""

import math
from dataclasses import dataclass
from numbers import Real

from closecall.dynamics.evasive_manoeuvres import in_friction_circle
from closecall.errors import InputError
from closecall.supervisor.candidates import VehicleLimits
from closecall.world.scene import Scene

_SWERVING = 2.0  # m/s² sideways beyond the lane's, from which steering is an evasion


@dataclass(frozen=True)
class DriverInputs:
    """Each is None if it is not known."""

    acceleration: float | None = None  # m/s²
    curvature: float | None = None  # 1/m

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
                raise InputError(f"driver_{name} is {value!r}, but must be a finite number or None")

    def applied(self, scene: Scene, limits: VehicleLimits) -> Scene:
        """`scene`, with the ego doing as asked within its `limits`."""
        if self.acceleration is None and self.curvature is None:
            return scene
        row, ego = scene.index(scene.ego), scene._ego_state
        acceleration, curvature = in_friction_circle(
            self.acceleration or 0.0, self.curvature or 0.0, ego.speed, limits.grip
        )
        if self.acceleration is not None:
            ego = ego._replace(acceleration=acceleration)
        if self.curvature is not None:
            ego = ego._replace(yaw_rate=curvature * ego.speed)
        states = scene._states.copy()
        states[:, row] = ego
        return scene._with(states)

    def swerve(self, speed: float, path_curvature: float) -> int:
        """1 if they steer hard to the left of a path, -1 if to the right, and else 0."""
        if self.curvature is None:
            return 0
        cornering = (self.curvature - path_curvature) * speed**2
        return int(math.copysign(1, cornering)) if abs(cornering) >= _SWERVING else 0
