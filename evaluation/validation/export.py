"""Export stretches of public recordings in both formats; validate them, and read them back.

usage: python -m evaluation.validation.export FOLDER [CHECKERS]

CHECKERS is the folder with ASAM's programs qc_openscenario and qc_opendrive, from the packages
asam-qc-openscenarioxml and asam-qc-opendrive. They need an environment of their own.
"""

import json
import re
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path

import polars as pl
from lxml import etree

import closecall
from closecall.formats.export.files import Selection, write_export
from evaluation import exported_files
from evaluation.data_files import DATA

_SECONDS = 4.0
_SOURCES = {  # a pattern for the recording, and its map
    "commonroad/DEU_Crit-1_1_T-1.xml": None,
    "commonroad/DEU_Flensburg-10_1_T-1.xml": None,
    "commonroad/OSC_PedestrianCollision-1_1_T-1.xml": None,
    "commonroad/USA_Lanker-1_3_T-1.xml": None,
    "ngsim/scenes/USA_US101*": None,
    "osi/pedestrian*": "opendrive/fabriksgatan.xodr",
    "argoverse2/*.parquet": None,
    "taf_bw/k729*/vehicle_tracks_*": None,
    "kitti/*.*": None,
    "mcity/*.csv.gz": None,
}
_CHECKERS = {".xosc": ("qc_openscenario", "xoscBundle"), ".xodr": ("qc_opendrive", "xodrBundle")}
_CONFIG = """<Config><Param name="InputFile" value="{}"/><CheckerBundle application="{}">
<Param name="resultFile" value="{}"/></CheckerBundle></Config>"""


def asam_issues(path, checkers):
    """How many of ASAM's checks ran, and the issues for each rule."""
    program, bundle = _CHECKERS[path.suffix]
    config, result = path.with_name("config.txt"), path.with_name(f"{path.name}.xqar")
    config.write_text(_CONFIG.format(path, bundle, result))
    subprocess.run([checkers / program, "-c", config], check=True, capture_output=True)
    root = etree.parse(str(result))
    statuses = Counter(checker.get("status") for checker in root.iter("Checker"))
    rules = Counter(issue.get("ruleUID").rpartition(":")[2] for issue in root.iter("Issue"))
    return {**statuses, **rules}


def original_ids(path):
    """By the id in a CommonRoad file."""
    comments = (each for each in etree.parse(str(path)).iter(etree.Comment))
    found = ((each.getparent(), re.fullmatch(r" id: (.*) ", each.text)) for each in comments)
    return {parent.get("id"): json.loads(match[1]) for parent, match in found if match}


def check(recording, path, checkers):
    tracks = recording.tracks
    vehicles = tracks.filter(~pl.col("type").is_in(["pedestrian", "static"]))
    ego, start = vehicles["id", "time"].row(0)
    export = write_export(recording, Selection(start, start + _SECONDS, ego), path)
    if path.suffix == ".xosc":
        readings = [exported_files.openscenario_centres(path)]
    else:
        own = closecall.load(path).tracks
        readings = [own, exported_files.commonroad_centres(path)]
        readings = [
            rows.with_columns(pl.col("id").replace(original_ids(path))) for rows in readings
        ]
    worst = max(exported_files.errors(rows, tracks, start).max(initial=0) for rows in readings)
    present = tracks.filter(pl.col("time").is_between(start, start + _SECONDS))["id"].n_unique()
    read = readings[-1]["id"].n_unique()
    print(f"  {path.suffix}: {read} of {present} objects, within {worst * 1000:.2f} mm")
    for file in map(path.with_name, export.files):
        print(f"    {file.suffix}: schema {dict(Counter(exported_files.violations(file))) or 'ok'}")
        if checkers and file.suffix in _CHECKERS:
            print(f"    {file.suffix}: ASAM {asam_issues(file, checkers)}")


def main(folder, checkers=None):
    folder.mkdir(exist_ok=True)
    for number, (pattern, map) in enumerate(_SOURCES.items()):
        source = min(DATA.glob(pattern))
        recording = closecall.clean(closecall.load(source, map and DATA / map))
        print(f"{source.relative_to(DATA)}: {recording.road}")
        for suffix in (".xosc", ".xml"):
            check(recording, folder / f"{number}{suffix}", checkers)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
