"""Cars that roam a map. Each follows those ahead by IDM+, and obeys the traffic rules.

Where paths meet and no rule decides, the nearer goes first.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closecall.arrays import Floats
from closecall.dynamics.idm import idm_acceleration
from closecall.dynamics.velocity_profile import ordinary_speeds
from closecall.errors import InputError
from closecall.geometry.polyline import stations
from closecall.plan.behaviour.right_of_way import (
    PATIENCE,
    Driver,
    RoadUser,
    Verdict,
    lawful_speeds,
    reach_at,
    road_user,
    seen_road_user,
    stopping_acceleration,
)
from closecall.world.course import Leg
from closecall.world.kinds import USUAL_SIZE
from closecall.world.lane import Lane
from closecall.world.road import Road
from closecall.world.scene import QUANTITIES, ObjectState

_Points = NDArray[np.complex128]  # x + iy

_LENGTH, _WIDTH = USUAL_SIZE["car"]
_SPACING = 1.0  # m between a route's points
_SAME_POINT = 0.05  # m

# Placing the cars.
_START_RADIUS = 80.0  # m from the ego's route
_START_GAP = 20.0  # m between cars
_NARROWEST_LANE = _WIDTH + 0.5  # m, to start on
_START_SPEED = 0.5  # share of the speed limit there
_DESIRED_SPEEDS = (0.7, 1.0)  # the range, as shares of the traffic's speed
_MOST_TRIES = 20_000
_MOST_LANES = 500  # in one route

# The rules.
_EGO = "ego"
_BEHIND = 30.0  # m of a car's route behind it that tell which junction it is in
_STAGGER, _TEMPERS = 0.5, 12  # s between so many degrees of patience, so that one car goes first

# Giving way where no rule decides.
_PREVIEW = np.arange(-2.0, 42.0)  # m along a vehicle's path, from its rear bumper on
_CENTRE = 2  # where `_PREVIEW` is 0
_CLAIM_TIME, _EGO_CLAIM_TIME = 3.0, 1.5  # s of a vehicle's path that others keep out of
_EGO_TURN = 10.0  # m for which the ego is expected to keep its curvature
_CONFLICT_DISTANCE = 2.4  # m between two paths
_SAME_DIRECTION = 0.7  # cosine of the angle between them
_MINIMUM_GAP = 1.0  # m at rest before another's claim
_LIMIT_PREVIEW = 0.3  # s ahead, where a driver takes the speed limit
_SLOWEST = 1.0  # m/s; keeps a divisor above 0


class _Claim(NamedTuple):
    """What the others see of a vehicle."""

    path: _Points  # at `_PREVIEW`
    length: float  # m of that path which it claims
    speed: float  # m/s


class _RoamingCar:
    """A point mass on a fixed route."""

    def __init__(self, road: Road, lanes: list[Lane], station: float, desired_speed: float) -> None:
        self._road = road
        route = np.vstack([lane.centre for lane in lanes])
        firsts = np.cumsum([0, *(len(lane.left) for lane in lanes[:-1])])
        self._starts = stations(route)[firsts]
        self._lanes = [lane.id for lane in lanes]
        route = route[np.diff(stations(route), prepend=-1) > _SAME_POINT]
        along = stations(route)
        self._stations = np.arange(0, along[-1], _SPACING)
        self._points = np.interp(self._stations, along, route @ [1, 1j])
        self._headings = np.unwrap(np.angle(np.gradient(self._points)))
        self._limits = ordinary_speeds(self._points[:, None].view(float), _SPACING, desired_speed)
        if road.rules:
            course = tuple(map(Leg, self._lanes, self._starts.tolist()))
            self._limits = np.minimum(self._limits, lawful_speeds(road, course, self._stations))
        self.verdict = Verdict()
        self._station = station
        self._speed = _START_SPEED * self._limit_at(station)
        self._acceleration = 0.0

    @property
    def has_left(self) -> bool:
        """Whether it is at the end of its route."""
        return bool(self._station >= self._stations[-1] - _LENGTH)

    def state(self) -> ObjectState:
        position = np.interp(self._station, self._stations, self._points)
        around = self._station + np.array([-_SPACING, 0, _SPACING])
        before, heading, after = np.interp(around, self._stations, self._headings)
        return ObjectState(
            x=position.real,
            y=position.imag,
            heading=heading,
            speed=self._speed,
            length=_LENGTH,
            width=_WIDTH,
            acceleration=self._acceleration,
            yaw_rate=self._speed * (after - before) / (2 * _SPACING),
            height=math.nan,
        )

    def claim(self) -> _Claim:
        path = np.interp(self._station + _PREVIEW, self._stations, self._points)
        claimed = min(self._speed * _CLAIM_TIME, max(self.verdict.stop, 0.0))
        return _Claim(path, claimed + _LENGTH / 2, self._speed)

    def as_road_user(self, name: str) -> RoadUser:
        """The others know its route, as its indicators would tell them."""
        starts = self._starts - self._station
        first, end = starts.searchsorted([-_BEHIND, reach_at(self._speed)])
        near = slice(max(first - 1, 0), end)
        course = tuple(map(Leg, self._lanes[near], starts[near].tolist()))
        return road_user(self._road, name, (self._speed, self._acceleration), _LENGTH, [course])

    def consult_rules(
        self, time: float, own: RoadUser, others: list[RoadUser], patience: float
    ) -> None:
        """Renew its `verdict`."""
        near = slice(int(self._station), int(self._station + reach_at(self._speed)))
        profile = self._stations[near] - self._station, self._limits[near]
        self.verdict = Driver(self._road, own, profile, patience).decide(time, others, self.verdict)

    def advance(self, step: float, leaders: list[tuple[float, float]]) -> None:
        """Drive for `step` [s] behind `leaders`, each of which is a gap [m] and a speed [m/s]."""
        desired_speed = self._limit_at(self._station + self._speed * _LIMIT_PREVIEW)
        acceleration = idm_acceleration(self._speed, desired_speed)
        if self.verdict.stop < math.inf:
            held = stopping_acceleration(self._speed, desired_speed, self.verdict.stop)
            acceleration = min(acceleration, held)
        for gap, speed in leaders:
            following = idm_acceleration(self._speed, desired_speed, gap, speed, _MINIMUM_GAP)
            acceleration = min(acceleration, following)
        self._acceleration = max(acceleration, -self._speed / step)
        self._station += (self._speed + self._acceleration * step / 2) * step
        self._speed += self._acceleration * step

    def _limit_at(self, station: float) -> float:
        return float(np.interp(station, self._stations, self._limits))


class Traffic:
    """`count` cars at up to `speed` [m/s], for `duration` [s]. One leaves where its lanes end.

    They start on the lanes near the points of the ego's `route`, and clear of its start.
    """

    def __init__(
        self, road: Road, route: Floats, count: int, speed: float, duration: float, seed: int
    ) -> None:
        self._road = road
        self._time = 0.0
        random = np.random.default_rng(seed)
        lanes = _start_lanes(road)
        lengths = np.array([lane.length for lane in lanes])
        near = route @ [1, 1j]
        taken = [near[0]]
        self.cars: dict[str, _RoamingCar] = {}
        for _ in range(_MOST_TRIES):
            if len(self.cars) == count or not lanes:
                break
            lane = lanes[random.choice(len(lanes), p=lengths / lengths.sum())]
            station = random.uniform(_LENGTH, lane.length - 2 * _LENGTH)
            position = np.interp(station, stations(lane.centre), lane.centre @ [1, 1j])
            crowded = abs(np.array(taken) - position).min() < _START_GAP
            if crowded or abs(near - position).min() > _START_RADIUS:
                continue
            taken.append(position)
            own_route = _random_route(road, lane, speed * duration + station, random)
            desired_speed = speed * random.uniform(*_DESIRED_SPEEDS)
            self.cars[f"car {len(self.cars) + 1}"] = _RoamingCar(
                road, own_route, station, desired_speed
            )
        if len(self.cars) < count:
            raise InputError(f"the lanes near the route have room for only {len(self.cars)} cars")

    def states(self) -> Floats:
        """(QUANTITIES, cars)"""
        return np.reshape([car.state() for car in self.cars.values()], (-1, len(QUANTITIES))).T

    def advance(self, step: float, ego: ObjectState) -> None:
        """By `step` [s]. Of the `ego`, they see only its present motion."""
        if self._road.rules:
            self._consult_rules(ego)
        self._time += step
        names = [*self.cars, _EGO]
        claims = [car.claim() for car in self.cars.values()]
        claims.append(_claim_of_ego(ego))
        centres = np.array([claim.path[_CENTRE] for claim in claims])
        reaches = _PREVIEW[-1] + np.array([claim.length for claim in claims])
        for number, car in enumerate(self.cars.values()):
            leaders = []
            for other in np.flatnonzero(abs(centres - centres[number]) < reaches).tolist():
                if names[other] in car.verdict.waiting:
                    continue
                clears = names[other] in car.verdict.clearing
                own, theirs = claims[number], claims[other]
                if leader := _as_leader(own, theirs, wins_tie=number >= other, clears=clears):
                    leaders.append(leader)
            car.advance(step, leaders)
        self.cars = {name: car for name, car in self.cars.items() if not car.has_left}

    def _consult_rules(self, ego: ObjectState) -> None:
        users = [car.as_road_user(name) for name, car in self.cars.items()]
        users.append(seen_road_user(self._road, _EGO, ego))
        for number, car in enumerate(self.cars.values()):
            others = users[:number] + users[number + 1 :]
            patience = PATIENCE + _STAGGER * (1 + number % _TEMPERS)
            car.consult_rules(self._time, users[number], others, patience)


def _start_lanes(road: Road) -> list[Lane]:
    """Those that are long and wide enough to start on."""
    lanes = (road._lanes[name] for name in road._indexed)
    return [
        lane
        for lane in lanes
        if lane.length > _START_GAP
        and np.hypot(*(lane.left - lane.right).T).min() > _NARROWEST_LANE
    ]


def _random_route(
    road: Road, first: Lane, length: float, random: np.random.Generator
) -> list[Lane]:
    """`first` and random successors, for `length` [m] or until they end."""
    lanes = [first]
    remaining = length - first.length
    while remaining > 0 and len(lanes) < _MOST_LANES:
        successors = [road._lanes[name] for name in lanes[-1].successors]
        successors = [lane for lane in successors if lane.drivable]
        if not successors:
            break
        lanes.append(successors[random.integers(len(successors))])
        remaining -= lanes[-1].length
    return lanes


def _claim_of_ego(ego: ObjectState) -> _Claim:
    """An arc at its present curvature, and then a straight line."""
    curvature = ego.yaw_rate / max(ego.speed, _SLOWEST)
    headings = ego.heading + curvature * _PREVIEW.clip(0, _EGO_TURN)
    travelled = np.cumsum(np.exp(1j * headings))  # in steps of 1 m
    up_to_centre = (_CENTRE + 1) * np.exp(1j * ego.heading)
    path = complex(ego.x, ego.y) + travelled - up_to_centre
    return _Claim(path, ego.speed * _EGO_CLAIM_TIME + ego.length / 2, ego.speed)


def _as_leader(
    own: _Claim, other: _Claim, *, wins_tie: bool, clears: bool
) -> tuple[float, float] | None:
    """The gap [m] to what `other` claims, and that claim's speed [m/s]; None if `own` goes first.

    Whoever is nearer to where the paths meet goes first. A crossing claim counts as standing,
    unless the other `clears` the crossing in time.
    """
    conflicts = abs(own.path[:, None] - other.path) < _CONFLICT_DISTANCE  # (own points, theirs)
    blocked = conflicts[:, other.length >= _PREVIEW].any(axis=1)
    if not blocked.any():
        return None
    own_entry = int(conflicts.any(axis=1).argmax())
    other_entry = int(conflicts.any(axis=0).argmax())
    if own_entry < other_entry or (own_entry == other_entry and wins_tie):
        return None

    own_direction = np.diff(own.path)[own_entry - 1]
    other_direction = other.path[_CENTRE + 1] - other.path[_CENTRE]
    aligned = np.cos(np.angle(own_direction / other_direction)) > _SAME_DIRECTION
    is_ahead_in_lane = aligned and other_entry == 0
    if clears and not is_ahead_in_lane:
        return None
    gap = _PREVIEW[blocked.argmax()] - _LENGTH / 2
    return gap, other.speed if is_ahead_in_lane else 0.0
