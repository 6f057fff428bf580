"""The behaviour planner, and the pilot that drives by it."""

import json
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from closecall import InputError, Pilot, Road, Supervisor, load, simulate, simulate_trip
from closecall.plan import choose_manoeuvre, lane_route
from closecall.scenarios.builder import LANE, Actor, crossroads, record, straight_road
from evaluation.validation.supervisor import trip
from scenes import ONE_LANE, THREE_LANES, scene


def marked(road, marking):
    return Road(replace(lane, left_marking=marking) for lane in road.lanes.values())


DASHED, SOLID = (marked(straight_road(2, oncoming=[0]), each) for each in ("dashed", "solid"))
SLOW = {"x": 30, "speed": 5}
ONCOMING = {"x": 130, "y": LANE, "heading": np.pi, "speed": 15}


def chosen(road, *others, goal=400):
    return choose_manoeuvre(
        scene({"speed": 12}, *others, road=road), lane_route(road, (0, 0), (goal, 0)), 15
    )


@pytest.mark.parametrize(
    ("name", "road", "others"),
    [
        ("keep lane", THREE_LANES, []),
        ("keep lane", DASHED, [ONCOMING]),
        ("keep lane", ONE_LANE, [{"x": -10, "speed": 16}]),
        ("follow", ONE_LANE, [SLOW]),
        ("change lane", THREE_LANES, [SLOW]),
        ("follow", THREE_LANES, [SLOW, *({"x": -12, "y": y, "speed": 14} for y in (LANE, -LANE))]),
        ("overtake", DASHED, [SLOW]),
        ("follow", DASHED, [SLOW, ONCOMING]),
        ("follow", SOLID, [SLOW]),
        ("stop", ONE_LANE, [{"x": 40, "types": "static"}]),
        ("yield", crossroads(40, 9), [{"x": 40, "y": -30, "heading": np.pi / 2, "speed": 10}]),
        (
            "yield",
            ONE_LANE,
            [
                {
                    "x": 40,
                    "y": -4,
                    "heading": np.pi / 2,
                    "speed": 1.3,
                    "types": "pedestrian",
                    "length": 0.6,
                    "width": 0.6,
                }
            ],
        ),
    ],
)
def test_the_manoeuvre_fits_the_scene(name, road, others):
    manoeuvre = chosen(road, *others)
    assert (manoeuvre.name, manoeuvre.plan.found) == (name, True), manoeuvre.rejected


def test_it_says_why_not_and_stops_at_the_goal():
    assert "not known to be dashed" in chosen(SOLID, SLOW).rejected["overtake: to pass 1"]
    assert "too near 2" in chosen(DASHED, SLOW, ONCOMING).rejected["overtake: to pass 1"]
    stop = chosen(ONE_LANE, goal=40)
    assert (stop.name, stop.plan.path[-1, 0]) == ("stop", pytest.approx(40, abs=0.5))
    assert not chosen(ONE_LANE, {"x": 9, "types": "static"}).plan.found


class Asked(Supervisor):
    """With a driver who gives one answer to any question."""

    def __init__(self, answer, goal):
        super().__init__()
        self.engage(Pilot((goal, 0), 15))
        self.answer, self.asking = answer, False

    def step(self, scene, *, ready):
        decision = super().step(scene, ready=ready, answer=self.answer if self.asking else None)
        self.asking = decision.request == "decision"
        return decision


@pytest.mark.parametrize("answer", [True, False, None])
def test_it_overtakes_only_when_the_driver_agrees(answer):
    actors = (
        Actor("ego", 0, 0, 12),
        Actor("slow", 40, 0, 5),
        Actor("oncoming", 110, LANE, 15, np.pi),
    )
    run = simulate(record("road", DASHED, actors, 18), supervisor=Asked(answer, 400))
    assert (run.collision, run.takeovers) == (False, 0)
    assert "overtake, to pass slow?" in run.decisions.filter(request="decision")["reason"]
    x, y = run.recording.tracks.filter(id="ego")["x", "y"].row(-1)
    assert (x > 40 + 18 * 5) == bool(answer)
    assert abs(y) < 0.4


def test_it_waits_behind_a_parked_car_with_room_to_pass():
    oncoming = (Actor(f"oncoming {n}", 70 + 60 * n, LANE, 12, np.pi) for n in range(3))
    actors = Actor("ego", 0, 0, 10), Actor("parked", 45, 0), *oncoming
    run = simulate(record("road", DASHED, actors, 28), supervisor=Asked(True, 400))
    track = run.recording.tracks.filter(id="ego")
    assert (run.collision, run.takeovers) == (False, 0)
    assert track["speed"].min() < 0.5
    assert track["x"][-1] > 70


@pytest.mark.parametrize(("goal", "parked"), [(100, [35]), (60, [30]), (90, [30, 42, 54])])
def test_near_the_goal_it_still_passes_parked_cars(goal, parked):
    actors = Actor("ego", 0, 0, 10), *(Actor(f"parked at {x}", x, 0) for x in parked)
    supervisor = Supervisor()
    supervisor.engage(pilot := Pilot((goal, 0), 10))
    run = simulate(record("road", straight_road(2), actors, 22), supervisor=supervisor)
    assert (pilot.arrived, run.collision, run.takeovers) == (True, False, 0)


def test_at_the_goal_it_hands_back():
    run = simulate(
        record("road", ONE_LANE, [Actor("ego", 0, 0, 8)], 16), supervisor=Asked(None, 40)
    )
    assert [state for state, _ in groupby(run.decisions["state"])] == [
        "automation",
        "handing back",
        "manual",
    ]
    assert run.decisions.filter(request="control")["reason"][0] == "it has arrived"


@pytest.mark.parametrize("far", [22, 120])
def test_it_arrives_at_a_goal_in_the_next_lane(far):
    run = simulate_trip(THREE_LANES, (0, 0), (far, 3.5))
    assert run.arrived
    assert run.recording.tracks["heading"][0] == pytest.approx(0)
    if far > 50:
        assert abs(run.recording.tracks["heading"][-1]) < 0.03


def test_a_trip_through_a_town_in_traffic(data):
    run, off_road = trip(load(data / "opendrive" / "Town01.xodr").road, 4, 20)
    assert (run.arrived, run.collision, off_road) == (True, False, 0)
    assert np.ptp(run.recording.tracks.filter(id="ego")["heading"].to_numpy()) > 1.5


def test_the_command_and_bad_input(run):
    ends = "--from", "-40,0", "--to", "1,30"
    result = json.loads(run("simulate", "straight-crossing-40", *ends, "--traffic", 4, "--json")[1])
    assert (result["arrived"], result["collision"]) == (True, False)
    assert run("simulate", "wall", "--from", "0,0")[0] == 2
    with pytest.raises(InputError, match="no lanes lead"):
        simulate_trip(ONE_LANE, (50, 0), (0, 0))
    with pytest.raises(InputError, match="room for only"):
        simulate_trip(ONE_LANE, (0, 0), (50, 0), traffic=50)
