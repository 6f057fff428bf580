"""Cars that roam a map. Each follows those ahead, and at a crossing the nearer one goes first."""

import math

import numpy as np

from closecall.arrays import Floats
from closecall.dynamics.idm import bend_speeds, following
from closecall.errors import InputError
from closecall.geometry.polyline import stations
from closecall.world.kinds import USUAL_SIZE
from closecall.world.road import Road
from closecall.world.scene import QUANTITIES

_LENGTH, _WIDTH = USUAL_SIZE["car"]
_SPACING = 1.0  # m between a path's points
_LOOKING = np.arange(-2.0, 42.0)  # m along it, from the rear bumper on
_CLAIMED, _EGO_CLAIMED = 3.0, 1.5  # s of its path that others respect
_TOUCHING = 2.4  # m between two paths
_APART = 20.0  # m between cars at the start
_TRIES = 20_000  # places


class _Car:
    def __init__(self, points: Floats, station: float, wanted: float) -> None:
        points = points[np.diff(stations(points), prepend=-1) > 0.05]
        self.along = np.arange(0, stations(points)[-1], _SPACING)
        self.line = np.interp(self.along, stations(points), points @ [1, 1j])
        self.fastest = bend_speeds(self.line[:, None].view(float), _SPACING, wanted)
        self.headings = np.unwrap(np.angle(np.gradient(self.line)))
        self.station, self.acceleration = station, 0.0
        self.speed = 0.5 * float(np.interp(station, self.along, self.fastest))

    def ahead(self, distances: Floats) -> np.ndarray:
        return np.asarray(np.interp(self.station + distances, self.along, self.line))

    def state(self) -> list[float]:
        place = self.ahead(np.zeros(1)).item()
        before, heading, after = np.interp(
            self.station + np.array([-1, 0, 1]), self.along, self.headings
        )
        rates = self.acceleration, self.speed * (after - before) / 2
        return [place.real, place.imag, heading, self.speed, _LENGTH, _WIDTH, *rates, math.nan]


class Traffic:
    """`count` cars at up to `speed` [m/s], for `distance` [m] each. One leaves where its lanes end.

    They start on the lanes within `radius` [m] of the points `around`, clear of the first.
    """

    def __init__(
        self,
        road: Road,
        count: int,
        speed: float,
        distance: float,
        around: Floats,
        radius: float,
        seed: int,
    ) -> None:
        random, lanes, near = np.random.default_rng(seed), road._lanes, around @ [1, 1j]
        starts = [lanes[name] for name in road._indexed if lanes[name].length > _APART]
        starts = [
            lane for lane in starts if np.hypot(*(lane.left - lane.right).T).min() > _WIDTH + 0.5
        ]
        weights, taken = np.array([lane.length for lane in starts]), [near[0]]
        self.cars: dict[str, _Car] = {}
        for _ in range(_TRIES * bool(starts)):
            if len(self.cars) == count:
                break
            chain = [starts[random.choice(len(starts), p=weights / weights.sum())]]
            station = random.uniform(_LENGTH, chain[0].length - 2 * _LENGTH)
            place = np.interp(station, stations(chain[0].centre), chain[0].centre @ [1, 1j])
            if abs(np.array(taken) - place).min() < _APART or abs(near - place).min() > radius:
                continue
            left = distance + station - chain[0].length
            while (
                left > 0
                and len(chain) < 500
                and (onward := [n for n in chain[-1].successors if lanes[n].drivable])
            ):
                chain.append(lanes[onward[random.integers(len(onward))]])
                left -= chain[-1].length
            taken.append(place)
            path = np.vstack([lane.centre for lane in chain])
            self.cars[f"car {len(taken) - 1}"] = _Car(
                path, station, speed * random.uniform(0.7, 1.0)
            )
        if len(self.cars) < count:
            raise InputError(f"the lanes near the route have room for only {len(self.cars)} cars")

    def states(self) -> Floats:
        """(QUANTITIES, cars)"""
        return np.reshape([car.state() for car in self.cars.values()], (-1, len(QUANTITIES))).T

    def advance(self, step: float, ego: Floats) -> None:
        """By `step` [s]. Of the `ego`, they see only its present motion."""
        cars, (x, y, heading, speed, length, _, _, yaw_rate, _) = list(self.cars.values()), ego
        turns = heading + yaw_rate / max(speed, 1.0) * _LOOKING.clip(0, 10)
        own = x + 1j * y + np.cumsum(np.exp(1j * turns)) - 3 * np.exp(1j * heading)
        paths, speeds = (
            np.array([*(car.ahead(_LOOKING) for car in cars), own]),
            np.array([*(car.speed for car in cars), speed]),
        )
        claims = np.append(speeds[:-1] * _CLAIMED + _LENGTH / 2, speed * _EGO_CLAIMED + length / 2)
        for number, car in enumerate(cars):
            wanted = float(np.interp(car.station + car.speed * 0.3, car.along, car.fastest))
            car.acceleration = following(car.speed, wanted)
            for other in np.flatnonzero(
                abs(paths[:, 2] - paths[number, 2]) < _LOOKING[-1] + claims
            ):
                meets = abs(paths[number, :, None] - paths[other]) < _TOUCHING
                claimed = meets[:, claims[other] >= _LOOKING].any(axis=1)
                mine, theirs = int(meets.any(axis=1).argmax()), int(meets.any(axis=0).argmax())
                if claimed.any() and (mine, -number) > (theirs, -other):
                    alike = (
                        np.cos(
                            np.angle(
                                np.diff(paths[number])[mine - 1]
                                / (paths[other, 3] - paths[other, 2])
                            )
                        )
                        > 0.7
                    )
                    gap, ahead = (
                        _LOOKING[claimed.argmax()] - _LENGTH / 2,
                        speeds[other] * (alike and theirs == 0),
                    )
                    car.acceleration = min(
                        car.acceleration, following(car.speed, wanted, gap, ahead, 1.0)
                    )
        for car in cars:
            car.acceleration = max(car.acceleration, -car.speed / step)
            car.station += (car.speed + car.acceleration * step / 2) * step
            car.speed += car.acceleration * step
        self.cars = {
            name: car for name, car in self.cars.items() if car.station < car.along[-1] - _LENGTH
        }
