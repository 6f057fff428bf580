"""The motion model, as a Kalman filter and as a Rauch-Tung-Striebel smoother.

The state is position, velocity and acceleration, driven by white jerk. It is kept along and across
the direction of motion, where a tracker's errors differ most, and the two axes are independent.
The jerk's intensity adapts, so that steady driving is smoothed hard and an emergency stop is not.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Complexes, Flags, Floats
from closecall.compiled.jit import inline, kernel
from closecall.tracking.noise import Noise, RoughCourse
from closecall.tracking.samples import Samples

_ALONG, _ACROSS = 0, 1
_POSITION, _VELOCITY, _ACCELERATION = 0, 1, 2

_FIRST_SPEED_SD, _FIRST_ACCELERATION_SD = 30.0, 1.5  # m/s and m/s², before any measurement
_OUTLIER_SDS = 3.0  # a residual beyond this counts for less and less

_FILTER_JERK = (1.5, 0.5)  # m²/s⁵ in steady driving, along and across the motion
_MANOEUVRE_MEMORY = 0.3  # s over which the filter notices that it lags
_MANOEUVRE_SDS = 1.5  # of that lag, from which the intensity rises ...
_BRAKING_GAIN = 4.0  # ... by this factor for each squared standard deviation if it is too fast ...
_MANOEUVRE_GAIN = 1.0  # ... and otherwise by this: nothing else is as sudden as braking
_MOST_JERK = 20.0  # m²/s⁵, which follows an emergency stop; more would follow bursts of noise
_HARDEST_BRAKING, _HARDEST_DRIVE = 10.0, 4.0  # m/s²
# A filter cannot take back a burst of noise, so it trusts no measurement more than this.
_LEAST_ALONG, _LEAST_ACROSS, _LEAST_SPEED = 0.1, 0.05, 0.04  # m, m, m/s
_FIRST_ERROR, _SETTLING = 0.3, 0.3  # m by which a new track is off; s in which 63% of that goes
_SWING_TIME = 0.05  # s: the speed's swing over this time is the acceleration that counts half
_MOST_DOUBTED = 3.0  # m/s² at most, so that an emergency stop survives any swings
_BRAKING, _CREEPING = 1.0, 1.0  # m/s² and m/s

_FIRST_JERK = 4.0  # m²/s⁵ in the smoother's first pass
_LEAST_JERK = 0.5  # m²/s⁵
_JERK_DURATION = 0.4  # s: a jerk j that one pass finds gives the next an intensity of j² times this
_PASSES = 4
_BLOCK = 1 << 14  # rows of whole tracks that are smoothed at a time; each takes 700 bytes meanwhile


class MotionEstimate(NamedTuple):
    """The estimate for each row, in world coordinates."""

    position: Complexes
    velocity: Complexes
    acceleration: Complexes
    position_sd: Floats  # m, on the worse axis
    speed_sd: Floats  # m/s, along the motion
    sideways_sd: Floats  # m/s, across it


class _Measurements(NamedTuple):
    """For each row. An infinite variance stands for no measurement."""

    interval: Floats  # s since the row before
    restart: Flags
    cos: Floats  # of the turn of the axes since the row before
    sin: Floats
    values: Floats  # (rows, axes, 2): the move since the row before, and the velocity
    variances: Floats  # (rows, axes, 2)


class _States(NamedTuple):
    """Positions count from each row's measured one, which keeps them small."""

    mean: Floats  # (rows, axes, 3)
    covariance: Floats  # (rows, axes, 3, 3)


def filtered(samples: Samples, course: RoughCourse, noise: Noise) -> MotionEstimate:
    """The estimate from each row and those before it."""
    age = samples.time - samples.time[samples.run_start]
    unsettled = _FIRST_ERROR * np.exp(-age / _SETTLING)
    noise = noise._replace(
        along=np.maximum(np.hypot(noise.along, unsettled), _LEAST_ALONG),
        across=np.maximum(np.hypot(noise.across, unsettled / 2), _LEAST_ACROSS),
        speed=np.maximum(noise.speed, _LEAST_SPEED),
    )
    measurements, states = _measurements(samples, course, noise), _empty(len(samples))
    jerk = np.full((len(samples), 2), _FILTER_JERK)
    _filter(measurements, jerk, True, states, _empty(len(samples)), np.zeros(2))
    _defer_to_the_tracker(states, samples, course, noise)
    return _motion(samples, course, states)


def _defer_to_the_tracker(
    states: _States, samples: Samples, course: RoughCourse, noise: Noise
) -> None:
    """Correct the filter's `states` where a tracker has filtered its speeds already.

    Their errors are smooth, so filtering them again would only add lag and overshoot. A stated
    speed with no fault that the filter can see is therefore kept. The accelerations that its swings
    cause do not last, so those count only as far as they stand out.
    """
    _, velocity, acceleration = states.mean[:, _ALONG].T  # views, which are changed in place
    stated = samples.has_speed & samples.measured & course.moving & (velocity > 0)
    variance = states.covariance[:, _ALONG, _VELOCITY, _VELOCITY]
    trust = stated * np.maximum(1 - noise.speed_fault**2 / variance, 0.0)
    velocity += trust * (abs(samples.speed) - velocity)
    of_swings = np.minimum(noise.speed_swing / _SWING_TIME, _MOST_DOUBTED)
    acceleration *= 1 - of_swings**2 / (acceleration**2 + of_swings**2 + 1e-12)


def smoothed(samples: Samples, course: RoughCourse, noise: Noise) -> MotionEstimate:
    """The estimate from all rows."""
    if len(samples) <= _BLOCK:
        return _smoothed_block(samples, course, noise)
    firsts = np.flatnonzero(samples.firsts)
    starts = firsts[np.diff(firsts // _BLOCK, prepend=-1) > 0].tolist()
    parts = []
    for start, end in itertools.pairwise([*starts, len(samples)]):
        rows = slice(start, end + 1)  # the last row's jerk is averaged with the next one's
        motion = _smoothed_block(
            samples.take(rows),
            RoughCourse._make(column[rows] for column in course),
            Noise._make(column[rows] for column in noise),
        )
        parts.append([column[: end - start] for column in motion])
    return MotionEstimate(*map(np.concatenate, zip(*parts, strict=True)))


def _smoothed_block(samples: Samples, course: RoughCourse, noise: Noise) -> MotionEstimate:
    """Each pass weighs the jerk and the outliers for the next."""
    measurements = _measurements(samples, course, noise)
    states, predicted = _empty(len(samples)), _empty(len(samples))
    jerk, variances = np.full((len(samples), 2), _FIRST_JERK), measurements.variances
    for number in range(_PASSES):
        if number:
            jerk = _LEAST_JERK + _JERK_DURATION * _squared_jerk(measurements, states)
            measurements = measurements._replace(variances=_robust(measurements, variances, states))
        _filter(measurements, jerk, False, states, predicted, np.zeros(2))
        _smooth(measurements, states, predicted, number == _PASSES - 1, np.empty((3, 3, 3)))
    return _motion(samples, course, states)


def _empty(rows: int) -> _States:
    return _States(np.empty((rows, 2, 3)), np.empty((rows, 2, 3, 3)))


def _measurements(samples: Samples, course: RoughCourse, noise: Noise) -> _Measurements:
    """While an object moves, a stated speed is its velocity along the motion, whatever its sign."""
    axes = np.exp(1j * course.direction)
    turn = axes * np.conj(np.roll(axes, 1))
    move = (samples.position - np.roll(samples.position, 1)) * np.conj(axes)
    stated = samples.speed * np.exp(1j * samples.heading) * np.conj(axes)
    velocity = np.where(course.moving | ~samples.has_heading, abs(samples.speed), stated)

    values, variances = np.empty((2, len(samples), 2, 2))
    values[:, _ALONG, 0], values[:, _ACROSS, 0] = move.real, move.imag
    values[:, _ALONG, 1], values[:, _ACROSS, 1] = velocity.real, velocity.imag
    across = np.where(course.moving, noise.across, np.maximum(noise.along, noise.across))
    variances[:, _ALONG, 0], variances[:, _ACROSS, 0] = noise.along**2, across**2
    speed_variance = np.where(samples.has_speed, noise.speed**2, np.inf)
    heading_sd = np.where(samples.has_heading, noise.heading, 1.0)
    unsure = speed_variance + (samples.speed * heading_sd) ** 2
    variances[:, _ALONG, 1] = np.where(course.moving | samples.has_heading, speed_variance, unsure)
    variances[:, _ACROSS, 1] = np.where(course.moving, speed_variance + samples.speed**2, unsure)
    variances[~samples.measured] = np.inf
    interval = np.nan_to_num(samples.interval, nan=1.0)
    cos, sin = turn.real.copy(), turn.imag.copy()
    return _Measurements(interval, samples.restart, cos, sin, values, variances)


def _squared_jerk(measurements: _Measurements, states: _States) -> Floats:
    """(rows, axes), averaged with each row's neighbours."""
    along, across = states.mean[:, :, _ACCELERATION].T
    acceleration = along + 1j * across
    before = np.roll(acceleration, 1) * (measurements.cos - 1j * measurements.sin)
    jerk = np.where(measurements.restart, 0, (acceleration - before) / measurements.interval)
    squared = np.pad(np.column_stack([jerk.real, jerk.imag]) ** 2, ((1, 1), (0, 0)), "edge")
    mean: Floats = (squared[:-2] + squared[1:-1] + squared[2:]) / 3
    return mean


def _robust(measurements: _Measurements, variances: Floats, states: _States) -> Floats:
    """`variances`, raised where the residual is too large for them."""
    residuals = states.mean[:, :, :2].copy()
    residuals[:, :, _VELOCITY] -= measurements.values[:, :, _VELOCITY]
    return np.maximum(variances, (residuals / _OUTLIER_SDS) ** 2 * 2)


def _motion(samples: Samples, course: RoughCourse, states: _States) -> MotionEstimate:
    axes = np.exp(1j * course.direction)
    offset, velocity, acceleration = (
        states.mean[:, _ALONG] + 1j * states.mean[:, _ACROSS]
    ).T * axes
    sds = np.sqrt(np.diagonal(states.covariance, axis1=2, axis2=3).clip(min=0.0))
    return MotionEstimate(
        position=samples.position + offset,
        velocity=velocity,
        acceleration=acceleration,
        position_sd=sds[:, :, _POSITION].max(axis=1),
        speed_sd=sds[:, _ALONG, _VELOCITY],
        sideways_sd=sds[:, _ACROSS, _VELOCITY],
    )


@kernel
def _filter(
    measurements: _Measurements,
    jerk: Floats,
    adapt: bool,
    states: _States,
    predicted: _States,
    lag: Floats,
) -> None:
    """Fill `states` and `predicted`. With `adapt`, it weighs the jerk and the outliers itself.

    `lag` is for each axis' recent innovations, in standard deviations of their mean.
    """
    for row in range(len(jerk)):
        dt = measurements.interval[row]
        if not measurements.restart[row]:
            _predict_mean(measurements, row, states.mean[row - 1], predicted.mean[row])
            if adapt:
                come_to_rest(states.mean[row - 1, _ALONG], predicted.mean[row, _ALONG])
        for axis in range(2):
            prior_mean, prior = predicted.mean[row, axis], predicted.covariance[row, axis]
            if measurements.restart[row]:
                _start(prior_mean, prior)
                lag[axis] = 0.0
            else:
                intensity = _adapted(jerk[row, axis], lag[axis], axis) if adapt else jerk[row, axis]
                predict_covariance(states.covariance[row - 1, axis], dt, intensity, prior)
            mean, covariance = states.mean[row, axis], states.covariance[row, axis]
            for i in range(3):
                mean[i] = prior_mean[i]
                for j in range(3):
                    covariance[i, j] = prior[i, j]
            largest = 0.0
            for part in range(2):
                value = measurements.values[row, axis, part] if part == _VELOCITY else 0.0
                variance = measurements.variances[row, axis, part]
                innovation = measure(mean, covariance, part, value, variance, adapt)
                largest = innovation if abs(innovation) > abs(largest) else largest
            if adapt and axis == _ALONG and mean[_VELOCITY] > _CREEPING:
                within = min(max(mean[_ACCELERATION], -_HARDEST_BRAKING), _HARDEST_DRIVE)
                mean[_ACCELERATION] = within
            kept = math.exp(-dt / _MANOEUVRE_MEMORY)
            lag[axis] = kept * lag[axis] + math.sqrt(1 - kept * kept) * largest


@inline
def _adapted(jerk: float, lag: float, axis: int) -> float:
    """The intensity [m²/s⁵] for a filter that has a `lag` on this `axis`."""
    surprise = max(lag * lag - _MANOEUVRE_SDS**2, 0.0)
    gain = _BRAKING_GAIN if axis == _ALONG and lag < 0 else _MANOEUVRE_GAIN
    return min(jerk * (1 + gain * surprise), _MOST_JERK)


@inline
def _start(mean: Floats, covariance: Floats) -> None:
    for i in range(3):
        mean[i] = 0.0
        for j in range(3):
            covariance[i, j] = 0.0
    covariance[_POSITION, _POSITION] = _FIRST_SPEED_SD**2  # as far as it might be after a second
    covariance[_VELOCITY, _VELOCITY] = _FIRST_SPEED_SD**2
    covariance[_ACCELERATION, _ACCELERATION] = _FIRST_ACCELERATION_SD**2


@inline
def _predict_mean(measurements: _Measurements, row: int, before: Floats, mean: Floats) -> None:
    """Carry the (axes, 3) mean `before` on to `row`, and into its axes."""
    dt, cos, sin = measurements.interval[row], measurements.cos[row], measurements.sin[row]
    for i in range(3):
        mean[_ALONG, i] = cos * before[_ALONG, i] + sin * before[_ACROSS, i]
        mean[_ACROSS, i] = cos * before[_ACROSS, i] - sin * before[_ALONG, i]
    for axis in range(2):
        travel = dt * (mean[axis, _VELOCITY] + dt / 2 * mean[axis, _ACCELERATION])
        mean[axis, _POSITION] += travel - measurements.values[row, axis, _POSITION]
        mean[axis, _VELOCITY] += dt * mean[axis, _ACCELERATION]


@inline
def come_to_rest(before: Floats, mean: Floats) -> None:
    """Braking ends at a standstill; the linear model alone would go on into reverse."""
    if mean[_VELOCITY] < 0 and mean[_ACCELERATION] < -_BRAKING and before[_VELOCITY] > -_CREEPING:
        mean[_VELOCITY] = mean[_ACCELERATION] = 0.0


@inline
def carried(values: Floats, dt: float) -> tuple[float, float, float]:
    """The transition matrix times `values`."""
    return values[0] + dt * (values[1] + dt / 2 * values[2]), values[1] + dt * values[2], values[2]


@inline
def predict_covariance(before: Floats, dt: float, jerk: float, covariance: Floats) -> None:
    """Carry one axis' covariance on by `dt` [s], under white `jerk` [m²/s⁵]."""
    for i in range(3):
        covariance[0, i], covariance[1, i], covariance[2, i] = carried(before[i], dt)
    for i in range(3):
        covariance[i, 0], covariance[i, 1], covariance[i, 2] = carried(covariance[i], dt)
    growth = (dt * dt / 2, dt, 1.0)
    for i in range(3):
        for j in range(3):
            covariance[i, j] += jerk * dt * growth[i] * growth[j] / (5 - i - j)


@inline
def measure(
    mean: Floats, covariance: Floats, part: int, value: float, variance: float, robust: bool
) -> float:
    """Measure one `part` of the state. Returns the innovation, in standard deviations."""
    if variance == math.inf:
        return 0.0
    innovation, total = value - mean[part], covariance[part, part] + variance
    if robust:
        total = max(total, (innovation / _OUTLIER_SDS) ** 2)
    column = covariance[0, part], covariance[1, part], covariance[2, part]
    for i in range(3):
        mean[i] += column[i] / total * innovation
        for j in range(3):
            covariance[i, j] -= column[i] * column[j] / total
    return float(innovation / math.sqrt(total))


@kernel
def _smooth(
    measurements: _Measurements,
    states: _States,
    predicted: _States,
    covariances: bool,
    room: Floats,
) -> None:
    """Turn filtered `states` into smoothed ones: their means, and if asked their `covariances`."""
    gain, inverse, product = room[0], room[1], room[2]
    for row in range(len(measurements.interval) - 2, -1, -1):
        if measurements.restart[row + 1]:
            continue
        cos, sin = measurements.cos[row + 1], measurements.sin[row + 1]
        later, expected = states.mean[row + 1], predicted.mean[row + 1]
        for axis in range(2):
            covariance, prior = states.covariance[row, axis], predicted.covariance[row + 1, axis]
            _invert(prior, inverse)
            for i in range(3):
                a, b, c = carried(covariance[i], measurements.interval[row + 1])
                for j in range(3):
                    gain[i, j] = a * inverse[0, j] + b * inverse[1, j] + c * inverse[2, j]
            for j in range(3):
                along = later[_ALONG, j] - expected[_ALONG, j]
                across = later[_ACROSS, j] - expected[_ACROSS, j]
                change = (
                    cos * along - sin * across if axis == _ALONG else sin * along + cos * across
                )
                for i in range(3):
                    states.mean[row, axis, i] += gain[i, j] * change
            if covariances:
                _smooth_covariance(
                    covariance, gain, states.covariance[row + 1, axis], prior, product
                )


@inline
def _smooth_covariance(
    covariance: Floats, gain: Floats, later: Floats, prior: Floats, product: Floats
) -> None:
    """Add gain × (later − prior) × gainᵀ to `covariance`."""
    for i in range(3):
        for j in range(3):
            product[i, j] = 0.0
            for k in range(3):
                product[i, j] += gain[i, k] * (later[k, j] - prior[k, j])
    for i in range(3):
        for j in range(3):
            for k in range(3):
                covariance[i, j] += product[i, k] * gain[j, k]


@inline
def _invert(matrix: Floats, inverse: Floats) -> None:
    """Of a symmetric 3 × 3 `matrix`, by cofactors."""
    for i in range(3):
        for j in range(3):
            a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            inverse[i, j] = matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]
    determinant = 0.0
    for j in range(3):
        determinant += matrix[0, j] * inverse[0, j]
    for i in range(3):
        for j in range(3):
            inverse[i, j] /= determinant
