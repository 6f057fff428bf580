"""How noisy each track is, judged from the samples alone.

Differences of a high order cancel the motion and leave the noise. Each track's estimate leans on
the whole recording's until it has samples enough of its own. A causal estimate uses no later row.
"""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Complexes, Flags, Floats
from closecall.tracking.samples import STATIC, Samples
from closecall.world.motion import SAME_TIME, held

_SHORT_LAG, _LONG_LAG = 0.1, 0.4  # s; a tracker's errors last for some tenths of a second
_ORDINARY_JERK = 1.0  # m/s³: this much of a difference is put down to the motion
_ROOT_OF_NORMAL = 0.822  # the mean of √|z| for a standard normal z
_SIZE_OF_NORMAL = 0.798  # the mean of |z|
_PRIOR_SAMPLES = 10.0  # that the recording's estimate counts for, in a track's
_FEW_ROWS = 500
_GUESS_SAMPLES = 3.0  # that a first guess counts for, in the causal estimate
_POSITION_GUESS, _SPEED_GUESS = 0.15, 0.2  # m and m/s
_STANDING_WEIGHT = 0.02  # trackers are steadier on what stands, which must not hide their noise

_CHORD = 0.6  # s over which a first direction of motion is taken
_CHORD_SPEED, _CHORD_LENGTH = 1.0, 0.6  # m/s and m from which that direction counts
_CHORD_SDS = 4.5  # and so many standard deviations of the positions
_AGREEMENT = 1.0  # s over which stated speeds are compared with the distance covered
_BLAME = 3.0  # a speed that jitters this much less than the steps takes half the blame
_MOST_WANDER = 2.0  # times their jitter that positions can be blamed for
_TOLERATED_BIAS = 0.15  # share of a speed by which a filter lets it differ from the positions
_MOST_SWING = 0.5  # m/s: a larger second difference of speeds may be an emergency stop
_GROSS_SDS = 4.0  # of that comparison, beyond which a stated speed is wrong there and then

_EXACT = 1e-4  # m: a residual below this is the rounding of a computed track
_WOBBLE = 0.01  # m of residual at twice the short lag, which neither driving nor rounding ...
_MOST_WOBBLING = 0.27  # ... to centimetres leaves in more than this share of the samples
_MOST_ROUGH = 0.05  # share of the rows that are not smooth, in a simulator
_MOST_TREMBLING = 0.01  # share of the steps that undo the one before, in a simulator
_STALE_SPEED = 0.5  # m/s stated for an object that has not moved at all ...
_MOST_STALE = 0.002  # ... in more than this share of the samples, betrays a tracker

_LEAST_POSITION, _LEAST_SPEED, _LEAST_HEADING = 0.003, 0.02, 0.01  # m, m/s, rad


class RoughCourse(NamedTuple):
    """A first, rough direction of motion for each row."""

    direction: Floats  # rad; held while the object stands
    moving: Flags


class Noise(NamedTuple):
    """For each row, standard deviations of white noise that misleads as much as the real one."""

    along: Floats  # m
    across: Floats  # m
    jitter: Floats  # m: how far the positions scatter, on the worse axis
    speed: Floats  # m/s, of a stated speed
    speed_fault: Floats  # m/s of its error that a filter can take out: jitter, and disagreement
    speed_swing: Floats  # m/s by which it swings smoothly, which a filter takes for motion
    heading: Floats  # rad, of a stated heading, apart from turns by 180°
    smooth: Flags  # the positions show no noise, so smoothing could only harm them
    noise_free: Flags  # smooth, and with no other sign of a tracker


def rough_course(samples: Samples, jitter: Floats | float = 0.0, *, causal: bool) -> RoughCourse:
    """The direction of the chord around each row, or before it, if that is longer than `jitter`."""
    if causal:
        before, after = samples.rows_within(-_CHORD), np.arange(len(samples))
    else:
        before, after = samples.rows_within(-_CHORD / 2), samples.rows_within(_CHORD / 2)
    chord = samples.position[after] - samples.position[before]
    elapsed = samples.time[after] - samples.time[before]
    shortest = np.maximum(_CHORD_LENGTH, _CHORD_SDS * jitter)
    moving = abs(chord) >= np.maximum(_CHORD_SPEED * elapsed, shortest)
    direction = held(np.where(moving, np.angle(chord), np.nan), samples.firsts)
    return RoughCourse(np.where(np.isnan(direction), samples.heading, direction), moving)


def measure_noise(samples: Samples, course: RoughCourse, *, causal: bool, simulated: bool) -> Noise:
    """The noise of `samples`. A `simulated` recording is known to have none."""
    if simulated:
        least = (np.full(len(samples), v) for v in (_LEAST_POSITION, _LEAST_SPEED, _LEAST_HEADING))
        position, speed, heading = least
        everywhere = np.ones(len(samples), bool)
        speeds = speed, speed, np.zeros(len(samples))
        return Noise(position, position, position, *speeds, heading, everywhere, everywhere)
    pool = _Pool(samples, course.moving, causal)
    turn = np.exp(-1j * course.direction)
    position = np.where(samples.measured, samples.position, np.nan)
    short, long = (_difference(samples, position, 3, lag) for lag in (_SHORT_LAG, _LONG_LAG))
    short_along, long_along = short.part(turn), long.part(turn)
    along, along_colour = _spread(pool, short_along, long_along, _POSITION_GUESS)
    across, across_colour = _spread(
        pool, short.part(1j * turn), long.part(1j * turn), _POSITION_GUESS
    )

    wobble = _difference(samples, position, 3, 2 * _SHORT_LAG).part(turn).excess
    inexact, wobbling = _exceeds(short_along.size, _EXACT), _exceeds(wobble, _WOBBLE)
    smooth = (pool.of_recording(inexact) < 0.5) | (
        pool.of_recording(wobbling, 1.0) < _MOST_WOBBLING
    )
    smooth &= (pool.of_track(inexact) < 0.75) | (pool.of_track(wobbling) < 1.5 * _MOST_WOBBLING)
    of_speeds = _speed_noise(pool, along)
    jitter = np.maximum(along, across)
    along = np.hypot(along * along_colour, of_speeds.wander)
    weight = 1.0 if causal else ~smooth  # a filter must not be too sure before it has seen enough
    return Noise(
        along=np.maximum(weight * along, _LEAST_POSITION),
        across=np.maximum(weight * across * across_colour, _LEAST_POSITION),
        jitter=jitter,
        speed=of_speeds.sd,
        speed_fault=of_speeds.fault,
        speed_swing=of_speeds.swing,
        heading=_heading_noise(pool, across),
        smooth=smooth,
        noise_free=smooth & ~_from_a_tracker(pool, ~smooth),
    )


class _Pool:
    """Means over the rows of a track and of the recording, which leave out each NaN."""

    def __init__(self, samples: Samples, moving: Flags, causal: bool) -> None:
        self.samples, self.causal = samples, causal
        self.weight = np.where(moving, 1.0, _STANDING_WEIGHT) * (samples.kind != STATIC)
        if causal:
            self._by_time = np.argsort(samples.time, kind="stable")
            self._latest = samples.time[self._by_time].searchsorted(samples.time + SAME_TIME) - 1

    def of_recording(self, values: Floats, guess: float = 0.0) -> Floats:
        """The mean over all tracks. A causal one starts from `guess`."""
        total, count = (self._sum_of_all(terms) for terms in self._terms(values))
        prior = _GUESS_SAMPLES if self.causal and guess else 1e-9
        mean: Floats = (total + prior * guess) / (count + prior)
        return mean

    def share(self, flags: Flags) -> Floats:
        """Of all rows, standing ones too; a few rows alone make no large share."""
        rows = self._sum_of_all(np.ones(len(flags)))
        return self._sum_of_all(flags.astype(float)) / np.maximum(rows, _FEW_ROWS)

    def of_track(self, values: Floats, guess: float = 0.0) -> Floats:
        """The mean over each track, drawn towards that over all."""
        total, count = (self._sum_of_track(terms) for terms in self._terms(values))
        prior = self.of_recording(values, guess)
        mean: Floats = (total + _PRIOR_SAMPLES * prior) / (count + _PRIOR_SAMPLES)
        return mean

    def spread(self, sizes: Floats, guess: float = 0.0) -> Floats:
        """Each track's standard deviation. The mean of square roots is robust to outliers.

        A filter cannot weigh those down afterwards, so a causal estimate gives them more weight.
        """
        if self.causal:
            return self.of_track(sizes, _SIZE_OF_NORMAL * guess) / _SIZE_OF_NORMAL
        mean = self.of_track(np.sqrt(sizes), _ROOT_OF_NORMAL * math.sqrt(guess))
        return (mean / _ROOT_OF_NORMAL) ** 2

    def usual(self, sizes: Floats, most: float) -> Floats:
        """The standard deviation in the whole recording, to which no size adds more than `most`."""
        return self.of_recording(np.minimum(sizes, most)) / _SIZE_OF_NORMAL

    def _terms(self, values: Floats) -> tuple[Floats, Floats]:
        weight = np.where(np.isnan(values), 0.0, self.weight)
        return weight * np.nan_to_num(values), weight

    def _sum_of_all(self, terms: Floats) -> Floats:
        if self.causal:
            return np.cumsum(terms[self._by_time])[self._latest]
        return np.full(len(terms), terms.sum())

    def _sum_of_track(self, terms: Floats) -> Floats:
        if self.causal:
            return np.concatenate([np.cumsum(terms[rows]) for rows in self.samples.tracks])
        return np.bincount(self.samples.track, terms).astype(float)[self.samples.track]


class _Residual(NamedTuple):
    size: Floats
    excess: Floats  # beyond what ordinary driving explains


class _Difference(NamedTuple):
    """A divided difference that ends at each row, scaled so that white noise keeps its size."""

    value: Complexes
    explained: Floats  # what ordinary jerk would give

    def part(self, turn: Complexes | float = 1.0) -> _Residual:
        """The real part, after turning the values."""
        size = abs((self.value * turn).real)
        return _Residual(size, np.maximum(size - self.explained, 0.0))


def _difference(
    samples: Samples, values: Complexes | Floats, order: int, lag: float
) -> _Difference:
    """Of `order` + 1 samples about `lag` [s] apart; NaN where the run is too short so far."""
    stride = np.nan_to_num(lag / samples.interval).round().clip(1, len(samples)).astype(np.int64)
    rows = np.arange(len(samples))
    whole = np.flatnonzero(rows - order * stride >= samples.run_start)
    taken = [whole - back * stride[whole] for back in range(order + 1)]
    times = [samples.time[each] for each in taken]
    weights = [
        1 / math.prod(time - other for other in times if other is not time) for time in times
    ]
    norm = np.sqrt(sum(weight * weight for weight in weights))
    changes = (values[each] - values[whole] for each in taken[1:])
    value, explained = np.full(len(rows), np.nan, complex), np.zeros(len(rows))
    value[whole] = sum(w * change for w, change in zip(weights[1:], changes, strict=True)) / norm
    explained[whole] = _ORDINARY_JERK / math.factorial(order) / norm
    return _Difference(value, explained)


def _exceeds(values: Floats, limit: float) -> Floats:
    return np.where(np.isnan(values), np.nan, values > limit)


def _spread(pool: _Pool, short: _Residual, long: _Residual, guess: float) -> tuple[Floats, Floats]:
    """The noise's standard deviation, and the factor by which it misleads more for lasting.

    Errors that last do not average out, and they show more at the long lag than at the short.
    """
    brief, lasting = pool.spread(short.excess, guess), pool.spread(long.excess, guess)
    interval = np.nan_to_num(pool.samples.interval, nan=_SHORT_LAG)
    ratio = np.clip(lasting / np.maximum(brief, 1e-9), 1.0, _LONG_LAG / _SHORT_LAG)
    samples_per_error = np.maximum(1.0, np.minimum(ratio**2, ratio * _SHORT_LAG / interval))
    return np.maximum(brief, lasting), np.sqrt(samples_per_error)


class _SpeedNoise(NamedTuple):
    """The first three are as in `Noise`."""

    sd: Floats
    fault: Floats
    swing: Floats
    wander: Floats  # m of slow errors in the positions, which the speeds reveal


def _speed_noise(pool: _Pool, position_sd: Floats) -> _SpeedNoise:
    """The noise of stated speeds.

    Speeds that are too high or low on the whole are at fault. Where the two disagree now and then,
    each takes the blame in proportion to its own jitter: a radar's speeds take almost none.
    A filter shares out a small bias in the same way: from the positions, it would see braking late.
    """
    samples = pool.samples
    if not samples.has_speed.any():
        unknown, nothing = np.full(len(samples), np.inf), np.zeros(len(samples))
        return _SpeedNoise(unknown, unknown, nothing, nothing)
    speed = np.where(samples.has_speed & samples.measured, abs(samples.speed), np.nan)
    short, long = (_difference(samples, speed, 2, lag).part() for lag in (_SHORT_LAG, _LONG_LAG))
    jitter, colour = _spread(pool, short, long, _SPEED_GUESS)

    interval = np.nan_to_num(samples.interval, nan=_SHORT_LAG)
    steps = (abs(samples.speed) + np.roll(abs(samples.speed), 1)) / 2 * interval
    odometer, before = np.cumsum(steps), samples.rows_within(-_AGREEMENT)
    elapsed = np.maximum(samples.time - samples.time[before], SAME_TIME)
    misfit = abs(samples.position - samples.position[before]) - (odometer - odometer[before])
    comparable = ~np.isnan(speed + speed[before]) & (elapsed > _AGREEMENT / 4)
    misfit = np.where(comparable, misfit / elapsed, np.nan)  # m/s
    bias, scatter = pool.of_track(misfit), pool.spread(abs(misfit))
    unexplained = np.maximum(scatter**2 - bias**2 - 2 * (position_sd / _AGREEMENT) ** 2, 0.0)
    blame = jitter**2 / (jitter**2 + (position_sd / _SHORT_LAG / _BLAME) ** 2 + 1e-12)
    most = 2 * (_MOST_WANDER * position_sd / _AGREEMENT) ** 2
    of_positions = np.minimum((1 - blame) * unexplained, most)
    gross = np.nan_to_num(np.maximum(abs(misfit) - _GROSS_SDS * scatter, 0.0))

    repeats = np.maximum(_AGREEMENT / interval, 1.0)
    of_speeds = bias**2 + unexplained - of_positions + gross**2
    fault, swing = np.full(len(samples), np.inf), np.zeros(len(samples))  # only a filter asks
    if pool.causal:
        tolerated = _TOLERATED_BIAS * pool.of_track(speed) + 2 * position_sd / _AGREEMENT
        wrong = np.maximum(abs(bias) - tolerated, 0.0)
        disagreement = bias**2 + unexplained + gross**2
        untested = pool.share(comparable) == 0  # as a recording begins
        of_speeds = blame * disagreement + wrong**2 + untested * (samples.speed / 2) ** 2
        of_positions = (1 - blame) * np.minimum(disagreement, np.where(wrong > 0, most, np.inf))
        fault = np.sqrt(pool.spread(short.excess, _SPEED_GUESS) ** 2 + of_speeds)
        swing = pool.usual(long.excess, _MOST_SWING) - pool.usual(short.excess, _MOST_SWING)
    variance = (jitter * colour) ** 2 + of_speeds * repeats
    wander = np.sqrt(of_positions * repeats / 2) * _AGREEMENT
    return _SpeedNoise(
        sd=np.maximum(np.sqrt(variance), _LEAST_SPEED),
        fault=fault,
        swing=np.maximum(swing, 0.0),
        wander=wander,
    )


def _heading_noise(pool: _Pool, position_sd: Floats) -> Floats:
    """A stated heading's own jitter, or how far it is off the motion if that is more."""
    samples = pool.samples
    if not samples.has_heading.any():
        return np.full(len(samples), np.inf)
    axis = np.where(samples.has_heading, np.exp(2j * samples.heading), np.nan)
    before = samples.rows_within(-_CHORD)
    chord = samples.position - samples.position[before]
    telling = abs(chord) > np.maximum(2 * _CHORD_LENGTH, 10 * position_sd)
    off = abs(np.angle((axis + axis[before]) * np.conj(chord) ** 2)) / 2
    disagreement = pool.spread(np.where(telling, off, np.nan))

    turned = np.where(samples.restart, np.nan, np.angle(axis * np.conj(np.roll(axis, 1))) / 2)
    jitter = pool.spread(np.abs(np.diff(turned, prepend=np.nan))) / math.sqrt(6)
    return np.maximum(np.maximum(disagreement, jitter), _LEAST_HEADING)


def _from_a_tracker(pool: _Pool, rough: Flags) -> Flags:
    """Whether some tracks are `rough`, or tremble, or stall in motion, or have an uncertainty."""
    samples = pool.samples
    step = np.where(samples.firsts, np.nan, np.diff(samples.position, prepend=0))
    stale = (step == 0) & samples.has_speed & (abs(samples.speed) > _STALE_SPEED)
    stale &= np.roll(samples.speed, 1) != samples.speed  # a paused simulator repeats all
    trembling = (step * np.conj(np.roll(step, 1))).real < -(_EXACT**2)
    return (
        (pool.share(stale) > _MOST_STALE)
        | (pool.share(rough) > _MOST_ROUGH)
        | (pool.share(trembling) > _MOST_TREMBLING)
        | (pool.share(samples.position_sd > 0) > 0)
    )
