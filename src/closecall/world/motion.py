"""Deriving heading, speed and their rates, from earlier samples only."""

from typing import NamedTuple

import numpy as np

from closecall.arrays import Flags, Floats, Integers
from closecall.geometry.angles import wrapped

SAME_TIME = 1e-5  # s: instants closer than this are one; above float64's error on epoch times
STANDING = 0.3  # m/s below which a direction of motion is noise

_RATE_WINDOW = 0.4  # s over which acceleration and yaw rate are taken, to tame noise
_STANDING_WINDOW = 1.0  # s
_JITTER = 0.25  # m: a shorter move, in one step or in that window, tells no direction
_SHORTEST_GAP = 0.5  # s: a pause in a track is a gap if longer than this ...
_GAP_INTERVALS = 2.5  # ... and than so many of its sampling intervals, the median of the last three
_UNEVEN_GAP = 2.0  # s: the shortest gap where those three differ, or are not all there yet
_EVEN = 1.5  # the longest over the shortest of three intervals that count as the same
_AT_ODDS = 3.0  # m/s²
BRISK = 2.0  # m/s from which a heading can be checked against the motion


class _Move(NamedTuple):
    vx: Floats  # m/s
    vy: Floats
    distance: Floats  # m that the velocity is taken over


def fill_motion(numbers: dict[str, Floats], firsts: Flags, notices: list[str]) -> None:
    """Replace each NaN in heading, speed and their rates.

    The rows are in the order of track and time, and `firsts` marks where each track starts.
    """
    time, heading, speed = numbers["time"], numbers["heading"], numbers["speed"]
    begins = run_begins(time, firsts)
    alone = begins & np.roll(begins, -1) & ~firsts  # no later sample can tell its velocity
    begins &= ~(alone & (np.diff(time, prepend=0) <= _UNEVEN_GAP))
    step = _move(numbers, begins, 0.0)
    if np.isnan(heading).any() or np.isnan(speed).any():
        lately = _move(numbers, begins, _STANDING_WINDOW)
        heading = _heading(heading, speed, step, lately, firsts)
        speed = np.where(np.isnan(speed), _speed(step, lately, heading), speed)
    _check_headings(numbers["heading"], speed, step, notices)

    _check_accelerations(numbers, begins, notices)

    earlier = _window_start(time, begins, _RATE_WINDOW)
    elapsed = np.maximum(time - time[earlier], SAME_TIME)
    turning = wrapped(heading - heading[earlier]) / elapsed
    rates = (speed - speed[earlier]) / elapsed, _lasting(turning, turning[earlier])
    numbers.update(heading=heading, speed=speed)
    for name, rate in zip(("acceleration", "yaw_rate"), rates, strict=True):
        numbers[name] = np.where(np.isnan(numbers[name]), rate, numbers[name])


def held(values: Floats, firsts: Flags) -> Floats:
    """`values` with each NaN replaced by the latest number of its track, if there is one."""
    known = ~np.isnan(values)
    if known.all() or not known.any():
        return values
    return values[np.maximum.accumulate(np.arange(len(values)) * (known | firsts))]


def run_begins(time: Floats, firsts: Flags) -> Flags:
    """Whether each row starts a track or follows a gap."""
    interval = np.diff(time, prepend=0)
    pauses = np.flatnonzero((interval > _SHORTEST_GAP + SAME_TIME) & ~firsts)
    starts = np.flatnonzero(firsts)
    second = starts[np.searchsorted(starts, pauses, "right") - 1] + 1  # the row, in each track
    recent = np.maximum(pauses - np.arange(1, 4)[:, None], second)
    shortest, usual, longest = np.sort(interval[recent], axis=0)
    even = (pauses - second >= 3) & (longest <= _EVEN * shortest)
    allowed = np.maximum(_GAP_INTERVALS * usual, np.where(even, 0.0, _UNEVEN_GAP))
    begins = firsts.copy()
    begins[pauses] = interval[pauses] > allowed + SAME_TIME
    return begins


def _move(numbers: dict[str, Floats], begins: Flags, window: float) -> _Move:
    """The move over `window` [s], or the last step. The first row of a run takes its second's."""
    rows = np.arange(len(begins)) + (begins & ~np.roll(begins, -1))
    earlier = _window_start(numbers["time"], begins, window)[rows]
    dx, dy, elapsed = (numbers[name][rows] - numbers[name][earlier] for name in ("x", "y", "time"))
    elapsed = np.maximum(elapsed, SAME_TIME)
    return _Move(dx / elapsed, dy / elapsed, np.sqrt(dx * dx + dy * dy))


def _heading(given: Floats, speed: Floats, step: _Move, lately: _Move, firsts: Flags) -> Floats:
    """Where not `given`: the direction of motion, reversed at a negative speed, held at rest."""
    vx, vy, moved = np.where(step.distance >= _JITTER, step, lately)
    gear = np.where(speed < 0, -1.0, 1.0)
    course = np.where(abs(speed) < STANDING, np.nan, np.arctan2(gear * vy, gear * vx))
    sure = held(np.where(np.isnan(given), np.where(moved < _JITTER, np.nan, course), given), firsts)
    # Early in a track there has been no time to move far, so its first move has to tell.
    guessed = np.isnan(sure) & ~np.isnan(course) & (np.hypot(vx, vy) >= STANDING)
    before = np.cumsum(guessed) - guessed
    first_guess = guessed & (before == np.maximum.accumulate(before * firsts))
    return np.nan_to_num(held(np.where(first_guess, course, sure), firsts))


def _speed(step: _Move, lately: _Move, heading: Floats) -> Floats:
    """The speed over ground, negative when the motion is against the heading."""
    vx, vy, _ = np.where(lately.distance >= _JITTER, step, lately)
    forwards = vx * np.cos(heading) + vy * np.sin(heading) >= 0
    speed: Floats = np.hypot(vx, vy) * np.where(forwards, 1.0, -1.0)
    return speed


def _check_headings(given: Floats, speed: Floats, step: _Move, notices: list[str]) -> None:
    if count := np.count_nonzero(abs(given) > np.pi + 1e-3):
        notices.append(f"{count} headings lie beyond ±π; they are radians, and wrap around")
    moving = np.sqrt(step.vx * step.vx + step.vy * step.vy)
    along = (step.vx * np.cos(given) + step.vy * np.sin(given)) * np.sign(speed)
    if count := np.count_nonzero((np.minimum(moving, abs(speed)) > BRISK) & (along < moving / 2)):
        notices.append(f"{count} headings are over 60° off the motion; they are used as given")


def _check_accelerations(numbers: dict[str, Floats], begins: Flags, notices: list[str]) -> None:
    given = numbers["acceleration"]
    steps = np.maximum(np.diff(numbers["time"]), SAME_TIME)
    shown = np.diff(numbers["speed"]) / steps
    odd = (abs(given[1:] - shown) > _AT_ODDS) & (abs(given[:-1] - shown) > _AT_ODDS) & ~begins[1:]
    if count := np.count_nonzero(odd):
        notices.append(
            f"{count} accelerations are over {_AT_ODDS:g} m/s² off the change of speed; they are "
            "used as given, which can raise false alarms under the driver model"
        )


def _lasting(rate: Floats, before: Floats) -> Floats:
    """What two windows in a row agree on. A jump of a tracked heading shows in only one."""
    return np.clip(rate, np.minimum(before, 0.0), np.maximum(before, 0.0))


def _window_start(time: Floats, begins: Flags, window: float) -> Integers:
    """For each row, the earliest row of its run within `window` [s], or else the one before."""
    rows = np.arange(len(time))
    if not window:
        return rows - ~begins
    clock = np.cumsum(np.where(begins, 2 * window, np.diff(time, prepend=0)))
    within = np.searchsorted(clock, clock - window - SAME_TIME)  # the clock leaps between runs
    return np.where(begins, rows, np.minimum(within, rows - 1))
