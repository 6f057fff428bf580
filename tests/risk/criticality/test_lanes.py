"""Roads, and the routes and targets found on them."""

import numpy as np
import pytest

from closecall import InputError, Lane, Road, Settings, assess
from closecall.scenarios.builder import straight_road
from scenes import ONE_LANE, THREE_LANES, fork, lane_along, scene


def fan(road, who="ego", settings=None, **state):
    return assess(scene(state, state, road=road), settings).hypotheses(who)


def chance(found, words):
    return found.probabilities[[words in text for text in found.descriptions]].sum()


@pytest.mark.parametrize(
    ("road", "paths"), [(THREE_LANES, 7), (straight_road(2), 5), (ONE_LANE, 3), (None, 3)]
)
def test_fewer_lanes_mean_fewer_paths(road, paths):
    result = assess(
        scene({"speed": 20}, {"x": 30, "speed": 20}, {"x": 60, "types": "static"}, road=road)
    )
    counts = [len(result.hypotheses(name).probabilities) for name in ("ego", "1", "2")]
    assert counts == [6 * paths**3, 6 * paths, 1]
    assert result.pose_pairs == counts[0] * (counts[1] + 1) * 100


def test_entering_an_oncoming_lane_is_penalised():
    alongside, oncoming = (
        fan(straight_road(2, oncoming=lanes), "1", speed=15) for lanes in ((), (0,))
    )
    odds = [
        chance(found, "left lane") / chance(found, "own lane") for found in (alongside, oncoming)
    ]
    assert odds[0] / odds[1] == pytest.approx(Settings().weights.oncoming_penalty, rel=1e-4)
    assert "keep speed, left lane (oncoming)" in oncoming.descriptions


def test_an_overtaking_vehicle_can_return_to_its_own_side():
    found = fan(straight_road(2, oncoming=(0,)), "1", speed=15, y=3.5)
    assert "keep speed, right lane" in found.descriptions
    assert (found.poses[:, -1, 0] > 10).all()


def test_oncoming_traffic_in_its_own_lane_is_harmless():
    other = {"x": 40, "y": 3.5, "heading": np.pi, "speed": 20}
    assert (
        assess(scene({"speed": 20}, other, road=straight_road(2, oncoming=(0,)))).criticality < 0.02
    )


def test_a_vehicle_follows_both_branches_of_a_fork():
    found = fan(fork(), "1", x=8, speed=6)
    turning = found.poses[found.descriptions.index("keep speed, own lane, turning left"), -1]
    assert np.hypot(turning[0] - 10, turning[1] - 15) == pytest.approx(15, abs=0.3)
    assert found.poses[found.descriptions.index("keep speed, own lane"), -1] == pytest.approx(
        [20, 0, 0], abs=0.01
    )
    assert 0.3 < chance(found, "turning") < 0.5


def test_a_turn_is_unlikely_at_speed():
    assert chance(fan(fork(), "1", speed=20), "turning") < 0.05


def test_only_the_likeliest_routes_are_followed():
    found = fan(fork(), "1", Settings(max_routes=1), speed=20)
    assert (len(found.probabilities), chance(found, "turning")) == (18, 0)


@pytest.mark.parametrize("x", [9.7, 10, 10.3])
def test_a_joint_does_not_double_the_routes(x):
    assert len(fan(fork(), "1", x=x, speed=6).probabilities) == 2 * 18


def test_crossing_traffic_keeps_to_its_own_lane_and_is_a_threat():
    crossing = {"x": 30, "y": -12, "heading": np.pi / 2, "speed": 12}
    result = assess(scene({"x": 18, "speed": 12}, crossing, road=fork()))
    assert abs(result.hypotheses("1").poses[..., 0] - 30).max() < 0.9
    assert result.criticality > 0.9


def test_a_neighbour_that_ends_is_no_escape():
    road = Road(
        [
            lane_along("a", [(-50, 0), (5, 0)], successors=("b",), left_neighbour="side"),
            lane_along("side", [(-50, 3.5), (5, 3.5)], right_neighbour="a"),
            lane_along("b", [(5, 0), (150, 0)]),
        ]
    )
    assert chance(fan(road, speed=20), "left lane") == 0
    assert chance(fan(road, x=-45, speed=20), "left lane") > 0


def test_a_vehicle_beside_the_road_runs_parallel_to_it():
    found = fan(ONE_LANE, "1", y=-3.0, speed=10, heading=0.05)
    assert found.poses[found.descriptions.index("keep speed, own lane"), -1, 1] == pytest.approx(
        -3, abs=0.5
    )


def test_a_vehicle_askew_may_go_straight_on_but_that_is_no_escape():
    result = assess(scene({"speed": 5, "heading": 0.5}, road=ONE_LANE))
    found = result.hypotheses("ego")
    assert found.poses[found.probabilities.argmax(), -1, 2] == pytest.approx(0.5, abs=0.01)
    assert max(escape.poses[:, 1].max() for escape in result.escapes) < 1.75


def test_a_virtual_lane_does_not_hold_the_yaw_rate():
    found = fan(None, "1", speed=20, yaw_rate=0.2)
    heading = found.poses[found.descriptions.index("keep speed, own lane"), -1, 2]
    assert heading == pytest.approx(0.2 * 0.5, abs=0.02)  # held for 2 s, it would be 0.4


def test_lanes_without_length_and_loops_are_passed():
    point = Lane(
        id="point", left=[(5, 1.75)] * 2, right=[(5, -1.75)] * 2, successors=("point", "b")
    )
    before = lane_along("a", [(-20, 0), (5, 0)], successors=("point",))
    road = Road([before, point, lane_along("b", [(5, 0), (105, 20)], successors=("a",))])
    found = fan(road, "1", speed=15)
    assert found.poses[found.probabilities.argmax(), -1, 1] == pytest.approx(0.2 * 25, abs=0.7)


def test_a_road_from_three_point_dividers():
    dividers = [[(x, y + 0.002 * x**2) for x in (5, 30, 60)] for y in (5.25, 1.75, -1.75, -5.25)]
    road = Road.from_dividers(dividers, oncoming=[0])
    x, y = road.lanes["1"].centre.T
    assert abs(y - 0.002 * x**2)[(x > 0) & (x < 60)].max() < 0.05
    assert (road.lanes["1"].left_oncoming, road.lanes["1"].right_oncoming) == (True, False)
    assert road.lanes["0"].left_neighbour == "1"
    found = fan(road, speed=20, yaw_rate=0.08)
    assert len(found.probabilities) == 2058
    end = found.poses[found.descriptions.index("keep speed, own lane"), -1]
    assert end[1] == pytest.approx(0.002 * end[0] ** 2, abs=0.9)


@pytest.mark.parametrize(
    ("dividers", "words"),
    [
        ([[(0, 1), (5, 1), (9, 1)]], "two or more"),
        ([[(0, 1), (5, 1), (9, 1)], [(0, 1), (9, 1)]], "three finite points"),
        ([[(0, -1), (5, -1), (9, -1)], [(0, 1), (5, 1), (9, 1)]], "left to right"),
        ([[(0, 1), (0, 1), (9, 1)], [(0, -1), (5, -1), (9, -1)]], "near to far"),
    ],
)
def test_bad_dividers_are_refused(dividers, words):
    with pytest.raises(InputError, match=words):
        Road.from_dividers(dividers)


def test_a_link_to_a_missing_lane_is_refused():
    with pytest.raises(InputError, match="lane a links to lane 'b'"):
        Road([lane_along("a", [(0, 0), (9, 0)], successors=("b",))])
