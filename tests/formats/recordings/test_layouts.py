"""Data sets, simulators and hand-made tables."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import layouts
import tool_layouts
from closecall import InputError, Recording, assess_recording, load
from closecall.formats.loading import part_of

c = pl.col
DRIVE = layouts.drive()
EACH = pytest.mark.parametrize("write", layouts.WRITERS, ids=lambda write: write.__name__)


def same_drive(recording, columns=("time", "x", "y", "speed")):
    found = recording.tracks
    assert found["id"].to_list() == DRIVE["id"].to_list()
    assert found[columns].to_numpy() == pytest.approx(DRIVE[columns].to_numpy(), abs=1e-4)
    assert np.exp(1j * found["heading"].to_numpy()) == pytest.approx(
        np.exp(1j * DRIVE["heading"].to_numpy())
    )


@EACH
def test_one_drive_gives_the_same_in_every_layout(tmp_path, write):
    recording = load(write(DRIVE, tmp_path))
    same_drive(recording)
    tracks = DRIVE
    if write is layouts.argoverse:  # it has neither sizes nor trucks
        tracks = DRIVE.drop("width").with_columns(c("type").replace("truck", "bus"))
    expected = assess_recording(Recording(tracks), "1")["criticality"].to_numpy()
    assert expected[0] < 0.1 < 0.9 < expected[-1]
    assert assess_recording(recording, "1")["criticality"].to_numpy() == pytest.approx(
        expected, abs=0.01
    )


@pytest.mark.parametrize("write", [*layouts.WRITERS, *tool_layouts.WRITERS, tool_layouts.pneuma])
@settings(max_examples=40)
@given(
    place=st.floats(0, 1),
    length=st.sampled_from([0, 1, 7, 10**6]),
    patch=st.binary(max_size=2) | st.sampled_from([b"-", b"e99", b"\n", b";", b'"']),
)
def test_altered_files_give_a_result_or_a_clear_error(tmp_path, write, place, length, patch):
    path = write(DRIVE.head(8), tmp_path)
    content = path.read_bytes()
    start = int(place * len(content))
    path.write_bytes(content[:start] + patch + content[start + length :])
    try:
        tracks = load(path).tracks
    except InputError:
        return
    finally:
        path.unlink()
    assert np.isfinite(tracks["time", "x", "y", "heading", "speed"].to_numpy()).all()


def test_data_frames():
    table = layouts.by_hand(DRIVE)
    same_drive(load(table))
    same_drive(load(pd.DataFrame(table.to_dicts()).set_index("Timestamp")))


@pytest.mark.parametrize(
    ("column", "words"),
    [
        (c("heading").degrees(), "read as degrees,"),
        (((90 - c("heading").degrees()) % 360), "clockwise from north"),
        (c("heading") + 4 * np.pi, "50 headings lie beyond"),
        (c("speed") * 3.6, "read as km/h"),
        (c("time") * 1000, "read as milliseconds"),
    ],
)
def test_the_motion_settles_units(column, words):
    name = column.meta.root_names()[0]
    with pytest.warns(match=words):
        same_drive(load(DRIVE.with_columns(column.alias(name))))


def test_units_that_the_motion_does_not_settle_are_asked_for():
    standing = DRIVE.with_columns(x=c("length"), y=0.0, speed=0.0, heading=90.0)
    with pytest.raises(InputError, match="degrees or radians; say --unit heading=deg"):
        load(standing)
    assert load(standing, units={"heading": "deg"}).tracks["heading"][0] == pytest.approx(np.pi / 2)
    with pytest.raises(InputError, match="say --unit speed="):
        load(DRIVE.rename({"speed": "speed [knots]"}))
    with pytest.raises(InputError, match="with --rate"):
        load(DRIVE.rename({"time": "frame"}))


def test_headings_at_odds_with_the_motion_are_counted():
    with pytest.warns(match="2 headings are over 60° off the motion; they are used as given"):
        load(DRIVE.with_columns(c("heading") - 2 * (c("time") == 1)))


def test_reversing_is_told_from_a_velocity_with_the_wrong_sign():
    table = layouts.interaction_table(DRIVE)
    assert load(table.with_columns(c("psi_rad") - np.pi)).tracks["speed"][0] == pytest.approx(-22)
    with pytest.warns(match="50 velocities oppose the motion"):
        same_drive(load(table.with_columns(-c("vx", "vy"))))
    with pytest.warns(match="50 velocities oppose the motion"):
        both = load(table.with_columns(-c("vx", "vy"), c("psi_rad") - np.pi))
    assert both.tracks["speed"][0] == pytest.approx(-22)


def test_the_rear_axle_as_reference():
    behind = 0.3 * c("length")
    table = DRIVE.with_columns(
        c("x") - behind * c("heading").cos(), c("y") - behind * c("heading").sin()
    )
    same_drive(load(table, reference="rear-axle"))


def test_cases_are_never_blended():
    table = pl.concat(
        [layouts.interaction_table(DRIVE).with_columns(case_id=case) for case in (1.0, 2.0)]
    )
    whole = load(table)
    assert whole.ids == ("1:1", "1:2", "2:1", "2:2")
    assert {whole.scene(time, "2:1").ids for time in whole.times("2:1")} == {("2:1", "2:2")}
    same_drive(load(table, case="2"))
    with pytest.raises(InputError, match="no case '3'; choose one of 1, 2"):
        load(table, case="3")


@pytest.mark.parametrize("walker", ["P7", "1"])
def test_interaction_pedestrians_join_their_vehicles(tmp_path, walker):
    vehicles = layouts.interaction(DRIVE, tmp_path)
    pedestrians = tmp_path / "pedestrian_tracks_000.csv"
    header = "track_id,frame_id,timestamp_ms,agent_type,x,y,vx,vy\n"
    rows = (f"{walker},{n},{n * 100},pedestrian/bicycle,80,{n / 10},0,1\n" for n in range(5, 9))
    pedestrians.write_text(header + "".join(rows))
    tracks = load(vehicles).tracks
    assert tracks.equals(load(pedestrians).tracks)
    first = tracks.filter(c("id").str.starts_with("P")).row(0, named=True)
    assert (first["time"], first["type"], first["heading"]) == (0.5, "pedestrian", np.pi / 2)
    assert (part_of(pedestrians), part_of(vehicles)) == (vehicles, None)
    pedestrians.write_text(header)
    same_drive(load(vehicles))


def test_highd_lanes_come_from_the_markings(tmp_path):
    path = layouts.highd(DRIVE.with_columns(speed=0.0), tmp_path)
    meta = "id,frameRate,upperLaneMarkings,lowerLaneMarkings\n7,10,0.5;3.5;7,10;14\n"
    (tmp_path / "07_recordingMeta.csv").write_text(meta)
    recording = load(path)
    inner, lower = recording.road.lanes["upper 1"], recording.road.lanes["lower 1"]
    assert (inner.centre[0, 1], inner.right_neighbour, lower.centre[0, 1]) == (
        -5.25,
        "upper 2",
        -12,
    )
    assert inner.centre[0, 0] > inner.centre[1, 0]
    assert lower.centre[0, 0] < lower.centre[1, 0]
    assert recording.tracks["heading"].to_numpy() == pytest.approx(
        np.pi
    )  # standing, on the upper side


def test_the_periods_of_the_ngsim_sample_stay_apart(data):
    recording = load(data / "ngsim" / "portal_sample.csv")
    periods = recording.tracks.group_by("time").agg(c("id").str.split(":").list.first().n_unique())
    assert (recording.tracks.height, len(recording.ids), periods["id"].max()) == (10_000, 229, 1)
    assert 4 < recording.tracks["length"].median() < 5.5


@pytest.mark.parametrize(
    ("name", "map"),
    [
        ("argoverse2/*.parquet", None),
        ("interaction/*.csv", None),
        ("ngsim/portal_sample.csv", None),
        ("ngsim/lane_changes.csv.gz", None),
        ("osi/alks_cut-in.osi", "opendrive/straight_500m.xodr"),
        ("osi/pedestrian.osi", "opendrive/fabriksgatan.xodr"),
        ("osi/*.mcap", None),
    ],
)
def test_real_recordings_lie_on_their_maps_and_are_assessed(data, name, map):
    recording = load(next(data.glob(name)), map and data / map)
    assert not any("do not lie" in notice for notice in recording.notices)
    assert bool(recording.road.lanes) != name.startswith("ngsim")
    assert assess_recording(recording, recording.ids[0])["criticality"].is_between(0, 1).all()


def test_a_wrong_map_is_noticed(data):
    with pytest.warns(match="100% of the vehicles' positions do not lie on the map"):
        load(next(data.glob("argoverse2/*.parquet")), data / "opendrive" / "Town01.xodr")


@pytest.mark.parametrize("hand", [[], ["--lefthand"]])
def test_a_run_of_sumo_itself(tmp_path, hand):
    def run(tool, *arguments):
        subprocess.run(
            [Path(sys.executable).with_name(tool), *arguments],
            cwd=tmp_path,
            check=True,
            capture_output=True,
        )

    run(
        "netgenerate",
        "--grid",
        "--grid.number=3",
        "--default.lanenumber=2",
        "--sidewalks.guess",
        "-o",
        "town.xml",
        *hand,
    )
    (tmp_path / "demand.xml").write_text(
        """<routes>
          <vType id="lorry" vClass="truck" length="9"/>
          <flow id="car" begin="0" end="12" period="4" departLane="1" from="A1B1" to="B1B2"/>
          <vehicle id="lorry" type="lorry" depart="2"><route edges="C1B1 B1A1"/></vehicle>
          <person id="walker" depart="3"><walk edges="A1B1"/></person>
        </routes>"""
    )
    outputs = "--fcd-output=out.xml", "--step-length=0.1", "--end=30", "--xml-validation=never"
    run("sumo", "-n", "town.xml", "-r", "demand.xml", *outputs)
    recording = load(tmp_path / "out.xml")
    first = recording.tracks.unique("id", keep="first").sort("id")
    assert first["type"].to_list() == ["car", "car", "car", "truck", "pedestrian"]
    assert first["length"].to_list() == [5, 5, 5, 9, 0.215]
    lane = recording.road.lanes["A1B1_1"]  # SUMO sets a car down with its rear 0.1 m into the lane
    assert first["x", "y", "heading"].row(0) == pytest.approx(
        (*lane.centre[0] + (2.6, 0), 0), abs=0.02
    )
    assert (lane.right_neighbour if hand else lane.left_neighbour) == "A1B1_2"
    assert not recording.road.lanes["A1B1_0"].drivable
    for lane in recording.road.lanes.values():
        for successor in (recording.road.lanes[name] for name in lane.successors if lane.drivable):
            assert np.hypot(*(lane.centre[-1] - successor.centre[0])) < 0.05
    assert not assess_recording(recording, "car.1")["unavoidable"].any()
