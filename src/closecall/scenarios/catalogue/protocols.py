"""Scenarios modelled on Euro NCAP's tests and on UN R152's. They are not the official tests.

Names give speeds in km/h. Unless a car brakes, the collision comes just under 4 s after the start.
"""

from itertools import product
from math import acos, pi

from closecall.scenarios.builder import LANE, Actor, Scenario, crossroads, straight_road
from closecall.world.kinds import USUAL_SIZE
from closecall.world.units import KM_H

_IMPACT = 3.97  # s; between two frames
_LENGTH, _WIDTH = USUAL_SIZE["car"]
_PERSON = USUAL_SIZE["pedestrian"][0]
_ROAD = straight_road(2, oncoming=[0])
_TURN_RADIUS = 10.0  # m
_JUNCTION = crossroads(_WIDTH / 2, _TURN_RADIUS)  # a car from the right has its side at x = 0


def _ego(speed: float) -> Actor:
    """Its front bumper reaches x = 0 at the impact."""
    return Actor("ego", -speed * KM_H * _IMPACT - _LENGTH / 2, 0.0, speed * KM_H)


def _ahead(speed: float, y: float = 0.0, kind: str = "car", heading: float = 0.0) -> Actor:
    """Its near end is at x = 0 at the impact."""
    travel = speed * KM_H * _IMPACT * (-1 if heading else 1)
    return Actor(kind, USUAL_SIZE[kind][0] / 2 - travel, y, speed * KM_H, heading, type=kind)


def _crossing(speed: float, kind: str, side: int) -> Actor:
    """It comes from the left (`side` 1) or right (-1), and is in front of the ego at the impact."""
    x, y = USUAL_SIZE[kind][1] / 2, side * speed * KM_H * _IMPACT
    return Actor(kind, x, y, speed * KM_H, -side * pi / 2, type=kind)


def _turning(speed: float, oncoming: float) -> tuple[Actor, Actor]:
    """The ego turns left, and has its centre at the edge of the oncoming lane as the car comes."""
    turned = _TURN_RADIUS * acos(1 - LANE / 2 / _TURN_RADIUS)
    straight, begins = speed * KM_H * _IMPACT - turned, _WIDTH / 2 - _TURN_RADIUS
    ego = Actor("ego", begins - straight, 0, speed * KM_H, turn=(straight, _TURN_RADIUS, pi / 2))
    return ego, Actor("car", oncoming * KM_H * _IMPACT, LANE, oncoming * KM_H, pi)


def _collision(title: str, *actors: Actor, junction: bool = False) -> Scenario:
    return Scenario(title, _JUNCTION if junction else _ROAD, actors, collides=True)


NCAP = {
    **{
        f"stationary-car-{speed}-overlap-{overlap}": _collision(
            f"At {speed} km/h into a stationary car, {overlap}% overlap",
            _ego(speed),
            _ahead(0, y=-_WIDTH * (1 - overlap / 100)),
        )
        for speed, overlap in product(range(10, 81, 10), (50, 75, 100))
    },
    **{
        f"slower-car-{speed}": _collision(
            f"At {speed} km/h into a car at 20", _ego(speed), _ahead(20)
        )
        for speed in range(30, 81, 10)
    },
    **{
        f"braking-car-{gap}m-{braking}": _collision(
            f"Both at 50 km/h, {gap} m apart; the car ahead brakes at {braking} m/s²",
            Actor("ego", 0, 0, 50 * KM_H),
            Actor("car", _LENGTH + gap, 0, 50 * KM_H, braking=(1.03, braking)),
        )
        for gap, braking in product((12, 40), (2, 6))
    },
    **{
        f"{name}-{speed}": _collision(f"At {speed} km/h, {title}", _ego(speed), other, junction=at)
        for name, title, other, at in (
            (
                "pedestrian-near-side",
                "a pedestrian from the right at 5",
                _crossing(5, "pedestrian", -1),
                False,
            ),
            (
                "pedestrian-far-side",
                "a pedestrian from the left at 8",
                _crossing(8, "pedestrian", 1),
                False,
            ),
            (
                "pedestrian-along",
                "a pedestrian walking ahead at 5",
                _ahead(5, kind="pedestrian"),
                False,
            ),
            (
                "crossing-cyclist",
                "a cyclist from the right at 15",
                _crossing(15, "bicycle", -1),
                False,
            ),
            ("straight-crossing", "a car from the right at 40", _crossing(40, "car", -1), True),
        )
        for speed in (20, 40, 60)
    },
    **{
        f"turn-across-{speed}-oncoming-{oncoming}": _collision(
            f"Turning left at {speed} km/h across an oncoming car at {oncoming}",
            *_turning(speed, oncoming),
            junction=True,
        )
        for speed, oncoming in ((10, 30), (15, 45), (20, 60))
    },
    **{
        f"head-on-{speed}": _collision(
            f"Head-on in the ego's lane, both at {speed} km/h",
            _ego(speed),
            _ahead(speed, heading=pi),
        )
        for speed in (50, 70)
    },
}

FALSE_REACTION = {
    f"{name}-{speed}": Scenario(
        f"At {speed} km/h {title}", straight_road(1), (_ego(speed), *others), collides=False
    )
    for name, title, others in (
        (
            "between-parked-cars",
            "between two parked cars 4.5 m apart",
            [
                Actor(side, 0, y * (4.5 + _WIDTH) / 2, type="static")
                for side, y in (("left", 1), ("right", -1))
            ],
        ),
        (
            "past-a-pedestrian",
            "past a pedestrian who stands 1 m from the car's side",
            [Actor("pedestrian", 0, -(_WIDTH / 2 + 1 + _PERSON / 2), type="pedestrian")],
        ),
    )
    for speed in (20, 40, 60)
}
