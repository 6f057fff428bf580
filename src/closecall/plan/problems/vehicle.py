"""CommonRoad's kinematic single-track model of its vehicle 2, a BMW 320i, for many cars at once."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from closecall.arrays import Floats
from closecall.world.planning_problem import InitialState

Points = NDArray[np.complex128]  # x + iy

# After Althoff and Würsching, "CommonRoad: Vehicle Models".
LENGTH, WIDTH = 4.508, 1.61  # m
REAR_AXLE = 1.4227170936  # m behind the centre
WHEELBASE = 1.1561957064 + REAR_AXLE  # m
TOP_SPEED = 50.8  # m/s
_POWER = 11.5 * 7.319  # m²/s³: the most acceleration, times the speed

# A little inside the model's limits, which are 11.5 m/s², 1.066 rad and 0.4 rad/s.
GRIP = 10.0  # m/s², in any direction
_MOST_STEERING = 1.0  # rad
_STEERING_RATE = 0.39  # rad/s
_CORNERING = 0.95 * GRIP  # m/s²

_LONGEST_STEP = 0.1  # s, of the integration


class Cars(NamedTuple):
    """One array for each quantity."""

    axle: Points  # the middle of the rear one
    heading: Floats  # rad
    speed: Floats  # m/s
    steering: Floats  # rad

    @classmethod
    def at(cls, start: InitialState) -> Self:
        """One car. It steers for the start's yaw rate, as far as its grip allows."""
        heading, speed = np.array([start.heading]), np.array([start.speed])
        axle = complex(start.x, start.y) - REAR_AXLE * np.exp(1j * heading)
        curvature = np.array([start.yaw_rate / start.speed if start.speed else 0.0])
        return cls(np.asarray(axle, complex), heading, speed, _steering_for(curvature, speed))

    @property
    def centre(self) -> Points:
        """Of the body."""
        return np.asarray(self.axle + REAR_AXLE * np.exp(1j * self.heading))

    @property
    def curvature(self) -> Floats:
        """Of the rear axle's path [1/m]."""
        return np.tan(self.steering) / WHEELBASE

    def taken(self, rows: Any) -> "Cars":
        """Some of them."""
        return Cars(self.axle[rows], self.heading[rows], self.speed[rows], self.steering[rows])

    def driven(self, acceleration: Floats, curvature: Floats, step: float) -> "Cars":
        """After `step` [s] of constant inputs, as near to those wanted as the limits allow.

        Steering has the first claim on the grip, and braking ends at rest.
        """
        spare = np.sqrt((GRIP**2 - (self.speed**2 * self.curvature) ** 2).clip(min=0))
        engine = np.minimum(_POWER / (self.speed + GRIP * step), (TOP_SPEED - self.speed) / step)
        acceleration = np.minimum(acceleration.clip(-spare, spare), engine)
        end_speed = np.maximum(self.speed + acceleration * step, 0.0)
        turn = _steering_for(curvature, end_speed) - self.steering
        turn = turn.clip(-_STEERING_RATE * step, _STEERING_RATE * step)

        cars, parts = self, math.ceil(step / _LONGEST_STEP - 1e-9)
        for part in range(1, parts + 1):
            speed = self.speed + (end_speed - self.speed) * (part / parts)
            cars = cars._moved(speed, self.steering + turn * (part / parts), step / parts)
        return cars

    def _moved(self, speed: Floats, steering: Floats, step: float) -> "Cars":
        """Over a `step` in which the speed, and nearly the yaw rate, change at a constant rate."""
        before, after = self.speed * self.curvature, speed * np.tan(steering) / WHEELBASE
        mean_heading = self.heading + step * (2 * before + after) / 6
        axle = self.axle + step * (self.speed + speed) / 2 * np.exp(1j * mean_heading)
        return Cars(axle, self.heading + step * (before + after) / 2, speed, steering)


def _steering_for(curvature: Floats, speed: Floats) -> Floats:
    tightest = np.minimum(_CORNERING / (speed**2 + 1e-9), math.tan(_MOST_STEERING) / WHEELBASE)
    return np.arctan(WHEELBASE * curvature.clip(-tightest, tightest))
