"""Steps that no road user can take: outliers, which come back, and jumps, which do not."""

from dataclasses import replace

import numpy as np

from closecall.arrays import Complexes, Flags, Floats, stretches
from closecall.tracking.noise import Noise
from closecall.tracking.samples import STATIC, Samples

_LEAST_JUMP = 0.75  # m
_JUMP_SDS = 8.0  # of the position's noise, which is five of a step's against its neighbours
_ACCELERATION = 15.0  # m/s²: times the squared interval, what manoeuvres can explain
_NEIGHBOURS = 5  # steps, whose median velocity says what to expect
_FEW_STEPS = 200
_LONGEST_OUTLIER = 3  # rows
_LONGEST_STALE, _STALE_SPEED = 1.2, 2.0  # s of repeats; m/s from which nobody stops dead


def _tolerance(samples: Samples, position_sd: Floats) -> Floats:
    """How far [m] each step may be from what the steps around it suggest."""
    noisy = _JUMP_SDS * position_sd
    tolerance: Floats = np.maximum(noisy, _LEAST_JUMP) + _ACCELERATION * samples.interval**2
    return np.where(samples.kind == STATIC, np.inf, tolerance)


def _step_velocity(samples: Samples) -> Complexes:
    """Over the step to each row; NaN for a track's first."""
    velocity: Complexes = np.diff(samples.position, prepend=0) * (1 / samples.interval)
    return velocity


def with_jumps_marked(samples: Samples, noise: Noise) -> Samples:
    """`samples` in which outliers are not `measured`, and the motion `restart`s after a jump."""
    measured, restart = samples.measured & ~_stale(samples, noise), samples.restart.copy()
    fresh = np.flatnonzero(measured)
    rest = samples.take(fresh)
    tolerance = _tolerance(rest, np.minimum(noise.jitter[fresh], _most_jitter(rest)))
    measured[fresh], restart[fresh] = _outliers_and_jumps(rest, tolerance)
    return replace(samples, measured=measured, restart=restart)


def _most_jitter(samples: Samples) -> float:
    """A bound on the noise [m] of a recording so short that a jump spoils the usual estimate."""
    kinks = abs(np.diff(_step_velocity(samples))) * samples.interval[1:]
    kinks = kinks[~np.isnan(kinks)]
    return float(np.quantile(kinks, 0.25)) if 0 < len(kinks) < _FEW_STEPS else np.inf


def _stale(samples: Samples, noise: Noise) -> Flags:
    """The rows in which a tracker that has lost a moving object repeats its last position."""
    speed = np.append(abs(_step_velocity(samples)), np.nan)
    stale: Flags = (speed[:-1] == 0) & ~noise.noise_free
    first, end = stretches(stale).T
    brief = samples.time[end - 1] - samples.time[first - 1] <= _LONGEST_STALE
    around = speed[[first - 2, first - 1, end]]  # a tracker's filter may slow it for one step first
    abrupt = np.fmax.reduce(around) > _STALE_SPEED
    stale[stale] = np.repeat(brief & abrupt, end - first)
    return stale


def _outliers_and_jumps(samples: Samples, tolerance: Floats) -> tuple[Flags, Flags]:
    measured, restart = samples.measured.copy(), samples.restart.copy()
    velocity = _step_velocity(samples)
    change = abs(np.diff(velocity, prepend=np.nan))
    suspect = np.fmax(change, np.roll(change, -1)) * samples.interval > tolerance / 2
    for rows in samples.tracks:
        if rows.stop - rows.start <= _LONGEST_OUTLIER or not suspect[rows].any():
            continue
        steps = slice(rows.start + 1, rows.stop)
        errors = (velocity[steps] - _running_median(velocity[steps])) * samples.interval[steps]
        outliers, jumps = _explained(errors, tolerance[steps])
        measured[rows] &= ~outliers
        restart[rows] |= jumps
    return measured, restart


def _running_median(velocity: Complexes) -> Complexes:
    size = min(_NEIGHBOURS, len(velocity))
    windows = np.lib.stride_tricks.sliding_window_view(velocity, size)
    medians: Complexes = np.median(windows.real, axis=1) + 1j * np.median(windows.imag, axis=1)
    return medians[np.clip(np.arange(len(velocity)) - size // 2, 0, len(medians) - 1)]


def _explained(errors: Complexes, tolerance: Floats) -> tuple[Flags, Flags]:
    """Which rows of a track are outliers, and which follow a jump. Step k leads to row k + 1."""
    outliers, jumps = np.zeros((2, len(errors) + 1), bool)
    done = -1
    for step in np.flatnonzero(abs(errors) > tolerance).tolist():
        if step <= done:
            continue
        size = abs(errors[step])
        left = abs(np.cumsum(errors[step : step + _LONGEST_OUTLIER + 1]))
        if left.min() < size / 2:  # it comes back
            done = step + int(left.argmin())
            outliers[step + 1 : done + 1] = True
        elif step and abs(errors[step] + errors[step - 1]) < size / 2:  # this is the way back
            outliers[step] = True
        elif step in (0, len(errors) - 1):
            outliers[0 if step == 0 else -1] = True
        elif min(abs(errors[[step - 1, step + 1]] - errors[step])) > size / 2:
            jumps[step + 1] = True  # otherwise the velocity has changed, as in a crash
    return outliers, jumps


def with_jumps_marked_so_far(samples: Samples, noise: Noise) -> Samples:
    """The same, causally. A row far off the line of those before is an outlier; the next a jump."""
    measured, restart = samples.measured.copy(), samples.restart.copy()
    time, position = samples.time, samples.position
    tolerance = 2 * _tolerance(samples, noise.jitter)
    velocity = _step_velocity(samples)
    recent = np.array([np.roll(velocity, back) for back in (1, 2, 3)])
    expected = np.median(recent.real, axis=0) + 1j * np.median(recent.imag, axis=0)
    settled = np.arange(len(samples)) - samples.run_start > len(recent)
    done = -1
    far = abs(velocity - expected) * samples.interval > tolerance
    for row in np.flatnonzero(settled & far).tolist():
        if row <= done:
            continue
        measured[row], done = False, row + 1
        if done < len(samples) and not restart[done]:
            on_course = position[row - 1] + expected[row] * (time[done] - time[row - 1])
            restart[done] = abs(position[done] - on_course) > tolerance[done]
    return replace(samples, measured=measured, restart=restart)
