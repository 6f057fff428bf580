"""The curvature of a road that is on no map, as the ego has lately driven it."""

import math

from closecall.world.scene import Scene

_SMOOTHING = 1.5  # s
_MOST_CORNERING = 4.0  # m/s²; more than this is a swerve, and no curve of the road
_SLOWEST = 2.0  # m/s, below which a yaw rate tells little of the curvature


class RoadCurvature:
    """A first-order low-pass filter on the ego's curvature."""

    def __init__(self) -> None:
        self._curvature = 0.0  # 1/m
        self._time = -math.inf  # s

    def update(self, scene: Scene) -> float:
        """The curvature [1/m] after this frame."""
        ego = scene._ego_state
        speed = max(ego.speed, _SLOWEST)
        tightest = _MOST_CORNERING / speed**2
        present = min(max(ego.yaw_rate / speed, -tightest), tightest)
        kept = math.exp((self._time - scene.time) / _SMOOTHING)
        self._curvature = present + (self._curvature - present) * kept
        self._time = scene.time
        return self._curvature
