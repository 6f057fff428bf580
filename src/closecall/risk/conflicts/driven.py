"""The tracks as they were really driven, in the form that kernels read: a box at any time."""

import math
from typing import NamedTuple

import numpy as np

from closecall.arrays import Flags, Floats
from closecall.compiled.jit import inline
from closecall.geometry.overlap import Extent, Pose, boxes_apart
from closecall.risk.measures.encroachment import Track
from closecall.risk.measures.states import States
from closecall.tracking.samples import KINDS, PEDESTRIAN, STATIC, Samples, samples_of, spans
from closecall.world.motion import run_begins
from closecall.world.recording import Recording

_JUMP = 1.0  # m by which a step may be off its speeds and headings, beyond ...
_JUMP_ACCELERATION = 5.0  # ... this many m/s² times the squared interval
_CRASH_SHARE = 0.75  # ... and this share of the change of velocity times the interval


class Boxes(NamedTuple):
    """Rows in the order of run and time. A run is a stretch of a track with no gap and no jump."""

    time: Floats
    x: Floats
    y: Floats
    heading: Floats  # without leaps of 360°
    speed: Floats
    acceleration: Floats
    half_length: Floats
    half_width: Floats
    distance: Floats  # m that the centre has covered, rising over all rows
    sweep: Floats  # m that any corner has covered at most, likewise


class RunRows(NamedTuple):
    """The rows of one run."""

    first: int
    last: int


class Driven:
    """A recording's runs, numbered in the order of their tracks."""

    def __init__(self, recording: Recording, noise_free: bool) -> None:
        self.recording, self.noise_free = recording, noise_free
        self.samples, self._names = samples_of(recording, as_measured=False)
        samples = self.samples
        begins = run_begins(samples.time, samples.firsts) | _jumps(samples)
        self.rows = np.array([(run.start, run.stop - 1) for run in spans(begins)], np.int64)
        self.start, self.end = samples.time[self.rows.T]
        self.first_time, self.last_time = float(self.start.min()), float(self.end.max())
        self.track, self.kind = samples.track[self.rows[:, 0]], samples.kind[self.rows[:, 0]]
        self.is_vehicle: Flags = ~np.isin(self.kind, (PEDESTRIAN, STATIC))

        heading = np.unwrap(samples.heading)
        steps = abs(np.diff(samples.position, prepend=0)) * ~begins
        swing = np.hypot(samples.length, samples.width) / 2 * abs(np.diff(heading, prepend=0))
        self.boxes = Boxes(
            time=samples.time,
            x=samples.position.real.copy(),
            y=samples.position.imag.copy(),
            heading=heading,
            speed=np.where(samples.kind == STATIC, 0.0, samples.speed),
            acceleration=samples.acceleration,
            half_length=samples.length / 2,
            half_width=samples.width / 2,
            distance=np.cumsum(steps),
            sweep=np.cumsum(steps + swing * ~begins),
        )

    def name(self, run: int) -> str:
        """The id of a run's track."""
        return self._names[int(self.track[run])]

    def span(self, run: int) -> slice:
        """A run's rows."""
        return slice(self.rows[run, 0], self.rows[run, 1] + 1)

    def at(self, values: Floats, run: int, time: Floats | float) -> Floats:
        """A column of `values` for one run, interpolated at `time`."""
        rows = self.span(run)
        return np.asarray(np.interp(time, self.boxes.time[rows], values[rows]))

    def states(self, run: int, time: Floats | float) -> States:
        """A run's box and speed at `time`."""
        boxes = self.boxes
        return States(
            x=self.at(boxes.x, run, time),
            y=self.at(boxes.y, run, time),
            heading=self.at(boxes.heading, run, time) % (2 * np.pi),
            speed=self.at(boxes.speed, run, time),
            length=self.at(self.samples.length, run, time),
            width=self.at(self.samples.width, run, time),
            types=KINDS[self.kind[run]],
        )

    def track_between(self, run: int, start: float, end: float) -> Track:
        """A run from the last sample before `start` to the first after `end` [s]."""
        times = self.boxes.time[self.span(run)]
        times = times[max(times.searchsorted(start) - 1, 0) : times.searchsorted(end) + 1]
        return Track(times, self.states(run, times))

    def position(self, run: int, time: float) -> complex:
        """A run's centre at `time`, as x + iy."""
        return complex(self.at(self.boxes.x, run, time), self.at(self.boxes.y, run, time))

    def velocity(self, run: int, start: float, end: float) -> complex:
        """A run's mean velocity over as much of that time as it lasts; NaN for none."""
        start, end = max(start, self.start[run]), min(end, self.end[run])
        if end - start < 1e-3:
            return complex(np.nan)
        return (self.position(run, end) - self.position(run, start)) / (end - start)

    def has_outline(self, run: int) -> bool:
        """Whether its true shape is smaller than its box."""
        return self.name(run) in self.recording._outlines


def _jumps(samples: Samples) -> Flags:
    """Whether each row lies where no continuous motion from the row before leads.

    Simulators teleport vehicles, and some change lanes in one step. Stated speeds may be wrong, so
    the steps before and after must disagree with the step too.
    """
    interval = np.nan_to_num(samples.interval, nan=1.0)
    step = np.where(samples.firsts, np.nan, np.diff(samples.position, prepend=0) / interval)
    stated = samples.speed * np.exp(1j * samples.heading)
    before, after = np.roll(step, 1), np.roll(step, -1)
    unexplained = abs(step - (stated + np.roll(stated, 1)) / 2)
    unexplained = np.where(samples.has_speed, unexplained, np.nan)
    unexplained = np.fmin(unexplained, np.fmin(abs(step - before), abs(step - after)))
    change = np.nan_to_num(abs(after - before))
    allowed = _JUMP + _JUMP_ACCELERATION * interval**2 + _CRASH_SHARE * change * interval
    jumps: Flags = unexplained * interval > allowed
    return jumps


@inline
def row_at(values: Floats, run: RunRows, value: float) -> tuple[int, int, float]:
    """The two rows of `run` between which the rising `values` reach `value`, and the share."""
    low, high = run
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if values[middle] <= value else (low, middle)
    span = values[high] - values[low]
    return low, high, min(max((value - values[low]) / span, 0.0), 1.0) if span > 0 else 0.0


@inline
def between(values: Floats, place: tuple[int, int, float]) -> float:
    """`values` at a `place` from `row_at`."""
    low, high, share = place
    return float(values[low] + share * (values[high] - values[low]))


@inline
def box_at(boxes: Boxes, place: tuple[int, int, float]) -> tuple[Pose, Extent]:
    """The box at a `place` from `row_at`."""
    heading = between(boxes.heading, place)
    pose = Pose(
        between(boxes.x, place), between(boxes.y, place), math.cos(heading), math.sin(heading)
    )
    return pose, Extent(boxes.half_length[place[0]], boxes.half_width[place[0]])


@inline
def apart(a: tuple[Pose, Extent], b: tuple[Pose, Extent]) -> float:
    """At most the distance [m] between two boxes; where they overlap, minus the depth."""
    return float(boxes_apart(a[0], a[1], b[0], b[1]))
