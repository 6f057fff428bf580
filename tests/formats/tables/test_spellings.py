"""Times, ids, types, headers and sheets as people write them."""

import numpy as np
import openpyxl
import polars as pl
import pytest

from closecall import InputError, load
from closecall.formats.output import write_table
from closecall.world.kinds import kind_of
from drives import differences, drive

c = pl.col
DRIVE = drive()


def read(folder, text, **options):
    (folder / "drive.txt").write_text(text, "utf-8")
    return load(folder / "drive.txt", **options)


@pytest.mark.parametrize(
    "times",
    [
        ("12:03:01.25", "12:03:01.75"),
        ("23:59:59,75", "00:00:00,25"),
        ("59:59.8", "00:00.3"),
        ("9:15:02:100", "9:15:02:600"),
        ("28.02.2026 23:59:59,5", "01.03.2026 00:00:00"),
        ("3/1/2026 11:59:59.5 PM", "3/2/2026 12:00:00 AM"),
        ("01/03/26 23:59:59.5", "02/03/26 00:00:00"),
        ("01-Mar-2026 12:59:59.5", "01-Mar-2026 13:00:00"),
        ("2026/03/29 01:59:59.5+01:00", "2026/03/29 03:00:00+02:00"),
        ("2026-03-01 12:00:00.000000001 UTC", "2026-03-01 12:00:00.5 UTC"),
        ("0 days 00:00:01", "0 days 00:00:01.500000"),
    ],
)
def test_times_half_a_second_apart(tmp_path, times):
    tracks = read(tmp_path, "time;id;x;y\n{1};a;5;0\n{0};a;0;0\n".format(*times)).tracks
    assert tracks["time", "x"].rows() == [(0, 0), (0.5, 5)]


def test_a_date_in_a_column_of_its_own(tmp_path):
    text = "Datum;Uhrzeit;id;x;y\n01.03.2026;08:00:00;a;0;0\n02.03.2026;08:00:01;b;0;0\n"
    assert read(tmp_path, text).duration == 86_401


def test_a_time_that_is_none_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 3: time is '12:61:00'"):
        read(tmp_path, "time,id,x,y\n12:00:00,a,0,0\n12:61:00,a,0,0\n")


@pytest.mark.parametrize(
    "text",
    [
        "time,id,x,y,speed\nms,-,ft,ft,km/h\n500,a,10,0,36\n",
        "time;id;x;y;speed\n[s];[-];[cm];[cm];[m/s]\n0,5;a;304,8;0;10\n",
        "Run 7\n\n  time   id  x [m]  y [m]  speed\n   0.5    a  3.048      0     10\n",
        "time,id,x,y,speed\n,,,,km/h\n0.5,a,3.048,0,36\n",
        "# time id x y speed\n0.5 a 3.048 0 10\n",
        "Track ID; x [m]; y [m]; Speed [km/h]; Time [s]\na; 3.048; 0; 36; 0.5\n",
    ],
)
def test_rows_of_units_and_spaces(tmp_path, text):
    row = read(tmp_path, text).tracks["time", "id", "x", "speed"].row(0)
    assert row == pytest.approx((0.5, "a", 3.048, 10))


def test_the_columns_of_datafromsky():
    names = {"length": "Track Length [m]", "width": "Track Width [m]", "heading": "Angle [rad]"}
    table = DRIVE.with_columns(c("type").replace("truck", "Heavy Vehicle"))
    table = table.rename(names | {"acceleration": "Tan. Acc. [ms-2]"})
    assert not differences(load(table).tracks, DRIVE, 0)


@pytest.mark.parametrize(
    "more", [{"angle": 25}, {"course": pl.lit("A")}, {"lat": c("y"), "lon": c("x")}]
)
def test_columns_whose_names_mislead_are_left_aside(more):
    table = DRIVE.drop("heading")
    assert load(table.with_columns(**more)).tracks.equals(load(table).tracks)


def test_nan_is_an_empty_cell(tmp_path):
    text = "time,id,x,y,speed,length\n0,a,0,0,NaN,nan\n0.1,a,2,0,20,nan\n"
    assert read(tmp_path, text).tracks["speed", "length"].rows() == [(20, 4.5)] * 2


def test_uncertainties_are_read_and_written_exactly(tmp_path):
    table = DRIVE.with_columns(position_sd=400 / 3, speed_sd=c("time") / 7, heading_sd=0.1)
    tracks = load(table).tracks
    assert tracks[:, -3:].equals(table[:, -3:])
    write_table(tracks, tmp_path / "out.csv")
    assert load(tmp_path / "out.csv").tracks.equals(tracks)


@pytest.mark.parametrize("counter", [pl.int_range(pl.len()), pl.int_range(pl.len()).over("time")])
def test_a_counter_named_id_gives_way_to_the_track_id(counter):
    table = DRIVE.sample(fraction=1, shuffle=True, seed=0).with_columns(track_id="id", id=counter)
    assert not differences(load(table).tracks, DRIVE)


def test_an_id_that_follows_the_objects_stays():
    assert load(DRIVE.with_columns(track_id=7)).ids == ("1", "2", "3", "4", "5")


def test_ids_that_became_floats():
    mixed = DRIVE.with_columns(pl.when(c("time") > 2).then(c("id") + ".0").otherwise("id"))
    assert not differences(load(mixed).tracks, DRIVE)
    for names in ({"2": "1.0"}, {"1": "7.0", "2": "7.1"}):
        assert set(load(DRIVE.with_columns(c("id").replace(names))).ids) >= set(names.values())


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("car", "PKW TYPE_VEHICLE vehicle.car vehicle.tesla.model3 vehicle.emergency.police"),
        ("truck", "LKW Anhänger vehicle.construction vehicle.carlamotors.carlacola"),
        ("bus", "vehicle.bus.bendy vehicle.mitsubishi.fusorosa SCHOOL_BUS"),
        ("motorcycle", "Motorrad vehicle.harley-davidson.low_rider vehicle.vespa.zx125"),
        ("bicycle", "Radfahrer TYPE_CYCLIST vehicle.bicycle vehicle.bh.crossbike"),
        ("pedestrian", "Fußgänger FUSSGAENGER human.pedestrian.child walker.pedestrian.0001"),
        ("static", "TYPE_SIGN movable_object.trafficcone static.prop.streetbarrier"),
        (None, "yeti 7 a.b"),
    ],
)
def test_the_names_of_types(kind, names):
    assert {kind_of(name) for name in names.split()} == {kind}


@pytest.mark.parametrize("sizes", [[], ["length", "width"]])
@pytest.mark.parametrize("numbers", [(2, 7, 0), (3, 8, 1)])
def test_class_numbers(numbers, sizes):
    codes = dict(zip(("car", "truck", "pedestrian"), numbers, strict=True))
    found = load(DRIVE.with_columns(c("type").replace_strict(codes)).drop(sizes)).tracks
    assert found["type"].equals(DRIVE["type"])


def test_class_numbers_that_the_speeds_tell_apart():
    table = DRIVE.filter(c("type") != "truck").drop("length", "width")
    waymo = table.with_columns(c("type").replace_strict({"car": 1, "pedestrian": 2}))
    assert load(waymo).tracks["type"].equals(table["type"])
    assert set(load(table.with_columns(type=0)).tracks["type"]) == {"unknown"}


def test_any_other_type_can_be_named(run, tmp_path):
    DRIVE.with_columns(c("type").replace({"car": "K7", "truck": "car"})).write_csv("in.csv")
    assert run("convert", "in.csv", "out.csv", "--type", "K7=car", "--type", "car=lorry")[0] == 0
    assert pl.read_csv(tmp_path / "out.csv")["type"].equals(DRIVE["type"])
    with pytest.raises(InputError, match="no type 'dragon'; choose from car"):
        load(DRIVE, types={"car": "dragon"})


def test_each_sheet_is_a_case(tmp_path):
    workbook = openpyxl.Workbook()
    in_cm = DRIVE.with_columns(c("x") * 100).rename({"x": "x [cm]"}).drop("yaw_rate")
    notes = pl.DataFrame({"remark": ["dry"]}), DRIVE["time", "id"]
    for name, table in zip(("notes", "events", "am", "pm"), (*notes, DRIVE, in_cm), strict=True):
        sheet = workbook.create_sheet(name)
        for row in (table.columns, *table.rows()):
            sheet.append(row)
    workbook.save(tmp_path / "runs.xlsx")
    with pytest.warns(match="are left out: notes, events"):
        whole = load(tmp_path / "runs.xlsx")
    assert whole.scene(whole.times("pm:1")[0], "pm:1").ids == tuple(f"pm:{n}" for n in range(1, 6))
    assert whole.tracks["x"].to_numpy() == pytest.approx(np.tile(DRIVE["x"], 2))
    assert not differences(load(tmp_path / "runs.xlsx", case="pm").tracks, DRIVE.drop("yaw_rate"))
    with pytest.raises(InputError, match="no case 'night'; choose one of am, pm"):
        load(tmp_path / "runs.xlsx", case="night")
