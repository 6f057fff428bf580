"""Traffic rules, and who goes first by them."""

import pickle

import numpy as np
import pytest

from closecall import InputError, Road, StopLine, TrafficLight, TrafficRules
from closecall.batch.fingerprints import of_road
from closecall.world.course import courses_ahead, speed_limits_on, stop_lines_on
from closecall.world.junctions import junctions_of
from junctions import ARM, LANES, MOUTH, SIDE, junction

MINOR = {"south": "give way", "north": "stop"}
GREEN_ACROSS = {"west": "red", "east": "red", "south": "green", "north": "green"}


def test_a_light_repeats_or_lasts():
    cycle = TrafficLight([10, 40, 43], ["green", "amber", "red"], period=60)
    shown = [cycle.state(time) for time in (0, 10, 39.9, 40, 43, 70, -20)]
    assert shown == ["red", "green", "green", "amber", "red", "green", "amber"]
    recorded = TrafficLight([10, 40], ["green", "red"])
    assert [recorded.state(time) for time in (0, 10, 1e6)] == ["unknown", "green", "red"]


@pytest.mark.parametrize(
    ("road", "own", "other", "expected"),
    [
        (junction(), "west straight", "south straight", "UNREGULATED"),
        (junction(MINOR), "west straight", "south straight", "FIRST"),
        (junction(MINOR), "west left", "north straight", "FIRST"),
        (junction(MINOR), "south right", "west straight", "SECOND"),
        (junction(MINOR), "south left", "north right", "SECOND"),
        (junction(MINOR), "west left", "east straight", "SECOND"),
        (junction(priority_lanes=["south"]), "west straight", "south left", "SECOND"),
        (junction(MINOR, yields_to={"west": ["south"]}), "west left", "south left", "SECOND"),
        (junction(MINOR, GREEN_ACROSS), "south straight", "west straight", "FIRST"),
        (junction(MINOR, GREEN_ACROSS), "south left", "north straight", "SECOND"),
        (junction(MINOR, dict.fromkeys(MINOR, "off")), "south left", "west left", "SECOND"),
        (junction(MINOR, {"south": "unknown"}), "west straight", "south straight", "UNDECIDED"),
        (junction({"west": "stop", "south": "stop"}), "west left", "south left", "UNDECIDED"),
    ],
)
def test_who_goes_first(road, own, other, expected):
    junctions = junctions_of(road)
    mirrored = {"FIRST": "SECOND", "SECOND": "FIRST"}.get(expected, expected)
    assert junctions.precedence(junctions.zones(own)[other], 0).name == expected
    assert junctions.precedence(junctions.zones(other)[own], 0).name == mirrored


def test_conflict_zones_are_where_lanes_cross_or_merge():
    zones = junctions_of(junction()).zones("west straight")
    crossing = {"south straight", "north straight", "south left", "east left"}
    assert set(zones) == crossing | {"south right", "north left"}
    assert {name for name, zone in zones.items() if not zone.merges} == crossing
    across = zones["south straight"]
    assert (across.entry + across.exit) / 2 == pytest.approx(MOUTH + SIDE, abs=0.3)


def test_a_course_has_its_stop_lines_and_limits():
    line = StopLine(lane="west", station=ARM - MOUTH, sign="stop", towards=("west left",))
    road = Road(LANES, TrafficRules(stop_lines=[line], speed_limits={"west": [(0, 14), (100, 8)]}))
    for x in (-30, -MOUTH + 1):
        courses = courses_ahead(road, x, -SIDE, 0, 60)
        found = [ahead for course in courses for ahead in stop_lines_on(road, course)]
        assert (len(courses), found) == (3, [(pytest.approx(-MOUTH - x, abs=0.01), line)])
    course = courses_ahead(road, -30, -SIDE, 0, 60)[0]
    assert speed_limits_on(road, course, np.array([0, 15, 25])).tolist() == [14, 8, np.inf]


def test_rules_are_pickled_and_fingerprinted():
    road = junction(MINOR, GREEN_ACROSS)
    changed = road.with_lights({"west": TrafficLight([5], ["green"])})
    assert pickle.loads(pickle.dumps(road)).rules == road.rules != changed.rules
    assert of_road(pickle.loads(pickle.dumps(road))) == of_road(road)
    assert len({of_road(each) for each in (road, changed, junction(MINOR), junction())}) == 4


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: TrafficLight([0], ["blue"]), "no light state"),
        (lambda: TrafficLight([1, 0], ["red", "green"]), "rising"),
        (lambda: TrafficLight([0, 9], ["red", "green"], 9), "period"),
        (lambda: junction({"west": "halt"}), "no sign"),
        (lambda: junction(priority_lanes=["up"]), "'up', which is not there"),
        (lambda: junction(speed_limits={"west": 9}), "pairs"),
        (lambda: junction(speed_limits={"west": [(0, 0)]}), "above 0"),
        (lambda: junction().with_lights({"x": TrafficLight()}), "no traffic light"),
    ],
)
def test_bad_rules(make, words):
    with pytest.raises(InputError, match=words):
        make()
