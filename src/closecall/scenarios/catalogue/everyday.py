"""Twenty scenarios that cover what section VI of Sánchez Morales et al. describes."""

from math import pi

from closecall.scenarios.builder import LANE, Actor, Scenario, straight_road

ONE = straight_road(1)
TWO = straight_road(2)
TWO_WAY = straight_road(2, oncoming=[0])
THREE = straight_road(3, right_of_ego=1)


def _ego(speed: float, *, swerve: tuple[float, float, float] | None = None) -> Actor:
    return Actor("ego", 0.0, 0.0, speed, swerve=swerve)


def _parked(name: str, x: float, y: float) -> Actor:
    return Actor(name, x, y, type="static")


def _walker(x: float, y: float, heading: float) -> Actor:
    return Actor("pedestrian", x, y, 1.4, heading, type="pedestrian")


STATIC = {
    "wall": Scenario(
        "A wall across the only lane",
        ONE,
        (_ego(15), Actor("wall", 62, 0, type="static", size=(0.5, 6))),
        collides=True,
    ),
    "parked-in-lane": Scenario(
        "A parked car in the ego's lane, with the next lane free",
        TWO,
        (_ego(15), _parked("parked", 64, 0)),
        collides=True,
    ),
    "two-lanes-blocked": Scenario(
        "Parked cars block both lanes",
        TWO,
        (_ego(18), _parked("right", 75, 0), _parked("left", 75, LANE)),
        collides=True,
    ),
    "three-lanes-staggered": Scenario(
        "Parked cars, staggered over three lanes",
        THREE,
        (
            _ego(22),
            _parked("left", 82, LANE),
            _parked("middle", 91, 0),
            _parked("right", 98, -LANE),
        ),
        collides=True,
    ),
    "parked-half-in-lane": Scenario(
        "A parked car juts into a two-way road",
        TWO_WAY,
        (_ego(14), _parked("parked", 60, -1.1)),
        collides=True,
    ),
    "parked-at-the-kerb": Scenario(
        "Past a row of cars parked beside the lane",
        TWO_WAY,
        (_ego(14), *(_parked(f"parked-{n}", 40 + 7 * n, -2.9) for n in range(3))),
        collides=False,
    ),
    "around-a-parked-car": Scenario(
        "A timely lane change around a parked car",
        TWO,
        (_ego(15, swerve=(0.5, 3, LANE)), _parked("parked", 64, 0)),
        collides=False,
    ),
    "stop-before-a-wall": Scenario(
        "A firm stop, 3 m before a wall",
        ONE,
        (
            Actor("ego", 0, 0, 15, braking=(1.5, 4)),
            Actor("wall", 56.2, 0, type="static", size=(0.5, 6)),
        ),
        collides=False,
    ),
}

MOVING = {
    "slow-truck": Scenario(
        "Into a slow truck on a single lane",
        ONE,
        (_ego(25), Actor("truck", 60, 0, 12, type="truck")),
        collides=True,
    ),
    "boxed-in": Scenario(
        "The car ahead brakes hard, with traffic on both sides",
        THREE,
        (
            _ego(28),
            Actor("ahead", 24, 0, 28, braking=(1.5, 8)),
            Actor("left", -1, LANE, 28),
            Actor("right", 2, -LANE, 27.5),
        ),
        collides=True,
    ),
    "cut-in": Scenario(
        "A slower car cuts in",
        TWO,
        (_ego(27), Actor("other", 42, LANE, 17, swerve=(1.6, 2.5, -LANE))),
        collides=True,
    ),
    "wrong-way-driver": Scenario(
        "An oncoming car drifts into the ego's lane",
        TWO_WAY,
        (_ego(20), Actor("oncoming", 162, LANE, 20, pi, swerve=(1.2, 2.5, LANE))),
        collides=True,
    ),
    "hit-from-behind": Scenario(
        "A fast car runs into the ego from behind",
        ONE,
        (_ego(8), Actor("follower", -82, 0, 28)),
        collides=True,
    ),
    "pedestrian-steps-out": Scenario(
        "A pedestrian steps out from behind a parked car",
        TWO_WAY,
        (_ego(13), _parked("parked", 48, -2.9), _walker(53, -5.4, pi / 2)),
        collides=True,
    ),
    "following": Scenario(
        "Following at 1.2 s, with a car behind",
        ONE,
        (_ego(25), Actor("ahead", 34.5, 0, 25), Actor("behind", -34.5, 0, 25)),
        collides=False,
    ),
    "oncoming-in-its-lane": Scenario(
        "Oncoming traffic keeps to its lane",
        TWO_WAY,
        (_ego(22), Actor("car", 90, LANE, 22, pi), Actor("truck", 170, LANE, 20, pi, type="truck")),
        collides=False,
    ),
    "overtaken-on-both-sides": Scenario(
        "Faster cars come from behind on both sides",
        THREE,
        (_ego(22), Actor("left", -30, LANE, 33), Actor("right", -18, -LANE, 27)),
        collides=False,
    ),
    "overtaking": Scenario(
        "The ego overtakes a truck",
        TWO,
        (_ego(30, swerve=(0.5, 3.5, LANE)), Actor("truck", 50, 0, 21, type="truck")),
        collides=False,
    ),
    "gentle-merge": Scenario(
        "A car merges well ahead",
        TWO,
        (_ego(25), Actor("other", 24, LANE, 27, swerve=(1, 4, -LANE))),
        collides=False,
    ),
    "pedestrian-crosses-in-time": Scenario(
        "A pedestrian clears the lane before the ego arrives",
        TWO_WAY,
        (_ego(12), _walker(56, -2.5, pi / 2)),
        collides=False,
    ),
}
