"""Rough drives along a route among the predicted others, for the behaviour planner to compare."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from closecall.arrays import Floats
from closecall.dynamics.idm import bend_speeds, following
from closecall.geometry.overlap import Extent, Pose, boxes_overlap
from closecall.geometry.polyline import interpolate
from closecall.predict.forecast import Forecast
from closecall.world.reference_path import ReferencePath
from closecall.world.scene import Scene

STEP, HORIZON = 0.25, 10.0  # s
TIMES = np.arange(0, HORIZON + STEP / 2, STEP)
SPACING = 0.5  # m

_PLAUSIBLE = 0.15  # probability of a behaviour
_SIDEWAYS, _STEEPEST = 1.3, 0.3  # m/s and m/m, in a lane change
_BESIDE, _BETWEEN = 0.35, 5.0  # m left to others: at the side, and ahead of one overtaken
_TIME_GAP = 5  # steps by which it keeps from traffic that crosses or is oncoming
_TRUSTED = 6.0  # s for which others' forecasts count, unless it is overtaking
_IMPOSED = 3.0  # m/s² of braking that a lane change may ask of another
_SPARE, _ROOM_TO_PASS = 2.5, 11.0  # m at rest behind another; and behind one that it may yet pass


class Sketch(NamedTuple):
    """One drive, at `TIMES`."""

    stations: Floats
    offsets: Floats
    speeds: Floats
    poses: Floats
    leader: str | None  # who holds it up, if anyone
    braking: float  # m/s² at most


class Surroundings:
    """The others' plausible futures, as seen from a `way` whose station 0 is the ego's."""

    def __init__(
        self, scene: Scene, way: ReferencePath, forecasts: Mapping[str, Forecast], wanted: float
    ) -> None:
        ego, self.way = scene.index(scene.ego), way
        x, y, _, speed, self.length, self.width = scene._states[:6, ego].tolist()
        self.speed, self.offset = max(speed, 0.0), way.to_frenet((x, y), -1, 1).offset
        self.along = np.arange(-10, max(wanted, speed) * HORIZON + 30, SPACING)
        self.line = way.at(self.along)
        self._fastest = bend_speeds(self.line, SPACING, wanted)
        self._ways = np.exp(1j * np.angle(np.gradient(self.line @ [1, 1j])))

        futures = [
            (scene.index(name), interpolate(TIMES, forecast.times, each.poses))
            for name, forecast in forecasts.items()
            for each in forecast.behaviours
            if name != scene.ego and (each.probability >= _PLAUSIBLE or each is forecast.likeliest)
        ]
        rows, poses = (
            np.array([row for row, _ in futures], int),
            np.reshape([p for _, p in futures], (-1, len(TIMES), 3)),
        )
        s, d, direction = way.to_frenet(poses[..., :2], -60, self.along[-1])
        aligned, (lengths, widths) = (
            np.cos(poses[..., 2] - direction),
            scene._states[4:6, rows, None],
        )
        across = np.sqrt(1 - aligned**2)
        self._long = (self.length + lengths * abs(aligned) + widths * across) / 2
        self._wide = (self.width + widths * abs(aligned) + lengths * across) / 2 + _BESIDE
        follows = (
            (s[:, 0] < 0) & (abs(d[:, 0] - self.offset) < self._wide[:, 0]) & (aligned[:, 0] > 0.5)
        )
        self.followers = {scene.ids[row] for row in rows[follows]}
        self.names, self._heeded = [scene.ids[int(row)] for row in rows], ~follows
        self._s, self._d, self._poses, self._extents = s, d, poses, Extent(lengths / 2, widths / 2)
        self._paces = np.gradient(s, STEP, axis=1) if len(s) else s
        self._standing = abs(scene.speed[rows, None]) < 0.3
        self._with_us = (aligned > 0.7) | self._standing
        self.may_pass = False  # whether a lane beside the way is open

    def sketch(self, target: float, stop: float, passing: str | None = None) -> Sketch:
        """To the offset `target`, and back once past `passing`; at rest by the station `stop`."""
        rows, station, offset, speed = [], 0.0, self.offset, self.speed
        passed, leader, braking = (
            np.array([name == passing for name in self.names], bool),
            None,
            0.0,
        )
        for step in range(len(TIMES)):
            rows.append((station, offset, speed))
            gaps = self._s[:, step] - station - self._long[:, step]
            if passing and (gaps + 2 * self._long[:, step] < -_BETWEEN)[passed].all():
                target = 0.0
            slope = min(
                _STEEPEST, _SIDEWAYS / max(speed - self._paces[:, step].max(initial=0.0), 0.1)
            )
            there = offset + np.clip(
                target - offset, -slope * gaps.clip(min=0), slope * gaps.clip(min=0)
            )
            ahead = self._heeded & self._with_us[:, step] & (self._s[:, step] > station)
            ahead &= (abs(self._d[:, step] - there) < self._wide[:, step]) | (
                abs(self._d[:, step] - target) < self._wide[:, step]
            )
            wanted = float(np.interp(station + speed * STEP, self.along, self._fastest))
            acceleration = following(speed, wanted, stop - station + 0.5, 0.0, 0.5)
            for other in np.flatnonzero(ahead):
                roomy = self.may_pass and self._standing[other, 0]
                spare = 1.0 if abs(target - offset) > 1 else _ROOM_TO_PASS if roomy else _SPARE
                behind = following(speed, wanted, gaps[other], self._paces[other, step], spare)
                if behind < acceleration:
                    acceleration, leader = behind, leader or self.names[other]
            later = max(speed + acceleration * STEP, 0.0)
            most = min(_SIDEWAYS * STEP, _STEEPEST * (speed + later) / 2 * STEP)
            braking, offset = (
                max(braking, (speed - later) / STEP),
                offset + min(max(target - offset, -most), most),
            )
            station, speed = station + (speed + later) / 2 * STEP, later
        stations, offsets, speeds = np.transpose(rows)
        return Sketch(stations, offsets, speeds, self.placed(stations, offsets), leader, braking)

    def beside(self) -> str | None:
        """Whoever is on the route level with the ego, which is then passing them."""
        level = (abs(self._s[:, 0]) < self._long[:, 0] + _BETWEEN) & (
            abs(self._d[:, 0]) < self._wide[:, 0]
        )
        return next(
            (self.names[n] for n in np.flatnonzero(level & self._heeded & self._with_us[:, 0])),
            None,
        )

    def cut_off(self, target: float) -> str | None:
        """Whoever would have to brake firmly if the ego moved to the offset `target` now."""
        behind = (self._s[:, 0] < 0) & (abs(self._d[:, 0] - target) < self._wide[:, 0])
        for other in np.flatnonzero(behind & self._heeded & self._with_us[:, 0]):
            pace, gap = (
                self._paces.item(other, 0),
                -self._s.item(other, 0) - self._long.item(other, 0),
            )
            if pace > 1 and following(pace, math.inf, gap, self.speed) < -_IMPOSED:
                return self.names[int(other)]
        return None

    def centre(self, sketch: Sketch) -> Floats:
        """The line that a sketch follows; a length early, since a smooth drive will lag it."""
        offsets = np.interp(
            self.along + self.length, sketch.stations + 1e-6 * TIMES, sketch.offsets
        )
        return self.placed(
            self.along,
            np.where(abs(offsets - sketch.offsets[-1]) < 0.3, sketch.offsets[-1], offsets),
        )[:, :2]

    def placed(self, stations: Floats, offsets: Floats) -> Floats:
        """Poses along the way."""
        ways = np.interp(stations, self.along, self._ways)
        points = np.interp(stations, self.along, self.line @ [1, 1j]) + 1j * offsets * ways
        return np.column_stack([points.real, points.imag, np.unwrap(np.angle(ways))])

    def conflict(self, sketch: Sketch, *, overtaking: bool = False) -> tuple[float, int] | None:
        """When the sketch first comes too near a future, and that future's number."""
        own, theirs = np.arange(len(TIMES))[:, None], np.arange(len(TIMES))
        near = self._overlaps(sketch.poses) & (
            abs(own - theirs) <= np.where(self._with_us, 1, _TIME_GAP)[:, None]
        )
        near[:, (HORIZON if overtaking else _TRUSTED) < TIMES] = False
        if not (hit := np.asarray(near.any(axis=2))).any():
            return None
        step = int(hit.any(axis=0).argmax())
        return TIMES.item(step), int(hit[:, step].argmax())

    def first_touch(self, number: int, target: float) -> float:
        """The first station at which the ego, at the offset `target`, is in that future's way."""
        at = self.along[self.along >= 0][::2]
        touched = self._overlaps(self.placed(at, np.full(len(at), target)), [number])[0].any(axis=1)
        return at.item(touched.argmax()) if touched.any() else math.inf

    def _overlaps(self, poses: Floats, numbers: list[int] | slice = slice(None)) -> np.ndarray:
        """(futures, `poses`, `TIMES`)"""
        x, y, heading = poses.T[:, :, None]
        own, room = (
            Pose(x, y, np.cos(heading), np.sin(heading)),
            Extent(self.length / 2 + _BESIDE, self.width / 2 + _BESIDE / 2),
        )
        x, y, heading = np.moveaxis(self._poses[numbers, None], -1, 0)
        extents = Extent(*(half[numbers, None] for half in self._extents))
        found = boxes_overlap(own, room, Pose(x, y, np.cos(heading), np.sin(heading)), extents)
        return np.asarray(found & self._heeded[numbers, None, None])
