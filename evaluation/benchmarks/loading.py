"""Time the readers: a highD-sized table, SUMO's output, and CommonRoad files beside commonroad-io.

usage: python -m evaluation.benchmarks.loading
"""

import logging
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from commonroad.common.file_reader import CommonRoadFileReader

import closecall
from evaluation.data_files import DATA

LOAD = """
import re, sys, time, closecall
load, start = closecall.load, time.perf_counter()
rows = load(sys.argv[1]).tracks.height
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(f"{rows:,} rows: {time.perf_counter() - start:.1f} s, {peak / 1024:.0f} MB at the peak")
"""


def write_highd(folder, rows):
    """Tracks of 400 frames, in highD's 25 columns."""
    track, age = np.divmod(np.arange(rows), 400)
    noise = np.random.default_rng(0).normal(0, 0.1, rows)
    columns = {
        "frame": 12 * track + age,
        "id": track,
        "x": 1.2 * age + noise,
        "y": 10 + 4 * (track % 5) + noise,
    }
    columns |= {
        "width": 4.5,
        "height": 1.9,
        "xVelocity": 30 + noise,
        "yVelocity": noise,
        "xAcceleration": noise,
    }
    columns |= {f"distance{n}": 100 + noise for n in range(7)} | {
        f"neighbour{n}": track for n in range(9)
    }
    pl.DataFrame(columns).write_csv(folder / "01_tracks.csv", float_precision=2)
    pl.DataFrame({"id": np.unique(track), "class": "Car"}).write_csv(folder / "01_tracksMeta.csv")
    (folder / "01_recordingMeta.csv").write_text(
        "id,frameRate,upperLaneMarkings,lowerLaneMarkings\n1,25,1;5,9;13;17\n"
    )
    return folder / "01_tracks.csv"


def write_sumo(folder, rows):
    """200 vehicles at 10 Hz, with SUMO's usual attributes, as XML, CSV and Parquet."""
    step, vehicle = np.divmod(np.arange(rows), 200)
    along = (1.3 * step + 20 * vehicle).round(2)
    table = pl.DataFrame({"time": step / 10, "id": vehicle, "x": along, "y": vehicle % 3 * 3.2})
    table = table.with_columns(
        id=pl.format("flow.{}", "id"),
        y=pl.col("y").round(2),
        angle=90.0,
        type=pl.lit("DEFAULT_VEHTYPE"),
        speed=13.0,
        pos="x",
        lane=pl.lit("road_0"),
        slope=0.0,
    )
    attributes = " ".join(f'{name}="{{}}"' for name in table.columns[1:])
    lines = table.select("time", line=pl.format(f"<vehicle {attributes}/>", *table.columns[1:]))
    with (folder / "fcd.xml").open("w") as file:
        file.write("<fcd-export>\n")
        for (seconds,), frame in lines.group_by("time", maintain_order=True):
            file.write("\n".join([f'<timestep time="{seconds}">', *frame["line"], "</timestep>\n"]))
        file.write("</fcd-export>\n")
    table.write_csv(folder / "fcd.csv", separator=";")
    table.write_parquet(folder / "fcd.parquet")
    return [folder / f"fcd.{suffix}" for suffix in ("xml", "csv", "parquet")]


def commonroad():
    def seconds(read, path):
        start = time.perf_counter()
        read(path)
        return time.perf_counter() - start

    readers = closecall.load, lambda path: CommonRoadFileReader(path).open()
    paths = map(str, sorted(DATA.glob("commonroad/*.xml")))
    times = np.array(
        [[min(seconds(read, path) for _ in range(2)) for read in readers] for path in paths]
    )
    ours, theirs = times.sum(axis=0)
    slower = times[times[:, 0] > times[:, 1]]
    print(
        f"{len(times)} files: {ours:.1f} s, commonroad-io {theirs:.1f} s; slower on {len(slower)}",
        end="",
    )
    print(f", by {1e3 * np.max(slower[:, 0] - slower[:, 1], initial=0):.0f} ms at most")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable()
    for rows, with_sumo in ((10**6, True), (10**7, False)):
        with tempfile.TemporaryDirectory() as scratch:
            others = write_sumo(Path(scratch), rows) if with_sumo else []
            for path in (write_highd(Path(scratch), rows), *others):
                print(path.name, end=": ", flush=True)
                subprocess.run([sys.executable, "-W", "ignore", "-c", LOAD, path], check=True)
    if DATA.is_dir():
        commonroad()
