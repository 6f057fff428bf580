"""Starting, stopping and turning; noisy tracks; stop lines."""

import dataclasses

import numpy as np
import polars as pl
import pytest
import shapely

from closecall import Recording, safety_corridor
from closecall.geometry.outline import box_corners, placed
from closecall.predict import Predictor
from closecall.predict.crossings import near_junction
from evaluation.town_futures import recordings
from evaluation.validation.town_corridors import measured
from junctions import MOUTH, coming, junction
from scenes import THREE_LANES, bend, fork, moved, scene

FAR = {"x": -500}  # an ego that is in nobody's way
TIMES = np.linspace(0, 3, 31)
CYCLIST = {"types": "bicycle", "length": 1.8, "width": 0.6}
WALKER = {"types": "pedestrian", "length": 0.6, "width": 0.6}


def behaviours(traffic, name="ego", horizon=3, model="kinematic"):
    found = Predictor(model).update(traffic).forecast(horizon)[name].behaviours
    assert sum(each.probability for each in found) == pytest.approx(1)
    return {each.name: each for each in found}


def stays_inside(traffic, acceleration=0.0, curvature=0.0, risk=0.05):
    """Whether object "1" does, on an arc at a constant acceleration."""
    now, corridor = traffic._state(1), safety_corridor(traffic, horizon=3, risk=risk)
    driven = np.minimum(TIMES, now.speed / -acceleration) if acceleration < 0 else TIMES
    way = now.speed * driven + acceleration * driven**2 / 2
    chords = way * np.sinc(curvature * way / 2 / np.pi) * np.exp(0.5j * curvature * way)
    places = complex(now.x, now.y) + chords * np.exp(1j * now.heading)
    poses = zip(places.real, places.imag, now.heading + curvature * way, strict=True)
    boxes = shapely.polygons([placed(box_corners(now.length, now.width), *p) for p in poses])
    return all(
        shapely.covers(interval.polygon("1"), boxes[10 * n : 10 * n + 11]).all()
        for n, interval in enumerate(corridor.intervals)
    )


@pytest.mark.parametrize(
    ("state", "acceleration", "curvature"),
    [
        ({}, 1.8, 0),
        ({"speed": 10}, -2.5, 0),
        ({"speed": 4}, 0, 1 / 14),
        ({"speed": 4}, 0, -1 / 14),
        ({"speed": 6, "yaw_rate": 0.3}, 0, 1 / 25),
        (CYCLIST, 1.0, 0),
        (CYCLIST | {"speed": 4}, 0, 1 / 10),
        (WALKER, 0.8, 0),
        (WALKER | {"speed": 1.5}, 0, -0.35),  # a quarter turn
    ],
)
def test_with_no_map_they_may_start_stop_and_turn(state, acceleration, curvature):
    assert stays_inside(scene(FAR, state, road=None), acceleration, curvature)


def test_a_car_neither_slides_sideways_nor_turns_off_at_speed():
    assert not stays_inside(scene(FAR, {"speed": 25}, road=None), curvature=1 / 100)
    standing = safety_corridor(scene(FAR, {}, road=None), horizon=3).intervals[2].polygon("1")
    assert not standing.intersects(shapely.Point(0, 3.5))


def test_only_crossing_lanes_make_a_town():
    assert near_junction(fork(), 0, 0)
    assert not near_junction(fork(), -45, 0)
    assert not near_junction(THREE_LANES, 0, 0)
    assert not near_junction(bend(30), 0, 0)
    assert "stop" not in behaviours(scene({"speed": 9}))
    assert stays_inside(scene(FAR, coming("south", 1, 0), road=junction()), 1.8)


def test_with_no_map_the_vehicles_ahead_show_the_bend():
    radius, turn = 200, 0.2
    ahead = {"x": radius * np.sin(turn), "y": radius * (1 - np.cos(turn)), "heading": turn}
    alone = behaviours(scene({"speed": 15}, road=None))["carry on"].poses[-1]
    led = behaviours(scene({"speed": 15}, ahead, road=None))["carry on"].poses[-1]
    assert alone[1] == pytest.approx(0)
    assert led[1] == pytest.approx(45**2 / (2 * radius), abs=1.5)


def test_town_forecasts_turn_with_the_scene():
    here = scene({"speed": 4, "yaw_rate": 0.1}, {"x": 15, "y": 1, "heading": 0.2}, road=None)
    there = behaviours(moved(here, 4e5, 5e6, 2.0))
    for name, each in behaviours(here).items():
        expected = placed(each.poses[:, :2], 4e5, 5e6, 2.0)
        assert there[name].poses[:, :2] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("road", [THREE_LANES, None])
@pytest.mark.parametrize(
    ("name", "value", "cell"), [("position_sd", 2, 1), ("speed_sd", 2, 0), ("heading_sd", 0.3, 2)]
)
def test_the_tracks_uncertainty_adds_to_the_forecasts(road, name, value, cell):
    sure = scene({"speed": 20}, road=road)
    before, after = (
        Predictor().update(each).forecast(1)["ego"].likeliest.covariances[-1, cell, cell]
        for each in (sure, dataclasses.replace(sure, **{name: value}))
    )
    assert after - before == pytest.approx(value**2, rel=0.15)


@pytest.mark.parametrize("stated", [5, 20, -10, 10 + 3 * (-1) ** np.arange(31)])
def test_the_positions_prevail_over_speeds_that_they_belie(stated):
    columns = {"time": TIMES, "id": "ego", "x": 10 * TIMES, "y": 0.0, "heading": 0.0}
    recording = Recording(pl.DataFrame(columns | {"speed": np.broadcast_to(stated, 31) * 1.0}))
    found = Predictor().replay(recording, 3, "ego").forecast(2)["ego"]
    assert found.likeliest.poses[-1] == pytest.approx([50, 0, 0], abs=0.1)


def driven(**speeds):
    """The forecasts for cars side by side at 10 m/s, whose tracker states these `speeds`."""
    tracks = pl.concat(
        pl.DataFrame(
            {"time": TIMES, "id": name, "x": 10 * TIMES, "y": 50.0 * number, "heading": 0.0}
            | {"speed": np.broadcast_to(stated, 31) * 1.0}
        )
        for number, (name, stated) in enumerate(speeds.items())
    )
    return Predictor().replay(Recording(tracks), 3, "ego").forecast(2)


def test_noise_in_one_track_widens_all_of_that_tracker_and_its_own_the_most():
    def reach(forecast):
        return np.ptp([each.poses[-1, 0] for each in forecast.behaviours])

    clean, noisy = driven(ego=10, other=10), driven(ego=10, other=10 + 3 * (-1) ** np.arange(31))
    assert reach(noisy["other"]) - 2 > reach(noisy["ego"]) > reach(clean["ego"]) + 2


def test_a_hard_start_may_go_on():
    columns = {"time": TIMES, "id": "ego", "x": 1.5 * TIMES**2, "y": 0.0, "heading": 0.0}
    recording = Recording(pl.DataFrame(columns | {"speed": 3 * TIMES}))
    found = Predictor().replay(recording, 1, "ego").forecast(2)["ego"].behaviours
    furthest = max(each.poses[-1, 0] for each in found)
    assert furthest == pytest.approx(1.5 * 3**2, abs=0.7)


def test_a_standing_car_is_not_expected_to_roll_back():
    polygon = safety_corridor(scene(FAR, {}, road=None), horizon=3).intervals[2].polygon("1")
    assert polygon.bounds[0] > -2.25 - 3.5
    assert polygon.bounds[2] > 2.25 + 8


def test_the_worse_a_car_fits_its_lane_the_likelier_it_leaves():
    def leaving(heading):
        found = behaviours(scene({"x": -20, "speed": 8, "heading": heading}, road=fork()))
        return sum(each.probability for name, each in found.items() if "leave" in name)

    assert 0 < leaving(0) < 0.05 < 0.2 < leaving(0.3)


def test_one_that_seems_to_go_against_its_lane_may_have_a_flipped_heading():
    found = behaviours(scene({"x": -20, "speed": 8, "heading": np.pi}, road=fork()))
    start = found["go the other way"].poses[0, 0]
    assert found["go the other way"].poses[-1, 0] - start == pytest.approx(24, abs=1)
    assert "go the other way" not in behaviours(scene(coming("west", 30, 8), road=junction()))


def stopping(traffic, **options):
    found = behaviours(traffic, horizon=10, **options).values()
    return [each for each in found if each.name.endswith("stop at the line")]


@pytest.mark.parametrize("model", ["frenet", "kinematic", "dynamic"])
@pytest.mark.parametrize("rule", [{"lights": {"west": "red"}}, {"signs": {"west": "stop"}}])
def test_a_driver_is_expected_to_stop_at_the_line(rule, model):
    found = stopping(scene(coming("west", 35, 12), road=junction(**rule)), model=model)
    assert sum(each.probability for each in found) > 0.6
    for each in found:
        assert each.poses[-1, 0] + 2.25 == pytest.approx(-MOUTH, abs=0.6)


@pytest.mark.parametrize(
    ("before", "speed", "rule"),
    [
        (35, 12, {"lights": {"west": "green"}, "signs": {"west": "stop"}}),
        (35, 12, {"lights": {"south": "red"}}),
        (35, 12, {"signs": {"west": "give way"}}),
        (10, 12, {"lights": {"west": "red"}}),  # too late
        (-4, 3, {"lights": {"west": "red"}}),  # past it
        (1, 0, {"signs": {"west": "stop"}}),  # it has stopped
    ],
)
def test_but_not_without_a_reason_or_a_chance(before, speed, rule):
    assert not stopping(scene(coming("west", before, speed), road=junction(**rule)))


@pytest.mark.parametrize("risk", [0.05, 0.1])
def test_running_the_light_is_never_ruled_out(risk):
    traffic = scene(FAR, coming("west", 25, 12), road=junction(lights={"west": "red"}))
    assert Predictor().update(traffic).forecast()["1"].likeliest.name.endswith("at the line")
    assert stays_inside(traffic, risk=risk)


def test_real_road_users_in_town_stay_inside(data):
    found = measured(recordings("KITTI", "all"), history=False, every=40)
    share, area = np.mean(found["cars", 0.05, 2], axis=0)
    assert share >= 0.92  # of some 200 cases
    assert area < 250
