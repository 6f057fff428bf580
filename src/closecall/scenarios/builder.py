"""Recordings made from a script: roads drawn in a few words, and actors that ignore each other."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from closecall.arrays import Floats
from closecall.geometry.overlap import Extent, Pose, boxes_overlap
from closecall.geometry.polyline import stations, widened
from closecall.world.kinds import USUAL_SIZE
from closecall.world.lane import Lane
from closecall.world.recording import Recording
from closecall.world.road import Road

LANE = 3.5  # m wide
RATE = 10  # frames a second

_HARMLESS, _LONGEST = 6, 10  # s of a scenario without a collision, and at most with one
_ROAD_ENDS = (-150.0, 450.0)  # m


@dataclass(frozen=True)
class Actor:
    """An object that starts at (`x`, `y`) and goes straight on, unless told otherwise."""

    id: str
    x: float  # m
    y: float  # m
    speed: float = 0.0  # m/s
    heading: float = 0.0  # rad
    type: str = "car"
    size: tuple[float, float] | None = None  # length and width [m]; by default the type's
    braking: tuple[float, float] = (np.inf, 1.0)  # from when [s], and how hard [m/s²]
    swerve: tuple[float, float, float] | None = None  # start [s], duration [s], m to the left
    turn: tuple[float, float, float] | None = None  # after how far [m], radius [m], angle [rad]
    final_speed: float = 0.0  # m/s at which the braking ends
    speeds: tuple[tuple[float, float], ...] = ()  # in place of `braking`: (s, m/s), joined linearly

    def track(self, times: Floats) -> pl.DataFrame:
        """Its rows of a track table, with every column exact."""
        distance, speed, acceleration = (self._by_speeds if self.speeds else self._braked)(times)
        line, headings, curvatures = self._path(float(distance[-1]))
        x, y, heading, curvature = (
            np.interp(distance, stations(line), values)
            for values in (*line.T, headings, curvatures)
        )
        length, width = self.size or USUAL_SIZE[self.type]
        return pl.DataFrame(
            {
                "time": times,
                "id": self.id,
                "type": self.type,
                "x": x,
                "y": y,
                "heading": heading,
                "speed": speed,
                "length": float(length),
                "width": float(width),
                "acceleration": acceleration,
                "yaw_rate": curvature * speed,
            }
        )

    def _braked(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Distances, speeds and accelerations."""
        start, deceleration = self.braking
        braked = np.clip(times - start, 0.0, (self.speed - self.final_speed) / deceleration)
        speed = np.maximum(self.speed - deceleration * braked, 0.0)
        distance = self.speed * np.minimum(times, start) + (self.speed + speed) / 2 * braked
        distance += self.final_speed * np.maximum(times - start - braked, 0.0)
        slowing = (times > start) & (speed > self.final_speed + 1e-9)
        return distance, speed, np.where(slowing, -deceleration, 0.0)

    def _by_speeds(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """The same. It starts at `speed`, and keeps the last of `speeds` for good."""
        knots, values = np.array([(0.0, self.speed), *self.speeds]).T
        slopes = np.diff(values) / np.diff(knots)
        since = times[:, None] - knots[:-1]
        lasted = since.clip(0.0, np.diff(knots))
        distance = self.speed * times + (lasted * (since - lasted / 2)) @ slopes
        return distance, np.interp(times, knots, values), ((since > 0) & (since == lasted)) @ slopes

    def _path(self, length: float) -> tuple[Floats, Floats, Floats]:
        """Points, headings and curvatures along the first `length` metres."""
        along = np.linspace(0.0, max(length, 1.0), 4000)
        heading = np.full_like(along, self.heading)
        if self.turn:
            after, radius, angle = self.turn
            heading += np.sign(angle) * np.clip((along - after) / radius, 0.0, abs(angle))
        if self.swerve:
            start, duration, shift = self.swerve
            share = np.clip((along / self.speed - start) / duration, 0.0, 1.0)
            heading += np.arcsin(2 * shift / (self.speed * duration) * np.sin(np.pi * share) ** 2)
        middle = (heading[1:] + heading[:-1]) / 2
        moves = along[1] * np.column_stack([np.cos(middle), np.sin(middle)])
        line = np.cumsum([(self.x, self.y), *moves], axis=0)
        return line, heading, np.gradient(heading, along)


def arriving(actor: Actor, time: float) -> Actor:
    """`actor`, set back so that it is at its (`x`, `y`) after going straight on for `time` [s]."""
    back = actor.speed * time * np.exp(1j * actor.heading)
    return replace(actor, x=actor.x - back.real, y=actor.y - back.imag)


def straight_road(lanes: int, *, right_of_ego: int = 0, oncoming: Collection[int] = ()) -> Road:
    """Lanes along x, numbered from the left. The ego's is at y = 0."""
    edges = (np.arange(lanes + 1)[::-1] - right_of_ego - 0.5) * LANE
    return Road.from_boundaries(([(x, y) for x in _ROAD_ENDS] for y in edges), oncoming=oncoming)


def crossroads(x: float, radius: float) -> Road:
    """Two two-way roads, and a left turn of `radius` [m] from the ego's lane to the one at `x`."""
    start, end = _ROAD_ENDS
    angle = np.linspace(0, np.pi / 2, 20)
    turn = np.column_stack([x - radius + radius * np.sin(angle), radius - radius * np.cos(angle)])

    def lane(name: str, centre: ArrayLike, *successors: str, beside: str | None = None) -> Lane:
        left, right = widened(np.asarray(centre, float), LANE)
        return Lane(
            id=name,
            left=left,
            right=right,
            successors=successors,
            left_neighbour=beside,
            left_oncoming=beside is not None,
        )

    return Road(
        [
            lane("approach", [(start, 0), turn[0]], "east", "turn", beside="west"),
            lane("east", [turn[0], (end, 0)], beside="west"),
            lane("west", [(end, LANE), (start, LANE)], beside="approach"),
            lane("turn", turn, "north"),
            lane("from the south", [(x, start), turn[-1]], "north", beside="south"),
            lane("north", [turn[-1], (x, end)], beside="south"),
            lane("south", [(x - LANE, end), (x - LANE, start)], beside="north"),
        ]
    )


@dataclass(frozen=True)
class Scenario:
    """A script with a title. Its first actor is the ego."""

    title: str
    road: Road
    actors: tuple[Actor, ...]
    collides: bool
    duration: float = _HARMLESS  # s, if it has no collision

    def play(self, name: str) -> Recording:
        """The recording. With a collision, it ends at the first frame in contact."""
        times = np.arange((_LONGEST if self.collides else self.duration) * RATE + 1) / RATE
        ego, *others = (boxes_of(actor.track(times)) for actor in self.actors)
        contact = np.any([boxes_overlap(*ego, *other) for other in others], axis=0)
        return record(
            name, self.road, self.actors, times[contact.argmax() if contact.any() else -1]
        )


def boxes_of(track: pl.DataFrame) -> tuple[Pose, Extent]:
    """The box in each row of a track table."""
    x, y, heading, length, width = track.select("x", "y", "heading", "length", "width").to_numpy().T
    return Pose(x, y, np.cos(heading), np.sin(heading)), Extent(length / 2, width / 2)


def record(name: str, road: Road, actors: Sequence[Actor], duration: float) -> Recording:
    """Play a script for `duration` [s]."""
    times = np.arange(round(duration * RATE) + 1) / RATE
    tracks = pl.concat([actor.track(times) for actor in actors])
    return Recording(tracks, road, source=name, format="scenario")
