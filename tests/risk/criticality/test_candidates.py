"""A planner's candidates in place of the ego's hypotheses, and predictions in place of others'."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import sampling_planner
import test_planner_risk
from closecall import InputError, InputWarning, Prediction, Settings, assess, assess_trajectories
from closecall.predict import Behaviour, Forecast
from closecall.risk.criticality.candidates import assess_impacts
from scenes import moved, random_scene, scene, wall

TIMES = np.arange(1, 21) / 10
MODELS = [Settings.published(), Settings.driver()]
ERRORS = [{}, {"position_sd": 0.2, "speed_sd": 0.3, "heading_sd": 0.02}]


def straight(speed, x=0.0, y=0.0, times=TIMES):
    return np.column_stack([x + speed * times, y + 0 * times, 0 * times])


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("seed", range(8))
def test_the_egos_own_hypotheses_have_the_risks_of_assess(seed, errors):
    traffic = moved(replace(random_scene(seed), **errors), 4e5, 5e6, seed)
    result = assess(traffic)
    fan = result.hypotheses("ego")
    found = assess_trajectories(traffic, fan.times, fan.poses)
    assert found.risks == pytest.approx(result.risks, abs=2e-3 if errors else 1e-6)
    weights = fan.probabilities * found.risks
    times = np.where(found.risks > 0, found.times_to_impact, 0)
    assert weights @ times == pytest.approx(weights.sum() * (result.time_to_impact or 0), abs=1e-3)


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("settings", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_an_objects_own_hypotheses_change_nothing(seed, settings, errors):
    result = assess(replace(random_scene(seed), **errors), settings)
    fans = {name: result.hypotheses(name) for name in result.scene.ids[1:]}
    own = {name: Prediction(fan.times, fan.poses, fan.probabilities) for name, fan in fans.items()}
    found = assess(result.scene, settings, predictions=own)
    assert found.risks == pytest.approx(result.risks, abs=1e-3 if errors else 1e-5)
    assert found.shares == pytest.approx(result.shares, abs=1e-4)
    assert (found.escape, found.escapes[0].risk) == (result.escape, found.escape_risk)
    assert found.hypotheses("1").poses[..., :2] == pytest.approx(fans["1"].poses[..., :2], abs=1e-4)


@pytest.mark.parametrize(
    "times", [TIMES, np.array([2.0]), np.array([0, 0.013, 0.7, 1.9]), np.arange(2001) / 1000]
)
def test_any_times_give_the_closed_form(times):
    candidates = [straight(speed, times=times) for speed in (20, 40, 5)]
    found = assess_trajectories(scene({"speed": 10}, wall(20.1)), times, candidates)
    assert (found.risks.tolist(), found.threats) == ([1, 1, 0], ("1", "1", None))
    assert found.times_to_impact == pytest.approx([1.02, 0.52, np.inf])


def test_headings_turn_the_short_way_round():
    beside = scene({"heading": np.pi}, {"y": 2.2, "types": "static"})
    wobble = [[(0, 0, np.pi - 0.01), (0, 0, 0.01 - np.pi)], [(0, 0, np.pi), (0, 0, 1.0)]]
    assert assess_trajectories(beside, [1, 2], wobble).risks.tolist() == [0, 1]


def test_given_trajectories_may_go_where_no_hypothesis_does():
    far = scene({}, {"x": 300, "types": "static"})
    assert assess_trajectories(far, TIMES, [straight(200)]).risks == [1]
    coming = {"1": Prediction(TIMES, [straight(-200, 300), straight(0, 300)], [0.25, 0.75])}
    assert assess(far, predictions=coming).criticality == pytest.approx(0.25)


@pytest.mark.parametrize("errors", ERRORS)
def test_what_does_not_fit_the_horizon_is_said(errors):
    ahead = replace(scene({"speed": 10}, wall(15)), **errors)
    short = assess_trajectories(ahead, TIMES[:9], [straight(10)[:9]])
    assert (short.risks, short.horizon) == ([0], 0.9)
    chased = replace(scene({"speed": 10}, {"x": -9, "speed": 10}), **errors)
    assert assess_trajectories(chased, TIMES[:3], [straight(10)[:3]]).risks == [0]
    with pytest.warns(InputWarning, match="horizon of 2 s"):
        long = assess_trajectories(ahead, 2 * TIMES, [straight(10)])
    assert (long.risks, long.horizon) == ([0], 2)
    brief = {"1": Prediction(TIMES[:5], [straight(-10, 20)[:5]])}
    with pytest.warns(InputWarning, match="last velocity"):
        found = assess_trajectories(scene({}, {"x": 20}), TIMES, [straight(0)], predictions=brief)
    assert found.times_to_impact == pytest.approx([1.56])


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("settings", MODELS)
def test_no_candidate_depends_on_another_or_on_the_threads(settings, errors):
    traffic = replace(
        scene({"speed": 20}, {"x": -14, "speed": 20}, {"x": 30, "speed": 9}), **errors
    )
    candidates = [straight(speed, y=speed % 2) for speed in np.linspace(5, 25, 200)]
    together = assess_trajectories(traffic, TIMES, candidates, settings, threads=3).risks
    alone = [assess_trajectories(traffic, TIMES, [c], settings).risks[0] for c in candidates[::9]]
    assert together[::9] == pytest.approx(alone, abs=1e-6)
    assert np.ptp(alone) > 0.5


def test_a_follower_reacts_to_a_candidate_as_to_an_ego_that_is_sure_to_take_it():
    chased = scene({"types": "static"}, {"x": -45, "speed": 15})
    settings = Settings.driver()
    expected = assess(chased, settings).criticality
    found = assess_trajectories(chased, [settings.horizon], [[(0, 0, 0)]], settings)
    assert found.risks == pytest.approx([expected], abs=1e-5)
    assert 0.05 < expected < 0.8


def test_a_forecast_brings_its_covariances():
    times = np.array([0.0, 2.0])
    parked = Behaviour(
        name="parked",
        probability=1.0,
        poses=straight(0, 12, 2.3, times),
        covariances=np.tile(np.diag([0.0, 0.25, 0.0]), (2, 1, 1)),
    )
    forecasts = {"1": Forecast(times=times, behaviours=(parked,))}
    traffic = scene({"speed": 10}, {"x": 12, "y": 2.3})
    found = assess_trajectories(traffic, TIMES, [straight(10)], predictions=forecasts)
    assert found.risks == pytest.approx([norm.sf(1)], abs=0.003)
    assert assess(traffic, predictions=forecasts).hypotheses("1").descriptions == ("parked",)


@pytest.mark.parametrize("errors", [{}, {"position_sd": 0.05}])
def test_impact_speeds_are_relative_and_by_object(errors):
    traffic = replace(scene({"speed": 20}, {"x": 15}, wall(30)), **errors)
    modes = [straight(10, 15), straight(0, 15), straight(40, 15)]
    predictions = {"1": Prediction(TIMES, modes, [0.1, 0.3, 0.6])}
    _, impacts = assess_impacts(traffic, TIMES, [straight(20), straight(0)], None, predictions)
    assert impacts.probabilities == pytest.approx(np.array([[0, 0.4, 1], [0, 0, 0]]))
    assert impacts.speeds == pytest.approx(np.array([[0, 17.5, 20], [0, 0, 0]]), abs=1e-3)
    assert impacts.squared_speeds[0] == pytest.approx([0, 325, 400], abs=0.1)


@pytest.mark.parametrize(
    ("times", "poses", "words"),
    [
        (TIMES[::-1], [straight(1)], "rise"),
        (TIMES - 1, [straight(1)], "rise"),
        ([], np.empty((1, 0, 3)), "rise"),
        (TIMES, straight(1), "shape"),
        (TIMES, np.empty((0, 20, 3)), "one or more"),
        (TIMES, [straight(1), straight(1)[1:]], "array of numbers"),
        (TIMES, [straight(1) + np.array([0, 0, np.nan])], "finite"),
        (TIMES, [straight(1, 4e5)], "scene's frame"),
    ],
)
def test_wrong_trajectories_are_refused(times, poses, words):
    traffic = scene({}, {"x": 20})
    with pytest.raises(InputError, match=words):
        assess_trajectories(traffic, times, poses)
    with pytest.raises(InputError, match=words):
        assess(traffic, predictions={"1": Prediction(times, poses)})


def test_wrong_predictions_are_refused():
    for probabilities in ([0.5], [0.5, 0.6], [1.5, -0.5], [np.nan, 1]):
        with pytest.raises(InputError, match="probabilit"):
            Prediction(TIMES, [straight(1)] * 2, probabilities)
    fine = Prediction(TIMES, [straight(1)])
    for wrong, words in (
        ({"ego": fine}, "is the ego"),
        ({"2": fine}, "no object"),
        ({"1": 3}, "must be a"),
    ):
        with pytest.raises(InputError, match=words):
            assess(scene({}, {"x": 20}), predictions=wrong)


def test_the_example_planner_gets_past_and_its_check_fails_without_risk():
    run = list(sampling_planner.drive())
    assert run[-1].x[0] > run[-1].x[1] + 10
    test_planner_risk.check_criticality(run)
    with pytest.raises(AssertionError, match="because of 'van'"):
        test_planner_risk.check_criticality(sampling_planner.drive(risk_cost=0))
