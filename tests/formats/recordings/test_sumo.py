"""What SUMO itself writes, in each form and with each option that changes the meaning."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import sumo

from closecall import InputError, assess_recording, load
from closecall.formats.loading import part_of

c = pl.col
STATE = ("time", "x", "y", "heading", "speed", "length", "width")
NODES = """<nodes><node id="a" x="11.5" y="48.1"/><node id="b" x="11.502" y="48.1005"/>
<node id="c" x="11.502" y="48.102"/></nodes>"""
EDGES = """<edges><edge id="ab" from="a" to="b" sidewalkWidth="2" bikeLaneWidth="1.5"/>
<edge id="bc" from="b" to="c"/></edges>"""
TRAFFIC = """<route id="r" edges="ab bc"/>
<vehicle id="0" type="slow" route="r" depart="0" departPos="70" departSpeed="2"/>
<flow id="f" route="r" begin="0" number="2" period="3" departPos="10" departSpeed="13"/>"""
PERSONS = """<person id="0" depart="0" departPos="30"><walk edges="ab"/></person>
<person id="rider" depart="0" departPos="5"><ride from="bc" to="bc" lines="cab"/></person>
<vehicle id="cab" depart="triggered" departPos="5"><route edges="bc"/></vehicle>"""
LORRY = '<vType id="slow" vClass="truck" length="15" maxSpeed="2"/>'


def tool(name, folder, *arguments):
    command = [Path(sumo.SUMO_HOME, "bin", name), "--xml-validation=never", *arguments]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    (folder / "nodes").write_text(NODES)
    (folder / "edges").write_text(EDGES)
    tool("netconvert", folder, "-n", "nodes", "-e", "edges", "--proj.utm", "-o", "n.net.xml")
    return folder / "n.net.xml"


@pytest.fixture
def simulate(network, tmp_path):
    def run(output, *options, demand=LORRY + TRAFFIC, inputs="."):
        (tmp_path / inputs).mkdir(exist_ok=True)
        (tmp_path / output).parent.mkdir(exist_ok=True)
        shutil.copy(network, tmp_path / inputs)
        (tmp_path / inputs / "r.rou.xml").write_text(f"<routes>{demand}</routes>")
        files = "-n", f"{inputs}/n.net.xml", "-r", f"{inputs}/r.rou.xml", "--fcd-output", output
        precise = "--precision=4", "--precision.geo=9"
        tool("sumo", tmp_path, *files, *precise, "--step-length=0.1", "--end=16", *options)
        return tmp_path / output

    return run


def assert_same(found, expected, columns=STATE):
    assert found.tracks["id", "type"].equals(expected.tracks["id", "type"])
    assert found.tracks[columns].to_numpy() == pytest.approx(
        expected.tracks[columns].to_numpy(), abs=2e-3
    )
    assert len(found.road.lanes) == len(expected.road.lanes) > 0


def test_one_run_gives_the_same_assessment_in_every_format(simulate, tmp_path):
    demand = '<vType id="slow" maxSpeed="2"/>' + TRAFFIC  # traceExporter knows only one size
    paths = [simulate(f"f.{suffix}", demand=demand) for suffix in ("xml", "csv", "parquet")]
    exporter = Path(sumo.SUMO_HOME, "tools", "traceExporter.py")
    arguments = "-i f.xml -n n.net.xml --trj-output f.trj --trj-veh-length 5 --trj-veh-width 1.8"
    subprocess.run([sys.executable, exporter, *arguments.split()], cwd=tmp_path, check=True)
    measures = ["ttc", "gap"]
    tables = [assess_recording(load(path), "f.0", measures=measures) for path in paths]
    tables.append(assess_recording(load(tmp_path / "f.trj"), "1", measures=measures))
    expected, *others = (
        table.select("time", "criticality", "gap", 1 / c("ttc")) for table in tables
    )
    assert expected["criticality"].max() > 0.02
    for table in others:
        assert table.to_numpy() == pytest.approx(expected.to_numpy(), abs=5e-4)


@pytest.mark.parametrize(
    "form",
    [
        "f.csv",
        "f.csv.gz --output.column-header=plain --output.column-separator=,",
        "f.csv --output.column-header=auto -H",
        "f.csv --fcd-output.geo",
        "f.csv --fcd-output.utm",
        "f.csv --fcd-output.attributes=x,y,angle,speed --output.column-header=plain",
        "f.parquet -H",
        "f.parquet --output.column-header=plain --fcd-output.geo",
        "f.parquet --output.column-header=none",
        "f.xml.gz -H",
        "f.xml --fcd-output.geo=1",
        "f.xml --fcd-output.utm",
        "f.xml --fcd-output.attributes=x,y,angle,speed",
        "f.xml --fcd-output.attributes=all",
    ],
)
def test_every_form_gives_the_same_tracks(simulate, form):
    demand = LORRY + PERSONS + TRAFFIC if "attributes=x" not in form else LORRY + TRAFFIC
    expected = load(simulate("usual.xml", demand=demand))
    assert expected.tracks.filter(id="0")["length"][0] == 15
    assert_same(load(simulate(*form.split(), demand=demand)), expected)


def test_csv_with_no_header(simulate):
    path = simulate("f.csv")
    expected = load(path)
    path.write_text(path.read_text().partition("\n")[2])
    assert_same(load(path), expected)


@pytest.mark.parametrize("suffix", ["xml", "csv", "parquet"])
def test_persons_in_a_file_of_their_own(simulate, tmp_path, suffix):
    demand = LORRY + PERSONS + TRAFFIC
    expected = load(simulate("together/f.xml", demand=demand))
    assert set(expected.ids) == {"0", "cab", "f.0", "f.1", "person:0"}
    vehicles = simulate(f"v.{suffix}", f"--person-fcd-output=p.{suffix}", demand=demand)
    persons = tmp_path / f"p.{suffix}"
    assert_same(load(vehicles), expected)
    assert_same(load(persons), expected)
    assert (part_of(persons), part_of(vehicles)) == (vehicles, None)


def test_inputs_are_found_from_where_sumo_ran(simulate, tmp_path):
    expected = load(simulate("out/f.xml", inputs="in put"))
    assert expected.tracks["length"].max() == 15
    files = {
        "net-file": "in put/n.net.xml",
        "route-files": "in put/r.rou.xml",
        "fcd-output": "out/f.csv",
    }
    options = "".join(f'<{option} value="{name}"/>' for option, name in files.items())
    (tmp_path / "run.sumocfg").write_text(f"<configuration>{options}</configuration>")
    assert_same(load(simulate("out/f.csv", inputs="in put")), expected)
    shutil.rmtree(tmp_path / "in put")
    with pytest.warns(match="SUMO ran with in put/n.net.xml, which must be put beside"):
        load(tmp_path / "out/f.xml")


def test_degrees_without_the_network(simulate, tmp_path):
    expected = assess_recording(load(simulate("f.xml")), "f.0", measures=["gap"])["gap"]
    path = simulate("f.csv", "--fcd-output.geo")
    (tmp_path / "n.net.xml").unlink()
    found = assess_recording(load(path), "f.0", measures=["gap"])["gap"]
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=0.1)


def test_every_class_has_the_size_that_sumo_gives_it(network, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(sumo.SUMO_HOME, "tools"))
    import traci
    from sumolib.net.lane import SUMO_VEHICLE_CLASSES

    types = "".join(f'<vType id="{name}" vClass="{name}"/>' for name in SUMO_VEHICLE_CLASSES)
    (tmp_path / "t.rou.xml").write_text(f"<routes>{types}</routes>")
    program = Path(sumo.SUMO_HOME, "bin", "sumo")
    traci.start([str(program), "-W", "-n", str(network), "-r", str(tmp_path / "t.rou.xml")])
    theirs = traci.vehicletype
    sizes = {n: (theirs.getLength(n), theirs.getWidth(n)) for n in theirs.getIDList()}
    traci.close()
    rows = "".join(
        f'<vehicle id="{n}" type="{n}" x="{300 * i}" y="0"/>' for i, n in enumerate(sizes)
    )
    (tmp_path / "f.xml").write_text(
        f'<fcd-export><timestep time="0">{rows}</timestep></fcd-export>'
    )
    ours = load(tmp_path / "f.xml").tracks["id", "length", "width"].rows()
    assert {name: tuple(size) for name, *size in ours} == {
        name: size for name, size in sizes.items() if "container" not in name.lower()
    }


def test_types_from_included_files_and_none_at_all(simulate, tmp_path):
    (tmp_path / "types.xml").write_text(f"<routes>{LORRY}</routes>")
    path = simulate(
        "f.xml", "--fcd-output.attributes=x,y", demand='<include href="types.xml"/>' + TRAFFIC
    )
    assert load(path).tracks["length"].max() == 15
    (tmp_path / "r.rou.xml").unlink()
    with pytest.warns(match=r"add type to --fcd-output.attributes: 0, f.0, f.1"):
        load(path)


@pytest.mark.parametrize("options", [[], ["--fcd-output.attributes=x,y"]])
@pytest.mark.parametrize(("second_stop", "stays"), [(52, False), (49, False), (44, True)])
def test_parked_cars_are_never_stacked(simulate, options, second_stop, stays):
    demand = "".join(
        f'<vehicle id="{name}" depart="0" departPos="{start}"><route edges="bc"/>'
        f'<stop lane="bc_0" endPos="{end}" duration="99" parking="true"/></vehicle>'
        for name, start, end in (("first", 48, 52), ("second", 30, second_stop))
    )
    recording = load(simulate("f.xml", *options, demand=demand))
    assert recording.times("first")[-1] == 15.9
    assert (recording.times("second")[-1] == 15.9) == stays
    assert any("while they are parked: second" in notice for notice in recording.notices) != stays


def test_only_lanes_for_motor_vehicles_are_drivable(network):
    lanes = load(network).road.lanes
    assert [lanes[f"ab_{number}"].drivable for number in range(3)] == [False, False, True]


def test_broken_output_names_its_line(simulate):
    path = simulate("f.xml")
    text = path.read_text()
    line = text[: text.index(' x="')].count("\n") + 1
    path.write_text(re.sub(r' x="[^"]*"', ' x="east"', text, count=1))
    with pytest.raises(InputError, match=f"line {line}: x of a <vehicle> is 'east'"):
        load(path)
    path.write_text(text[:-500])
    with pytest.raises(InputError, match="cut short"):
        load(path)


def test_times_beyond_a_day(tmp_path):
    steps = (
        f'<timestep time="{time}"><vehicle id="a" x="0" y="0"/></timestep>'
        for time in ("23:59:59.50", "1:00:00:00.50")
    )
    (tmp_path / "f.xml").write_text(f"<fcd-export>{''.join(steps)}</fcd-export>")
    assert np.array_equal(load(tmp_path / "f.xml").times("a"), [86399.5, 86400.5])
