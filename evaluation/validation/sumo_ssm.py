"""Compare a scan's conflicts with those of SUMO's SSM device, at a junction with careless drivers.

usage: python -m evaluation.validation.sumo_ssm FOLDER [SEED]

It prints the counts, and then each pair on which the two disagree. FOLDER keeps the run.
"""

import math
import subprocess
import sys
import warnings
from collections import Counter, defaultdict
from itertools import permutations
from pathlib import Path
from xml.etree import ElementTree

import polars as pl
import sumo

import closecall

_SECONDS = 600
_ARMS = {"W": (-150, 0), "E": (150, 0), "S": (0, -150), "N": (0, 150)}  # m; W to E has priority
_FLOW = 0.018  # vehicles a second from each arm to each other
_DRIVER = (
    'sigma="0.5" speedDev="0.15" tau="0.8" actionStepLength="0.5" decel="4.5" emergencyDecel="8" '
    'jmIgnoreFoeProb="0.3" jmIgnoreFoeSpeed="20" jmTimegapMinor="0.3" impatience="0.5"'
)
_CRITICAL = {"minTTC": 1.5, "PET": 1.0}  # s, the customary limits


def simulate(folder, seed):
    nodes = "".join(f'<node id="{arm}" x="{x}" y="{y}"/>' for arm, (x, y) in _ARMS.items())
    edges = "".join(
        f'<edge id="{a}{b}" from="{a}" to="{b}" speed="13.9" priority="{1 + (arm in "WE")}"/>'
        for arm in _ARMS
        for a, b in ((arm, "C"), ("C", arm))
    )
    flows = "".join(
        f'<flow id="{a}{b}" type="car" from="{a}C" to="C{b}" end="{_SECONDS}" '
        f'probability="{_FLOW}" departSpeed="max"/>'
        for a, b in permutations(_ARMS, 2)
    )
    (folder / "in.nod.xml").write_text(f'<nodes><node id="C" x="0" y="0"/>{nodes}</nodes>')
    (folder / "in.edg.xml").write_text(f"<edges>{edges}</edges>")
    (folder / "in.rou.xml").write_text(f'<routes><vType id="car" {_DRIVER}/>{flows}</routes>')
    for command in (
        "netconvert -n in.nod.xml -e in.edg.xml --no-turnarounds -o in.net.xml",
        f"sumo -n in.net.xml -r in.rou.xml --end {_SECONDS} --seed {seed} --step-length 0.1 "
        "--lanechange.duration 3 --fcd-output fcd.xml --collision.check-junctions "
        "--collision.action warn --collision.mingap-factor 0 --collision-output collisions.xml "
        "--device.ssm.probability 1 --device.ssm.file ssm.xml --device.ssm.measures TTC,PET "
        "--device.ssm.thresholds 3,2",
    ):
        program, *arguments = command.split()
        program = Path(sumo.SUMO_HOME, "bin", program)
        subprocess.run([program, *arguments], cwd=folder, check=True, capture_output=True)


def device_minima(path):
    """For each pair and measure: the least value [s], its time, and SUMO's type of encounter."""
    minima = defaultdict(dict)
    for conflict in ElementTree.parse(path).iter("conflict"):
        least = minima[frozenset((conflict.get("ego"), conflict.get("foe")))]
        for each in conflict:
            if each.tag in _CRITICAL and each.get("value") != "NA":
                found = float(each.get("value")), float(each.get("time")), each.get("type")
                least[each.tag] = min(found, least.get(each.tag, found))
    return minima


def hardest_braking(tracks, pair, time):
    """By either of the two [m/s²], over half a second, within 3 s of `time`."""
    near = tracks.filter(pl.col("id").is_in(list(pair)), (pl.col("time") - time).abs() <= 3)
    return near.select((-2 * pl.col("speed").diff(5).over("id")).max()).item()


def main(folder, seed=1):
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    simulate(folder, seed)
    found = closecall.scan(folder / "fcd.xml", folder / "found", replays=0, workers=1)
    ours, rejected = (
        {frozenset((row["ego"], row["other"])): row for row in table.to_dicts()}
        for table in (found.conflicts, found.artefacts)
    )
    minima = device_minima(folder / "ssm.xml")
    collisions = ElementTree.parse(folder / "collisions.xml").iter("collision")
    crashed = {frozenset((each.get("collider"), each.get("victim"))) for each in collisions}
    tracks = closecall.load(folder / "fcd.xml").tracks

    def under(measure, limit):
        return {p for p, least in minima.items() if least.get(measure, [math.inf])[0] <= limit}

    critical = set().union(*(under(*each) for each in _CRITICAL.items())) | crashed
    print(tracks["id"].n_unique(), "vehicles; ours:", Counter(r["evidence"] for r in ours.values()))
    groups = {f"{m} <= {limit}": under(m, limit) - crashed for m, limit in _CRITICAL.items()}
    groups |= {"collision": crashed, "any of these": critical, "logged": set(minima) | crashed}
    for name, pairs in groups.items():
        print(f"SUMO, {name}: {len(pairs)} pairs, of which we list {len(pairs & set(ours))}")
    print("of its collisions, ours too:", sum(p in ours and ours[p]["contact"] for p in crashed))
    for pair in sorted(critical - set(ours), key=sorted):
        time = min(minima[pair].values(), default=(0, 0))[1]
        braking, reason = hardest_braking(tracks, pair, time), rejected.get(pair, {}).get("reason")
        print("only SUMO:", *sorted(pair), minima[pair], pair in crashed, f"{braking:.1f}", reason)
    for pair in sorted(set(ours) - critical, key=sorted):
        row = ours[pair]
        facts = (
            row[name] for name in ("evidence", "kind", "peak", "margin", "evasion_acceleration")
        )
        print("only ours:", *sorted(pair), *facts, minima.get(pair))


if __name__ == "__main__":
    warnings.simplefilter("ignore", closecall.InputWarning)
    main(*sys.argv[1:])
