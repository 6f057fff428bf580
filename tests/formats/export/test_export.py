"""Exported test cases, as the official schemas and other people's parsers see them."""

import gzip
import json
import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import shapely
from lxml import etree

import closecall
from closecall import InputError, Outline, Recording, load
from closecall.formats.export.files import Selection, write_export
from closecall.scenarios.builder import Actor, record
from closecall.scenarios.catalogue.junctions import full_size_junction
from closecall.world.lane import Lane
from closecall.world.road import Road
from evaluation.exported_files import commonroad_centres, errors, openscenario_centres, violations

FAR = 5_400_000.0  # m, as in UTM


def traffic(names=("1", "2", "3", "4")):
    actors = [
        Actor(names[0], 1.75, -40, 8, math.pi / 2),
        Actor(names[1], 20, 1.75, 6, math.pi, "truck", turn=(14.75, 7, math.pi / 2)),
        Actor(names[2], 8, 12, 1.4, math.pi, "pedestrian"),
        Actor(names[3], -20, -5, type="static"),
    ]
    return record("traffic", full_size_junction(), actors, 6.0)


def export(recording, path, *selection):
    return " ".join(write_export(recording, Selection(*selection), path).notices)


def test_openscenario_is_valid_and_reads_back(tmp_path):
    path, recording = tmp_path / "case.xosc", traffic()
    export(recording, path, 1.0, 5.0, "1")
    assert violations(path) == violations(path.with_suffix(".xodr")) == []
    read = openscenario_centres(path)
    assert dict(read["id"].value_counts().rows()) == {"1": 1, "2": 42, "3": 42, "4": 1}
    assert errors(read, recording.tracks, 1.0).max() < 1e-3


def test_openscenario_places_a_vehicle_by_its_rear_axle(tmp_path):
    export(traffic(), tmp_path / "case.xosc", 1.0, 5.0, "1")
    root = etree.parse(tmp_path / "case.xosc")
    start = root.find(".//Private[@entityRef='1']//WorldPosition")
    assert float(start.get("y")) == pytest.approx(-40 + 8 - 0.3 * 4.5)
    assert root.find(".//ScenarioObject[@name='1']//RearAxle").get("positionX") == "0"


def test_commonroad_reads_back(tmp_path):
    path, recording = tmp_path / "case.xml", traffic()
    export(recording, path, 1.0, 5.0, "1")
    back = load(path)
    assert back.egos == ("2", "3", "4", "planning:1")
    assert back.tracks.height == 3 * 41
    for read in (back.tracks, commonroad_centres(path)):
        assert errors(read, recording.tracks, 1.0).max() < 1e-3


@pytest.mark.parametrize("suffix", [".xosc", ".xml"])
def test_the_lanes_and_their_links_read_back(tmp_path, suffix):
    path, road = tmp_path / f"case{suffix}", full_size_junction()
    export(traffic(), path)
    back = load(path.with_suffix(suffix.replace("xosc", "xodr"))).road
    names = dict(zip(back.lanes, road.lanes, strict=True))
    for lane in back.lanes.values():
        true = road.lanes[names[lane.id]]
        centres = (shapely.LineString(each.centre) for each in (lane, true))
        # In the tightest turn, the chords of each of the two lie 9 mm inside the curve.
        assert shapely.hausdorff_distance(*centres) < 0.02
        assert np.hypot(*(lane.left - lane.right).T) == pytest.approx(3.5, abs=0.02)
        assert {names[name] for name in lane.successors} == set(true.successors)
        if suffix == ".xosc":
            for following in map(back.lanes.get, lane.successors):
                assert following.left[0] == pytest.approx(lane.left[-1], abs=1e-3)


def lane(name, left, right, *successors):
    return Lane(id=name, left=np.array(left), right=np.array(right), successors=successors)


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ([(21, 2), (50, 2)], [(19, -2), (50, -2)]),  # straight on, from a slanting cut
        ([(21, 2), (41, -8)], [(19, -2), (39, -12)]),  # square to that cut, and so wider
        ([(21, 2), (31, -28)], [(19, -2), (27, -30)]),  # a kink of 70°
        ([(21.1, 2.1), (50, 2)], [(19.1, -1.9), (50, -2)]),  # drawn a little apart
    ],
)
def test_the_edges_of_linked_lanes_meet_in_opendrive(tmp_path, left, right):
    first = lane("a", [(0, 2), (21, 2)], [(0, -2), (19, -2)], "b")
    road = Road([first, lane("b", left, right)])
    assert "meet" not in export(Recording(traffic().tracks, road), tmp_path / "case.xosc")
    before, after = load(tmp_path / "case.xodr").road.lanes.values()
    assert after.left[0] == pytest.approx(before.left[-1], abs=1e-3)
    assert after.right[0] == pytest.approx(before.right[-1], abs=1e-3)
    assert shapely.LineString(before.left).distance(shapely.Point(17, 2)) < 0.01


def test_lanes_that_do_not_meet_are_left_so_and_named(tmp_path):
    first = lane("a", [(0, 2), (20, 2)], [(0, -2), (20, -2)], "b")
    road = Road([first, lane("b", [(20, 1), (50, 1)], [(20, -1), (50, -1)])])
    notices = export(Recording(traffic().tracks, road), tmp_path / "case.xosc")
    assert "do not meet in the source either: a to b" in notices
    _, after = load(tmp_path / "case.xodr").road.lanes.values()
    assert after.left[0] == pytest.approx([20, 1])


def test_commonroad_is_valid_or_says_why_not(tmp_path, data):
    path, recording = tmp_path / "case.xml", traffic()
    assert "schema" not in export(Recording(recording.tracks), path, 0, 6, "1")
    assert violations(path) == []
    assert "schema" not in export(recording, path, 0, 6, "1")
    assert violations(path) == []
    assert "demands a planning problem" in export(recording, path)
    assert len(violations(path)) == 1


def test_who_comes_late_goes_early_or_is_seen_once_is_kept(tmp_path):
    time, name = pl.col("time"), pl.col("id")
    spans = ((name == "2") & time.is_between(2, 4)) | ((name == "3") & (time == 3)) | (name == "1")
    recording = Recording(traffic().tracks.filter(spans))
    assert "which the schema forbids: 2, 3" in export(recording, tmp_path / "a.xml", 0, 6, "1")
    read = commonroad_centres(tmp_path / "a.xml")
    assert set(read["id"]) == {"1", "2", "3"}
    assert read.filter(id="2")["time"].to_list() == pytest.approx(np.arange(20, 41) / 10)

    export(recording, tmp_path / "a.xosc", 0, 6, "1")
    assert violations(tmp_path / "a.xosc") == []
    root = etree.parse(tmp_path / "a.xosc")
    assert root.xpath("//Init//Private/@entityRef") == ["1"]
    for action, times in (("AddEntityAction", ["2", "3"]), ("DeleteEntityAction", ["4", "3"])):
        assert root.xpath(f"//Event[.//{action}]//SimulationTimeCondition/@value") == times


def test_a_long_gap_is_not_bridged(tmp_path):
    tracks = traffic().tracks.filter((pl.col("id") != "2") | ~pl.col("time").is_between(1, 4))
    assert "new objects" in export(Recording(tracks), tmp_path / "a.xosc")
    assert openscenario_centres(tmp_path / "a.xosc").filter(id="2/2")["time"].min() == 4.1


def test_rounded_times_and_far_coordinates_do_not_drift(tmp_path):
    time = np.arange(900) / 30
    stamps = 1.7e9 + time.round(3)
    table = pl.DataFrame({"time": stamps, "id": "7", "x": FAR + 30 * (stamps - 1.7e9), "y": FAR})
    export(Recording(table), tmp_path / "a.xml")
    back = load(tmp_path / "a.xml").tracks
    assert back.height == 900
    assert abs(back["x"] - FAR - 30 * back["time"]).max() < 0.001


def test_ids_and_file_names_stay_text(tmp_path):
    names = ('<a b="c">&amp;', "--> ]]> ---", "${1 + 1}\x07", "_{1 + 1}\\x07")
    recording = traffic(names)
    recording.source = "<b>&\udcff.csv"
    assert "would misread" in export(recording, tmp_path / '$a<&"b.xosc')
    root = etree.parse(tmp_path / '$a<&"b.xosc')
    assert violations(tmp_path / '$a<&"b.xosc') == []
    assert set(root.xpath("//ScenarioObject/@name")) == {*names[:2], names[3], f"{names[3]}/2"}
    assert root.xpath("//LogicFile/@filepath") == ['_a<&"b.xodr']
    assert (tmp_path / '_a<&"b.xodr').exists()

    export(recording, tmp_path / "a.xml")
    root = etree.parse(tmp_path / "a.xml")
    comments = root.xpath("*[contains(name(), 'Obstacle')]/comment()")
    assert {json.loads(each.text.removeprefix(" id:")) for each in comments} == set(names)
    assert root.getroot().get("source").startswith("<b>&\\udcff.csv")


def test_commonroad_says_that_the_ego_was_no_car(tmp_path):
    assert "type and size" not in export(traffic(), tmp_path / "case.xml", 0, 6, "1")
    assert "type and size: truck, " in export(traffic(), tmp_path / "case.xml", 0, 6, "2")


def test_commonroad_keeps_an_outline(tmp_path):
    corners = [(-2, -1), (2, -1), (2, 0), (0, 0), (0, 1), (-2, 1)]
    recording = Recording(traffic().tracks, outlines={"4": Outline.from_polygons(corners)})
    export(recording, tmp_path / "a.xml")
    pieces = load(tmp_path / "a.xml").outlines["4"].pieces
    assert shapely.union_all(list(map(shapely.Polygon, pieces))).equals(shapely.Polygon(corners))
    assert "4" in commonroad_centres(tmp_path / "a.xml")["id"]


def test_an_opendrive_map_is_copied_and_no_other_is_replaced(tmp_path):
    export(traffic(), tmp_path / "first.xosc")
    own = (tmp_path / "first.xodr").read_bytes().replace(b'vendor="closecall"', b'vendor="me"')
    (tmp_path / "own.xodr.gz").write_bytes(gzip.compress(own))
    (tmp_path / "case.xodr").write_text("mine")
    export(load("scenario:wall", tmp_path / "own.xodr.gz"), tmp_path / "case.xosc")
    assert (tmp_path / "case.xodr").read_text() == "mine"
    assert (tmp_path / "case-2.xodr").read_bytes() == own
    assert etree.parse(tmp_path / "case.xosc").xpath("//LogicFile/@filepath") == ["case-2.xodr"]


def test_a_commonroad_map_is_copied_and_its_lights_keep_their_phase(tmp_path):
    export(traffic(), tmp_path / "first.xml")
    phases = "".join(
        f"<cycleElement><duration>{steps}</duration><color>{colour}</color></cycleElement>"
        for steps, colour in ((20, "red"), (15, "green"))
    )
    light = (
        f'<trafficLight id="900"><cycle>{phases}<timeOffset>3</timeOffset></cycle></trafficLight>'
    )
    text = (tmp_path / "first.xml").read_text()
    text = text.replace("</lanelet>", f'<trafficLightRef ref="900"/></lanelet>{light}', 1)
    (tmp_path / "lit.xml").write_text(text.replace("ZAM_", "USA_"))
    source = load(tmp_path / "lit.xml")
    export(source, tmp_path / "later.xml", 1.7, 6.0)
    before, after = (
        each.road.rules.lights["900"] for each in (source, load(tmp_path / "later.xml"))
    )
    assert etree.parse(tmp_path / "later.xml").getroot().get("benchmarkID").startswith("USA_")
    times = np.arange(80) / 10
    assert [after.state(time) for time in times] == [before.state(time + 1.7) for time in times]


def test_a_planning_problem_can_be_the_ego(tmp_path):
    export(traffic(), tmp_path / "first.xml", 0, 6, "1")
    source = load(tmp_path / "first.xml")
    export(source, tmp_path / "again.xml", 0, 6, "planning:1")
    assert load(tmp_path / "again.xml").egos == source.egos
    assert "are left out: planning:1" in export(source, tmp_path / "again.xosc")


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ((3, 2), "must come before"),
        ((math.nan, 2), "must come before"),
        ((7, 9), "run from 0.0 to 6.0 s"),
        ((7, 9, "1"), "not in the stretch"),
        ((0, 6, "3"), "no vehicle"),
        ((0, 6, "9"), "no ego '9'"),
    ],
)
def test_a_bad_selection_writes_nothing(tmp_path, selection, message):
    with pytest.raises(InputError, match=message):
        export(traffic(), tmp_path / "a.xosc", *selection)
    assert not list(tmp_path.iterdir())


def test_the_command_exports_cleaned_tracks(run):
    noise = np.random.default_rng(0).normal(0, 0.2, (2, 60))
    time = np.arange(60) / 10
    table = pl.DataFrame({"time": time, "id": "7", "x": 10 * time + noise[0], "y": noise[1]})
    table.write_csv("noisy.csv")
    code, _, err = run("export", "noisy.csv", "a.xosc", "--start", 1, "--end", 4)
    assert code == 0
    assert "Wrote a.xodr and a.xosc" in err
    cleaned = closecall.clean(load("noisy.csv")).tracks
    assert errors(openscenario_centres("a.xosc"), cleaned, 1.0).max() < 1e-3
    assert run("export", "noisy.csv", "a.txt")[0] == 2
    assert run("export", "scenario:wall", "a.xml")[0] == 0
    before = Path("a.xml").read_bytes()
    assert run("export", "a.xml", "a.xml")[0] == 2
    assert Path("a.xml").read_bytes() == before
