"""What a noisy tracker does to a forecast in town.

The three thresholds at the top were chosen on KITTI and TAF-BW.
"""

import math

from closecall.predict.process import Uncertainty
from closecall.predict.trail import STANDING, Movement

_LEAST_POSITION_SD = 0.35  # m: trackers see a vehicle from changing sides
_JERKING = 0.5  # s: a tracker's positions jump by this times the noise of its speeds
_SURGING = 1.3  # times that noise, by which a speed may be off for seconds on end

_ORDINARY = 0.5  # m/s of scatter, which the tracks that the habits were fitted to have as well
_NOISIEST = 4.0  # m/s: a wilder scatter is an outlier, and tells no more
_CREDIBLE = 3.0  # m/s²: ordinary driving stays within this
_DIFFERENCING = 0.4  # s over which an acceleration is derived from speeds
_FILTERED = 2.0  # a track's scatter, over the standard deviation that a filter leaves of it
_TOWN_SPEED, _TOWN_SPEED_SD = 7.6, 3.4  # m/s, of moving cars at Lankershim and Peachtree


def with_shared_noise(movements: list[Movement]) -> list[Movement]:
    """Those of one scene. One tracker made them all, so each one's noise is half the scene's."""
    own = [min(_scatter(each), _NOISIEST) ** 2 for each in movements]
    moving = [n for n, each in zip(own, movements, strict=True) if abs(each.speed) > STANDING]
    shared = sum(moving) / max(len(moving), 1)
    return [
        _with_scatter(each, math.sqrt((variance + shared) / 2))
        for each, variance in zip(movements, own, strict=True)
    ]


def _scatter(movement: Movement) -> float:
    """[m/s]. With no trail, only an acceleration beyond what traffic does betrays noise."""
    if movement.checked:
        return movement.scatter
    return _DIFFERENCING * excess(movement.acceleration, _CREDIBLE)


def _with_scatter(movement: Movement, scatter: float) -> Movement:
    if movement.checked:
        return movement._replace(scatter=scatter)
    noise = max(scatter / _DIFFERENCING, excess(movement.acceleration, _CREDIBLE))
    credible = movement.acceleration * _CREDIBLE / math.hypot(_CREDIBLE, noise)
    return movement._replace(acceleration=credible, latest_acceleration=credible, scatter=scatter)


def widened(stated: Uncertainty, movement: Movement) -> Uncertainty:
    """The uncertainty that the scene states, with what the object's trail shows."""
    jerks = _JERKING * excess(movement.scatter, _ORDINARY)
    return stated._replace(
        position=math.hypot(stated.position, _LEAST_POSITION_SD, jerks),
        heading=max(stated.heading, movement.slip / 2),  # either of the two may be wrong
    )


def surge_of(stated: Uncertainty, movement: Movement) -> float:
    """By how much [m/s] the object may be faster or slower than it seems."""
    noise = excess(max(movement.scatter, _FILTERED * stated.speed), _ORDINARY)
    return _SURGING * min(noise, _NOISIEST)


def drawn_to_town_speed(speed: float, surge: float) -> float:
    """The posterior mean [m/s] of a `speed` that is unsure by `surge`, near a junction."""
    if speed < STANDING:
        return speed
    return speed + (_TOWN_SPEED - speed) * surge**2 / (surge**2 + _TOWN_SPEED_SD**2)


def excess(own: float, usual: float) -> float:
    """The standard deviation that makes one's `own` out of the `usual` one."""
    return math.sqrt(max(own**2 - usual**2, 0.0))
