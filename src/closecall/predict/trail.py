"""An object's last seconds, which tell how it moves and how noisy its track is."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.geometry.angles import wrapped_axis
from closecall.world.scene import ObjectState

HISTORY = 3.0  # s that are kept
STANDING = 0.5  # m/s

_WINDOW = 1.5  # s: long enough to average noise, and short against a manoeuvre
_FEWEST = 4  # samples that can show noise
_CORRELATED = 8.0  # samples of a tracker that are worth one independent one
_ACCELERATION_SD, _YAW_RATE_SD = 1.0, 0.2  # m/s² and rad/s, of ordinary driving
_TIGHTEST = 0.25  # 1/m
_JITTER = 0.2  # m/s of second difference: at 10 Hz a jerk of 20 m/s³, which no vehicle keeps up
_SLACK, _SLACK_SHARE = 1.0, 0.1  # m, and share of the distance, by which speeds may miss positions


class TrailPoint(NamedTuple):
    """One object at one instant."""

    time: float
    x: float
    y: float
    heading: float
    speed: float


class Movement(NamedTuple):
    """How an object moves now, and how noisy its samples are."""

    speed: float  # m/s along its heading
    acceleration: float  # m/s²: the trend of its speed
    latest_acceleration: float  # m/s²: likewise, of the last half second
    yaw_rate: float  # rad/s
    scatter: float = 0.0  # m/s of noise about that trend; 0 for smooth speeds that are borne out
    slip: float = 0.0  # rad between its headings and its motion
    checked: bool = False  # against a trail; if not, it is what one sample states

    @property
    def curvature(self) -> float:
        """[1/m], within what a vehicle can steer."""
        return min(max(self.yaw_rate / max(abs(self.speed), 1.0), -_TIGHTEST), _TIGHTEST)

    def in_gear(self, gear: float) -> "Movement":
        """Seen the way that it moves, which in the `gear` -1 is backwards."""
        return self._replace(
            speed=max(gear * self.speed, 0.0),
            acceleration=gear * self.acceleration,
            latest_acceleration=gear * self.latest_acceleration,
        )


class _Trend(NamedTuple):
    """A straight line through noisy samples."""

    now: float
    rate: float  # per second
    scatter: float  # the standard deviation about the line


class Trail(deque[TrailPoint]):
    """The samples of the last `HISTORY` seconds."""

    def add(self, time: float, state: ObjectState) -> None:
        """Append the present, and forget what is too old."""
        self.append(TrailPoint(time, state.x, state.y, state.heading, state.speed))
        while self[0].time < time - HISTORY:
            self.popleft()

    def movement(self, state: ObjectState) -> Movement:
        """With the `state`'s own speed, unless the positions belie the speeds, or those jitter."""
        since = self[-1].time - _WINDOW - 1e-6
        recent = [each for each in self if each.time >= since]
        stated = Movement(state.speed, state.acceleration, state.acceleration, state.yaw_rate)
        if len(recent) < 2:
            return stated
        time, x, y, heading, speed = np.array(recent).T
        time = time - time[-1]

        # All is seen from the box's present front, so that a flipped heading does no harm.
        turns = wrapped_axis(heading - state.heading)
        speed = speed * np.sign(np.cos(heading - state.heading))
        places, intervals = x + 1j * y, time[1:] - time[:-1]
        steps = (places[1:] - places[:-1]) * np.exp(-1j * (state.heading + turns[1:]))
        moved, driven = complex(steps.sum()), float(speed[1:] @ intervals)
        belied = abs(moved.real - driven) > _SLACK + _SLACK_SHARE * abs(moved)
        if len(time) < _FEWEST:
            return stated._replace(speed=moved.real / -time.item(0)) if belied else stated

        if belied:
            speed = np.append(steps.real[0], steps.real) / np.append(intervals[0], intervals)
        noisy = belied or _jitters(speed)
        latest = slice(min(2 * len(time) // 3, len(time) - _FEWEST), None)
        pace = _trend(time, speed, _ACCELERATION_SD)
        return Movement(
            speed=pace.now if noisy else state.speed,
            acceleration=pace.rate,
            latest_acceleration=_trend(time[latest], speed[latest], _ACCELERATION_SD).rate,
            yaw_rate=_trend(time[latest], turns[latest], _YAW_RATE_SD).rate,
            scatter=pace.scatter if noisy else 0.0,
            slip=abs(moved.imag) / (abs(moved) + _SLACK),
            checked=True,
        )


def _trend(time: Floats, values: Floats, rate_sd: float) -> _Trend:
    """By ridge regression: the rate has a prior of 0 ± `rate_sd`. Now is at the `time` 0."""
    middle, mean = float(time.sum()) / len(time), float(values.sum()) / len(time)
    time, values = time - middle, values - mean
    spread, together = float(time @ time), float(time @ values)
    variance = max(float(values @ values) - together**2 / spread, 0.0) / (len(time) - 2)
    rate = together / (spread + _CORRELATED * variance / rate_sd**2)
    return _Trend(mean - rate * middle, rate, math.sqrt(variance))


def _jitters(speed: Floats) -> bool:
    """Whether most samples kink. A real change of acceleration kinks only a few."""
    kinks = abs(speed[2:] - 2 * speed[1:-1] + speed[:-2]) > _JITTER
    return bool(2 * kinks.sum() > len(kinks))
