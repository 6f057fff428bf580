"""An object's last seconds, as a check on the motion that its tracker states."""

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.world.scene import ObjectState

HISTORY = 3.0  # s that are kept

_WINDOW = 0.8  # s over which the stated speeds are compared with the positions
_SHORTEST = 0.45  # s: less cannot bear a speed out
_SLACK, _SLACK_SHARE = 0.15, 0.1  # m, and share of the distance, by which the two may differ,
_SLACK_SCATTERS = 4.0  # and on top so many times the scatter of the positions
_FEWEST, _BLIND_SLACK = 5, 0.6  # samples that show that scatter, and the slack [m] with fewer
_WRONGEST = 4.0  # the greatest factor by which a speed is corrected, and not replaced
_JITTER = 0.5  # m/s of scatter about a steady change of speed, which no vehicle makes itself
_JITTER_SHARE = 0.45  # of that scatter, which is left in a speed from the positions
_MEASURED_SD = 0.02  # of a speed from the positions, as a share of it
_NOISIEST = 2.0  # m/s: a wilder scatter is an outlier, and tells no more
_USUAL, _INCREDIBLE = 1.5, 6.0  # m/s²: between these, one sample's acceleration turns into noise
NOISE_TIME = 0.2  # s: an acceleration that is noise, times this, is the error of the speed


class TrailPoint(NamedTuple):
    """One object at one instant."""

    time: float
    x: float
    y: float
    heading: float
    speed: float


class Movement(NamedTuple):
    """How an object moves now, and how well that is known."""

    speed: float  # m/s along its heading
    acceleration: float  # m/s², without what is likely to be noise
    speed_sd: float = 0.0  # m/s; 0 where nothing speaks against the stated speed
    checked: bool = False  # against a trail that is long enough


class Trail(deque[TrailPoint]):
    """The samples of the last `HISTORY` seconds."""

    def add(self, time: float, state: ObjectState) -> None:
        """Append the present, and forget what is too old."""
        self.append(TrailPoint(time, state.x, state.y, state.heading, state.speed))
        while self[0].time < time - HISTORY:
            self.popleft()

    def movement(self, state: ObjectState) -> Movement:
        """The present `state`'s own, unless the positions belie its speeds, or those jitter."""
        since = self[-1].time - _WINDOW - 1e-6
        recent = [each for each in self if each.time >= since]
        if len(recent) < 2:
            return _unchecked(state)
        time, x, y, heading, speed = np.array(recent).T
        span, time = time.item(-1) - time.item(0), time - time.mean()

        # All is seen along the present heading, so that one which has flipped does no harm.
        speed = speed * np.cos(heading - state.heading)
        along = ((x - state.x + 1j * (y - state.y)) * cmath.exp(-1j * state.heading)).real
        slope = time / (time @ time)  # times any values, it gives their least-squares rate
        trend, measured, stated = float(slope @ speed), float(slope @ along), float(speed.mean())
        jitter, scatter = _scatter(speed - trend * time), _scatter(along - measured * time)

        own = Movement(state.speed, trend, checked=True) if span > _SHORTEST else _unchecked(state)
        slack = _SLACK + _SLACK_SCATTERS * scatter if len(time) >= _FEWEST else _BLIND_SLACK
        at_odds = abs(measured - stated) * span > slack + _SLACK_SHARE * abs(along[0])
        if not at_odds and jitter <= _JITTER:
            return own
        speed_sd = math.hypot(_MEASURED_SD * measured, _JITTER_SHARE * min(jitter, _NOISIEST))
        speed_sd = max(speed_sd, own.speed_sd)
        if jitter <= _JITTER and abs(measured) < _WRONGEST * abs(stated):
            factor = measured / stated  # a smooth speed in the wrong unit still shows its trend
            return Movement(factor * own.speed, factor * own.acceleration, speed_sd, own.checked)
        return Movement(measured, 0.0, speed_sd, own.checked)


def _scatter(values: Floats) -> float:
    """Their standard deviation, which this finds several times as fast as NumPy's own."""
    residuals = values - values.sum() / len(values)
    return math.sqrt(residuals @ residuals / len(values))


def _unchecked(state: ObjectState) -> Movement:
    """From one sample, in which only a wild acceleration betrays noise."""
    speed_sd = min(NOISE_TIME * max(abs(state.acceleration) - _USUAL, 0.0), _NOISIEST)
    credible = state.acceleration / (1 + (state.acceleration / _INCREDIBLE) ** 4)
    return Movement(state.speed, credible, speed_sd)
