"""A motorway recording of any duration, simulated by SUMO: 25 Hz, 2,000 vehicles an hour."""

import subprocess
from pathlib import Path

import sumo

_LENGTH = 1000  # m; a drone of highD sees 420
_NODES = f'<nodes><node id="a" x="0" y="0"/><node id="b" x="{_LENGTH}" y="0"/></nodes>'
_EDGES = """<edges>
  <edge id="east" from="a" to="b" numLanes="3" speed="36"/>
  <edge id="west" from="b" to="a" numLanes="3" speed="36"/>
</edges>"""
_TYPES = '<vType id="car" speedDev="0.15"/><vType id="lorry" vClass="truck" maxSpeed="24"/>'
_FLOW = (
    '<flow id="{way}_{kind}" type="{kind}" from="{way}" to="{way}" end="{end}" '
    'period="exp({rate})" departLane="{lane}" departSpeed="desired"/>'
)
_TRAFFIC = ("car", 820, "free"), ("lorry", 180, "first")  # an hour, in each direction


def motorway(folder: Path, minutes: float, seed: int = 1) -> Path:
    """Write SUMO's floating-car data as XML into `folder`, beside its network and its routes."""
    folder.mkdir(parents=True, exist_ok=True)
    end = 60 * minutes
    flows = "".join(
        _FLOW.format(way=way, kind=kind, end=end, rate=count / 3600, lane=lane)
        for way in ("east", "west")
        for kind, count, lane in _TRAFFIC
    )
    (folder / "road.nod.xml").write_text(_NODES)
    (folder / "road.edg.xml").write_text(_EDGES)
    (folder / "road.rou.xml").write_text(f"<routes>{_TYPES}{flows}</routes>")
    for command in (
        "netconvert -n road.nod.xml -e road.edg.xml -o road.net.xml --no-turnarounds",
        f"sumo -n road.net.xml -r road.rou.xml --end {end} --seed {seed} --step-length 0.04 "
        "--lanechange.duration 4 --fcd-output fcd.xml",
    ):
        program, *options = command.split()
        options += ["--xml-validation", "never"]
        program = Path(sumo.SUMO_HOME, "bin", program)
        subprocess.run([program, *options], cwd=folder, check=True, capture_output=True)
    return folder / "fcd.xml"
