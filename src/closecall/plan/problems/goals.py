"""Whether a car has reached a goal."""

import math
from typing import Any

import numpy as np
import shapely

from closecall.arrays import Flags, Floats
from closecall.plan.problems.vehicle import Cars
from closecall.world.planning_problem import Goal

_INSIDE = 0.05  # m from the area's edge, since a circle is held as a polygon around it
_AT_POINT = 0.1  # m from a goal that is only a point


class Target:
    """A goal, with its area as a Shapely shape; None if any place will do."""

    def __init__(self, goal: Goal) -> None:
        self.steps, self.speed, self._heading = goal.steps, goal.speed, goal.heading
        self.area = shapely.union_all([_shape(part) for part in goal.area]) if goal.area else None
        shapely.prepare(self.area)

    def allows(self, headings: Floats) -> Flags:
        """Which of the `headings` [rad] are in its range."""
        low, high = self._heading
        return (headings - low) % math.tau <= high - low

    def reached(self, cars: Cars, step: int) -> Flags:
        """Which of the `cars` meet it in this `step`."""
        if not self.steps.low <= step <= self.steps.high:
            return np.zeros(len(cars.speed), bool)
        reached: Flags = (self.speed.low <= cars.speed) & (cars.speed <= self.speed.high)
        reached &= self.allows(cars.heading)
        if self.area is not None:
            centres = cars.taken(reached).centre
            reached[reached] = shapely.contains_xy(self.area, centres.real, centres.imag)
        return reached


def _shape(corners: Floats) -> Any:
    if len(corners) == 1:
        return shapely.Point(corners[0]).buffer(_AT_POINT)
    polygon = shapely.make_valid(shapely.Polygon(corners))
    inner = polygon.buffer(-_INSIDE, join_style="mitre")
    return polygon if inner.is_empty else inner
