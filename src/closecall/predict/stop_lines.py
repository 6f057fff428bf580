"""Drivers stop for a red light or a stop sign while that is comfortable, but may run it."""

import numpy as np

from closecall.predict.behaviours import Intent
from closecall.predict.trail import STANDING, Trail
from closecall.world import rules
from closecall.world.course import course_of, stop_lines_on
from closecall.world.scene import Scene

_OBEDIENCE = 0.9  # the probability of stopping, while that is comfortable
_UNKNOWN_LIGHT = 0.4  # likewise, for a light whose state is not known
_BRAKING = 3.0, 5.0  # m/s² between which stopping goes from comfortable to out of the question
_OVERSHOOT = 1.0  # m by which the front may be past the line, and still stop for it
_AT_LINE = 5.0  # m before a sign's line, within which having stood counts as the stop
_CLOSED = (rules.RED, rules.RED_AMBER, rules.AMBER)


def with_stops(
    intents: list[Intent], scene: Scene, row: int, speed: float, trail: Trail
) -> list[Intent]:
    """`intents`, and for each at the present pace a stop at its next line, if one is due."""
    found = []
    for intent in intents:
        share, gap = (0.0, 0.0) if intent.push else _next_stop(intent, scene, row, trail)
        needed = speed**2 / (2 * (gap + _OVERSHOOT))
        share *= float(np.interp(needed, _BRAKING, (1, 0)))
        found.append(intent.weighted(1 - share))
        if share:
            stopping = intent.named(f"{intent.option.name}, stop at the line")
            found.append(stopping.weighted(share)._replace(stop_at=gap))
    return found


def _next_stop(intent: Intent, scene: Scene, row: int, trail: Trail) -> tuple[float, float]:
    """The probability of a comfortable stop, or 0 for no line; and the way [m] left to it."""
    road = scene.road
    for station, line in stop_lines_on(road, course_of(road, intent.option.path)):
        gap, light = station - scene.length.item(row) / 2, road.rules.state(line, scene.time)
        if gap < -_OVERSHOOT:
            continue
        signed = light == rules.FLASHING_RED or (
            light in (None, rules.OFF) and line.sign == rules.STOP
        )
        served = gap < _AT_LINE and any(abs(each.speed) < STANDING for each in trail)
        if light in _CLOSED or (signed and not served):
            return _OBEDIENCE, max(gap, 0.0)
        if light == rules.UNKNOWN:
            return _UNKNOWN_LIGHT, max(gap, 0.0)
    return 0.0, 0.0
