"""The driver model's hypotheses move as ordinary road users do; the published ones do not."""

import numpy as np
import pytest

from closecall import Settings, assess
from scenes import ONE_LANE, bend, scene

DRIVER = Settings.driver()
PUBLISHED = Settings(horizon=4, step=0.04, sections=(1.0,))


def fan_of(settings, road=None, **state):
    """Of an object at the origin that has nobody to react to."""
    return assess(scene({"y": -500}, state, road=road), settings).hypotheses("1")


def likeliest(fan):
    """Its positions as complex numbers, and its headings."""
    x, y, heading = fan.poses[fan.probabilities.argmax()].T
    return x + 1j * y, heading


def test_drivers_slow_down_to_4_m_s2_in_a_bend_and_stay_in_lane():
    radius = 25.0
    places, _ = likeliest(fan_of(DRIVER, bend(radius, 1), speed=14, yaw_rate=14 / radius))
    speeds = abs(np.diff(places)) / DRIVER.step
    assert speeds[-1] == pytest.approx(np.sqrt(4 * radius), abs=0.3)
    assert np.diff(speeds).min() / DRIVER.step > -3.5  # 3 m/s², and the drag of cornering
    assert abs(abs(places - 1j * radius) - radius).max() < 0.8


@pytest.mark.parametrize(("settings", "radius"), [(DRIVER, 200.0), (PUBLISHED, 25.0)])
def test_nothing_slows_down_for_a_gentle_bend_or_under_the_published_model(settings, radius):
    fan = fan_of(settings, bend(radius, 1), speed=12, yaw_rate=12 / radius)
    last_steps = np.hypot(*(fan.poses[:, -1, :2] - fan.poses[:, -2, :2]).T)
    assert last_steps[fan.accelerations == 0].min() / settings.step > 11


def test_without_a_map_a_turn_goes_on_and_a_weave_does_not():
    _, turning = likeliest(fan_of(DRIVER, speed=5, yaw_rate=0.3))
    assert turning[-1] == pytest.approx(0.3 * 2.5 * (1 - np.exp(-4 / 2.5)), abs=0.08)
    _, weaving = likeliest(fan_of(DRIVER, speed=20, yaw_rate=0.06))
    assert weaving[-1] == pytest.approx(0.06 * 0.5, abs=0.015)


def test_braking_lasts_and_a_burst_of_speed_does_not():
    braking, _ = likeliest(fan_of(DRIVER, speed=15, acceleration=-5))
    assert braking[-1].real == pytest.approx(15**2 / (2 * 5), abs=0.3)
    bursting, _ = likeliest(fan_of(DRIVER, speed=10, acceleration=4))
    assert 10 * 4 < bursting[-1].real < 10 * 4 + 1.0 * 4**2 / 2


def test_a_standing_vehicle_rarely_pulls_away():
    standing, moving = (fan_of(DRIVER, speed=speed) for speed in (0, 5))
    assert 0.03 < standing.probabilities[standing.accelerations > 0].sum() < 0.15
    assert moving.probabilities[moving.accelerations > 0].sum() > 0.2


def test_a_cyclist_keeps_to_the_kerb_and_a_car_seeks_the_middle():
    cyclist = fan_of(DRIVER, ONE_LANE, y=-1.3, speed=5, types="bicycle", length=1.8, width=0.6)
    assert cyclist.probabilities @ cyclist.poses[:, -1, 1] == pytest.approx(-1.3, abs=0.05)
    car = fan_of(DRIVER, ONE_LANE, y=-1.3, speed=15)
    assert car.probabilities @ car.poses[:, -1, 1] > -0.7


def test_a_walker_strays_a_little_and_one_who_stands_may_go_anywhere():
    person = {"types": "pedestrian", "length": 0.6, "width": 0.6}
    walking = fan_of(DRIVER, speed=1.4, **person)
    turns = abs(walking.poses[:, -1, 2])
    assert walking.probabilities[turns < 0.01].sum() < 0.7
    assert walking.probabilities[turns < 0.2].sum() > 0.9
    standing = fan_of(DRIVER, **person)
    assert standing.probabilities[np.cos(standing.poses[:, -1, 2]) < 0].sum() > 0.4
    assert standing.probabilities[abs(standing.poses[:, -1, :2]).max(axis=1) < 1.3].sum() > 0.9
