"""Uncertain states, against closed forms and against Monte Carlo runs over exact scenes."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.stats import norm

from closecall import Settings, assess, assess_trajectories
from closecall.geometry.outline import box_corners
from evaluation.validation import uncertainty as validation
from evaluation.validation.uncertainty import critical_scenes, monte_carlo
from scenes import ONE_LANE, moved, random_scene, reordered, scene, wall

CENTRED = Settings(own_lane_samples=1, neighbour_lane_samples=0)


def keeping_speed(traffic):
    """The risk of driving straight on."""
    return assess_trajectories(traffic, [2], [[(2 * traffic.speed[0], 0, 0)]]).risks[0]


def parked(x, gap):
    return {"x": x, "y": np.copysign(1.8, gap) + gap, "types": "static"}


@pytest.mark.parametrize("outlines", [None, {"1": box_corners(4.5, 1.8)}])
@pytest.mark.parametrize("errors", [(0, 0.3), (0.3, 0), (0.2, 0.4), (0, 0.01)])
@pytest.mark.parametrize("score", [-1.5, 0, 0.5, 1, 2, 3.5])
def test_passing_a_parked_car_gives_the_normal_tail(score, errors, outlines):
    car = {"x": 9, "y": 1.8 + score * np.hypot(*errors), "types": "static"}
    traffic = scene({"speed": 20}, car, road=None, outlines=outlines)
    found = assess(replace(traffic, position_sd=errors), CENTRED).criticality
    assert found == pytest.approx(norm.sf(score), abs=0.003)


@pytest.mark.parametrize("error", [0.5, 2, 5])
def test_a_large_error_also_misses_on_the_far_side(error):
    traffic = replace(scene({"speed": 20}, {"x": 20, "types": "static"}), position_sd=[0, error])
    assert keeping_speed(traffic) == pytest.approx(1 - 2 * norm.sf(1.8 / error), abs=0.01)


@pytest.mark.parametrize(("gap", "error"), [(21, 0.5), (19, 1), (10, 2)])
def test_a_speed_error_adds_up(gap, error):
    traffic = replace(scene({"speed": 10}, wall(gap)), speed_sd=error)
    assert keeping_speed(traffic) == pytest.approx(norm.sf((gap - 20) / 2 / error), abs=0.02)


def test_a_speed_error_ends_when_the_driver_brakes():
    queue = scene({"speed": 0}, {"x": 5.7, "speed": 0}, road=ONE_LANE)
    unsure, drivers = replace(queue, speed_sd=0.5), Settings.driver()
    expected = monte_carlo(unsure, drivers, samples=128)
    assert assess(unsure, drivers).criticality == pytest.approx(expected, abs=0.05)


def test_the_egos_error_is_the_same_for_all_objects_and_theirs_are_their_own():
    row = scene({"speed": 20}, *(parked(x, 0.2) for x in range(8, 36, 6)), road=None)
    one = norm.sf(0.5)
    assert keeping_speed(replace(row, position_sd=[0.4] + [0] * 5)) == pytest.approx(one, abs=0.01)
    theirs = keeping_speed(replace(row, position_sd=[0] + [0.4] * 5))
    assert theirs == pytest.approx(1 - (1 - one) ** 5, abs=0.01)
    own = norm.ppf(np.arange(0.0005, 1, 0.001))
    both = 1 - np.mean(norm.cdf(0.2 / 0.3 + own) ** 5)
    assert keeping_speed(replace(row, position_sd=0.3)) == pytest.approx(both, abs=0.03)
    gate = scene({"speed": 20}, parked(20, 0.2), parked(20, -0.2), road=None)
    assert keeping_speed(replace(gate, position_sd=[0.4, 0, 0])) == pytest.approx(2 * one, abs=0.01)


@pytest.mark.parametrize("road", [ONE_LANE, None])
@pytest.mark.parametrize("errors", [{"position_sd": [0.4, 0]}, {"heading_sd": [0.03, 0]}])
@pytest.mark.parametrize("speed", [5, 12, 25])
def test_steering_undoes_lateral_errors_only_on_a_mapped_lane(speed, errors, road):
    traffic = replace(scene({"speed": speed}, parked(4 + speed, 0.15), road=road), **errors)
    expected = monte_carlo(traffic, CENTRED, samples=128)
    assert assess(traffic, CENTRED).criticality == pytest.approx(expected, abs=0.05)


def test_random_critical_scenes_agree_with_monte_carlo():
    settings = Settings.published()
    scenes = islice(critical_scenes(settings), 12)
    errors = [abs(assess(s, settings).criticality - monte_carlo(s, settings, 128)) for s in scenes]
    assert np.mean(errors) < 0.02
    assert max(errors) < 0.08


def test_under_the_driver_model_it_is_far_nearer_to_monte_carlo_than_exact_states_are():
    settings = Settings.driver()
    found = abs(
        np.array([validation.errors(s, settings) for s in islice(critical_scenes(settings), 8)])
    )
    with_uncertainty, ignoring_it = found.mean(axis=0)
    assert with_uncertainty < ignoring_it / 2


@pytest.mark.parametrize("seed", range(12))
def test_a_tiny_error_changes_little_and_the_frame_and_order_change_nothing(seed):
    traffic = random_scene(seed)
    exact, nearly = assess(traffic), assess(replace(traffic, position_sd=1e-3))
    assert nearly.criticality == pytest.approx(exact.criticality, abs=0.02)
    if exact.criticality > 0.02:
        assert nearly.threat == exact.threat
        assert nearly.time_to_impact == pytest.approx(exact.time_to_impact, abs=0.05)
    assert nearly.contact == exact.contact
    blurred = replace(traffic, position_sd=0.3, speed_sd=0.4, heading_sd=0.03)
    here, there = assess(blurred, threads=1), assess(reordered(moved(blurred, 4e5, 5e6, 2.0)))
    assert there.shares == pytest.approx(here.shares, abs=1e-3)
    assert sum(here.shares.values()) == pytest.approx(here.criticality)
    assert np.array_equal(assess(blurred, threads=3).risks, here.risks)


def test_an_overlap_within_the_errors_is_a_contact_but_no_certainty():
    def standing(gap):
        return assess(replace(scene({}, {"x": 4.5 + gap, "types": "static"}), position_sd=0.1))

    apart, shallow, deep = standing(0.04), standing(-0.04), standing(-0.6)
    assert [(r.contact, r.unavoidable) for r in (apart, shallow, deep)] == [
        (False, False),
        (True, False),
        (True, True),
    ]
    assert shallow.escape_risk == pytest.approx(norm.cdf(0.04 / np.hypot(0.1, 0.1)), abs=0.01)
    assert (deep.criticality, deep.time_to_impact) == (1, pytest.approx(0, abs=0.021))
    assert np.isfinite(shallow.first_contacts("1")).all()


@pytest.mark.parametrize("settings", [Settings.published(), Settings.driver()])
@pytest.mark.parametrize("errors", [(1e3, 1e3, 10), (0, 0, 10), (0, 1e3, 0), (1e-300, 0, 0)])
def test_extreme_errors_still_give_probabilities(errors, settings):
    named = dict(zip(("position_sd", "speed_sd", "heading_sd"), errors, strict=True))
    for seed in range(3):
        risks = assess(replace(random_scene(seed), **named), settings).risks
        assert ((risks >= 0) & (risks <= 1)).all()
