"""The part of a recording that is exported, with its times counted from 0."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from closecall.arrays import Floats
from closecall.errors import InputError
from closecall.formats.contents import Notes
from closecall.geometry.outline import Outline, placed
from closecall.geometry.polyline import interpolate, widened
from closecall.world.kinds import NOT_VEHICLES
from closecall.world.lane import Lane
from closecall.world.recording import Recording
from closecall.world.road import Road

NEAR_TIME = 1e-3  # s within which two instants are one

_LONGEST_GAP = 2.0  # s that a track may be missing, and still be one object
_STILL = 0.005  # m that a corner of a static object may move
_SURFACE_MARGIN = 30.0  # m of plain surface around all tracks


class State(NamedTuple):
    """Of the centre of a bounding box."""

    time: float  # s from the start of the stretch
    x: float  # m
    y: float
    heading: float  # rad
    speed: float  # m/s
    acceleration: float  # m/s²
    yaw_rate: float  # rad/s


@dataclass(frozen=True)
class ExportedTrack:
    """One object, for as long as it is there without a break."""

    id: str
    type: str
    length: float  # m
    width: float  # m
    outline: Outline | None
    rows: Floats  # (samples, the fields of `State`); the heading does not jump at ±π

    @property
    def times(self) -> Floats:
        """Of its samples [s]."""
        return self.rows[:, 0]

    @property
    def states(self) -> list[State]:
        """Its samples, with headings from −π to π."""
        states = map(State._make, self.rows.tolist())
        return [each._replace(heading=math.remainder(each.heading, math.tau)) for each in states]

    def at(self, times: Floats) -> Self:
        """Interpolated between its samples, and carried on at constant velocity beyond them."""
        rows = interpolate(times, self.times, self.rows)
        time, x, y, heading, speed = rows.T[:5]
        travel = speed * (times - time)
        x += travel * np.cos(heading)
        y += travel * np.sin(heading)
        time[:] = times
        return replace(self, rows=rows)


@dataclass(frozen=True)
class Stretch:
    """What a test case is written from."""

    title: str
    duration: float  # s
    start: float  # s in the recording
    ego: ExportedTrack | None  # is left to the system under test, and is there at time 0
    others: tuple[ExportedTrack, ...]
    road: Road

    @property
    def tracks(self) -> tuple[ExportedTrack, ...]:
        """The ego's first."""
        return (self.ego, *self.others) if self.ego else self.others

    def is_fixture(self, track: ExportedTrack) -> bool:
        """Whether `track` is a static object that keeps its place throughout."""
        time, x, y, heading = np.ptp(track.rows[:, :4], axis=0)
        still = math.hypot(x, y) + heading * track.length / 2 <= _STILL
        return bool(track.type == "static" and still and time >= self.duration - NEAR_TIME)

    def lanes(self, notes: Notes) -> list[Lane]:
        """The road's; or one that covers all tracks, and runs the way the first of them heads."""
        if self.road.lanes:
            return list(self.road.lanes.values())
        notes.add("there is no map", "the road is one lane that covers all tracks")
        heading = self.tracks[0].states[0].heading
        points = placed(np.vstack([track.rows[:, 1:3] for track in self.tracks]), 0, 0, -heading)
        low, high = points.min(axis=0) - _SURFACE_MARGIN, points.max(axis=0) + _SURFACE_MARGIN
        middle = (low[1] + high[1]) / 2
        centre = placed(np.array([(low[0], middle), (high[0], middle)]), 0, 0, heading)
        left, right = widened(centre, high[1] - low[1])
        return [Lane(id="surface", left=left, right=right)]


def stretch_of(
    recording: Recording, start: float, end: float, ego: str | None, notes: Notes
) -> Stretch:
    """From the first sample at or after `start` [s], or the ego's, to the last up to `end`."""
    if not start < end:
        raise InputError(f"the start, {start:g} s, must come before the end, {end:g} s")
    rows = recording.tracks
    if ego is not None:
        start = _ego_start(recording, ego, start, end, notes)
        rows = pl.concat([rows, recording._starts.filter(id=ego)], how="diagonal").sort("time")
    rows = rows.filter(pl.col("time").is_between(start - NEAR_TIME, end + NEAR_TIME))
    times = rows["time"].to_numpy()
    if not len(times) or times[-1] - times[0] <= NEAR_TIME:
        raise InputError(
            f"{recording.source}: the stretch has fewer than two frames; {_extent(recording)}"
        )
    for name in recording._starts["id"]:
        if name != ego:
            notes.add("the source's planning problems are left out", name)
    first, last = float(times[0]), float(times[-1])
    rows = rows.with_columns((pl.col("time") - first).round(6))
    tracks = list(_tracks(rows, recording, notes))
    return Stretch(
        title=f"{PurePath(recording.source).name}, from {first:.3f} s to {last:.3f} s",
        duration=rows["time"][-1],
        start=first,
        ego=next((track for track in tracks if track.id == ego), None),
        others=tuple(track for track in tracks if track.id != ego),
        road=recording.road,
    )


def _extent(recording: Recording) -> str:
    time = recording.tracks["time"]
    return f"the tracks run from {time[0]} to {time[-1]} s" if len(time) else "there are no tracks"


def _ego_start(recording: Recording, ego: str, start: float, end: float, notes: Notes) -> float:
    times = recording.times(ego)
    inside = times[(times >= start - NEAR_TIME) & (times <= end + NEAR_TIME)]
    if not len(inside):
        raise InputError(
            f"{recording.source}: {ego!r} is not in the stretch; its frames run from {times[0]} "
            f"to {times[-1]} s"
        )
    if recording.tracks.filter(id=ego)["type"].is_in(NOT_VEHICLES).any():
        raise InputError(f"{recording.source}: {ego!r} is no vehicle; choose another ego")
    if recording.tracks["time"].is_between(start - NEAR_TIME, inside[0] - NEAR_TIME).any():
        notes.add("the stretch starts later, with the ego", f"{ego} at {inside[0]:.3f} s")
    return float(inside[0])


def _tracks(rows: pl.DataFrame, recording: Recording, notes: Notes) -> Iterator[ExportedTrack]:
    taken, outlines = set(recording.egos), recording.outlines
    for track in rows.partition_by("id", maintain_order=True):
        name, states = track["id"][0], track.select(State._fields).fill_null(0.0).to_numpy().copy()
        states[:, 3] = np.unwrap(states[:, 3])
        length, width = np.median(track["length", "width"].to_numpy(), axis=0).tolist()
        whole = ExportedTrack(name, track["type"][0], length, width, outlines.get(name), states)
        intervals = np.diff(whole.times)
        usual = np.median(intervals) if len(intervals) else 0.0
        first, *later = np.split(
            states, np.flatnonzero(intervals > max(_LONGEST_GAP, 2 * usual)) + 1
        )
        yield replace(whole, rows=first)
        for piece in later:
            notes.add(f"tracks go on as new objects after gaps of over {_LONGEST_GAP:g} s", name)
            yield replace(whole, id=unused(name, taken), rows=piece)


def unused(name: str, taken: set[str]) -> str:
    """`name`, or the same with a number, which is then `taken`."""
    numbered = (f"{name}/{number}" for number in itertools.count(2))
    name = next(each for each in itertools.chain([name], numbered) if each not in taken)
    taken.add(name)
    return name
