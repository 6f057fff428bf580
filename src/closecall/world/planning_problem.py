"""Planning problems, as CommonRoad poses them. Their times are whole steps."""

import math
from typing import NamedTuple

from closecall.arrays import Floats


class Range(NamedTuple):
    """A closed interval."""

    low: float = -math.inf
    high: float = math.inf


class Goal(NamedTuple):
    """What one state must meet, all at once."""

    steps: Range
    area: tuple[Floats, ...] = ()  # polygons (corners, 2), one of which holds the centre; or none
    speed: Range = Range()  # m/s
    heading: Range = Range(-math.pi, math.pi)  # rad, counter-clockwise from `low` to `high`


class Occupancy(NamedTuple):
    """A polygon that an obstacle may be anywhere in."""

    id: str
    steps: Range
    corners: Floats  # (corners, 2)


class InitialState(NamedTuple):
    """Where the ego starts."""

    step: int
    x: float  # m, of the centre
    y: float
    heading: float  # rad
    speed: float  # m/s
    yaw_rate: float  # rad/s


class PlanningProblem(NamedTuple):
    """From `start`, reach any one of the `goals`."""

    id: str
    scenario: str  # the benchmark's id, and its version after a colon
    step: float  # s
    start: InitialState
    goals: tuple[Goal, ...]
    occupancies: tuple[Occupancy, ...]  # what the tracks do not say of the others
