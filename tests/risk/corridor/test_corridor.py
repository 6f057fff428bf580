"""Safety corridors."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
import shapely

from closecall import Breach, InputError, Road, load, safety_corridor
from closecall.geometry.outline import box_corners, placed
from closecall.predict import Behaviour, Forecast, Predictor
from closecall.risk.corridor.coverage import _corner, shared_out
from closecall.scenarios.builder import LANE, straight_road
from evaluation.ngsim_futures import scenes_for
from evaluation.validation import prediction as validate_prediction
from scenes import ONE_LANE, THREE_LANES, scene

TIMES = np.linspace(0, 1, 11)


def behaviour(poses, covariance, probability=1.0):
    poses, spread = np.broadcast_to(poses, (11, 3)), np.broadcast_to(covariance, (11, 3, 3))
    return Behaviour(name="", probability=probability, poses=poses, covariances=spread)


def polygon_of(*behaviours, length=4.5, **options):
    forecasts = {"1": Forecast(times=TIMES, behaviours=behaviours)}
    found = safety_corridor(scene({}, {"length": length}), forecasts, horizon=1, **options)
    return found.intervals[0].polygon("1")


def inside(polygon, poses, length=4.5):
    boxes = [placed(box_corners(length, 1.8), *pose) for pose in poses]
    return shapely.covers(polygon, shapely.polygons(boxes))


def random_covariance(rng):
    factor = rng.normal(size=(3, 3)) * np.array([[1.0], [0.4], [0.06]])
    return factor @ factor.T


def test_a_corner_is_the_unscented_transform():
    rng = np.random.default_rng(0)
    pose, covariance, order = rng.normal(size=3), random_covariance(rng), [2, 0, 1]
    root = np.linalg.cholesky(covariance[np.ix_(order, order)])[np.argsort(order)] * np.sqrt(3)
    points = np.array(
        [placed(np.array([2.0, -1]), *sigma) for sigma in (*(pose + root.T), *(pose - root.T))]
    )
    spread = np.cov(points.T, bias=True)
    expected = (*points.mean(axis=0), spread[0, 0], spread[0, 1], spread[1, 1])
    assert _corner(pose, covariance, 2.0, -1.0) == pytest.approx(expected)


@pytest.mark.parametrize("risk", [0.5, 0.1, 0.01])
@pytest.mark.parametrize("length", [0.5, 4.5, 16])
def test_sampling_confirms_the_bound(risk, length):
    rng = np.random.default_rng(0)
    for _ in range(4):
        pose, covariance = rng.normal(size=3), random_covariance(rng)
        polygon = polygon_of(behaviour(pose, covariance), length=length, risk=risk)
        missed = 1 - inside(polygon, rng.multivariate_normal(pose, covariance, 3000), length).mean()
        assert risk / 30 < missed <= risk


def test_with_no_doubt_it_is_the_box():
    assert polygon_of(behaviour([3, 4, 0.7], np.zeros((3, 3)))).area == pytest.approx(4.5 * 1.8)


def test_a_bend_is_covered_between_its_samples():
    def arc(times):
        return np.column_stack([8 * np.sin(1.2 * times), 8 - 8 * np.cos(1.2 * times), 1.2 * times])

    assert inside(
        polygon_of(behaviour(arc(TIMES), np.zeros((3, 3)))), arc(np.linspace(0, 1, 300))
    ).all()


def test_every_plausible_behaviour_is_covered_unless_only_the_likeliest_is_wanted():
    options = [
        behaviour([0, y, 0], np.eye(3) * 1e-4, p) for y, p in ((0, 0.899), (9, 0.1), (18, 0.001))
    ]
    places = [(0, y, 0) for y in (0, 9, 18)]
    assert inside(polygon_of(*options), places).tolist() == [True, True, False]
    assert inside(polygon_of(*options, risk=1e-4), places).all()
    assert inside(polygon_of(*options, likeliest=True), places).tolist() == [True, False, False]
    for probabilities in np.random.default_rng(0).dirichlet([0.3] * 5, 50):
        assert shared_out(0.05, probabilities) @ probabilities == pytest.approx(0.05)


def test_the_joint_bound_counts_the_road():
    traffic = scene({}, {"x": 20}, {"x": 40})
    assert safety_corridor(traffic, risk=0.1).total_risk == pytest.approx(1 - 0.9**3)
    assert safety_corridor(traffic, total_risk=0.271).risk == pytest.approx(0.1)


def marked(road, **markings):
    return Road(dataclasses.replace(lane, **markings) for lane in road.lanes.values())


@pytest.mark.parametrize(
    ("road", "right", "left"),
    [
        (THREE_LANES, 1.5, 1.5),
        (marked(THREE_LANES, left_marking="solid", right_marking="dashed"), 1.5, 0.5),
        (straight_road(2, oncoming=[0]), 0.5, 0.5),
        (marked(straight_road(2, oncoming=[0]), left_marking="dashed"), 0.5, 1.5),
    ],
)
def test_the_road_ends_at_lines_that_may_not_be_crossed(road, right, left):
    _, low, _, high = safety_corridor(scene({"speed": 9}, road=road), pose_error=(0, 0)).road.bounds
    assert (low, high) == pytest.approx((-right * LANE, left * LANE))


def test_doubt_about_the_pose_narrows_the_road():
    def half_width(x, *error):
        road = safety_corridor(scene({"speed": 20}, road=ONE_LANE), pose_error=error).road
        return road.intersection(shapely.LineString([(x, -9), (x, 9)])).length / 2

    assert half_width(50, 0.3, 0) == pytest.approx(LANE / 2 - 1.96 * 0.3, abs=0.001)
    assert half_width(50, 0.3, 0.005) == pytest.approx(LANE / 2 - 1.96 * (0.3 + 0.25), abs=0.01)
    assert half_width(50, 3, 0) == 0
    assert safety_corridor(scene({"y": 60})).road is None


def test_a_trajectory_is_checked_between_its_poses():
    found = safety_corridor(scene({"speed": 20}, {"x": 50, "types": "static"}), horizon=4)
    assert found.check([0, 2], [(0, 0, 0), (40, 0, 0)]) is None
    assert found.check([0, 1, 4], [(0, 0, 0), (20, LANE, 0), (80, LANE, 0)]) is None
    through = found.check([0, 4], [(0, 0, 0), (80, 0, 0)])
    assert through == Breach(pytest.approx(2.26, abs=0.03), "object", "1")
    assert found.check([0, 1], [(0, 0, 0), (20, 9, 0)]).cause == "road"
    assert found.check([0, 5], [(0, 0, 0), (9, 0, 0)]) == Breach(4, "horizon")


def test_a_time_budget_returns_what_is_finished():
    traffic = scene({}, {"x": 20, "speed": 9})
    hurried, whole = (safety_corridor(traffic, horizon=7.5, seconds=s) for s in (0, 99))
    assert [(each.start, each.end) for each in whole.intervals[-2:]] == [(6, 7), (7, 7.5)]
    assert len(hurried.intervals) == 1
    assert hurried.intervals[0].polygon("1").equals(whole.intervals[0].polygon("1"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"risk": 0}, "between 0 and 1"),
        ({"risk": 0.1, "total_risk": 0.1}, "not both"),
        ({"horizon": -1}, "horizon"),
        ({"pose_error": (-1, 0)}, "pose error"),
        ({"forecasts": {}}, "no forecast"),
        ({"forecasts": Predictor().update(scene({}, {})).forecast(2)}, "ends before"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(InputError, match=words):
        safety_corridor(scene({}, {"x": 9}), **options)


def test_real_vehicles_stay_inside(data):
    found = validate_prediction.covered(scenes_for("report", "US101")[::2], (0.05,), every=14)
    shares, areas = np.transpose([np.mean(found[0.05, second], axis=0) for second in range(7)])
    assert shares.min() >= 0.93
    assert (areas[2] <= 250, areas[6] <= 1000) == (True, True)


def test_the_command(run):
    given = "corridor", "scenario:cut-in", "--ego", "ego", "--time", 1.5, "--horizon", 2
    assert run(*given, "--risk", 0.1, "--out", "c.geojson", "--plot", "c.png")[0] == 0
    features = json.loads(Path("c.geojson").read_text())["features"]
    assert [tuple(each["properties"].values()) for each in features] == [
        *((None, 1.5, 2.5), ("other", 1.5, 2.5), (None, 2.5, 3.5), ("other", 2.5, 3.5))
    ]
    shapes = [shapely.geometry.shape(each["geometry"]) for each in features]
    assert all(shape.is_valid for shape in shapes)
    assert shapes[1].contains(shapely.Point(42 + 17 * 2, LANE))
    assert json.loads(run(*given, "--total-risk", 0.19, "--out", "-")[1])["risk"] == pytest.approx(
        0.1
    )
    assert run(*given, "--risk", 2, "--out", "d.geojson")[0] == 2
    assert not Path("d.geojson").exists()


def test_the_road_holds_an_ego_that_straddles_two_lanes_at_a_joint(data):
    given = load(next(data.glob("ngsim/scenes/USA_US101-13_1_T-1*"))).scene(6, "146")
    row = given.index("146")
    road = safety_corridor(given, horizon=1).road
    assert road.covers(shapely.Polygon(placed(given._pieces(row)[0], *given._state(row)[:3])))
