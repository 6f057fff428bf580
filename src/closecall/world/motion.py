"""Deriving heading, speed and their rates, from earlier samples only."""

from collections.abc import Callable

import numpy as np
import polars as pl

from closecall.arrays import Flags, Floats, Integers

TRACK = "track"  # a column that numbers the ids
SAME_TIME = 1e-5  # s: instants closer than this are one; above float64's error on epoch times
STANDING = 0.3  # m/s below which a direction of motion is noise

_RATE_WINDOW = 0.4  # s over which acceleration and yaw rate are taken, to tame noise
_STANDING_WINDOW = 1.0  # s
_JITTER = 0.25  # m: a shorter move, in one step or in that window, tells no direction
_SHORTEST_GAP = 0.5  # s: a pause in a track is a gap if longer than this ...
_GAP_INTERVALS = 2.5  # ... and than so many of its shortest sampling interval so far
BRISK = 2.0  # m/s from which a heading can be checked against the motion


def with_motion(table: pl.DataFrame, notices: list[str]) -> pl.DataFrame:
    """Fill in heading, speed and their rates. `table` is sorted by track and time."""
    time, x, y = (table[name].to_numpy() for name in ("time", "x", "y"))
    begins = run_begins(table, TRACK)

    def filled(name: str, derive: Callable[[], Floats]) -> Floats:
        given = table[name].to_numpy()
        return np.where(np.isnan(given), derive(), given) if table[name].has_nulls() else given

    def velocity(window: float) -> tuple[Floats, Floats, Floats]:
        """x and y, and the distance that they are taken over. A run's first takes its second's."""
        rows = np.arange(len(time)) + (begins & ~np.append(begins[1:], True))
        earlier = _window_start(time, begins, window)[rows]
        dx, dy = x[rows] - x[earlier], y[rows] - y[earlier]
        elapsed = np.maximum(time[rows] - time[earlier], SAME_TIME)
        return dx / elapsed, dy / elapsed, np.sqrt(dx * dx + dy * dy)

    step = velocity(0.0)
    lately = (
        velocity(_STANDING_WINDOW)
        if table["heading"].has_nulls() or table["speed"].has_nulls()
        else step
    )
    heading = filled("heading", lambda: _heading(table, step, lately))
    speed = filled("speed", lambda: _speed(step, lately, heading))
    _check_headings(table, step, speed, notices)

    earlier = _window_start(time, begins, _RATE_WINDOW)
    elapsed = np.maximum(time - time[earlier], SAME_TIME)
    turning = ((heading - heading[earlier] + np.pi) % (2 * np.pi) - np.pi) / elapsed
    return table.with_columns(
        heading=heading,
        speed=speed,
        acceleration=filled("acceleration", lambda: (speed - speed[earlier]) / elapsed),
        yaw_rate=filled("yaw_rate", lambda: _lasting(turning, turning[earlier])),
    )


def run_begins(table: pl.DataFrame, track: str) -> Flags:
    """Whether each row starts a `track` or follows a gap. Each track's rows are in time order."""
    interval = pl.col("time").diff()
    longest = (_GAP_INTERVALS * interval.cum_min()).clip(lower_bound=_SHORTEST_GAP + SAME_TIME)
    return table.select((interval > longest).over(track).fill_null(True)).to_series().to_numpy()


_Velocity = tuple[Floats, Floats, Floats]


def _heading(table: pl.DataFrame, step: _Velocity, lately: _Velocity) -> Floats:
    """The direction of motion, reversed at a negative speed, and held while standing."""
    speed = table["speed"].to_numpy()
    vx, vy, moved = np.where(step[2] >= _JITTER, step, lately)
    way = np.where(speed < 0, -1.0, 1.0)
    course = np.arctan2(way * vy, way * vx)
    # Early in a track there has been no time to move far, so its speed has to tell.
    unproven = (moved < _JITTER) & (np.hypot(vx, vy) >= STANDING)
    sure = np.where((moved < _JITTER) | (abs(speed) < STANDING), np.nan, course)
    guess = np.where(unproven & ~(abs(speed) < STANDING), course, np.nan)
    table = table.with_columns(
        pl.Series("sure", sure).fill_nan(None), pl.Series("guess", guess).fill_nan(None)
    )
    first_guess = pl.when(pl.col("guess").is_not_null().cum_sum() == 1).then("guess").forward_fill()
    known = pl.coalesce(pl.coalesce("heading", "sure").forward_fill(), first_guess, 0.0).over(TRACK)
    return table.select(known).to_series().to_numpy()


def _speed(step: _Velocity, lately: _Velocity, heading: Floats) -> Floats:
    """The speed over ground, negative when the motion is against the heading."""
    vx, vy, _ = np.where(lately[2] >= _JITTER, step, lately)
    forwards = vx * np.cos(heading) + vy * np.sin(heading) >= 0
    speed: Floats = np.hypot(vx, vy) * np.where(forwards, 1.0, -1.0)
    return speed


def _check_headings(
    table: pl.DataFrame, step: _Velocity, speed: Floats, notices: list[str]
) -> None:
    given, (vx, vy, _) = table["heading"].to_numpy(), step
    if count := np.count_nonzero(abs(given) > np.pi + 1e-3):
        notices.append(
            f"{count} headings lie beyond ±π; they are radians, and whole turns do not count"
        )
    moving = np.sqrt(vx * vx + vy * vy)
    along = (vx * np.cos(given) + vy * np.sin(given)) * np.sign(speed)
    if count := np.count_nonzero((np.minimum(moving, abs(speed)) > BRISK) & (along < moving / 2)):
        notices.append(f"{count} headings are over 60° off the motion; they are used as given")


def _lasting(rate: Floats, before: Floats) -> Floats:
    """What two windows in a row agree on. A jump of a tracked heading shows in only one."""
    return np.clip(rate, np.minimum(before, 0.0), np.maximum(before, 0.0))


def _window_start(time: Floats, begins: Flags, window: float) -> Integers:
    """For each row, the earliest row of its run within `window` [s], or else the one before."""
    rows = np.arange(len(time))
    if not window:
        return rows - ~begins
    clock = np.cumsum(np.where(begins, 2 * window, np.diff(time, prepend=time[0])))
    within = np.searchsorted(clock, clock - window - SAME_TIME)  # the clock leaps between runs
    return np.where(begins, rows, np.minimum(within, rows - 1))
