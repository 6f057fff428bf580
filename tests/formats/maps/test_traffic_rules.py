"""Traffic rules from each format, against its own library or simulator."""

import math
import subprocess
import sys
from itertools import permutations
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
import sumo

from closecall import load
from closecall.formats.recordings.commonroad_rules import _COLOURS

sys.path.append(str(Path(sumo.SUMO_HOME, "tools")))

LETTERS = {"r": "red", "y": "amber", "G": "green", "g": "permissive green"}


def point_of(road, line):
    return shapely.LineString(road.lanes[line.lane].centre).interpolate(line.station)


@pytest.mark.parametrize(
    "name",
    [
        "USA_Lanker-1_3_T-1",
        "DEU_Starnberg-1_1_T-1",
        "ZAM_Intersection-1_1_T-1",
        "format/test_reading_intersection_traffic_sign",
    ],
)
def test_commonroad_agrees_with_its_own_reader(data, name):
    from commonroad.common.file_reader import CommonRoadFileReader

    path = data / "commonroad" / f"{name}.xml"
    scenario, road = CommonRoadFileReader(str(path)).open()[0], load(path).road
    network, rules = scenario.lanelet_network, road.rules
    assert rules.stop_lines
    for light_id, light in rules.lights.items():
        theirs = network.find_traffic_light_by_id(int(light_id))
        for step in range(0, 2500, 3):
            assert (
                light.state(step * scenario.dt)
                == _COLOURS[theirs.get_state_at_time_step(step).value]
            )
    for lanelet in network.lanelets:
        own = str(lanelet.lanelet_id)
        lines = [line for line in rules.stop_lines if line.lane == own]
        assert {int(line.light) for line in lines if line.light} <= lanelet.traffic_lights
        assert any(line.light for line in lines) == bool(lanelet.traffic_lights)
        if painted := lanelet.stop_line:
            across = shapely.LineString([painted.start, painted.end])
            if across.distance(shapely.LineString(lanelet.center_vertices)) < 3:
                assert point_of(road, lines[0]).distance(across) < 0.3
            else:
                assert any("off their lanelet" in each for each in load(path).notices)
        posts = map(network.find_traffic_sign_by_id, lanelet.traffic_signs)
        signs = {s.traffic_sign_element_id.name: s for p in posts for s in p.traffic_sign_elements}
        limit = float(signs["MAX_SPEED"].additional_values[0]) if "MAX_SPEED" in signs else math.inf
        assert rules.speed_limit(own) == limit
        assert (own in rules.priority_lanes) == ("PRIORITY" in signs)
        if "YIELD" in signs:
            before = [
                line for line in rules.stop_lines if line.lane in map(str, lanelet.predecessor)
            ]
            assert "give way" in {line.sign for line in lines + before}


def test_commonroads_arrows_old_limits_and_priority_to_the_right(data):
    folder = data / "commonroad"
    lines = load(folder / "USA_Lanker-1_3_T-1.xml").road.rules.stop_lines
    lights = {line.lane: line.light for line in lines}
    assert (lights["3561"], lights["3564"]) == ("11522", "11523")  # left; straight and right
    path = next(each for each in sorted(folder.glob("*.xml")) if "<speedLimit" in each.read_text())
    lanelet = ElementTree.parse(path).find("lanelet[speedLimit]")
    limit = load(path).road.rules.speed_limit(lanelet.get("id"))
    assert limit == float(lanelet.findtext("speedLimit"))
    rules = load(folder / "DEU_TestIntersectionInteract-3_1_T-1.xml").road.rules
    left_of = {"1": ("16",), "8": ("1",), "10": ("8",), "16": ("10",)}  # the file's isLeftOf
    assert rules.yields_to == left_of


def test_lanelet2_agrees_with_its_own_library(data):
    lanelet2 = pytest.importorskip("lanelet2")
    path = data / "lanelet2" / "mapping_example.osm"
    theirs = lanelet2.io.load(
        str(path), lanelet2.projection.UtmProjector(lanelet2.io.Origin(49, 8.4))
    )
    recording = load(path, origin=(49, 8.4))
    road, rules = recording.road, recording.road.rules
    lines = {int(line.lane): line for line in rules.stop_lines}
    lit, yields_to = set(), {}
    for lanelet in theirs.laneletLayer:
        for light in lanelet.trafficLights():
            lit.add(lanelet.id)
            across = shapely.LineString([(point.x, point.y) for point in light.stopLine])
            assert point_of(road, lines[lanelet.id]).distance(across) < 0.5
            assert rules.state(lines[lanelet.id], 0) == "unknown"
        for rule in lanelet.rightOfWay():
            for each in rule.yieldLanelets():
                yields_to[str(each.id)] = {str(other.id) for other in rule.rightOfWayLanelets()}
    assert lit == {name for name, line in lines.items() if line.light} != set()
    assert {name: set(others) for name, others in rules.yields_to.items()} == yields_to != {}
    assert {lines[int(name)].sign for name in yields_to} == {"give way"}
    assert any("lights are not known" in notice for notice in recording.notices)


NODES = "".join(
    f'<node id="{n}"><tag k="local_x" v="{x}"/><tag k="local_y" v="{y}"/></node>'
    for n, (x, y) in enumerate([(0, 2), (50, 2), (0, -2), (50, -2), (42, 2), (42, -2)])
)
OSM = """<osm>{nodes}<way id="1"><nd ref="0"/><nd ref="1"/></way>
<way id="2"><nd ref="2"/><nd ref="3"/></way><way id="3"><nd ref="4"/><nd ref="5"/></way>
<relation id="7"><tag k="type" v="lanelet"/>
<member ref="1" role="left"/><member ref="2" role="right"/>
<member ref="8" role="regulatory_element"/>
<tag k="speed_limit" v="{limit}"/></relation><relation id="8"><tag k="type" v="regulatory_element"/>
<tag k="subtype" v="all_way_stop"/><member ref="7" role="yield"/><member ref="3" role="ref_line"/>
</relation></osm>"""


@pytest.mark.parametrize(
    ("limit", "expected"), [("36", 10), ("15 mph", 6.7056), ("7m/s", 7), ("fast", math.inf)]
)
def test_lanelet2s_all_way_stop_and_units(tmp_path, limit, expected):
    (tmp_path / "m.osm").write_text(OSM.format(nodes=NODES, limit=limit))
    recording = load(tmp_path / "m.osm")
    (line,) = recording.road.rules.stop_lines
    assert (line.sign, line.station) == ("stop", pytest.approx(42))
    assert recording.road.rules.speed_limit("7") == pytest.approx(expected)
    assert any("give no speed" in notice for notice in recording.notices) == (limit == "fast")


@pytest.mark.parametrize(("sign", "expected"), [("de274-60", 60 / 3.6), ("25mph", 11.176)])
def test_lanelet2s_speed_limit_signs(tmp_path, sign, expected):
    element = f'"speed_limit"/><tag k="sign_type" v="{sign}"'
    (tmp_path / "m.osm").write_text(
        OSM.format(nodes=NODES, limit="").replace('"all_way_stop"', element)
    )
    assert load(tmp_path / "m.osm").road.rules.speed_limit("7") == pytest.approx(expected)


XODR = """<OpenDRIVE><road id="1" length="200"><type s="0"><speed max="72" unit="km/h"/></type>
<planView><geometry s="0" x="0" y="0" hdg="0" length="200"><line/></geometry></planView>
<lanes><laneSection s="0">
<left><lane id="1" type="driving"><width sOffset="0" a="3"/>
<speed sOffset="150" max="9"/></lane></left>
<right><lane id="-1" type="driving"><width sOffset="0" a="3"/></lane>
<lane id="-2" type="driving"><width sOffset="0" a="3"/></lane></right></laneSection></lanes>
<signals><signal id="a" s="50" type="274" value="36" orientation="+"/>
<signal id="b" s="90" type="278" orientation="+"/>
<signal id="c" s="190" type="294" orientation="+"/>
<signal id="d" s="195" type="1000001" dynamic="yes" orientation="+">
<validity fromLane="-1" toLane="-1"/>
</signal><signal id="e" s="196" type="206" orientation="+"/>
<signalReference id="e" s="20" orientation="-"/></signals></road></OpenDRIVE>"""


def test_opendrives_signals_hold_by_direction_and_lane(tmp_path):
    (tmp_path / "m.xodr").write_text(XODR)
    rules = load(tmp_path / "m.xodr").road.rules
    assert {(e.lane, round(e.station), e.sign, e.light) for e in rules.stop_lines} == {
        ("1/0/-1", 190, "stop", "d"),
        ("1/0/-2", 190, "stop", None),
        ("1/0/1", 180, "stop", None),
    }
    for lane, limits in (("1/0/-2", [20, 10, 20]), ("1/0/1", [9, 20, 20])):
        assert [rules.speed_limit(lane, at) for at in (10, 60, 100)] == pytest.approx(limits)


def test_a_map_with_a_broken_rule_keeps_its_lanes(tmp_path):
    (tmp_path / "m.xodr").write_text(XODR.replace("km/h", "knots"))
    recording = load(tmp_path / "m.xodr")
    assert (len(recording.road.lanes), bool(recording.road.rules)) == (3, False)
    assert "rules are left out, since one cannot be read: road 1: a speed" in recording.notices[0]


def test_opendrives_public_towns(data):
    rules = load(data / "opendrive" / "multi_intersections.xodr").road.rules
    (line,) = (each for each in rules.stop_lines if each.lane == "222/0/1")
    assert (line.sign, rules.state(line, 0)) == ("give way", "unknown")
    assert line.station == pytest.approx(109 - 4, abs=0.01)
    assert "196/0/1" in rules.priority_lanes
    limits = load(data / "opendrive" / "Town01.xodr").road.rules.speed_limits
    assert {limit for steps in limits.values() for _, limit in steps} == {25 * 0.44704}


def tool(name, folder, *arguments):
    command = [Path(sumo.SUMO_HOME, "bin", name), "--xml-validation=never", *arguments]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def grid(folder, *options):
    layout = "--grid", "--grid.number=3", "--tls.set=B1"
    tool("netgenerate", folder, *layout, *options, "-o", "n.net.xml")
    return folder / "n.net.xml"


@pytest.mark.parametrize(
    "options",
    [
        (),
        ("-L", "2", "--sidewalks.guess", "--crossings.guess", "--lefthand"),
        ("-j", "right_before_left"),
        ("-j", "priority_stop"),
    ],
)
def test_sumo_agrees_with_sumolib(tmp_path, options):
    import sumolib

    path = grid(tmp_path, *options)
    rules = load(path).road.rules
    lines = {line.towards[0]: line for line in rules.stop_lines}
    network = sumolib.net.readNet(str(path), withPedestrianConnections=True)
    pairs = 0
    for node in network.getNodes():
        links = [link for link in node.getConnections() if link.getViaLaneID()]
        for own, other in permutations(links, 2):
            yields = other.getViaLaneID() in rules.yields_to.get(own.getViaLaneID(), ())
            assert yields == node.forbids(other, own)
            pairs += yields
        for link in links:
            line = lines.get(link.getViaLaneID())
            assert rules.speed_limit(link.getFromLane().getID()) == link.getFromLane().getSpeed()
            assert bool(line and line.sign == "stop") == (link.getState() == "s")
            if link.getTLSID():
                assert line.light == f"B1:{link.getTLLinkIndex()}"
    assert pairs > 30


SHIFTED = """<tlLogic id="B1" programID="mine" type="static" offset="7">
<phase duration="11" state="GGggrrrrGGggrrrr"/>
<phase duration="9" state="rrrrGGggrrrrGGgg"/></tlLogic>"""
TRIP = '<routes><trip id="0" depart="0" from="A1B1" to="B1C1"/></routes>'


@pytest.mark.parametrize(
    ("kind", "program", "recorded"),
    [("static", "", False), ("static", SHIFTED, False), ("actuated", "", True)],
)
def test_sumos_lights_show_what_sumo_showed(tmp_path, kind, program, recorded):
    network = grid(tmp_path, "--tls.default-type", kind)
    recorder = '<timedEvent type="SaveTLSStates" source="B1" dest="states.xml"/>'
    (tmp_path / "a.xml").write_text(f"<additional>{program}{recorder}</additional>")
    (tmp_path / "r.xml").write_text(TRIP)
    files = "-n", network.name, "-a", "a.xml", "-r", "r.xml", "--fcd-output", "fcd.xml"
    tool("sumo", tmp_path, *files, "--end=200", "--step-length=0.5")
    shown = ElementTree.parse(tmp_path / "states.xml").findall("tlsState")
    if not recorded:
        (tmp_path / "states.xml").unlink()
    lights = load(tmp_path / "fcd.xml").road.rules.lights
    assert len(lights) == 16
    for row in shown:
        ours = [lights[f"B1:{link}"].state(float(row.get("time"))) for link in range(16)]
        assert ours == [LETTERS[letter] for letter in row.get("state")]
    (tmp_path / "states.xml").write_text("<tlsStates><tlsState")
    assert load(tmp_path / "fcd.xml").road.rules.lights["B1:0"].state(5) == "unknown"
    alone = load(network)
    assert (alone.road.rules.lights["B1:0"].state(5) == "unknown") == (kind == "actuated")
    assert np.any(["does not fix" in notice for notice in alone.notices]) == (kind == "actuated")
