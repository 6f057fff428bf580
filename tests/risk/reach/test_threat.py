"""RRT-Reach, and the host's planner."""

import dataclasses
import json
import runpy
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import shapely
from scipy.integrate import solve_ivp

from closecall import InputError, Settings, assess, assess_threat, load, plan
from closecall.geometry.outline import placed
from closecall.scenarios.builder import crossroads
from evaluation import open_ground
from evaluation.validation.threat import PAPER, lankershim_pairs
from scenes import L_SHAPE, ONE_LANE, THREE_LANES, moved, scene, wall

JUNCTION = crossroads(30, 9)
CROSSING = scene(
    {"speed": 10}, {"x": 30, "y": -24, "heading": np.pi / 2, "speed": 9}, road=JUNCTION
)


def reach(**changes):
    return Settings(reach=changes)


def shape(traffic, name, pose):
    pieces = traffic._pieces(traffic.index(name))
    return shapely.union_all([shapely.Polygon(placed(piece, *pose)) for piece in pieces])


def pose_at(times, poses, time):
    return [np.interp(time, times, column) for column in poses.T]


def replayed(witness):
    """The centre's poses, from SciPy's integration of the paper's equations."""
    x, y, heading = witness.poses[0]
    back = witness.rear_axle
    states = [(x - back * np.cos(heading), y - back * np.sin(heading), heading, witness.speeds[0])]
    for dt, angle, rate in zip(
        np.diff(witness.times), witness.steering, witness.accelerations, strict=True
    ):

        def bicycle(_, state, angle=angle, rate=rate):
            *_, way, speed = state
            turning = speed * np.tan(angle) / witness.wheelbase
            return speed * np.cos(way), speed * np.sin(way), turning, rate

        states.append(solve_ivp(bicycle, (0, dt), states[-1], rtol=1e-10, atol=1e-10).y[:, -1])
    x, y, heading, speed = np.transpose(states)
    return np.column_stack([x + back * np.cos(heading), y + back * np.sin(heading), heading]), speed


def check_witnesses(threat, traffic=None):
    """Returns how many there are."""
    traffic, limits = traffic or threat.scene, threat.settings.reach
    for each in threat.escapes:
        assert each.lower_bound <= each.collision_time
        if not (witness := each.witness):
            continue
        row, (poses, speeds) = traffic.index(each.threat), replayed(witness)
        assert poses == pytest.approx(witness.poses, abs=1e-6)
        assert poses[0, :2] == pytest.approx([traffic.x[row], traffic.y[row]])
        rates = witness.accelerations * (-1 if speeds[0] < 0 else 1)
        assert -limits.braking - 1e-9 <= rates.min() <= rates.max() <= limits.acceleration + 1e-9
        assert abs(witness.steering).max() <= limits.steering + 1e-9
        sideways = np.maximum(speeds[1:] ** 2, speeds[:-1] ** 2) * np.tan(witness.steering)
        assert abs(sideways / witness.wheelbase).max() <= limits.cornering + 1e-6
        assert witness.times[-1] == pytest.approx(each.collision_time)
        host = shape(traffic, traffic.ego, pose_at(each.times, each.poses, each.collision_time))
        assert host.distance(shape(traffic, each.threat, poses[-1])) < 1e-5
    return sum(each.witness is not None for each in threat.escapes)


def test_witnesses_keep_to_the_limits_and_collide():
    rng, count = np.random.default_rng(0), 0
    for seed in range(40):
        x, y, heading, speed = rng.uniform((-20, -20, -np.pi, -4), (40, 20, np.pi, 20))
        errant = {"x": x, "y": y, "heading": heading, "speed": speed}
        outlines = {"1": L_SHAPE, "ego": L_SHAPE} if seed % 4 == 0 else None
        traffic = scene(
            {"speed": 8}, errant, road=JUNCTION if seed % 2 else None, outlines=outlines
        )
        count += check_witnesses(assess_threat(traffic, "1", settings=reach(seed=seed)))
    assert count > 30


@pytest.mark.parametrize("name", open_ground.CHASES)
def test_on_open_ground_it_comes_near_the_optimum(name):
    best, found = open_ground.optimum(name), open_ground.outcomes(name)
    times = np.array([each.collision_time for each in found])
    assert (times <= 1.1 * best).sum() >= 95
    assert found[0].lower_bound <= best - 0.002 <= times.min() + 0.005


def test_straight_ahead_both_times_are_the_closed_form():
    each = assess_threat(scene({"x": 34.5}, {"speed": 10}, road=None), "1").best
    exact = (np.sqrt(10**2 + 2 * 4 * 30) - 10) / 4
    assert exact - 0.04 <= each.lower_bound <= each.collision_time <= exact * 1.01


def test_no_tree_beats_the_bound_even_if_it_is_not_told_of_it(monkeypatch):
    from closecall.risk.reach import threat

    rng, usual, slack = np.random.default_rng(1), threat.lower_bounds, []
    for _ in range(80):
        x, y, heading, speed = rng.uniform((-15, -12, -np.pi, -3), (25, 12, np.pi, 18))
        traffic = scene(
            {"speed": rng.uniform(0, 15)}, {"x": x, "y": y, "heading": heading, "speed": speed}
        )
        settings = reach(distance=float(rng.choice([0, 2])), cornering=float(rng.choice([5, 99])))
        traffic = dataclasses.replace(traffic, road=None)
        monkeypatch.setattr(threat, "lower_bounds", usual)
        told = assess_threat(traffic, "1", settings=settings).escapes
        monkeypatch.setattr(threat, "lower_bounds", lambda *given: np.zeros(len(given[2])))
        for each, free in zip(
            told, assess_threat(traffic, "1", settings=settings).escapes, strict=True
        ):
            assert each.lower_bound <= free.collision_time
            slack += [free.collision_time - each.lower_bound] * (free.threat is not None)
    assert np.median(slack) < 0.2


def test_only_what_cannot_be_reached_is_safe():
    leaving = assess_threat(scene({"speed": 20}, {"x": -30, "heading": np.pi, "speed": 15}), "1")
    assert leaving.best.name == "carry on"
    assert all(each.safe for each in leaving.escapes)
    barrier = {"x": 10, "types": "static", "length": 1.0, "width": 40.0}
    walled_off = assess_threat(
        scene({}, {"x": 20, "heading": np.pi, "speed": 3}, barrier), "1"
    ).best
    assert (walled_off.collision_time, walled_off.safe) == (np.inf, False)


def test_the_road_bounds_an_errant_vehicle_that_is_on_it():
    bound, free = (assess_threat(CROSSING, "1", settings=reach(verge=v)) for v in (1.0, 99.0))
    lanes = shapely.union_all([shapely.Polygon(lane._rim) for lane in JUNCTION.lanes.values()])
    braking = [threat.escapes[1] for threat in (bound, free)]
    assert braking[0].name == "brake"
    assert braking[0].collision_time > braking[1].collision_time
    for each in (each for each in bound.escapes if each.witness):
        assert all(lanes.buffer(1.3).contains(shape(CROSSING, "1", p)) for p in each.witness.poses)
    assert "free to drive" in assess_threat(scene({}, {"y": 30}), "1").notices[0]


def test_nothing_passes_through_between_two_steps():
    small = {"length": 0.4, "width": 0.4}
    traffic = scene(
        {"speed": 50, **small}, {"x": 52.6, "heading": np.pi, "speed": 50, **small}, road=None
    )
    rigid = reach(acceleration=0.0, braking=0.01, steering=0.01, cornering=0.01)
    found = assess_threat(traffic, "1", settings=rigid).escapes[0]
    assert found.collision_time == pytest.approx(0.522, abs=0.001)


def test_the_papers_distance_threshold():
    each = assess_threat(
        scene({"x": 31}, {"speed": 10}, road=None), "1", None, reach(distance=1.0)
    ).best
    assert np.hypot(*(each.witness.poses[-1, :2] - (31, 0))) == pytest.approx(1, abs=0.02)


def test_the_map_offers_turns_and_lane_changes():
    far = {"x": 400}
    assert [e.name for e in assess_threat(scene({"speed": 20}, far), "1").escapes] == [
        *("carry on", "brake", "left lane", "right lane")
    ]
    found = {
        e.name: e.poses
        for e in assess_threat(scene({"x": 10, "speed": 9}, far, road=JUNCTION), "1").escapes
    }
    assert found["brake"][-1, 0] == pytest.approx(10 + 9**2 / 16, abs=0.05)
    assert found["carry on"][-1] == pytest.approx([37, 0, 0], abs=0.05)
    assert found["left lane (oncoming)"][-1, 1] == pytest.approx(3.5, abs=0.3)
    assert found["turn left"][-1, [0, 2]] == pytest.approx([30, np.pi / 2], abs=0.4)


def test_an_escape_into_a_wall_is_not_the_best():
    threat = assess_threat(scene({"speed": 10}, {"x": -300}, wall(15)), "1")
    assert threat.best.name == "brake"
    assert (threat.escapes[0].threat, threat.escapes[0].witness) == ("2", None)
    assert threat.escapes[0].collision_time == pytest.approx(1.5, abs=0.002)


def test_several_errant_vehicles():
    traffic = scene(
        {"speed": 15}, {"x": -18, "speed": 15}, {"x": 75, "y": 3.5, "heading": np.pi, "speed": 15}
    )
    both, *alone = (assess_threat(traffic, names) for names in (["1", "2"], "1", "2"))
    assert both.nodes == 4000
    assert {each.threat for each in both.escapes} == {"1", "2"}
    for each, *parts in zip(both.escapes, *(threat.escapes for threat in alone), strict=True):
        assert each.collision_time == min(part.collision_time for part in parts)
        assert each.lower_bound == min(part.lower_bound for part in parts)


def test_the_criticality_engines_escapes_end_the_horizon_with_them():
    escapes = assess(CROSSING).escapes[:5]
    threat = assess_threat(CROSSING, "1", escapes)
    assert [each.name for each in threat.escapes] == [each.description for each in escapes]
    assert threat.horizon == pytest.approx(2)
    assert "after 2 s" in threat.notices[0]


def test_fleeing_into_a_standing_car_is_no_escape():
    traffic = scene({"speed": 10}, {"x": -15, "speed": 12}, {"x": 22}, road=ONE_LANE)
    escapes = assess(traffic).escapes
    threat = assess_threat(traffic, "1", escapes)
    assert max(each.risk for each in escapes) > 0.9
    assert {each.description: each.risk for each in escapes}[threat.best.name] < 0.1


def test_a_coarse_grid_still_has_the_road():
    assert not assess_threat(
        CROSSING, "1", None, reach(horizon=20.0, acceleration=20.0, nodes=9)
    ).notices


def test_an_older_tree_starts_in_the_past():
    standing = scene({"x": 34.5}, {"speed": 10}, road=None)
    threat = assess_threat(standing, "1")
    later = threat.reassess(dataclasses.replace(standing, time=0.83, x=[34.5, 8.3]))
    assert later.horizon == pytest.approx(3 - 0.83)
    assert later.best.collision_time == pytest.approx(threat.best.collision_time - 0.83, abs=0.002)
    assert later.best.lower_bound == pytest.approx(threat.best.lower_bound - 0.83, abs=0.011)
    assert later.best.witness.times[0] == pytest.approx(-0.83)
    assert check_witnesses(later, standing)
    with pytest.raises(InputError, match="anew"):
        threat.reassess(dataclasses.replace(standing, time=4.1 - 1.1))


def test_budgets_seeds_and_places():
    def times(traffic, **changes):
        return [
            e.collision_time for e in assess_threat(traffic, "1", None, reach(**changes)).escapes
        ]

    assert assess_threat(CROSSING, "1", None, reach(nodes=137)).nodes == 137
    assert 1 < assess_threat(CROSSING, "1", None, reach(nodes=50_000, seconds=0.0)).nodes < 1000
    assert times(CROSSING) == times(CROSSING) != times(CROSSING, seed=1)
    assert times(moved(CROSSING, 4e5, 5e6, 2.0))[0] == pytest.approx(times(CROSSING)[0], rel=0.03)


@pytest.mark.parametrize(
    ("errant", "escapes", "words"),
    [
        ("ego", None, "other than the ego"),
        ("nobody", None, "no object"),
        ("2", None, "static"),
        ("1", {}, "at least one"),
        ("1", {"a": [[1, 2, 3]]}, "rows of finite"),
        ("1", {"a": [[1, 1, 0, 0], [1, 2, 0, 0]]}, "must rise"),
        ("1", {"a": [[0, 90, 0, 0], [1, 91, 0, 0]]}, "start at the ego"),
    ],
)
def test_bad_input(errant, escapes, words):
    with pytest.raises(InputError, match=words):
        assess_threat(scene({}, {"x": 9}, wall(50)), errant, escapes)


def test_real_junctions(data):
    threats = [assess_threat(*pair) for pair in lankershim_pairs(every=300)]
    assert sum(map(check_witnesses, threats)) > 10
    assert any(each.name.startswith("turn") for threat in threats for each in threat.escapes)


def test_the_papers_junction_has_its_order_of_manoeuvres():
    traffic = load("scenario:stop-controlled-junction").scene(0, "ego")
    threat = assess_threat(traffic, "errant", settings=reach(**PAPER))
    ranked = sorted(threat.escapes, key=lambda each: each.collision_time)
    assert [each.name for each in ranked] == ["turn right", "carry on", "brake", "turn left"]
    assert threat.best.collision_time == np.inf
    assert check_witnesses(threat) == 3


@pytest.mark.parametrize("seed", range(3))
def test_at_the_left_turn_the_host_waits_and_then_goes_on(seed):
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "left_turn.py"))
    scenes, plans = zip(*example["drive"](seed), strict=True)
    speeds = np.array([each.speeds[0] for each in plans[:-1]])
    waiting = [each for each in plans[:-1] if each.speeds[0] < 0.1]
    assert len(waiting) >= 2
    assert waiting[0].path[0, 1] < -1.2  # before the junction
    assert speeds[np.flatnonzero(speeds < 0.1)[-1] :].max() > 0.45
    assert np.hypot(*(plans[-1].path[0, :2] - example["GOAL"])) < 0.3
    assert min(np.hypot(*np.diff([each.x, each.y]))[0] for each in scenes) > 0.5


def test_a_plan_passes_obstacles_keeps_to_the_road_and_ends_at_rest():
    parked, slow = {"x": 22, "types": "static"}, {"x": 14, "y": 3.5, "speed": 5}
    traffic = scene({"speed": 10}, {"x": -140}, parked, slow)
    found = plan.closed_loop_rrt(
        traffic, (42, 0), assess_threat(traffic, "1", None, reach(horizon=5.0)), 12
    )
    assert found.found
    assert np.hypot(*(found.path[:, :2] - (42, 0)).T).min() < 2.25
    assert (found.speeds[-1], found.speeds.max() <= 12) == (pytest.approx(0), True)
    road = shapely.union_all([shapely.Polygon(lane._rim) for lane in THREE_LANES.lanes.values()])
    for time, pose, speed in zip(found.times, found.path, found.speeds, strict=True):
        host = shape(traffic, "ego", pose)
        assert road.buffer(0.6).contains(host)
        assert not host.intersects(shape(traffic, "2", (22, 0, 0)))
        assert speed == 0 or not host.intersects(shape(traffic, "3", (14 + 5 * time, 3.5, 0)))


def test_a_plan_says_why_it_falls_short():
    cornered = scene({}, {"x": -12, "speed": 15})
    found = plan.closed_loop_rrt(cornered, (60, 0), assess_threat(cornered, "1"), 10)
    assert (found.found, "no plan is clear" in found.reason) == (False, True)
    walled = scene({"speed": 8}, {"x": -140}, wall(12))
    found = plan.closed_loop_rrt(walled, (25, 0), assess_threat(walled, "1"), 10)
    assert (found.found, found.path[-1, 0] < 13) == (False, True)


@pytest.mark.parametrize(
    ("speed", "other", "goal"),
    [
        (20, {"x": 15, "types": "pedestrian", "length": 0.6, "width": 0.6}, 25),
        (20, wall(9), 25),
        (10, {"x": 45, "heading": np.pi, "speed": 12}, 12),
    ],
)
def test_a_plan_that_would_collide_is_not_found(speed, other, goal):
    traffic = scene({"speed": speed}, {"x": -140}, other, road=ONE_LANE)
    found = plan.closed_loop_rrt(traffic, (goal, 0), assess_threat(traffic, "1"), 20)
    assert not found.found
    assert "could collide" in found.reason


def test_a_plan_slows_to_its_speed():
    traffic = scene({"speed": 20}, {"x": -145})
    speeds = plan.closed_loop_rrt(traffic, (70, 0), assess_threat(traffic, "1"), 5).speeds
    assert (np.diff(speeds)[speeds[:-1] > 5.1] < 0).all()


def test_the_command(run):
    given = "threat", "scenario:straight-crossing-40", "--errant", "car", "--time", 1.5
    code, out, _ = run(*given, "--json", "--plot", "a.png", "--goal", "60,0,10")
    printed = json.loads(out)
    threat = assess_threat(load(given[1]).scene(1.5, "ego"), "car")
    assert (code, printed["best"], printed["nodes"]) == (0, threat.best.name, 2000)
    times = [each["collision_time"] or np.inf for each in printed["escapes"]]
    assert times == [each.collision_time for each in threat.escapes]
    assert printed["plan"]["speeds"][-1] == 0
    assert Path("a.png").stat().st_size

    load(given[1]).tracks.filter(pl.col("id") == "ego").write_csv("mine.csv")
    assert json.loads(run(*given, "--escapes", "mine.csv", "--json")[1])["best"] == "ego"
    assert "Best within 2 s" in run(*given, "--escapes", "criticality")[1]
    assert run(*given, "--nodes", 0)[0] == run(*given[:2], "--errant", "x")[0] == 2
