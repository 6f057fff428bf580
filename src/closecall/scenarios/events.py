"""Two-party events with random parameters, each with a harmless twin.

Both parties start on a collision course. In the event one of them evades late and hard, or they
pass within half a second, or they crash. In the twin one gives way at under 2.5 m/s², or they pass
over 2 s apart. The ids are "ego", who evades, and "other".
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.random import Generator

from closecall.arrays import Floats
from closecall.geometry.angles import wrapped
from closecall.geometry.overlap import boxes_apart
from closecall.scenarios.builder import LANE, RATE, Actor, arriving, boxes_of

_MEETING = 20.0  # s: when the two would be in one place; time enough to give way gently
_TIMES = np.arange(round((_MEETING + 6) * RATE) + 1) / RATE
_BEFORE, _AFTER = 4.0, 4.0  # s that are kept before the first action, and after the meeting
_HARD, _GENTLE = (4.0, 8.0), (1.2, 2.4)  # m/s² of braking
_NARROW, _WIDE = (0.3, 3.0), (2.0, 4.0)  # m left between the boxes
_CLOSE_PET, _SAFE_PET = (0.1, 0.45), (2.1, 4.0)  # s
_SLIDING = (4.0, 7.0)  # m/s² after a crash


class Event(NamedTuple):
    """Exact track tables."""

    critical: pl.DataFrame
    harmless: pl.DataFrame


def event(family: str, seed: int) -> Event:
    """An event of one of `FAMILIES`, at a random place and angle."""
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    drawn = FAMILIES[family](rng)
    turn, shift = rng.uniform(-np.pi, np.pi), rng.uniform(-500, 500, 2)
    return Event(*(_placed(tracks, turn, shift) for tracks in drawn))


def _placed(tracks: pl.DataFrame, turn: float, shift: Floats) -> pl.DataFrame:
    x, y, time = pl.col("x"), pl.col("y"), pl.col("time")
    return tracks.with_columns(
        time=(time - time.min()).round(6),
        x=x * np.cos(turn) - y * np.sin(turn) + shift[0],
        y=x * np.sin(turn) + y * np.cos(turn) + shift[1],
        heading=wrapped(pl.col("heading") + turn),
    )


def _arriving(name: str, speed: float, heading: float = 0.0, kind: str = "car") -> Actor:
    """One who goes straight through the origin at the time of the meeting."""
    return arriving(Actor(name, 0.0, 0.0, speed, heading, kind), _MEETING)


def _gaps(ego: Actor, other: pl.DataFrame) -> Floats:
    gaps: Floats = boxes_apart(*boxes_of(ego.track(_TIMES)), *boxes_of(other))
    return gaps


def _played(ego: Actor, other: Actor, start: float) -> pl.DataFrame:
    tracks = pl.concat([ego.track(_TIMES), other.track(_TIMES)])
    return tracks.filter(pl.col("time").is_between(start - _BEFORE, _MEETING + _AFTER))


def _latest(evading: Callable[[float], Actor], other: Actor, margin: float) -> float:
    """The latest time [s] at which evading leaves `margin` [m], by bisection."""
    theirs, early, late = other.track(_TIMES), 0.0, _MEETING
    for _ in range(11):
        middle = (early + late) / 2
        clear = _gaps(evading(middle), theirs).min() >= margin
        early, late = (middle, late) if clear else (early, middle)
    return early


def _braking(
    ego: Actor, other: Actor, deceleration: float, margin: float, reaction: float = 0.0
) -> pl.DataFrame:
    def evading(start: float) -> Actor:
        return replace(ego, braking=(start, deceleration))

    start = _latest(evading, other, margin) - reaction
    return _played(evading(start), other, start)


def _by_braking(rng: Generator, ego: Actor, other: Actor) -> Event:
    critical = _braking(ego, other, rng.uniform(*_HARD), rng.uniform(*_NARROW))
    harmless = _braking(ego, other, rng.uniform(*_GENTLE), rng.uniform(*_WIDE), rng.uniform(0, 1))
    return Event(critical, harmless)


def _crossing_pair(rng: Generator, kind: str, speeds: tuple[float, float]) -> tuple[Actor, Actor]:
    angle = rng.choice([-1, 1]) * np.radians(rng.uniform(60, 120))
    other = _arriving("other", rng.uniform(*speeds), angle, kind)
    return _arriving("ego", rng.uniform(8, 16)), other


def _crossing(rng: Generator) -> Event:
    return _by_braking(rng, *_crossing_pair(rng, "car", (5, 14)))


def _pedestrian(rng: Generator) -> Event:
    return _by_braking(rng, *_crossing_pair(rng, "pedestrian", (1.0, 2.2)))


def _cyclist(rng: Generator) -> Event:
    return _by_braking(rng, *_crossing_pair(rng, "bicycle", (3, 7)))


def _turning_across(rng: Generator) -> Event:
    """An oncoming car turns left across the ego's lane."""
    speed, radius = rng.uniform(4, 6.5), rng.uniform(10, 16)
    angle = np.arccos(1 - LANE / radius)  # turned when it reaches the ego's line
    straight = speed * _MEETING - radius * angle
    x = radius * np.sin(angle) + straight
    other = Actor("other", x, LANE, speed, np.pi, turn=(straight, radius, np.pi / 2))
    return _by_braking(rng, _arriving("ego", rng.uniform(9, 17)), other)


def _rear_end(rng: Generator) -> Event:
    """The car ahead stands, or is slower."""
    speed = rng.uniform(10, 28)
    slower = max(speed - rng.uniform(7, 16), 0.0)
    ego = replace(_arriving("ego", speed), final_speed=slower)
    return _by_braking(rng, ego, replace(_arriving("other", slower), y=rng.uniform(-0.5, 0.5)))


def _cut_in(rng: Generator) -> Event:
    speed, side = rng.uniform(15, 30), rng.choice([-LANE, LANE])
    slower, duration = speed - rng.uniform(6, 11), rng.uniform(3.2, 4.0)
    change = _MEETING - duration - rng.uniform(0.3, 1.0), duration, -side
    other = replace(_arriving("other", slower), y=side, swerve=change)
    return _by_braking(rng, replace(_arriving("ego", speed), final_speed=slower), other)


def _head_on(rng: Generator) -> Event:
    """A car comes towards the ego in the ego's lane, and the ego moves aside."""
    ego, other = (
        _arriving("ego", rng.uniform(12, 25)),
        _arriving("other", rng.uniform(8, 22), np.pi),
    )
    shift = rng.choice([-1, 1]) * rng.uniform(2.8, 3.6)

    def moving_aside(acceleration: float, margin: float, reaction: float) -> pl.DataFrame:
        duration = np.sqrt(2 * np.pi * abs(shift) / acceleration)  # `acceleration` is the peak

        def evading(start: float) -> Actor:
            return replace(ego, swerve=(start, duration, shift))

        start = _latest(evading, other, margin) - reaction
        return _played(evading(start), other, start)

    critical = moving_aside(rng.uniform(*_HARD), rng.uniform(0.3, 0.8), rng.uniform(0, 0.6))
    return Event(critical, moving_aside(rng.uniform(*_GENTLE), 0.8, rng.uniform(0.5, 3.0)))


def _passing(ego: Actor, other: Actor, pet: float, ego_first: bool) -> pl.DataFrame:
    """With the second of the two so much later that the post-encroachment time is `pet` [s]."""
    first, second = (ego, other) if ego_first else (other, ego)
    times = _MEETING + np.arange(-4.0, 4.0, 0.005)
    theirs, touching, clear = boxes_of(first.track(times)), 0.0, 8.0
    for _ in range(11):
        delay = (touching + clear) / 2
        meet = boxes_apart(*boxes_of(arriving(second, delay).track(times)), *theirs).min() <= 0
        touching, clear = (delay, clear) if meet else (touching, delay)
    return _played(first, arriving(second, clear + pet), _MEETING - 1)


def _any_crossing_pair(rng: Generator) -> tuple[Actor, Actor]:
    kinds = ("car", (6.0, 14.0)), ("bicycle", (3.0, 7.0)), ("pedestrian", (1.2, 2.2))
    return _crossing_pair(rng, *kinds[rng.choice(3, p=[0.6, 0.2, 0.2])])


def _close_pass(rng: Generator) -> Event:
    ego, other = _any_crossing_pair(rng)
    first = bool(rng.integers(2))
    return Event(
        *(_passing(ego, other, rng.uniform(*pet), first) for pet in (_CLOSE_PET, _SAFE_PET))
    )


def _crash(rng: Generator) -> Event:
    """Nobody reacts. From the first contact on, the two slide to a halt together."""
    ego = _arriving("ego", rng.uniform(9, 20))
    other = _arriving("other", ego.speed - rng.uniform(5, 9))
    if rng.random() < 0.6:
        ego, other = _any_crossing_pair(rng)
    twin = _by_braking(rng, replace(ego, final_speed=other.speed * (other.heading == 0)), other)

    impact = _TIMES[(_gaps(ego, other.track(_TIMES)) <= 0).argmax()]
    masses = [1500.0, 1500.0 if other.type == "car" else 85.0]  # kg
    velocities = [actor.speed * np.exp(1j * actor.heading) for actor in (ego, other)]
    velocity, deceleration = np.average(velocities, weights=masses), rng.uniform(*_SLIDING)
    tracks = _played(ego, other, impact)
    since = (tracks["time"].to_numpy() - impact).clip(min=0.0)
    sliding = np.minimum(since, abs(velocity) / deceleration)
    speed = abs(velocity) - deceleration * sliding
    own = tracks["speed"].to_numpy() * np.exp(1j * tracks["heading"].to_numpy())
    moved = (abs(velocity) + speed) / 2 * sliding * np.exp(1j * np.angle(velocity)) - own * since
    crashed = tracks.with_columns(
        pl.col("x") + moved.real,
        pl.col("y") + moved.imag,
        speed=np.where(since > 0, speed, abs(own)),
        acceleration=-deceleration * ((since > 0) & (speed > 0)),
    )
    return Event(crashed, twin.harmless)


FAMILIES: dict[str, Callable[[Generator], Event]] = {
    "crossing": _crossing,
    "turning across": _turning_across,
    "pedestrian": _pedestrian,
    "cyclist": _cyclist,
    "cut-in": _cut_in,
    "rear-end": _rear_end,
    "head-on": _head_on,
    "close pass": _close_pass,
    "crash": _crash,
}
