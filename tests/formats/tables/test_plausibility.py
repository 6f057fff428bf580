"""Units and conventions that a table does not state, and doubts about those that it does."""

import numpy as np
import polars as pl
import pytest

from closecall import InputError, Recording, load
from drives import FOOT, differences, drive

c = pl.col
DRIVE = drive(turned=0.3)
BARE = DRIVE.select("time", "id", "x", "y")
VELOCITIES = DRIVE.with_columns(
    vx=c("speed") * c("heading").cos(), vy=c("speed") * c("heading").sin()
).drop("speed")


def told(recording):
    return "\n".join(recording.notices)


def following(degrees, heading):
    """At 20 m/s, 20 m behind a car at 10 m/s: a time to collision of 2 s."""
    time = np.tile([0, 0.1, 0.2], 2)
    speed = np.repeat([20.0, 10.0], 3)
    place = (np.repeat([0, 24.5], 3) + speed * time) * np.exp(1j * np.radians(degrees))
    columns = {"time": time, "id": ["a"] * 3 + ["b"] * 3, "speed": speed, "heading": heading}
    return pl.DataFrame(columns | {"x": place.real.round(3), "y": place.imag.round(3)})


@pytest.mark.parametrize("compass", [False, True])
def test_every_whole_degree(compass):
    for heading in range(360):
        direction = 90 - heading if compass else heading
        found = load(following(direction, heading)).tracks["heading"].to_numpy()
        assert np.exp(1j * found) == pytest.approx(np.exp(1j * np.radians(direction)), abs=1e-3)


@pytest.mark.parametrize(
    ("table", "changes", "words"),
    [
        (BARE, [c("time") * 1e3], "read as milliseconds"),
        (BARE, [c("time") * 1e6 + 1.7e15], "read as microseconds"),
        (BARE, [(c("time") * 1e9).round().cast(int) + 17 * 10**17], "read as nanoseconds"),
        (BARE, [c("time") / 86400 + 46000.5], "read as days"),
        (DRIVE, [(c("time") * 10).round()], "frames, 10 a second, by the speeds"),
        (DRIVE, [c("length", "width") * 1000], "read as mm"),
        (DRIVE, [c("length", "width", "x", "y", "speed", "acceleration") * 100], "read as cm"),
        (DRIVE, [c("length", "width", "x", "y") / FOOT, c("speed") / 0.44704], "read as mph"),
        (DRIVE, [c("acceleration") / 9.80665], "acceleration is read as g"),
        (DRIVE, [c("heading", "yaw_rate").degrees()], "yaw_rate is read as deg/s"),
        (DRIVE, [90 - c("heading").degrees(), -c("yaw_rate").degrees()], "deg/s clockwise"),
        (DRIVE, [-c("y")], "y points down"),
        (VELOCITIES, [c("vx", "vy") * 3.6], "vx and vy are read as km/h"),
        (VELOCITIES, [-c("y", "vy")], "y points down"),
    ],
)
def test_the_one_reading_that_fits_is_taken(table, changes, words):
    changes = [
        change.alias("heading") if change.meta.root_names() == ["heading"] else change
        for change in changes
    ]
    recording = load(table.with_columns(changes))
    assert words in told(recording)
    assert not differences(recording.tracks, load(table).tracks.drop("height"))


def test_bearings_under_a_header_that_says_degrees():
    table = DRIVE.with_columns((-c("heading").degrees() + 90) % 360)
    table = table.rename({"heading": "heading [deg]"})
    assert not differences(load(table).tracks, DRIVE)
    assert "typically" in told(load(table, units={"heading": "deg"}))  # the user's word holds


def test_feet_in_the_names_and_speeds_in_mph():
    table = DRIVE.select(
        "id",
        frameNum=(c("time") * 10).round(),
        carCenterX=c("x") * 13,
        carCenterY=c("y") * 13,
        carCenterXft=c("x") / FOOT,
        carCenterYft=c("y") / FOOT,
        speed=c("speed") / 0.44704,
    )
    for columns in ({}, {"x": "carCenterXft", "y": "carCenterYft"}):
        found = load(table, rate=10, columns=columns).tracks
        assert not differences(
            found, DRIVE["time", "id", "x", "y", "speed"].with_columns(type=found["type"])
        )


def test_a_rate_makes_whole_times_frames():
    frames = BARE.with_columns((c("time") * 10).round())
    assert load(frames, rate=10).duration == pytest.approx(3.9)
    assert "if they are frames, say --rate" in told(load(frames))
    assert load(BARE.with_columns((c("time") * 1000).round()), rate=10).duration == pytest.approx(
        3.9
    )


@pytest.mark.parametrize("factor", [0, 0.3, 0.5, 0.7, 1.1, 1.5, 2, 3, 5, 10])
def test_speeds_that_merely_disagree_are_used_with_a_warning(factor):
    table = DRIVE.with_columns(c("speed") * factor)
    recording = load(table)
    assert f"speeds are {factor} times those of the positions" in told(recording)
    assert not differences(recording.tracks, table)


@pytest.mark.parametrize("seed", range(5))
def test_a_noisy_tracker_is_left_alone(seed):
    rng = np.random.default_rng(seed)
    noise = {"x": 0.3, "y": 0.3, "speed": 2, "heading": 0.1, "acceleration": 2, "yaw_rate": 0.2}
    table = DRIVE.with_columns(c(n) + rng.normal(0, sd, DRIVE.height) for n, sd in noise.items())
    table = table.with_columns(c("heading") - np.pi * (c("id") == "3") * c("heading").sign())
    assert not differences(load(table).tracks, table, 1e-12)


@pytest.mark.parametrize(
    "table",
    [
        DRIVE.with_columns(c("x", "y", "speed", "acceleration", "length", "width") / 18),
        DRIVE.with_columns(c("time") * 100, c("x", "y") * 100, c("acceleration", "yaw_rate") / 100),
        DRIVE.with_columns(c("x", "y", "speed", "acceleration") * 12),
        DRIVE.head(5),
        following(0, 0.1),
        following(90, -np.pi / 2).with_columns(c("x", "y", "speed") / 10),
    ],
    ids=["model cars", "every 10 s", "very fast", "one frame", "crabbing", "reversing"],
)
def test_unusual_tables_are_read_as_given(table):
    assert load(table).tracks.equals(Recording(table).tracks)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (BARE.with_columns(c("x") / 7e4 + 13, c("y") / 1e5 + 52), "looks like degrees"),
        (BARE.with_columns(c("x", "y") * 20, width=90, height=36), "If they are pixels"),
        (BARE.with_columns(c("x", "y") * 20, length=90, width=36), "If they are pixels"),
        (BARE.rename({"x": "x_px", "y": "y_px"}), "If they are pixels"),
    ],
)
def test_degrees_and_pixels_are_asked_about(table, words):
    with pytest.raises(InputError, match=words):
        load(table)


def test_the_advice_on_pixels_works():
    table = DRIVE.with_columns(c("x", "y", "length", "width") * 20)
    assert not differences(load(table, units={"x": "0.05", "length": "0.05"}).tracks, DRIVE)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (BARE.with_columns(c("x", "y") * 20), "too fast for their types"),
        (BARE.with_columns(c("x", "y") / 1e3), "so they overlap"),
        (BARE.with_columns(c("time") * 100, c("x", "y") * 100), "samples are 10 s apart"),
        (BARE.with_columns(id=pl.int_range(pl.len())), "no id occurs at two instants"),
        (DRIVE.with_columns(c("length") * 3.3), "length is .* too much for their types"),
        (DRIVE.with_columns(c("heading") + 0.7), "typically (39|40)° off the motion"),
    ],
)
def test_what_fits_no_road_user_gets_a_warning(table, words):
    with pytest.warns(match=words):
        load(table)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rate": 10}, "--rate has no effect"),
        ({"origin": (49, 8)}, "--origin has no effect"),
        ({"units": {"vx": "km/h"}}, "--unit has no effect for vx"),
        ({"types": {"yeti": "bus"}}, "--type has no effect for yeti"),
    ],
)
def test_an_option_with_no_effect_gets_a_notice(options, words):
    assert words in told(load(DRIVE, **options))
    assert "has no effect" in told(load("scenario:wall", **options))
    assert "has no effect" not in told(load(DRIVE))


def test_uneven_samples_are_no_gaps():
    for times in ([0, 0.2, 1, 2], [0, 0.1, 0.2, 0.3, 0.4, 1.4], [0, 0.02, 1, 1.02, 2, 2.02, 3.5]):
        table = pl.DataFrame({"time": times, "id": "a", "y": 0.0}, strict=False)
        speeds = load(table.with_columns(x=20 * c("time"))).tracks["speed"]
        assert speeds.to_numpy() == pytest.approx(20)


def test_a_large_table_is_judged_by_a_sample():
    times = np.arange(30_000) / 25
    table = pl.concat(
        pl.DataFrame({"time": times * 1000, "id": name, "x": 15 * times, "y": y, "speed": 54.0})
        for name, y in (("a", 0.0), ("b", 3.5))
    )
    assert load(table).tracks.row(-1)[:7] == pytest.approx(
        (1199.96, "b", "unknown", 17999.4, 3.5, 0, 15)
    )


@pytest.mark.parametrize(
    "files", ["kitti/*", "taf_bw/*/vehicle*", "near_crashes/83*", "ngsim/lane_changes*"]
)
def test_real_trackers_cause_no_conversion(data, files):
    paths = sorted(data.glob(files))
    assert paths
    for path in paths:
        assert not any(
            w in told(load(path)) for w in ("read as", "turned over", "--unit", "not lie")
        )
