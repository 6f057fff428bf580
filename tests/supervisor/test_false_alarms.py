"""What the supervisor leaves alone, each beside the like case in which it must act."""

import math
from dataclasses import replace

import numpy as np
import pytest

from closecall import Road, Settings, Supervisor, simulate
from closecall.dynamics.evasive_manoeuvres import STEP
from closecall.dynamics.path_following import CURVATURE
from closecall.scenarios.builder import LANE, Actor, record, straight_road
from closecall.supervisor.candidates import Candidates, VehicleLimits
from closecall.supervisor.danger import Danger
from closecall.supervisor.harm import Judge
from closecall.supervisor.plausibility import TrackHistory
from closecall.supervisor.takeover_rule import TakeoverRule
from closecall.tracking.online import OnlineFilter
from scenes import ONE_LANE, THREE_LANES, scene

LIMITS = VehicleLimits(grip=7.0, acceleration=2.0, delay=0.2)


def decisions(objects, frames, road=ONE_LANE):
    """At 10 Hz. `objects` gives those of a scene at a time."""
    supervisor, times = Supervisor(), np.arange(frames) / 10
    return [supervisor.step(replace(scene(*objects(t), road=road), time=t)) for t in times]


def takes_over(objects, frames, road=ONE_LANE):
    return any(each.authority for each in decisions(objects, frames, road))


@pytest.mark.parametrize(("stated", "believed"), [(-9.0, True), (-40.0, False)])
def test_an_impossible_acceleration_is_not_believed(stated, believed):
    def objects(t):
        return {"x": 20 * t, "speed": 20}, {"x": 12 + 20 * t, "speed": 20, "acceleration": stated}

    assert takes_over(objects, 3) == believed


@pytest.mark.parametrize("seen_until", [0.0, 0.1])
def test_one_sighting_is_no_reason(seen_until):
    def objects(t):
        return [{"x": 20 * t, "speed": 20}] + [{"x": 35}] * bool(t <= seen_until)

    assert takes_over(objects, 6) == (seen_until > 0)


def test_two_objects_do_not_confirm_each_other():
    def objects(t):
        ahead, aside = {"x": 35}, {"x": 35, "y": 30}
        return {"x": 20 * t, "speed": 20}, *((ahead, aside) if t else (aside, ahead))

    assert [bool(each.authority) for each in decisions(objects, 3)] == [False, False, True]


@pytest.mark.parametrize(("kind", "frame"), [("car", 3), ("bicycle", 1)])
def test_a_new_crossing_vehicle_is_watched_for_a_little_longer(kind, frame):
    def objects(t):
        other = {"x": 18, "y": 8 * t - 10, "heading": math.pi / 2, "speed": 8, "types": kind}
        return {"x": 12 * t, "speed": 12}, other

    assert np.argmax([each.authority for each in decisions(objects, 6)]) == frame


@pytest.mark.parametrize("way", [1, -1])
def test_a_vehicle_that_moves_against_its_stated_velocity_is_no_reason(way):
    def objects(t):
        other = {"x": 18, "y": way * 8 * (t - 0.3) - 7.6, "heading": math.pi / 2, "speed": 8}
        return {"x": 12 * t, "speed": 12}, other

    assert takes_over(objects, 5) == (way > 0)


@pytest.mark.parametrize(
    ("stated", "speed", "acts"), [(-8, 3.5, True), (-3, 3.5, False), (-3, 9, True)]
)
def test_a_track_that_contradicts_itself_counts_only_for_more_than_a_touch(stated, speed, acts):
    def objects(t):
        braked = min(t, 0.5)  # at 8 m/s², from 4 m/s
        lead = {"x": 4.5 + 1.2 * speed + 4 * braked * (1 - braked), "speed": 4 - 8 * braked}
        return {"x": speed * t, "speed": speed}, lead | {"acceleration": stated * (t < 0.5)}

    assert takes_over(objects, 14) == acts


@pytest.mark.parametrize(("y", "acts"), [(2.2, False), (1.5, True)])
def test_it_leaves_the_driver_to_ease_back_to_the_middle_of_the_lane(y, acts):
    def objects(t):
        return {"x": 25 * t, "y": 0.8, "speed": 25}, {"x": 58, "y": y}

    assert takes_over(objects, 3, THREE_LANES) == acts


@pytest.mark.parametrize(("lately", "expected"), [(0.08, 0.0), (0.04, 0.04), (0.02, 0.06)])
def test_without_a_map_a_driver_goes_on_turning_the_wheel(lately, expected):
    candidates = Candidates(scene({"speed": 5, "yaw_rate": 5 * 0.04}, road=Road()), LIMITS, lately)
    (trajectory,) = candidates.ordinary_steering(candidates.present_motion(), 0.3)
    assert trajectory[round(2 / STEP), CURVATURE] == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(("lasting", "warned"), [(0.25, False), (0.7, True)])
def test_a_dab_on_the_brakes_ahead_draws_no_warning(lasting, warned):
    lead = Actor("lead", 13, 0, 15, braking=(1, 4), final_speed=15 - 4 * lasting)
    drive = record("dab", straight_road(1), [Actor("ego", 0, 0, 15), lead], 1.8)
    assert bool(simulate(drive).warnings) == warned


@pytest.mark.parametrize("handing_back", [False, True])
def test_it_waits_for_the_last_moment_unless_it_is_handing_back(handing_back):
    settings = Settings().supervisor
    tracks, history, rule = OnlineFilter(0.5), TrackHistory(), TakeoverRule(settings)
    for time in (0.0, 0.1):
        given = replace(scene({"x": 20 * time, "speed": 20}, {"x": 65}), time=time)
        estimate = tracks.update(given)
        history.update(given, estimate.scene)
        danger = Danger(estimate, history, Candidates(estimate.scene, LIMITS, 0.0), settings)
        onset = rule.update(danger, handing_back=handing_back)
    assert bool(onset) == handing_back


def test_those_out_of_reach_add_no_risk():
    random = np.random.default_rng(0)
    others = [
        dict(zip(("x", "y", "heading", "speed", "acceleration"), row, strict=True))
        for row in random.uniform((10, -3 * LANE, -3, 0, -3), (250, 3 * LANE, 3, 15, 3), (60, 5))
    ]
    estimate = OnlineFilter(0.5).update(scene({"speed": 15}, *others))
    candidates = Candidates(estimate.scene, LIMITS, 0.0)
    trajectories = candidates.trajectories(candidates.evasive(), candidates.present_motion(), 0.2)
    judge = Judge(estimate, 0.0)
    screened = judge.if_others_go_on(trajectories, 0.2)
    everyone = judge.if_others_go_on(trajectories, 0.2, rows=range(1, 61))
    assert screened.probabilities.shape[1] < 50
    assert screened.harms.max() > 1
    assert screened.harms == pytest.approx(everyone.harms, abs=1e-3)
