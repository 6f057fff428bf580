"""The optimiser, Bézier turns, and speeds along a path."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import shapely

import bezier_turns
import trajectories
from closecall import InputError, safety_corridor
from closecall.geometry.outline import box_corners, placed
from closecall.geometry.polyline import interpolate
from closecall.plan import FreeSpace, Objective, Plan, bezier_course, optimise, paced, park
from evaluation.benchmarks.planners import further, general_cost
from parking import CASE
from scenes import ONE_LANE, moved, scene, wall

PATIENT = {"seconds": 600}


def accelerations(plan):
    return abs(np.diff(plan.path[:, :2] @ [1, 1j], 2)) / plan.times[1] ** 2


def check(given, plan):
    """On the road and clear of the others, also between the points, and within the limits."""
    assert plan.found, plan.reason
    at, box = np.arange(0, plan.times[-1], 0.02), box_corners(4.5, 1.8)
    egos = shapely.polygons([placed(box, *pose) for pose in interpolate(at, plan.times, plan.path)])
    assert shapely.covers(FreeSpace.of(given.road).area, egos).all()
    for x, y, heading, speed, *size in given._states[:6, 1:].T:
        other = [
            placed(np.add(box_corners(*size), (speed * time, 0)), x, y, heading) for time in at
        ]
        assert not shapely.intersects(egos, shapely.polygons(other)).any()
    assert accelerations(plan).max() <= 5


@pytest.mark.parametrize("case", trajectories.CASES)
def test_it_keeps_the_constraints_at_a_general_solvers_cost(case):
    given, speed, horizon = case()
    plan = optimise(given, speed, horizon=horizon, **PATIENT)
    check(given, plan)
    assert plan.log[-1][0] == pytest.approx(general_cost(given, speed, plan), rel=0.01)
    assert plan.path[-1, 0] > 50
    assert plan.speeds[-1] > 0.9 * speed
    if case is not trajectories.parked_car:
        assert plan.speeds.min() < 0.8 * speed
    later = further(given, plan, 1)
    again = optimise(later, speed, horizon=horizon, warm=plan, **PATIENT)
    check(later, again)
    assert again.effort <= 4


def test_on_an_empty_straight_it_just_drives_and_it_moves_with_the_scene():
    plan = optimise(scene({"speed": 20}), 20, **PATIENT)
    assert plan.path == pytest.approx(np.outer(plan.times, (20, 0, 0)), abs=1e-3)
    given = trajectories.crossing_car()[0]
    here, there = (optimise(each, 10, **PATIENT) for each in (given, moved(given, 5e5, 4e6, 2.0)))
    assert there.path[:, :2] == pytest.approx(placed(here.path[:, :2], 5e5, 4e6, 2.0), abs=0.1)


def test_limits_bind():
    given, limit = scene({}), Objective(most_acceleration=1.0)
    assert accelerations(optimise(given, 20, objective=limit, **PATIENT)).max() == pytest.approx(
        1, abs=0.01
    )
    given, limit = scene({"speed": 3}), Objective(most_curvature=0.03)
    plan = optimise(given, 3, centre=[(-9, 3), (90, 3)], objective=limit, **PATIENT)
    moves = np.diff(plan.path[:, :2] @ [1, 1j])
    bends = 2 * np.angle(moves[1:] / moves[:-1]) / abs(moves[1:] + moves[:-1])
    assert 0.028 < abs(bends).max() < 0.0301


def test_between_boundaries_it_seeks_the_middle():
    sides = [(-9, 6), (200, 6)], [(-9, -2), (200, -2)]
    plan = optimise(scene({"speed": 10}, road=None), 10, boundaries=sides, **PATIENT)
    assert plan.path[-1, 1] == pytest.approx(2, abs=0.15)


def test_it_stops_short_of_a_wall_and_admits_when_it_cannot():
    given = scene({"speed": 10}, wall(20), road=ONE_LANE)
    check(given, optimise(given, 10, **PATIENT))
    doomed = optimise(scene({"speed": 20}, wall(20)), 20, **PATIENT)
    assert not doomed.found
    assert "breaks a constraint" in doomed.reason
    assert not optimise(scene({"speed": 20}, wall(20)), 20, seconds=1e-9).found


@pytest.mark.parametrize("other", [{"x": 20}, {"x": 25, "y": 0.4}])
def test_coming_to_rest_it_neither_turns_on_the_spot_nor_slides(other):
    plan = optimise(scene({"speed": 10}, other, road=ONE_LANE), 10, horizon=8, **PATIENT)
    moves = np.diff(plan.path[:, :2] @ [1, 1j])
    assert plan.found
    assert (abs(np.diff(plan.path[:, 2])) <= 0.2 * abs(moves) + 1e-9).all()
    assert abs((moves / np.exp(1j * plan.path[1:, 2])).imag)[abs(moves) < 0.05].sum() < 0.05


def test_it_stays_on_a_road_that_ends_and_within_its_boundaries():
    given = scene({"x": 410, "speed": 10}, road=ONE_LANE)
    for corridor in (None, safety_corridor(given, horizon=6)):
        check(given, optimise(given, 10, corridor=corridor, **PATIENT))
    standing = scene({}, road=ONE_LANE)
    assert optimise(standing, 15, corridor=safety_corridor(standing, horizon=6), **PATIENT).found
    sides, outside = np.array([[(-20, y), (200, y)] for y in (2, -2)]), [(-20, 4), (200, 4)]
    for y, found in ((0, True), (4, False)):
        plan = optimise(
            scene({"y": y, "speed": 10}), 10, centre=outside, boundaries=sides, **PATIENT
        )
        assert (plan.found, plan.path[:, 1].max() < 1.1) == (found, found)


@pytest.mark.parametrize("within_corridor", [False, True])
@pytest.mark.parametrize(
    ("speed", "x", "leader_speed", "horizon"), [(24, 95, 0, 6), (20, 85, 0, 3), (30, 90, 10, 4)]
)
def test_after_its_end_it_can_still_stop_or_follow(
    speed, x, leader_speed, horizon, within_corridor
):
    given = scene({"speed": speed}, {"x": x, "speed": leader_speed}, road=ONE_LANE)
    corridor = safety_corridor(given, horizon=horizon) if within_corridor else None
    plan = optimise(given, speed, horizon=horizon, corridor=corridor, **PATIENT)
    check(given, plan)
    gap = x + leader_speed * horizon - plan.path[-1, 0] - 4.5
    assert max(plan.speeds[-1] - leader_speed, 0) ** 2 / (2 * 5) < gap
    assert plan.speeds[-1] > leader_speed / 2 + 1  # it does not just stop


def test_after_its_end_it_can_stop_for_a_dead_end_and_a_corner():
    def stops_at(plan):
        assert plan.found, plan.reason
        return plan.path[-1, 0] + 4.5 / 2 + plan.speeds[-1] ** 2 / (2 * 5)

    end = ONE_LANE.lanes["0"].centre[-1, 0]
    given = scene({"x": end - 90, "speed": 20}, road=ONE_LANE)
    for corridor in (None, safety_corridor(given, horizon=3)):
        assert stops_at(optimise(given, 20, horizon=3, corridor=corridor, **PATIENT)) < end
    corner = [(-20, 0), (80, 0), (80, 200)]
    plan = optimise(scene({"speed": 20}, road=None), 20, centre=corner, horizon=3, **PATIENT)
    assert stops_at(plan) < 90


@pytest.mark.parametrize("y", [-33, -36, -39])
def test_after_its_end_it_can_avoid_a_crossing_car(y):
    crossing = {"x": 70, "y": y, "heading": np.pi / 2, "speed": 10}
    plan = optimise(scene({"speed": 20}, crossing, road=ONE_LANE), 20, horizon=3, **PATIENT)
    (x, *_), speed, later = plan.path[-1], plan.speeds[-1], np.arange(0, 4, 0.01)
    touching = (4.5 + 1.8) / 2
    meets = (abs(x + speed * later - 70) < touching) & (abs(y + 10 * (3 + later)) < touching)
    assert plan.found
    assert not meets.any() or x + speed**2 / (2 * 5) < 70 - touching


def test_what_it_would_never_meet_does_not_slow_its_end():
    given = scene({"speed": 25}, {"x": 90, "y": 3.5}, {"x": -30, "speed": 25}, road=ONE_LANE)
    for corridor in (None, safety_corridor(scene({"speed": 25}, road=ONE_LANE), horizon=3)):
        plan = optimise(given, 25, horizon=3, corridor=corridor, **PATIENT)
        assert plan.speeds == pytest.approx(25, abs=0.05)
    assert not optimise(scene({"speed": 30}, wall(70), road=ONE_LANE), 30, horizon=1).found


def test_a_corridor_is_its_constraints():
    given = scene({"speed": 15}, {"x": 45, "speed": 8}, road=ONE_LANE)
    corridor = safety_corridor(given, horizon=5)
    within, plain = (
        optimise(given, 15, horizon=5, corridor=c, **PATIENT) for c in (corridor, None)
    )
    assert within.found
    assert corridor.check(within.times, within.path) is None
    assert corridor.check(plain.times, plain.path).object_id == "1"
    with pytest.raises(InputError, match="ends before"):
        optimise(given, 15, horizon=6, corridor=corridor)


@pytest.mark.parametrize("fitness", ["curvature", "derivative"])
@pytest.mark.parametrize("order", [3, 4, 5])
def test_bezier_turns_keep_off_the_kerbs_with_no_jump_in_curvature(order, fitness):
    for waypoints in (bezier_turns.WAYPOINTS, [(0, 0), (25, 0), (40, 12), (45, 30), (70, 22)]):
        plan = bezier_course(waypoints, order=order, fitness=fitness)
        lane = shapely.LineString(waypoints).buffer(1.5, cap_style="square", join_style="mitre")
        assert lane.buffer(-0.89).covers(shapely.LineString(plan.path[:, :2]))
        assert plan.path[[0, -1], :2] == pytest.approx(np.take(waypoints, [0, -1], axis=0))
        _, peak, _, sharpest = bezier_turns.measurements(plan)
        assert peak <= 0.5
        assert sharpest < 1.2554


def test_the_peak_curvature_lies_between_the_best_circles_and_the_reports():
    peak = bezier_turns.measurements(bezier_course(bezier_turns.WAYPOINTS))[1]
    radius = (2.4 - 0.9 / np.sqrt(2) - 0.3) / (1 - np.sqrt(0.5))  # outer wall, apex, outer wall
    assert 1 / radius < peak < 0.2891
    assert "no curve" in bezier_course(bezier_turns.WAYPOINTS, most_curvature=0.1).reason
    assert bezier_course([(0, 0), (5, 0), (9, 0)]).length == pytest.approx(9)


def test_speeds_keep_to_the_grip_and_the_steering_rate():
    line = paced(Plan._through(np.outer(np.linspace(0, 100, 1001), (1, 0))), 10, grip=2)
    assert line.times[-1] == pytest.approx(15, abs=0.01)
    course = bezier_course(bezier_turns.WAYPOINTS)
    plan = paced(course, 10, grip=3, steering_rate=0.4)
    steps, spans = np.hypot(*np.diff(plan.path[:, :2], axis=0).T), np.diff(plan.times)
    bend = np.diff(plan.path[:, 2]) / steps
    total = np.hypot(np.diff(plan.speeds) / spans, bend * plan.speeds[1:] * plan.speeds[:-1])
    assert total.max() == pytest.approx(3, abs=0.03)
    assert abs(np.diff(np.arctan(2.7 * bend)) / spans[1:]).max() == pytest.approx(0.4, abs=0.03)
    assert "must start at" in paced(course, 30, start_speed=30).reason
    assert paced(park(CASE), 2).speeds.min() < -1


@pytest.mark.parametrize(
    "name", ["routes", "free_space", "parking", "trajectories", "bezier_turns"]
)
def test_the_examples_run_and_draw(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_module(name, run_name="__main__")
    assert list(Path().glob("*.png"))
