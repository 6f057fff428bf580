"""Car following by IDM+, the variant of Treiber's intelligent driver model by Schakel et al.

IDM+ takes the lesser of the free-road term and the interaction term, where the IDM adds them.
"""

import math

COMFORTABLE_BRAKING = 2.0  # m/s²
MINIMUM_GAP = 2.5  # m to the leader at rest

_ACCELERATION = 1.5  # m/s² at most
_FREE_ROAD_BRAKING = 3.0  # m/s² at most, to get down to the desired speed
_HARDEST_BRAKING = 8.0  # m/s²
_TIME_HEADWAY = 1.4  # s
_EXPONENT = 4  # of the free-road term
_TINY = 0.01  # m/s or m; keeps a divisor above 0


def idm_acceleration(
    speed: float,
    desired_speed: float,
    gap: float = math.inf,
    leader_speed: float = 0.0,
    minimum_gap: float = MINIMUM_GAP,
) -> float:
    """The acceleration [m/s²] at `gap` [m] behind a leader; by default, on a free road."""
    braking_scale = 2 * math.sqrt(_ACCELERATION * COMFORTABLE_BRAKING)
    approach = speed * (speed - leader_speed) / braking_scale
    desired_gap = minimum_gap + max(speed * _TIME_HEADWAY + approach, 0.0)
    interaction = 1 - (desired_gap / max(gap, _TINY)) ** 2
    free_road = 1 - (speed / max(desired_speed, _TINY)) ** _EXPONENT
    free_road = max(free_road, -_FREE_ROAD_BRAKING / _ACCELERATION)
    return max(_ACCELERATION * min(free_road, interaction), -_HARDEST_BRAKING)
