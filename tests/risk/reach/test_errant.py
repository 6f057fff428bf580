"""Finding the errant vehicles by the traffic rules."""

import json

import pytest

from closecall import InputError, TrafficLight, assess_threat, load, simulate
from closecall.plan import closed_loop_rrt
from closecall.risk.reach.errant import find_errant
from evaluation.validation.traffic_rules import crossing, flagged, network
from junctions import coming, junction
from scenes import scene

EGO = coming("west", 12, 10)
RED, STOP = junction(lights={"south": "red"}), junction({"south": "stop"})
GIVE_WAY = junction({"south": "give way"})


def changing(time, before, after, period=None):
    return junction(lights={"south": TrafficLight([-30, time], [before, after], period)})


@pytest.mark.parametrize(
    ("road", "other", "reason"),
    [
        (RED, coming("south", 20, 10), None),  # 2.5 m/s² will do
        (RED, coming("south", 12, 10), "red light"),
        (RED, coming("south", 12, 10, acceleration=-4.2), None),
        (RED, coming("south", 12, 10, acceleration=-2), "red light"),
        (RED, coming("south", -8, 10), "red light"),
        (RED, coming("south", -8, 3, acceleration=2), None),  # it waited in the junction
        (junction({"south": "stop"}, {"south": "green"}), coming("south", 5, 10), None),
        (junction({"south": "stop"}, {"south": "off"}), coming("south", 5, 10), "stop sign"),
        (changing(-0.2, "amber", "red"), coming("south", -8, 10), None),  # it crossed on amber
        (changing(0.5, "amber", "red", 90), coming("south", 10, 10), "red light"),
        (changing(0.5, "amber", "red"), coming("south", 10, 10), None),  # a later sample
        (changing(0.5, "red", "green", 90), coming("south", 10, 10), None),
        (changing(-0.2, "red", "green"), coming("south", -8, 10), None),
        (STOP, coming("south", 5, 8), "stop sign"),
        (STOP, coming("south", -3, 4, acceleration=2), "not give way"),  # but it has stopped
        (GIVE_WAY, coming("south", 10, 10), "not give way"),
        (GIVE_WAY, coming("south", -9, 14), None),  # it will be long gone
    ],
)
def test_who_is_errant(road, other, reason):
    errant = find_errant(scene(EGO, other, road=road)).errant
    assert reason in errant["1"] if reason else not errant


def test_nobody_is_errant_in_real_traffic_on_green(data):
    recording = load(data / "commonroad" / "USA_Lanker-1_3_T-1.xml")
    ego = recording.ids[0]
    assert not any(find_errant(recording.scene(t, ego)).errant for t in recording.times(ego)[::3])


def test_the_threat_is_that_of_the_vehicles_found():
    traffic = scene(EGO, coming("south", 12, 10), coming("east", 5, 10), road=RED)
    found, named = assess_threat(traffic), assess_threat(traffic, "1")
    assert (found.errant, found.notices) == (("1",), ("1 is errant: it runs a red light",))
    assert found.escapes[0].collision_time == named.escapes[0].collision_time < 3


def test_with_none_every_escape_is_safe_and_an_unknown_light_is_said():
    threat = assess_threat(scene(EGO, coming("south", 30, 10), road=RED))
    assert (threat.errant, threat.notices) == ((), ("no vehicle is errant",))
    assert all(each.safe for each in threat.escapes)
    assert closed_loop_rrt(threat.scene, (0, -1.75), threat, 10).found
    unknown = junction(lights={"south": "unknown"})
    threat = assess_threat(scene(EGO, coming("south", 12, 10), road=unknown))
    assert not threat.errant
    assert "state is not known" in threat.notices[0]
    with pytest.raises(InputError, match="name them with --errant"):
        assess_threat(scene(EGO, coming("south", 12, 10), road=junction()))


def test_a_runner_is_found_in_time_and_one_that_brakes_is_not(run, tmp_path):
    path = network(tmp_path, "traffic_light", 150)
    road = load(path).road
    runner, meeting = crossing(road, 1, 10, 10)
    assert flagged(runner, 0)[0] < meeting - 1
    braking = crossing(road, 1, 10, 10, 3)[0]
    assert not flagged(braking, 0)
    assert [bool(simulate(each).warnings) for each in (runner, braking)] == [True, False]
    for recording, expected in ((runner, ["other"]), (braking, [])):
        recording.tracks.write_csv("drive.csv")
        given = "--map", path, "--time", 6.5, "--json", "--plot", "threat.png"
        assert json.loads(run("threat", "drive.csv", *given)[1])["errant"] == expected
    assert run("threat", "scenario:straight-crossing-40")[0] == 2
