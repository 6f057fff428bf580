"""SSAM, Vissim, esmini, DataFromSky and pNEUMA; and the formats that are only named."""

import gzip
import sqlite3
import struct

import numpy as np
import polars as pl
import pytest

import layouts
import tool_layouts as tools
from closecall import InputError, assess_recording, load
from closecall.formats.loading import part_of

c = pl.col
DRIVE = layouts.drive()
STATE = ("time", "x", "y", "heading", "speed", "length", "width")


def assert_same(recording, expected=DRIVE):
    assert recording.tracks["id"].to_list() == expected["id"].to_list()
    assert recording.tracks[STATE].to_numpy() == pytest.approx(expected[STATE].to_numpy(), abs=2e-3)


@pytest.mark.parametrize("write", tools.WRITERS)
def test_one_drive_is_the_same_from_every_tool_whatever_its_name(tmp_path, write):
    path = write(DRIVE, tmp_path)
    (tmp_path / "packed").write_bytes(gzip.compress(path.read_bytes()))
    assert_same(load(path))
    assert_same(load(tmp_path / "packed"))


@pytest.mark.parametrize(
    "dialect",
    [
        {"order": ">"},
        {"version": 1.04},
        {"heights": (False, False)},
        {"heights": (False, True)},
        {"feet": True, "scale": 0.25},
    ],
    ids=str,
)
def test_each_dialect_of_trj(tmp_path, dialect):
    recording = load(tools.trj(DRIVE, tmp_path, **dialect))
    assert_same(recording)
    assert recording.times("1")[3] == 0.3
    assert recording.format.startswith("SSAM")


def test_a_trj_file_that_is_cut_short_is_refused(tmp_path):
    path = tools.trj(DRIVE, tmp_path)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        load(path)


def test_vissim_with_nothing_but_the_front(tmp_path):
    columns = {name: tools.VISSIM[name] for name in ("NO", "COORDFRONT", "SIMSEC")}
    cars = DRIVE.filter(id="1")
    recording = load(tools.fzp(cars, tmp_path, columns))
    assert_same(recording, cars)
    assert recording.format.startswith("Vissim")


@pytest.mark.parametrize("comments", [(), ("SPEED: Speed, Speed [mph]", "LENGTH: Length [ft]")])
def test_vissim_in_imperial_units_with_a_clock_and_single_coordinates(tmp_path, comments):
    columns = {
        "SIMTMOFDAY": pl.format("00:00:0{}", "time"),
        "NO": "id",
        "COORDFRONTX": layouts.FRONT_X,
        "COORDFRONTY": layouts.FRONT_Y,
        "SPEED": c("speed") / 0.44704,
        "LENGTH": c("length") / layouts.FOOT,
        "VEHTYPE\\NAME": c("type").replace({"car": "Car", "truck": "HGV"}),
    }
    assert_same(load(tools.fzp(DRIVE, tmp_path, columns, comments)))


def test_vissim_5(tmp_path):
    table = DRIVE.select(
        t="time", VehNr="id", WorldX=layouts.FRONT_X, WorldY=layouts.FRONT_Y, vMS="speed"
    ).with_columns(Type=c("VehNr") + "00")
    text = "Vehicle Record\n\nvMS : Speed [m/s]\n\n" + table.write_csv(separator=";")
    (tmp_path / "old.fzp").write_text(text.replace(";", ";   ").replace("\n", ";\n"))
    assert_same(load(tmp_path / "old.fzp"))


def test_vissim_says_what_to_record_and_names_lines(tmp_path):
    with pytest.raises(InputError, match="lacks Coordinate front; add"):
        load(tools.fzp(DRIVE, tmp_path, {"SIMSEC": "time", "NO": "id", "POS": "x"}))
    with pytest.raises(InputError, match="line 64: front_y is 'y'"):
        load(tools.fzp(DRIVE, tmp_path, tools.VISSIM | {"COORDFRONT": pl.lit("1 y 0")}))


def test_vissim_pedestrians_join_their_run(tmp_path):
    vehicles = tools.fzp(DRIVE, tmp_path)
    columns = {name: tools.VISSIM[name] for name in ("SIMSEC", "NO", "COORDFRONT")}
    walkers = tools.fzp(DRIVE.filter(id="1"), tmp_path, columns, (), "PEDESTRIAN", "net_001.pp")
    assert load(vehicles).ids == load(walkers).ids == ("1", "2", "pedestrian:1")
    assert (part_of(walkers), part_of(vehicles)) == (vehicles, None)


def test_a_bridge_is_noticed(tmp_path):
    table = DRIVE.with_columns(z=6.0 * (c("id") == "2"))
    columns = tools.VISSIM | {"COORDFRONT": pl.format("{} {} {}", "x", "y", "z")}
    with pytest.warns(match="traffic passes on several levels"):
        load(tools.fzp(table, tmp_path, columns))


def test_esmini_entities_may_come_and_go(tmp_path):
    tracks = DRIVE.filter(pl.when(id="1").then(c("time") < 2).otherwise(c("time") > 0.5))
    recording = load(tools.esmini_log(tracks, tmp_path))
    assert_same(recording, tracks)
    assert recording.format.startswith("esmini")


def test_esmini_heading_holds_for_a_standing_car(tmp_path):
    """Northwards past a parked car, which would block the lane if it faced east."""
    time = np.arange(5) / 10
    cars = [("0", 1.75, 10 * time, 10.0), ("1", -0.75, 15.0, 0.0)]
    tracks = pl.concat(
        pl.DataFrame({"time": time, "id": name, "x": x, "y": y, "speed": speed})
        for name, x, y, speed in cars
    ).with_columns(type=pl.lit("Parked"), heading=np.pi / 2, length=4.5)
    table = assess_recording(load(tools.dat2csv(tracks, tmp_path)), "0", measures=["ttc"])
    assert table["ttc"].is_infinite().all()


def test_a_log_of_esmini_itself(data):
    recording = load(data / "esmini" / "VehicleLog.csv.gz")
    assert len(recording.ids) == 7
    assert not any("off the motion" in notice for notice in recording.notices)


def test_datafromsky_with_commas(tmp_path):
    assert_same(load(tools.datafromsky(DRIVE, tmp_path, ", ")))


def test_a_line_that_is_cut_short_is_refused(tmp_path):
    path = tools.pneuma(DRIVE, tmp_path)
    text = path.read_text()
    for cut in (text[: text.rindex("; 2.4")], text[: text.rindex(".4")]):
        path.write_text(cut)
        with pytest.raises(InputError, match=r"line 3.* cut short"):
            load(path)


def test_pneuma_is_projected(tmp_path):
    recording = load(tools.pneuma(DRIVE, tmp_path))
    shift = {name: DRIVE[name][0] - recording.tracks[name][0] for name in "xy"}
    assert_same(recording, DRIVE.with_columns(c(name) - shift[name] for name in "xy"))
    assert recording.format == "pNEUMA"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\1\0\x0e\0CARLA_RECORDER" + bytes(range(200)), "CARLA recorder log"),
        (b"#ROSBAG V2.0\nE\0\0\0", "ROS 1 bag"),
        (b"\x89MCAP0\r\n\1" + struct.pack("<QI", 12, 4) + b"ros2" + bytes(9), "ROS bag in MCAP"),
        (struct.pack("<Q", 300) + b"\x9c\xe1\x11\xfe\x2a\x10" + bytes(range(256)), "Waymo"),
        (b"\n\x45\n\x052020a\x12\x0aZAM_Test-1\x1a\x08", "CommonRoad scenario in protobuf"),
        (b"1,1,912,484,97,109,0,7,1\n2,1,912.5,484,97,109,0,7,0.8\n", "MOT"),
        (b"1,-1,12,48,97,19,0.9,-1,-1,-1\r\n" * 3, "MOT"),
        (b"<OpenSCENARIO><Entities/></OpenSCENARIO>", "OpenSCENARIO script.*esmini"),
        (np.random.default_rng(1).bytes(2000), "binary file in no format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(tmp_path, content, words):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=words):
        load(tmp_path / "file")


def test_a_ros_2_bag_is_named(tmp_path):
    database = sqlite3.connect(tmp_path / "bag.db3")
    database.execute("CREATE TABLE topics(id INTEGER PRIMARY KEY)")
    database.close()
    with pytest.raises(InputError, match="ROS 2 bag"):
        load(tmp_path / "bag.db3")
