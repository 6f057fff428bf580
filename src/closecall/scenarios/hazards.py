"""Scenarios with random parameters for a supervisor: hazards, and close scenes that are harmless.

The ego never reacts. In a hazard it collides about 4 s after the start, unless something saves it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from closecall.geometry.overlap import boxes_overlap
from closecall.scenarios.builder import (
    LANE,
    RATE,
    Actor,
    arriving,
    boxes_of,
    record,
    straight_road,
)
from closecall.world.kinds import USUAL_SIZE
from closecall.world.recording import Recording
from closecall.world.road import Road

_MEETING = 4.0  # s: when the ego is at the origin
_LATEST = 9.0  # s by which a hazard must have led to a collision
_AFTER = 3.0  # s that a run goes on beyond that
_LENGTH, _WIDTH = USUAL_SIZE["car"]
_KERB = LANE / 2 + 0.5  # m from the middle of the lane to one who waits beside it

_TWO_WAY = straight_road(2, oncoming=[0])
_THREE_LANES = straight_road(3, right_of_ego=1)
_ROADS = (straight_road(1), straight_road(2), _TWO_WAY, _THREE_LANES)


class Hazard(NamedTuple):
    """A drive, whose ego has the id "ego"."""

    recording: Recording
    onset: float  # s at which the other party begins what makes it dangerous; 0 if from the start


class Script(NamedTuple):
    """What a family draws. The first actor is the ego."""

    road: Road
    actors: tuple[Actor, ...]
    onset: float = 0.0  # s


def hazard(family: str, seed: int) -> Hazard:
    """A drive of one of `HAZARDS`, which ends in a collision, or of `HARMLESS`, which does not."""
    families = HAZARDS | HARMLESS
    rng = np.random.default_rng([seed, list(families).index(family)])
    while True:
        script = families[family](rng)
        if (first_collision(script) < math.inf) == (family in HAZARDS):
            return played(f"{family} {seed}", script)


def played(name: str, script: Script) -> Hazard:
    """The drive, until a little after its collision."""
    collision = first_collision(script)
    duration = (collision if collision < math.inf else _MEETING) + _AFTER
    return Hazard(record(name, script.road, script.actors, duration), script.onset)


def first_collision(script: Script) -> float:
    """The time [s] of the ego's first frame in contact, or inf."""
    times = np.arange(_LATEST * RATE + 1) / RATE
    ego, *others = (boxes_of(actor.track(times)) for actor in script.actors)
    contact = np.any([boxes_overlap(*ego, *other) for other in others], axis=0)
    return float(times[contact].min(initial=math.inf))


def _ego(speed: float) -> Actor:
    return arriving(Actor("ego", 0.0, 0.0, speed), _MEETING)


def _side(rng: Generator) -> int:
    return int(rng.choice([-1, 1]))


def _any_road(rng: Generator) -> Road:
    return _ROADS[rng.integers(len(_ROADS))]


def _behind(ego: Actor, name: str, headway: float) -> Actor:
    """As fast as `ego`, with a time gap of `headway` [s]; ahead of it if that is negative."""
    gap = headway * ego.speed + math.copysign(_LENGTH, headway)
    return replace(ego, id=name, x=ego.x - gap)


def _standing_car(rng: Generator) -> Script:
    standing = Actor("standing", _LENGTH, rng.uniform(-1.3, 1.3), heading=rng.normal(0, 0.1))
    return Script(_any_road(rng), (_ego(rng.uniform(6, 33)), standing))


def _braking_lead(rng: Generator) -> Script:
    ego, onset = _ego(rng.uniform(10, 33)), rng.uniform(1, 2)
    lead = _behind(ego, "lead", -rng.uniform(0.7, 2.0))
    lead = replace(lead, y=rng.uniform(-0.6, 0.6), braking=(onset, rng.uniform(3, 8.5)))
    return Script(_any_road(rng), (ego, lead), onset)


def behind_a_lead(rng: Generator, speeds: tuple[tuple[float, float], ...]) -> Script:
    """The ego runs into a lead with these (s, m/s), from 0 s on, at the last of those times."""
    (_, first), *later = speeds
    lead = Actor("lead", 0.0, rng.uniform(-0.5, 0.5), first, speeds=tuple(later))
    times, values = np.array(speeds).T
    speed = max(values.max() + rng.uniform(0, 3), values[-1] + rng.uniform(4, 12))
    place = lead.track(times[-1:])["x"].item() - _LENGTH
    return Script(_any_road(rng), (arriving(Actor("ego", place, 0.0, speed), times[-1]), lead))


def _lead_in_stages(rng: Generator) -> Script:
    """Two accelerations and then a steady speed: Wu et al.'s form for real rear-end crashes."""
    last, steady, second = rng.choice([0.0, rng.uniform(0, 15)]), *rng.uniform((0.1, 1), (1.5, 3))
    middle = last + second * rng.uniform(1.5, 8)
    first = max(middle + (5 - steady - second) * rng.uniform(-1, 2), 0.0)
    return behind_a_lead(
        rng, ((0, first), (5 - steady - second, middle), (5 - steady, last), (5, last))
    )


def _cut_in(rng: Generator) -> Script:
    speed, side = rng.uniform(14, 33), _side(rng) * LANE
    onset, duration = _MEETING - rng.uniform(1.8, 3.5), rng.uniform(2, 4)
    other = Actor("cutter", _LENGTH, side, speed - rng.uniform(4, 11))
    other = replace(arriving(other, _MEETING), swerve=(onset, duration, -side))
    return Script(_THREE_LANES, (_ego(speed), other), onset)


def _cut_out(rng: Generator) -> Script:
    """The lead swerves round a standing car at the last moment."""
    ego, headway = _ego(rng.uniform(12, 28)), rng.uniform(0.8, 1.5)
    swerve = _MEETING - headway - rng.uniform(1.8, 2.4), 2.5, _side(rng) * LANE
    lead = replace(_behind(ego, "lead", -headway), swerve=swerve)
    return Script(_THREE_LANES, (ego, lead, Actor("standing", _LENGTH, rng.uniform(-0.5, 0.5))))


def _crossing(rng: Generator, kind: str, speed: float, spread: float) -> Actor:
    """At up to `spread` degrees off a right angle, and anywhere across the ego's front."""
    heading = _side(rng) * math.radians(90 + rng.uniform(-spread, spread))
    overlap = (USUAL_SIZE[kind][0] + _WIDTH) / 2 / speed  # s
    other = Actor(kind, _LENGTH / 2, 0.0, speed, heading, kind)
    return arriving(other, _MEETING + rng.uniform(-overlap, overlap))


def _crossing_vehicle(rng: Generator) -> Script:
    other = _crossing(rng, rng.choice(["car", "car", "truck"]), rng.uniform(5, 15), 55)
    return Script(_TWO_WAY, (_ego(rng.uniform(7, 20)), other))


def _crossing_cyclist(rng: Generator) -> Script:
    other = _crossing(rng, "bicycle", rng.uniform(3, 7), 40)
    return Script(_TWO_WAY, (_ego(rng.uniform(6, 17)), other))


def _oncoming(rng: Generator) -> Actor:
    car = Actor("oncoming", 0.0, LANE, rng.uniform(8, 16), math.pi)
    return arriving(car, _MEETING + rng.uniform(-1, 1))


def _crossing_pedestrian(rng: Generator) -> Script:
    walker = _crossing(rng, "pedestrian", rng.uniform(1, 3), 35)
    return Script(_TWO_WAY, (_ego(rng.uniform(6, 17)), walker))


def _stepping_out(rng: Generator) -> Script:
    """A pedestrian who has waited beside the road sets off, with a car oncoming."""
    speed, distance, starting = rng.uniform(1.2, 2.5), rng.uniform(_KERB, 4.0), 0.6
    onset = _MEETING - (distance + rng.uniform(-0.9, 0.9)) / speed - starting / 2
    walker = Actor("pedestrian", _LENGTH / 2, -distance, 0.0, math.pi / 2, "pedestrian")
    onset = max(onset, 0.5)
    walker = replace(walker, speeds=((onset, 0.0), (onset + starting, speed)))
    return Script(_TWO_WAY, (_ego(rng.uniform(6, 15)), walker, _oncoming(rng)), onset)


def _swerving_cyclist(rng: Generator) -> Script:
    onset, edge = _MEETING - rng.uniform(1.8, 3.0), rng.uniform(1.7, 2.3)
    cyclist = Actor("bicycle", 3.0, -edge, rng.uniform(3.5, 7), type="bicycle")
    swerve = onset, rng.uniform(1.8, 3), rng.uniform(1.3, 2.2)
    cyclist = replace(arriving(cyclist, _MEETING), swerve=swerve)
    return Script(_TWO_WAY, (_ego(rng.uniform(11, 20)), cyclist), onset)


def _bend(rng: Generator) -> Script:
    """A standing or slow car in a bend that the ego takes at 1 to 3 m/s²."""
    speed, side = rng.uniform(10, 25), _side(rng)
    radius = speed**2 / rng.uniform(1, 3)
    angles = np.linspace(-20, 14 * speed, 120)[:, None] / radius
    turned = np.hstack([np.sin(angles), -side * np.cos(angles)])
    edges = [(0, side * radius) + (radius - side * y * LANE) * turned for y in (1.5, 0.5, -0.5)]
    slower, turn = rng.choice([0.0, rng.uniform(0.2, 0.5) * speed]), (0.0, radius, side * 2 * np.pi)
    angle = ((speed - slower) * _MEETING + _LENGTH) / radius
    x, y = radius * math.sin(angle), side * radius * (1 - math.cos(angle))
    ego = Actor("ego", 0, 0, speed, turn=turn)
    ahead = Actor("ahead", x, y, slower, side * angle, turn=turn)
    return Script(Road.from_boundaries(edges, oncoming=[0]), (ego, ahead))


def _oncoming_drift(rng: Generator) -> Script:
    onset = _MEETING - rng.uniform(2.2, 3.6)
    drifter = arriving(Actor("drifter", _LENGTH, LANE, rng.uniform(10, 22), math.pi), _MEETING)
    drifter = replace(drifter, swerve=(onset, rng.uniform(2, 4), rng.uniform(1.9, 3.6)))
    return Script(_TWO_WAY, (_ego(rng.uniform(10, 22)), drifter), onset)


def _turning_across(rng: Generator) -> Script:
    """An oncoming car turns left across the ego's lane."""
    speed, radius = rng.uniform(4, 6.5), rng.uniform(10, 16)
    angle = math.acos(1 - LANE / radius)  # turned when it reaches the ego's line
    onset = _MEETING - radius * angle / speed + rng.uniform(-0.4, 0.4)
    x = _LENGTH / 2 + radius * math.sin(angle) + speed * onset
    other = Actor("turning", x, LANE, speed, math.pi, turn=(speed * onset, radius, math.pi / 2))
    return Script(_TWO_WAY, (_ego(rng.uniform(8, 17)), other), onset)


def _two_threats(rng: Generator) -> Script:
    """A car cuts in from one side, while the lead brakes and a third drives on the other side."""
    road, (ego, cutter), onset = _cut_in(rng)
    braking = onset + rng.uniform(0, 1), rng.uniform(4, 8)
    lead = replace(_behind(ego, "lead", -rng.uniform(1.5, 2.5)), braking=braking)
    beside = replace(ego, id="beside", x=ego.x + rng.uniform(-8, 4), y=-cutter.y)
    return Script(road, (ego, cutter, lead, beside), onset)


def _close_follower(rng: Generator) -> Script:
    """The lead brakes. So does the car behind the ego, a reaction time later."""
    road, (ego, lead), onset = _braking_lead(rng)
    braking = onset + rng.uniform(1.0, 1.8), rng.uniform(6, 8)
    follower = replace(_behind(ego, "follower", rng.uniform(0.5, 1.2)), braking=braking)
    return Script(road, (ego, lead, follower), onset)


def _crowd(rng: Generator) -> Script:
    """A standing car, between rows of parked ones that are all nearer until the last moment."""
    ego = _ego(rng.uniform(12, 27))
    parked = (
        Actor(f"parked {side} {number}", x, side * rng.uniform(2.8, 3.3), type="static")
        for side in (-1, 1)
        for number, x in enumerate(np.arange(-90, 20, 5.5))
    )
    return Script(_ROADS[0], (ego, Actor("standing", _LENGTH, rng.uniform(-0.5, 0.5)), *parked))


def _sideswipe(rng: Generator) -> Script:
    """A car beside the ego changes into its lane."""
    speed, side, onset = rng.uniform(10, 30), _side(rng) * LANE, rng.uniform(1.5, 2.5)
    other = Actor("beside", rng.uniform(-3, 3), side, speed + rng.uniform(-1.5, 1.5))
    other = replace(arriving(other, _MEETING), swerve=(onset, rng.uniform(3, 5), -side))
    return Script(_THREE_LANES, (_ego(speed), other), onset)


def _ego_drifts(rng: Generator) -> Script:
    """Into the lane of an oncoming car."""
    onset = _MEETING - rng.uniform(2.5, 3.8)
    swerve = onset, rng.uniform(3, 5), rng.uniform(2, LANE)
    oncoming = arriving(Actor("oncoming", _LENGTH, LANE, rng.uniform(10, 22), math.pi), _MEETING)
    return Script(_TWO_WAY, (replace(_ego(rng.uniform(10, 25)), swerve=swerve), oncoming), onset)


def _cut_in_and_brake(rng: Generator) -> Script:
    """A car that is about as fast cuts in closely, and brakes before it has straightened up."""
    ego, side, onset = _ego(rng.uniform(14, 30)), _side(rng) * LANE, rng.uniform(0.5, 1.5)
    duration, speed = rng.uniform(2, 3.5), ego.speed - rng.uniform(0, 3)
    cutter = replace(_behind(ego, "cutter", -rng.uniform(0.5, 1.0)), y=side, speed=speed)
    braking = onset + duration * rng.uniform(0.5, 1.0), rng.uniform(3, 7)
    cutter = replace(cutter, swerve=(onset, duration, -side), braking=braking)
    return Script(_THREE_LANES, (ego, cutter), onset)


def _pulling_out(rng: Generator) -> Script:
    """A car that has waited at a side road turns right into the ego's lane."""
    radius, onset = rng.uniform(5, 8), _MEETING - rng.uniform(2, 3.5)
    other = Actor("joining", 0.0, -radius, 0.0, math.pi / 2, turn=(0.0, radius, -math.pi / 2))
    other = replace(other, speeds=((onset, 0.0), (onset + 4, 4 * rng.uniform(1.2, 2.5))))
    return Script(_TWO_WAY, (_ego(rng.uniform(10, 20)), other), onset)


def _stopping(other: Actor, deceleration: float, rest: float) -> Actor:
    """`other`, braking so as to stand `rest` [m] short of the ego's line with its centre."""
    distance = (abs(other.y) - rest) / abs(math.sin(other.heading))
    start = distance / other.speed - other.speed / (2 * deceleration)
    return replace(other, braking=(max(start, 0.0), deceleration))


def _stops_at_its_line(rng: Generator) -> Script:
    """It would hit the ego, but brakes at 2 to 3.5 m/s², to stand 0.5 to 2 m from the road."""
    other = _crossing(rng, "car", rng.uniform(6, 13), 15)
    edge = LANE / 2 if other.y < 0 else 1.5 * LANE
    other = _stopping(other, rng.uniform(2, 3.5), edge + _LENGTH / 2 + rng.uniform(0.5, 2))
    return Script(_TWO_WAY, (_ego(rng.uniform(8, 17)), other))


def _clears(rng: Generator) -> Script:
    """A crossing car has left the ego's path 0.4 to 1.2 s before the ego comes."""
    speed, heading = rng.uniform(6, 14), _side(rng) * math.radians(rng.uniform(70, 110))
    ego = _ego(rng.uniform(8, 17))
    early = (_LENGTH + _WIDTH) / 2 * (1 / speed + 1 / ego.speed) + rng.uniform(0.4, 1.2)
    return Script(_TWO_WAY, (ego, arriving(Actor("car", 0, 0, speed, heading), _MEETING - early)))


def _stops_at_the_kerb(rng: Generator) -> Script:
    """A pedestrian walks up to the road, and stands 1 to 2 s before the ego passes."""
    speed, deceleration = rng.uniform(1.1, 1.8), rng.uniform(1.5, 2.5)
    start = _MEETING - rng.uniform(1, 2) - speed / deceleration
    y = -_KERB - speed * start - speed**2 / (2 * deceleration)
    walker = Actor("pedestrian", _LENGTH / 2, y, speed, math.pi / 2, "pedestrian")
    walker = replace(walker, braking=(start, deceleration))
    return Script(_TWO_WAY, (_ego(rng.uniform(7, 15)), walker))


HAZARDS: dict[str, Callable[[Generator], Script]] = {
    "standing car": _standing_car,
    "braking lead": _braking_lead,
    "lead brakes in stages": _lead_in_stages,
    "cut-in": _cut_in,
    "cut-out": _cut_out,
    "crossing vehicle": _crossing_vehicle,
    "crossing cyclist": _crossing_cyclist,
    "crossing pedestrian": _crossing_pedestrian,
    "pedestrian steps out": _stepping_out,
    "cyclist swerves": _swerving_cyclist,
    "bend": _bend,
    "oncoming drift": _oncoming_drift,
    "turning across": _turning_across,
    "two threats": _two_threats,
    "close follower": _close_follower,
    "crowd": _crowd,
    "sideswipe": _sideswipe,
    "ego drifts": _ego_drifts,
    "cut-in and brake": _cut_in_and_brake,
    "car pulls out": _pulling_out,
}
HARMLESS: dict[str, Callable[[Generator], Script]] = {
    "car stops at its line": _stops_at_its_line,
    "crossing car clears": _clears,
    "pedestrian stops at the kerb": _stops_at_the_kerb,
}
