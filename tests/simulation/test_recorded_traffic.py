"""Trips among the traffic of a recording."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from closecall import Recording, simulate_trip
from scenes import ONE_LANE


def tracks(name, kind, x, speed, seconds, start=0.0):
    time = np.arange(0, seconds, 0.04)
    motion = {"x": x + speed * time, "y": 0.0, "heading": np.pi * (speed < 0), "speed": abs(speed)}
    return pl.DataFrame({"time": start + time, "id": name, "type": kind, **motion})


@pytest.mark.parametrize("start", [0.0, 1.7e9])
def test_it_reports_a_collision_with_recorded_traffic(start):
    recording = Recording(tracks("wrong way", "car", 40, -20.0, 5, start), ONE_LANE)
    run = simulate_trip(recording, (0, 0), (60, 0), supervisor=False)
    assert (run.hit, run.arrived) == ("wrong way", False)
    assert run.impact_speed == pytest.approx(20, abs=3)


def test_static_objects_outlast_the_recording_and_the_rest_is_told():
    others = ("barrier", "static", 20, 0.0), ("ego", "car", 0, 5.0), ("far", "car", 200, 5.0)
    recording = Recording(pl.concat(tracks(*other, 1) for other in others), ONE_LANE)
    run = simulate_trip(recording, (0, 0), (10, 0), supervisor=False)
    assert set(run.recording.scene(3, "ego").ids) == {"ego", "barrier"}
    assert "takes the place of the track named ego" in run.recording.notices[-2]
    assert "ends at 0.96 s" in run.recording.notices[-1]


def test_the_command_keeps_the_traffic(run):
    ends = "--from", "0,0", "--to", "30,0"
    tracks("wrong way", "car", 40, -20.0, 5).write_csv("tracks.csv")
    small = Path(__file__).parents[1] / "small.xml"
    result = json.loads(run("simulate", "tracks.csv", "--map", small, *ends, "--json")[1])
    assert result["hit"] == "wrong way"
