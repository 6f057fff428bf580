"""The kinematic model of a pedestrian: a straight line, at a bounded speed."""

from closecall.compiled.jit import inline
from closecall.compiled.pack import Real, clip


@inline
def pedestrian_step(
    distance: Real, speed: Real, acceleration: Real, top_speed: float, step: float
) -> tuple[Real, Real]:
    """The `distance` walked [m] and the `speed` [m/s] after `step` [s]. Slowing ends at rest."""
    later = clip(speed + acceleration * step, 0.0, top_speed)
    return distance + (speed + later) * (step / 2), later
