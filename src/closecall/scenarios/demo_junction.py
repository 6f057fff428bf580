"""The recording that `closecall demo --scan` searches: a roadside tracker's view of a junction."""

from dataclasses import replace
from math import pi
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.random import Generator

from closecall.geometry.outline import placed
from closecall.scenarios.builder import LANE, RATE, Actor
from closecall.scenarios.catalogue.junctions import full_size_junction
from closecall.scenarios.tracker_noise import NOISES, tracked
from closecall.world.road import Road

STORY = "A roadside tracker watches a junction for three minutes. There are three near misses."

_DURATION = 180.0  # s
_VIEW = 60.0  # m from the middle of the junction
_MOUTH = 1.5 * LANE  # m from there to where the arms begin
_TIMES = np.arange(40 * RATE) / RATE  # s: long enough for anybody to cross the view
_ATTEMPTS = 200  # at adding an ordinary road user
_NEAR, _SOON = 3.2, 2.0  # m and s: none comes so near to where another is so soon before or after
_TURNING = {1: (2 * LANE, 4.0), -1: (LANE, 2.5)}  # left and right: radius [m] and speed [m/s]
_GENTLY = 1.5  # m/s²
_BROKEN, _LOST = 4, 0.6  # so many tracks break in two, and for so many seconds


class Junction(NamedTuple):
    """The tracker's table, the map, and the truth."""

    tracks: pl.DataFrame
    road: Road
    near_misses: list[tuple[str, str]]  # the ids of who brakes, and for whom


def junction(seed: int = 0) -> Junction:
    """Positions alone, with errors of 26 cm. A few tracks break, and go on under a new id."""
    rng = np.random.default_rng(seed)
    planted = [track for pair in _near_misses() for track in pair]
    tracks = list(planted)
    for _ in range(_ATTEMPTS):
        track = _played(_ordinary(rng), rng.integers(4), rng.uniform(-5, _DURATION - 10))
        if all(_keep_apart(track, other) for other in tracks):
            tracks.append(track)
    for number in rng.choice(range(len(planted), len(tracks)), _BROKEN, replace=False):
        whole, time = tracks[number], pl.col("time") - pl.col("time").median()
        tracks[number] = whole.filter(time < 0)
        tracks.append(whole.filter(time > _LOST))
    ids = (np.argsort(np.argsort([track["time"][0] for track in tracks])) + 1).astype(str).tolist()
    named = pl.concat(t.with_columns(id=pl.lit(name)) for t, name in zip(tracks, ids, strict=True))
    seen = tracked(named, NOISES["roadside"], rng).with_columns(pl.col("x", "y").round(2))
    pairs = [(ids[number], ids[number + 1]) for number in range(0, len(planted), 2)]
    return Junction(seen.sort("time", maintain_order=True), full_size_junction(), pairs)


def _approaching(speed: float, kind: str = "car") -> Actor:
    """One who comes from the south."""
    return Actor("", LANE / 2, -_VIEW, speed, pi / 2, kind)


def _slowing(actor: Actor, y: float, speed: float, deceleration: float, pause: float) -> Actor:
    """It is down to `speed` at `y` [m], keeps that for `pause` [s], and gently speeds up again."""
    change = actor.speed - speed
    braking = change / deceleration
    start = (y - actor.y - (actor.speed + speed) / 2 * braking) / actor.speed
    knots = np.cumsum([start, braking, pause, change / _GENTLY]).tolist()
    speeds = actor.speed, speed, speed, actor.speed
    return replace(actor, speeds=tuple(zip(knots, speeds, strict=True)))


def _turning(actor: Actor, side: int) -> Actor:
    radius, speed = _TURNING[side]
    slowed = _slowing(actor, -_MOUTH, speed, _GENTLY, radius * pi / 2 / speed)
    return replace(slowed, turn=(_VIEW - _MOUTH, radius, side * pi / 2))


def _pedestrian(y: float, speed: float) -> Actor:
    """One who crosses from the east, and is in view for 20 m."""
    return Actor("", 10.0, y, speed, pi, "pedestrian")


def _ordinary(rng: Generator) -> Actor:
    car = _approaching(rng.uniform(9, 12))
    choices = (
        car,
        _slowing(car, -_MOUTH - 3, 0.0, rng.uniform(1.5, 2.2), rng.uniform(1, 4)),  # gives way
        _turning(car, 1),
        _turning(car, -1),
        replace(_approaching(rng.uniform(4, 6), "bicycle"), x=0.85 * LANE),
        _pedestrian(-rng.uniform(12, 16), rng.uniform(1.1, 1.6)),
    )
    return choices[rng.choice(len(choices), p=[0.4, 0.2, 0.12, 0.12, 0.08, 0.08])]


def _near_misses() -> list[tuple[pl.DataFrame, pl.DataFrame]]:
    """A car does not give way; a pedestrian steps out; a car turns across the oncoming one."""
    return [
        _near_miss(_played(_approaching(11.0), 3, 30.0), 0, 12.0, -LANE / 2),
        _near_miss(_played(_pedestrian(20.0, 1.6), 1, 85.0), 1, 11.0, 20.0),
        _near_miss(_played(_turning(_approaching(10.0), 1), 1, 135.0), 3, 13.0, -1.5),
    ]


def _near_miss(
    other: pl.DataFrame, arm: int, speed: float, y: float
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A car from `arm` would meet the `other` at `y` [m] along its lane, but stops just short."""
    short, hard, shock = 4.6, 7.0, 2.5  # m from its centre to that place; m/s²; s at rest
    place = placed(np.array([LANE / 2, y]), 0.0, 0.0, arm * pi / 2)
    meeting = other["time"][int(np.hypot(*(other["x", "y"].to_numpy() - place).T).argmin())]
    car = _slowing(_approaching(speed), y - short, 0.0, hard, shock)
    return _played(car, arm, meeting - (y + _VIEW) / speed), other


def _played(actor: Actor, arm: int | np.integer, entry: float) -> pl.DataFrame:
    """Its track from `entry` [s] while it is in view, turned by `arm` quarters to the left."""
    track, turn = actor.track(_TIMES), float(arm * pi / 2)
    if actor.type == "pedestrian":
        track = track.filter(pl.col("x") >= -actor.x)
    x, y = placed(track["x", "y"].to_numpy(), 0.0, 0.0, turn).T
    time = (pl.col("time") + round(entry, 1)).round(1)
    track = track.with_columns(time, pl.col("heading") + turn, x=x, y=y)
    return track.filter(
        np.maximum(abs(x), abs(y)) <= _VIEW, pl.col("time").is_between(0, _DURATION)
    )


def _keep_apart(first: pl.DataFrame, second: pl.DataFrame) -> bool:
    if (
        first["time"][0] > second["time"][-1] + _SOON
        or second["time"][0] > first["time"][-1] + _SOON
    ):
        return True
    a, b = (track["time", "x", "y"].to_numpy() for track in (first, second))
    time, x, y = (a[:, None] - b).T
    near = (abs(time) < _SOON) & (np.hypot(x, y) < _NEAR)
    return not near.any()
