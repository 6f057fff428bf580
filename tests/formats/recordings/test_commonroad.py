"""The CommonRoad reader, on corner cases of our own and against commonroad-io."""

import gzip
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import shapely
from commonroad.common.file_reader import CommonRoadFileReader
from hypothesis import given
from hypothesis import strategies as st

from closecall import InputError, assess, load
from closecall.geometry.outline import box_corners, placed
from evaluation.data_files import DATA

SMALL = (Path(__file__).parents[2] / "small.xml").read_text()
FILES = sorted(path.relative_to(DATA) for path in DATA.rglob("*.xml*")) or [None]
PARKED = "<rectangle><length>4.0</length><width>2.0</width></rectangle>"
POINT = "<point><x>1.0</x><y>0</y></point>"


def read(folder, text, encoding="utf-8"):
    (folder / "drive.xml").write_text(text, encoding=encoding)
    return load(folder / "drive.xml")


@pytest.mark.parametrize("name", FILES, ids=str)
def test_agrees_with_commonroad_io_and_can_be_assessed(data, tmp_path, name):
    path = data / name
    recording = load(path)
    if path.suffix == ".gz":
        path = tmp_path / path.stem
        path.write_bytes(gzip.decompress((data / name).read_bytes()))
    scenario, problems = CommonRoadFileReader(str(path)).open()

    lanes = recording.road.lanes
    assert len(lanes) == len(scenario.lanelet_network.lanelets)
    for theirs in scenario.lanelet_network.lanelets:
        lane = lanes[str(theirs.lanelet_id)]
        assert np.array_equal(lane.left, theirs.left_vertices[:, :2])
        assert np.array_equal(lane.right, theirs.right_vertices[:, :2])
        assert set(lane.successors) == set(map(str, theirs.successor)) & set(lanes)
        for side in ("left", "right"):
            neighbour = str(getattr(theirs, f"adj_{side}"))
            assert getattr(lane, f"{side}_neighbour") == (neighbour if neighbour in lanes else None)
            if neighbour in lanes:
                assert getattr(lane, f"{side}_oncoming") != getattr(
                    theirs, f"adj_{side}_same_direction"
                )

    rows = {
        (row["id"], round(row["time"] / scenario.dt)): row
        for row in recording.tracks.iter_rows(named=True)
    }
    for obstacle in (*scenario.dynamic_obstacles, *scenario.static_obstacles):
        trajectory = getattr(getattr(obstacle, "prediction", None), "trajectory", None)
        later = trajectory.state_list if trajectory else []
        for state in (obstacle.initial_state, *later):
            row = rows[str(obstacle.obstacle_id), state.time_step]
            assert (row["x"], row["y"]) == pytest.approx(tuple(state.position[:2]), abs=1e-9)
            assert row["heading"] == pytest.approx(state.orientation)
        for state in later:
            row = rows[str(obstacle.obstacle_id), state.time_step]
            if getattr(state, "velocity", None) and type(state).__name__ != "PMState":
                assert row["speed"] == state.velocity
        if hasattr(shape := obstacle.obstacle_shape, "length"):
            assert (row["length"], row["width"]) == (shape.length, shape.width)
    for obstacle in scenario.obstacles:
        identifier = str(obstacle.obstacle_id)
        whole = (
            identifier in recording.ids
            and "Set" not in type(getattr(obstacle, "prediction", 0)).__name__
        )
        assert whole or any(
            identifier in notice or "more" in notice for notice in recording.notices
        )

    planned = [f"planning:{number}" for number in problems.planning_problem_dict]
    assert sorted(recording.egos[len(recording.ids) :]) == sorted(planned)
    for ego in recording.egos:
        assert 0 <= assess(recording.scene(recording.times(ego)[0], ego)).criticality <= 1


def test_a_planning_problem_is_an_ego_and_no_obstacle(tmp_path):
    recording = read(tmp_path, SMALL)
    assert recording.egos == ("5", "7", "planning:7")
    assert recording.scene(0, "7").ids == ("5", "7")
    planned = recording.scene(0, "planning:7")
    assert (planned.ids, planned.x.tolist()) == (("planning:7", "5", "7"), [-12, 17.5, 0])
    assert recording.tracks.filter(pl.col("id") == "5")["type"].to_list() == ["static"] * 2


def test_a_shape_with_a_centre_and_orientation_of_its_own(tmp_path):
    own = (
        "<orientation>1.5707963267948966</orientation><center><x>2</x><y>1</y></center></rectangle>"
    )
    found = read(
        tmp_path, SMALL.replace("<width>2.0</width></rectangle>", f"<width>2.0</width>{own}")
    ).scene(0, "7")
    assert (found.x[0], found.y[0], found.length[0], found.width[0]) == pytest.approx(
        (19.5, 1, 2, 4)
    )


def test_a_group_of_shapes_leaves_its_gap_free(tmp_path):
    posts = "".join(
        f"<circle><radius>0.5</radius><center><x>0</x><y>{y}</y></center></circle>" for y in (-3, 3)
    )
    found = read(tmp_path, SMALL.replace(PARKED, posts)).scene(0, "7")
    assert found.width[0] == pytest.approx(7)
    assert assess(found).criticality == 0


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            POINT,
            "<circle><radius>1</radius><center><x>1</x><y>0</y></center></circle>",
            "regions .* 7",
        ),
        (
            "<exact>10.0</exact>",
            "<intervalStart>9</intervalStart><intervalEnd>11</intervalEnd>",
            "intervals .* 7",
        ),
        ("<laneletType>", '<successor ref="99"/><laneletType>', "missing lanelets .* 1"),
        ("</commonRoad>", '<phantomObstacle id="8"/></commonRoad>', "phantom .* 8"),
        ("</trajectory>", "</trajectory><occupancySet/>", "occupancy sets .* 7"),
    ],
)
def test_the_user_is_told_what_cannot_be_assessed(tmp_path, old, new, words):
    with pytest.warns(match=words):
        tracks = read(tmp_path, SMALL.replace(old, new)).tracks
    assert tracks.equals(read(tmp_path, SMALL).tracks)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert read(tmp_path, "\n" + SMALL.replace('"5"', '"é"'), encoding).ids == ("7", "é")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("</commonRoad>", "", r"broken or cut short .*line 40"),
        ("<x>1.0</x>", "<x>NaN</x>", "obstacle 7: time step 1: a point's x is 'NaN'"),
        ("<length>4.5", "<length>-4.5", "obstacle 7: its length is -4.5"),
        ("<x>80</x>", "<x>far</x>", "lanelet 1: a point's x is 'far'"),
        ('timeStepSize="0.1"', "", "timeStepSize is missing"),
        ('id="5"', 'id="7"', "two obstacles have this id"),
        (PARKED, "", "obstacle 5: it has no shape"),
        ("<laneletType>", "<a>" * 60 + "</a>" * 60 + "<laneletType>", "nests deeper"),
        ("commonRoad", "html", "root <html>"),
        ("<commonRoad ", '<!DOCTYPE a [<!ENTITY b "c">]><commonRoad ', "never expanded"),
    ],
)
def test_bad_files_name_the_place(tmp_path, old, new, words):
    with pytest.raises(InputError, match=f"drive.xml: .*{words}"):
        read(tmp_path, SMALL.replace(old, new))


@given(st.integers(0, 39), st.sampled_from(["", "-1", "1e308", "x"]), st.booleans())
def test_altered_files_give_a_result_or_a_clear_error(tmp_path, line, value, drop):
    lines = SMALL.splitlines()
    lines[line % len(lines)] = "" if drop else lines[line % len(lines)].replace(">0<", f">{value}<")
    try:
        recording = read(tmp_path, "\n".join(lines))
    except InputError:
        return
    assert 0 <= assess(recording.scene(recording.times("7")[0], "7")).criticality <= 1


TRUCK = """<truckShape><truckDims><length>6</length><width>2.5</width><wheelbase>3.8</wheelbase>
<distFromRearToRearAxle>0.7</distFromRearToRearAxle><cabinLength>2.4</cabinLength>
<distFromRearAxleToHitch>0.4</distFromRearAxleToHitch></truckDims>
<originXShift>-1.5</originXShift></truckShape>"""
SEMI_TRAILER = f"""<semiTrailerTruckShape>{TRUCK}<trailerDims><length>13</length><width>2.6</width>
<wheelbase>7</wheelbase><distFromFrontToHitch>1</distFromFrontToHitch></trailerDims>
</semiTrailerTruckShape>"""


def lorry(shape, hitch_angles):
    def state(step, angle):
        values = {"time": step, "orientation": 0.7, "velocity": 5, "hitchAngle": angle}
        exact = "".join(f"<{tag}><exact>{value}</exact></{tag}>" for tag, value in values.items())
        return f"<position><point><x>{step}</x><y>2</y></point></position>{exact}"

    first, *later = (state(*step) for step in enumerate(hitch_angles))
    return f"""<commonRoad timeStepSize="0.1" commonRoadVersion="2020a" benchmarkID="ZAM_Own-1">
    <scenarioTags/><dynamicObstacle id="1"><type>truck</type><shape>{shape}</shape>
    <initialState>{first}</initialState>
    <trajectory>{"".join(f"<state>{state}</state>" for state in later)}</trajectory>
    </dynamicObstacle></commonRoad>"""


@pytest.mark.parametrize("shape", [TRUCK, SEMI_TRAILER], ids=["truck", "semi-trailer"])
def test_lorries_cover_what_commonroad_io_says(tmp_path, shape):
    recording = read(tmp_path, lorry(shape, [0.3, 0.3]))
    scenario, _ = CommonRoadFileReader(str(tmp_path / "drive.xml")).open()
    theirs = scenario.dynamic_obstacles[0].occupancy_at_time(1)
    theirs = shapely.union_all(
        [part.shapely_object for part in getattr(theirs, "occupancies", [theirs])]
    )
    x, y, heading, length, width = recording.tracks["x", "y", "heading", "length", "width"].row(1)
    pieces = recording.outlines["1"].pieces if recording.outlines else [box_corners(length, width)]
    ours = shapely.union_all([shapely.Polygon(placed(piece, x, y, heading)) for piece in pieces])
    assert ours.symmetric_difference(theirs).area < 1e-6


def test_a_swinging_trailer_is_noticed(tmp_path):
    with pytest.warns(match="median hitch angle, so its end is up to 1.3 m off"):
        read(tmp_path, lorry(SEMI_TRAILER, [0.0, 0.1, 0.2]))


@pytest.mark.parametrize(
    ("about", "drivable"),
    [
        ("<laneletType>bicycleLane</laneletType>", False),
        ("<laneletType>urban</laneletType><userOneWay>bicycle</userOneWay>", False),
        ("<userOneWay>bicycle</userOneWay><userBidirectional>bus</userBidirectional>", True),
    ],
)
def test_lanelets_closed_to_vehicles(tmp_path, about, drivable):
    lanes = read(tmp_path, SMALL.replace("</lanelet>", f"{about}</lanelet>")).road.lanes
    assert {lane.drivable for lane in lanes.values()} == {drivable}
