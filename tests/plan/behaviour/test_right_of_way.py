"""The behaviour planner, the pilot and the roaming traffic obey the rules."""

import numpy as np
import pytest

from closecall import Road, TrafficLight, load, simulate_trip
from closecall.plan import choose_manoeuvre, lane_route
from evaluation.rule_monitor import Monitor
from evaluation.validation.traffic_rules import network, roam
from junctions import MOUTH, SIDE, coming, junction
from scenes import scene

STRAIGHT, LEFT = (60, -SIDE), (SIDE, 60)
MAJOR = junction({"south": "give way", "north": "give way"})
MINOR = junction({"west": "give way", "east": "give way"})
GREEN = junction(lights={"west": "green", "east": "green", "south": "red", "north": "red"})


def chosen(road, ego, *others, goal=STRAIGHT, previous=None):
    route = lane_route(road, (ego["x"], ego["y"]), goal)
    return choose_manoeuvre(scene(ego, *others, road=road), route, 11, previous=previous)


def waits(manoeuvre):
    return manoeuvre.plan.path[-1, 0] + 2.25 < -MOUTH + 1


@pytest.mark.parametrize(
    ("state", "before", "reason"),
    [
        ("red", 40, "the light is red"),
        ("red", 18, "the light is red"),
        ("amber", 30, "the light is amber"),
        ("amber", 12, None),
        ("green", 40, None),
        ("unknown", 40, "the light's state is not known"),
        ("off", 40, "at the stop sign"),
    ],
)
def test_it_stops_for_a_light(state, before, reason):
    manoeuvre = chosen(junction({"west": "stop"}, {"west": state}), coming("west", before, 10))
    assert manoeuvre.reason == (reason or "the way is free")
    assert (manoeuvre.plan.found, waits(manoeuvre)) == (True, bool(reason))


def test_it_remembers_a_stop_and_a_decision_to_stop():
    road = junction({"west": "stop"})
    stopped = chosen(road, coming("west", 1.5, 0))
    assert not waits(chosen(road, coming("west", 1.2, 0.6), previous=stopped))
    assert waits(chosen(road, coming("west", 1.2, 0.6)))
    road = junction(lights={"west": "amber"})
    braking = chosen(road, coming("west", 22, 10))
    assert waits(chosen(road, coming("west", 16, 10), previous=braking))
    assert not waits(chosen(road, coming("west", 16, 10)))


def test_a_stop_on_red_does_not_allow_going_on():
    road = junction({"west": "stop"}, {"west": "red"})
    assert waits(chosen(road, coming("west", 1.5, 0)))


@pytest.mark.parametrize(
    ("road", "other", "goal", "name"),
    [
        (junction(), coming("south", 30, 10), STRAIGHT, "yield"),
        (MAJOR, coming("south", 30, 10), STRAIGHT, "keep lane"),
        (GREEN, coming("south", 30, 10), STRAIGHT, "keep lane"),
        (GREEN, coming("south", 12, 10), STRAIGHT, "yield"),  # it can no longer stop
        (MINOR, coming("south", 55, 10), STRAIGHT, "yield"),
        (MINOR, coming("south", 105, 5), STRAIGHT, "keep lane"),
        (GREEN, coming("east", 50, 10), LEFT, "yield"),
        (GREEN, coming("east", 30, 10), STRAIGHT, "keep lane"),
    ],
)
def test_it_yields_by_priority(road, other, goal, name):
    manoeuvre = chosen(road, coming("west", 25, 10), other, goal=goal)
    assert (manoeuvre.name, manoeuvre.plan.found) == (name, True), manoeuvre.rejected


def test_it_slows_in_time_for_a_speed_limit():
    plan = chosen(junction(speed_limits={"west": [(60, 6)]}), coming("west", 100, 11)).plan
    limited = plan.path[:, 0] > -60
    assert plan.speeds[1] > 10
    assert 5.5 < plan.speeds[limited].max() < 6.9


def test_the_pilot_waits_out_a_long_red_light():
    road = junction(lights={"west": TrafficLight([0, 27], ["red", "green"])})
    run = simulate_trip(road, (-17, -SIDE), (0, -SIDE), supervisor=False)
    track = run.recording.tracks
    assert run.arrived
    assert 27 < track["time"][int(np.argmax(track["x"] + 2.25 > -MOUTH))] < 30


@pytest.mark.parametrize(
    ("kind", "breach"),
    [("traffic_light", "red light"), ("priority", "right of way"), ("priority_stop", "stop sign")],
)
def test_roaming_cars_satisfy_a_monitor_that_catches_cars_without_rules(tmp_path, kind, breach):
    path = network(tmp_path, kind)
    road, monitor = load(path).road, Monitor(path)
    breaches, seen = monitor.judge(roam(road, 2, 20))
    assert (breaches, len(seen["transits"]) > 5) == ([], True)
    breaches, _ = monitor.judge(roam(Road(road.lanes.values()), 2, 20))
    assert breach in {each[0] for each in breaches}
