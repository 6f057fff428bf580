"""Dubins' length from pose to pose, which links the length to a point with OMPL's."""

import math

from closecall.geometry.dubins import _ROUNDING, _turn
from closecall.geometry.overlap import Pose, seen_from


def dubins_length(start: Pose, goal: Pose, radius: float) -> float:
    """The length [m] of the shortest path from one pose to another."""
    place = seen_from(start, goal)
    x = place.x / radius
    y = place.y / radius
    heading = math.atan2(place.sin, place.cos)
    return radius * min(_left_first(x, y, heading), _left_first(x, -y, -heading))


def _left_first(x: float, y: float, heading: float) -> float:
    """The shortest of LSL, LSR and LRL, from the centres of their first and last circle."""
    dx, dy = x - math.sin(heading), y + math.cos(heading) - 1
    apart, bearing = math.hypot(dx, dy), math.atan2(dy, dx)
    if apart < _ROUNDING:  # the goal is on the turning circle
        return _turn(heading)
    shortest = _turn(bearing) + apart + _turn(heading - bearing)
    if apart <= 4 + _ROUNDING:
        swing = math.pi - math.asin(min(apart / 4, 1.0))
        shortest = min(
            shortest, _turn(bearing + swing) + 2 * swing + _turn(heading - bearing + swing)
        )

    dx, dy = x + math.sin(heading), y - math.cos(heading) - 1
    squared = dx * dx + dy * dy - 4
    if squared > -_ROUNDING:
        straight = math.sqrt(squared) if squared > _ROUNDING * _ROUNDING else 0.0
        leaving = math.atan2(dy, dx) + math.atan2(2.0, straight)
        shortest = min(shortest, _turn(leaving) + straight + _turn(leaving - heading))
    return shortest
