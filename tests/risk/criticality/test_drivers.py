"""The driver model."""

from statistics import NormalDist

import numpy as np
import pytest

import reference
from closecall import InputError, Settings, assess, assess_recording, load
from closecall.scenarios.builder import straight_road
from evaluation import near_crashes
from evaluation.validation.alarms import Alarms
from scenes import ONE_LANE, moved, random_scene, reordered, scene, wall

DRIVER = Settings.driver()


def reacting(result, name):
    fan = result.hypotheses(name)
    return fan.probabilities[["after" in words for words in fan.descriptions]].sum()


def test_nobody_brakes_without_cause():
    result = assess(scene({"speed": 30}), DRIVER)
    assert (result.criticality, result.escape, reacting(result, "ego")) == (
        0,
        "keep speed, own lane",
        0,
    )


def test_the_follower_brakes_and_the_leader_does_not():
    result = assess(scene({"speed": 5}, {"x": -45, "speed": 17}, road=ONE_LANE), DRIVER)
    assert reacting(result, "1") > 0.5
    assert reacting(result, "ego") < 0.01


def test_criticality_before_a_wall_is_the_chance_of_not_stopping():
    drivers, speed, gap = DRIVER.drivers, 12.0, 30.0

    def masses(values, median, spread):
        edges = np.log(np.sqrt(np.multiply(values[1:], values[:-1])))
        return np.diff([0, *map(NormalDist(np.log(median), spread).cdf, edges), 1])

    time, level = np.meshgrid(drivers.reaction_times, drivers.braking_levels, indexing="ij")
    chances = np.outer(
        masses(drivers.reaction_times, drivers.reaction_median, drivers.reaction_spread),
        masses(drivers.braking_levels, drivers.braking_median, drivers.braking_spread),
    )
    begins = time + level / DRIVER.jerk / 2
    braked = np.minimum(DRIVER.horizon - begins, speed / level)
    stops = speed * (begins + braked) - level * braked**2 / 2 < gap
    expected = 1 - drivers.attention * chances[stops].sum()
    result = assess(scene({"speed": speed}, wall(gap), road=ONE_LANE), DRIVER)
    assert 0.1 < result.criticality == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_the_formula_and_the_invariances_hold(seed):
    result = assess(random_scene(seed), DRIVER)
    others = result.scene.ids[1:]
    risks = reference.risks(
        [result.first_contacts(name) for name in others],
        [result.hypotheses(name).probabilities for name in others],
    )
    assert result.criticality == pytest.approx(
        result.hypotheses("ego").probabilities @ risks, abs=1e-5
    )
    elsewhere = assess(reordered(moved(result.scene, 7e5, 5e6, 1.0)), DRIVER)
    assert elsewhere.criticality == pytest.approx(result.criticality, abs=0.005)


@pytest.mark.parametrize(
    "name",
    [
        "pedestrian-near-side-60",
        "crossing-cyclist-60",
        "straight-crossing-60",
        "stationary-car-60-overlap-100",
    ],
)
def test_it_warns_before_the_published_model_also_of_crossing_traffic(name):
    tables = [
        assess_recording(load(f"scenario:{name}"), "ego", settings)
        for settings in (DRIVER, Settings())
    ]
    driver, published = ((table["criticality"] >= 0.3).arg_true()[0] for table in tables)
    assert driver < published


@pytest.mark.parametrize("road", [straight_road(2, oncoming=(0,)), None], ids=["map", "no map"])
def test_oncoming_traffic_in_its_own_lane_is_harmless(road):
    for distance in (20, 60, 120):
        oncoming = {"x": distance, "y": 3.5, "heading": np.pi, "speed": 20}
        assert assess(scene({"speed": 20}, oncoming, road=road), DRIVER).criticality < 0.1


def test_driver_settings_can_be_changed_key_by_key():
    changed = DRIVER.replace(drivers={"attention": 0.5})
    assert (changed.drivers.attention, changed.horizon) == (0.5, 4)
    with pytest.raises(
        InputError, match=r"no setting drivers\.atention; choose from reaction_times"
    ):
        DRIVER.replace(drivers={"atention": 0.5})
    with pytest.raises(InputError, match="must rise"):
        DRIVER.replace(drivers={"braking_levels": [3, 2]})


def test_average_precision_by_hand():
    found = near_crashes.average_precision(
        np.array([0.9, 0.8, 0.7, 0.7]), np.array([True, False, True, False])
    )
    assert found == pytest.approx((1 + 2 / 4) / 2)


def test_alarms_by_hand():
    drive = np.repeat([0, 0.9, 0.4, 0.6, 0], 3)
    spike = np.array([0.7, 0.7, 0.7, 0, 1, 1, 0, 0, 0, 0])
    alarms = Alarms([drive, spike, np.zeros(36_000 - 25)])
    assert [alarms.rate_at(level) for level in (0.3, 0.5, 0.65, 0.8, 0.9)] == [2, 3, 2, 1, 0]
    assert alarms.threshold_for(2) == 0.6


def test_it_ranks_real_near_crashes_above_ordinary_following(data):
    windows = near_crashes.windows()
    series = [near_crashes.criticalities(window, DRIVER) for window in windows]
    critical = np.array([window.critical for window in windows])
    for lead, least in zip(near_crashes.LEADS, (0.875, 0.825, 0.73), strict=True):
        assert (
            near_crashes.average_precision(near_crashes.window_scores(series, lead), critical)
            >= least
        )
