"""Which way each object faces, from its motion and from the headings that agree with it.

A body's axis is known up to 180°, and it turns only while the body moves, so nothing spins on the
spot. Which end is the front is decided apart from that.
"""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Flags, Floats
from closecall.compiled.jit import kernel
from closecall.geometry.angles import wrapped_axis
from closecall.tracking.kalman import MotionEstimate
from closecall.tracking.noise import Noise
from closecall.tracking.samples import PEDESTRIAN, Samples

UNKNOWN_SD = math.pi / math.sqrt(12)  # rad: of an axis that could point anywhere

_TURNING = 0.02  # rad² of variance for each metre driven
_PEDESTRIAN_TURNING = 0.5  # rad² for each metre walked
_DRIFT = 1e-5  # rad²/s at rest
_SURE_SDS = 3.0  # a speed beyond so many standard deviations is motion ...
_LEAST_SPEED = 0.4  # ... from this many m/s on
_DRIFTING_SPEED = 1.5  # m/s at which a parked car may seem to drift, against a good heading
_GOOD_HEADING = 0.1  # rad of noise, at most
_COURSE_MEMORY = 0.5  # s for which an error in the velocity lasts
_SLIP = 0.15  # rad by which the centre's course may differ from the heading in a tight turn
_MISTRUST = 1e4  # factor on the variance of a poor heading, which then serves as a last resort
_FASTEST_REVERSING = 4.0  # m/s, by the heading alone
_FASTEST_STATED_REVERSING = 7.0  # m/s, where the file also states a negative speed
_GRIP = 10.0  # m/s²
_KNOCK, _LONGEST_SLIDE = 0.4, 4.0  # s over which smoothing spreads an impact; s to come to rest
_VOTE_SPEED = 1.0  # m/s from which motion tells front from back


class Orientation(NamedTuple):
    """For each row."""

    heading: Floats  # rad
    sd: Floats  # rad
    moving: Flags  # the speed is clearly above 0


def orientation(
    samples: Samples, motion: MotionEstimate, noise: Noise, *, causal: bool
) -> Orientation:
    """The headings of `samples`. Stated ones stay as they are on smooth tracks, or turn by 180°."""
    speed = abs(motion.velocity)
    moving = speed > np.maximum(_SURE_SDS * motion.sideways_sd, _LEAST_SPEED)
    good = samples.has_heading & (noise.heading < _GOOD_HEADING)
    telling = moving & (~good | (speed > _DRIFTING_SPEED))
    sliding = np.zeros(len(samples), bool) if causal else _sliding(samples, motion, moving)
    sliding &= ~good
    telling &= ~sliding

    interval = np.nan_to_num(samples.interval, nan=_COURSE_MEMORY)
    turning = np.where(samples.kind == PEDESTRIAN, _PEDESTRIAN_TURNING, _TURNING)
    growth = (turning * speed * (moving & ~sliding) + _DRIFT) * interval
    growth[samples.restart] = np.inf
    course_sd = motion.sideways_sd / np.maximum(speed, _LEAST_SPEED)
    repeats = np.maximum(_COURSE_MEMORY / interval, 1.0)
    course, course_variance = np.angle(motion.velocity), course_sd**2 * repeats
    course_variance[~telling] = np.inf
    axis, variance = _tracked(course, course_variance, growth, causal)

    if samples.has_heading.any():
        tolerance = _SURE_SDS * np.sqrt(variance + noise.heading**2) + _SLIP
        agrees = samples.has_heading & (abs(wrapped_axis(samples.heading - axis)) < tolerance)
        stated_variance = np.where(agrees, noise.heading**2 * np.where(good, 1, _MISTRUST), np.inf)
        course_variance += np.where(good & agrees, _SLIP**2, 0.0)
        weights = 1 / course_variance, 1 / stated_variance
        mean = weights[0] * np.exp(2j * course) + weights[1] * np.exp(2j * samples.heading)
        with np.errstate(divide="ignore"):
            axis, variance = _tracked(np.angle(mean) / 2, 1 / np.add(*weights), growth, causal)
        # A poor heading's errors do not average out, but it is as good as one sample of it.
        variance = np.where(agrees, np.minimum(variance, noise.heading**2), variance)

    as_stated = samples.has_heading & samples.measured & noise.smooth
    axis = np.where(as_stated, axis + wrapped_axis(samples.heading - axis), axis)
    axis = _continuous(axis, samples.firsts)
    evident = moving | (as_stated & ~samples.restart)  # without noise, one step shows the motion
    heading = axis + np.pi * _backwards(samples, axis, motion, evident, causal)
    unchanged = as_stated & (np.cos(heading - samples.heading) > 0)
    heading = np.where(unchanged, samples.heading, np.angle(np.exp(1j * heading)))
    return Orientation(heading, np.minimum(np.sqrt(variance), UNKNOWN_SD), moving)


def _sliding(samples: Samples, motion: MotionEstimate, moving: Flags) -> Flags:
    """The rows from a knock that no tyre could give to a standstill soon after, as in a crash."""
    sideways = abs((motion.acceleration * np.exp(-1j * np.angle(motion.velocity))).imag)
    sliding = np.zeros(len(samples), bool)
    if len(knocks := np.flatnonzero(moving & (sideways > _GRIP))):
        onset, latest = samples.rows_within(-_KNOCK), samples.rows_within(_LONGEST_SLIDE)
        for row in knocks.tolist():
            if len(still := np.flatnonzero(~moving[row : latest[row] + 1])):
                sliding[onset[row] : row + still[0]] = True
    return sliding


def _continuous(axis: Floats, firsts: Flags) -> Floats:
    """`axis`, turned by 180° wherever that keeps it from leaping within a track."""
    leaps = np.cumsum(np.where(firsts, 0.0, np.round(np.diff(axis, prepend=0.0) / np.pi)))
    since_first = leaps - leaps[np.maximum.accumulate(np.arange(len(axis)) * firsts)]
    continuous: Floats = axis - np.pi * since_first
    return continuous


def _backwards(
    samples: Samples, axis: Floats, motion: MotionEstimate, moving: Flags, causal: bool
) -> Flags:
    """Whether `axis` points from the front to the back.

    The motion decides, unless the file says that the object reverses and that is plausible.
    """
    forward_speed = (motion.velocity * np.exp(-1j * axis)).real
    stated_front = np.sign(np.cos(samples.heading - axis))
    stated_reverse = samples.has_speed & (samples.speed < 0)
    may_reverse = np.where(
        samples.has_speed,
        stated_reverse & (abs(forward_speed) < _FASTEST_STATED_REVERSING),
        samples.has_heading & (abs(forward_speed) < _FASTEST_REVERSING),
    )
    driving = moving & (abs(forward_speed) > _VOTE_SPEED)
    by_motion = np.where(stated_reverse & ~samples.has_heading, -forward_speed, forward_speed)
    sure = driving & ~(may_reverse & samples.has_heading)
    slight = 1e-3 * np.where(samples.has_heading, stated_front, by_motion * moving)
    votes = np.where(sure, by_motion, slight)
    if causal:
        total = np.concatenate([np.cumsum(votes[rows]) for rows in samples.tracks])
    else:
        total = np.bincount(samples.track, votes)[samples.track]
    # A pedestrian turns on the spot, and does not walk backwards.
    at_rest = np.where(samples.has_heading, stated_front < 0, total < 0)
    pedestrian = np.where(
        np.where(samples.has_heading, driving, moving), forward_speed < 0, at_rest
    )
    return np.where(samples.kind == PEDESTRIAN, pedestrian, total < 0)


def _tracked(
    angles: Floats, variances: Floats, growth: Floats, causal: bool
) -> tuple[Floats, Floats]:
    """A random walk's estimate of an axis, and its variance; infinite while nothing is known."""
    axis, variance = np.empty((2, len(angles)))
    _track_axis(angles, variances, growth, causal, axis, variance)
    return axis, variance


@kernel
def _track_axis(
    angles: Floats, variances: Floats, growth: Floats, causal: bool, axis: Floats, variance: Floats
) -> None:
    """`growth` is the variance that each step adds; infinite where the estimate starts afresh."""
    mean, spread = 0.0, math.inf
    for row in range(len(angles)):
        spread += growth[row]
        if variances[row] < math.inf:
            gain = 1.0 if spread == math.inf else spread / (spread + variances[row])
            mean += gain * ((angles[row] - mean + math.pi / 2) % math.pi - math.pi / 2)
            spread = gain * variances[row]
        elif growth[row] == math.inf:
            mean = 0.0
        axis[row], variance[row] = mean, spread
    if causal:
        return
    for row in range(len(angles) - 2, -1, -1):
        step = growth[row + 1]
        if step == math.inf:
            continue
        if variance[row] == math.inf:
            axis[row], variance[row] = axis[row + 1], variance[row + 1] + step
            continue
        prior = variance[row] + step
        gain = variance[row] / prior
        axis[row] += gain * (axis[row + 1] - axis[row])
        variance[row] += gain * gain * (variance[row + 1] - prior)
