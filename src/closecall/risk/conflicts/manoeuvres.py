"""Hard braking and swerves, as the tracks show them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from closecall.arrays import Flags, Floats, stretches
from closecall.risk.conflicts.driven import Driven

BRAKING, SWERVE = "braking", "swerve"

_WINDOW = 0.5  # s over which an acceleration is averaged
_ONSET = 2.0  # m/s² from which a manoeuvre is under way
HARD_BRAKING = 3.0  # m/s²
HARD_SWERVE = 2.8  # m/s², sideways
_LASTING = 1.0  # s before and after braking, in which the speed must stay changed
_SWERVE_SPEED = 4.0  # m/s
_BEND = 2.5  # s on each side whose lateral acceleration is the road's
_WIDEST_SWERVE = np.radians(30)  # of net turn; more is a turn into another road


class EvasiveAction(NamedTuple):
    """One vehicle's action."""

    run: int
    action: str  # `BRAKING` or `SWERVE`
    start: float  # s
    end: float
    acceleration: float  # m/s²: its greatest size over half a second
    change: float  # m/s by which the speed, or the velocity sideways, changed
    curvature: float = 0.0  # 1/m of the road, for a swerve


def manoeuvres(driven: Driven) -> Iterator[EvasiveAction]:
    """Every hard action of every vehicle."""
    boxes = driven.boxes
    for run in np.flatnonzero(driven.is_vehicle & (driven.end > driven.start)).tolist():
        rows = driven.span(run)
        time, speed = boxes.time[rows], abs(boxes.speed[rows])
        yield from _brakings(run, time, speed)
        yield from _swerves(run, time, speed, boxes.heading[rows])


def _rate(time: Floats, values: Floats, window: float) -> Floats:
    """The mean rate of change over a `window` [s] around each sample, or the nearest whole one."""
    start = np.clip(time - window / 2, time[0], max(time[-1] - window, time[0]))
    change: Floats = np.interp(start + window, time, values) - np.interp(start, time, values)
    return change / window


def _slices(flags: Flags) -> Iterator[slice]:
    return (slice(first, end) for first, end in stretches(flags).tolist())


def _brakings(run: int, time: Floats, speed: Floats) -> Iterator[EvasiveAction]:
    deceleration = -_rate(time, speed, _WINDOW)
    if deceleration.max() < HARD_BRAKING:
        return
    for rows in _slices(deceleration >= _ONSET):
        if (hardest := deceleration[rows].max()) >= HARD_BRAKING:
            start = time[max(rows.start - 1, 0)]
            end = time[min(rows.stop, len(time) - 1)]
            before = speed[(time >= start - _LASTING) & (time <= start)].mean()
            after = speed[(time >= end) & (time <= end + _LASTING)].mean()
            yield EvasiveAction(run, BRAKING, start, end, hardest, before - after)


def _swerves(run: int, time: Floats, speed: Floats, heading: Floats) -> Iterator[EvasiveAction]:
    yaw_rate = _rate(time, heading, _WINDOW)
    if abs(speed * yaw_rate).max() < HARD_SWERVE:
        return
    bend = _rate(time, heading, 2 * _BEND)
    sideways = np.where(speed >= _SWERVE_SPEED, speed * (yaw_rate - bend), 0.0)
    done = -np.inf
    for rows in _slices(abs(sideways) >= _ONSET):
        start, end = time[max(rows.start - 1, 0)], time[min(rows.stop, len(time) - 1)]
        hardest = min(abs(sideways[rows]).max(), abs(speed * yaw_rate)[rows].max())
        turned = np.diff(np.interp([start - _WINDOW, start + 2 * _BEND], time, heading)).item()
        prior = np.diff(np.interp([start - _BEND, start - _WINDOW], time, heading)).item()
        prior /= _BEND - _WINDOW
        is_turn = abs(turned - prior * (2 * _BEND + _WINDOW)) > _WIDEST_SWERVE
        if hardest >= HARD_SWERVE and start > done and not is_turn:
            change = abs(np.trapezoid(sideways[rows], time[rows]))
            curvature = prior / speed[rows.start]
            yield EvasiveAction(run, SWERVE, start, end, hardest, change, curvature)
            done = end + _BEND  # steering back belongs to it
