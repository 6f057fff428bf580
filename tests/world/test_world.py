"""Scenes, recordings, and what is derived for them."""

import pickle
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from closecall import InputError, Recording, Scene

PAIR = {"ego": "a", "ids": ["a", "b"], "x": [0, 10], "y": 0, "heading": 0, "speed": [5, 0]}


def track(time, x, y=0.0, name="a", **more):
    x, y, time = np.broadcast_arrays(x, y, time)
    return pl.DataFrame({"time": time, "id": name, "x": x, "y": y, **more}).cast(
        {"x": float, "y": float}
    )


def test_a_scene_takes_sizes_from_types_and_is_immutable():
    built = Scene(**PAIR, types=["Bus", "pedestrian"])
    assert (built.types, built.length.tolist()) == (("bus", "pedestrian"), [12, 0.6])
    with pytest.raises(ValueError, match="read-only"):
        built.x[0] = 1
    with pytest.raises(AttributeError):
        built.ego = "b"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x": [0, np.nan]}, "object 'b': x is nan"),
        ({"speed": np.inf}, "speed is inf"),
        ({"width": [-1, 2]}, "object 'a': width is -1"),
        ({"y": [1, 2, 3]}, "y must be one number, or one for each of the 2 ids"),
        ({"ids": ["a", "a"]}, "two objects have the id 'a'"),
        ({"ego": "c"}, "not among the ids: a, b"),
        ({"types": "dragon"}, "no type 'dragon'; use one of car"),
        ({"outlines": {"c": [(0, 0), (1, 0), (0, 1)]}}, "outline for 'c'"),
    ],
)
def test_bad_scenes_are_refused(change, words):
    with pytest.raises(InputError, match=words):
        Scene(**PAIR | change)


@pytest.mark.parametrize("rate", [5, 10, 25])
def test_motion_is_derived_from_positions(rate):
    time = np.arange(4 * rate) / rate
    angle = 2.5 + (8 * time + 0.5 * time**2) / 50  # on a circle, through the heading of ±π
    recording = Recording(track(time, 50 * np.sin(angle), -50 * np.cos(angle)))
    late = recording.tracks.filter(pl.col("time") > 1.2)
    expected = 8 + late["time"].to_numpy() - 0.5 / rate
    assert late["speed"].to_numpy() == pytest.approx(expected, abs=0.01)
    assert late["acceleration"].to_numpy() == pytest.approx(1, abs=0.01)
    assert late["yaw_rate"].to_numpy() == pytest.approx((expected - 0.6) / 50, abs=0.002)
    assert (
        "derived from earlier samples: heading, speed, acceleration, yaw_rate" in recording.notices
    )


def test_nothing_is_derived_across_tracks_or_gaps():
    gapped = track([0.0, 0.1, 0.2, 5.0, 5.1], [0, 1, 2, 500, 502])
    tracks = Recording(pl.concat([gapped, track([0.0], [900], name="b")])).tracks.sort("id", "time")
    assert tracks["speed"].to_list() == pytest.approx([10, 10, 10, 20, 20, 0])
    assert tracks["acceleration"].to_list() == pytest.approx([0] * 6, abs=1e-9)


def test_a_jump_of_the_heading_is_no_turn():
    time = np.arange(20) / 10
    tracks = Recording(track(time, 10 * time, heading=0.2 * (time > 0.85))).tracks
    assert tracks["yaw_rate"].abs().max() == 0


def test_a_standing_car_does_not_spin():
    x, y = [0, 0, 0, 0.004, -0.003, 0.002], [0, 1, 2, 2.003, 1.998, 2.001]
    headings = Recording(track(np.arange(6) / 10, x, y)).tracks["heading"].to_numpy()
    assert headings == pytest.approx(np.pi / 2, abs=0.01)


def test_a_car_that_has_stopped_does_not_spin_or_move_with_jitter():
    time, rng = np.arange(200) / 25, np.random.default_rng(0)
    x, y = rng.normal(0, 0.03, (2, 200)) * (time > 2)
    late = Recording(track(time, x, y + 5 * np.minimum(time, 2))).tracks.filter(
        pl.col("time") > 3.2
    )
    assert late["heading"].to_numpy() == pytest.approx(np.pi / 2, abs=0.25)
    assert late["speed"].abs().max() < 0.25


def test_a_frame_with_too_many_objects_is_refused():
    crowd = pl.DataFrame({"time": 0.0, "id": range(10_001), "x": 0.0, "y": 0.0})
    with pytest.raises(InputError, match="10,000 objects at most"):
        Recording(crowd)


def test_reversing_has_a_negative_speed():
    by_heading = Recording(track([0.0, 0.1], [0, -0.2], heading=0.0)).tracks
    by_speed = Recording(track([0.0, 0.1], [0, -0.2], speed=-2.0)).tracks
    assert by_heading["speed"].to_list() == pytest.approx([-2, -2])
    assert by_speed["heading"].to_list() == pytest.approx([0, 0])


def test_an_object_is_in_the_frames_of_its_track_only():
    time = np.arange(6) / 10
    recording = Recording(pl.concat([track(time, time), track(time[1:4], 9.0, name="b")]))
    assert [len(recording.scene(t, "a").ids) for t in time] == [1, 2, 2, 2, 1, 1]


def test_objects_on_another_clock_are_carried_forward():
    time = np.arange(6) / 10
    recording = Recording(
        pl.concat([track(time, 0.0), track(time + 0.03, 10 * (time + 0.03), name="b")])
    )
    found = recording.scene(0.4, "a")
    assert found.x[found.index("b")] == pytest.approx(4.0)


def test_objects_on_uneven_clocks_do_not_vanish_between_their_samples():
    own, theirs = np.random.default_rng(0).uniform(0.02, 0.3, (2, 100)).cumsum(axis=1).round(2)
    recording = Recording(pl.concat([track(own, 0.0), track(theirs, 10 * theirs, name="b")]))
    for time in own[(own > theirs[4]) & (own < theirs[-1])]:
        found = recording.scene(time, "a")
        assert found.x[found.index("b")] == pytest.approx(10 * time)


def test_epoch_times_and_float_ids():
    time = 1.7e9 + np.arange(3) / 10
    recording = Recording(pl.concat([track(time, [0, 1, 2], name=7.0), track(time, 9.0, name=8.0)]))
    assert recording.scene(1.7e9 + 0.1, "7").ids == ("7", "8")


def test_an_unknown_ego_or_time_says_what_there_is():
    recording = Recording(track([0.0, 0.1], [0, 1]))
    with pytest.raises(InputError, match="no ego 'z'; choose one of a"):
        recording.scene(0, "z")
    for time in (0.05, 7, np.nan):
        with pytest.raises(InputError, match=r"frames run from 0\.0 to 0\.1 s"):
            recording.scene(time, "a")


def test_accelerations_that_the_speeds_belie_are_counted():
    time = np.arange(6) / 10
    table = pl.DataFrame({"time": time, "id": "a", "x": 10 * time, "y": 0.0, "speed": 10.0})
    braking = pl.Series([0.0, 0.0, -5.0, -5.0, -5.0, 0.0])
    notices = Recording(table.with_columns(acceleration=braking)).notices
    assert any(notice.startswith("2 accelerations") for notice in notices)


def test_standard_deviations_go_from_the_table_to_the_scene_and_stay_with_their_objects():
    table = pl.DataFrame({"time": 0, "id": ["a", "b"], "x": [0, 9], "y": 0, "speed_sd": [0.1, 0.2]})
    found = Recording(table).scene(0, "b")
    for same in (found, pickle.loads(pickle.dumps(found)), replace(found, y=1), found._with(y=1)):
        assert (same.speed_sd.tolist(), same.position_sd.tolist()) == ([0.1, 0.2], [0, 0])
    assert found._among(["b"]).speed_sd.tolist() == [0.2]
    for wrong in (-0.1, np.nan, [0.1, 0.2, 0.3]):
        with pytest.raises(InputError, match="heading_sd"):
            replace(found, heading_sd=wrong)
