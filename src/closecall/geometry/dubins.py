"""The shortest forward path to a point with a least turning radius, after Dubins."""

import math

from closecall.compiled.jit import inline
from closecall.geometry.overlap import Pose, seen_from

_ROUNDING = 1e-7  # radii, and rad: closer to a special case than this counts as that case


@inline
def _turn(angle: float) -> float:
    """`angle` from 0 up to a full turn. Rounding never turns no turn into a full one."""
    angle -= math.tau * math.floor(angle / math.tau)
    return 0.0 if angle > math.tau - _ROUNDING else angle


@inline
def dubins_to_point(start: Pose, x: float, y: float, radius: float) -> float:
    """The length [m] of the shortest path to a point, with any heading at its end."""
    place = seen_from(start, Pose(x, y, 1.0, 0.0))
    ahead, aside = place.x / radius, abs(place.y) / radius
    squared = ahead * ahead + (aside - 1) * (aside - 1)  # from the centre of the nearer circle
    if squared > 1 - _ROUNDING:  # a turn towards it, then straight on
        straight = math.sqrt(max(squared - 1, 0.0))
        leaving = math.atan2(aside - 1, ahead) + math.atan2(1.0, straight)
        return radius * (_turn(leaving) + straight)
    # It lies inside that circle: a turn away from it, then a long one back.
    far = math.hypot(ahead, aside + 1)
    away = math.atan2(ahead, aside + 1) + math.acos(min((3 + far * far) / (4 * far), 1.0))
    return radius * (away + math.tau - math.acos(min((5 - far * far) / 4, 1.0)))
