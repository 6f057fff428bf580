"""Whether a vehicle stands, drives forwards or reverses, from its signed speed [m/s].

A measured speed scatters about 0 at rest, so one within `standstill` [m/s] of 0 tells no direction.
A caller whose speeds are noisier passes a wider band.
"""

import math

from closecall.compiled.jit import inline
from closecall.compiled.pack import Mask, Real

STANDSTILL = 0.1  # m/s


def stands(speed: Real, standstill: float = STANDSTILL) -> Mask:
    """Whether it is at rest. `speed` may be an array."""
    return abs(speed) < standstill


@inline
def reverses(speed: Real, standstill: float = STANDSTILL) -> Mask:
    """Whether it moves against its heading. `speed` may be an array."""
    return speed < -standstill


def gear_of(speed: float, standstill: float = STANDSTILL) -> float:
    """-1 in reverse, and otherwise 1."""
    return -1.0 if reverses(speed, standstill) else 1.0


def travel_direction(heading: Real, speed: Real, standstill: float = STANDSTILL) -> Real:
    """The `heading` [rad], turned round in reverse. Both may be arrays."""
    return heading + math.pi * reverses(speed, standstill)
