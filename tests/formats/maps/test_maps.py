"""OpenDRIVE and Lanelet2, against closed forms and independent readers."""

from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyxodr_omega_prime.road_objects.network import RoadNetwork
from scipy.special import fresnel

import layouts
from closecall import InputError, load
from closecall.formats.maps.opendrive_line import ReferenceLine
from closecall.plan import lane_route
from evaluation.data_files import DATA

MAPS = sorted(path.name for path in DATA.glob("opendrive/*.xodr")) or [None]
WIDTH = '<width sOffset="0" a="3" b="0" c="0" d="0"/>'
ROAD = f"""<OpenDRIVE><header revMajor="1" revMinor="8"/>
<road id="r" length="40" junction="-1" rule="RHT"><link/>
<planView><geometry s="0" x="0" y="0" hdg="0" length="1e-9"><line/></geometry>
<geometry s="0" x="0" y="0" hdg="0" length="40"><line /></geometry></planView>
<lanes><laneSection s="0">
<left><lane id="1" type="driving">{WIDTH}</lane></left>
<center><lane id="0" type="none"><roadMark sOffset="0" type="broken"/></lane></center>
<right><lane id="-1" type="driving">{WIDTH}<roadMark sOffset="0" type="solid"/></lane></right>
</laneSection></lanes></road></OpenDRIVE>"""
NODES = {
    1: (0, 0),
    2: (20, 0),
    3: (40, 0),
    4: (0, 3),
    5: (20, 3),
    6: (40, 3),
    7: (0, 6),
    8: (20, 6),
    9: (30, 3),
}
WAYS = {1: (1, 2), 2: (5, 4), 3: (3, 2), 4: (9, 5), 5: (9, 6), 6: (7, 8)}
LANELETS = {"a": ([2], [1]), "b": ([5, 4], [3]), "back": ([2], [6]), "broken": ([99], [1])}


def read(folder, text, **options):
    (folder / "map").write_text(text)
    return load(folder / "map", **options)


def osm(node):
    def members(role, refs):
        return "".join(f'<member type="way" role="{role}" ref="{ref}"/>' for ref in refs)

    refs = {name: "".join(f'<nd ref="{ref}"/>' for ref in way) for name, way in WAYS.items()}
    return "\n".join(
        [
            "<osm>",
            *(f'<node id="{name}" {node(*place)}' for name, place in NODES.items()),
            *(
                f'<way id="{name}">{nodes}<tag k="subtype" v="dashed"/></way>'
                for name, nodes in refs.items()
            ),
            *(
                f'<relation id="{name}">{members("left", left)}{members("right", right)}'
                '<tag k="type" v="lanelet"/></relation>'
                for name, (left, right) in LANELETS.items()
            ),
            "</osm>",
        ]
    )


LOCAL = osm(lambda x, y: f'><tag k="local_x" v="{x}"/><tag k="local_y" v="{y}"/></node>')


def farthest(points, line):
    return shapely.distance(shapely.points(points), shapely.LineString(line)).max()


@pytest.mark.parametrize("name", MAPS)
def test_opendrive_agrees_with_pyxodr_and_joins_up(data, name):
    lanes = load(data / "opendrive" / name).road.lanes
    for lane in lanes.values():
        for successor in lane.successors:
            assert np.hypot(*(lane.centre[-1] - lanes[successor].centre[0])) < 0.05
    for road in ElementTree.parse(data / "opendrive" / name).findall("road"):
        tables = ReferenceLine(road).tables  # the file says where each piece starts
        for before, after in pairwise(tables):
            assert np.hypot(*(before[-1, 1:3] - after[0, 1:3])) < 0.05
    if name in ("parking_demo.xodr", "mixed_roads.xodr", "route_strategy_test_road.xodr"):
        return  # pyxodr crashes on these
    compared = 0
    for road in RoadNetwork(str(data / "opendrive" / name), resolution=0.02).get_roads():
        for number, section in enumerate(road.lane_sections):
            for theirs in section.lanes:
                if ours := lanes.get(f"{road.id}/{number}/{theirs.id}"):
                    compared += 1
                    if ours.length < 0.05:  # pyxodr puts these hundreds of metres away
                        continue
                    line = theirs.centre_line[:, :2]
                    assert farthest(line[::50], ours.centre) < 0.05, ours.id
                    assert farthest(ours.centre[[0, -1]], line) < 0.05, ours.id
    assert compared == len(lanes)


SPIRAL = np.array(fresnel(40 * np.sqrt(0.001 / np.pi)))[::-1] * np.sqrt(np.pi / 0.001)
STRAIGHT = 'aU="0" bU="{}" cU="0" dU="0" aV="0" bV="{}" cV="0" dV="0"'


@pytest.mark.parametrize(
    ("curve", "end"),
    [
        ('<arc curvature="0.025"/>', (40 * np.sin(1), 40 - 40 * np.cos(1))),
        ('<spiral curvStart="0.025" curvEnd="0.025"/>', (40 * np.sin(1), 40 - 40 * np.cos(1))),
        ('<spiral curvStart="0" curvEnd="0.04"/>', SPIRAL),
        ('<poly3 a="0" b="0.75" c="0" d="0"/>', (32, 24)),
        (f"<paramPoly3 {STRAIGHT.format(32, 24)} pRange='normalized'/>", (32, 24)),
        (f"<paramPoly3 {STRAIGHT.format(0.8, 0.6)} pRange='arcLength'/>", (32, 24)),
    ],
)
def test_each_geometry_ends_where_it_should(tmp_path, curve, end):
    lane = read(tmp_path, ROAD.replace("<line />", curve)).road.lanes["r/0/-1"]
    assert lane.left[-1] == pytest.approx(end, abs=1e-3)


def test_traffic_side_neighbours_and_markings(tmp_path):
    lane = read(tmp_path, ROAD).road.lanes["r/0/-1"]
    assert lane.centre[0].tolist() == [0, -1.5]
    assert (lane.left_neighbour, lane.left_oncoming, lane.left_marking, lane.right_marking) == (
        "r/0/1",
        True,
        "dashed",
        "solid",
    )
    lane = read(tmp_path, ROAD.replace("RHT", "LHT")).road.lanes["r/0/-1"]
    assert lane.centre[-1].tolist() == [0, -1.5]
    assert (lane.right_neighbour, lane.right_oncoming, lane.left_marking, lane.left[0, 1]) == (
        "r/0/1",
        True,
        "solid",
        -3,
    )


def test_borders_in_place_of_widths(tmp_path):
    text = ROAD.replace(WIDTH + "<roadMark", '<border sOffset="0" a="-3" b="-0.05"/><roadMark')
    assert read(tmp_path, text).road.lanes["r/0/-1"].right[-1] == pytest.approx((40, -5))


def test_what_is_skipped_is_said(tmp_path):
    text = ROAD.replace(
        "<link/>",
        '<link><successor elementType="road" elementId="gone" contactPoint="start"/></link>',
    )
    text = text.replace('a="3"', 'a="0"', 1).replace(
        "<roadMark", '<link><successor id="-1"/></link><roadMark'
    )
    recording = read(tmp_path, text)
    assert list(recording.road.lanes) == ["r/0/-1"]
    assert [notice.split(": ")[1] for notice in recording.notices] == ["r/0/1", "r/0/-1"]


def test_every_lane_of_a_town_and_of_a_direct_junction_leads_on(data):
    town = load(data / "opendrive" / "Town01.xodr").road.lanes.values()
    assert all(lane.successors for lane in town if lane.drivable)
    lanes = load(data / "opendrive" / "soderleden.xodr").road.lanes
    assert any(
        name.startswith("2/") and "0/0/-1" in lane.successors for name, lane in lanes.items()
    )


def test_lanelet2_agrees_with_its_own_library(data):
    lanelet2 = pytest.importorskip("lanelet2", reason="it has wheels for x86-64 Linux only")
    path = data / "lanelet2" / "mapping_example.osm"
    theirs = lanelet2.io.load(
        str(path), lanelet2.projection.UtmProjector(lanelet2.io.Origin(49, 8.4))
    )
    rules = lanelet2.traffic_rules.create(
        lanelet2.traffic_rules.Locations.Germany, lanelet2.traffic_rules.Participants.Vehicle
    )
    graph, lanes = (
        lanelet2.routing.RoutingGraph(theirs, rules),
        load(path, origin=(49, 8.4)).road.lanes,
    )
    assert len(lanes) == len(theirs.laneletLayer)
    for lanelet in theirs.laneletLayer:
        lane = lanes[str(lanelet.id)]
        for line, bound in ((lane.left, lanelet.leftBound), (lane.right, lanelet.rightBound)):
            points = np.array([(point.x, point.y) for point in bound])
            assert farthest(line, points) < 0.001
            assert line[[0, -1]] == pytest.approx(points[[0, -1]], abs=0.001)
        assert lane.drivable == rules.canPass(lanelet)
        if lane.drivable:
            following = {
                str(later.id) for later in graph.following(lanelet) if not later.inverted()
            }
            assert {name for name in lane.successors if lanes[name].drivable} == following


def test_reversed_split_and_missing_boundaries(tmp_path):
    recording = read(tmp_path, LOCAL)
    lanes = recording.road.lanes
    assert (lanes["a"].successors, lanes["a"].left_neighbour, lanes["a"].left_oncoming) == (
        ("b",),
        "back",
        True,
    )
    assert lanes["b"].centre[[0, -1]].tolist() == [[20, 1.5], [40, 1.5]]
    assert lanes["back"].centre[[0, -1]].tolist() == [[20, 4.5], [0, 4.5]]
    assert recording.notices[0].endswith("left out: broken")


def test_a_drone_recording_brings_its_maps_origin(tmp_path):
    from pyproj import Proj

    def node(x, y):
        longitude, latitude = Proj("EPSG:32632")(456000.5 + x, 5428000.5 + y, inverse=True)
        return f'lat="{latitude}" lon="{longitude}"/>'

    for folder in ("data", "maps/lanelets/01_somewhere"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "maps/lanelets/01_somewhere/location1.osm").write_text(osm(node))
    lanes = load(layouts.ind(layouts.drive(), tmp_path / "data")).road.lanes
    assert lanes["b"].centre[-1] == pytest.approx((40, 1.5), abs=1e-3)
    in_utm = pl.DataFrame({"time": [0], "id": "a", "x": 456010.0, "y": 5428002.0})
    lanes = load(in_utm, tmp_path / "maps/lanelets/01_somewhere/location1.osm").road.lanes
    assert lanes["b"].centre[-1] == pytest.approx((456040.5, 5428002), abs=1e-3)


NETWORK = """<net><edge id="e" from="a" to="b"><lane id="e_0" width="3" shape="0,0 9,0"/></edge>
<connection from="e" to="e" fromLane="0" toLane="0"/></net>"""
POINTS = '[{"x": 0, "y": 0}, {"x": 9, "y": 0}]'
ARGOVERSE = f"""{{"lane_segments": {{"1": {{"id": 1, "successors": [1],
"left_lane_boundary": {POINTS}, "right_lane_boundary": {POINTS}}}}}}}"""


@pytest.mark.parametrize(
    "text", [ROAD, LOCAL, NETWORK, ARGOVERSE], ids=["OpenDRIVE", "Lanelet2", "SUMO", "Argoverse"]
)
@given(
    place=st.floats(0, 1),
    value=st.sampled_from(["", "-7", "1e308", "1e9", "nan", "x", '"']),
    cut=st.booleans(),
)
def test_altered_maps_give_a_result_or_a_clear_error(tmp_path, text, place, value, cut):
    digits = [at for at, letter in enumerate(text) if letter.isdigit()]
    at = digits[int(place * (len(digits) - 1))]
    try:
        road = read(
            tmp_path, text[:at] if cut and not value else text[:at] + value + text[at + 1 :]
        ).road
    except InputError:
        return
    assert np.isfinite(road._index.points["x"]).all()


def lanelet2_map(folder, text, origin):
    lanelet2 = pytest.importorskip("lanelet2", reason="it has wheels for x86-64 Linux only")
    (folder / "map.osm").write_text(text)
    projector = lanelet2.projection.UtmProjector(lanelet2.io.Origin(*origin))
    (theirs,) = lanelet2.io.load(str(folder / "map.osm"), projector).laneletLayer
    rules = lanelet2.traffic_rules.create("de", "vehicle")
    return load(folder / "map.osm", origin=origin).road.lanes["20"], theirs, rules


def one_lanelet(north, east, tags=""):
    corners = [(north + side, east + end) for side in (3e-5, 0) for end in (0, 0.004)]
    nodes = "".join(f'<node id="{n}" lat="{a}" lon="{b}"/>' for n, (a, b) in enumerate(corners, 1))
    ways = "".join(f'<way id="1{n}"><nd ref="{n}"/><nd ref="{n + 1}"/></way>' for n in (1, 3))
    members = '<member type="way" role="left" ref="11"/><member type="way" role="right" ref="13"/>'
    tags = "".join(
        '<tag k="{}" v="{}"/>'.format(*tag.split("=")) for tag in f"type=lanelet {tags}".split()
    )
    return f'<osm>{nodes}{ways}<relation id="20">{members}{tags}</relation></osm>'


@pytest.mark.parametrize("origin", [(58.97, 5.73), (78.2, 8.9), (78.2, 20.0), (-33.9, 151.2)])
def test_utm_zones_are_those_of_lanelet2(tmp_path, origin):
    lane, theirs, _ = lanelet2_map(tmp_path, one_lanelet(*origin), origin)
    assert lane.left[-1] == pytest.approx((theirs.leftBound[1].x, theirs.leftBound[1].y), abs=1e-3)


@pytest.mark.parametrize(
    "tags",
    [
        "subtype=road participant:vehicle=no",
        "subtype=road participant:bicycle=yes",
        "subtype=road participant:pedestrian=no",
        "subtype=walkway participant:vehicle=yes",
        "subtype=bicycle_lane",
    ],
)
def test_lanelets_are_closed_as_in_lanelet2(tmp_path, tags):
    lane, theirs, rules = lanelet2_map(tmp_path, one_lanelet(49, 8.4, tags), (49, 8.4))
    assert lane.drivable == rules.canPass(theirs)


def test_lanes_that_fail_to_join_are_named(tmp_path):
    assert not any("fail to join" in notice for notice in read(tmp_path, LOCAL).notices)
    moved = '<node id="10"><tag k="local_x" v="20.4"/><tag k="local_y" v="0"/></node>'
    text = LOCAL.replace('<nd ref="3"/><nd ref="2"/>', '<nd ref="3"/><nd ref="10"/>')
    with pytest.warns(match=r"a ends 0.20 m from the start of b \(at x 20.0, y 1.5\)"):
        road = read(tmp_path, text.replace("<osm>", f"<osm>{moved}")).road
    assert "fail to join: a ends" in lane_route(road, (1, 1.5), (39, 1.5)).reason


@pytest.mark.parametrize("right_too", [False, True])
def test_a_single_sided_section_leaves_the_other_side_alone(tmp_path, right_too):
    def section(s, side, number):
        lane = f'<lane id="{number}" type="driving">{WIDTH}</lane>'
        return f'<laneSection s="{s}" singleSide="true"><{side}>{lane}</{side}></laneSection>'

    more = section(10, "left", 1) + section(25, "left", 1) + section(25, "right", -1) * right_too
    text = ROAD.replace('b="0" c="0" d="0"/><roadMark', 'b="0.05" c="0" d="0"/><roadMark')
    lanes = read(tmp_path, text.replace("</lanes>", f"{more}</lanes>")).road.lanes
    assert set(lanes) == {f"r/{number}/{lane}" for number in range(3) for lane in (1, -1)}
    assert lanes["r/0/-1"].successors == ("r/1/-1",)
    assert lanes["r/1/-1"].right[-1] == pytest.approx((25, -4.25), abs=1e-3)
    assert lanes["r/1/-1"].right_marking == "solid"
    assert lanes["r/2/-1"].right[-1] == pytest.approx((40, -3 if right_too else -5), abs=1e-3)
