"""What ordinary road users do, which the driver model's hypotheses follow and the published do not.

docs/driver-model.md has the evidence. Under the published model, these change nothing.
"""

import math

from closecall.arrays import Record
from closecall.compiled.jit import inline
from closecall.dynamics.velocity_profile import cornering_speed
from closecall.risk.criticality.inputs.sampled_path import SAMPLES

BRAKING_FOR_A_BEND = 3.0  # m/s² at most
NO_LIMIT = 1e3  # m/s

_LASTING_DRIVE = 1.0  # m/s²: hardly anyone speeds up by more than this for seconds on end
_MOVING = 1.0  # m/s from which a vehicle no longer stands
_PULLS_AWAY = 0.25  # how likely one that stands is to speed up, relative to one that moves

_CORNERING = 4.0  # m/s² that few drivers exceed in a bend
_SLOWING = 2.0  # m/s² before it
_YAW_FADING = 0.5  # s in which a virtual lane loses 63% of the vehicle's present curvature ...
_TURN_FADING = 2.5  # ... and in a turn at a junction
_WEAVING, _TURNING = 0.005, 0.025  # 1/m, between which a curvature comes to mean such a turn
_NARROW = 0.5  # m of half width, under which a vehicle does not seek the middle of its lane

_WALKING = 0.5  # m/s from which a pedestrian has a direction
_PURPOSE = 1.5  # exponent that then gathers the headings around it


@inline
def lasting_acceleration(body: Record, params: Record) -> float:
    """The present acceleration [m/s²], as far as it can go on. Braking can, down to rest."""
    now: float = body.acceleration
    if not params.drivers or now <= 0:
        return now
    return now * _LASTING_DRIVE / math.hypot(now, _LASTING_DRIVE)


@inline
def speeding_up_factor(body: Record) -> float:
    """On the probability that another vehicle speeds up. A parked or queuing one rarely does."""
    return _PULLS_AWAY + (1.0 - _PULLS_AWAY) * _ramp(body.speed, 0.0, _MOVING)


@inline
def yaw_fading(body: Record, params: Record) -> float:
    """Seconds in which a virtual lane loses 63% of the present curvature. Drivers finish a turn."""
    if not params.drivers:
        return _YAW_FADING
    turning = _ramp(abs(body.curvature), _WEAVING, _TURNING)
    return _YAW_FADING + (_TURN_FADING - _YAW_FADING) * turning


@inline
def keeps_its_offset(body: Record, params: Record) -> bool:
    """Whether it stays where it is across its lane, as a cyclist does at the kerb."""
    return bool(params.drivers and body.half_width < _NARROW)


@inline
def walking_turn(body: Record, params: Record, turn: float) -> float:
    """A pedestrian's change of heading [rad], for one of evenly spread `turn`s from 0 to 2π."""
    if not params.drivers:
        return turn
    share = turn / math.pi - 2 * (turn > math.pi)
    gathering: float = abs(share) ** (_PURPOSE * _ramp(body.speed, 0.0, _WALKING))
    return math.pi * share * gathering


@inline
def limit_speeds(params: Record, mapped: bool, spacing: float, reference_path: Record) -> None:
    """Fill in the speed limits by which drivers slow down for the bends of a `mapped` lane."""
    if not (params.drivers and mapped):
        reference_path.speed_limit[:] = NO_LIMIT
        return
    limit = NO_LIMIT
    for sample in range(SAMPLES - 1, -1, -1):
        in_the_bend = cornering_speed(reference_path.curvature[sample], _CORNERING)
        limit = min(math.sqrt(limit * limit + 2 * _SLOWING * spacing), in_the_bend)
        reference_path.speed_limit[sample] = limit


@inline
def _ramp(value: float, low: float, high: float) -> float:
    """0 up to `low`, and 1 from `high` on."""
    return min(max((value - low) / (high - low), 0.0), 1.0)
