"""CommonRoad planning problems. Solutions are read and judged with CommonRoad's own packages."""

import json
from itertools import pairwise

import numpy as np
import pytest
import shapely
from commonroad.common.solution import CommonRoadSolutionReader
from scipy.integrate import odeint
from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
from vehiclemodels.vehicle_dynamics_ks import vehicle_dynamics_ks

from closecall import InputError, load, simulate
from closecall.geometry.outline import box_corners, placed

BMW = parameters_vehicle2()


def tag(name, *children, **attributes):
    written = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}{written}>{''.join(map(str, children))}</{name}>"


def point(x, y, name="point"):
    return tag(name, tag("x", x), tag("y", y))


def value(name, low, high=None):
    if high is None:
        return tag(name, tag("exact", low))
    return tag(name, tag("intervalStart", low), tag("intervalEnd", high))


def box(length, width, x=0, y=0):
    return tag("rectangle", tag("length", length), tag("width", width), point(x, y, "center"))


def state(name, step, place, speed, heading=0):
    values = value("time", step), value("velocity", speed), value("orientation", heading)
    return tag(name, tag("position", place), *values)


def goal(first, last, *conditions, place=None):
    position = tag("position", place) if place else ""
    return tag("goalState", value("time", first, last), position, *conditions)


def lanelet(number, y):
    bounds = (
        tag(name, *(point(x, y + side) for x in range(-20, 301, 20)))
        for name, side in (("leftBound", 2), ("rightBound", -2))
    )
    beside = tag("adjacentRight" if y else "adjacentLeft", ref=3 - number, drivingDir="same")
    return tag("lanelet", *bounds, beside, id=number)


def obstacle(kind, place, *future):
    first = state("initialState", 0, place, 0)
    return tag(kind, tag("type", "car"), tag("shape", box(4, 2)), first, *future, id=5)


def problem_file(folder, goals, *obstacles, start=(0, 0), speed=10, step=0.1):
    """Two lanes along x, at y = 0 and 4."""
    problem = tag("planningProblem", state("initialState", 0, point(*start), speed), goals, id=9)
    head = {"commonRoadVersion": "2020a", "benchmarkID": "ZAM_Two-1_1_T-1", "timeStepSize": step}
    path = folder / "problem.xml"
    path.write_text(tag("commonRoad", lanelet(1, 0), lanelet(2, 4), *obstacles, problem, **head))
    return path


def solved(folder, *arguments, **options):
    """The states in the solution file, which are on the road and which the model can drive."""
    run = simulate(load(problem_file(folder, *arguments, **options)), "planning:9")
    assert (run.arrived, run.collision) == (True, False), run.solution.reason
    run.solution.save(folder / "solution.xml")
    solution = CommonRoadSolutionReader.open(str(folder / "solution.xml"))
    assert solution.benchmark_id == "KS2:SM1:ZAM_Two-1_1_T-1:2020a"
    states = solution.planning_problem_solutions[0].trajectory.state_list
    assert [each.time_step for each in states] == list(range(len(states)))
    assert states[0].position == pytest.approx(options.get("start", (0, 0)))
    assert shapely.box(-20, -2, 300, 6).covers(bodies(states)).all()

    step = options.get("step", 0.1)
    for before, after in pairwise(map(model_state, states)):
        inputs = (after - before)[2:4] / step
        driven = odeint(lambda x, _, u=inputs: vehicle_dynamics_ks(x, u, BMW), before, [0, step])
        assert driven[1] == pytest.approx(after, abs=0.01)
        lateral = before[3] ** 2 * np.tan(before[2]) / (BMW.a + BMW.b)
        assert np.hypot(inputs[1], lateral) < BMW.longitudinal.a_max
    return states


def model_state(state):
    x, y = placed(np.array([-BMW.b, 0]), *state.position, state.orientation)
    return np.array([x, y, state.steering_angle, state.velocity, state.orientation])


def bodies(states):
    corners = box_corners(BMW.l, BMW.w)
    return shapely.polygons([placed(corners, *each.position, each.orientation) for each in states])


@pytest.mark.parametrize("step", [0.04, 0.1, 0.5])
def test_it_meets_place_time_speed_and_heading_together(tmp_path, step):
    conditions = value("velocity", 0, 0.5), value("orientation", 6.25, 6.32)  # around a whole turn
    first, last = round(7 / step), round(8 / step)
    end = solved(tmp_path, goal(first, last, *conditions, place=box(3, 1, 50, 4)), step=step)[-1]
    assert shapely.box(48.5, 3.5, 51.5, 4.5).contains(shapely.Point(end.position))
    assert first <= end.time_step <= last
    assert end.velocity <= 0.5
    assert abs(end.orientation) < 0.037


def test_a_goal_may_be_a_time_a_lanelet_or_one_of_several(tmp_path):
    end = solved(tmp_path, goal(30, 30))[-1]
    assert (end.time_step, *end.position) == pytest.approx((30, 30, 0), abs=0.1)
    assert solved(tmp_path, goal(0, 40, place=tag("lanelet", ref=2)))[-1].position[1] > 2
    goals = goal(0, 20, place=box(4, 4, 250, 0)) + goal(0, 60, place=box(4, 4, 50, 0))
    assert solved(tmp_path, goals)[-1].position[0] == pytest.approx(50, abs=2)


def test_it_passes_a_parked_car_and_knows_where_a_crossing_one_will_be(tmp_path):
    wanted = goal(50, 70, place=box(6, 3, 60, 0))
    states = solved(tmp_path, wanted, obstacle("staticObstacle", point(30, 0)))
    assert not shapely.box(28, -1, 32, 1).intersects(bodies(states)).any()
    # It stands, and then darts into the road.
    ys = np.interp(range(71), [0, 20, 30, 40], [-8, -8, 0, 8])
    moves = (state("state", n, point(30, y), 0) for n, y in enumerate(ys) if n)
    darting = obstacle("dynamicObstacle", point(30, -8), tag("trajectory", *moves))
    states = solved(tmp_path, wanted, darting)
    others = shapely.box(28, ys - 1, 32, ys + 1)[: len(states)]
    assert not shapely.intersects(others, bodies(states)).any()


def test_it_swerves_with_all_its_grip_if_it_must(tmp_path):
    parked = obstacle("staticObstacle", point(24, 0.5))
    states = solved(tmp_path, goal(0, 35, place=box(10, 3, 65, 0)), parked, speed=22)
    assert not shapely.box(22, -0.5, 26, 1.5).intersects(bodies(states)).any()


def test_the_problems_of_one_file_are_solved_together(tmp_path):
    wanted = goal(50, 50, place=box(30, 2, 50, 0))
    beside = tag("planningProblem", state("initialState", 0, point(0, 4), 10), wanted, id=8)
    run = simulate(load(problem_file(tmp_path, wanted, beside)), "planning:9")
    run.solution.save(tmp_path / "both.xml")
    both = CommonRoadSolutionReader.open(str(tmp_path / "both.xml")).planning_problem_solutions
    assert [each.planning_problem_id for each in both] == [9, 8]
    assert not shapely.intersects(*(bodies(each.trajectory.state_list) for each in both)).any()
    late = beside.replace(wanted, goal(0, 0))
    run = simulate(load(problem_file(tmp_path, wanted, late)), "planning:9")
    assert run.arrived
    assert "planning:8 is not solved" in run.recording.notices[-1]


def test_it_keeps_out_of_an_occupancy_set_while_that_lasts(tmp_path):
    # It would close around a car that drove on, without touching it.
    occupancy = tag("occupancy", tag("shape", box(30, 20, 35, 0)), value("time", 30, 40))
    other = obstacle("dynamicObstacle", point(35, -9), tag("occupancySet", occupancy))
    states = solved(tmp_path, goal(60, 90, place=box(4, 8, 45, 2)), other)
    assert not shapely.box(20, -10, 50, 10).intersects(bodies(states[30:41])).any()


def test_it_keeps_clear_of_all_of_an_uncertain_position(tmp_path):
    other = obstacle("staticObstacle", box(2, 5, 30, -3.5))  # its middle is off the road
    states = solved(tmp_path, goal(50, 70, place=box(6, 3, 60, 0)), other)
    assert not shapely.box(27, -7, 33, 0).intersects(bodies(states)).any()


@pytest.mark.parametrize(
    ("wanted", "others", "options", "words"),
    [
        (goal(9, 9), [obstacle("staticObstacle", point(3, 0))], {}, "starts inside obstacle 5"),
        (goal(9, 9), [], {"start": (0, -2)}, "starts off the road, with 50%"),
        (goal(9, 9), [], {"speed": -2}, "starts at -2 m/s"),
        (goal(0, 0), [], {}, "is over when it starts"),
        (goal(0, 9, place=box(2, 2, 0, 90)), [], {}, "no lane leads"),
        (goal(0, 9, place=box(2, 2, 40, 0)), [], {}, "meets the goal in time"),
        (goal(9, 9), [obstacle("staticObstacle", point(6, 0))], {}, "collides .* by 0.2 s"),
    ],
    ids=["inside", "off road", "reversing", "over", "no lane", "too far", "doomed"],
)
def test_without_a_solution_it_says_why(tmp_path, wanted, others, options, words):
    run = simulate(load(problem_file(tmp_path, wanted, *others, **options)), "planning:9")
    assert (run.arrived, run.collision) == (False, "inside" in words)
    with pytest.raises(InputError, match=words):
        run.solution.save(tmp_path / "solution.xml")


@pytest.mark.parametrize(
    ("wanted", "words"),
    [
        ("", "no goalState"),
        (goal(9, 3), "starts at 9, after its end"),
        (goal(0, 9, place=tag("lanelet", ref=77)), "lanelet 77, which is not there"),
    ],
    ids=["no goal", "backwards", "no lanelet"],
)
def test_a_bad_goal_spoils_only_its_problem(tmp_path, wanted, words):
    recording = load(problem_file(tmp_path, wanted))
    assert recording.scene(0, "planning:9").speed[0] == 10
    with pytest.raises(InputError, match=words):
        simulate(recording, "planning:9")


def test_the_command(run, tmp_path):
    path = problem_file(tmp_path, goal(20, 20))
    code, out, _ = run("simulate", path, "--ego", "planning:9", "--solution", "a.xml", "--json")
    assert (code, json.loads(out)["arrived"], json.loads(out)["duration"]) == (0, True, 2)
    assert "driven exactly" in run("simulate", path, "--solution", "b.xml", "--noise", 2)[2]
    assert (tmp_path / "a.xml").read_bytes() == (tmp_path / "b.xml").read_bytes()
    assert "is an input" in run("simulate", path, "--solution", path)[2]
    assert "planning:9" in run("simulate", path, "--ego", "5", "--solution", "c.xml")[2]
    assert "takes a CommonRoad file" in run("simulate", "wall", "--solution", "c.xml")[2]
    _, out, err = run("simulate", problem_file(tmp_path, goal(0, 0)), "--solution", "c.xml")
    assert "is over" in out
    assert "not written" in err
    assert not (tmp_path / "c.xml").exists()


def test_a_drive_ends_where_the_car_can_still_stop(tmp_path):
    standing = obstacle("staticObstacle", point(62, 0))
    before_it = goal(0, 100, place=box(4, 0.4, 52, 0)), standing
    run = simulate(load(problem_file(tmp_path, *before_it, speed=12)), "planning:9")
    gap, speed = 60 - run.solution.path[-1, 0] - BMW.l / 2, run.solution.speeds[-1]
    assert run.arrived
    assert speed**2 / (2 * 5) < gap


def test_a_goal_that_demands_a_dangerous_speed_is_still_reached(tmp_path):
    fast = goal(
        0,
        100,
        value("velocity", 11, 13),
        value("orientation", -0.01, 0.01),
        place=box(4, 0.4, 52, 0),
    )
    path = problem_file(tmp_path, fast, obstacle("staticObstacle", point(62, 0)), speed=12)
    assert simulate(load(path), "planning:9").arrived
